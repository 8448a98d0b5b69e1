import numpy as np
import pandas as pd
import pytest
import xarray
from matplotlib import colormaps
from matplotlib.colors import LogNorm

import fastrbs as rbs
from fastrbs.units import deg
from tests.reference.cases import paper_link

FORMULA = "\nby the paper's formula"


@pytest.fixture(scope="module")
def data():
    return rbs.sweep(paper_link(), tilt_x=np.array([0, 4, 8]) * deg, z=[1.5, 2])


def test_curve_has_a_line_for_each_value_and_degrees(data, ax):
    assert rbs.plot.curve(data, ax=ax) is ax
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("tilt x (degrees)", "charging power (W)" + FORMULA)
    assert [line.get_label() for line in ax.lines] == ["z = 1.5 m", "z = 2 m"]
    assert ax.lines[1].get_xydata() == pytest.approx(np.column_stack([[0, 4, 8], data.charging_power[:, 1]]))


def test_curve_sorts_its_axis(data, ax):
    rbs.plot.curve(data.isel(tilt_x=[2, 0, 1]), ax=ax)
    assert ax.lines[0].get_xydata() == pytest.approx(np.column_stack([[0, 4, 8], data.charging_power[:, 0]]))


def test_curve_of_one_result_against_another(ax):
    rbs.plot.curve(rbs.trade_off(paper_link()), "rate", against="charging_power", ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("charging power (W)" + FORMULA, "rate (bit/s/Hz)" + FORMULA)


def test_coverage_puts_z_across(data, ax):
    assert rbs.plot.coverage(data, "gamma", ax=ax) is ax
    assert ax.get_xlabel() == "z (m)"
    assert np.array_equal(ax.collections[0].get_array(), data.gamma)
    assert rbs.plot.coverage(data, "path").child_axes[0].get_yticklabels()[0].get_text() == "direct"


def test_bad_requests(data):
    with pytest.raises(ValueError, match="two dimensions"):
        rbs.plot.coverage(data.isel(z=0))
    with pytest.raises(ValueError, match="variable must be one of"):
        rbs.plot.curve(data, "watts")


def key_of(ax):
    ax.figure.canvas.draw()
    return [label.get_text() for label in ax.child_axes[0].get_yticklabels()]


def test_many_curves_get_a_colour_each_and_a_key_beside_them(ax):
    rbs.plot.curve(rbs.sweep(paper_link(), pump_power=np.arange(100, 300, 10), cells=np.arange(30, 42)), ax=ax)
    assert len({tuple(line.get_color()) for line in ax.lines}) == 12
    assert ax.get_legend() is None
    assert key_of(ax) == [str(cells) for cells in range(30, 42)]


@pytest.mark.parametrize(
    ("times", "label"),
    [
        (np.array([2.0, 0.0, 1.0]), "time"),
        (["2024-01-01 00:00:02", "2024-01-01 00:00:00", "2024-01-01 00:00:01"], "time"),
        (pd.to_timedelta([2, 0, 1], unit="s"), "time (s)"),
        (pd.Timestamp("2024-01-01") + pd.to_timedelta([2, 0, 1], unit="s"), "time"),
        (pd.Timestamp("2024-01-01", tz="UTC") + pd.to_timedelta([2, 0, 1], unit="s"), "time (UTC)"),
    ],
)
def test_a_log_is_drawn_in_order_of_time(times, label, ax):
    log = xarray.Dataset({"rate": ("point", [30, 10, 20])}, {"point": ["a", "b", "c"], "time": ("point", times)})
    rbs.plot.curve(log, "rate", ax=ax).figure.canvas.draw()
    assert ax.get_xlabel() == label
    assert ax.lines[0].get_ydata().tolist() == [10, 20, 30]


def test_scattered_points_are_dots_where_they_lie(ax):
    points = {"tilt_x": [0, 0.01, 0.02], "y": [0.1, 0.0, -0.1], "x": [0.0, 0.1, 0.9], "z": [2.0, 2.05, 2.0]}
    data = rbs.sweep(paper_link(), points)
    dots = rbs.plot.coverage(data, ax=ax).collections[0]
    assert np.array_equal(dots.get_offsets(), np.column_stack([points["x"], points["y"]]))
    assert np.array_equal(dots.get_array(), data.charging_power)
    assert rbs.plot.coverage(data, "path", against=("y", "z")).get_ylabel() == "z (m)"


def test_a_dark_map_lies_at_the_foot_of_its_scale(data, ax):
    dark = data.assign(charging_power=0 * data.charging_power)
    assert rbs.plot.coverage(dark, ax=ax).collections[0].get_clim() == (0, 1)
    assert rbs.plot.coverage(dark, vmax=5).collections[0].get_clim() == (0, 5)
    assert rbs.plot.coverage(data, norm=LogNorm(1, 10)).collections[0].get_clim() == (1, 10)


def test_a_path_map_names_only_paths_that_give_power_and_names_them_plainly(data, ax):
    paths = [["_wall", "$^$"], ["_wall", "_wall"], ["weak", "weak"]]
    named = data.assign(path=data.path.copy(data=paths), output_power=data.output_power * [[1], [1], [0]])
    rbs.plot.coverage(named, "path", ax=ax, vmin=0, vmax=4)
    assert key_of(ax) == [r"\$^\$", "_wall", "none"]
    assert ax.collections[0].get_array().tolist() == [[1, 0], [1, 1], [2, 2]]
    rbs.plot.curve(named.isel(tilt_x=0), "path").figure.canvas.draw()


def test_a_probability_is_not_labelled_in_watts(ax):
    data = rbs.sweep(paper_link(), z=[1.5, 2], pump_power=[100, 200], cells=[10, 40])
    with xarray.set_options(keep_attrs=True):  # the default of recent versions
        outage = (data.charging_power < 1).mean("cells")
    rbs.plot.coverage(outage.rename("outage"), ax=ax)
    assert ax.child_axes[0].get_ylabel() == "outage" + FORMULA
    assert np.array_equal(ax.collections[0].get_array(), outage.T)
    assert rbs.plot.curve(outage).get_ylabel() == "from charging power" + FORMULA
    best = data.charging_power.max("cells", keep_attrs=True)
    assert rbs.plot.coverage(best).child_axes[0].get_ylabel() == "charging power (W)" + FORMULA


@pytest.mark.parametrize(
    ("lengths", "unit", "shown"), [([0, 3e-5], "µm", 30), ([0.0995, 0.101], "mm", 101), ([0.1, 0.2], "m", 0.2)]
)
def test_lengths_get_a_unit_that_suits_their_spread(lengths, unit, shown, ax):
    rbs.plot.curve(xarray.DataArray([2, 3], {"gap": ("gap", lengths, {"units": "m"})}), ax=ax)
    assert (ax.get_xlabel(), ax.lines[0].get_xdata()[-1]) == (f"gap ({unit})", pytest.approx(shown))


def test_watts_name_their_laser_model(data, ax):
    assert rbs.plot.coverage(data, label="watts").child_axes[0].get_ylabel() == "watts" + FORMULA
    assert rbs.plot.curve(data, "gamma").get_ylabel() == "gamma"
    rbs.plot.curve(data, ax=ax)
    rbs.plot.curve(data.assign_attrs(laser="saturated"), ax=ax)
    assert ax.get_ylabel() == "charging power (W)" + FORMULA + " and saturated gain"


def test_a_coordinate_that_the_user_has_converted_is_not_converted_again(data):
    for name, factor, label, last in (("tilt_x", 1 / deg, "tilt x (degrees)", 8), ("z", 1000, "z (mm)", 2000)):
        converted = data.assign_coords({name: (name, data[name].values * factor, data[name].attrs)})
        ax = rbs.plot.curve(converted, against=name)
        assert (ax.get_xlabel(), ax.lines[0].get_xdata()[-1]) == (label, pytest.approx(last))


def test_a_scene_over_a_map_keeps_its_shape_and_the_map_free(ax):
    rbs.plot.coverage(rbs.sweep(paper_link(), x=[-1, 1], z=[1, 2]), ax=ax)
    rbs.plot.scene(paper_link(), ax=ax, c="white").figure.canvas.draw()
    assert (ax.get_aspect(), ax.lines[0].get_color()) == (1, "white")
    assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())


def test_curve_draws_a_run_against_time():
    run = rbs.transient(paper_link(), 1e-3, pump_power=5, bins=20)
    (line,) = rbs.plot.curve(run, "output_power").lines
    assert np.array_equal(line.get_ydata(), run.data.output_power) and len(line.get_xdata()) == 20


def test_a_brief_time_axis_has_ticks_in_microseconds(ax):
    time = xarray.DataArray(np.linspace(0, 1e-4, 11), dims="time", attrs={"units": "s"})
    rbs.plot.curve(xarray.Dataset({"output_power": ("time", np.arange(11.0))}, {"time": time}), "output_power", ax=ax)
    assert ax.get_xlabel() == "time"
    assert "20 µs" in [label.get_text() for label in ax.get_xticklabels()]
    assert ax.lines[0].get_xdata()[-1] == 1e-4


@pytest.mark.parametrize("cmap", ["Set2", "viridis"])
def test_a_map_of_names_takes_one_colour_for_each_from_a_colour_map(cmap, ax):
    names = xarray.DataArray([["a", "b"], ["none", "b"]], {"x": [0, 1], "y": [0, 1]}, name="path")
    palette = rbs.plot.coverage(names, ax=ax, cmap=cmap).collections[0].cmap
    assert palette.N == 3
    assert palette(0) == pytest.approx(colormaps[cmap](0))
    assert palette(2) == pytest.approx((0.85, 0.85, 0.85, 1))


def test_curves_of_both_laser_models_are_told_apart():
    link, ax = paper_link(), None
    for laser in ("formula", "saturated"):
        ax = rbs.plot.curve(rbs.sweep(link, pump_power=[10, 20], laser=laser), "output_power", ax=ax)
        assert (ax.get_legend() is None) == (laser == "formula")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["the paper's formula", "saturated gain"]


def test_a_room_is_not_drawn_over_a_map_of_angles():
    link = paper_link()
    ax = rbs.plot.coverage(rbs.sweep(link, field_angle=[0.5, 0.6], distance=[1, 2]))
    with pytest.raises(ValueError, match="two of x, y and z"):
        rbs.plot.scene(link, ax=ax)
