"""Time the compilation of kernels, and tell the user once if it takes long."""

import multiprocessing
import os
import sys
import time
from contextlib import suppress

from numba.core import event

from fastrbs.kernels.runtime.kernel_cache import KernelCache

_QUIET_SECONDS = 2.0  # in total, because a first call compiles many kernels that each take less
_COMPILING = "fastrbs is compiling its kernels for this processor. This can take from a few seconds to a few minutes."
_ONCE = "It happens only once after an installation, when each kind of calculation is first used."
_EVERY_TIME = "It happens in every run, because they cannot be saved; set NUMBA_CACHE_DIR to a folder you can write to."


class _Stopwatch(event.Listener):
    """Adds up the time for which Numba compiles this package's kernels. It is not called for one that is on disk.

    Numba compiles one kernel at a time, under its own lock. Each function that the kernel calls is a nested event, and
    so is each pass of the compiler. These come often enough to look at the clock, so no thread is needed.
    """

    def __init__(self) -> None:
        self.seconds = 0.0
        self._kernel: event.Event | None = None  # the event that began the compilation now running
        self._last_look = 0.0
        self._announced = False

    def on_start(self, started: event.Event) -> None:
        if self._kernel is None and started.kind == "numba:compile" and _is_ours(started):
            self._kernel, self._last_look = started, time.monotonic()
        self._look()

    def on_end(self, ended: event.Event) -> None:
        self._look()
        if self._kernel is not None and ended.data is self._kernel.data:
            self._kernel = None

    def _look(self) -> None:
        if self._kernel is None:
            return
        now = time.monotonic()
        self.seconds += now - self._last_look
        self._last_look = now
        if self.seconds > _QUIET_SECONDS and not self._announced:
            self._announced = True
            _announce(saved=isinstance(self._kernel.data["dispatcher"]._cache, KernelCache))


def _is_ours(compilation: event.Event) -> bool:
    return str(compilation.data["dispatcher"].py_func.__module__).startswith("fastrbs.")


def _announce(saved: bool) -> None:
    if multiprocessing.parent_process() is not None or os.environ.get("FASTRBS_QUIET_COMPILATION"):
        return
    with suppress(AttributeError, OSError, ValueError):  # the stream may be None, a broken pipe or closed
        # The carriage return puts the text over a progress bar, which then draws itself again on the next line.
        sys.stderr.write(f"\r{_COMPILING} {_ONCE if saved else _EVERY_TIME}\n")
        sys.stderr.flush()


_stopwatch = _Stopwatch()


def watch_compilation() -> None:
    """Begin to listen to Numba. Call this once."""
    event.register("numba:compile", _stopwatch)
    event.register("numba:run_pass", _stopwatch)


def working_time() -> float:
    """A clock in seconds, like ``time.monotonic``, that stands still while kernels compile."""
    return time.monotonic() - _stopwatch.seconds
