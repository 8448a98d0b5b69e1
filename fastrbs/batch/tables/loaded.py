"""One beam's round trip through the pumped medium, from tables, and the powers that are measured on the way."""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.medium import Medium, empty_medium
from fastrbs.batch.round_trip import (
    ARRIVING,
    FIELDS,
    LEAVING,
    RECEIVED,
    RETURNED,
    go_round_with_gain,
    hold_gain,
    locate,
    set_beam,
)
from fastrbs.batch.tables.screen import EdgeTables, Screen, empty_screen, power_on_arcs, set_edge
from fastrbs.batch.tables.spline_weights import spline_weights
from fastrbs.batch.tables.spokes import Grid, amplify, locate_on_spokes, power_within, to_harmonics
from fastrbs.batch.tables.trip import (
    NEAR,
    CrossingTable,
    Tables,
    Trip,
    cross_and_return,
    empty_trip,
    reflect_at_transmitter,
    set_pose,
    set_turns,
)
from fastrbs.kernels.algebra import blend, multiply_pair, multiply_state, power_of, turn_state
from fastrbs.kernels.lanes import LANES, aligned, load, no_lanes, spread, store
from fastrbs.kernels.references import implements
from fastrbs.kernels.runtime.jit import inlined_helper, lean_helper


class Radial(NamedTuple):
    """A matrix that keeps the orders apart, as in ``multiply_state``. entries: [block, entry]; spans: [block, ...]."""

    entries: Array
    spans: Array


class Spline(NamedTuple):
    """Weights on a grid, as a cubic spline in an end's sine. coefficients: [spline, entry]."""

    knots: Array
    coefficients: Array


class GainTables(NamedTuple):
    """What the saturated laser needs beside the ``Tables`` of the passive cavity.

    onto_medium, from_medium: between the transmitter's functions and the harmonics on the medium's ``grid``.
    reflection: W, as its real part and then its imaginary part. returning: the medium's ``weights`` and ``seen``.
    onto_lens: from the receiver's functions to harmonics on rings that cover their disc.
    stray: from the medium to harmonics on rings beyond that disc, where light still enters but cannot return.
    masks: on both sets of rings, the weights of the light that reaches the output coupler, and of that which returns.
    orders: [block, harmonic]. starts: [block, field, state], seeded noise of unit power.
    centers: where on the medium the transmitter flips the light, in metres, at even steps up to its last sine.
    mode_area: the area on the medium of a usual lowest mode, per metre of the crossing; λ / 2 without lenses.
    """

    grid: Grid
    onto_medium: Radial
    from_medium: Radial
    reflection: Spline
    returning: Spline
    onto_lens: Radial
    stray: CrossingTable
    masks: Spline
    orders: Array
    starts: Array
    centers: Array
    mode_area: float


class Passage(NamedTuple):
    """One thread's work arrays for a beam's passage through the medium.

    harmonics: for each field. change: [block, field, state], what the grid adds.
    """

    harmonics: Array
    parts: Array
    reflection: Array
    returning: Array
    change: Array


class Meter(NamedTuple):
    """One thread's work arrays for measuring the light at the receiver."""

    stray: Array
    turns: Array
    masks: Array
    harmonics: Array


class LoadedCavity(NamedTuple):
    """A beam's tables and one thread's work arrays, as ``batch.round_trip`` describes them."""

    trips: tuple[Trip, Trip]
    starts: Array
    medium: Medium
    states: Array
    noise: Array
    tables: Tables
    gain: GainTables
    passage: Passage
    meter: Meter
    screen: Screen


def loaded_cavity(tables: Tables, gain: GainTables, edges: EdgeTables) -> LoadedCavity:
    """Work arrays for a beam with these tables."""
    (blocks, length), (orders, spokes), rings = tables.starts.shape, gain.grid.waves.shape, len(gain.grid.radii)
    harmonics = (blocks, 2, orders // blocks, rings)
    passage = Passage(
        harmonics=aligned(FIELDS, *harmonics),
        parts=aligned(4, spokes, rings),
        reflection=aligned(2 * spokes * rings),
        returning=aligned(2 * spokes * rings),
        change=aligned(blocks, FIELDS, length),
    )
    meter = Meter(
        stray=aligned(blocks, gain.stray.coefficients.shape[2]),
        turns=aligned(*harmonics),
        masks=aligned(2, 2 * spokes * rings),
        harmonics=aligned(*harmonics),
    )
    trips = (empty_trip(tables, grazing=edges.orders.size > 0), empty_trip(tables))
    medium, states = empty_medium(gain.grid.points), aligned(blocks, 4, FIELDS, length)
    medium.areas[:] = np.tile(gain.grid.areas, 2 * spokes)
    return LoadedCavity(
        trips, tables.starts, medium, states, gain.starts, tables, gain, passage, meter, empty_screen(edges)
    )


@lean_helper
def _interpolate(out: Array, spline: Spline, x: float, weights: Array) -> None:
    """out = the spline's value at x. ``weights`` is scratch."""
    blend(out, spline.coefficients, spline_weights(weights, spline.knots, x), weights)


@lean_helper
def _lay_on_medium(layout: Any, gain: GainTables, beam: Any) -> None:
    """The grid is foreshortened in the direction in which the beam leans, and is centred where the light is flipped."""
    centers, place = gain.centers, beam.near_sine / gain.returning.knots[-1] * (len(gain.centers) - 1)
    below = min(int(place), len(centers) - 2)
    heading = cmath.rect(1.0, beam.heading)
    layout.center = heading * (centers[below] + (place - below) * (centers[below + 1] - centers[below]))
    layout.obliquity = math.sqrt(1 - beam.near_sine**2)
    layout.along_x, layout.along_y = heading * (1 / layout.obliquity), heading * 1j
    layout.mode_area = gain.mode_area / beam.vergence


@implements(set_beam, LoadedCavity)
def _set_beam(cavity: LoadedCavity, beam: Any) -> None:
    gain, passage, meter, medium = cavity.gain, cavity.passage, cavity.meter, cavity.medium
    weights, blocks = cavity.trips[0].weights, len(cavity.states)
    for block in range(blocks):
        set_pose(cavity.trips[block], cavity.tables, block, beam)
        cell = spline_weights(weights, gain.stray.knots, beam.vergence)
        blend(meter.stray[block], gain.stray.coefficients[block], cell, weights)
        set_turns(meter.turns[block], gain.orders[block], complex(beam.azimuth_cosine, beam.azimuth_sine))
    if cavity.trips[0].edge_turns.size:
        set_edge(cavity.screen, cavity.trips[0], beam)
    _interpolate(passage.reflection, gain.reflection, beam.near_sine, weights)
    _interpolate(passage.returning, gain.returning, beam.near_sine, weights)
    _interpolate(meter.masks, gain.masks, beam.far_sine, weights)
    side = passage.returning.size // 2
    for at in range(0, 2 * side, LANES):
        store(medium.weights, at, load(passage.returning, at % side))
        store(medium.seen, at, load(passage.returning, side + at % side))
    _lay_on_medium(medium.layout[0], gain, beam)
    medium.layout[0].coherence = 2 - blocks


@implements(locate, LoadedCavity)
def _locate(cavity: LoadedCavity, point: complex, places: Array, shares: Array) -> None:
    locate_on_spokes(places, shares, cavity.gain.grid, point)


@lean_helper
def _onto_rings(harmonics: Array, radial: Radial, states: Array, stage: int, field: int) -> None:
    """Turn one field of states[block, stage, field, state] into its harmonics[block] on the rings."""
    for block in range(len(states)):
        state = states[block, stage, field]
        multiply_state(harmonics[block], radial.entries[block], state, radial.spans[block], np.intp(0))


@lean_helper
def _pass_medium(cavity: LoadedCavity, mean: float) -> None:
    """Fill ``passage.change`` with Bᵀ [W (g - mean) flip B u], for each field u that arrives."""
    passage, onto, back, states = cavity.passage, cavity.gain.onto_medium, cavity.gain.from_medium, cavity.states
    harmonics, change, waves, shared = passage.harmonics, passage.change, cavity.gain.grid.waves, np.intp(0)
    for block in range(len(states)):
        multiply_pair(harmonics[:, block], onto.entries[block], states[block, ARRIVING], onto.spans[block], shared)
    for field in range(FIELDS):
        amplify(passage.parts, harmonics[field], waves, passage.reflection, cavity.medium, mean, 1.0)
        to_harmonics(harmonics[field], passage.parts, waves)
    for block in range(len(states)):
        multiply_pair(change[block], back.entries[block], harmonics[:, block], back.spans[block], shared)


@implements(hold_gain, LoadedCavity)
def _hold_gain(cavity: LoadedCavity, beam: Any, mean: float, scale: float) -> None:
    """The gain goes into the transmitter's matrices. In one pass, each field finds one column."""
    passage, states, near = cavity.passage, cavity.states, cavity.tables.near
    blocks, _, _, length = states.shape
    for block in range(blocks):
        trip = cavity.trips[block]
        cell = spline_weights(trip.weights, near.knots, beam.near_sine)
        blend(trip.matrices[NEAR], near.coefficients[block], cell, trip.weights)
    size = length // 2
    for first in range(0, size, FIELDS):
        for block in range(blocks):
            pair = states[block, ARRIVING]
            for at in range(0, pair.size, LANES):
                store(pair, at, no_lanes())
            for field in range(FIELDS):
                pair[field, first + field] = pair[field, size + first + field] = 1
        _pass_medium(cavity, mean)
        for block in range(blocks):
            matrix = cavity.trips[block].matrices[NEAR]
            for field in range(FIELDS):
                for at in range(0, length, LANES):
                    place = 2 * (at % size * size + (first + field) * LANES) + at // size * LANES
                    entries = load(matrix, place) * spread(mean) + load(passage.change[block, field], at)
                    store(matrix, place, entries * spread(scale))


@inlined_helper
def _finish_trip(states: Array, trip: Trip, change: Array, mean: float, kept: float) -> None:
    """Carry one block's fields round the cavity. ``change`` is overwritten."""
    reflect_at_transmitter(states, trip)
    leaving = states[LEAVING]
    for at in range(0, leaving.size, LANES):
        store(leaving, at, (load(leaving, at) * spread(mean) + load(change, at)) * spread(kept))
    cross_and_return(states[ARRIVING], states, trip, change)


@lean_helper
def _stray_power(cavity: LoadedCavity, field: int) -> float:
    """The power that an arriving field will send to the output coupler outside the receiver's disc."""
    passage, meter, gain = cavity.passage, cavity.meter, cavity.gain
    harmonics, waves = passage.harmonics[field], gain.grid.waves
    _onto_rings(harmonics, gain.onto_medium, cavity.states, np.intp(ARRIVING), field)
    amplify(passage.parts, harmonics, waves, passage.reflection, cavity.medium, 0.0, 0.0)
    to_harmonics(harmonics, passage.parts, waves)
    for block in range(len(cavity.states)):
        far = meter.harmonics[block]
        multiply_state(far, meter.stray[block], harmonics[block], gain.stray.spans[block], np.intp(0))
        turn_state(far, far, meter.turns[block], 1.0)
    return power_within(meter.harmonics, waves, meter.masks[1])[0]


@lean_helper
def _on_edge(cavity: LoadedCavity, beam: Any, end: int, state: Array) -> tuple[float, float]:
    """Of a state that leaves one end: the power that an obstacle's edge absorbs, and the state's own power."""
    power, on_arcs = power_of(state), power_on_arcs(cavity.screen, cavity.trips[0], end, state)
    return beam.edge_absorbs * (on_arcs if beam.edge_clearance >= 0 else power - on_arcs), power


@lean_helper
def _measure(cavity: LoadedCavity, beam: Any, reading: Any, field: int, kept: float) -> None:
    """Measure a field that has just gone round. ``_finish_trip`` has dimmed all its states by ``kept``.

    An obstacle absorbs what lands on it of the light in the basis, and its share of the stray light, which is the rest.
    The stray light of the transmitter needs the power that leaves the medium, so here only the rest is subtracted.
    """
    states, meter = cavity.states, cavity.meter
    _onto_rings(meter.harmonics, cavity.gain.onto_lens, states, np.intp(RECEIVED), field)
    on_coupler, returning = power_within(meter.harmonics, cavity.gain.grid.waves, meter.masks[0])
    received = arriving = 0.0
    for block in range(len(states)):
        received += power_of(states[block, RECEIVED, field])
        arriving += power_of(states[block, ARRIVING, field])
    near, sent, far, sent_back = 0.0, received, 0.0, arriving
    if cavity.trips[0].edge_turns.size:
        near, sent = _on_edge(cavity, beam, np.intp(0), states[0, LEAVING, field])
        far, sent_back = _on_edge(cavity, beam, np.intp(1), states[0, RETURNED, field])
    reading.sampled, reading.arriving = received / kept**2, arriving / kept**2
    reading.on_coupler = on_coupler / kept**2 + reading.stray
    reading.near_absorbed = (near - beam.near_stray * sent) / kept**2
    reading.far_absorbed = (far + beam.far_stray * max(returning - sent_back, 0.0)) / kept**2


@implements(go_round_with_gain, LoadedCavity)
def _go_round_with_gain(cavity: LoadedCavity, beam: Any, reading: Any, kept: float, measured: int) -> None:
    states, mean = cavity.states, cavity.medium.layout[0].mean_factor
    if measured >= 0:
        reading.stray = _stray_power(cavity, measured)
    _pass_medium(cavity, mean)
    for block in range(len(states)):
        _finish_trip(states[block], cavity.trips[block], cavity.passage.change[block], mean, kept)
        reading.power += power_of(states[block, ARRIVING])
        reading.received += power_of(states[block, RECEIVED]) / kept**2
    if measured >= 0:
        _measure(cavity, beam, reading, measured, kept)
