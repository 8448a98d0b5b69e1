"""Band-limited angular-spectrum propagation on a window that slides with the beam.

A plane wave's *walk* is how far it moves across the window, once the window's own move is taken out.
"""

import math
from typing import NamedTuple

import numpy as np

from fastrbs.kernels.filtering import SpectralFilter
from fastrbs.kernels.jit import Array
from fastrbs.kernels.masks import limit_band, multiply_outer
from fastrbs.kernels.phases import transfer_function
from fastrbs.kernels.threads import run
from fastrbs.waves.edges import RAMP, soft_edge
from fastrbs.waves.grid import Pair, Triple, Window, direction


def fresnel_length(window: Window, distance: float) -> float:
    """sqrt(λz), stretched for an oblique carrier: the scale over which a ray is blurred."""
    return math.sqrt(window.wavelength * abs(distance) / direction(window.carrier)[2] ** 3)


def steepest_walk(window: Window, step: Triple, axis: int) -> float:
    """The longest walk along one axis of any wave that the grid holds."""
    spread = [window.wavelength / (2 * pitch) for pitch in window.pitch]
    walks = []
    for along in (window.carrier[axis] - spread[axis], window.carrier[axis] + spread[axis]):
        for across in (0.0, abs(window.carrier[1 - axis]) + spread[1 - axis]):
            axial = math.sqrt(max(1 - along**2 - across**2, 1e-30))
            walks.append(abs(step[2] * along / axial - step[axis]))
    return max(walks)


class Band(NamedTuple):
    """The light that a leg must carry: walks up to ``wanted`` (x, y), in metres.

    Longer walks fade out, centred ``margin`` further and over ``blur`` to either side. Both are in Fresnel lengths.
    ``span`` is the greatest distance across the window from a lit point to a point that is read.
    """

    span: Pair
    wanted: Pair
    margin: float
    blur: float

    def longest(self, axis: int, fresnel: float) -> float:
        """The walk beyond which nothing is left."""
        return self.wanted[axis] + (self.margin + self.blur) * fresnel


def fewest_hops(window: Window, step: Triple, band: Band, clear: Pair) -> int:
    """One hop if no light can come round the window; else enough for all of it to stop in the rim beyond ``clear``."""
    hops, fresnel = 1, fresnel_length(window, step[2])
    for axis in (0, 1):
        walk = min(band.longest(axis, fresnel), steepest_walk(window, step, axis))
        if walk > (window.width(axis) - band.span[axis]) * (1 + 1e-9):
            hops = max(hops, math.ceil(2 * walk / (window.width(axis) / 2 - clear[axis])))
    return hops


def _within(window: Window, step: Triple, walks: Pair, axis: int) -> Array:
    """Indices of the frequencies along one axis at which some wave walks no further than ``walks``."""
    if step[2] == 0 or max(walks) == math.inf:
        return np.arange(window.size(axis))
    along, across = (sorted((step[i] + sign * walks[i]) / step[2] for sign in (-1, 1)) for i in (axis, 1 - axis))
    across.append(min(max(0.0, across[0]), across[1]))
    ends = [a / math.sqrt(1 + a * a + b * b) - window.carrier[axis] for a in along for b in across]
    cosines = window.cosines(axis)
    return np.flatnonzero((cosines >= min(ends)) & (cosines <= max(ends)))


def _rim(window: Window, axis: int, clear: float, walk: float, hops: int) -> Array:
    """One hop's share of an absorber whose total strength does not depend on the hop count."""
    guard = window.width(axis) / 2 - clear
    if guard <= 0:
        return np.ones(window.size(axis))
    depth = np.clip((np.abs(window.offsets(axis)) - clear) / guard, 0, 1)
    return np.exp(-max(20 * walk / guard, 4.0) / hops * depth**4)


class SlidingWindow:
    """Carries an envelope by ``step`` (x, y, z), in equal hops with an absorbing rim between them.

    The rim starts at the half-widths ``clear``. A single hop can take arrays of a smaller ``shape``, as if padded.
    """

    def __init__(
        self,
        window: Window,
        step: Triple,
        band: Band,
        hops: int,
        clear: Pair,
        dtype: np.dtype,
        shape: tuple[int, int] | None = None,
        measure: bool = False,
    ) -> None:
        self._hops = hops
        hop = (step[0] / hops, step[1] / hops, step[2] / hops)
        fresnel = fresnel_length(window, step[2])
        # No hop may bring light round the window; with no room to spare this is the paper's band limit.
        safe = [max(window.width(axis) / 2, window.width(axis) - band.span[axis]) for axis in (0, 1)]
        # The rim scatters a little light past the band, and cutting that off would undo its softness.
        spare = 0.0 if hops == 1 else 2 * band.blur * fresnel
        x, y = (min(safe[axis] * hops, band.longest(axis, fresnel) + spare) for axis in (0, 1))
        self.columns, self.rows = (_within(window, step, (x, y), axis) for axis in (0, 1))
        self._filter = SpectralFilter(shape or window.shape, window.shape, self.columns, dtype, measure)

        # Tables are transposed, as the filter wants them.
        u, v = window.cosines(1), window.cosines(0)[self.columns]
        cosines = (u + window.carrier[1], v + window.carrier[0])
        in_waves = (hop[1] / window.wavelength, hop[0] / window.wavelength, hop[2] / window.wavelength)
        piston = float(direction(window.carrier) @ hop) / window.wavelength % 1
        self._later = np.empty((len(v), len(u)), dtype)
        run(transfer_function, self._later, u, v, window.carrier[::-1], in_waves, piston, 1 / math.prod(window.shape))
        run(limit_band, self._later, *cosines, (hop[1], hop[0], hop[2]), (safe[1], safe[0]), 1e-12, RAMP)
        self._first = self._later if hops == 1 else self._later.copy()
        fade = (band.wanted[1] + band.margin * fresnel, band.wanted[0] + band.margin * fresnel)
        blur = max(band.blur * fresnel, 1e-12)
        run(limit_band, self._first, *cosines, (step[1], step[0], step[2]), fade, blur, soft_edge(band.blur))

        self._rims = []
        for axis in (0, 1) if hops > 1 else ():
            walk = min(band.longest(axis, fresnel), steepest_walk(window, step, axis))
            comes_round = walk > window.width(axis) - band.span[axis]
            self._rims.append(_rim(window, axis, clear[axis], walk * comes_round, hops).astype(np.finfo(dtype).dtype))

    def __call__(self, out: Array, source: Array) -> None:
        """``out`` may be ``source``."""
        self._filter(out, source, self._first)
        for _ in range(self._hops - 1):
            run(multiply_outer, out, *self._rims)
            self._filter(out, out, self._later)
