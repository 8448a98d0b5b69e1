"""The light of one path in time: one field, which goes round the loaded cavity past the moving obstacles."""

import math
from functools import partial

import numpy as np

from fastrbs.arrays import Array
from fastrbs.dynamics.motion import MovingMask
from fastrbs.dynamics.paths import LIGHT_SPEED, Path
from fastrbs.dynamics.tuning import TUNING
from fastrbs.laser.exposure import LEAVING, USUAL_POINTS, Face, stray_lights
from fastrbs.laser.laser import SINGLE, carried_over
from fastrbs.laser.light import Light
from fastrbs.laser.loaded_trip import LoadedTrip, Powers, power_of
from fastrbs.laser.medium import BeamInMedium
from fastrbs.optics.channels.screens import draw
from fastrbs.optics.resolution import GROWTH
from fastrbs.optics.round_trip import RoundTrip, Stage

_PLANCK = 6.626_070_15e-34  # J s
_NOISE_POOL = 2**16  # random numbers, of which each trip adds a run that starts at a random place
_FAINTEST = 1e-30  # W; keeps logarithms finite when an obstacle stops all the light


class CavityLight:
    """The field as it arrives at the transmitter, in √W.

    growth: the log of the factor by which a round trip changes its power, without the beats of its modes.
    beats: the mean square of what those add to it.
    probe_growth: the growth of the strongest mode, as ``probe`` has last found it.
    quantum: hν times the linewidth, in watts. A pass adds G - 1 times this to each transverse mode.
    """

    def __init__(self, path: Path, trip: RoundTrip, medium: BeamInMedium, generator: np.random.Generator) -> None:
        self.path, self.loaded, self._generator = path, LoadedTrip(path.laser, trip, medium), generator
        self.state, self._probe = np.zeros((2, *trip.shape), SINGLE)
        self.growth = self.power = self.beats = 0.0
        self.probe_growth, self.round_trips = -math.inf, 0
        self.quantum = _PLANCK * LIGHT_SPEED / path.link.wavelength * path.laser.gain.linewidth
        self._pass_gain, self._loss = 1.0, math.nan
        self._noise = generator.standard_normal(2 * (_NOISE_POOL + self.state.size), np.float32).view(SINGLE)
        self._noise *= math.sqrt(0.5)

        self.tracks = tracks = {track.planned: track for track in path.tracks}
        self._screens = []
        for screen in trip.channel.screens:
            if moving := [tracks[one] for one in screen.silhouettes if one in tracks]:
                on_screen = partial(draw, lattice=screen.lattice)
                masks = [MovingMask(track, on_screen, TUNING.cavity_spacing) for track in moving]
                self._screens.append((screen.table, screen.table.copy(), masks))
        points = round(TUNING.points_with_motion * GROWTH**trip.resolution.level) if tracks else USUAL_POINTS
        self._strays = [
            (side, stray)
            for side, stops in enumerate(path.stops)
            for stray in stray_lights(path.laser, trip, side, stops, points)
        ]
        self._moving_planes = []
        for silhouette, plane in (pair for _, stray in self._strays for pair in stray.target_planes):
            if track := tracks.get(silhouette):
                spacing = TUNING.measuring_spacing if track.clips else TUNING.stray_spacing
                self._moving_planes.append((plane, MovingMask(track, plane.draw, spacing)))

    def start_from(self, light: Light) -> None:
        """Take the light of a steady state, with a random phase for each of its coherent modes."""
        steady = light.plan()
        phases = np.exp(2j * np.pi * self._generator.random(len(light.fields)))
        steady.replay(np.tensordot(phases, light.fields, 1), Stage.ARRIVING)
        self.state[...] = carried_over(steady.trip.state, steady.trip, self.loaded.trip)
        self._set_power(light.powers.entering)

    def start_from_noise(self) -> None:
        """Take the probe's shape, with the power at which spontaneous emission makes up for the loss."""
        self.state[...], self.growth = self._probe, self.probe_growth
        self._set_power(self.quantum / max(-self.growth, -TUNING.near_threshold))

    def _set_power(self, watts: float) -> None:
        _scale_to(self.state, watts)
        self.power, self._loss = watts, math.nan

    def move_obstacles(self, time: float) -> None:
        """Put the moving obstacles where they are at this time."""
        for table, standing, masks in self._screens:
            np.multiply(standing, masks[0].at(time), out=table)
            for mask in masks[1:]:
                table *= mask.at(time)

    def step(self, seconds: float, lead: float) -> Powers:
        """Make one round trip that stands for all those in so many seconds, and return their mean powers.

        The field takes its new shape from the one trip, and its power grows as in all of them. The medium is given the
        intensity that the light will have ``lead`` seconds later.
        """
        trips = seconds / self.path.round_trip_time
        # Both passes' spontaneous emission, as the power that would have had to arrive to give it.
        noise_per_mode = trips * self.quantum * (1 - self._pass_gain**-2)
        self._add_noise(self.state, noise_per_mode)
        # The noise's interference with the light is no growth, and must not be multiplied by the trips.
        before = max(power_of(self.state) - noise_per_mode * self.state.size, self.power / 2, _FAINTEST)
        powers = self._go_round(self.state)
        self.power = power_of(self.state)
        self._update_growth(math.log(max(self.power, _FAINTEST) / before), noise_share=noise_per_mode / before)
        mean_factor = self._grow_for_the_other_trips(trips)
        lead_factor = 1 + min(max(self.growth * lead / self.path.round_trip_time, -1), 1)
        if mean_factor * lead_factor != 1:
            self.loaded.medium.deposit *= mean_factor * lead_factor
        return powers.times(mean_factor)

    def _update_growth(self, measured: float, noise_share: float) -> None:
        """The gain counts at once, but the loss is averaged, so that its beats are not multiplied by the trips."""
        gained = 2 * math.log(self._pass_gain)
        if math.isnan(self._loss):
            self._loss = gained - measured
        deviation = gained - measured - self._loss
        self._loss += deviation / TUNING.loss_memory
        self.growth = gained - self._loss
        beyond_noise = max(deviation**2 - TUNING.noise_beats * noise_share, 0)
        self.beats += (beyond_noise - self.beats) / TUNING.beat_memory

    def _grow_for_the_other_trips(self, trips: float) -> float:
        """Returns the mean power of all the trips over that of the first, which is a geometric series."""
        if trips == 1 or self.growth == 0:
            return 1.0
        # A faster growth modulates the power deeply, and is therefore followed in shorter steps from now on.
        growth = min(max(self.growth, -1 / trips), 1 / trips)
        self.state *= math.exp((trips - 1) * growth / 2)
        self.power *= math.exp((trips - 1) * growth)
        return math.expm1(trips * growth) / (trips * math.expm1(growth))

    def probe(self, trips: int) -> None:
        """Take steps of the power iteration that finds the strongest mode's growth. The medium does not feel it."""
        for _ in range(trips):
            _scale_to(self._probe, 1.0)
            if self.probe_growth < TUNING.near_threshold:  # any nearer, the noise would hide the growth
                self._add_noise(self._probe, TUNING.probe_noise / self._probe.size)
            before = max(power_of(self._probe), _FAINTEST)
            self._go_round(self._probe)
            self.probe_growth = math.log(max(power_of(self._probe), _FAINTEST) / before)
        self.loaded.medium.deposit.fill(0)

    def _go_round(self, state: Array) -> Powers:
        powers = self.loaded(state)
        self.round_trips += 1
        if powers.entering > _FAINTEST and powers.returning > _FAINTEST:
            both = powers.amplified / powers.entering * powers.circulating / powers.returning
            self._pass_gain = max(math.sqrt(max(both, 0.0)) / self.path.laser.gain.internal_transmission, 1.0)
        return powers

    def _add_noise(self, state: Array, watts_per_mode: float) -> None:
        start = int(self._generator.random() * _NOISE_POOL)
        state += math.sqrt(watts_per_mode) * self._noise[start : start + state.size].reshape(state.shape)

    def lit_faces(self, time: float) -> list[Face]:
        """Where the present field lands, with the obstacles of this time. Powers are per watt that an end sends."""
        for plane, mask in self._moving_planes:
            plane.mask = mask.at(time)
        faces: list[Face] = []
        for side, stray in self._strays:
            self.loaded.carry(self.state, LEAVING[side])
            stray.add(self._pass_gain)
            faces += stray.take()
        self.loaded.medium.deposit.fill(0)
        return faces


def _scale_to(state: Array, watts: float) -> None:
    state *= math.sqrt(watts / max(power_of(state), _FAINTEST))
