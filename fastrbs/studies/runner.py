"""Run a study's solves in batches, here or on an executor."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from functools import partial
from typing import Any

import numpy as np

from fastrbs.kernels.jit import Array
from fastrbs.resources import limits
from fastrbs.studies.batch import Answer, solve_batch
from fastrbs.studies.study import Study

_BATCH_SECONDS = 0.1  # long against sending a batch, short against losing one
_LARGEST_BATCH = 64
_WORKER_START_SECONDS = 1.5  # with less work left than this, new processes would come too late
_IDLE_SECONDS = 120
_POOL_RESTARTS = 2

_pool_used = -np.inf  # when the local pool last had work


def check_executor(executor: Any) -> None:
    """Refuse what is neither a concurrent.futures executor nor a Dask client."""
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise TypeError(f"executor must be a concurrent.futures executor or a Dask Client, not {executor!r}")


def _prepare_worker(parent: int) -> None:
    limits.cores = 1
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means

    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()


def _local_pool(workers: int) -> Any:
    """Loky's workers neither fork nor import the caller's script, so it needs no ``__main__`` guard."""
    import loky

    # pyFFTW imports Dask if it finds it, which is a third of a worker's start. So hide it, before fastrbs is imported.
    start = f"import sys; sys.modules['dask'] = None; import {__name__} as me; me._prepare_worker({os.getpid()})"
    return loky.get_reusable_executor(workers, timeout=_IDLE_SECONDS, initializer=exec, initargs=(start,))


class Runner:
    """Hands out the ``solves`` and passes each finished batch to ``record``, in the calling thread."""

    def __init__(self, study: Study, solves: Array, record: Callable[[Array, list[Answer]], None]) -> None:
        self._study, self._waiting, self._record = study, solves, record
        self._flying: dict[Future[Any], Array] = {}
        self._seconds, self._size = 0.0, 2  # of a solve, and of a batch

    def run_on(self, executor: Any) -> None:
        """Keep a concurrent.futures executor or a Dask client busy."""
        client = executor if hasattr(executor, "get_executor") else None
        pool, workers, counted = client.get_executor(pure=False) if client else executor, 1, -np.inf
        try:
            while len(self._waiting) or self._flying:
                if time.monotonic() - counted > 2:  # a cluster may grow
                    counted = time.monotonic()
                    workers = sum(client.nthreads().values()) if client else getattr(executor, "_max_workers", 0)
                    workers = workers or max(limits.cores, 16)
                self._top_up(pool, workers)
                self._collect(timeout=2)
        finally:
            self._abandon()

    def run_locally(self) -> None:
        """Work in this process, with a worker process on each other core once the work is long enough."""
        global _pool_used
        workers = 0 if multiprocessing.current_process().daemon else limits.cores - 1
        pool, restarts = None, 0
        try:
            while len(self._waiting) or self._flying:
                warm = time.monotonic() - _pool_used < 0.9 * _IDLE_SECONDS
                if (
                    pool is None
                    and workers
                    and self._seconds * len(self._waiting) > (0.05 if warm else _WORKER_START_SECONDS)
                ):
                    pool = _local_pool(workers)
                try:
                    if pool is not None:
                        self._top_up(pool, workers + 1, 2 * workers)
                        _pool_used = time.monotonic()
                    if len(self._waiting):
                        solves = self._take(workers + 1)
                        self._finish(solves, *self._task(solves)())
                    self._collect(timeout=0 if len(self._waiting) else 2)
                except BrokenExecutor:
                    if (restarts := restarts + 1) > _POOL_RESTARTS:
                        raise
                    self._abandon()
                    pool = None
        finally:
            if self._flying and pool is not None:
                _pool_used = -np.inf
                pool.shutdown(wait=False, kill_workers=True)

    def _task(self, solves: Array) -> Callable[[], tuple[list[Answer], float]]:
        study = self._study
        return partial(solve_batch, study.problem, study.optical, study.rows(solves), limits.memory, limits.hops)

    def _take(self, workers: int) -> Array:
        # Batches shrink towards the end, so that all workers finish together.
        size = max(min(self._size, len(self._waiting) // (4 * workers)), 1)
        solves, self._waiting = self._waiting[:size], self._waiting[size:]
        return solves

    def _top_up(self, pool: Executor, workers: int, most: int | None = None) -> None:
        while len(self._waiting) and len(self._flying) < (most or 2 * workers):
            solves = self._take(workers)
            try:
                self._flying[pool.submit(self._task(solves))] = solves
            except BrokenExecutor:
                self._waiting = np.concatenate([solves, self._waiting])
                raise

    def _collect(self, timeout: float) -> None:
        """Record what has finished. If a batch was lost, record the others first."""
        finished = wait(self._flying, timeout, FIRST_COMPLETED).done
        for future in sorted(finished, key=lambda future: future.cancelled() or future.exception() is not None):
            self._finish(self._flying[future], *future.result())
            del self._flying[future]

    def _finish(self, solves: Array, answers: list[Answer], seconds: float) -> None:
        self._record(solves, answers)
        self._seconds = seconds or self._seconds
        fitting = int(_BATCH_SECONDS / self._seconds) if self._seconds else _LARGEST_BATCH // 4
        self._size = max(min(fitting, 2 * self._size, _LARGEST_BATCH), 1)

    def _abandon(self) -> None:
        """Put the batches in flight back in the queue."""
        for future in self._flying:
            future.cancel()
        self._waiting = np.concatenate([*self._flying.values(), self._waiting])
        self._flying.clear()
