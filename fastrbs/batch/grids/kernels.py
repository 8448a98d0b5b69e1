"""The compiled solvers, given the round trip of the grids. Each solves the beams in ``rows[start:stop]``.

The cavities and the other work arrays are ``Packed``. The kernels are declared here so that their cache is stamped with
the code of this round trip.
"""

from typing import Any

from fastrbs.arrays import Array
from fastrbs.batch.grids.cavity import GridCavity
from fastrbs.batch.grids.check import CheckedCavity
from fastrbs.batch.march import find_steady_state
from fastrbs.batch.modes import find_gamma
from fastrbs.batch.thresholds import find_threshold
from fastrbs.kernels.runtime.jit import lean_kernel


@lean_kernel
def find_gammas(
    start: int, stop: int, out: Array, beams: Array, rows: Array, cavity: CheckedCavity, krylov: Any, tolerance: float
) -> None:
    """out[i] = the GAMMA record of beams[rows[i]]."""
    for index in range(start, stop):
        find_gamma(out[index], beams[rows[index]], cavity, krylov, tolerance)


@lean_kernel
def find_thresholds(
    start: int, stop: int, out: Array, beams: Array, rows: Array, known: Array, cavity: GridCavity, krylov: Any
) -> None:
    """out[i] = the THRESHOLD record of beams[rows[i]]."""
    for index in range(start, stop):
        find_threshold(out[index], beams[rows[index]], known[rows[index]], cavity, krylov)


@lean_kernel
def find_steady_states(
    start: int, stop: int, out: Array, beams: Array, rows: Array, lasers: Array, cavities: Any, work: Any, share: float
) -> None:
    """out[i] = the STEADY_STATE record of the pose whose beams are beams[rows[i], :], to that share of its output."""
    for index in range(start, stop):
        find_steady_state(out[index], beams[rows[index]], lasers[rows[index]], cavities, work, share)
