"""What stands in the room: reflectors and obstacles, in the room's coordinates and in metres."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from fastrbs import checks
from fastrbs.arrays import Array
from fastrbs.errors import UnitError
from fastrbs.waves.grid import Pair, Triple

_PARALLEL = 1e-9  # the sine of an angle that counts as none

_position = partial(checks.triple, unit="m")
_length = partial(checks.positive, unit="m")
_body_radius = partial(checks.size, largest=2.0)


def point_text(point: Triple) -> str:
    """A point or a direction, as it is printed."""
    return f"({point[0]:g}, {point[1]:g}, {point[2]:g})"


def unit(vector: Triple) -> Array:
    """The direction of a vector, however long or short."""
    return np.array(vector) / math.hypot(*vector)


def parallel(first: Triple, second: Triple) -> bool:
    """Whether two vectors lie along one line."""
    return bool(np.linalg.norm(np.cross(unit(first), unit(second))) < _PARALLEL)


def check_up(up: Triple, axis: Triple, axis_name: str) -> None:
    """Refuse an ``up`` that does not fix a turn about the axis."""
    if parallel(up, axis):
        raise ValueError(f"up={up} lies along the {axis_name}; give a direction across it")


@lru_cache(maxsize=256)
def upright_axes(axis: Triple, up: Triple | None) -> Array:
    """Right-handed unit axes as columns: z along ``axis``, and y as near to ``up`` as can be."""
    z = unit(axis)
    up = up or ((0.0, 1.0, 0.0) if abs(z[1]) < 1 - _PARALLEL else (0.0, 0.0, 1.0))
    x = np.cross(unit(up), z)
    x /= np.linalg.norm(x)
    axes = np.array([x, np.cross(z, x), z]).T
    axes.flags.writeable = False
    return axes


def _steering(name: str, value: float) -> float:
    clean = checks.number(name, value, "rad")
    if not 0 <= clean <= math.pi / 2:
        error = UnitError if clean > 0 else ValueError
        raise error(f"{name} must be from 0 to π/2 radians, not {clean:g}; for degrees write {abs(clean):g} * deg")
    return clean


@dataclass(frozen=True)
class Reflector:
    """A plane mirror, endless unless it has a ``size`` or a ``radius``. It reflects on the transmitter's side.

    point: a point of the plane, and the centre of a finite mirror.
    normal: any vector normal to the plane.
    reflectance: the share of the power that one bounce keeps.
    size: full (width, height) of a rectangular mirror.
    radius: of a round mirror.
    up: the direction of the height; by default +y, or +z for a floor or ceiling that is normal to y.
    steering: the angle by which it can turn about its ``point``, away from its ``normal``, in radians. It turns to send
        the beam from that point to the receiver. By default the mirror is fixed.
    """

    point: Triple
    normal: Triple
    reflectance: float = 1.0
    size: Pair | None = None
    radius: float | None = None
    up: Triple | None = None
    steering: float = 0.0

    def __post_init__(self) -> None:
        reflectance = partial(checks.within, low=0, high=1)
        checks.fields(self, point=_position, normal=checks.direction, reflectance=reflectance, steering=_steering)
        if self.size is not None and self.radius is not None:
            raise ValueError("size and radius exclude each other; give size for a rectangle or radius for a disc")
        if self.size is not None:
            checks.fields(self, size=partial(checks.pair, check=_length))
        if self.radius is not None:
            checks.fields(self, radius=_length)
        if self.up is not None:
            checks.fields(self, up=checks.direction)
            check_up(self.up, self.normal, "normal")

    def __str__(self) -> str:
        extent = "endless" if self.radius is None else f"radius {self.radius:g} m"
        if self.size is not None:
            extent = f"{self.size[0]:g} × {self.size[1]:g} m"
        plane = f"at {point_text(self.point)} m, normal {point_text(self.normal)}"
        steered = f", steered by up to {math.degrees(self.steering):g}°" if self.steering else ""
        return f"mirror {plane}, {extent}, reflectance {self.reflectance:g}{steered}"


@dataclass(frozen=True)
class Ball:
    """An opaque sphere, such as a head."""

    center: Triple
    radius: float

    def __post_init__(self) -> None:
        checks.fields(self, center=_position, radius=_body_radius)

    def __str__(self) -> str:
        return f"ball at {point_text(self.center)} m, radius {self.radius * 1e3:g} mm"


@dataclass(frozen=True)
class Rod:
    """An opaque rod with rounded ends, such as a finger: all points within ``radius`` of the line from start to end."""

    start: Triple
    end: Triple
    radius: float

    def __post_init__(self) -> None:
        checks.fields(self, start=_position, end=_position, radius=_body_radius)

    def __str__(self) -> str:
        return f"rod from {point_text(self.start)} to {point_text(self.end)} m, radius {self.radius * 1e3:g} mm"


Obstacle = Ball | Rod | Reflector


def clean_obstacles(name: str, value: object) -> tuple[Obstacle, ...]:
    """A checked tuple of obstacles."""
    items = checks.sequence(name, value)
    return tuple(checks.instance(f"{name}[{index}]", item, Ball, Rod, Reflector) for index, item in enumerate(items))


def obstacle_names(obstacles: Sequence[Obstacle], owner: str = "obstacles") -> list[str]:
    """How a message names each obstacle."""
    return [f"{owner}[{index}] ({obstacle})" for index, obstacle in enumerate(obstacles)]


def facing(reflector: Reflector, source: Triple) -> Array:
    """The unit normal on the side of ``source``, the transmitter's position."""
    normal = unit(reflector.normal)
    return -normal if normal @ np.subtract(reflector.point, source) > 0 else normal


def height_above(reflector: Reflector, points: ArrayLike, source: Triple) -> Array:
    """How far points lie from the plane; negative is on the far side from ``source``."""
    return np.subtract(points, reflector.point) @ facing(reflector, source)


def half_axes(reflector: Reflector) -> Array | None:
    """The vectors from a finite mirror's centre to its side and to its top, as rows; None if it is endless."""
    if reflector.size is None and reflector.radius is None:
        return None
    halves = np.full(2, reflector.radius) if reflector.size is None else np.array(reflector.size) / 2
    return upright_axes(reflector.normal, reflector.up).T[:2] * halves[:, None]


def core(body: Ball | Rod) -> Array:
    """The two ends of the segment that a body surrounds, as rows."""
    return np.array([body.center, body.center] if isinstance(body, Ball) else [body.start, body.end])


def rim_of(mirror: Reflector, sides: int) -> Array:
    """A mirror's corners, as rows: none if it is endless, and those of a polygon with so many ``sides`` if round."""
    axes = half_axes(mirror)
    if axes is None:
        return np.zeros((0, 3))
    corners = circle(sides) if mirror.radius else np.array([(1, 1), (1, -1), (-1, -1), (-1, 1)])
    return mirror.point + corners @ axes


def circle(sides: int) -> Array:
    """Points round the unit circle, as rows."""
    angles = np.linspace(0, 2 * np.pi, sides, endpoint=False)
    return np.column_stack([np.cos(angles), np.sin(angles)])
