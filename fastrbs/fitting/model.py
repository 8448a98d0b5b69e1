"""The model's value of every reading, and its derivatives, from one sweep."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastrbs import units
from fastrbs.arrays import Array
from fastrbs.errors import without_warnings
from fastrbs.fitting.free import FreeParameters
from fastrbs.fitting.measurements import Measurements
from fastrbs.sweeps.error_bars import ERROR_OF
from fastrbs.sweeps.logs import POINT

if TYPE_CHECKING:
    import xarray

# The solver's watts jump by about 0.1% where its grids or its round trips change. So a difference must change them by
# much more than that, but by so little that they stay nearly linear. The steps are adjusted to this response.
_RESPONSE = 0.025
_FIRST_STEP, _LARGEST_STEP = 0.01, 0.25  # of a coordinate
_LARGEST_RATIO = 0.1  # of a step to the value of a positive parameter
_MOST_ADJUSTMENT = 5.0  # the factor by which a step may change at once
_DEEPEST_DARK = 20.0  # the logarithm of threshold / pump power that stands for a link that can never lase


class Evaluation(NamedTuple):
    """The model at some coordinates. Arrays have one row for each reading, in watts.

    errors: the model's own numerical errors.
    jacobian: of the watts, with one column for each coordinate.
    guide, guide_jacobian: the same, but continued below the threshold, so that a fit that starts dark finds the light.
    table: the sweep of the rows of the measurements.
    """

    coordinates: Array
    watts: Array
    errors: Array
    jacobian: Array
    guide: Array
    guide_jacobian: Array
    table: "xarray.Dataset"


class Model:
    """The readings of all quantities are joined into one vector, without those that are missing.

    sweep: takes ``points`` and ``progress``, and runs the saturated sweep.
    accuracy: that sweep's.
    """

    def __init__(self, sweep: Callable[..., Any], table: Measurements, free: FreeParameters, accuracy: float) -> None:
        self._sweep, self._table, self._free, self._accuracy = sweep, table, free, accuracy
        self._present = {name: ~np.isnan(values) for name, values in table.readings.items()}
        self.readings = self.joined(table.readings)
        self._largest_steps = np.minimum(_LARGEST_STEP, np.where(free.is_positive, _LARGEST_RATIO / free.span, 1))
        self._steps = np.minimum(_FIRST_STEP, self._largest_steps)

    def joined(self, by_quantity: dict[str, Any]) -> Array:
        """One vector of readings from arrays over the rows, or several along the first axis."""
        return np.concatenate([by_quantity[name][..., present] for name, present in self._present.items()], axis=-1)

    def split(self, vector: Array) -> dict[str, Array]:
        """The inverse of ``joined``, with NaN for a missing reading."""
        present = np.array(list(self._present.values()))
        rows = np.full(present.shape, np.nan)
        rows[present] = vector
        return dict(zip(self._present, rows, strict=True))

    def evaluate(self, coordinates: Array, weights: Array, exact: bool = False, progress: bool = False) -> Evaluation:
        """The watts and their differences: of first order, or if ``exact`` of second order, for twice the points.

        weights: the inverse errors of the readings, by which the response to a step is judged.
        """
        first = np.where(coordinates + self._steps <= 1, self._steps, -self._steps)
        second = np.where((coordinates - first >= 0) & (coordinates - first <= 1), -first, 2 * first)
        offsets = np.array([first, second] if exact else [first])
        trials = np.vstack([coordinates, *(coordinates + np.diag(offset) for offset in offsets)])
        data = self._swept(trials, progress)

        watts = {name: data[name].values.reshape(len(trials), -1) for name in self._present}
        table = data.isel({POINT: slice(self._table.rows)})
        errors = {
            name: self._accuracy * values[0] if name == "threshold" else table[ERROR_OF[name]].values
            for name, values in watts.items()
        }
        model, guide = self.joined(watts), self._guide(data)
        self._adjust_steps(guide, weights)
        return Evaluation(
            coordinates=coordinates,
            watts=model[0],
            errors=self.joined(errors),
            jacobian=_derivatives(model, offsets),
            guide=guide[0],
            guide_jacobian=_derivatives(guide, offsets),
            table=table,
        )

    def chi_squared(self, trials: Array, weights: Array) -> Array:
        """At each row of coordinates, without derivatives. It is infinite where a trial fails."""
        misfit = (self._guide(self._swept(trials, progress=False)) - self.readings) * weights
        return np.nan_to_num(np.sum(misfit**2, axis=1), nan=np.inf)

    def _swept(self, trials: Array, progress: bool) -> "xarray.Dataset":
        """Every row of the table at each of the trial coordinates."""
        values = np.repeat(self._free.values(trials), self._table.rows, axis=0)
        varied = {name: units.exactly(column) for name, column in zip(self._free.names, values.T, strict=True)}
        with without_warnings():  # the input has had its warnings, and a trial that fails is only a bad step
            return self._sweep(points=self._table.points(len(trials)) | varied, progress=progress)

    def _guide(self, data: "xarray.Dataset") -> Array:
        """[trial, reading]. Under the threshold the watts are zero, and give no direction. These go on falling."""
        shape = (-1, self._table.rows)
        with np.errstate(divide="ignore", invalid="ignore"):
            depth = np.log(data["threshold"].values / data["pump_power"].values).reshape(shape)
        depth = np.clip(np.nan_to_num(depth), 0, _DEEPEST_DARK)
        guides = {}
        for name, readings in self._table.readings.items():
            watts = data[name].values.reshape(shape)
            if name == "threshold":
                guides[name] = np.minimum(watts, np.exp(_DEEPEST_DARK))
            else:
                guides[name] = np.where(watts == 0, -depth * np.fmax(readings, 0), watts)
        return self.joined(guides)

    def _adjust_steps(self, watts: Array, weights: Array) -> None:
        changes = np.linalg.norm((watts[1 : len(self._steps) + 1] - watts[0]) * weights, axis=1)
        wanted = _RESPONSE * np.linalg.norm(self.readings * weights)
        factors = np.clip(wanted / np.maximum(changes, wanted / _MOST_ADJUSTMENT), 1 / _MOST_ADJUSTMENT, None)
        # A step that led to a design which is refused has given NaN, and is shortened.
        self._steps = np.minimum(self._steps * np.nan_to_num(factors, nan=1 / _MOST_ADJUSTMENT), self._largest_steps)


def _derivatives(watts: Array, offsets: Array) -> Array:
    """The Jacobian [reading, coordinate] from ``watts`` [trial, reading] and ``offsets`` [side, coordinate].

    With f(a) - f(0) = f′a + f″a²/2 at the offsets a and b, the slopes s = (f - f(0)) / offset of the two sides give
    f′ = (b s_a - a s_b) / (b - a). A side whose trial failed is replaced by the other.
    """
    with np.errstate(invalid="ignore"):  # an infinite threshold
        slopes = (watts[1:] - watts[0]).reshape(*offsets.shape, -1) / offsets[..., None]
    slopes = np.where(np.isfinite(slopes), slopes, slopes[::-1])
    slopes[~np.isfinite(slopes)] = 0
    if len(offsets) == 1:
        return slopes[0].T
    a, b = offsets[..., None]
    return ((b * slopes[0] - a * slopes[1]) / (b - a)).T
