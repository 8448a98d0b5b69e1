"""One pose's round trip, from tables: K(D)ᵀ · Rot(-φ) · Receiver(s′) · Rot(φ) · K(D) · Transmitter(s).

The orders m fall into parity blocks that do not mix: the even and the odd ones, or else all in one.
"""

from typing import Any, NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.round_trip import ARRIVING, LEAVING, RECEIVED, RETURNED, go_round
from fastrbs.batch.tables.spline_weights import spline_weights
from fastrbs.kernels.algebra import blend, dot, multiply, multiply_state, square, turn_state
from fastrbs.kernels.lanes import LANES, aligned
from fastrbs.kernels.references import implements
from fastrbs.kernels.runtime.jit import inlined_helper, lean_helper

STAGES = 4  # that a round trip keeps
NEAR, OUTBOUND, FAR, INBOUND = range(4)  # the matrices of a trip


class EndTable(NamedTuple):
    """An end's matrix, in panels, as a cubic spline in the sine.

    coefficients: [block, spline, entry].
    misfits: [block, cell, entry], the spline's error in the middle of each cell.
    tails: [block, function], the weight of each function in the error from those that are left out.
    """

    knots: Array
    coefficients: Array
    misfits: Array
    tails: Array


class CrossingTable(NamedTuple):
    """One direction of K, in panels, as a cubic spline in 1 / D.

    coefficients: [block, spline, entry]. spans: [block, panel, 2], the columns that are not zero.
    """

    knots: Array
    coefficients: Array
    spans: Array


class Tables(NamedTuple):
    """All that the poses in a narrow range of distances need.

    far_orders: [block, function], m at the receiver. starts: [block, state], where Arnoldi's method begins.
    whole: the spans of a matrix that has no zeros.
    """

    near: EndTable
    far: EndTable
    outbound: CrossingTable
    inbound: CrossingTable
    far_orders: Array
    starts: Array
    whole: Array


class Trip(NamedTuple):
    """One thread's work arrays: the matrices of one pose, in the order in which light meets them, and their spans.

    turns: the rotation into the receiver's frame. edge_turns: that into an edge's frame; empty if the path is clear.
    cells: of the two ends' splines.
    """

    matrices: Array
    spans: Array
    turns: Array
    edge_turns: Array
    cells: Array
    weights: Array
    spare: Array


def empty_trip(tables: Tables, grazing: bool = False) -> Trip:
    """Work arrays for a round trip of these tables."""
    return Trip(
        matrices=aligned(4, tables.near.coefficients.shape[2]),
        spans=np.array([tables.whole] * 4),
        turns=aligned(tables.starts.shape[1]),
        edge_turns=aligned(tables.starts.shape[1] * grazing),
        cells=np.zeros(2, int),
        weights=np.zeros(4),
        spare=aligned(tables.starts.shape[1]),
    )


@lean_helper
def set_pose(trip: Trip, tables: Tables, block: int, beam: Any) -> None:
    """Interpolate one parity block's matrices for a BEAM record."""
    weights, size = trip.weights, tables.far_orders.shape[1]
    near_cell = spline_weights(weights, tables.near.knots, beam.near_sine)
    blend(trip.matrices[NEAR], tables.near.coefficients[block], near_cell, weights)
    far_cell = spline_weights(weights, tables.far.knots, beam.far_sine)
    blend(trip.matrices[FAR], tables.far.coefficients[block], far_cell, weights)
    cell = spline_weights(weights, tables.outbound.knots, beam.vergence)
    blend(trip.matrices[OUTBOUND], tables.outbound.coefficients[block], cell, weights)
    blend(trip.matrices[INBOUND], tables.inbound.coefficients[block], cell, weights)
    for panel in range(size // LANES):
        for end in range(2):
            trip.spans[OUTBOUND, panel, end] = tables.outbound.spans[block, panel, end]
            trip.spans[INBOUND, panel, end] = tables.inbound.spans[block, panel, end]

    set_turns(trip.turns, tables.far_orders[block], complex(beam.azimuth_cosine, beam.azimuth_sine))
    trip.cells[0], trip.cells[1] = near_cell, far_cell


@lean_helper
def set_turns(turns: Array, orders: Array, azimuth: complex) -> None:
    """Prepare ``turn_state`` to turn functions of these rising orders by the angle of a unit phasor."""
    phasor, order = 1 + 0j, 0
    for index in range(orders.size):
        while order < orders[index]:
            phasor, order = phasor * azimuth, order + 1
        turns.flat[index] = complex(phasor.real, phasor.real)
        turns.flat[orders.size + index] = complex(phasor.imag, phasor.imag)


@implements(go_round, Trip)
def _go_round(trip: Trip, out: Array, states: Array) -> None:
    reflect_at_transmitter(states, trip)
    cross_and_return(out, states, trip, trip.spare)


@inlined_helper
def reflect_at_transmitter(states: Array, trip: Trip) -> None:
    """Fill states[LEAVING] from states[ARRIVING], with no gain. Each stage holds one state, or a pair."""
    multiply(states[LEAVING], trip.matrices[NEAR], states[ARRIVING], trip.spans[NEAR], np.intp(LANES))


@inlined_helper
def cross_and_return(out: Array, states: Array, trip: Trip, spare: Array) -> None:
    """Carry states[LEAVING] to the receiver and back into ``out``, and keep the states on the way."""
    matrices, spans, apart = trip.matrices, trip.spans, np.intp(LANES)
    if trip.edge_turns.size:
        # The crossing is given in the frame of an edge, about which it is symmetric in y.
        turn_state(states[RECEIVED], states[LEAVING], trip.edge_turns, 1.0)
        multiply(spare, matrices[OUTBOUND], states[RECEIVED], spans[NEAR], apart)
    else:
        multiply(spare, matrices[OUTBOUND], states[LEAVING], spans[OUTBOUND], np.intp(0))
    turn_state(states[RECEIVED], spare, trip.turns, 1.0)
    multiply(states[RETURNED], matrices[FAR], states[RECEIVED], spans[FAR], apart)
    turn_state(spare, states[RETURNED], trip.turns, -1.0)
    if trip.edge_turns.size:
        multiply(out, matrices[INBOUND], spare, spans[NEAR], apart)
        turn_state(out, out, trip.edge_turns, -1.0)
    else:
        multiply(out, matrices[INBOUND], spare, spans[INBOUND], np.intp(0))


@lean_helper
def table_error(trip: Trip, table: EndTable, block: int, cell: int, arriving: Array, leaving: Array) -> float:
    """The square of an end's table's error, in the overlap of the mode that arrives with the one that leaves."""
    multiply_state(trip.spare, table.misfits[block, cell], arriving, trip.spans[NEAR], np.intp(LANES))
    size, tails, error = arriving.size // 2, table.tails[block], square(dot(trip.spare, arriving))
    for index in range(size):
        if tails[index]:
            share = arriving[index] * leaving[index] + arriving[size + index] * leaving[size + index]
            error += square(share) * tails[index]
    return error
