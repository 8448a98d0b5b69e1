"""Radial functions times cos mθ and sin mθ, on a grid."""

import math

from fastrbs.kernels.jit import Array, kernel


@kernel
def polar_functions(
    cosines: Array, sines: Array, x: Array, y: Array, profiles: Array, step: float, orders: Array
) -> None:
    """cosines[i, k] = R_k(ρ) cos m_k θ at the point (x[i], y[i]), and sines likewise.

    profiles[j, k] is R_k at ρ = j * step, and ``orders`` must not fall.
    """
    for point in range(x.size):
        radius = math.sqrt(x[point] ** 2 + y[point] ** 2)
        bearing = complex(x[point] / radius, y[point] / radius) if radius > 0 else 1 + 0j
        row = min(int(radius / step), len(profiles) - 2)
        inner, outer, beyond = profiles[row], profiles[row + 1], min(radius / step - row, 1.0)
        phasor, order = 1 + 0j, 0
        for index in range(orders.size):
            while order < orders[index]:
                phasor, order = phasor * bearing, order + 1
            value = inner[index] + beyond * (outer[index] - inner[index])
            cosines[point, index], sines[point, index] = value * phasor.real, value * phasor.imag
