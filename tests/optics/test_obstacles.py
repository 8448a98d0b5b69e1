"""Obstacles, finite mirrors and rooms."""

from dataclasses import replace

import numpy as np
import pytest

import fastrbs as rbs
from benchmarks.accuracy.random_links import random_obstructed_link
from fastrbs.geometry.shadows import legs_of
from fastrbs.optics.geometry.chief_ray import chief_ray_of
from fastrbs.units import deg, mm
from tests.reference.cases import edge_rod, paper_link, rows

CLEAR = paper_link()
WALL = rbs.Reflector((0.1, 0, 1), (-1, 0, 0))
FOLDED = replace(CLEAR, reflector=WALL)
HEAD = rbs.Ball((0, 0, 1), 0.05)


def gamma(link, *obstacles, **changes):
    return rbs.solve(replace(link, obstacles=obstacles, **changes)).gamma


@pytest.mark.parametrize("row", rows("edge"), ids=lambda row: str(row["edge_mm"]))
def test_edge(row):
    assert gamma(CLEAR, edge_rod(row["edge_mm"] * mm)) == pytest.approx(row["gamma"], abs=3e-3)


@pytest.mark.parametrize("seed", [26, 119])
def test_nearly_covered_beam_has_an_honest_error(seed):
    link = random_obstructed_link(seed)
    mode, fine = rbs.solve(link), rbs.solve(link, accuracy=1e-4)
    assert 0 < fine.gamma < 1e-3
    assert mode.gamma == pytest.approx(fine.gamma, abs=1e-3)
    assert mode.gamma == pytest.approx(fine.gamma, abs=2 * mode.error + 1e-4)


def test_large_ball_panel_and_turned_rod_act_as_the_same_edge():
    turned = np.array([np.cos(0.6), np.sin(0.6), 0])
    middle, along = turned * 8.5 * mm + (0, 0, 1.005), np.cross(turned, (0, 0, 1))
    panel = rbs.Reflector((50.5 * mm, 0, 1.005), (0, 0, 1), size=(0.1, 0.3))
    for obstacle in (rbs.Ball((0.9005, 0, 1.005), 0.9), panel, rbs.Rod(middle - along, middle + along, 8 * mm)):
        assert gamma(CLEAR, obstacle) == pytest.approx(0.7045, abs=3e-3)


@pytest.mark.parametrize(
    "obstacle",
    [rbs.Ball((0.2, 0, 1), 0.1), rbs.Ball((0, 0, 2.2), 0.1), rbs.Rod((0, 0, -1), (0, 0, -0.02), 0.01), WALL],
    ids=["aside", "beyond", "behind", "wall"],
)
def test_distant_obstacle_costs_nothing(obstacle):
    mode, clear = rbs.solve(replace(CLEAR, obstacles=[obstacle])), rbs.solve(CLEAR)
    assert (mode.gamma, mode.method, mode.round_trips) == (clear.gamma, "direct", clear.round_trips)


@pytest.mark.parametrize(
    "link",
    [
        replace(CLEAR, obstacles=[HEAD]),
        replace(CLEAR, obstacles=[rbs.Rod((0, 0, 0.5), (0, 0, 0.9), 0.02)]),
        replace(CLEAR, obstacles=[rbs.Reflector((0, 0, 1), (0, 1, 1))]),
        replace(FOLDED, obstacles=[rbs.Ball((0.05, 0, 1.5), 0.02)]),
        replace(FOLDED, reflector=replace(WALL, point=(0.1, 0, 1.5), size=(0.2, 0.2))),
    ],
    ids=["head", "lengthwise", "wall", "second leg", "missed mirror"],
)
def test_covered_beam_is_dark_at_once(link):
    mode = rbs.solve(link)
    assert (mode.gamma, mode.round_trips) == (0, 0)


def test_only_the_real_path_can_be_blocked():
    behind_the_wall = rbs.Ball((0.15, 0, 1.5), 0.02)
    assert gamma(FOLDED, HEAD, behind_the_wall) == rbs.solve(FOLDED).gamma


def test_obstacle_on_the_second_leg_acts_as_its_image():
    real, image = (rbs.Ball((x, 0.2 * mm, 1.5), 2 * mm) for x in (0.05 + 2.6 * mm, 0.15 - 2.6 * mm))
    expected = gamma(paper_link(x=0.2), image)
    assert expected < 0.8
    assert gamma(FOLDED, real) == pytest.approx(expected, abs=1e-5)


def test_thin_wire_takes_loss_in_proportion_to_its_width():
    link = paper_link(1 * mm, 1)
    clear = rbs.solve(link, "nufft", accuracy=1e-4).gamma
    drops = [clear - gamma(link, rbs.Rod((0, -1, 0.5), (0, 1, 0.5), radius)) for radius in (4e-6, 8e-6)]
    assert drops[0] > 5e-3
    assert drops[1] == pytest.approx(2 * drops[0], rel=0.05)


def test_square_stop_at_the_gain_medium_lies_between_two_round_ones():
    # A mirror at 45° just in front of the gain medium, as wide as its projection needs for a square stop.
    link = replace(paper_link(1 * mm, 1e-3, x=1, tilt_y=90 * deg), reflector=rbs.Reflector((0, 0, 1e-3), (1, 0, -1)))
    inner, outer = (gamma(link, gain=rbs.GainMedium(radius)) for radius in (0.6 * mm, 0.85 * mm))
    assert inner < gamma(link, reflector=replace(link.reflector, size=(1.2 * mm * 2**0.5, 1.2 * mm))) < outer


@pytest.mark.parametrize("ends", [(0,), (1,), (0, 1)], ids=["transmitter", "receiver", "both"])
def test_a_body_at_an_oblique_end_is_crossed_in_one_step(ends):
    position = np.array([0.08, 0.05, 1.0])
    along = position / np.linalg.norm(position)
    aside = np.cross(along, (0.3, 1, 0)) / np.linalg.norm(np.cross(along, (0.3, 1, 0)))
    # Each ball's centre is a little behind its end, so it comes nearest to the beam among the lenses.
    balls = [
        rbs.Ball(tuple(end * position + (2 * end - 1) * 6 * mm * along + 50.25 * mm * aside), 50 * mm) for end in ends
    ]
    eye = rbs.CatsEye(1 * mm, 5 * mm)
    clear = rbs.Link(eye, eye, rbs.GainMedium(1 * mm), rbs.Pose(x=0.08, y=0.05, z=1.0, tilt_x=0.03, tilt_y=0.1))
    link = replace(clear, obstacles=balls)
    mode, exact = rbs.solve(link), rbs.solve(link, method="nufft", accuracy=3e-4)
    assert mode.method == "direct"
    assert mode.eigenvalue == pytest.approx(exact.eigenvalue, abs=1e-3)
    assert mode.gamma < rbs.solve(clear).gamma - 0.005


def test_finite_mirror_clips_at_its_oblique_projection():
    sine = 0.1 / np.hypot(0.1, 1)
    grazing = gamma(FOLDED, reflector=replace(WALL, size=(1.6 * mm / sine, 0.3)))
    across = np.array([np.sqrt(1 - sine**2), 0, -sine])
    rods = [(0.1, 0, 1) + side * 8.8 * mm * across for side in (-1, 1)]
    slit = gamma(paper_link(x=0.2), *(rbs.Rod((x, -1, z), (x, 1, z), 8 * mm) for x, _, z in rods))
    assert grazing == pytest.approx(slit, abs=1e-3)
    assert grazing < rbs.solve(FOLDED).gamma - 0.02
    assert gamma(FOLDED, reflector=replace(WALL, size=(0.3, 0.1))) == rbs.solve(FOLDED).gamma


def test_round_mirror_lies_between_its_inner_and_outer_squares():
    link = replace(paper_link(z=1, x=1, tilt_y=90 * deg), reflector=rbs.Reflector((0, 0, 1), (1, 0, -1)))
    inner, disc, outer = (
        gamma(link, reflector=replace(link.reflector, **extent))
        for extent in ({"size": (1.41 * mm,) * 2}, {"radius": 1 * mm}, {"size": (2 * mm,) * 2})
    )
    assert inner + 0.02 < disc < outer - 0.02


def test_room_names_the_best_path():
    mirrors = {"far": rbs.Reflector((-0.14, 0, 1), (1, 0, 0)), "near": replace(WALL, reflectance=0.95)}
    assert rbs.Room(mirrors).solve(CLEAR).path == "direct"
    mode = rbs.Room(mirrors, [HEAD]).solve(CLEAR)
    assert (mode.path, mode.cavity.reflector) == ("near", mirrors["near"])
    assert mode.gamma == pytest.approx(0.95 * 0.8409, abs=5e-4)
    assert rbs.Room([*mirrors.values()], [HEAD, rbs.Ball((0.05, 0, 0.5), 0.02)]).solve(CLEAR).path == "reflector 0"
    assert rbs.Room(obstacles=[HEAD]).solve(CLEAR).path == "none"


def test_one_mirror_shadows_another():
    mirrors = {"wall": WALL, "screen": rbs.Reflector((0.05, 0, 0.5), (0, 0, 1), size=(0.04, 0.04))}
    assert rbs.Room(mirrors, [HEAD]).solve(CLEAR).path == "none"
    side_by_side = [replace(WALL, point=(0.1, 0, z), size=(0.5, 0.5)) for z in (0.5, 1.0)]
    assert rbs.Room(side_by_side, [HEAD]).solve(CLEAR).path == "reflector 1"


_SINGLET = rbs.Retroreflector.from_lens(
    [rbs.Surface(11.4 * mm, 25.8 * mm, 5.3 * mm, 1.5066), rbs.Surface(11.4 * mm)], defocus=0.3 * mm
)


@pytest.mark.parametrize("eye", [_SINGLET, rbs.CatsEye(2 * mm, 51 * mm, defocus=0.3 * mm)], ids=["real", "thin"])
@pytest.mark.parametrize("train", [(), (rbs.Gap(10 * mm), rbs.Aperture(3 * mm))], ids=["bare", "behind a stop"])
@pytest.mark.parametrize(("z", "lit"), [(-0.07, True), (-0.04, False), (2.01, False), (2.04, False), (2.07, True)])
def test_the_beam_reaches_to_the_first_glass_at_both_ends(eye, train, z, lit):
    """Each end's glass is 51 mm behind its pupil."""
    link = rbs.Link(eye, eye, rbs.GainMedium(1 * mm), rbs.Pose(z=2.0), transmitter_optics=train, receiver_optics=train)
    finger = rbs.Rod((0, -0.05, z), (0, 0.05, z), 8 * mm)
    assert gamma(link, finger) == (rbs.solve(link).gamma if lit else 0)


@pytest.mark.parametrize("tilt", [0, 50 * deg])
def test_the_beam_ends_on_a_ball_lens_whose_pupil_is_inside_it(tilt):
    link = replace(CLEAR, receiver=rbs.Retroreflector.ball(5 * mm), pose=rbs.Pose(z=1.0, tilt_y=tilt))
    path, ray, _ = chief_ray_of(link)
    assert legs_of(path, ray)[0][0].last == pytest.approx(1.0 - 5 * mm)


def test_a_transmitter_may_be_set_into_a_wall():
    assert gamma(CLEAR, rbs.Reflector((0.3, 0, 0), (0, 0, 1))) == rbs.solve(CLEAR).gamma
