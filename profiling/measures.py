"""The profile's tables."""

import cProfile
import pstats
import timeit
import tracemalloc
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

import fastrbs as rbs
from benchmarks.machine import markdown_table
from benchmarks.speed.kernel_cases import CASES
from fastrbs.kernels.runtime.blas import serial_blas
from fastrbs.optics.round_trip import RoundTrip

# (file, function) of each stage. An indented stage is a part of the one above it.
_STAGES = {
    "geometry": ("layout", "lay_out"),
    "choosing the sampling": ("task", "level"),
    "planning round trips": ("task", "plan"),
    "eigen-solver": ("finding", "find_on"),
    "- its round trips": ("round_trip", "__call__"),
    "- its small eigenproblems": ("krylov", "_examine"),
    "finer-grid estimates": ("rayleigh_quotient", "rayleigh_correction"),
    "round trips with saturated gain": ("marching", "step"),
    "splitting the light into modes": ("decomposition", "decompose"),
    "forecasting their competition": ("competition", "forecast"),
    "tables of the ends": ("ends", "tabulate_ends"),
    "gammas from the tables": ("lookup", "look_up"),
    "steady states from the tables": ("lasing", "steady_states_of"),
    "checking the field": ("inspection", "places_of"),
    "hops": ("sliding", "__call__"),
    "to the spectrum": ("sliding", "begin"),
    "from the spectrum": ("sliding", "finish"),
    "remaps": ("remap", "__call__"),
}


def best_time(call: Callable[[], object]) -> float:
    """Seconds per call."""
    number = max(int(0.01 / timeit.timeit(call, number=1)), 1)
    return min(timeit.repeat(call, number=number, repeat=5)) / number


def stages_and_kernels(call: Callable[[], object]) -> str:
    """From cProfile, which slows Python calls but not kernels, and sees the calling thread only."""
    repeats = max(int(1 / best_time(call)), 1)
    with cProfile.Profile() as profile:
        for _ in range(repeats):
            call()
    stats, spent, kernels = pstats.Stats(profile), Counter(), Counter()
    for (file, _, function), (_, _, own, whole, _) in stats.stats.items():
        path = Path(file)
        spent[path.stem, function] = max(spent[path.stem, function], whole)
        if "kernels" in path.parts or "batch" in path.parts:
            kernels[f"{path.stem}.{function}"] += own

    def table(title, items):
        rows = [
            [name, f"{seconds / repeats * 1e3:.3f}", f"{seconds / stats.total_tt:.0%}"]
            for name, seconds in items
            if seconds
        ]
        return markdown_table([title, "ms per call", "share"], rows) if rows else ""

    stages = table("stage", [(name, spent[key]) for name, key in _STAGES.items()])
    return f"{stages}\n\n{table('kernel', kernels.most_common(14))}"


def round_trip(mode: rbs.Mode) -> str:
    """The steps of one round trip on the finest grid, and what it allocates."""
    layout, resolution, state = mode._solution
    trip, spent = RoundTrip(layout, resolution), Counter()
    scratch = state.copy()
    with serial_blas():
        tracemalloc.start()
        trip(scratch)
        tracemalloc.reset_peak()
        before = tracemalloc.get_traced_memory()[0]
        trip(scratch)
        allocated = tracemalloc.get_traced_memory()[1] - before
        tracemalloc.stop()
        scratch.fill(0)  # repeated steps would fade or blow up anything else
        for terminal in (trip.transmitter, trip.receiver):
            for step in (terminal.expand, terminal.project):
                spent["basis maps (BLAS)"] += best_time(lambda step=step: step(scratch))
            for step in terminal.optics.steps:
                name = getattr(step, "func", step).__name__
                spent[{"execute": "FFTs", "_execute": "FFTs"}.get(name, name)] += best_time(step)
        spent["across the room"] = best_time(lambda: (trip.channel.outbound(scratch), trip.channel.inbound(scratch)))
    rows = [[name, f"{seconds * 1e6:.1f}", f"{seconds / spent.total():.0%}"] for name, seconds in spent.most_common()]
    table = markdown_table([f"one round trip at {mode.samples}²", "µs", "share"], rows)
    return (
        f"{table}\n\nIt allocates {allocated} bytes at its peak; one field is {trip.transmitter.buffer.nbytes} bytes."
    )


def bandwidth(sizes: list[int]) -> str:
    """Each kernel's traffic as a share of a plain copy's at the same size, on one thread."""
    cores, rbs.limits.cores = rbs.limits.cores, 1
    copies = {}
    for size in sizes:
        source, target = np.ones((2, size, size), complex)
        copies[size] = 2 * source.nbytes / best_time(lambda pair=(target, source): np.copyto(*pair))
    rows = [["plain copy", *(f"{copies[size] / 1e9:.0f} GB/s" for size in sizes)]]
    for name, build in CASES.items():
        cases = {size: build(size) for size in sizes}
        rates = {size: case.arrays * 16 * size**2 / best_time(case.ours) for size, case in cases.items()}
        rows.append([name, *(f"{rates[size] / copies[size]:.0%}" for size in sizes)])
    rbs.limits.cores = cores
    return markdown_table(["share of memory bandwidth", *(f"{size}²" for size in sizes)], rows)
