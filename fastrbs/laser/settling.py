"""March on one level until the output stops changing, and estimate what error that leaves.

The march goes in stretches of growing length. After each one the light jumps to where the competition of its modes
leads. The constants that are marked as tuned were chosen on the lasing survey's seeds under 1000.
"""

import math
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.laser.competition import Forecast
from fastrbs.laser.laser import DEFAULT_ACCURACY, faint_output
from fastrbs.laser.marching import FEWEST_FIELDS, FIELDS, March, Stretch
from fastrbs.laser.work import Work

# The lengths of the stretches, in round trips; all tuned.
_FIRST_TRIPS, _TRIPS_TO_ADAPT = 8, 2  # before the first stretch: from noise, and on a finer level
_SHORTEST_HALF, _HALF_PER_MEMORY = 4, 0.25  # half a stretch: at least, and as a share of the trips so far
_CHECKING_SHARE = 0.35  # of the usual stretch, for the first one on a finer level
_MOST_TRIPS = 6000  # of one level at the default accuracy, however small its grid
_RESERVE = 3  # times a stretch's work must be left before it, so that a finer level can still measure the grid error
# Under this loss of amplitude in a round trip, the noise would take hundreds of trips to die. The first trips are then
# made with a loss and a gain that are both raised to the usual size.
_LOW_LOSS, _LEAST_LOSS, _FASTER_LOSS, _FASTER_TRIPS = 0.04, 1e-5, 0.1, 60
_LOW_LOSS_TRIPS_TO_ADAPT, _LOW_LOSS_HALF = 12, 8  # on a finer level, under that loss

# A jump stands for so many times the trips so far. A medium that is less stiff than the usual one, as at a low gain,
# changes the light more slowly in proportion, and so needs a longer jump; tuned.
_JUMP_PER_AGE, _USUAL_STIFFNESS = 4.0, 0.2
_DAMPING_STEP, _MOST_DAMPED = 3.0, 0.15  # by which an overshoot shortens the jumps, and their least share; tuned
_RESHAPED = 0.3  # of the accuracy: a jump that moves less of the intensity than this says nothing about overshoots
_DIMMEST_JUMP = 1e-3  # the least share of all the light that one jump leaves
_MIXTURE = 0.05  # of the light; if more is unsplit, a decay of the whole may hide a mode that grows
_ENDLESS = 1e3  # times a jump, for finding where the competition between beams would end

_JUMP_ERROR = 0.5  # of the change that a jump makes; on the survey's seeds it was wrong by under 0.4 of that
# Where more modes lase than the fewest fields can hold, their beats bias the running mean by up to this share of the
# output, divided by the trips so far; tuned.
_BEAT_BIAS = 0.4
# Above this stiffness the gain goes nearly as 1 / intensity. It then prints the beam's fringes on the beam, and that
# takes time on each new grid: the output is off by up to this share, divided by the trips there. Tuned at 27 times the
# threshold, with a stiffness of 1.7.
_STEEP_STIFFNESS, _FRINGE_BIAS = 1.45, 0.4
_LOSS_ERROR = 0.02  # of the accuracy: what the grids leave in a beam's loss, which is twice the usual error of gamma
_STEADY_SHAPE, _MIXING_TRIPS = 1.0, 560  # times the accuracy that a jump may move, until so many trips are made; tuned
_AVERAGING_SHARE = 0.5  # of the error allowed; the rest is the grid's


class Reading(NamedTuple):
    """The steady state that one stretch points to.

    on_couplers: each beam's watts on its output coupler, as far as the march follows them.
    errors: the error that the marching leaves in each of those. output_error: the same in the total watts of output.
    extracted: the watts that the light takes from the medium.
    """

    stretch: Stretch
    forecast: Forecast
    on_couplers: Array
    errors: Array
    output_error: float
    extracted: float


class Settler:
    """Takes the march of one level through its stretches. ``reading`` is the result of the last one."""

    reading: Reading

    def __init__(self, march: March, work: Work, coarser: "Settler | None" = None) -> None:
        self.march, self._work, self._accuracy = march, work, march.beams[0].laser.accuracy
        self._transmissions = np.array([1 - beam.laser.reflectivity for beam in march.beams])
        stored = march.medium.gain.excitation_efficiency * march.pump_power
        self._faint = float(faint_output(stored))
        self._damping: float = coarser._damping if coarser else 1.0  # the share of a full jump that is made
        # What the last jump did to the shape of the intensity, and the share of the light that it moved.
        self._last_reshaping, self._reshaped = np.zeros_like(march.intensity), 0.0
        self._age_at_start = coarser.march.age if coarser else 0
        if coarser is None:
            self._begin_from_noise()
        else:
            self._begin_from(coarser.march)

    def _least_loss(self) -> float:
        return max(min(beam.laser.uniform_loss for beam in self.march.beams), _LEAST_LOSS)

    def _begin_from_noise(self) -> None:
        loss = self._least_loss()
        if loss < _LOW_LOSS:
            self.march.advance_faster(_FASTER_TRIPS, self._work, loss, factor=_FASTER_LOSS / loss)
        self.march.advance(_FIRST_TRIPS, self._work)
        self.march.drop_spare_fields(FEWEST_FIELDS)
        self._read(_SHORTEST_HALF, earlier=None)

    def _begin_from(self, coarser: March) -> None:
        """A short stretch, which is enough to show whether this level agrees with the coarser one."""
        self.march.take_over(coarser)
        half = max(round(_CHECKING_SHARE * _HALF_PER_MEMORY * self.march.memory), _SHORTEST_HALF)
        trips_to_adapt = _TRIPS_TO_ADAPT
        if self._least_loss() < _LOW_LOSS:
            # The output then depends on a faint halo, which the new grid needs some trips to form and to lose.
            half, trips_to_adapt = max(half, _LOW_LOSS_HALF), _LOW_LOSS_TRIPS_TO_ADAPT
        self._work.require((trips_to_adapt + 2 * half) * self.march.cost, "a finer grid")
        self.march.advance(trips_to_adapt, self._work)
        self._read(half, earlier=None)

    def go_on(self, enough: float = 0.0) -> None:
        """March one more stretch, and then others until the light ``is_steady`` or the work runs out."""
        most_trips = _MOST_TRIPS * max(DEFAULT_ACCURACY / self._accuracy, 1)
        while self.march.age - self._age_at_start <= most_trips:
            half = max(round(_HALF_PER_MEMORY * self.march.memory), _SHORTEST_HALF)
            if not self._work.allows(_RESERVE * 2 * half * self.march.cost):
                return
            self._read(half, earlier=self.reading)
            if self.is_steady(enough):
                return

    def allowed(self, on_couplers: Array) -> float:
        """The error allowed in the output. Next to the threshold none could be met as a share of it."""
        return self._accuracy * max(float(on_couplers @ self._transmissions), self._faint)

    def is_steady(self, enough: float = 0.0) -> bool:
        """Whether the marching has done its part of the accuracy, or has an error under ``enough`` watts."""
        reading, wanted = self.reading, self.allowed(self.reading.on_couplers)
        allowed = max(_AVERAGING_SHARE * wanted, enough)
        # The power balance must close too, however little of it is output.
        if reading.output_error > allowed or self.unaccounted() > self._accuracy * allowed / wanted:
            return False
        # The output hardly depends on which of several modes lase, but the light that an obstacle takes does.
        lights_obstacle = any(beam.laser.whole.silhouettes for beam in self.march.beams)
        if lights_obstacle and self.march.age < _MIXING_TRIPS and self._reshaped > _STEADY_SHAPE * self._accuracy:
            return False
        # No march settles how equal beams share the power, so a beam need be no steadier than its share is determined.
        unsteady = self._transmissions * reading.errors > 2 * allowed
        if not unsteady.any():
            return True
        spread = np.ptp(self._endings(), axis=0)
        return bool(np.all(reading.errors[unsteady] < spread[unsteady] / 2))

    def unaccounted(self) -> float:
        """The share of what the medium gives that the light does not gain, or the reverse."""
        stretch, extracted = self.reading.stretch, self.reading.extracted
        gains = [powers.gained(self.march.medium.half_pass) for powers in stretch.powers]
        gained = float(stretch.beam_factors(self.reading.forecast) @ gains)
        return abs(gained - extracted) / max(extracted, self._faint)

    def undetermined(self) -> Array:
        """How far each beam's watts on its coupler would move in the end, if one loss were off by its likely error."""
        return np.asarray(np.abs(self._endings() - self.reading.on_couplers).max(axis=0))

    def _endings(self) -> Array:
        """Rows of each beam's watts on its coupler at the end of the competition, each with one loss a little off."""
        stretch, beams = self.reading.stretch, len(self.reading.on_couplers)
        if beams == 1:
            return self.reading.on_couplers[None]
        loss_error = _LOSS_ERROR * self._accuracy / _slowness(stretch)  # small losses have small errors
        trips = _ENDLESS * _JUMP_PER_AGE * self.march.age * _slowness(stretch)
        endings = []
        for index in range(beams):
            extra = loss_error * (stretch.owners == index)
            extra -= np.average(extra, weights=stretch.outputs)  # a change of all losses alike is a grid error
            for sign in (1, -1):
                ending = stretch.competition.forecast(trips, sign * extra)
                endings.append(stretch.on_couplers * stretch.beam_factors(ending))
        return np.array(endings)

    def _read(self, half: int, earlier: Reading | None) -> None:
        """March one stretch and jump."""
        march = self.march
        stretch = march.measure(half, self._work)
        forecast = stretch.competition.forecast(self._damping * _JUMP_PER_AGE * march.age * _slowness(stretch))
        dying = forecast.factors @ stretch.outputs < _DIMMEST_JUMP * stretch.outputs.sum()
        undecided = dying and stretch.unsplit.max() > _MIXTURE
        # A steep gain changes the shape of the light, which the forecast takes as fixed. One mode needs no jump there.
        steep = len(forecast.factors) == 1 and stretch.competition.stiffness() > _STEEP_STIFFNESS
        if dying or steep:
            left = 1.0 if undecided or steep else _DIMMEST_JUMP
            forecast = Forecast(np.full_like(forecast.factors, left), left * march.intensity)
        self._adapt_damping(stretch, forecast)
        extracted = march.jump(stretch, forecast)

        # The error is the largest of three terms. Beams trade power, so their sum changes less than each of them.
        on_couplers = stretch.on_couplers * stretch.beam_factors(forecast)
        of_the_jump = _JUMP_ERROR * (on_couplers - stretch.on_couplers)
        since_earlier = on_couplers - (earlier.on_couplers if earlier else on_couplers)
        bias = on_couplers * (1.0 if undecided else self._bias(stretch))
        terms = np.array([of_the_jump, since_earlier, bias])
        output_error = float(np.abs(terms @ self._transmissions).max())
        self.reading = Reading(stretch, forecast, on_couplers, np.abs(terms).max(axis=0), output_error, extracted)

    def _bias(self, stretch: Stretch) -> Array:
        """The share of each beam's power by which slow changes may leave it wrong, although it looks steady."""
        march = self.march
        beats = march.many_modes * np.minimum(FIELDS / np.array([len(states) for states in march.states]), 1)
        competition = stretch.unsplit * (_slowness(stretch) - 1)  # no jump hastens it within the unsplit light
        share = _BEAT_BIAS * (beats + competition) / march.memory
        if stretch.competition.stiffness() > _STEEP_STIFFNESS:
            share += _FRINGE_BIAS / (march.age - self._age_at_start)
        return np.minimum(share, 1)

    def _adapt_damping(self, stretch: Stretch, forecast: Forecast) -> None:
        """Shorten the jumps if this one undoes the last, and lengthen them again if it goes the same way.

        The forecast keeps each mode's shape, but nearly degenerate modes change theirs with the gain, and overshoot.
        """
        watts = self.march.medium.watts
        before, after = (one / np.vdot(watts, one) for one in (stretch.competition.intensity, forecast.intensity))
        agreement = np.vdot(watts * self._last_reshaping, after - before)
        self._last_reshaping = after - before
        self._reshaped = float(np.vdot(watts, np.abs(after - before)))
        if agreement and self._reshaped > _RESHAPED * self._accuracy:
            factor = math.sqrt(_DAMPING_STEP) if agreement > 0 else 1 / _DAMPING_STEP
            self._damping = min(max(factor * self._damping, _MOST_DAMPED), 1)


def _slowness(stretch: Stretch) -> float:
    """How many times more slowly than usual the light changes."""
    return max(_USUAL_STIFFNESS / stretch.competition.stiffness(), 1)
