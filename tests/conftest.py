import dataclasses

import matplotlib
import pytest

import fastrbs as rbs

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def limits():
    """The process's limits, restored after each test."""
    saved = dataclasses.asdict(rbs.limits)
    yield rbs.limits
    for name, value in saved.items():
        setattr(rbs.limits, name, value)
