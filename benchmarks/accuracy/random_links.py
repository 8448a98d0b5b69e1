"""Seeded random links that span the range of real designs."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

import fastrbs as rbs
from fastrbs.optics.ends.cats_eye import spherical_aberration
from fastrbs.optics.geometry.chief_ray import gates_of
from fastrbs.optics.geometry.trains import trains_of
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


def _direction(generator: np.random.Generator, view: float) -> np.ndarray:
    """A unit vector anywhere in a field of view, its very edge included."""
    sine, bearing = generator.random() * view, generator.uniform(0, 2 * np.pi)
    return np.array([sine * math.cos(bearing), sine * math.sin(bearing), math.sqrt(1 - sine**2)])


def _pose(generator: np.random.Generator, near_view: float, far_view: float, distance: Callable[[], float]) -> rbs.Pose:
    beam = _direction(generator, near_view)
    x, y, z = beam * distance()
    lean = _direction(generator, far_view)
    side = np.cross([0, 1, 0], beam) / math.hypot(beam[0], beam[2])
    axis = lean[0] * side + lean[1] * np.cross(beam, side) + lean[2] * beam
    return rbs.Pose(x=x, y=y, z=z, tilt_x=-math.asin(axis[1]), tilt_y=math.atan2(axis[0], axis[2]))


def _draw(generator: np.random.Generator) -> rbs.Link:
    wavelength, radius = generator.uniform(630, 1600) * nm, _log_uniform(generator, 0.5, 6) * mm
    other, gain = (np.clip(radius * _log_uniform(generator, 0.5, 2), 0.5 * mm, 6 * mm) for _ in range(2))
    transmitter = _eye(generator, radius, wavelength)
    equal = generator.random() < 0.3
    receiver = transmitter if equal else _eye(generator, other, wavelength)
    views = (eye.radius / eye.focal_length for eye in (transmitter, receiver))
    pose = _pose(generator, *views, lambda: _log_uniform(generator, 0.05, 20))
    return rbs.Link(transmitter, receiver, rbs.GainMedium(radius if equal else gain), pose, wavelength)


def fresnel_number(link: rbs.Link) -> float:
    """r² / λz, for the largest aperture."""
    return max(link.transmitter.radius, link.receiver.radius, link.gain.radius) ** 2 / (link.wavelength * link.pose.z)


def aberration(link: rbs.Link) -> float:
    """The larger of the thin lenses' spherical aberrations at the rim, k r⁴ / 4f³, in radians; 0 for real lenses."""
    eyes = [eye for eye in (link.transmitter, link.receiver) if isinstance(eye, rbs.CatsEye)]
    return max((spherical_aberration(eye, link.wavelength) for eye in eyes), default=0.0)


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
    """A link of room size with one or two balls or rods in its beam, of radius 0.05 to 30 mm.

    It is over 0.5 m long, with r²/λz from 0.5 to 5 and up to 30 rad of spherical aberration.
    """
    generator = np.random.default_rng(seed)
    while True:
        link = _draw(generator)
        if link.pose.z > 0.5 and 0.5 <= fresnel_number(link) <= 5 and aberration(link) <= 30:
            return replace(link, obstacles=[_obstacle(generator, link) for _ in range(1 + seed % 4 // 3)])


def _train(generator: np.random.Generator, radius: float, distance: float, wavelength: float) -> list:
    """A telescope of either kind and either way round, a weak lens or a stop, for a beam of this radius."""
    kind, standoff = generator.integers(6), _log_uniform(generator, 2, 60) * mm

    def rim(beam: float) -> float:
        return beam * generator.uniform(0.9, 3)

    if kind == 0:
        return [rbs.Gap(standoff * generator.integers(2)), rbs.Aperture(radius * generator.uniform(0.5, 1.5))]
    if kind == 1:
        return [
            rbs.Gap(standoff),
            rbs.Lens(distance * generator.choice([-1, 1]) / generator.uniform(0.1, 1.5), rim(radius)),
        ]
    galilean, magnification = kind == 2, _log_uniform(generator, 0.4, 4)
    first = _log_uniform(generator, 8, 40) * radius * (-1 if galilean and magnification > 1 else 1)
    second = abs(first) * magnification * (-1 if galilean and magnification <= 1 else 1)
    # Half are out of adjustment, by up to what a mirror of the link's own length would do.
    spacing = first + second + generator.integers(2) * generator.uniform(-0.3, 1) * second**2 / distance
    between = [rbs.Gap(max(spacing, 0.0))]
    if kind == 3:  # a stop at the focus, from one Airy radius to many
        pinhole = 0.61 * wavelength * first / radius * _log_uniform(generator, 1, 30)
        between = [rbs.Gap(first), rbs.Aperture(pinhole), rbs.Gap(max(spacing - first, 0.0))]
    return [rbs.Gap(standoff), rbs.Lens(first, rim(radius)), *between, rbs.Lens(second, rim(radius * magnification))]


def _draw_with_lenses(generator: np.random.Generator) -> rbs.Link:
    link, distance, where = _draw(generator), _log_uniform(generator, 1.5, 40), generator.integers(4)
    near = _train(generator, link.gain.radius, distance, link.wavelength) if where != 0 else []
    far = _train(generator, link.receiver.radius, distance, link.wavelength) if where < 2 else []
    thermal_lens = distance / generator.uniform(-0.5, 1.5) if generator.random() < 0.3 else None
    gain = replace(link.gain, thermal_lens=thermal_lens)
    link = replace(link, pose=rbs.Pose(z=40), gain=gain, transmitter_optics=near, receiver_optics=far)
    near_train, far_train = trains_of(link)
    views = near_train.field_of_view(link.transmitter), far_train.field_of_view(link.receiver)
    length = distance + near_train.length + far_train.length
    return replace(link, pose=_pose(generator, *(min(view, 0.5) for view in views), lambda: length))


def random_link_with_lenses(seed: int) -> rbs.Link:
    """A link of 1.5 to 40 m with optics in front of one cat's eye or both, and at times a thermal lens.

    The optics are telescopes of 0.4 to 4 times, stops at a focus, weak lenses and irises.
    """
    generator = np.random.default_rng(seed)
    while True:
        link = _draw_with_lenses(generator)
        near, far = trains_of(link)
        magnification = max(abs(near.matrix.a), abs(far.matrix.a), 1)
        if fresnel_number(link) * magnification**2 <= MOST_FRESNEL_NUMBER and aberration(link) <= MOST_ABERRATION:
            return link


def random_large_link(seed: int) -> rbs.Link:
    """A link whose lenses are 3 to 15 times as wide as its medium. A fifth have an obstacle, and a fifth a train."""
    generator = np.random.default_rng(seed)
    while True:
        wavelength, gain = generator.uniform(630, 1600) * nm, _log_uniform(generator, 0.3, 2) * mm
        distance, eyes = _log_uniform(generator, 0.3, 6), []
        for _ in range(2):
            radius = gain * _log_uniform(generator, 3, 15)
            focal_length = radius * _log_uniform(generator, 2, 10)
            defocus = focal_length**2 / distance * generator.uniform(-0.3, 1.2) * (generator.random() < 0.7)
            lens = "ideal" if generator.random() < 0.4 else "parabolic"
            eyes.append(rbs.CatsEye(radius, focal_length, lens=lens, defocus=min(defocus, focal_length / 2)))
        pose = _pose(generator, *(eye.radius / eye.focal_length for eye in eyes), lambda length=distance: length)
        link = rbs.Link(*eyes, rbs.GainMedium(gain), pose, wavelength)
        if not 5 < fresnel_number(link) <= 2 * MOST_FRESNEL_NUMBER or aberration(link) > 3 * MOST_ABERRATION:
            continue
        if seed % 5 == 3:
            return replace(link, obstacles=[_obstacle(generator, link)])
        if seed % 5 == 4:
            side = generator.integers(2)
            weak = rbs.Lens(distance * generator.uniform(1, 5), eyes[side].radius * generator.uniform(0.5, 1.5))
            return replace(link, **{("transmitter_optics", "receiver_optics")[side]: [rbs.Gap(10 * mm), weak]})
        return link


def _real_lens(generator: np.random.Generator, focal_length: float, radius: float) -> list[rbs.Surface]:
    """A singlet of any bending, at times aspheric, or a cemented doublet."""
    index, kind = generator.uniform(1.45, 1.9), generator.integers(3)
    power = 1 / (focal_length * (index - 1))
    front = power * generator.uniform(0.0, 1.1)
    thickness = radius**2 * power / 2 * 1.3 + generator.uniform(0.02, 0.1) * focal_length
    if kind < 2:
        conic = -generator.random() * kind
        aspheric = [generator.uniform(-0.02, 0.02) * front**3] * kind
        first = rbs.Surface(radius, 1 / front, thickness, index, conic, aspheric)
        return [first, rbs.Surface(radius, 1 / (front - power))]
    flint, cemented = index + generator.uniform(0.05, 0.2), -generator.uniform(1.0, 2.0) / focal_length
    back = ((index - 1) * front + (flint - index) * cemented - 1 / focal_length) / (flint - 1)
    return [
        rbs.Surface(radius, 1 / front, 1.5 * thickness, index),
        rbs.Surface(radius, 1 / cemented, thickness / 2, flint),
        rbs.Surface(radius, 1 / back),
    ]


def _real_eye(generator: np.random.Generator, gain: float, distance: float, may_be_a_ball: bool) -> rbs.Retroreflector:
    """Its defocus alone gives it a g between 0 and 1.3. A third of the mirrors are concave."""
    focal_length = _log_uniform(generator, 10, 100) * mm
    defocus = focal_length**2 / distance * generator.uniform(-0.3, 1.0)
    if may_be_a_ball and generator.random() < 0.3:
        if generator.random() < 0.5:
            return rbs.Retroreflector.ball(focal_length / 2, 2 + generator.uniform(-0.3, 1) * focal_length / distance)
        return rbs.Retroreflector.ball(focal_length / 2, generator.uniform(1.5, 1.9), defocus=defocus)
    radius = min(focal_length * generator.uniform(0.12, 0.3), gain * _log_uniform(generator, 1.2, 12))
    concave = -focal_length * generator.uniform(1.2, 4) if generator.random() < 1 / 3 else math.inf
    mirror = rbs.Surface(radius, concave)
    return rbs.Retroreflector.from_lens(_real_lens(generator, focal_length, radius), defocus, mirror=mirror)


def random_real_link(seed: int) -> rbs.Link:
    """A link of real lenses, at field angles out to the edge of each field of view, but at most 7° or a ball's 70°."""
    generator = np.random.default_rng(seed)
    while True:
        gain, distance = _log_uniform(generator, 0.5, 2) * mm, _log_uniform(generator, 0.7, 6)
        try:
            ends = [_real_eye(generator, gain, distance, may_be_a_ball) for may_be_a_ball in (False, True)]
            link = rbs.Link(*ends, rbs.GainMedium(gain), rbs.Pose(z=distance), generator.uniform(800, 1600) * nm)
        except ValueError:  # surfaces that cross, or a pupil inside the lens
            continue
        limits = (0.12, 0.94 if ends[1].pupil > 0.9 * ends[1].radius else 0.12)
        views = (min(gate.largest_sine, limit) for gate, limit in zip(gates_of(link), limits, strict=True))
        link = replace(link, pose=_pose(generator, *views, lambda length=distance: length))
        if gain**2 / (link.wavelength * distance) <= 2:
            return link
