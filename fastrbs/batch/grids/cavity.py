"""One beam's round trip on the grids, as ``batch.round_trip`` describes it.

A state is the field that arrives at the medium, without the chirp of the crossing. On a clear path the even and the odd
fields are two blocks. Past an edge they are one, whose state is the even field and then the odd one.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.grids.beams import HALF_SIZES, OVERHANG
from fastrbs.batch.grids.crossing import (
    Convolution,
    draw_receiver,
    empty_convolution,
    from_spectrum,
    set_missing,
    set_response,
    spectrum_powers,
    to_spectrum,
)
from fastrbs.batch.grids.ends import phase_at
from fastrbs.batch.grids.grazing import Grazing, cross_past_edge, empty_grazing, set_edge
from fastrbs.batch.grids.outline import Outline, empty_outline, set_weights
from fastrbs.batch.medium import Medium, deposit, empty_medium
from fastrbs.batch.records import record
from fastrbs.batch.round_trip import (
    ARRIVING,
    FIELDS,
    LEAVING,
    go_round,
    go_round_with_gain,
    hold_gain,
    locate,
    set_beam,
)
from fastrbs.kernels.algebra import power_of, scale
from fastrbs.kernels.lanes import LANES, aligned, load, no_lanes, real_parts, spread, store, sum_of, times
from fastrbs.kernels.matrices import phasors
from fastrbs.kernels.references import implements
from fastrbs.kernels.runtime.jit import lean_helper

STAGES = 2  # ARRIVING and LEAVING
_NOISE_BAND = 0.125  # cycles per pitch, of the starting fields; with half of it, a rare pose lacks a mode for long
_EDGE_SCATTER = 4.0  # Fresnel lengths, by which the rays that an edge scatters may miss further on the first level
_BEAM_SHARE = 0.8  # of the amplitude with which Arnoldi's method starts, that is a smooth beam and not noise
_BEAM_RADIUS = 0.6  # of the grid's half width

_NOTES = record(
    "is_resolved",  # 0 if the receiver would need too many points
    "cell",  # the area of a point, in square metres
    "tail_missing",  # the share that ``set_missing`` returns
)


class GridTrip(NamedTuple):
    """One block's round trip. reflection: [point], the transmitter's screen with the weights and any held gain."""

    parity: int
    reflection: Array
    crossing: Convolution
    grazing: Grazing


class GridCavity(NamedTuple):
    """One thread's work arrays for one level.

    screen: [point], the transmitter's screen with the weights. wavefront: that of a beam which it sends back on itself.
    plain_starts, plain_noise: ``starts`` and ``noise`` without that wavefront. stages: scratch.
    """

    trips: tuple[GridTrip, GridTrip]
    starts: Array
    medium: Medium
    states: Array
    noise: Array
    level: int
    outline: Outline
    screen: Array
    wavefront: Array
    plain_starts: Array
    plain_noise: Array
    stages: Array
    notes: Array


def _points(half_size: int) -> Array:
    """x + iy in pitches, as [side, y, x]."""
    steps = np.arange(half_size) + 0.5
    return np.array([steps + 1j * steps[:, None], steps - 1j * steps[:, None]])


@cache
def _starting_fields(half_size: int) -> tuple[Array, Array]:
    """Seeded fields of unit power: [parity, point] for Arnoldi's method, and [parity, field, point] for a march."""
    generator, points = np.random.default_rng(0), _points(half_size).ravel()
    shape = (1 + FIELDS, 64, 1)
    frequencies = generator.normal(size=shape) + 1j * generator.normal(size=shape)
    phases = 2 * math.pi * _NOISE_BAND * (frequencies.conj() * points).real
    amplitudes = np.exp(2j * math.pi * generator.random((2, *shape)))
    noise = (amplitudes * np.array([np.cos(phases), np.sin(phases)])).sum(axis=2)
    noise *= np.exp(-((abs(points) / half_size) ** 8))
    noise /= np.linalg.norm(noise, axis=2, keepdims=True)
    beams = np.array([np.ones(len(points)), points]) * np.exp(-((abs(points) / (_BEAM_RADIUS * half_size)) ** 2))
    starts = _BEAM_SHARE * beams / np.linalg.norm(beams, axis=1, keepdims=True) + (1 - _BEAM_SHARE) * noise[:, 0]
    return starts / np.linalg.norm(starts, axis=1, keepdims=True), noise[:, 1:] / math.sqrt(2 * FIELDS)


def grid_cavity(level: int, has_edge: bool) -> GridCavity:
    """Work arrays for beams of this level."""
    half_size = HALF_SIZES[level]
    starts, noise = _starting_fields(half_size)
    points = starts.shape[1]
    if has_edge:
        starts, noise = starts.reshape(1, -1) / math.sqrt(2), noise.swapaxes(0, 1).reshape(1, FIELDS, -1)
    shared = aligned(points), empty_convolution(half_size), empty_grazing(half_size, has_edge)
    return GridCavity(
        trips=(GridTrip(0, *shared), GridTrip(1, *shared)),
        starts=aligned(*starts.shape),
        medium=empty_medium(_points(half_size)),
        states=aligned(len(starts), STAGES, FIELDS, starts.shape[1]),
        noise=aligned(*noise.shape),
        level=level,
        outline=empty_outline(half_size),
        screen=aligned(points),
        wavefront=aligned(points),
        plain_starts=np.ascontiguousarray(starts, np.complex64),
        plain_noise=np.ascontiguousarray(noise, np.complex64),
        stages=aligned(STAGES, starts.shape[1]),
        notes=np.zeros(1, _NOTES),
    )


@lean_helper
def _pitches(cavity: GridCavity, beam: Any) -> complex:
    return beam.box * (1 / (cavity.outline.weights.shape[1] - 0.5 - OVERHANG))


@lean_helper
def _draw_transmitter(cavity: GridCavity, beam: Any, pitches: complex) -> None:
    weights, counting = cavity.outline.weights, cavity.trips[0].crossing.transforms.counting
    half_size, amplitude = weights.shape[1], spread(math.sqrt(beam.near_reflection))
    for row in range(2 * half_size):
        y = (row + 0.5 if row < half_size else half_size - row - 0.5) * pitches.imag
        for first in range(0, half_size, LANES):
            column = min(first, half_size - LANES)
            x, at = load(counting, column) * spread(pitches.real), row * half_size + column
            turns = phase_at(beam.near_phase, beam.near_axes, beam.near_tangential, x, y)
            store(cavity.screen, at, times(load(weights, at), phasors(turns)) * amplitude)
            store(cavity.wavefront, at, phasors(turns * spread(-0.5)))


@lean_helper
def _modulate(out: Array, fields: Array, screen: Array, factor: float) -> None:
    """out = factor * screen * each of the fields."""
    for first in range(0, out.size, screen.size):
        for at in range(0, screen.size, LANES):
            store(out, first + at, times(load(fields, first + at), load(screen, at)) * spread(factor))


@lean_helper
def set_screens(cavity: GridCavity, beam: Any) -> None:
    """Make the trips those of a GRID_BEAM record, with no gain."""
    trip, pitches = cavity.trips[0], _pitches(cavity, beam)
    set_weights(cavity.outline, beam, pitches)
    _draw_transmitter(cavity, beam, pitches)
    _modulate(cavity.starts, cavity.plain_starts, cavity.wavefront, 1.0)
    for at in range(0, cavity.screen.size, LANES):
        store(trip.reflection, at, load(cavity.screen, at))

    # The rays that an edge scatters are steeper on the receiver than those from the medium.
    has_edge = trip.grazing.field.size > 0
    steepest = 2 * max(beam.box.real, beam.box.imag) * HALF_SIZES[cavity.level] / (HALF_SIZES[cavity.level] - 1)
    steepest += (_EDGE_SCATTER + cavity.level) * math.sqrt(abs(beam.fresnel_square)) * has_edge
    receiver_pitch = draw_receiver(trip.crossing, beam, steepest, math.sqrt(HALF_SIZES[cavity.level] / HALF_SIZES[0]))
    cavity.notes[0].is_resolved, cavity.notes[0].cell = receiver_pitch > 0, pitches.real * pitches.imag
    if has_edge:
        set_edge(trip.grazing, trip.crossing, beam, pitches, receiver_pitch)
    else:
        set_response(trip.crossing, beam, pitches, receiver_pitch)


@implements(go_round, GridTrip)
def _go_round(trip: GridTrip, out: Array, states: Array) -> None:
    arriving, leaving, reflection = states[ARRIVING], states[LEAVING], trip.reflection
    points = reflection.size
    _modulate(leaving[:points], arriving, reflection, 1.0)
    if leaving.size == points:
        to_spectrum(trip.crossing, leaving, trip.parity)
        from_spectrum(trip.crossing, out, trip.parity)
    else:
        _modulate(leaving[points:], arriving[points:], reflection, -1.0)  # the flip changes the sign of an odd field
        cross_past_edge(trip.grazing, out, leaving, trip.crossing.points[0], np.bool_(False))


@lean_helper
def weighted_power(fields: Array, weights: Array) -> float:
    """The sum over half of the grid, for each of the fields, of doubled weights times the intensity."""
    total = no_lanes()
    for first in range(0, fields.size, weights.size):
        for at in range(0, weights.size, LANES):
            total += load(fields, first + at) * load(fields, first + at) * load(weights, at)
    return sum_of(total)


@lean_helper
def _set_noise(cavity: GridCavity) -> None:
    """Send broad noise round the passive cavity, which leaves a mixture of all the modes that may lase."""
    noise, stages, power = cavity.noise, cavity.stages, 0.0
    _modulate(noise, cavity.plain_noise, cavity.wavefront, 1.0)
    for block in range(len(noise)):
        for field in range(FIELDS):
            scale(stages[ARRIVING], noise[block, field], 1.0)
            go_round(cavity.trips[block], noise[block, field], stages)
        power += 2 * cavity.notes[0].cell * power_of(noise[block])
    for block in range(len(noise)):
        scale(noise[block], noise[block], 1 / math.sqrt(power + 1e-30))


@implements(set_beam, GridCavity)
def _set_beam(cavity: GridCavity, beam: Any) -> None:
    set_screens(cavity, beam)
    medium, notes, pitches = cavity.medium, cavity.notes[0], _pitches(cavity, beam)
    notes.tail_missing = set_missing(cavity.trips[0].crossing, beam, pitches)
    _set_noise(cavity)
    for at in range(0, medium.areas.size, LANES):
        weights = real_parts(load(cavity.outline.weights, at))
        store(medium.areas, at, spread(notes.cell))
        store(medium.weights, at, weights * spread(notes.cell * beam.near_reflection))
        store(medium.seen, at, spread(beam.near_reflection))
    layout = medium.layout[0]
    layout.center, layout.back, layout.front, layout.length = beam.center, beam.back, beam.front, beam.length
    layout.along_x, layout.along_y = beam.along_x * pitches.real, beam.along_y * pitches.imag
    layout.obliquity, layout.coherence = beam.obliquity, 2 - len(cavity.starts)
    layout.mode_area = beam.mode_area


@implements(hold_gain, GridCavity)
def _hold_gain(cavity: GridCavity, beam: Any, mean: float, factor: float) -> None:
    for at in range(0, cavity.screen.size, LANES):
        store(cavity.trips[0].reflection, at, load(cavity.screen, at) * load(cavity.medium.factor, at) * spread(factor))


@implements(go_round_with_gain, GridCavity)
def _go_round_with_gain(cavity: GridCavity, beam: Any, reading: Any, kept: float, measured: int) -> None:
    """A measurement costs little here, so it takes in all the fields."""
    medium, screen, states, trip, notes = cavity.medium, cavity.screen, cavity.states, cavity.trips[0], cavity.notes[0]
    squares, products, factors, weights = medium.squares, medium.products, medium.factor, medium.weights
    points, doubts, has_edge = screen.size, cavity.outline.doubts, len(states) == 1
    all_sent = all_captured = all_passed = arrived = 0.0
    for field in range(FIELDS):
        even, odd = states[0, ARRIVING, field, :points], states[-1, ARRIVING, field, -points:]
        even_out, odd_out = states[0, LEAVING, field, :points], states[-1, LEAVING, field, -points:]
        leaving = in_doubt = no_lanes()
        for at in range(0, points, LANES):
            even_part, odd_part, factor = load(even, at), load(odd, at), load(factors, at)
            deposit(squares, products, at, even_part, odd_part, 1.0)
            light = (even_part * even_part + odd_part * odd_part) * factor * factor
            leaving += light * load(weights, at)
            in_doubt += light * load(doubts, at)
            reflection = load(screen, at) * factor * spread(kept)
            store(even_out, at, times(even_part, reflection))
            store(odd_out, at, no_lanes() - times(odd_part, reflection))
        sent = 2 * sum_of(leaving)

        in_band = missed = 0.0
        for parity in range(2 if measured >= 0 or not has_edge else 0):
            to_spectrum(trip.crossing, odd_out if parity else even_out, parity)
            if measured >= 0:
                whole, missing = spectrum_powers(trip.crossing)
                in_band, missed = in_band + whole * notes.cell / kept**2, missed + missing * notes.cell / kept**2
            if not has_edge:
                from_spectrum(trip.crossing, odd if parity else even, parity)
        passed = 1.0
        if has_edge:
            arriving, outgoing = states[0, ARRIVING, field], states[0, LEAVING, field]
            passed = cross_past_edge(trip.grazing, arriving, outgoing, trip.crossing.points[0], measured >= 0)
        reading.power += 2 * notes.cell * (power_of(even) + power_of(odd))
        all_sent += sent
        if measured >= 0:
            all_passed += passed * sent
            all_captured += passed * (sent - missed - notes.tail_missing * (sent - in_band))
            arrived += 2 * (weighted_power(even, weights) + weighted_power(odd, weights)) / kept**2
            reading.stray += 2 * notes.cell * sum_of(in_doubt) * beam.to_coupler
    reading.received += all_sent
    if measured >= 0:
        reading.sampled = all_sent if notes.is_resolved else math.nan
        reading.on_coupler, reading.arriving = all_captured * beam.to_coupler, arrived / beam.near_reflection
        # The light on its way back is taken to lose the same share at an edge as on its way out.
        on_the_edge = beam.edge_absorbs * max(1 - all_passed / (all_sent + 1e-30), 0.0)
        reading.near_absorbed = on_the_edge * all_sent - beam.near_stray * all_captured
        not_returned = max(reading.on_coupler * beam.to_medium - reading.arriving, 0.0)
        reading.far_absorbed = on_the_edge * reading.on_coupler * beam.to_medium + beam.far_stray * not_returned


@implements(locate, GridCavity)
def _locate(cavity: GridCavity, point: complex, places: Array, shares: Array) -> None:
    half_size = cavity.outline.weights.shape[1]
    (column, across), (row, up) = divmod(point.real - 0.5, 1.0), divmod(point.imag - 0.5, 1.0)
    for corner in range(4):
        x, y = int(column) + corner % 2, int(row) + corner // 2  # the points are at x + ½ and y + ½
        is_opposite = x < 0
        x, y = (-1 - x, -1 - y) if is_opposite else (x, y)
        y = y if y >= 0 else half_size - 1 - y
        is_inside = x < half_size and abs(row + corner // 2 + 0.5) < half_size
        places[corner] = 2 * (y * half_size + x) + is_opposite if is_inside else 0
        shares[corner] = is_inside * (across if corner % 2 else 1 - across) * (up if corner // 2 else 1 - up)
