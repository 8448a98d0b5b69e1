"""The gain medium for one beam, on a small polar grid about the beam's centre of flipping.

The transmitter images the medium on itself: it takes u(x) to t(x) u(-x), blurred over a Fresnel length √(λf) that is
far finer than the light from the room. So both passes act together, as the even factor g(x) = γ_S √(G(x) G(-x)). With
B the basis on the grid, W the weights that integrate with t, and T the transmitter's matrix, a reflection with gain is

    u → ḡ T u + Bᵀ [W (g - ḡ) flip B u]

for any constant ḡ. The mean of g is taken, so that the grid's error vanishes at the threshold of a uniform pump.

The grid has Gauss nodes in ρ², and equally spaced spokes of which one quadrant is stored. Its arrays are
[side, spoke, ring], where the sides are +θ and -θ. A real quantity is held in a complex array: its value at x is the
real part, and its value at -x the imaginary part. Fields are held as harmonics, [block, cos or sin, order, ring].
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.tables.trip import aligned
from fastrbs.kernels.lanes import (
    LANES,
    binary_exponent,
    clamped,
    element,
    load,
    no_lanes,
    root,
    spread,
    store,
    swapped,
    times_i,
    total,
)
from fastrbs.kernels.runtime.jit import lean_helper

# The planes of a beam's ``maps``. The first two sum |even|² + |odd|² and even × odd over the fields and the trips.
SQUARES, PRODUCTS, MEAN, SMALL_SIGNAL, EXCESS, FACTOR, OTHERS, LOAD, PLANES = range(9)

_MOST_EXCESS = 1e6  # G - 1; only unlit points of a very strongly pumped medium reach it
_LARGEST_FALL = 0.25  # of G - 1 in one Newton step, which could otherwise overshoot below zero
_BEYOND_THE_GRID = 1.1  # of its last ring's radius; a beam has no light further out


class Grid(NamedTuple):
    """waves: [order, spoke], exp(i m θ). radii, areas: of each ring's points, in metres and square metres."""

    waves: Array
    radii: Array
    areas: Array


def empty_maps(grid: Grid) -> Array:
    """The work arrays of one beam on the medium, as [plane, side, spoke, ring]."""
    return aligned(PLANES, 2, grid.waves.shape[1], len(grid.radii))


@lean_helper
def _strides(harmonics: Array) -> tuple[int, int, int]:
    """The steps in the flat array from order m to m + 2, from an even m to m + 1, and from cos to sin."""
    blocks, _, orders, rings = harmonics.shape
    return (rings, 2 * orders * rings, orders * rings) if blocks == 2 else (2 * rings, rings, orders * rings)


@lean_helper
def _on_spoke(harmonics: Array, waves: Array, spoke: int, ring: int) -> tuple[Any, Any, Any, Any]:
    """The field's four symmetric parts at ``LANES`` rings: the cosines and sines of even m, and then those of odd m."""
    step, odd, sine = _strides(harmonics)
    spokes, at = waves.shape[1], ring
    even_cosine = even_sine = odd_cosine = odd_sine = no_lanes()
    for order in range(0, len(waves), 2):
        even_wave, odd_wave = element(waves, order * spokes + spoke), element(waves, (order + 1) * spokes + spoke)
        even_cosine += load(harmonics, at) * spread(even_wave.real)
        even_sine += load(harmonics, at + sine) * spread(even_wave.imag)
        odd_cosine += load(harmonics, at + odd) * spread(odd_wave.real)
        odd_sine += load(harmonics, at + odd + sine) * spread(odd_wave.imag)
        at += step
    return even_cosine, even_sine, odd_cosine, odd_sine


@lean_helper
def _intensities(squares: Any, products: Any, coherence: float) -> Any:
    """|even + odd|² at x and |even - odd|² at -x. With no ``coherence`` the two differ in frequency, and just add."""
    return squares + swapped(squares) - times_i(products + swapped(products)) * spread(2 * coherence)


@lean_helper
def amplify(
    parts: Array, harmonics: Array, waves: Array, weights: Array, maps: Array, mean: float, share: float
) -> None:
    """parts[symmetry, spoke, ring] = W (g - mean) flip u, and ``share`` of the intensity of u is added to the maps."""
    _, _, spokes, rings = maps.shape
    side, plane = spokes * rings, 2 * spokes * rings
    for spoke in range(spokes):
        for ring in range(0, rings, LANES):
            even_cosine, even_sine, odd_cosine, odd_sine = _on_spoke(harmonics, waves, spoke, ring)
            at = spoke * rings + ring
            even_above, even_below = even_cosine + even_sine, even_cosine - even_sine
            odd_above, odd_below = odd_cosine + odd_sine, odd_cosine - odd_sine
            _deposit(maps, at, plane, even_above, odd_above, share)
            _deposit(maps, at + side, plane, even_below, odd_below, share)

            above = load(maps, FACTOR * plane + at) - spread(mean)
            below = load(maps, FACTOR * plane + at + side) - spread(mean)
            even_above, odd_above = even_above * above, odd_above * above
            even_below, odd_below = even_below * below, odd_below * below
            real, imag = load(weights, at), load(weights, side + at)
            store(parts, at, _times(even_above + even_below, real, imag))
            store(parts, side + at, _times(even_above - even_below, real, imag))
            # The flip changes the sign of the odd part.
            store(parts, 2 * side + at, _times(no_lanes() - odd_above - odd_below, real, imag))
            store(parts, 3 * side + at, _times(odd_below - odd_above, real, imag))


@lean_helper
def _deposit(maps: Array, at: int, plane: int, even: Any, odd: Any, share: float) -> None:
    squares, products = SQUARES * plane + at, PRODUCTS * plane + at
    store(maps, squares, load(maps, squares) + (even * even + odd * odd) * spread(share))
    store(maps, products, load(maps, products) + even * odd * spread(share))


@lean_helper
def _times(numbers: Any, real: Any, imag: Any) -> Any:
    return numbers * real + times_i(numbers) * imag


@lean_helper
def to_harmonics(harmonics: Array, parts: Array, waves: Array) -> None:
    """The sums of the parts over the spokes, times cos mθ and sin mθ: the transpose of ``_on_spoke``."""
    step, odd, sine = _strides(harmonics)
    _, spokes, rings = parts.shape
    side = spokes * rings
    for pair in range(len(waves) // 2):
        for ring in range(0, rings, LANES):
            even_cosine = even_sine = odd_cosine = odd_sine = no_lanes()
            for spoke in range(spokes):
                even_wave = element(waves, 2 * pair * spokes + spoke)
                odd_wave = element(waves, (2 * pair + 1) * spokes + spoke)
                at = spoke * rings + ring
                even_cosine += load(parts, at) * spread(even_wave.real)
                even_sine += load(parts, side + at) * spread(even_wave.imag)
                odd_cosine += load(parts, 2 * side + at) * spread(odd_wave.real)
                odd_sine += load(parts, 3 * side + at) * spread(odd_wave.imag)
            at = pair * step + ring
            store(harmonics, at, even_cosine)
            store(harmonics, at + sine, even_sine)
            store(harmonics, at + odd, odd_cosine)
            store(harmonics, at + odd + sine, odd_sine)


@lean_helper
def power_within(harmonics: Array, waves: Array, weights: Array) -> tuple[float, float]:
    """A field's power through each of two masks that are even in y, and are given as weights[mask, spoke, ring]."""
    spokes, rings, coherence = waves.shape[1], harmonics.shape[3], 2.0 - len(harmonics)
    first = second = no_lanes()
    for spoke in range(spokes):
        for ring in range(0, rings, LANES):
            even_cosine, even_sine, odd_cosine, odd_sine = _on_spoke(harmonics, waves, spoke, ring)
            squares = even_cosine * even_cosine + even_sine * even_sine + odd_cosine * odd_cosine + odd_sine * odd_sine
            intensities = _intensities(squares, even_cosine * odd_cosine + even_sine * odd_sine, coherence)
            first += intensities * load(weights, spoke * rings + ring)
            second += intensities * load(weights, (spokes + spoke) * rings + ring)
    return 2 * _sum(first), 2 * _sum(second)


@lean_helper
def _sum(lanes: Any) -> float:
    both = total(lanes)
    return float(both.real + both.imag)


@lean_helper
def remember(maps: Array, coherence: float, keep: float, weight: float) -> None:
    """mean = keep * mean + weight * the intensity that was deposited; and the deposit is cleared."""
    plane = maps.size // PLANES
    for at in range(0, plane, LANES):
        sample = _intensities(load(maps, SQUARES * plane + at), load(maps, PRODUCTS * plane + at), coherence)
        store(maps, MEAN * plane + at, load(maps, MEAN * plane + at) * spread(keep) + sample * spread(weight))
        store(maps, SQUARES * plane + at, no_lanes())
        store(maps, PRODUCTS * plane + at, no_lanes())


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
def saturate(maps: Array, returning: Array, scale: float, transmission: float) -> tuple[float, float, float]:
    """One Newton step on Rigrod's relation, ln G + (G - 1) √γ_S (I₁ + I₂ + the other beams) = g₀.

    I₁ is ``scale`` times the mean, and I₂(x) = v γ_S G(-x) I₁(-x), so x and -x make a pair of equations. ``returning``
    holds the weights that integrate with |t|², and then v. That is |t|² as this beam's own returning light sees it,
    and so is near 1 even beside an edge, since the gain where no light returns does not matter.

    Returns the mean ḡ; the power that leaves, per unit of ``scale``; and the stiffness, which is how far a round
    trip's log gain falls for a rise in the log of the power.
    """
    plane, one = maps.size // PLANES, spread(1.0)
    inward, half_pass = spread(scale * math.sqrt(transmission)), spread(transmission)
    arrived = amplified = left = fall = no_lanes()
    for side in range(0, plane, plane // 2):
        for point in range(0, plane // 2, LANES):
            at = side + point
            mean, excess = load(maps, MEAN * plane + at), load(maps, EXCESS * plane + at)
            gain, opposite = one + excess, swapped(mean) * inward * half_pass * load(returning, plane // 2 + point)
            loading = mean * inward + opposite * swapped(gain) + load(maps, OTHERS * plane + at)
            # The relation's residual, and its derivatives by ln G at x and at -x.
            residual = _log_of_one_plus(excess) + excess * loading - load(maps, SMALL_SIGNAL * plane + at)
            own, across = one + gain * loading, excess * opposite * swapped(gain)
            inverse = one / (own * swapped(own) - across * swapped(across))
            step = (swapped(own) * residual - across * swapped(residual)) * inverse
            slope = (swapped(own) * excess * loading - across * swapped(excess * loading)) * inverse
            excess = clamped(excess - gain * step, excess * spread(_LARGEST_FALL), spread(_MOST_EXCESS))
            factor = root((one + excess) * (one + swapped(excess))) * half_pass
            store(maps, EXCESS * plane + at, excess)
            store(maps, FACTOR * plane + at, factor)

            power = load(returning, point) * mean
            arrived += power
            amplified += power * factor
            left += power * factor * factor
            fall += power * factor * (slope + swapped(slope))
    weighted = _sum(amplified) + 1e-30
    return weighted / (_sum(arrived) + 1e-30), _sum(left), _sum(fall) / weighted


@lean_helper
def position(grid: Grid, side: int, spoke: int, ring: int, cosine: float) -> complex:
    """x + iy on the medium, from the centre of flipping, for a beam that leans towards +x with this cosine."""
    point = grid.waves[1, spoke] * grid.radii[ring]
    return complex(point.real / cosine, -point.imag if side else point.imag)


@lean_helper
def set_pump(maps: Array, grid: Grid, center: float, cosine: float, peak: float, narrowness: float) -> None:
    """Clear the maps, and set g₀ = peak exp(-narrowness |x|²). The beam flips about a point ``center`` off the axis."""
    for at in range(0, maps.size, LANES):
        store(maps, at, no_lanes())
    _, _, spokes, rings = maps.shape
    for spoke in range(spokes):
        for ring in range(rings):
            here = there = peak
            if narrowness:
                point = position(grid, 0, spoke, ring, cosine)
                here *= math.exp(-narrowness * ((center + point.real) ** 2 + point.imag**2))
                there *= math.exp(-narrowness * ((center - point.real) ** 2 + point.imag**2))
            maps[SMALL_SIGNAL, 0, spoke, ring] = maps[SMALL_SIGNAL, 1, spoke, ring] = complex(here, there)
            maps[FACTOR, 0, spoke, ring] = maps[FACTOR, 1, spoke, ring] = 1 + 1j


@lean_helper
def set_load(maps: Array, grid: Grid, returning: Array, scale: float, transmission: float) -> None:
    """Fill the plane LOAD with √γ_S (I₁ + I₂), which the other beams see. For them the vignetting of I₂ matters."""
    _, _, spokes, rings = maps.shape
    plane, one = 2 * spokes * rings, spread(1.0)
    for spoke in range(2 * spokes):
        for ring in range(0, rings, LANES):
            at = spoke * rings + ring
            share = clamped(load(returning, at % (plane // 2)) / load(grid.areas, ring), no_lanes(), one)
            mean = load(maps, MEAN * plane + at)
            flipped = swapped(mean * (one + load(maps, EXCESS * plane + at))) * share * spread(transmission)
            store(maps, LOAD * plane + at, (mean + flipped) * spread(scale * math.sqrt(transmission)))


@lean_helper
def _flat_index(turn: int, spokes: int, rings: int) -> int:
    """Where the first ring of a spoke lies among the floats of a plane. ``turn`` counts round a whole circle."""
    quadrant, spoke = divmod(turn % (4 * spokes), spokes)
    if quadrant % 2:
        spoke = 2 * spokes - 1 - spoke
    return 2 * spoke * rings + (1 if 0 < quadrant < 3 else 0)


@lean_helper
def locate(places: Array, shares: Array, grid: Grid, point: complex) -> None:
    """The four floats of a plane that surround a point of a beam's frame, and their bilinear shares."""
    radii, spokes = grid.radii, grid.waves.shape[1]
    radius, ring = math.sqrt(point.real**2 + point.imag**2), 0
    while ring < len(radii) - 2 and radii[ring + 1] < radius:
        ring += 1
    outward = min(max((radius - radii[ring]) / (radii[ring + 1] - radii[ring]), 0.0), 1.0)
    lit = 1.0 if radius < _BEYOND_THE_GRID * radii[-1] else 0.0
    turn, onward = divmod((math.atan2(point.imag, point.real) / math.pi + 2) * 2 * spokes - 0.5, 1.0)
    for corner in range(4):
        further, later = corner % 2, corner // 2
        places[corner] = _flat_index(int(turn) + later, spokes, len(radii)) + 2 * (ring + further)
        shares[corner] = lit * (outward if further else 1 - outward) * (onward if later else 1 - onward)


@lean_helper
def add_load(floats: Array, source: Array, places: Array, shares: Array, keep: float) -> None:
    """floats = keep * floats + another beam's load, interpolated at the points that ``locate`` has found."""
    for point in range(floats.size):
        value = np.float32(keep) * element(floats, point)
        for corner in range(4 * point, 4 * point + 4):
            value += element(shares, corner) * element(source, element(places, corner))
        floats.flat[point] = value


@lean_helper
def fringe_share(maps: Array, returning: Array) -> float:
    """The mean of |1 - v| over the light that returns: how much of it passes through the fringes of an edge."""
    plane = maps.size // PLANES
    light = fringes = no_lanes()
    for at in range(0, plane, LANES):
        point = at % (plane // 2)
        power = load(returning, point) * load(maps, MEAN * plane + at) * load(maps, FACTOR * plane + at)
        lack = spread(1.0) - load(returning, plane // 2 + point)
        light, fringes = light + power, fringes + power * root(lack * lack)
    return abs(_sum(fringes) / (_sum(light) + 1e-30))


@lean_helper
def effective_area(maps: Array, areas: Array) -> float:
    """(∫ I)² / ∫ I² of the mean intensity, in square metres."""
    plane = maps.size // PLANES
    power = squares = no_lanes()
    for at in range(0, plane, LANES):
        mean = load(maps, MEAN * plane + at)
        weighted = mean * load(areas, at % areas.size)
        power, squares = power + weighted, squares + weighted * mean
    return _sum(power) ** 2 / (_sum(squares) + 1e-30)
