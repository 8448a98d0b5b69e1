"""The unit of work that a sweep sends to a worker."""

import time
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, NamedTuple

from fastrbs import checks
from fastrbs.cavity.mode import Mode
from fastrbs.cavity.options import Options
from fastrbs.cavity.room import Room, best_path, check_link
from fastrbs.cavity.solver import Notice, find_modes
from fastrbs.kernels.jit import Array
from fastrbs.resources import limits
from fastrbs.scene.link import Link
from fastrbs.studies.parameters import with_values


class Problem(NamedTuple):
    """What all points of a study share."""

    link: Link
    room: Room | None
    options: Options

    def solve(self, link: Link) -> tuple[Mode, list[Notice]]:
        """The mode of one variant of the link."""
        if self.room is not None:
            return best_path(self.room, link, self.options)
        (mode,), notices = find_modes(link, self.options, 1)
        return mode, notices


class Answer(NamedTuple):
    """One solve. ``reason`` says why it failed or is in doubt."""

    gamma: float
    error: float
    converged: bool
    round_trips: int
    failed: bool
    reason: str
    path: str


def solve_batch(problem: Problem, names: list[str], rows: Array, memory: int, hops: int) -> tuple[list[Answer], float]:
    """An answer for each row of optical parameters, under the caller's limits, and the median seconds of a solve."""
    limits.memory, limits.hops = memory, hops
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
    return answers, sorted(seconds)[(len(seconds) - 1) // 2] if seconds else 0.0


def pose_problem(link: Link, room: Room | None, settings: Mapping[str, Any]) -> tuple[Problem, dict[str, Any]]:
    """The checked problem of a study's call, and those of its keywords that are not arguments of ``solve``."""
    checks.instance("link", link, Link)
    if room is not None:
        checks.instance("room", room, Room)
        check_link(link)
    names = {field.name for field in fields(Options)}
    options = Options(**{name: value for name, value in settings.items() if name in names})
    return Problem(link, room, options), {name: value for name, value in settings.items() if name not in names}
