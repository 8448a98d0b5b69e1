"""Gamma and its error from the tables, for BEAM records."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.beam_solver import for_poses
from fastrbs.batch.edges import BESIDE_AN_END
from fastrbs.batch.modes import empty_krylov
from fastrbs.batch.records import GAMMA
from fastrbs.batch.tables.ends import PlannedSpan
from fastrbs.batch.tables.grazing import grazing_tables
from fastrbs.batch.tables.kernels import find_gammas
from fastrbs.batch.tables.passive import passive_cavity
from fastrbs.batch.tables.screen import EdgeTables, no_edges
from fastrbs.batch.tables.trip import STAGES, Tables
from fastrbs.kernels.references import Packed

_TOLERANCE = 0.5  # of the accuracy, for a mode's residual; two modes closer than that are not resolved
_GRID_SHARE = 0.5  # of a grid's effect on the worst test function, that reaches a mode; tuned on the planned survey
# These were tuned against ``solve``, on random balls and rods.
_STEEP_SCATTER = 0.3  # of the path, from its middle: an edge further out scatters more steeply than the basis can show
_STRONG_EDGE, _WEAKEST_EDGE = 0.003, 0.15  # the change of gamma at which an edge counts in full, and the least weight
_SHADOW_ERROR = 2.5e-3  # where the axis is covered, light returns only by scattering, partly outside the basis
_END_ERROR = 0.03  # of the change of gamma by an edge beside an end, which returns some light from outside the basis
_FAST_POSES, _SLOW_POSES = 100, 2  # a millisecond's work, on a clear path and past an edge


@dataclass(frozen=True, eq=False)
class Segment:
    """The tables for crossings whose 1 / D lies between ``first`` and ``last``.

    source, nodes: the planned span, and which of its nodes in 1 / D this segment covers.
    floor: the typical difference from the full solver, on the poses that were checked.
    """

    first: float
    last: float
    tables: Tables
    source: PlannedSpan
    nodes: slice
    floor: float = 0.0


def served_rows(segments: list[Segment], beams: Array) -> Iterator[tuple[Segment, Array]]:
    """Each segment with the poses that it serves. Those in the same cells follow one another, to stay in the cache."""
    vergence, near_sine, far_sine = (beams[name].copy() for name in ("vergence", "near_sine", "far_sine"))
    waiting = np.ones(len(beams), bool)
    for segment in segments:
        near_knots, far_knots = segment.tables.near.knots, segment.tables.far.knots
        in_range = waiting & (segment.first <= vergence) & (vergence <= segment.last)
        rows = np.flatnonzero(in_range & (near_sine <= near_knots[-1]) & (far_sine <= far_knots[-1]))
        if rows.size:
            waiting[rows] = False
            cells = near_knots.searchsorted(near_sine[rows]) * len(far_knots) + far_knots.searchsorted(far_sine[rows])
            yield segment, rows[np.argsort(cells.astype(np.int16), kind="stable")]


def look_up(segments: list[Segment], beams: Array, grazing: bool = False) -> Array:
    """Gamma, its error and the round trips, as GAMMA records. The error is infinite where no table serves.

    Without ``grazing`` the poses' edges are ignored. With it, each pose must have one.
    """
    found = np.zeros(len(beams), GAMMA)
    found["error"] = math.inf
    for segment, rows in served_rows(segments, beams):
        found[rows] = _with_all_errors(segment, beams.take(rows, axis=0), grazing)
    return found


def gammas_in(tables: Tables, beams: Array, accuracy: float, edges: EdgeTables | None = None) -> Array:
    """As ``look_up``, for poses that these tables serve, and with only those errors that the tables show."""
    found = np.empty(len(beams), GAMMA)

    def work_arrays() -> tuple[Any, ...]:
        cavity, krylov = passive_cavity(tables, edges or no_edges()), empty_krylov(tables.starts.shape[1], STAGES)
        return Packed(cavity), Packed(krylov), _TOLERANCE * accuracy

    for_poses(find_gammas, found, [beams, np.arange(len(found))], work_arrays, _SLOW_POSES if edges else _FAST_POSES)
    return found


def _grazing_error(segment: Segment, beams: Array, found: Array) -> Array:
    """The weak functions' share of gamma measures what an edge scatters out of the basis.

    That share overstates the error where the edge hardly changes gamma, and understates it near either end.
    """
    clear = gammas_in(segment.tables, beams, segment.source.accuracy)
    change = np.abs(found["gamma"] - clear["gamma"])
    strength = np.clip(np.sqrt(change / _STRONG_EDGE), _WEAKEST_EDGE, 1)
    off_centre = np.abs(beams["edge_depth"] - 0.5)
    beside_an_end = _END_ERROR * change * (off_centre >= 0.5 - BESIDE_AN_END)
    steepness = np.hypot(1, (off_centre / _STEEP_SCATTER) ** 2)
    in_shadow = _SHADOW_ERROR * (beams["edge_clearance"] < 0)
    error: Array = np.sqrt(
        clear["error"] ** 2 + (found["error"] * strength * steepness) ** 2 + (in_shadow + beside_an_end) ** 2
    )
    return error


def _with_all_errors(segment: Segment, beams: Array, grazing: bool) -> Array:
    """The errors of the tables are independent, and add in squares; the channel's is a bound."""
    tables, edges = grazing_tables(segment.source)[:2] if grazing else (segment.tables, None)
    found = gammas_in(tables, beams, segment.source.accuracy, edges)
    if grazing:
        found["error"] = _grazing_error(segment, beams, found)
    gamma, squares, bound = found["gamma"], found["error"] ** 2 + segment.floor**2, np.zeros(len(found))
    for end, sines in zip(segment.source.ends, (beams["near_sine"], beams["far_sine"]), strict=True):
        squares += (_GRID_SHARE * np.interp(sines, end.sine, end.grid_error)) ** 2
        bound += np.interp(sines, end.sine, end.model_error)
    found["error"] = np.sqrt(squares) + bound * beams["vergence"] * gamma * (1 - gamma)
    return found
