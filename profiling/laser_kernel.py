"""The kernels of saturated and of grazing poses: the width of their vectors, and their share of one core's peak."""

from functools import partial

import numpy as np
from fastrbs.batch.tables.medium import saturate

from benchmarks.machine import markdown_table
from fastrbs.batch.tables import trip as columns
from fastrbs.batch.tables.lasing import beam_for, needs_of
from fastrbs.batch.tables.loaded import FIELDS, finish_trip, pass_medium, set_beam
from fastrbs.batch.tables.screen import set_edge
from fastrbs.batch.tables.spans import segments_for
from fastrbs.kernels.lanes import LANES
from profiling.pose_kernel import compiled, least_seconds, peak_flops, vector_widths
from tests.reference.cases import paper_link

REPEATS = 2000
NEWTON_OPERATIONS = 62  # at each point of the grid, counted from ``saturate``


@compiled
def _trips(beam, pose, repeats):
    """The fields are zero, so that they neither grow nor fade."""
    gain, states = beam.gain, beam.states
    set_beam(beam, pose, 1.0, 0.0)
    for _ in range(repeats):
        pass_medium(beam.passage, gain.grid, gain.onto_medium, gain.from_medium, states, 1.0)
        for block in range(len(states)):
            finish_trip(states[block], beam.trips[block], beam.passage.change[block], 1.0, 1.0)


@compiled
def _newton_steps(maps, returning, repeats):
    total = 0.0
    for _ in range(repeats):
        total += saturate(maps, returning, 1.0, 0.99)[2]
    return total


@compiled
def _edges(screen, trip, pose, repeats):
    for _ in range(repeats):
        set_edge(screen, trip, pose)


def _entries(spans) -> int:
    return LANES * int(np.diff(spans).sum())


def _trip_operations(beam) -> int:
    """Eight for each complex entry of a matrix, for both parts; and four for each term of a sum over the spokes."""
    tables, gain = beam.tables, beam.gain
    blocks, size = tables.far_orders.shape
    banded = (tables.outbound, tables.inbound, gain.onto_medium, gain.from_medium)
    entries = 2 * blocks * size**2 + sum(_entries(table.spans) for table in banded)
    return 8 * 2 * entries + 4 * 2 * 2 * gain.grid.waves.size * len(gain.grid.radii)


def _beam(segments, distance: float, edges: int):
    pose = np.zeros((1, columns.POSE_COLUMNS))
    pose[0, : columns.PATH_LENGTH] = 1 / distance, 0.1, 0.05, 0.6, 0.8
    pose[0, [columns.EDGES, columns.EDGE_DEPTH, columns.EDGE_CLEARANCE]] = edges, 0.5, 1e-3
    return beam_for(segments, needs_of(segments, pose, np.zeros(1))[0]), pose[0]


def report() -> str:
    """In Markdown, for the paper's link."""
    peak, segments, rows = peak_flops(), segments_for(paper_link(), (1.5, 3.5), 1e-3), []

    def add(name, kernel, arguments, operations, repeats=REPEATS):
        seconds = least_seconds(partial(kernel, *arguments, repeats)) / repeats
        rows.append([name, f"{seconds * 1e6:.2f}", f"{operations / seconds / peak:.0%}", vector_widths(kernel)])

    for distance in (1.6, 2.5, 3.4):
        beam, pose = _beam(segments, distance, columns.NO_EDGE)
        add(f"both fields' trip with gain, at {distance} m", _trips, (beam, pose), FIELDS * _trip_operations(beam))
    maps = beam.passage.maps
    add(
        "a Newton step of the gain", _newton_steps, (maps, beam.passage.returning), NEWTON_OPERATIONS * 2 * maps[0].size
    )

    beam, pose = _beam(segments, 2.0, columns.ONE_EDGE)
    _, rings, size = beam.screen.fields.shape
    integrals = 8 * 2 * rings * size**2  # the Hankel transforms, whose length varies with the pose, are not counted
    add("the crossing past an edge", _edges, (beam.screen, beam.trips[0], pose), integrals, repeats=20)
    table = markdown_table(["kernel", "µs", "share of peak", "multiply-adds"], rows)
    return f"One core's peak: {peak / 1e9:.0f} GFLOP/s in single precision.\n\n{table}"
