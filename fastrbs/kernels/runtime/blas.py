"""Hold BLAS to one thread during a solve; its pool only spins on matrices as small as ours."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from fastrbs.kernels.runtime.locks import after_fork, wait_at_fork

Settings = list[tuple[Any, int]]  # libraries, each with the thread count to give back

_lock = threading.RLock()
_callers: list[int] = []  # the threads now inside, once for each entry
_shared_settings: Settings = []


@contextmanager
def serial_blas() -> Iterator[None]:
    """Any number of threads may be inside. A setting that the user changes meanwhile is left as they set it."""
    caller = threading.get_ident()
    own_settings: Settings = []
    try:
        with _lock:
            _callers.append(caller)
            for library in _libraries(with_scipy="scipy.linalg" in sys.modules):
                threads = library.get_num_threads()
                if threads and threads > 1:
                    (_shared_settings if _is_shared(library) else own_settings).append((library, threads))
                    _set_threads(library, 1)
        yield
    finally:
        with _lock:
            _restore(own_settings)
            if caller in _callers:
                _callers.remove(caller)
            if not _callers:
                _restore(_shared_settings)


@cache
def _libraries(with_scipy: bool) -> list[Any]:
    """The search takes milliseconds, so it is repeated only once SciPy has loaded a BLAS of its own."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _is_shared(library: Any) -> bool:
    """Whether one setting serves the whole process. With MKL or OpenMP, each thread has its own to give back."""
    return library.internal_api != "mkl" and getattr(library, "threading_layer", None) != "openmp"


def _set_threads(library: Any, threads: int) -> None:
    # From threadpoolctl 3.8, OpenBLAS's public setter serves only the first thread to call it. That would lock the
    # user's own threads out, and keep the last of ours from restoring what the first had set.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(threads)


def _restore(settings: Settings) -> None:
    while settings:
        library, threads = settings.pop()
        if library.get_num_threads() == 1:
            _set_threads(library, threads)


def _forget_other_threads() -> None:
    _callers[:] = [caller for caller in _callers if caller == threading.get_ident()]
    if not _callers:
        _restore(_shared_settings)


wait_at_fork(_lock)
after_fork(_forget_other_threads)
