"""Climb the ladder of resolutions until gamma stops changing.

The mode is found on the coarsest level. Each finer level costs one round trip per mode, unless that trip shows the
mode to have changed; then it is found again there. The error is the last change, plus what the method leaves out.
"""

import math
from typing import NamedTuple

import numpy as np

from fastrbs.cavity.options import Options
from fastrbs.cavity.probe import Estimate, arriving_fields, probe
from fastrbs.cavity.starts import hermite_states, start_states
from fastrbs.eigen.fox_li import fox_li
from fastrbs.eigen.krylov import arnoldi, basis_size
from fastrbs.eigen.problem import Goal
from fastrbs.errors import LimitError
from fastrbs.kernels.jit import Array
from fastrbs.optics.channels.direct import model_error
from fastrbs.optics.gaussian import contained_gaussian
from fastrbs.optics.layout import Layout
from fastrbs.optics.resolution import Resolution, choose_resolution, narrow_band
from fastrbs.optics.round_trip import RoundTrip, state_side
from fastrbs.resources import require_memory

_ACCEPTED_CHANGE = 0.5  # of the accuracy, between two levels
_ACCEPTED_DOUBT = 0.25  # of the accuracy, in a one-trip estimate
_TIE = 1e-4  # in gamma; the coarsest level cannot tell modes this close apart
_NEGLIGIBLE = 0.1  # of the accuracy, between two modes
_RIVALRY = 0.03  # the coarsest level's error, at worst, as a share of γ (1 - γ)
_LAST_LEVEL = 10
_FRESH_SHARE = 0.1  # of a warm start, so that a mode the coarser level missed can still show


class Outcome(NamedTuple):
    """The modes, by falling gamma. ``obstacle`` says why the ladder stopped early, if it did."""

    trip: RoundTrip
    gammas: list[float]
    errors: list[float]
    states: Array
    obstacle: str | None


class Ladder:
    """One climb. It counts the round trips, and keeps the solver's history and its last verdict."""

    def __init__(self, layout: Layout, options: Options, method: str, count: int) -> None:
        self._layout, self._options, self._method, self._count = layout, options, method, count
        tolerance = options.tol if options.tol > Options.tol else min(options.tol, options.accuracy)
        self._goal = Goal(count, tolerance, options.max_round_trips, _TIE, _RIVALRY, _NEGLIGIBLE * options.accuracy)
        self.round_trips, self.residual, self.converged = 0, math.inf, False
        self._beam = contained_gaussian(layout)
        self._narrow: float | None = None  # the band, while only a confined mode is sought
        self._last_solve = 0  # round trips
        self.history: list[tuple[int, float, float]] = []

    def climb(self) -> Outcome:
        """Solve to the accuracy asked for, or on the grid that ``samples`` fixes."""
        if self._options.samples is not None:
            self._resolution(0, self._options.samples)  # a problem that is too large is refused before any work
            self._solve_narrowly()
            return self._measure_fixed_grid(self._options.samples)
        # Two coarse levels can agree by chance, so finer work must reach a finer level.
        least_level = 1 + int(math.log10(Options.accuracy / self._options.accuracy) + 1e-9)
        known = self._solve_narrowly()
        fine = self._resolution(1)
        known = known or self._solve(self._plan(self._resolution(0)), None)
        errors, obstacle = np.ones(len(known.values)), None
        while self.converged:
            estimate, changes = self._step(known, fine)
            known, errors = estimate, changes + estimate.doubts
            settled = changes[self._leaders(known)].max() <= _ACCEPTED_CHANGE * self._options.accuracy
            if settled and fine.level >= least_level:
                break
            try:
                if fine.level == _LAST_LEVEL:
                    raise LimitError(f"{_LAST_LEVEL} refinements of the grid did not settle it; ask for less accuracy")
                fine = self._resolution(fine.level + 1)
            except LimitError as error:
                obstacle = str(error)
                break
        return self._outcome(known, errors, obstacle)

    def _solve_narrowly(self) -> Estimate | None:
        """Seek confined modes first, in a narrow band. If they are all but lossless, no others can be better."""
        if (self._beam or self._options.solver == "krylov") and not self._layout.silhouettes:
            self._narrow = narrow_band(self._layout, self._beam, self._options.accuracy)
        if self._narrow is None:
            return None
        self._resolution(1)
        # A tolerance finer than the user's would only fit the mode to the coarsest grid's flaws.
        goal = self._goal._replace(tolerance=self._options.tol, most_steps=self._goal.most_steps // 2)
        known = self._solve(self._plan(self._resolution(0)), None, goal)
        if np.abs(known.values[: self._count]).min() > 1 - _ACCEPTED_CHANGE * self._options.accuracy:
            return known
        self._narrow = None
        return None

    def _plan(self, resolution: Resolution) -> RoundTrip:
        return RoundTrip(self._layout, resolution)

    def _measure_fixed_grid(self, samples: int) -> Outcome:
        level, size = 0, lambda level: max(extent.size for extent in self._unchecked(level).extents)
        while size(level + 1) <= samples:
            level += 1
        finer = next(higher for higher in range(level + 1, level + 4) if size(higher) >= 1.2 * samples)
        fixed, fine = self._resolution(level, samples), self._resolution(finer)
        known = self._solve(self._plan(fixed), None)
        errors = np.ones(len(known.values))
        if self.converged:
            known = self._probe(known.trip, known)
            check = self._probe(self._plan(fine), known)
            # The finer grid's own error is not measured, so allow for it.
            errors = 1.5 * np.abs(check.values - known.values) + check.doubts
        obstacle = f"samples={samples} is too few; leave samples out, or give at least {size(finer)}"
        return self._outcome(known, errors, obstacle)

    def _step(self, known: Estimate, resolution: Resolution) -> tuple[Estimate, Array]:
        """The modes on a finer level, and how far each eigenvalue has moved."""
        trip = self._plan(resolution)
        estimate = self._probe(trip, known)
        # Often the doubt is only steep light that the coarser level lacked, which settles in a few more trips.
        for _ in range(self._last_solve // (6 * len(known.values))):
            if not self._in_doubt(estimate):
                break
            estimate = self._probe(trip, estimate)
        if not self._in_doubt(estimate):
            return estimate, np.abs(estimate.values - known.values)
        estimate = self._solve(trip, estimate)
        if self.converged:
            estimate = self._probe(trip, estimate)
        return estimate, np.abs(estimate.values[:, None] - known.values).min(axis=1)

    def _in_doubt(self, estimate: Estimate) -> bool:
        return not estimate.doubts[self._leaders(estimate)].max() <= _ACCEPTED_DOUBT * self._options.accuracy

    def _solve(self, trip: RoundTrip, warm: Estimate | None, goal: Goal | None = None) -> Estimate:
        if self._narrow and self._beam:
            starts = hermite_states(trip, self._layout, self._count, self._beam)
        else:
            starts = start_states(trip, self._layout, self._count, confined=bool(self._narrow))
        if warm is not None:
            starts *= (_FRESH_SHARE / np.linalg.norm(starts, axis=(1, 2)))[:, None, None]
            for rank, index in enumerate(self._ranked(warm)):
                weight = 1.0 if rank < self._count else 0.5
                starts[rank % self._count] += warm.states[index] * (weight / (np.linalg.norm(warm.states[index]) or 1))
        goal = goal or self._goal
        goal = goal._replace(most_steps=max(goal.most_steps - self.round_trips, self._count))
        if self._options.solver == "krylov":
            found = arnoldi(trip, starts, goal)
            states = found.vectors
        else:
            found = fox_li(trip.carry, arriving_fields(starts, trip, trip.transmitter.port)[0], goal)
            states = trip.carried[None].copy()
        self._last_solve = found.history[-1][0]
        self.history += [(self.round_trips + step, gamma, residual) for step, gamma, residual in found.history]
        self.round_trips, self.residual, self.converged = self.history[-1][0], found.residual, found.converged
        return Estimate(trip, found.values, states, found.gaps, np.zeros(len(found.values)))

    def _probe(self, trip: RoundTrip, known: Estimate) -> Estimate:
        self.round_trips += len(known.values)
        return probe(trip, known)

    def _ranked(self, estimate: Estimate) -> list[int]:
        """Indices by falling gamma; the solver's choice among equals stands."""
        moduli = np.abs(estimate.values).tolist()
        scores = [min(value, 1) + self._goal.slack * (index < self._count) for index, value in enumerate(moduli)]
        return sorted(range(len(scores)), key=scores.__getitem__, reverse=True)

    def _leaders(self, estimate: Estimate) -> list[int]:
        return self._ranked(estimate)[: self._count]

    def _outcome(self, known: Estimate, errors: Array, obstacle: str | None) -> Outcome:
        resolution = known.trip.resolution
        if not self.converged:
            recent = [gamma for _, gamma, _ in self.history[len(self.history) // 2 :]]
            errors = np.full(len(known.values), max(self.residual, np.ptp(recent)))
        elif self._method in ("cubic", "linear") and not np.array_equal(self._layout.turn, np.eye(3)):
            exact = self._probe(self._plan(resolution._replace(method="nufft")), known)
            errors = errors + np.abs(np.abs(exact.values) - np.abs(known.values))
            obstacle = obstacle or f"method={self._method!r} interpolates too roughly; use method='nufft'"
        moduli, leaders = np.minimum(np.abs(known.values), 1), self._leaders(known)
        # Rounding would shuffle lossless modes, so they keep the order of their starts, lowest first.
        leaders.sort(key=None if self._narrow else lambda index: -moduli[index])
        gammas = np.minimum.accumulate(moduli[leaders]).tolist()
        totals = errors[leaders] + moduli[leaders] - gammas + 16 * float(np.finfo(resolution.dtype).eps)
        if self._method == "direct":
            totals += [model_error(self._layout, gamma) for gamma in gammas]
        return Outcome(known.trip, gammas, np.minimum(totals, 1).tolist(), known.states[leaders], obstacle)

    def _unchecked(self, level: int, samples: int | None = None) -> Resolution:
        return choose_resolution(self._layout, level, self._method, self._options, samples, self._narrow)

    def _resolution(self, level: int, samples: int | None = None) -> Resolution:
        """A level that fits in memory."""
        resolution = self._unchecked(level, samples)
        sizes, side = [extent.size for extent in resolution.extents], state_side(self._layout, resolution)
        # Tables and work arrays of this level and the one before it, then the Krylov basis and the room's own.
        points = (15 + 3 * self._count) * sum(size**2 for size in sizes) + (basis_size(self._count) + 30) * side**2
        require_memory(
            points * resolution.dtype.itemsize,
            f"a grid of {max(sizes)}² points, with {side}² across the room,",
            "give fewer samples" if samples else "use a smaller radius, a longer focal length or a looser accuracy",
        )
        return resolution
