import dataclasses
import os

import matplotlib
import numpy as np
import pytest

import fastrbs as rbs
from fastrbs.kernels import fft
from fastrbs.sweeps.lasers import FormulaLaser

matplotlib.use("Agg")
# With a cold cache, the notice would reach whichever test compiles first, and some tests expect an empty stderr.
os.environ["FASTRBS_QUIET_COMPILATION"] = "1"


def pytest_sessionstart():
    """Measure FFTW's plans before any worker starts. Some tests compare two processes' results bit for bit.

    On a new machine, two processes that measure at the same time may choose plans that round differently.
    """
    for size in sorted({fft.ladder_size(least) for least in range(1, 513)}):
        fft.shared_transform(size, np.dtype(np.complex64))


@pytest.fixture(autouse=True)
def limits():
    """The process's limits, restored after each test."""
    saved = dataclasses.asdict(rbs.limits)
    yield rbs.limits
    for name, value in saved.items():
        setattr(rbs.limits, name, value)


@pytest.fixture
def solves(monkeypatch, limits):
    """Every link that is solved in full, all in this process."""
    seen, solve, limits.cores = [], FormulaLaser.solve, 1
    monkeypatch.setattr(
        FormulaLaser, "solve", lambda laser, link, *rest: seen.append(link) or solve(laser, link, *rest)
    )
    return seen
