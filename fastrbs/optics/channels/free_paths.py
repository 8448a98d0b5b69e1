"""The Fresnel kernel from one plane to the next, in a real, separable basis in which it is diagonal."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.waves.edges import soft_edge, transmission
from fastrbs.waves.grid import Lattice, Pair, Quadratic, Shear, chirp
from fastrbs.waves.prolate import prolates

Bases = Callable[[Lattice, int], Array]  # the basis on a lattice, at the free path's near (0) or far (1) plane


class Fade(NamedTuple):
    """A soft band limit: half of the light is left at ``middle``, and none ``half_width`` beyond, in cycles per metre.

    zones: how soft it is, as in ``soft_edge``. guard: the metres by which it blurs a point, beyond its rays.
    """

    middle: float
    half_width: float
    zones: float
    guard: float


class FreePath(NamedTuple):
    """A free path between two squares of the half-widths ``supports``, in their lattices' coordinates.

    ``fresnel_squared`` is λz for its length z. With no ``fade`` it carries every angle that joins them. A screen on an
    end's own plane leaves a free path of no length, which only limits the band.
    """

    fresnel_squared: float
    supports: Pair
    fade: Fade | None

    @property
    def top(self) -> float:
        """The highest frequency that it carries, in cycles per metre."""
        if self.fade is not None:
            return self.fade.middle + self.fade.half_width
        return sum(self.supports) / self.fresnel_squared if self.fresnel_squared else math.inf

    @property
    def terms(self) -> int:
        """About how many functions its basis has, known before they are made."""
        if self.fade is None:
            return round(4.5 * math.prod(self.supports) / self.fresnel_squared + 16)
        return 2 * math.ceil(self.top * self._period(self.fade))

    def phase(self, across: Shear) -> Quadratic:
        """The part of the kernel that the basis leaves out, on a plane whose point ξ lies at across ξ."""
        if not self.fresnel_squared:
            return Quadratic()
        paraxial = chirp(0.5 / self.fresnel_squared)
        return paraxial.sheared(across) if self.fade is None else paraxial.sheared(across).plus(paraxial, -1)

    def diagonalised(self, smallest_gain: float) -> tuple[Bases, Array]:
        """The bases, and the factor by which each function crosses. Prolates under ``smallest_gain`` are left out."""
        return self._prolates(smallest_gain) if self.fade is None else self._waves(self.fade)

    def _prolates(self, smallest_gain: float) -> tuple[Bases, Array]:
        """Without its chirps the kernel is a finite Fourier transform, whose rank is about 4 r² / λz.

        Its eigenfunctions are the prolate spheroidal wave functions (Slepian and Pollak, Bell Syst. Tech. J. 40, 1961).
        """
        bandwidth = 2 * math.pi * math.prod(self.supports) / self.fresnel_squared
        functions = prolates(bandwidth, smallest_gain)

        def bases(lattice: Lattice, side: int) -> Array:
            interval = self.supports[side] * math.sqrt(functions.bandwidth / bandwidth)
            return functions.sampled(lattice.coordinates / interval, math.sqrt(lattice.pitch / interval))

        return bases, functions.gains * 1j**-0.5

    def _period(self, fade: Fade) -> float:
        """A period long enough to prevent wrap-around: both supports, plus the steepest ray's walk and the blur."""
        return sum(self.supports) + self.top * self.fresnel_squared + fade.guard

    def _waves(self, fade: Fade) -> tuple[Bases, Array]:
        """Cosines and sines under the band-limited transfer function."""
        period = self._period(fade)
        frequencies = (np.arange(self.terms // 2) + 0.5) / period
        gains = np.exp(-1j * np.pi * self.fresnel_squared * frequencies**2)
        gains *= transmission(soft_edge(fade.zones), (fade.middle - frequencies) / fade.half_width)

        def bases(lattice: Lattice, side: int) -> Array:
            angles = np.outer(2 * np.pi * frequencies, lattice.coordinates)
            return np.concatenate([np.cos(angles), np.sin(angles)]) * math.sqrt(2 * lattice.pitch / period)

        return bases, np.tile(gains, 2)
