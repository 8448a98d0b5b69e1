import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

import fastrbs as rbs
from benchmarks.accuracy.moving_edge import STABLE_LINK, moving_edge
from fastrbs.dynamics import passes
from fastrbs.dynamics.paths import round_trip_time
from fastrbs.dynamics.stepping import Fineness, Stepper
from fastrbs.errors import LimitError, SamplingWarning
from fastrbs.units import mm
from tests.reference.cases import edge_rod, paper_link, rows

# A medium so small that one mode lases, and with a short lifetime, so that few round trips are needed.
_EYE = rbs.CatsEye(1.5 * mm, 40 * mm, lens="ideal", defocus=0.3 * mm)
SMALL = rbs.Link(_EYE, _EYE, rbs.GainMedium(1 * mm, lifetime=20e-6), rbs.Pose(z=2.0))


def imbalance(run):
    pumped, *rest = run.energy_balance
    return abs(sum(rest) / pumped - 1)


def test_switch_on_matches_the_reference():
    row = rows("switch_on")[0]
    run = rbs.transient(STABLE_LINK, row["duration_us"] * 1e-6, start="cold")
    assert float(run.data.peak_output_power.idxmax()) == pytest.approx(row["peak_time_us"] * 1e-6, rel=0.05)
    assert run.output_energy == pytest.approx(row["output_energy_mj"] * 1e-3, rel=0.12)
    assert float(run.data.output_power.mean()) * run.duration == pytest.approx(run.output_energy, rel=1e-9)
    assert len(run.came_back) == 1 and imbalance(run) < 0.01


def test_a_leaving_edge_matches_the_reference(one_pass):
    """The benchmarks check the other rows, which take longer or vary with the seed. The coarse pass is left out."""
    row = rows("moving_edge")[-1]
    run = rbs.transient(**moving_edge(0, row["stop_mm"] * mm, row["speed_m_per_s"]))
    assert run.absorbed_energy[0] == pytest.approx(row["absorbed_energy_mj"] * 1e-3, rel=0.05)
    assert run.output_energy == pytest.approx(row["output_energy_mj"] * 1e-3, rel=0.05)
    assert row["speed_m_per_s"] * run.came_back[0] / mm == pytest.approx(row["switches_at_mm"], abs=0.04)
    assert imbalance(run) < 0.01


def test_a_long_run_settles_to_the_steady_state_at_almost_no_cost():
    link = replace(SMALL, obstacles=[edge_rod(1.2 * mm)])
    beam, run = rbs.lase(link, 40), rbs.transient(link, 5.0, 40, start="cold", accuracy=0.1)
    assert run.output_energy / 5 == pytest.approx(beam.output_power, rel=0.02)
    assert run.absorbed_energy / 5 == pytest.approx(beam.absorbed_power, rel=0.15)
    assert float(run.data.charging_power[-1]) == pytest.approx(beam.charging_power, rel=0.04)
    for tissue in ("skin", "eye"):
        assert run.exposure_ratio(tissue) == pytest.approx(beam.exposure_ratio(tissue, 5), rel=0.15)
    assert run.round_trips < 10_000 and imbalance(run) < 0.01
    assert pickle.loads(pickle.dumps(run)).exposure_ratio("skin") == run.exposure_ratio("skin")


def test_the_relaxation_oscillation_has_the_textbook_frequency():
    link, reflectivity = replace(SMALL, gain=rbs.GainMedium(1 * mm)), 0.9
    threshold = rbs.lase(link, 1, reflectivity).threshold
    pump = 1.3 * threshold
    run = rbs.transient(link, 200e-6, lambda time: pump * (0.97 if time <= 0 else 1), reflectivity)
    assert run.smoothed < 0.05
    output = run.data.output_power.values
    spectrum = np.abs(np.fft.rfft((output - output.mean()) * np.hanning(1000), 2**16))
    measured = 2 * math.pi * spectrum.argmax() / (2**16 * 0.2e-6)
    loss = -math.log(reflectivity * (link.gain.internal_transmission * rbs.solve(link).gamma) ** 2)
    photon_lifetime = round_trip_time(link) / loss
    assert measured == pytest.approx(math.sqrt(0.3 / (link.gain.lifetime * photon_lifetime)), rel=0.05)


def test_a_finger_goes_right_through_and_the_light_comes_back_with_a_spike():
    finger = rbs.Rod((5 * mm, -0.05, 1.0), (5 * mm, 0.05, 1.0), radius=3 * mm)
    room = rbs.Room(obstacles=[finger])
    run = rbs.transient(SMALL, 5e-5, 40, room=room, velocities={0: (-200, 0, 0)}, accuracy=0.5)
    # The finger covers the axis from 10 to 40 µs.
    assert 3e-6 < run.went_out[0] < 10e-6 and 40e-6 < run.came_back[0] < 47e-6
    assert run.data.peak_output_power.max() > 3 * run.data.output_power[0]
    assert run.data.output_power.sel(time=slice(15e-6, 35e-6)).max() == 0 and imbalance(run) < 0.01


def test_paths_share_the_gain():
    room = rbs.Room({"wall": rbs.Reflector((-0.02, 0, 1), (1, 0, 0))})
    beam, run = rbs.lase(SMALL, 80, room=room), rbs.transient(SMALL, 1e-5, 80, room=room)
    assert run.paths == ("direct", "wall") and imbalance(run) < 0.01
    assert run.output_energy / run.duration == pytest.approx(beam.output_power, rel=0.02)


def test_the_seed_decides_and_a_pulse_after_a_long_dark_time_is_seen():
    def run(seed):
        return rbs.transient(SMALL, 0.1, lambda time: 40 * (0.05 < time < 0.05002), seed=seed, accuracy=0.3)

    first, again, other = run(0), run(0), run(1)
    assert first.data.identical(again.data) and first.output_energy != other.output_energy
    assert first.came_back == pytest.approx([0.05], abs=2e-5) and first.round_trips < 10_000
    assert first.energy_balance.pumped == pytest.approx(0.72 * 40 * 20e-6, rel=0.06)


def test_without_light_the_reason_is_given():
    run = rbs.transient(paper_link(), 10.0, pump_power=5, start="cold")
    assert "below the threshold" in run.reason and run.output_energy == 0
    assert run.energy_balance.stored == pytest.approx(0.72 * 5 * 1e-4)
    assert "field of view" in repr(rbs.transient(paper_link(x=0.9), 1.0))


def test_passes_that_disagree_give_a_warning(monkeypatch):
    monkeypatch.setattr(passes, "PASSES", (Fineness(0, 32), Fineness(0, 16)))
    with pytest.warns(SamplingWarning, match="uncertain"):
        assert not rbs.transient(SMALL, 4e-5, 40, start="cold", accuracy=1e-3).converged


def test_an_energy_imbalance_over_one_percent_is_never_converged(monkeypatch):
    def unbalanced(stepper):
        result = run(stepper)
        return result._replace(balance=result.balance._replace(pumped=1.03 * result.balance.pumped))

    run = Stepper.run
    monkeypatch.setattr(Stepper, "run", unbalanced)
    with pytest.warns(SamplingWarning, match="energy balance"):
        assert not rbs.transient(SMALL, 1e-6, 40, start="cold", accuracy=0.5).converged


def test_the_errors_keep_their_margins_when_two_passes_agree_by_chance(one_pass):
    run = rbs.transient(replace(SMALL, obstacles=[edge_rod(1.2 * mm)]), 1e-6, 40)
    assert run.absorbed_energy_error == pytest.approx(0.05 * run.absorbed_energy) and run.absorbed_energy > 0
    assert run.exposure_ratio_error("eye") == pytest.approx(0.1 * run.exposure_ratio("eye"))


def test_a_body_that_drifts_along_the_beam_gets_a_warning(one_pass):
    link = replace(SMALL, obstacles=[rbs.Ball((5.5 * mm, 0, 0.01), 5 * mm)])
    pump = [0, 1e-9, 1e-9], [40, 40, 0]  # enough for the path to be followed, and too little for any light
    with pytest.warns(SamplingWarning, match="obstacle 0 moves 0.002 m along the beam"):
        rbs.transient(link, 1e-4, pump, velocities={0: (0, 0, 20)}, start="cold")


def test_stray_light_far_from_the_axis_is_that_of_lase(one_pass):
    link = replace(
        paper_link(), gain=rbs.GainMedium(2 * mm, lifetime=5e-6), obstacles=[rbs.Ball((19 * mm, 0, 1), 0.012)]
    )
    beam, run = rbs.lase(link), rbs.transient(link, 1e-5)
    assert run.absorbed_energy / 1e-5 == pytest.approx(beam.absorbed_power, rel=0.2)
    assert run.exposure_ratio("eye") == pytest.approx(beam.exposure_ratio("eye", 1e-5), rel=0.3)


def test_a_body_that_moves_behind_the_receiver_takes_the_light_that_passes_its_rim(one_pass):
    """The ring of light is about 5 mm wide, and the plate covers it for 0.02 s."""
    plate = rbs.Reflector((0.02, 0, 2.1), (0, 0, 1), size=(0.02, 0.02))
    beam = rbs.lase(replace(SMALL, obstacles=[replace(plate, point=(0, 0, 2.1))]), 40)
    run = rbs.transient(replace(SMALL, obstacles=[plate]), 0.04, 40, velocities={0: (-1, 0, 0)}, accuracy=0.2)
    assert run.absorbed_energy == pytest.approx(0.02 * beam.absorbed_power, rel=0.05)
    assert beam.exposure_ratio("eye", 2e-3) < run.exposure_ratio("eye") < beam.exposure_ratio("eye", 2e-2)


def test_hours_of_work_are_refused_at_once():
    with pytest.raises(LimitError, match="hours"):
        rbs.transient(paper_link(), 5.0, lambda time: 200 + 50 * math.sin(1e4 * time), start="cold")
    with pytest.raises(LimitError, match="duration"):
        rbs.transient(paper_link(), 1e4, lambda time: 200)


def test_a_medium_that_is_too_fast_is_refused():
    with pytest.raises(ValueError, match="lifetime"):
        rbs.transient(replace(SMALL, gain=rbs.GainMedium(1 * mm, lifetime=1e-7)), 1e-6, 40, start="cold")


def test_long_steps_give_the_energy_of_single_round_trips():
    usual, exact = (
        rbs.transient(SMALL, 6e-5, 40, start="cold", every_trip=each, accuracy=0.2) for each in (False, True)
    )
    assert exact.smoothed == 0 and exact.round_trips > usual.round_trips
    assert abs(usual.output_energy - exact.output_energy) < usual.output_energy_error + exact.output_energy_error


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"duration": -1}, "duration"),
        ({"start": "warm"}, "start"),
        ({"velocities": {1: (1, 0, 0)}}, "there are 1 obstacles"),
        ({"velocities": [(1, 0, 0)]}, "dict"),
        ({"velocities": {0: (1, 0)}}, r"velocities\[0\]"),
        ({"pump_power": [100, 200]}, "one number"),
        ({"pump_power": lambda time: math.nan}, r"pump_power\(0\)"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises((TypeError, ValueError), match=words):
        rbs.transient(replace(SMALL, obstacles=[edge_rod(1 * mm)]), **{"duration": 1e-5} | arguments)


@pytest.mark.parametrize("frequency", [1e5, 1.6e6])
def test_a_periodic_pump_is_not_taken_for_a_constant_one(frequency):
    run = rbs.transient(paper_link(), 1e-3, lambda time: 5 * (1 - np.cos(2 * np.pi * frequency * time)), start="cold")
    assert run.data.pump_power.mean() == pytest.approx(5, rel=0.03)


def test_a_set_up_with_velocities_can_be_saved():
    link = replace(paper_link(), obstacles=[rbs.Ball((0.05, 0, 1), 0.01)])
    set_up = {"link": link, "duration": 1e-3, "pump_power": 5, "velocities": {0: (1, 0, 0)}}
    again = rbs.transient(**rbs.from_json(rbs.to_json(set_up)))
    assert again.energy_balance == rbs.transient(**set_up).energy_balance
