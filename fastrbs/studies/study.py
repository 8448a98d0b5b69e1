"""The points of a sweep, and the distinct solves that they need."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from fastrbs import checks
from fastrbs.cavity.room import reflectors_of
from fastrbs.errors import UnitError
from fastrbs.kernels.jit import Array
from fastrbs.resources import require_count, require_memory
from fastrbs.scene.parts import Pose
from fastrbs.studies.batch import Answer, Problem
from fastrbs.studies.parameters import budget_for, check_name, check_power_values, is_optical, with_values

Points = Sequence[Pose | Mapping[str, float]] | Mapping[str, Sequence[float]]

REASON_BYTES = 240
# Name: (type, value while pending, units).
VARIABLES: dict[str, tuple[type, Any, str | None]] = {
    "gamma": (np.float64, np.nan, "1"),
    "error": (np.float64, np.nan, "1"),
    "converged": (np.bool_, False, None),
    "round_trips": (np.int32, 0, "1"),
    "output_power": (np.float64, np.nan, "W"),
    "charging_power": (np.float64, np.nan, "W"),
    "rate": (np.float64, np.nan, "bit/s/Hz"),
    "threshold": (np.float64, np.nan, "W"),
    "failed": (np.bool_, False, None),
    "reason": (object, "", None),
    "path": (object, "", None),
}
_POWERS = ("output_power", "charging_power", "rate", "threshold")
_BYTES_PER_POINT = 120


def _columns(points: Any) -> dict[str, Array]:
    """A list of points, or a table of them, as equal columns."""
    if not hasattr(points, "keys"):
        rows = [asdict(row) if isinstance(row, Pose) else row for row in checks.sequence("points", points)]
        if not rows or not all(isinstance(row, Mapping) and row.keys() == rows[0].keys() for row in rows):
            raise ValueError("points must be Poses, or dicts with the same names such as [{'x': 0.1}, {'x': 0.2}]")
        points = {name: [row[name] for row in rows] for name in rows[0]}
    columns = {name: checks.real_array(f"points[{name!r}]", points[name]) for name in points}
    if len({column.shape for column in columns.values()}) != 1 or any(column.ndim != 1 for column in columns.values()):
        raise ValueError("points must have one or more columns of equal length, such as {'x': [0.1, 0.2], 'z': [1, 2]}")
    return columns


class Study:
    """A sweep's cells, numbered in C order over ``sizes``. Cells that differ only in power parameters share a solve.

    ``parameters`` maps each name to its dimension (None for a fixed value) and its values.
    """

    def __init__(self, problem: Problem, points: Points | None, axes: Mapping[str, Any]) -> None:
        self.problem = problem
        self.parameters: dict[str, tuple[str | None, Array]] = {}
        if points is not None:
            self.parameters = {name: ("point", column) for name, column in _columns(points).items()}
        for name, given in axes.items():
            check_name(problem.link, name)
            if name in self.parameters:
                raise ValueError(f"{name} is both in points and a keyword; give it once")
            values = checks.real_array(name, given)
            if values.ndim > 1:
                raise ValueError(f"{name} must be a number or a flat list; give scattered points as points=")
            self.parameters[name] = (name if values.ndim else None, values)
        for name, (_, values) in self.parameters.items():
            check_name(problem.link, name)
            if values.size == 0:
                raise ValueError(f"{name} is empty; give it at least one value")
            check_power_values(problem.link, name, values)
        self.sizes = {dimension: len(values) for dimension, values in self.parameters.values() if dimension}
        self.shape, self.size = tuple(self.sizes.values()), math.prod(self.sizes.values())
        require_count("points", self.size, "sweep fewer values")
        require_memory(self.size * _BYTES_PER_POINT, f"the result of {self.size:,} points", "sweep fewer values")
        self.optical = [name for name in self.parameters if is_optical(name)]
        self._group_cells()
        self._refuse_unit_slips()

    @property
    def path_bytes(self) -> int:
        """Room for the longest name of a path."""
        names = reflectors_of(self.problem.room) if self.problem.room else ()
        return max(len(name.encode()) for name in ("reflector", *names))

    def _group_cells(self) -> None:
        solves = np.zeros((), np.int64)
        for dimension, size in self.sizes.items():
            columns = [self.parameters[name][1] for name in self.optical if self.parameters[name][0] == dimension]
            distinct = np.unique(np.transpose(columns or [np.zeros(size)]), axis=0, return_inverse=True)[1].ravel()
            solves = np.add.outer(solves * (distinct.max() + 1), distinct)
        self._solve_of = solves.ravel()
        self._order = np.argsort(self._solve_of, kind="stable")
        self._firsts = np.concatenate([[0], np.cumsum(np.bincount(self._solve_of))])

    def _refuse_unit_slips(self) -> None:
        """Degrees for radians, or millimetres for metres, spoil a whole axis; say so before the work."""
        for name in self.optical:
            values = self.parameters[name][1]
            try:
                with_values(
                    self.problem.link, {name: float(values.flat[np.abs(values).ravel().argsort()[values.size // 2]])}
                )
            except UnitError:
                raise
            except ValueError:  # other faults are the single points' own
                continue

    def unsolved(self, done: Array) -> Array:
        """The solves that some cell is still waiting for."""
        return np.unique(self._solve_of[~done])

    @property
    def solve_count(self) -> int:
        """How many distinct solves the whole study needs."""
        return len(self._firsts) - 1

    def _values(self, cells: Array) -> dict[str, Array]:
        where = dict(zip(self.sizes, np.unravel_index(cells, self.shape), strict=True)) if self.shape else {}
        return {
            name: values[where[dimension]] if dimension else np.broadcast_to(values, cells.shape)
            for name, (dimension, values) in self.parameters.items()
        }

    def rows(self, solves: Array) -> Array:
        """The optical parameters of these solves, a row each."""
        values = self._values(self._order[self._firsts[solves]])
        return np.array([values[name] for name in self.optical]).reshape(len(self.optical), len(solves)).T

    def results(self, solves: Array, answers: list[Answer]) -> tuple[Array, dict[str, Array]]:
        """The cells of these solves, and each variable's values there."""
        groups = [self._order[self._firsts[solve] : self._firsts[solve + 1]] for solve in solves]
        cells, repeats = np.concatenate(groups), [len(group) for group in groups]
        answers = [answer._replace(reason=_shortened(answer.reason)) for answer in answers]
        columns: dict[str, Array] = {
            name: np.repeat(np.array(column, VARIABLES[name][0]), repeats)
            for name, column in zip(Answer._fields, zip(*answers, strict=True), strict=True)
        }
        good = ~columns["failed"]
        budget = budget_for(self.problem.link, columns["gamma"][good], self._values(cells[good]))
        for name in _POWERS:
            columns[name] = np.full(len(cells), np.nan)
            columns[name][good] = getattr(budget, name)
        return cells, columns


def _shortened(reason: str) -> str:
    return reason.encode()[:REASON_BYTES].decode(errors="ignore")
