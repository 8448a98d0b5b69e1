"""The rate equations of modes that compete for one gain medium (Tang, Statz and deMars, J. Appl. Phys. 34, 2289, 1963).

A mode with the power p and the intensity pattern I grows by d ln p / dn = r + 2 ⟨ln G - ln G₀⟩ in each round trip.
Here r is the growth that was measured under the gain G₀, and the mean is weighted with I. At a low gain, or between
similar modes, this takes thousands of round trips to settle. One implicit Euler step covers them all (pseudo-transient
continuation: Kelley and Keyes, SIAM J. Numer. Anal. 35, 508, 1998).
"""

from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.gain import add_log_gain, saturate
from fastrbs.laser.medium import GainSheet

_MOST_STEPS, _SETTLED = 40, 1e-4  # of Newton's method; and the share of the power that its last step may move
_LARGEST_STEP = 1.5  # in the log of any power; the saturation is far from linear over more
_LEAST_FACTOR = 1e-8  # keeps the light of a losing beam within the range of single precision
_RIGROD_STEPS = 4  # for the gain, after such a step


class Forecast(NamedTuple):
    """Where the competition leads: the factor on each component's power, and the total intensity on the medium."""

    factors: Array
    intensity: Array


class Competition(NamedTuple):
    """The components of all beams, as they were measured over one interval of round trips.

    patterns: [component, y, x], each one's intensity on both faces of the medium.
    intensity, excess: the means of the total intensity, and of G - 1.
    """

    medium: GainSheet
    pump_power: float
    patterns: Array
    growths: Array
    intensity: Array
    excess: Array

    def saturation(self) -> float:
        """How far a round trip's log gain falls for a rise in the log of the whole power."""
        weights = self.medium.watts * self.intensity
        return 2 * float(np.vdot(weights, self.intensity * self._falling(self.intensity, self.excess)) / weights.sum())

    def forecast(self, trips: float, extra_growths: Array | float = 0.0) -> Forecast:
        """The light after about so many round trips: the solution of ln(factor) = trips × growth(factors)."""
        medium, count = self.medium, len(self.growths)
        patterns = self.patterns.reshape(count, -1)
        weights = patterns * medium.watts.ravel()
        powers = weights.sum(axis=1)
        weights *= 2 / powers[:, None]
        # The patterns are single moments. Each is scaled to its part of the mean, which has far less speckle.
        parts = patterns * (self.intensity.ravel() / np.maximum(patterns.sum(axis=0), np.finfo(np.float32).tiny))
        small_signal, excess = self.pump_power * medium.gain_per_watt, self.excess.copy()
        log_factors, measured_gain = np.zeros(count), np.zeros_like(excess)
        add_log_gain(measured_gain, excess, 1.0)
        for _ in range(_MOST_STEPS):
            factors = np.exp(log_factors).astype(np.float32)
            intensity = (factors @ parts).reshape(excess.shape)
            for _ in range(_RIGROD_STEPS):
                saturate(excess, small_signal, intensity, medium.watts, medium.half_pass)
            gain_change = -measured_gain
            add_log_gain(gain_change, excess, 1.0)
            growths = self.growths + extra_growths + weights @ gain_change.ravel()
            saturation = (weights * self._falling(intensity, excess).ravel()) @ parts.T * factors
            step = np.linalg.solve(saturation + np.eye(count) / trips, growths - log_factors / trips)
            # A faint mode that dies changes nothing for the others, so it does not shorten their step.
            matters = (step > 0) | (factors * powers > _SETTLED * (factors @ powers))
            log_factors += step / max(np.abs(step[matters]).max() / _LARGEST_STEP, 1)
            if np.abs(np.exp(log_factors) - factors) @ powers < _SETTLED * (factors @ powers) and step.max() < 1:
                break
        factors = np.maximum(np.exp(log_factors), _LEAST_FACTOR)
        return Forecast(factors, (factors.astype(np.float32) @ parts).reshape(excess.shape))

    def _falling(self, intensity: Array, excess: Array) -> Array:
        """-d ln G / d intensity, from the derivative of Rigrod's relation."""
        half_pass = self.medium.half_pass
        return half_pass * excess / (1 + half_pass * (1 + excess) * intensity)
