"""The inner kernel of planned links: the width of its vectors, and its share of one core's measured peak."""

import re
import time
from collections import Counter
from functools import partial

import numba
import numpy as np

from benchmarks.machine import markdown_table
from fastrbs.batch.records import BEAM
from fastrbs.batch.round_trip import ARRIVING, go_round
from fastrbs.batch.tables.lookup import Segment, gammas_in
from fastrbs.batch.tables.spans import segments_for
from fastrbs.batch.tables.trip import INBOUND, OUTBOUND, STAGES, empty_trip
from fastrbs.kernels.lanes import LANES, aligned, load, spread, store
from fastrbs.kernels.references import Packed
from fastrbs.resources import limits_held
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
def passive_trips(states, trip, repeats):
    """Of any packed trip, from states[0] to states[1]."""
    for _ in range(repeats):
        go_round(trip, states[1, ARRIVING], states[0])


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
    *_, assembly = kernel.inspect_asm().values()
    found = re.findall(r"\b(?:vfn?m(?:add|sub)\d+ps|fml[as])\s.*?([xyz]mm|\.4s)", assembly)
    counts = Counter(BITS[register] for register in found)
    return ", ".join(f"{count} of {bits} bits" for bits, count in counts.most_common())


def _row(segment: Segment, peak: float) -> list[str]:
    tables, generator = segment.tables, np.random.default_rng(0)
    blocks, size = tables.far_orders.shape
    near, far = (end.knots[-1] * np.sqrt(generator.random(POSES)) for end in (tables.near, tables.far))
    azimuth, beams = generator.uniform(0, np.pi, POSES), np.zeros(POSES, BEAM)
    beams["vergence"], beams["near_sine"], beams["far_sine"] = (
        generator.uniform(segment.first, segment.last, POSES),
        near,
        far,
    )
    beams["azimuth_cosine"], beams["azimuth_sine"] = np.cos(azimuth), np.sin(azimuth)
    beams = beams[np.lexsort((tables.far.knots.searchsorted(far), tables.near.knots.searchsorted(near)))]

    trip, states = empty_trip(tables), aligned(2, STAGES, tables.starts.shape[1])
    trip.spans[[OUTBOUND, INBOUND]] = tables.outbound.spans[0], tables.inbound.spans[0]
    # Eight operations for each complex entry, for the cosine and for the sine part.
    crossed = LANES * sum(np.diff(table.spans[0]).sum() for table in (tables.outbound, tables.inbound))
    operations = 8 * 2 * (2 * size**2 + crossed)
    per_trip = least_seconds(partial(passive_trips, states, Packed(trip), REPEATS)) / REPEATS
    with limits_held({"cores": 1}):
        per_pose = least_seconds(partial(gammas_in, tables, beams, 1e-3)) / POSES
    trips = gammas_in(tables, beams, 1e-3)["trips"].mean()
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
    widths = vector_widths(passive_trips)
    summary = f"One core's peak: {peak / 1e9:.0f} GFLOP/s in single precision. The trip's multiply-adds: {widths}."
    headings = ["metres", "functions", "µs a trip", "share of peak", "trips a pose", "µs a pose", "of which in trips"]
    return f"{summary}\n\n{markdown_table(headings, rows)}"
