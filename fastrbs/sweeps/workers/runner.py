"""Run numbered items of work in batches, here or on an executor."""

import math
import time
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fastrbs.arrays import Array
from fastrbs.resources import limits, limits_held
from fastrbs.sweeps.workers.pool import local_workers, pool

Item = TypeVar("Item")
Result = TypeVar("Result")

_BATCH_SECONDS = 0.1  # long against sending a batch, short against losing one
_UNTIMED_BATCH = 16  # items, while none has told how long it takes
_LARGEST_BATCH = 64
_BATCHES_EACH = 2  # in flight for each worker, so that it never waits for the next
# The same while the caller works too. It hands out nothing during its own batch, and one lasing point takes as long as
# ten or more points that are below their threshold.
_BATCHES_BESIDE_CALLER = 12
_WORKER_START_SECONDS = 1.5  # with less work left than this, new processes would come too late
_WORKER_WAKE_SECONDS = 0.05  # the same, for processes that are running
_POLL_SECONDS = 0.5  # on Windows, Ctrl-C cannot end a wait
_RECOUNT_SECONDS = 2  # a cluster may grow
_UNKNOWN_WORKERS = 16  # assumed of an executor that does not tell
_POOL_RESTARTS = 2

# The latest unbroken run of maps. A search's generations are each too short to start workers, but not together.
_maps = SimpleNamespace(began=0.0, ended=-math.inf, seconds_each=0.0)


class Timed(NamedTuple):
    """A batch's result, and the seconds that a typical item took; 0 if that is not known."""

    result: Any
    seconds: float


class Job(NamedTuple):
    """Numbered ``items``, to be done in their order.

    task: gives the picklable call that does a batch of items.
    record: takes a batch and its result, in the calling thread.
    batch: the items in a batch, if that is not to follow from the time that they take.
    """

    items: Array
    task: Callable[[Array], Callable[[], Timed]]
    record: Callable[[Array, Any], object]
    batch: int | None = None


def check_executor(executor: Any) -> None:
    """Refuse what is neither a concurrent.futures executor nor a Dask client."""
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise TypeError(f"executor must be a concurrent.futures executor or a Dask Client, not {executor!r}")


def run(job: Job, executor: Any = None) -> None:
    """Do the work on a concurrent.futures executor or a Dask client; by default, on all local cores."""
    if executor is None:
        _run_locally(_Batches(job))
    else:
        _run_on(_Batches(job), executor)


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """``function`` of each item, in order, on all local cores once that pays. Both must be picklable."""
    given, started = list(items), time.monotonic()
    if started - _maps.ended > _WORKER_START_SECONDS:
        _maps.began, _maps.seconds_each = started, 0.0
    results: dict[int, Result] = {}

    def task(batch: Array) -> Callable[[], Timed]:
        return partial(_map_batch, function, [given[index] for index in batch])

    def record(batch: Array, found: list[Result]) -> None:
        results.update(zip(batch.tolist(), found, strict=True))

    batches = _Batches(Job(np.arange(len(given)), task, record), _maps.seconds_each)
    _run_locally(batches, spent=started - _maps.began)
    _maps.ended, _maps.seconds_each = time.monotonic(), batches.seconds_each
    return [results[index] for index in range(len(given))]


def _map_batch(function: Callable[[Item], Result], items: list[Item]) -> Timed:
    started = time.perf_counter()
    results = [function(item) for item in items]
    return Timed(results, (time.perf_counter() - started) / len(items))


def _call_within(allowed: dict[str, int], call: Callable[[], Timed]) -> Timed:
    with limits_held(allowed):
        return call()


class _Batches:
    """The items that wait, and the batches that are in flight."""

    def __init__(self, job: Job, seconds_each: float = 0.0) -> None:
        self._job = job
        self._size = 2
        self.seconds_each = seconds_each
        self.waiting = job.items
        self.flying: dict[Future[Any], Array] = {}

    @property
    def seconds_left(self) -> float:
        return self.seconds_each * len(self.waiting)

    def do_one(self, workers: int, cores: int) -> None:
        """Do the next batch in this thread."""
        items = self._next(workers)
        self._finish(items, self._call(items, cores)())
        self.waiting = self.waiting[len(items) :]

    def hand_out(self, submit: Callable[[Any], Future[Any]], workers: int, cores: int, caller: bool = False) -> None:
        """Submit batches until each worker has its share. A ``caller`` that works too keeps at least as many items."""
        while len(self.flying) < (_BATCHES_BESIDE_CALLER if caller else _BATCHES_EACH) * workers:
            items_each = sum(map(len, self.flying.values())) // workers
            if len(self.waiting) <= (items_each + 1 if caller else 0):
                return
            items = self._next(workers)
            self.flying[submit(self._call(items, cores))] = items
            self.waiting = self.waiting[len(items) :]

    def collect(self, timeout: float) -> None:
        """Record what has finished. If a batch was lost, record the others first."""
        wait(self.flying, timeout, FIRST_COMPLETED)
        finished = [future for future in self.flying if future.done()]  # wait misses those that a shutdown cancelled
        for future in sorted(finished, key=lambda future: future.cancelled() or future.exception() is not None):
            self._finish(self.flying[future], future.result())
            del self.flying[future]

    def take_back(self) -> None:
        """Put the batches in flight back in the queue."""
        self.waiting = np.concatenate([*self.flying.values(), self.waiting])
        self.flying.clear()

    def _next(self, workers: int) -> Array:
        # Batches shrink towards the end, so that all workers finish together.
        fair_share = max(len(self.waiting) // (4 * workers), 1)
        return self.waiting[: self._job.batch or min(self._size, fair_share)]

    def _call(self, items: Array, cores: int) -> Callable[[], Timed]:
        """The caller's limits go with the batch, wherever it runs."""
        allowed = {"memory": limits.memory, "hops": limits.hops, "cores": cores}
        return partial(_call_within, allowed, self._job.task(items))

    def _finish(self, items: Array, timed: Timed) -> None:
        self._job.record(items, timed.result)
        self.seconds_each = timed.seconds or self.seconds_each
        fitting = int(_BATCH_SECONDS / self.seconds_each) if self.seconds_each else _UNTIMED_BATCH
        self._size = max(min(fitting, 2 * self._size, _LARGEST_BATCH), 1)


def _run_on(batches: _Batches, executor: Any) -> None:
    is_dask = hasattr(executor, "get_executor")
    submit = (executor.get_executor(pure=False) if is_dask else executor).submit
    workers, counted = 1, -math.inf
    try:
        while len(batches.waiting) or batches.flying:
            if time.monotonic() - counted > _RECOUNT_SECONDS:
                known = sum(executor.nthreads().values()) if is_dask else getattr(executor, "_max_workers", 0)
                workers, counted = known or max(limits.cores, _UNKNOWN_WORKERS), time.monotonic()
            # Dask gives a task one thread. Other executors' workers share this machine's cores.
            batches.hand_out(submit, workers, cores=1 if is_dask else max(limits.cores // workers, 1))
            batches.collect(_POLL_SECONDS)
    finally:
        for future in batches.flying:
            future.cancel()


def _workers_pay(seconds_left: float, spent: float) -> bool:
    if pool.is_running:
        return seconds_left > _WORKER_WAKE_SECONDS
    return seconds_left > 0 and seconds_left + spent > _WORKER_START_SECONDS


def _run_locally(batches: _Batches, spent: float = 0.0) -> None:
    """Work in this process, with a worker process on each other core once the work is long enough.

    spent: seconds of such work that came just before, and so may come again.
    """
    helpers, helped, losses = local_workers(), False, 0
    with pool.borrowed(is_busy=lambda: bool(batches.flying)):
        while len(batches.waiting) or batches.flying:
            helped = helpers > 0 and (helped or _workers_pay(batches.seconds_left, spent))
            if helped:
                try:
                    batches.hand_out(pool.submit, helpers, cores=1, caller=True)
                except (OSError, RuntimeError):  # no process can start: the system refuses, or Python is ending
                    helpers = 0
            if len(batches.waiting):
                batches.do_one(helpers + 1, cores=1 if helped else limits.cores)
            try:
                batches.collect(0 if len(batches.waiting) else _POLL_SECONDS)
            except BrokenExecutor:
                losses += 1
                if losses > _POOL_RESTARTS:
                    raise
                batches.take_back()
