"""The eigenvalues of the small Hessenberg matrix that Arnoldi's method builds, and how far each has converged.

LAPACK would allocate, and on a few rows its overhead exceeds a pose's whole cost.
"""

import math

from fastrbs.arrays import Array
from fastrbs.kernels.algebra import square
from fastrbs.kernels.runtime.jit import lean_helper

_MOST_SWEEPS = 30  # for one eigenvalue, as in EISPACK; two or three are usual


@lean_helper
def _nearer_eigenvalue(a: complex, b: complex, c: complex, d: complex) -> complex:
    """Wilkinson's shift: the eigenvalue of [[a, b], [c, d]] that is nearer to d."""
    half = 0.5 * (a - d)
    radicand = half * half + b * c
    larger = math.sqrt(0.5 * (math.sqrt(square(radicand)) + abs(radicand.real))) + 1e-150
    smaller = 0.5 * radicand.imag / larger
    root = complex(larger, smaller) if radicand.real >= 0 else complex(smaller, larger)
    return d + half - root if (half.conjugate() * root).real >= 0 else d + half + root


@lean_helper
def _sweep(matrix: Array, size: int, shift: complex, rotations: Array) -> None:
    """One step of the QR algorithm: factor matrix - shift by Givens rotations, and multiply back the other way."""
    for row in range(size):
        matrix[row, row] -= shift
    for row in range(size - 1):
        upper, lower = matrix[row, row] + 1e-150, matrix[row + 1, row]
        inverse = 1 / math.sqrt(square(upper) + square(lower))
        cosine, sine = upper * inverse, lower * inverse
        rotations[row, 0], rotations[row, 1] = cosine, sine
        for column in range(row, size):
            upper, lower = matrix[row, column], matrix[row + 1, column]
            matrix[row, column] = cosine.conjugate() * upper + sine.conjugate() * lower
            matrix[row + 1, column] = cosine * lower - sine * upper
    for column in range(size - 1):
        cosine, sine = rotations[column, 0], rotations[column, 1]
        for row in range(column + 2):
            left, right = matrix[row, column], matrix[row, column + 1]
            matrix[row, column] = left * cosine + right * sine
            matrix[row, column + 1] = right * cosine.conjugate() - left * sine.conjugate()
    for row in range(size):
        matrix[row, row] += shift


@lean_helper
def ritz_values(
    values: Array, hessenberg: Array, size: int, scratch: Array, rotations: Array, negligible: float
) -> None:
    """values[:size] = the eigenvalues of hessenberg[:size, :size], or of a matrix within ``negligible`` of it."""
    for row in range(size):
        for column in range(max(row - 1, 0), size):
            scratch[row, column] = hessenberg[row, column]
    for last in range(size - 1, 0, -1):
        for _ in range(_MOST_SWEEPS):
            above, below = scratch[last - 1], scratch[last]
            if square(below[last - 1]) < negligible**2:
                break
            shift = _nearer_eigenvalue(above[last - 1], above[last], below[last - 1], below[last])
            _sweep(scratch, last + 1, shift, rotations)
        values[last] = scratch[last, last]
    values[0] = scratch[0, 0]


@lean_helper
def ritz_vector(mix: Array, hessenberg: Array, size: int, value: complex) -> float:
    """mix[:size] = the unit eigenvector for that value, by Hyman's recurrence. Returns its residual."""
    mix[size - 1], power = 1, 1.0
    for row in range(size - 1, 0, -1):
        rest = value * mix[row]
        for column in range(row, size):
            rest -= hessenberg[row, column] * mix[column]
        mix[row - 1] = rest * (1 / hessenberg[row, row - 1].real)
        power += square(mix[row - 1])
    inverse = 1 / math.sqrt(power)
    for row in range(size):
        mix[row] *= inverse
    return hessenberg[size, size - 1].real * inverse
