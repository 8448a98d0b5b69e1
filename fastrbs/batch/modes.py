"""Gamma and its error for each pose, by Arnoldi's method on a compiled round trip.

The method is described in Y. Saad, "Numerical Methods for Large Eigenvalue Problems". Every pose starts from the same
state, so its answer does not depend on the other poses.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.ritz import ritz_values, ritz_vector
from fastrbs.batch.round_trip import ARRIVING, LEAVING, go_round, mode_error, set_block
from fastrbs.kernels.algebra import combine, dot, norm, remove, scale, square
from fastrbs.kernels.lanes import aligned
from fastrbs.kernels.runtime.jit import lean_helper

_MOST_TRIPS = 120  # in one parity block; beyond this, finding the Ritz values costs as much as the full solver
_RELATIVE_RESIDUAL = 0.02  # of gamma, because the residual of a very lossy mode is small from the start
_ROUNDING = 1e-6  # in single precision; a residual this small is zero
_HIDDEN = 0.005  # a mode can be missed only if its amplitude in the start is below this; it is usually about 0.2
_LOSSLESS_ERROR = 0.1  # of the tolerance, for the squared residual of a mode that is almost lossless
_WORTH_TESTING = 0.4  # the predicted error ratio that triggers a convergence test; tuned for speed
_TEST_INTERVAL = 16  # the most trips between tests, since the prediction fails when eigenvalues lie close together
_DEFLATION = 0.01  # of the tolerance, to which the Ritz values are found
_CANCELLED = 0.03  # a vector that keeps less of its length is orthogonalised again
UNSETTLED, _BEATEN = -1, -2  # no mode converged; no mode exceeds the best gamma of the other parity block


class Krylov(NamedTuple):
    """One thread's work arrays for Arnoldi's method. ``states`` is [trip, stage, state]; ``mode`` the Ritz vector."""

    states: Array
    mode: Array
    hessenberg: Array
    scratch: Array
    rotations: Array
    values: Array
    mix: Array


def empty_krylov(length: int, stages: int) -> Krylov:
    """Work arrays for states of this length, of which a round trip keeps so many stages."""
    most = _MOST_TRIPS
    return Krylov(
        states=aligned(most + 1, stages, length),
        mode=aligned(stages, length),
        hessenberg=np.zeros((most + 1, most), complex),
        scratch=np.zeros((most, most), complex),
        rotations=np.zeros((most, 2), complex),
        values=np.zeros(most, complex),
        mix=np.zeros(most, complex),
    )


@lean_helper
def _orthonormalise(states: Array, hessenberg: Array, trips: int) -> tuple[float, float]:
    """Make the newest state orthonormal to the others. Returns the length that it had, and that was left of it."""
    newest = states[trips, ARRIVING]
    length = left = norm(newest)
    for row in range(trips):
        hessenberg[row, trips - 1] = 0
    for _ in range(2):
        for row in range(trips):
            hessenberg[row, trips - 1] += remove(newest, states[row, ARRIVING])
        left = norm(newest)
        if left > _CANCELLED * length:
            break
    hessenberg[trips, trips - 1] = left
    scale(newest, newest, 1 / max(left, 1e-15))
    return length, left


@lean_helper
def _most_hidden(values: Array, trips: int, dominant: int, radius: float, unexplained: float) -> float:
    """The largest amplitude in the start of an undiscovered mode whose eigenvalue has a modulus of ``radius`` or more.

    Let A be the round trip, v the start, and p the monic polynomial whose roots are the Ritz values. Arnoldi's method
    gives |p(A) v| = h₂₁ h₃₂ ..., the product of the subdiagonal of the Hessenberg matrix, which is ``unexplained``.
    If A has the eigenvalue z with the unit left eigenvector w, then w · p(A) v = p(z) w · v. Therefore
    |w · v| ≤ unexplained / |p(z)|. All the roots lie inside the circle |z| = radius, so |p| is least on that circle,
    and it is sampled at the point nearest to each root. The dominant root is skipped, as that mode is the one found.
    """
    least = math.inf
    for index in range(trips):
        if index != dominant:
            beside, polynomial = values[index] * (radius / (math.sqrt(square(values[index])) + 1e-30)), 1.0
            for other in range(trips):
                polynomial *= square(beside - values[other])
            least = min(least, polynomial)
    return unexplained / math.sqrt(least)


@lean_helper
def _test_convergence(
    krylov: Krylov, trips: int, unexplained: float, to_beat: float, tolerance: float
) -> tuple[int, float]:
    """The index of the dominant Ritz value, or _BEATEN; and the ratio of its error to the error allowed."""
    values, hessenberg = krylov.values, krylov.hessenberg
    ritz_values(values, hessenberg, trips, krylov.scratch, krylov.rotations, _DEFLATION * tolerance)
    dominant = trips - 1
    for index in range(trips):
        if square(values[index]) > square(values[dominant]):
            dominant = index
    gamma = math.sqrt(square(values[dominant]))
    if gamma <= to_beat:
        dominant = _BEATEN
    hidden = _most_hidden(values, trips, dominant, max(gamma, to_beat) + tolerance, unexplained) / _HIDDEN
    if dominant == _BEATEN:
        return dominant, hidden
    residual = ritz_vector(krylov.mix, hessenberg, trips, values[dominant])
    if gamma > 1 - tolerance / 2:  # gamma cannot exceed 1, so no other mode is higher by enough to matter
        return dominant, residual / math.sqrt(_LOSSLESS_ERROR * tolerance)
    unconverged = residual / max(min(tolerance, _RELATIVE_RESIDUAL * gamma), _ROUNDING)
    return dominant, max(unconverged, hidden)


@lean_helper
def search(krylov: Krylov, trip: Any, start: Array, to_beat: float, tolerance: float) -> tuple[int, int]:
    """Take Arnoldi steps until the convergence test passes. Returns its verdict, or UNSETTLED; and the trips made.

    The test needs all the Ritz values, which costs as much as several trips. Two cheap rules avoid most tests.

    - The moduli of a matrix's eigenvalues add up to no more than the lengths of its columns, whose sum here is
      L = ``lengths``. So on the circle |z| = b = ``to_beat``, |p(z)| ≥ (b - L) b^(trips - 1). If that makes the bound
      of ``_most_hidden`` small enough, no mode of this block exceeds b.
    - Each step multiplies ``unexplained`` by the new subdiagonal entry, and |p| by about the largest modulus. Their
      ratio predicts the next error ratio, and the test waits until that prediction is well below 1.
    """
    states = krylov.states
    scale(states[0, ARRIVING], start, 1.0)
    unexplained, radius, lengths, error_ratio, tested = 1.0, to_beat, 0.0, 0.0, False
    for trips in range(1, _MOST_TRIPS + 1):
        go_round(trip, states[trips, ARRIVING], states[trips - 1])
        length, left = _orthonormalise(states, krylov.hessenberg, trips)
        unexplained, radius, lengths = unexplained * left, max(radius, length), lengths + length
        if lengths < to_beat and unexplained < _HIDDEN * (to_beat - lengths) * to_beat ** (trips - 1):
            return _BEATEN, trips
        if tested:
            error_ratio *= left / radius
        else:  # as if one Ritz value were large and the rest zero
            error_ratio = unexplained / (max(_HIDDEN * to_beat, tolerance) * radius ** (trips - 1))
        if error_ratio < _WORTH_TESTING or left < _ROUNDING or trips == _MOST_TRIPS or trips % _TEST_INTERVAL == 0:
            dominant, error_ratio = _test_convergence(krylov, trips, unexplained, to_beat, tolerance)
            if error_ratio <= 1 or left < _ROUNDING:
                return dominant, trips
            tested = True
    return UNSETTLED, _MOST_TRIPS


@lean_helper
def refine(krylov: Krylov, dominant: int, trips: int) -> tuple[float, float, float]:
    """Fill in the mode. Returns gamma, its error, and the overlap that the round trip's error is divided by.

    The state that leaves is the left eigenvector, so the two-sided Rayleigh quotient errs only to second order.
    """
    mode, value = krylov.mode, krylov.values[dominant]
    residual = ritz_vector(krylov.mix, krylov.hessenberg, trips, value)
    gap = math.sqrt(square(value))
    for index in range(trips):
        if index != dominant:
            gap = min(gap, math.sqrt(square(krylov.values[index] - value)))
    combine(mode, krylov.states, krylov.mix, trips)

    overlap = dot(mode[LEAVING], mode[ARRIVING]) + 1e-30
    size = math.sqrt(square(overlap))
    change = dot(mode[LEAVING], krylov.states[trips, ARRIVING]) * overlap.conjugate() * (residual / size**2)
    unconverged = residual * min(residual / (gap + 1e-30), 1.0) * norm(mode[LEAVING]) / size
    return min(math.sqrt(square(value + change)), 1.0), unconverged, size


@lean_helper
def find_gamma(found: Any, beam: Any, cavity: Any, krylov: Krylov, tolerance: float) -> None:
    """Fill the GAMMA record of a BEAM record. The error is infinite if no mode is certain."""
    gamma, highest, lowest, all_trips = 0.0, 0.0, 0.0, 0
    for block in range(len(cavity.starts)):
        if gamma > 1 - tolerance / 2:
            break
        set_block(cavity, beam, block)
        # A mode that may lie above the best so far, within that one's error, has its own error measured.
        dominant, trips = search(krylov, cavity.trips[block], cavity.starts[block], lowest, tolerance)
        all_trips += trips
        if dominant == UNSETTLED:
            highest = math.inf
        elif dominant != _BEATEN:
            modulus, error, overlap = refine(krylov, dominant, trips)
            error += mode_error(cavity, beam, block, krylov.mode, modulus, overlap)
            gamma, highest, lowest = max(gamma, modulus), max(highest, modulus + error), max(lowest, modulus - error)
    found.gamma, found.error, found.trips = gamma, max(highest - gamma, gamma - lowest), all_trips
