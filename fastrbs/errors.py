"""The package's own warnings and exceptions."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

__all__ = ["ConvergenceWarning", "FastrbsWarning", "LimitError", "SamplingWarning", "StoreError", "UnitError"]

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep
_IS_QUIET = ContextVar("is_quiet", default=False)


class FastrbsWarning(UserWarning):
    """Base of every warning that fastrbs gives."""


class SamplingWarning(FastrbsWarning):
    """A grid is too coarse or a window too small for the result asked of it."""


class ConvergenceWarning(FastrbsWarning):
    """An iteration stopped before it met its tolerance."""


class UnitError(ValueError):
    """A quantity of the wrong dimension, or a number that was probably given in other units than SI and radians."""


class LimitError(ValueError):
    """A problem is larger than ``fastrbs.limits`` allows."""


class StoreError(ValueError):
    """A sweep's store is damaged or belongs to another study."""


@contextmanager
def without_warnings() -> Iterator[None]:
    """Drop the package's warnings in this thread. ``catch_warnings`` would change the filters of all threads."""
    token = _IS_QUIET.set(True)
    try:
        yield
    finally:
        _IS_QUIET.reset(token)


def warn(message: str, category: type[FastrbsWarning]) -> None:
    """Warn at the caller's own line, however deep in the package the trouble is found."""
    if _IS_QUIET.get():
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def __dir__() -> list[str]:
    """The public names, which are all that tab completion should offer."""
    return list(__all__)
