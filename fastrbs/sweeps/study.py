"""A sweep's checked parameters, the cells of its grid, and the distinct solves that those need."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from fastrbs import checks, units
from fastrbs.arrays import Array
from fastrbs.errors import FastrbsWarning, UnitError, warn
from fastrbs.kernels.runtime.jit import global_compiler_lock
from fastrbs.power.assumptions import warn_of_a_gaussian_pump, warn_of_defaults
from fastrbs.power.settings import POWER_UNITS, check_setting, holds_words
from fastrbs.resources import length_of, require_count, require_memory
from fastrbs.scene.indices import warn_of_indices
from fastrbs.scene.link import Cavity, Link, gain_of
from fastrbs.scene.pose import polar_of, position_from
from fastrbs.sweeps.findings import Answers, Standing
from fastrbs.sweeps.lasers import Problem
from fastrbs.sweeps.logs import POINT, LogColumns, Points, read_log
from fastrbs.sweeps.parameters import OPTICS, POLAR, check_name, clean_values, mount_with, parameter, with_values
from fastrbs.sweeps.stated_units import in_stated_unit

# A model's revision rises when its results are corrected. Since revision 2 of the saturated laser, all paths of a room
# lase together, and links of low gain or with many modes settle at the right power. Since revision 3, bodies in front
# of the glass, behind a mirror and behind an end get their light.
LASER_REVISIONS = {"saturated": 3}

# One thread at a time may be in xarray, pandas or Numba's compiler. All use ``warnings.catch_warnings``, and two
# threads in that at once can leave the process with the wrong filters, or with no warnings at all. The compiler has a
# reentrant lock already, which a fork waits for, so that serves all three.
xarray_lock = global_compiler_lock


def distinct_rows(columns: Iterable[Array], length: int) -> Array:
    """A number for each row of a table, the same for equal rows, counting from 0 in order of first appearance."""
    with xarray_lock:  # the import itself catches warnings
        import pandas

    numbers = np.zeros(length, np.int64)
    for column in columns:
        if numbers[-1] == length - 1:  # all differ already
            break
        codes, values = pandas.factorize(column, use_na_sentinel=False)
        numbers = pandas.factorize(numbers * len(values) + codes)[0] if numbers.any() else codes
    return numbers


def crossed(terms: Iterable[Array]) -> Array:
    """Every sum of one item from each array, in C order."""
    total = np.zeros((), np.int64)
    for term in terms:
        total = np.add.outer(total, term)
    return total.ravel()


class Study:
    """A sweep's cells, numbered in C order over ``sizes``, and its solves, numbered likewise.

    Cells share a solve where they differ only in parameters that are not among the ``solved`` ones.
    """

    def __init__(self, problem: Problem, points: "Points | None", keywords: Mapping[str, Any]) -> None:
        with xarray_lock:
            log = None if points is None else read_log(problem.link, points)
        self.problem = problem
        self.laser_revision = LASER_REVISIONS.get(problem.laser.name, 1)  # the oldest that any of its points is from
        self.labels = {} if log is None else log.labels
        self.parameters = checked_parameters(problem, log, keywords)
        self.sizes = {dimension: len(values) for dimension, values, *_ in self.parameters.values() if dimension}
        self.shape, self.size = tuple(self.sizes.values()), math.prod(self.sizes.values())
        require_count("points", self.size, "sweep fewer values")
        require_memory(self.result_bytes, f"the result of {self.size:,} points", "sweep fewer values")

        self.solved = [name for name in self.parameters if problem.laser.depends_on(name)]
        self.meant = frozenset(name for name, axis in self.parameters.items() if axis.meant)
        self._gaps = self._find_gaps()
        # Along each dimension: the number of each index's solve, and the first index of each number.
        self._numbers = {dimension: self._number_solves(dimension) for dimension in self.sizes}
        self._firsts = {dimension: _first_of_each(numbers) for dimension, numbers in self._numbers.items()}
        self._solve_shape = tuple(len(firsts) for firsts in self._firsts.values())
        self.solve_count = math.prod(self._solve_shape)

    @property
    def result_bytes(self) -> int:
        """The memory that the sweep needs, besides its solves'."""
        return self.size * self.problem.laser.bytes_per_point

    def along(self, dimension: str) -> list[str]:
        """The parameters that vary along a dimension."""
        return [name for name, axis in self.parameters.items() if axis.dimension == dimension]

    def solves_at(self, indices: Mapping[str, Array | slice]) -> Array:
        """The solve of each cell of a grid, which takes these indices along each dimension, in the order given.

        The name of a fixed value may be among them, with indices that are all 0.
        """
        steps = {name: np.zeros(1, np.int64) for name in indices}
        for axis, (dimension, numbers) in enumerate(self._numbers.items()):
            steps[dimension] = numbers * math.prod(self._solve_shape[axis + 1 :])
        return crossed(steps[name][chosen] for name, chosen in indices.items())

    def first_cells(self, solves: Array) -> Array:
        """One cell of each of these solves."""
        if not self.shape:
            return solves
        return np.ravel_multi_index(tuple(self._first_indices(solves).values()), self.shape)

    def at_solves(self, names: Iterable[str], solves: Array) -> dict[str, Array]:
        """These parameters' values in each of the solves. A fixed one stays a single value.

        The polar coordinates of the pose come back as x, y and z, which is all that the solvers and the tables know.
        """
        indices = self._first_indices(solves)
        values = self._values(names, indices)
        polar = {name: values.pop(name) for name in POLAR if name in values}
        if polar and isinstance(self.problem.link, Link):
            of_the_mount = [name for name in self.parameters if name.startswith("mount_")]
            values |= _places(self.problem.link, polar, self._values(of_the_mount, indices), len(solves))
        return values

    def at_cells(self, cells: Array) -> dict[str, Array]:
        """All parameters' values in each of the cells. A fixed one stays a single value."""
        indices = np.unravel_index(cells, self.shape) if self.shape else ()
        return self._values(self.parameters, dict(zip(self.sizes, indices, strict=True)))

    def groups(self, names: Sequence[str]) -> Array:
        """A number for each solve, the same where these parameters are."""
        terms, stride = [], 1
        for dimension, firsts in reversed(self._firsts.items()):
            columns = (self.parameters[name].values[firsts] for name in self.along(dimension) if name in names)
            numbers = distinct_rows(columns, len(firsts))
            terms.append(numbers * stride)
            stride *= int(numbers.max()) + 1
        return crossed(reversed(terms))

    def incomplete(self) -> tuple[Array, Array]:
        """The solves of the log's rows that lack a number, and which of its columns lacks it."""
        if not self._gaps.any():
            return np.zeros(0, int), np.zeros(0, int)
        rows = self._firsts[POINT]
        gaps = np.repeat(self._gaps[rows], self.solve_count // len(rows))  # the log is the first dimension
        solves = np.flatnonzero(gaps)
        return solves, gaps[solves] - 1

    def unsolved(self, answers: Answers) -> Array:
        """The solves that are still to do. A failed one is tried again, unless its row is incomplete."""
        wanted = answers.standing() < (Standing.SOLVED if self.problem.laser.in_full else Standing.LOOKED_UP)
        wanted[self.incomplete()[0]] = False
        return np.flatnonzero(wanted)

    def _find_gaps(self) -> Array:
        """For each row of the log: 0 if it is whole, or else the first column without a number, counting from 1."""
        gaps = np.zeros(self.sizes.get(POINT, 0), np.int16)
        for column, name in reversed(list(enumerate(self.along(POINT), start=1))):
            values = self.parameters[name].values
            gaps[np.isnan(values) if parameter(name).may_be_infinite else ~np.isfinite(values)] = column
        return gaps

    def _number_solves(self, dimension: str) -> Array:
        columns = [self.parameters[name].values for name in self.along(dimension) if name in self.solved]
        return distinct_rows([*columns, self._gaps] if dimension == POINT else columns, self.sizes[dimension])

    def _first_indices(self, solves: Array) -> dict[str, Array]:
        numbers = np.unravel_index(solves, self._solve_shape) if self.shape else ()
        return {dimension: self._firsts[dimension][n] for dimension, n in zip(self.sizes, numbers, strict=True)}

    def _values(self, names: Iterable[str], indices: Mapping[str, Array]) -> dict[str, Array]:
        found = {}
        for name in names:
            dimension, values, *_ = self.parameters[name]
            found[name] = values if dimension is None else values[indices[dimension]]
        return found


def _places(link: Link, polar: dict[str, Array], mounts: Mapping[str, Array], count: int) -> dict[str, Array]:
    """x, y and z of ``count`` rows, from their polar coordinates and their mount's parameters. A bad row is NaN."""
    numbers = distinct_rows((np.broadcast_to(column, count) for column in mounts.values()), count)
    places = np.full((count, 3), np.nan)
    for rows in np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1]):
        with suppress(ValueError):  # there is no such mount, which the row's solve will say
            mount = mount_with(link, row_of(mounts, (), rows[0]))
            given = {name: column[rows] if column.ndim else column for name, column in polar.items()}
            places[rows] = position_from(mount, **(polar_of(link.pose, mount) | given))
    return dict(zip("xyz", places.T, strict=True))


def _first_of_each(numbers: Array) -> Array:
    """Where each number first appears, given that they appear in rising order."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(numbers), prepend=-1))


def row_of(columns: Mapping[str, Array], meant: Collection[str], index: int) -> dict[str, float]:
    """One point's values, marked where the user has insisted on them."""
    values = {name: float(column[index] if column.ndim else column) for name, column in columns.items()}
    return {name: units.Meant(value) if name in meant else value for name, value in values.items()}


class Axis(NamedTuple):
    """A parameter's values along a ``dimension``, or one fixed value if that is None.

    meant: whether the checks that refuse wrong units must let the values pass.
    insisted: whether the user has vouched for their unit, so that they get no warning either.
    """

    dimension: str | None
    values: Array
    meant: bool = False
    insisted: bool = False


def checked_parameters(problem: Problem, log: LogColumns | None, keywords: Mapping[str, Any]) -> dict[str, Axis]:
    """The log's columns, then the keywords. What spoils a whole axis is refused here, before any work."""
    link = problem.link
    parameters = {} if log is None else _columns(link, log)
    for name, given in keywords.items():
        check_name(link, name)
        if name in parameters:
            raise ValueError(f"{name} is both in points and a keyword; give it once")
        parameters[name] = _checked(link, name, given)
        if parameters[name].values.ndim > 1:
            raise ValueError(f"{name} must be a number or a flat list; give scattered points as points=")
    problem.check_together(parameters)
    wavelength = parameters["wavelength"].values if "wavelength" in parameters else link.wavelength
    warn_of_assumptions(problem, parameters, wavelength, ["charging_power"])
    return parameters


def warn_of_assumptions(problem: Problem, names: Collection[str], wavelength: Any, results: Collection[str]) -> None:
    """Warn of what the link itself assumes, if that decides the ``results``. ``names`` are the parameters given."""
    warn_of_defaults(wavelength, gain_of(problem.link), names, results)
    warn_of_indices(problem.link, wavelength, names)
    ignored = problem.laser.ignored.keys() - names if set(results) - {"gamma"} else set()
    if "pump_radius" in ignored:
        warn_of_a_gaussian_pump(gain_of(problem.link))
    if "overlap_efficiency" in ignored and gain_of(problem.link).overlap_efficiency != 1:
        why = problem.laser.ignored["overlap_efficiency"]
        warn(f"the gain medium's overlap_efficiency has no effect: {why}", FastrbsWarning)


def _columns(link: Cavity, log: LogColumns) -> dict[str, Axis]:
    columns = {name: _checked(link, name, given, log) for name, given in log.columns.items()}
    shapes = {column.values.shape for column in columns.values()} | {
        label.values.shape for label in log.labels.values()
    }
    if not columns or len(shapes) != 1 or len(shapes.pop()) != 1:
        raise ValueError("points must have one or more columns of equal length, such as {'x': [0.1, 0.2], 'z': [1, 2]}")
    return columns


def _checked(link: Cavity, name: str, given: Any, log: LogColumns | None = None) -> Axis:
    """A keyword's values, or those of a column of the ``log``. In a log, NaN is a row's own fault."""
    if name in POWER_UNITS and log is None and holds_words(given):
        return Axis(None, np.array(check_setting(name, given)))  # the matched load
    require_count("points", length_of(given), "sweep fewer values")
    insisted = checks.is_meant(given)
    if log is not None and name in log.units:
        given = units.exactly(in_stated_unit(name, given, log.units[name]))
        insisted = log.units[name] != parameter(name).unit  # a label in SI may well be left over from other numbers
    elif log is not None and log.are_poses:
        given = units.exactly(given)
    values, meant = clean_values(name, given, allow_nan=log is not None), checks.is_meant(given)
    if values.size == 0:
        raise ValueError(f"{name} is empty; give it at least one value")
    known = values[np.isfinite(values)]
    if known.size:
        _check_axis(link, name, units.exactly(known) if meant else known)
    return Axis(POINT if log is not None else name if values.ndim else None, values, meant, insisted)


def _check_axis(link: Cavity, name: str, values: Array) -> None:
    """Refuse values that the power budget cannot take. Bad optical values fail point by point instead."""
    if name in POWER_UNITS:
        check_setting(name, values)
    elif name == "distance" and values.min() <= 0:
        raise ValueError(f"distance must be above zero, not {values.min():g}")
    elif parameter(name).scope > OPTICS:
        for value in (values.min(), values.max()):
            with_values(link, {name: value})
    elif not checks.is_meant(values):
        _refuse_wrong_units(link, name, values)


def _refuse_wrong_units(link: Cavity, name: str, values: Array) -> None:
    """Millimetres given as metres show in the median magnitude of an axis."""
    middle = len(values) // 2
    typical = values[np.abs(values).argpartition(middle)[middle]]
    try:
        with_values(link, {name: float(typical)})
    except UnitError:
        raise
    except ValueError:  # other faults are the single points' own
        return
