"""A sweep of the fitted link, whose errors include the uncertainty of the fitted values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastrbs.arrays import Array
from fastrbs.errors import without_warnings
from fastrbs.fitting.free import FreeParameters
from fastrbs.power.settings import POWER_UNITS
from fastrbs.progress import progress_bar
from fastrbs.sweeps.error_bars import ERROR_OF
from fastrbs.sweeps.parameters import with_values
from fastrbs.sweeps.sweep import sweep

if TYPE_CHECKING:
    import xarray

_LONGEST_MOVE = 0.1  # of a coordinate; a longer straight step would leave the curved valley of good fits
_SHORTEST_BASE = 0.2  # of a step; a difference over less than this would magnify the solver's jumps


@dataclass(frozen=True)
class Predictor:
    """The link as it was given to ``fit``, the ``fixed`` parameters and ``options`` of that call, and its outcome."""

    link: Any
    fixed: Mapping[str, Any]
    options: Mapping[str, Any]
    free: FreeParameters
    coordinates: Array
    covariance: Array

    def values_at(self, coordinates: Array) -> dict[str, Any]:
        return {**self.fixed, **self.free.by_name(self.free.values(coordinates))}

    def predict(self, points: Any, columns: set[str], given: Mapping[str, Any]) -> "xarray.Dataset":
        """Sweep at the fitted values, and again one standard error to either side along each principal axis.

        The axes are independent, so the changes along them add in squares.
        columns: the names of the parameters in ``points``.
        """

        def swept(coordinates: Array, **changed: Any) -> "xarray.Dataset":
            values = {name: value for name, value in self.values_at(coordinates).items() if name not in overridden}
            budget = {name: value for name, value in values.items() if name in POWER_UNITS}
            keywords = {**self.options, **budget, **given, **changed}
            return sweep(with_values(self.link, values), points, **keywords)

        overridden = columns | given.keys()
        data = swept(self.coordinates)
        variances = {name: np.zeros(data[name].shape) for name in ERROR_OF}
        spreads, directions = np.linalg.eigh(self.covariance)
        axes = (directions * np.sqrt(np.maximum(spreads, 0))).T
        with progress_bar(2 * len(axes), "sweep", given.get("progress", True)) as bar, without_warnings():
            for axis in axes:
                shortening = max(np.abs(axis).max() / _LONGEST_MOVE, 1)
                sides = []
                for step in (axis / shortening, -axis / shortening):
                    reach = _reach(self.coordinates, step)
                    sides.append((reach, swept(self.coordinates + reach * step, progress=False, store=None)))
                    bar.update()
                for name in ERROR_OF:
                    values = [(reach, side[name].values) for reach, side in sides]
                    variances[name] += (shortening * _change(data[name].values, values, shortening > 1)) ** 2

        for name, error in ERROR_OF.items():
            own = data[error].values if error in data else self.options["accuracy"] * data[name].values
            data[error] = (data[name].dims, np.sqrt(own**2 + variances[name]), data[name].attrs)
        return data


def _reach(coordinates: Array, step: Array) -> float:
    """How much of the step stays within the bounds."""
    room = np.where(step > 0, 1 - coordinates, coordinates)
    beyond = np.abs(step) > room
    return float(np.min(room[beyond] / np.abs(step[beyond]), initial=1.0))


def _change(middle: Array, sides: list[tuple[float, Array]], only_linear: bool) -> Array:
    """The change over one step, from the values at some reach to either side. A failed side is left out.

    only_linear: cancel the part that is the same on both sides. Otherwise it counts, as it must on a peak.
    """
    with np.errstate(invalid="ignore"):  # an infinite threshold
        ahead, behind = (np.nan_to_num(values - middle, posinf=np.inf, neginf=-np.inf) for _, values in sides)
        total = np.abs(ahead) + np.abs(behind)
        change = np.fmin(np.abs(ahead - behind), total) if only_linear else total
    base = sum(reach * ~np.isnan(values) for reach, values in sides)
    return change / np.maximum(base, _SHORTEST_BASE)
