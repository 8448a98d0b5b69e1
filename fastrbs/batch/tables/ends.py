"""Both ends' matrices over their whole fields of view, at as many nodes as a spline needs."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.hardware import gates_of, layout_at, walk_off
from fastrbs.batch.tables.basis import Basis, Span
from fastrbs.batch.tables.reflections import EndJob, Reflection, end_extent, reflection_at
from fastrbs.batch.tables.splines import applied, cubic_fit, middles
from fastrbs.kernels.runtime.blas import serial_blas
from fastrbs.kernels.runtime.threads import share, workers_for
from fastrbs.scene.link import Link
from fastrbs.scene.parts import CatsEye

_FIRST_NODES, _MOST_NODES = 13, 72  # where the most do not fit, a pose's error shows it
_DARK_NODES = np.array([0.04, 0.12, 0.28, 0.56, 1.0])  # shares of the rest of the view, where no light returns
_FRINGE_CYCLES = np.array([2.1, 1.8, 1.5, 1.2, 0.9, 0.6, 0.3, 0.08, 0.0])  # later ones are faint, or found from these
_WIDEST_FRINGE = 0.3  # of the view; wider fringes are resolved anyway
_FINEST_CELL = 1 / 300  # of the field of view; what is left in such a cell is the noise of the grids
_STEEPEST_GRADING = 4.5  # of a cell's width to its neighbour's; beyond it a spline oscillates
_STEEPEST_SINE = 0.9  # beyond it the grids grow without bound
_INSIDE = 1 - 1e-5  # of the field of view, at the last node; the very edge is dark
_INSIDE_REAL = 0.9  # the same for real lenses, whose faint last light needs grids that cost more than all the rest
_ALLOWED_MISFIT = 0.3  # of the accuracy
_TRIPS = 6  # after which a field is a mixture of the few modes that may be dominant
_POINTS_PER_THREAD = 2000  # of an end's grid; on smaller ones threads only wait for Python's lock


Made = TypeVar("Made")


@dataclass(frozen=True, eq=False)
class PlannedSpan:
    """One hardware's basis over a span, and both ends' matrices in it. All the span's tables are made from these."""

    hardware: Link
    span: Span
    basis: Basis
    ends: list[Reflection]
    accuracy: float
    _extras: dict[Hashable, Any] = field(default_factory=dict)

    def extra(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """Tables that only some poses need. They are made on first use, and are kept as long as the span is."""
        if key not in self._extras:
            with serial_blas():  # two threads may both make them, and get the same result
                self._extras.setdefault(key, make())
        made: Made = self._extras[key]
        return made


def tabulate_ends(hardware: Link, span: Span, basis: Basis, accuracy: float) -> list[Reflection]:
    """The transmitter and the receiver, each at rising sines."""
    jobs = [EndJob(hardware, side, span, basis.functions[side], accuracy) for side in (0, 1)]
    near, far = (_with_nodes(job, [], _first_sines(job)) for job in jobs)
    # What each end sees across the room: the other, head-on and half-way out, at both ends of the span.
    crossings, others = basis.crossings[[0, -1], None, None], [0, _FIRST_NODES // 3]
    seen_by_near = crossings.swapaxes(-1, -2) @ _stacked(far).matrix[others] @ crossings
    seen_by_far = crossings @ _stacked(near).matrix[others] @ crossings.swapaxes(-1, -2)
    return [_refined(jobs[0], near, seen_by_near), _refined(jobs[1], far, seen_by_far)]


def widest_sines(hardware: Link, side: int) -> tuple[float, float]:
    """The sine at which an end stops returning light, and the last sine in its field of view.

    They are the same, unless walk-off moves the gain medium off its own flipped image before the edge of the view.
    """
    gate = gates_of(hardware)[side]
    is_thin = isinstance((hardware.transmitter, hardware.receiver)[side], CatsEye)
    widest = min(gate.largest_sine * (_INSIDE if is_thin else _INSIDE_REAL), _STEEPEST_SINE)
    if side == 1 or walk_off(gate, widest * (1 - 1 / _FIRST_NODES**2)) <= hardware.gain.radius:
        return widest, widest
    sines = np.linspace(0, widest, 1000)
    return float(np.interp(hardware.gain.radius, walk_off(gate, sines), sines)), widest


def _first_sines(job: EndJob) -> Array:
    """The first nodes. They are denser towards the largest angle, where vignetting changes the matrix fastest."""
    closing, widest = widest_sines(job.hardware, job.side)
    shares = np.sin(np.linspace(0, math.pi / 2, _FIRST_NODES))
    if closing < widest:
        return np.append(closing * shares, closing + (widest - closing) * _DARK_NODES)
    # The edge waves of a lens's two rims beat, by w² / λf cycles when their overlap is 2w wide.
    eye = (job.hardware.transmitter, job.hardware.receiver)[job.side]
    if not isinstance(eye, CatsEye):  # real lenses have too much astigmatism there for two rims to beat
        return widest * np.linspace(0, 1, _FIRST_NODES)
    fresnel_share = min(math.sqrt(job.span.wavelength * eye.focal_length) / eye.radius, _WIDEST_FRINGE)
    fringes = 1 - fresnel_share * np.sqrt(_FRINGE_CYCLES)
    return widest * np.append(shares[shares < 2 * fringes[0] - fringes[1]], fringes)


def _refined(job: EndJob, nodes: list[Reflection], seen: Array) -> Reflection:
    """Halve each cell until the spline fits, for the fields that the cavity keeps there."""
    while True:
        end = _stacked(nodes)
        fields = _surviving_fields(end.matrix[1:], seen.reshape(-1, *seen.shape[-3:]), job.functions.singular_values)
        changes = (fields * (applied(cubic_fit(end.sine).misfits, end.matrix) @ fields)).sum(axis=-2)
        excess = np.abs(changes).max(axis=(1, 2)) / (_ALLOWED_MISFIT * job.accuracy)
        widths = np.pad(np.diff(end.sine), 1, mode="edge")
        excess[widths[1:-1] < _FINEST_CELL * end.sine[-1]] = 0
        # A cell's misfit spreads to its neighbours, so those are judged again after the worst are halved.
        lopsided = widths[1:-1] > _STEEPEST_GRADING * np.minimum(widths[:-2], widths[2:])
        rough = np.flatnonzero(lopsided | (excess > max(1, excess.max() / 4)))
        rough = rough[np.argsort(-excess[rough])][: _MOST_NODES - len(nodes)]
        if not rough.size:
            return end
        nodes = _with_nodes(job, nodes, middles(end.sine)[rough])


def _surviving_fields(matrices: Array, seen: Array, singular_values: Array) -> Array:
    """Unit fields that arrive at each node after a few trips, as [node, part, function, what it sees]."""
    fields = start = np.broadcast_to(singular_values[:, None], (*matrices.shape[:3], len(seen))).astype(matrices.dtype)
    for _ in range(_TRIPS):
        # A trace of the start stands in where nothing returns.
        fields = (seen @ (matrices @ fields).swapaxes(0, 3)).swapaxes(0, 3) + 1e-6 * start
        fields = np.ascontiguousarray(fields / np.linalg.norm(fields, axis=2, keepdims=True))
    return fields


def _with_nodes(job: EndJob, nodes: list[Reflection], sines: Array) -> list[Reflection]:
    """The nodes, and new ones at these sines, in rising order."""
    found = list(nodes)

    def reflect(worker: int, start: int, stop: int) -> None:
        found.extend([reflection_at(job, sine) for sine in sines[start:stop].tolist()])

    extent = end_extent(job, layout_at(job.hardware, job.span.shortest), level=0)
    share(reflect, len(sines), workers_for(extent.size**2, _POINTS_PER_THREAD))
    return sorted(found, key=lambda node: float(node.sine))


def _stacked(nodes: list[Reflection]) -> Reflection:
    return Reflection(*map(np.array, zip(*nodes, strict=True)))
