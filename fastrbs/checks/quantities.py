"""Quantities of pint and astropy, which lose their unit in ``np.asarray``. Neither package is imported."""

import math
import re
import sys
from typing import Any

from fastrbs.errors import FastrbsWarning, UnitError, warn
from fastrbs.units import Meant, MeantArray, cm, deg, mm, mrad, nm, quantity_in, um, with_gaps_as_nan

_DECIBEL = math.log(10) / 10  # a loss of 1 dB keeps exp(-_DECIBEL) of the power
# What the attribute "units" of an xarray variable may say, besides the SI unit itself: (SI unit, factor).
LABELS = {
    **dict.fromkeys(("metre", "metres", "meter", "meters"), ("m", 1.0)),
    **dict.fromkeys(("radian", "radians"), ("rad", 1.0)),
    **dict.fromkeys(("deg", "degree", "degrees", "°"), ("rad", deg)),
    **dict.fromkeys(("um", "µm", "μm"), ("m", um)),
    "cm": ("m", cm),
    "mm": ("m", mm),
    "nm": ("m", nm),
    "mrad": ("rad", mrad),
    "mW": ("W", 1e-3),
    "kW": ("W", 1e3),
    "dB/m": ("1/m", _DECIBEL),
    "dB/km": ("1/m", _DECIBEL / 1000),
}


def _items_of(value: Any) -> list[Any] | None:
    """The items of a container that may hold quantities one by one."""
    if "pint" not in sys.modules and "astropy.units" not in sys.modules:
        return None
    if isinstance(value, list | tuple) or (getattr(value, "dtype", None) == "O" and getattr(value, "ndim", 0)):
        return list(value)
    return None


def in_unit(name: str, value: Any, unit: str) -> Any:
    """A quantity's bare numbers in ``unit``. Any other value is in that unit already, and is returned as it is.

    A masked number becomes NaN.
    """
    if type(value) in (float, int):
        return value
    quantity = quantity_in(value)
    if quantity is not None:
        return with_gaps_as_nan(_converted(name, quantity, unit), value)
    value = with_gaps_as_nan(value, value)
    _warn_of_label(name, value, unit)
    items = _items_of(value)
    return value if items is None else [in_unit(name, item, unit) for item in items]


def _warn_of_label(name: str, value: Any, unit: str) -> None:
    """xarray's attribute "units" survives arithmetic such as ``np.radians``, so it is no ground for converting."""
    label = str(value.attrs.get("units")) if hasattr(value, "dims") and hasattr(value, "attrs") else None
    if label in LABELS and LABELS[label][0] == unit and LABELS[label][1] != 1:
        message = f"{name} is labelled units={label!r}, but its numbers are taken to be in {unit}"
        warn(f"{message}; convert them if they are not, and set the label to {unit!r}", FastrbsWarning)


def _converted(name: str, quantity: Any, unit: str) -> Any:
    target = "" if unit == "1" else unit
    try:
        if unit == "1/m" and (per_length := _without_decibels(quantity)) is not None:
            return _DECIBEL * _converted(name, per_length, unit)
        if not hasattr(quantity, "magnitude"):
            return quantity.to_value(target, sys.modules["astropy.units"].temperature())
        # To pint an angle is a pure number, so it would read degrees as a share, and revolutions a second as hertz.
        if "radian" in dict(quantity.to_root_units().unit_items()) and unit != "rad":
            raise TypeError
        return quantity.m_as(target)
    except (AttributeError, TypeError, ValueError):  # pint has the first for a decibel in a compound unit
        given = str(quantity.units if hasattr(quantity, "magnitude") else quantity.unit) or "dimensionless"
        wanted = "a pure number" if unit == "1" else f"in {unit}, or in a unit that converts to it"
        raise UnitError(f"{name} has the wrong dimension: it is {given}, and must be {wanted}") from None


def _without_decibels(quantity: Any) -> Any:
    """A quantity in decibels per length, as the same numbers per length; or else None. Neither package converts it."""
    if hasattr(quantity, "magnitude"):
        rest, count = re.subn(r"^(delta_)?decibel /", "1 /", f"{quantity.units:D}")
        return type(quantity)(quantity.magnitude, rest) if count else None
    decibel = sys.modules["astropy.units"].dB
    return quantity / decibel if decibel in getattr(quantity.unit, "bases", ()) else None


def is_meant(value: Any) -> bool:
    """Whether the user has insisted on a value: with ``units.exactly``, or by giving its unit."""
    if isinstance(value, list | tuple):
        return bool(value) and all(map(is_meant, value))
    return isinstance(value, Meant | MeantArray) or quantity_in(value) is not None
