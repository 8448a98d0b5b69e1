"""What can be profiled."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

import fastrbs as rbs
from benchmarks.accuracy.laboratory_links import fixed_designs
from benchmarks.accuracy.moving_edge import moving_edge
from fastrbs.units import deg, mm
from tests.reference.cases import edge_rod, paper_link, resonator, trains

_TILTED = paper_link(x=0.2, tilt_x=5 * deg)


def _solve(cavity, **options):
    return lambda: partial(rbs.solve, cavity, **options)


def _lase(link):
    return lambda: partial(rbs.lase, link)


def _poses(count, link=None, watts=False):
    def build():
        x, y, tilt_x, tilt_y = np.random.default_rng(0).uniform(-0.06, 0.06, (4, count))
        z = np.linspace(1.5, 3.5, count)
        planned = rbs.PlannedLink(link or paper_link(), (1.5, 3.6))
        call = partial(planned.output_power, accuracy=0.03) if watts else planned
        return partial(call, x=x * z, y=y * z, z=z, tilt_x=tilt_x, tilt_y=tilt_y)

    return build


def _grazing(count):
    """The beam passes a rod's edge at 1 to 3 mm."""

    def build():
        planned = rbs.PlannedLink(replace(paper_link(), obstacles=[edge_rod(1 * mm)]), (1.9, 2.1))
        return partial(planned, x=np.linspace(-4 * mm, 0, count))

    return build


def _glass():
    design = fixed_designs()["half ball and ball"]
    return partial(rbs.sweep, design.link, design.poses(2000), laser="saturated", accuracy=0.03, progress=False)


def _planning():
    """The range changes from call to call, or the tables would be found in the cache."""
    calls = itertools.count()
    return lambda: rbs.PlannedLink(paper_link(), (1.5, 3.6 + 1e-9 * next(calls)))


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
    "obstacle": _solve(replace(paper_link(), obstacles=[edge_rod(1 * mm)])),
    "lenses": _solve(trains()[2][0]),
    "lase": _lase(paper_link(x=0.2)),
    "transient": lambda: partial(rbs.transient, **moving_edge(3 * mm, 0, 1), progress=False),
    "poses": _poses(20_000),
    "watts": _poses(2000, watts=True),
    "glass": _glass,
    "grazing": _grazing(200),
    "planning": _planning,
    "resonator": _solve(resonator(5, 1), accuracy=1e-5),
    "propagate": _propagate(2048),
    "propagate-tilted": _propagate(512, tilt=(0.05, 0.1)),
}
