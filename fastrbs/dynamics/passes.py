"""Pass through a run on finer and finer grids and steps until two passes agree, within a limit on the work."""

import math
from typing import Any

import numpy as np

from fastrbs.cavity.solver import Notice
from fastrbs.dynamics.real_time_gain import EnergyBalance
from fastrbs.dynamics.record import ABSORBED, CIRCULATING, OUTPUT, PUMP
from fastrbs.dynamics.stepping import Fineness, PassResult, Scenario, Stepper
from fastrbs.dynamics.tuning import TUNING
from fastrbs.errors import LimitError, SamplingWarning
from fastrbs.progress import progress_bar
from fastrbs.scene.link import Cavity, gain_of

PASSES = Fineness(0, 32), Fineness(1, 16), Fineness(2, 6), Fineness(3, 2)
# Work is counted in round trips times grid points, of which a core does about this many in a second.
_WORK_PER_SECOND = 3e7
_MOST_WORK = 1800 * _WORK_PER_SECOND
_MOST_OPTIONAL_WORK = 120 * _WORK_PER_SECOND  # of a pass after the second, at the default accuracy of 0.05
_WORK_RATIO = 5.0  # from each pass to the next
_LEAST_LIFETIME = 100  # round trips; the saturated gain responds several times faster than that
_MOST_IMBALANCE = 0.01  # of the energy that passes through the medium


class _Meter:
    """Moves the progress bar, and stops a run whose work passes the limit."""

    def __init__(self, bar: Any, duration: float) -> None:
        self._bar, self._duration, self.work = bar, duration, 0.0

    def __call__(self, time: float, work: float) -> None:
        self.work += work
        self._bar.update(int(100 * time / self._duration) - self._bar.n)
        if self.work > _MOST_WORK:
            raise LimitError(
                f"the light has not settled by {time:.3g} s, and the work that one call may do is used up; "
                "give a shorter duration"
            )


def _passes(scenario: Scenario) -> list[Fineness]:
    return [fineness._replace(most_trips=1) if scenario.every_trip else fineness for fineness in PASSES]


def _require_slow_medium(scenario: Scenario) -> None:
    lifetime, trip_time = scenario.pump.lifetime, scenario.trip_time
    if lifetime < _LEAST_LIFETIME * trip_time:
        raise ValueError(
            f"the gain medium's lifetime of {lifetime:g} s is under {_LEAST_LIFETIME} round trips of "
            f"{trip_time:.3g} s, which is too fast to be followed one round trip at a time; use lase"
        )


def _require_affordable(scenario: Scenario) -> None:
    """Refuse at once a run in which the scene keeps changing for too long."""
    lasers, fineness = [path.laser for path in scenario.paths], _passes(scenario)[1]
    lifetime, trip_time = scenario.pump.lifetime, scenario.trip_time
    moving = min(sum(track.seconds_near for track in scenario.paths[0].tracks), scenario.duration)
    after_a_change = 2 * TUNING.averaging_lifetimes * lifetime  # two intervals have to agree
    settling = min(scenario.pump.unsteady_seconds(after_a_change), scenario.duration)
    followed, most = max(moving, settling), fineness.most_trips
    quasi_static_step = most * min(most * trip_time, TUNING.quasi_static_lifetimes_per_step * lifetime)
    steps = max(moving / max(quasi_static_step, trip_time), settling / (most * trip_time))
    work = steps * sum(laser.cost(laser.level(laser.first_level() + fineness.level)) for laser in lasers)
    if work > _MOST_WORK:
        raise LimitError(
            f"duration={scenario.duration:g} s holds {followed:.3g} s in which the light changes, and following those "
            f"would take about {work / _WORK_PER_SECOND / 3600:.2g} hours; give a shorter duration, faster obstacles, "
            "or a pump_power that changes less often"
        )


def passes_of(scenario: Scenario, seed: int, accuracy: float, progress: bool) -> tuple[list[PassResult], list[Notice]]:
    """At least two passes, the finest last, and a warning if the last two do not agree."""
    _require_slow_medium(scenario)
    _require_affordable(scenario)
    results: list[PassResult] = []
    with progress_bar(100, "%", wanted=progress) as bar:
        meter = _Meter(bar, scenario.duration)
        for number, fineness in enumerate(_passes(scenario)):
            bar.set_description_str(f"Pass {number + 1}", refresh=False)
            bar.miniters, before = 0, meter.work
            results.append(Stepper(scenario, fineness, (seed, number), meter).run())
            if number == 0:
                continue
            doubt = _doubt(scenario, results[-2], results[-1], accuracy)
            if not doubt:
                return results, []
            affordable = min(_MOST_OPTIONAL_WORK * max(0.05 / accuracy, 1), _MOST_WORK - meter.work)
            if _WORK_RATIO * (meter.work - before) > affordable:
                break
    return results, [(doubt, SamplingWarning)]


def _doubt(scenario: Scenario, coarser: PassResult, finer: PassResult, accuracy: float) -> str:
    """Why the finer of two passes cannot be trusted; "" if it can."""
    pumped, stored, decayed, extracted = finer.balance
    imbalance = abs(pumped - stored - decayed - extracted) / (max(pumped, abs(stored)) or 1)
    if not imbalance <= _MOST_IMBALANCE:
        return (
            f"the medium's energy balance is uncertain by {imbalance:.2g} of itself, because the gain changes too much "
            "in one step; give every_trip=True or a lower pump_power"
        )
    name, share = _worst_difference(scenario, coarser, finer, accuracy)
    if share <= accuracy:
        return ""
    return (
        f"{name} is uncertain by {share:.2g} of itself, with accuracy={accuracy:g}; "
        "compare runs with several seeds, or ask for less accuracy"
    )


def _worst_difference(scenario: Scenario, coarser: PassResult, finer: PassResult, accuracy: float) -> tuple[str, float]:
    """The name of the energy that is least certain, and its uncertainty as a share of it."""
    energies, change = finer.record.totals, np.abs(finer.record.totals - coarser.record.totals)
    output, circulating = np.maximum(energies[[OUTPUT, CIRCULATING]], TUNING.faint_output * energies[PUMP])
    shares = {"the output energy": change[OUTPUT] / (output or 1)}
    clipping = {silhouette.obstacle for path in scenario.paths for silhouette in path.laser.layout.silhouettes}
    for index, absorbed in enumerate(energies[ABSORBED:]):
        least = (TUNING.negligible_absorbed if index in clipping else TUNING.negligible_stray) * circulating / accuracy
        shares[f"the energy that obstacle {index} absorbs"] = change[ABSORBED + index] / (max(absorbed, least) or 1)
    return max(shares.items(), key=lambda item: item[1])


def unlit_pass(scenario: Scenario, link: Cavity) -> PassResult:
    """A run in which no path can lase, so that the medium only stores the pump's energy and loses it again."""
    lifetime, efficiency, pump = gain_of(link).lifetime, gain_of(link).excitation_efficiency, scenario.pump
    record = scenario.new_record()
    record.close(pump)
    at_first = 0.0 if scenario.steady is None else efficiency * pump(0.0) * lifetime
    in_the_limit = efficiency * pump.equivalent(0.0, scenario.duration) * lifetime
    stored = (at_first - in_the_limit) * math.expm1(-scenario.duration / lifetime)
    pumped = efficiency * float(record.totals[PUMP])
    return PassResult(record, [], EnergyBalance(pumped, stored, decayed=pumped - stored, extracted=0.0))
