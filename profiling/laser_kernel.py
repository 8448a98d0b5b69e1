"""The kernels of saturated and of grazing poses: the width of their vectors, and their share of one core's peak."""

from functools import partial

import numpy as np

from benchmarks.machine import markdown_table
from fastrbs.batch.medium import saturate, set_pump
from fastrbs.batch.records import BEAM, NO_EDGE, ONE_EDGE, READING
from fastrbs.batch.round_trip import FIELDS, go_round_with_gain, set_beam
from fastrbs.batch.tables.lasing import Needs, cavity_for, needs_of
from fastrbs.batch.tables.screen import set_edge
from fastrbs.batch.tables.spans import segments_for
from fastrbs.kernels.lanes import LANES
from fastrbs.kernels.references import Packed
from profiling.pose_kernel import compiled, least_seconds, peak_flops, vector_widths
from tests.reference.cases import paper_link

REPEATS = 2000
NEWTON_OPERATIONS = 62  # at each point of the grid, counted from ``saturate``


@compiled
def _trips(cavity, beams, readings, repeats):
    """The fields are zero, so that they neither grow nor fade."""
    set_beam(cavity, beams[0])
    set_pump(cavity.medium, 1.0, np.inf, 0.0)
    for _ in range(repeats):
        go_round_with_gain(cavity, beams[0], readings[0], 1.0, np.intp(-1))


@compiled
def _newton_steps(medium, repeats):
    total = 0.0
    for _ in range(repeats):
        total += saturate(medium, 1.0, 0.99)[1]
    return total


@compiled
def _edges(cavity, beams, repeats):
    for _ in range(repeats):
        set_edge(cavity.screen, cavity.trips[0], beams[0])


def _entries(spans) -> int:
    return LANES * int(np.diff(spans).sum())


def _trip_operations(cavity) -> int:
    """Eight for each complex entry of a matrix, for both parts; and four for each term of a sum over the spokes."""
    tables, gain = cavity.tables, cavity.gain
    blocks, size = tables.far_orders.shape
    banded = (tables.outbound, tables.inbound, gain.onto_medium, gain.from_medium)
    entries = 2 * blocks * size**2 + sum(_entries(table.spans) for table in banded)
    return 8 * 2 * entries + 4 * 2 * 2 * gain.grid.waves.size * len(gain.grid.radii)


def _beam(segments, distance: float, edges: int):
    beams = np.zeros(1, BEAM)
    beams[["vergence", "near_sine", "far_sine", "azimuth_cosine", "azimuth_sine"]] = 1 / distance, 0.1, 0.05, 0.6, 0.8
    beams[["edges", "edge_depth", "edge_clearance"]] = edges, 0.5, 1e-3
    return cavity_for(segments, Needs(*needs_of(segments, beams, np.full(1, np.inf))[0].tolist())), beams


def report() -> str:
    """In Markdown, for the paper's link."""
    peak, segments, rows = peak_flops(), segments_for(paper_link(), (1.5, 3.5), 1e-3), []

    def add(name, kernel, arguments, operations, repeats=REPEATS):
        seconds = least_seconds(partial(kernel, *arguments, repeats)) / repeats
        rows.append([name, f"{seconds * 1e6:.2f}", f"{operations / seconds / peak:.0%}", vector_widths(kernel)])

    for distance in (1.6, 2.5, 3.4):
        cavity, beams = _beam(segments, distance, NO_EDGE)
        arguments = Packed(cavity), beams, np.zeros(1, READING)
        add(f"both fields' trip with gain, at {distance} m", _trips, arguments, FIELDS * _trip_operations(cavity))
    operations = NEWTON_OPERATIONS * 2 * cavity.medium.mean.size
    add("a Newton step of the gain", _newton_steps, (Packed(cavity.medium),), operations)

    cavity, beams = _beam(segments, 2.0, ONE_EDGE)
    _, rings, size = cavity.screen.fields.shape
    integrals = 8 * 2 * rings * size**2  # the Hankel transforms, whose length varies with the pose, are not counted
    add("the crossing past an edge", _edges, (Packed(cavity), beams), integrals, repeats=20)
    table = markdown_table(["kernel", "µs", "share of peak", "multiply-adds"], rows)
    return f"One core's peak: {peak / 1e9:.0f} GFLOP/s in single precision.\n\n{table}"
