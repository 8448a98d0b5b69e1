"""How many round trips one step may stand for.

In a step of k round trips, the power and the gain keep their true speed, but the field changes its shape k times too
slowly. The beats of transverse modes, which are really far faster than the relaxation oscillation, can then resonate
with it. So a small modulation of the power is damped while modes beat, and a large one is followed in short, undamped
steps.

While an edge moves slowly through a beam that does not oscillate, the light only follows the gain, and its own response
time does not matter. In these quasi-static steps the medium advances further than the light, as if the cavity were
longer.
"""

import math
from typing import NamedTuple

from fastrbs.dynamics.tuning import TUNING


class Rates(NamedTuple):
    """What a step has shown of the light. Rates are per second.

    quanta: the power, over that which spontaneous emission adds to a mode.
    beats: the rms that the beats of modes add to the rate at which the log of the power changes.
    relaxation: the angular frequency of the relaxation oscillation.
    """

    quanta: float = 0.0
    beats: float = 0.0
    relaxation: float = 0.0


class TimeStep(NamedTuple):
    """The ``seconds`` by which the medium advances, and the ``light_seconds`` for which the light grows meanwhile.

    damping: from 0 to 1, how strongly the relaxation oscillation is damped.
    lead: the seconds by which the medium anticipates the growth of the light, which gives that damping.
    """

    seconds: float
    light_seconds: float
    damping: float
    lead: float


class StepSize:
    """Chooses the steps. One stands for at most ``most_trips`` round trips of ``trip_time`` seconds each."""

    def __init__(self, most_trips: float, trip_time: float, lifetime: float) -> None:
        self.most_trips, self._trip_time, self._lifetime = most_trips, trip_time, lifetime
        self._last, self._rates = trip_time, Rates()
        self.forget_modulation()

    def restart_after_darkness(self) -> None:
        """Begin with single round trips, because a spike is likely."""
        self.forget_modulation()
        self._last, self._rates, self._modulation = self._trip_time, Rates(), TUNING.first_modulation

    def forget_modulation(self) -> None:
        """Take the present power as steady."""
        self._modulation = self._mean_quanta = self._undisturbed_seconds = 0.0

    def disturb(self) -> None:
        """Note a change of the pump, which may start an oscillation."""
        self._undisturbed_seconds = 0.0

    def observe(self, rates: Rates) -> None:
        """Take what the last step has shown. The modulation is the recent peak of |ln(power / mean power)|."""
        self._rates, quanta = rates, rates.quanta + 1
        weight = min(self._last / (TUNING.modulation_memory * self._lifetime), 1.0)
        self._mean_quanta += (weight if self._mean_quanta else 1) * (quanta - self._mean_quanta)
        self._modulation = max((1 - weight) * self._modulation, abs(math.log(quanta / self._mean_quanta)))
        undisturbed = self._modulation < TUNING.quasi_static_modulation
        self._undisturbed_seconds = self._undisturbed_seconds + self._last if undisturbed else 0.0

    def next(self, longest: float, damp_all: bool = False, edge_in_light: bool = False) -> TimeStep:
        """The next step. It is at least one round trip, and otherwise at most the ``longest`` that the scene allows.

        damp_all: damp any modulation, to reach a steady state quickly.
        edge_in_light: an obstacle is moving through the light.
        """
        small_signal = 1.0 if damp_all else self._small_signal_weight()
        resolving = self._resolving_seconds(small_signal)
        allowed = max(resolving, self._quasi_static_seconds(resolving, edge_in_light))
        seconds = max(min(allowed, longest), self._trip_time)
        quasi_static = seconds > max(resolving, self._trip_time)
        # The oscillation's phase in a step is ω √(seconds × light_seconds), so a quasi-static step keeps it resolved.
        light_seconds = max(resolving**2 / seconds, self._trip_time) if quasi_static else seconds
        damping = small_signal if damp_all or quasi_static else small_signal * self._beat_weight(seconds)
        self._last = seconds
        return TimeStep(seconds, light_seconds, damping, lead=damping * self._full_lead(light_seconds / seconds))

    def _small_signal_weight(self) -> float:
        """Near 1 while the power is modulated little, and near 0 in a train of spikes."""
        return float(1 / (1 + (self._modulation / TUNING.large_modulation) ** TUNING.sharpness))

    def _resolving_seconds(self, small_signal: float) -> float:
        """The longest step that resolves the light's own changes."""
        rates, most = self._rates, self.most_trips
        by_oscillation = most * TUNING.phase_per_step / rates.relaxation if rates.relaxation else math.inf
        by_medium = most * TUNING.lifetimes_per_step * self._lifetime
        by_modulation = most * max(small_signal, TUNING.spiking_share) * self._trip_time
        by_noise = math.sqrt(rates.quanta / TUNING.noise_quanta) * self._trip_time
        return min(by_oscillation, by_medium, by_modulation, by_noise)

    def _quasi_static_seconds(self, resolving: float, edge_in_light: bool) -> float:
        """The longest quasi-static step, or 0. They end gradually, so as to start no oscillation."""
        was_long = self._last > self.most_trips * self._trip_time
        ending = self._last / TUNING.quasi_static_fall if was_long else 0.0
        if not edge_in_light or self._undisturbed_seconds <= TUNING.quasi_static_after * self._lifetime:
            return ending
        by_light = resolving**2 / self._trip_time  # the light still makes a whole round trip
        by_medium = self.most_trips * TUNING.quasi_static_lifetimes_per_step * self._lifetime
        return max(min(by_light, by_medium), ending)

    def _beat_weight(self, seconds: float) -> float:
        """Near 1 if beats that this step slows down could drive the relaxation oscillation, and otherwise near 0."""
        beats, weak_beats = self._rates.beats, TUNING.weak_beats * self._rates.relaxation
        strength = beats**2 / (beats**2 + weak_beats**2) if beats else 0.0
        slowed = min(seconds / self._trip_time - 1, 1)
        return strength * slowed

    def _full_lead(self, light_share: float) -> float:
        """A lead of 1 / ω gives half the critical damping. A quasi-static step changes ω by the root of its share."""
        return math.sqrt(light_share) / self._rates.relaxation if self._rates.relaxation else 0.0
