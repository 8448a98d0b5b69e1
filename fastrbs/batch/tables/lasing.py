"""Thresholds and saturated steady states from the tables, for BEAM records."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.beam_solver import for_poses
from fastrbs.batch.march import empty_march
from fastrbs.batch.modes import empty_krylov
from fastrbs.batch.records import ONE_EDGE, STEADY_STATE, THRESHOLD, alike
from fastrbs.batch.tables.gain import plan_gain
from fastrbs.batch.tables.grazing import grazing_tables
from fastrbs.batch.tables.kernels import find_steady_states, find_thresholds
from fastrbs.batch.tables.loaded import GainTables, LoadedCavity, loaded_cavity
from fastrbs.batch.tables.lookup import Segment, served_rows
from fastrbs.batch.tables.packing import chosen_functions, rank_functions
from fastrbs.batch.tables.screen import EdgeTables, no_edges
from fastrbs.batch.tables.trip import STAGES, Tables
from fastrbs.batch.tables.vignetting import flip_centers
from fastrbs.kernels.lanes import LANES
from fastrbs.kernels.references import Packed

# The grid on the medium, for a Fresnel number N. These were tuned against grids twice as fine, on the planned survey.
_RINGS, _RINGS_PER_FRESNEL_NUMBER, _FEWEST_RINGS = 5.5, 4.0, 16
_SPOKES, _SPOKES_PER_FRESNEL_NUMBER = 2.0, 1.5
_POINTS_PER_PUMP_RADIUS = 1.8  # of a Gaussian pump, along a spoke and along a ring
_MOST_RINGS, _MOST_SPOKES = 48, 24  # a pump that needs more goes to the full solver
_POSES_PER_THREAD = 4  # a millisecond's work


class Needs(NamedTuple):
    """Which tables a beam needs: its segment, or -1 if none serves; whether it grazes; and the size of its grid."""

    segment: int
    grazing: int
    rings: int
    spokes: int


def thresholds_of(segments: list[Segment], beams: Array, known: Array) -> Array:
    """The THRESHOLD records of beams with a Gaussian pump. They are NaN where the tables cannot answer."""
    found = np.full(len(beams), math.nan, THRESHOLD)
    for needs, rows in alike(needs_of(segments, beams, known["pump_radius"])):

        def work_arrays(needs: list[int] = needs) -> tuple[Any, ...]:
            cavity = cavity_for(segments, Needs(*needs))
            return Packed(cavity), Packed(empty_krylov(cavity.starts.shape[1], STAGES))

        if min(needs) >= 0:
            part = found[rows]
            for_poses(find_thresholds, part, [beams, rows, known], work_arrays, _POSES_PER_THREAD)
            found[rows] = part
    return found


def steady_states_of(segments: list[Segment], beams: Array, lasers: Array, tolerance: float) -> Array:
    """The STEADY_STATE records of beams[pose, beam]. The error is infinite where no table serves."""
    found = np.zeros(len(beams), STEADY_STATE)
    found["averaging"] = math.inf
    needs = np.hstack([needs_of(segments, beams[:, own], lasers["pump_radius"]) for own in range(beams.shape[1])])
    for all_needs, rows in alike(needs):

        def work_arrays(all_needs: list[int] = all_needs) -> tuple[Any, ...]:
            each = np.reshape(all_needs, (beams.shape[1], -1)).tolist()
            cavities = tuple(cavity_for(segments, Needs(*needs)) for needs in each)
            return Packed(*cavities), Packed(empty_march(cavities)), tolerance

        if min(all_needs) >= 0:
            part = found[rows]
            for_poses(find_steady_states, part, [beams, rows, lasers], work_arrays, _POSES_PER_THREAD)
            found[rows] = part
    return found


def needs_of(segments: list[Segment], beams: Array, pump_radius: Array) -> Array:
    """A row of ``Needs`` for each beam. They depend on it alone, so its answer does not depend on other poses."""
    needs = np.full((len(beams), len(Needs._fields)), -1)
    for segment, rows in served_rows(segments, beams):
        span, sines = segment.source.span, beams["near_sine"][rows]
        grazing = beams["edges"][rows] == ONE_EDGE
        fresnel_number = span.fresnel_number * span.shortest * segment.last
        # Gauss's rings in ρ² are at most π / 2 times the radius over their number apart. A pump that is off the
        # centre of flipping needs spokes that are as close together where it lies.
        density = _POINTS_PER_PUMP_RADIUS * math.pi / 2 / pump_radius[rows]
        offsets = np.abs(np.interp(sines, *flip_centers(segment.source)))
        radius = segment.source.hardware.gain.radius
        rings = np.maximum(_RINGS + _RINGS_PER_FRESNEL_NUMBER * fresnel_number, density * radius).clip(_FEWEST_RINGS)
        spokes = np.maximum(_SPOKES + _SPOKES_PER_FRESNEL_NUMBER * fresnel_number, density * offsets) + 2 * grazing
        index = np.where((rings <= _MOST_RINGS) & (spokes <= _MOST_SPOKES), segments.index(segment), -1)
        needs[rows] = np.column_stack([index, grazing, LANES * np.ceil(rings / LANES), 2 * np.ceil(spokes / 2)])
    return needs


def cavity_for(segments: list[Segment], needs: Needs) -> LoadedCavity:
    """One thread's work arrays, with tables that are planned on first use."""
    segment = segments[needs.segment]
    key = (None if needs.grazing else segment.first, needs.rings, needs.spokes)
    plan = partial(_plan_beam, segment, bool(needs.grazing), needs.rings, needs.spokes)
    return loaded_cavity(*segment.source.extra(key, plan))


def _plan_beam(segment: Segment, grazing: bool, rings: int, spokes: int) -> tuple[Tables, GainTables, EdgeTables]:
    source = segment.source
    if grazing:
        (tables, edges, chosen), nodes = grazing_tables(source), slice(None)
    else:
        tables, edges, nodes = segment.tables, no_edges(), segment.nodes
        blocks, size = tables.far_orders.shape
        chosen = chosen_functions(rank_functions(source.basis, nodes), blocks, size)
    return tables, plan_gain(source, source.basis.vergences[nodes], chosen, rings, spokes), edges
