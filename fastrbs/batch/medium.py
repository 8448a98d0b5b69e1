"""The gain medium as one beam meets it, on a small grid of any shape about the point at which the light is flipped.

The transmitter images the medium on itself: it takes u(x) to t(x) u(-x), blurred over a Fresnel length √(λf) that is
far finer than the light from the room. So both passes act together, as the even factor g(x) = γ_S √(G(x) G(-x)).

A *map* is a real quantity on the grid. It is held in a complex array over half of the points: its value at x is the
real part, and its value at -x the imaginary part. Intensities are in units of the saturation intensity.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.records import record
from fastrbs.kernels.crystal import Crossing, Crystal, gain_per_watt
from fastrbs.kernels.lanes import (
    LANES,
    aligned,
    binary_exponent,
    clamped,
    element,
    load,
    no_lanes,
    root,
    spread,
    store,
    sum_of,
    swapped,
    times_i,
)
from fastrbs.kernels.runtime.jit import lean_helper

_MOST_EXCESS = 1e6  # G - 1; only unlit points of a very strongly pumped medium reach it
_LARGEST_FALL = 0.25  # of G - 1 in one Newton step, which could otherwise overshoot below zero

_LAYOUT = record(
    # The point x + iy of the grid is at center + x along_x + y along_y on the medium, in metres.
    ("center", complex),
    ("along_x", complex),
    ("along_y", complex),
    # A crystal's length, and the way from a ray's place to where it meets each face, as in ``kernels.crystal``.
    "length",
    ("back", complex),
    ("front", complex),
    "obliquity",  # the intensity that saturates the gain, over that across the beam
    "coherence",  # 1 if the even and the odd fields have the same frequency, and otherwise 0
    "mode_area",  # of a usual lowest mode, in square metres
    "mean_factor",  # ḡ, the mean of g over the light
)


class Medium(NamedTuple):
    """One thread's maps, each of the shape [point].

    points: x + iy, in the grid's coordinates. layout: one record that says how the grid lies on the medium.
    areas: of the points, across the beam, in square metres. weights: the same times |t|².
    seen: v, which is |t|² as the beam's own returning light sees it. It is near 1 even beside an edge, since the gain
        where no light returns does not matter.
    squares, products: the sums of |even|² + |odd|² and of even × odd, over the fields and the latest trips.
    mean: the running mean of the intensity that arrives from the room.
    small_signal, excess, factor: g₀, G - 1 and g.
    load, others: √γ_S (I₁ + I₂), of this beam and of all the others.
    """

    points: Array
    layout: Array
    areas: Array
    weights: Array
    seen: Array
    squares: Array
    products: Array
    mean: Array
    small_signal: Array
    excess: Array
    factor: Array
    load: Array
    others: Array


def empty_medium(points: Array) -> Medium:
    """Maps for these points, whose number is a multiple of ``LANES``."""
    maps = aligned(len(Medium._fields) - 2, points.size)
    return Medium(points.ravel().astype(complex), np.zeros(1, _LAYOUT), *maps)


@lean_helper
def place_of(medium: Medium, index: int) -> complex:
    """Where a float of the maps lies on the medium, as x + iy in metres."""
    layout, point = medium.layout[0], medium.points[index // 2]
    offset = point.real * layout.along_x + point.imag * layout.along_y
    return layout.center - offset if index % 2 else layout.center + offset


@lean_helper
def on_grid(layout: Any, place: complex) -> complex:
    """From a place on the medium to the grid's coordinates, by Cramer's rule."""
    offset, along_x, along_y = place - layout.center, layout.along_x, layout.along_y
    area = (along_x.conjugate() * along_y).imag
    return complex((offset.conjugate() * along_y).imag / area, (along_x.conjugate() * offset).imag / area)


@lean_helper
def set_pump(medium: Medium, peak: float, pump_radius: float, absorption: float) -> None:
    """Remove all light from the medium, and set g₀. It is ``peak`` for a ray that stays at the pump's peak."""
    for at in range(0, medium.mean.size, LANES):
        store(medium.squares, at, no_lanes())
        store(medium.products, at, no_lanes())
        store(medium.mean, at, no_lanes())
        store(medium.excess, at, no_lanes())
        store(medium.others, at, no_lanes())
        store(medium.factor, at, spread(1.0))
        store(medium.small_signal, at, spread(peak))
    layout = medium.layout[0]
    layout.mean_factor = 1.0
    crystal = Crystal(math.inf, layout.length, 1.0, pump_radius, absorption, 1.0, 1.0)
    crossing = Crossing((layout.back.real, layout.back.imag), (layout.front.real, layout.front.imag), 1.0, 1.0, peak)
    gains = medium.small_signal.view(np.float32)
    for index in range(0 if math.isinf(pump_radius) else gains.size):
        place = place_of(medium, index)
        gains[index] = gain_per_watt(crystal, crossing, place.real, place.imag)


@lean_helper
def deposit(squares: Array, products: Array, at: int, even: Any, odd: Any, share: float) -> None:
    """Add a share of the intensity of a field's even and odd parts, at ``LANES`` points."""
    store(squares, at, load(squares, at) + (even * even + odd * odd) * spread(share))
    store(products, at, load(products, at) + even * odd * spread(share))


@lean_helper
def intensities(squares: Any, products: Any, coherence: float) -> Any:
    """|even + odd|² at x and |even - odd|² at -x. With no ``coherence`` the two differ in frequency, and just add."""
    return squares + swapped(squares) - times_i(products + swapped(products)) * spread(2 * coherence)


@lean_helper
def update_mean(medium: Medium, keep: float, weight: float) -> None:
    """mean = keep * mean + weight * the intensity that was deposited; and the deposit is cleared."""
    squares, products, mean, coherence = medium.squares, medium.products, medium.mean, medium.layout[0].coherence
    for at in range(0, mean.size, LANES):
        sample = intensities(load(squares, at), load(products, at), coherence)
        store(mean, at, load(mean, at) * spread(keep) + sample * spread(weight))
        store(squares, at, no_lanes())
        store(products, at, no_lanes())


@lean_helper
def _log_of_one_plus(excess: Any) -> Any:
    """ln(1 + x) = n ln 2 + 2 atanh((1 + x - 2ⁿ) / (1 + x + 2ⁿ)), with the nearest 2ⁿ. A small x keeps its digits."""
    one = spread(1.0)
    exponent, power = binary_exponent((one + excess) * spread(math.sqrt(2.0)))
    small = (excess - (power - one)) / (excess + (power + one))
    square = small * small
    series = ((square * spread(2 / 7) + spread(2 / 5)) * square + spread(2 / 3)) * square + spread(2.0)
    return exponent * spread(math.log(2.0)) + small * series


@lean_helper
def saturate(medium: Medium, power: float, transmission: float) -> tuple[float, float]:
    """One Newton step on Rigrod's relation, ln G + (G - 1) √γ_S (I₁ + I₂ + the other beams) = g₀.

    I₁ is ``power`` times the mean, and I₂(x) = v γ_S G(-x) I₁(-x), so x and -x make a pair of equations.

    Returns the power that leaves, per unit of ``power``; and the saturation, which is how far a round trip's log gain
    falls for a rise in the log of the power.
    """
    means, excesses, factors, others, small_signal = (
        medium.mean,
        medium.excess,
        medium.factor,
        medium.others,
        medium.small_signal,
    )
    weights, seen, layout, one = medium.weights, medium.seen, medium.layout[0], spread(1.0)
    inward, whole_pass = spread(power * layout.obliquity * math.sqrt(transmission)), spread(transmission)
    arrived = amplified = left = fall = no_lanes()
    for at in range(0, means.size, LANES):
        mean, excess = load(means, at), load(excesses, at)
        gain = one + excess
        returning = swapped(mean * gain) * inward * whole_pass * load(seen, at)
        loading = mean * inward + returning + load(others, at)
        # The relation's residual, and its derivatives by ln G at x and at -x.
        residual = _log_of_one_plus(excess) + excess * loading - load(small_signal, at)
        own, across = one + gain * loading, excess * returning
        inverse = one / (own * swapped(own) - across * swapped(across))
        step = (swapped(own) * residual - across * swapped(residual)) * inverse
        slope = (swapped(own) * excess * loading - across * swapped(excess * loading)) * inverse
        excess = clamped(excess - gain * step, excess * spread(_LARGEST_FALL), spread(_MOST_EXCESS))
        factor = root((one + excess) * (one + swapped(excess))) * whole_pass
        store(excesses, at, excess)
        store(factors, at, factor)

        light = load(weights, at) * mean
        arrived += light
        amplified += light * factor
        left += light * factor * factor
        fall += light * factor * (slope + swapped(slope))
    weighted = sum_of(amplified) + 1e-30
    layout.mean_factor = weighted / (sum_of(arrived) + 1e-30)
    return sum_of(left), sum_of(fall) / weighted


@lean_helper
def set_load(medium: Medium, power: float, transmission: float) -> None:
    """Fill the map ``load``, which the other beams see. For them the vignetting of I₂ matters."""
    one, inward = spread(1.0), spread(power * medium.layout[0].obliquity * math.sqrt(transmission))
    for at in range(0, medium.mean.size, LANES):
        share = clamped(load(medium.weights, at) / load(medium.areas, at), no_lanes(), one)
        mean = load(medium.mean, at)
        returning = swapped(mean * (one + load(medium.excess, at))) * share * spread(transmission)
        store(medium.load, at, (mean + returning) * inward)


@lean_helper
def add_load(medium: Medium, other: Medium, places: Array, shares: Array, keep: float) -> None:
    """others = keep * others + another beam's load, interpolated by the places and shares [point, 4] of ``locate``."""
    floats, source = medium.others.view(np.float32), other.load.view(np.float32)
    for point in range(floats.size):
        value = np.float32(keep) * element(floats, point)
        for corner in range(4 * point, 4 * point + 4):
            value += element(shares, corner) * element(source, element(places, corner))
        floats[point] = value


@lean_helper
def fringe_share(medium: Medium) -> float:
    """The mean of |1 - v| over the light that returns: how much of it passes through the fringes of an edge."""
    light = fringes = no_lanes()
    for at in range(0, medium.mean.size, LANES):
        power = load(medium.weights, at) * load(medium.mean, at) * load(medium.factor, at)
        lack = spread(1.0) - load(medium.seen, at)
        light, fringes = light + power, fringes + power * root(lack * lack)
    return abs(sum_of(fringes) / (sum_of(light) + 1e-30))


@lean_helper
def effective_area(medium: Medium) -> float:
    """(∫ I)² / ∫ I² of the mean intensity, in square metres."""
    power = squares = no_lanes()
    for at in range(0, medium.mean.size, LANES):
        mean = load(medium.mean, at)
        weighted = mean * load(medium.areas, at)
        power, squares = power + weighted, squares + weighted * mean
    return sum_of(power) ** 2 / (sum_of(squares) + 1e-30)
