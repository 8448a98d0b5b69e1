"""Planned links against the full solver."""

import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import jv

import fastrbs as rbs
from benchmarks.accuracy.planned_survey import random_poses
from fastrbs.batch.choosing import Method, distances_worth_planning
from fastrbs.batch.plan import PosePlan
from fastrbs.batch.poses import poses_from
from fastrbs.batch.tables import spans
from fastrbs.batch.tables.basis import Span, plan_basis
from fastrbs.batch.tables.sizing import plan_span
from fastrbs.errors import SamplingWarning
from fastrbs.units import mm, um
from tests.reference.cases import paper_link

EYE = rbs.CatsEye(1 * mm, 5 * mm)
LINK = rbs.Link(EYE, EYE, rbs.GainMedium(1 * mm), rbs.Pose(z=1.0))
DISTANCES = (0.7, 1.6)
WIDE_EYE = rbs.CatsEye(1.2 * mm, 1.5 * mm, lens="ideal", defocus=1 * um)
HARDWARE = {
    "wide field": rbs.Link(WIDE_EYE, WIDE_EYE, rbs.GainMedium(0.5 * mm), LINK.pose),
    "unequal, with a thermal lens": rbs.Link(
        EYE, rbs.CatsEye(0.8 * mm, 12 * mm, defocus=60 * um), rbs.GainMedium(1.2 * mm, thermal_lens=3.0), LINK.pose
    ),
    "lenses": replace(
        LINK,
        gain=rbs.GainMedium(0.5 * mm),
        transmitter_optics=[rbs.Gap(5 * mm), rbs.Lens(-20 * mm, 4 * mm), rbs.Gap(10 * mm), rbs.Lens(30 * mm, 6 * mm)],
        receiver_optics=[rbs.Gap(4 * mm), rbs.Aperture(3 * mm)],
    ),
}


@pytest.fixture(scope="module")
def planned():
    return rbs.PlannedLink(LINK, DISTANCES)


@pytest.mark.parametrize("distance", [1.7, 2.3])
def test_poses_on_the_axis_are_within_their_error(distance):
    """There each rim lies on its own image, so the errors of a coarse grid add in phase."""
    link = paper_link(z=distance)
    gamma, error = rbs.PlannedLink(link, (distance - 0.1, distance + 0.1))()
    assert abs(gamma - rbs.solve(link, accuracy=2e-5).gamma) < error < 1e-3


def check_against_solve(link, distances, count):
    links = random_poses(link, distances, count, seed=0)
    (x, y, z), facing = (
        np.array([each.pose.position for each in links]).T,
        np.array([each.pose.facing for each in links]),
    )
    poses = poses_from(link, {"x": x, "y": y, "z": z})._replace(axis=-facing)
    answers = PosePlan([link], None, Method(distances=distances), 1e-3)(poses)
    off = abs(answers.gamma - [rbs.solve(each, accuracy=2e-4).gamma for each in links])
    assert not answers.unsolved.any()
    assert answers.gamma.max() > 0.1
    assert off.max() < 1e-3
    assert (off < 2 * answers.error + 2e-4).all()


def test_the_tables_meet_their_accuracy(planned):
    check_against_solve(LINK, DISTANCES, 24)


def test_the_crossing_has_the_singular_values_of_the_hankel_transform():
    span = Span(1.0, 1.001, (1 * mm, 2 * mm), 1e-6)
    basis, radii = plan_basis(span, 1e-4), (np.arange(400) + 0.5) / 400
    for order in (0, 3):
        kernel = 4 * np.pi * jv(order, 4 * np.pi * np.outer(radii, radii)) * np.sqrt(np.outer(radii, radii)) / 400
        near, far = (functions.orders == order for functions in basis.functions)
        found = np.linalg.svd(basis.crossings[-1][np.ix_(far, near)], compute_uv=False)
        assert found[:4] == pytest.approx(np.linalg.svd(kernel, compute_uv=False)[:4], abs=1e-4)


def test_arrays_broadcast_and_the_rest_is_the_links(planned):
    gamma, error = planned(x=[0, 0.05, 0.5], tilt_y=[[0.0], [0.1]])
    assert gamma.shape == error.shape == (2, 3)
    assert gamma[:, 2].tolist() == error[:, 2].tolist() == [0, 0]
    assert gamma[1, 1] == pytest.approx(
        rbs.solve(replace(LINK, pose=rbs.Pose(x=0.05, z=1, tilt_y=0.1))).gamma, abs=1e-3
    )
    assert planned() == (gamma[0, 0], error[0, 0])
    assert planned(x=[0.05], facing=[[[-3 * np.sin(0.1), 0, -3 * np.cos(0.1)]]])[0] == pytest.approx(
        gamma[1, 1], abs=1e-6
    )
    assert planned(x=[])[0].shape == (0,)


def test_an_answer_depends_on_no_other_pose_thread_or_process(planned):
    x, z = np.random.default_rng(0).uniform((-0.15, 0.8), (0.15, 1.5), (2000, 2)).T
    together = np.array(planned(x=x, z=z))
    assert np.array_equal(pickle.loads(pickle.dumps(planned))(x=x[::-1], z=z[::-1]), together[:, ::-1])
    with ThreadPoolExecutor(3) as pool:
        assert np.array_equal(np.hstack(list(pool.map(planned, np.split(x, 8), [0] * 8, np.split(z, 8)))), together)
    if "fork" in multiprocessing.get_all_start_methods():
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert np.array_equal(pool.apply_async(planned, (x, 0, z)).get(60), together)


def test_what_the_tables_cannot_answer_is_solved_in_full(planned):
    rod = rbs.Rod((0.0213, -1, 0.5), (0.0213, 1, 0.5), 0.8 * mm)  # too thin to be one edge
    link = replace(LINK, obstacles=[rod])
    x, z = [0.0, 0.04, 0.043, 0.0, 0.0], [1, 1, 1, 0.5, 3]
    gamma, error = rbs.PlannedLink(link, DISTANCES)(x=x, z=z)
    modes = [rbs.solve(replace(link, pose=rbs.Pose(x=across, z=along))) for across, along in zip(x, z, strict=True)]
    assert gamma[0] == planned()[0]
    assert 0 < gamma[1] < gamma[0] - 0.01
    assert gamma[1:] == pytest.approx([mode.gamma for mode in modes[1:]], abs=1e-6)
    assert error[1:] == pytest.approx([mode.error for mode in modes[1:]], abs=1e-6)


def test_a_room_gives_the_path_and_gamma_of_its_solve(planned):
    mount = rbs.Mount((1, 1, 2), (0, 0, -1))
    link = replace(LINK, mount=mount, attenuation=0.05, pose=rbs.Pose(x=1, y=1, z=1))
    room = rbs.Room(
        {"wall": rbs.Reflector((1.08, 0, 0), (1, 0, 0), 0.9)},
        [rbs.Ball((1, 1, 1.5), 0.015)],
        mounts={"one": mount, "two": rbs.Mount((0.8, 1, 2.1), (0, 0.05, -1))},
    )
    columns = {"x": np.linspace(0.6, 1.07, 24), "tilt_y": np.tile([-0.1, 0.0, 0.1], 8)}
    plan = PosePlan([link], room, Method(distances=DISTANCES), 1e-3)
    answers = plan(poses_from(link, columns))
    assert len(set(answers.candidate[~answers.unsolved])) >= 4
    for row in np.flatnonzero(~answers.unsolved):
        mode = room.solve(replace(link, pose=replace(link.pose, x=columns["x"][row], tilt_y=columns["tilt_y"][row])))
        assert answers.gamma[row] == pytest.approx(mode.gamma, abs=1e-3)
        assert plan.reasons[answers.reason[row]] == mode.reason.partition(" (")[0]
        assert [*plan.candidates, ("", "none")][answers.candidate[row]] == (mode.mount, mode.path)


def test_behind_its_own_reflector_a_link_is_dark(planned):
    link = replace(LINK, reflector=rbs.Reflector((0.05, 0, 0), (1, 0, 0), 0.8))
    gamma, _ = rbs.PlannedLink(link, DISTANCES)(x=[0.0, 0.06])
    assert gamma == pytest.approx([0.8 * planned(x=0.1)[0], 0], abs=1e-6)


def test_wide_hardware_plans_nothing(monkeypatch):
    monkeypatch.setattr(spans, "plan_span", None)
    link = replace(LINK, pose=rbs.Pose(z=0.14))
    assert rbs.PlannedLink(link, (0.1, 0.14))()[0] == rbs.solve(link).gamma
    assert distances_worth_planning(link, None, poses_from(link, {"x": np.zeros(10_000)}), 1e-3) is None


def test_the_full_solvers_warnings_are_given_once(limits):
    limits.memory = 24 * 2**20  # enough for the coarse grids only
    with pytest.warns(SamplingWarning, match=r"at the pose \[1\] and 1 more: .*limits.memory") as caught:
        rbs.PlannedLink(LINK, DISTANCES, accuracy=1e-7)(x=[1.0, 0.0, 0.0])
    assert len(caught) == 1


def test_tables_that_would_not_fit_are_left_out(limits):
    limits.memory = 2**20
    assert PosePlan([LINK], None, Method(distances=DISTANCES), 1e-3)(poses_from(LINK, {})).unsolved.all()


def test_tables_are_planned_only_where_many_poses_repay_them():
    def distances(z):
        return distances_worth_planning(LINK, None, poses_from(LINK, {"z": z}), 1e-3)

    many = np.linspace(1, 2, 2000)
    assert distances(many[::50]) is None
    assert distances(-many) is None
    assert distances(many) == distances(np.append(many, [0.2, 0.25])) == (1, 2)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda planned: rbs.PlannedLink(LINK, (2, 1)), "swap them"),
        (lambda planned: rbs.PlannedLink(LINK, (0, 1)), "distances"),
        (lambda planned: rbs.PlannedLink(LINK, 2.0), "distances"),
        (lambda planned: rbs.PlannedLink(LINK, DISTANCES, accuracy=0), "accuracy"),
        (lambda planned: rbs.PlannedLink(EYE, DISTANCES), "link"),
        (lambda planned: planned(x=[0, np.nan]), "x must be finite"),
        (lambda planned: planned(x=[0, 1], y=[0, 1, 2]), r"x \(2,\), y \(3,\)"),
        (lambda planned: planned(tilt_y=[0, 5, 10]), "degrees"),
        (lambda planned: planned(tilt_y=0.1, facing=(0, 0, -1)), "either facing or the tilts"),
        (lambda planned: planned(facing=np.ones((3, 2))), r"\(\.\.\., 3\)"),
        (lambda planned: planned(facing=[(0, 0, -1), (0, 0, 0)]), "must not be zero"),
        (lambda planned: planned(x=np.zeros((10**5, 1)), y=np.zeros(10**5)), "limits.memory"),
    ],
)
def test_bad_input_is_named(planned, call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call(planned)


@pytest.mark.parametrize("name", HARDWARE)
def test_other_hardware(name):
    check_against_solve(HARDWARE[name], (0.9, 1.1), 10)


def test_a_table_that_disagrees_with_the_full_solver_is_dropped(monkeypatch):
    def too_lossy(*arguments):
        segments = plan_span(*arguments)
        for segment in segments:
            segment.tables.far.coefficients[:] *= 0.99
        return segments

    monkeypatch.setattr(spans, "plan_span", too_lossy)
    link = replace(LINK, pose=rbs.Pose(z=2.0))
    assert rbs.PlannedLink(link, (1.99, 2.01))()[0] == rbs.solve(link).gamma
    assert spans.spans_for(link, (1.99, 2.01), 1e-3)
    assert spans.segments_for(link, (1.99, 2.01), 1e-3) == []
