"""Checks of numbers, arrays and objects."""

import math
import numbers
from collections.abc import Callable, Collection
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fastrbs.checks.cells import what_is_wrong
from fastrbs.checks.quantities import in_unit
from fastrbs.errors import UnitError
from fastrbs.units import MeantArray, exactly

T = TypeVar("T")


def number(name: str, value: Any, unit: str = "1") -> float:
    """A finite real number."""
    if type(value) is float and math.isfinite(value):  # a tolerance study checks hundreds of these for each point
        return value
    value = in_unit(name, value, unit)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        single = np.asarray(value) if getattr(value, "shape", None) == () else None
        if single is None or single.dtype.kind not in "iuf":
            raise TypeError(f"{name} must be one real number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(value)


def positive(name: str, value: Any, unit: str = "1") -> float:
    """A finite number above zero."""
    clean = number(name, value, unit)
    if clean <= 0:
        raise ValueError(f"{name} must be above zero, not {clean:g}")
    return clean


def not_negative(name: str, value: Any, unit: str = "1") -> float:
    """A finite number that is zero or more."""
    clean = number(name, value, unit)
    if clean < 0:
        raise ValueError(f"{name} must be zero or more, not {clean:g}")
    return clean


def within(name: str, value: Any, low: float, high: float, unit: str = "1") -> float:
    """A number from low to high, both included."""
    clean = number(name, value, unit)
    if not low <= clean <= high:
        raise ValueError(f"{name} must be from {low:g} to {high:g}, not {clean:g}")
    return clean


def fraction(name: str, value: Any) -> float:
    """A share above 0 and up to 1."""
    clean = positive(name, value)
    if clean > 1:
        raise ValueError(f"{name} must be a fraction up to 1, not {clean:g}; for {clean:g}% write {clean / 100:g}")
    return clean


def count(name: str, value: Any, least: int = 1) -> int:
    """A whole number, no smaller than ``least``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """One of a few names."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def instance(name: str, value: T, *kinds: type) -> T:
    """An object of one of the given classes."""
    if not isinstance(value, kinds):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise TypeError(f"{name} must be a {wanted}, not a {type(value).__name__}")
    return value


def sequence(name: str, value: Any, length: int | None = None) -> tuple[Any, ...]:
    """The items of a list, tuple or array."""
    if type(value) is tuple and length in (None, len(value)):
        return value
    wanted = "a list" if length is None else f"a sequence of {length}"
    if isinstance(value, str | bytes) or not np.iterable(value):
        raise TypeError(f"{name} must be {wanted}, not {value!r}")
    items = tuple(map(exactly, np.asarray(value)) if isinstance(value, MeantArray) else value)
    if length is not None and len(items) != length:
        raise ValueError(f"{name} must be {wanted}, not of {len(items)}")
    return items


def pair(name: str, value: Any, check: Callable[[str, Any], float] = number) -> tuple[float, float]:
    """Two numbers (x, y)."""
    x, y = sequence(name, value, 2)
    return check(name, x), check(name, y)


def triple(name: str, value: Any, unit: str = "1") -> tuple[float, float, float]:
    """Three numbers (x, y, z)."""
    x, y, z = sequence(name, value, 3)
    return number(name, x, unit), number(name, y, unit), number(name, z, unit)


def direction(name: str, value: Any) -> tuple[float, float, float]:
    """A vector (x, y, z) of any length but zero. It may be a pure number, or a difference of two positions."""
    try:
        clean = triple(name, value)
    except UnitError:
        clean = triple(name, value, "m")
    if not any(clean):
        raise ValueError(f"{name} must not be zero; give a direction such as (-1, 0, 0)")
    return clean


def real_array(name: str, value: Any, unit: str = "1", allow_nan: bool = False) -> NDArray[np.float64]:
    """Finite real numbers of any shape. With ``allow_nan`` any may be NaN or infinite, and a masked one becomes NaN."""
    value = in_unit(name, value, unit)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a regular array of numbers") from error
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold real numbers, {what_is_wrong(value, array)}")
    array = array.astype(np.float64)
    if not allow_nan and not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite; remove its NaN, infinite or masked values")
    return array


def fields(frozen: object, **checks: Callable[[str, Any], Any]) -> None:
    """Check the named fields of a frozen dataclass, and store their clean values."""
    for name, check in checks.items():
        object.__setattr__(frozen, name, check(name, getattr(frozen, name)))
