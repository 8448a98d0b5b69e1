"""The compiler of helpers, which only kernels call.

Numba optimises every function together with all that it calls, and makes machine code of the result. In a call tree
that is eight deep, the innermost code is then compiled eight times, and only the outermost copy is ever run. So a
helper is left as LLVM's plain intermediate code, which the kernel that links it optimises once.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _NoMachineCode:
    """A code generator that has not been given this library, and so has no place for its environment."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, *_: Any) -> None:
        """Kernels that are loaded from the cache do without their helpers' environments too."""


class _HelperLibrary(JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        return _NoMachineCode(self._codegen)

    def _optimize_final_module(self) -> None:
        """The kernel does it."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class HelperCompiler(Compiler):
    """Numba's own steps, without the last two."""

    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        super().__init__(typing, target, library or _HelperLibrary(target.codegen(), "helper"), *others)
