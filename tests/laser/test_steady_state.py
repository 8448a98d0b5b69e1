"""The output against tables and closed forms, and at the edges of its range."""

import math
import pickle
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import fastrbs as rbs
from benchmarks.accuracy.lasing_links import low_gain_link, pumped_link
from fastrbs.eigen.krylov import arnoldi
from fastrbs.errors import ConvergenceWarning, LimitError, SamplingWarning
from fastrbs.laser import settling, work
from fastrbs.laser.laser import Laser
from fastrbs.units import deg, mm, um
from tests.reference.cases import paper_link, rows, trains

pytestmark = pytest.mark.filterwarnings("ignore:the wavelength is")  # the tables use the defaults at any wavelength
SMALL = paper_link(1 * mm, 1)


@pytest.mark.parametrize("row", rows("lasing"), ids=lambda row: f"{row['output_power_w']} W")
def test_table(row):
    link, pump_power, reflectivity = pumped_link(row)
    beam = rbs.lase(link, pump_power, reflectivity)
    assert beam.converged
    assert beam.output_power == pytest.approx(row["output_power_w"], rel=0.015)
    assert 0 < beam.error <= 0.01 * beam.output_power
    assert beam.account.total == pytest.approx(beam.extracted_power, rel=0.01)
    assert beam.account.total < link.gain.excitation_efficiency * pump_power
    if link.gain.pump_radius is None:
        assert beam.threshold == rbs.power_budget(rbs.solve(link).gamma, link.gain, 0, reflectivity).threshold


@pytest.mark.parametrize(("defocus", "thermal_lens"), [(100 * um, None), (0.0, 4.0)])
def test_one_gaussian_mode_at_low_gain_gives_the_radial_integral(defocus, thermal_lens):
    eye = rbs.CatsEye(2 * mm, 20 * mm, lens="ideal", defocus=defocus)
    gain = rbs.GainMedium(2 * mm, internal_transmission=0.998, pump_radius=0.4 * mm, thermal_lens=thermal_lens)
    link = rbs.Link(eye, replace(eye, defocus=100 * um), gain, rbs.Pose(z=1))
    pump_power, reflectivity, radius = 0.8, 0.98, rbs.stability(link).radius_at_gain

    def gaussian(r, width):
        return 2 / (math.pi * width**2) * math.exp(-2 * (r / width) ** 2)

    def round_trip_gain(power):
        def ring(r):
            small_signal = gain.excitation_efficiency * pump_power * gaussian(r, gain.pump_radius)
            saturation = gain.saturation_intensity + 2 * power * gaussian(r, radius)
            return 2 * math.pi * r * gaussian(r, radius) * small_signal / saturation

        return 2 * quad(ring, 0, gain.radius)[0]

    loss = -math.log(reflectivity * gain.internal_transmission**2)
    circulating = brentq(lambda power: round_trip_gain(power) - loss, 0, 1000)
    beam = rbs.lase(link, pump_power, reflectivity)
    assert beam.output_power == pytest.approx((1 - reflectivity) * circulating, rel=0.03)
    assert beam.circulating_power == pytest.approx(circulating, rel=0.03)
    assert beam.threshold == pytest.approx(pump_power * loss / round_trip_gain(0), rel=0.01)


@pytest.mark.parametrize("row", rows("low_gain"), ids=lambda row: f"{row['output_power_w']} W")
def test_low_gain_table(row):
    beam = rbs.lase(*low_gain_link(row))
    faint = 0.01 * beam.cavity.gain.excitation_efficiency * beam.pump_power  # what lase promises next to the threshold
    assert beam.converged and beam.error < 0.01 * max(beam.output_power, faint)
    assert beam.output_power == pytest.approx(
        row["output_power_w"], rel=0.01 if row["output_reflectivity"] > 0.99 else 0.04
    )


@pytest.mark.parametrize("loss", [3e-3, 1e-4])
def test_output_at_low_gain_is_in_proportion_to_the_losses_and_the_pump(loss):
    # With no diffraction loss and a thin gain, scaling all three leaves the circulating power as it is.
    def circulating(loss):
        link, _, _ = low_gain_link({**rows("low_gain")[0], "internal_transmission": 1 - loss / 2})
        return rbs.lase(link, 50 * loss, 1 - loss).circulating_power

    assert circulating(loss) == pytest.approx(circulating(1e-3), rel=0.02)


def test_threshold_of_a_small_pump_spot_rises_towards_the_edge_of_the_field_of_view():
    eyes = rbs.CatsEye(7 * mm, 25 * mm, lens="ideal"), rbs.CatsEye(9 * mm, 25 * mm, lens="ideal", defocus=100 * um)
    poses = [rbs.Pose(x=5 * math.sin(angle * deg), z=5 * math.cos(angle * deg)) for angle in (15, 15.5, 16)]
    links = [rbs.Link(*eyes, rbs.GainMedium(1.5 * mm, pump_radius=400 * um), pose) for pose in poses]
    thresholds = [rbs.lase(link, 0, 0.9).threshold for link in links]
    # Recorded from this solver, to notice a change. The compiled search of required_pump checks the last one.
    assert thresholds[:2] == pytest.approx([8.7, 16.1], rel=0.01)
    assert 30 < thresholds[2] < 45
    assert "below the threshold" in rbs.lase(links[2], 30, 0.9).reason
    assert rbs.lase(links[2], 1.1 * thresholds[2], 0.9, accuracy=0.05).output_power > 0.01
    assert rbs.required_pump(links[2], laser="saturated", output_reflectivity=0.9) == pytest.approx(
        thresholds[2], rel=0.02
    )


def test_nearly_degenerate_modes_do_not_lock():
    # One field with a short running mean stays at 73.4 W. A simulation in real time settles at 75.6 W.
    eye = rbs.CatsEye(2 * mm, 40 * mm, 40.27 * mm)
    link = rbs.Link(eye, eye, rbs.GainMedium(2 * mm), rbs.Pose(z=2))
    beam, finer = rbs.lase(link), rbs.lase(link, accuracy=0.002)
    assert beam.output_power == pytest.approx(75.6, rel=0.01)
    assert beam.output_power == pytest.approx(finer.output_power, abs=min(beam.error, 0.01 * finer.output_power))


def test_a_pump_that_misses_the_beam_is_given_up_in_a_few_trials():
    eye = rbs.CatsEye(1 * mm, 10 * mm, lens="ideal")
    gain = rbs.GainMedium(3 * mm, pump_radius=0.5 * mm, position=(2.2 * mm, 0, 0))
    with mock.patch("fastrbs.laser.threshold.arnoldi", wraps=arnoldi) as trials:
        assert rbs.lase(rbs.Link(eye, eye, gain, rbs.Pose(z=1))).threshold == math.inf
    assert trials.call_count <= 8


def test_far_above_the_threshold_the_gain_takes_time_to_print_its_fringes():
    # Plain marches of 800 trips from noise give 151.5 W on 160² points, and 152.1 W on 256².
    transmitter = rbs.CatsEye(1.2305 * mm, 6.1525 * mm, defocus=4.465 * um)
    receiver = rbs.CatsEye(1.1638 * mm, 8.1329 * mm, lens="ideal", defocus=1.274 * um)
    pose = rbs.Pose(x=0.06707, z=3.8471, tilt_x=0.03358)
    link = rbs.Link(transmitter, receiver, rbs.GainMedium(1.1975 * mm), pose, attenuation=0.0208)
    beam = rbs.lase(link, 5048, 0.3537)
    assert beam.output_power == pytest.approx(152.1, abs=min(beam.error, 0.01 * 152.1))


def test_a_larger_lens_changes_neither_the_output_nor_the_grid_much():
    eyes = [rbs.CatsEye(radius, 50 * mm, lens="ideal", defocus=0.3 * mm) for radius in (3 * mm, 11.4 * mm)]
    gain = rbs.GainMedium(1.5 * mm, pump_radius=0.4 * mm)
    links = [rbs.Link(eye, eye, gain, rbs.Pose(z=1)) for eye in eyes]
    small, large = (rbs.lase(link, 30, 0.9) for link in links)
    assert large.output_power == pytest.approx(small.output_power, rel=0.003)
    assert small.output_power == pytest.approx(16.5, rel=0.01)  # recorded from this solver, to notice a change
    costs = [laser.cost(laser.level(1)) for laser in (Laser.along(link, 0.9, 0.01) for link in links)]
    assert costs[1] < 3 * costs[0]


def test_long_work_shows_a_bar_and_stops_at_its_limit(monkeypatch, capsys):
    monkeypatch.setattr(work, "_QUIET_SECONDS", 0)
    monkeypatch.setattr("fastrbs.progress._QUIET_SECONDS", 0)
    rbs.lase(SMALL, 50, progress=False)
    assert capsys.readouterr().err == ""
    rbs.lase(SMALL, 50)
    assert "of its limit on work" in capsys.readouterr().err
    monkeypatch.setattr(work, "_MOST_WORK", 1e5)
    with pytest.raises(LimitError, match="times the work that one call may do"):
        rbs.lase(SMALL, 50)


def test_wide_gaussian_pump_is_an_uniform_one():
    uniform, wide = (rbs.lase(replace(SMALL, gain=rbs.GainMedium(1 * mm, pump_radius=r)), 50) for r in (None, 0.1))
    assert wide.threshold == pytest.approx(uniform.threshold, rel=3e-3)
    assert wide.output_power == pytest.approx(uniform.output_power, rel=3e-3)


@pytest.mark.parametrize(
    "link",
    [SMALL, replace(SMALL, gain=rbs.GainMedium(1 * mm, pump_radius=0.4 * mm)), trains()[0][0]],
    ids=["uniform", "Gaussian", "telescope"],
)
def test_output_rises_in_a_straight_line_from_the_threshold(link):
    threshold = rbs.lase(link, 0).threshold
    below, near, further = (rbs.lase(link, threshold * share, accuracy=0.03) for share in (0.99, 1.02, 1.04))
    assert (below.output_power, below.round_trips) == (0, 0)
    assert "below the threshold" in below.reason
    assert further.output_power == pytest.approx(2 * near.output_power, rel=0.1)


def test_lenses_that_only_relay_the_pupils_change_nothing():
    eye = rbs.CatsEye(1 * mm, 10 * mm, lens="ideal")
    relay = [rbs.Gap(20 * mm), rbs.Lens(20 * mm, 4 * mm), rbs.Gap(40 * mm), rbs.Lens(20 * mm, 4 * mm)]
    bare = rbs.Link(eye, eye, rbs.GainMedium(0.8 * mm), rbs.Pose(z=1))
    # Each relay images its pupil 80 mm further into the room.
    relayed = replace(bare, transmitter_optics=relay, receiver_optics=relay, pose=rbs.Pose(z=1.16))
    expected, beam = rbs.lase(bare, 50), rbs.lase(relayed, 50)
    assert beam.output_power == pytest.approx(expected.output_power, rel=0.01)
    assert beam.circulating_power == pytest.approx(expected.circulating_power, rel=0.01)
    assert beam.irradiance("l2").values.max() == pytest.approx(expected.irradiance("l2").values.max(), rel=0.05)


def test_sliding_window_channel_gives_the_same_watts(monkeypatch):
    link = paper_link(1 * mm, 1, x=0.06, tilt_x=4 * deg)
    one_step = rbs.lase(link, 50)
    monkeypatch.setattr("fastrbs.laser.laser.model_error", lambda layout, gamma: 1.0)
    sliding = rbs.lase(link, 50)
    assert [beam._lights[0].light.resolution.method for beam in (one_step, sliding)] == ["direct", "nufft"]
    assert sliding.output_power == pytest.approx(one_step.output_power, rel=0.01)
    assert sliding.account.total == pytest.approx(sliding.extracted_power, rel=0.01)


def test_same_call_gives_the_same_answer_and_the_budgets_electricity():
    beam = rbs.lase(SMALL, 50, splitting_factor=0.1, load_resistance="matched")
    assert beam.output_power == rbs.lase(SMALL, 50).output_power
    formula = rbs.power_budget(beam.gamma, SMALL.gain, 50)
    same_light = beam.threshold + (50 - beam.threshold) * beam.output_power / formula.output_power
    budget = rbs.power_budget(beam.gamma, SMALL.gain, same_light, splitting_factor=0.1, load_resistance="matched")
    assert (beam.charging_power, beam.rate) == pytest.approx((budget.charging_power, budget.rate))
    assert pickle.loads(pickle.dumps(beam)).irradiance().equals(beam.irradiance())


def test_account_closes_when_next_to_nothing_is_output_and_a_hopeless_loss_warns():
    beam = rbs.lase(replace(SMALL, attenuation=10), 1e4)
    assert beam.output_power < 1e-4 * beam.extracted_power
    assert beam.account.total == pytest.approx(beam.extracted_power, rel=0.005)
    with pytest.warns(ConvergenceWarning, match="needs a gain of over"):
        beam = rbs.lase(replace(SMALL, attenuation=20), 1e5)
    assert (beam.converged, beam.extracted_power, beam.round_trips) == (False, 0, 0)


def test_huge_pump_gives_all_that_it_stores_and_no_more():
    beam, stored = rbs.lase(SMALL, 1e5), 1e5 * SMALL.gain.excitation_efficiency
    assert beam.converged
    assert 0.99 * stored < beam.account.total <= stored


@pytest.mark.parametrize(
    ("link", "reflectivity", "reason"),
    [
        (paper_link(tilt_y=0.3), 0.7, "outside the receiver's field of view"),
        (replace(SMALL, obstacles=[rbs.Ball((0, 0, 0.5), 0.05)]), 0.7, "blocked by"),
        (SMALL, 0, "too little light returns"),
    ],
)
def test_dark_link_gives_nothing_at_once_and_says_why(link, reflectivity, reason):
    beam = rbs.lase(link, 1e4, reflectivity)
    assert (beam.output_power, beam.error, beam.charging_power, beam.round_trips) == (0, 0, 0, 0)
    assert (beam.threshold, beam.converged, beam.account.total) == (math.inf, True, 0)
    assert reason in beam.reason and reason in repr(beam)
    assert not beam.irradiance("m2").any()
    assert np.array_equal(beam.peak_irradiance(1 * mm), np.zeros(len(link.obstacles)))


def test_light_that_does_not_settle_says_so(monkeypatch):
    monkeypatch.setattr(settling, "_MOST_TRIPS", 0)
    with pytest.warns(ConvergenceWarning, match="did not settle"):
        beam = rbs.lase(paper_link(), accuracy=1e-3)
    assert not beam.converged and "NOT settled" in repr(beam)
    assert beam.output_power == pytest.approx(19.098, abs=min(2 * beam.error, 0.05 * 19.098))  # lasing.csv


def test_grid_that_cannot_be_refined_warns_and_one_too_large_is_refused(limits):
    limits.memory = 4 * 2**20
    with pytest.warns(SamplingWarning) as caught:
        rbs.lase(paper_link(z=8), 2000)
    assert ["threshold" in str(caught[0].message), "limits.memory" in str(caught[1].message)] == [True, True]
    with pytest.raises(LimitError, match="a larger pump_radius"):
        rbs.lase(replace(SMALL, gain=rbs.GainMedium(1 * mm, pump_radius=1 * um)))


def test_coarsest_level_holds_thousands_of_modes():
    eye = rbs.CatsEye(3 * mm, 15 * mm, 15.5 * mm, "ideal")
    laser = Laser.along(rbs.Link(eye, eye, rbs.GainMedium(3 * mm), rbs.Pose(z=0.2)), 0.7, 0.01)
    g = 1 - 0.2 * 2 * eye.defocus / (2 * eye.focal_length**2)
    steepest_ray = eye.radius * math.sqrt(2 * (1 - g)) / 0.2
    assert laser.level(0).band > steepest_ray / laser.layout.wavelength


def test_many_lossless_modes_saturate_the_medium_uniformly():
    eye = rbs.CatsEye(1 * mm, 15 * mm, 15.8 * mm, "ideal")
    link = rbs.Link(eye, eye, rbs.GainMedium(1 * mm), rbs.Pose(z=0.15))
    beam = rbs.lase(link, 50, accuracy=0.02)
    # Where they lase the gain is held at its threshold; only the ring in which they would graze the rim keeps more.
    inner = beam.irradiance().sel(x=slice(-0.5 * mm, 0.5 * mm), y=slice(-0.5 * mm, 0.5 * mm))
    taken_per_area = link.gain.excitation_efficiency * (50 - beam.threshold) / (math.pi * link.gain.radius**2)
    assert rbs.stability(link).radius_at_gain < 0.25 * mm
    assert (1 - 0.7 * 0.99**2) * float(inner.mean()) == pytest.approx(taken_per_area, rel=0.1)


@pytest.mark.parametrize(
    ("arguments", "error", "named"),
    [
        ({"pump_power": -1}, ValueError, "pump_power"),
        ({"pump_power": [1, 2]}, TypeError, "sweep"),
        ({"output_reflectivity": 70}, ValueError, "output_reflectivity"),
        ({"accuracy": 1e-7}, ValueError, "accuracy"),
        ({"room": []}, TypeError, "room"),
        ({"load_resistence": 5}, TypeError, "load_resistance"),
    ],
)
def test_bad_input_is_named(arguments, error, named):
    with pytest.raises(error, match=named):
        rbs.lase(SMALL, **arguments)
