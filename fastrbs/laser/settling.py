"""March on one level until the output stops changing, and estimate what error that leaves.

The march goes in intervals of growing length. Each one measures how fast the modes grow, and the light is then
extrapolated to where their competition leads. The tuned constants are in ``tuning``.
"""

from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.laser.competition import Forecast
from fastrbs.laser.laser import DEFAULT_ACCURACY, faint_output
from fastrbs.laser.marching import Interval, March
from fastrbs.laser.tuning import TUNING
from fastrbs.laser.work import Work

_MOST_TRIPS = 6000  # of one level at the default accuracy, however small its grid
_RESERVE = 3  # times an interval's work must be left before it, so that a finer level can still measure the grid error
_LEAST_LOSS = 1e-5  # of the amplitude in a round trip; a cavity that loses less is started like this one
_ENDLESS = 1e3  # times the reach of an extrapolation, for finding where the competition between beams would end


class Reading(NamedTuple):
    """The steady state that one interval points to.

    on_couplers: each beam's watts on its output coupler, as far as the march follows them.
    errors: the error that the marching leaves in each of those. output_error: the same in the total watts of output.
    extracted: the watts that the light takes from the medium.
    """

    interval: Interval
    forecast: Forecast
    on_couplers: Array
    errors: Array
    output_error: float
    extracted: float


class Settler:
    """Takes the march of one level through its intervals. ``reading`` is the result of the last one."""

    reading: Reading

    def __init__(self, march: March, work: Work, coarser: "Settler | None" = None) -> None:
        lasers = [beam.laser for beam in march.beams]
        self.march, self._work, self._accuracy = march, work, lasers[0].accuracy
        self._transmissions = np.array([1 - laser.reflectivity for laser in lasers])
        self._least_loss = max(min(laser.uniform_loss for laser in lasers), _LEAST_LOSS)
        self._lights_obstacle = any(laser.whole.silhouettes for laser in lasers)
        self._faint = float(faint_output(march.medium.gain.excitation_efficiency * march.pump_power))
        self._trips_before = coarser.march.trips if coarser else 0
        if coarser is None:
            self._begin_from_noise()
        else:
            self._begin_from(coarser.march)

    def _begin_from_noise(self) -> None:
        if self._least_loss < TUNING.low_loss:
            factor = TUNING.raised_loss / self._least_loss
            self.march.advance_faster(TUNING.raised_trips, self._work, self._least_loss, factor)
        self.march.advance(TUNING.first_trips, self._work)
        self.march.drop_spare_fields(TUNING.fewest_fields)
        self._measure_and_extrapolate(TUNING.shortest_half, earlier=None)

    def _begin_from(self, coarser: March) -> None:
        """A short interval, which is enough to show whether this level agrees with the coarser one."""
        self.march.take_over(coarser)
        half, trips_to_adapt = self._half_interval(TUNING.checking_share), TUNING.trips_to_adapt
        if self._least_loss < TUNING.low_loss:
            half, trips_to_adapt = max(half, TUNING.halo_half), TUNING.halo_trips
        self._work.require((trips_to_adapt + 2 * half) * self.march.cost, "a finer grid")
        self.march.advance(trips_to_adapt, self._work)
        self._measure_and_extrapolate(half, earlier=None)

    def go_on(self, enough: float = 0.0) -> None:
        """March one more interval, and then others until the light ``is_steady`` or the work runs out."""
        while self._may_go_on():
            self._measure_and_extrapolate(self._half_interval(), earlier=self.reading)
            if self.is_steady(enough):
                return

    def _may_go_on(self) -> bool:
        most_trips = _MOST_TRIPS * max(DEFAULT_ACCURACY / self._accuracy, 1)
        next_work = 2 * self._half_interval() * self.march.cost
        return self._trips_on_level <= most_trips and self._work.allows(_RESERVE * next_work)

    def _half_interval(self, share: float = 1.0) -> int:
        return max(round(share * TUNING.half_share * self.march.trips_in_mean), TUNING.shortest_half)

    @property
    def _trips_on_level(self) -> int:
        return self.march.trips - self._trips_before

    def _measure_and_extrapolate(self, half: int, earlier: Reading | None) -> None:
        interval = self.march.measure(half, self._work)
        forecast, trusted = self._forecast(interval)
        extracted = self.march.extrapolate(interval, forecast)
        on_couplers = interval.on_couplers * interval.beam_factors(forecast)

        # The error is the largest of three terms. Beams trade power, so their sum changes less than each of them.
        of_extrapolation = TUNING.extrapolation_error * (on_couplers - interval.on_couplers)
        since_earlier = on_couplers - (earlier.on_couplers if earlier else on_couplers)
        bias = on_couplers * (self._hidden_bias(interval) if trusted else 1.0)
        terms = np.array([of_extrapolation, since_earlier, bias])
        errors = np.abs(terms).max(axis=0)
        output_error = float(np.abs(terms @ self._transmissions).max())
        self.reading = Reading(interval, forecast, on_couplers, errors, output_error, extracted)

    def _reach(self, interval: Interval) -> float:
        """The round trips that an extrapolation stands for."""
        return TUNING.reach * self.march.trips * _relaxation_time(interval)

    def _forecast(self, interval: Interval) -> tuple[Forecast, bool]:
        """Where the light is to be taken, and whether that says anything about the steady state."""
        forecast = interval.competition.forecast(self._reach(interval))

        def scaled(factor: float) -> Forecast:
            return Forecast(np.full_like(forecast.factors, factor), factor * self.march.intensity)

        goes_out = forecast.factors @ interval.outputs < TUNING.least_light * interval.outputs.sum()
        if goes_out and interval.unresolved.max() > TUNING.mixed_share:
            return scaled(1.0), False  # a mode that grows may still be hidden in the light that decays
        if len(forecast.factors) == 1 and interval.competition.saturation() > TUNING.steep_saturation:
            return scaled(1.0), True  # the gain changes the mode's shape, which the forecast takes as fixed
        return scaled(TUNING.least_light) if goes_out else forecast, True

    def _hidden_bias(self, interval: Interval) -> Array:
        """The share of each beam's power by which slow changes may leave it wrong, although it looks steady."""
        march = self.march
        # Modes that share a field beat with each other. The more fields there are, the less those beats count.
        beats = march.many_modes * np.minimum(TUNING.fields / np.array([len(states) for states in march.states]), 1)
        # No extrapolation hastens the competition within the unresolved light.
        competition = interval.unresolved * (_relaxation_time(interval) - 1)
        share = TUNING.beat_bias * (beats + competition) / march.trips_in_mean
        if interval.competition.saturation() > TUNING.steep_saturation:
            share += TUNING.fringe_bias / self._trips_on_level
        return np.minimum(share, 1)

    def allowed(self, on_couplers: Array) -> float:
        """The error allowed in the output. Next to the threshold none could be met as a share of it."""
        return self._accuracy * max(float(on_couplers @ self._transmissions), self._faint)

    def is_steady(self, enough: float = 0.0) -> bool:
        """Whether the marching has done its part of the accuracy, or has an error under ``enough`` watts."""
        in_all = self.allowed(self.reading.on_couplers)
        allowed = max(TUNING.averaging_share * in_all, enough)
        output_is_steady = self.reading.output_error <= allowed
        # The power balance must close too, however little of it is output.
        balance_closes = self.unaccounted() <= self._accuracy * allowed / in_all
        return output_is_steady and balance_closes and self._shape_is_steady() and self._shares_are_steady(allowed)

    def _shape_is_steady(self) -> bool:
        """The output hardly depends on which of several modes lase, but the light that an obstacle takes does."""
        if not self._lights_obstacle or self.march.trips >= TUNING.mixing_trips:
            return True
        watts, reading = self.march.medium.watts, self.reading
        measured, forecast = reading.interval.competition.intensity, reading.forecast.intensity
        reshaping = forecast / np.vdot(watts, forecast) - measured / np.vdot(watts, measured)
        return float(np.vdot(watts, np.abs(reshaping))) <= self._accuracy

    def _shares_are_steady(self, allowed: float) -> bool:
        """No march settles how equal beams share the power, so none need be steadier than its share is determined."""
        errors = self.reading.errors
        unsteady = self._transmissions * errors > 2 * allowed
        if not unsteady.any():
            return True
        undetermined = np.ptp(self._endings(), axis=0) / 2
        return bool(np.all(errors[unsteady] < undetermined[unsteady]))

    def unaccounted(self) -> float:
        """The share of what the medium gives that the light does not gain, or the reverse."""
        interval, extracted = self.reading.interval, self.reading.extracted
        gains = [powers.gained(self.march.medium.half_pass) for powers in interval.powers]
        gained = float(interval.beam_factors(self.reading.forecast) @ gains)
        return abs(gained - extracted) / max(extracted, self._faint)

    def undetermined(self) -> Array:
        """How far each beam's watts on its coupler would move in the end, if one loss were off by its likely error."""
        return np.asarray(np.abs(self._endings() - self.reading.on_couplers).max(axis=0))

    def _endings(self) -> Array:
        """Rows of each beam's watts on its coupler at the end of the competition, each with one loss a little off."""
        interval, beams = self.reading.interval, len(self.reading.on_couplers)
        if beams == 1:
            return self.reading.on_couplers[None]
        loss_error = TUNING.loss_error * self._accuracy / _relaxation_time(interval)  # small losses have small errors
        endings = []
        for index in range(beams):
            extra = loss_error * (interval.owners == index)
            extra -= np.average(extra, weights=interval.outputs)  # a change of all losses alike is a grid error
            for sign in (1, -1):
                ending = interval.competition.forecast(_ENDLESS * self._reach(interval), sign * extra)
                endings.append(interval.on_couplers * interval.beam_factors(ending))
        return np.array(endings)


def _relaxation_time(interval: Interval) -> float:
    """As a multiple of the usual one. A change of the power decays as exp(-saturation × trips)."""
    return max(TUNING.usual_saturation / interval.competition.saturation(), 1)
