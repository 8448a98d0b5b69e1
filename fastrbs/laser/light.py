"""The light of one beam in the steady state, as a few fields that add in intensity and can be sent to any plane."""

import math
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.laser.competition import Forecast
from fastrbs.laser.laser import SINGLE, Laser
from fastrbs.laser.loaded_trip import LoadedTrip, Powers
from fastrbs.laser.marching import Interval, March
from fastrbs.laser.medium import GainSheet, resampled_excess
from fastrbs.optics.resolution import Resolution
from fastrbs.optics.round_trip import RoundTrip, Stage, arriving_fields
from fastrbs.waves.grid import Lattice

_FAINT_MODES = 1e-3  # the share of the power in the weakest coherent modes, which are left out


class Light(NamedTuple):
    """All that is needed to plan the loaded round trip again and replay the light through it.

    laser: with its whole layout, which also holds the light that cannot return.
    fields: the coherent modes as they arrive on the medium. Only their relative powers count.
    excess: the saturated G - 1 of one pass, on the medium's ``lattice``.
    """

    laser: Laser
    resolution: Resolution
    fields: Array
    excess: Array
    lattice: Lattice
    powers: Powers

    @property
    def gained(self) -> float:
        """The watts that this beam takes from the medium."""
        return self.powers.gained(math.sqrt(self.laser.gain.internal_transmission))

    def plan(self) -> LoadedTrip:
        """The round trip through the saturated medium."""
        return _plan(self.laser, self.resolution, self.excess, self.lattice)


def _plan(laser: Laser, resolution: Resolution, excess: Array, lattice: Lattice) -> LoadedTrip:
    trip = RoundTrip(laser.layout, resolution)
    medium = GainSheet.of([laser], [trip])
    medium.set_excess(resampled_excess(excess, lattice, medium.lattice))
    return LoadedTrip(laser, trip, medium.beams[0])


def light_of(march: March, index: int, interval: Interval, forecast: Forecast) -> Light:
    """One beam's light, as forecast from the last interval."""
    marched, mine = march.beams[index], interval.owners == index
    # The components keep their phases. Two nearly degenerate modes are far from orthogonal and interfere steadily, so
    # the sum of their intensities can be wrong by a third at the beam's edge.
    parts = zip(interval.components[index], forecast.factors[mine], strict=True)
    snapshots = np.asarray(sum(math.sqrt(factor) * part.in_each_state() for part, factor in parts))
    states = _coherent_modes(snapshots).reshape(-1, *marched.trip.shape)
    powers = interval.powers[index].times(float(interval.beam_factors(forecast)[index]))
    laser, resolution, medium = marched.laser, marched.trip.resolution, march.medium
    if laser.layout is laser.whole:
        fields = arriving_fields(states, marched.trip, marched.trip.transmitter)
        return Light(laser, resolution, fields, medium.excess.copy(), medium.lattice, powers)

    # The march followed only the light that can return. All that reaches the output coupler counts as output.
    followed = sum(marched(state).on_coupler for state in states.copy())
    medium.take_intensity()
    laser = laser._replace(layout=laser.whole)
    near, resolution = resolution.extents[0], laser.level(resolution.level)
    if near.size / (4 * near.half_width) > resolution.top:  # the medium keeps its grid, if that holds the band
        resolution = resolution._replace(extents=(near, resolution.extents[1]))
    whole = _plan(laser, resolution, medium.excess, medium.lattice)
    fields = arriving_fields(states, marched.trip, whole.trip.transmitter)
    reaching = sum(whole.replay(field, Stage.AT_REFLECTOR).on_coupler for field in fields)
    powers = powers._replace(on_coupler=powers.on_coupler * reaching / followed)
    return Light(laser, resolution, fields, medium.excess.copy(), medium.lattice, powers)


def _coherent_modes(fields: Array) -> Array:
    """The fewest rows that give nearly the same intensity on every plane (Wolf, J. Opt. Soc. Am. 72, 343, 1982)."""
    shares, mixes = np.linalg.eigh((fields.conj() @ fields.T).astype(complex))  # the weakest first
    kept = np.cumsum(shares) >= _FAINT_MODES * shares.sum()
    return mixes[:, kept].T.astype(SINGLE) @ fields
