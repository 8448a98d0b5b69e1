"""Saturated gain, in single precision. Intensities are in units of the saturation intensity."""

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.runtime.jit import helper, kernel, summing_kernel

_ONE = np.float32(1)
MOST_GAIN = np.float32(1e8)  # per pass; only unlit points of a fiercely pumped medium reach it, and would overflow
_ATANH = tuple(np.float32(1 / power) for power in (13, 11, 9, 7, 5, 3, 1))


@helper
def _log_of_one_plus(excess: np.float32) -> np.float32:
    """ln(1 + excess) as 16 atanh of a small number, which unlike the library's runs in vector registers.

    Each square root is taken as √(1 + x) - 1 = x / (√(1 + x) + 1), which keeps all the digits of a low gain.
    """
    for _ in range(3):
        excess = excess / (np.sqrt(_ONE + excess) + _ONE)
    small = excess / (excess + _ONE + _ONE)
    series = np.float32(0)
    for coefficient in _ATANH:
        series = series * small * small + coefficient
    return np.float32(16) * small * series


@kernel
def add_log_gain(total: Array, excess: Array, weight: float) -> None:
    """total += weight * ln G, where ``excess`` holds G - 1.

    Both arrays are float32 (rows, columns), with no unit.
    """
    factor = np.float32(weight)
    for row in range(excess.shape[0]):
        for column in range(excess.shape[1]):
            total[row, column] += factor * _log_of_one_plus(excess[row, column])


@kernel
def set_amplitude_gain(out: Array, excess: Array, half_pass: float) -> None:
    """out = half_pass * √G, where ``excess`` holds G - 1.

    Both arrays are float32 (rows, columns), with no unit.
    """
    factor = np.float32(half_pass)
    for row in range(excess.shape[0]):
        for column in range(excess.shape[1]):
            out[row, column] = factor * np.sqrt(_ONE + excess[row, column])


@summing_kernel
def weighted_power(field: Array, weights: Array) -> float:
    """The sum of weights * |field|².

    field: complex64 (rows, columns). weights: float32 of that shape; they give the sum its unit.
    """
    total = 0.0
    for row in range(field.shape[0]):
        parts, row_total = field[row].view(np.float32), np.float32(0)
        for column in range(field.shape[1]):
            row_total += weights[row, column] * (parts[2 * column] ** 2 + parts[2 * column + 1] ** 2)
        total += float(row_total)
    return total


@summing_kernel
def amplify(field: Array, deposit: Array, amplitude_gain: Array, scale: Array, weights: Array) -> tuple[float, float]:
    """One pass through the medium: deposit += scale * |field|², and then field *= amplitude_gain.

    Returns the power before and after the pass, as the sum of weights * scale * |field|².

    field: complex64 (rows, columns). The others are float32 of that shape. ``scale`` turns |field|² into saturation
    intensities, the unit of ``deposit``. The weights give the powers their unit.
    """
    before = after = 0.0
    for row in range(field.shape[0]):
        parts = field[row].view(np.float32)
        row_before = row_after = np.float32(0)
        for column in range(field.shape[1]):
            real, imaginary, factor = parts[2 * column], parts[2 * column + 1], amplitude_gain[row, column]
            intensity = scale[row, column] * (real * real + imaginary * imaginary)
            deposit[row, column] += intensity
            row_before += weights[row, column] * intensity
            row_after += weights[row, column] * intensity * factor * factor
            parts[2 * column], parts[2 * column + 1] = real * factor, imaginary * factor
        before += float(row_before)
        after += float(row_after)
    return before, after


@summing_kernel
def saturate(excess: Array, small_signal: Array, intensity: Array, weights: Array, half_pass: float) -> float:
    """One Newton step on Rigrod's relation, ln G + (G - 1) * half_pass * intensity = small_signal.

    The relation is that of a saturated amplifier (Rigrod, J. Appl. Phys. 34, 2602, 1963).
    ``excess`` holds G - 1. The left side is concave in G, so the step never overshoots, and the light cannot take more
    than the medium holds. Returns what it took before the step, the sum of weights * (small_signal - ln G).

    All arrays are float32 (rows, columns). ``intensity`` is in saturation intensities, and ``small_signal`` is the log
    gain of one pass. The weights give the sum its unit.
    """
    total, factor = 0.0, np.float32(half_pass)
    for row in range(excess.shape[0]):
        row_total = np.float32(0)
        for column in range(excess.shape[1]):
            old, load = excess[row, column], factor * intensity[row, column]
            depletion = small_signal[row, column] - _log_of_one_plus(old)
            new = (old + (_ONE + old) * depletion) / (_ONE + (_ONE + old) * load)
            excess[row, column] = min(max(new, np.float32(0)), MOST_GAIN)
            row_total += weights[row, column] * depletion
        total += float(row_total)
    return total
