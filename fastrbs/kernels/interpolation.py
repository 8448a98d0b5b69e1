"""Gather a periodic array at prepared points between its samples.

A stencil is ``cells[j, i] = (row, column)`` of the sample before the point, and ``shares[j, i] = (down, across,
weight)``: the point's fractional position from that sample, and a factor on the result. Zero weight costs nothing.
"""

import math
from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.extending import intrinsic

from fastrbs.arrays import Array
from fastrbs.kernels.runtime.jit import helper, kernel

_GRAZING = 1e-3  # the axial cosine below which a wave counts as evanescent, as its Jacobian has no bound
# The weights of the cubic through the samples at -1, 0, 1 and 2: their coefficients of t³, t², t and 1.
_LAGRANGE = ((-1 / 6, 1 / 2, -1 / 2, 1 / 6), (1 / 2, -1, 1 / 2, 0), (-1 / 3, -1 / 2, 1, -1 / 6), (0, 1, 0, 0))


@helper
def _wrap(index: int, size: int) -> np.uintp:
    """Unsigned, which spares each access the test for a negative index."""
    return np.uintp(index if index < size else index - size)


@helper
def _blend(weights: tuple, a: complex, b: complex, c: complex, d: complex) -> complex:
    return complex(
        weights[0] * a.real + weights[1] * b.real + weights[2] * c.real + weights[3] * d.real,
        weights[0] * a.imag + weights[1] * b.imag + weights[2] * c.imag + weights[3] * d.imag,
    )


@kernel
def gather_linear(start: int, stop: int, out: Array, source: Array, cells: Array, shares: Array) -> None:
    """Bilinear interpolation.

    out, source: complex (rows, columns), in one unit. cells: integers (rows, columns, 2). shares: real (rows, columns,
    3).
    """
    rows, columns = source.shape
    for j in range(start, stop):
        for i in range(out.shape[1]):
            down, across, weight = shares[j, i, 0], shares[j, i, 1], shares[j, i, 2]
            if weight == 0:
                out[j, i] = 0
                continue
            top, left = np.uintp(cells[j, i, 0]), np.uintp(cells[j, i, 1])
            bottom, right = _wrap(cells[j, i, 0] + 1, rows), _wrap(cells[j, i, 1] + 1, columns)
            lower = weight * down
            upper = weight - lower
            weights = (upper - upper * across, upper * across, lower - lower * across, lower * across)
            out[j, i] = _blend(
                weights, source[top, left], source[top, right], source[bottom, left], source[bottom, right]
            )


@intrinsic
def _bicubic(typing: Any, source: Any, first: Any, stride: Any, down: Any, across: Any) -> Any:
    """The cubic through four rows of four samples of a contiguous array, from the flat index ``first`` on.

    Numba vectorises only long loops. Here each row is one vector, which saves most of the arithmetic.
    """
    real = source.dtype.underlying_float

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        index = ir.IntType(32)
        row = ir.VectorType(context.get_value_type(real), 8)  # real and imaginary parts alternate
        add, times = (partial(operation, flags=["contract"]) for operation in (builder.fadd, builder.fmul))

        def pick(vector: Any, places: Any) -> Any:
            return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(index, len(places)), list(places)))

        def weights(share: Any) -> Any:
            t = pick(builder.insert_element(ir.Constant(row, None), share, index(0)), [0] * 8)
            coefficients = [ir.Constant(row, np.repeat(numbers, 2).astype(float).tolist()) for numbers in _LAGRANGE]
            return reduce(lambda total, coefficient: add(times(total, t), coefficient), coefficients)

        starts = [builder.gep(context.make_array(source)(context, builder, arguments[0]).data, [arguments[1]])]
        for _ in range(3):
            starts.append(builder.gep(starts[-1], [arguments[2]]))
        rows = [builder.load(builder.bitcast(start, row.as_pointer()), align=4) for start in starts]
        by_row, by_column = weights(arguments[3]), weights(arguments[4])
        columns = reduce(add, [times(rows[tap], pick(by_row, [2 * tap] * 8)) for tap in range(4)])
        terms = times(columns, by_column)
        halves = add(pick(terms, range(4)), pick(terms, range(4, 8)))
        total, number = add(pick(halves, (0, 1)), pick(halves, (2, 3))), context.make_complex(builder, source.dtype)
        number.real, number.imag = (builder.extract_element(total, index(part)) for part in (0, 1))
        return number._getvalue()

    return (source.dtype(source, types.intp, types.intp, real, real), generate) if source.layout == "C" else None


@kernel
def gather_cubic(start: int, stop: int, out: Array, source: Array, cells: Array, shares: Array) -> None:
    """Bicubic Lagrange interpolation, on four by four samples.

    The arrays are those of ``gather_linear``, and ``source`` is contiguous.
    """
    rows, columns = source.shape
    wrapped = np.empty((4, 4), source.dtype)
    for j in range(start, stop):
        for i in range(out.shape[1]):
            down, across, weight = shares[j, i, 0], shares[j, i, 1], shares[j, i, 2]
            top, left = cells[j, i, 0] - 1, cells[j, i, 1] - 1
            if weight == 0:
                value = source.dtype.type(0)
            elif 0 <= top < rows - 3 and 0 <= left < columns - 3:
                value = _bicubic(source, top * columns + left, columns, down, across)
            else:
                for row in range(4):
                    for column in range(4):
                        wrapped[row, column] = source[(top + row) % rows, (left + column) % columns]
                value = _bicubic(wrapped, 0, 4, down, across)
            out[j, i] = complex(weight * value.real, weight * value.imag)


@kernel
def take_weighted(start: int, stop: int, out: Array, source: Array, rows: Array, columns: Array, table: Array) -> None:
    """out[j, i] = source[rows[j], columns[i]] * table[j, i].

    out, table: complex (m, n). rows: (m,), and columns: (n,), are indices of the complex two-dimensional ``source``.
    The table has no unit.
    """
    for j in range(start, stop):
        line = source[rows[j]]
        for i in range(columns.size):
            out[j, i] = line[columns[i]] * table[j, i]


@kernel
def put_weighted(start: int, stop: int, values: Array, out: Array, rows: Array, columns: Array, table: Array) -> None:
    """out[rows[j], columns[i]] = values[j, i] * table[j, i].

    values, table: complex (m, n). rows: (m,), and columns: (n,), are indices of the complex two-dimensional ``out``.
    The table has no unit.
    """
    for j in range(start, stop):
        line = out[rows[j]]
        for i in range(columns.size):
            line[columns[i]] = values[j, i] * table[j, i]


@kernel
def rotate_frequencies(
    start: int, stop: int, out: Array, u: Array, v: Array, into: Array, rotation: Array, onto: Array
) -> None:
    """Where each plane wave of one grid falls in the spectrum of a turned grid, and the Jacobian.

    ``into`` (2 × 3, affine) takes cycles per step (u[i], v[j]) to direction cosines, ``rotation`` turns the direction,
    and ``onto`` takes it to cycles per step again. out[j, i] is (u', v', axial' / axial), or zero for a wave that is
    evanescent, meets the other plane from behind, or is too steep for its grid.

    out: real (rows, columns, 3). u: (columns,). v: (rows,). rotation: (3, 3). onto: affine, like ``into``.
    """
    for j in range(start, stop):
        for i in range(u.size):
            x = into[0, 0] * u[i] + into[0, 1] * v[j] + into[0, 2]
            y = into[1, 0] * u[i] + into[1, 1] * v[j] + into[1, 2]
            z = max(1 - x * x - y * y, 0.0) ** 0.5
            turned_x = rotation[0, 0] * x + rotation[0, 1] * y + rotation[0, 2] * z
            turned_y = rotation[1, 0] * x + rotation[1, 1] * y + rotation[1, 2] * z
            turned_z = rotation[2, 0] * x + rotation[2, 1] * y + rotation[2, 2] * z
            across = onto[0, 0] * turned_x + onto[0, 1] * turned_y + onto[0, 2]
            down = onto[1, 0] * turned_x + onto[1, 1] * turned_y + onto[1, 2]
            if z > _GRAZING and turned_z > 0 and abs(across) <= 0.5 and abs(down) <= 0.5:
                out[j, i, 0], out[j, i, 1], out[j, i, 2] = across, down, turned_z / z
            else:
                out[j, i, 0] = out[j, i, 1] = out[j, i, 2] = 0.0


@kernel
def fill_stencil(start: int, stop: int, shares: Array, cells: Array, points: Array, scale: float) -> None:
    """The stencil for points[j, i] = (u, v, weight), in cycles per step, of a spectrum in FFT order.

    shares, points: real (rows, columns, 3). cells: integers (rows, columns, 2). A stencil is in samples.
    """
    for j in range(start, stop):
        for i in range(points.shape[1]):
            for axis in range(2):
                position = points[j, i, 1 - axis] * points.shape[axis]
                before = math.floor(position)
                cells[j, i, axis], shares[j, i, axis] = before % points.shape[axis], position - before
            shares[j, i, 2] = scale * points[j, i, 2]
