"""A pumped link, and the levels of sampling on which its light is followed."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.cavity.stability import stability
from fastrbs.optics.channels.direct import model_error
from fastrbs.optics.ends.cats_eye import EyeEnd
from fastrbs.optics.ends.train import TrainEnd
from fastrbs.optics.gaussian import contained_gaussian
from fastrbs.optics.geometry.silhouettes import Silhouette
from fastrbs.optics.layout import Layout, lay_out
from fastrbs.optics.medium import PlacedMedium, reach_of_lasing
from fastrbs.optics.resolution import GROWTH, Demand, Resolution, choose_resolution
from fastrbs.optics.round_trip import RoundTrip, state_side
from fastrbs.resources import require_memory
from fastrbs.scene.link import Cavity, Link, is_round
from fastrbs.scene.parts import GainMedium
from fastrbs.units import Meant

DEFAULT_ACCURACY = 0.01
SINGLE = np.dtype(np.complex64)
GAMMA_SHARE = 0.1  # the error allowed in gamma, per error in the output: the gain exceeds the loss by tenths
_FAINT_SHARE, _FAINT_WATTS = 0.01, 1.0  # of the stored power, and watts
# The modes that lase beside the first lose more of their amplitude: so many times more, and between these shares.
_LOSS_RATIO, _LEAST_MODE_LOSS, _MOST_MODE_LOSS = 5.0, 0.01, 0.1
_POINTS_PER_PUMP_RADIUS = 2.4  # a Gaussian pump's spectrum is then down to 1e-3 at the grid's highest frequency
_PUMP_BAND = 0.6  # cycles per pump radius, which hold 99.9% of a beam that is as narrow as the pump
_WINDOW_SHARE = 0.5  # of the accuracy, for the receiver's window, which keeps its own error to a tenth of that
_LOSSLESS = 0.9999  # in gamma; the first mode is then far from every rim
_NEARLY_WHOLE = 1.25  # times the cost; up to it, following all the light costs less than a second plan
_COST_OF_A_STATE = 4  # points of an end's grid that cost as much as one element of a state, with a screen or two
# Arrays that are alive at once, counted from the code: those of a level and of the one before it.
_TABLES_PER_END, _TABLES_IN_THE_ROOM = 22, 80


def faint_output(stored_power: float | Array) -> Array:
    """The watts below which an output's error is judged against this value, and not against the output itself."""
    return np.asarray(np.minimum(_FAINT_SHARE * stored_power, _FAINT_WATTS))


class Laser(NamedTuple):
    """A link's layout, its gain medium and its output coupler's reflectivity. ``accuracy`` is a share of the output.

    layout: the one that is marched, whose receiver need hold only the light that can return.
    whole: the same with all the light that reaches the output coupler.
    mean_gamma: a guess for all the modes that lase, by which the one-step channel's dropped terms are judged.
    """

    layout: Layout
    whole: Layout
    gain: GainMedium
    reflectivity: float
    accuracy: float
    mean_gamma: float

    @classmethod
    def along(cls, link: Cavity, reflectivity: float, accuracy: float, gamma: float = 0.0) -> "Laser":
        """The laser of a link that is not dark, and whose first passive mode has this ``gamma``."""
        lit = _within_the_lasing_modes(link) if isinstance(link, Link) and gamma > _LOSSLESS else link
        whole, returning = (lay_out(lit, whole, accuracy=_WINDOW_SHARE * accuracy) for whole in (True, False))
        assert link.gain is not None and isinstance(whole, Layout) and isinstance(returning, Layout)
        loss = min(_LOSS_RATIO * (1 - gamma) + _LEAST_MODE_LOSS, _MOST_MODE_LOSS)
        layout = returning._replace(ends=(whole.ends[0], returning.ends[1]))
        laser = cls(layout, whole, link.gain, reflectivity, accuracy, mean_gamma=1 - loss)
        if returning.window_error:  # the whole layout does not sample the reflection outside the window
            return laser
        both = laser, laser._replace(layout=whole)
        cost, whole_cost = (one.cost(one._sampling(0)) for one in both)
        return both[whole_cost <= _NEARLY_WHOLE * cost]

    @property
    def medium(self) -> PlacedMedium:
        """The gain medium as this laser's beam meets it."""
        assert self.layout.medium is not None
        return self.layout.medium

    @property
    def crossing_share(self) -> float:
        """The share of the power that the reflector and the air leave of one crossing."""
        return self.layout.reflectance * self.layout.air

    @property
    def uniform_loss(self) -> float:
        """The log of the factor by which a round trip weakens the amplitude of every mode alike."""
        return -math.log(math.sqrt(self.reflectivity) * self.gain.internal_transmission * self.crossing_share)

    @property
    def exposed(self) -> list[Silhouette]:
        """The silhouettes that clip the beam or that its stray light reaches, from the transmitter on."""
        return sorted(self.layout.silhouettes + self.layout.non_clipping, key=lambda silhouette: silhouette.depth)

    def first_level(self) -> int:
        """The coarsest level that resolves the pump."""
        if self.gain.pump_radius is None:
            return 0
        pitch = RoundTrip(self.layout, self.level(0)).transmitter.lattice.pitch
        too_coarse = pitch * _POINTS_PER_PUMP_RADIUS / self.gain.pump_radius
        return max(math.ceil(math.log(too_coarse, GROWTH)), 0)

    def points(self, resolution: Resolution) -> int:
        """The points of the ends' grids."""
        return sum(end.points(extent) for end, extent in zip(self.layout.ends, resolution.extents, strict=True))

    def cost(self, resolution: Resolution) -> float:
        """The work of one round trip of one field, in grid points."""
        return self.points(resolution) + _COST_OF_A_STATE * state_side(self.layout, resolution) ** 2

    def level(self, level: int) -> Resolution:
        """The resolution of a level. Raises LimitError if it does not fit in memory."""
        resolution = self._sampling(level)
        side = state_side(self.layout, resolution)
        wider_pump = "a larger pump_radius, " if self.gain.pump_radius else ""
        require_memory(
            (_TABLES_PER_END * self.points(resolution) + _TABLES_IN_THE_ROOM * side**2) * SINGLE.itemsize,
            f"holding every mode that may lase, on {resolution.samples}² points with {side}² across the room,",
            f"use {wider_pump}a smaller radius, a longer focal length or a looser accuracy",
        )
        return resolution

    def _sampling(self, level: int) -> Resolution:
        allowed = GAMMA_SHARE * self.accuracy
        one_step = model_error(self.layout, self.mean_gamma) < allowed
        demand = Demand(method="direct" if one_step else "nufft", accuracy=allowed, hops=None, dtype=SINGLE)
        return choose_resolution(self.layout, level, demand, least_band=self._band(level))

    def _band(self, level: int) -> float:
        """The frequencies of every mode that may lase, in cycles per metre; one passive mode needs far fewer."""
        layout = self.layout
        # Between focusing ends, the steepest ray that stays inside the apertures has the geometric mean of two angles.
        across = layout.apart / 2 / layout.fresnel**2
        trapped = math.sqrt(across * max(end.frequency_shift for end in layout.ends))
        near = layout.ends[0]
        # A train's clear radius allows for rays from all of the far end, and the modes of a stable cavity fill less.
        if isinstance(near, TrainEnd) and (beam := contained_gaussian(layout)):
            trapped *= beam.filled
        magnification = near.clear_radius / self.medium.radius if isinstance(near, TrainEnd) else 1.0
        guided = _PUMP_BAND / (magnification * (self.gain.pump_radius or math.inf))
        return max(trapped, guided) + GROWTH**level / layout.fresnel


def _within_the_lasing_modes(link: Link) -> Link:
    """The link, with its medium cut down to the Gaussian modes that can lase, if those keep well inside it."""
    gain = link.gain
    if gain.pump_radius is None or link.obstacles or link.reflector or not is_round(link):
        return link
    if not (found := stability(link)).stable:
        return link
    layout = lay_out(link)
    assert isinstance(layout, Layout)
    near = layout.ends[0].eye if isinstance(layout.ends[0], TrainEnd) else layout.ends[0]
    assert isinstance(near, EyeEnd)
    beam_radius = max(found.tangential.radius_at_gain, found.sagittal.radius_at_gain)
    reach = near.walk_off + reach_of_lasing(gain.pump_radius, beam_radius, apart=near.walk_off)
    return replace(link, gain=replace(gain, radius=Meant(reach))) if reach < gain.radius else link


def carried_over(states: Array, origin: RoundTrip, trip: RoundTrip) -> Array:
    """The states of ``trip`` that bring the same light to the transmitter as these states of ``origin`` do."""
    port = trip.transmitter.port
    # Two levels' ports differ in phase by a round chirp at most, so the change of basis is the same along both axes.
    rate = origin.transmitter.port.phase.xx - port.phase.xx
    rephased = origin.channel.near_basis(port.lattice) * np.exp(2j * np.pi * rate * port.lattice.coordinates**2)
    change = (port.basis @ rephased.T).astype(SINGLE)
    return change @ states @ change.T
