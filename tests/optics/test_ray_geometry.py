"""The shadows of all kinds of obstacle, against rays that are followed point by point."""

from dataclasses import replace

import numpy as np
import pytest

import fastrbs as rbs
from fastrbs.batch.paths import way_of
from fastrbs.batch.poses import poses_from
from fastrbs.cavity.room import candidates
from fastrbs.geometry.chief_ray import BLOCKED, CLEAR, UNCLEAR
from fastrbs.optics.channels.screens import draw
from fastrbs.optics.geometry.darkness import Darkness
from fastrbs.optics.layout import lay_out
from fastrbs.optics.sections import across_the_room
from fastrbs.scene.scenery import core, half_axes
from fastrbs.units import mm, um
from fastrbs.waves.grid import Lattice

EYE = rbs.CatsEye(4 * mm, 4.6 * mm, lens="ideal", defocus=3 * um)
CEILING = rbs.Mount((2.2, 0, 3), (0, 0, -1))
LINK = rbs.Link(EYE, EYE, rbs.GainMedium(2 * mm), rbs.Pose(x=0.17, z=0.8, facing=(0, 0, 1)), mount=CEILING)
WALL = rbs.Reflector((2.6, 0, 0), (1, 0, 0))
PATHS = {"direct": LINK, "folded": replace(LINK, reflector=WALL, pose=replace(LINK.pose, x=1.7, y=0.4))}


def compiled_verdict(link):
    return way_of(link, candidates(None, link)[0]).judge(poses_from(link, {}))[0][0]


def corners_of(link):
    """From the gain medium to the centre of the receiver's window, by way of any bounce."""
    start = np.array(CEILING.position)
    end = start + CEILING.axes @ lay_out(link).span
    if link.reflector is None:
        return np.array([start, end])
    bounce = start + (end - start) * (WALL.point[0] - start[0]) / (end[0] - start[0])
    return np.array([start, bounce, (2 * WALL.point[0] - end[0], *end[1:])])


def inside_body(body, points):
    """How far each point is inside a ball or a rod."""
    start, end = core(body)
    shares = np.clip((points - start) @ (end - start) / max((end - start) @ (end - start), 1e-30), 0, 1)
    return body.radius - np.linalg.norm(points - start - shares[..., None] * (end - start), axis=-1)


def hits(obstacle, start, end):
    if not isinstance(obstacle, rbs.Reflector):
        return inside_body(obstacle, np.linspace(start, end, 3000)).max() > 0
    share = np.subtract(obstacle.point, start) @ obstacle.normal / ((end - start) @ obstacle.normal)
    axes = half_axes(obstacle)
    place = np.zeros(2) if axes is None else axes @ (start + share * (end - start) - obstacle.point) / (axes**2).sum(1)
    return 0 < share < 1 and np.linalg.norm(place, 2 if obstacle.radius else np.inf) < 1


def random_obstacle(kind, near, generator):
    size, attitude = generator.uniform(0.05, 0.3), generator.normal(size=3)
    center = near + size * generator.normal(0, 0.7, 3)
    if kind == "ball":
        return rbs.Ball(center, size)
    if kind == "rod":
        return rbs.Rod(center - generator.uniform() * attitude, center + generator.uniform() * attitude, size)
    extent = {"rectangle": {"size": (4 * size, 3 * size)}, "disc": {"radius": 2 * size}, "wall": {}}[kind]
    return rbs.Reflector(center, attitude, **extent)


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("kind", ["ball", "rod", "rectangle", "disc", "wall"])
def test_a_beam_is_blocked_when_its_rays_are(kind, path):
    generator, corners = np.random.default_rng(19), corners_of(PATHS[path])
    # A bundle of rays that is wider than the beam and its fringes. If they disagree, the beam grazes the obstacle.
    shifts = 30 * mm * np.concatenate([np.zeros((1, 3)), np.eye(3), -np.eye(3)])
    outcomes = []
    for near in [*corners, corners[:2].mean(axis=0)] * 25:
        obstacle = random_obstacle(kind, near, generator)
        hit = [any(hits(obstacle, *corners[leg : leg + 2] + by) for leg in range(len(corners) - 1)) for by in shifts]
        link = replace(PATHS[path], obstacles=[obstacle])
        layout, verdict = lay_out(link), compiled_verdict(link)
        if all(hit):
            assert isinstance(layout, Darkness) and verdict == BLOCKED, obstacle
        elif not any(hit):
            assert not isinstance(layout, Darkness) and verdict in (CLEAR, UNCLEAR), obstacle
            assert all(silhouette.clearance > 0 for silhouette in layout.silhouettes), obstacle
        elif hit[0]:
            assert isinstance(layout, Darkness) or min(edge.clearance for edge in layout.silhouettes) < 0, obstacle
        outcomes.append(sum(hit))
    assert outcomes.count(len(shifts)) > 10
    assert outcomes.count(0) > 5


@pytest.mark.parametrize("seed", range(6))
def test_a_rod_through_an_ends_plane_casts_the_shadow_of_its_part_before_the_lens(seed):
    generator, link = np.random.default_rng(seed), rbs.Link(EYE, EYE, LINK.gain, rbs.Pose(z=1))
    length, attitude = lay_out(link).length, generator.normal(size=3)
    center = np.array([*generator.normal(0, 0.5 * mm, 2), length * (seed % 2)])
    rod = rbs.Rod(center - 0.1 * attitude, center + 0.1 * attitude, 1 * mm)
    (silhouette,), lattice = lay_out(replace(link, obstacles=[rod])).silhouettes, Lattice(64, 0.1 * mm)
    # At the transmitter, the beam also runs from the pupil back to the lens.
    depths = np.linspace(0 if seed % 2 else -EYE.focal_length, 30 * mm, 400)
    y, x, z = np.meshgrid(*[lattice.coordinates] * 2, length - depths if seed % 2 else depths, indexing="ij")
    inside = inside_body(rod, np.stack([x, y, z], axis=-1)).max(axis=-1)
    away_from_the_edge = np.abs(inside) > 0.3 * mm
    assert draw(silhouette, lattice)[away_from_the_edge] == pytest.approx(
        1.0 * (inside < 0)[away_from_the_edge], abs=0.1
    )
    assert (inside > 0.3 * mm).any()


def test_a_receiver_inside_a_rod_is_dark():
    mode = rbs.solve(replace(LINK, obstacles=[rbs.Rod((0, 0, 0.2), (0, 0, 1.35), 0.22)]))
    assert mode.gamma == 0
    assert mode.reason.startswith("blocked by obstacles[0]")


def test_no_desk_place_inside_the_person_of_the_manual_charges():
    places = [(1.25, 1.25), (3.75, 1.25), (1.25, 3.75), (3.75, 3.75)]
    mirror = rbs.Reflector((0, 2.0, 1.6), (1, 0, 0), size=(3.0, 1.6), up=(0, 0, 1), reflectance=0.95)
    person = [rbs.Rod((0.8, 1.7, 0.2), (0.8, 1.7, 1.35), 0.22), rbs.Ball((0.8, 1.7, 1.68), 0.11)]
    room = rbs.Room([mirror], person, mounts=[rbs.Mount((x, y, 3.0), (0, 0, -1)) for x, y in places])
    offsets = np.arange(-0.2125, 0.22, 0.025)
    inside = [(0.8 + x, 1.7 + y) for x in offsets for y in offsets if np.hypot(x, y) < 0.21]
    assert len(inside) == 216
    assert not any(room.solve(replace(LINK, pose=replace(LINK.pose, x=x, y=y))).gamma for x, y in inside)


def test_a_section_draws_a_tiny_ball_with_its_true_area():
    ball, pitch = rbs.Ball((0.1 * mm, 0, 0.5), 10 * um), 80 * um
    clear = lay_out(rbs.Link(EYE, EYE, LINK.gain, rbs.Pose(z=1)))
    shadowed = lay_out(rbs.Link(EYE, EYE, LINK.gain, rbs.Pose(z=1), obstacles=[ball]))
    x = Lattice(128, pitch).coordinates
    leaving = rbs.Field(np.exp(-(x**2 + x[:, None] ** 2) / (2 * mm) ** 2), pitch, clear.wavelength)
    without, behind = (across_the_room(leaving, layout, 0.5 + 1e-9).values for layout in (clear, shadowed))
    area = abs((without - behind).sum()) * pitch**2 / abs(without).max()
    assert area == pytest.approx(np.pi * ball.radius**2, rel=0.05)
