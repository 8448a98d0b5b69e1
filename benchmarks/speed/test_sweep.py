"""A coverage map against a plain loop."""

import tracemalloc

import numpy as np
import pytest
from loky import get_reusable_executor

import fastrbs as rbs
from benchmarks.reference import paper_link
from fastrbs.studies import runner

CONTEST, AXIS = "41 × 41 map", np.linspace(-0.25, 0.25, 41)


def sweep(xs=AXIS):
    return rbs.sweep(paper_link(), x=xs, y=AXIS, progress=False)


def loop():
    return [[rbs.solve(paper_link(x=x, y=y)).gamma for y in AXIS] for x in AXIS]


def sweep_afresh():
    get_reusable_executor(reuse=True).shutdown(wait=False, kill_workers=True)
    runner._pool_used = -np.inf
    return sweep()


def test_map(raced):
    gamma = sweep().gamma.values
    assert gamma[20, 20] == pytest.approx(0.8777, abs=1.5e-3)
    assert abs(gamma - loop()).max() < 1e-6
    calls = {"loop over solve": loop, "sweep, starting its workers": sweep_afresh, "sweep, workers running": sweep}
    raced(CONTEST, calls, rounds=3)


def test_ten_times_the_points(raced):
    data = sweep()
    assert data.converged.all()
    calls = {"41 × 41": sweep, "410 × 41": lambda: sweep(np.linspace(-0.25, 0.25, 410))}
    record = raced("a larger map", calls, rounds=2, seconds=5)["410 × 41"]
    peaks = []
    for count in (41, 410):  # dark points, so that only the sweep's own memory shows
        tracemalloc.start()
        sweep(np.linspace(1, 2, count))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    record.notes.update(
        bytes_per_added_point=round((peaks[1] - peaks[0]) / (369 * 41)),
        of_which_results=round(data.nbytes / data.gamma.size),
    )
