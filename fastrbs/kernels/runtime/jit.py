"""How kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

from fastrbs.kernels.runtime.helper_compiler import HelperCompiler
from fastrbs.kernels.runtime.kernel_cache import KernelCache
from fastrbs.kernels.runtime.locks import wait_at_fork

Kernel = Callable[..., Any]
Step = Callable[[], object]
Function = TypeVar("Function", bound=Kernel)

# Fused multiply-adds only: full fastmath would drop NaN and reorder the range reduction of large phases.
_EXACT = {"contract"}
_LEAN_CODE = {"fastmath": _EXACT, "error_model": "numpy", "_nrt": False, "pipeline_class": HelperCompiler}
LEAN_OPTIONS = {**_LEAN_CODE, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

wait_at_fork(global_compiler_lock)


def _compile(function: Kernel, fastmath: set[str], **options: bool) -> Kernel:
    compiled = numba.njit(nogil=True, fastmath=fastmath, error_model="numpy", **options)(function)
    with suppress(RuntimeError, OSError):  # with no writable cache folder or no source files, each process compiles
        compiled._cache = KernelCache(function)  # where cache=True puts Numba's own
    return compiled


def kernel(function: Kernel) -> Kernel:
    """Compile on first use, cache on disk, and release the GIL."""
    return _compile(function, _EXACT)


def summing_kernel(function: Kernel) -> Kernel:
    """A kernel whose sums may be reordered, which lets them use vector registers."""
    return _compile(function, _EXACT | {"reassoc"})


def lean_kernel(function: Kernel) -> Kernel:
    """A kernel that counts no references to its arrays, which makes views free, and so cannot allocate."""
    return _compile(function, _EXACT, _nrt=False)


def lean_helper(function: Kernel) -> Kernel:
    """A function that only lean kernels call. With no way in from Python, it compiles much faster."""
    return numba.njit(**LEAN_OPTIONS)(function)


def inlined_helper(function: Kernel) -> Kernel:
    """A lean helper that is copied into its callers. A call would pass about ten numbers for each array."""
    return numba.njit(forceinline=True, **LEAN_OPTIONS)(function)


def python_or_lean(function: Function) -> Function:
    """A function that runs as plain Python when Python calls it, and is compiled into any lean kernel that calls it.

    It must not divide by zero, because only the compiled version would survive that.
    """
    return register_jitable(forceinline=True, **_LEAN_CODE)(function)


def helper(function: Kernel) -> Kernel:
    """A scalar function that is inlined into the kernels that call it."""
    return numba.njit(inline="always", fastmath=_EXACT, error_model="numpy")(function)
