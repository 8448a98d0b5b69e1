"""The gain medium: a thin sheet with a grid of its own, which any number of beams saturate together.

Intensities are in units of the saturation intensity I_S. The medium does not decide how its gain follows the light:
the steady state's running mean and the rate equation in real time both do that from outside.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.crystal import crossing_of, gain_map
from fastrbs.kernels.gain import MOST_GAIN, amplify, saturate, set_amplitude_gain
from fastrbs.laser.laser import Laser
from fastrbs.optics.medium import PlacedMedium, crystal_of
from fastrbs.optics.round_trip import RoundTrip
from fastrbs.scene.parts import GainMedium
from fastrbs.waves.grid import Lattice, Pair

MOST_LOG_GAIN = np.log(MOST_GAIN)
_DARKEST_MASK = 1e-3  # points that the rim dims further count for nothing
_LANCZOS_LOBES = 3  # of the interpolation between grids
THICK_CRYSTAL = (
    "beams in different directions overlap only in part of the crystal, but are computed as if they shared one sheet; "
    "each path alone, or a shorter crystal, gives an exact result"
)


def unshared_part(lasers: Sequence[Laser]) -> float:
    """The ``unshared_share`` of these beams."""
    gain = lasers[0].gain
    crossings = [crossing_of(crystal_of(gain), *laser.medium.sines) for laser in lasers]
    walks = np.array([complex(*crossing.front) - complex(*crossing.back) for crossing in crossings])
    return float(unshared_share(walks, min(gain.radius, gain.pump_radius or math.inf)))


def unshared_share(walks: Array, radius: Array | float) -> Array:
    """The share of the gain that one sheet may give to the wrong beam, because the beams part in a thick crystal.

    walks: [..., beam], each beam's way from the back face to the front face, as x + iy in metres.
    radius: of the pumped region.

    Beams whose walks differ by Δ are on average Δ / 4 apart. Two discs of radius r that are d apart each have the share
    2d / πr to themselves, and both shares count.
    """
    apart = abs(walks - walks[..., :1]).max(axis=-1) / 4
    return np.asarray(np.minimum(4 * apart / (math.pi * radius), 1.0))


def _outline(placed: PlacedMedium, lattice: Lattice) -> Array:
    """The weights that sum a smooth intensity over the medium."""
    return placed.clip(np.ones((lattice.size, lattice.size), np.complex64), lattice).real.copy()


def resampled(values: Array, source: Lattice, target: Lattice) -> Array:
    """Values that cannot be negative, taken from one square grid to another."""
    if source == target:
        return values
    matrix = _interpolation(source, target)
    return np.maximum(matrix @ values @ matrix.T, 0)


def resampled_excess(excess: Array, source: Lattice, target: Lattice) -> Array:
    """The same for G - 1, by way of ln G. G itself can be a million times higher just beside the light."""
    return excess if source == target else np.expm1(resampled(np.log1p(excess), source, target))


@lru_cache(maxsize=32)
def _interpolation(source: Lattice, target: Lattice) -> Array:
    """Lanczos's windowed sinc along one axis (Duchon, J. Appl. Meteorol. 18, 1016, 1979)."""
    distances = np.abs(target.coordinates[:, None] - source.coordinates) / source.pitch
    weights = np.sinc(distances) * np.sinc(distances / _LANCZOS_LOBES) * (distances < _LANCZOS_LOBES)
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 0.5)  # less is left only beyond the source's window
    return weights.astype(np.float32)


class GainSheet:
    """The medium on a grid that is as fine and as wide as that of each of its beams.

    Beams in different directions cross different parts of a thick crystal. The sheet is that of the first beam.

    gain_per_watt: the small-signal log gain g₀ of one pass. It runs on past the rim, which the beams' own masks draw.
    watts: the weights that sum an intensity over the medium, to a power in watts.
    excess: G - 1 for one pass, which holds a low gain more exactly than G would.
    """

    def __init__(self, gain: GainMedium, lattices: Sequence[Lattice], placed: Sequence[PlacedMedium]) -> None:
        self.gain, self.half_pass = gain, math.sqrt(gain.internal_transmission)
        pitch = min(lattice.pitch for lattice in lattices)
        self.lattice = Lattice(max(2 * round(one.size * one.pitch / (2 * pitch)) for one in lattices), pitch)
        crystal, sines, (x, y) = crystal_of(gain), placed[0].sines, placed[0].axis
        self.gain_per_watt = np.empty((self.lattice.size, self.lattice.size), np.float32)
        gain_map(self.gain_per_watt, tuple(crystal), sines, self.lattice.coordinates - x, self.lattice.coordinates - y)
        # Inside the crystal, the light that crosses a unit of the plane's area has a cross-section of cos θ′.
        saturation = gain.saturation_intensity * crossing_of(crystal, *sines).inner_cosine
        outlines = [_outline(one, self.lattice) for one in placed]
        self.watts = np.max(outlines, axis=0) * np.float32(saturation * pitch**2)
        self.excess = np.zeros_like(self.gain_per_watt)
        self.beams = [BeamInMedium(*parts, saturation) for parts in zip(placed, lattices, strict=True)]

    @classmethod
    def of(cls, lasers: Sequence[Laser], trips: Sequence[RoundTrip]) -> "GainSheet":
        """The medium that these lasers share, each on its own round trip."""
        return cls(lasers[0].gain, [trip.transmitter.lattice for trip in trips], [laser.medium for laser in lasers])

    def take_intensity(self) -> Array:
        """The sum of all the intensities that have arrived at the two faces since the last call."""
        total = np.zeros_like(self.excess)
        for beam in self.beams:
            total += resampled(beam.deposit, beam.lattice, self.lattice)
            beam.deposit.fill(0)
        return total

    def set_excess(self, excess: Array) -> None:
        """Let each beam meet the gain G = 1 + excess from now on."""
        self.excess = excess
        for beam in self.beams:
            on_beam = resampled_excess(excess, self.lattice, beam.lattice)
            set_amplitude_gain(beam.amplitude_gain, on_beam, self.half_pass)

    def leave_unsaturated(self, pump_power: float) -> None:
        """Set the small-signal gain."""
        self.set_excess(np.expm1(np.minimum(pump_power * self.gain_per_watt, MOST_LOG_GAIN)))

    def saturate(self, pump_power: float, intensity: Array, steps: int = 1) -> float:
        """Take Newton steps towards the steady gain under this intensity. Returns the watts that the light takes."""
        small_signal = pump_power * self.gain_per_watt
        for _ in range(steps):
            extracted = saturate(self.excess, small_signal, intensity, self.watts, self.half_pass)
        self.set_excess(self.excess)
        return extracted


class BeamInMedium:
    """The medium as one beam meets it, on that beam's own lattice.

    saturation: the watts through a square metre of the medium's plane that give the saturation intensity.
    """

    def __init__(self, placed: PlacedMedium, lattice: Lattice, saturation: float) -> None:
        self.placed, self.lattice, self.disc = placed, lattice, _outline(placed, lattice)
        self._watts = self.disc * np.float32(saturation * lattice.pitch**2)
        self.amplitude_gain, self.deposit = np.ones_like(self.disc), np.zeros_like(self.disc)
        # A squared field is in watts per point. The light from the retroreflector has passed the medium's band-limited
        # rim, which dims it where the true light ends sharply; left so, it would leave too much gain at the rim.
        self._from_room = np.full_like(self.disc, 1 / (saturation * lattice.pitch**2))
        self.undimming = 1 / np.maximum(self.disc**2, _DARKEST_MASK**2)
        self._from_reflector = self._from_room * self.undimming

    def pass_inward(self, field: Array) -> Pair:
        """Amplify the light from the room, in place. Returns its watts before and after."""
        return amplify(field, self.deposit, self.amplitude_gain, self._from_room, self._watts)

    def pass_outward(self, field: Array) -> Pair:
        """The same for the light from the transmitter's retroreflector."""
        return amplify(field, self.deposit, self.amplitude_gain, self._from_reflector, self._watts)
