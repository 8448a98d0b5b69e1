"""The light that leaves an end too steeply for a grid, as rays.

A grid of pitch p holds spatial frequencies up to 1 / 2p, and a hard rim sends light beyond any such limit. That light
is a thousandth of the beam, but it alone reaches a body that is a centimetre away, and it can exceed the eye's limit.

A step of amplitude √I has the spectrum √I / 2πν, so a length dl of the rim sends the power I dl dν / 4π²ν² to each of
its two sides, at the angle λν. So ν² dP/dν is constant at high frequencies. That product is called the strength here.
It is measured from the field's spectrum as far as the end's grid reaches, and is held constant beyond.
Aberrations send light out steeply too, and it is measured with the rim's.
"""

import math

import numpy as np

from fastrbs.arrays import Array
from fastrbs.waves.grid import Lattice

RAYS = 4096  # about 50 of them then meet a pupil of 7 mm that is 2 cm from the paper's beam
RAY_UNCERTAINTY = 0.3  # of their light on a body; against a wave on a window three times as wide, it was within 20%
_SECTORS, _RINGS = 8, 14  # in which the spectrum is measured; the rings end at the Nyquist frequency
_TRUSTED_RINGS = 12  # the band-limited rim takes over 15% from the spectrum in the rings beyond these
_TOP_RINGS = slice(8, _TRUSTED_RINGS)
_TOP_SHARE = 0.85  # at least, of a hard rim's spectrum, that the band-limited rim keeps in those rings
_RIM_ZONE = (0.8, 0.97)  # the intensity at the rim is that between the radii that enclose these shares of the power
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))  # between the bearings of the rays, which then spread evenly


def _sector_of(x: Array, y: Array) -> Array:
    return np.asarray(np.rint(np.arctan2(y, x) * (_SECTORS / (2 * math.pi))).astype(int) % _SECTORS)


class SteepRays:
    """Rays from a rim of this ``radius`` on the ``source`` grid, for frequencies outside the square of ±``band`` /m."""

    def __init__(self, source: Lattice, radius: float, band: float) -> None:
        self._source, self._ring_width = source, 1 / (2 * source.pitch * _RINGS)
        index = np.arange(RAYS)
        bearings = np.array([np.cos(_GOLDEN_ANGLE * index), np.sin(_GOLDEN_ANGLE * index)])
        self._radius, self._sides = radius, (-1) ** index  # on the near and on the opposite side of the rim, in turn
        self._origins = radius * self._sides * bearings
        # With ν = ν₀ / u² for evenly spaced u, a ray carries strength × dν / ν² = strength × 2u du / ν₀.
        lowest, u = band / np.abs(bearings).max(axis=0), (index + 0.5) / RAYS
        self._frequencies = bearings * (lowest / u**2)
        self._per_strength = 2 * u / (RAYS * lowest)
        self._sectors, self._rim_sectors = _sector_of(*bearings), _sector_of(*self._origins)
        self._rings = np.minimum(lowest / u**2 / self._ring_width, _TRUSTED_RINGS).astype(int)

        nu, x = np.fft.fftfreq(source.size, source.pitch), source.coordinates
        self._nu, self._moduli = nu, np.hypot(nu, nu[:, None])
        rings = np.minimum(self._moduli / self._ring_width, _TRUSTED_RINGS).astype(int)
        self._spectral_cells = (_sector_of(nu, nu[:, None]) * _RINGS + rings).ravel()
        circles = np.rint(np.hypot(x, x[:, None]) / source.pitch).astype(int)
        self._spatial_cells = (_sector_of(x, x[:, None]) * source.size + circles).ravel()
        self._intensity, self._spectrum, self._moment = np.zeros((3, source.size, source.size))

    def points_after(self, fresnel_squared: float, shear: Array) -> Array:
        """The rays' places as [x or y, ray] after a way of λz, where the grid's point ξ lies at ``shear`` ξ."""
        return np.asarray(shear @ self._origins + fresnel_squared * np.linalg.inv(shear).T @ self._frequencies)

    def add(self, field: Array) -> None:
        """Take a field on the source's grid, whose light adds in intensity to that of the others."""
        x = self._source.coordinates
        spectrum, by_x, by_y = np.fft.fft2([field, field * x, field * x[:, None]], norm="ortho")
        self._intensity += np.abs(field) ** 2
        self._spectrum += np.abs(spectrum) ** 2
        # The light of frequency ν starts on average at the place Re(F[x u] / F[u]); this is its part along ν.
        self._moment += (spectrum.conj() * (self._nu * by_x + self._nu[:, None] * by_y)).real

    def take(self) -> Array:
        """Each ray's power, for the fields that were added since the last call."""
        measured = self._in_cells(self._spectrum * self._moduli**2)
        outward = self._in_cells(self._moment * self._moduli) / (self._radius * measured + 1e-300)
        # Each estimate of the rim's strength can only be too high: that from the intensity if the beam has no hard
        # rim, and that from the spectrum if aberrations send light into the top rings. So the lower one is taken.
        of_the_rim, at_the_top = self._rim_strengths(self._intensity), measured[:, _TOP_RINGS].mean() / _TOP_SHARE
        if of_the_rim.mean() > at_the_top:
            of_the_rim *= at_the_top / of_the_rim.mean()
        # The two sides of the rim share the measured light so that it starts at the right place on average.
        cells = self._sectors, self._rings
        from_spectrum = measured[cells] * (1 + self._sides * np.clip(outward[cells], -1, 1))
        strengths = np.where(self._rings < _TRUSTED_RINGS, from_spectrum, of_the_rim[self._rim_sectors])
        self._intensity, self._spectrum, self._moment = np.zeros((3, *self._intensity.shape))
        return np.asarray(strengths * self._per_strength)

    def _in_cells(self, values: Array) -> Array:
        """Sums over the FFT's frequencies as [sector, ring], per unit of frequency and for a whole turn."""
        sums = np.bincount(self._spectral_cells, values.ravel(), _SECTORS * _RINGS)
        return sums.reshape(_SECTORS, _RINGS) * (_SECTORS / self._ring_width)

    def _rim_strengths(self, intensity: Array) -> Array:
        """For each sector, the strength r I / π of a whole rim of its radius r and its intensity I."""
        size, pitch = self._source.size, self._source.pitch
        enclosed = (
            np.bincount(self._spatial_cells, intensity.ravel(), _SECTORS * size).reshape(_SECTORS, size).cumsum(1)
        )
        radii, strengths = (np.arange(size) + 0.5) * pitch, np.zeros(_SECTORS)
        for sector, powers in enumerate(enclosed):
            inner, outer = np.interp(np.multiply(_RIM_ZONE, powers[-1]), powers, radii)
            area = math.pi * max(outer**2 - inner**2, pitch**2) / _SECTORS
            strengths[sector] = outer * (_RIM_ZONE[1] - _RIM_ZONE[0]) * powers[-1] / area / math.pi
        return strengths
