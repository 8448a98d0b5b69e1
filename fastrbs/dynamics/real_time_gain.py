"""The gain medium in real time, and the balance of its energy."""

import math
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.rate_equation import deplete, predict
from fastrbs.laser.medium import MOST_LOG_GAIN, GainSheet


class EnergyBalance(NamedTuple):
    """The gain medium's energy over a run, in joules. The first term should equal the sum of the others.

    pumped: the part of the pump's energy that the medium takes in.
    stored: what it holds at the end, less what it held at the start.
    decayed: lost to spontaneous emission.
    extracted: gained by the light, as measured on the light.
    """

    pumped: float
    stored: float
    decayed: float
    extracted: float


class RealTimeGain:
    """The log gain g under its rate equation. A step is ``prepare``, one trip of the light, and ``advance``."""

    def __init__(self, medium: GainSheet) -> None:
        self.medium, self.lifetime = medium, medium.gain.lifetime
        self.log_gain = np.zeros(medium.excess.size)
        self._middle, self._excess, self._intensity = np.zeros((3, medium.excess.size), np.float32)
        self._per_watt, self._watts = medium.gain_per_watt.ravel(), medium.watts.ravel()
        self._exact_watts = self._watts.astype(float)
        self._step = np.zeros(3, np.float32)
        self.efficiency = float(self._exact_watts @ self._per_watt)  # the share of the pump that is stored
        self.peak_per_watt = float(self._per_watt.max())  # of the small-signal log gain

    @property
    def stored(self) -> float:
        """The joules in the medium: τ I_S times the integral of g."""
        return self.lifetime * float(self._exact_watts @ self.log_gain)

    def prepare(self, seconds: float, pump_power: float) -> float:
        """Give the beams the gain of the middle of the next step. Returns the watts that decay then."""
        self._step[:] = seconds / (2 * self.lifetime), self.medium.half_pass, pump_power
        predict(self._middle, self.log_gain, self._excess, self._intensity, self._per_watt, self._step)
        self._show_to_beams()
        return float(self._watts @ self._middle)

    def advance(self, seconds: float, pump_power: float, intensity: Array) -> None:
        """Finish the step, during which the light had this mean intensity."""
        self._intensity = intensity.ravel()
        self._step[:] = seconds / self.lifetime, self.medium.half_pass, pump_power
        deplete(self.log_gain, self._middle, self._excess, self._intensity, self._per_watt, self._step)

    def recover(self, seconds: float, pump_power: float) -> None:
        """A step of any length without light, in closed form."""
        self.log_gain -= (pump_power * self._per_watt - self.log_gain) * math.expm1(-seconds / self.lifetime)
        self._middle[:], self._intensity[:] = self.log_gain, 0
        self._show_to_beams()

    def most_rise(self, pump_power: float) -> float:
        """By how much this pump can still raise g at any point, if there is no light."""
        return max(float(np.max(pump_power * self._per_watt - self.log_gain)), 0.0)

    def _show_to_beams(self) -> None:
        np.expm1(np.minimum(self._middle, MOST_LOG_GAIN), out=self._excess)
        self.medium.set_excess(self._excess.reshape(self.medium.excess.shape))
