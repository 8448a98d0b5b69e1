"""A sweep's Dataset: the variables of all its cells, the attributes that describe the study, and its warnings."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from fastrbs.arrays import Array
from fastrbs.errors import ConvergenceWarning, FastrbsWarning, SamplingWarning, warn
from fastrbs.power.power_budget import POWER_DEFAULTS, warn_if_panel_gains
from fastrbs.sweeps.error_bars import ERROR_OF, delivery_errors
from fastrbs.sweeps.findings import TEXTS, VARIABLES, Answers, Vocabulary
from fastrbs.sweeps.lasers import Values
from fastrbs.sweeps.logs import POINT, Label
from fastrbs.sweeps.parameters import parameter
from fastrbs.sweeps.reasons import explain_no_power
from fastrbs.sweeps.study import LASER_REVISIONS, Study, xarray_lock
from fastrbs.sweeps.to_json import to_json

if TYPE_CHECKING:
    import xarray

_CHUNK = 2**14  # cells whose budget is computed at a time, so that its many temporaries stay in the cache
FORMAT_VERSION = 3  # the newest; a study is written in the first version that holds its variables


def cell_columns(study: Study, answers: Answers) -> tuple[dict[str, Array], dict[str, Sequence[str]]]:
    """Each variable and "done", flat over the cells, from the answers of the solves; and the texts' words."""
    records, reasons = answers.records, list(answers.words["reason"])
    solves = study.solves_at(dict.fromkeys(study.sizes, slice(None)))
    found = records.dtype.names or ()
    columns = {name: records[name][solves] for name in found}
    powers = [name for name in study.problem.laser.variables if name not in found]
    columns |= {name: np.full(study.size, np.nan) for name in powers}
    good = columns["done"] & ~columns["failed"]
    for first in range(0, study.size, _CHUNK):
        cells = first + np.flatnonzero(good[first : first + _CHUNK])
        values = study.at_cells(cells)
        budget = _budget(study, columns, cells, values)
        for name in powers:
            columns[name][cells] = budget[name]
        explain_no_power(columns, cells, {**POWER_DEFAULTS, **values}, reasons)
    vocabulary = Vocabulary()  # each chunk has added its own texts, and most of them are the same
    columns["reason"] = vocabulary.codes(reasons)[columns["reason"]]
    return columns, {**answers.words, "reason": vocabulary.words}


def _budget(study: Study, columns: Mapping[str, Array], cells: Array, given: Values) -> Values:
    values = {name: value.item() if value.dtype.kind == "U" else value for name, value in given.items()}
    found = {name: columns[name][cells] for name in ("gamma", "output_power")}
    return study.problem.laser.budget(study.problem.link, found, values)


def labelled(study: Study, columns: Mapping[str, Array], labels: Mapping[str, Any]) -> "xarray.Dataset":
    """A Dataset of flat columns, with the study's parameters and these ``labels`` as its coordinates."""
    with xarray_lock:  # a child forked during this long import could never finish it
        import xarray

    variables = {}
    for name, column in columns.items():
        units = VARIABLES[name].units if name in VARIABLES else None
        attributes = {"units": units} if units else {}
        if units in ("W", "bit/s/Hz"):  # it goes with the variable into all that is computed from it, and so into plots
            attributes["laser"] = study.problem.laser.name
        # Without fastpath, xarray looks at every single text.
        values = column.reshape(study.shape)
        variables[name] = xarray.Variable(tuple(study.sizes), values, attributes, fastpath=True)
    if "output_error" in columns:
        for name, errors in delivery_errors(study, columns).items():
            variables[ERROR_OF[name]] = variables[name].copy(data=errors.reshape(study.shape))
    coordinates = {
        name: (dimension or (), values, _coordinate_attributes(name, values))
        for name, (dimension, values, *_) in study.parameters.items()
    }
    with xarray_lock:
        return xarray.Dataset(variables, {**labels, **coordinates}, describe(study))


def _coordinate_attributes(name: str, values: Array) -> dict[str, Any]:
    """The range, named as in the CF conventions, lets a plot see that the user has converted the values."""
    attributes: dict[str, Any] = {"units": parameter(name).unit}
    if attributes["units"] in ("m", "rad") and (known := values[np.isfinite(values)]).size > 1:
        attributes["actual_range"] = np.array([known.min(), known.max()])
    return attributes


def result_of(study: Study, answers: Answers) -> "xarray.Dataset":
    """The Dataset of a finished study, with one warning for each kind of trouble in it."""
    columns, words = cell_columns(study, answers)
    for name in TEXTS:
        columns[name] = np.array(words[name], object)[columns[name]]
    _warn_of_trouble(columns)
    labels = {
        name: (POINT, values, {"units": units} if units else {}) for name, (values, units) in study.labels.items()
    }
    data = labelled(study, {name: columns[name] for name in study.problem.laser.variables}, labels)
    split: Any = POWER_DEFAULTS["splitting_factor"]
    if "splitting_factor" in data:
        split = data["splitting_factor"].variable.set_dims(study.sizes).values
    warn_if_panel_gains(data["output_power"].values, data["charging_power"].values, split)
    if not labels:
        return data
    with xarray_lock:
        from fastrbs.sweeps.saveable import saveable

        return saveable(data)


def _warn_of_trouble(columns: Mapping[str, Array]) -> None:
    doubtful, converged = columns["doubtful"], columns["converged"]
    for chosen, verdict, category in (
        (columns["failed"], "failed", FastrbsWarning),
        (doubtful & ~converged, "did not converge", ConvergenceWarning),
        (doubtful & converged, "missed the accuracy", SamplingWarning),
    ):
        if chosen.any():
            first = columns["reason"][chosen.argmax()]
            message = f"{chosen.sum()} of {len(chosen)} points {verdict}; see the variable 'reason'. First: {first}"
            warn(message, category)


def digest(values: Array) -> str:
    """A fingerprint of an axis."""
    return hashlib.sha256(np.ascontiguousarray(values, ">f8").data).hexdigest()


def describe(study: Study) -> dict[str, Any]:
    """The attributes of a sweep's Dataset and of its store, in SI units. Changing their form needs a new version."""
    problem, axes, fixed = study.problem, [], {}
    for name, (dimension, values, *_) in study.parameters.items():
        if dimension is None:
            fixed[name] = values.item()
        else:
            axes.append({"name": name, "dimension": dimension, "sha256": digest(values)})
    parts: dict[str, Any] = {
        "options": {"type": "Options", **asdict(problem.laser.options), "accuracy": problem.laser.accuracy},
        "axes": axes,
        "fixed": fixed,
    }
    if study.labels:
        parts["labels"] = {name: _label_digest(label) for name, label in study.labels.items()}
    return {
        "fastrbs_format_version": problem.laser.format_version,
        "laser": problem.laser.name,
        **({"laser_revision": study.laser_revision} if problem.laser.name in LASER_REVISIONS else {}),
        "link": to_json(problem.link),
        "room": to_json(problem.room),
        **{name: json.dumps(part, sort_keys=True) for name, part in parts.items()},
    }


def _label_digest(label: Label) -> str:
    from pandas.util import hash_pandas_object

    with xarray_lock:
        hashable = label.values.map(str) if label.values.dtype == object else label.values
        hashes = hash_pandas_object(hashable).to_numpy()
    return hashlib.sha256(f"{label.values.dtype} {label.units}".encode() + hashes.tobytes()).hexdigest()
