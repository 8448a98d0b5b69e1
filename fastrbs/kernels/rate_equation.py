"""The gain medium's rate equation, τ dg/dt = g₀ - g - (G - 1) √γ_S I, with g = ln G and I in saturation intensities."""

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.gain import _log_of_one_plus
from fastrbs.kernels.runtime.jit import summing_kernel

_ZERO, _ONE = np.float32(0), np.float32(1)


@summing_kernel
def deplete(log_gain: Array, middle: Array, excess: Array, intensity: Array, small_signal: Array, step: Array) -> None:
    """Advance ``log_gain`` by one step of the midpoint rule.

    middle, excess: g and G - 1 half-way through the step, as the light met them.
    step: its length over τ, the factor from ``intensity`` to the mean of √γ_S I, and the factor on ``small_signal``.
    The medium loses exactly what the light gained, if it holds that much. g is in double precision, because a step
    changes it by as little as a millionth.

    log_gain: float64 (points,). step: float32 (3,). The others are float32 (points,). The gains are those of one pass,
    and have no unit.
    """
    length, load, pump = step[0], step[1], step[2]
    for point in range(len(log_gain)):
        change = length * (pump * small_signal[point] - middle[point] - excess[point] * load * intensity[point])
        log_gain[point] = max(log_gain[point] + change, 0.0)


@summing_kernel
def predict(middle: Array, log_gain: Array, excess: Array, intensity: Array, small_signal: Array, step: Array) -> None:
    """Fill ``middle`` with g after a ``step`` as in ``deplete``, under the intensity that was last measured.

    A fluence F lowers g by ln(1 + (G - 1)(1 - exp(-F))) (Frantz and Nodvik, J. Appl. Phys. 34, 2346, 1963), which is
    never more than g, however large the spike. Here 1 - exp(-F) is replaced by F / (1 + F), which has the same limits.
    The arrays have the shapes and units of those of ``deplete``.
    """
    length, load, pump = step[0], step[1], step[2]
    for point in range(len(log_gain)):
        now, fluence = np.float32(log_gain[point]), length * load * intensity[point]
        depletion = _log_of_one_plus(excess[point] * fluence / (_ONE + fluence))
        middle[point] = max(now - depletion + length * (pump * small_signal[point] - now), _ZERO)
