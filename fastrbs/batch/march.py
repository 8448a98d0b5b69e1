"""The saturated steady state of each pose: its beams go round their cavities, under one gain medium.

As in ``lase``, the gain is saturated by a running mean of the intensity, out of which the beats of the modes average.
The fields are kept near unit power, and the true power is a separate number. Newton's method moves that number until
the light neither grows nor fades, which at a low gain is much faster than waiting for the light to build up.

Every pose starts from the same fields, so its answer does not depend on the other poses.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.averaging import MOST_UPDATES, Log, empty_log, report
from fastrbs.batch.medium import (
    add_load,
    effective_area,
    fringe_share,
    on_grid,
    place_of,
    saturate,
    set_load,
    set_pump,
    update_mean,
)
from fastrbs.batch.records import MOST_BEAMS
from fastrbs.batch.round_trip import ARRIVING, FIELDS, go_round_with_gain, locate, set_beam
from fastrbs.batch.tuning import MARCH
from fastrbs.kernels.lanes import LANES, load, no_lanes, spread, store
from fastrbs.kernels.runtime.jit import lean_helper

_MOST_TRIPS = 50_000  # the full solver is then no slower


class MarchArrays(NamedTuple):
    """One thread's work arrays for all the beams of a pose.

    places, shares: [beam, other beam, point, 4], which interpolate the other's load on the beam's grid.
    """

    log: Log
    places: Array
    shares: Array


def empty_march(cavities: tuple[Any, ...]) -> MarchArrays:
    """Work arrays for a march of these cavities."""
    pairs = (MOST_BEAMS, MOST_BEAMS, max(2 * cavity.medium.points.size for cavity in cavities), 4)
    return MarchArrays(empty_log(), np.zeros(pairs, np.int32), np.zeros(pairs, np.float32))


@lean_helper
def _reseed(cavity: Any, keep: float, seed: float) -> None:
    """Scale the arriving fields by ``keep``, and add ``seed`` of the noise, so that no mode dies out completely."""
    for block in range(len(cavity.states)):
        fields, noise = cavity.states[block, ARRIVING], cavity.noise[block]
        for at in range(0, fields.size, LANES):
            kept = load(fields, at) * spread(keep) if keep else no_lanes()  # a NaN must not reach the next pose
            store(fields, at, kept + load(noise, at) * spread(seed))


@lean_helper
def _overlay(work: MarchArrays, cavities: Any, own: int, other: int) -> None:
    """Find each point of one beam's grid on the grid of another."""
    medium, other_layout = cavities[own].medium, cavities[other].medium.layout[0]
    for index in range(2 * medium.points.size):
        seen = on_grid(other_layout, place_of(medium, index))
        locate(cavities[other], seen, work.places[own, other, index], work.shares[own, other, index])


@lean_helper
def _read(cavity: Any, beam: Any, reading: Any, reflectivity: float, trips: int, measured: int) -> None:
    """Make so many round trips under a fixed gain. On the last, the field ``measured`` is measured in full."""
    reading.power = reading.received = reading.sampled = reading.on_coupler = 0.0
    reading.stray = reading.arriving = reading.near_absorbed = reading.far_absorbed = 0.0
    kept = beam.kept * math.sqrt(reflectivity)
    for trip in range(trips):
        go_round_with_gain(cavity, beam, reading, kept, measured if trip == trips - 1 else -1)
    reading.power /= trips
    reading.received /= trips


@lean_helper
def _saturate_all(cavities: Any, count: int, work: MarchArrays, readings: Array, power: float, laser: Any) -> float:
    """One Newton step of the gain on every beam's grid. Returns the saturation, as a mean over the light."""
    for own in range(count if count > 1 else 0):
        set_load(cavities[own].medium, power, laser.transmission)
    saturation, light = 0.0, 1e-30
    for own in range(count):
        medium, keep = cavities[own].medium, 0.0
        for other in range(count):
            if other != own:
                add_load(medium, cavities[other].medium, work.places[own, other], work.shares[own, other], keep)
                keep = 1.0
        leaving, own_saturation = saturate(medium, power, laser.transmission)
        readings[own].leaving = power * leaving
        saturation += leaving * own_saturation
        light += leaving
    return max(saturation / light, 1e-9)


@lean_helper
def _competition_error(cavities: Any, count: int, state: Any) -> float:
    """The share of the output by which the competition of the strongest beam's modes may still change it.

    The number of modes N is about the beam's area over that of one mode. Each differs from the others by about 1 / N
    of the saturation, so they compete over N / saturation trips. The output can pass through a minimum on the way,
    which would look like a steady state. So what is at stake is taken to fall only as that time over the trips made.
    """
    strongest = 0
    for own in range(count):
        strongest = own if state.on_coupler[own] > state.on_coupler[strongest] else strongest
    medium = cavities[strongest].medium
    modes = max(effective_area(medium) / medium.layout[0].mode_area, 1.0)
    at_stake = min(MARCH.stake_per_mode * modes, MARCH.most_at_stake)
    # Where there is room for a second mode, its slow rise can cancel the fall of the power from its first overshoot.
    behind_the_overshoot = MARCH.second_mode * min(modes - 1, 1.0)
    return max(at_stake * modes, behind_the_overshoot) / (state.saturation * state.trips)


@lean_helper
def _missing_power(saturation: float, excess_gain: float, trips: int) -> float:
    """The power that is still missing, as a multiple of the present power.

    Just above the threshold, the fading of the start's lossy modes drives the power far too low. It then looks steady,
    beside the error that is allowed. But a weak saturation is proportional to the power, and in the steady state it
    equals the excess gain. That is only an estimate for a mode which the gain guides. So it no longer counts once the
    power has had many of its response times, of 1 / saturation trips, in which to recover.
    """
    is_collapsed = saturation < MARCH.collapsed * excess_gain and saturation * trips < MARCH.recovery
    return excess_gain / saturation - 1 if is_collapsed else 0.0


@lean_helper
def _march(state: Any, cavities: Any, beams: Array, laser: Any, work: MarchArrays, tolerance: float) -> None:
    """March until the error left by the averaging is within that share of the power on the output couplers.

    After each update the fields are scaled a part of the way back to unit power. Once that is steady, the scaling takes
    away just what the round trips add, so it measures the ``growth`` of the log power. Dividing the growth by the
    saturation gives Newton's step in the log of the true power.
    """
    count, log = len(beams), work.log
    power, saturation, trips_made, next_test = laser.guess, 1.0, 0, MARCH.first_test
    for update in range(MOST_UPDATES):
        # Hold the gain for a few round trips, but for less than the 1 / saturation trips in which it responds.
        readings = log.readings[update]
        trips = max(int(min(trips_made * MARCH.held_share, 1 / saturation)), 1)
        is_measured = update % MARCH.measuring_period == 0 and 4 * (trips_made + 1) >= MARCH.first_test
        measured = update % FIELDS if is_measured else -1
        arrived = 1e-30
        for own in range(count):
            _read(cavities[own], beams[own], readings[own], laser.reflectivity, trips, measured)
            arrived += readings[own].power
        trips_made += trips
        log.trips_made[update + 1] = trips_made

        # Add these trips to the running mean, and scale the fields.
        weight = min(MARCH.memory_parts * trips / (trips_made + MARCH.memory_parts - 1), 1.0)
        relaxation = min(MARCH.relaxation * weight, 1.0)
        growth = relaxation * math.log(arrived)
        for own in range(count):
            reading = readings[own]
            before = log.readings[update - 1, own].power if update else reading.power
            reading.growth = math.log((reading.power + 1e-30) / (before + 1e-30)) / trips
            reading.power *= math.exp(-growth)
            reading.received *= power
            update_mean(cavities[own].medium, 1 - weight, weight / trips)
            _reseed(cavities[own], math.exp(-growth / 2), MARCH.seed * min(saturation * trips, 1.0))

        # Correct the true power, and let the gain follow.
        if update > 1:
            factor = 1 + MARCH.newton_share * relaxation * growth / (trips * saturation)
            factor = min(max(factor, 1 / MARCH.largest_power_step), MARCH.largest_power_step)
            power = max(power * factor, MARCH.least_power * laser.guess)
        for _ in range(1 if update else MARCH.first_newton_steps):
            saturation = _saturate_all(cavities, count, work, readings, power, laser)

        if trips_made >= next_test or update == MOST_UPDATES - 1:
            on_couplers = report(state, log, beams, update + 1, saturation, laser.reflectivity)
            missing = _missing_power(saturation, laser.excess_gain, trips_made)
            unseen = max(_competition_error(cavities, count, state), missing)
            state.averaging = max(state.averaging, unseen * on_couplers)
            is_steady = not state.averaging > tolerance * max(on_couplers, laser.faint)
            has_responded = saturation * trips_made > MARCH.least_responses and not missing
            is_beaten = has_responded and on_couplers + MARCH.beaten * state.averaging < laser.to_beat
            if is_steady or is_beaten or trips_made >= _MOST_TRIPS:
                return
            next_test = MARCH.test_growth * trips_made


@lean_helper
def find_steady_state(state: Any, beams: Array, laser: Any, cavities: Any, work: MarchArrays, tolerance: float) -> None:
    """Fill the STEADY_STATE record of a LASER record whose BEAM records are ``beams``, with a cavity for each."""
    count = len(beams)
    for own in range(count):
        set_beam(cavities[own], beams[own])
        set_pump(cavities[own].medium, laser.peak / beams[own].inner_cosine, laser.pump_radius, laser.pump_absorption)
        _reseed(cavities[own], 0.0, 1 / math.sqrt(count))
    for own in range(count):
        for other in range(count):
            if other != own:
                _overlay(work, cavities, own, other)
    _march(state, cavities, beams, laser, work, tolerance)
    state.fringes = 0
    for own in range(count):
        state.fringes += state.on_coupler[own] * fringe_share(cavities[own].medium)
