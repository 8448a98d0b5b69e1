from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot

import fastrbs as rbs
from benchmarks.reference import paper_link, resonator
from fastrbs.units import deg

LINK = replace(paper_link(), reflector=rbs.Reflector((0.1, 0, 1), (-1, 0, 0)), obstacles=[rbs.Ball((0, 0, 1), 0.05)])


@pytest.fixture
def ax():
    yield pyplot.subplots()[1]
    pyplot.close("all")


@pytest.fixture(scope="module")
def data():
    return rbs.sweep(paper_link(), tilt_x=np.array([0, 4, 8]) * deg, z=[1.5, 2])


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


def test_curve_has_a_line_for_each_value_and_degrees(data, ax):
    assert rbs.plot.curve(data, ax=ax) is ax
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("tilt x (degrees)", "charging power (W)")
    assert [line.get_label() for line in ax.lines] == ["z = 1.5 m", "z = 2 m"]
    assert ax.lines[1].get_xydata() == pytest.approx(np.column_stack([[0, 4, 8], data.charging_power[:, 1]]))


def test_curve_sorts_its_axis(data, ax):
    rbs.plot.curve(data.isel(tilt_x=[2, 0, 1]), ax=ax)
    assert ax.lines[0].get_xydata() == pytest.approx(np.column_stack([[0, 4, 8], data.charging_power[:, 0]]))


def test_curve_of_one_result_against_another(ax):
    rbs.plot.curve(rbs.trade_off(paper_link()), "rate", against="charging_power", ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("charging power (W)", "rate (bit/s/Hz)")


def test_coverage_puts_z_across(data, ax):
    assert rbs.plot.coverage(data, "gamma", ax=ax) is ax
    assert ax.get_xlabel() == "z (m)"
    assert np.array_equal(ax.collections[0].get_array(), data.gamma)
    assert rbs.plot.coverage(data, "path").child_axes[0].get_yticklabels()[0].get_text() == "direct"


def test_scene_folds_the_beam_at_the_mirror(ax):
    assert rbs.plot.scene(LINK, ax=ax) is ax
    assert ax.lines[0].get_xydata() == pytest.approx(np.array([[0, 0], [1, 0.1], [2, 0]]))
    assert len(ax.patches) == 1


def test_bad_requests(data):
    with pytest.raises(ValueError, match="two dimensions"):
        rbs.plot.coverage(data.isel(z=0))
    with pytest.raises(ValueError, match="variable must be one of"):
        rbs.plot.curve(data, "watts")
