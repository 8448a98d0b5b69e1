"""Each rule that ``benchmarks/accuracy/time_step_survey.py`` can switch off has a test here that fails without it."""

import math
import sys
from unittest import mock

import numpy as np
import pytest

import fastrbs as rbs
from benchmarks.accuracy.time_step_survey import CASES, figures_of
from fastrbs.dynamics.record import ABSORBED, CIRCULATING
from fastrbs.dynamics.settling import Settling, StepBlock
from fastrbs.dynamics.step_size import Rates, StepSize
from fastrbs.dynamics.stepping import Fineness, Stepper

TRIP, LIFETIME = 1e-8, 1e-4
STEADY = Rates(quanta=1e9, beats=0.0, relaxation=1e5)


def steps_after(*rates, **options):
    """The step that follows each of these observations."""
    size = StepSize(16, TRIP, LIFETIME)
    return [size.observe(one) or size.next(math.inf, **options) for one in rates]


def stepper_of(case):
    """A case's pass, before its first step."""
    with mock.patch.object(sys.modules["fastrbs.dynamics.transient"], "passes_of", side_effect=StopIteration) as call:  # noqa: SIM117
        with pytest.raises(StopIteration):
            rbs.transient(**CASES[case], start="cold")
    return Stepper(call.call_args.args[0], Fineness(0, 16), (0, 0), lambda *_: None)


@pytest.mark.parametrize("case", ["fast medium", "hard pumping"])
def test_long_steps_resolve_the_relaxation_oscillation(case):
    usual, exact = figures_of(CASES[case]), figures_of(CASES[case], most_trips_in_a_step=1)
    assert (usual["output"], usual["peak"]) == pytest.approx((exact["output"], exact["peak"]), rel=0.012)
    assert usual["trips"] < exact["trips"]


def test_a_steady_start_does_not_ring():
    figures = figures_of(CASES["steady start"])
    assert figures["peak"] < 1.1 * figures["output"] / CASES["steady start"]["duration"]


def test_a_step_is_far_shorter_than_the_lifetime():
    size = StepSize(16, TRIP, lifetime=200 * TRIP)
    size.observe(STEADY)
    assert size.next(math.inf).seconds < 2 * TRIP


def test_faint_light_is_followed_one_round_trip_at_a_time():
    assert steps_after(STEADY._replace(quanta=1e4))[0].seconds == TRIP


def test_spikes_are_followed_in_short_steps_and_are_not_damped():
    beating = STEADY._replace(beats=1e5)
    before, after = steps_after(beating, beating._replace(quanta=1e11))
    assert before.seconds == 16 * TRIP and after.seconds == 2 * TRIP and after.damping < 0.01


def test_only_a_beam_whose_modes_beat_is_damped():
    one_mode, several = steps_after(STEADY, STEADY._replace(beats=1e5))
    assert one_mode.damping == 0 and several.damping > 0.9 and several.lead > 0


def test_the_beats_of_the_loss_are_not_taken_for_growth():
    (light,) = stepper_of("pulse beside an edge")._lights
    for step in range(64):
        light._update_growth(measured=0.01 * (-1) ** step, noise_share=0.0)
    assert abs(light.growth) < 0.002 and light.beats > 0


def test_the_noise_of_spontaneous_emission_is_not_taken_for_beats():
    (light,) = stepper_of("pulse beside an edge")._lights
    for step in range(64):
        light._update_growth(measured=1e-3 * (-1) ** step, noise_share=1e-6)
    assert light.beats == 0


def test_quasi_static_steps_begin_in_a_quiet_beam_and_end_gradually():
    size, seconds = StepSize(16, TRIP, LIFETIME), []
    for edge_in_light in [True] * 3000 + [False]:
        size.observe(STEADY)
        seconds.append(size.next(math.inf, edge_in_light=edge_in_light).seconds)
    assert seconds[0] == 16 * TRIP and seconds[-2] > 10 * seconds[0] and seconds[-1] > 0.9 * seconds[-2]


def test_an_edge_and_a_pulse_of_the_pump_limit_the_steps():
    stepper = stepper_of("pulse beside an edge")
    (track,) = stepper._tracks
    assert stepper._longest_for_edges() * track.speed < 1e-3 * track.fresnel
    assert stepper._longest_for_pump() == math.inf
    stepper._time = 1.45e-4  # 5 µs before a pulse of 1 µs
    assert stepper._longest_for_pump() < 0.1e-6


def test_the_light_is_held_only_while_an_edge_hardly_changes_the_loss():
    stepper, powers = stepper_of("very slow edge"), np.zeros((1, ABSORBED + 1))
    powers[0, [CIRCULATING, ABSORBED]] = 1.0, 0.05
    end = stepper._end_of_steady_state(StepBlock(np.zeros(2), powers, powers, np.zeros((1, 1, 2)), {}))
    (track,) = stepper._tracks
    assert 0.05 * math.expm1(3 * end * track.speed / track.fresnel) < 3e-4


def test_an_edge_does_not_uncover_a_dark_beam_in_one_step():
    """The finger has begun to leave the beam, which still loses nearly all its light."""
    stepper, now = stepper_of("fast finger"), 3.6e-5
    stop = stepper._dark_steps.end_of_step(now, 16, highest_growth=-0.02)
    (track,) = stepper._tracks
    assert stepper._dark_steps.growth < -4 and (stop - now) * track.speed < 0.07 * track.fresnel


def blocks_until_settled(absorbed):
    """For blocks of one lifetime each, in which only the absorbed power changes."""
    settling = Settling(lifetime=1.0)
    for index, watts in enumerate(absorbed):
        powers = np.array([[1.0] * ABSORBED + [watts]])
        if settled := settling.add(
            StepBlock(np.array([index, index + 1.0]), powers, powers, np.ones((1, 1, 2)), {}), 1.0
        ):
            return index + 1, settled.powers[0, ABSORBED]
    return None


def test_the_light_on_a_body_is_averaged_over_many_measurements_and_has_to_settle_too():
    assert blocks_until_settled([1, 1, 1, 1, 3, 3, 3, 3] * 8) == (32, 2)
    assert blocks_until_settled([1] * 16 + [2] * 48) == (48, 2)
