"""What one solve is asked, and its modes on one level, as an eigen-solver finds them."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.cavity.options import Options
from fastrbs.eigen.fox_li import fox_li
from fastrbs.eigen.krylov import arnoldi, basis_size
from fastrbs.eigen.problem import Goal
from fastrbs.kernels.runtime.jit import Step
from fastrbs.optics.gaussian import Gaussian
from fastrbs.optics.layout import Layout
from fastrbs.optics.resolution import Demand, Resolution, choose_resolution
from fastrbs.optics.round_trip import RoundTrip, Stage, arriving_fields, state_side
from fastrbs.optics.starts import hermite_states, start_states
from fastrbs.resources import require_memory

_NEGLIGIBLE = 0.1  # of the accuracy: two modes this close in gamma are equally good answers
_TIE = 1e-4  # in gamma; the coarsest level cannot tell modes this close apart
_COARSEST_ERROR = 0.03  # of γ (1 - γ), at worst in the survey; a mode this close behind may yet overtake
_FRESH_SHARE = 0.1  # of a warm start, so that a mode the coarser level missed can still show
_RUNNER_UP_WEIGHT = 0.5  # in a warm start, so that a tie still goes to the mode that led

# Arrays that are alive at once, counted from the code: those of a level and of the one before it.
_TABLES_PER_END, _FIELDS_PER_MODE, _TABLES_IN_THE_ROOM = 15, 3, 30


class Task(NamedTuple):
    """The ``wanted`` leading modes of a layout, by one channel's ``method``.

    gaussian: the paraxial mode, if the cavity is stable and clears it.
    confined_band: the room's band on level 0, while only modes that keep off the apertures are sought.
    """

    layout: Layout
    options: Options
    method: str
    wanted: int
    gaussian: Gaussian | None
    confined_band: float | None = None

    def sampling(self, level: int, samples: int | None = None) -> Resolution:
        """The resolution of a level, whatever its size."""
        demand = Demand(self.method, self.options.accuracy, self.options.hops, self.options.dtype)
        return choose_resolution(self.layout, level, demand, samples, self.confined_band)

    def level(self, level: int, samples: int | None = None) -> Resolution:
        """The resolution of a level. Raises LimitError if it does not fit in memory."""
        resolution = self.sampling(level, samples)
        side = state_side(self.layout, resolution)
        at_the_ends = sum(end.points(extent) for end, extent in zip(self.layout.ends, resolution.extents, strict=True))
        points = (_TABLES_PER_END + _FIELDS_PER_MODE * self.wanted) * at_the_ends
        points += (basis_size(self.wanted) + _TABLES_IN_THE_ROOM) * side**2
        require_memory(
            points * resolution.dtype.itemsize,
            f"a grid of {resolution.samples}² points, with {side}² across the room,",
            "give fewer samples" if samples else "use a smaller radius, a longer focal length or a looser accuracy",
        )
        return resolution

    def plan(self, resolution: Resolution) -> RoundTrip:
        """The round trip on one resolution."""
        return RoundTrip(self.layout, resolution)


class Progress(NamedTuple):
    """The work so far, and the eigen-solver's last verdict.

    history: rows of (round trips, gamma, residual).
    last_search: the round trips that the eigen-solver's last run took.
    """

    round_trips: int = 0
    residual: float = math.inf
    converged: bool = False
    history: tuple[tuple[int, float, float], ...] = ()
    last_search: int = 0


class Estimate(NamedTuple):
    """Eigenvalues and their states on one round trip: the modes wanted, then any runners-up.

    gaps: from each value to the nearest eigenvalue that is not listed.
    mode_errors: what each state's own error leaves in its value, which is of second order.
    """

    trip: RoundTrip
    values: Array
    states: Array
    gaps: Array
    mode_errors: Array
    progress: Progress


def _ranking(task: Task, estimate: Estimate) -> list[int]:
    """The indices of the modes by falling gamma; the eigen-solver's choice among equals stands."""
    scores = [min(abs(value), 1) for value in estimate.values.tolist()]
    for index in range(min(task.wanted, len(scores))):
        scores[index] += _NEGLIGIBLE * task.options.accuracy
    return sorted(range(len(scores)), key=scores.__getitem__, reverse=True)


def dominant_modes(task: Task, estimate: Estimate) -> list[int]:
    """The indices of the modes that would be returned."""
    return _ranking(task, estimate)[: task.wanted] if len(estimate.values) > 1 else [0]


def goal_of(task: Task) -> Goal:
    """When the eigen-solver may stop. The field converges as far as gamma must, unless the user has loosened tol."""
    options = task.options
    loosened = options.tol > Options.tol
    return Goal(
        wanted=task.wanted,
        tolerance=options.tol if loosened else min(options.tol, options.accuracy),
        most_steps=options.max_round_trips,
        tie=_TIE,
        closeness=_COARSEST_ERROR,
        slack=_NEGLIGIBLE * options.accuracy,
    )


def find_on(
    task: Task, trip: RoundTrip, before: Progress, warm: Estimate | None = None, goal: Goal | None = None
) -> Estimate:
    """The modes of one round trip. ``before`` is the work done so far, and ``warm`` holds states to start from."""
    goal = goal or goal_of(task)
    goal = goal._replace(most_steps=max(goal.most_steps - before.round_trips, task.wanted))
    starts = _starts(task, trip, warm)
    if task.options.solver == "krylov":
        found = arnoldi(trip, starts, goal)
        states = found.vectors
    else:
        (field,) = arriving_fields(starts, trip, trip.transmitter)
        found = fox_li(partial(_carry_field, trip, trip.steps(Stage.AT_MEDIUM, Stage.AT_MEDIUM)), field, goal)
        states = trip.state[None].copy()

    steps = found.history[-1][0]
    rows = [(before.round_trips + step, gamma, residual) for step, gamma, residual in found.history]
    progress = Progress(
        round_trips=before.round_trips + steps,
        residual=found.residual,
        converged=found.converged,
        history=(*before.history, *rows),
        last_search=steps,
    )
    no_errors = np.zeros(len(found.values))
    return Estimate(trip, values=found.values, states=states, gaps=found.gaps, mode_errors=no_errors, progress=progress)


def _carry_field(trip: RoundTrip, steps: list[Step], field: Array) -> None:
    """The round trip of the field on the gain medium, in place, which is what the paper iterates."""
    trip.transmitter.buffer[:] = field
    trip.run(steps, None)
    field[:] = trip.transmitter.buffer


def _starts(task: Task, trip: RoundTrip, warm: Estimate | None) -> Array:
    """A state to start from for each mode wanted."""
    if task.confined_band and task.gaussian:
        starts = hermite_states(trip, task.layout, task.wanted, task.gaussian)
    else:
        starts = start_states(trip, task.layout, task.wanted, confined=bool(task.confined_band))
    if warm is None:
        return starts
    lengths = np.linalg.norm(starts, axis=(1, 2))
    starts *= (_FRESH_SHARE / lengths)[:, None, None]
    for rank, index in enumerate(_ranking(task, warm)):
        state = warm.states[index]
        weight = 1.0 if rank < task.wanted else _RUNNER_UP_WEIGHT
        starts[rank % task.wanted] += state * (weight / (np.linalg.norm(state) or 1))
    return starts
