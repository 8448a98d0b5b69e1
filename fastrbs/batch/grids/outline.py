"""The part of the medium from which light returns, and the weights that integrate a smooth field over it.

That part is where a ray clears the crystal and the transmitter's lens, both before and after the flip. A field that
the grid resolves is Σ u_ij ℓ_i(x) ℓ_j(y), with functions ℓ that interpolate between the points. By Green's theorem its
integral has the weights w_ij = ∮ L_i(x) ℓ_j(y) dy round the outline, where L is the integral of ℓ. So the outline costs
no extra points, and the error falls about exponentially with their number.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.grids.beams import OVERHANG
from fastrbs.batch.grids.ends import to_the_rim
from fastrbs.batch.grids.knife_edge import lost_between_edges
from fastrbs.kernels.algebra import square
from fastrbs.kernels.lanes import LANES, aligned, load, repeated, spread, store
from fastrbs.kernels.matrices import doubled, multiply_real
from fastrbs.kernels.runtime.jit import lean_helper

# The ℓ are the least-squares interpolants of fields with up to this share of the grid's highest frequency, beside white
# noise of this relative power. They were tuned against grids twice as fine, on the laboratory designs up to seed 114.
_BAND, _NOISE = 0.75, 1e-2
_SMOOTH_BAND, _SMOOTH_POWER = 0.3, 150.0  # most of a mode is in a narrower band, where the noise must cause no bias
_SAMPLES_PER_PITCH = 32  # in their tables
_BEARINGS_PER_POINT = 4  # round the outline, for each point across the grid
_BOX_BEARINGS = np.exp(1j * math.pi * np.arange(16) / 16)
_BOX_MARGIN = 1.01  # for the outline between those bearings
_VIGNETTING_ERROR = 0.3  # of the strip that two edges lose, for a lens's rim that is taken to be on the medium


class Outline(NamedTuple):
    """For a grid of 2h points across, at (i + ½) pitches from its centre.

    values: [sample, 2h], the doubled ℓ of the h positive points and then of the negative ones, across the box.
    integrals: the same for L. bearings: unit vectors round half a turn. The others are scratch.
    weights, doubts: [2h, h], the results; their rows are the positive y and then the negative.
    """

    values: Array
    integrals: Array
    bearings: Array
    points: Array
    losses: Array
    widths: Array
    factors: Array
    weights: Array
    doubts: Array


def interpolants(half_size: int, x: Array, band: float) -> Array:
    """ℓ[x, point], for x in pitches and for fields with up to this share of the grid's highest frequency."""
    nodes = np.outer([1, -1], np.arange(half_size) + 0.5).ravel()

    def covariance(offsets: Array) -> Array:
        return np.sinc(band * offsets) + _SMOOTH_POWER * np.sinc(_SMOOTH_BAND * offsets)

    noisy = covariance(nodes[:, None] - nodes) + _NOISE * np.eye(len(nodes))
    return np.linalg.solve(noisy, covariance(nodes[:, None] - x)).T


@cache
def _tables(half_size: int) -> tuple[Array, Array]:
    reach = half_size - 0.5 - OVERHANG
    x = np.linspace(-reach, reach, 2 * half_size * _SAMPLES_PER_PITCH + 1)
    values = interpolants(half_size, x, _BAND)
    integrals = (np.cumsum(values, axis=0) - values / 2) * (x[1] - x[0])
    return doubled(values), doubled(integrals - integrals[len(x) // 2])


def empty_outline(half_size: int) -> Outline:
    """One thread's work arrays."""
    count = _BEARINGS_PER_POINT * half_size
    return Outline(
        *_tables(half_size),
        bearings=np.exp(1j * math.pi * (np.arange(count) + 0.5) / count),
        points=np.zeros(2 * count, complex),
        losses=np.zeros(count, complex),
        widths=np.zeros(count),
        factors=aligned(3, 2 * count, 2 * half_size),
        weights=aligned(2 * half_size, half_size),
        doubts=aligned(2 * half_size, half_size),
    )


@lean_helper
def _to_the_medium_rim(beam: Any, point: complex) -> float:
    """The factor that takes a point of the grid to the nearer rim of the crystal's two faces."""
    step, least = point.real * beam.along_x + point.imag * beam.along_y, math.inf
    for face in range(2 if beam.length else 1):
        start = beam.center + (beam.front if face else beam.back)
        outwards, room = (start * step.conjugate()).real, beam.radius**2 - square(start)
        least = min(least, room / (outwards + math.sqrt(outwards**2 + square(step) * room)))
    return least


@lean_helper
def find_box(beam: Any) -> None:
    """Fill in the beam's box. The second pass has its bearings spread evenly over the first one's box."""
    beam.box = 1 + 1j
    for _ in range(2):
        half_width = half_height = 0.0
        for bearing in _BOX_BEARINGS:
            point = complex(bearing.real * beam.box.real, bearing.imag * beam.box.imag)
            factor = min(_to_the_medium_rim(beam, point), _to_the_medium_rim(beam, -point))
            point *= min(factor, to_the_rim(beam.near_rims, beam.near_tangential, point))
            half_width, half_height = max(half_width, abs(point.real)), max(half_height, abs(point.imag))
        beam.box = _BOX_MARGIN * complex(half_width, half_height)


@lean_helper
def _lost_at_the_rim(beam: Any, apart: float, gap_fresnel: float) -> complex:
    """The width that is lost because the medium's rim is not imaged sharply on itself, where the two are ``apart``.

    A gap blurs the image. And the lens passes frequencies only up to ν, beyond which an edge has the power of a strip
    of 1 / 2π²ν. Those waves would not have returned anyway if their phases differ by over a radian between the rims.
    """
    by_the_gap = gap_fresnel * lost_between_edges(apart / gap_fresnel) if gap_fresnel else 0j
    frequency = beam.near_clearance / beam.near_fresnel**2
    phase = 2 * math.pi * frequency * apart + math.pi * (frequency * gap_fresnel) ** 2
    return by_the_gap + 1 / (2 * math.pi**2 * frequency * (1 + math.pi / 2 * phase + phase**2))


@lean_helper
def _walk_round(outline: Outline, beam: Any) -> None:
    """Find the outline's points as shares of the box. At each, find the widths of a strip that is lost and of one
    that is in doubt, in metres."""
    count, gap_fresnel = len(outline.bearings), math.sqrt(beam.wavelength * abs(beam.gap))
    # The lens's rim is blurred by diffraction, and by the way f θ that a ray of the slope θ moves on its way there.
    lens_blur = math.hypot(beam.near_fresnel, beam.near_fresnel**2 * beam.useful / beam.fresnel_square)
    for index in range(count):
        bearing = outline.bearings[index]
        point = complex(bearing.real * beam.box.real, bearing.imag * beam.box.imag)
        before, after = _to_the_medium_rim(beam, point), _to_the_medium_rim(beam, -point)
        medium, lens = min(before, after), to_the_rim(beam.near_rims, beam.near_tangential, point)
        outline.points[index] = bearing * min(medium, lens)
        outline.points[count + index] = -outline.points[index]

        length, loss = math.sqrt(square(point)), 0j
        if medium < lens:
            loss = _lost_at_the_rim(beam, abs(before - after) * length, gap_fresnel)
        outline.losses[index] = loss if beam.gap > 0 else loss.conjugate()
        beside_lens = (lens - medium) * length / lens_blur
        share = max(1 / (1 + 2 * math.pi * beside_lens**2), _VIGNETTING_ERROR if lens < medium else 0.0)
        outline.widths[index] = share * lens_blur / (2 * math.pi)


@lean_helper
def _sample(table: Array, share: float) -> tuple[int, float]:
    """The flat index of the row before a share of the box, from -1 to 1, and the weight of the next row."""
    place = (min(max(share, -1.0), 1.0) + 1) / 2 * (len(table) - 1)
    row = min(int(place), len(table) - 2)
    return row * table.shape[1], place - row


@lean_helper
def _between(table: Array, at: int, weight: float) -> Any:
    """Interpolate a table [sample, column] from a flat index towards the next row."""
    return load(table, at) * spread(1 - weight) + load(table, at + table.shape[1]) * spread(weight)


@lean_helper
def set_weights(outline: Outline, beam: Any, pitches: complex) -> None:
    """Fill ``weights``, and ``doubts`` with the doubled weights of the strip that is in doubt. A cell has 1."""
    _walk_round(outline, beam)
    values, integrals, points = outline.values, outline.integrals, outline.points
    along_y, in_the_area, in_the_strip = outline.factors[0], outline.factors[1], outline.factors[2]
    count, (size, half_size) = len(points), outline.weights.shape
    # A central difference on a circle is too short by sin Δ / Δ.
    scale, cell = math.pi / count / math.sin(2 * math.pi / count), pitches.real * pitches.imag
    for index in range(count):
        step = (points[(index + 1) % count] - points[index - 1]) * scale
        step = complex(step.real * beam.box.real, step.imag * beam.box.imag)
        length, rise = math.sqrt(square(step)) / cell, spread(step.imag / pitches.imag)
        lost, doubt = outline.losses[index % (count // 2)] * length, outline.widths[index % (count // 2)] * length
        row, weight = _sample(values, points[index].imag)
        for column in range(0, size, LANES):
            store(along_y, index * size + column, _between(values, row + column, weight))
        row, weight = _sample(values, points[index].real)
        for column in range(0, half_size, LANES):
            along_x, integral = _between(values, row + column, weight), _between(integrals, row + column, weight)
            store(in_the_area, index * size + column, integral * rise * repeated(1 + 0j) - along_x * repeated(lost))
            store(in_the_strip, index * size + column, along_x * spread(doubt))
    multiply_real(outline.weights, along_y.T, in_the_area[:, :half_size])
    multiply_real(outline.doubts, along_y.T, in_the_strip[:, :half_size])
