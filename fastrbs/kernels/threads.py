"""Run kernels on several cores.

A kernel takes ``(start, stop, out, ...)`` and writes those rows of ``out``. The rows are shared among plain Python
threads. Numba's own pools are avoided: one aborts when two threads call it, and another kills forked children.
"""

import math
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

from threadpoolctl import ThreadpoolController

from fastrbs.kernels.jit import Array, Kernel, Step
from fastrbs.resources import limits

# Elements per worker; with fewer, waking a thread costs more than it saves.
_TRANSFORM_SHARE = 2**17
_KERNEL_SHARE = 2**18
_PIECES = 8  # per worker


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="fastrbs")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def workers_for(size: int, least_share: int = _TRANSFORM_SHARE) -> int:
    """Threads worth using on an array of this many elements."""
    return max(1, min(limits.cores, size // least_share))


def share(task: Callable[[int, int, int], object], length: int, workers: int, grain: int = 1) -> None:
    """Call ``task(worker, start, stop)`` side by side, for pieces of ``range(length)`` that are multiples of ``grain``.

    Each worker takes the next piece when it is free, since cores seldom run equally fast.
    """
    if workers == 1:
        task(0, 0, length)
        return
    size = grain * max(math.ceil(length / (_PIECES * workers * grain)), 1)
    starts = iter(range(0, length, size))

    def work(worker: int) -> None:
        for start in starts:
            task(worker, start, min(start + size, length))

    others = [_pool().submit(work, worker) for worker in range(1, workers)]
    try:
        work(0)
    finally:
        wait(others)
    for other in others:
        other.result()


def bind(kernel: Kernel, out: Array, *arguments: Any) -> Step:
    """A call without arguments that runs the kernel over all rows of ``out``."""
    workers = workers_for(out.size, _KERNEL_SHARE)
    if workers == 1:
        return partial(kernel, 0, len(out), out, *arguments)
    return partial(share, lambda _, start, stop: kernel(start, stop, out, *arguments), len(out), workers)


def run(kernel: Kernel, out: Array, *arguments: Any) -> Array:
    """Run the kernel over all rows of ``out``, and return ``out``."""
    bind(kernel, out, *arguments)()
    return out


class _SerialBlas:
    """Holds BLAS to one thread while any caller is inside; its pool only spins on matrices as small as ours."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._libraries: list[Any] | None = None
        self._saved: list[tuple[Any, int]] = []

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._users == 0:
                if self._libraries is None:
                    self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers
                self._saved = [(library, library.get_num_threads()) for library in self._libraries]
                for library in self._libraries:
                    library.set_num_threads(1)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    for library, threads in self._saved:
                        library.set_num_threads(threads)


serial_blas = _SerialBlas()
