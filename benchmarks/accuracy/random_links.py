"""Seeded random links that span the range of real designs."""

import math
from dataclasses import replace

import numpy as np

import fastrbs as rbs
from fastrbs.units import mm, nm

MOST_FRESNEL_NUMBER = 40
MOST_ABERRATION = 100  # radians at the rim


def _log_uniform(generator: np.random.Generator, low: float, high: float) -> float:
    return math.exp(generator.uniform(math.log(low), math.log(high)))


def _eye(generator: np.random.Generator, radius: float, wavelength: float) -> rbs.CatsEye:
    focal_length = radius * _log_uniform(generator, 2, 20)
    # Half of the eyes are defocused, by up to 10 rad at the rim either way.
    defocus = (
        generator.uniform(-10, 10) * generator.integers(2) * wavelength / (2 * np.pi) * (focal_length / radius) ** 2
    )
    lens = "ideal" if generator.random() < 0.2 else "parabolic"
    return rbs.CatsEye(radius, focal_length, focal_length + defocus, lens)


def _direction(generator: np.random.Generator, eye: rbs.CatsEye) -> np.ndarray:
    """A unit vector anywhere in the field of view, its very edge included."""
    sine, bearing = generator.random() * eye.radius / eye.focal_length, generator.uniform(0, 2 * np.pi)
    return np.array([sine * math.cos(bearing), sine * math.sin(bearing), math.sqrt(1 - sine**2)])


def _draw(generator: np.random.Generator) -> rbs.Link:
    wavelength, radius = generator.uniform(630, 1600) * nm, _log_uniform(generator, 0.5, 6) * mm
    other, gain = (np.clip(radius * _log_uniform(generator, 0.5, 2), 0.5 * mm, 6 * mm) for _ in range(2))
    transmitter = _eye(generator, radius, wavelength)
    equal = generator.random() < 0.3
    receiver = transmitter if equal else _eye(generator, other, wavelength)
    beam = _direction(generator, transmitter)
    x, y, z = beam * _log_uniform(generator, 0.05, 20)
    lean = _direction(generator, receiver)
    side = np.cross([0, 1, 0], beam) / math.hypot(beam[0], beam[2])
    axis = lean[0] * side + lean[1] * np.cross(beam, side) + lean[2] * beam
    pose = rbs.Pose(x=x, y=y, z=z, tilt_x=-math.asin(axis[1]), tilt_y=math.atan2(axis[0], axis[2]))
    return rbs.Link(transmitter, receiver, rbs.GainMedium(radius if equal else gain), pose, wavelength)


def fresnel_number(link: rbs.Link) -> float:
    """r² / λz, for the largest aperture."""
    return max(link.transmitter.radius, link.receiver.radius, link.gain.radius) ** 2 / (link.wavelength * link.pose.z)


def aberration(link: rbs.Link) -> float:
    """The larger of the two eyes' spherical aberrations at the rim, k r⁴ / 4f³, in radians."""
    eyes = [eye for eye in (link.transmitter, link.receiver) if eye.lens == "parabolic"]
    return max((np.pi * eye.radius**4 / (2 * link.wavelength * eye.focal_length**3) for eye in eyes), default=0.0)


def random_link(seed: int) -> rbs.Link:
    """The link with this seed."""
    generator = np.random.default_rng(seed)
    while True:
        link = _draw(generator)
        if fresnel_number(link) <= MOST_FRESNEL_NUMBER and aberration(link) <= MOST_ABERRATION:
            return link


def _obstacle(generator: np.random.Generator, link: rbs.Link) -> rbs.Ball | rbs.Rod:
    """From a hair to a hand, anywhere along the beam, and from grazing it to covering it."""
    position = np.array([link.pose.x, link.pose.y, link.pose.z])
    across = np.cross(position, generator.standard_normal(3))
    across /= np.linalg.norm(across)
    radius = _log_uniform(generator, 0.05, 30) * mm
    clearance = max(generator.uniform(-1.2, 1.2) * link.gain.radius, -radius)
    center = position * generator.uniform(0.02, 0.98) + across * (radius + clearance)
    if generator.random() < 0.5:
        return rbs.Ball(center, radius)
    along = np.cross(across, position / np.linalg.norm(position))
    return rbs.Rod(center - 0.05 * along, center + 0.05 * along, radius)


def random_obstructed_link(seed: int) -> rbs.Link:
    """A link of room size with one or two obstacles in its beam."""
    generator = np.random.default_rng(seed)
    while True:
        link = _draw(generator)
        if link.pose.z > 0.5 and 0.5 <= fresnel_number(link) <= 5 and aberration(link) <= 30:
            return replace(link, obstacles=[_obstacle(generator, link) for _ in range(1 + seed % 4 // 3)])
