"""Plan the tables of one span of distances, and look poses up in them."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastrbs.cavity.planned.basis import Basis, Span, plan_basis
from fastrbs.cavity.planned.ends import tabulate_end
from fastrbs.cavity.planned.reflections import EndJob, Reflection, largest_effect
from fastrbs.cavity.planned.segments import segment_tables
from fastrbs.kernels.jit import Array
from fastrbs.kernels.poses.modes import ERROR, GAMMA, empty_krylov, find_gammas
from fastrbs.kernels.poses.trip import FAR_SINE, NEAR_SINE, NEARNESS, Tables, empty_trip
from fastrbs.kernels.threads import share, workers_for
from fastrbs.scene.link import Link

_WEAKEST = 1.0  # times the root of the accuracy: the least share of its amplitude with which a function must cross
_SPAN_WEAKEST = 0.5  # of that, for a whole span, of whose functions each segment's are mixtures
_SEGMENT_DEPTH = 0.4  # the change in the Fresnel number for which fewer functions repay another set of tables
_MIXING = 0.5  # even and odd m are solved apart if they mix by less than this times the root of the accuracy
_TOLERANCE = 0.5  # of the accuracy, for a mode's residual
_GRID_SHARE = 0.5  # of a grid's effect on the worst of the probes, that a mode feels
_POSES_PER_THREAD = 100  # a millisecond's work


class Segment(NamedTuple):
    """The tables for crossings whose 1 / D lies between ``first`` and ``last``.

    ends: for their errors at each node; the matrices are in the tables.
    floor: the error that the check against the full solver showed, beyond what the tables tell of themselves.
    """

    first: float
    last: float
    tables: Tables
    ends: list[Reflection]
    accuracy: float
    floor: float = 0.0


def plan_span(hardware: Link, span: Span, accuracy: float, most_segments: int) -> list[Segment]:
    """The span's segments, by rising 1 / D."""
    weakest = _WEAKEST * math.sqrt(accuracy)
    basis = plan_basis(span, _SPAN_WEAKEST * weakest)
    ends = [tabulate_end(EndJob(hardware, side, span, basis.functions[side], accuracy)) for side in (0, 1)]
    sectors = 2 if _parity_mixing(basis, ends) < _MIXING * math.sqrt(accuracy) else 1
    count = min(math.ceil(span.depth / _SEGMENT_DEPTH), most_segments)
    cuts = np.unique(np.linspace(0, len(basis.nearnesses) - 1, count + 1).round().astype(int)).tolist()
    return [
        Segment(
            first=basis.nearnesses[first],
            last=basis.nearnesses[last],
            tables=segment_tables(basis, ends, slice(first, last + 1), sectors, weakest),
            ends=[end._replace(matrix=np.empty(0)) for end in ends],
            accuracy=accuracy,
        )
        for first, last in pairwise(cuts)
    ]


def _parity_mixing(basis: Basis, ends: list[Reflection]) -> float:
    """How much a reflection turns even m into odd. It changes gamma only to second order."""
    return max(
        largest_effect(end.matrix * (np.add.outer(orders, orders) % 2 == 1), strengths).max()
        for end, (orders, strengths, _, _) in zip(ends, basis.functions, strict=True)
    )


def look_up(segments: list[Segment], numbers: Array) -> Array:
    """Gamma, its error and the round trips, as a row for each pose. The error is infinite where no table serves."""
    found = np.zeros((len(numbers), 3))
    found[:, ERROR] = math.inf
    nearness, near_sine, far_sine = numbers[:, NEARNESS], numbers[:, NEAR_SINE], numbers[:, FAR_SINE]
    for segment in segments:
        near_knots, far_knots = segment.tables.near.knots, segment.tables.far.knots
        in_range = (segment.first <= nearness) & (nearness <= segment.last)
        rows = np.flatnonzero(in_range & (near_sine <= near_knots[-1]) & (far_sine <= far_knots[-1]))
        # Poses in the same cells follow one another, and so find their tables in the cache.
        cells = near_knots.searchsorted(near_sine[rows]) * len(far_knots) + far_knots.searchsorted(far_sine[rows])
        rows = rows[np.argsort(cells.astype(np.int16), kind="stable")]
        if rows.size:
            found[rows] = _look_up_in(segment, numbers[rows])
    return found


def _look_up_in(segment: Segment, numbers: Array) -> Array:
    found, tables = np.empty((len(numbers), 3)), segment.tables

    def solve_rows(worker: int, start: int, stop: int) -> None:
        find_gammas(start, stop, found, numbers, tables, *rooms[worker], _TOLERANCE * segment.accuracy)

    rooms = [(empty_trip(tables), empty_krylov(tables)) for _ in range(workers_for(len(numbers), _POSES_PER_THREAD))]
    share(solve_rows, len(numbers), len(rooms))
    # The errors of the tables are independent, and add in squares; the channel's is a bound.
    gamma, squares, bound = found[:, GAMMA], found[:, ERROR] ** 2 + segment.floor**2, np.zeros(len(found))
    for end, sines in zip(segment.ends, (numbers[:, NEAR_SINE], numbers[:, FAR_SINE]), strict=True):
        squares += (_GRID_SHARE * np.interp(sines, end.sine, end.grid_error)) ** 2
        bound += np.interp(sines, end.sine, end.model_error)
    found[:, ERROR] = np.sqrt(squares) + bound * numbers[:, NEARNESS] * gamma * (1 - gamma)
    return found
