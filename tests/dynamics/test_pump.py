"""Pumps that change: tables, short pulses, small ripples, and pumps near the threshold."""

import math
from bisect import bisect

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import fastrbs as rbs
from benchmarks.accuracy.time_step_survey import ONE_MODE
from fastrbs import progress
from fastrbs.dynamics import pump as pumps
from fastrbs.dynamics.paths import round_trip_time
from fastrbs.dynamics.tuning import TUNING
from fastrbs.errors import SamplingWarning

LIFETIME, TRIP_TIME = ONE_MODE.gain.lifetime, round_trip_time(ONE_MODE)


@pytest.fixture(scope="module")
def threshold():
    return rbs.lase(ONE_MODE, 0, 0.9).threshold


@pytest.fixture(scope="module")
def loss():
    """The log of the factor by which a round trip without gain lowers the power."""
    return -math.log(0.9 * (ONE_MODE.gain.internal_transmission * rbs.solve(ONE_MODE).gamma) ** 2)


def test_a_short_pulse_gives_the_same_light_at_any_time_as_a_function_or_a_table():
    def output(pump, begin):
        run = rbs.transient(ONE_MODE, begin + 5e-6, pump, 0.9, start="cold")
        assert run.energy_balance.pumped == pytest.approx(0.72 * 1e-3, rel=0.005)
        return run.output_energy

    at_once = output(lambda time: 5e3 * (time < 0.2e-6), 0)
    assert at_once > 1e-4
    assert output(lambda time: 5e3 * (0 <= time - 3.3e-3 < 0.2e-6), 3.3e-3) == pytest.approx(at_once, rel=0.02)
    assert output((500 + np.array([0, 0, 0.2e-6, 0.2e-6]), [0, 5e3, 5e3, 0]), 500) == pytest.approx(at_once, rel=0.02)


@pytest.mark.parametrize(("duration", "width"), [(1e-5, 2e-9), (1e-3, 2e-8), (0.2, 1e-6)])
def test_the_shortest_pulse_that_is_promised_is_read_with_its_energy(duration, width):
    begins = (np.arange(20) + np.random.default_rng(0).random(20) / 2) / 20 * duration
    edges = np.column_stack([begins, begins + width]).ravel().tolist()
    pump = pumps.pump_of(lambda time: bisect(edges, time) % 2, duration, 1e-4, progress=False)
    assert pump.mean(0, duration) * duration == pytest.approx(20 * width, rel=1e-3)


def test_a_function_that_is_read_coarsely_gets_a_warning_and_a_long_reading_a_bar(monkeypatch, capsys):
    monkeypatch.setattr(pumps, "_MOST_READINGS", 1e4)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    with pytest.warns(SamplingWarning, match="shorter than 0.0002 s may be missed"):
        rbs.transient(ONE_MODE, 1.0, lambda time: 1.0)
    assert "Reading pump_power" in capsys.readouterr().err


def test_a_table_is_followed_exactly():
    times, watts = [1e-5, 3e-5, 3e-5, 7e-5], [1.0, 3.0, 0.5, 2.0]
    run = rbs.transient(
        **rbs.from_json(rbs.to_json({"link": ONE_MODE, "duration": 1e-4, "pump_power": (times, watts)}))
    )
    assert run.data.pump_power.values == pytest.approx(np.interp(run.data.time, times, watts))
    held = quad(lambda t: np.interp(t, times, watts) * math.exp((t - 1e-4) / LIFETIME), 0, 1e-4, points=times)[0]
    assert run.energy_balance.stored == pytest.approx(0.72 * (held + 1.0 * LIFETIME * math.expm1(-1e-4 / LIFETIME)))


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (([0, 1], [1, 2, 3]), "same length"),
        ([(0, 1), (1, 2), (2, 3)], "two columns"),
        (([0, 2, 1], [1, 2, 3]), "sort the rows"),
        (([0, 1], [1, -2]), "zero or more"),
        (([0, 1], [1, math.nan]), "the watts of pump_power"),
        (([], []), "same length"),
    ],
)
def test_a_bad_table_is_named(table, words):
    with pytest.raises(ValueError, match=words):
        rbs.transient(ONE_MODE, 1e-5, table)


def test_a_small_ripple_at_the_relaxation_frequency_modulates_the_light_as_the_rate_equations_say(
    threshold, loss, one_pass
):
    omega, duration = math.sqrt(0.3 * loss / (LIFETIME * TRIP_TIME)), 10 * LIFETIME

    def pump(time):
        return 1.3 * (1 + 0.004 * math.sin(omega * time))

    def rates(time, state):
        gain, light = state
        return [(pump(time) - gain * (1 + light)) / LIFETIME, light * (gain - 1) * loss / TRIP_TIME]

    times = np.linspace(0.8, 1, 400) * duration
    expected = solve_ivp(rates, (0, duration), [1, 0.3], t_eval=times, rtol=1e-8, atol=1e-11).y[1]
    found = rbs.transient(ONE_MODE, duration, lambda time: threshold * pump(time), 0.9).data.output_power.values[800:]
    assert np.ptp(found) / found.mean() == pytest.approx(np.ptp(expected) / expected.mean(), rel=0.05)


def test_just_under_the_threshold_the_light_is_the_amplified_spontaneous_emission(
    threshold, loss, monkeypatch, one_pass
):
    """Two passes add 2 (G - 1) hν Δν to the mode, which loses the share (1 - r) × loss in a round trip.

    The pump passes the threshold only in the last instant. The power fluctuates, and about ten values are averaged.
    """
    monkeypatch.setattr(TUNING, "at_threshold", TUNING.near_threshold)  # so that the noise is followed as light
    ratio, duration = 1 - 0.01 / loss, 2e-5
    table = [duration - 1e-9, duration], [ratio * threshold, 1.1 * threshold]
    run = rbs.transient(ONE_MODE, duration, table, 0.9, accuracy=0.5)
    quantum = 6.626e-34 * 2.998e8 / ONE_MODE.wavelength * ONE_MODE.gain.linewidth
    expected = 2 * math.expm1(ratio * loss / 2) * quantum / 0.01
    assert 0.5 * expected < float(run.data.circulating_power.mean()) < 2 * expected


def test_a_long_time_just_under_the_threshold_costs_less_than_a_run_above_it(threshold):
    above, below = (rbs.transient(ONE_MODE, 1.0, ratio * threshold, 0.9) for ratio in (1.5, 0.98))
    assert "below the threshold" in below.reason and below.round_trips == 0
    table = [1 - 1e-9, 1], [0.98 * threshold, 1.1 * threshold]
    assert rbs.transient(ONE_MODE, 1.0, table, 0.9).round_trips < 2 * above.round_trips


def test_a_pump_that_is_too_strong_to_follow_is_named():
    with pytest.raises(ValueError, match="pump_power reaches 1e\\+06 W"):
        rbs.transient(ONE_MODE, 1e-5, 1e6, start="cold")
