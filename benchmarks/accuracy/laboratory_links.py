"""Links of lenses that can be bought: four fixed designs, seeded random ones, and seeded poses for them."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import fastrbs as rbs
from fastrbs.units import deg, mm, um

SINGLET = [rbs.Surface(11.4 * mm, 25.8 * mm, 5.3 * mm, index=1.5066), rbs.Surface(11.4 * mm)]
ACHROMAT = [
    rbs.Surface(11.4 * mm, 33.55 * mm, 7.5 * mm, index=1.6383),
    rbs.Surface(11.4 * mm, -27.05 * mm, 1.8 * mm, index=1.7734),
    rbs.Surface(11.4 * mm, -125.6 * mm),
]
HALF_BALL = [rbs.Surface(15 * mm, thickness=23.2 * mm, index=1.8225), rbs.Surface(15 * mm, -25 * mm)]


class Design(NamedTuple):
    """A link, the distances and the largest angle at either end at which it is used, and its laser's settings."""

    link: rbs.Link
    distances: tuple[float, float]
    angle: float
    settings: dict[str, float]

    def poses(self, count: int, seed: int = 0) -> dict[str, np.ndarray]:
        """The columns of a log. The distance and the angles at both ends are spread evenly, and so are the azimuths."""
        generator = np.random.default_rng(seed)
        shares = generator.random((count, 5)).T
        distance = self.distances[0] + shares[0] * (self.distances[1] - self.distances[0])
        (near, far), (heading, turn) = self.angle * shares[1:3], 2 * math.pi * shares[3:]
        beam = np.array([np.sin(near) * np.cos(heading), np.sin(near) * np.sin(heading), np.cos(near)])
        sideways = np.array([-np.sin(heading), np.cos(heading), 0 * heading])
        across = np.cos(turn) * sideways + np.sin(turn) * np.cross(beam, sideways, axis=0)
        facing = np.sin(far) * across - np.cos(far) * beam
        return dict(zip(("x", "y", "z", "facing_x", "facing_y", "facing_z"), [*distance * beam, *facing], strict=True))

    def links(self, count: int, seed: int = 0) -> list[rbs.Link]:
        """The link at each of the same poses."""
        rows = np.array(list(self.poses(count, seed).values())).T.tolist()
        return [replace(self.link, pose=rbs.Pose(x=x, y=y, z=z, facing=facing)) for x, y, z, *facing in rows]


def _link(transmitter, receiver, **gain) -> rbs.Link:
    return rbs.Link(transmitter, receiver, rbs.GainMedium(**gain), rbs.Pose(z=3.0))


def wide_field_link() -> rbs.Link:
    """The design guide's half ball and ball, round a 5 mm crystal."""
    half_ball = [replace(HALF_BALL[0], thickness=21.5 * mm), HALF_BALL[1]]
    transmitter = rbs.Retroreflector.from_lens(half_ball, defocus=200 * um, mirror=rbs.Surface(30 * mm, -55.45 * mm))
    receiver = rbs.Retroreflector.ball(12.7 * mm, 1.8225, defocus=50 * um)
    return _link(transmitter, receiver, radius=2.4 * mm, length=5 * mm, index=2.16, position=(0, 0, -0.2 * mm))


def fixed_designs() -> dict[str, Design]:
    """Three designs of real glass, and one of ideal lenses of one inch."""
    half_ball = rbs.Retroreflector.from_lens(HALF_BALL, defocus=290 * um, mirror=rbs.Surface(30 * mm, -55.1 * mm))
    ball = rbs.Retroreflector.ball(radius=12.7 * mm, index=1.8225, defocus=45 * um)
    singlet, achromat = (rbs.Retroreflector.from_lens(lens, defocus=0.4 * mm) for lens in (SINGLET, ACHROMAT))
    ideal = rbs.CatsEye(11.4 * mm, 50 * mm, lens="ideal", defocus=0.3 * mm)
    strong, weak = {"pump_power": 200.0, "output_reflectivity": 0.7}, {"pump_power": 30.0, "output_reflectivity": 0.9}
    return {
        "half ball and ball": Design(_link(half_ball, ball, radius=2 * mm), (2, 5), 55 * deg, strong),
        "singlets": Design(_link(singlet, singlet, radius=1.5 * mm), (1.5, 4), 3.5 * deg, strong),
        "achromats": Design(_link(achromat, achromat, radius=1.5 * mm, pump_radius=0.7 * mm), (1, 5), 6 * deg, weak),
        "ideal lenses": Design(_link(ideal, ideal, radius=1.5 * mm, pump_radius=0.6 * mm), (1, 5), 8 * deg, weak),
    }


def _scaled(surfaces: list[rbs.Surface], scale: float, radius: float | None = None) -> list[rbs.Surface]:
    return [
        rbs.Surface(radius or scale * one.radius, scale * one.curvature_radius, scale * one.thickness, one.index)
        for one in surfaces
    ]


def _random_eye(generator: np.random.Generator, longest: float) -> tuple[rbs.CatsEye | rbs.Retroreflector, float]:
    """A lens of 40 to 100 mm whose mirror keeps the cavity stable on the axis, and the angle to which it serves."""
    kind, focal_length, focusing = generator.integers(4), generator.uniform(40, 100) * mm, generator.uniform(0.3, 0.85)
    defocus, radius = focusing * focal_length**2 / longest, generator.choice([8.0, 11.4]) * mm
    if kind < 2:
        eye = rbs.CatsEye(radius, focal_length, lens=("ideal", "parabolic")[kind], defocus=defocus)
        return eye, 0.6 * radius / focal_length
    lens = _scaled((SINGLET, ACHROMAT)[kind - 2], focal_length / (50 * mm), radius)
    return rbs.Retroreflector.from_lens(lens, defocus=defocus), min(
        (3.5, 6)[kind - 2] * deg, 0.6 * radius / focal_length
    )


def random_design(seed: int) -> Design:
    """A fifth are a half ball with a ball, and a third have a Gaussian pump, of 1.5 to 4 times the threshold."""
    generator = np.random.default_rng(seed)
    nearest, radius = generator.uniform(1, 2.5), generator.uniform(1, 2) * mm
    longest = 2.5 * nearest
    (transmitter, near), (receiver, far) = (_random_eye(generator, longest) for _ in range(2))
    angle = min(near, far)
    if seed % 5 == 0:
        scale, index = generator.uniform(0.8, 1.2), generator.uniform(1.7, 1.95)
        mirror, angle = rbs.Surface(30 * scale * mm, -55.1 * scale * mm), 50 * deg
        defocus = generator.uniform(1.0, 1.6) * mm * scale**2 / longest
        transmitter = rbs.Retroreflector.from_lens(_scaled(HALF_BALL, scale), defocus=defocus, mirror=mirror)
        receiver = rbs.Retroreflector.ball(12.7 * mm, index, defocus=generator.uniform(100, 200) * um / longest)
    pump_radius = generator.uniform(0.35, 0.8) * radius if seed % 3 == 1 else None
    link = _link(transmitter, receiver, radius=radius, pump_radius=pump_radius)
    link, reflectivity = replace(link, pose=rbs.Pose(z=1.5 * nearest)), generator.uniform(0.6, 0.95)
    pump_power = float(f"{generator.uniform(1.5, 4) * rbs.lase(link, 0.0, reflectivity).threshold:.2g}")
    return Design(link, (nearest, longest), angle, {"pump_power": pump_power, "output_reflectivity": reflectivity})
