"""Why no light makes a round trip."""

import math
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fastrbs.geometry import chief_ray
from fastrbs.geometry.chief_ray import ChiefRay, PathGeometry, off_axis_angle


class Cause(IntEnum):
    """The verdicts of a dark path, in the order in which they are tested."""

    FAR_SIDE = chief_ray.FAR_SIDE
    TRANSMITTER_VIEW = chief_ray.TRANSMITTER_VIEW
    RECEIVER_VIEW = chief_ray.RECEIVER_VIEW
    STEERING = chief_ray.STEERING
    NO_REFLECTANCE = chief_ray.NO_REFLECTANCE
    MISSES_MIRROR = chief_ray.MISSES_MIRROR
    BLOCKED = chief_ray.BLOCKED


TOO_OBLIQUE = (Cause.TRANSMITTER_VIEW, Cause.RECEIVER_VIEW, Cause.STEERING)  # an angle is too large

_WORDS = {
    Cause.FAR_SIDE: "on the far side of the mirror",
    Cause.TRANSMITTER_VIEW: "outside the transmitter's field of view",
    Cause.RECEIVER_VIEW: "outside the receiver's field of view",
    Cause.STEERING: "beyond the mirror's steering range",
    Cause.NO_REFLECTANCE: "the mirror's reflectance is 0",
    Cause.MISSES_MIRROR: "the beam misses the mirror",
}


class Darkness(NamedTuple):
    """Of the edges that cover the beam, the nearest to the transmitter is the cause.

    obstacle: its index among the link's, if the beam is blocked.
    depth: how far along the unfolded path the beam gets from the transmitter's last stop, in metres.
    angle, limit: if the beam is outside an end's field of view, how far it is from that end's axis and how far
        it may be, in radians. Likewise for the turn of a steered mirror.
    """

    cause: Cause
    obstacle: int = -1
    depth: float = 0.0
    angle: float = 0.0
    limit: float = 0.0

    def words(self, obstacle_names: Sequence[str]) -> str:
        """The reason, as users read it."""
        if self.cause == Cause.BLOCKED:
            return f"blocked by {obstacle_names[self.obstacle]}"
        if not self.limit:
            return _WORDS[self.cause]
        return _WORDS[self.cause] + angle_words(int(angle_steps(self.angle, self.limit)), self.limit)


def darkness_of(verdict: int, path: PathGeometry, ray: ChiefRay) -> Darkness:
    """What a verdict of ``ray_verdict`` means, with its numbers."""
    if verdict not in TOO_OBLIQUE:
        return Darkness(Cause(verdict))
    return Darkness(Cause(verdict), angle=off_axis_angle(ray, verdict), limit=largest_angle(path, verdict))


def largest_angle(path: PathGeometry, verdict: int) -> float:
    """In radians from the axis, of the end that the verdict names; or the range of a steered mirror."""
    if verdict == Cause.STEERING:
        return path.steering
    gate = path.near if verdict == Cause.TRANSMITTER_VIEW else path.far
    return math.asin(min(gate.largest_sine, 1.0))


def angle_steps(angles: Any, limit: Any) -> Any:
    """Angles beyond a limit, rounded for a reason and counted in tenths of a degree. Both may be arrays, in radians.

    From 10° on they are rounded to whole degrees, so that a million poses share under 300 texts. No angle is rounded
    down to the limit, or below it.
    """
    tenths, least = np.degrees(angles) * 10, np.degrees(limit) * 10
    step = np.where(tenths < 100, 1, 10)
    return (step * np.maximum(np.rint(tenths / step), np.floor((least + 0.5) / step) + 1)).astype(np.int32)


def angle_words(steps: int, limit: float) -> str:
    """The end of a reason, for an angle from ``angle_steps``. It is short, because a store keeps it for every point."""
    return f" ({steps / 10:g}° > {math.degrees(limit):.3g}°)"


@lru_cache(maxsize=64)
def medium_view(pupil_distance: float, medium_radius: float) -> float:
    """The sine of the angle beyond which a transmitter with no lenses in front returns no light to its gain medium.

    It flips the light about a point f (tan θ - sin θ) from the medium's centre, where f is the pupil's distance. Once
    that point is outside the medium, the medium has no overlap with its own flipped image.
    """
    inside, outside = 0.0, 1.0
    for _ in range(50):  # bisection, to double precision
        sine = (inside + outside) / 2
        walk_off = abs(pupil_distance) * sine * (1 / math.sqrt(1 - sine**2) - 1)
        inside, outside = (sine, outside) if walk_off < medium_radius else (inside, sine)
    return outside
