"""A progress bar that can neither end the work nor change the process."""

import sys
import threading
from contextlib import suppress
from typing import Any

_QUIET_SECONDS = 2  # shorter work shows no bar


class _Stderr:
    """``sys.stderr``, which may be None, closed or a broken pipe."""

    def __getattr__(self, name: str) -> Any:
        return getattr(sys.stderr, name)

    def __eq__(self, other: object) -> bool:
        return other is sys.stderr  # tqdm fits only the real one to the terminal's width

    def write(self, text: str) -> None:
        with suppress(AttributeError, OSError, ValueError):
            sys.stderr.write(text)
            sys.stderr.flush()

    def flush(self) -> None:
        """``write`` has done it."""


def progress_bar(total: int | None, unit: str, wanted: bool, initial: int = 0) -> Any:
    """A tqdm bar, to be used in a ``with`` block. It shows only if ``wanted``, and only once the work is long."""
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # tqdm's watcher thread would outlive the work

    # tqdm's own lock fixes multiprocessing's start method, and a forked child may inherit it held.
    Bar.set_lock(threading.RLock())
    settings = {"total": total, "initial": initial, "unit": unit, "delay": _QUIET_SECONDS, "miniters": 1}
    if wanted:
        with suppress(AttributeError, OSError, ValueError):  # tqdm first flushes the real streams
            return Bar(file=_Stderr(), **settings)
    return Bar(disable=True)
