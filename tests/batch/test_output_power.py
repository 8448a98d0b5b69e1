"""Saturated watts and grazing beams from the tables, against the full solvers and reference values."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import xarray
from scipy.optimize import brentq

import fastrbs as rbs
from benchmarks.accuracy.planned_survey import random_poses
from benchmarks.accuracy.saturated_survey import random_laser
from fastrbs.batch import planned_link, pumping
from fastrbs.batch.choosing import Method
from fastrbs.batch.plan import PosePlan
from fastrbs.batch.poses import poses_of
from fastrbs.batch.tables import solver, spans
from fastrbs.sweeps import lasers
from fastrbs.units import deg, mm
from tests.batch.test_planned_link import DISTANCES, HARDWARE, LINK
from tests.sweeps.sweeping import Stepped, finished

ACCURACY = 0.03
SETTINGS = {"pump_power": 80.0, "output_reflectivity": 0.7}
GAUSSIAN = replace(LINK, gain=replace(LINK.gain, pump_radius=0.5 * mm))
PAPER_EYE = rbs.CatsEye(2 * mm, 10 * mm)
PAPER = rbs.Link(PAPER_EYE, PAPER_EYE, rbs.GainMedium(2 * mm), rbs.Pose(z=2.0))


def from_tables(links, distances=DISTANCES, room=None, **settings):
    """The records of a sweep, which must all come from the tables."""
    records, words = lasers.SaturatedLaser(ACCURACY).look_up(
        [links[0]], room, poses_of(links), Method(distances=distances), settings
    )
    assert records["done"].all()
    return records, words


def check_against_lase(links, distances=DISTANCES, **settings):
    records, _ = from_tables(links, distances, **settings)
    for link, record in zip(links, records, strict=True):
        beam = rbs.lase(link, accuracy=0.005, **settings)
        assert record["output_power"] == pytest.approx(beam.output_power, rel=0.03, abs=0.03)
        assert abs(record["output_power"] - beam.output_power) <= 2 * record["output_error"] + beam.error
        assert record["threshold"] == pytest.approx(beam.threshold, rel=0.01)
        assert record["circulating_power"] == pytest.approx(beam.circulating_power, rel=0.05)
    assert records["output_power"].max() > 0


def inner_poses(link, distances, count):
    """Random poses, of which most lase."""
    return [each for each in random_poses(link, distances, 6 * count, seed=0) if rbs.solve(each).gamma > 0.4][:count]


@pytest.mark.parametrize("link", [LINK, GAUSSIAN], ids=["uniform", "gaussian"])
def test_the_tables_agree_with_lase(link):
    check_against_lase(inner_poses(replace(link, attenuation=0.05), DISTANCES, 5), **SETTINGS)


@pytest.mark.parametrize("name", HARDWARE)
def test_other_hardware(name):
    link = replace(HARDWARE[name], gain=replace(HARDWARE[name].gain, pump_radius=0.4 * mm))
    check_against_lase(inner_poses(link, (0.9, 1.1), 2), (0.9, 1.1), pump_power=25.0, output_reflectivity=0.8)


def test_the_reference_outputs_of_the_papers_link():
    """From lasing.csv, which was made from eigenmodes with a power for each, and not by marching."""
    planned = rbs.PlannedLink(PAPER, (1.99, 2.02))
    poses = {"x": [0.2, 0.2, 0.2, 0.2, 0, 0], "tilt_x": np.array([0, 0, 0, 5, 0, 0]) * deg}
    poses["tilt_y"] = np.array([0, 0, 0, 0, 0, 4]) * deg
    watts, error = planned.output_power([100, 200, 400, 200, 200, 200], [0.7] * 5 + [0.9], accuracy=ACCURACY, **poses)
    assert watts == pytest.approx([1.660, 12.167, 34.972, 8.182, 19.098, 10.294], rel=ACCURACY / 2)
    assert (error <= ACCURACY * watts).all()


@pytest.mark.parametrize(
    ("x", "tilt_y", "mirror_x", "direct", "by_mirror"), [(0.0, 0, 0.04, 14.0, 5.3), (0.05, -5, 0.1, 0.0, 16.4)]
)
def test_two_open_paths_share_the_medium(x, tilt_y, mirror_x, direct, by_mirror):
    """The reference values are good to 3% of the sum."""
    link = replace(PAPER, pose=rbs.Pose(x=x, z=2.0, tilt_y=tilt_y * deg))
    room = rbs.Room({"wall": rbs.Reflector((mirror_x, 0, 0), (1, 0, 0), 0.98)})
    (record,), words = from_tables([link], (1.99, 2.02), room)
    assert record["output_power"] == pytest.approx(direct + by_mirror, rel=0.04)
    assert words["path"][record["path"]] == ("direct" if direct > by_mirror else "wall")


@pytest.mark.parametrize(("accuracy", "times_threshold"), [(0.03, 1.01), (0.1, 1.05)])
def test_the_power_does_not_collapse_just_above_the_threshold(accuracy, times_threshold):
    pump = times_threshold * rbs.lase(PAPER, 0).threshold
    watts, error = rbs.PlannedLink(PAPER, (1.99, 2.02)).output_power(pump, accuracy=accuracy)
    beam = rbs.lase(PAPER, pump, accuracy=0.005)
    assert beam.output_power > 0.05
    assert watts == pytest.approx(beam.output_power, abs=accuracy)  # an output under 1 W is judged as 1 W
    assert abs(watts - beam.output_power) <= 2 * error + beam.error


def test_a_low_gain_gives_the_output_of_one_saturating_mode():
    """With 0.2% of gain a pass, the mode keeps its Gaussian shape, and its power follows from an overlap integral."""
    eye = rbs.CatsEye(1.5 * mm, 20 * mm, lens="ideal", defocus=200e-6)
    link = rbs.Link(eye, eye, rbs.GainMedium(1.5 * mm, pump_radius=0.4 * mm, internal_transmission=0.999), LINK.pose)
    plan, loss = PosePlan([link], None, Method(distances=(0.99, 1.01)), 1e-3), -np.log(0.998**0.5 * 0.999)
    (path,), _ = plan.survey(poses_of([link]))
    laser = pumping.lasers_from([link], np.zeros(1, int), {"pump_power": 0.06, "output_reflectivity": 0.998})
    threshold = pumping.find_thresholds(plan.solver, path.beams, path.gamma, path.error, laser)[0]
    found = pumping.find_outputs(
        plan.solver, path.beams[None], np.array([[path.gamma], [path.error]]), threshold, laser, 0.03
    )

    area = np.pi * rbs.solve(link).field("gain").widths[0] ** 2 / 8
    shares = (np.arange(10_000) + 0.5) / 10_000  # of the mode's peak intensity; equal steps hold equal powers
    pumped = np.pi * link.gain.pump_radius**2 / 2
    gain = 0.72 * 0.06 / (1.26e7 * pumped) * shares ** (area / pumped)
    power = brentq(lambda watts: np.mean(gain / (1 + 2 * watts * shares / (1.26e7 * area))) - loss, 0, 100)
    assert threshold == pytest.approx(0.06 * loss / gain.mean(), rel=0.01)
    assert found.outputs[0] == pytest.approx(0.002 * power, rel=0.02)


def beside(link, share, clearance, bearing, ball):
    """A ball or a rod, whose edge is so far from the beam at that share of the way."""
    position = np.array(link.pose.position)
    along = position / np.linalg.norm(position)
    first = np.cross(along, (0, 1, 0)) / np.hypot(along[0], along[2])
    out = first * np.cos(bearing) + np.cross(along, first) * np.sin(bearing)
    center, core = share * position + (30 * mm + clearance) * out, 0.05 * np.cross(along, out)
    body = rbs.Ball(tuple(center), 30 * mm) if ball else rbs.Rod(tuple(center - core), tuple(center + core), 30 * mm)
    return replace(link, obstacles=[body])


@pytest.mark.parametrize(
    ("share", "clearance", "bearing", "ball"), [(0.5, 0.5, 1, True), (0.4, 0.55, 2.5, False), (0.6, 0.45, 5, False)]
)
def test_a_grazing_beam_is_answered_by_the_tables(share, clearance, bearing, ball):
    clear = replace(LINK, pose=rbs.Pose(x=0.04, y=0.05, z=1.0, tilt_x=0.04, tilt_y=0.07))
    link = beside(clear, share, clearance * mm, bearing, ball)
    found, mode = (
        PosePlan([link], None, Method(distances=DISTANCES), 1e-3)(poses_of([link])),
        rbs.solve(link, accuracy=2e-4),
    )
    assert not found.unsolved[0]
    assert found.gamma[0] == pytest.approx(mode.gamma, abs=1e-3)
    assert abs(mode.gamma - rbs.solve(clear).gamma) > 2.5e-3  # so an edge that was ignored would fail

    (record,), _ = from_tables([link], **SETTINGS)
    beam = rbs.lase(link, accuracy=0.01, **SETTINGS)
    assert record["output_power"] == pytest.approx(beam.output_power, rel=0.03, abs=0.03)
    assert abs(record["output_power"] - beam.output_power) <= 2 * record["output_error"] + beam.error
    assert record["absorbed_power"] == pytest.approx(beam.absorbed_power.sum(), rel=0.25)


@pytest.mark.parametrize("opaque", [False, True])
def test_a_mirrors_edge_is_held_too(opaque):
    pane = rbs.Reflector((0.03, 0.0206 if opaque else 0.0194, 0.5), (1, 0, 0), size=(0.2, 0.04), up=(0, 1, 0))
    if opaque:
        link = replace(LINK, obstacles=[replace(pane, point=(0, 0.0206, 0.5), normal=(0.2, 0, 1))])
    else:
        link = replace(LINK, reflector=pane)
    found = PosePlan([link], None, Method(distances=DISTANCES), 1e-3)(poses_of([link]))
    assert not found.unsolved[0]
    assert found.gamma[0] == pytest.approx(rbs.solve(link, accuracy=2e-4).gamma, abs=1e-3)


def test_arrays_broadcast_and_an_answer_depends_on_no_other_pose():
    planned, (x, z) = (
        rbs.PlannedLink(LINK, DISTANCES),
        np.random.default_rng(0).uniform((0, 0.8), (0.1, 1.1), (60, 2)).T,
    )
    together = np.array(planned.output_power([[80], [120], [0]], x=x, z=z, accuracy=ACCURACY))
    assert together.shape == (2, 3, 60)
    assert (together[0, 1] > together[0, 0]).all() and not together[:, 2].any()

    def alone(row):
        return planned.output_power(120, x=x[row], z=z[row], accuracy=ACCURACY)

    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(np.transpose(list(pool.map(alone, range(0, 60, 6)))), together[:, 1, ::6])
    assert planned.output_power(x=0.5, accuracy=ACCURACY) == (0, 0)
    assert planned.output_power(x=[], accuracy=ACCURACY)[0].shape == (0,)


def test_a_pose_in_doubt_goes_to_lase(monkeypatch):
    planned, seen, find = rbs.PlannedLink(LINK, DISTANCES), [], planned_link.find_steady_state
    monkeypatch.setattr(planned_link, "find_steady_state", lambda *point: seen.append(point) or find(*point))
    watts, error = planned.output_power(80, z=[1.0, 0.6], accuracy=ACCURACY)
    beam = rbs.lase(replace(LINK, pose=rbs.Pose(z=0.6)), 80, accuracy=ACCURACY)
    assert len(seen) == 1
    assert (watts[1], error[1]) == pytest.approx((beam.output_power, beam.error), rel=1e-4)


@pytest.mark.parametrize(("factor", "error", "agrees"), [(1, 1, True), (1.2, 1, False), (1, np.inf, False)])
@pytest.mark.parametrize("gaussian", [False, True])
def test_gain_tables_pass_only_if_they_were_compared_with_lase_and_agree(monkeypatch, gaussian, factor, error, agrees):
    def changed(*arguments):
        pump_radii.append(arguments[4].pump_radius[0])
        found = pumping.find_outputs(*arguments)
        return found._replace(outputs=factor * found.outputs, error=error * found.error)

    pump_radii = []
    monkeypatch.setattr(solver, "find_outputs", changed)
    assert solver.agree_with_lase(spans.segments_for(LINK, (1.2, 1.21), 3e-4), gaussian) == agrees
    assert set(np.isfinite(pump_radii)) == {gaussian}


def test_a_sweep_uses_the_tables_with_every_variable_and_its_store(tmp_path):
    axes = {"x": np.linspace(0, 0.1, 40), "pump_power": [5, 80], "pump_radius": [0.6 * mm, np.inf]}
    call = {"laser": "saturated", "accuracy": ACCURACY, "internal_transmission": 0.98, "progress": False}
    data = rbs.sweep(LINK, **axes, **call, store=tmp_path / "map.nc")
    assert (data.found_by == "tables").mean() > 0.95
    xarray.testing.assert_identical(rbs.sweep(LINK, **axes, **call, store=tmp_path / "map.nc"), data)
    with ThreadPoolExecutor(2) as pool:
        xarray.testing.assert_equal(rbs.sweep(LINK, **axes, **call, executor=pool), data)
    in_full = rbs.sweep(LINK, **axes | {"x": axes["x"][-1:]}, **call)
    assert (in_full.found_by == "solve").all()
    for name in ("gamma", "output_power", "circulating_power", "threshold", "charging_power", "absorbed_power"):
        assert data[name].values[-1:] == pytest.approx(in_full[name].values, rel=2 * ACCURACY)
    assert "below the threshold" in data.reason.values[-1, 0, 0]


def test_a_search_over_many_poses_uses_the_tables(monkeypatch):
    seen, find = [], lasers.find_steady_state
    monkeypatch.setattr(lasers, "find_steady_state", lambda *point: seen.append(point) or find(*point))
    poses = [rbs.Pose(x=x, z=1.0) for x in np.linspace(0, 0.1, 100)]
    cases = [(replace(LINK, pose=pose), tuple(SETTINGS.items())) for pose in poses]
    solutions = lasers.SaturatedLaser(ACCURACY).solve_many(None, cases)
    assert not seen
    beam = rbs.lase(cases[-1][0], **SETTINGS)
    assert solutions[-1][0]["output_power"] == pytest.approx(beam.output_power, rel=ACCURACY)
    assert solutions[-1][0]["path"] == "direct"


def test_many_modes_are_given_the_time_to_compete():
    """Here the output falls for about 50 round trips, and then slowly rises by 3%."""
    eye = rbs.CatsEye(4 * mm, 4.6 * mm, lens="ideal", defocus=3e-6)
    link = rbs.Link(eye, eye, rbs.GainMedium(2 * mm), rbs.Pose(x=0.41, z=2.2))
    (record,), _ = from_tables([link], (2.23, 2.24))
    beam = rbs.lase(link, progress=False)
    assert record["output_power"] == pytest.approx(beam.output_power, rel=0.03, abs=0.03)
    assert abs(record["output_power"] - beam.output_power) <= 2 * record["output_error"] + beam.error


@pytest.mark.parametrize(("share", "clearance"), [(0.001, 0.9), (0.01, 0.4), (0.999, 0.5), (0.995, 0.9)])
def test_a_body_that_stands_beside_an_end_is_held(share, clearance):
    link = beside(replace(LINK, pose=rbs.Pose(x=0.04, y=0.05, z=1.0)), share, clearance * mm, 1, ball=True)
    plan, mode = PosePlan([link], None, Method(distances=DISTANCES), 1e-3), rbs.solve(link, accuracy=5e-4)
    (path,), _ = plan.survey(poses_of([link]))
    assert plan.add_edges(path, np.arange(1))
    assert path.gamma[0] == pytest.approx(mode.gamma, abs=0.01)
    assert abs(path.gamma[0] - mode.gamma) <= 2 * path.error[0] + mode.error
    assert path.error[0] < (1e-3 if clearance > 0.8 else 0.02)


@pytest.mark.parametrize(
    "body",
    [
        rbs.Ball((6 * mm, 0, -0.1098647), 0.1),  # it reaches just in front of the lens, which is 10 mm behind the pupil
        rbs.Rod((6 * mm, -0.1, -0.1098647), (6 * mm, 0.1, -0.1098647), 0.1),
        rbs.Ball((5.8 * mm, 0, 1 * mm), 5.2 * mm),
        rbs.Rod((0.0714, 0.01, 0.32), (0.0714, 0.0, 0.58), 0.0707),
    ],
    ids=["ball behind", "rod behind", "small ball", "rod along the beam"],
)
def test_the_tables_see_only_the_part_of_a_body_that_is_in_front_of_an_end(body):
    eye = rbs.CatsEye(1 * mm, 10 * mm)
    link = rbs.Link(eye, eye, rbs.GainMedium(1 * mm), rbs.Pose(z=0.4), obstacles=[body])
    plan, mode = PosePlan([link], None, Method(distances=(0.38, 0.42)), 1e-3), rbs.solve(link, accuracy=5e-4)
    (path,), _ = plan.survey(poses_of([link]))
    plan.add_edges(path, np.arange(1))
    assert path.gamma[0] == pytest.approx(mode.gamma, abs=0.01)
    assert abs(path.gamma[0] - mode.gamma) <= 2 * path.error[0] + mode.error


def test_real_lenses():
    eye = rbs.Retroreflector.from_lens([rbs.Surface(1 * mm, 5 * mm, 1 * mm, 1.5), rbs.Surface(1 * mm)], defocus=20e-6)
    link = rbs.Link(eye, eye, rbs.GainMedium(0.8 * mm), LINK.pose)
    poses = [rbs.Pose(x=x, z=1.0, tilt_x=tilt) for x, tilt in ((0, 0), (0.02, 0.03))]
    check_against_lase([replace(link, pose=pose) for pose in poses], (0.99, 1.01), pump_power=40.0)


def test_a_steered_mirror():
    relay = rbs.Reflector((0.05, 0, 0.7), normal=(-1, 0, -1), radius=20 * mm, steering=15 * deg)
    poses = [rbs.Pose(x=-0.25, z=z, facing=(1, 0, 0)) for z in (0.68, 0.71)]
    check_against_lase([replace(LINK, pose=pose, reflector=relay) for pose in poses], **SETTINGS)


def test_an_interrupted_saturated_sweep_resumes_on_a_dask_client(tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    def interrupt(count):
        if count == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(lasers.SaturatedLaser, "batch", 50)
    call = {"x": np.linspace(0, 0.1, 300), "laser": "saturated", "accuracy": ACCURACY, "progress": False, **SETTINGS}
    data, path = rbs.sweep(LINK, **call), tmp_path / "map.nc"
    assert (data.found_by == "tables").all()
    with pytest.raises(KeyboardInterrupt):
        rbs.sweep(LINK, **call, store=path, executor=Stepped(interrupt))
    assert 0 < finished(path) < 300
    cluster = LocalCluster(n_workers=1, threads_per_worker=2, processes=False, dashboard_address=None)
    with cluster, Client(cluster) as client:
        xarray.testing.assert_equal(rbs.sweep(LINK, **call, store=path, executor=client), data)


@pytest.mark.filterwarnings("ignore:the wavelength is")
def test_a_very_lossy_beam_that_lases_is_not_given_as_dark():
    """At the edge of the view only a sliver of the medium returns light, and a gain of several hundred lights it."""
    link, distances, settings = random_laser(10_047)
    link = random_poses(link, distances, 100, 10_047)[44]
    length = float(np.linalg.norm(link.pose.position))
    near = (0.99 * length, 1.01 * length)
    (record,), _ = lasers.SaturatedLaser(ACCURACY).look_up(
        [link], None, poses_of([link]), Method(distances=near), settings
    )
    assert record["gamma"] < 0.01 and record["threshold"] < settings["pump_power"]
    assert not record["done"]


def test_the_fringes_of_vignetting_leave_no_bias_at_the_default_accuracy():
    """At 7° and 8° only a sliver of the medium returns light, and much of it meets the fringes of the lens's rim."""
    links = [replace(PAPER, pose=rbs.Pose(x=x, z=np.sqrt(4 - x**2), tilt_y=np.arcsin(x / 2))) for x in (0.24, 0.28)]
    records, _ = lasers.SaturatedLaser().look_up([PAPER], None, poses_of(links), Method(distances=(1.99, 2.02)), {})
    assert records["done"].all()
    expected = [rbs.lase(link, accuracy=0.003).output_power for link in links]
    assert records["output_power"] == pytest.approx(expected, rel=0.005)


def test_the_error_of_the_absorbed_power_covers_lase():
    """The tables' own estimate is a twelfth of the truth here, because the body stands beside the receiver."""
    ends = (
        rbs.CatsEye(2 * mm, 8 * mm, lens="ideal", defocus=10e-6),
        rbs.CatsEye(1.6 * mm, 7 * mm, lens="ideal", defocus=8e-6),
    )
    rod = rbs.Rod((9.4 * mm, -0.05, 0.68), (9.4 * mm, 0.05, 0.68), 8 * mm)
    link = rbs.Link(*ends, rbs.GainMedium(0.8 * mm), rbs.Pose(x=-0.5 * mm, z=0.735), obstacles=[rod])
    ((record,), _), beam = from_tables([link], (0.73, 0.74), pump_power=35.0), rbs.lase(link, 35)
    assert 0.05 < beam.absorbed_power[0] < record["absorbed_power"] + record["absorbed_error"] < 0.2 * 35
