"""The pump power in time, as a table with straight lines between its rows. A function is read into such a table."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fastrbs import checks
from fastrbs.arrays import Array
from fastrbs.dynamics.tuning import TUNING
from fastrbs.errors import LimitError, SamplingWarning, warn
from fastrbs.progress import progress_bar

# A function is read so many times in a run, but at most this many seconds apart, unless that takes too many readings.
_USUAL_READINGS, _LONGEST_INTERVAL, _MOST_READINGS = 1e5, 0.5e-6, 1e7
_SHORTEST_INTERVAL = 1e-9  # s; it is less than a round trip
_LONGEST_FUNCTION = 1e6  # lifetimes
_MOST_ROWS = 2_000_000
_ROWS_AT_ONCE = 2**14
_JUMP = 0.01  # of the power; a larger change between two readings is located more exactly, by bisection
_BISECTIONS = 12
_STRAIGHT = 1e-6  # of the power; a reading that is so near to the line between its neighbours is dropped
# Readings at regular times would take a periodic pump for a constant one, as a stroboscope does. So each is delayed by
# a multiple of the golden ratio, modulo 1; those spread evenly and have no period (Weyl's equidistribution theorem).
# The longest gap is then the golden ratio times the mean one.
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


class Pump:
    """``watts`` at the ``times`` from 0 to the end of the run, for a medium with this ``lifetime`` in seconds."""

    def __init__(self, times: Array, watts: Array, lifetime: float) -> None:
        self._times, self._watts, self.lifetime = times, watts, lifetime
        self.highest = float(watts.max())
        self._constant = self.highest == watts.min()
        self._joules = np.concatenate([[0.0], np.cumsum(np.diff(times) * (watts[1:] + watts[:-1]) / 2)])
        means = (self.energy_until(times + lifetime / 2) - self.energy_until(times - lifetime / 2)) / lifetime
        self._ripple_times = times[np.abs(watts - means) > TUNING.held_ripple * watts]

    def __call__(self, time: float) -> float:
        row = min(max(int(self._times.searchsorted(time)), 1), len(self._times) - 1)
        return float(np.interp(time, self._times[row - 1 : row + 1], self._watts[row - 1 : row + 1]))

    def energy_until(self, times: Array) -> Array:
        """The joules from time 0 to each of these times. Outside the run the pump keeps its first or last value."""
        row = np.maximum(self._times.searchsorted(times, "right") - 1, 0)
        watts = np.interp(times, self._times, self._watts)
        return np.asarray(self._joules[row] + (times - self._times[row]) * (self._watts[row] + watts) / 2)

    def _rows_between(self, start: float, stop: float) -> tuple[Array, Array]:
        """The times and the watts of the table from one time to another, with rows at both ends."""
        inside = slice(self._times.searchsorted(start), self._times.searchsorted(stop))
        times = np.concatenate([[start], self._times[inside], [stop]])
        return times, np.concatenate([[self(start)], self._watts[inside], [self(stop)]])

    def mean(self, start: float, stop: float) -> float:
        """The mean watts between two times."""
        if self._constant:
            return self.highest
        times, watts = self._rows_between(start, stop)
        return float((times[1:] - times[:-1]) @ (watts[1:] + watts[:-1])) / (2 * (stop - start))

    def highest_between(self, start: float, stop: float) -> float:
        """The most watts between two times."""
        return self.highest if self._constant else float(self._rows_between(start, stop)[1].max())

    def equivalent(self, start: float, stop: float) -> float:
        """The constant watts that leave a dark medium with the same gain as the pump does between two times.

        That is the mean with the weight exp(-(stop - t) / τ). Over a straight piece of x lifetimes, the watts at its
        end have the weight 1 - (1 - exp(-x)) / x, and the two ends together have 1 - exp(-x).
        """
        if self._constant:
            return self.highest
        times, watts = self._rows_between(start, stop)
        lengths = np.maximum(np.diff(times) / self.lifetime, 1e-300)
        both = -np.expm1(-lengths)
        of_the_end = np.clip(1 - both / lengths, 0, both)
        decay = np.exp((times[1:] - stop) / self.lifetime)
        return float(decay @ (of_the_end * watts[1:] + (both - of_the_end) * watts[:-1]) / (decay @ both))

    def steady_until(self, start: float, stop: float) -> float:
        """The last time, up to ``stop``, until which the pump keeps the value that it has at ``start``."""
        if self._constant:
            return stop
        if (ripple := self._ripple_times.searchsorted(start)) < len(self._ripple_times):
            stop = min(stop, float(self._ripple_times[ripple]))
        first = self(start)
        allowed = TUNING.held_drift * first
        while start < min(stop, self._times[-1]):
            last_row = min(int(self._times.searchsorted(start, "right")) + _ROWS_AT_ONCE, len(self._times) - 1)
            times, watts = self._rows_between(start, min(stop, float(self._times[last_row])))
            drifts, start = np.abs(watts - first), times[-1]
            if row := int(np.argmax(drifts > allowed)):
                return float(np.interp(allowed, drifts[row - 1 : row + 1], times[row - 1 : row + 1]))
        return stop

    def unsteady_seconds(self, settling_time: float) -> float:
        """For about how long the light has to be followed, if it needs ``settling_time`` after each change."""
        after_ripples = np.minimum(np.diff(self._ripple_times, append=math.inf), settling_time).sum()
        allowed = TUNING.held_drift * np.maximum(self._watts[1:], self._watts[:-1])
        drifts = np.abs(np.diff(self._watts)) / (allowed + 1e-300)
        return float(settling_time + after_ripples + np.minimum(drifts * settling_time, np.diff(self._times)).sum())


def is_table(power: Any) -> bool:
    """Whether a ``pump_power`` is meant as (times, watts)."""
    if isinstance(power, list | tuple):
        return any(np.ndim(column) for column in power if not isinstance(column, int | float))
    return not callable(power) and np.ndim(power) > 1


def pump_of(power: Any, duration: float, lifetime: float, progress: bool) -> Pump:
    """From checked watts, a table (times, watts), or a function from seconds to watts."""
    if callable(power):
        return Pump(*_read_function(power, duration, lifetime, progress), lifetime)
    if is_table(power):
        return Pump(*_clean_table(power, duration), lifetime)
    return Pump(np.array([0.0, duration]), np.full(2, float(power)), lifetime)


def _clean_table(table: Any, duration: float) -> tuple[Array, Array]:
    """The rows within the run. Two rows at the same time make a jump."""
    form = "pump_power as a table must be (times, watts): two lists of numbers that have the same length"
    if len(table) != 2 or hasattr(table, "columns"):
        raise ValueError(f"{form}; if each of your rows is (time, watts), give its two columns")
    times = checks.real_array("the times of pump_power", table[0], "s")
    watts = checks.real_array("the watts of pump_power", table[1], "W")
    if times.ndim != 1 or times.shape != watts.shape or not times.size:
        raise ValueError(f"{form}, not of the shapes {times.shape} and {watts.shape}")
    if (falling := np.flatnonzero(np.diff(times) < 0)).size:
        raise ValueError(f"the times of pump_power fall after row {falling[0]}; sort the rows by their time")
    if watts.min() < 0:
        raise ValueError(f"the watts of pump_power must be zero or more, not {watts.min():g}; clip them at 0")
    inside = (times >= 0) & (times <= duration)
    first, last = np.interp([0, duration], times, watts)
    first = watts[times == 0][0] if 0 in times else first  # a jump at time 0 starts from the steady state before it
    return np.concatenate([[0], times[inside], [duration]]), np.concatenate([[first], watts[inside], [last]])


def _read_function(
    function: Callable[[float], Any], duration: float, lifetime: float, progress: bool
) -> tuple[Array, Array]:
    interval = _reading_interval(duration, lifetime)
    count, rows = math.ceil(duration / interval), 0
    pieces = [np.array([[0.0], _watts_at(function, np.zeros(1))])]
    with progress_bar(count, " readings", wanted=progress) as bar:
        bar.set_description_str("Reading pump_power", refresh=False)
        for first in range(0, count + 1, _ROWS_AT_ONCE):
            index = np.arange(first, min(first + _ROWS_AT_ONCE, count + 1))
            times = np.minimum((index + index * _GOLDEN_RATIO % 1) * interval, duration)
            table = np.hstack([pieces[-1][:, -1:], [times, _watts_at(function, times)]])
            pieces.append(_without_straight_rows(_with_jumps_located(function, table))[:, 1:])
            bar.update(min(len(index), count - bar.n))
            if (rows := rows + pieces[-1].shape[1]) > _MOST_ROWS:
                raise LimitError(
                    f"pump_power changes so often that following it for duration={duration:g} s would take hours; "
                    "give a shorter duration, or a table (times, watts) of its mean power"
                )
    times, watts = np.hstack(pieces)
    return times, watts


def _reading_interval(duration: float, lifetime: float) -> float:
    if duration > _LONGEST_FUNCTION * lifetime:
        raise LimitError(
            f"duration={duration:g} s is too long for a pump_power that is a function; give at most "
            f"{_LONGEST_FUNCTION * lifetime:g} s, or give pump_power as a table (times, watts)"
        )
    interval = min(max(duration / _USUAL_READINGS, _SHORTEST_INTERVAL), _LONGEST_INTERVAL)
    if duration <= _MOST_READINGS * interval:
        return interval
    interval = duration / _MOST_READINGS
    message = f"in {duration:g} s, a pulse of pump_power that is shorter than {2 * interval:.2g} s may be missed"
    warn(f"{message}; give pump_power as a table (times, watts), which is followed exactly", SamplingWarning)
    return interval


def _watts_at(function: Callable[[float], Any], times: Array) -> Array:
    values = [function(time) for time in times.tolist()]
    if all(issubclass(kind, float | int | np.floating | np.integer) for kind in set(map(type, values))):
        watts = np.array(values, float)
        if np.all((watts >= 0) & (watts < math.inf)):
            return watts
    pairs = zip(times, values, strict=True)  # a quantity with a unit, or a bad value
    return np.array([checks.not_negative(f"pump_power({time:g})", value, "W") for time, value in pairs])


def _with_jumps_located(function: Callable[[float], Any], table: Array) -> Array:
    """Add rows where the power jumps, so that a short pulse has its true energy. The table is [times or watts, row].

    Bisection costs at most as many readings again. A function that jumps more often keeps its right mean anyway.
    """
    spare = table.shape[1]
    for _ in range(_BISECTIONS):
        times, watts = table
        # At a jump to zero any share of the power is exceeded, so a tiny floor ends the search in a pulse's far wings.
        scale = np.maximum(np.maximum(watts[1:], watts[:-1]), _STRAIGHT * watts.max())
        jumps = np.flatnonzero(np.abs(np.diff(watts)) > _JUMP * scale)
        spare -= len(jumps)
        if not len(jumps) or spare < 0:
            break
        middles = (times[jumps] + times[jumps + 1]) / 2
        table = np.insert(table, jumps + 1, [middles, _watts_at(function, middles)], axis=1)
    return table


def _without_straight_rows(table: Array) -> Array:
    """Drop every second row where it lies on the line between its neighbours, until few rows are left to drop."""
    while True:
        times, watts = table
        odd = np.arange(1, len(times) - 1, 2)
        line = watts[odd - 1] + (watts[odd + 1] - watts[odd - 1]) * (
            (times[odd] - times[odd - 1]) / (times[odd + 1] - times[odd - 1] + 1e-300)
        )
        straight = odd[np.abs(watts[odd] - line) <= _STRAIGHT * watts[odd]]
        table = np.delete(table, straight, axis=1)
        if len(straight) <= len(odd) // 4:
            return table
