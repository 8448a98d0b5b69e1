"""Describe the edge that a beam grazes, in the frame of the tables, and how much stray light obstacles catch."""

import math
from typing import Any

from fastrbs.geometry.shadows import (
    CAPSULE,
    RECTANGLE,
    THE_REFLECTOR,
    Silhouette,
    closest_approach,
)
from fastrbs.geometry.vectors import TINY, length_of
from fastrbs.kernels.runtime.jit import lean_helper

BESIDE_AN_END = 0.02  # of the path; an edge nearer to an end scatters light too steeply for the basis to hold it all
_THICK = 5.0  # in radii of the beam: the least radius of a body that is held there
_NEWTON_STEPS, _MISFIT = 8, 0.002  # to find its outline, and the radii of the beam by which a circle may miss that
_END_ON = 1e-6  # m; a rod whose projection is shorter than this casts the shadow of a ball
_ENDLESS = 1e3  # m, the width of a mirror as far as stray light is concerned
_NO_EDGE = (0j, math.nan, 0.0)


@lean_helper
def _capsule_edge(silhouette: Silhouette, origin: complex, reach: float, smooth: float) -> tuple[complex, float, float]:
    """A capsule's outline is straight beside its core, and round beyond the core's ends."""
    body = silhouette.shape
    start, along = complex(body.point[0], body.point[1]) - origin, complex(body.axis[0], body.axis[1])
    length, curvature = abs(along), 1 / body.radius
    if length > _END_ON:
        beside = -(start * along.conjugate()).real / length  # how far along the core the beam passes
        is_at_an_end = min(abs(beside), abs(beside - length)) < reach
        if is_at_an_end and body.radius < smooth:
            return _NO_EDGE
        start += along * min(max(beside / length, 0.0), 1.0)
        curvature *= is_at_an_end or not 0 < beside < length
    distance = abs(start)
    if distance + body.radius < reach or distance == 0:  # light passes on both sides
        return _NO_EDGE
    return start / distance, distance - body.radius, curvature


@lean_helper
def _tangent(silhouette: Silhouette, point: complex) -> tuple[complex, float]:
    """From a point across the beam, the direction towards a capsule's outline and the distance to its tangent there.

    The derivation is in ``shadows._locate_capsule``. The distance is exact for a point on the outline.
    """
    body = silhouette.shape
    start = (body.point[0] - point.real, body.point[1] - point.imag, body.point[2])
    offset, _ = closest_approach(start, body.axis, silhouette.first, silhouette.last)
    distance, across = length_of(offset), math.hypot(offset[0], offset[1]) + TINY
    return complex(offset[0] / across, offset[1] / across), (distance - body.radius) * distance / across


@lean_helper
def _edge_beside_an_end(silhouette: Silhouette, origin: complex, beam_radius: float) -> tuple[complex, float, float]:
    """The circle that fits the outline of a thick body which stands by an end.

    Only the part in front of the end casts a shadow, so the outline may be any section of the capsule. Its nearest
    point is found by Newton's method. A circle of curvature κ falls behind its tangent by κ w² / 2 at w to either side.
    """
    nearest, towards, clearance, step = origin, 0j, 0.0, math.inf
    for _ in range(_NEWTON_STEPS):
        towards, step = _tangent(silhouette, nearest)
        clearance = ((nearest - origin) * towards.conjugate()).real + step
        nearest = origin + clearance * towards
    _, left = _tangent(silhouette, nearest + 1j * towards * beam_radius)
    _, right = _tangent(silhouette, nearest - 1j * towards * beam_radius)
    curvature = max(left + right, 0.0) / beam_radius**2
    fits = abs(step) + abs(left - right) < _MISFIT * beam_radius
    is_thick = curvature * _THICK * beam_radius < 1 and silhouette.shape.radius > _THICK * beam_radius
    return (towards, clearance, curvature) if fits and is_thick else _NO_EDGE


@lean_helper
def _rectangle_edge(silhouette: Silhouette, origin: complex, reach: float) -> tuple[complex, float, float]:
    """The nearest side of the projected rectangle, if the other three are out of the beam's reach."""
    panel = silhouette.shape
    center = complex(panel.point[0], panel.point[1]) - origin
    width, height = complex(panel.width[0], panel.width[1]), complex(panel.height[0], panel.height[1])
    outward, inside, sides = 0j, math.inf, 0
    for side, across in ((width, height), (height, width)):
        normal = 1j * side / abs(side)
        for sign in (-1.0, 1.0):
            distance = abs((across * normal.conjugate()).real) + sign * (center * normal.conjugate()).real
            sides += distance < reach
            if distance < inside:
                outward, inside = sign * normal, distance
    if sides > 1:
        return _NO_EDGE
    return (outward, inside, 0.0) if panel.obstacle == THE_REFLECTOR else (-outward, -inside, 0.0)


@lean_helper
def describe_edge(
    beam: Any,
    silhouette: Silhouette,
    length: float,
    walk_off: complex,
    x: complex,
    reach: float,
    radius: float,
    smooth: float,
) -> bool:
    """Fill in a BEAM record's edge. Returns whether it is one straight or round edge within ``reach`` of the axis.

    Across the beam, positions are complex numbers in the silhouette's frame. The tables' axis starts at ``walk_off``
    and ends on the beam's own axis, and their x direction is ``x``. ``radius`` is the beam's. A rod that is
    ``smooth`` times as thick counts as round where its side meets its end.
    """
    depth, kind = silhouette.depth / length, silhouette.shape.kind
    in_the_room = BESIDE_AN_END < depth < 1 - BESIDE_AN_END
    if kind == CAPSULE and not in_the_room:
        depth = min(max(depth, 0.0), 1.0)
        towards, clearance, curvature = _edge_beside_an_end(silhouette, walk_off * (1 - depth), radius)
    elif kind == CAPSULE and silhouette.first < silhouette.depth < silhouette.last:
        towards, clearance, curvature = _capsule_edge(silhouette, walk_off * (1 - depth), reach, smooth * radius)
    elif kind == RECTANGLE and in_the_room:
        towards, clearance, curvature = _rectangle_edge(silhouette, walk_off * (1 - depth), reach)
    else:
        return False
    towards *= x.conjugate()
    beam.edge_depth, beam.edge_bearing = depth, math.atan2(towards.imag, towards.real)
    beam.edge_clearance, beam.edge_curvature = clearance, curvature
    return not math.isnan(clearance)


@lean_helper
def stray_share(silhouette: Silhouette, width: float) -> float:
    """The share of an end's stray light that lands on an obstacle, where that light has spread to ``width``.

    This is an estimate. Across the obstacle's edge the light is taken to follow Student's distribution with two degrees
    of freedom, whose tail falls as 1 / distance², about as the absorbed power of ``lase`` does.
    """
    thickness = 2 * silhouette.shape.radius if silhouette.shape.kind == CAPSULE else _ENDLESS
    near_side, far_side = silhouette.clearance / width, (silhouette.clearance + thickness) / width
    return (far_side / math.sqrt(2 + far_side**2) - near_side / math.sqrt(2 + near_side**2)) / 2
