"""The saturated steady state of each pose: its beams go round their cavities, under one gain medium.

As in ``lase``, the gain is saturated by a running mean of the intensity, out of which the beats of the modes average.
The fields are kept near unit power, and the true power is a separate number. Newton's method moves that number until
the light neither grows nor fades, which at a low gain is much faster than waiting for the light to build up.

Powers are in units of the saturation intensity times a square metre. Every pose starts from the same fields, so its
answer does not depend on the other poses.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.tables.loaded import (
    FIELDS,
    LoadedBeam,
    finish_trip,
    obliquity,
    on_edge,
    pass_medium,
    received_power,
    set_beam,
    stray_power,
)
from fastrbs.batch.tables.medium import (
    LOAD,
    OTHERS,
    add_load,
    effective_area,
    fringe_share,
    locate,
    position,
    remember,
    saturate,
    set_load,
)
from fastrbs.batch.tables.trip import (
    ARRIVING,
    FAR_STRAY,
    HEADING,
    KEPT,
    LEAVING,
    NEAR_STRAY,
    RECEIVED,
    RETURNED,
    VERGENCE,
)
from fastrbs.kernels.algebra import power_of
from fastrbs.kernels.lanes import LANES, load, spread, store
from fastrbs.kernels.runtime.jit import inlined_helper, lean_helper, lean_kernel

MOST_BEAMS = 3  # that one transmitter's medium can share; more go to the full solver
# The laser of a pose. g₀ = PEAK exp(-NARROWNESS |x|²). FAINT is the power on the output coupler below which the error
# is judged against FAINT itself, and GUESS is the first guess of the power that arrives at the medium.
# EXCESS_GAIN is the round trip's log gain that the light must take away, as far as the threshold tells it.
PEAK, NARROWNESS, REFLECTIVITY, TRANSMISSION, FAINT, GUESS, EXCESS_GAIN, LASER_COLUMNS = range(8)
# The result. ON_COUPLER is the first of MOST_BEAMS columns, and AVERAGING the error of their sum. STRAY is the part of
# that sum from outside the receivers' discs, and FRINGES is the sum weighted by each beam's ``fringe_share``.
AVERAGING, CIRCULATING, ABSORBED, STRAY, FRINGES, STIFFNESS, AGE, ON_COUPLER = range(8)
RESULT_COLUMNS = ON_COUPLER + MOST_BEAMS
# A beam's row of the log. The last five are measured on one field, and the first of them is the others' reference.
_POWER, _RECEIVED, _LEAVING, _GROWTH, _SAMPLED, _ON_COUPLER, _STRAY, _NEAR_ABSORBED, _FAR_ABSORBED, _LOG_COLUMNS = (
    range(10)
)

_MOST_UPDATES = 2048  # of the medium
_MOST_AGE = 50_000  # round trips; the full solver is then no slower
_FIRST_NEWTON_STEPS = 6  # of the gain, which starts at 1; later one for each update keeps up

# The constants below were tuned for the least error at a given number of trips, against marches of 900 trips on the
# survey's seeds under 10,060.
_MEMORY_PARTS = 6.0  # the running mean spans one part in so many of the trips so far
_PULL = 2.0  # times the mean's weight: the share of their log power that the fields lose in each update
_NEWTON_SHARE = 0.5  # times that pull: the share of Newton's step in the power that is taken; 0.25 is critical damping
_POWER_STEP = (0.7, 1.4)  # the least and the most by which one update multiplies the power
_LEAST_POWER = 1e-3  # of the first guess; while the start's lossy modes fade, the power must not collapse
_UPDATE_PARTS = 8  # the gain is held for up to one part in so many of the trips so far, but under 1 / stiffness trips
_SEED = 2e-4  # of the starts, which is added in 1 / stiffness trips
_MEASURING_PERIOD = 3  # updates from one full measurement to the next; it shares no factor with FIELDS
_FIRST_TEST, _TEST_GROWTH = 16, 1.15  # the age at the first convergence test, and its growth to the next
_DRIFT_FACTOR = 0.5  # what is left of a drift, over its change in the last doubling of the age
_SPREAD_FACTOR = 1.67  # what is left of a bias that falls as 1 / age, over its spread across three windows
_HIDDEN_BIAS = 0.15  # of the power, over the age: a beat that is slower than the age biases every window alike
_STAKE_PER_MODE, _MOST_AT_STAKE = 0.007, 0.05  # the share of the output that the competition of the modes may change
_COLLAPSED = 0.5  # of the excess gain; the stiffness of a steady state is 0.8 to 1 times that near the threshold


class History(NamedTuple):
    """One thread's work arrays for all the beams of a pose.

    log: [update, beam, column]. ages: the round trips made before each update, and after the last.
    windows: [window, beam, column], means of the log. means: each beam's ḡ.
    places, shares: [beam, other beam, ...], which interpolate the other's load on the beam's grid.
    """

    log: Array
    ages: Array
    windows: Array
    means: Array
    places: Array
    shares: Array


def empty_history(beams: tuple[LoadedBeam, ...]) -> History:
    """Work arrays for a march of these beams."""
    pairs = (MOST_BEAMS, MOST_BEAMS, max(2 * beam.passage.maps[0].size for beam in beams), 4)
    return History(
        log=np.zeros((_MOST_UPDATES, MOST_BEAMS, _LOG_COLUMNS)),
        ages=np.zeros(_MOST_UPDATES + 1, int),
        windows=np.zeros((2, MOST_BEAMS, _LOG_COLUMNS)),
        means=np.zeros(MOST_BEAMS),
        places=np.zeros(pairs, np.int32),
        shares=np.zeros(pairs, np.float32),
    )


@lean_helper
def _reseed(states: Array, starts: Array, keep: float, seed: float) -> None:
    """Scale the arriving fields by ``keep``, and add ``seed`` of the starts, so that no mode dies out completely."""
    for block in range(len(states)):
        pair, start = states[block, ARRIVING], starts[block]
        for at in range(0, pair.size, LANES):
            store(pair, at, load(pair, at) * spread(keep) + load(start, at) * spread(seed))


@lean_helper
def _overlay(history: History, beams: tuple[LoadedBeam, ...], poses: Array, own: int, other: int) -> None:
    """Find each point of one beam's grid on the grid of another."""
    grid, other_grid = beams[own].gain.grid, beams[other].gain.grid
    cosine, center = obliquity(beams[own].gain, poses[own])
    other_cosine, other_center = obliquity(beams[other].gain, poses[other])
    turn = cmath.rect(1.0, poses[own, HEADING] - poses[other, HEADING])
    spokes, rings = grid.waves.shape[1], len(grid.radii)
    for index in range(4 * spokes * rings):
        spoke, ring = divmod(index // 2, rings)
        offset = position(grid, spoke // spokes, spoke % spokes, ring, cosine)
        seen = (center + (-offset if index % 2 else offset)) * turn - other_center
        point = complex(seen.real * other_cosine, seen.imag)
        locate(history.places[own, other, index], history.shares[own, other, index], other_grid, point)


@lean_helper
def _measure(beam: LoadedBeam, row: Array, pose: Array, field: int, kept: float) -> None:
    """Measure a field that has just gone round. ``finish_trip`` has dimmed all its states by ``kept``.

    An obstacle absorbs what lands on it of the light in the basis, and its share of the stray light, which is the rest.
    The stray light of the transmitter needs the power that leaves the medium, so here only the rest is subtracted.
    """
    states = beam.states
    on_coupler, returning = received_power(beam.meter, beam.gain, states, field)
    near = far = sent = sent_back = received = 0.0
    for block in range(len(states)):
        received += power_of(states[block, RECEIVED, field])
    if beam.trips[0].edge_turns.size:
        near, sent = on_edge(beam.screen, beam.trips[0], pose, 0, states[0, LEAVING, field])
        far, sent_back = on_edge(beam.screen, beam.trips[0], pose, 1, states[0, RETURNED, field])
    else:
        sent = received
        for block in range(len(states)):
            sent_back += power_of(states[block, ARRIVING, field])
    row[_SAMPLED] = received / kept**2
    row[_ON_COUPLER] = on_coupler / kept**2 + row[_STRAY]
    row[_NEAR_ABSORBED] = (near - pose[NEAR_STRAY] * sent) / kept**2
    row[_FAR_ABSORBED] = (far + pose[FAR_STRAY] * max(returning - sent_back, 0.0)) / kept**2


@inlined_helper
def _advance(beam: LoadedBeam, pose: Array, row: Array, mean: float, kept: float, trips: int, measured: int) -> None:
    """Make so many round trips under a fixed gain. On the last, the field ``measured`` is measured in full."""
    gain, passage, states = beam.gain, beam.passage, beam.states
    for column in range(_LOG_COLUMNS):
        row[column] = 0
    for trip in range(trips):
        if measured >= 0 and trip == trips - 1:
            row[_STRAY] = stray_power(passage, beam.meter, gain, states, measured)
        pass_medium(passage, gain.grid, gain.onto_medium, gain.from_medium, states, mean)
        for block in range(len(states)):
            power, received = finish_trip(states[block], beam.trips[block], passage.change[block], mean, kept)
            row[_POWER] += power / trips
            row[_RECEIVED] += received / trips
    if measured >= 0:
        _measure(beam, row, pose, measured, kept)


@inlined_helper
def _saturate_all(
    beams: tuple[LoadedBeam, ...], poses: Array, history: History, rows: Array, power: float, transmission: float
) -> float:
    """One Newton step of the gain on every beam's grid. Returns the stiffness, as a mean over the light."""
    count, stiffness, weights = len(poses), 0.0, 1e-30
    for own in range(count if count > 1 else 0):
        passage, scale = beams[own].passage, power * obliquity(beams[own].gain, poses[own])[0]
        set_load(passage.maps, beams[own].gain.grid, passage.returning, scale, transmission)
    for own in range(count):
        passage, keep = beams[own].passage, 0.0
        for other in range(count):
            if other != own:
                source, others = beams[other].passage.maps[LOAD].view(np.float32), passage.maps[OTHERS].view(np.float32)
                add_load(others, source, history.places[own, other], history.shares[own, other], keep)
                keep = 1.0
        scale = power * obliquity(beams[own].gain, poses[own])[0]
        history.means[own], leaving, slope = saturate(passage.maps, passage.returning, scale, transmission)
        rows[own, _LEAVING] = power * leaving
        stiffness, weights = stiffness + leaving * slope, weights + leaving
    return max(stiffness / weights, 1e-9)


@lean_helper
def _window(out: Array, history: History, poses: Array, updates: int, first: float, last: float) -> float:
    """Fill ``out`` with the log's mean between two ages, and return the power on all the output couplers.

    The weights fall smoothly to zero at both ends, which lets far less of a beat through than equal ones.
    """
    ages, weights = history.ages, 1e-30
    for beam in range(len(poses)):
        for column in range(_LOG_COLUMNS):
            out[beam, column] = 0
    for update in range(updates - 1, -1, -1):
        place = ((ages[update] + ages[update + 1]) / 2 - first) / (last - first)
        if place <= 0:
            break
        weight = max(place * (1 - place), 0.0) ** 2 * (ages[update + 1] - ages[update])
        weights += weight
        for beam in range(len(poses)):
            for column in range(_LOG_COLUMNS):
                out[beam, column] += weight * history.log[update, beam, column]
    on_couplers = 0.0
    for beam in range(len(poses)):
        row = out[beam]
        for column in range(_SAMPLED):
            row[column] /= weights
        for column in range(_ON_COUPLER, _LOG_COLUMNS):
            row[column] *= row[_RECEIVED] / (row[_SAMPLED] + 1e-30)
        on_couplers += poses[beam, KEPT] * row[_ON_COUPLER]
    return on_couplers


@lean_helper
def _report(out: Array, history: History, poses: Array, updates: int, stiffness: float, reflectivity: float) -> float:
    """Fill in the result from the last half of the trips, and return the power on all the output couplers."""
    age, recent, other = history.ages[updates], history.windows[0], history.windows[1]
    on_couplers = _window(recent, history, poses, updates, age / 2, age)
    drift = abs(on_couplers - _window(other, history, poses, updates, age / 4, age / 2))
    lowest = highest = on_couplers
    for sixths in range(2, 5):
        part = _window(other, history, poses, updates, sixths * age / 6, (sixths + 2) * age / 6)
        lowest, highest = min(lowest, part), max(highest, part)
    out[CIRCULATING] = out[ABSORBED] = out[STRAY] = imbalance = 0.0
    for beam in range(len(poses)):
        out[ON_COUPLER + beam] = poses[beam, KEPT] * recent[beam, _ON_COUPLER]
        out[CIRCULATING] += recent[beam, _LEAVING]
        near = max(recent[beam, _NEAR_ABSORBED] + poses[beam, NEAR_STRAY] * recent[beam, _LEAVING], 0.0)
        out[ABSORBED] += near + poses[beam, KEPT] * reflectivity * recent[beam, _FAR_ABSORBED]
        out[STRAY] += poses[beam, KEPT] * recent[beam, _STRAY]
        imbalance += out[ON_COUPLER + beam] * abs(recent[beam, _GROWTH]) / stiffness
    out[AVERAGING] = max(_DRIFT_FACTOR * drift, _SPREAD_FACTOR * (highest - lowest), imbalance)
    out[AVERAGING] = max(out[AVERAGING], _HIDDEN_BIAS * on_couplers / age)
    out[STIFFNESS], out[AGE] = stiffness, age
    return on_couplers


@lean_helper
def _competition_error(beams: tuple[LoadedBeam, ...], poses: Array, out: Array) -> float:
    """The share of the output by which the competition of the strongest beam's modes may still change it.

    The number of modes N is about the beam's area over that of one mode. Each differs from the others by about 1 / N
    of the saturation, so they compete over N / stiffness trips. The output can pass through a minimum on the way,
    which would look like a steady state. So what is at stake is taken to fall only as that time over the age.
    """
    own = 0
    for other in range(len(poses)):
        own = other if out[ON_COUPLER + other] > out[ON_COUPLER + own] else own
    gain = beams[own].gain
    area = effective_area(beams[own].passage.maps, gain.grid.areas)
    modes = max(area * poses[own, VERGENCE] / gain.mode_area, 1.0)
    at_stake = min(_STAKE_PER_MODE * modes, _MOST_AT_STAKE)
    return at_stake * modes / (out[STIFFNESS] * out[AGE])


@lean_helper
def _collapse_error(stiffness: float, excess_gain: float) -> float:
    """The power that is still missing, as a multiple of the present power.

    Just above the threshold, the fading of the start's lossy modes drives the power far too low. It then looks steady,
    beside the error that is allowed. But a weak saturation is linear in the power, so the stiffness is proportional to
    the power, and in the steady state it equals the excess gain.
    """
    return excess_gain / stiffness - 1 if stiffness < _COLLAPSED * excess_gain else 0.0


@lean_helper
def _march(
    out: Array, beams: tuple[LoadedBeam, ...], poses: Array, laser: Array, history: History, tolerance: float
) -> None:
    """March until the error left by the averaging is within that share of the power on the output couplers.

    The fields are pulled towards unit power. In a steady pull they lose just what they gain, so the pull measures the
    ``growth`` of their log power. Dividing that by the stiffness gives Newton's step in the log of the true power.
    """
    count, transmission = len(poses), laser[TRANSMISSION]
    power, stiffness, age, next_test = laser[GUESS], 1.0, 0, float(_FIRST_TEST)
    for update in range(_MOST_UPDATES):
        rows, trips = history.log[update], max(int(min(age / _UPDATE_PARTS, 1 / stiffness)), 1)
        measured = update % FIELDS if update % _MEASURING_PERIOD == 0 and 4 * (age + 1) >= _FIRST_TEST else -1
        arrived = 1e-30
        for own in range(count):
            kept = poses[own, KEPT] * math.sqrt(laser[REFLECTIVITY])
            _advance(beams[own], poses[own], rows[own], history.means[own], kept, trips, measured)
            arrived += rows[own, _POWER]
        age += trips
        history.ages[update + 1] = age

        weight = min(_MEMORY_PARTS * trips / (age + _MEMORY_PARTS - 1), 1.0)
        pull = min(_PULL * weight, 1.0)
        growth = pull * math.log(arrived)
        for own in range(count):
            beam, row = beams[own], rows[own]
            before = history.log[update - 1, own, _POWER] if update else row[_POWER]
            row[_GROWTH] = math.log((row[_POWER] + 1e-30) / (before + 1e-30)) / trips
            row[_POWER] *= math.exp(-growth)
            row[_RECEIVED] *= power
            remember(beam.passage.maps, 2.0 - len(beam.passage.change), 1 - weight, weight / trips)
            _reseed(beam.states, beam.gain.starts, math.exp(-growth / 2), _SEED * min(stiffness * trips, 1.0))
        if update > 1:
            step = 1 + _NEWTON_SHARE * pull * growth / (trips * stiffness)
            power = max(power * min(max(step, _POWER_STEP[0]), _POWER_STEP[1]), _LEAST_POWER * laser[GUESS])
        for _ in range(1 if update else _FIRST_NEWTON_STEPS):
            stiffness = _saturate_all(beams, poses, history, rows, power, transmission)

        if age >= next_test or update == _MOST_UPDATES - 1:
            on_couplers = _report(out, history, poses, update + 1, stiffness, laser[REFLECTIVITY])
            unseen = max(_competition_error(beams, poses, out), _collapse_error(stiffness, laser[EXCESS_GAIN]))
            out[AVERAGING] = max(out[AVERAGING], unseen * on_couplers)
            if not out[AVERAGING] > tolerance * max(on_couplers, laser[FAINT]) or age >= _MOST_AGE:
                return
            next_test = _TEST_GROWTH * age


@lean_kernel
def find_steady_states(
    start: int,
    stop: int,
    out: Array,
    poses: Array,
    lasers: Array,
    beams: tuple[LoadedBeam, ...],
    history: History,
    tolerance: float,
) -> None:
    """out[i] = the steady state of lasers[i], whose beams have the invariants poses[i, beam]."""
    count = poses.shape[1]
    for row in range(start, stop):
        laser = lasers[row]
        for own in range(count):
            beam = beams[own]
            set_beam(beam, poses[row, own], laser[PEAK], laser[NARROWNESS])
            _reseed(beam.states, beam.gain.starts, 0.0, 1 / math.sqrt(count))
            history.means[own] = 1.0
            for other in range(count):
                if other != own:
                    _overlay(history, beams, poses[row], own, other)
        _march(out[row], beams, poses[row], laser, history, tolerance)
        out[row, FRINGES] = 0
        for own in range(count):
            passage = beams[own].passage
            out[row, FRINGES] += out[row, ON_COUPLER + own] * fringe_share(passage.maps, passage.returning)
