"""A coverage map with every point solved in full, against a plain loop; and what a store costs."""

import os
import tracemalloc

import numpy as np
import pytest

import fastrbs as rbs
from benchmarks.speed.floor import fft_yardstick
from fastrbs.sweeps.workers.pool import pool
from tests.reference.cases import paper_link

SIDE = int(os.environ.get("FASTRBS_MAP_SIDE", 41))  # smaller, to try the benchmark out
AXIS = np.linspace(-0.25, 0.25, SIDE)
FFT_PAIRS = 4000  # about half a second, which evens out the second core's swings


def sweep(xs=AXIS):
    return rbs.sweep(paper_link(), x=xs, y=AXIS, method="auto", progress=False).gamma.values


@pytest.mark.full
def test_map_in_full(raced, long_rounds):
    gammas = {}

    def loop():
        gammas["loop"] = [[rbs.solve(paper_link(x=x, y=y)).gamma for y in AXIS] for x in AXIS]

    def sweep_afresh():
        pool.stop()
        gammas["sweep"] = sweep()

    sweep(AXIS[:2])
    alone, together = fft_yardstick(FFT_PAIRS)
    calls = {
        "loop over solve": loop,
        "FFTs on one thread": alone,
        "sweep, starting its workers": sweep_afresh,
        "FFTs on two threads": together,
        "sweep, workers running": sweep,
    }
    records = raced("41 × 41 map, in full", calls, long_rounds)
    assert gammas["sweep"][SIDE // 2, SIDE // 2] == pytest.approx(0.8777, abs=1.5e-3)
    assert abs(gammas["sweep"] - gammas["loop"]).max() < 1e-6
    yardstick = records["FFTs on one thread"].seconds / records["FFTs on two threads"].seconds
    for name in ("sweep, starting its workers", "sweep, workers running"):
        gain = records["loop over solve"].seconds / records[name].seconds
        records[name].notes.update(
            gain=round(gain, 2), FFT_gain=round(yardstick, 2), share_of_FFT_gain=round(gain / yardstick, 2)
        )


@pytest.mark.full
def test_ten_times_the_points(raced):
    sweep()
    calls = {"41 × 41": sweep, "410 × 41": lambda: sweep(np.linspace(-0.25, 0.25, 10 * SIDE))}
    raced("a larger map", calls, rounds=2, seconds=5)


@pytest.mark.full
def test_store_of_ten_times_the_points(raced, tmp_path):
    """The axes are the budget's, so that only the sweep's own work shows."""
    path = tmp_path / "map.nc"

    def stored(pumps):
        path.unlink(missing_ok=True)
        return rbs.sweep(paper_link(), pump_power=np.arange(pumps), load_resistance=np.arange(1, 1001), store=path)

    stored(1)
    calls = {"100,000": lambda: stored(100), "1,000,000": lambda: stored(1000)}
    record = raced("a store", calls, rounds=2)["1,000,000"]
    tracemalloc.start()
    stored(1000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    record.notes.update(peak_MB=round(peak / 1e6), file_MB=round(path.stat().st_size / 1e6))
