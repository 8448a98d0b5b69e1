"""The beam's axis: the ray through the centres of both pupils, in the transmitter's own coordinates.

It is paraxial among the lenses, and a straight line across the room once that is unfolded at the mirror.
These functions and those of ``shadows`` are the only path geometry. They run as plain Python for one pose, so that
``solve`` compiles nothing for them, and ``paths`` compiles them for many poses.
"""

import math
from typing import NamedTuple

from fastrbs.geometry.vectors import (
    FORWARD,
    ZERO,
    Vector,
    cross,
    direction_of,
    inner,
    length_of,
    plus,
    reflected,
    times,
)
from fastrbs.kernels.runtime.jit import python_or_lean

# The verdict on a path is one of these, or BLOCKED plus an obstacle's index. Only the full solver can answer for an
# UNCLEAR pose: its beam grazes an edge, or it is not a valid pose.
UNCLEAR, CLEAR = -1, 0
FAR_SIDE, TRANSMITTER_VIEW, RECEIVER_VIEW, STEERING, NO_REFLECTANCE, MISSES_MIRROR, BLOCKED = range(1, 8)

_AIMING_STEPS = 6  # each reduces the error of the direction by the factor sin θ × a pupil's depth / the distance
_COINCIDENT = 1e-12  # m, between the images of the two pupils


class Gate(NamedTuple):
    """One end, as the room sees it.

    length, pupil_depth: of its lenses, as in ``optics.geometry.trains.Train``.
    largest_sine: the edge of its field of view.
    bare_focal_length: from its retroreflector's pupil to the lens if no stop stands before it, and otherwise 0.
    surface_distance, surface_curvature: of the retroreflector's first surface. Its vertex is so far behind the pupil,
        and the distance is negative if the pupil is inside the glass.
    """

    length: float
    pupil_depth: float
    largest_sine: float
    bare_focal_length: float
    surface_distance: float = 0.0
    surface_curvature: float = 0.0


class PathGeometry(NamedTuple):
    """What does not depend on the receiver's pose, of a path from one mount.

    normal, height: the mirror is the plane normal · p = height. The normal points away from the transmitter, and is
        zero if the path is direct.
    pivot, steering: a steered mirror rests in that plane, and turns about the pivot by at most so many radians.
    """

    near: Gate
    far: Gate
    normal: Vector
    height: float
    reflectance: float
    wavelength: float
    pivot: Vector = ZERO
    steering: float = 0.0


class ChiefRay(NamedTuple):
    """The unfolded ray to one pose. Everything that follows takes the mirror's plane from here, not from the path.

    position, axis: of the receiver, or of its image in the mirror. The axis points away from the room.
    direction: the ray's unit vector across the room, which it crosses from ``start`` to ``end``.
    span: from ``start`` to the centre of the window in which the receiver takes the light; ``length`` is its size.
    bounce: how far along the span the mirror is; 0 if the path is direct.
    turn: the angle from its rest to which a steered mirror has to turn, even if it cannot; otherwise 0.
    """

    normal: Vector
    height: float
    position: Vector
    axis: Vector
    direction: Vector
    start: Vector
    end: Vector
    span: Vector
    length: float
    bounce: float
    turn: float


@python_or_lean
def _angle_between(a: Vector, b: Vector) -> float:
    return math.atan2(length_of(cross(a, b)), inner(a, b))


@python_or_lean
def _towards(vector: Vector, roughly: Vector) -> Vector:
    """The unit vector along a line, in the sense that is nearer to ``roughly``, which also stands in for no line."""
    length = math.copysign(length_of(vector), inner(vector, roughly))
    return times(vector, 1 / length) if abs(length) > _COINCIDENT else roughly


@python_or_lean
def _steered_normal(path: PathGeometry, position: Vector, axis: Vector) -> Vector:
    """The normal that sends the ray from the pivot to the receiver; zero if there is none.

    By the law of reflection it lies along the arriving direction minus the leaving one. Behind lenses, those run from
    and to the images of the pupils, as in ``trace_chief_ray``.
    """
    near, far, pivot = path.near, path.far, path.pivot
    from_sender, to_receiver = direction_of(pivot), direction_of(plus(position, -1.0, pivot))
    arriving, leaving = from_sender, to_receiver
    for _ in range(_AIMING_STEPS if near.length or far.length else 0):
        near_image = times(FORWARD, near.length - near.pupil_depth * arriving[2])
        far_image = plus(position, far.pupil_depth * inner(leaving, axis) - far.length, axis)
        arriving = _towards(plus(pivot, -1.0, near_image), from_sender)
        leaving = _towards(plus(far_image, -1.0, pivot), to_receiver)
    normal = plus(arriving, -1.0, leaving)
    return direction_of(normal) if length_of(normal) > _COINCIDENT and leaving != ZERO else ZERO


@python_or_lean
def trace_chief_ray(path: PathGeometry, position: Vector, axis: Vector) -> ChiefRay:
    """The ray to a receiver whose pupil is at ``position``, and whose ``axis`` points from there to its mirror."""
    near, far, normal, height = path.near, path.far, path.normal, path.height
    turn = 0.0
    if path.steering:
        wanted = _steered_normal(path, position, axis)
        turn = math.pi if wanted == ZERO else _angle_between(wanted, normal)
        normal = normal if wanted == ZERO else wanted
        height = inner(normal, path.pivot)
    position, axis = reflected(position, normal, height), reflected(axis, normal)
    straight = direction_of(position)
    direction, near_image, far_image = straight, ZERO, position
    for _ in range(_AIMING_STEPS if near.length or far.length else 0):
        # The ray crosses each end's axis at the image of that end's pupil. The images may lie in either order.
        near_image = times(FORWARD, near.length - near.pupil_depth * direction[2])
        far_image = plus(position, far.pupil_depth * inner(direction, axis) - far.length, axis)
        direction = _towards(plus(far_image, -1.0, near_image), straight)
    start, end = plus(near_image, near.pupil_depth, direction), plus(far_image, -far.pupil_depth, direction)

    # A bare receiver takes the light at its lens, and flips it about the point f sin θ′ from the lens's centre.
    to_lens = plus(direction, 1 - inner(direction, axis), axis)
    span = plus(plus(end, -1.0, start), far.bare_focal_length, to_lens)
    length, approach = length_of(span), inner(span, normal)
    bounce = length * (height - inner(start, normal)) / approach if approach else 0.0
    return ChiefRay(normal, height, position, axis, direction, start, end, span, length, bounce, turn)


@python_or_lean
def _in_view(direction: Vector, axis: Vector, largest_sine: float) -> bool:
    return inner(direction, axis) > 0 and length_of(cross(direction, axis)) < largest_sine


@python_or_lean
def off_axis_angle(ray: ChiefRay, verdict: int) -> float:
    """The angle that is too large, by a verdict of TRANSMITTER_VIEW, RECEIVER_VIEW or STEERING, in radians."""
    if verdict == STEERING:
        return ray.turn
    return _angle_between(ray.direction, FORWARD if verdict == TRANSMITTER_VIEW else ray.axis)


@python_or_lean
def ray_verdict(path: PathGeometry, ray: ChiefRay) -> int:
    """CLEAR, or why the path would be dark even with no obstacles."""
    if ray.normal != ZERO and not inner(ray.position, ray.normal) > ray.height > 0:
        return FAR_SIDE
    if not _in_view(ray.direction, FORWARD, path.near.largest_sine):
        return TRANSMITTER_VIEW
    if not _in_view(ray.direction, ray.axis, path.far.largest_sine):
        return RECEIVER_VIEW
    if ray.turn > path.steering:
        return STEERING
    if path.reflectance == 0:
        return NO_REFLECTANCE
    if not 0 <= ray.bounce <= ray.length:  # the mirror's plane cuts through one end's lenses
        return MISSES_MIRROR
    return CLEAR
