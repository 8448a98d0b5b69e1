"""Legendre polynomials on a grid."""

from fastrbs.arrays import Array
from fastrbs.kernels.runtime.jit import kernel


@kernel
def legendre_rows(out: Array, x: Array, scale: float) -> None:
    """out[k, i] = scale * P_k(x[i]) where |x[i]| ≤ 1, and zero outside; ``out`` has at least two rows.

    out: real (degrees, points), in the unit of ``scale``. x: (points,), with no unit.
    """
    for index in range(x.size):
        out[0, index] = scale if abs(x[index]) <= 1 else 0.0
        out[1, index] = out[0, index] * x[index]
    for degree in range(2, out.shape[0]):
        rise, fall = (2 * degree - 1) / degree, (degree - 1) / degree
        for index in range(x.size):
            out[degree, index] = rise * x[index] * out[degree - 1, index] - fall * out[degree - 2, index]
