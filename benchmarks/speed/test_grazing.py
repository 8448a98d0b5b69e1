"""A solve with an edge in the beam, against a clear one."""

from dataclasses import replace
from functools import partial

import pytest

import fastrbs as rbs
from fastrbs.units import mm
from tests.reference.cases import edge_rod, paper_link

CONTEST = "a rod's edge 1 mm from the axis"


@pytest.mark.full
def test_edge_in_the_beam(raced):
    clear = paper_link()
    grazed = replace(clear, obstacles=[edge_rod(1 * mm)])
    assert rbs.solve(grazed).gamma == pytest.approx(rbs.solve(grazed, "nufft", accuracy=1e-4).gamma, abs=1e-3)
    calls = {
        "clear": partial(rbs.solve, clear),
        "grazed": partial(rbs.solve, grazed),
        "grazed, sliding window": partial(rbs.solve, grazed, "nufft"),
    }
    raced(CONTEST, calls, 15, seconds=0.05)
