"""A crystal as the rays of one beam meet it: its outline and its small-signal gain.

The crystal is a cylinder with flat faces. Along one ray Rigrod's relation holds whatever the distribution of the gain,
so for one beam the crystal acts as a sheet. That sheet lies in the *medium's plane*, which is square to the axis and
passes through the crystal's centre as it appears from behind. A ray is named by the point (x, y), in metres from the
crystal's axis, at which it would cross that plane if it went straight on from behind the crystal.

These functions run as plain Python, and are compiled into any lean kernel that calls them.
"""

import math
from typing import NamedTuple

from fastrbs.arrays import Array
from fastrbs.kernels.runtime.jit import lean_kernel, python_or_lean

_NO_WALK = 1e-9  # of the pump's exponent; a smaller quadratic term is left out
_ASYMPTOTIC = 20.0  # from here on, three terms of the series give exp(x²) erfc(x) to 3e-8


class Crystal(NamedTuple):
    """A gain medium's numbers, all floats in SI units. A sheet has no length, and a uniform pump an infinite radius."""

    radius: float
    length: float
    refractive_index: float
    pump_radius: float
    pump_absorption: float
    saturation_intensity: float
    excitation_efficiency: float


class Crossing(NamedTuple):
    """How rays of one direction cross a crystal.

    back, front: from a ray's (x, y) to where it meets the back face and the front face, in metres.
    inner_cosine: cos θ′, for the angle θ′ inside the crystal. It is 1 for a sheet.
    saturation_factor: cos θ / cos θ′. The intensity that saturates the gain is that of the beam in air, on a plane
        across the beam, times this.
    axial_gain: the small-signal log gain per watt that a ray would have if it stayed at the pump's peak density.
    """

    back: tuple[float, float]
    front: tuple[float, float]
    inner_cosine: float
    saturation_factor: float
    axial_gain: float


@python_or_lean
def peak_gain_per_watt(crystal: Crystal) -> float:
    """The small-signal log gain of one pass along the axis, per watt of pump."""
    area = math.pi * crystal.radius**2
    spread = 2 * (crystal.radius / crystal.pump_radius) ** 2
    return crystal.excitation_efficiency / (crystal.saturation_intensity * area * _mean_decay(spread))


@python_or_lean
def crossing_of(crystal: Crystal, sine_x: float, sine_y: float) -> Crossing:
    """For rays that travel from the back face to the front face with these direction cosines in air."""
    square, index = sine_x**2 + sine_y**2, crystal.refractive_index
    cosine = math.sqrt(1 - square)
    inner_cosine = math.sqrt(1 - square / index**2) if crystal.length else 1.0
    # Per unit of sin θ: the back face is length / 2n behind the plane, and the ray then moves by length × tan θ′.
    to_back = -crystal.length / (2 * index * cosine)
    to_front = to_back + crystal.length / (index * inner_cosine)
    back, front = (to_back * sine_x, to_back * sine_y), (to_front * sine_x, to_front * sine_y)
    return Crossing(back, front, inner_cosine, cosine / inner_cosine, peak_gain_per_watt(crystal) / inner_cosine)


@python_or_lean
def clearance(crystal: Crystal, crossing: Crossing, x: float, y: float) -> float:
    """How far the ray at (x, y) passes inside the rims of both faces, in metres along a face; negative if outside."""
    on_back = (x + crossing.back[0]) ** 2 + (y + crossing.back[1]) ** 2
    on_front = (x + crossing.front[0]) ** 2 + (y + crossing.front[1]) ** 2
    return crystal.radius - math.sqrt(max(on_back, on_front))


@python_or_lean
def gain_per_watt(crystal: Crystal, crossing: Crossing, x: float, y: float) -> float:
    """The small-signal log gain g₀ of one pass of the ray at (x, y), per watt of pump. It runs on past the rims.

    At the share u of the length, the ray is at p + u w, and the pump's density goes as exp(-2|p + u w|² / w_p² - αLu).
    """
    if math.isinf(crystal.pump_radius):
        return crossing.axial_gain
    start_x, start_y = x + crossing.back[0], y + crossing.back[1]
    walk_x, walk_y = crossing.front[0] - crossing.back[0], crossing.front[1] - crossing.back[1]
    scale, depth = 2 / crystal.pump_radius**2, crystal.pump_absorption * crystal.length
    quadratic = scale * (walk_x**2 + walk_y**2)
    linear = 2 * scale * (start_x * walk_x + start_y * walk_y) + depth
    constant = scale * (start_x**2 + start_y**2)
    return crossing.axial_gain * _gaussian_integral(quadratic, linear, constant) / _mean_decay(depth)


@python_or_lean
def _mean_decay(rate: float) -> float:
    """The mean of exp(-rate u) for u from 0 to 1."""
    return -math.expm1(-rate) / rate if rate else 1.0


@python_or_lean
def _gaussian_integral(a: float, b: float, c: float) -> float:
    """The integral of exp(-(a u² + b u + c)) for u from 0 to 1, in forms that cannot overflow."""
    if a + b < 0:  # integrate from the other end, so that the integrand is larger at 0 than at 1
        b, c = -2 * a - b, a + b + c
    if a < _NO_WALK:
        return math.exp(-c) * _mean_decay(b)
    root = math.sqrt(a)
    low, high, scale = b / (2 * root), b / (2 * root) + root, math.sqrt(math.pi) / (2 * root)
    if low < _ASYMPTOTIC:
        return scale * math.exp(low**2 - c) * (math.erfc(low) - math.erfc(high))
    return scale * math.exp(-c) * (_scaled_erfc(low) - math.exp(-a - b) * _scaled_erfc(high))


@python_or_lean
def _scaled_erfc(x: float) -> float:
    """exp(x²) erfc(x) for a large x, by its asymptotic series."""
    small = 1 / (2 * x * x)
    return (1 - small + 3 * small**2) / (x * math.sqrt(math.pi))


@lean_kernel
def gain_map(out: Array, numbers: tuple, sines: tuple, x: Array, y: Array) -> None:
    """out[row, column] = ``gain_per_watt`` at (x[column], y[row]), for a ``Crystal``'s numbers and two sines.

    out: real (rows, columns), in 1/W. x: (columns,), and y: (rows,), are in metres.
    """
    crystal = Crystal(*numbers)
    crossing = crossing_of(crystal, sines[0], sines[1])
    for row in range(y.size):
        for column in range(x.size):
            out[row, column] = gain_per_watt(crystal, crossing, x[column], y[row])
