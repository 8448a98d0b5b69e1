"""Phase screens. Phases are in turns, computed in double precision and rounded only when stored."""

import math

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.runtime.jit import helper, kernel

_SINE = tuple((-1.0) ** n / math.factorial(2 * n + 1) for n in range(9, -1, -1))
_COSINE = tuple((-1.0) ** n / math.factorial(2 * n) for n in range(10, -1, -1))
EVEN_TERMS = [(i, j) for i in range(6, -1, -1) for j in range(6 - i, -1, -1)][:-1]  # in the order of Horner's rule
TWISTED_TERMS = [(i, j) for i in range(3, -1, -1) for j in range(3 - i, -1, -1)]


@helper
def _phasor(turns: float, modulus: float) -> complex:
    """modulus * exp(2πi turns) to 1e-15, by series at half the angle: unlike libm's sin and cos, these vectorise."""
    half = math.pi * (turns - np.rint(turns))
    square = half * half
    s, c = _SINE, _COSINE
    sine = (((s[0] * square + s[1]) * square + s[2]) * square + s[3]) * square + s[4]
    sine = (((((sine * square + s[5]) * square + s[6]) * square + s[7]) * square + s[8]) * square + s[9]) * half
    cosine = ((((c[0] * square + c[1]) * square + c[2]) * square + c[3]) * square + c[4]) * square + c[5]
    cosine = ((((cosine * square + c[6]) * square + c[7]) * square + c[8]) * square + c[9]) * square + c[10]
    return complex(modulus * (cosine * cosine - sine * sine), 2 * modulus * sine * cosine)


@helper
def _separable_phase(start: int, stop: int, out: Array, x: Array, y: Array, terms: tuple, scale: float) -> None:
    """With no term in x y, each row is the first one times a constant."""
    xx, _, yy, ax, ay = terms
    first, first_offset = out[start], (yy * y[start] + ay) * y[start]
    for column in range(x.size):
        first[column] = _phasor((xx * x[column] + ax) * x[column] + first_offset, scale)
    for row in range(start + 1, stop):
        offset = (yy * y[row] + ay) * y[row]
        line, factor = out[row], out.dtype.type(_phasor(offset - first_offset, 1.0))
        for column in range(x.size):
            line[column] = first[column] * factor


@kernel
def quadratic_phase(start: int, stop: int, out: Array, x: Array, y: Array, terms: tuple, scale: float) -> None:
    """out = scale * exp(2πi (xx x² + xy x y + yy y² + ax x + ay y)), with terms = (xx, xy, yy, ax, ay).

    out: complex (rows, columns). x: (columns,), and y: (rows,), are in any unit in which the terms give turns.
    """
    xx, xy, yy, ax, ay = terms
    if xy == 0 and start < stop:
        _separable_phase(start, stop, out, x, y, terms, scale)
        return
    for row in range(start, stop):
        line, slope, offset = out[row], xy * y[row] + ax, (yy * y[row] + ay) * y[row]
        for column in range(x.size):
            line[column] = _phasor((xx * x[column] + slope) * x[column] + offset, scale)


@kernel
def pupil_phase(start: int, stop: int, out: Array, x: Array, metric: tuple, focal: float, mirror: float) -> None:
    """out = exp(2πi (2 mirror (sqrt(1 - q) - 1) + focal q)), and zero where q ≥ 1.

    q = xx x² + xy x y + yy y², with metric = (xx, xy, yy), is the squared distance from the axis in focal lengths.
    ``focal`` and ``mirror`` are lengths in wavelengths.

    out: complex (n, n). x: (n,), the coordinates along both axes, in any unit in which q is a pure number.
    """
    xx, xy, yy = metric
    for row in range(start, stop):
        line, slope, offset = out[row], xy * x[row], yy * x[row] ** 2
        opposite = 2 * (x.size // 2) - row
        if xy == 0 and start <= opposite < row and x[opposite] == -x[row]:  # the screen is even in y
            for column in range(x.size):
                line[column] = out[opposite, column]
            continue
        for column in range(x.size):
            q = (xx * x[column] + slope) * x[column] + offset
            turns = q * (focal - 2 * mirror / (1 + math.sqrt(abs(1 - q))))
            line[column] = _phasor(turns, 1.0 if q < 1 else 0.0)


@kernel
def even_polynomial_phase(start: int, stop: int, out: Array, axes: tuple, terms: tuple, twisted: tuple | None) -> None:
    """out = exp(2πi Σ terms[n] t²ⁱ s²ʲ), for the (i, j) of ``EVEN_TERMS``; zero where t² + s² ≥ 1.

    If given, t s Σ twisted[n] t²ⁱ s²ʲ is added to that sum, for the (i, j) of ``TWISTED_TERMS``.

    A step along a row moves (t, s) by axes[:2], and a step down a column by axes[2:]. The centre is at index n // 2.

    out: complex (n, n). t and s are in radii of the screen, and the coefficients are in turns.
    """
    middle, c = len(out) // 2, terms
    for row in range(start, stop):
        line, opposite = out[row], 2 * middle - row
        first_t, first_s = (row - middle) * axes[2] - middle * axes[0], (row - middle) * axes[3] - middle * axes[1]
        columns = line.size
        if start <= opposite < row:  # the screen is even; only the first column has no opposite point
            columns = 1
            for column in range(1, line.size):
                line[column] = out[opposite, 2 * middle - column]
        for column in range(columns):
            t, s = first_t + column * axes[0], first_s + column * axes[1]
            u, v = t * t, s * s
            turns = c[0] * u + (c[1] * v + c[2])
            turns = turns * u + ((c[3] * v + c[4]) * v + c[5])
            turns = turns * u + (((c[6] * v + c[7]) * v + c[8]) * v + c[9])
            turns = turns * u + ((((c[10] * v + c[11]) * v + c[12]) * v + c[13]) * v + c[14])
            turns = turns * u + (((((c[15] * v + c[16]) * v + c[17]) * v + c[18]) * v + c[19]) * v + c[20])
            turns = turns * u + ((((((c[21] * v + c[22]) * v + c[23]) * v + c[24]) * v + c[25]) * v + c[26]) * v)
            if twisted is not None:
                d = twisted
                odd = (d[0] * u + (d[1] * v + d[2])) * u + ((d[3] * v + d[4]) * v + d[5])
                turns += t * s * (odd * u + (((d[6] * v + d[7]) * v + d[8]) * v + d[9]))
            line[column] = _phasor(turns, 1.0 if u + v < 1 else 0.0)


@kernel
def transfer_function(
    start: int, stop: int, out: Array, u: Array, v: Array, carrier: tuple, step: tuple, piston: float, scale: float
) -> None:
    """The exact angular-spectrum transfer function, less its phase at the carrier, plus ``piston`` turns.

    Lengths are in wavelengths: ``u`` and ``v`` are direction cosines from the ``carrier``'s, along a row and down a
    column, and ``step`` is the window's move (x, y, z). Evanescent waves get zero.

    out: complex (rows, columns), with no unit. u: (columns,). v: (rows,).
    """
    axial_square = 1 - carrier[0] ** 2 - carrier[1] ** 2
    axial = math.sqrt(axial_square)
    for row in range(start, stop):
        line, row_drop, offset = out[row], v[row] * (2 * carrier[1] + v[row]), v[row] * step[1] + piston
        for column in range(u.size):
            drop = u[column] * (2 * carrier[0] + u[column]) + row_drop
            turns = u[column] * step[0] + offset - step[2] * drop / (axial + math.sqrt(abs(axial_square - drop)))
            line[column] = _phasor(turns, scale if drop < axial_square else 0.0)
