"""Obstacles and mirror edges as the beam sees them: thin screens on the unfolded path.

Like ``chief_ray``, these functions run both as plain Python and compiled. Lengths are in metres.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.geometry.chief_ray import ChiefRay, Gate, PathGeometry
from fastrbs.geometry.vectors import (
    TINY,
    ZERO,
    Frame,
    Vector,
    cross,
    direction_of,
    in_frame,
    inner,
    length_of,
    plus,
    reflected,
    times,
    vector,
)
from fastrbs.kernels.runtime.jit import python_or_lean

CAPSULE, RECTANGLE, DISC, WALL = range(4)
SHAPE_COLUMNS = 15  # the numbers of a Shape, written out as one row
THE_REFLECTOR = -1  # in place of an obstacle's index, for the outline of the mirror that the beam uses
ON_THE_PLANE = 1e-12  # m; rounding leaves a point of a mirror's plane about this far from it

# In Fresnel lengths from the beam's rim. An edge further outside does not clip, and one further across leaves no light.
NON_CLIPPING, COVERING = 6.0, 2.0
RIM_ALLOWANCE = 1.1  # of the ends' clear radius, because their windows are centred a little off the beam's axis

_STRAY = 12.0  # Fresnel lengths of the whole path: about as far out as the ends' grids send any light
_FARTHEST = 1e3  # m, for which light that has left the cavity is followed
_PARALLEL = 1e-9  # the sine of an angle that counts as zero
_END_ON = 1e-24  # m²; a segment whose projection has a smaller squared length lies along the beam
_UNSEEN = (0.0, math.inf)  # the depth and the clearance of a shape that is not beside the leg


class Shape(NamedTuple):
    """An obstacle or a mirror. ``obstacle`` is its index among the link's, or THE_REFLECTOR.

    A CAPSULE holds all points within ``radius`` of its core, the segment from ``point`` to ``point + axis``.
    The other kinds are flat, with the centre ``point``, the unit normal ``axis`` and the half-axes ``width`` and
    ``height``. A WALL is endless.
    """

    kind: int
    obstacle: int
    radius: float
    point: Vector
    axis: Vector
    width: Vector
    height: Vector


class Leg(NamedTuple):
    """A straight part of the beam, from depth ``first`` to ``last``.

    The ``frame`` at ``origin`` has two axes across the beam and a third along it. After the bounce both are mirror
    images, so the depth runs on from one leg to the next.
    """

    origin: Vector
    frame: Frame
    first: float
    last: float


class Silhouette(NamedTuple):
    """A shape in the frame of one leg, which acts as a thin screen at one ``depth``.

    clearance: from the beam's axis to the edge, or a bound nearer to zero. It is negative if the axis is covered, and
        infinite if the shape is not beside this leg.
    obstacle: as in ``Shape``.
    first, last: only the part of a capsule between these depths casts a shadow.
    """

    depth: float
    clearance: float
    obstacle: int
    shape: Shape
    first: float
    last: float


@python_or_lean
def shape_from(row: Array | Sequence[float]) -> Shape:
    """The shape whose numbers are in this row. Kernels take their shapes as the rows of an array."""
    return Shape(int(row[0]), int(row[1]), row[2], vector(row, 3), vector(row, 6), vector(row, 9), vector(row, 12))


@python_or_lean
def beam_frame(span: Vector) -> Frame:
    """Two unit vectors across the beam and one along it."""
    along = direction_of(span)
    sideways = direction_of((along[2], 0.0, -along[0])) if along[0] or along[2] else (1.0, 0.0, 0.0)
    return sideways, cross(along, sideways), along


@python_or_lean
def _to_the_glass(gate: Gate, cosine: float) -> float:
    """The way from the pupil to the first surface, for a ray at this cosine to the end's axis.

    The ray meets the sphere of curvature c, whose vertex is p behind the pupil, after the distance t that solves
    c t² - 2 (1 + c p) t cos θ + p (2 + c p) = 0. This form of the root also holds for a plane.
    """
    distance, curvature = gate.surface_distance, gate.surface_curvature
    linear, constant = (1 + curvature * distance) * cosine, distance * (2 + curvature * distance)
    root = math.sqrt(max(linear * linear - curvature * constant, 0.0))
    return constant / (linear + root) if linear + root > _PARALLEL else distance


@python_or_lean
def legs_of(path: PathGeometry, ray: ChiefRay) -> tuple[tuple[Leg, Leg], int]:
    """The legs before and after the bounce, and how many of them exist.

    They reach on to the first surface of each retroreflector, so that a body in front of the glass is seen too.
    """
    frame, normal = beam_frame(ray.span), ray.normal
    first, last = -path.near.length - _to_the_glass(path.near, ray.direction[2]), ray.length + path.far.length
    if not path.far.bare_focal_length:  # otherwise the span itself ends on the lens
        last += _to_the_glass(path.far, inner(ray.direction, ray.axis))
    before = Leg(ray.start, frame, first, last if normal == ZERO else ray.bounce)
    if normal == ZERO:
        return (before, before), 1
    image = (reflected(frame[0], normal), reflected(frame[1], normal), reflected(frame[2], normal))
    return (before, Leg(reflected(ray.start, normal, ray.height), image, ray.bounce, max(last, ray.bounce))), 2


@python_or_lean
def legs_beyond(path: PathGeometry, ray: ChiefRay) -> tuple[tuple[Leg, Leg, Leg, Leg], int]:
    """The lines on which light goes straight on when it misses an end or the mirror, and how many of them exist.

    They are those past the receiver and past the transmitter, and then those past the mirror for the transmitter's
    light and for the receiver's. So the transmitter's light is on the first and the third.
    """
    (before, after), count = legs_of(path, ray)
    return (
        Leg(after.origin, after.frame, after.last, after.last + _FARTHEST),
        Leg(before.origin, before.frame, before.first - _FARTHEST, before.first),
        Leg(before.origin, before.frame, ray.bounce, ray.bounce + _FARTHEST),
        Leg(after.origin, after.frame, ray.bounce - _FARTHEST, ray.bounce),
    ), 2 * count


@python_or_lean
def _clip(value: Any, low: float, high: float) -> Any:
    return np.minimum(np.maximum(value, low), high)


@python_or_lean
def closest_approach(point: Any, along: Any, first: float, last: float) -> tuple[Any, Any]:
    """Where the segment from ``point`` to ``point + along`` is nearest to the z axis between two depths.

    Returns the shortest vector from the axis to the segment, and its depth on the axis. The method is to solve for
    the endless lines, clamp to one segment, and project on the other (Ericson, Real-Time Collision Detection, 5.1.9).
    It has no branches, so in Python the components may be arrays.
    """
    across = along[0] * along[0] + along[1] * along[1]
    share = _clip(-(point[0] * along[0] + point[1] * along[1]) / (across + _END_ON), 0.0, 1.0)
    nearest = _clip(point[2] + share * along[2], first, last)
    middle = (_clip(point[2], first, last) + _clip(point[2] + along[2], first, last)) / 2
    depth = nearest + (across <= _END_ON) * (middle - nearest)  # a segment along the beam is equally near everywhere
    offset = (point[0], point[1], point[2] - depth)
    return plus(offset, _clip(-inner(offset, along) / (inner(along, along) + TINY), 0.0, 1.0), along), depth


@python_or_lean
def widest_section(body: Shape, first: float, last: float) -> float:
    """The radius of the largest of a capsule's spheres where it lies between two depths; 0 if none does."""
    one, other = body.point[2], body.point[2] + body.axis[2]
    beyond = max(first - max(one, other), min(one, other) - last, 0.0)
    return math.sqrt(max(body.radius * body.radius - beyond * beyond, 0.0))


@python_or_lean
def _locate_capsule(body: Shape, first: float, last: float) -> tuple[float, float]:
    """The depth and the clearance. The axis is covered exactly when it comes within the radius R of the core.

    Let the shortest vector to the core have the length d, the part s across the beam and the part z along it, which
    is zero except at an end of the leg. If d < R, the sphere there covers a disc of radius √(R² - z²). Otherwise the
    body lies behind its tangent plane, which crosses the leg's end (d - R) d / s from the axis.
    """
    if widest_section(body, first, last) == 0:
        return _UNSEEN
    offset, depth = closest_approach(body.point, body.axis, first, last)
    x, y, z = float(offset[0]), float(offset[1]), float(offset[2])
    distance, across = length_of((x, y, z)), length_of((x, y, 0.0))
    if distance < body.radius:
        return float(depth), across - math.sqrt(max(body.radius * body.radius - z * z, 0.0))
    return float(depth), (distance - body.radius) * distance / (across + TINY)


@python_or_lean
def _inside_panel(center: Vector, width: Vector, height: Vector, rounded: bool) -> float:
    """How far the beam's axis is inside the projection of a rectangle or disc with these half-axes."""
    area = width[0] * height[1] - width[1] * height[0]
    # The axis's place in units of the half-axes, and the gradients of those two coordinates.
    u, v = (center[1] * height[0] - center[0] * height[1]) / area, (center[0] * width[1] - center[1] * width[0]) / area
    u_rise, v_rise = (height[1] / area, -height[0] / area, 0.0), (-width[1] / area, width[0] / area, 0.0)
    if not rounded:
        return min((1 - abs(u)) / length_of(u_rise), (1 - abs(v)) / length_of(v_rise))
    radius = math.sqrt(u * u + v * v)
    if radius >= 1:  # to the tangent at the axis's bearing
        return (1 - radius) * radius / length_of(plus(times(u_rise, u), v, v_rise))
    # Inside an ellipse, the minor semi-axis (area / major) gives a lower bound.
    mean_square = (width[0] ** 2 + width[1] ** 2 + height[0] ** 2 + height[1] ** 2) / 2
    major = math.sqrt(mean_square + math.sqrt(max(mean_square**2 - area**2, 0.0)))
    return (1 - radius) * abs(area) / major


@python_or_lean
def _locate_panel(panel: Shape, first: float, last: float) -> tuple[float, float]:
    """The depth and the clearance of a flat shape: a window if it is the beam's own mirror, and otherwise opaque."""
    center, normal = panel.point, panel.axis
    if abs(normal[2]) < _PARALLEL:  # seen edge-on
        return _UNSEEN
    depth, inside = inner(normal, center) / normal[2], math.inf
    if panel.kind != WALL:
        inside = _inside_panel(center, panel.width, panel.height, panel.kind == DISC)
    if panel.obstacle == THE_REFLECTOR:
        return depth, inside
    if panel.kind != WALL:  # the axis may cross the plane far outside the panel
        half_depth = abs(panel.width[2]) + abs(panel.height[2])
        depth = min(max(depth, center[2] - half_depth), center[2] + half_depth)
    return (depth, -inside) if first < depth < last else _UNSEEN


@python_or_lean
def _in_front(shape: Shape, normal: Vector, height: float) -> bool:
    """Whether any part of a shape is on the transmitter's side of the mirror."""
    ahead = height - inner(shape.point, normal)
    if shape.kind == CAPSULE:
        return ahead + max(-inner(shape.axis, normal), 0.0) > -shape.radius
    if shape.kind == WALL and length_of(cross(shape.axis, normal)) >= _PARALLEL:
        return True
    return ahead + abs(inner(shape.width, normal)) + abs(inner(shape.height, normal)) > _PARALLEL


@python_or_lean
def turned(mirror: Shape, normal: Vector) -> Shape:
    """A flat shape after the smallest turn about its centre that gives it this normal.

    A turn is two reflections: in the shape's own plane, which leaves it as it is, and in the plane half-way round.
    """
    halfway = direction_of(plus(normal, math.copysign(1.0, inner(normal, mirror.axis)), mirror.axis))
    width, height = reflected(mirror.width, halfway), reflected(mirror.height, halfway)
    return Shape(mirror.kind, mirror.obstacle, mirror.radius, mirror.point, normal, width, height)


@python_or_lean
def _projected(shape: Shape, leg: Leg, ray: ChiefRay, visible: bool) -> Silhouette:
    frame = leg.frame
    point, axis = in_frame(plus(shape.point, -1.0, leg.origin), frame), in_frame(shape.axis, frame)
    width, height = in_frame(shape.width, frame), in_frame(shape.height, frame)
    seen = Shape(shape.kind, shape.obstacle, shape.radius, point, axis, width, height)
    if not visible:
        depth, clearance = _UNSEEN
    elif shape.kind == CAPSULE:
        depth, clearance = _locate_capsule(seen, leg.first, leg.last)
    elif leg.origin == ray.start and abs(inner(shape.point, shape.axis)) < ON_THE_PLANE:
        depth, clearance = _UNSEEN  # the transmitter is set into this plane
    else:
        depth, clearance = _locate_panel(seen, leg.first, leg.last)
    return Silhouette(depth, clearance, shape.obstacle, seen, leg.first, leg.last)


@python_or_lean
def silhouette_of(shape: Shape, leg: Leg, ray: ChiefRay) -> Silhouette:
    """A shape, given in the transmitter's coordinates, as one leg of the ray sees it."""
    if shape.obstacle == THE_REFLECTOR:
        if ray.turn:
            shape = turned(shape, ray.normal)
        visible = leg.origin == ray.start  # both legs end on it, and it counts once
    else:
        visible = ray.normal == ZERO or _in_front(shape, ray.normal, ray.height)
    return _projected(shape, leg, ray, visible)


@python_or_lean
def silhouette_beyond(shape: Shape, leg: Leg, ray: ChiefRay) -> Silhouette:
    """An obstacle as one of the ``legs_beyond`` sees it."""
    from_the_mirror = ray.normal != ZERO and (leg.first == ray.bounce or leg.last == ray.bounce)
    if from_the_mirror and not _in_front(shape, ray.normal, ray.height):
        # Beside the axis, a body behind an oblique mirror can be nearer than the point of the bounce.
        leg = Leg(leg.origin, leg.frame, min(leg.first, 0.0), max(leg.last, ray.length))
    return _projected(shape, leg, ray, shape.obstacle != THE_REFLECTOR)


@python_or_lean
def covers_and_clips(silhouette: Silhouette, beam_radius: float, length: float, wavelength: float) -> tuple[bool, bool]:
    """Whether a silhouette leaves no light of a beam, and whether it can change the mode at all.

    An edge at depth z of a path of length L blurs over the Fresnel length √(λ z (L - z) / L).
    """
    depth, rim = silhouette.depth, RIM_ALLOWANCE * beam_radius
    fresnel = math.sqrt(wavelength * max(depth * (1 - depth / length), 0.0))
    return silhouette.clearance < -rim - COVERING * fresnel, not silhouette.clearance >= rim + NON_CLIPPING * fresnel


@python_or_lean
def stray_radius(beam_radius: float, length: float, wavelength: float) -> float:
    """The clearance up to which an obstacle is counted as catching the beam's stray light."""
    return RIM_ALLOWANCE * beam_radius + _STRAY * math.sqrt(wavelength * length)
