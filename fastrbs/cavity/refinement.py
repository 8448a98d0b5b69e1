"""Refine the grids, level by level, until gamma stops changing, and add up its error as docs/accuracy.md describes."""

import math
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.cavity.finding import Estimate, Progress, Task, dominant_modes, find_on, goal_of
from fastrbs.cavity.options import Options
from fastrbs.cavity.rayleigh_quotient import rayleigh_correction
from fastrbs.errors import LimitError
from fastrbs.optics.channels.direct import model_error
from fastrbs.optics.gaussian import within_the_modes
from fastrbs.optics.layout import Layout
from fastrbs.optics.resolution import Resolution, confined_band

_ACCEPTED_CHANGE = 0.5  # of the accuracy, between two levels; the change still to come is smaller than the last
_ACCEPTED_MODE_ERROR = 0.25  # of the accuracy: half of what the change leaves
_LAST_LEVEL = 10  # 40 times finer than the coarsest, and past the default memory for all but the smallest links
_REPEATS_PER_SEARCH = 6  # repeated corrections may cost a sixth of the search that they might spare
_CHECKING_GRID = 1.2  # times the samples given; a grid nearer to them would share their error
_UNMEASURED = 1.5  # times the change to the checking grid, whose own error is not measured
_ROUNDING = 16  # units in the last place: about one for each transform of a round trip


class FoundModes(NamedTuple):
    """The modes wanted, by falling gamma, and the last estimate, of which they are the entries ``indices``.

    errors: in each gamma. dropped_terms: the largest part of any that comes from the one-step channel's approximation.
    remedy: how to shrink too large an error, if that is known.
    """

    layout: Layout
    estimate: Estimate
    indices: list[int]
    gammas: Array
    errors: Array
    dropped_terms: float
    remedy: str | None


def refine_grids(task: Task) -> FoundModes:
    """Solve to the accuracy asked for, or on the grid that ``samples`` fixes."""
    if task.options.samples is not None:
        return _solve_on_fixed_grid(task, task.options.samples)
    task, estimate, progress = _seek_confined_modes(task)
    resolution = task.level(1)  # a problem that is too large is refused before any work
    estimate = estimate or find_on(task, task.plan(task.sampling(0)), progress)

    changes = np.ones(len(estimate.values))
    for level in range(1, _LAST_LEVEL + 1):
        if not estimate.progress.converged:
            return _with_errors(task, estimate, changes)
        try:
            resolution = resolution if level == 1 else task.level(level)
        except LimitError as error:
            return _with_errors(task, estimate, changes, remedy=str(error))
        estimate, changes = _refine(task, estimate, resolution)
        if _settled(task, estimate, changes):
            return _with_errors(task, estimate, changes)
    remedy = f"{_LAST_LEVEL} finer grids did not settle it; ask for less accuracy"
    return _with_errors(task, estimate, changes, remedy)


def _refine(task: Task, known: Estimate, resolution: Resolution) -> tuple[Estimate, Array]:
    """The modes on a finer level, and how far each eigenvalue has moved.

    That costs one round trip per mode, unless the trip shows that the mode has changed; then it is found again.
    """
    trip = task.plan(resolution)
    estimate = rayleigh_correction(trip, known)
    # Often the change is only steep light that the coarser level lacked, which settles in a few more trips.
    repeats = known.progress.last_search // (_REPEATS_PER_SEARCH * len(known.values))
    for _ in range(repeats):
        if _modes_hold(task, estimate):
            break
        estimate = rayleigh_correction(trip, estimate)
    if _modes_hold(task, estimate):
        return estimate, np.abs(estimate.values - known.values)

    estimate = find_on(task, trip, estimate.progress, warm=estimate)
    if estimate.progress.converged:
        estimate = rayleigh_correction(trip, estimate)
    distances = np.abs(estimate.values[:, None] - known.values)
    return estimate, distances.min(axis=1)


def _modes_hold(task: Task, estimate: Estimate) -> bool:
    accepted = _ACCEPTED_MODE_ERROR * task.options.accuracy
    return all(estimate.mode_errors[index] <= accepted for index in dominant_modes(task, estimate))


def _settled(task: Task, estimate: Estimate, changes: Array) -> bool:
    accuracy = task.options.accuracy
    # Two coarse levels can agree by chance, so each tenfold finer accuracy must reach a finer level.
    decades = int(math.log10(Options.accuracy / accuracy) + 1e-9)
    high_enough = estimate.trip.resolution.level >= 1 + decades
    return high_enough and all(
        changes[index] <= _ACCEPTED_CHANGE * accuracy for index in dominant_modes(task, estimate)
    )


def _seek_confined_modes(task: Task) -> tuple[Task, Estimate | None, Progress]:
    """Try a narrow band of angles first. If its modes are all but lossless, no others can be better.

    Returns the task to go on with, those modes if they serve, and the work that the attempt took.
    """
    options = task.options
    worth_trying = (task.gaussian or options.solver == "krylov") and not task.layout.silhouettes
    band = confined_band(task.layout, task.gaussian, options.accuracy) if worth_trying else None
    if band is None:
        return task, None, Progress()
    confined = task._replace(confined_band=band)
    if task.gaussian:
        confined = confined._replace(layout=within_the_modes(task.layout, task.gaussian, task.wanted, options.accuracy))
    confined.level(1)
    # A tolerance finer than the user's would only fit the mode to the coarsest grid's flaws.
    goal = goal_of(task)._replace(tolerance=options.tol, most_steps=options.max_round_trips // 2)
    estimate = find_on(confined, confined.plan(confined.sampling(0)), Progress(), goal=goal)
    least_gamma = np.abs(estimate.values[: task.wanted]).min()
    if least_gamma > 1 - _ACCEPTED_CHANGE * options.accuracy:
        return confined, estimate, estimate.progress
    return task, None, estimate.progress


def _solve_on_fixed_grid(task: Task, samples: int) -> FoundModes:
    """Solve with the band of the finest level that ``samples`` can hold, and measure the error on a finer grid."""
    task.level(0, samples)  # a problem that is too large is refused before any work
    task, _, progress = _seek_confined_modes(task)
    level = 0
    while task.sampling(level + 1).samples <= samples:
        level += 1
    checking_level = level + 1
    while task.sampling(checking_level).samples < _CHECKING_GRID * samples:
        checking_level += 1
    fixed, checking = task.level(level, samples), task.level(checking_level)
    too_few = f"samples={samples} is too few; leave samples out, or give at least {checking.samples}"

    estimate = find_on(task, task.plan(fixed), progress)
    if not estimate.progress.converged:
        return _with_errors(task, estimate, np.ones(len(estimate.values)), too_few)
    estimate = rayleigh_correction(estimate.trip, estimate)
    check = rayleigh_correction(task.plan(checking), estimate)
    estimate = estimate._replace(mode_errors=check.mode_errors, progress=check.progress)
    changes = np.abs(check.values - estimate.values)
    return _with_errors(task, estimate, _UNMEASURED * changes, too_few)


def _with_errors(task: Task, estimate: Estimate, sampling_errors: Array, remedy: str | None = None) -> FoundModes:
    """Order the modes, and add up their errors."""
    errors = sampling_errors + estimate.mode_errors
    if not estimate.progress.converged:
        errors = np.full(len(estimate.values), _unconverged_error(estimate.progress))
    elif _interpolates(task):
        exact = rayleigh_correction(task.plan(estimate.trip.resolution._replace(method="nufft")), estimate)
        errors += np.abs(np.abs(exact.values) - np.abs(estimate.values))
        estimate = estimate._replace(progress=exact.progress)
        remedy = remedy or f"method={task.method!r} interpolates too roughly; use method='nufft'"

    indices = _order(task, estimate)
    moduli = np.minimum(np.abs(estimate.values[indices]), 1)
    gammas = np.minimum.accumulate(moduli)
    rounding = _ROUNDING * float(np.finfo(estimate.trip.resolution.dtype).eps) + (moduli - gammas)
    dropped_terms = [model_error(task.layout, gamma) if task.method == "direct" else 0.0 for gamma in gammas]
    errors = np.minimum(errors[indices] + rounding + dropped_terms + task.layout.window_error, 1)
    return FoundModes(task.layout, estimate, indices, gammas, errors, max(dropped_terms), remedy)


def _unconverged_error(progress: Progress) -> float:
    """The residual, or the range of gamma in the second half of the run."""
    recent = [gamma for _, gamma, _ in progress.history[len(progress.history) // 2 :]]
    return max(progress.residual, float(np.ptp(recent)))


def _interpolates(task: Task) -> bool:
    """Whether the channel reads a spectrum between its samples, which it does only for a tilted receiver."""
    return task.method in ("cubic", "linear") and not np.array_equal(task.layout.turn, np.eye(3))


def _order(task: Task, estimate: Estimate) -> list[int]:
    wanted = dominant_modes(task, estimate)
    if task.confined_band:  # rounding would shuffle lossless modes, so they keep the order of their starts
        return sorted(wanted)
    return sorted(wanted, key=lambda index: -min(float(abs(estimate.values[index])), 1))
