"""Find undersampling, and light that a window would wrap or cut, at the cost of one pass over the field.

Propagation nearly separates into x and y. So a randomly weighted sum of a field's rows is a one-dimensional field
that loses the same share of its power along x as the whole field does, and likewise for columns and y.
"""

import math
from functools import lru_cache

import numpy as np

from fastrbs.errors import SamplingWarning, warn
from fastrbs.kernels.jit import Array
from fastrbs.kernels.sketch import sketch
from fastrbs.kernels.threads import share, workers_for
from fastrbs.waves.grid import Pair, Window, cycles

_CROWDED_BAND = 0.45  # cycles per step
_CROWDED_SHARE = 5e-3  # a hard aperture five pixels in radius puts about this much beyond that
_INTERPOLATION_ERROR = 0.02


@lru_cache(maxsize=8)
def _weights(size: int, dtype: np.dtype) -> Array:
    return np.random.default_rng(0).standard_normal((2, size)).astype(np.finfo(dtype).dtype)


def sketches(values: Array) -> tuple[Array, Array]:
    """Two one-dimensional fields along x, and two along y."""
    rows, columns = values.shape
    workers, weights = workers_for(values.size), _weights(max(rows, columns), values.dtype)
    down, across = np.empty((rows, 2), values.dtype), np.zeros((workers, 2, columns), values.dtype)
    sums, pairs = across.view(weights.dtype), values.view(weights.dtype)
    share(lambda worker, start, stop: sketch(start, stop, down, sums[worker], pairs, weights), rows, workers)
    if not np.isfinite(down).all():
        raise ValueError("field.values must be finite; replace its NaN or infinite points, with 0 for darkness")
    return across.sum(axis=0, dtype=complex), np.ascontiguousarray(down.T, dtype=complex)


def power_share(part: Array, whole: Array) -> float:
    """The power in one array as a share of that in another."""
    total = float(np.sum(np.abs(whole) ** 2))
    return float(np.sum(np.abs(part) ** 2)) / total if total else 0.0


def check_sampling(lines: tuple[Array, Array], window: Window, stretch: Pair) -> None:
    """Warn if the spectrum crowds the grid's limit, as it is or once a tilt has widened it by ``stretch``."""
    for axis, name in enumerate("xy"):
        spectrum, frequencies = np.fft.fft(lines[axis]), np.abs(cycles(window.size(axis)))
        crowded = power_share(spectrum[:, frequencies * max(stretch[axis], 1) > _CROWDED_BAND], spectrum)
        if crowded > _CROWDED_SHARE:
            # Aliasing hides how wide the spectrum really is, so the pitch named is an upper bound.
            needed = window.pitch[axis] / max(2.0, stretch[axis] / (2 * _CROWDED_BAND))
            warn(
                f"the field is undersampled along {name}: {crowded:.1%} of its power is at the steepest angles that a "
                f"pitch of {window.pitch[axis] * 1e6:.3g} µm holds; a pitch of {needed * 1e6:.3g} µm or less is "
                "needed, or give a tilted beam's direction as its carrier",
                SamplingWarning,
            )
            return


def check_interpolation(lines: tuple[Array, Array], window: Window, period: Window, method: str) -> None:
    """Warn if the light lies so far out in the padded window that its spectrum is too rough to interpolate."""
    order, constant = (4, 0.015) if method == "cubic" else (2, 1 / 12)
    error = 0.0
    for axis in (0, 1):
        turn = 2 * np.pi * window.offsets(axis) / period.width(axis)
        error += constant * power_share(lines[axis] * turn ** (order // 2), lines[axis])
    if error > _INTERPOLATION_ERROR:
        padding = period.width(0) / window.width(0) * (2 * error / _INTERPOLATION_ERROR) ** (1 / order)
        warn(
            f"method={method!r} may be off by {error:.0%} for a beam this wide; "
            f"use padding={math.ceil(padding)} or method='nufft'",
            SamplingWarning,
        )
