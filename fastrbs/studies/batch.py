"""The unit of work that a sweep sends to a worker."""

import time
from typing import NamedTuple

from fastrbs.kernels.jit import Array
from fastrbs.studies.parameters import with_values
from fastrbs.studies.problem import Problem
from fastrbs.studies.problem import pose_problem as pose_problem
from fastrbs.studies.workers.runner import Timed


class Answer(NamedTuple):
    """One solve. ``reason`` says why it failed or is in doubt."""

    gamma: float
    error: float
    converged: bool
    round_trips: int
    failed: bool
    reason: str
    path: str


def solve_batch(problem: Problem, names: list[str], rows: Array) -> Timed:
    """An answer for each row of optical parameters, and the median seconds of a solve."""
    answers, seconds = [], []
    for row in rows.tolist():
        started = time.perf_counter()
        try:
            mode, notices = problem.solve(with_values(problem.link, dict(zip(names, row, strict=True))))
        except Exception as error:  # one bad point must not end the study
            answers.append(
                Answer(float("nan"), float("nan"), False, 0, True, f"{type(error).__name__}: {error}", "none")
            )
        else:
            reason = notices[0][0] if notices else ""
            answers.append(Answer(mode.gamma, mode.error, mode.converged, mode.round_trips, False, reason, mode.path))
            if mode.round_trips:
                seconds.append(time.perf_counter() - started)
    # Dark points cost nothing, and a process's first solve costs extra; neither tells how long the next will take.
    return Timed(answers, sorted(seconds)[(len(seconds) - 1) // 2] if seconds else 0.0)
