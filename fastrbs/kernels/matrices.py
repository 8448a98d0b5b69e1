"""Products of small matrices in single precision, and smooth functions of ``Lanes``.

A real matrix or vector is held *doubled*, as complex numbers whose two parts are equal. Multiplying the real and the
imaginary parts separately then scales complex numbers by it, at half the cost of a complex product.
"""

import math
from typing import Any

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.lanes import (
    LANES,
    aligned,
    clamped,
    element,
    load,
    no_lanes,
    repeated,
    repeated_at,
    spread,
    store,
    times_i,
)
from fastrbs.kernels.runtime.jit import inlined_helper, lean_helper

ROWS = 4  # that a product works on at once; with AVX2 their eight sums keep both multipliers busy

_ROUNDER = 1.5 * 2**23  # adding it and taking it away again rounds to a whole number
_NODES = np.cos(np.linspace(0, math.pi / 2, 32, endpoint=False)) / 2
_SINE = tuple(np.polyfit(_NODES**2, np.sin(2 * math.pi * _NODES) / _NODES, 5).tolist())  # sin 2πx / x, to 5e-7
_RISE = np.array((np.polynomial.Polynomial([1, 0, -1]) ** 5).integ().coef, float)  # the integral of (1 - x²)⁵
_STEP = tuple((_RISE[::-2] / (2 * _RISE.sum())).tolist())  # over x


def doubled(values: Array) -> Array:
    """Real values as the kernels hold them."""
    out = aligned(*values.shape)
    out[...] = values * (1 + 1j)
    return out


@inlined_helper
def _step(matrix: Array, axis: int) -> int:
    """From one element to the next along an axis, in elements of eight bytes."""
    return matrix.strides[axis] >> 3


@inlined_helper
def multiply_inline(out: Array, left: Array, right: Array) -> None:
    """out = left @ right, where one of the two is real and doubled.

    ``out`` has a multiple of ``ROWS`` rows, and at least ``LANES`` columns. Its rows and those of ``right`` are
    contiguous. The last vector of a row overlaps the one before it if the columns are no multiple of ``LANES``.
    """
    (rows, columns), inner = out.shape, left.shape[1]
    out_row, right_row = _step(out, 0), _step(right, 0)
    left_row, left_column = _step(left, 0), _step(left, 1)
    for row in range(0, rows, ROWS):
        for start in range(0, columns, LANES):
            column = min(start, columns - LANES)
            first = second = third = fourth = no_lanes()
            for index in range(inner):
                values, at = load(right, index * right_row + column), row * left_row + index * left_column
                first += values * repeated_at(left, at)
                second += values * repeated_at(left, at + left_row)
                third += values * repeated_at(left, at + 2 * left_row)
                fourth += values * repeated_at(left, at + 3 * left_row)
            at = row * out_row + column
            store(out, at, first)
            store(out, at + out_row, second)
            store(out, at + 2 * out_row, third)
            store(out, at + 3 * out_row, fourth)


@lean_helper
def multiply_real(out: Array, left: Array, right: Array) -> None:
    """``multiply_inline``, for callers to which one more call makes no difference."""
    multiply_inline(out, left, right)


@lean_helper
def multiply_complex(out: Array, left: Array, right: Array) -> None:
    """out = left @ right. ``out`` has an even number of rows and a multiple of ``LANES`` columns."""
    (rows, columns), inner = out.shape, left.shape[1]
    out_row, right_row, left_row = _step(out, 0), _step(right, 0), _step(left, 0)
    for row in range(0, rows, 2):
        for column in range(0, columns, LANES):
            real = imag = next_real = next_imag = no_lanes()
            for index in range(inner):
                values, at = load(right, index * right_row + column), row * left_row + index
                factor, next_factor = element(left, at), element(left, at + left_row)
                real += values * spread(factor.real)
                imag += values * spread(factor.imag)
                next_real += values * spread(next_factor.real)
                next_imag += values * spread(next_factor.imag)
            store(out, row * out_row + column, real + times_i(imag))
            store(out, (row + 1) * out_row + column, next_real + times_i(next_imag))


@lean_helper
def _odd_polynomial(x: Any, terms: tuple) -> Any:
    """Of degree 11, with its highest term first."""
    square = x * x
    high = (spread(terms[0]) * square + spread(terms[1])) * square + spread(terms[2])
    return x * (((high * square + spread(terms[3])) * square + spread(terms[4])) * square + spread(terms[5]))


@lean_helper
def sines(turns: Any) -> Any:
    """sin(2π turns), for each real and each imaginary part."""
    return _odd_polynomial(turns - ((turns + spread(_ROUNDER)) - spread(_ROUNDER)), _SINE)


@lean_helper
def phasors(turns: Any) -> Any:
    """exp(2πi turns), for doubled turns. A cosine is the sine a quarter of a turn later."""
    return sines(turns + repeated(0.25 + 0j))


@lean_helper
def smooth_step(x: Any) -> Any:
    """It rises from 0 at x = -1 to 1 at x = 1, much like an error function, and five derivatives are continuous."""
    return spread(0.5) + _odd_polynomial(clamped(x, spread(-1.0), spread(1.0)), _STEP)
