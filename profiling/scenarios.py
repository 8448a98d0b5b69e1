"""What can be profiled."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

import fastrbs as rbs
from benchmarks.reference import edge_rod, paper_link, resonator
from fastrbs.units import deg, mm

_TILTED = paper_link(x=0.2, tilt_x=5 * deg)


def _solve(cavity, **options):
    return lambda: partial(rbs.solve, cavity, **options)


def _propagate(size, **options):
    def build():
        line = np.exp(-(np.linspace(-6, 6, size) ** 2))
        field = rbs.Field(np.outer(line, line), 5e-6, 1e-6)
        return partial(rbs.Propagator(field, 0.02, **options), field)

    return build


# Each entry builds the call to be profiled.
SCENARIOS: dict[str, Callable[[], Callable[[], object]]] = {
    "paper": _solve(paper_link(x=0.2)),
    "tilted": _solve(_TILTED),
    "wide": _solve(paper_link(5 * mm, x=0.25)),
    "fox-li": _solve(_TILTED, solver="fox-li"),
    **{method: _solve(_TILTED, method=method) for method in ("nufft", "cubic", "linear")},
    "obstacle": _solve(replace(paper_link(), obstacles=[edge_rod(0.5 * mm)])),
    "resonator": _solve(resonator(5, 1), accuracy=1e-5),
    "propagate": _propagate(2048),
    "propagate-tilted": _propagate(512, tilt=(0.05, 0.1)),
}
