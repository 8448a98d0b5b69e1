"""Radial functions times cos mθ and sin mθ, on the half of a grid where y ≥ 0, and fields that are made of them."""

import math

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.runtime.jit import lean_kernel


@lean_kernel
def polar_functions(out: Array, x: Array, y: Array, profiles: Array, step: float, orders: Array) -> None:
    """out[0, k, j, i] = R_k(ρ) cos m_k θ at the point (x[i], y[j]), and out[1] the same with the sine.

    profiles[n, k] is R_k at ρ = n * step, and ``orders`` must not fall.
    """
    for row in range(y.size):
        for column in range(x.size):
            radius = math.sqrt(x[column] ** 2 + y[row] ** 2)
            bearing = complex(x[column] / radius, y[row] / radius) if radius > 0 else 1 + 0j
            ring = min(int(radius / step), len(profiles) - 2)
            inner, outer, beyond = profiles[ring], profiles[ring + 1], min(radius / step - ring, 1.0)
            phasor, order = 1 + 0j, 0
            for index in range(orders.size):
                while order < orders[index]:
                    phasor, order = phasor * bearing, order + 1
                value = inner[index] + beyond * (outer[index] - inner[index])
                out[0, index, row, column], out[1, index, row, column] = value * phasor.real, value * phasor.imag


@lean_kernel
def join_halves(field: Array, even: Array, odd: Array) -> None:
    """Fill the middle of a square field with real parts that are even and odd in y, and the rest with zeros."""
    for row in range(len(field)):
        for column in range(len(field)):
            field[row, column] = 0
    rows, columns = even.shape
    middle = len(field) // 2
    for row in range(rows):
        above, below = field[middle + row, middle - columns // 2 :], field[middle - row, middle - columns // 2 :]
        for column in range(columns):
            above[column] = even[row, column] + odd[row, column]
        for column in range(columns):
            below[column] = even[row, column] - odd[row, column]


@lean_kernel
def fold_halves(even: Array, odd: Array, field: Array) -> None:
    """The transpose of ``join_halves``. even[0] and odd[0] get the real parts, even[1] and odd[1] the imaginary."""
    _, rows, columns = even.shape
    middle = len(field) // 2
    for row in range(rows):
        above, below = field[middle + row, middle - columns // 2 :], field[middle - row, middle - columns // 2 :]
        weight = np.float32(1.0 if row else 0.5)  # the axis is its own mirror image
        for column in range(columns):
            both, apart = above[column] + below[column], above[column] - below[column]
            even[0, row, column], even[1, row, column] = weight * both.real, weight * both.imag
            odd[0, row, column], odd[1, row, column] = apart.real, apart.imag
