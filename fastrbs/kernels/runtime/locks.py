"""Locks that survive a fork.

A forked child inherits every lock as it was, but only the thread that forked. A lock that another thread held would
never be released there, and whatever it guarded might be half changed.
"""

import os
import threading
from collections.abc import Callable
from typing import Any, ClassVar


def after_fork(action: Callable[[], object]) -> None:
    """Run ``action`` in each forked child. Windows has no fork."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=action)


def wait_at_fork(lock: Any) -> None:
    """Make a fork wait until no other thread holds this reentrant lock."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)


class ScratchLock:
    """Guards buffers that each use overwrites. A forked child has its own copy of them, and so gets a new lock."""

    def __init__(self) -> None:
        self._locks: dict[int, threading.Lock] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return ScratchLock, ()

    def __enter__(self) -> None:
        self._locks.setdefault(os.getpid(), threading.Lock()).acquire()

    def __exit__(self, *_: object) -> None:
        self._locks[os.getpid()].release()


# Held for every change to FFTW's and FINUFFT's planners: a plan made or destroyed, and wisdom read or written.
planning = threading.RLock()
wait_at_fork(planning)


class NativePlan:
    """Owns a library's plan, which was made under the ``planning`` lock, and destroys it under that lock too."""

    # Kept on the class, since the module's names may be gone when the last plans go at exit.
    _lock = planning
    _retired: ClassVar[list[Any]] = []

    def __init__(self, plan: Any) -> None:
        self._plan = plan

    def execute(self, *arguments: Any) -> None:
        """Run the plan, which needs no lock."""
        self._plan.execute(*arguments)

    def __del__(self) -> None:
        # The collector calls this from anywhere, so it must not wait. A plan that cannot go now goes with the next.
        self._retired.append(self.__dict__.pop("_plan", None))
        if self._lock.acquire(blocking=False):
            try:
                self._retired.clear()
            finally:
                self._lock.release()
