"""Vectors in the room, as tuples of three numbers, which stay in registers."""

import math
from collections.abc import Sequence

from fastrbs.arrays import Array
from fastrbs.kernels.runtime.jit import python_or_lean

Vector = tuple[float, float, float]
Frame = tuple[Vector, Vector, Vector]  # three orthogonal unit vectors

ZERO, FORWARD = (0.0, 0.0, 0.0), (0.0, 0.0, 1.0)
TINY = 1e-300  # added to a divisor that may be zero


@python_or_lean
def vector(numbers: Array | Sequence[float], first: int = 0) -> Vector:
    """Three entries, from the ``first`` on."""
    return numbers[first], numbers[first + 1], numbers[first + 2]


@python_or_lean
def inner(a: Vector, b: Vector) -> float:
    """a · b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@python_or_lean
def cross(a: Vector, b: Vector) -> Vector:
    """a × b."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@python_or_lean
def length_of(a: Vector) -> float:
    """|a|. The slower ``hypot`` is used only where the square would overflow or underflow."""
    square = inner(a, a)
    return math.sqrt(square) if TINY < square < math.inf else math.hypot(math.hypot(a[0], a[1]), a[2])


@python_or_lean
def times(a: Vector, factor: float) -> Vector:
    """factor * a."""
    return factor * a[0], factor * a[1], factor * a[2]


@python_or_lean
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    """a + factor * b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@python_or_lean
def in_frame(a: Vector, frame: Frame) -> Vector:
    """The components along a frame's three axes."""
    return inner(a, frame[0]), inner(a, frame[1]), inner(a, frame[2])


@python_or_lean
def direction_of(a: Vector) -> Vector:
    """a / |a|, or zero if a is zero."""
    length = length_of(a) + TINY
    return a[0] / length, a[1] / length, a[2] / length


@python_or_lean
def reflected(a: Vector, normal: Vector, height: float = 0.0) -> Vector:
    """The image of a point in the plane normal · p = height. Leave the height out to reflect a direction."""
    return plus(a, 2 * (height - inner(a, normal)), normal)
