"""``Fit``: the fitted values with their errors, and what follows from them."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from fastrbs.fitting.prediction import Predictor
from fastrbs.printing import with_error
from fastrbs.scene.link import Cavity
from fastrbs.sweeps.logs import Points, read_log
from fastrbs.sweeps.parameters import parameter
from fastrbs.sweeps.study import xarray_lock

if TYPE_CHECKING:
    import pandas
    import xarray


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of ``fit``. Printing it gives a short table, and ``plot.curve`` draws it.

    values: the fitted value of each free parameter, in SI units.
    errors: their standard errors, with the model's numerical error. One is infinite if the data set no limit to it.
    correlation: of those errors, as a pandas DataFrame with the names along both sides.
    link: the link or resonator with the fitted values, and with the fixed ones that were given as keywords.
    data: the rows that were used, along the dimension "point". For ``output_power`` it has the readings under that
        name, and ``output_power_error`` (as stated or as estimated), ``output_power_model`` and
        ``output_power_residual`` (the reading less the model), in watts; and likewise for the other quantities.
    undetermined: the names of the parameters that the data cannot tell apart, or that they hardly limit.
    at_bound: the names of those that ended on one of their bounds.
    converged: False if the fit stopped before it had settled.
    notes: what the fit has warned of, in sentences.
    """

    values: dict[str, float]
    errors: dict[str, float]
    correlation: "pandas.DataFrame"
    link: Cavity
    data: "xarray.Dataset"
    undetermined: tuple[str, ...]
    at_bound: tuple[str, ...]
    converged: bool
    notes: tuple[str, ...]
    _predictor: Predictor = field(kw_only=True)

    def predict(self, points: "Points | None" = None, **settings: Any) -> "xarray.Dataset":
        """A saturated ``sweep`` of the fitted link, such as ``predict(distance=[1, 2, 3], pump_power=30)``.

        It takes the arguments of ``sweep``, and by default the room and the settings that ``fit`` was given. Its
        variables error (of gamma), output_error, charging_error, rate_error and threshold_error are standard errors,
        which hold both the uncertainty of the fitted values and the numerical error. They do not hold the errors of
        values that were fixed. It costs two more sweeps for each free parameter.
        """
        require_saturated(settings)
        with xarray_lock:
            columns = set() if points is None else set(read_log(self._predictor.link, points).columns)
        return self._predictor.predict(points, columns, settings)

    def __repr__(self) -> str:
        rows = []
        for name, value in self.values.items():
            unit, scale = parameter(name).unit, 1.0
            if unit in ("m", "rad") and abs(value) < 0.1:
                unit, scale = f"m{unit}", 1e3
            error = self.errors[name] * scale
            number = with_error(value * scale, error) if math.isfinite(error) else f"{value * scale:.4g} ± ?"
            marks = ["undetermined"] * (name in self.undetermined) + ["on its bound"] * (name in self.at_bound)
            rows.append((name, f"{number} {unit}".removesuffix(" 1"), ", ".join(marks)))
        first, second = (max(len(row[column]) for row in rows) for column in (0, 1))
        lines = [f"{name:{first}}  {number:{second}}  {marks}".rstrip() for name, number, marks in rows]
        heading = f"Fit of {self.data.sizes['point']} rows, with standard errors"
        return "\n".join([heading, *lines, *(f"Note: {note}." for note in self.notes)])


def require_saturated(settings: dict[str, Any]) -> None:
    """Refuse the paper's formula."""
    if settings.get("laser", "saturated") != "saturated":
        raise ValueError(f"a fit always uses laser='saturated', not {settings['laser']!r}; leave laser out")
