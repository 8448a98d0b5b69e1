"""The way from the medium to the receiver and back, past one straight edge.

The grid's y axis points at the edge, so the crossing is still separable. Along x it is that of the clear path. Along y
each ray from the medium to the receiver is multiplied by the field that a knife edge leaves at its height. That mixes
even and odd fields, so here the whole grid is used, with its points in rising order.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.grids.crossing import MOST_POINTS, Convolution
from fastrbs.batch.grids.knife_edge import past_an_edge
from fastrbs.kernels.lanes import LANES, load, no_lanes, spread, store, sum_of, times, uncleared
from fastrbs.kernels.matrices import multiply_complex, phasors
from fastrbs.kernels.phases import _phasor
from fastrbs.kernels.runtime.jit import lean_helper

# In pitches of the rays' heights at the edge. An edge beside an end is blurred to this Fresnel length, which is as if
# it stood a few centimetres further from that end. The fringes at u Fresnel lengths s have the period s / u, and are
# gone where that is this short.
_LEAST_FRESNEL_LENGTH, _SHORTEST_FRINGE = 1.5, 1.2


class Grazing(NamedTuple):
    """Matrices and one thread's work arrays, for 2h points and 4h frequencies across. They are empty with no edge.

    forward, backward, offsets: along x, from the points to the frequencies and back, and from the offsets.
    outbound, inbound: along y, [Y, y] and [y, Y]. unobstructed: ``outbound`` with no edge.
    response: [Y, frequency], the receiver's screen. The others are scratch.
    """

    forward: Array
    backward: Array
    offsets: Array
    outbound: Array
    inbound: Array
    unobstructed: Array
    response: Array
    field: Array
    near_spectrum: Array
    far_spectrum: Array
    screen: Array


@cache
def _along_x(half_size: int) -> tuple[Array, ...]:
    size = 2 * half_size
    frequencies = (np.arange(2 * size) + 0.5 - size) / (2 * size)
    forward = np.exp(2j * math.pi * np.outer(np.arange(size) + 0.5 - half_size, frequencies))
    offsets = np.exp(2j * math.pi * np.outer(np.arange(-size, size), frequencies))
    offsets[0] = 0  # no two points are that far apart
    return tuple(np.ascontiguousarray(each, np.complex64) for each in (forward, forward.T.conj() / (2 * size), offsets))


def empty_grazing(half_size: int, has_edge: bool) -> Grazing:
    """Work arrays for a medium's grid of twice so many points across."""
    size, far = 2 * half_size * has_edge, 2 * MOST_POINTS * has_edge
    shapes = [(far, size), (size, far), (far, size), (far, 2 * size), (size, size), (size, 2 * size), (far, 2 * size)]
    return Grazing(*_along_x(half_size), *(uncleared(*shape) for shape in (*shapes, (far, far + LANES))))


@lean_helper
def _set_along_y(grazing: Grazing, beam: Any, pitch: float, receiver_pitch: float, points: int) -> None:
    size, turns = len(grazing.field), pitch * receiver_pitch / beam.fresnel_square
    fresnel_square = beam.edge_near * beam.edge_far * beam.fresnel_square
    coarsest = max(abs(beam.edge_near) * pitch, abs(beam.edge_far) * receiver_pitch)
    fresnel = max(math.sqrt(abs(fresnel_square)), _LEAST_FRESNEL_LENGTH * coarsest)
    finest = fresnel / (_SHORTEST_FRINGE * coarsest)
    for row in range(2 * points):
        far = row + 0.5 - points
        for column in range(size):
            near = column + 0.5 - size // 2
            height = beam.edge_near * near * pitch + beam.edge_far * far * receiver_pitch
            past = past_an_edge((beam.edge_clearance - height) / fresnel, finest)
            wave = _phasor(-near * far * turns, 1.0)
            past = past if fresnel_square >= 0 else past.conjugate()
            # The way out is the transpose of the way back, and the receiver flips the light between the two.
            grazing.inbound[column, row] = grazing.outbound[2 * points - 1 - row, column] = wave * past
            grazing.unobstructed[2 * points - 1 - row, column] = wave


@lean_helper
def set_edge(grazing: Grazing, crossing: Convolution, beam: Any, pitches: complex, receiver_pitch: float) -> None:
    """Prepare the crossing past the beam's edge, from the screen that ``draw_receiver`` has left."""
    points, size, screen = crossing.points[0], len(grazing.field), grazing.screen
    _set_along_y(grazing, beam, pitches.imag, receiver_pitch, points)
    turns = pitches * (receiver_pitch / beam.fresnel_square)
    scale = np.float32(turns.real * turns.imag * math.sqrt(beam.to_coupler * beam.to_medium) / 2)
    for row in range(points):
        for column in range(points):
            even, odd = crossing.screen[0, row, column] * scale, crossing.screen[1, row, column] * scale
            screen[points + row, points + column] = screen[points - 1 - row, points - 1 - column] = even + odd
            screen[points - 1 - row, points + column] = screen[points + row, points - 1 - column] = even - odd
    to_offsets, whole_numbers = grazing.response, crossing.transforms.whole_numbers
    for row in range(2 * points):
        for column in range(0, 2 * size, LANES):
            offsets = load(whole_numbers, column) - spread(size)
            store(to_offsets, row * 2 * size + column, phasors(offsets * spread((points - row - 0.5) * turns.real)))
    multiply_complex(grazing.far_spectrum[: 2 * points, :], to_offsets[: 2 * points, :], grazing.offsets[:, :])
    far = 2 * points
    multiply_complex(grazing.response[:far, :], screen[:far, :far], grazing.far_spectrum[:far, :])


@lean_helper
def _power(spectrum: Array, count: int) -> float:
    """The sum of the squared moduli of the first so many entries."""
    total = no_lanes()
    for at in range(0, count, LANES):
        total += load(spectrum, at) * load(spectrum, at)
    return sum_of(total)


@lean_helper
def cross_past_edge(grazing: Grazing, out: Array, leaving: Array, points: int, measure: bool) -> float:
    """Carry a state to the receiver and back. It is an even field and then an odd one, each as ``crossing`` holds it.

    If asked to ``measure``, returns the share of the light in the receiver's window that has passed the edge.
    """
    field, near, far = grazing.field, grazing.near_spectrum, grazing.far_spectrum[: 2 * points, :]
    size, part, unobstructed = len(field), leaving.size // 2, 0.0
    half = size // 2
    for row in range(size):
        y = half + row if row < half else size - 1 - row
        for x in range(half):
            even, odd = leaving[row * half + x], leaving[part + row * half + x]
            field[y, half + x], field[size - 1 - y, half - 1 - x] = even + odd, even - odd
    multiply_complex(near[:, :], field[:, :], grazing.forward[:, :])
    if measure:
        multiply_complex(far, grazing.unobstructed[: 2 * points, :], near[:, :])
        unobstructed = _power(far, far.size)
    multiply_complex(far, grazing.outbound[: 2 * points, :], near[:, :])
    passed = _power(far, far.size) / (unobstructed + 1e-30) if measure else 1.0
    for at in range(0, far.size, LANES):
        store(far, at, times(load(far, at), load(grazing.response, at)))
    multiply_complex(near[:, :], grazing.inbound[:, : 2 * points], far)
    multiply_complex(field[:, :], near[:, :], grazing.backward[:, :])
    for row in range(size):
        y = half + row if row < half else size - 1 - row
        for x in range(half):
            here, opposite = field[y, half + x], field[size - 1 - y, half - 1 - x]
            out[row * half + x] = (here + opposite) * np.float32(0.5)
            out[part + row * half + x] = (here - opposite) * np.float32(0.5)
    return passed
