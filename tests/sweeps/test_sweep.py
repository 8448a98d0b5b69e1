import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import xarray

import fastrbs as rbs
from fastrbs.errors import ConvergenceWarning, FastrbsWarning, LimitError
from fastrbs.units import deg, mm
from tests.reference.cases import paper_link

LINK = paper_link()
WALL = rbs.Reflector((0.1, 0, 1), (-1, 0, 0), size=(0.4, 0.3))
XS, TILTS = np.linspace(-0.1, 0.45, 6), np.array([0, 2, 5, -3]) * deg


@pytest.fixture(scope="module")
def grid():
    return rbs.sweep(LINK, x=XS, tilt_x=TILTS)


def test_sweep_equals_single_solves(grid):
    assert grid.gamma.dims == ("x", "tilt_x")
    assert (grid.x.units, grid.tilt_x.units, grid.charging_power.units, grid.rate.units) == (
        "m",
        "rad",
        "W",
        "bit/s/Hz",
    )
    for x in XS:
        for tilt in TILTS:
            mode, point = rbs.solve(paper_link(x=x, tilt_x=tilt)), grid.sel(x=x, tilt_x=tilt)
            assert (point.gamma, point.error) == pytest.approx((mode.gamma, mode.error), abs=1e-6)
            assert point.charging_power == pytest.approx(
                rbs.power_budget(mode.gamma, LINK.gain).charging_power, rel=1e-4
            )
    assert grid.converged.all()
    assert not grid.failed.any()


def test_order_does_not_matter(grid):
    other = rbs.sweep(LINK, tilt_x=TILTS[::-1], x=XS[::-1])
    assert abs(other.gamma - grid.gamma).max() < 1e-6


def test_power_parameters_share_one_solve(solves):
    data = rbs.sweep(LINK, pump_power=[100, 200], x=[0, 0.2], internal_transmission=[0.9, 0.99], load_resistance=80)
    assert len(solves) == 2
    expected = rbs.power_budget(0.8409, replace(LINK.gain, internal_transmission=0.9), 200, load_resistance=80)
    point = data.sel(pump_power=200, x=0.2, internal_transmission=0.9)
    assert point.charging_power == pytest.approx(expected.charging_power, rel=1e-3)
    assert point.load_resistance == 80


def test_points_as_rows_or_columns(solves):
    rows = [{"x": 0.2, "pump_power": 200}, {"x": 0.0, "pump_power": 200}, {"x": 0.2, "pump_power": 250}]
    data = rbs.sweep(LINK, rows, z=[2.0])
    assert len(solves) == 2
    assert data.charging_power.values[[0, 2], 0] == pytest.approx([3.80954, 4.02956], rel=1e-3)
    columns = {"x": [0.2, 0, 0.2], "pump_power": [200, 200, 250]}
    xarray.testing.assert_identical(rbs.sweep(LINK, points=columns, z=[2.0]), data)


def test_no_axes_give_one_point():
    assert rbs.sweep(LINK, x=0.2).gamma == pytest.approx(0.8409, abs=5e-4)


def test_gain_radius_enters_the_budget_and_the_mirror_follows_the_focus():
    point = rbs.sweep(LINK, gain_radius=[1.5 * mm], focal_length=[12 * mm]).squeeze()
    eye, gain = rbs.CatsEye(2 * mm, 12 * mm), rbs.GainMedium(1.5 * mm)
    mode = rbs.solve(rbs.Link(eye, eye, gain, LINK.pose))
    assert point.output_power == pytest.approx(rbs.power_budget(mode.gamma, gain).output_power)


def test_failed_point_is_recorded_and_the_rest_go_on():
    with pytest.warns(FastrbsWarning, match="2 of 3 points failed.*far side"):
        data = rbs.sweep(
            replace(LINK, reflector=WALL), points={"x": [0.3, 0, 0], "wavelength": [1.064e-6, 1.064e-6, -1e-6]}
        )
    assert data.failed.values.tolist() == np.isnan(data.charging_power.values).tolist() == [True, False, True]
    assert "wavelength must be above zero" in data.reason.values[2]
    assert data.gamma[1] == pytest.approx(0.8409, abs=5e-4)


def test_unconverged_points_are_announced():
    with pytest.warns(ConvergenceWarning, match="1 of 2 points did not converge"):
        data = rbs.sweep(LINK, x=[0, 1], max_round_trips=3)
    assert data.converged.values.tolist() == [False, True]


def test_room_sweep_maps_the_shadow_and_says_why_it_is_dark():
    room = rbs.Room({"wall": WALL}, [rbs.Ball((0, 0, 1), 0.02), rbs.Ball((-0.1, 0, 1), 0.02)])
    data = rbs.sweep(LINK, x=[-0.08, 0, -0.2, 0.5], room=room)
    assert data.path.values.tolist() == ["direct", "wall", "none", "none"]
    assert data.reason.values[:2].tolist() == ["", ""]
    assert "blocked by room.obstacles[1]" in data.reason.values[2]
    assert "transmitter's field of view" in data.reason.values[3]
    assert not data.doubtful.any()


def test_best_mount_is_named():
    room = rbs.Room(mounts={"near": rbs.Mount(), "far": rbs.Mount((1, 0, 0))})
    assert rbs.sweep(LINK, x=[0.1, 0.9, 5], room=room).mount.values.tolist() == ["near", "far", ""]


def test_matched_load_follows_the_maximum_power_point():
    data = rbs.sweep(LINK, x=[0, 0.2], load_resistance="matched")
    expected = rbs.power_budget(data.gamma.values, LINK.gain, load_resistance="matched")
    assert data.charging_power.values == pytest.approx(expected.charging_power)
    assert data.load_resistance == "matched"


def test_panel_that_makes_energy_is_announced_once():
    with pytest.warns(FastrbsWarning, match="impossible") as caught:
        rbs.sweep(LINK, splitting_factor=[0, 0.5], x=[0, 0.1, 0.2], pv_responsivity=0.6, load_resistance=5)
    assert len(caught) == 1


def test_focal_length_that_leaves_its_mirror_behind_is_announced_once():
    eye = rbs.CatsEye(2 * mm, 10 * mm, mirror_distance=10.02 * mm)
    with pytest.warns(FastrbsWarning, match="defocus") as caught:
        data = rbs.sweep(replace(LINK, transmitter=eye, receiver=eye), focal_length=[10 * mm, 10.01 * mm])
    assert len(caught) == 1
    moved = replace(eye, focal_length=10.01 * mm)
    assert data.gamma[1] == pytest.approx(rbs.solve(replace(LINK, transmitter=moved, receiver=moved)).gamma)


def test_memory_stays_within_what_the_limit_counts(limits):
    axes = {"x": np.linspace(1, 2, 500), "y": np.linspace(1, 2, 500)}
    rbs.sweep(LINK, x=axes["x"])  # loads the kernels
    tracemalloc.start()
    rbs.sweep(LINK, **axes)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    limits.memory = peak
    with pytest.raises(LimitError, match="result of 250,000 points"):
        rbs.sweep(LINK, **axes)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tilt": [0]}, "'tilt' is not a parameter.*tilt_"),
        ({"tilt_x": np.linspace(0, 10, 11)}, "tilt_x.*degrees"),
        ({"wavelength": [1064, 1550]}, "wavelength=1550.*unit slip"),
        ({"x": []}, "x is empty"),
        ({"x": [0, np.nan]}, "x must be finite"),
        ({"x": np.zeros((2, 2))}, "x must be a number or a flat list"),
        ({"pump_power": [-1, 1]}, "pump_power"),
        ({"reflectance": [1]}, "needs a link with a reflector"),
        ({"obstacle_x": [1]}, "needs a Ball or Rod"),
        ({"points": [{"x": 0}, {"y": 0}]}, "points"),
        ({"points": [{"x": 0}], "x": [1]}, "give it once"),
        ({"executor": 4}, "executor"),
        ({"store": 4}, "store"),
        ({"method": "fft"}, "method"),
        ({"laser": "true"}, "laser must be one of"),
        ({"laser": "saturated", "samples": 64}, "samples has no meaning"),
        ({"tilt_y": 5}, "tilt_y.*unit slip"),
        ({"load_resistance": ["matched", 5]}, "single word"),
        ({"defocus": [0], "mirror_distance": 0.01}, "give one of them"),
    ],
)
def test_bad_sweeps_are_refused_before_any_solve(settings, message, solves):
    with pytest.raises((ValueError, TypeError), match=message):
        rbs.sweep(LINK, **settings)
    assert not solves


def test_too_many_points_are_refused():
    axis = np.linspace(0, 0.1, 3000)
    with pytest.raises(LimitError, match=r"27,000,000,000 points.*limits\.points"):
        rbs.sweep(LINK, x=axis, y=axis, tilt_x=axis)


def test_poses_serve_as_points():
    poses = [rbs.Pose(z=2), rbs.Pose(x=0.2, z=2)]
    assert rbs.sweep(paper_link(), poses).gamma.values == pytest.approx([0.8777, 0.8409], abs=5e-4)


@pytest.mark.parametrize(
    ("name", "more"), [("pump_radius", {}), ("mount_x", {"room": rbs.Room(mounts=[rbs.Mount((0, 0, 0.1))])})]
)
def test_a_parameter_without_effect_is_announced(name, more):
    with pytest.warns(FastrbsWarning, match=f"{name} has no effect"):
        data = rbs.sweep(LINK, **{name: [1 * mm, 2 * mm]}, **more)
    assert data.output_power[0] == data.output_power[1]
