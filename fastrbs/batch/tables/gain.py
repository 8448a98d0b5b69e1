"""The tables that the saturated laser needs beside those of the passive cavity. See ``batch.tables.spokes``."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.hardware import gates_of
from fastrbs.batch.round_trip import FIELDS
from fastrbs.batch.tables.basis import harmonics, profiles_at
from fastrbs.batch.tables.ends import PlannedSpan
from fastrbs.batch.tables.loaded import GainTables, Radial, Spline
from fastrbs.batch.tables.packing import Ranking, crossing_table
from fastrbs.batch.tables.polar import mask_weights, polar_grid, rings_between
from fastrbs.batch.tables.radial import join_halves, polar_functions
from fastrbs.batch.tables.splines import FEWEST_NODES, applied, cubic_fit, interpolation
from fastrbs.batch.tables.spokes import Grid
from fastrbs.batch.tables.trip import CrossingTable
from fastrbs.batch.tables.vignetting import (
    Mask,
    Vignetting,
    end_of,
    find_vignetting,
    flip_centers,
    seen_by_returning_light,
)
from fastrbs.kernels.lanes import aligned

_PORT_OVERHANG = 1.2  # of the transmitter's disc, to which functions are sent through its lenses
_PORT_STEP = 0.8  # rad of the fastest function, between the radii at which it is given on the port
_STRAY_NODE_PHASE = 1.5  # rad between nodes in 1 / D, on the path from rim to opposite rim; stray light is a small part
_FIT_FLOOR = 0.1  # added to each function's singular value, to give its weight in the fit of W
_FIT_DAMPING = 1e-4  # of the largest eigenvalue of the fit; what the functions cannot detect of t is left out


class _OnTheGrid(NamedTuple):
    """What all the segments of a span share, for one grid on the medium.

    on_port: radii on the transmitter's port. to_medium: as ``_port_to_medium`` gives it.
    on_medium: [ring, function], the span's functions there. The splines are as in ``GainTables``.
    """

    grid: Grid
    on_port: Array
    to_medium: Array
    on_medium: Array
    reflection: Spline
    returning: Spline
    masks: Spline


def plan_gain(
    source: PlannedSpan, vergences: Array, chosen: list[list[Ranking]], rings: int, spokes: int
) -> GainTables:
    """The tables between the first and the last of these vergences, for each end's and block's ``chosen`` functions."""
    span, (_, far) = source.span, source.basis.functions
    vignetting = source.extra("vignetting", partial(find_vignetting, source))
    shared = source.extra(("grid", rings, spokes), partial(_on_the_grid, source, vignetting, rings, spokes))
    orders = np.arange(2 * spokes).reshape(-1, len(chosen[0])).T
    onto_medium = _by_harmonics(shared.on_medium, chosen[0], orders)
    onto_lens = _by_harmonics(profiles_at(far, rings_between(0, span.radii[1], rings)[0]), chosen[1], orders)
    return GainTables(
        grid=shared.grid,
        onto_medium=_radial(onto_medium),
        from_medium=_radial(onto_medium.swapaxes(1, 2)),
        reflection=shared.reflection,
        returning=shared.returning,
        onto_lens=_radial(onto_lens),
        stray=_stray_table(source, vergences, shared.on_port, shared.to_medium, vignetting.reach, orders),
        masks=shared.masks,
        orders=np.repeat(orders, rings, axis=1),
        starts=_starts(chosen[0]),
        centers=flip_centers(source)[1],
        mode_area=float(span.wavelength / 2 * (vignetting.radius / span.radii[0]) ** 2),
    )


def _on_the_grid(source: PlannedSpan, vignetting: Vignetting, rings: int, spokes: int) -> _OnTheGrid:
    span, (near, _) = source.span, source.basis.functions
    grid = polar_grid(vignetting.radius, rings, spokes)
    swing = span._replace(radii=(span.radii[0], vignetting.reach)).phase_range + 2 * math.pi
    on_port = np.linspace(0, _PORT_OVERHANG * span.radii[0], math.ceil(_PORT_OVERHANG * swing / _PORT_STEP))
    to_medium = _port_to_medium(source, on_port, grid)
    resolved = np.minimum(near.orders, 2 * spokes - 1)
    on_medium = np.einsum("krp,pk->rk", to_medium[resolved], profiles_at(near, on_port)) * (near.orders == resolved)

    def masks(mask: Mask) -> list[Array]:
        both = (mask, lambda x, y: mask(x, y) * mask(-x, y))
        bounds = ((0.0, span.radii[1]), (span.radii[1], vignetting.reach))
        return [mask_weights(each, inner, outer, rings, spokes) for inner, outer in bounds for each in both]

    returning = [
        (mask_weights(each.intensity, 0.0, vignetting.radius, rings, spokes), seen_by_returning_light(each, grid))
        for each in vignetting.returning
    ]
    return _OnTheGrid(
        grid,
        on_port,
        to_medium,
        on_medium,
        reflection=_spline(source.ends[0].sine, _fit_reflection(source, on_medium, grid)),
        returning=_spline(vignetting.sines[0], np.array(returning)),
        masks=_spline(vignetting.sines[1], np.array([masks(mask) for mask in vignetting.entering])),
    )


def _port_to_medium(source: PlannedSpan, on_port: Array, grid: Grid) -> Array:
    """[order, ring, radius]: from a radial function on the transmitter's port to the one on the medium, head-on."""
    orders = len(grid.waves)
    if gates_of(source.hardware)[0].bare_focal_length:
        return np.array([interpolation(on_port, grid.radii)] * orders)
    end, fine = end_of(source, 0, 0.0), np.linspace(0, on_port[-1], 16 * len(on_port))
    terminal, splines = end.terminal, interpolation(on_port, fine)
    fields = np.empty((2, len(on_port), len(end.y), len(end.x)), np.float32)
    lattice, found = terminal.lattice, np.empty((orders, len(grid.radii), len(on_port)), complex)
    along_x = np.sinc((grid.radii[:, None] - lattice.coordinates) / lattice.pitch)
    for order in range(orders):
        polar_functions(fields, end.x, end.y, splines, fine[1], np.full(len(on_port), order))
        for index, cosine in enumerate(fields[0]):
            join_halves(terminal.outer, cosine, np.zeros_like(cosine))
            terminal.enter()
            found[order, :, index] = along_x @ terminal.buffer[lattice.size // 2]
    return found * (terminal.port.lattice.pitch / lattice.pitch)


def _by_harmonics(profiles: Array, chosen: list[Ranking], orders: Array) -> Array:
    """From the span's functions on the rings to [block, order and ring, chosen function]."""
    return np.array(
        [
            ((block_orders[:, None, None] == choice.orders) * (profiles @ choice.mixes)).reshape(-1, len(choice.orders))
            for choice, block_orders in zip(chosen, orders, strict=True)
        ]
    )


def _radial(matrices: Array) -> Radial:
    table = crossing_table(np.empty(0), matrices[:, None])
    return Radial(table.coefficients[:, 0], table.spans)


def _spline(sines: Array, values: Array) -> Spline:
    fit = cubic_fit(sines)
    coefficients = aligned(len(fit.coefficients), values[0].size)
    coefficients[:] = applied(fit.coefficients, values.reshape(len(values), -1))
    return Spline(fit.knots, coefficients)


def _fit_reflection(source: PlannedSpan, on_medium: Array, grid: Grid) -> Array:
    """W at each of the transmitter's nodes: the weights with which Bᵀ W flip B is nearest to its matrix T.

    The fit is by damped least squares. It gives t(x) smoothed to the detail that the functions can detect, so the grid
    need not resolve an edge or an aberration. It asks nothing of the end but T, and so serves any optics.
    """
    orders, singular_values, _, _ = source.basis.functions[0]
    importance, matrices = np.sqrt(singular_values + _FIT_FLOOR), source.ends[0].matrix
    root_areas = np.tile(np.sqrt(grid.areas.real), grid.waves.shape[1])
    normal, right = np.zeros((len(root_areas),) * 2, complex), np.zeros((len(matrices), len(root_areas)), complex)
    for parity in (0, 1):
        rows = np.flatnonzero((orders % 2 == parity) & (orders < len(grid.waves)))
        for part, waves in enumerate((grid.waves.real, grid.waves.imag)):
            values = (waves[orders[rows], :, None] * on_medium.T[rows, None]).reshape(len(rows), -1)
            values = values * importance[rows, None] * np.sqrt(root_areas)
            normal += (values.T.conj() @ values) ** 2
            target = matrices[:, part, rows[:, None], rows] * np.outer(importance[rows], importance[rows])
            right += (-1) ** parity * ((target @ values.conj()) * values.conj()).sum(axis=1)
    damping = _FIT_DAMPING * np.linalg.eigvalsh(normal)[-1] * np.eye(len(normal))
    weights = np.linalg.solve(normal + damping, right.T).T * root_areas / 2  # each serves both +θ and -θ
    return np.stack([weights.real, weights.imag], axis=1) * (1 + 1j)


def _stray_table(
    source: PlannedSpan, vergences: Array, on_port: Array, to_medium: Array, reach: float, orders: Array
) -> CrossingTable:
    """The Fresnel kernel from the medium's rings to those beyond the receiver's disc, for each order."""
    span, rings = source.span, to_medium.shape[1]
    phase = math.pi * (span.radii[0] + reach) ** 2 * (vergences[-1] - vergences[0]) / span.wavelength
    nodes = np.linspace(vergences[0], vergences[-1], max(math.ceil(phase / _STRAY_NODE_PHASE) + 1, FEWEST_NODES))
    kernel = harmonics(span, nodes, on_port, rings_between(span.radii[1], reach, rings)[0], len(to_medium))
    kernel[0] /= 2  # cos mθ has the squared norm π, but 2π for m = 0
    by_order = np.einsum("mrp,mpnf->nmfr", to_medium, kernel / math.pi, optimize=True)
    fit, size = cubic_fit(nodes), orders.shape[1] * rings
    by_order, same = applied(fit.coefficients, by_order), np.eye(orders.shape[1], dtype=np.float32)
    matrices = [np.einsum("smfr,mk->smfkr", by_order[:, block], same).reshape(-1, size, size) for block in orders]
    return crossing_table(fit.knots, np.array(matrices))


def _starts(chosen: list[Ranking]) -> Array:
    """Noise as it would be after it has crossed the room twice. Each field has its own phases."""
    sizes = np.array(
        [np.append(choice.singular_values, choice.singular_values * (choice.orders > 0)) for choice in chosen]
    )
    phases = np.random.default_rng(0).random((FIELDS, *sizes.shape))
    fields = sizes**2 * np.exp(2j * np.pi * phases) / math.sqrt(FIELDS * (sizes**4).sum())
    starts = aligned(len(chosen), FIELDS, sizes.shape[1])
    starts[:] = fields.swapaxes(0, 1)
    return starts
