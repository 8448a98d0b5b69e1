"""The pump power at which the unsaturated round trip keeps all of a mode."""

import math
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.cavity.mode import Mode
from fastrbs.cavity.options import Options
from fastrbs.cavity.solver import find_modes
from fastrbs.eigen.krylov import arnoldi
from fastrbs.eigen.problem import Goal
from fastrbs.errors import LimitError
from fastrbs.kernels.crystal import crossing_of, peak_gain_per_watt
from fastrbs.kernels.secant import Secant, secant_step
from fastrbs.laser.laser import DEFAULT_ACCURACY, Laser, carried_over
from fastrbs.laser.loaded_trip import LoadedTrip
from fastrbs.laser.medium import MOST_LOG_GAIN, GainSheet
from fastrbs.laser.work import LEAST_TRIPS, MOST_LEVELS, Work
from fastrbs.optics.medium import crystal_of
from fastrbs.optics.round_trip import RoundTrip
from fastrbs.optics.starts import start_states
from fastrbs.power.laser import threshold_pump
from fastrbs.scene.parts import GainMedium

_TOLERANCE = 3e-3  # of a threshold
_LOW_LOSS = 0.1  # of the amplitude in a round trip; under it, the usual error in gamma can exceed that tolerance
_FINEST_GAMMA = 1e-6  # the accuracy with which gamma is then solved again, at most
# The modulus is wrong only to second order in the tolerance, and the steps allow a few restarts.
_GOAL = Goal(wanted=1, tolerance=1e-3, most_steps=270, tie=1e-6, closeness=0.0, slack=0.0)
# The eigen-solver tells moduli apart only under 1, so the round trip is scaled to bring the last eigenvalue to this.
_SCALE = 0.25
_FRESH_SHARE = 0.03  # of a warm start, so that another mode can take over as the pump rises
_MOST_TRIALS = 30  # on one level


class Threshold(NamedTuple):
    """The pump power at which lasing starts, and its error, in watts."""

    power: float
    error: float = 0.0


def threshold_of(mode: Mode, reflectivity: float, work: Work) -> Threshold:
    """The threshold of the laser that has this passive mode."""
    gain = mode.cavity.gain
    assert gain is not None
    if reflectivity * mode.gamma == 0:
        return Threshold(math.inf)
    loss = -math.log(math.sqrt(reflectivity) * gain.internal_transmission * mode.gamma)
    if gain.pump_radius is not None:
        return _gaussian_threshold(Laser.along(mode.cavity, reflectivity, DEFAULT_ACCURACY, mode.gamma), loss, work)
    if _TOLERANCE * loss < mode.error and loss < _LOW_LOSS:
        (mode,), _ = find_modes(mode.cavity, Options(accuracy=max(_TOLERANCE * loss, _FINEST_GAMMA)), 1)
    assert mode._solution is not None and mode._solution.layout.medium is not None
    # An oblique ray's way through a crystal is longer by 1 / cos θ′, and so is its gain.
    cosine = crossing_of(crystal_of(gain), *mode._solution.layout.medium.sines).inner_cosine
    gammas = mode.gamma, min(mode.gamma + mode.error, 1)
    power, lowest = (cosine * _uniform_threshold(gain, gamma, reflectivity) for gamma in gammas)
    return Threshold(power, error=power - lowest)


def _uniform_threshold(gain: GainMedium, gamma: float, reflectivity: float) -> float:
    """The paper's formula, which is exact for a uniform pump."""
    medium = (gain.radius, gain.saturation_intensity, gain.excitation_efficiency, gain.internal_transmission)
    return float(threshold_pump(*map(np.asarray, (gamma, reflectivity, *medium))))


def _gaussian_threshold(laser: Laser, loss: float, work: Work) -> Threshold:
    """The gain shapes the mode, so each trial pump needs an eigenvalue of its own, and each level a search."""
    if loss == 0:
        return Threshold(0.0)
    first = laser.first_level()
    work.require(LEAST_TRIPS * laser.cost(laser.level(first + 1)), "finding the threshold")
    cavity = _UnsaturatedCavity(laser, first, work)
    # The search starts where a uniform pump of the same peak would lase.
    threshold = error = cavity.find_threshold(loss / peak_gain_per_watt(crystal_of(laser.gain)))
    for level in range(first + 1, first + MOST_LEVELS):
        if math.isinf(threshold):
            break
        try:
            work.require(LEAST_TRIPS * laser.cost(laser.level(level)), "finding the threshold")
        except LimitError:
            break
        cavity = _UnsaturatedCavity(laser, level, work, cavity)
        coarser, threshold = threshold, cavity.find_threshold(threshold)
        error = abs(threshold - coarser) + cavity.uncertainty
        if abs(threshold - coarser) <= _TOLERANCE * threshold:
            break
    return Threshold(threshold, error if math.isfinite(threshold) else 0.0)


class _UnsaturatedCavity:
    """The round trip on one level, with the small-signal gain. Each search starts from the last one's mode.

    uncertainty: what the last search left in the threshold, in watts.
    """

    mode: Array

    def __init__(self, laser: Laser, level: int, work: Work, coarser: "_UnsaturatedCavity | None" = None) -> None:
        self.trip, self.uncertainty, self._work = RoundTrip(laser.layout, laser.level(level)), 0.0, work
        self._medium = GainSheet.of([laser], [self.trip])
        self._loaded = LoadedTrip(laser, self.trip, self._medium.beams[0])
        self._fresh = start_states(self.trip, laser.layout, 1, confined=False)
        self._fresh /= np.linalg.norm(self._fresh)
        self.mode = carried_over(coarser.mode, coarser.trip, self.trip) if coarser else np.zeros_like(self._fresh)

    def find_threshold(self, pump_power: float) -> float:
        """From a first guess, by the secant method, kept between the pumps that were found too low and too high."""
        peak_per_watt = peak_gain_per_watt(crystal_of(self._medium.gain))
        highest = float(MOST_LOG_GAIN) / peak_per_watt
        search = Secant(pump_power, slope=math.nan, last_pump=math.nan, last_log_gain=0.0, low=0.0, high=math.inf)
        for trial in range(_MOST_TRIALS):
            search = search._replace(pump=min(search.pump, highest))
            log_gain, residual = self._log_gain(search.pump, expected=max(search.last_log_gain, 0.0))
            if search.pump == highest and log_gain < 0:
                return math.inf
            if trial == 0:
                search = search._replace(slope=self._overlap())
            # A step may double the pump, or add 1 to the log gain at its peak.
            search = secant_step(search, log_gain, largest_step=max(search.pump, 1 / peak_per_watt))
            step = abs(search.pump - search.last_pump)
            # The rest of the field is a mixture of modes that gain less, which moves the modulus only to second order.
            self.uncertainty = step + residual**2 / search.slope
            if step <= _TOLERANCE * search.pump:
                break
        return search.pump

    def _log_gain(self, pump_power: float, expected: float) -> tuple[float, float]:
        """The log of the largest eigenvalue's modulus, and the residual of its mode."""
        self._medium.leave_unsaturated(pump_power)
        scale, cost = _SCALE * math.exp(-expected), self._loaded.laser.cost(self.trip.resolution)

        def round_trip(state: Array) -> None:
            self._loaded(state)
            state *= scale
            self._work.add(cost)

        goal = _GOAL if self._work.allows(0) else _GOAL._replace(most_steps=1)  # its residual then shows in the error
        found = arnoldi(round_trip, self.mode + _FRESH_SHARE * self._fresh, goal)
        self.mode, modulus = found.vectors[:1], abs(found.values[0])
        if modulus > 1:  # a long step or a finer level can give far more gain than was expected
            return self._log_gain(pump_power, expected=math.log(modulus / scale))
        return math.log(max(modulus / scale, 1e-30)), found.residual

    def _overlap(self) -> float:
        """The log gain that a watt of pump adds, to first order: g₀ averaged over the mode's intensity."""
        medium = self._medium
        medium.take_intensity()
        self._loaded(self.mode[0].copy())
        weights = medium.take_intensity() * medium.watts
        return float(np.vdot(weights, medium.gain_per_watt) / weights.sum())
