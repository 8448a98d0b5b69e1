"""ABCD ray matrices. A ray is a height in metres and a direction cosine."""

import math
from typing import NamedTuple

import numpy as np

from fastrbs.waves.grid import Pair

# cos² of the angles from the tangential plane at which rays are tested: that plane, a diagonal and the sagittal plane.
BEARINGS = np.array([[1.0], [0.5], [0.0]])
_CONFOCAL = 1e-6  # in g


class RayMatrix(NamedTuple):
    """Takes (height, direction) to (a height + b direction, c height + d direction)."""

    a: float = 1.0
    b: float = 0.0
    c: float = 0.0
    d: float = 1.0

    def then(self, later: "RayMatrix") -> "RayMatrix":
        """This, followed by another."""
        return RayMatrix(
            a=later.a * self.a + later.b * self.c,
            b=later.a * self.b + later.b * self.d,
            c=later.c * self.a + later.d * self.c,
            d=later.c * self.b + later.d * self.d,
        )

    def carry(self, inverse_q: complex) -> complex:
        """A Gaussian beam's 1/q behind these elements. That is its wavefront's curvature plus iλ/πw²."""
        return (self.c + self.d * inverse_q) / (self.a + self.b * inverse_q)

    @property
    def backwards(self) -> "RayMatrix":
        """The same elements, met in the opposite order."""
        return RayMatrix(self.d, self.b, self.c, self.a)

    @property
    def inverse(self) -> "RayMatrix":
        """What undoes this."""
        return RayMatrix(self.d, -self.b, -self.c, self.a)


def as_pair(point: complex) -> Pair:
    """(x, y) from x + iy."""
    return point.real, point.imag


def gap(length: float) -> RayMatrix:
    """Free space."""
    return RayMatrix(b=length)


def thin_lens(power: float) -> RayMatrix:
    """A lens of focal length 1 / power."""
    return RayMatrix(c=-power)


def off_confocal(g1: float, g2: float) -> Pair:
    """A confocal cavity's beam is the limit of a symmetric one's."""
    return (_CONFOCAL, _CONFOCAL) if max(abs(g1), abs(g2)) < _CONFOCAL else (g1, g2)


def mirror_radii(g1: float, g2: float, fresnel_squared: float) -> Pair | None:
    """The 1/e amplitude radii on the two mirrors, for λB = ``fresnel_squared``; None unless the cavity is stable.

    w₁² = (λB / π) √(g₂ / (g₁ (1 - g₁g₂))), as in Kogelnik and Li, Laser Beams and Resonators, Appl. Opt. 5, 1966.
    """
    g1, g2 = off_confocal(g1, g2)
    if not 0 < g1 * g2 < 1:
        return None
    mean_square = abs(fresnel_squared) / (math.pi * math.sqrt(1 - g1 * g2))
    ratio = math.sqrt(g2 / g1)
    return math.sqrt(mean_square * ratio), math.sqrt(mean_square / ratio)
