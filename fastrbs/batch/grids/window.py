"""The part of the receiver from which light can return, and that the medium's grid resolves.

The rule is that of ``optics.ends.window``. A ray that meets the receiver at X lands on the medium again only if it
misses the medium's flipped centre by less than a diameter. The window holds all such X, and then fades out gently.
A grid of the pitch p on the medium tells rays apart only up to X = λB / 2p, so further ones are left out too.
"""

import math
from typing import Any, NamedTuple

from fastrbs.batch.grids.beams import HALF_SIZES, OVERHANG
from fastrbs.kernels.runtime.jit import lean_helper

_FIRST_STEP, _STEP_GROWTH = 0.2, 1.1  # of the scan: in Fresnel lengths, and from each step to the next
_FADE_END = (1 + math.sqrt(2)) ** 2 / 2  # times the cycles to the middle of the fade, as in ``optics.ends.window``
_SHORTEST_FADE = 0.7  # Fresnel lengths from the middle to the end, of a fade that has to end before a ring
NO_FADE = -1.0  # in place of its middle
_RETURNING_SHARE = 0.3  # of the edge waves in a ring that is left out, which would have returned into the mode


class Window(NamedTuple):
    """Radii on the receiver, in metres: of the last ray that returns, and of the middle and the end of the fade.

    miss: the largest of the rays inside it. strip: the width on the medium's rim whose light is as strong as what
        would return from outside the window.
    """

    useful: float
    middle: float
    support: float
    miss: float
    strip: float


@lean_helper
def height(beam: Any, index: int) -> float:
    """The radius of a step of the scan, in metres."""
    steps = (_STEP_GROWTH ** (index + 1) - 1) / (_STEP_GROWTH - 1)
    return _FIRST_STEP * math.sqrt(abs(beam.fresnel_square)) * steps


@lean_helper
def resolved_radius(beam: Any, level: int) -> float:
    """On the receiver. Rays from within it cannot be mistaken for each other after the transmitter has turned them."""
    pitch = max(beam.box.real, beam.box.imag) / (HALF_SIZES[level] - 0.5 - OVERHANG)
    return (abs(beam.fresnel_square) / pitch - beam.near_miss) / 2


@lean_helper
def window_of(beam: Any, resolved: float, widest: float) -> Window:
    """For a grid that resolves rays up to one radius, and a phase that is known up to the other."""
    fresnel_square, last, useful = abs(beam.fresnel_square), -1, 0.0
    for index in range(beam.heights):
        if beam.least_miss[index] <= 0 and height(beam, index - 1) < min(resolved, widest):
            last, useful = index, height(beam, index)

    # Beyond that ray, the phase of the round trip turns by miss / λB cycles in each metre.
    cycles, middle, support, inner, miss = 0.0, math.inf, math.inf, useful, beam.most_miss[0]
    for index in range(last + 1, beam.heights):
        outer = height(beam, index)
        if beam.least_miss[index] <= 0:
            widest = min(widest, max(inner, resolved + _SHORTEST_FADE * math.sqrt(fresnel_square)))
            break
        rate = (max(beam.least_miss[max(index - 1, 0)], 0.0) + beam.least_miss[index]) / (2 * fresnel_square)
        to_middle, to_end = (beam.fade_cycles - cycles) / rate, (_FADE_END * beam.fade_cycles - cycles) / rate
        middle = inner + to_middle if 0 < to_middle <= outer - inner else middle
        if to_end <= outer - inner:
            support = inner + to_end
            break
        cycles, inner = cycles + rate * (outer - inner), outer
    if min(support, widest) >= beam.farthest_rim:  # the lens's own rim ends the light
        middle, support = NO_FADE, beam.farthest_rim
    elif support > widest:
        middle, support = min(middle, widest - _SHORTEST_FADE * math.sqrt(fresnel_square)), widest

    # A sharp edge sends as much light to the radii from X to X + dX as crosses a strip of λB dX / 2π² X² beside it.
    strip, inner = 0.0, 0.0
    for index in range(beam.heights):
        outer = height(beam, index)
        if inner < support:
            miss = max(miss, beam.most_miss[index])
        if 0 < middle < outer and inner > 0 and beam.least_miss[index] <= 0:
            strip += _RETURNING_SHARE * fresnel_square / (2 * math.pi**2) * (1 / inner - 1 / outer)
        inner = outer
    return Window(min(useful, support), middle, support, miss, strip)
