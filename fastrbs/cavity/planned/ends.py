"""An end's matrix at nodes in the sine of the beam's angle, found by sending the basis through the end itself."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from fastrbs.cavity.planned.basis import Functions, Span
from fastrbs.cavity.planned.hardware import gates_of, layout_at
from fastrbs.cavity.planned.splines import applied, cubic_fit, middles
from fastrbs.kernels.jit import Array
from fastrbs.kernels.poses.radial import polar_functions
from fastrbs.kernels.threads import share
from fastrbs.optics.channels.direct import model_error
from fastrbs.optics.ports import Port
from fastrbs.optics.resolution import Demand, choose_resolution, plan_lattice
from fastrbs.optics.round_trip import Terminal
from fastrbs.resources import limits, require_memory
from fastrbs.scene.link import Link
from fastrbs.waves.grid import NO_SHEAR, Quadratic

_MOST_NODES = 97
_FIRST_NODES = 17
_POWER_STEPS = 3  # that find a norm to a few tenths
_FINEST_CELL = 1 / 400  # of the field of view; what is left in such a cell is the noise of the grids
_STEEPEST_SINE = 0.9  # beyond it the grids grow without bound
_INSIDE = 1 - 1e-5  # of the field of view, at the last node; the very edge is dark
_ALLOWED_MISFIT = 1.0  # of the accuracy
_SINGLE = np.dtype(np.complex64)


class EndJob(NamedTuple):
    """Which end to tabulate (``side`` 0 is the transmitter), in which functions, and on which level of sampling."""

    hardware: Link
    side: int
    span: Span
    functions: Functions
    level: int
    accuracy: float


class EndMatrices(NamedTuple):
    """An end at rising ``sines``.

    matrices: [node, part, function, function]; the parts, of cos mθ and of sin mθ, do not mix.
    model_errors: the one-step channel's at each node over γ (1 - γ), on the span's shortest crossing.
    """

    sines: Array
    matrices: Array
    model_errors: Array


def tabulate_end(job: EndJob) -> EndMatrices:
    """The end at as many nodes as its spline needs: each cell is halved until it fits."""
    widest = min(gates_of(job.hardware)[job.side].largest_sine * _INSIDE, _STEEPEST_SINE)
    # The nodes crowd towards the edge of the field of view, where opposite rims close in and their fringes meet.
    end = _at_sines(job, widest * np.sin(np.linspace(0, math.pi / 2, _FIRST_NODES)))
    while True:
        misfits = largest_effect(applied(cubic_fit(end.sines).misfits, end.matrices), job.functions.strengths)
        misfits[np.diff(end.sines) < _FINEST_CELL * widest] = 0
        worst = np.argsort(-misfits)[: _MOST_NODES - len(end.sines)]
        # A cell's misfit spreads to its neighbours, so those are judged again after the worst are halved.
        rough = worst[misfits[worst] > max(_ALLOWED_MISFIT * job.accuracy, misfits.max() / 4)]
        if not rough.size:
            return end
        more = _at_sines(job, middles(end.sines)[rough])
        order = np.argsort(np.concatenate([end.sines, more.sines]))
        end = EndMatrices(*(np.concatenate(pair)[order] for pair in zip(end, more, strict=True)))


def largest_effect(matrices: Array, strengths: Array) -> Array:
    """For each of [node, part, function, function], its norm on fields that cross the room, by the power method."""
    weights = strengths.astype(np.float32)[:, None]
    fields = np.broadcast_to(weights, (*matrices.shape[:3], 1)).astype(_SINGLE)
    for _ in range(_POWER_STEPS):
        fields /= np.linalg.norm(fields, axis=2, keepdims=True) + 1e-15
        fields = weights * (matrices @ (weights * fields)).conj()  # a symmetric matrix's adjoint is its conjugate
    return np.linalg.norm(fields, axis=(2, 3)).max(axis=1)


def _at_sines(job: EndJob, sines: Array) -> EndMatrices:
    count = len(job.functions.orders)
    end = EndMatrices(sines, np.empty((len(sines), 2, count, count), _SINGLE), np.empty(len(sines)))
    share(partial(_fill_nodes, end, job), len(sines), min(limits.cores, len(sines)))
    return end


def _fill_nodes(end: EndMatrices, job: EndJob, worker: int, start: int, stop: int) -> None:
    for node in range(start, stop):
        end.matrices[node], end.model_errors[node] = _at_sine(job, float(end.sines[node]))


def _at_sine(job: EndJob, sine: float) -> tuple[Array, float]:
    """Across the beam the oblique plane's x is foreshortened, and counts from the centre of the end's flip."""
    side, span, cosine = job.side, job.span, math.sqrt(1 - sine**2)
    layout = layout_at(job.hardware, span.shortest, (0.0, sine) if side else (sine, 0.0))
    extent = choose_resolution(layout, job.level, Demand("direct", job.accuracy, None, _SINGLE)).extents[side]
    needed = 3 * _SINGLE.itemsize * len(job.functions.orders) * extent.size**2
    require_memory(needed * limits.cores, "planning an end", "solve each pose in full")

    center = 0.0 if side else gates_of(job.hardware)[0].bare_focal_length * sine * (1 / cosine - 1)
    rate = span.mean_nearness / (2 * span.wavelength)
    mean_chirp = Quadratic(xx=rate * cosine**2, yy=rate, x=-2 * rate * cosine**2 * center)
    lattice, _ = plan_lattice(extent, NO_SHEAR)
    port = Port(lattice, np.zeros((1, lattice.size)), mean_chirp)  # with no states: the fields are filled in below
    terminal = Terminal(layout.ends[side], port, extent, _SINGLE)

    x, y = np.meshgrid((lattice.coordinates - center) * cosine, lattice.coordinates)
    matrices = _overlaps(terminal, job.functions, x, y)
    # A Quadratic has no constant, so the chirp's is added here, for the way in and the way out.
    piston = np.exp(4j * np.pi * rate * (cosine * center) ** 2)
    return matrices * (piston * cosine * lattice.pitch**2), 4 * model_error(layout, 0.5)


def _overlaps(terminal: Terminal, functions: Functions, x: Array, y: Array) -> Array:
    """The sum over the grid of each function times each one's reflection, for cos mθ and for sin mθ.

    The end is symmetric in y. So a cosine and a sine go through it as one field, and its even and odd halves part them.
    """
    count, field = len(functions.orders), getattr(terminal, "outer", terminal.buffer)
    cosines, sines = np.empty((2, x.size, count), np.float32)
    polar_functions(cosines, sines, x.ravel(), y.ravel(), functions.profiles, functions.step, functions.orders)
    reflected = np.empty((x.size, count), _SINGLE)
    for index, arriving in enumerate((cosines + sines).T):
        field[:] = arriving.reshape(field.shape)
        terminal.reflect()
        reflected[:, index] = field.ravel()
    return np.array([applied(cosines.T, reflected), applied(sines.T, reflected)])
