"""One pass through a run, on one grid and with one seed. Time goes on in three ways.

Lit: each step makes one round trip. It stands for one while the power changes fast, and for several while it is slow.
Dark: the gain recovers in closed form, until a path comes near its threshold.
Steady: once the light has settled, its mean powers are held until the pump or an obstacle has changed.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.dynamics.cavity_light import CavityLight
from fastrbs.dynamics.dark_steps import DarkSteps
from fastrbs.dynamics.dose import Dose
from fastrbs.dynamics.paths import Path
from fastrbs.dynamics.pump import Pump
from fastrbs.dynamics.real_time_gain import EnergyBalance, RealTimeGain
from fastrbs.dynamics.record import ABSORBED, CIRCULATING, DECAYED, EXTRACTED, OUTPUT, PUMP, Record
from fastrbs.dynamics.settling import FaceLight, Settling, StepBlock
from fastrbs.dynamics.step_size import Rates, StepSize, TimeStep
from fastrbs.dynamics.tuning import TUNING
from fastrbs.laser.medium import GainSheet, resampled
from fastrbs.laser.steady_state import PathLight
from fastrbs.optics.round_trip import RoundTrip


class Scenario(NamedTuple):
    """What all the passes of a run share. ``steady`` is the light to start from, or None for a cold start."""

    paths: list[Path]
    pump: Pump
    duration: float
    obstacles: int
    steady: Sequence[PathLight] | None
    bins: int
    dark_below: float
    cell: float
    every_trip: bool

    @property
    def trip_time(self) -> float:
        """The seconds of the longest round trip."""
        return max(path.round_trip_time for path in self.paths)

    def new_record(self) -> Record:
        return Record(self.duration, self.bins, self.obstacles, self.dark_below, shortest_outage=self.pump.lifetime)


class Fineness(NamedTuple):
    """The level of the grids above the coarsest that serves, and the most round trips that one step stands for."""

    level: int
    most_trips: float


class PassResult(NamedTuple):
    """What a pass has measured. ``round_trips`` and ``smoothed`` are as in a ``Run``.

    lased: whether there was ever more light than spontaneous emission gives.
    """

    record: Record
    doses: list[Dose]
    balance: EnergyBalance
    round_trips: int = 0
    smoothed: float = 0.0
    lased: bool = False


class Stepper:
    """The state of one pass. ``report`` is called with the time reached and the work done since, in grid points."""

    def __init__(
        self, scenario: Scenario, fineness: Fineness, seed: Sequence[int], report: Callable[[float, float], None]
    ) -> None:
        self._scenario, self._pump, self._report = scenario, scenario.pump, report
        lasers, generator = [path.laser for path in scenario.paths], np.random.default_rng(seed)
        levels = [laser.level(laser.first_level() + fineness.level) for laser in lasers]
        trips = [RoundTrip(laser.layout, level) for laser, level in zip(lasers, levels, strict=True)]
        self._costs = [laser.cost(level) for laser, level in zip(lasers, levels, strict=True)]
        self._medium = GainSheet.of(lasers, trips)
        self._gain = RealTimeGain(self._medium)
        parts = zip(scenario.paths, trips, self._medium.beams, strict=True)
        self._lights = [CavityLight(path, trip, beam, generator) for path, trip, beam in parts]
        self._tracks = [track for path in scenario.paths for track in path.tracks]
        self._trip_time = scenario.trip_time
        self._step_size = StepSize(fineness.most_trips, self._trip_time, self._gain.lifetime)
        self._dark_steps = DarkSteps(self._lights, self._gain, self._pump, scenario.duration)
        self._settling = Settling(self._gain.lifetime)
        self._record = scenario.new_record()
        self._doses: dict[tuple[int, int], Dose] = {}
        self._time = self._pump_changed_at = self._reported_work = 0.0
        self._followed = self._smoothed = 0.0  # joules of output in lit steps, and in those that were damped
        self._lased = False

    def run(self) -> PassResult:
        """Follow the laser from the start to the end."""
        lit = self._start()
        stored = self._gain.stored
        if not lit:
            self._cross_darkness(self._dark_steps.end_of_step(0.0, TUNING.first_probes, TUNING.near_threshold))
        while self._time < self._scenario.duration:
            self._cross_darkness(self._follow_light())
        return self._result(stored_at_first=stored)

    def _result(self, stored_at_first: float) -> PassResult:
        self._record.close(self._pump)
        for dose in self._doses.values():
            dose.close()
        totals = self._record.totals.tolist()
        pumped, stored = self._gain.efficiency * totals[PUMP], self._gain.stored - stored_at_first
        return PassResult(
            self._record,
            list(self._doses.values()),
            EnergyBalance(pumped, stored, totals[DECAYED], totals[EXTRACTED]),
            round_trips=sum(light.round_trips for light in self._lights),
            smoothed=self._smoothed / (self._followed or 1),
            lased=self._lased,
        )

    def _report_progress(self) -> None:
        work = sum(light.round_trips * cost for light, cost in zip(self._lights, self._costs, strict=True))
        self._report(self._time, work - self._reported_work)
        self._reported_work = work

    # The start.

    def _start(self) -> bool:
        """Set the gain and the light at time 0. Returns whether there is light."""
        steady, pump = self._scenario.steady, self._pump(0.0)
        self._gain.recover(math.inf, 0.0 if steady is None else pump)
        if not steady:
            return False
        for light in self._lights:
            light.move_obstacles(0.0)
            for path in steady:
                if path.name == light.path.name:
                    light.start_from(path.light)
        log_gain = resampled(np.log1p(steady[0].light.excess), steady[0].light.lattice, self._medium.lattice)
        self._gain.log_gain[:] = log_gain.ravel()
        longest = max(self._longest_for_edges(), self._trip_time)
        self._relax(min(TUNING.start_lifetimes * self._gain.lifetime, TUNING.most_start_steps * longest), pump, longest)
        self._step_size.forget_modulation()
        return True

    def _relax(self, seconds: float, pump: float, longest: float) -> None:
        """Let the light settle while the clock stands still. The mix of modes depends a little on the steps' length."""
        while seconds > 0:
            for _ in range(TUNING.block):
                step = self._step_size.next(longest, damp_all=True)
                self._advance(step, pump)
                seconds -= step.seconds
            self._report_progress()

    # Lit steps.

    def _follow_light(self) -> float | None:
        """Go on until the light has died, and return the end of the first dark step; or None at the end of the run."""
        self._settling.forget()
        while self._time < self._scenario.duration:
            block = self._lit_block()
            self._keep(block)
            if (dark_until := self._dark_until()) is not None:
                return dark_until
            if (settled := self._settling.add(block, self._gain.stored)) is not None:
                self._hold_steady(settled)
        return None

    def _dark_until(self) -> float | None:
        """Noise keeps a faint light's power up, so a probe has to tell whether it is below its threshold."""
        faint = all(light.power < TUNING.dark_quanta * light.quantum for light in self._lights)
        self._lased |= not faint
        if not faint or self._time >= self._scenario.duration:
            return None
        return self._dark_steps.end_of_step(self._time, TUNING.first_probes, 2 * TUNING.near_threshold)

    def _lit_block(self) -> StepBlock:
        longest = min(self._longest_for_edges(), self._longest_for_pump())
        edge_in_light = any(not track.free_distance(track.at(self._time)) for track in self._tracks)
        times, rows, sent = [self._time], [], []
        while len(times) <= TUNING.block and self._time < self._scenario.duration:
            row, both_ways = self._lit_step(self._step_size.next(longest, edge_in_light=edge_in_light))
            times.append(self._time)
            rows.append(row)
            sent.append(both_ways)
        self._note_change_of_pump()
        self._report_progress()
        faces = self._light_on_faces((times[0] + times[-1]) / 2, np.array(sent))
        powers = self._with_absorbed(np.array(rows), faces)
        return StepBlock(np.array(times), powers, powers, np.array(sent), faces)

    def _lit_step(self, step: TimeStep) -> tuple[list[float], list[tuple[float, float]]]:
        start, stop = self._time, min(self._time + step.seconds, self._scenario.duration)
        for light in self._lights:
            light.move_obstacles((start + stop) / 2)
        row, sent = self._advance(step._replace(seconds=stop - start), self._pump.mean(start, stop))
        self._time = stop
        self._followed += row[OUTPUT] * (stop - start)
        self._smoothed += row[OUTPUT] * (stop - start) * step.damping
        return row, sent

    def _advance(self, step: TimeStep, pump: float) -> tuple[list[float], list[tuple[float, float]]]:
        """Returns the mean powers in the order of a record's columns, and each path's watts from both ends."""
        row, sent = [0.0] * ABSORBED, []
        row[PUMP], row[DECAYED] = pump, self._gain.prepare(step.seconds, pump)
        for light in self._lights:
            powers = light.step(step.light_seconds, step.lead)
            row[OUTPUT] += (1 - light.path.laser.reflectivity) * powers.on_coupler
            row[CIRCULATING] += powers.circulating
            row[EXTRACTED] += powers.gained(self._medium.half_pass)
            sent.append((powers.sent, powers.sent_back))
        if not math.isfinite(row[EXTRACTED]):
            raise ValueError(
                f"pump_power reaches {self._pump.highest:g} W, and at {self._time:.3g} s the gain changes too much in "
                "one round trip to be followed; give a lower pump_power, or use lase for the steady state"
            )
        self._gain.advance(step.seconds, pump, self._medium.take_intensity())
        self._step_size.observe(self._rates(row))
        return row, sent

    def _rates(self, row: list[float]) -> Rates:
        strongest = max(self._lights, key=lambda light: light.power)
        # ω² = (r - 1) / (τ τ_c) (Siegman, Lasers, chapter 25), where r - 1 is the extracted over the decayed power and
        # the cavity loses about its extracted over its circulating power in each round trip.
        scale = row[DECAYED] * row[CIRCULATING] * self._gain.lifetime * self._trip_time
        return Rates(
            quanta=sum(light.power for light in self._lights) / strongest.quantum,
            beats=math.sqrt(strongest.beats) / self._trip_time,
            relaxation=abs(row[EXTRACTED]) / math.sqrt(scale) if scale > 0 else 0.0,
        )

    def _longest_for_edges(self) -> float:
        """The longest step that the moving obstacles allow, in seconds."""
        seconds = math.inf
        for track in self._tracks:
            silhouette = track.at(self._time)
            if track.clips:
                outside = (abs(silhouette.clearance) - track.rim) / track.fresnel
                distance = self._step_size.most_trips * TUNING.motion_per_step * max(outside**2, 1) * track.fresnel
            else:  # it does not change the mode, and need only be measured often enough
                distance = track.measuring_distance(silhouette) / TUNING.block
            seconds = min(seconds, distance / track.speed)
        return seconds

    def _longest_for_pump(self) -> float:
        """The longest step that resolves any rise of the pump within the time that a block may span."""
        now, lifetime = self._time, self._gain.lifetime
        per_trip = max(self._trip_time, TUNING.quasi_static_lifetimes_per_step * lifetime)
        end = now + TUNING.block * self._step_size.most_trips * per_trip
        rise = self._pump.highest_between(now, end) - self._pump(now)
        gain_per_second = rise * self._gain.peak_per_watt / lifetime
        return self._step_size.most_trips * TUNING.pumping_per_step / gain_per_second if rise > 0 else math.inf

    def _note_change_of_pump(self) -> None:
        if self._pump.steady_until(self._pump_changed_at, self._time) < self._time:
            self._pump_changed_at = self._time
            self._step_size.disturb()

    # The light on the obstacles.

    def _light_on_faces(self, time: float, sent: Array) -> dict[tuple[int, int], FaceLight]:
        """For the present fields, the obstacles at this time, and the watts ``sent`` as [row, path, side]."""
        return {
            (path, index): FaceLight(face.power * np.maximum(sent[:, path, face.side], 0), face)
            for path, light in enumerate(self._lights)
            for index, face in enumerate(light.lit_faces(time))
            if 0 <= face.obstacle < self._scenario.obstacles
        }

    def _with_absorbed(self, rows: Array, faces: dict[tuple[int, int], FaceLight]) -> Array:
        powers = np.zeros((len(rows), ABSORBED + self._scenario.obstacles))
        powers[:, :ABSORBED] = rows[:, :ABSORBED]
        for watts, face in faces.values():
            powers[:, ABSORBED + face.obstacle] += watts
        return powers

    def _keep(self, block: StepBlock) -> None:
        self._record.add(block.times, block.powers, block.peaks)
        for key, (watts, face) in block.faces.items():
            if key not in self._doses:
                track = self._lights[key[0]].tracks.get(face.exposure.silhouette)
                velocity, across = (track.velocity, track.across) if track else (np.zeros(3), np.zeros(2))
                self._doses[key] = Dose(face.obstacle, face.site, velocity, across, self._scenario.cell)
            self._doses[key].add(block.times, watts, face.exposure)

    # The steady state.

    def _hold_steady(self, settled: StepBlock) -> None:
        """Hold the means of the ``settled`` interval for as long as the cavity stays as it was then."""
        end = self._end_of_steady_state(settled)
        passing = [track for track in self._tracks if not track.clips]
        while self._time < end:
            looks = (self._time + track.measuring_distance(track.at(self._time)) / track.speed for track in passing)
            times = np.array([self._time, min([end, *looks])])
            held = self._measured_again(settled, times.mean()) if passing else settled
            self._keep(held._replace(times=times))
            self._time = float(times[1])
            self._report_progress()

    def _end_of_steady_state(self, settled: StepBlock) -> float:
        since, end, means = float(settled.times[0]), self._scenario.duration, settled.powers[0]
        for track in self._tracks:
            if track.clips:
                silhouette = track.at(since)
                loss = means[ABSORBED + silhouette.obstacle] / (means[CIRCULATING] or 1)
                # An edge's loss grows about e-fold in a third of its Fresnel length.
                share = min(TUNING.held_motion, TUNING.held_loss / (3 * loss) if loss > 0 else math.inf)
                scale = max(track.fresnel, silhouette.clearance - track.rim)
                distance = track.free_distance(silhouette) or share * scale
                end = min(end, since + distance / track.speed)
        return self._pump.steady_until(since, end)

    def _measured_again(self, settled: StepBlock, time: float) -> StepBlock:
        """The same steady light, measured at this time on the bodies that move through it without changing it."""
        self._relax(self._trip_time, settled.powers[0, PUMP], math.inf)  # so that the beats of modes average out
        faces = dict(settled.faces)
        for key, light in self._light_on_faces(time, settled.sent).items():
            track = self._lights[key[0]].tracks.get(light.face.exposure.silhouette)
            if track and not track.clips:
                faces[key] = light
        powers = self._with_absorbed(settled.powers, faces)
        return settled._replace(powers=powers, peaks=settled.peaks + powers - settled.powers, faces=faces)

    # Dark steps.

    def _cross_darkness(self, stop: float | None) -> None:
        """Take dark steps, the first until ``stop``, for as long as they may be. Stray noise is counted as no light."""
        while stop is not None:
            self._dark_step(stop)
            if self._time >= self._scenario.duration:
                return
            stop = self._dark_steps.end_of_step(self._time, TUNING.later_probes, TUNING.near_threshold)
        for light in self._lights:
            light.start_from_noise()
        self._step_size.restart_after_darkness()

    def _dark_step(self, stop: float) -> None:
        start, stored = self._time, self._gain.stored
        self._gain.recover(stop - start, self._pump.equivalent(start, stop))
        powers = np.zeros((1, ABSORBED + self._scenario.obstacles))
        powers[0, PUMP] = self._pump.mean(start, stop)
        powers[0, DECAYED] = self._gain.efficiency * powers[0, PUMP] - (self._gain.stored - stored) / (stop - start)
        self._record.add(np.array([start, stop]), powers, powers)
        self._time = stop
        self._report_progress()
