"""A table of measurements: the settings of each row, and its readings with their errors."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fastrbs import checks, units
from fastrbs.arrays import Array
from fastrbs.checks.quantities import LABELS
from fastrbs.errors import FastrbsWarning, UnitError, warn
from fastrbs.power.power_budget import POWER_DEFAULTS
from fastrbs.sweeps.lasers import Problem
from fastrbs.sweeps.logs import POINT, Label, LogColumns, read_log, stated_units
from fastrbs.sweeps.parameters import parameter
from fastrbs.sweeps.study import checked_parameters, xarray_lock

# What may be measured, and the names that its column of errors may have. The last of those is a sweep's own.
ERROR_COLUMNS = {
    "output_power": ("output_power_error", "output_error"),
    "charging_power": ("charging_power_error", "charging_error"),
    "threshold": ("threshold_error",),
}
_MEASURED = [name for quantity, errors in ERROR_COLUMNS.items() for name in (quantity, *errors)]
_MOST_ABOVE_THE_PUMP = 0.25  # of the rows; a meter's offset can exceed a pump of zero
_MOST_NAMED = 8  # rows in a warning


class Measurements(NamedTuple):
    """The rows that have at least one reading. All arrays have one item for each row.

    columns: the parameters that the table sets, in SI units.
    meant: the names of those whose values must pass the guards against wrong units.
    readings: watts by quantity; NaN where a row has none.
    errors: watts, for the quantities whose errors are stated.
    """

    columns: dict[str, Array]
    meant: frozenset[str]
    labels: dict[str, Label]
    readings: dict[str, Array]
    errors: dict[str, Array]

    @property
    def rows(self) -> int:
        return len(next(iter(self.readings.values())))

    def points(self, repeats: int = 1) -> dict[str, Any]:
        """The columns as ``sweep`` takes them, with the whole table repeated."""
        tiled = {name: np.tile(values, repeats) for name, values in self.columns.items()}
        return {name: units.exactly(values) if name in self.meant else values for name, values in tiled.items()}


def read_measurements(problem: Problem, measured: Any, keywords: Mapping[str, Any]) -> Measurements:
    """The checked table. ``keywords`` are the fit's other parameters, which are checked together with its columns."""
    if isinstance(measured, str | os.PathLike):
        raise TypeError(f"measured must be a table, not a file's name; give pandas.read_csv({os.fspath(measured)!r})")
    with xarray_lock:
        log = read_log(problem.link, measured, also=_MEASURED)
    readings = {name: _watts(name, log) for name in ERROR_COLUMNS if name in log.columns}
    if not readings:
        raise ValueError(
            f"measured has no column of readings, only {', '.join(log.columns) or 'labels'}; add output_power, "
            "charging_power or threshold"
        )
    settings = log._replace(columns={name: values for name, values in log.columns.items() if name not in _MEASURED})
    if twice := settings.columns.keys() & keywords.keys():
        raise ValueError(f"{twice.pop()} is a column of measured, so it cannot also be free or a keyword; give it once")
    axes = checked_parameters(problem, settings if settings.columns else None, keywords)
    columns = {name: axes[name].values for name in settings.columns}
    given = [*columns.values(), *(_watts(name, log) for name in _MEASURED if name in log.columns)]
    if len({values.shape for values in given}) != 1 or given[0].ndim != 1:
        raise ValueError("measured must have columns of equal length, with one number in each row")
    _check_against_the_pump(readings, columns.get("pump_power"))
    errors = {name: error for name in ERROR_COLUMNS if (error := _errors(name, log, readings)) is not None}
    meant = frozenset(name for name in columns if axes[name].meant)
    return _without_gaps(Measurements(columns, meant, log.labels, readings, errors))


def _check_against_the_pump(readings: dict[str, Array], pump_power: Array | None) -> None:
    """No laser gives more than its pump, so such readings are in another unit than their heading says."""
    for name in readings.keys() - {"threshold"}:
        if pump_power is not None and np.mean(readings[name] > pump_power) > _MOST_ABOVE_THE_PUMP:
            raise UnitError(f"{name} exceeds pump_power; if it is in milliwatts, name its column '{name} (mW)'")


def _watts(name: str, log: LogColumns, reading: Array | None = None) -> Array:
    """A column in watts. An error may be stated in percent of its ``reading``."""
    stated = log.units.get(name, "W")
    unit, factor = LABELS.get(stated, (stated, 1.0))
    given = log.columns[name]
    numbers = checks.real_array(name, np.asarray(given) if stated_units(given) else given, "W", allow_nan=True)
    if stated == "%" and name not in ERROR_COLUMNS:
        return numbers / 100 * (1 if reading is None else np.abs(reading))
    if unit != "W":
        raise UnitError(f"{name} states its units as {stated!r}; convert it to 'W', 'mW' or 'kW', and state that")
    return factor * numbers


def _errors(quantity: str, log: LogColumns, readings: Mapping[str, Array]) -> Array | None:
    names = [name for name in ERROR_COLUMNS[quantity] if name in log.columns]
    if not names:
        return None
    if len(names) > 1:
        raise ValueError(f"measured has both {' and '.join(names)}, which mean the same; drop one")
    if quantity not in readings:
        raise ValueError(f"measured has {names[0]} but no {quantity}; add the readings, or drop their errors")
    errors = _watts(names[0], log, readings[quantity])
    if (wrong := (errors < 0) | ((errors == 0) & (np.abs(readings[quantity]) > 0))).any():
        raise ValueError(
            f"{names[0]} must be above zero, but row {wrong.argmax()} (counting from 0) has {errors[wrong][0]:g}; "
            "correct it, or drop the column so that the errors are estimated from the scatter"
        )
    # An error in percent makes a reading of no light exact. No meter is, so it gets the smallest of the other errors.
    return np.where(errors == 0, errors[errors > 0].min(initial=np.inf), errors)


def _without_gaps(table: Measurements) -> Measurements:
    """A reading is left out if it, its error, or a setting of its row is missing."""
    missing = {
        name: np.isnan(values) if parameter(name).may_be_infinite else ~np.isfinite(values)
        for name, values in table.columns.items()
    }
    readings, left_out = {}, []
    for quantity, values in table.readings.items():
        needed = [gaps for name, gaps in missing.items() if (quantity, name) != ("threshold", "pump_power")]
        gaps = np.any([~np.isfinite(values + table.errors.get(quantity, 0.0)), *needed], axis=0)
        if gaps.all():
            raise ValueError(f"every row of measured lacks {quantity}, its error or a setting; fill or drop the column")
        if not (values[~gaps] > 0).any():
            raise ValueError(f"no {quantity} in measured is above zero, so it determines nothing; add rows with light")
        readings[quantity] = np.where(gaps, np.nan, values)
        if gaps.any():
            left_out.append(f"the {quantity} of {_named(table, np.flatnonzero(gaps))}")
    if left_out:
        warn(f"a number is missing in measured, so the fit leaves out {' and '.join(left_out)}", FastrbsWarning)

    columns = dict(table.columns)
    if "pump_power" in columns:  # a row with only a threshold needs none
        columns["pump_power"] = np.where(missing["pump_power"], POWER_DEFAULTS["pump_power"], columns["pump_power"])
    kept = ~np.isnan(list(readings.values())).all(axis=0)
    return Measurements(
        columns={name: values[kept] for name, values in columns.items()},
        meant=table.meant,
        labels={name: label._replace(values=label.values[kept]) for name, label in table.labels.items()},
        readings={name: values[kept] for name, values in readings.items()},
        errors={name: values[kept] for name, values in table.errors.items()},
    )


def _named(table: Measurements, rows: Array) -> str:
    """Rows by the table's index, or else by their numbers from 0."""
    names = table.labels[POINT].values[rows] if POINT in table.labels else rows
    more = f" and {len(rows) - _MOST_NAMED} more" if len(rows) > _MOST_NAMED else ""
    return f"row{'s' * (len(rows) > 1)} {', '.join(map(str, names[:_MOST_NAMED]))}{more}"
