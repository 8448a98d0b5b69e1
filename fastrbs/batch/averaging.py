"""The means of a march's readings over windows of round trips, and the error that is left in them."""

from typing import Any, NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.records import MOST_BEAMS, READING
from fastrbs.batch.tuning import MARCH
from fastrbs.kernels.runtime.jit import lean_helper

MOST_UPDATES = 2048  # of the gain


class Log(NamedTuple):
    """readings: [update, beam]. trips_made: before each update, and after the last. means: [beam], over a window."""

    readings: Array
    trips_made: Array
    means: Array


def empty_log() -> Log:
    """One thread's log."""
    readings = np.zeros((MOST_UPDATES, MOST_BEAMS), READING)
    return Log(readings, np.zeros(MOST_UPDATES + 1, int), np.zeros(MOST_BEAMS, READING))


@lean_helper
def _blend(mean: Any, keep: float, reading: Any, weight: float) -> None:
    mean.received = keep * mean.received + weight * reading.received
    mean.leaving = keep * mean.leaving + weight * reading.leaving
    mean.growth = keep * mean.growth + weight * reading.growth
    mean.sampled = keep * mean.sampled + weight * reading.sampled
    mean.on_coupler = keep * mean.on_coupler + weight * reading.on_coupler
    mean.stray = keep * mean.stray + weight * reading.stray
    mean.arriving = keep * mean.arriving + weight * reading.arriving
    mean.near_absorbed = keep * mean.near_absorbed + weight * reading.near_absorbed
    mean.far_absorbed = keep * mean.far_absorbed + weight * reading.far_absorbed


@lean_helper
def _true_scale(mean: Any) -> float:
    """From the powers that are measured only at times to true ones."""
    return mean.received / (mean.sampled + 1e-30)


@lean_helper
def _window(log: Log, beams: Array, updates: int, first: float, last: float) -> float:
    """Fill ``log.means`` with the mean between two counts of trips, and return the power on all the output couplers.

    The weights fall smoothly to zero at both ends, which lets far less of a beat through than equal ones.
    """
    trips_made, total = log.trips_made, 0.0
    for own in range(len(beams)):
        log.means[own] = log.readings[updates - 1, own]
    for update in range(updates - 1, -1, -1):
        place = ((trips_made[update] + trips_made[update + 1]) / 2 - first) / (last - first)
        if place <= 0:
            break
        if place < 1:
            weight = (place * (1 - place)) ** 2 * (trips_made[update + 1] - trips_made[update])
            total += weight
            for own in range(len(beams)):
                _blend(log.means[own], 1 - weight / total, log.readings[update, own], weight / total)
    on_couplers = 0.0
    for own in range(len(beams)):
        on_couplers += beams[own].kept * log.means[own].on_coupler * _true_scale(log.means[own])
    return on_couplers


@lean_helper
def report(state: Any, log: Log, beams: Array, updates: int, saturation: float, reflectivity: float) -> float:
    """Fill a STEADY_STATE record from the last half of the trips, and return the power on all the output couplers."""
    trips, lowest, highest = log.trips_made[updates], np.inf, 0.0
    for sixths in range(2, 5):
        part = _window(log, beams, updates, sixths * trips / 6, (sixths + 2) * trips / 6)
        lowest, highest = min(lowest, part), max(highest, part)
    earlier = _window(log, beams, updates, trips / 4, trips / 2)
    on_couplers = _window(log, beams, updates, trips / 2, trips / 1)

    state.circulating = state.absorbed = state.lost_in_the_room = state.stray = imbalance = 0.0
    for own in range(len(beams)):
        beam, mean = beams[own], log.means[own]
        scale = _true_scale(mean)
        state.on_coupler[own] = beam.kept * scale * mean.on_coupler
        state.circulating += mean.leaving
        state.stray += beam.kept * scale * mean.stray
        state.absorbed += max(scale * mean.near_absorbed + beam.near_stray * mean.leaving, 0.0)
        state.absorbed += beam.kept * reflectivity * scale * mean.far_absorbed
        if beam.is_exposed:
            state.lost_in_the_room += mean.leaving - scale * mean.on_coupler
            state.lost_in_the_room += reflectivity * scale * (mean.on_coupler - mean.arriving)
        imbalance += state.on_coupler[own] * abs(mean.growth) / saturation
    drift = MARCH.drift_factor * abs(on_couplers - earlier)
    spread = MARCH.spread_factor * (max(highest, on_couplers) - min(lowest, on_couplers))
    state.averaging = max(drift, spread, imbalance, MARCH.hidden_bias * on_couplers / trips)
    state.saturation, state.trips = saturation, trips
    return on_couplers
