"""Where each end lets light through, as masks across the beam. The saturated laser's tables are made from these."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.hardware import beam_axes, gates_of, layout_at, posed
from fastrbs.batch.tables.ends import PlannedSpan
from fastrbs.batch.tables.polar import sampled
from fastrbs.batch.tables.reflections import EndJob, PlannedEnd, plan_end
from fastrbs.batch.tables.spokes import Grid
from fastrbs.optics.layout import Layout, lay_out

Mask = Callable[[Array, Array], Array]

_MASK_NODES = 17  # sines at which an end's vignetting is drawn
_CENTER_NODES = 129  # sines between which the centre of flipping is interpolated linearly
_FRINGE_LEVEL = 1  # of the transmitter's grid; a coarser one blurs the medium's rim as if it had fringes too
_OPEN = 0.02  # the transmission above which a mask counts as open
_THINNEST_STRAY = 1.05  # times the radius of the receiver's disc: the least outer radius of the rings beyond it
# The Gaussian over which the fringes are averaged: its width in mean steps between rings, which is about one cell of
# the grid; how many widths it reaches; and its samples across.
_CELL, _CELL_REACH, _CELL_SAMPLES = 0.75, 2.5, 13
# At a low gain, Rigrod's relation gives g - 1 ∝ 1 / (I_S + I₁ + |t|² I₂), so c = (I_S + I₁) / I₂. That is about 2 for a
# usual link and under 1 at a high gain. One value serves all, and the error of the fringes covers the difference.
_OTHER_LOAD = 1.25
_SEEN_RANGE = (0.1, 1.5)  # of v; the brightest fringe of an edge has |t|² = 1.37
_SMOOTHING = 0.1  # of the medium's radius: about the finest detail of the light that returns
_SHADOW = 0.05  # a mean amplitude below which no light is taken to return
_LEAST_GAIN = 0.5  # of g(1), which keeps that relation solvable; the range of v is narrower
_DARK_MEDIUM = 1e-3  # of the brightest point; the least arriving intensity by which the returning one is divided


class Returning(NamedTuple):
    """The transmitter returns an even field on the medium as t(x), which has the Fresnel fringes of its lens's rim.

    intensity: |t|². in_phase: the part of t that is in phase with its own local mean.
    """

    intensity: Mask
    in_phase: Mask


class Vignetting(NamedTuple):
    """Both ends' masks across the beam, each at the ``_MASK_NODES`` rising ``sines`` of its end.

    returning: the light on the medium that comes back to it. radius: of the medium's useful part.
    entering: the share of the intensity at the receiver that reaches the output coupler. reach: its largest radius.
    """

    sines: list[Array]
    returning: list[Returning]
    entering: list[Mask]
    radius: float
    reach: float


def find_vignetting(source: PlannedSpan) -> Vignetting:
    """Light each end evenly, and see where the light goes."""
    sines = [np.linspace(0, end.sine[-1], _MASK_NODES) for end in source.ends]
    head_on = end_of(source, 0, 0.0)
    arriving, clear_radius = _arriving(head_on), head_on.terminal.end.clear_radius
    bare = bool(gates_of(source.hardware)[0].bare_focal_length)
    entering = [_entering(end_of(source, 1, sine)) for sine in sines[1].tolist()]
    return Vignetting(
        sines=sines,
        returning=[_returning(end_of(source, 0, sine), arriving, clear_radius) for sine in sines[0].tolist()],
        entering=[mask for mask, _ in entering],
        radius=source.span.radii[0] if bare else clear_radius,
        reach=max(_THINNEST_STRAY * source.span.radii[1], *(reach for _, reach in entering)),
    )


def flip_centers(source: PlannedSpan) -> tuple[Array, Array]:
    """Sines over the transmitter's view, and at each how far from the medium's centre it flips the light, in metres."""
    sines = np.linspace(0, source.ends[0].sine[-1], _CENTER_NODES)
    return source.extra(
        "centers", lambda: (sines, np.array([beam_axes(source.hardware, 0, sine)[0] for sine in sines]))
    )


def end_of(source: PlannedSpan, side: int, sine: float) -> PlannedEnd:
    """The receiver holds all the light that enters it, and the transmitter only that which can return."""
    hardware, length = source.hardware, source.span.shortest
    layout = (
        lay_out(posed(hardware, length, (0.0, sine)), whole=True) if side else layout_at(hardware, length, (sine, 0.0))
    )
    assert isinstance(layout, Layout)
    job = EndJob(source.hardware, side, source.span, source.basis.functions[side], source.accuracy)
    return plan_end(job, layout, sine, level=0 if side else _FRINGE_LEVEL)


def seen_by_returning_light(returning: Returning, grid: Grid) -> Array:
    """v, the value of |t|² at each point of the grid that saturates the gain as the true fringes do.

    Only the local mean ⟨t g⟩ of the reflected field can cross the room. The gain falls where |t|² is high, about as
    g ∝ 1 / (c + |t|²), so v follows from ⟨t g(|t|²)⟩ = ⟨t⟩ g(v). The edge wave in the shadow counts for nothing in
    these means, because its phase oscillates. Where no light returns, v is taken as 1.
    """
    width = _CELL * grid.radii[-1] / len(grid.radii)
    steps = np.linspace(-_CELL_REACH, _CELL_REACH, _CELL_SAMPLES)
    offsets = (steps + 1j * steps[:, None]).ravel()
    weights = np.exp(-(abs(offsets) ** 2) / 2)
    weights /= weights.sum()
    points = np.outer(grid.waves[1], grid.radii)[..., None] + width * offsets
    x, y = points.real, points.imag
    intensity, amplitude = ((mask(x, y) + mask(-x, y)) / 2 for mask in returning)
    extra_gain = (_OTHER_LOAD + 1) / (_OTHER_LOAD + intensity) - 1  # as a share of g(1)
    mean = amplitude @ weights
    mean_extra_gain = (amplitude * extra_gain) @ weights * mean / (mean**2 + _SHADOW**2)
    seen = (_OTHER_LOAD + 1) / np.maximum(1 + mean_extra_gain, _LEAST_GAIN) - _OTHER_LOAD
    return np.asarray(seen.clip(*_SEEN_RANGE) * (1 + 1j))


def _across_the_beam(end: PlannedEnd, values: Array, inside: bool) -> Mask:
    """Values on an end's port, or ``inside`` its lenses, as a function of the position across the beam."""
    lattice, center, cosine = (end.terminal if inside else end.terminal.port).lattice, end.center, end.cosine
    return lambda x, y: sampled(values, lattice, center + x / cosine, y)


def _lit_evenly(end: PlannedEnd) -> Array:
    terminal = end.terminal
    terminal.outer[:] = terminal.port.lattice.pitch / terminal.lattice.pitch  # so that inside it is an amplitude
    terminal.enter()
    return terminal.buffer


def _arriving(head_on: PlannedEnd) -> Mask:
    """The intensity on the medium, when the transmitter is lit evenly along its axis."""
    intensity = np.abs(_lit_evenly(head_on)) ** 2
    mask, floor = _across_the_beam(head_on, intensity, inside=True), _DARK_MEDIUM * intensity.max()
    return lambda x, y: np.maximum(mask(x, y), floor)


def _returning(end: PlannedEnd, arriving: Mask, radius: float) -> Returning:
    from scipy.ndimage import gaussian_filter

    field = _lit_evenly(end)
    end.terminal.reflect()
    smooth_phase = np.angle(gaussian_filter(field, _SMOOTHING * radius / end.terminal.lattice.pitch))
    returned = _across_the_beam(end, np.abs(field) ** 2, inside=True)
    in_phase = _across_the_beam(end, (field * np.exp(-1j * smooth_phase)).real, inside=True)
    return Returning(
        intensity=lambda x, y: returned(x, y) / arriving(x, y),
        in_phase=lambda x, y: in_phase(x, y) / np.sqrt(arriving(x, y)),
    )


def _entering(end: PlannedEnd) -> tuple[Mask, float]:
    """The mask and its radius. With E the way in and L the lens, it is Eᴴ L E applied to an even field."""
    terminal = end.terminal
    inside = _lit_evenly(end)
    inside[:] = inside.conj() * terminal.end.coupler_weights(terminal.lattice)
    terminal.leave()
    values = terminal.outer.real * (terminal.lattice.pitch / terminal.port.lattice.pitch)
    x = terminal.port.lattice.coordinates
    reach = np.hypot(x * end.cosine, x[:, None])[values > _OPEN].max(initial=0)
    return _across_the_beam(end, values, inside=False), reach
