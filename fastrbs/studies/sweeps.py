"""``sweep``: a link's results over a grid or a list of points."""

import os
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fastrbs import checks
from fastrbs.cavity.room import Room
from fastrbs.errors import ConvergenceWarning, FastrbsWarning, SamplingWarning, warn
from fastrbs.kernels.jit import Array
from fastrbs.scene.link import Link
from fastrbs.studies.batch import Answer, solve_batch
from fastrbs.studies.description import describe
from fastrbs.studies.parameters import units_of
from fastrbs.studies.problem import pose_problem
from fastrbs.studies.study import VARIABLES, Points, Study
from fastrbs.studies.workers.progress import progress_bar
from fastrbs.studies.workers.runner import Work, check_executor, run

if TYPE_CHECKING:
    import xarray


def sweep(
    link: Link,
    points: Points | None = None,
    *,
    room: Room | None = None,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    progress: bool = True,
    **settings: Any,
) -> "xarray.Dataset":
    """Solve the link over a grid, such as ``sweep(link, x=xs, tilt_x=tilts, pump_power=150)``.

    settings: parameters of the link or its power budget, in SI units and radians; docs/api.md lists the names. A list
        becomes a dimension and a number is held fixed. The arguments of ``solve`` may be given too.
    points: scattered points, as a list of Poses or dicts, or a dict of columns. They become the dimension "point".
    room: take the best path through this room at each point.
    executor: a concurrent.futures executor or a Dask Client; by default, all local cores.
    store: a netCDF file that keeps finished points, so that the same call resumes after an interruption.
    progress: whether long work shows a progress bar.

    The Dataset holds gamma, error, converged, round_trips, output_power, charging_power, rate, threshold, path, failed
    and reason. A point that fails is NaN, and the rest go on; one warning tells of all failed or doubtful points.
    """
    from fastrbs.studies.store import Store

    problem, axes = pose_problem(link, room, settings)
    check_executor(executor)
    study = Study(problem, points, axes)
    results: dict[str, Array] = {
        name: np.full(study.size, pending, kind) for name, (kind, pending, _) in VARIABLES.items()
    }
    kept = None if store is None else Store(checks.instance("store", store, str, os.PathLike), study)
    solves = study.unsolved(np.zeros(study.size, bool) if kept is None else kept.read(results))
    total = study.solve_count

    with progress_bar(total, "solve", progress, initial=total - len(solves)) as bar:

        def record(batch: Array, answers: list[Answer]) -> None:
            cells, columns = study.results(batch, answers)
            if kept is not None:
                kept.write(cells, columns)
            for name, values in columns.items():
                results[name][cells] = values
            bar.update(len(batch))

        run(
            Work(solves, lambda batch: partial(solve_batch, problem, study.optical, study.rows(batch)), record),
            executor,
        )
    _warn_of_trouble(results)
    return _dataset(study, results)


def _warn_of_trouble(results: dict[str, Array]) -> None:
    failed, converged = results["failed"], results["converged"]
    for chosen, verdict, category in (
        (failed, "failed", FastrbsWarning),
        (~failed & ~converged, "did not converge", ConvergenceWarning),
        (converged & (results["reason"] != ""), "missed the accuracy", SamplingWarning),
    ):
        if chosen.any():
            first = results["reason"][chosen.argmax()]
            warn(
                f"{chosen.sum()} of {len(chosen)} points {verdict}; see the variable 'reason'. First: {first}", category
            )


def _dataset(study: Study, results: dict[str, Array]) -> "xarray.Dataset":
    import xarray

    variables = {
        name: (tuple(study.sizes), results[name].reshape(study.shape), {"units": units} if units else {})
        for name, (_, _, units) in VARIABLES.items()
    }
    coordinates = {
        name: (dimension or (), values, {"units": units_of(name)})
        for name, (dimension, values) in study.parameters.items()
    }
    return xarray.Dataset(variables, coordinates, describe(study))
