"""Laboratory hardware on the grids, against plain NumPy, reference values and the full solvers."""

import gc
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import j0

import fastrbs as rbs
from benchmarks.accuracy.laboratory_links import fixed_designs, wide_field_link
from fastrbs.batch import forecast
from fastrbs.batch.choosing import GRIDS
from fastrbs.batch.plan import PosePlan
from fastrbs.batch.poses import poses_of
from fastrbs.batch.pumping import lasers_from
from fastrbs.batch.saturated import steady_states
from fastrbs.errors import FastrbsWarning, SamplingWarning
from fastrbs.sweeps import lasers
from fastrbs.sweeps.parameters import with_values
from fastrbs.units import mm, mrad, um
from tests.reference.hardware import LINKS

DESIGNS = fixed_designs()
IDEAL, BALL = DESIGNS["ideal lenses"], DESIGNS["half ball and ball"]
ASIDE = replace(IDEAL.link, pose=rbs.Pose(x=0.06, y=0.03, z=2.2, tilt_x=0.02))
ROUGH = {"laser": "saturated", "accuracy": 0.03}


def on_the_grids(links, settings, room=None):
    records, _ = lasers.SaturatedLaser(0.03).look_up(links[:1], room, poses_of(links), GRIDS, settings)
    assert records["done"].all()
    return records


def check_against_lase(links, settings, room=None):
    """Within the accuracy of 3%, and within twice the stated errors."""
    for link, record in zip(links, on_the_grids(links, settings, room), strict=True):
        beam = rbs.lase(link, room=room, accuracy=0.01, **settings)
        assert beam.output_power > 1
        assert record["output_power"] == pytest.approx(beam.output_power, rel=0.03)
        assert abs(record["output_power"] - beam.output_power) <= 2 * (record["output_error"] + beam.error)
        assert record["threshold"] == pytest.approx(beam.threshold, rel=0.015)
        assert record["gamma"] == pytest.approx(beam.gamma, abs=2e-3)
        assert abs(record["absorbed_power"] - beam.absorbed_power.sum()) <= record["absorbed_error"]


def beside(link, share, clearance, turn, radius=0.05, ball=False):
    """With a body at that share of the way, whose edge is ``clearance`` from the axis at this bearing."""
    position = np.array(link.pose.position)
    along = position / np.linalg.norm(position)
    first = np.cross(along, [0, 1, 0]) / np.hypot(along[0], along[2])
    outwards = first * np.cos(turn) + np.cross(along, first) * np.sin(turn)
    center, core = share * position + (radius + clearance) * outwards, 0.2 * np.cross(along, outwards)
    return replace(
        link, obstacles=[rbs.Ball(center, radius) if ball else rbs.Rod(center - core, center + core, radius)]
    )


@pytest.mark.parametrize("distance", [2.0, 6.0, 9.0])
def test_gamma_is_that_of_a_disc_in_front_of_an_endless_mirror(distance):
    """The wide receiver is a mirror of radius f² / δ, so Collins's integral takes the disc to itself."""
    eye, radius = rbs.CatsEye(25 * mm, 25 * mm, lens="ideal", defocus=80 * um), 1.2 * mm
    link = rbs.Link(eye, eye, rbs.GainMedium(radius), rbs.Pose(z=distance))
    g = 1 - distance * eye.defocus / eye.focal_length**2
    area = link.wavelength * 2 * distance * g
    nodes, weights = np.polynomial.legendre.leggauss(60)
    r = radius * (nodes + 1) / 2
    chirp = np.exp(1j * np.pi * (2 * g * g - 1) * r**2 / area)
    kernel = np.pi * radius / area * np.outer(chirp, chirp * r * weights) * j0(2 * np.pi * np.outer(r, r) / area)
    found = PosePlan([link], None, GRIDS, 1e-3)(poses_of([link]))
    assert found.gamma[0] == pytest.approx(abs(np.linalg.eigvals(kernel)).max(), abs=5e-4)


@pytest.mark.parametrize(("link", "row"), LINKS)
def test_crystals_and_misalignments_give_the_reference_values(link, row):
    """The tolerances are those that the table states."""
    (record,) = on_the_grids(
        [link], {"pump_power": row["pump_power_w"], "output_reflectivity": row["output_reflectivity"]}
    )
    assert record["gamma"] == pytest.approx(row["gamma"], abs=4e-3)
    assert record["output_power"] == pytest.approx(row["output_power_w"], rel=0.03)


@pytest.mark.parametrize("name", DESIGNS)
def test_random_poses_agree_with_lase(name):
    check_against_lase(DESIGNS[name].links(3, seed=3), DESIGNS[name].settings)


def test_a_ring_that_carries_the_mode_is_resolved():
    """Here a Gaussian pump favours light that returns from 9 mm off the axis. Without it, the output is 23% lower."""
    check_against_lase(DESIGNS["achromats"].links(7)[6:], DESIGNS["achromats"].settings)


@pytest.mark.parametrize(
    ("share", "clearance", "ball"), [(0.4, 1.3, False), (0.85, 1.2, True), (0.98, 1.2, False), (0.02, 1.0, False)]
)
def test_a_beam_that_grazes_a_body(share, clearance, ball):
    check_against_lase([beside(ASIDE, share, clearance * mm, turn=7 * share, ball=ball)], IDEAL.settings)


def test_a_receiver_that_needs_too_many_points_goes_to_the_full_solver():
    link = beside(replace(DESIGNS["achromats"].link, pose=rbs.Pose(z=0.9)), 0.5, 0.3 * mm, turn=0)
    found = PosePlan([link], None, GRIDS, 1e-3)(poses_of([link]))
    assert found.unsolved[0] or found.gamma[0] == pytest.approx(rbs.solve(link).gamma, abs=2e-3)


def test_a_telescope_with_coatings():
    telescope = [
        rbs.Gap(10 * mm),
        rbs.Lens(-20 * mm, 3 * mm, transmission=0.99),
        rbs.Gap(100.2 * mm),
        rbs.Lens(0.12, 12 * mm),
    ]
    transmitter = rbs.CatsEye(3 * mm, 25 * mm, lens="ideal", transmission=0.99)
    receiver = rbs.CatsEye(20 * mm, 50 * mm, lens="ideal", defocus=40 * um, transmission=0.98)
    link = rbs.Link(
        transmitter, receiver, rbs.GainMedium(1.2 * mm), rbs.Pose(x=0.05, z=30), transmitter_optics=telescope
    )
    check_against_lase([link], {"pump_power": 100.0})


def test_surfaces_out_of_line_are_mirrored_with_the_receiver():
    link, wall = LINKS[-1][0], rbs.Reflector((0.04, 0, 1), (-1, 0, 0), reflectance=0.97)
    link = with_values(link, {"receiver_element0_tilt_y": 15 * mrad, "x": 0.02, "attenuation": 0.004})
    check_against_lase([replace(link, reflector=wall)], {})


def test_one_of_two_beams_passes_an_edge():
    """The edge is far enough from the direct beam to leave the sum as it is."""
    room = rbs.Room({"wall": rbs.Reflector((1.3, 0, 1), (-1, 0, 0))})
    link = replace(BALL.link, pose=rbs.Pose(x=1.2, y=0.7, z=2.4, tilt_x=0.3))
    (clear,), (grazing,) = (on_the_grids([one], BALL.settings, room) for one in (link, beside(link, 0.5, 3 * mm, 2.0)))
    assert grazing["absorbed_power"] > 0
    assert grazing["output_power"] == pytest.approx(clear["output_power"], rel=0.05)


def test_two_beams_share_the_medium():
    room = rbs.Room({"wall": rbs.Reflector((1.3, 0, 1), (-1, 0, 0))})
    link = replace(BALL.link, pose=rbs.Pose(x=1.2, y=0.7, z=2.4, tilt_x=0.3))
    check_against_lase([link], BALL.settings, room)
    with pytest.warns(SamplingWarning, match="crystal"):
        data = rbs.sweep(LINKS[6][0], room=room, x=np.linspace(0.9, 1.2, 8), y=0.1, z=2.4, **ROUGH)
    assert data.doubtful.any() and set(data.found_by.values) == {"grids"}


def test_the_best_mount_serves_although_another_has_a_lower_threshold():
    """Mounts that lose are marched only roughly, so the answer must be the best of those with each mount alone."""
    mounts = {"near": rbs.Mount(position=(0.1, 0, 2.0), aim=(0, 0, -1)), "far": rbs.Mount((-1, 0, 3.2), (0, 0, -1))}
    links = [replace(BALL.link, pose=rbs.Pose(x=x, z=0, facing=(0, 0, 1))) for x in np.linspace(-1.5, 1.5, 13)]
    alone = np.array([on_the_grids(links, BALL.settings, rbs.Room(mounts={name: mounts[name]})) for name in mounts])
    both = on_the_grids(links, BALL.settings, rbs.Room(mounts=mounts))
    assert (alone["output_power"].argmax(axis=0) != alone["threshold"].argmin(axis=0)).any()
    assert both["output_power"] == pytest.approx(alone["output_power"].max(axis=0), rel=1e-6)


def test_a_body_that_covers_the_axis_at_the_receiver_leaves_no_light():
    """The ball flips the beam, so every ray meets the body on its way in or out."""
    link = replace(BALL.link, pose=rbs.Pose(z=2.5), obstacles=[rbs.Ball((0.1995, 0, 2.48), 0.2)])
    (record,) = on_the_grids([link], BALL.settings)
    assert record["gamma"] < 1e-3 and record["output_power"] == 0


def test_a_small_ball_that_just_covers_the_axis_leaves_slivers_open():
    eyes = rbs.CatsEye(4 * mm, 20 * mm, lens="ideal"), rbs.CatsEye(10 * mm, 30 * mm, lens="ideal")
    link = rbs.Link(*eyes, rbs.GainMedium(2 * mm), rbs.Pose(z=3.0), obstacles=[rbs.Ball((0.0128, 0, 2.99), 0.013)])
    assert PosePlan([link], None, GRIDS, 1e-3)(poses_of([link])).unsolved[0]  # ``solve`` gives 0.0026


def test_a_mount_whose_light_is_slow_to_rise_is_not_given_up():
    """The threshold is 59 W. After the first trips, the output of A is still a tenth of its final one."""
    mounts = {"A": rbs.Mount((1, 1, 2.6), (0, 0, -1)), "C": rbs.Mount((1.4, 1.9, 2.3), (0, -0.3, -1))}
    link = replace(wide_field_link(), pose=rbs.Pose(x=0.935, y=0.651, z=0.8, facing=(0, 0, 1)))
    for pump_power in (64.0, 67.0, 70.0):
        both, *alone = (
            on_the_grids([link], {"pump_power": pump_power}, rbs.Room(mounts=some))["output_power"]
            for some in (mounts, {"A": mounts["A"]}, {"C": mounts["C"]})
        )
        assert both == pytest.approx(max(alone), rel=1e-6)


def test_a_march_outlasts_the_plateau_before_a_second_mode_rises():
    """With a tilted mirror, the output of these builds stands still for some trips, and then rises by 3 to 6%."""
    link, generator = replace(wide_field_link(), pose=rbs.Pose(x=2.12, z=2.12)), np.random.default_rng(0)
    tilts = {f"transmitter_surface2_tilt_{axis}": generator.normal(0, 1.5 * mrad, 60) for axis in "xy"}
    rough, fine = (rbs.sweep(link, tilts, laser="saturated", accuracy=accuracy) for accuracy in (0.03, 0.01))
    assert (abs(rough.output_power / fine.output_power - 1) < 0.03).mean() >= 0.95


def test_a_mode_that_the_gain_guides_settles_just_above_its_threshold():
    design = DESIGNS["achromats"]
    link = design.links(1826)[-1]  # unstable, with a threshold of 29 W; ``lase`` gives 0.033 ± 0.006 W in 12 s
    plan, laser = PosePlan([link], None, GRIDS, 3e-4), lasers_from([link], np.zeros(1, int), design.settings)
    found = steady_states(plan, poses_of([link]), laser, 0.03)
    assert found.output_power == pytest.approx([0.033], abs=0.015)
    assert found.converged[0] and found.passive.round_trips[0] < 5000


def test_each_point_may_have_its_own_hardware():
    generator = np.random.default_rng(0)
    points = {
        "defocus": generator.uniform(0.3, 0.5, 12) * mm,
        "pump_radius": generator.uniform(0.5, 0.9, 12) * mm,
        "gain_radius": [-1 * mm, *generator.uniform(1.2, 1.6, 11) * mm],
        "receiver_surface3_tilt_x": generator.normal(0, 3, 12) * mrad,
        "x": [0, 2.9, *generator.uniform(0, 0.1, 10)],
    }
    design = DESIGNS["achromats"]
    with pytest.warns(FastrbsWarning, match="fail"):
        data = rbs.sweep(design.link, points, **design.settings, **ROUGH)
    assert data.failed[0] and "field of view" in data.reason[1].item()
    assert set(data.found_by.values[2:]) == {"grids"}
    for row in (2, 11):
        link = with_values(design.link, {name: values[row] for name, values in points.items()})
        assert data.output_power[row] == on_the_grids([link], design.settings)["output_power"][0]
    assert data.output_power[11] == pytest.approx(rbs.lase(link, **design.settings).output_power, rel=0.03)


def test_a_planned_link_and_a_search_choose_the_grids(monkeypatch):
    expected = on_the_grids([ASIDE], IDEAL.settings)[0]
    monkeypatch.setattr(lasers, "find_steady_state", None)
    planned = rbs.PlannedLink(ASIDE, (4, 5))
    assert planned()[0] == pytest.approx(expected["gamma"], abs=1e-6)
    assert planned.output_power(30, 0.9, accuracy=0.03)[0] == pytest.approx(expected["output_power"], rel=1e-3)
    best = rbs.optimize(
        ASIDE, {"pump_radius": (0.4 * mm, 1.4 * mm)}, objective="output_power", **IDEAL.settings, **ROUGH
    )
    assert best.output_power >= 0.97 * expected["output_power"]


def test_a_study_that_goes_to_the_full_solver_says_so_at_its_start(monkeypatch, limits):
    def solve(*arguments):
        solved.append(arguments)
        return {"gamma": 0.5, "round_trips": 1}, []

    solved, limits.cores = [], 1
    monkeypatch.setattr(forecast, "_LONG_WAIT", 0.0)
    monkeypatch.setattr(lasers.FormulaLaser, "solve", solve)
    eye = rbs.CatsEye(2 * mm, 10 * mm)
    with pytest.raises(FastrbsWarning, match=r"100% of the 500 points .* about 1 minute.*rims of the lenses"):
        rbs.sweep(rbs.Link(eye, eye, rbs.GainMedium(2 * mm), rbs.Pose(z=2)), defocus=np.linspace(0, 20 * um, 500))
    assert len(solved) == forecast.TIMED_SOLVES


def test_a_pickle_holds_no_address_of_the_original():
    planned = rbs.PlannedLink(IDEAL.link, (1.5, 4))
    expected, pickled = planned(z=[2.0, 3.0])[0], pickle.dumps(planned)
    del planned
    gc.collect()
    assert b"address" not in pickled
    assert pickle.loads(pickled)(z=[2.0, 3.0])[0] == pytest.approx(expected, abs=1e-6)


def test_a_receiver_that_is_out_of_line_keeps_its_roll_under_any_mount():
    errors = {"receiver_element0_decenter_x": 0.3 * mm, "receiver_element0_tilt_y": 3 * mrad}
    pose = rbs.Pose(y=2.5, z=0, facing=(0.03, -1, 0.03))
    link = replace(with_values(DESIGNS["singlets"].link, errors), pose=pose)
    room = rbs.Room(mounts={"wall": rbs.Mount(aim=(0, 1, 0))})
    (record,) = on_the_grids([link], DESIGNS["singlets"].settings, room)
    assert record["gamma"] == pytest.approx(room.solve(link).gamma, abs=1e-3)


def test_a_link_that_is_neither_round_nor_wide_can_be_swept_past_a_body():
    gain, ball = rbs.GainMedium(1 * mm, position=(0, 0, 5 * mm)), rbs.Ball((0.5, 0, 1), 0.05)
    link = rbs.Link(rbs.CatsEye(3 * mm, 10 * mm), rbs.CatsEye(2 * mm, 10 * mm), gain, rbs.Pose(z=1), obstacles=[ball])
    assert (rbs.sweep(link, x=np.linspace(2, 3, 100)).gamma == 0).all()
