"""The threshold of each pose with a Gaussian pump, whose gain shapes the mode.

With the peak log gain p, both passes multiply the amplitude by γ_S eᵖ h(x), where h is at most 1. Let λ(p) be the
largest eigenvalue of the round trip with h alone. The threshold is the root of p + ln λ(p) = -ln(γ_S √R kept). It is
found by the secant method, from the threshold of a uniform pump, which is a lower bound.
"""

import math
from typing import Any

from fastrbs.batch.medium import Medium, set_pump
from fastrbs.batch.modes import UNSETTLED, Krylov, refine, search
from fastrbs.batch.round_trip import hold_gain, set_beam
from fastrbs.kernels.runtime.jit import lean_helper
from fastrbs.kernels.secant import Secant, secant_step

_MOST_STEPS = 24
_TOLERANCE = 1e-3  # of the threshold, for the last step; and of the eigenvalue, for its residual
_LOW_GAIN, _FINEST = 0.1, 0.02  # a lower p needs the eigenvalue more exactly, down to this share of the tolerance
_SCALE = 0.25  # to which the eigenvalue is brought, as the eigen-solver expects moduli under 1
_LARGEST_STEP = 2.0  # times p
_MOST_LOG_GAIN = math.log(1e8)  # of one pass, as in ``lase``; beyond it the threshold counts as infinite


@lean_helper
def _set_small_signal_factor(medium: Medium, peak: float) -> None:
    """Make the medium's factor h. Its small-signal gain is that of a pump whose peak is 1."""
    for index in range(medium.factor.size):
        shape = medium.small_signal[index]
        factor = math.exp(peak * ((shape.real + shape.imag) / 2 - 1))
        medium.factor[index] = complex(factor, factor)


@lean_helper
def _largest_eigenvalue(cavity: Any, krylov: Krylov, tolerance: float) -> float:
    """Its modulus; NaN if no mode converges."""
    largest = 0.0
    for block in range(len(cavity.starts)):
        dominant, trips = search(krylov, cavity.trips[block], cavity.starts[block], largest, tolerance)
        if dominant == UNSETTLED:
            return math.nan
        if dominant >= 0:
            largest = max(largest, refine(krylov, dominant, trips)[0])
    return largest


@lean_helper
def find_threshold(found: Any, beam: Any, known: Any, cavity: Any, krylov: Krylov) -> None:
    """Fill the THRESHOLD record of a BEAM record, from its UNPUMPED one. The peak is NaN if it is not found."""
    set_beam(cavity, beam)
    set_pump(cavity.medium, 1.0, known.pump_radius, known.pump_absorption)
    # Without a pump, the log gain of a round trip is minus its loss. It cannot rise faster than the peak does.
    loss = known.log_loss - math.log(known.gamma)
    secant, modulus, found.peak = Secant(loss, 1.0, 0.0, -loss, 0.0, math.inf), known.gamma, math.nan
    for _ in range(_MOST_STEPS):
        peak, found.slope = secant.pump, min(secant.slope, 1.0)
        if not 0 < peak < _MOST_LOG_GAIN:
            found.peak = math.inf if peak > 0 else 0.0 if peak == 0 else math.nan
            break
        expected = modulus * math.exp((found.slope - 1) * (peak - secant.last_pump))
        _set_small_signal_factor(cavity.medium, peak)
        hold_gain(cavity, beam, expected / known.gamma, _SCALE / expected)
        tolerance = _TOLERANCE * _SCALE * min(max(peak / _LOW_GAIN, _FINEST), 1.0)
        modulus = _largest_eigenvalue(cavity, krylov, tolerance) * expected / _SCALE
        if not modulus > 0:
            break
        secant = secant_step(secant, peak + math.log(modulus) - known.log_loss, _LARGEST_STEP * peak)
        if abs(secant.pump - peak) < _TOLERANCE * peak:
            found.peak, found.slope = secant.pump, min(secant.slope, 1.0)
            break
