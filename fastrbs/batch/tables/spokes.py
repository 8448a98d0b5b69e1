"""The gain medium of the tables, on a polar grid about the beam's centre of flipping. See ``batch.medium``.

With B the basis on the grid, W the weights that integrate with t, and T the transmitter's matrix, a reflection is

    u → ḡ T u + Bᵀ [W (g - ḡ) flip B u]

for any constant ḡ. The mean of g is taken, so that the grid's error vanishes at the threshold of a uniform pump.

The grid has Gauss nodes in ρ², and equally spaced spokes of which one quadrant is stored. Its maps are
[side, spoke, ring], where the sides are +θ and -θ.
Fields are held as harmonics, [block, cos or sin, order, ring].
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.medium import Medium, deposit, intensities
from fastrbs.kernels.lanes import LANES, element, load, no_lanes, spread, store, sum_of, times_i
from fastrbs.kernels.runtime.jit import lean_helper

_BEYOND_THE_GRID = 1.1  # of its last ring's radius; a beam has no light further out


class Grid(NamedTuple):
    """waves: [order, spoke], exp(i m θ). radii, areas: of each ring's points, in metres and square metres."""

    waves: Array
    radii: Array
    areas: Array

    @property
    def points(self) -> Array:
        """x + iy in metres, as [side, spoke, ring]."""
        above = np.outer(self.waves[1], self.radii)
        return np.array([above, above.conj()])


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
def amplify(
    parts: Array, harmonics: Array, waves: Array, weights: Array, medium: Medium, mean: float, share: float
) -> None:
    """parts[symmetry, spoke, ring] = W (g - mean) flip u, and ``share`` of the intensity of u is deposited."""
    _, spokes, rings = parts.shape
    side, squares, products, factor = spokes * rings, medium.squares, medium.products, medium.factor
    for spoke in range(spokes):
        for ring in range(0, rings, LANES):
            even_cosine, even_sine, odd_cosine, odd_sine = _on_spoke(harmonics, waves, spoke, ring)
            at = spoke * rings + ring
            even_above, even_below = even_cosine + even_sine, even_cosine - even_sine
            odd_above, odd_below = odd_cosine + odd_sine, odd_cosine - odd_sine
            deposit(squares, products, at, even_above, odd_above, share)
            deposit(squares, products, at + side, even_below, odd_below, share)

            above = load(factor, at) - spread(mean)
            below = load(factor, at + side) - spread(mean)
            even_above, odd_above = even_above * above, odd_above * above
            even_below, odd_below = even_below * below, odd_below * below
            real, imag = load(weights, at), load(weights, side + at)
            store(parts, at, _times(even_above + even_below, real, imag))
            store(parts, side + at, _times(even_above - even_below, real, imag))
            # The flip changes the sign of the odd part.
            store(parts, 2 * side + at, _times(no_lanes() - odd_above - odd_below, real, imag))
            store(parts, 3 * side + at, _times(odd_below - odd_above, real, imag))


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
            light = intensities(squares, even_cosine * odd_cosine + even_sine * odd_sine, coherence)
            first += light * load(weights, spoke * rings + ring)
            second += light * load(weights, (spokes + spoke) * rings + ring)
    return 2 * sum_of(first), 2 * sum_of(second)


@lean_helper
def _flat_index(turn: int, spokes: int, rings: int) -> int:
    """Where the first ring of a spoke lies among the floats of a map. ``turn`` counts round a whole circle."""
    quadrant, spoke = divmod(turn % (4 * spokes), spokes)
    if quadrant % 2:
        spoke = 2 * spokes - 1 - spoke
    return 2 * spoke * rings + (1 if 0 < quadrant < 3 else 0)


@lean_helper
def locate_on_spokes(places: Array, shares: Array, grid: Grid, point: complex) -> None:
    """The four floats of a map that surround a point of a beam's frame, and their bilinear shares."""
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
