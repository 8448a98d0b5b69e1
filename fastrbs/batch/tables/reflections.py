"""An end's matrix at one angle, found by sending the basis through the end itself."""

import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.hardware import beam_axes, gates_of, layout_at
from fastrbs.batch.tables.basis import Functions, Span
from fastrbs.batch.tables.radial import fold_halves, join_halves, polar_functions
from fastrbs.optics.channels.direct import model_error
from fastrbs.optics.extents import extent_for, plan_lattice
from fastrbs.optics.layout import Layout
from fastrbs.optics.ports import Extent, Port
from fastrbs.optics.resolution import Demand, choose_resolution
from fastrbs.optics.round_trip import Terminal
from fastrbs.resources import limits, require_memory
from fastrbs.scene.link import Link
from fastrbs.waves.grid import NO_SHEAR, Quadratic

_SINGLE = np.dtype(np.complex64)
_TESTED_ORDERS = (0, 1, 3)  # the strongest function of each shows what a grid does to the middle and to the rim
_LEVELS_AHEAD = 2  # of the grid that the test functions are compared with; the very next one may agree by chance
_FIRST_LEVEL = -2  # the solver's level 0 draws a short cat's eye's fringes, which may hardly affect a wide beam
_SMALL_GRID, _LARGE_GRID = 56, 320  # points across; a smaller grid saves nothing, and a larger costs more than it helps
# Near normal incidence, a lens's rim lies on its own flipped image, so a grid's error adds in phase all round the rim.
# The test functions are too faint there to show it. Within this share of the view, the grid has at least this level.
_HEAD_ON_VIEW, _HEAD_ON_LEVEL = 0.1, 1
_DARK = 0.1  # of the error allowed to the grid: an end that returns less returns nothing
_ALLOWED_GRID_ERROR = 0.3  # of the accuracy
_POWER_STEPS = 3  # that find a norm to a few tenths
_GRIDS_PER_END = 15  # tables and buffers, as in a full solve


class EndJob(NamedTuple):
    """Which end to tabulate (``side`` 0 is the transmitter), in which functions, and how well."""

    hardware: Link
    side: int
    span: Span
    functions: Functions
    accuracy: float


class Reflection(NamedTuple):
    """An end at one sine of the beam's angle; or at several, with a first axis more in each field.

    matrix: [part, function, function]; the parts, of cos mθ and of sin mθ, do not mix.
    grid_error: how far a finer grid moves it.
    model_error: the one-step channel's over γ (1 - γ), times the span's shortest crossing.
    """

    sine: Array
    matrix: Array
    grid_error: Array
    model_error: Array


def largest_effect(matrices: Array, singular_values: Array) -> Array:
    """For each of [..., part, function, function], its norm on fields that cross the room, by the power method."""
    weights = singular_values.astype(np.float32)[:, None]
    fields = np.broadcast_to(weights, (*matrices.shape[:-1], 1)).astype(_SINGLE)
    for _ in range(_POWER_STEPS):
        fields /= np.linalg.norm(fields, axis=-2, keepdims=True) + 1e-15
        fields = weights * (matrices @ (weights * fields)).conj()  # a symmetric matrix's adjoint is its conjugate
    return np.linalg.norm(fields, axis=(-2, -1)).max(axis=-1)


def reflection_at(job: EndJob, sine: float) -> Reflection:
    """The end's matrix, on the coarsest grid on which a few of the functions come out as on a much finer one."""
    layout = layout_at(job.hardware, job.span.shortest, (0.0, sine) if job.side else (sine, 0.0))
    orders, singular_values, profiles, step = job.functions
    chosen = np.flatnonzero(np.isin(orders, _TESTED_ORDERS) & (np.diff(orders, prepend=-1) > 0))
    test = job._replace(
        functions=Functions(orders[chosen], singular_values[chosen], profiles.take(chosen, axis=1), step)
    )
    tested = cache(partial(_matrix, test, layout, sine))
    model = np.array(4 * model_error(layout, 0.5) * job.span.shortest)
    allowed = _ALLOWED_GRID_ERROR * job.accuracy

    level = next((level for level in range(_FIRST_LEVEL, 0) if end_extent(job, layout, level).size >= _SMALL_GRID), 0)
    if (returned := largest_effect(tested(level), test.functions.singular_values)) < _DARK * allowed:
        return Reflection(np.array(sine), np.zeros((2, len(orders), len(orders)), _SINGLE), returned, model)
    while True:
        grid_error = largest_effect(tested(level) - tested(level + _LEVELS_AHEAD), test.functions.singular_values)
        if grid_error <= allowed or (level >= 0 and end_extent(job, layout, level + 1).size > _LARGE_GRID):
            break
        level += 1
    head_on = sine < _HEAD_ON_VIEW * gates_of(job.hardware)[job.side].largest_sine
    if head_on and end_extent(job, layout, _HEAD_ON_LEVEL).size <= _LARGE_GRID:
        level = max(level, _HEAD_ON_LEVEL)
    return Reflection(np.array(sine), _matrix(job, layout, sine, level), grid_error, model)


def end_extent(job: EndJob, layout: Layout, level: int) -> Extent:
    """The solver's grid for that level, but never sheared."""
    resolution = choose_resolution(layout, level, Demand("direct", job.accuracy, None, _SINGLE))
    oversampling = resolution.extents[job.side].oversampling
    return extent_for(layout.ends[job.side], oversampling, resolution.band, resolution.top, stretch=1.0)


class PlannedEnd(NamedTuple):
    """An end on its grid. Across the beam, the grid's x is foreshortened by ``cosine`` and counts from ``center``.

    x, y: the coordinates of the part of the port in which light enters, for y ≥ 0.
    scale: turns a sum over the port into an integral across the beam.
    """

    terminal: Terminal
    center: float
    cosine: float
    x: Array
    y: Array
    scale: complex


def _matrix(job: EndJob, layout: Layout, sine: float, level: int) -> Array:
    end = plan_end(job, layout, sine, level)
    return _overlaps(end.terminal, job.functions, (end.x - end.center) * end.cosine, end.y) * end.scale


def plan_end(job: EndJob, layout: Layout, sine: float, level: int) -> PlannedEnd:
    """The end on the solver's grid of that level, with the span's mean chirp on its port."""
    extent = end_extent(job, layout, level)
    grids = _GRIDS_PER_END + 1.5 * len(job.functions.orders)
    require_memory(grids * extent.size**2 * _SINGLE.itemsize * limits.cores, "planning an end", "solve each pose")

    center, cosine = beam_axes(job.hardware, job.side, sine)
    rate = job.span.mean_vergence / (2 * job.span.wavelength)
    mean_chirp = Quadratic(xx=rate * cosine**2, yy=rate, x=-2 * rate * cosine**2 * center)
    lattice, _ = plan_lattice(extent, NO_SHEAR)
    port = Port(lattice, np.zeros((1, lattice.size)), mean_chirp)  # with no states: its fields are filled in here
    terminal = Terminal(layout.ends[job.side], port, extent, _SINGLE)

    steps = min(math.ceil(extent.support / lattice.pitch), lattice.size // 2 - 1)
    x, y = np.arange(-steps, steps + 1) * lattice.pitch, np.arange(steps + 1) * lattice.pitch
    # A Quadratic has no constant, so the chirp's is added here, for the way in and the way out.
    piston = np.exp(4j * np.pi * rate * (cosine * center) ** 2)
    return PlannedEnd(terminal, center, cosine, x, y, scale=complex(piston * cosine * lattice.pitch**2))


def _overlaps(terminal: Terminal, functions: Functions, x: Array, y: Array) -> Array:
    """The sum over the grid of each function times each one's reflection, for cos mθ and for sin mθ.

    The end is symmetric in y. So a cosine and a sine go through it as one field, and are separated afterwards as its
    even and odd parts.
    """
    count = len(functions.orders)
    arriving, leaving = (
        np.empty((2, count, len(y), len(x)), np.float32),
        np.empty((2, count, 2, len(y), len(x)), np.float32),
    )
    polar_functions(arriving, x, y, functions.profiles, functions.step, functions.orders)
    for index in range(count):
        join_halves(terminal.outer, arriving[0, index], arriving[1, index])
        terminal.enter()
        terminal.reflect()
        terminal.leave()
        fold_halves(leaving[0, index], leaving[1, index], terminal.outer)
    # The real and imaginary parts of each sum come out side by side.
    return (arriving.reshape(2, count, -1) @ leaving.reshape(2, 2 * count, -1).swapaxes(1, 2)).view(_SINGLE)
