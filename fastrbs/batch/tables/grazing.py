"""The tables of a span for beams that graze an edge. See ``batch.tables.screen``."""

import math
from functools import partial

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.tables.basis import Functions, Span, profiles_at
from fastrbs.batch.tables.ends import PlannedSpan
from fastrbs.batch.tables.packing import Ranking, chosen_functions, pack, rank_functions
from fastrbs.batch.tables.polar import gauss_rule
from fastrbs.batch.tables.screen import REACH, EdgeTables
from fastrbs.batch.tables.trip import Tables
from fastrbs.kernels.lanes import LANES, aligned

_BAND = 4.0  # cycles per Fresnel length √(λD), beyond the steepest ray that joins the two discs
_ROLL_OFF = 0.5  # of that margin, over which the band fades out
_RADII_PER_CYCLE = 5.0  # of the highest frequency, in the table from which the rings are interpolated
_RINGS_PER_CYCLE, _SPARE_NODES = 1.5, 16  # of the highest frequency, from the axis to the last ring
_WEAK = 0.1  # a singular value; the shares of gamma of weaker functions measure what is left out of the basis


def grazing_tables(source: PlannedSpan) -> tuple[Tables, EdgeTables, list[list[Ranking]]]:
    """The span's tables for beams with an edge, and the functions that those hold."""
    return source.extra("grazing", partial(_plan_grazing, source))


def _plan_grazing(source: PlannedSpan) -> tuple[Tables, EdgeTables, list[list[Ranking]]]:
    """An edge mixes all orders and lights the weakest functions, so these tables hold the span's whole basis."""
    basis, span = source.basis, source.span
    rankings = rank_functions(basis, slice(None))
    size = LANES * math.ceil(max(len(ranking.orders) for ranking in rankings) / LANES)
    tables, chosen = pack(basis, source.ends, rankings, 1, size), chosen_functions(rankings, 1, size)
    for table, (choice,) in zip((tables.near, tables.far), chosen, strict=True):
        table.tails[:] = choice.singular_values < _WEAK

    fresnel = math.sqrt(span.wavelength * span.shortest)
    margin = _BAND / fresnel
    highest = sum(span.radii) / fresnel**2 + margin
    outermost = max(span.radii) + REACH * math.sqrt(span.wavelength * span.longest) / 2
    # The integrand in frequency has a cycle for each length in the disc, the ring and the sideways travel of a ray.
    cycles = highest * (max(span.radii) + outermost + span.wavelength * span.longest * highest)
    nodes, weights = gauss_rule(math.ceil(math.pi / 2 * cycles) + _SPARE_NODES)
    frequencies = highest * nodes
    fade = np.sin(math.pi / 2 * np.minimum((highest - frequencies) / (_ROLL_OFF * margin), 1)) ** 2
    step = 1 / (_RADII_PER_CYCLE * highest)
    radii = step * (np.arange(4 * LANES * math.ceil((outermost / step + 4) / (4 * LANES))) - 1)

    orders = np.array([choice.orders for (choice,) in chosen])
    spectra = aligned(2, size, len(frequencies))
    for side, (choice,) in enumerate(chosen):
        spectrum = _spectra(span, span.radii[side], basis.functions[side], frequencies)
        spectra[side] = choice.mixes.T.conj() @ spectrum * (2 * math.pi * frequencies * highest * weights * fade)
    edge_tables = EdgeTables(
        spectra,
        math.pi * span.wavelength * frequencies**2,
        _bessels(orders.max() + 1, 2 * math.pi * np.outer(frequencies, radii)),
        float(step),
        orders,
        _reciprocals(orders.max() + 1, orders[1]),
        *gauss_rule(math.ceil(_RINGS_PER_CYCLE * highest * outermost) + _SPARE_NODES),
        radii=(float(span.radii[0]), float(span.radii[1])),
        wavelength=float(span.wavelength),
    )
    return tables, edge_tables, chosen


def _bessels(orders: int, x: Array) -> Array:
    """Jₘ(x) for the first so many orders, as the Fourier coefficients of exp(i x sin θ), on enough angles."""
    from scipy.fft import fft, next_fast_len

    count = next_fast_len(math.ceil(1.2 * np.abs(x).max()) + orders + _SPARE_NODES)
    sines, found = np.sin(2 * np.pi * np.arange(count) / count), np.empty((orders, *x.shape), np.float32)
    for row, values in enumerate(x):
        phases = np.outer(values, sines).astype(np.float32)
        found[:, row] = fft(np.cos(phases) + 1j * np.sin(phases), norm="forward")[:, :orders].real.T
    return found


def _spectra(span: Span, radius: float, functions: Functions, frequencies: Array) -> Array:
    """The Hankel transforms [function, frequency] of an end's functions as they leave it, with the mean chirp."""
    nodes, weights = gauss_rule(math.ceil(math.pi * frequencies[-1] * radius) + _SPARE_NODES)
    radii = radius * nodes
    chirp = np.exp(-1j * math.pi * span.mean_vergence * radii**2 / span.wavelength)
    leaving = profiles_at(functions, radii).T * (chirp * 2 * math.pi * radii * radius * weights)
    bessels = _bessels(functions.orders[-1] + 1, 2 * math.pi * np.outer(frequencies, radii))
    return np.array([bessels[order] @ values for order, values in zip(functions.orders, leaving, strict=True)])


def _reciprocals(count: int, far_orders: Array) -> Array:
    """For each near order m: 1 / (m′ - m) and 1 / (m′ + m), or 0 where those are infinite; and whether m′ = m."""
    orders = np.arange(count)[:, None]
    denominators = np.hstack([far_orders - orders, far_orders + orders])
    inverses = np.divide(1, denominators, out=np.zeros(denominators.shape), where=denominators != 0)
    reciprocals = aligned(count, 3 * len(far_orders))
    reciprocals[:] = np.hstack([inverses, far_orders == orders]) * (1 + 1j)
    return reciprocals
