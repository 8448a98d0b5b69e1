"""Band-limited angular-spectrum propagation on a window that slides with the beam.

A plane wave's walk-off, ``walk`` in the code, is how far it moves across the window, less the window's own move.

The transfer function has the phase φ = 2π z sqrt(1/λ² - f²), and -(dφ/df) / 2π = z tan θ is the wave's sideways move.
A window of width W samples f in steps of 1 / W, so φ is aliased, and light wraps around, where the walk-off exceeds
W / 2. Those waves are removed. This is the band limit of Matsushima and Shimobaba, "Band-limited angular spectrum
method for numerical simulation of free-space propagation in far and near fields", Opt. Express 17, 19662 (2009).
"""

import math
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.filtering import SpectralFilter
from fastrbs.kernels.masks import limit_band, multiply_outer
from fastrbs.kernels.phases import transfer_function
from fastrbs.kernels.runtime.threads import run
from fastrbs.waves.edges import RAMP, soft_edge
from fastrbs.waves.grid import Pair, Triple, Window, direction

_HARD_EDGE = 1e-12  # metres of blur that stand for none
_GRAZING = 1e-30  # the squared axial cosine that stands for an evanescent wave's, whose walk-off is then infinite
_STEPS_IN_RIM = 2  # hops that the steepest wave must take to cross the rim, so that it cannot jump over
_RIM_ABSORPTION = 20  # nepers at the rim's outer edge, for each rim's width walked: a crossing leaves e⁻⁸
_LEAST_ABSORPTION = 4.0  # nepers at the outer edge over all hops, where no light comes round


def fresnel_length(window: Window, distance: float) -> float:
    """sqrt(λz), stretched for an oblique carrier: the scale over which a ray is blurred."""
    return math.sqrt(window.wavelength * abs(distance) / direction(window.carrier)[2] ** 3)


def walk_range(window: Window, step: Triple, axis: int, cosines: tuple[Pair, Pair]) -> Pair:
    """The least and greatest walk-off along one axis, of waves in these ranges (x, y) of cosines about the carrier."""
    along = [window.carrier[axis] + end for end in cosines[axis]]
    across = [window.carrier[1 - axis] + end for end in cosines[1 - axis]]
    walks = []
    for cosine in along:
        for sideways in _with_smallest(across):
            axial = math.sqrt(max(1 - cosine**2 - sideways**2, _GRAZING))
            walks.append(step[2] * cosine / axial - step[axis])
    return min(walks), max(walks)


def steepest_walk(window: Window, step: Triple, axis: int) -> float:
    """The longest walk-off along one axis of any wave that the grid holds."""
    x, y = (window.wavelength / (2 * pitch) for pitch in window.pitch)
    leftward, rightward = walk_range(window, step, axis, ((-x, x), (-y, y)))
    return max(-leftward, rightward)


def _with_smallest(ends: list[float]) -> list[float]:
    """The ends of an interval, and its point nearest to zero: where a function of the square has its extremes."""
    return [*ends, min(max(0.0, min(ends)), max(ends))]


class Band(NamedTuple):
    """The light that a leg must carry: walk-offs up to ``wanted`` (x, y), in metres.

    Longer walk-offs fade out, centred ``margin`` further and over ``blur`` to either side. Both are in Fresnel lengths.
    ``span`` is the greatest distance across the window from a lit point to a point that is read.
    """

    span: Pair
    wanted: Pair
    margin: float
    blur: float

    def longest(self, axis: int, fresnel: float) -> float:
        """The walk-off beyond which nothing is left."""
        return self.wanted[axis] + (self.margin + self.blur) * fresnel


def fewest_hops(window: Window, step: Triple, band: Band, clear: Pair) -> int:
    """One hop if no light can come round the window; else enough for all of it to stop in the rim beyond ``clear``."""
    hops, fresnel = 1, fresnel_length(window, step[2])
    for axis in (0, 1):
        walk = min(band.longest(axis, fresnel), steepest_walk(window, step, axis))
        room = window.width(axis) - band.span[axis]
        if walk > room * (1 + 1e-9):  # a window sized for just this walk must not fail by rounding
            rim_width = window.width(axis) / 2 - clear[axis]
            hops = max(hops, math.ceil(_STEPS_IN_RIM * walk / rim_width))
    return hops


def frequencies_within(window: Window, step: Triple, walks: Pair, axis: int) -> Array:
    """Indices of the frequencies along one axis at which some wave walks no further than ``walks``."""
    if step[2] == 0 or max(walks) == math.inf:
        return np.arange(window.size(axis))
    slopes = [[(step[i] - walks[i]) / step[2], (step[i] + walks[i]) / step[2]] for i in (0, 1)]
    extremes = [
        along / math.sqrt(1 + along * along + across * across) - window.carrier[axis]
        for along in slopes[axis]
        for across in _with_smallest(slopes[1 - axis])
    ]
    cosines = window.cosines(axis)
    return np.flatnonzero((cosines >= min(extremes)) & (cosines <= max(extremes)))


class Waves(NamedTuple):
    """Plane waves of a window, by their direction cosines ``u`` and ``v`` from its carrier's.

    Tables of them are transposed, [x, y], as the filter wants them.
    """

    window: Window
    u: Array
    v: Array

    def transfer(self, step: Triple, dtype: np.dtype) -> Array:
        """The transfer function of a step, with its absolute phase, scaled for one pair of unscaled transforms."""
        window = self.window
        x, y, z = (length / window.wavelength for length in step)
        piston = float(direction(window.carrier) @ step) / window.wavelength % 1
        table = np.empty((len(self.u), len(self.v)), dtype)
        scale = 1 / math.prod(window.shape)
        return run(transfer_function, table, self.v, self.u, window.carrier[::-1], (y, x, z), piston, scale)

    def limit(self, table: Array, step: Triple, walks: Pair, blur: float, profile: Array) -> None:
        """Take out of a table the waves that walk further than ``walks`` (x, y), with an edge of this profile."""
        u, v = self.u + self.window.carrier[0], self.v + self.window.carrier[1]
        x, y, z = step
        run(limit_band, table, v, u, (y, x, z), walks[::-1], max(blur, _HARD_EDGE), profile)

    def fade(self, table: Array, step: Triple, band: Band) -> None:
        """Fade out of a table the waves beyond a band."""
        fresnel = fresnel_length(self.window, step[2])
        x, y = (walk + band.margin * fresnel for walk in band.wanted)
        self.limit(table, step, (x, y), band.blur * fresnel, soft_edge(band.blur))


def _rim(window: Window, axis: int, clear: float, walk: float, hops: int) -> Array:
    """One hop's share of an absorber whose total absorption does not depend on the hop count."""
    guard = window.width(axis) / 2 - clear
    if guard <= 0:
        return np.ones(window.size(axis))
    depth = np.clip((np.abs(window.offsets(axis)) - clear) / guard, 0, 1)
    absorption = max(_RIM_ABSORPTION * walk / guard, _LEAST_ABSORPTION)
    return np.exp(-absorption / hops * depth**4)


class SlidingWindow:
    """Carries an envelope by ``step`` (x, y, z), in equal hops with an absorbing rim between them.

    The rim starts at the half-widths ``clear``. A single hop can take arrays of a smaller ``shape``, as if padded.
    The first hop is the ``filter`` with the ``table``.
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
        x, y = (min(safe[axis] * hops, band.longest(axis, fresnel) + spare) for axis in (0, 1))  # the walks kept
        self.columns, self.rows = (frequencies_within(window, step, (x, y), axis) for axis in (0, 1))
        self.filter = SpectralFilter(shape or window.shape, window.shape, self.columns, dtype, measure)

        waves = Waves(window, window.cosines(0)[self.columns], window.cosines(1))
        self._later = waves.transfer(hop, dtype)
        waves.limit(self._later, hop, (safe[0], safe[1]), blur=0.0, profile=RAMP)
        self.table = self._later if hops == 1 else self._later.copy()
        waves.fade(self.table, step, band)

        self._rims = []
        for axis in (0, 1) if hops > 1 else ():
            walk = min(band.longest(axis, fresnel), steepest_walk(window, step, axis))
            comes_round = walk > window.width(axis) - band.span[axis]
            rim = _rim(window, axis, clear[axis], walk if comes_round else 0.0, hops)
            self._rims.append(rim.astype(np.finfo(dtype).dtype))

    def __call__(self, out: Array, source: Array) -> None:
        """``out`` may be ``source``."""
        self.filter(out, source, self.table)
        self._hop_on(out)

    def begin(self, source: Array) -> tuple[Array, Array]:
        """The first part of a call, which returns the source's power by frequency; see ``SpectralFilter.begin``."""
        return self.filter.begin(source, self.table)

    def finish(self, out: Array) -> None:
        """The rest of the call."""
        self.filter.finish(out)
        self._hop_on(out)

    def _hop_on(self, out: Array) -> None:
        for _ in range(self._hops - 1):
            run(multiply_outer, out, *self._rims)
            self.filter(out, out, self._later)
