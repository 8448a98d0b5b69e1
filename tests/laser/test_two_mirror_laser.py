"""A resonator with gain, against an independent march and against the textbook's closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest

import fastrbs as rbs
from fastrbs.laser.laser import Laser
from fastrbs.units import mm, mrad
from tests.reference.hardware import LASERS

LASER = LASERS[0][0]  # a plane mirror and one of 250 mm, 100 mm apart, with a pump of 0.2 mm at 10 mm
GAIN = LASER.gain


def beam_radius(z, length=0.1, curvature_radius=0.25):
    """At a distance from the plane mirror, which holds the waist."""
    rayleigh = math.sqrt(length * (curvature_radius - length))
    return math.sqrt(LASER.wavelength * rayleigh / math.pi) * math.hypot(1, z / rayleigh)


def loss_of_a_pass(reflectivity):
    return -math.log(math.sqrt(reflectivity) * GAIN.internal_transmission)


@pytest.mark.parametrize(("laser", "row"), LASERS, ids=range(len(LASERS)))
def test_the_output_is_that_of_the_reference(laser, row):
    beam = rbs.lase(laser, row["pump_power_w"], row["output_reflectivity"])
    assert beam.output_power == pytest.approx(row["output_power_w"], rel=0.01)
    assert beam.account.total == pytest.approx(beam.extracted_power, rel=0.01)


@pytest.mark.parametrize("z", [0, 60 * mm, 100 * mm])
def test_the_threshold_is_that_of_the_overlap_integral(z):
    """A Gaussian beam in a Gaussian pump has the mean gain 2 η P / (π I_S (w² + w_p²))."""
    laser = replace(LASER, gain=replace(GAIN, position=(0, 0, z)))
    area = math.pi * (beam_radius(z) ** 2 + GAIN.pump_radius**2) / 2
    expected = loss_of_a_pass(0.95) * GAIN.saturation_intensity * area / GAIN.excitation_efficiency
    assert rbs.lase(laser, 0, 0.95).threshold == pytest.approx(expected, rel=0.005)
    assert rbs.stability(laser).radius_at_gain == pytest.approx(beam_radius(z))


def test_findlay_and_clays_line_gives_the_internal_loss():
    """-ln R = 2 K P_threshold - L, where L is the loss of a round trip (Phys. Lett. 20, 277, 1966)."""
    laser, reflectivities = replace(LASER, gain=replace(GAIN, internal_transmission=0.98)), [0.85, 0.9, 0.95, 0.99]
    thresholds = [rbs.lase(laser, 0, reflectivity).threshold for reflectivity in reflectivities]
    _, intercept = np.polyfit(thresholds, -np.log(reflectivities), 1)
    assert -intercept == pytest.approx(-2 * math.log(0.98), rel=0.02)


def test_a_step_of_the_pump_rings_at_the_relaxation_frequency():
    """ω² = (r - 1) / (τ τ_c) for one mode of low gain, at r times the threshold. τ_c is the decay time."""
    rod = rbs.GainMedium(3 * mm, pump_radius=0.45 * mm, length=100 * mm, index=1.82)
    laser = rbs.Resonator((rbs.Mirror(12.7 * mm), rbs.Mirror(12.7 * mm, 2.7)), 1.0, gain=rod)
    threshold, trip = rbs.lase(laser, 0, 0.96).threshold, 2 * (1.0 + 100 * mm * 0.82) / 299_792_458
    pump = ([0, 0.1e-6, 80e-6], np.array([1.95, 2, 2]) * threshold)
    output = rbs.transient(laser, 80e-6, pump, 0.96, bins=300, accuracy=0.5).data["output_power"]
    swing = output.values - output.values.mean()
    frequencies = np.linspace(2e4, 1e5, 801)
    spectrum = np.abs(np.exp(2j * np.pi * np.outer(frequencies, output["time"])) @ (swing * np.hanning(300)))
    expected = math.sqrt((2 - 1) * 2 * loss_of_a_pass(0.96) / (trip * GAIN.lifetime)) / (2 * math.pi)
    assert frequencies[spectrum.argmax()] == pytest.approx(expected, rel=0.02)


def test_a_tilted_mirror_acts_as_a_displaced_medium():
    """The beam stays normal to the plane mirror, and follows the other's centre of curvature by R × the tilt."""
    tilted = replace(LASER, mirrors=(LASER.mirrors[0], replace(LASER.mirrors[1], tilt_y=0.6 * mrad)))
    displaced = replace(LASER, gain=replace(GAIN, position=(0.15 * mm, 0, 10 * mm)))
    first, second, aligned = (rbs.lase(laser, 0.5, 0.9, accuracy=0.02) for laser in (tilted, displaced, LASER))
    assert (first.threshold, first.output_power) == pytest.approx((second.threshold, second.output_power), rel=0.01)
    assert first.threshold > 1.3 * aligned.threshold
    assert rbs.solve(tilted).field("m2").centroid == pytest.approx((-0.15 * mm, 0), abs=0.002 * mm)


def test_mirrors_of_an_inch_cost_no_more_than_small_ones():
    for laser, _ in (LASERS[0], LASERS[4]):
        small = replace(laser, mirrors=[replace(mirror, radius=4 * mm) for mirror in laser.mirrors])
        wide, narrow = (Laser.along(one, 0.9, 0.01, 1.0) for one in (laser, small))
        assert wide.cost(wide.level(1)) <= narrow.cost(narrow.level(1))


@pytest.mark.parametrize("z", [0, 0.3])
def test_a_wide_medium_leaves_the_passive_cavity_as_it_is(z):
    mirrors = rbs.Mirror(0.8 * mm, 3.0, tilt_x=0.05 * mrad), rbs.Mirror(0.7 * mm, 2.0, "square")
    bare = rbs.Resonator(mirrors, 1.0)
    with_gain = replace(bare, gain=rbs.GainMedium(8 * mm, position=(0, 0, z)))
    assert rbs.solve(with_gain).gamma == pytest.approx(rbs.solve(bare).gamma, abs=1e-3)


def test_fields_and_irradiance_have_the_gaussian_beams_radii():
    mode, beam = rbs.solve(LASER), rbs.lase(LASER, 0.2, 0.9)
    for plane, z in {"m1": 0, "gain": 10 * mm, 50 * mm: 60 * mm, "m2": 0.1}.items():
        assert mode.field(plane).widths == pytest.approx((2 * beam_radius(z),) * 2, rel=0.01)
        found = beam.irradiance(plane)
        assert 2 * math.sqrt((found * found.x**2).sum() / found.sum()) == pytest.approx(beam_radius(z), rel=0.03)


def test_a_resonator_needs_a_medium_and_takes_no_room():
    with pytest.raises(TypeError, match=r"no gain medium; give it one.*gain=GainMedium"):
        rbs.lase(replace(LASER, gain=None))
    with pytest.raises(TypeError, match="leave the room out"):
        rbs.lase(LASER, room=rbs.Room())


def test_sweeps_and_searches_take_a_resonator():
    settings = {"laser": "saturated", "pump_power": 0.2, "output_reflectivity": 0.9, "accuracy": 0.03}
    data = rbs.sweep(LASER, length=[0.1, 0.2], mirror1_curvature_radius=0.3, **settings)
    other = replace(LASER, length=0.2, mirrors=(LASER.mirrors[0], rbs.Mirror(12.7 * mm, 0.3)))
    assert data.output_power[1] == pytest.approx(rbs.lase(other, 0.2, 0.9, accuracy=0.03).output_power, rel=0.03)
    assert rbs.from_json(data.attrs["link"]) == LASER
    # The overlap integral falls as exp(-2 d² / (w² + w_p²)) when the pump is moved by d.
    threshold = rbs.required_pump(LASER, laser="saturated", output_reflectivity=0.9)
    expected = math.sqrt(math.log(0.2 / threshold) * (beam_radius(10 * mm) ** 2 + GAIN.pump_radius**2) / 2)
    assert rbs.working_limit(LASER, "gain_x", **settings) == pytest.approx(expected, rel=0.02)


def test_the_light_is_followed_once_the_gain_reaches_the_threshold():
    """After a cold start at r times the threshold, that is at τ ln(r / (r - 1)). Many modes have no loss here."""
    laser = replace(LASER, length=0.2)
    threshold, reached = rbs.lase(laser, 0, 0.7).threshold, GAIN.lifetime * math.log(3 / 2)
    run = rbs.transient(laser, reached + 0.2e-6, 3 * threshold, 0.7, start="cold", accuracy=0.5)
    assert run.output_energy > 0
