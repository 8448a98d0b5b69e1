"""One end as one beam meets it: where its chief ray is, where its rims are, and the path W that it adds.

The *grid's coordinates* are metres across the beam from the chief ray, written as x + iy. *Pupil coordinates* are
metres in the plane through the pupil that is square to the end's axis, in the end's own x and y.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.geometry.vectors import Frame, Vector, plus, times
from fastrbs.kernels.lanes import spread
from fastrbs.kernels.rays import LOST, chief_ray, meridional_frame, reflect
from fastrbs.kernels.runtime.jit import lean_helper

# The even part of W is a polynomial of this degree in the tangential and the sagittal height. Its terms are tⁱ sʲ,
# by falling i and then falling j.
DEGREE = 8
POWERS = [(i, j) for i in range(DEGREE, -1, -1) for j in range(DEGREE - i, -1, -1) if (i + j) % 2 == 0]
TERMS = len(POWERS)

# It is fitted on half of the unit disc, on rings at Chebyshev's radii. There is one more ring than it needs, so that
# the misfit shows.
_RADII, _BEARINGS = np.cos(np.arange(DEGREE // 2 + 1) * math.pi / (DEGREE + 2)), np.arange(DEGREE + 1) / (DEGREE + 1)
_NODES = np.array(
    [radius * np.exp(1j * math.pi * (_BEARINGS + ring / 20)) for ring, radius in enumerate(_RADII)]
).ravel()
_AT_NODES = np.column_stack([_NODES.real**i * _NODES.imag**j for i, j in POWERS])
_FIT = np.ascontiguousarray(np.linalg.pinv(_AT_NODES * [i + j > 0 for i, j in POWERS]).T)  # W is 0 on the chief ray
NODE_COUNT = len(_NODES)

_HALVINGS = 11  # of twice the lens's radius, which finds its rim to about 10 µm
NO_RIM = 1e3  # m


class Aim(NamedTuple):
    """How a beam arrives at an end.

    frame, chief, central: as ``kernels.rays`` takes them, for real lenses.
    center: where the chief ray crosses the pupil's plane, in pupil coordinates.
    along_x, along_y: the pupil coordinates of the grid's two unit vectors.
    tangential: the unit vector in the grid's coordinates along which the beam leans from the end's axis.
    tangent: of that angle in the room.
    clearance: about how many metres the chief ray passes inside the nearest rim. It returns if that is positive.
    """

    frame: Frame
    chief: tuple[float, float]
    central: float
    center: complex
    along_x: complex
    along_y: complex
    tangential: complex
    tangent: float
    clearance: float


@lean_helper
def _on_the_pupil(vector: Vector, direction: Vector) -> complex:
    """Where a line of this direction, through the tip of the vector, crosses the pupil's plane."""
    x, y, _ = plus(vector, -vector[2] / direction[2], direction)
    return complex(x, y)


@lean_helper
def aim_at(end: Any, surfaces: Array, beam: Frame) -> Aim:
    """For a beam whose grid has the axes beam[0] and beam[1], and which arrives along beam[2], in the end's axes."""
    direction = beam[2]
    sine_x, sine_y = direction[0] / end.magnification, direction[1] / end.magnification
    frame, sine = meridional_frame(sine_x, sine_y), math.hypot(sine_x, sine_y)
    if len(surfaces):
        t, s, margin = chief_ray(surfaces, frame)
        central = reflect(surfaces, frame, (t, s), 0.0, 0.0)[0]
        center = _on_the_pupil(plus(times(frame[0], t), s, frame[1]), frame[2])
    else:
        t, s, central, center, margin = 0.0, 0.0, 0.0, 0j, 1 - end.focal_length * sine / end.radius
    lean = complex(-beam[0][2], -beam[1][2])
    along_x, along_y = _on_the_pupil(beam[0], direction), _on_the_pupil(beam[1], direction)
    tangential = lean * (1 / abs(lean)) if lean else 1 + 0j
    return Aim(
        frame, (t, s), central, center, along_x, along_y, tangential, abs(lean) / direction[2], margin * end.radius
    )


@lean_helper
def turned(aim: Aim, x_axis: complex) -> Aim:
    """The same for a grid whose x axis is this unit vector of the present one."""
    along_x, along_y = pupil_point(aim, x_axis), pupil_point(aim, 1j * x_axis)
    tangential = aim.tangential * x_axis.conjugate()
    return Aim(aim.frame, aim.chief, aim.central, aim.center, along_x, along_y, tangential, aim.tangent, aim.clearance)


@lean_helper
def pupil_point(aim: Aim, point: complex) -> complex:
    """From the chief ray to a point of the grid, in pupil coordinates."""
    return point.real * aim.along_x + point.imag * aim.along_y


@lean_helper
def _trace(end: Any, surfaces: Array, aim: Aim, point: complex) -> tuple[float, float, float]:
    """For the ray at a point of the grid: W, its outward slope times the ray's height, and the margin."""
    place, (t_axis, s_axis, direction) = pupil_point(aim, point), aim.frame
    if len(surfaces):
        t, s = place.real * t_axis[0] + place.imag * t_axis[1], place.real * s_axis[0] + place.imag * s_axis[1]
        path, slope_t, slope_s, margin = reflect(surfaces, aim.frame, aim.chief, t, s)
        return path - aim.central, -(slope_t * t + slope_s * s), margin
    # A thin lens has W = 2l (√(1 - q) - 1) + f q with q = |x|² / f², or the first order of that if it is ideal.
    focal_length, distance = end.focal_length, end.mirror_distance
    square = (place.real**2 + place.imag**2) / focal_length**2
    root = 1.0 if end.is_ideal else math.sqrt(1 - square)
    if not root > 0:
        return 0.0, 0.0, LOST
    margin = 1 - abs(place + focal_length * complex(direction[0], direction[1])) / end.radius
    path, rise = square * (focal_length - 2 * distance / (1 + root)), 2 * square * (focal_length - distance / root)
    return path, rise, max(margin, LOST / 2)


@lean_helper
def trace_pair(end: Any, surfaces: Array, aim: Aim, point: complex) -> tuple[float, float]:
    """The even parts of the first two numbers of ``_trace``. They are NaN if either ray is lost."""
    one, other = _trace(end, surfaces, aim, point), _trace(end, surfaces, aim, -point)
    half = 0.5 if min(one[2], other[2]) > LOST else math.nan
    return half * (one[0] + other[0]), half * (one[1] + other[1])


@lean_helper
def find_rims(rims: Array, end: Any, surfaces: Array, aim: Aim, farthest: float, widening: float) -> None:
    """rims = the metres to the rim, over ``widening``, at the tangential bearing and at each quarter turn from it.

    If all are beyond ``farthest``, they are not searched for.
    """
    bearing, is_lit = aim.tangential, False
    for quarter in range(4):
        rims[quarter], bearing = NO_RIM, bearing * 1j
        is_lit = is_lit or _trace(end, surfaces, aim, farthest * bearing)[2] <= 0
    for quarter in range(4 if is_lit else 0):
        inside, step = 0.0, end.radius
        for _ in range(_HALVINGS):
            inside += step if _trace(end, surfaces, aim, (inside + step) * bearing)[2] > 0 else 0.0
            step /= 2
        rims[quarter], bearing = (inside + step) / widening, bearing * 1j


@lean_helper
def rim_terms(rims: Array, tangential: complex, point: complex) -> tuple[float, float]:
    """The quadratic and the linear term of the ellipse through the four rims, which add up to 1 on that ellipse."""
    turned_point = point * tangential.conjugate()
    t, s = turned_point.real, turned_point.imag
    quadratic = t * t / (rims[0] * rims[2]) + s * s / (rims[1] * rims[3])
    return quadratic, t * (1 / rims[0] - 1 / rims[2]) + s * (1 / rims[1] - 1 / rims[3])


@lean_helper
def to_the_rim(rims: Array, tangential: complex, point: complex) -> float:
    """The factor that takes a point to the rim of the ellipse, or to that of its flipped image if that is nearer."""
    quadratic, linear = rim_terms(rims, tangential, point)
    return 2 / (abs(linear) + math.sqrt(linear * linear + 4 * quadratic))


@lean_helper
def fit_phase(
    terms: Array, end: Any, surfaces: Array, aim: Aim, axes: complex, rates: tuple, wavelength: float, phases: Array
) -> float:
    """terms = an end's whole phase in turns, in heights that are 1 at the two half ``axes``. ``phases`` is scratch.

    rates: per metre. The path is W, plus these times the squares of a ray's height on the grid, of its distance from
    the pupil's plane, and of its height in that plane.

    Returns the largest misfit in turns, which is infinite if a ray is lost.
    """
    for term in range(TERMS):
        terms[term] = 0
    for node in range(NODE_COUNT):
        t, s = _NODES[node].real * axes.real, _NODES[node].imag * axes.imag
        point = complex(t, s) * aim.tangential
        place = pupil_point(aim, point)
        squares = (
            rates[0] * (t * t + s * s) + rates[1] * (t * aim.tangent) ** 2 + rates[2] * (place.real**2 + place.imag**2)
        )
        phases[node] = (trace_pair(end, surfaces, aim, point)[0] + squares) / wavelength
        for term in range(TERMS):
            terms[term] += _FIT[node, term] * phases[node]
    misfit = 0.0
    for node in range(0, NODE_COUNT, 2):
        fitted = 0.0
        for term in range(TERMS):
            fitted += _AT_NODES[node, term] * terms[term]
        misfit = max(misfit, abs(fitted - phases[node]))
    return misfit if math.isfinite(terms[0]) else math.inf


@lean_helper
def phase_at(terms: Array, axes: complex, tangential: complex, x: Any, y: float) -> Any:
    """The phase of ``fit_phase`` in turns, at the doubled x of a row of the grid, by Horner's rule in t and in s²."""
    t = x * spread(tangential.real / axes.real) + spread(y * tangential.imag / axes.real)
    s = spread(y * tangential.real / axes.imag) - x * spread(tangential.imag / axes.imag)
    square, total, term = s * s, spread(0.0), 0
    for step in range(DEGREE + 1):
        part = spread(terms[term])
        for later in range(step // 2):
            part = part * square + spread(terms[term + later + 1])
        total, term = total * t + (part * s if step % 2 else part), term + step // 2 + 1
    return total
