"""``fit``: the values of a link's unknown numbers that best explain measurements."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fastrbs import checks, units
from fastrbs.cavity.room import Room
from fastrbs.errors import ConvergenceWarning, FastrbsWarning, warn, without_warnings
from fastrbs.fitting.descent import Minimum, find_minima
from fastrbs.fitting.free import FreeParameters, free_parameters
from fastrbs.fitting.measurements import Measurements, read_measurements
from fastrbs.fitting.model import Evaluation, Model
from fastrbs.fitting.prediction import Predictor
from fastrbs.fitting.result import Fit, require_saturated
from fastrbs.fitting.uncertainty import Uncertainty, correlation_of, noise_of, uncertainty_of
from fastrbs.power.power_budget import POWER_DEFAULTS
from fastrbs.progress import progress_bar
from fastrbs.scene.link import Cavity
from fastrbs.sweeps.lasers import Problem, pose_problem
from fastrbs.sweeps.logs import POINT, Points
from fastrbs.sweeps.parameters import OPTICS, parameter, with_values
from fastrbs.sweeps.slips import warn_of_unit_slips
from fastrbs.sweeps.study import Study, xarray_lock
from fastrbs.sweeps.sweep import sweep
from fastrbs.waves.grid import Pair

if TYPE_CHECKING:
    import xarray

_ON_BOUND = 2e-3  # of a parameter's range
_FAR = 3  # standard errors; within one minimum, χ² rises by the square of this over such a distance


def fit(
    link: Cavity,
    measured: Points,
    free: Mapping[str, Pair],
    *,
    room: Room | None = None,
    executor: Any = None,
    max_steps: int = 40,
    progress: bool = True,
    **settings: Any,
) -> Fit:
    """The values of the ``free`` parameters with which the saturated laser best matches the measurements.

    link: a ``Link``, or a ``Resonator`` with a gain medium.
    measured: a table, in any form that ``sweep`` takes as ``points``. Each row has the parameters that were set, such
        as pump_power, and one or more of output_power, charging_power and threshold, in watts. A column such as
        output_power_error gives their standard errors. Without it, the readings are taken to have a common relative
        error, which is estimated from their scatter. A heading may state a unit, as in "output_power (mW)" or
        "output_power_error (%)". A reading is left out, with a warning, if a number that it needs is missing.
    free: a dict from names that ``sweep`` takes to their bounds (low, high). Each starts from a keyword of its name,
        or else from its value in the link. If that is outside the bounds, it starts from their middle.
    room, executor: as in ``sweep``.
    max_steps: the most steps of one descent. Each is one sweep, of all rows for the values and for each free parameter.
    progress: whether long work shows a progress bar.
    settings: parameters that are the same in all rows, with one number each; and ``accuracy``, as in ``lase``.

    It warns if the data cannot tell parameters apart, if a value ends on its bound, or if the residuals are far larger
    than the stated errors. A parameter of the optics or of the pose is also scanned from bound to bound for other
    minima. Otherwise the search is local, so start from plausible values.
    """
    require_saturated(settings)
    checks.count("max_steps", max_steps)
    problem, keywords = pose_problem(link, room, settings | {"laser": "saturated"})
    for name, value in keywords.items():
        if np.ndim(value):
            raise ValueError(f"{name} must be one number; if it changes from row to row, make it a column of measured")
    unknowns = free_parameters(link, free, keywords)
    starts = unknowns.by_name(unknowns.values(unknowns.coordinates(unknowns.start)))
    table = read_measurements(problem, measured, keywords | starts)
    fixed = _fixed_values(problem, table, keywords | starts, unknowns)

    options: dict[str, Any] = {"room": room, "laser": "saturated", "accuracy": problem.laser.accuracy}
    # A sweep names the pump in its result only if it is given one.
    if "pump_power" not in (*table.columns, *unknowns.names):
        fixed.setdefault("pump_power", POWER_DEFAULTS["pump_power"])
    swept = partial(sweep, link, executor=executor, **options, **fixed)
    model = Model(swept, table, unknowns, problem.laser.accuracy)
    noise = noise_of(table, model, problem.laser.accuracy)

    start = model.evaluate(unknowns.coordinates(unknowns.start), noise.weights, progress=progress)
    _refuse_a_hopeless_start(start)
    with progress_bar(None, "step", progress) as bar:
        rippled = [index for index, name in enumerate(unknowns.names) if parameter(name).scope <= OPTICS]
        minima = find_minima(model, start, noise.weights, rippled, max_steps, bar.update)
        coordinates = minima[0].coordinates
        best = model.evaluate(coordinates, noise.weights, exact=True)
        bar.update()

    uncertainty = uncertainty_of(best, model.readings, noise, unknowns)
    predictor = Predictor(link, fixed, options, unknowns, coordinates, uncertainty.covariance)
    data = _dataset(table, model, best, uncertainty)
    return _result(predictor, uncertainty, data, best, minima)


def _fixed_values(
    problem: Problem, table: Measurements, keywords: Mapping[str, Any], free: FreeParameters
) -> dict[str, Any]:
    """The keywords that are not free, in SI units. The poses of the table get a sweep's warnings of wrong units."""
    with without_warnings():  # the table has had these
        study = Study(problem, table.points() or None, keywords)
    warn_of_unit_slips(study)
    axes = {name: study.parameters[name] for name in keywords if name not in free.names}
    return {name: units.Meant(axis.values.item()) if axis.meant else axis.values.item() for name, axis in axes.items()}


def _refuse_a_hopeless_start(start: Evaluation) -> None:
    table = start.table
    if table["failed"].any():
        row = int(table["failed"].values.argmax())
        raise ValueError(f"with the starting values, row {row} of measured fails: {table['reason'].values[row]}")
    if np.isinf(table["threshold"]).all() and not start.guide_jacobian.any():
        raise ValueError(
            f"with the starting values no row can lase at any pump power ({table['reason'].values[0]}), so the fit has "
            "no direction to go in; correct the link, or start from other values"
        )


def _dataset(table: Measurements, model: Model, best: Evaluation, uncertainty: Uncertainty) -> "xarray.Dataset":
    import xarray

    errors, watts = model.split(uncertainty.reading_errors), best.table
    variables: dict[str, Any] = {}
    for name, readings in table.readings.items():
        parts = {"": readings, "_error": errors[name], "_model": watts[name].values}
        parts["_residual"] = readings - parts["_model"]
        variables |= {name + ending: (POINT, values, {"units": "W"}) for ending, values in parts.items()}
    coordinates = {name: (POINT, values, {"units": parameter(name).unit}) for name, values in table.columns.items()}
    labels = {name: (POINT, values, {"units": unit} if unit else {}) for name, (values, unit) in table.labels.items()}
    with xarray_lock:
        return xarray.Dataset(variables, labels | coordinates)


def _result(
    predictor: Predictor, uncertainty: Uncertainty, data: "xarray.Dataset", best: Evaluation, minima: list[Minimum]
) -> Fit:
    """The ``Fit``, with a warning for each of its notes."""
    import pandas

    free, coordinates = predictor.free, predictor.coordinates
    values, names = free.values(coordinates), np.array(free.names)
    undetermined = tuple(names[uncertainty.is_undetermined].tolist())
    at_bound = tuple(names[np.minimum(coordinates, 1 - coordinates) < _ON_BOUND].tolist())
    notes = _notes(undetermined, at_bound, uncertainty, best)
    notes += _rival(minima, free, uncertainty, len(best.watts))
    converged = minima[0].converged
    for note in notes:
        warn(note, FastrbsWarning)
    if not converged:
        notes.append(
            "the fit has not settled, so these are only the best values so far; raise max_steps, or start anew"
        )
        warn(notes[-1], ConvergenceWarning)
    return Fit(
        values=dict(zip(free.names, values.tolist(), strict=True)),
        errors=dict(zip(free.names, (uncertainty.errors * free.slopes(values)).tolist(), strict=True)),
        correlation=pandas.DataFrame(correlation_of(uncertainty.covariance), list(free.names), list(free.names)),
        link=with_values(predictor.link, predictor.values_at(coordinates)),
        data=data,
        undetermined=undetermined,
        at_bound=at_bound,
        converged=converged,
        notes=tuple(notes),
        _predictor=predictor,
    )


def _rival(minima: list[Minimum], free: FreeParameters, uncertainty: Uncertainty, readings: int) -> list[str]:
    """A note if a minimum that lies outside the errors fits the readings nearly as well as the best."""
    best, *others = minima
    scatter = best.chi_squared / max(readings - len(free.names), 1)
    for other in others:
        is_far = (np.abs(other.coordinates - best.coordinates) > _FAR * uncertainty.errors).any()
        if is_far and other.chi_squared - best.chi_squared < _FAR**2 * scatter:
            values = free.by_name(free.values(other.coordinates))
            listed = ", ".join(f"{name}={value:.4g}" for name, value in values.items())
            return [f"other values fit nearly as well ({listed}), and the errors omit them; narrow the bounds"]
    return []


def _notes(
    undetermined: tuple[str, ...], at_bound: tuple[str, ...], uncertainty: Uncertainty, best: Evaluation
) -> list[str]:
    notes = []
    if len(undetermined) > 1:
        notes.append(
            f"{', '.join(undetermined[:-1])} and {undetermined[-1]} are undetermined: the data cannot tell them apart, "
            "or hardly depend on them. Fix one of them, or add a curve with another output coupler or distance"
        )
    elif undetermined:
        notes.append(f"{undetermined[0]} is undetermined: the data hardly depend on it within its bounds, so fix it")
    notes += [
        f"{name} has ended on its bound, so the errors are only rough; widen the bounds, or check the fixed values"
        for name in at_bound
    ]
    if uncertainty.misfit:
        notes.append(
            f"the residuals are {uncertainty.misfit:.1f} times as large as the stated errors, and the errors of the "
            "values have been raised to match. Either the stated errors are too small, or a fixed value is wrong, or "
            "the fit needs another start"
        )
    if not uncertainty.has_scatter:
        notes.append("there are too few readings to estimate their errors from the scatter; add a column of errors")
    if (doubtful := best.table["doubtful"].values).any():
        reason = best.table["reason"].values[doubtful.argmax()]
        notes.append(f"the model missed its accuracy in {doubtful.sum()} of the rows. First: {reason}")
    return notes
