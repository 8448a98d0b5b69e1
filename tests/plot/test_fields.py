from dataclasses import replace

import numpy as np
import pytest
from matplotlib.colors import LogNorm

import fastrbs as rbs
from tests.reference.cases import paper_link, resonator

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


def watts_in(ax):
    image = ax.images[0]
    left, right, bottom, top = image.get_extent()
    return image.get_array().mean() * (right - left) * (top - bottom)


def test_a_mode_is_drawn_per_watt(ax):
    mode = rbs.solve(paper_link())
    rbs.plot.intensity(mode, ax=ax)
    assert "per watt" in ax.child_axes[0].get_ylabel()
    assert watts_in(ax) == pytest.approx(1, rel=1e-4)
    assert rbs.plot.intensity(mode, 0.5).get_title() == "Intensity after 0.5 m"


def test_a_steady_state_is_drawn_in_true_watts(ax):
    beam = rbs.lase(replace(paper_link(), obstacles=[rbs.Ball((0.0095, 0, 1), 0.008)]), accuracy=0.2)
    rbs.plot.intensity(beam, ax=ax)
    assert ax.child_axes[0].get_ylabel() == "irradiance (W/mm²)"
    assert watts_in(ax) == pytest.approx(beam.circulating_power, rel=0.03)
    faces = [watts_in(rbs.plot.intensity(beam, 0, face=face)) for face in ("transmitter", "receiver")]
    assert sum(faces) == pytest.approx(beam.absorbed_power[0], rel=0.1)


def test_keywords_reach_matplotlib():
    mode = rbs.solve(paper_link())
    assert rbs.plot.phase(mode, cmap="hsv").images[0].cmap.name == "hsv"
    assert rbs.plot.intensity(mode, vmax=3).images[0].get_clim() == (0, 3)
    assert rbs.plot.intensity(mode, norm=LogNorm(1e-3, 1)).images[0].get_clim() == (1e-3, 1)
    assert "krylov, direct" in rbs.plot.convergence(mode).lines[0].get_label()
    assert rbs.plot.convergence(mode, label="mine").lines[0].get_label() == "mine"


def test_a_distance_is_not_taken_for_an_obstacle(ax):
    beam = rbs.lase(paper_link(x=0.2), accuracy=0.1)
    assert beam.irradiance(distance=1).equals(beam.irradiance(1.0))
    assert rbs.plot.intensity(beam, 1.0, ax=ax).get_title() == "Irradiance on the plane at 1 m"
    with pytest.raises(ValueError, match="distance=1"):
        beam.irradiance(1)
    with pytest.raises(ValueError, match="only one"):
        beam.irradiance("m2", distance=1)
