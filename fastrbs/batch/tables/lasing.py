"""Thresholds and saturated steady states from the tables, for beams given by their invariants."""

import math
from functools import partial
from typing import Any

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch import thresholds
from fastrbs.batch.march import (
    AVERAGING,
    MOST_BEAMS,
    NARROWNESS,
    RESULT_COLUMNS,
    empty_history,
    find_steady_states,
)
from fastrbs.batch.modes import empty_krylov
from fastrbs.batch.tables.gain import plan_gain
from fastrbs.batch.tables.grazing import grazing_tables
from fastrbs.batch.tables.loaded import GainTables, LoadedBeam, empty_beam
from fastrbs.batch.tables.lookup import Segment, for_poses, served_rows
from fastrbs.batch.tables.packing import chosen_functions, rank_functions
from fastrbs.batch.tables.screen import EdgeTables, no_edges
from fastrbs.batch.tables.trip import EDGES, NEAR_SINE, ONE_EDGE, Tables
from fastrbs.batch.tables.vignetting import flip_centers
from fastrbs.kernels.lanes import LANES

# The grid on the medium, for a Fresnel number N. These were tuned against grids twice as fine, on the planned survey.
_RINGS, _RINGS_PER_FRESNEL_NUMBER, _FEWEST_RINGS = 5.5, 4.0, 16
_SPOKES, _SPOKES_PER_FRESNEL_NUMBER = 2.0, 1.5
_POINTS_PER_PUMP_RADIUS = 1.8  # of a Gaussian pump, along a spoke and along a ring
_MOST_RINGS, _MOST_SPOKES = 48, 24  # a pump that needs more goes to the full solver
_POSES_PER_THREAD = 4  # a millisecond's work

# Which tables a beam needs: its segment, or -1 if none serves; whether it grazes; and the rings and spokes of its grid.
_SEGMENT, _GRAZING, _RING_COUNT, _SPOKE_COUNT = range(4)


def thresholds_of(segments: list[Segment], poses: Array, known: Array) -> Array:
    """The rows of ``find_thresholds``, for beams with a Gaussian pump. They are NaN where the tables cannot answer."""
    found = np.full((len(poses), 2), math.nan)
    for (needs,), rows in _alike(needs_of(segments, poses, known[:, thresholds.NARROWNESS])[:, None]):

        def work_arrays(needs: Array = needs) -> tuple[Any, ...]:
            beam = beam_for(segments, needs)
            return beam, empty_krylov(beam.tables)

        part = found[rows]
        for_poses(thresholds.find_thresholds, part, [poses[rows], known[rows]], work_arrays, _POSES_PER_THREAD)
        found[rows] = part
    return found


def steady_states_of(segments: list[Segment], poses: Array, lasers: Array, tolerance: float) -> Array:
    """The rows of ``find_steady_states``, for poses[pose, beam]. The error is infinite where no table serves."""
    found = np.zeros((len(poses), RESULT_COLUMNS))
    found[:, AVERAGING] = math.inf
    needs = [needs_of(segments, poses[:, beam], lasers[:, NARROWNESS]) for beam in range(poses.shape[1])]
    for all_needs, rows in _alike(np.stack(needs, axis=1)):

        def work_arrays(all_needs: Array = all_needs) -> tuple[Any, ...]:
            beams = tuple(beam_for(segments, needs) for needs in all_needs)
            if len(beams) > 1:  # one compiled kernel serves any such number, and a faster one serves a single beam
                beams += beams[:1] * (MOST_BEAMS - len(beams))
            return beams, empty_history(beams), tolerance

        part = found[rows]
        for_poses(find_steady_states, part, [poses[rows], lasers[rows]], work_arrays, _POSES_PER_THREAD)
        found[rows] = part
    return found


def needs_of(segments: list[Segment], poses: Array, narrowness: Array) -> Array:
    """The tables that each beam needs. They depend on it alone, so its answer does not depend on other poses."""
    needs = np.full((len(poses), 4), -1)
    for segment, rows in served_rows(segments, poses):
        span, sines = segment.source.span, poses[rows, NEAR_SINE]
        grazing = poses[rows, EDGES] == ONE_EDGE
        fresnel_number = span.fresnel_number * span.shortest * segment.last
        # Gauss's rings in ρ² are at most π / 2 times the radius over their number apart. A pump that is off the
        # centre of flipping needs spokes that are as close together where it lies.
        density = _POINTS_PER_PUMP_RADIUS * math.pi / 2 * np.sqrt(narrowness[rows] / 2)
        offsets = np.abs(np.interp(sines, *flip_centers(segment.source)))
        radius = segment.source.hardware.gain.radius
        rings = np.maximum(_RINGS + _RINGS_PER_FRESNEL_NUMBER * fresnel_number, density * radius).clip(_FEWEST_RINGS)
        spokes = np.maximum(_SPOKES + _SPOKES_PER_FRESNEL_NUMBER * fresnel_number, density * offsets) + 2 * grazing
        fits = (rings <= _MOST_RINGS) & (spokes <= _MOST_SPOKES)
        needs[rows, _SEGMENT], needs[rows, _GRAZING] = np.where(fits, segments.index(segment), -1), grazing
        needs[rows, _RING_COUNT], needs[rows, _SPOKE_COUNT] = LANES * np.ceil(rings / LANES), 2 * np.ceil(spokes / 2)
    return needs


def _alike(needs: Array) -> list[tuple[Array, Array]]:
    """For needs[pose, beam]: each distinct set of needs that the tables can meet, with the poses that have it."""
    served = np.flatnonzero((needs[:, :, _SEGMENT] >= 0).all(axis=1))
    if not served.size:
        return []
    columns = needs[served].reshape(len(served), -1)
    order = np.lexsort(columns.T)
    changes = np.flatnonzero(np.diff(columns[order], axis=0).any(axis=1)) + 1
    return [(needs[rows[0]], rows) for rows in np.split(served[order], changes)]


def beam_for(segments: list[Segment], needs: Array) -> LoadedBeam:
    """One thread's work arrays for a row of ``needs_of``, with tables that are planned on first use."""
    index, grazing, rings, spokes = needs.tolist()
    segment = segments[index]
    key = (None if grazing else segment.first, rings, spokes)
    return empty_beam(*segment.source.extra(key, partial(_plan_beam, segment, bool(grazing), rings, spokes)))


def _plan_beam(segment: Segment, grazing: bool, rings: int, spokes: int) -> tuple[Tables, GainTables, EdgeTables]:
    source = segment.source
    if grazing:
        (tables, edges, chosen), nodes = grazing_tables(source), slice(None)
    else:
        tables, edges, nodes = segment.tables, no_edges(), segment.nodes
        blocks, size = tables.far_orders.shape
        chosen = chosen_functions(rank_functions(source.basis, nodes), blocks, size)
    return tables, plan_gain(source, source.basis.vergences[nodes], chosen, rings, spokes), edges
