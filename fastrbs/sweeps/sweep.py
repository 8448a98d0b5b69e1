"""``sweep``: a link's results over a grid or a list of points."""

import inspect
import os
import statistics
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.forecast import TIMED_SOLVES, is_mostly_slow, warn_of_long_wait, why_slow
from fastrbs.cavity.room import Room
from fastrbs.progress import progress_bar
from fastrbs.scene.link import Cavity
from fastrbs.sweeps.dataset import result_of
from fastrbs.sweeps.findings import BY_SOLVE, Answers, Findings, answers_of
from fastrbs.sweeps.lasers import Problem, pose_problem
from fastrbs.sweeps.logs import POINT, Points
from fastrbs.sweeps.lookups import explain_darkness, look_up
from fastrbs.sweeps.parameters import list_of_names, with_values
from fastrbs.sweeps.slips import warn_of_unit_slips
from fastrbs.sweeps.study import Study, row_of
from fastrbs.sweeps.workers.runner import Job, Timed, check_executor, run

if TYPE_CHECKING:
    import xarray

    from fastrbs.sweeps.store.keeper import Store


def sweep(
    link: Cavity,
    points: "Points | None" = None,
    *,
    room: Room | None = None,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    progress: bool = True,
    **settings: Any,
) -> "xarray.Dataset":
    """Solve the link over a grid, such as ``sweep(link, x=xs, tilt_x=tilts, pump_power=150)``.

    link: a ``Link``, or a ``Resonator`` with a gain medium.
    settings: parameters of the link or its power budget, in SI units and radians or as quantities; they are listed
        below. A list becomes a dimension and a number is held fixed. The arguments of ``solve`` may be given too.
        Many points are found together by compiled code, unless method, solver, tol, samples or hops is given.
    laser: "formula", the paper's, whose watts assume that the beam fills the gain medium; or "saturated", for the
        watts of ``lase``. Then ``accuracy`` is that of ``lase``, and the best path is the one of most output.
    points: scattered points or a log, as a list of Poses or dicts, a dict of columns, a pandas DataFrame or an xarray
        Dataset. They become the dimension "point", with the index and a column "time" as its coordinates.
    room: take the best mount and path through this room at each point.
    executor: a concurrent.futures executor or a Dask Client; by default, all local cores.
    store: a netCDF file that keeps finished points, so that the same call resumes after an interruption, and one with
        longer axes solves only the new points.
    progress: whether long work shows a progress bar.

    The Dataset holds gamma, error, converged, round_trips, output_power, charging_power, rate, threshold, path, mount,
    found_by, failed, doubtful and reason, which says why a point is dark, powerless, failed or doubtful. The
    saturated laser adds output_error, charging_error, rate_error, circulating_power, absorbed_power and absorbed_error.
    A point that fails is NaN, and the rest go on; one warning tells of all failed or doubtful points.

    The receiver is placed either by x, y and z, or by distance, field_angle and azimuth, which are measured from the
    link's mount: from its position, from its aim, and from its x axis towards its y axis. The parameters are:
    """
    problem, keywords = pose_problem(link, room, settings)
    check_executor(executor)
    study = Study(problem, points, keywords)
    warn_of_unit_slips(study)
    findings = Findings(problem.laser.record, study.solve_count)
    findings.put(*_failures_of_the_log(study))

    with _opened(store, study, findings) as kept:
        explain_darkness(study, findings)
        finished = study.solve_count - len(study.unsolved(findings.answers))
        with progress_bar(study.solve_count, "solve", progress, initial=finished) as bar:

            def record(solves: Array, answers: Answers) -> None:
                findings.put(solves, answers)
                if kept is not None:
                    kept.add(solves, answers)
                bar.update(len(solves))

            forecast = _Forecast(study, len(study.unsolved(findings.answers)), record, executor)
            look_up(study, study.unsolved(findings.answers), record, forecast.leave, executor)
            forecast.finish(study.unsolved(findings.answers))
            run(Job(study.unsolved(findings.answers), partial(_task, study), record), executor)
    return result_of(study, findings.answers)


sweep.__doc__ = sweep.__doc__ and f"{inspect.cleandoc(sweep.__doc__)}\n\n{list_of_names()}"


class _Forecast:
    """Warns once, as soon as it is clear that most of the ``total`` solves are left to the full solver."""

    def __init__(self, study: Study, total: int, record: Callable[[Array, Answers], None], executor: Any) -> None:
        self._study, self._total, self._record = study, total, record
        self._tried = self._left = 0
        self._is_due = executor is None and not study.problem.laser.in_full  # an executor's speed is not known

    def leave(self, tried: Array, left: Array) -> None:
        self._tried, self._left = self._tried + len(tried), self._left + len(left)
        self._check(left, self._left, self._tried)

    def finish(self, left: Array) -> None:
        self._check(left, len(left), self._total)

    def _check(self, solves: Array, left: int, tried: int) -> None:
        if not (self._is_due and len(solves) and is_mostly_slow(left, tried, self._total)):
            return
        self._is_due, problem = False, self._study.problem
        sample = np.unique(solves[np.linspace(0, len(solves) - 1, TIMED_SOLVES).astype(int)])
        answers, seconds = _task(self._study, sample)()
        self._record(sample, answers)
        reason = why_slow(problem.link, self._tried > 0, problem.laser.roughness or None)
        warn_of_long_wait(left / tried, self._total, seconds, reason)


def _opened(
    path: str | os.PathLike[str] | None, study: Study, findings: Findings
) -> "AbstractContextManager[Store | None]":
    if path is None:
        return nullcontext()
    from fastrbs.sweeps.store.keeper import Store

    return Store(path, study, findings)


def _failures_of_the_log(study: Study) -> tuple[Array, Answers]:
    """The solves of the rows that lack a number, and their answers."""
    solves, columns = study.incomplete()
    reasons = [f"{name} must be finite, and in this row it is NaN or infinite" for name in study.along(POINT)]
    words = {"reason": reasons or [""], "path": ["none"]}
    return solves, answers_of(study.problem.laser.record, len(solves), {"failed": True, "reason": columns}, words)


def _task(study: Study, solves: Array) -> Callable[[], Timed]:
    """The picklable call that solves a batch in full."""
    return partial(solve_batch, study.problem, study.at_solves(study.solved, solves), study.meant, len(solves))


def solve_batch(problem: Problem, columns: Mapping[str, Array], meant: Collection[str], count: int) -> Timed:
    """The ``Answers`` for ``count`` rows of parameters, and the median seconds of a solve."""
    findings, seconds = Findings(problem.laser.record, count), []
    for index in range(count):
        started = time.perf_counter()
        try:
            found = _solve(problem, row_of(columns, meant, index))
        except Exception as error:  # one bad point must not end the study
            found = {"failed": True, "reason": f"{type(error).__name__}: {error}", "path": "none"}
        findings.put_one(index, {"done": True, "found_by": BY_SOLVE, **found})
        if found.get("round_trips"):
            seconds.append(time.perf_counter() - started)
    # Dark points cost nothing, and a process's first solve costs extra; neither tells how long the next will take.
    return Timed(findings.answers, statistics.median_low(seconds or [0.0]))


def _solve(problem: Problem, values: Mapping[str, float]) -> dict[str, Any]:
    found, notices = problem.laser.solve(with_values(problem.link, values), problem.room, values)
    return found | {"reason": notices[0][0], "doubtful": True} if notices else found
