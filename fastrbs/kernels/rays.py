"""Real rays through a retroreflector's surfaces, to its mirror and back.

A prescription is an array of records, one for each surface. Its coordinates have their origin at the pupil. x and y are
the end's own, and z points along the axis from the room to the mirror. So they are a receiver's own axes, and a
transmitter's with z reversed. Lengths are in metres.

A beam is given by a *frame*: three orthogonal unit vectors in those coordinates, of either handedness. The first two
are the axes of the heights t and s, and the third is the direction in which the light arrives. Its rays start on the
plane across the beam through the pupil, at t × frame[0] + s × frame[1].

The method is that of W. T. Welford, Aberrations of Optical Systems, 1986, chapter 4, written with vectors so that each
surface may have an axis of its own. Inside this file a ray that misses a surface or is totally reflected turns into
NaN; callers are told that it is lost.
"""

import math
from functools import cache

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.phases import _phasor
from fastrbs.kernels.runtime.jit import helper, lean_helper, lean_kernel, python_or_lean

LOST = -1.0  # the margin of a ray that does not come back

_USUAL_TERMS = 8  # aspheric ones. A record with room for more is another type, for which the kernels compile again.
_NEWTON_STEPS, _NEAR_ENOUGH = 20, 1e-13  # m
_SHORT_STEP = 1e-3  # of the first surface's radius; after such a step, Newton's method keeps its derivatives
_RIM_STEPS, _HALVINGS = 16, 26  # across the first surface's radius, and then of one such step
_NUDGE = 1e-6  # of a radius, or in radians, for a derivative


@cache
def surface_record(terms: int = 0) -> np.dtype:
    """The record of a surface, with room for at least so many aspheric terms.

    x, y, z: its vertex. axis_x, axis_y, axis_z: the unit vector along its own axis, away from the room.
    curvature, conic, radius: as those of a ``Surface``. index_before, index: on the room's side of it, and behind it.
    terms, aspheric: how many coefficients of r⁴, r⁶, ... it has, and their values.
    """
    numbers = ("x", "y", "z", "axis_x", "axis_y", "axis_z", "curvature", "conic", "radius", "index_before", "index")
    aspheric = [("terms", np.int64), ("aspheric", np.float64, (max(terms, _USUAL_TERMS),))]
    return np.dtype([*((name, np.float64) for name in numbers), *aspheric])


@python_or_lean
def meridional_frame(sine_x: float, sine_y: float) -> tuple:
    """The frame of a beam with these direction cosines, in which t is tangential and s is sagittal.

    t grows away from the axis, on the side towards which the beam leans, and s is a quarter turn further about z.
    For a beam along the axis they are x and y.
    """
    sine = math.hypot(sine_x, sine_y)
    cosine = math.sqrt(1 - sine * sine)
    x, y = (sine_x / sine, sine_y / sine) if sine else (1.0, 0.0)
    return (cosine * x, cosine * y, -sine), (-y, x, 0.0), (sine_x, sine_y, cosine)


@helper
def _dot(a: tuple, b: tuple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def _mixed(first: float, a: tuple, second: float, b: tuple) -> tuple:
    """first × a + second × b."""
    return first * a[0] + second * b[0], first * a[1] + second * b[1], first * a[2] + second * b[2]


@lean_helper
def _to_asphere(surface: np.record, point: tuple, direction: tuple, axis: tuple, start: float) -> tuple:
    """Newton's method from the distance ``start``. Returns the distance, and the sag's slope over the height."""
    curvature, lean = surface.curvature, _dot(direction, axis)
    distance = start if math.isfinite(start) else -_dot(point, axis) / lean
    for _ in range(_NEWTON_STEPS):
        here = _mixed(1.0, point, distance, direction)
        depth = _dot(here, axis)
        across = _mixed(1.0, here, -depth, axis)
        square = _dot(across, across)
        root = np.sqrt(1 - (1 + surface.conic) * curvature * curvature * square)
        sag, slope, power = curvature * square / (1 + root), curvature / root, square
        for term in range(surface.terms):
            slope += (2 * term + 4) * surface.aspheric[term] * power
            power *= square
            sag += surface.aspheric[term] * power
        step = (sag - depth) / (lean - slope * _dot(across, direction))
        distance += step
        if abs(step) < _NEAR_ENOUGH:
            return distance, slope
    return math.nan, 0.0


@lean_helper
def _meet(surface: np.record, point: tuple, direction: tuple, way: float) -> tuple:
    """Where a ray that goes inwards (``way`` 1) or outwards (-1) meets a surface.

    Returns the distance to it, the square of the height there, and the unit normal that points away from the room.
    With p from the vertex, and z = p · axis, a conic is c (|p|² + k z²) = 2z.
    """
    curvature, conic, axis = surface.curvature, surface.conic, (surface.axis_x, surface.axis_y, surface.axis_z)
    point = point[0] - surface.x, point[1] - surface.y, point[2] - surface.z
    depth, lean = _dot(point, axis), _dot(direction, axis)
    square = curvature * (1 + conic * lean * lean)
    linear = lean - curvature * (_dot(point, direction) + conic * depth * lean)
    constant = curvature * (_dot(point, point) + conic * depth * depth) - 2 * depth
    root = way * np.sqrt(linear * linear - square * constant)
    # These are two forms of the same root. Each avoids the other's cancellation.
    distance = constant / (linear + root) if linear * way > 0 else (linear - root) / square
    if surface.terms:
        distance, curvature = _to_asphere(surface, point, direction, axis, distance)
    point, depth = _mixed(1.0, point, distance, direction), depth + distance * lean
    across = _mixed(1.0, point, -depth, axis)
    height_square = _dot(across, across)
    axial = 1.0 if surface.terms else 1 - curvature * (1 + conic) * depth
    scale = 1 / math.sqrt(curvature * curvature * height_square + axial * axial) if surface.terms or conic else 1.0
    if not axial > 0:  # the far half of the sphere is no part of the surface
        distance = scale = math.nan
    return distance, height_square, _mixed(axial * scale, axis, -curvature * scale, across)


@lean_helper
def _follow(surfaces: Array, frame: tuple, t: float, s: float, crossings: int) -> tuple:
    """A ray after so many crossings, of which the reflection is one.

    Returns its point, its direction, its optical path and its margin. That is the least share of a clear radius by
    which it passed inside a rim on the way to the mirror.
    """
    point, direction, mirror = _mixed(t, frame[0], s, frame[1]), frame[2], len(surfaces) - 1
    path, fullest = 0.0, 0.0
    for crossing in range(crossings):
        inwards = crossing <= mirror
        surface, way = surfaces[crossing if inwards else 2 * mirror - crossing], 1.0 if inwards else -1.0
        index, behind = (surface.index_before, surface.index) if inwards else (surface.index, surface.index_before)
        distance, height_square, normal = _meet(surface, point, direction, way)
        point, path = _mixed(1.0, point, distance, direction), path + index * distance
        if inwards:
            fullest = max(fullest, height_square / surface.radius**2)
        incidence = _dot(direction, normal)
        if crossing == mirror:
            ratio, bend = 1.0, -2 * incidence
        else:  # Snell's law
            ratio = index / behind
            bend = way * np.sqrt(1 - ratio * ratio * (1 - incidence * incidence)) - ratio * incidence
        direction = _mixed(ratio, direction, bend, normal)
    return point, direction, path, 1 - math.sqrt(fullest) if math.isfinite(path + direction[2]) else LOST


@lean_helper
def reflect(surfaces: Array, frame: tuple, chief: tuple, t: float, s: float) -> tuple:
    """For the ray at (t, s) from the ``chief`` ray: its optical path W, its slopes along t and s, and its margin.

    The slopes are its direction cosines as it leaves. The margin is the least share of a clear radius by which it
    passes inside a rim on the way to the mirror, or ``LOST``. The ray lands near (-t, -s). Half of the product of its
    miss and its slope is taken off the path, which moves both its start and its end half of the way to being opposite.
    """
    point, direction, path, margin = _follow(surfaces, frame, chief[0] + t, chief[1] + s, 2 * len(surfaces) - 1)
    slope_t, slope_s, along = _dot(direction, frame[0]), _dot(direction, frame[1]), _dot(direction, frame[2])
    if not along < 0:
        return 0.0, 0.0, 0.0, LOST
    distance = -_dot(point, frame[2]) / along
    miss_t = _dot(point, frame[0]) + distance * slope_t - chief[0] + t
    miss_s = _dot(point, frame[1]) + distance * slope_s - chief[1] + s
    return path + distance - (miss_t * slope_t + miss_s * slope_s) / 2, slope_t, slope_s, margin


@lean_helper
def reflect_pair(surfaces: Array, frame: tuple, chief: tuple, central: float, t: float, s: float) -> tuple:
    """For the two rays at ±(t, s): the even part of W less the ``central`` path, its two slopes, and the lesser margin.

    ``central`` is the path of the chief ray itself. If either ray is lost, the margin says so and the rest is zero.
    """
    one, other = reflect(surfaces, frame, chief, t, s), reflect(surfaces, frame, chief, -t, -s)
    margin = min(one[3], other[3])
    half = 0.5 if margin > LOST else 0.0
    return half * (one[0] + other[0] - 2 * central), half * (other[1] - one[1]), half * (other[2] - one[2]), margin


@lean_helper
def _incidence(surfaces: Array, frame: tuple, t: float, s: float) -> tuple:
    """The x and y of the mirror's normal less the ray's direction there, and the ray's margin."""
    mirror = surfaces[len(surfaces) - 1]
    point, direction, _, margin = _follow(surfaces, frame, t, s, len(surfaces) - 1)
    _, height_square, normal = _meet(mirror, point, direction, 1.0)
    return normal[0] - direction[0], normal[1] - direction[1], min(margin, 1 - math.sqrt(height_square) / mirror.radius)


@lean_kernel
def chief_ray(surfaces: Array, frame: tuple) -> tuple[float, float, float]:
    """The heights t and s of the ray that meets the mirror squarely, and its margin. It returns if that is above 0.

    surfaces: the prescription, (surfaces,). The heights are in metres.
    """
    t, s, nudge = 0.0, 0.0, _NUDGE * surfaces[0].radius
    step, x_by_t, y_by_t, x_by_s, y_by_s = math.inf, 0.0, 0.0, 0.0, 0.0
    for _ in range(_NEWTON_STEPS):
        x, y, margin = _incidence(surfaces, frame, t, s)
        if step > _SHORT_STEP * surfaces[0].radius:
            moved_t, moved_s = _incidence(surfaces, frame, t + nudge, s), _incidence(surfaces, frame, t, s + nudge)
            x_by_t, y_by_t, x_by_s, y_by_s = moved_t[0] - x, moved_t[1] - y, moved_s[0] - x, moved_s[1] - y
        scale = nudge / (x_by_t * y_by_s - x_by_s * y_by_t)
        step_t, step_s = scale * (y * x_by_s - x * y_by_s), scale * (x * y_by_t - y * x_by_t)
        t, s, step = t + step_t, s + step_s, abs(step_t) + abs(step_s)
        if step < _NEAR_ENOUGH:
            return t, s, margin
        if math.isnan(step):
            break
    return 0.0, 0.0, LOST


@lean_kernel
def find_rim(surfaces: Array, frame: tuple, chief: tuple, towards_t: float, towards_s: float) -> tuple[float, float]:
    """How far from the chief ray, along a unit vector, rays still return; and how far behind the pupil that rim is.

    The second is the distance of the rim's image, from the way in which it moves as the beam turns towards it.

    surfaces: the prescription, (surfaces,). ``chief`` and both results are in metres.
    """
    inside, step = 0.0, surfaces[0].radius / _RIM_STEPS
    for _ in range(2 * _RIM_STEPS):
        if reflect(surfaces, frame, chief, (inside + step) * towards_t, (inside + step) * towards_s)[3] <= 0:
            break
        inside += step
    for _ in range(_HALVINGS):
        step /= 2
        if reflect(surfaces, frame, chief, (inside + step) * towards_t, (inside + step) * towards_s)[3] > 0:
            inside += step
    t, s, nudge = 0.99 * inside * towards_t, 0.99 * inside * towards_s, _NUDGE * surfaces[0].radius
    turned = (
        _mixed(1.0, frame[0], -_NUDGE * towards_t, frame[2]),
        _mixed(1.0, frame[1], -_NUDGE * towards_s, frame[2]),
        _mixed(1.0, frame[2], _NUDGE, _mixed(towards_t, frame[0], towards_s, frame[1])),
    )
    here = reflect(surfaces, frame, chief, t, s)[3]
    by_height = (reflect(surfaces, frame, chief, t + nudge * towards_t, s + nudge * towards_s)[3] - here) / nudge
    by_angle = (reflect(surfaces, turned, chief, t, s)[3] - here) / _NUDGE
    return inside, by_angle / by_height if by_height else 0.0


@lean_kernel
def trace_pairs(out: Array, surfaces: Array, frame: tuple, chief: tuple, t: Array, s: Array) -> None:
    """out[:, i] = the four numbers of ``reflect_pair`` for the rays at ±(t[i], s[i]).

    out: real (4, rays): a path in metres, two direction cosines and a margin. t, s: (rays,), in metres. surfaces: the
    prescription, (surfaces,).
    """
    central = reflect(surfaces, frame, chief, 0.0, 0.0)[0]
    for ray in range(t.size):
        traced = reflect_pair(surfaces, frame, chief, central, t[ray], s[ray])
        out[0, ray], out[1, ray], out[2, ray], out[3, ray] = traced


@lean_kernel
def traced_screen(
    out: Array, surfaces: Array, frame: tuple, chief: tuple, axes: tuple, waves: float, radius: float
) -> None:
    """out = exp(2πi waves W) with the even part of W; zero where a ray is lost, or is beyond the ``radius``.

    A step along a row moves (t, s) by axes[:2], and a step down a column by axes[2:]. The centre is at index n // 2.

    out: complex (n, n). surfaces: the prescription, (surfaces,). ``chief``, ``axes`` and ``radius`` are in metres, and
    ``waves`` is in turns per metre.
    """
    size, middle = len(out), len(out) // 2
    central = reflect(surfaces, frame, chief, 0.0, 0.0)[0]
    for row in range(-middle, 1):
        for column in range(-middle, middle + 1):
            t, s = column * axes[0] + row * axes[2], column * axes[1] + row * axes[3]
            value = 0j
            if t * t + s * s < radius * radius:
                path, _, _, margin = reflect_pair(surfaces, frame, chief, central, t, s)
                if margin > LOST:
                    value = _phasor(waves * path, 1.0)
            if middle + column < size:
                out[middle + row, middle + column] = value
            if max(middle - row, middle - column) < size:
                out[middle - row, middle - column] = value


@lean_kernel
def ray_points(out: Array, surfaces: Array, frame: tuple, t: float, s: float) -> int:
    """out[i] = (z, x) of a ray on each surface up to the mirror. Returns how many it reaches within their rims.

    out: real (surfaces, 2), in metres like t and s. surfaces: the prescription, (surfaces,).
    """
    for row in range(len(surfaces)):
        point, direction, _, _ = _follow(surfaces, frame, t, s, row)
        distance, height_square, _ = _meet(surfaces[row], point, direction, 1.0)
        if not (math.isfinite(distance) and height_square <= surfaces[row].radius ** 2):
            return row
        out[row, 0], out[row, 1] = point[2] + distance * direction[2], point[0] + distance * direction[0]
    return len(surfaces)
