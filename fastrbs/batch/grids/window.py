"""The part of the receiver from which light can return.

The rule is that of ``optics.ends.window``. A ray that meets the receiver at X lands on the medium again only if it
misses the medium's flipped centre by less than a diameter. The window holds all such X, with any ring that spherical
aberration returns, and then fades out so gently that it diffracts nothing back.
"""

import math
from typing import Any

from fastrbs.arrays import Array
from fastrbs.batch.grids.ends import Aim, trace_pair
from fastrbs.kernels.runtime.jit import lean_helper

NO_FADE = -1.0  # in place of the middle of the fade, where the lens's own rim ends the light

_FIRST_STEP, _STEP_GROWTH, _MOST_STEPS = 0.2, 1.1, 40  # of the scan: in Fresnel lengths, and from one step to the next
_TO_THE_MIDDLE = 2.2  # cycles from the last ray that returns; the fade then returns 1e-3 of the light that it cuts off
_TO_THE_END = _TO_THE_MIDDLE * (1 + math.sqrt(2)) ** 2 / 2
_NEAR_MISS = 0.5  # Fresnel lengths; a ring that comes this near to returning counts too


@lean_helper
def _miss(beam: Any, end: Any, surfaces: Array, aim: Aim, point: complex, distance: float) -> float:
    """How far the ray at a point lands from the flipped centre; NaN if it is lost.

    The round trip's path is W + D X² / B - X (x + x′) / B for the heights x and x′ on the medium, where B and D are of
    the ray matrix between the pupils. It is stationary where x + x′ = B dW/dX + 2 D X.
    """
    rise = trace_pair(end, surfaces, aim, point)[1]
    return beam.fresnel_square / beam.wavelength * rise / distance + 2 * beam.far_d * distance


@lean_helper
def find_window(beam: Any, end: Any, surfaces: Array, aim: Aim, edge_height: float) -> None:
    """Scan the receiver in its tangential and its sagittal plane, and fill in the beam's window.

    edge_height: of an edge that scatters light, or 0. It is a second source, whose rays come to X as if they had left
    the medium at (edge_height - edge_far X) / edge_near. Only its light near the shadow is bright enough to count.
    """
    radius, fresnel_square = max(beam.box.real, beam.box.imag), abs(beam.fresnel_square)
    waist, tip = min(beam.far_rims[0], beam.far_rims[2]), min(beam.far_rims[1], beam.far_rims[3])
    farthest, step = max(waist, tip), _FIRST_STEP * math.sqrt(fresnel_square)
    inner = cycles = excess_before = steepest = tangential = sagittal = 0.0
    beam.useful = beam.far_miss = 0.0
    beam.middle = beam.support = math.inf
    for _ in range(_MOST_STEPS):
        outer, excess, steepest_before = min(inner + step, farthest), math.inf, steepest
        for plane in range(2):
            # Each plane also stands for the bearings beside it, whose rims may be further out.
            before, rim = (sagittal, tip) if plane else (tangential, waist)
            point = outer * aim.tangential * (1j if plane else 1 + 0j)
            miss = _miss(beam, end, surfaces, aim, point, outer) if 2 * inner < rim + farthest else math.nan
            tangential, sagittal = (tangential, miss) if plane else (miss, sagittal)
            if not math.isnan(miss):
                steepest = max(steepest, abs(miss))
                excess = min(excess, 0.0 if miss * before < 0 else abs(miss) - 2 * radius)
                if abs(beam.edge_far) * outer < edge_height:
                    by_the_edge = abs(beam.edge_near * miss + beam.edge_far * outer) - edge_height
                    excess = min(excess, by_the_edge / (abs(beam.edge_near) + 1e-9) - radius)
        if math.isinf(excess):
            break

        if excess <= (_NEAR_MISS * math.sqrt(fresnel_square) if excess < excess_before else 0.0):
            beam.useful, beam.middle, beam.support, cycles = outer, math.inf, math.inf, 0.0
        elif math.isinf(beam.support):
            # Beyond the last ray that returns, the phase of the round trip turns by excess / λB cycles in a metre.
            rate = (max(excess_before, 0.0) + excess) / (2 * fresnel_square)
            to_the_middle, to_the_end = (_TO_THE_MIDDLE - cycles) / rate, (_TO_THE_END - cycles) / rate
            beam.middle = inner + to_the_middle if 0 < to_the_middle <= outer - inner else beam.middle
            beam.support = inner + to_the_end if to_the_end <= outer - inner else math.inf
            cycles += rate * (outer - inner)
        if inner < beam.support:  # the last quarter of the fade is too faint to need sampling
            share = min(((3 * beam.support + beam.middle) / 4 - inner) / (outer - inner), 1.0)
            beam.far_miss = max(beam.far_miss, steepest_before + share * (steepest - steepest_before))
        inner, step, excess_before = outer, step * _STEP_GROWTH, excess
        if inner >= farthest:
            break
    if math.isinf(beam.support):
        beam.middle, beam.support = NO_FADE, inner
