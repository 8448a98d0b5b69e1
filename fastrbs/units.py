"""Multipliers to SI units and radians, as in ``2 * mm`` and ``3 * deg``; and ``exactly``, to insist on a value."""

import math
from typing import Any

import numpy as np

__all__ = ["cm", "deg", "exactly", "mm", "mrad", "nm", "um"]

cm = 1e-2
mm = 1e-3
um = 1e-6
nm = 1e-9
deg = math.pi / 180
mrad = 1e-3


class Meant(float):
    """A number that no guard against unit slips may refuse. Parts keep the mark, so that copies of them pass too."""


class MeantArray(np.ndarray):
    """An array of such numbers."""


def exactly(value: Any) -> Any:
    """Insist on a number or an array, in SI units or radians, that would be refused as a likely unit slip.

    Mark the whole value, as in ``exactly(1.5 * nm)``.
    """
    if hasattr(value, "unit") or hasattr(value, "magnitude"):  # a quantity states its unit, which is insistence enough
        return value
    array = np.array(value)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"exactly takes a real number or an array of them, not {value!r}")
    return array.astype(float).view(MeantArray) if array.ndim else Meant(array)
