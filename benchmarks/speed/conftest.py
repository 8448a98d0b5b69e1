import gc
import statistics
import time

import pytest

from benchmarks.machine import RESULTS
from benchmarks.speed.report import publish
from benchmarks.speed.targets import Record

RECORDS: list[Record] = []


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="add the long cases")


def pytest_configure(config):
    RESULTS.mkdir(exist_ok=True)


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--full"):
        items[:] = [item for item in items if not item.get_closest_marker("full")]


@pytest.fixture
def long_rounds(request):
    """The rounds of a contest that takes many seconds. One keeps the usual run within ten minutes."""
    return 3 if request.config.getoption("--full") else 1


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

    yield measure
    gc.collect()


@pytest.fixture
def raced(benchmark):
    """raced(contest, {contestant: call}) times the calls in turn, so that a drifting machine slows them alike."""

    def measure(contest, calls, rounds, seconds=0.0):
        """Each turn repeats its call for ``seconds``. The records are returned by contestant."""
        laps = {name: [] for name in calls}

        def lap():
            for name, call in calls.items():
                started, count = time.perf_counter(), 0
                while not count or time.perf_counter() - started < seconds:
                    call()
                    count += 1
                laps[name].append((time.perf_counter() - started) / count)

        benchmark.group = contest
        benchmark.pedantic(lap, rounds=rounds)
        records = {name: Record(contest, name, statistics.median(times), {}) for name, times in laps.items()}
        RECORDS.extend(records.values())
        return records

    yield measure
    gc.collect()


def pytest_terminal_summary(terminalreporter):
    if RECORDS:
        terminalreporter.write_line(publish(RECORDS))
