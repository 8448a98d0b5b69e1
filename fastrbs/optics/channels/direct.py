"""Crossing the room in one step.

To second order about the line between the windows' centres, the Rayleigh-Sommerfeld kernel is a separable Fresnel
kernel between two weak phase screens, once the far end is sampled on a sheared lattice. In a suitable real basis that
kernel is diagonal, so the crossing itself is one small multiplication, the same in both directions.
"""

import math
from collections.abc import Callable

import numpy as np

from fastrbs.kernels.jit import Array
from fastrbs.optics.layout import Layout
from fastrbs.optics.ports import Port
from fastrbs.optics.resolution import Resolution, plan_lattice
from fastrbs.waves.edges import soft_edge, transmission
from fastrbs.waves.grid import NO_SHEAR, Lattice, Pair, Quadratic, chirp, inverse
from fastrbs.waves.prolate import prolates

Bases = Callable[[Lattice, int], Array]  # the basis on a lattice, at the near (0) or far (1) end


def model_error(layout: Layout, gamma: float) -> float:
    """A bound on the error in gamma from the kernel's dropped terms.

    Third order: a tilted aperture is nearer at one side, by r sin θ, and the Fresnel phase changes in proportion.
    Fourth order: the paraxial phase is short by a quarter of the squared angle. Both act only through diffraction, and
    so in proportion to γ (1 - γ). The factor is empirical: it covers the differences from the exact channel on the
    links of the accuracy survey.
    """
    x, y, _ = (layout.span @ layout.turn).tolist()
    near, far = layout.ends
    depth = (near.reach * math.hypot(*layout.span[:2].tolist()) + far.reach * math.hypot(x, y)) / layout.length
    frequency = min(max(near.slope, far.slope) / 2 + 1 / layout.fresnel, layout.apart / layout.fresnel**2)
    fourth = math.pi * (layout.fresnel * frequency) ** 2 * (layout.wavelength * frequency) ** 2 / 4
    return (depth / layout.length + fourth) * gamma * (1 - gamma) / 3


def _screen(wavelength: float, length: float, axis: list[float], ramp: list[float]) -> Quadratic:
    """xᵀ(I - eeᵀ)x / 2λD + ramp · x / λ, for the axis e as one end sees it."""
    rate, (x, y, _) = 1 / (2 * wavelength * length), axis
    return Quadratic(
        rate * (1 - x * x), -2 * rate * x * y, rate * (1 - y * y), ramp[0] / wavelength, ramp[1] / wavelength
    )


class DirectChannel:
    """The one-step channel."""

    hops = 0

    def __init__(self, layout: Layout, resolution: Resolution) -> None:
        axis = layout.span / layout.length
        seen, lag = axis @ layout.turn, layout.beam - axis
        (a, b), (c, d) = (layout.turn[:2, :2] - axis[:2, None] * seen[:2]).tolist()
        shear = inverse((a, b, c, d))
        phases = [
            _screen(layout.wavelength, layout.length, axis.tolist(), lag.tolist()),
            _screen(layout.wavelength, layout.length, seen.tolist(), (-lag @ layout.turn).tolist()).sheared(shear),
        ]
        self.far_amplitude = float(axis[2])
        near, far = resolution.extents
        near_lattice, (far_lattice, widening) = plan_lattice(near, NO_SHEAR)[0], plan_lattice(far, shear)
        supports = (near.support, far.support * widening)
        self._bases, gains = (_prolate_bases if resolution.full else _wave_bases)(layout, resolution, supports)
        if not resolution.full:
            phases = [phase.plus(chirp(-0.5 / layout.fresnel**2)) for phase in phases]
        self._gains = (gains[:, None] * gains).astype(resolution.dtype)
        self.ports = (
            Port(near_lattice, self.near_basis(near_lattice), phases[0]),
            Port(far_lattice, self._bases(far_lattice, 1), phases[1]),
        )

    def near_basis(self, lattice: Lattice) -> Array:
        return self._bases(lattice, 0)

    def outbound(self, state: Array) -> None:
        state *= self._gains

    inbound = outbound


def _prolate_bases(layout: Layout, resolution: Resolution, supports: Pair) -> tuple[Bases, Array]:
    """With its chirps in the screens the kernel is a finite Fourier transform, and its rank about 4 r² / λD."""
    bandwidth = 2 * math.pi * supports[0] * supports[1] / layout.fresnel**2
    functions = prolates(bandwidth, 0.1 * math.sqrt(resolution.accuracy) * 0.7**resolution.level)

    def bases(lattice: Lattice, side: int) -> Array:
        interval = supports[side] * math.sqrt(functions.bandwidth / bandwidth)
        return functions.sampled(lattice.coordinates / interval, math.sqrt(lattice.pitch / interval))

    return bases, functions.gains * 1j**-0.5


def _wave_bases(layout: Layout, resolution: Resolution, supports: Pair) -> tuple[Bases, Array]:
    """Cosines and sines under the band-limited transfer function, on a period round which no light returns."""
    fresnel = layout.fresnel
    period = sum(supports) + resolution.top * fresnel**2 + resolution.margin * fresnel
    frequencies = (np.arange(math.ceil(resolution.top * period)) + 0.5) / period
    depth = ((resolution.band - frequencies) * fresnel + resolution.margin) / resolution.blur
    gains = np.exp(-1j * np.pi * (fresnel * frequencies) ** 2) * transmission(soft_edge(resolution.blur), depth)

    def bases(lattice: Lattice, side: int) -> Array:
        angles = np.outer(2 * np.pi * frequencies, lattice.coordinates)
        return np.concatenate([np.cos(angles), np.sin(angles)]) * math.sqrt(2 * lattice.pitch / period)

    return bases, np.tile(gains, 2)
