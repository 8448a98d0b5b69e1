"""B-splines on uneven knots, of which the first and the last occur degree + 1 times."""

from fastrbs.arrays import Array
from fastrbs.kernels.runtime.jit import lean_helper, lean_kernel


@lean_helper
def spline_weights(weights: Array, knots: Array, x: float) -> int:
    """Fill ``weights`` with the splines that are not zero at x, by de Boor's recurrence; return the first one's index.

    The degree is one less than the number of weights.
    """
    degree = weights.size - 1
    cell, beyond = degree, knots.size - degree - 1
    while beyond - cell > 1:
        middle = (cell + beyond) // 2
        cell, beyond = (middle, beyond) if knots[middle] <= x else (cell, middle)
    weights[0] = 1
    for order in range(1, degree + 1):
        carried = 0.0
        for index in range(order):
            low, high = knots[cell + index + 1 - order], knots[cell + index + 1]
            share = weights[index] / (high - low)
            weights[index] = carried + (high - x) * share
            carried = (x - low) * share
        weights[order] = carried
    return cell - degree


@lean_kernel
def spline_rows(firsts: Array, weights: Array, knots: Array, x: Array) -> None:
    """``spline_weights`` for each x."""
    for row in range(x.size):
        firsts[row] = spline_weights(weights[row], knots, x[row])
