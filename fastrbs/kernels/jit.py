"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba
from numpy.typing import NDArray

Array = NDArray[Any]
Kernel = Callable[..., Any]
Step = Callable[[], object]

# Fused multiply-adds only: full fastmath would drop NaN and reorder the range reduction of large phases.
_EXACT = {"contract"}


def _compile(function: Kernel, fastmath: set[str]) -> Kernel:
    options = {"nogil": True, "fastmath": fastmath, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no cache folder is writable, so this process compiles for itself
        return numba.njit(**options)(function)


def kernel(function: Kernel) -> Kernel:
    """Compile on first use, cache on disk, and release the GIL.

    Numba's cache misses edits in other files, so a kernel calls only helpers of its own file.
    """
    return _compile(function, _EXACT)


def summing_kernel(function: Kernel) -> Kernel:
    """A kernel whose sums may be reordered, which lets them use vector registers."""
    return _compile(function, _EXACT | {"reassoc"})


def helper(function: Kernel) -> Kernel:
    """A scalar function that is inlined into the kernels of its file."""
    return numba.njit(inline="always", fastmath=_EXACT, error_model="numpy")(function)
