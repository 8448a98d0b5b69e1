"""Gather a periodic array at prepared points between its samples.

A stencil is ``cells[j, i] = (row, column)`` of the sample before the point, and ``shares[j, i] = (down, across,
weight)``: the point's fractional position from that sample, and a factor on the result. Zero weight costs nothing.
"""

import math

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.runtime.jit import helper, kernel

_GRAZING = 1e-3  # the axial cosine below which a wave counts as evanescent, as its Jacobian has no bound


@helper
def _wrap(index: int, size: int) -> np.uintp:
    """Unsigned, which spares each access the test for a negative index."""
    return np.uintp(index if index < size else index - size)


@helper
def _lagrange(t: float) -> tuple[float, float, float, float]:
    """Weights of the cubic through the samples at -1, 0, 1 and 2."""
    inner, outer = t * (t - 1) * (1 / 6), (t + 1) * (t - 2) * 0.5
    return inner * (2 - t), outer * (t - 1), -outer * t, inner * (t + 1)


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


@helper
def _across(weights: tuple, source: Array, row: np.uintp, at: tuple) -> complex:
    return _blend(weights, source[row, at[0]], source[row, at[1]], source[row, at[2]], source[row, at[3]])


@kernel
def gather_cubic(start: int, stop: int, out: Array, source: Array, cells: Array, shares: Array) -> None:
    """Bicubic Lagrange interpolation, on four by four samples.

    The arrays are those of ``gather_linear``.
    """
    rows, columns = source.shape
    for j in range(start, stop):
        for i in range(out.shape[1]):
            weight = shares[j, i, 2]
            if weight == 0:
                out[j, i] = 0
                continue
            top, left = cells[j, i, 0], cells[j, i, 1]
            at = (
                _wrap(left + columns - 1, columns),
                np.uintp(left),
                _wrap(left + 1, columns),
                _wrap(left + 2, columns),
            )
            across = _lagrange(shares[j, i, 1])
            value = _blend(
                _lagrange(shares[j, i, 0]),
                _across(across, source, _wrap(top + rows - 1, rows), at),
                _across(across, source, np.uintp(top), at),
                _across(across, source, _wrap(top + 1, rows), at),
                _across(across, source, _wrap(top + 2, rows), at),
            )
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
