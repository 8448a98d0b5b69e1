"""The error of a mode's gamma, from one round trip on the next finer grids.

The cavity is reciprocal, so the field that leaves the transmitter is the left eigenvector of the field that arrives.
Their Rayleigh quotient gives the finer grids' gamma, with an error of only second order in the mode's.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.grids.beams import HALF_SIZES, OVERHANG
from fastrbs.batch.grids.cavity import STAGES, GridCavity, GridTrip, grid_cavity, set_screens, weighted_power
from fastrbs.batch.grids.outline import interpolants
from fastrbs.batch.round_trip import ARRIVING, LEAVING, go_round, mode_error, set_block
from fastrbs.kernels.algebra import dot
from fastrbs.kernels.lanes import LANES, aligned, load, spread, store
from fastrbs.kernels.matrices import doubled, multiply_real
from fastrbs.kernels.references import implements

_FIELD_BAND = 0.95  # of the grid's highest frequency; a ring of spherical aberration reaches nearly that far


class CheckedCavity(NamedTuple):
    """A passive cavity and its copy on the next level.

    to_finer: [even or odd, finer point, point], the doubled interpolation along one axis, and then the transposes.
    states: [2, stage, state] of the finer cavity. The others are scratch.
    """

    trips: tuple[GridTrip, GridTrip]
    starts: Array
    coarse: GridCavity
    finer: GridCavity
    to_finer: Array
    transposed: Array
    states: Array
    halves: Array
    partial: Array
    finer_halves: Array


@cache
def _to_finer(level: int) -> tuple[Array, Array]:
    coarse, finer = HALF_SIZES[level : level + 2]
    x = (np.arange(finer) + 0.5) * (coarse - 0.5 - OVERHANG) / (finer - 0.5 - OVERHANG)
    here, opposite = np.split(interpolants(coarse, x, _FIELD_BAND), 2, axis=1)
    both = np.array([here + opposite, here - opposite])
    return doubled(both), doubled(both.swapaxes(1, 2))


def checked_cavity(level: int, has_edge: bool) -> CheckedCavity:
    """One thread's work arrays for beams of this level."""
    coarse, finer, (size, finer_size) = (
        grid_cavity(level, has_edge),
        grid_cavity(level + 1, has_edge),
        HALF_SIZES[level:][:2],
    )
    scratch = aligned(2, size, size), aligned(size, finer_size), aligned(2, finer_size, finer_size)
    states = aligned(2, STAGES, finer.starts.shape[1])
    return CheckedCavity(coarse.trips, coarse.starts, coarse, finer, *_to_finer(level), states, *scratch)


@implements(set_block, CheckedCavity)
def _set_block(cavity: CheckedCavity, beam: Any, block: int) -> None:
    if block == 0:
        set_screens(cavity.coarse, beam)


@implements(mode_error, CheckedCavity)
def _mode_error(cavity: CheckedCavity, beam: Any, block: int, mode: Array, gamma: float, overlap: float) -> float:
    halves, finer_halves, states = cavity.halves, cavity.finer_halves, cavity.states[0]
    side, finer_side = halves[0].size, finer_halves[0].size
    for part in range(mode.shape[1] // (2 * side)):  # past an edge, a state has an even and an odd field
        for at in range(0, side, LANES):
            above, below = load(mode, 2 * part * side + at), load(mode, (2 * part + 1) * side + at)
            store(halves, at, (above + below) * spread(0.5))
            store(halves, side + at, (above - below) * spread(0.5))
        for odd_in_y in range(2):
            multiply_real(cavity.partial, halves[odd_in_y], cavity.transposed[odd_in_y ^ (block + part)])
            multiply_real(finer_halves[odd_in_y], cavity.to_finer[odd_in_y], cavity.partial)
        for at in range(0, finer_side, LANES):
            even, odd = load(finer_halves, at), load(finer_halves, finer_side + at)
            store(states, 2 * part * finer_side + at, even + odd)
            store(states, (2 * part + 1) * finer_side + at, even - odd)
    set_screens(cavity.finer, beam)
    returned = cavity.states[1, ARRIVING]
    go_round(cavity.finer.trips[block], returned, states)
    finer_gamma = abs(dot(states[LEAVING], returned)) / (abs(dot(states[LEAVING], states[ARRIVING])) + 1e-30)
    in_doubt = gamma * abs(weighted_power(mode[ARRIVING], cavity.coarse.outline.doubts)) / overlap
    is_resolved = cavity.coarse.notes[0].is_resolved and cavity.finer.notes[0].is_resolved
    return abs(min(finer_gamma, 1.0) - gamma) + in_doubt if is_resolved else math.inf
