"""Run kernels on several cores.

A kernel takes ``(start, stop, out, ...)`` and writes those rows of ``out``. The rows are shared among plain Python
threads. Numba's own pools are avoided: one aborts when two threads call it, and another kills forked children.
"""

import math
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import cache, partial
from queue import SimpleQueue
from typing import Any

from fastrbs.arrays import Array
from fastrbs.kernels.runtime.jit import Kernel, Step
from fastrbs.kernels.runtime.locks import after_fork
from fastrbs.resources import limits

# Elements per worker; with fewer, waking a thread costs more than it saves.
_TRANSFORM_SHARE = 2**17
_KERNEL_SHARE = 2**18
_PIECES = 8  # per worker


class _Helpers:
    """Daemon threads that take jobs. A ThreadPoolExecutor would refuse them once the main script has ended."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue[tuple[Future[None], Step]] = SimpleQueue()
        self._count = 0
        self._lock = threading.Lock()

    def offer(self, jobs: list[Step]) -> list[Future[None]]:
        """Queue the jobs. Where no thread can be started, none is queued."""
        with self._lock, suppress(RuntimeError):
            while self._count < len(jobs):
                threading.Thread(target=self._serve, name=f"fastrbs-{self._count}", daemon=True).start()
                self._count += 1
        offers: list[tuple[Future[None], Step]] = [(Future(), job) for job in jobs[: self._count]]
        for offer in offers:
            self._jobs.put(offer)
        return [outcome for outcome, _ in offers]

    def _serve(self) -> None:
        while True:
            self._attempt(*self._jobs.get())

    @staticmethod
    def _attempt(outcome: Future[None], job: Step) -> None:
        if outcome.set_running_or_notify_cancel():
            try:
                job()
            except BaseException as error:
                outcome.set_exception(error)
            else:
                outcome.set_result(None)


_helpers = cache(_Helpers)
after_fork(_helpers.cache_clear)


def workers_for(size: int, least_share: int = _TRANSFORM_SHARE) -> int:
    """Threads worth using on an array of this many elements."""
    return 1 if size < 2 * least_share else min(limits.cores, size // least_share)


def share(task: Callable[[int, int, int], object], length: int, workers: int, grain: int = 1) -> None:
    """Call ``task(worker, start, stop)`` side by side, for pieces of ``range(length)`` that are multiples of ``grain``.

    Each worker takes the next piece when it is free, since cores seldom run equally fast.
    """
    if workers == 1:
        task(0, 0, length)
        return
    grains_per_piece = math.ceil(length / (_PIECES * workers * grain))
    size = grain * max(grains_per_piece, 1)
    starts = deque(range(0, length, size))  # unlike an iterator, a deque is safe to share without the GIL

    def work(worker: int) -> None:
        while True:
            try:
                start = starts.popleft()
            except IndexError:
                return
            task(worker, start, min(start + size, length))

    offered = _helpers().offer([partial(work, worker) for worker in range(1, workers)])
    try:
        work(0)
    finally:
        starts.clear()  # after an error or Ctrl-C, this leaves the helpers no further piece
        begun = [outcome for outcome in offered if not outcome.cancel()]
        wait(begun)
    for outcome in begun:
        outcome.result()


def is_shared(out: Array) -> bool:
    """Whether an array is large enough for a kernel to share its rows among threads."""
    return out.size >= 2 * _KERNEL_SHARE


def bind(kernel: Kernel, out: Array, *arguments: Any) -> Step:
    """A call without arguments that runs the kernel over all rows of ``out``."""
    workers = workers_for(out.size, _KERNEL_SHARE)
    if workers == 1:
        return partial(kernel, 0, len(out), out, *arguments)
    return partial(share, lambda _, start, stop: kernel(start, stop, out, *arguments), len(out), workers)


def run(kernel: Kernel, out: Array, *arguments: Any) -> Array:
    """Run the kernel over all rows of ``out``, and return ``out``."""
    if is_shared(out):
        bind(kernel, out, *arguments)()
    else:
        kernel(0, len(out), out, *arguments)
    return out
