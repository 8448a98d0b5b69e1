"""The free parameters of a fit: their bounds, their starting values, and the coordinates in which they are varied."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastrbs import checks, units
from fastrbs.arrays import Array
from fastrbs.errors import UnitError
from fastrbs.power.settings import POWER_UNITS, check_setting
from fastrbs.sweeps.parameters import OPTICS, check_name, clean_values, parameter, value_of, with_values

INSIDE = 1e-6  # of the range. No value comes closer to a bound, which may itself be refused, as an efficiency of 0 is.


@dataclass(frozen=True)
class FreeParameters:
    """Each array has one item for each name, in SI units.

    A parameter's *coordinate* runs from 0 at its lower bound to 1 at its upper one. For a positive parameter it is
    logarithmic, because the watts depend on products and ratios of those, whose valleys then become straight.

    meant: the names whose bounds the user has insisted on.
    """

    names: tuple[str, ...]
    low: Array
    high: Array
    start: Array
    meant: frozenset[str]

    @property
    def is_positive(self) -> Array:
        return self.low > 0

    @property
    def span(self) -> Array:
        """The change of each value, or of its logarithm, from bound to bound."""
        return self._straightened(self.high) - self._straightened(self.low)

    def coordinates(self, values: Array) -> Array:
        return (self._straightened(values) - self._straightened(self.low)) / self.span

    def values(self, coordinates: Array) -> Array:
        """The inverse of ``coordinates``. The last axis is that of the names."""
        change = np.clip(coordinates, INSIDE, 1 - INSIDE) * self.span
        return np.where(self.is_positive, self.low * np.exp(change * self.is_positive), self.low + change)

    def slopes(self, values: Array) -> Array:
        """The derivative of each value with respect to its coordinate."""
        return self.span * np.where(self.is_positive, values, 1.0)

    def by_name(self, values: Array) -> dict[str, float]:
        """The values as parts and sweeps take them."""
        pairs = zip(self.names, values.tolist(), strict=True)
        return {name: units.Meant(value) if name in self.meant else value for name, value in pairs}

    def _straightened(self, values: Array) -> Array:
        return np.where(self.is_positive, np.log(np.where(self.is_positive, values, 1.0)), values)


def free_parameters(link: Any, free: Any, keywords: Mapping[str, Any]) -> FreeParameters:
    """Each starts from its keyword, or else from the link's value, or from the middle if that is out of bounds."""
    if not isinstance(free, Mapping) or not free:
        raise TypeError(f"free must be a dict of bounds, as in {{'internal_transmission': (0.9, 1.0)}}, not {free!r}")
    rows, meant = [], set()
    for name, bounds in free.items():
        check_name(link, name)
        ends = checks.sequence(f"the bounds of {name}", bounds, 2)
        if any(map(checks.is_meant, (bounds, *ends))):
            meant.add(name)
        low, high = _checked_bounds(link, name, ends, name in meant)
        start = float(clean_values(name, keywords[name])) if name in keywords else value_of(link, name)
        if name in keywords and not low <= start <= high:
            raise ValueError(f"the starting value {name}={start:g} is outside its bounds, {low:g} to {high:g}")
        middle = np.sqrt(low * high) if low > 0 else (low + high) / 2
        rows.append((low, high, start if low <= start <= high else middle))
    lows, highs, starts = np.array(rows).T
    return FreeParameters(tuple(free), lows, highs, starts, frozenset(meant))


def _checked_bounds(link: Any, name: str, ends: tuple[Any, ...], meant: bool) -> tuple[float, float]:
    low, high = clean_values(name, list(ends)).tolist()
    if not -np.inf < low < high < np.inf:
        raise ValueError(f"the bounds of {name} must be finite, as (low, high) with low under high, not {(low, high)}")
    margin = INSIDE * (high - low)
    for tried in (low, high, low + margin, high - margin):
        value = units.Meant(tried) if meant else tried
        try:
            check_setting(name, value) if name in POWER_UNITS else with_values(link, {name: value})
        except ValueError as refusal:
            # Optics that do not fit together near a bound only keep the fit from going there.
            if isinstance(refusal, UnitError) or (parameter(name).scope > OPTICS and low < tried < high):
                raise type(refusal)(f"the bounds of {name}, {low:g} to {high:g}, are refused: {refusal}") from None
    return low, high
