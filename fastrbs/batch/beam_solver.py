"""What a plan asks of the tables and of the grids, and how both run their kernels."""

from collections.abc import Callable
from typing import Any, Protocol

from fastrbs.arrays import Array
from fastrbs.batch.paths import Way
from fastrbs.batch.poses import Poses
from fastrbs.kernels.runtime.jit import Kernel
from fastrbs.kernels.runtime.threads import share, workers_for

_LONGEST_CALL = 100  # milliseconds of work in one call of a kernel, during which Ctrl-C has to wait


class BeamSolver(Protocol):
    """Solves many beams at once. Each array holds records of ``batch.records``, one for each beam or pose.

    name: the word that a sweep's ``found_by`` shows.
    holds_all_modes: whether light that does not settle here would not settle in ``lase`` either.
    """

    name: str
    holds_all_modes: bool

    def judge(self, way: Way, poses: Poses) -> tuple[Array, Array]:
        """Each pose's verdict on this path, and where that is CLEAR its beam, whose record begins as BEAM does."""

    def gammas(self, beams: Array, grazing: bool = False) -> Array:
        """The error is infinite where there is no answer. The solver may keep notes in the beams.

        Without ``grazing`` the beams' edges are ignored. With it, each beam must have one.
        """

    def thresholds(self, beams: Array, known: Array) -> Array:
        """For beams with a Gaussian pump, whose UNPUMPED records are ``known``. NaN where there is no answer."""

    def steady_states(self, beams: Array, lasers: Array, tolerance: float) -> Array:
        """For beams[pose, beam]. The error of the averaging is infinite where there is no answer."""

    def model_error(self, states: Array, beams: Array, gammas: Array, lasers: Array) -> Array:
        """The error of the power on the output couplers that is this solver's own. gammas: [pose, beam]."""


def for_poses(
    kernel: Kernel, out: Array, columns: list[Any], work_arrays: Callable[[], tuple[Any, ...]], least: int
) -> None:
    """Run a kernel over all the rows of ``out``, on all cores. A thread is worth starting for ``least`` poses."""
    if not len(out):
        return
    work = [work_arrays() for _ in range(workers_for(len(out), least))]

    def run_rows(worker: int, start: int, stop: int) -> None:
        for first in range(start, stop, _LONGEST_CALL * least):
            kernel(first, min(first + _LONGEST_CALL * least, stop), out, *columns, *work[worker])

    share(run_rows, len(out), len(work))
