"""Sums and products of short complex vectors, whose lengths are multiples of twice ``LANES``.

A state is one such vector: the coefficients of radial functions times cos mθ, then those times sin mθ. A pair
is an array of two states, along its first axis. States and matrices are complex64. Nothing here has a unit of its own.
"""

from typing import Any

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.lanes import LANES, MANY_REGISTERS, element, load, no_lanes, spread, store, times_i, total
from fastrbs.kernels.runtime.jit import inlined_helper, lean_helper

Sums = tuple[Any, Any]  # of columns times the real parts of their factors, and times the imaginary parts


@lean_helper
def square(number: complex) -> float:
    """|number|², without the guard against overflow that makes ``abs`` slow."""
    return number.real * number.real + number.imag * number.imag


@lean_helper
def multiply_state(out: Array, matrix: Array, state: Array, spans: Array, sine_offset: int) -> None:
    """out = matrix @ state, for the cosine and the sine part at once.

    The matrix is stored in panels of ``LANES`` rows, and each panel by columns, from spans[panel, 0] to before
    spans[panel, 1]. The sine part's column follows the cosine part's at ``sine_offset``, which is 0 if they share it.

    out: (2 × rows,). state: (2 × columns,). matrix: flat. spans: integers (rows / ``LANES``, 2).
    """
    rows, columns, at = out.size // 2, state.size // 2, 0
    for panel in range(len(spans)):
        cosine, sine = (no_lanes(), no_lanes()), (no_lanes(), no_lanes())
        for index in range(spans[panel, 0], spans[panel, 1]):
            cosine = _added(cosine, load(matrix, at), element(state, index))
            sine = _added(sine, load(matrix, at + sine_offset), element(state, columns + index))
            at += LANES + sine_offset
        store(out, panel * LANES, _joined(cosine))
        store(out, rows + panel * LANES, _joined(sine))


@lean_helper
def multiply_together(out: Array, matrix: Array, pair: Array, spans: Array, sine_offset: int) -> None:
    """``multiply_state`` for two states at once.

    With AVX-512 that takes little longer than for one. The matrix is read only once, and eight independent sums keep
    the core's multipliers busy, where four would have to wait for each other.

    out: (2, 2 × rows). pair: (2, 2 × columns).
    """
    rows, columns, at = out.size // 4, pair.size // 4, 0
    other_out, other = out.strides[0] // out.itemsize, pair.strides[0] // pair.itemsize
    for panel in range(len(spans)):
        cosine, sine = (no_lanes(), no_lanes()), (no_lanes(), no_lanes())
        other_cosine, other_sine = cosine, sine
        for index in range(spans[panel, 0], spans[panel, 1]):
            cosine_column, sine_column = load(matrix, at), load(matrix, at + sine_offset)
            cosine = _added(cosine, cosine_column, element(pair, index))
            sine = _added(sine, sine_column, element(pair, columns + index))
            other_cosine = _added(other_cosine, cosine_column, element(pair, other + index))
            other_sine = _added(other_sine, sine_column, element(pair, other + columns + index))
            at += LANES + sine_offset
        store(out, panel * LANES, _joined(cosine))
        store(out, rows + panel * LANES, _joined(sine))
        store(out, other_out + panel * LANES, _joined(other_cosine))
        store(out, other_out + rows + panel * LANES, _joined(other_sine))


@inlined_helper
def multiply_in_turn(out: Array, matrix: Array, pair: Array, spans: Array, sine_offset: int) -> None:
    """The same, one state after the other. With AVX2 this is a quarter faster, as eight sums overflow its registers."""
    multiply_state(out[0], matrix, pair[0], spans, sine_offset)
    multiply_state(out[1], matrix, pair[1], spans, sine_offset)


multiply_pair = multiply_together if MANY_REGISTERS else multiply_in_turn


@lean_helper
def _added(sums: Sums, column: Any, factor: complex) -> Sums:
    return sums[0] + column * spread(factor.real), sums[1] + column * spread(factor.imag)


@lean_helper
def _joined(sums: Sums) -> Any:
    return sums[0] + times_i(sums[1])


@inlined_helper
def multiply(out: Array, matrix: Array, states: Array, spans: Array, sine_offset: int) -> None:
    """out = matrix @ states, for one state or for a pair."""
    if states.ndim == 1:
        multiply_state(out, matrix, states, spans, sine_offset)
    else:
        multiply_pair(out, matrix, states, spans, sine_offset)


@lean_helper
def turn_state(out: Array, states: Array, turns: Array, sense: float) -> None:
    """out = the states turned about the beam by sense * φ. ``turns`` holds (1 + i) cos mφ, then (1 + i) sin mφ.

    out, states: one state (2 × terms,), or a pair. turns: (2 × terms,).
    """
    size, sign = turns.size // 2, spread(sense)
    for first in range(0, states.size, 2 * size):
        for at in range(0, size, LANES):
            cosine, sine = load(states, first + at), load(states, first + size + at)
            along, across = load(turns, at), load(turns, size + at) * sign
            store(out, first + at, cosine * along + sine * across)
            store(out, first + size + at, sine * along - cosine * across)


@lean_helper
def blend(out: Array, rows: Array, first: int, weights: Array) -> None:
    """Begin ``out`` with weights @ rows[first : first + 4], for the real weights of a cubic spline.

    out: flat, and at least as long as a row. rows: (knots, length). weights: (4,).
    """
    length = rows.shape[1]
    a, b, c, d = spread(weights[0]), spread(weights[1]), spread(weights[2]), spread(weights[3])
    for at in range(0, length, LANES):
        row = first * length + at
        early = load(rows, row) * a + load(rows, row + length) * b
        store(out, at, early + load(rows, row + 2 * length) * c + load(rows, row + 3 * length) * d)


@lean_helper
def combine(out: Array, rows: Array, weights: Array, count: int) -> None:
    """out = weights[:count] @ rows[:count], for rows of any shape.

    out: the shape of one row. rows: (count or more, ...). weights: complex (count or more,).
    """
    for at in range(0, out.size, LANES):
        real = imag = no_lanes()
        for row in range(count):
            part = load(rows, row * out.size + at)
            real += part * spread(weights[row].real)
            imag += part * spread(weights[row].imag)
        store(out, at, real + times_i(imag))


@lean_helper
def _products(left: Array, right: Array) -> tuple[complex, complex]:
    """(Σ re·re + i Σ im·im, -Σ re·im + i Σ im·re), of which both kinds of dot product are made."""
    like = unlike = no_lanes()
    for at in range(0, left.size, LANES):
        like += load(left, at) * load(right, at)
        unlike += load(left, at) * times_i(load(right, at))
    return total(like), total(unlike)


@lean_helper
def dot(left: Array, right: Array) -> complex:
    """Σ left · right: the overlap of two fields that run opposite ways, for arrays of one size."""
    like, unlike = _products(left, right)
    return complex(like.real - like.imag, unlike.imag - unlike.real)


@lean_helper
def power_of(vector: Array) -> float:
    """The square of the vector's length."""
    like, _ = _products(vector, vector)
    return like.real + like.imag


@lean_helper
def norm(vector: Array) -> float:
    """The vector's length."""
    return np.sqrt(power_of(vector))


@lean_helper
def remove(vector: Array, unit: Array) -> complex:
    """Take a vector's part along a unit vector out of it, and return its size. The arrays are of one size."""
    like, unlike = _products(unit, vector)
    real, imag = like.real + like.imag, -unlike.real - unlike.imag
    for at in range(0, vector.size, LANES):
        part = load(unit, at)
        store(vector, at, load(vector, at) - part * spread(real) - times_i(part) * spread(imag))
    return complex(real, imag)


@lean_helper
def scale(out: Array, vector: Array, factor: float) -> None:
    """out = factor * vector, for arrays of one size."""
    for at in range(0, vector.size, LANES):
        store(out, at, load(vector, at) * spread(factor))
