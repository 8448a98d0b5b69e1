"""Seeded properties that hold for any link."""

import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import fastrbs as rbs
from benchmarks.accuracy.random_links import fresnel_number, random_link
from fastrbs.errors import ConvergenceWarning, SamplingWarning
from fastrbs.optics.layout import lay_out
from fastrbs.optics.resolution import Demand, choose_resolution
from fastrbs.optics.round_trip import RoundTrip, Stage
from fastrbs.units import deg, mm
from fastrbs.waves.grid import rotation
from tests.reference.cases import paper_link
from tests.support import noise

SEEDS = [seed for seed in range(40) if fresnel_number(random_link(seed)) < 6][:24]
each_link = pytest.mark.parametrize("link", [random_link(seed) for seed in SEEDS], ids=SEEDS)


def pose_of(position, axis):
    x, y, z = position
    return rbs.Pose(x=x, y=y, z=z, tilt_x=-math.asin(axis[1]), tilt_y=math.atan2(axis[0], axis[2]))


def frame_of(pose):
    return np.array([[pose.x, pose.y, pose.z], rotation(pose.tilt_x, pose.tilt_y)[:, 2]])


@each_link
def test_gamma_is_at_most_one_and_within_its_error_of_a_finer_solve(link):
    mode, fine = rbs.solve(link), rbs.solve(link, method="nufft", accuracy=2e-4)
    assert 0 <= mode.gamma <= 1
    assert mode.gamma == pytest.approx(fine.gamma, abs=min(2 * (mode.error + fine.error) + 1e-4, 1e-3))


@each_link
def test_turning_or_mirroring_the_scene_changes_nothing(link):
    mode, cosine, sine = rbs.solve(link), math.cos(0.9), math.sin(0.9)
    for matrix in ([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]], np.diag([-1, 1, 1])):
        other = rbs.solve(replace(link, pose=pose_of(*frame_of(link.pose) @ matrix)))
        assert other.gamma == pytest.approx(mode.gamma, abs=min(mode.error + other.error, 1e-3))


@each_link
def test_a_reflector_gives_the_link_to_the_image(link):
    position, axis = frame_of(link.pose)
    normal = np.array([0.7, -0.6, 0.4]) / math.sqrt(1.01)
    point = 0.8 * position
    real = position - 2 * ((position - point) @ normal) * normal, axis - 2 * (axis @ normal) * normal
    folded = replace(link, pose=pose_of(*real), reflector=rbs.Reflector(point, 3 * normal, reflectance=0.9))
    assert rbs.solve(folded).gamma == pytest.approx(0.9 * rbs.solve(link).gamma, abs=2e-6)


def test_a_fold_through_a_right_angle():
    fold = rbs.Reflector(point=(0, 0, 1), normal=(1, 0, -1))
    folded = replace(paper_link(z=1, x=1, tilt_y=90 * deg), reflector=fold)
    assert rbs.solve(folded).gamma == pytest.approx(0.8777, abs=5e-4)  # links.csv, aligned at 2 m


@pytest.mark.parametrize("pose", [{"x": 0.41}, {"tilt_x": 11.6 * deg}, {"tilt_y": 175 * deg}, {"x": 1e300}])
@pytest.mark.filterwarnings("ignore:the receiver is .* too far")
def test_outside_the_field_of_view_is_dark_without_work(pose):
    mode = rbs.solve(paper_link(**pose))
    assert (mode.gamma, mode.loss, mode.error, mode.round_trips, mode.converged) == (0, 1, 0, 0, True)
    assert mode.field("m1").power == 0


def test_error_shrinks_with_accuracy_and_covers_the_truth():
    link = replace(paper_link(x=0.1, tilt_x=4 * deg), gain=rbs.GainMedium(1.2 * mm))
    best = rbs.solve(link, accuracy=1e-5)
    assert best.error <= 1e-5
    for accuracy in (1e-2, 1e-3, 1e-4):
        mode = rbs.solve(link, accuracy=accuracy)
        assert abs(mode.gamma - best.gamma) <= min(2 * mode.error + best.error, accuracy)


def test_short_wide_link_is_solved_without_all_its_angles():
    mode = rbs.solve(paper_link(z=0.05))
    assert mode.gamma > 0.9999
    assert mode.samples < 700


def test_samples_fix_the_grid_and_too_few_are_announced():
    mode = rbs.solve(paper_link(), samples=149)
    assert (mode.samples, mode.gamma) == (150, pytest.approx(0.8777, abs=5e-4))  # links.csv
    with pytest.warns(SamplingWarning, match="samples=24 is too few.*at least"):
        assert rbs.solve(paper_link(), samples=24).error > 1e-3


@pytest.mark.parametrize("solver", ["krylov", "fox-li"])
def test_unconverged_solve_says_so(solver):
    with pytest.warns(ConvergenceWarning, match="max_round_trips") as caught:
        mode = rbs.solve(paper_link(z=1), solver=solver, max_round_trips=5)
    assert caught[0].filename == __file__
    assert not mode.converged
    assert "NOT converged" in repr(mode)
    assert mode.history.round_trips[-1] == mode.round_trips == 5
    assert abs(mode.gamma - 0.9961) < min(mode.error, 0.05)  # links.csv, aligned at 1 m


def test_one_step_channel_gives_way_where_its_dropped_terms_would_show():
    link = paper_link(1 * mm, 0.06, x=0.006, y=0.004, tilt_x=2 * deg, tilt_y=-2 * deg)
    assert rbs.solve(paper_link()).method == "direct"
    assert rbs.solve(link, accuracy=2e-4).method == "nufft"
    with pytest.warns(SamplingWarning, match="method='direct' is too rough"):
        rbs.solve(link, method="direct", accuracy=2e-4)


@pytest.mark.parametrize("method", ["direct", "nufft", "cubic", "linear"])
def test_round_trip_is_reciprocal_and_allocates_no_arrays(method):
    layout = lay_out(replace(paper_link(x=0.1, y=0.05, tilt_x=3 * deg), gain=rbs.GainMedium(1.5 * mm)))
    trip = RoundTrip(layout, choose_resolution(layout, 2, Demand(method, 1e-6, None, np.dtype(complex))))
    fields = noise((2, *trip.shape))
    for state in fields:
        trip(state)  # leaves only light that the cavity carries
    crossed = fields.copy()
    for state in crossed:
        trip.carry(state, Stage.SENT, Stage.ARRIVING)
        state[...] = trip.state
    assert np.sum(fields[0] * crossed[1]) == pytest.approx(np.sum(fields[1] * crossed[0]), rel=3e-3)
    tracemalloc.start()
    trip(fields[0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4096
