"""The package's own warnings and exceptions."""

import os
import sys
import warnings
from types import FrameType

__all__ = ["ConvergenceWarning", "FastrbsWarning", "LimitError", "SamplingWarning", "StoreError", "UnitError"]

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep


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


def warn(message: str, category: type[FastrbsWarning]) -> None:
    """Warn at the caller's own line, however deep in the package the trouble is found."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def __dir__() -> list[str]:
    """The public names, which are all that tab completion should offer."""
    return list(__all__)
