"""The light of one path in time: one field, which goes round the loaded cavity past the moving obstacles."""

import math
from collections.abc import Callable

import numpy as np

from fastrbs.arrays import Array
from fastrbs.dynamics.motion import MovingMask
from fastrbs.dynamics.paths import LIGHT_SPEED, Path
from fastrbs.geometry.shadows import Silhouette
from fastrbs.laser.exposure import FAR, LEAVING, NEAR, StrayLight
from fastrbs.laser.laser import SINGLE, carried_over
from fastrbs.laser.light import Light
from fastrbs.laser.loaded_trip import LoadedTrip, Powers, power_of
from fastrbs.laser.medium import BeamInMedium
from fastrbs.laser.power_balance import Face, _cross
from fastrbs.optics.channels.screens import draw
from fastrbs.optics.resolution import GROWTH
from fastrbs.optics.round_trip import RoundTrip, Stage
from fastrbs.waves.grid import Lattice

_PLANCK = 6.626_070_15e-34  # J s
# Masks drawn while an edge moves by its Fresnel length. In the cavity, the interpolation then makes the loss ripple by
# about 1e-4. The light on an obstacle grows e-fold in about L = 1/3 of that length, so masks that are h apart measure
# (h / L)² / 12 too much of it, which is 0.3% here.
_MASKS_IN_THE_CAVITY, _MEASURING_MASKS = 32, 16
_STRAY_POINTS = 128  # across the window for the light on obstacles, on level 0
_NOISE_POOL = 2**16  # random numbers, of which each trip adds a stretch that starts at a random place
_LOSS_MEMORY, _BEAT_MEMORY = 8, 64  # steps over which the loss and the strength of the beats are averaged
_NOISE_BEATS = 20  # times the noise of a mode over the power: the most that noise alone adds to the squared growth
_FAINTEST = 1e-30  # W; keeps logarithms finite when an obstacle stops all the light
_PROBE_NOISE = 1e-3  # of the probe's power, added on each trip so that it holds every mode


class CavityLight:
    """The field as it arrives at the transmitter, in √W.

    growth: the log of the factor by which a round trip changes its power, without the beats of its modes.
    beats: the mean square of what those add to it.
    quantum: hν times the linewidth, in watts. A pass adds G - 1 times this to each transverse mode.
    """

    def __init__(self, path: Path, trip: RoundTrip, medium: BeamInMedium, generator: np.random.Generator) -> None:
        self.path, self.loaded, self._generator = path, LoadedTrip(path.laser, trip, medium), generator
        self.state, self.growth, self.power = np.zeros(trip.shape, SINGLE), 0.0, 0.0
        self.quantum = _PLANCK * LIGHT_SPEED / path.link.wavelength * path.link.gain.linewidth
        self._flat, self._pass_gain, self._loss, self.beats = self.state.ravel(), 1.0, math.nan, 0.0
        self._noise = generator.standard_normal(2 * (_NOISE_POOL + self.state.size), np.float32).view(SINGLE)
        self._noise *= math.sqrt(0.5)

        self.tracks = {track.planned: track for track in path.tracks}
        self._screens = [
            (screen.table, screen.table.copy(), self._masks(moving, screen.lattice, _MASKS_IN_THE_CAVITY))
            for screen in trip.channel.screens
            if (moving := [silhouette for silhouette in screen.silhouettes if silhouette in self.tracks])
        ]
        points = round(_STRAY_POINTS * GROWTH**trip.resolution.level)
        self._strays = [StrayLight(path.laser, trip, side, points) for side in (NEAR, FAR) if path.laser.exposed]
        self._stray_masks = [self._masks(stray.silhouettes, stray.lattice, _MEASURING_MASKS) for stray in self._strays]

    def _masks(
        self, silhouettes: list[Silhouette], lattice: Lattice, per_fresnel: int
    ) -> list[Callable[[float], Array]]:
        """Each silhouette's mask, as a function of time."""

        def of(silhouette: Silhouette) -> Callable[[float], Array]:
            if track := self.tracks.get(silhouette):
                return MovingMask(track, lattice, track.fresnel / per_fresnel).at
            standing = draw(silhouette, lattice).astype(np.float32)
            return lambda _: standing

        return [of(silhouette) for silhouette in silhouettes]

    def start_from(self, light: Light) -> None:
        """Take the light of a steady state, with a random phase for each of its coherent modes."""
        steady = light.plan()
        phases = np.exp(2j * np.pi * self._generator.random(len(light.fields)))
        steady.replay(np.tensordot(phases, light.fields, 1), Stage.ARRIVING)
        self.state[...] = carried_over(steady.trip.state, steady.trip, self.loaded.trip)
        self.set_power(light.powers.entering)

    def set_power(self, watts: float) -> None:
        """Scale the field."""
        self.state *= math.sqrt(watts / max(power_of(self.state), _FAINTEST))
        self.power, self._loss = watts, math.nan

    def move_obstacles(self, time: float) -> None:
        """Put the moving obstacles where they are at this time."""
        for table, standing, masks in self._screens:
            np.multiply(standing, masks[0](time), out=table)
            for mask in masks[1:]:
                table *= mask(time)

    def step(self, stride: float) -> tuple[Powers, float]:
        """Make one round trip that stands for ``stride`` of them.

        The field takes its new shape from the one trip, and its power grows as in all of them. Returns the powers of
        the one trip, and the factor that makes them the means over all.
        """
        # Both passes' spontaneous emission, as the power that would have had to arrive to give it.
        per_mode = stride * self.quantum * (1 - self._pass_gain**-2)
        self._add_noise(per_mode)
        # The noise's interference with the light is no growth, and must not be multiplied by the stride.
        before = max(power_of(self.state) - per_mode * self.state.size, self.power / 2)
        powers = self._go_round()
        after = power_of(self.state)
        measured = math.log(max(after, _FAINTEST) / max(before, _FAINTEST))

        # The gain counts at once, but the loss is averaged, so that its beats are not multiplied by the stride.
        gained = 2 * math.log(self._pass_gain)
        surprise = gained - measured - self._loss if math.isfinite(self._loss) else 0.0
        self._loss = self._loss + surprise / _LOSS_MEMORY if surprise else gained - measured
        self.growth = gained - self._loss
        self.beats += (
            max(surprise**2 - _NOISE_BEATS * per_mode / max(before, _FAINTEST), 0) - self.beats
        ) / _BEAT_MEMORY
        if stride == 1 or self.growth == 0:
            self.power = after
            return powers, 1.0
        # A growth that is far from the one for which the stride was chosen is followed in shorter steps from now on.
        growth = min(max(self.growth, -1 / stride), 1 / stride)
        self.state *= math.exp((stride - 1) * growth / 2)
        self.power = after * math.exp((stride - 1) * growth)
        return powers, math.expm1(stride * growth) / (stride * math.expm1(growth))

    def probe(self) -> None:
        """In the dark, take one step of the power iteration that finds the growth of the strongest mode."""
        self.set_power(1.0)
        self._add_noise(_PROBE_NOISE / self.state.size)
        before = power_of(self.state)
        self._go_round()
        self.growth = math.log(max(power_of(self.state), _FAINTEST) / before)

    def _go_round(self) -> Powers:
        powers = self.loaded(self.state)
        if powers.entering > _FAINTEST and powers.returning > _FAINTEST:
            both = powers.amplified / powers.entering * powers.circulating / powers.returning
            self._pass_gain = max(math.sqrt(max(both, 0.0)) / self.path.link.gain.internal_transmission, 1.0)
        return powers

    def _add_noise(self, watts_per_mode: float) -> None:
        start = int(self._generator.random() * _NOISE_POOL)
        self._flat += math.sqrt(watts_per_mode) * self._noise[start : start + len(self._flat)]

    def lit_faces(self, time: float) -> list[Face]:
        """Where the present field lands. Each face's ``power`` is per watt that the end on its side sends."""
        faces: list[Face] = []
        for side, (stray, functions) in enumerate(zip(self._strays, self._stray_masks, strict=True)):
            if side == NEAR:
                self.loaded.carry(self.state, LEAVING[NEAR])
                self.loaded.medium.deposit.fill(0)
            else:
                self.loaded.trip.carry(None, LEAVING[NEAR], LEAVING[FAR])
            masks = [mask(time) for mask in functions]
            stray.add(masks)
            faces += _cross(self.path.laser.layout, self.path.link, side, 1.0, stray.take(masks)).faces
        return faces
