from dataclasses import replace

import numpy as np
import pytest

import fastrbs as rbs
from benchmarks.reference import paper_link, resonator

LINK = replace(paper_link(), reflector=rbs.Reflector((0.1, 0, 1), (-1, 0, 0)), obstacles=[rbs.Ball((0, 0, 1), 0.05)])


def test_intensity_is_in_true_coordinates(ax):
    assert rbs.plot.intensity(rbs.solve(LINK), "m1", ax=ax) is ax
    assert (ax.get_xlabel(), np.mean(ax.get_xlim())) == ("x (µm)", pytest.approx(-995, abs=3))


@pytest.mark.parametrize("cavity", [LINK, resonator(1, 1), paper_link(x=1)], ids=["link", "resonator", "dark"])
def test_any_mode_can_be_drawn_on_a_new_figure(cavity, ax):
    mode = rbs.solve(cavity)
    for draw in (rbs.plot.intensity, rbs.plot.phase):
        drawn = draw(mode)
        drawn.figure.canvas.draw()
        assert drawn is not ax
        assert drawn.get_ylabel() == "y (mm)"
    assert np.array_equal(rbs.plot.convergence(mode).lines[0].get_ydata(), mode.history.residual)
