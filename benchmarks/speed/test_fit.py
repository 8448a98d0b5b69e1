"""A fit of three values to 15 readings, against 100 calls of ``lase`` on the same link in a release."""

from contextlib import ExitStack
from itertools import cycle

import pytest

import fastrbs as rbs
from benchmarks.speed.test_release import checked_out, serve
from tests.fitting.bench import BOUNDS, LINK, TRUTH, curves, trial

RELEASE, CALLS = "68a043b", 100


@pytest.mark.full
def test_a_fit(raced, tmp_path):
    exact = curves()
    # The calls go through the rows of the table, again and again.
    rows = list(zip(exact["pump_power"].tolist(), exact["output_reflectivity"].tolist(), strict=True))
    calls = [rows[call % len(rows)] for call in range(CALLS)]
    loop = f"[rbs.lase(rbs.from_json({rbs.to_json(LINK)!r}), *row, progress=False).output_power for row in %r]"
    trials = cycle(trial(exact, seed) for seed in range(5))

    def fit():
        return rbs.fit(*next(trials), BOUNDS, progress=False)

    with ExitStack() as stack:
        ask = serve(stack, checked_out(RELEASE, tmp_path))
        assert ask(loop % rows) == pytest.approx(exact["output_power"], rel=0.02)
        assert fit().values == pytest.approx(TRUTH, rel=0.15)
        raced("a fit of three values", {f"{CALLS} calls of lase": lambda: ask(loop % calls), "fit": fit}, rounds=5)
