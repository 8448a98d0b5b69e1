"""The few functions that carry nearly all the light between two round apertures, over a span of distances.

The Fresnel kernel K keeps each order m of cos mθ and sin mθ apart. For each m, an end's radial functions are the
leading singular vectors of K, taken together over the span. They are real, as the ends take K's mean chirp.
At one distance they are the generalised prolate spheroidal functions of D. Slepian, "Prolate Spheroidal Wave Functions,
Fourier Analysis and Uncertainty IV". Their singular values fall faster than exponentially beyond the first (πN)².
"""

import math
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.tables.splines import FEWEST_NODES, interpolation
from fastrbs.waves.grid import Pair, Quadratic

_NODE_PHASE = 0.8  # rad between nodes in 1 / D, on the path from rim to opposite rim; a cubic then errs by 1e-3 there
_SPARE_POINTS = 10  # of a quadrature, beyond the one for each half-wave of its integrand
_SAMPLED_NODES = 10  # in 1 / D, from which the functions are found
_OVERHANG = 1.6  # of the radius, to which they are continued: a grid's band-limited rim reaches beyond the true one
_COARSE_STEP, _FINE_STEP = 0.7, 0.04  # rad of the fastest function, between the radii of its spline and of its table


class Span(NamedTuple):
    """Crossings from ``shortest`` to ``longest`` between two discs with these ``radii``, in metres."""

    shortest: float
    longest: float
    radii: Pair
    wavelength: float

    @property
    def fresnel_number(self) -> float:
        """The largest."""
        return self.radii[0] * self.radii[1] / (self.wavelength * self.shortest)

    @property
    def mean_vergence(self) -> float:
        """The middle of the span in 1 / D."""
        return (1 / self.shortest + 1 / self.longest) / 2

    @property
    def depth(self) -> float:
        """How far the Fresnel number of the wider disc alone changes over the span."""
        return max(self.radii) ** 2 / self.wavelength * (1 / self.shortest - 1 / self.longest)

    @property
    def phase_range(self) -> float:
        """The most radians of oscillation from the centre to the rim, from the kernel and its chirp."""
        return 2 * math.pi * self.fresnel_number + math.pi * self.depth


class Functions(NamedTuple):
    """One end's radial functions, by rising m. With their cos mθ or sin mθ they are orthonormal on its disc.

    singular_values: the share of each function's amplitude that crosses the room, as an RMS over the span.
    profiles: [radius, function], at radii ``step`` metres apart.
    """

    orders: Array
    singular_values: Array
    profiles: Array
    step: float


class Basis(NamedTuple):
    """Both ends' functions, and K between them as [node, far function, near function] at rising ``vergences``.

    left_out: at each node, the share of its amplitude with which the strongest field outside the basis would cross.
    """

    functions: tuple[Functions, Functions]
    vergences: Array
    crossings: Array
    left_out: Array


def harmonics(span: Span, vergences: Array, here: Array, there: Array, orders: int) -> Array:
    """∮ K cos mθ dθ between two ends' radii, less the mean chirp, as [m, here, node, there]."""
    turns = here[:, None, None] * vergences[:, None] * there / span.wavelength
    count = math.ceil(math.pi * turns.max() + orders / 2) + _SPARE_POINTS
    angles = (np.arange(count) + 0.5) * (math.pi / count)
    waves = Quadratic(xy=-1.0).table(turns.ravel(), np.cos(angles), np.dtype(complex))
    rings = np.cos(np.outer(np.arange(orders), angles)) * (2 * math.pi / count) @ waves.view(float)
    chirps = (here[:, None, None] ** 2 + there**2) * (vergences[:, None] - span.mean_vergence) / span.wavelength
    factors = np.exp(1j * np.pi * chirps) * vergences[:, None] / (1j * span.wavelength)
    return rings.view(complex).reshape(orders, *turns.shape) * factors


def plan_basis(span: Span, weakest: float) -> Basis:
    """The functions that cross the room with at least that share of their amplitude, at some distance."""
    first, last = 1 / span.longest, 1 / span.shortest
    phase = math.pi * sum(span.radii) ** 2 * (last - first) / span.wavelength
    vergences = np.linspace(first, last, max(math.ceil(phase / _NODE_PHASE) + 1, FEWEST_NODES))
    orders = math.ceil(2 * math.pi * span.fresnel_number) + _SPARE_POINTS

    # Gauss's rule in ρ². Values times the roots of its weights have the norm ∫ |R|² ρ dρ.
    points, weights = np.polynomial.legendre.leggauss(math.ceil(span.phase_range / 2) + _SPARE_POINTS)
    radii = [radius * np.sqrt((points + 1) / 2) for radius in span.radii]
    roots = [radius * np.sqrt(weights) / 2 for radius in span.radii]
    kernel = harmonics(span, vergences, radii[0], radii[1], orders) * roots[0][:, None, None] * roots[1]

    sampled = np.unique(np.linspace(0, len(vergences) - 1, _SAMPLED_NODES).round().astype(int))
    coarse, fine = (np.linspace(0, _OVERHANG, _radii_count(span, step)) for step in (_COARSE_STEP, _FINE_STEP))
    refinement, functions, vectors = interpolation(coarse, fine), [], []
    for side, seen in enumerate((kernel, kernel.transpose(0, 3, 2, 1))):
        left, singular_values, right = np.linalg.svd(_side_by_side(seen[:, :, sampled]), full_matrices=False)
        by_node = right.reshape(*singular_values.shape, len(sampled), -1)
        peaks = singular_values * np.sqrt(len(sampled) * (by_node**2).sum(axis=3).max(axis=2))
        order, rank = np.nonzero(peaks >= min(weakest, peaks[:2, 0].min()))
        # Nyström: the kernel itself continues each singular vector to any radius.
        reaching = harmonics(span, vergences[sampled], coarse * span.radii[side], radii[1 - side], order[-1] + 1)
        images = _side_by_side(reaching * roots[1 - side]) @ right[: order[-1] + 1].transpose(0, 2, 1)
        scales = singular_values[order, rank] * np.sqrt(np.where(order == 0, 2 * math.pi, math.pi))
        profiles = refinement @ (images[order, :, rank].T / scales)
        functions.append(
            Functions(order, singular_values[order, rank], profiles, step=float(fine[1] * span.radii[side]))
        )
        vectors.append(left[order, :, rank])

    near, far = functions
    crossings = np.zeros((len(vergences), len(far.orders), len(near.orders)), np.complex64)
    missing = (np.abs(kernel) ** 2).sum(axis=(1, 3))
    for order in np.intersect1d(near.orders, far.orders):
        sent, received = np.flatnonzero(near.orders == order), np.flatnonzero(far.orders == order)
        block = vectors[1][received] @ kernel[order].transpose(1, 2, 0) @ vectors[0][sent].T
        crossings[:, received[:, None], sent] = block
        missing[order] -= (np.abs(block) ** 2).sum(axis=(1, 2))
    return Basis((near, far), vergences, crossings, left_out=np.sqrt(missing.max(axis=0).clip(0)))


def _radii_count(span: Span, step: float) -> int:
    """Even in a long cavity the functions that matter turn by a wave or so."""
    return math.ceil(_OVERHANG * (span.phase_range + 2 * math.pi) / step)


def _side_by_side(kernel: Array) -> Array:
    """The real and imaginary parts for all nodes as columns, as [m, here, column], scaled to a mean over the nodes."""
    orders, points, nodes, _ = kernel.shape
    return np.ascontiguousarray(kernel).view(float).reshape(orders, points, -1) / math.sqrt(nodes)


def profiles_at(functions: Functions, radii: Array) -> Array:
    """The radial functions, as [radius, function]."""
    below, beyond = np.divmod(radii / functions.step, 1)
    rows = below.astype(int)
    return functions.profiles[rows] * (1 - beyond[:, None]) + functions.profiles[rows + 1] * beyond[:, None]
