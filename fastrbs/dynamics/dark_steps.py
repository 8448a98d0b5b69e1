"""Steps without light. The gain recovers in closed form, and a probe field tells how near the threshold is."""

import math
from collections.abc import Sequence

from fastrbs.dynamics.cavity_light import CavityLight
from fastrbs.dynamics.pump import Pump
from fastrbs.dynamics.real_time_gain import RealTimeGain
from fastrbs.dynamics.tuning import TUNING

_MOST_LONGER = 16  # times the last step; it bounds how much of the pump's table is searched


class DarkSteps:
    """Chooses the dark steps of some paths' ``lights``, which share a ``gain`` and end at ``duration`` seconds.

    growth: of the strongest mode in one round trip, when it was last probed.
    """

    def __init__(self, lights: Sequence[CavityLight], gain: RealTimeGain, pump: Pump, duration: float) -> None:
        self._lights, self._gain, self._pump, self._duration = lights, gain, pump, duration
        self._trip_time = max(light.path.round_trip_time for light in lights)
        self._last, self.growth = gain.lifetime, -math.inf
        self._probes_near_threshold = 0

    def end_of_step(self, now: float, probes: int, highest_growth: float) -> float | None:
        """The time until which no path can reach its threshold; None if the light has to be followed now.

        Above the ``highest_growth``, only a step that is longer than the light's own decay time is taken.
        """
        if self._gain.medium.gain.pump_radius is not None:
            # Modes that lose alike differ only in their overlap with the pump, and so the strongest stands out slowly.
            probes = max(probes, math.ceil(TUNING.probed_lifetimes / -min(self.growth, TUNING.near_threshold)))
        self._probe(now, probes)
        if self.growth < highest_growth:
            return self._time_to_rise_by(now, TUNING.dark_approach * min(-self.growth, TUNING.most_margin))
        if self._long_step_near_threshold(now) is None:
            return None
        self._probe(now, self._missing_probes())
        return self._long_step_near_threshold(now)

    def _probe(self, now: float, trips: int) -> None:
        for light in self._lights:
            light.move_obstacles(now)
            light.probe(trips)
        self.growth = max(light.probe_growth for light in self._lights)
        self._probes_near_threshold = self._probes_near_threshold + trips if self.growth > TUNING.near_threshold else 0

    def _missing_probes(self) -> int:
        """The light decays e-fold in 1 / |growth| round trips, which is its photon lifetime."""
        return max(math.ceil(TUNING.probed_lifetimes / -self.growth) - self._probes_near_threshold, 0)

    def _long_step_near_threshold(self, now: float) -> float | None:
        """A step is taken if the noise stays in balance in it, and it saves more round trips than its probe takes."""
        if self.growth > TUNING.at_threshold:
            return None
        stop = self._time_to_rise_by(now, -self.growth / 2)
        least_trips = 1 / -self.growth + self._missing_probes()
        return stop if stop - now > least_trips * self._trip_time else None

    def _time_to_rise_by(self, now: float, allowed: float) -> float:
        """The time until which the growth cannot rise by more than is ``allowed``."""
        seconds = min(self._duration - now, self._seconds_for_edges(now, allowed))
        seconds = min(seconds, self._seconds_for_gain(self._pump(now), allowed))
        if self._pump.steady_until(now, now + seconds) < now + seconds:
            seconds = min(seconds, _MOST_LONGER * max(self._last, self._gain.lifetime))
        while seconds > self._trip_time:
            if seconds <= self._seconds_for_gain(self._pump.highest_between(now, now + seconds), allowed):
                break
            seconds /= 2
        self._last = max(seconds, self._trip_time)
        return min(now + self._last, self._duration)

    def _seconds_for_gain(self, watts: float, allowed: float) -> float:
        """In the time t, two passes gain at most 2 (g₀ - g) (1 - exp(-t / τ)) more."""
        rise = 2 * self._gain.most_rise(watts)
        return -self._gain.lifetime * math.log1p(-allowed / rise) if rise > allowed else math.inf

    def _seconds_for_edges(self, now: float, allowed: float) -> float:
        seconds = math.inf
        for track in (track for light in self._lights for track in light.path.tracks if track.clips):
            distance = max(track.free_distance(track.at(now)), allowed / TUNING.loss_slope * track.fresnel)
            seconds = min(seconds, distance / track.speed)
        return seconds
