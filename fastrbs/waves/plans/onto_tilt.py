"""One hop to a tilted plane, with the spectrum remapped between a single pair of transforms.

The field on the parallel plane is never formed, and neither is the padding of the source or of the result.
"""

from functools import cached_property

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.filtering import SpectralFilter
from fastrbs.kernels.interpolation import fill_stencil, gather_cubic, gather_linear, put_weighted
from fastrbs.kernels.nufft import NonuniformTransform
from fastrbs.kernels.runtime.threads import run
from fastrbs.waves.grid import cycles
from fastrbs.waves.remap import Tilt
from fastrbs.waves.sliding import SlidingWindow

_STENCIL = (-1, 0, 1, 2)  # the samples that a cubic reads, from the one before its point
_FAINT = 0.1  # of the NUFFT's tolerance, times the waves' mean amplitude: the most that a wave left out may have


def _centre_phases(size: int, period: int) -> Array:
    """The factors on a spectrum that move its field's origin from the first of ``size`` points to the centre."""
    return np.exp(2j * np.pi * (size // 2) * cycles(period))


class _OntoTilt:
    """Takes over a sliding window of one hop, for arrays of this ``shape``. Spectra are transposed, [x, y]."""

    def __init__(self, slide: SlidingWindow, tilt: Tilt, shape: tuple[int, int]) -> None:
        self._filter, self._table = slide.filter, slide.table
        # With its origin at the window's centre the spectrum is smooth, and the plane turns about that point.
        self._table *= _centre_phases(shape[1], tilt.window.size(0))[tilt.columns, None]
        self._table *= _centre_phases(shape[0], tilt.window.size(1))

    def begin(self, source: Array) -> tuple[Array, Array]:
        """The first part of a call, which returns the source's power by frequency; see ``SpectralFilter.begin``."""
        return self._filter.begin(source, self._table, self._keep)

    def _keep(self, lines: Array, first: int) -> None:
        raise NotImplementedError


class SummedOntoTilt(_OntoTilt):
    """The parallel plane's waves are summed at the points of the tilted grid, by NUFFT.

    Nearly all of its time goes with the number of waves, and most waves of a smooth beam are too faint to count. They
    are left out. The mean amplitude is under the root mean square, so together they stay within the tolerance.
    """

    def __init__(self, slide: SlidingWindow, tilt: Tilt, shape: tuple[int, int], tolerance: float) -> None:
        super().__init__(slide, tilt, shape)
        u, v, jacobian = tilt.frequencies(True, tilt.rows, tilt.columns).T
        self._table[:, tilt.rows] *= jacobian > 0  # a sum over the waves that are really there needs no Jacobian
        self._rows, self._waves = tilt.rows, np.zeros(u.shape, self._table.dtype)
        self._u, self._v, self._shape, self._tolerance = u.ravel(), v.ravel(), shape, tolerance

    def _sum_of(self, waves: Array | slice) -> NonuniformTransform:
        u, v = self._u[waves], self._v[waves]
        return NonuniformTransform(self._shape, u, v, self._waves.dtype, self._tolerance, to_grid=True)

    @cached_property
    def _sum_of_all(self) -> NonuniformTransform:
        return self._sum_of(slice(None))

    def _keep(self, lines: Array, first: int) -> None:
        lines *= self._table[first : first + len(lines)]
        # The default mode would check the indices, and write through a buffer.
        np.take(lines, self._rows, axis=1, out=self._waves[first : first + len(lines)], mode="clip")

    def finish(self, out: Array) -> None:
        """The rest of the call."""
        waves = self._waves.reshape(-1)
        amplitudes = np.abs(waves)
        bright = amplitudes > _FAINT * self._tolerance * amplitudes.sum() / max(waves.size, 1)
        if not amplitudes.any():
            out.fill(0)
        elif 0 < 2 * np.count_nonzero(bright) < waves.size:  # enough is saved to pay for a new plan
            self._sum_of(bright)(out, waves[bright])
        else:
            self._sum_of_all(out, waves)


class InterpolatedOntoTilt(_OntoTilt):
    """Each wave of the tilted plane is read from between the samples of the parallel spectrum, times the Jacobian.

    The sliding window works in single precision. That halves the time, and its rounding of 3e-7 is far below the
    error of the interpolation.
    """

    def __init__(self, slide: SlidingWindow, tilt: Tilt, shape: tuple[int, int], method: str, measure: bool) -> None:
        super().__init__(slide, tilt, shape)
        (rows, columns), dtype = tilt.window.shape, self._table.dtype
        points = tilt.frequencies(False, np.arange(rows), np.arange(columns))
        transposed = np.ascontiguousarray(points.transpose(1, 0, 2)[..., [1, 0, 2]])
        cells, shares = np.empty((columns, rows, 2), np.int32), np.empty((columns, rows, 3), np.float32)
        run(fill_stencil, shares, cells, transposed, 1.0)

        reads_light = np.zeros(columns, bool)
        reads_light[np.subtract.outer(tilt.columns, _STENCIL) % columns] = True
        lit = np.flatnonzero((reads_light[cells[..., 0]] & (shares[..., 2] != 0)).any(axis=1))
        self._cells, self._shares = cells[lit], shares[lit]
        self._gather = gather_cubic if method == "cubic" else gather_linear
        self._rows, self._columns, self._spectrum = np.arange(rows), tilt.columns, np.zeros((columns, rows), dtype)
        self._tilted = SpectralFilter(shape, tilt.window.shape, lit, dtype, measure)
        self._scaled, self._scale = np.empty(shape, dtype), 1.0

    def begin(self, source: Array) -> tuple[Array, Array]:
        """The source is scaled to a peak of about 1, since single precision has a narrow range."""
        parts = source.view(source.real.dtype)
        self._scale = float(max(parts.max(), -parts.min())) or 1.0
        np.divide(parts, self._scale, out=self._scaled.view(np.float32))
        return super().begin(self._scaled)

    def _keep(self, lines: Array, first: int) -> None:
        put_weighted(0, len(lines), lines, self._spectrum, self._columns[first:], self._rows, self._table[first:])

    def _remap(self, lines: Array, first: int) -> None:
        self._gather(0, len(lines), lines, self._spectrum, self._cells[first:], self._shares[first:])

    def finish(self, out: Array) -> None:
        """The rest of the call."""
        self._tilted.synthesise(out, self._remap)
        out *= self._scale
