"""The inner kernel of planned links: the width of its vectors, and its share of one core's measured peak."""

import re
import time
from collections import Counter
from functools import partial

import numba
import numpy as np

from benchmarks.machine import markdown_table
from fastrbs.batch.modes import TRIPS, empty_krylov, find_gammas
from fastrbs.batch.tables.lookup import Segment
from fastrbs.batch.tables.spans import segments_for
from fastrbs.batch.tables.trip import ARRIVING, aligned, empty_trip, go_round, set_pose
from fastrbs.kernels.lanes import LANES, load, spread, store
from tests.reference.cases import paper_link

REPEATS, POSES = 20_000, 5000
BITS = {"xmm": 128, "ymm": 256, "zmm": 512, ".4s": 128}

compiled = numba.njit(fastmath={"contract"}, _nrt=False)


@compiled
def _multiply_adds(numbers, repeats, spare):
    """Six independent sums of 2 × LANES numbers, or eight if ``spare`` is not None.

    Two pipelines of four stages need eight registers. With AVX2 each sum takes two, and eight sums would not fit.
    """
    a, b, c, d = load(numbers, 0), load(numbers, LANES), load(numbers, 2 * LANES), load(numbers, 3 * LANES)
    e, f, g, h = load(numbers, 4 * LANES), load(numbers, 5 * LANES), load(numbers, 6 * LANES), load(numbers, 7 * LANES)
    half = spread(0.5)
    for _ in range(repeats):
        a, b, c = a * half + half, b * half + half, c * half + half
        d, e, f = d * half + half, e * half + half, f * half + half
        if spare is not None:
            g, h = g * half + half, h * half + half
    store(numbers, 0, a + b + c + d + e + f + g + h)


@compiled
def _trips(states, trip, tables, pose, repeats):
    set_pose(trip, tables, 0, pose)
    for _ in range(repeats):
        go_round(states[1, ARRIVING], states[0], trip)


def least_seconds(call) -> float:
    laps = []
    for _ in range(6):
        started = time.thread_time()
        call()
        laps.append(time.thread_time() - started)
    return min(laps)


def peak_flops() -> float:
    """Operations a second in single precision, with nothing but multiply-adds on registers."""
    repeats = 500 * REPEATS
    return max(
        sums * 4 * LANES * repeats / least_seconds(partial(_multiply_adds, aligned(8 * LANES), repeats, spare))
        for sums, spare in ((6, None), (8, True))
    )


def vector_widths(kernel) -> str:
    """A kernel's packed multiply-adds in single precision, counted by their registers' bits."""
    (assembly,) = kernel.inspect_asm().values()
    found = re.findall(r"\b(?:vfn?m(?:add|sub)\d+ps|fml[as])\s.*?([xyz]mm|\.4s)", assembly)
    counts = Counter(BITS[register] for register in found)
    return ", ".join(f"{count} of {bits} bits" for bits, count in counts.most_common())


def _row(segment: Segment, peak: float) -> list[str]:
    tables, generator = segment.tables, np.random.default_rng(0)
    blocks, size = tables.far_orders.shape
    near, far = (end.knots[-1] * np.sqrt(generator.random(POSES)) for end in (tables.near, tables.far))
    azimuth = generator.uniform(0, np.pi, POSES)
    poses = np.column_stack(
        [generator.uniform(segment.first, segment.last, POSES), near, far, np.cos(azimuth), np.sin(azimuth)]
    )
    poses = poses[np.lexsort((tables.far.knots.searchsorted(far), tables.near.knots.searchsorted(near)))]

    trip, krylov, found = empty_trip(tables), empty_krylov(tables), np.empty((POSES, 3))
    krylov.states[0, ARRIVING] = tables.starts[0]
    # Eight operations for each complex entry, for the cosine and for the sine part.
    crossed = LANES * sum(np.diff(table.spans[0]).sum() for table in (tables.outbound, tables.inbound))
    operations = 8 * 2 * (2 * size**2 + crossed)
    per_trip = least_seconds(partial(_trips, krylov.states, trip, tables, poses[0], REPEATS)) / REPEATS
    per_pose = least_seconds(partial(find_gammas, 0, POSES, found, poses, tables, trip, krylov, 5e-4)) / POSES
    trips = found[:, TRIPS].mean()
    return [
        f"{1 / segment.last:.2f} to {1 / segment.first:.2f}",
        f"{blocks} × 2 × {size}",
        f"{per_trip * 1e6:.2f}",
        f"{operations / per_trip / peak:.0%}",
        f"{trips:.1f}",
        f"{per_pose * 1e6:.1f}",
        f"{trips * per_trip / per_pose:.0%}",
    ]


def report() -> str:
    """In Markdown, for the paper's link from 1.5 to 3.5 m."""
    peak = peak_flops()
    rows = [_row(segment, peak) for segment in segments_for(paper_link(), (1.5, 3.5), 1e-3)]
    widths = vector_widths(_trips)
    summary = f"One core's peak: {peak / 1e9:.0f} GFLOP/s in single precision. The trip's multiply-adds: {widths}."
    headings = ["metres", "functions", "µs a trip", "share of peak", "trips a pose", "µs a pose", "of which in trips"]
    return f"{summary}\n\n{markdown_table(headings, rows)}"
