"""One beam's round trip through the pumped medium, from tables, and the powers that are measured on the way."""

import math
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.tables.medium import Grid, amplify, empty_maps, power_within, set_pump, to_harmonics
from fastrbs.batch.tables.screen import EdgeTables, Screen, empty_screen, power_on_arcs, set_edge
from fastrbs.batch.tables.spline_weights import spline_weights
from fastrbs.batch.tables.trip import (
    ARRIVING,
    AZIMUTH_COSINE,
    AZIMUTH_SINE,
    EDGE_ABSORBS,
    EDGE_CLEARANCE,
    FAR_SINE,
    LEAVING,
    NEAR_SINE,
    RECEIVED,
    VERGENCE,
    CrossingTable,
    Tables,
    Trip,
    aligned,
    cross_and_return,
    empty_trip,
    reflect_at_transmitter,
    set_pose,
    set_turns,
)
from fastrbs.kernels.algebra import blend, multiply_pair, multiply_state, power_of, turn_state
from fastrbs.kernels.lanes import LANES, load, spread, store
from fastrbs.kernels.runtime.jit import inlined_helper, lean_helper

FIELDS = 2  # a pair of independent fields, whose intensities add; one alone can lock nearly degenerate modes together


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
    reflection: W, as its real part and then its imaginary part. returning: as ``saturate`` takes it.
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

    maps: Array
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


class LoadedBeam(NamedTuple):
    """A beam's tables and one thread's work arrays. states: [block, stage, field, state]."""

    tables: Tables
    gain: GainTables
    trips: tuple[Trip, Trip]
    passage: Passage
    meter: Meter
    screen: Screen
    states: Array


def empty_beam(tables: Tables, gain: GainTables, edges: EdgeTables) -> LoadedBeam:
    """Work arrays for a beam with these tables."""
    (blocks, length), (orders, spokes), rings = tables.starts.shape, gain.grid.waves.shape, len(gain.grid.radii)
    harmonics = (blocks, 2, orders // blocks, rings)
    passage = Passage(
        maps=empty_maps(gain.grid),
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
    return LoadedBeam(
        tables, gain, trips, passage, meter, empty_screen(edges), states=aligned(blocks, 4, FIELDS, length)
    )


@lean_helper
def obliquity(gain: GainTables, pose: Array) -> tuple[float, float]:
    """The cosine of the beam's angle to the transmitter, and the walk-off of its centre of flipping, in metres."""
    centers, place = gain.centers, pose[NEAR_SINE] / gain.returning.knots[-1] * (len(gain.centers) - 1)
    below = min(int(place), len(centers) - 2)
    return math.sqrt(1 - pose[NEAR_SINE] ** 2), centers[below] + (place - below) * (centers[below + 1] - centers[below])


@lean_helper
def _interpolate(out: Array, spline: Spline, x: float, weights: Array) -> None:
    blend(out, spline.coefficients, spline_weights(weights, spline.knots, x), weights)


@lean_helper
def set_beam(beam: LoadedBeam, pose: Array, peak: float, narrowness: float) -> None:
    """Interpolate all the tables for a pose, and pump the medium as in ``set_pump``."""
    gain, passage, meter, weights = beam.gain, beam.passage, beam.meter, beam.trips[0].weights
    for block in range(len(passage.change)):
        set_pose(beam.trips[block], beam.tables, block, pose)
        cell = spline_weights(weights, gain.stray.knots, pose[VERGENCE])
        blend(meter.stray[block], gain.stray.coefficients[block], cell, weights)
        set_turns(meter.turns[block], gain.orders[block], complex(pose[AZIMUTH_COSINE], pose[AZIMUTH_SINE]))
    if beam.trips[0].edge_turns.size:
        set_edge(beam.screen, beam.trips[0], pose)
    _interpolate(passage.reflection, gain.reflection, pose[NEAR_SINE], weights)
    _interpolate(passage.returning, gain.returning, pose[NEAR_SINE], weights)
    _interpolate(meter.masks, gain.masks, pose[FAR_SINE], weights)
    cosine, center = obliquity(gain, pose)
    set_pump(passage.maps, gain.grid, center, cosine, peak, narrowness)


@lean_helper
def _onto_rings(harmonics: Array, radial: Radial, states: Array, stage: int, field: int) -> None:
    for block in range(len(states)):
        state = states[block, stage, field]
        multiply_state(harmonics[block], radial.entries[block], state, radial.spans[block], np.intp(0))


@inlined_helper
def pass_medium(passage: Passage, grid: Grid, onto: Radial, back: Radial, states: Array, mean: float) -> None:
    """Fill ``passage.change`` with Bᵀ [W (g - mean) flip B u], for each field u that arrives in ``states``."""
    harmonics, change, shared = passage.harmonics, passage.change, np.intp(0)
    for block in range(len(states)):
        multiply_pair(harmonics[:, block], onto.entries[block], states[block, ARRIVING], onto.spans[block], shared)
    for field in range(FIELDS):
        amplify(passage.parts, harmonics[field], grid.waves, passage.reflection, passage.maps, mean, 1.0)
        to_harmonics(harmonics[field], passage.parts, grid.waves)
    for block in range(len(states)):
        multiply_pair(change[block], back.entries[block], harmonics[:, block], back.spans[block], shared)


@inlined_helper
def finish_trip(states: Array, trip: Trip, change: Array, mean: float, kept: float) -> tuple[float, float]:
    """Carry one block's fields round the cavity, which keeps that share of their amplitude beside its diffraction.

    Returns the power that comes back, and the power that reached the receiver's disc. ``change`` is overwritten.
    """
    reflect_at_transmitter(states, trip)
    leaving, arriving = states[LEAVING], states[ARRIVING]
    for at in range(0, leaving.size, LANES):
        store(leaving, at, (load(leaving, at) * spread(mean) + load(change, at)) * spread(kept))
    cross_and_return(arriving, states, trip, change)
    return power_of(arriving), power_of(states[RECEIVED]) / kept**2


@lean_helper
def stray_power(passage: Passage, meter: Meter, gain: GainTables, states: Array, field: int) -> float:
    """The power that an arriving field will send to the output coupler outside the receiver's disc."""
    harmonics, waves = passage.harmonics[field], gain.grid.waves
    _onto_rings(harmonics, gain.onto_medium, states, np.intp(ARRIVING), field)
    amplify(passage.parts, harmonics, waves, passage.reflection, passage.maps, 0.0, 0.0)
    to_harmonics(harmonics, passage.parts, waves)
    for block in range(len(states)):
        far = meter.harmonics[block]
        multiply_state(far, meter.stray[block], harmonics[block], gain.stray.spans[block], np.intp(0))
        turn_state(far, far, meter.turns[block], 1.0)
    return power_within(meter.harmonics, waves, meter.masks[1])[0]


@lean_helper
def received_power(meter: Meter, gain: GainTables, states: Array, field: int) -> tuple[float, float]:
    """Of a field in the receiver's disc, the power that reaches the output coupler, and that which can return."""
    _onto_rings(meter.harmonics, gain.onto_lens, states, np.intp(RECEIVED), field)
    return power_within(meter.harmonics, gain.grid.waves, meter.masks[0])


@lean_helper
def on_edge(screen: Screen, trip: Trip, pose: Array, end: int, state: Array) -> tuple[float, float]:
    """Of a state that leaves one end: the power that an obstacle's edge absorbs, and the state's own power."""
    power, on_arcs = power_of(state), power_on_arcs(screen, trip, end, state)
    return pose[EDGE_ABSORBS] * (on_arcs if pose[EDGE_CLEARANCE] >= 0 else power - on_arcs), power
