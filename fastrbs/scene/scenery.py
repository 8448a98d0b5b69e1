"""What stands in the room: reflectors and obstacles, in the transmitter's coordinates and in metres."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from fastrbs import checks
from fastrbs.kernels.jit import Array
from fastrbs.waves.grid import Pair, Triple


def _vector(name: str, value: Triple) -> Triple:
    clean = checks.triple(name, value)
    if not any(clean):
        raise ValueError(f"{name} must not be zero; give a direction such as (-1, 0, 0)")
    return clean


def _point(point: Triple) -> str:
    return f"({point[0]:g}, {point[1]:g}, {point[2]:g})"


_body_radius = partial(checks.size, largest=2.0)


@dataclass(frozen=True)
class Reflector:
    """A plane mirror, endless unless it has a ``size`` or a ``radius``. It reflects on the transmitter's side.

    point: a point of the plane, and the centre of a finite mirror.
    normal: any vector normal to the plane.
    reflectance: the share of the power that one bounce keeps.
    size: full (width, height) of a rectangular mirror.
    radius: of a round mirror.
    up: the direction of the height; by default +y, or +z for a floor or ceiling that is normal to y.
    """

    point: Triple
    normal: Triple
    reflectance: float = 1.0
    size: Pair | None = None
    radius: float | None = None
    up: Triple | None = None

    def __post_init__(self) -> None:
        checks.fields(self, point=checks.triple, normal=_vector, reflectance=partial(checks.within, low=0, high=1))
        if self.size is not None and self.radius is not None:
            raise ValueError("size and radius exclude each other; give size for a rectangle or radius for a disc")
        if self.size is not None:
            checks.fields(self, size=partial(checks.pair, check=checks.positive))
        if self.radius is not None:
            checks.fields(self, radius=checks.positive)
        if self.up is not None:
            checks.fields(self, up=_vector)
            if np.linalg.norm(np.cross(self.up, self._unit_normal)) < 1e-9 * math.hypot(*self.up):
                raise ValueError(f"up={self.up} lies along the normal; give a direction in the mirror's plane")
        if abs(self._unit_normal @ self.point) < 1e-12:
            raise ValueError("the reflector's plane passes through the transmitter; move its point or turn its normal")

    @property
    def _unit_normal(self) -> Array:
        return np.array(self.normal) / math.hypot(*self.normal)

    def __str__(self) -> str:
        extent = "endless" if self.radius is None else f"radius {self.radius:g} m"
        if self.size is not None:
            extent = f"{self.size[0]:g} × {self.size[1]:g} m"
        plane = f"at {_point(self.point)} m, normal {_point(self.normal)}"
        return f"mirror {plane}, {extent}, reflectance {self.reflectance:g}"


@dataclass(frozen=True)
class Ball:
    """An opaque sphere, such as a head."""

    center: Triple
    radius: float

    def __post_init__(self) -> None:
        checks.fields(self, center=checks.triple, radius=_body_radius)

    def __str__(self) -> str:
        return f"ball at {_point(self.center)} m, radius {self.radius * 1e3:g} mm"


@dataclass(frozen=True)
class Rod:
    """An opaque rod with rounded ends, such as a finger: all points within ``radius`` of the line from start to end."""

    start: Triple
    end: Triple
    radius: float

    def __post_init__(self) -> None:
        checks.fields(self, start=checks.triple, end=checks.triple, radius=_body_radius)

    def __str__(self) -> str:
        return f"rod from {_point(self.start)} to {_point(self.end)} m, radius {self.radius * 1e3:g} mm"


Obstacle = Ball | Rod | Reflector


def clean_obstacles(name: str, value: object) -> tuple[Obstacle, ...]:
    """A checked tuple of obstacles."""
    items = checks.sequence(name, value)
    return tuple(checks.instance(f"{name}[{index}]", item, Ball, Rod, Reflector) for index, item in enumerate(items))


def facing(reflector: Reflector) -> Array:
    """The unit normal on the transmitter's side."""
    normal = reflector._unit_normal
    return -normal if normal @ reflector.point > 0 else normal


def height_above(reflector: Reflector, points: Array | Triple) -> Array:
    """How far points lie from the plane; negative is behind it."""
    return np.subtract(points, reflector.point) @ facing(reflector)


def mirrored(reflector: Reflector, points: Array | Triple) -> Array:
    """The mirror images of points."""
    return points - 2 * np.multiply.outer(height_above(reflector, points), facing(reflector))


def half_axes(reflector: Reflector) -> Array | None:
    """The vectors from a finite mirror's centre to its side and to its top, as rows; None if it is endless."""
    if reflector.size is None and reflector.radius is None:
        return None
    normal = facing(reflector)
    side = np.cross(reflector.up or ((0, 1, 0) if abs(normal[1]) < 1 - 1e-9 else (0, 0, 1)), normal)
    side /= np.linalg.norm(side)
    halves = np.full(2, reflector.radius) if reflector.size is None else np.array(reflector.size) / 2
    return np.array([side, np.cross(normal, side)]) * halves[:, None]


def core(body: Ball | Rod) -> Array:
    """The two ends of the segment that a body surrounds, as rows."""
    return np.array([body.center, body.center] if isinstance(body, Ball) else [body.start, body.end])
