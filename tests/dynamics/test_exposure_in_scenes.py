"""Seeded scenes with a mount, a mirror, thin or real lenses, and a ball anywhere near the beam."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest

import fastrbs as rbs
from fastrbs.units import mm

WAVELENGTH, TO_MIRROR, LENGTH, RADIUS = 1064e-9, 0.3, 0.7, 6 * mm
# Both have their glass 51 mm behind the pupil.
EYES = [
    rbs.CatsEye(1.2 * mm, 51 * mm, lens="ideal", defocus=1.2 * mm),
    rbs.Retroreflector.from_lens([rbs.Surface(1.2 * mm, 25.8 * mm, 5.3 * mm, 1.5066), rbs.Surface(1.2 * mm)], 1.2 * mm),
]
# The range of the ball's distance along the unfolded path, and whether it is after the bounce.
PLACES = {
    "before the transmitter's glass": (-0.04, -0.01, False),
    "first leg": (0.05, 0.25, False),
    "behind the mirror": (0.35, 0.9, False),
    "second leg": (0.35, 0.65, True),
    "before the receiver's glass": (0.71, 0.74, True),
    "behind the receiver": (0.8, 1.2, True),
}


class Scene(NamedTuple):
    """``legs`` holds two matrices, whose columns are the x, y and z of the unfolded beam and then its origin."""

    link: rbs.Link
    legs: list
    distance: float
    reflected: bool

    def ball(self, x, y):
        return rbs.Ball(tuple(self.legs[self.reflected] @ (x, y, self.distance, 1)), RADIUS)


def scene_of(generator, place, eye):
    mount = rbs.Mount(tuple(generator.uniform(-1, 1, 3)), aim=tuple(generator.normal(size=3)))
    first = np.column_stack([mount.axes, mount.position])
    angle = generator.uniform(0.3, 0.9)
    normal, bounce = mount.axes @ (math.sin(angle), 0, -math.cos(angle)), first @ (0, 0, TO_MIRROR, 1)
    flip = np.eye(3) - 2 * np.outer(normal, normal)
    second = np.column_stack([flip @ mount.axes, bounce + flip @ (mount.position - bounce)])
    centre = bounce + mount.axes[:, 1] * (generator.uniform(0.6, 0.8) * mm - 0.02)  # its top edge is beside the axis
    mirror = rbs.Reflector(tuple(centre), tuple(normal), size=(0.04, 0.04), up=tuple(mount.axes[:, 1]))
    pose = _pose(second)
    link = rbs.Link(eye, eye, rbs.GainMedium(0.8 * mm, lifetime=2e-6), pose, reflector=mirror, mount=mount)
    low, high, reflected = PLACES[place]
    return Scene(link, [first, second], generator.uniform(low, high), reflected)


def _pose(leg):
    x, y, z = leg @ (0, 0, LENGTH, 1)
    return rbs.Pose(x=x, y=y, z=z, facing=tuple(-leg[:, 2]))


def plain_share(scene, link, place):
    """The share of the transmitter's light that lands on the ball, by Fresnel steps and by casting rays in the room."""
    source, x = rbs.solve(link).field("gain"), (np.arange(384) - 192) * 0.04 * mm
    across, up = (np.sinc((x[:, None] - own) / (own[1] - own[0])) for own in (source.x, source.y))
    field, squares = up @ source.values @ across.T, np.fft.fftfreq(384, 0.04 * mm) ** 2
    field /= np.linalg.norm(field)

    def step(field, length):
        return np.fft.ifft2(
            np.fft.fft2(field) * np.exp(-1j * np.pi * WAVELENGTH * length * (squares + squares[:, None]))
        )

    def room_points(leg, distance):
        return np.stack(np.broadcast_arrays(x, x[:, None], distance, 1.0), axis=-1) @ leg.T

    reached = 0.0
    if scene.distance > TO_MIRROR:
        on_mirror = (room_points(scene.legs[0], TO_MIRROR) - link.reflector.point) @ link.reflector.up < 0.02
        field, reached = step(field, TO_MIRROR) * (on_mirror == scene.reflected), TO_MIRROR
    if place == "behind the receiver":
        field, reached = (
            step(field, LENGTH + 51 * mm - reached) * (np.hypot(x, x[:, None]) > 1.2 * mm),
            LENGTH + 51 * mm,
        )
    on_ball = np.linalg.norm(
        room_points(scene.legs[scene.reflected], scene.distance) - link.obstacles[0].center, axis=-1
    )
    return np.sum(np.abs(step(field, scene.distance - reached)[on_ball < RADIUS]) ** 2)


@pytest.mark.parametrize("seed", range(12))
def test_a_ball_anywhere_near_the_beam(seed, one_pass):
    generator, place = np.random.default_rng(seed), list(PLACES)[seed // 2]
    scene = scene_of(generator, place, EYES[seed % 2])
    in_the_cavity = not place.startswith("behind")
    across = rbs.solve(replace(scene.link, obstacles=[scene.ball(*generator.uniform(-2, 2, 2) * mm)]))
    assert across.gamma == (0 if in_the_cavity else rbs.solve(scene.link).gamma)

    bearing, offset = generator.uniform(0, 2 * np.pi), RADIUS + generator.uniform(0.5, 0.7) * mm
    offset = offset if in_the_cavity else generator.uniform(0, 3 * mm)
    link = replace(scene.link, obstacles=[scene.ball(offset * math.cos(bearing), offset * math.sin(bearing))])
    pump = 1.1 * rbs.lase(link, 0, 0.8).threshold  # so near to it, the beam is the passive mode
    beam = rbs.lase(link, pump, 0.8, accuracy=0.03)
    plain = plain_share(scene, link, place) * beam.circulating_power
    # In the cavity the receiver's light adds about as much again. The tolerance is for the plain sum's sharp pixels.
    assert 0.9 * plain < beam.absorbed_power[0] < (4 if in_the_cavity else 1.3) * plain

    if seed % 4 in (0, 3):  # each place once, with thin and real lenses in turn
        run = rbs.transient(link, 1e-6, pump, 0.8, accuracy=0.5)
        assert run.absorbed_energy / 1e-6 == pytest.approx(beam.absorbed_power, rel=0.1)
        for tissue in ("skin", "eye"):
            assert run.exposure_ratio(tissue) == pytest.approx(beam.exposure_ratio(tissue, 1e-6), rel=0.1)
