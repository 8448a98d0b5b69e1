"""March light round the loaded cavities of one medium, with the gain saturated by a running mean of its intensity.

Modes of different frequency add in intensity, and their beats average out of that mean. Nearly degenerate modes beat
too slowly for that: in a single field they lock together through the gain, into a state that a real laser's far longer
mean would not keep. That state looks steady, and is a few percent wrong. So each cavity holds several independent
fields, which add in intensity and cannot lock.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.gain import add_log_gain
from fastrbs.laser.competition import Competition, Forecast
from fastrbs.laser.decomposition import Component, decompose
from fastrbs.laser.laser import SINGLE, Laser, carried_over
from fastrbs.laser.loaded_trip import LoadedTrip, Powers, power_of
from fastrbs.laser.medium import GainSheet, resampled
from fastrbs.laser.tuning import TUNING
from fastrbs.laser.work import Work
from fastrbs.optics.resolution import Resolution
from fastrbs.optics.round_trip import RoundTrip, Stage

_MOST_FIELDS = 16  # in each cavity
_NEWTON_STEPS = 8  # from a gain of 1; after that the mean moves so little that one a trip keeps up
_FAINTEST_BEAM = 1e-12  # of all the light; a losing beam is held there, or it would leave the range of single precision


class Interval(NamedTuple):
    """What some round trips have shown. The lists have an entry for each beam.

    powers: their means.
    outputs: each component's mean watts on the output coupler, in the order of ``competition``.
    end_over_mean: each component's power at the end of the interval, over its mean.
    """

    trips: int
    powers: list[Powers]
    components: list[list[Component]]
    outputs: Array
    end_over_mean: Array
    competition: Competition

    @property
    def owners(self) -> Array:
        """The index of each component's beam."""
        return np.repeat(np.arange(len(self.components)), [len(own) for own in self.components])

    @property
    def on_couplers(self) -> Array:
        """Each beam's mean watts on its output coupler."""
        return np.array([powers.on_coupler for powers in self.powers])

    @property
    def unresolved(self) -> Array:
        """The share of each beam's light that the decomposition could not split into modes."""
        shares = []
        for index, (rest, *_) in enumerate(self.components):
            outputs = self.outputs[self.owners == index]
            shares.append(rest.impurity * outputs[0] / outputs.sum())
        return np.array(shares)

    def beam_factors(self, forecast: Forecast) -> Array:
        """The factor by which a forecast changes each beam's output."""
        return np.bincount(self.owners, forecast.factors * self.outputs) / np.bincount(self.owners, self.outputs)


class March:
    """The cavities on one level, and the light in them. ``trips`` counts those on coarser levels too.

    states: for each beam, its fields as they arrive at the transmitter.
    intensity: the running mean. trips_in_mean: the trips since it began, which set its length.
    """

    def __init__(self, lasers: Sequence[Laser], resolutions: Sequence[Resolution], pump_power: float) -> None:
        trips = [RoundTrip(laser.layout, level) for laser, level in zip(lasers, resolutions, strict=True)]
        self.medium = GainSheet.of(lasers, trips)
        self.beams = [LoadedTrip(*parts) for parts in zip(lasers, trips, self.medium.beams, strict=True)]
        self.states = [np.zeros((0, *trip.shape), SINGLE) for trip in trips]
        self.pump_power, self.trips, self.trips_in_mean = pump_power, 0, 0
        self.intensity = np.zeros_like(self.medium.excess)
        self._costs = [laser.cost(level) for laser, level in zip(lasers, resolutions, strict=True)]
        self._extra_transmission = 1.0
        self._held_up = np.zeros(len(trips))  # the log of the factor by which each beam's power has been raised so far
        self._generator = np.random.default_rng(0)

    def start(self, watts: float) -> None:
        """Fill the cavities with noise, so that so many watts arrive at the medium in all."""
        self.states = [self._noise(beam, watts / len(self.beams)) for beam in self.beams]
        self._saturate_with(self._present_intensity(Stage.BACK_AT_MEDIUM))

    def take_over(self, coarser: "March") -> None:
        """Go on from where the light stands on a coarser level."""
        coarser.drop_spare_fields(fewest=1)  # a mode that could lock would have grown in the second field by now
        for index, beam in enumerate(self.beams):
            self.states[index] = carried_over(coarser.states[index], coarser.beams[index].trip, beam.trip)
        self._saturate_with(resampled(coarser.intensity, coarser.medium.lattice, self.medium.lattice))
        # The new grid may have light where the old one had none, and the full small-signal gain would blow that up.
        for stage in (Stage.AT_MEDIUM, Stage.BACK_AT_MEDIUM):
            self._saturate_with(np.maximum(self.intensity, TUNING.least_mean * self._present_intensity(stage)))
        self.trips = coarser.trips
        self.trips_in_mean = coarser.trips_in_mean if self.many_modes.any() else TUNING.short_memory

    def drop_spare_fields(self, fewest: int) -> None:
        """Keep as many fields as the light needs, which is one if a single mode lases."""
        self.states = [_fewest_fields(states, fewest) for states in self.states]

    def _present_intensity(self, stage: Stage) -> Array:
        """What the light would deposit on its way to this stage."""
        for beam, states in zip(self.beams, self.states, strict=True):
            for state in states:
                beam.carry(state, stage)
        return self.medium.take_intensity()

    @property
    def many_modes(self) -> Array:
        """For each beam, whether more modes lase than the fewest fields can hold."""
        return np.array([len(states) > TUNING.fewest_fields for states in self.states])

    def _noise(self, beam: LoadedTrip, watts: float) -> Array:
        """States of white noise that has left the medium and crossed the room twice, the same on every call."""
        trip, states = beam.trip, np.empty((TUNING.fields, *beam.trip.shape), SINGLE)
        for state in states:
            self._generator.standard_normal(out=trip.transmitter.buffer.view(np.float32), dtype=np.float32)
            trip.transmitter.buffer *= trip.transmitter.optics.entrance
            trip.carry(None, Stage.BACK_AT_MEDIUM, Stage.ARRIVING)
            state[...] = trip.state
        return states * math.sqrt(watts / power_of(states))

    @property
    def cost(self) -> float:
        """The work of one round trip of all the light."""
        return sum(len(states) * cost for states, cost in zip(self.states, self._costs, strict=True))

    def advance(self, trips: int, work: Work) -> None:
        """Make so many round trips."""
        for _ in range(trips):
            self.step(work)

    def advance_faster(self, trips: int, work: Work, loss: float, factor: float) -> None:
        """The same with the pump and the log ``loss`` of a round trip both multiplied by a factor.

        That leaves the intensity of the steady state nearly as it is, but the modes compete so many times faster.
        """
        pump_power = self.pump_power
        self.pump_power, self._extra_transmission = factor * pump_power, math.exp(-(factor - 1) * loss)
        self._saturate_with(self.intensity)
        self.advance(trips, work)
        self.pump_power, self._extra_transmission = pump_power, 1.0
        self._saturate_with(self.intensity)
        self.trips_in_mean = 0

    def step(self, work: Work) -> tuple[list[Array], Array]:
        """One round trip of all the light. Returns each beam's ``Powers`` as an array, and the intensity."""
        before = sum(map(power_of, self.states))
        powers = [np.sum([*map(beam, states)], axis=0) for beam, states in zip(self.beams, self.states, strict=True)]
        if self._extra_transmission < 1:
            self.states = [self._extra_transmission * states for states in self.states]
        after = [power_of(states) for states in self.states]
        growth = sum(after) / before
        self._hold_up_faint_beams(after)
        intensity = self.medium.take_intensity()
        self.trips, self.trips_in_mean = self.trips + 1, self.trips_in_mean + 1
        work.add(self.cost)
        weight = TUNING.memory_parts / (self.trips_in_mean + TUNING.memory_parts)
        self.intensity += weight * (intensity - self.intensity)
        self.intensity *= growth**TUNING.prompt_share
        self.medium.saturate(self.pump_power, self.intensity)
        return powers, intensity

    def _hold_up_faint_beams(self, powers: list[float]) -> None:
        least = _FAINTEST_BEAM * sum(powers)
        for index, power in enumerate(powers):
            if 0 < power < least:
                self.states[index] *= math.sqrt(least / power)
                self._held_up[index] += math.log(least / power)

    def measure(self, half: int, work: Work) -> Interval:
        """Make twice so many round trips, and compare states of the first half with the same ones in the second."""
        count = min(half, max(TUNING.snapshots // max(map(len, self.states)), TUNING.least_snapshots))
        times = half - (half // count) * np.arange(count)[::-1]
        # Each trip counts in the means as often as it lies between two states that are compared: nearly a triangle.
        trips = np.arange(2 * half)[:, None]
        shares = np.mean((times <= trips) & (trips < times + half), axis=1) / half
        kept = {*times.tolist(), *(times + half).tolist()}
        powers = np.zeros((len(self.beams), len(Powers._fields)))
        mean_intensity, mean_log_gain = np.zeros((2, *self.intensity.shape), np.float32)
        snapshots, held_up_before = [], self._held_up.copy()
        for trip, weight in enumerate(shares.tolist(), start=1):
            add_log_gain(mean_log_gain, self.medium.excess, weight)
            measured, intensity = self.step(work)
            powers += weight * np.array(measured)
            mean_intensity += weight * intensity
            if trip in kept:
                snapshots.append([states.reshape(len(states), -1).copy() for states in self.states])

        components = [
            decompose(np.concatenate(own[:count]), np.concatenate(own[count:]), half)
            for own in zip(*snapshots, strict=True)
        ]
        means = [Powers(*row) for row in powers.tolist()]
        replayed = [self._replay(index, own, means[index], half) for index, own in enumerate(components)]
        patterns, outputs, end_over_mean = (np.concatenate(parts) for parts in zip(*replayed, strict=True))
        growths = self._possible_growths(components, patterns, mean_log_gain)
        # A beam that was held up seems steady, but it lost what it was given.
        growths -= np.repeat(self._held_up - held_up_before, [len(own) for own in components]) / (2 * half)
        excess = np.expm1(mean_log_gain)
        competition = Competition(self.medium, self.pump_power, patterns, growths, mean_intensity, excess)
        return Interval(2 * half, means, components, outputs, end_over_mean, competition)

    def _possible_growths(self, components: list[list[Component]], patterns: Array, log_gain: Array) -> Array:
        """No mode can grow by more than its gain less the loss that all modes have, though a faint one may seem to."""
        weights = (patterns * self.medium.watts).reshape(len(patterns), -1)
        gains = TUNING.most_growth * weights @ log_gain.ravel() / weights.sum(axis=1)
        losses = [beam.laser.uniform_loss for beam, own in zip(self.beams, components, strict=True) for _ in own]
        return np.minimum([part.growth for own in components for part in own], 2 * np.maximum(gains - losses, 0))

    def _replay(self, index: int, components: list[Component], mean: Powers, half: int) -> tuple[Array, Array, Array]:
        """The ``patterns``, ``outputs`` and ``end_over_mean`` of one beam's components, from a round trip of each."""
        beam, patterns, outputs = self.beams[index], [], []
        for part in components:
            states = part.last(len(self.states[index])).reshape(-1, *beam.trip.shape).copy()
            outputs.append(sum(beam(state).on_coupler for state in states))
            patterns.append(self.medium.take_intensity())
        end_over_mean = np.exp([half * part.growth for part in components])
        end_over_mean *= np.sum(outputs / end_over_mean) / mean.on_coupler
        return (
            np.array(patterns) / end_over_mean.astype(np.float32)[:, None, None],
            outputs / end_over_mean,
            end_over_mean,
        )

    def extrapolate(self, interval: Interval, forecast: Forecast) -> float:
        """Change the light as forecast, in place of the round trips that it would take. Gives the watts extracted."""
        total = forecast.factors @ interval.outputs
        for index, own in enumerate(interval.components):
            mine = interval.owners == index
            wanted, present = (
                interval.outputs[mine] * part[mine] for part in (forecast.factors, interval.end_over_mean)
            )
            seed = TUNING.seed_share * max(wanted.sum(), TUNING.seed_share * total)
            scales = np.sqrt(np.maximum(wanted, np.minimum(seed, present)) / present).tolist()
            count, shape = len(self.states[index]), self.states[index].shape[1:]
            # Each mode gets a field of its own, which removes its beats with the others.
            fields = np.concatenate([scale * part.last(count) for scale, part in zip(scales, own, strict=True)])
            self.states[index] = _fewest_fields(fields.reshape(-1, *shape), min(count, TUNING.fewest_fields))
        return self._saturate_with(forecast.intensity)

    def _saturate_with(self, intensity: Array) -> float:
        self.intensity = intensity.copy()
        return self.medium.saturate(self.pump_power, self.intensity, _NEWTON_STEPS)


def _fewest_fields(states: Array, fewest: int) -> Array:
    """The same light in as few fields as it needs. The weak ones are added to the last that is kept, as seeds."""
    fields = states.reshape(len(states), -1)
    powers, mixes = np.linalg.eigh((fields @ fields.conj().T).astype(complex))  # the weakest first
    ordered = mixes[:, ::-1].conj().T.astype(SINGLE) @ fields
    needed = min(max(int(np.sum(powers > TUNING.needed_field * powers.sum())), fewest), _MOST_FIELDS)
    ordered[needed - 1] += ordered[needed:].sum(axis=0)
    return ordered[:needed].reshape(-1, *states.shape[1:])
