"""One beam's round trip with no gain, from tables, as ``batch.round_trip`` describes it."""

import math
from typing import Any, NamedTuple

from fastrbs.arrays import Array
from fastrbs.batch.round_trip import ARRIVING, LEAVING, RECEIVED, RETURNED, mode_error, set_block
from fastrbs.batch.tables.screen import EdgeTables, Screen, empty_screen, set_edge
from fastrbs.batch.tables.trip import Tables, Trip, empty_trip, set_pose, table_error
from fastrbs.kernels.references import implements


class PassiveCavity(NamedTuple):
    """The tables, and one thread's work arrays. The blocks are solved in turn, so they share one trip."""

    trips: tuple[Trip, Trip]
    starts: Array
    tables: Tables
    screen: Screen


def passive_cavity(tables: Tables, edges: EdgeTables) -> PassiveCavity:
    """Work arrays for beams with these tables."""
    trip = empty_trip(tables, grazing=edges.orders.size > 0)
    return PassiveCavity((trip, trip), tables.starts, tables, empty_screen(edges))


@implements(set_block, PassiveCavity)
def _set_block(cavity: PassiveCavity, beam: Any, block: int) -> None:
    trip = cavity.trips[block]
    set_pose(trip, cavity.tables, block, beam)
    if trip.edge_turns.size:
        set_edge(cavity.screen, trip, beam)


@implements(mode_error, PassiveCavity)
def _mode_error(cavity: PassiveCavity, beam: Any, block: int, mode: Array, gamma: float, overlap: float) -> float:
    trip, tables = cavity.trips[block], cavity.tables
    near = table_error(trip, tables.near, block, trip.cells[0], mode[ARRIVING], mode[LEAVING])
    far = table_error(trip, tables.far, block, trip.cells[1], mode[RECEIVED], mode[RETURNED])
    return math.sqrt(gamma**2 * near + far) / overlap
