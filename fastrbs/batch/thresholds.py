"""The threshold of each pose with a Gaussian pump, whose gain shapes the mode.

With the peak log gain p, both passes multiply the amplitude by γ_S eᵖ h(x), where h is at most 1. Let λ(p) be the
largest eigenvalue of the round trip with h alone. The threshold is the root of p + ln λ(p) = -ln(γ_S √R kept). It is
found by the secant method, from the threshold of a uniform pump, which is a lower bound.
"""

import math

from fastrbs.arrays import Array
from fastrbs.batch.modes import UNSETTLED, Krylov, refine, search
from fastrbs.batch.tables.loaded import FIELDS, LoadedBeam, pass_medium, set_beam
from fastrbs.batch.tables.medium import FACTOR, SMALL_SIGNAL
from fastrbs.batch.tables.spline_weights import spline_weights
from fastrbs.batch.tables.trip import ARRIVING, NEAR, NEAR_SINE
from fastrbs.kernels.algebra import blend
from fastrbs.kernels.lanes import LANES, load, no_lanes, spread, store
from fastrbs.kernels.runtime.jit import lean_helper, lean_kernel

GAMMA, LOG_LOSS, NARROWNESS = range(3)  # what is known of each pose: the loss is -ln(γ_S √R kept)
THRESHOLD, SLOPE = range(2)  # the result: p, and the rise of the round trip's log gain with p

_MOST_STEPS = 24
_TOLERANCE = 1e-3  # of the threshold, for the last step; and of the eigenvalue, for its residual
_LOW_GAIN, _FINEST = 0.1, 0.02  # a lower p needs the eigenvalue more exactly, down to this share of the tolerance
_SCALE = 0.25  # to which the eigenvalue is brought, as the eigen-solver expects moduli under 1
_LARGEST_RISE = 3.0  # times p in one step
_MOST_LOG_GAIN = math.log(1e8)  # of one pass, as in ``lase``; beyond it the threshold counts as infinite


@lean_helper
def _set_gain(beam: LoadedBeam, pose: Array, peak: float, mean: float, scale: float) -> None:
    """Make the transmitter's matrices ``scale`` times those with h. In one pass, each field finds one column."""
    gain, passage, states, near = beam.gain, beam.passage, beam.states, beam.tables.near
    maps, (blocks, _, _, length) = passage.maps, states.shape
    for spoke in range(maps.shape[2]):
        for ring in range(maps.shape[3]):
            shape = maps[SMALL_SIGNAL, 0, spoke, ring]
            factor = math.exp(peak * ((shape.real + shape.imag) / 2 - 1))
            maps[FACTOR, 0, spoke, ring] = maps[FACTOR, 1, spoke, ring] = complex(factor, factor)
    for block in range(blocks):
        trip = beam.trips[block]
        cell = spline_weights(trip.weights, near.knots, pose[NEAR_SINE])
        blend(trip.matrices[NEAR], near.coefficients[block], cell, trip.weights)
    size = length // 2
    for first in range(0, size, FIELDS):
        for block in range(blocks):
            pair = states[block, ARRIVING]
            for at in range(0, pair.size, LANES):
                store(pair, at, no_lanes())
            for field in range(FIELDS):
                pair[field, first + field] = pair[field, size + first + field] = 1
        pass_medium(passage, gain.grid, gain.onto_medium, gain.from_medium, states, mean)
        for block in range(blocks):
            matrix = beam.trips[block].matrices[NEAR]
            for field in range(FIELDS):
                for at in range(0, length, LANES):
                    place = 2 * (at % size * size + (first + field) * LANES) + at // size * LANES
                    entries = load(matrix, place) * spread(mean) + load(passage.change[block, field], at)
                    store(matrix, place, entries * spread(scale))


@lean_helper
def _largest_eigenvalue(beam: LoadedBeam, krylov: Krylov, tolerance: float) -> float:
    """Its modulus; NaN if no mode converges."""
    largest = 0.0
    for block in range(len(beam.tables.starts)):
        dominant, trips = search(krylov, beam.trips[block], beam.tables.starts[block], largest, tolerance)
        if dominant == UNSETTLED:
            return math.nan
        if dominant >= 0:
            largest = max(largest, refine(krylov, dominant, trips)[0])
    return largest


@lean_kernel
def find_thresholds(
    start: int, stop: int, out: Array, poses: Array, known: Array, beam: LoadedBeam, krylov: Krylov
) -> None:
    """out[i] = the threshold of poses[i], as the peak log gain of one pass, and its slope. NaN if it is not found."""
    for row in range(start, stop):
        gamma, log_loss = known[row, GAMMA], known[row, LOG_LOSS]
        set_beam(beam, poses[row], 1.0, known[row, NARROWNESS])
        # The last point of the secant is at first that of no pump.
        last, last_excess, slope, modulus = 0.0, math.log(gamma) - log_loss, 1.0, gamma
        peak, found = -last_excess, math.nan
        for _ in range(_MOST_STEPS):
            if not 0 < peak < _MOST_LOG_GAIN:
                found = math.inf if peak > 0 else 0.0 if peak == 0 else math.nan
                break
            expected = modulus * math.exp((slope - 1) * (peak - last))
            _set_gain(beam, poses[row], peak, expected / gamma, _SCALE / expected)
            tolerance = _TOLERANCE * _SCALE * min(max(peak / _LOW_GAIN, _FINEST), 1.0)
            modulus = _largest_eigenvalue(beam, krylov, tolerance) * expected / _SCALE
            excess = peak + math.log(modulus) - log_loss
            slope = min(max((excess - last_excess) / (peak - last), 1e-6), 1.0)
            last, last_excess = peak, excess
            peak = min(max(peak - excess / slope, peak / _LARGEST_RISE), peak * _LARGEST_RISE)
            if abs(peak - last) < _TOLERANCE * peak:
                found = peak
                break
            if math.isnan(excess):
                break
        out[row, THRESHOLD], out[row, SLOPE] = found, slope
