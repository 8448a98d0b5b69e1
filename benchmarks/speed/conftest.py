import gc
import time

import pytest

import fastrbs as rbs
from benchmarks.machine import RESULTS
from benchmarks.speed.report import Record, publish

RECORDS: list[Record] = []


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="add the long cases")


def pytest_configure(config):
    RESULTS.mkdir(exist_ok=True)


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--full"):
        items[:] = [item for item in items if not item.get_closest_marker("full")]


@pytest.fixture
def timed(benchmark):
    """timed(contest, contestant, call, ...) records the median time; a contest's first contestant is its yardstick."""

    def measure(contest, contestant, call, seconds=0.5, rounds=None, times=1, **notes):
        """``times`` scales the result, for what is extrapolated. With ``rounds`` given there is no warm-up."""
        iterations = 1
        if rounds is None:
            started = time.perf_counter()
            call()
            once = time.perf_counter() - started
            iterations = max(int(1e-3 / once), 1)
            rounds = min(max(int(seconds / (once * iterations)), 3 if once < seconds else 1), 200)
        benchmark.group = contest
        result = benchmark.pedantic(call, rounds=rounds, iterations=iterations)
        RECORDS.append(Record(contest, contestant, benchmark.stats.stats.median * times, notes))
        return result, RECORDS[-1]

    cores = rbs.limits.cores
    yield measure
    rbs.limits.cores = cores
    gc.collect()


def pytest_terminal_summary(terminalreporter):
    if RECORDS:
        terminalreporter.write_line(publish(RECORDS))
