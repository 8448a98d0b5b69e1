"""Splines through values at uneven nodes, as matrices that act on those values."""

from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.tables.spline_weights import spline_rows

FEWEST_NODES = 6  # that fix a quintic


class CubicFit(NamedTuple):
    """The cubic spline, with a knot at each node, that comes nearest to the quintic one through the values.

    Applied to the values, ``coefficients`` gives the spline's. ``misfits`` gives its error in the middle of each cell,
    on the safe side: it is that of the cubic spline through the values.
    """

    knots: Array
    coefficients: Array
    misfits: Array


def _splines_at(x: Array, knots: Array, degree: int) -> Array:
    """Each B-spline's value, as [x, spline]."""
    firsts, weights = np.empty(len(x), int), np.empty((len(x), degree + 1))
    spline_rows(firsts, weights, knots, np.ascontiguousarray(x))
    values = np.zeros((len(x), len(knots) - degree - 1))
    np.put_along_axis(values, firsts[:, None] + np.arange(degree + 1), weights, axis=1)
    return values


def interpolation(nodes: Array, x: Array, degree: int = 5) -> Array:
    """The matrix that takes values at the nodes to those at x of their spline of odd degree, with not-a-knot ends."""
    skipped = (degree + 1) // 2
    knots = np.concatenate([[nodes[0]] * (degree + 1), nodes[skipped:-skipped], [nodes[-1]] * (degree + 1)])
    return _splines_at(x, knots, degree) @ np.linalg.inv(_splines_at(nodes, knots, degree))


def middles(nodes: Array) -> Array:
    """Half-way between each node and the next."""
    return (nodes[1:] + nodes[:-1]) / 2


def cubic_fit(nodes: Array) -> CubicFit:
    """The fit for these rising nodes."""
    knots, x = np.pad(nodes, 3, mode="edge"), np.concatenate([nodes, middles(nodes)])
    quintic = interpolation(nodes, x)
    coefficients = np.linalg.lstsq(_splines_at(x, knots, 3), quintic)[0]
    return CubicFit(knots, coefficients, misfits=(interpolation(nodes, x, degree=3) - quintic)[len(nodes) :])


def applied(matrix: Array, values: Array) -> Array:
    """A real matrix times complex values in single precision, along their first axis."""
    pairs = np.ascontiguousarray(values, np.complex64).reshape(len(values), -1).view(np.float32)
    return (matrix.astype(np.float32) @ pairs).view(np.complex64).reshape(len(matrix), *values.shape[1:])
