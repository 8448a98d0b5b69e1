"""Propagation against closed forms and direct sums, phase included. The wavelength is 1 µm."""

import numpy as np
import pytest

import fastrbs as rbs
from fastrbs.units import deg, mm, um
from tests.support import gaussian, misfit, moments
from tests.waves.direct_sum import K, lopsided, misfit_to_sum

METHODS = ["nufft", "cubic", "linear"]


def test_rayleigh_range_on_unequal_pitches():
    result = rbs.propagate(gaussian(100 * um, (192, 256), (8 * um, 6 * um)), 31.416 * mm)
    assert moments(result)[1] == pytest.approx([141.42 * um] * 2, abs=0.01 * um)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(255, 255), (256, 256), (251, 128), (130, 257)])
@pytest.mark.parametrize("tilt", [(0, 0), (3 * deg, -5 * deg)])
def test_centroid_stays_on_any_grid(shape, method, tilt):
    result = rbs.propagate(gaussian(80 * um, shape), 10 * mm, tilt=tilt, method=method)
    assert abs(moments(result)[0]).max() < 0.02 * um
    assert result.x[shape[1] // 2] == result.y[shape[0] // 2] == 0


def test_positive_lens_focuses():
    lit = gaussian(1 * mm, (640, 640), 12 * um).lens(200 * mm)
    radii = [moments(rbs.propagate(lit, distance * mm))[1][0] for distance in (198.19, 199.19, 200.19)]
    assert radii[1] == pytest.approx(63.53 * um, abs=0.01 * um)
    assert radii[0] == pytest.approx(radii[2], abs=0.01 * um)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.complex128, 2e-7), (np.complex64, 2e-6)])
@pytest.mark.parametrize("hops", [None, 5])
def test_absolute_phase_over_metres(dtype, tolerance, hops):
    distance, waist = 3.00000037, 1.5 * mm
    result = rbs.propagate(gaussian(waist, pitch=130 * um, dtype=dtype), distance, hops=hops)
    spread = 1 + 2j * distance / (K * waist**2)
    expected = np.exp(1j * K * distance - (result.x**2 + result.y[:, None] ** 2) / (waist**2 * spread)) / spread
    assert result.values.dtype == dtype
    assert misfit(result.values, expected) < tolerance


@pytest.mark.parametrize("shift", [(0, 0), (20 * um, -13 * um)])
def test_reversal_and_power(shift):
    field = lopsided()
    there = rbs.propagate(field, 0.4 * mm, shift)
    back = rbs.propagate(there, -0.4 * mm, (-shift[0], -shift[1]))
    assert there.power == pytest.approx(field.power, rel=1e-8, abs=0)
    assert misfit(back.values, field.values) < 1e-4
    assert back.center == (0, 0)


@pytest.mark.parametrize(("method", "tolerance"), [("nufft", 1e-4), ("cubic", 1e-3), ("linear", 4e-2)])  # two remaps
def test_back_from_a_tilted_plane(method, tolerance):
    field, tilt = lopsided(carrier=(0.1, -0.05)), (12 * deg, -20 * deg)
    there = rbs.propagate(field, 0.3 * mm, "beam", tilt, method)
    back = rbs.propagate(there, -0.3 * mm, "beam", method=method, source_tilt=tilt)
    assert there.power == pytest.approx(field.power, rel=tolerance, abs=0)
    assert back.carrier == pytest.approx(field.carrier)
    assert misfit(back.values, field.values) < tolerance


@pytest.mark.parametrize("sampled", [True, False])
def test_steep_beam_lands_with_all_its_power(sampled):
    field = gaussian(50 * um, (160, 768), 2 * um, carrier=(np.sin(10 * deg), 0))
    field = field.with_carrier((0, 0)) if sampled else field
    result = rbs.propagate(field, 3 * mm)
    assert moments(result)[0] == pytest.approx([529 * um, 0], abs=0.1 * um)
    assert result.power == pytest.approx(field.power, rel=1e-6, abs=0)


def test_window_follows_a_steep_beam_on_a_coarse_grid():
    field = gaussian(1 * mm, pitch=100 * um, carrier=(0.5, -0.2))
    result = rbs.propagate(field, 1.0, "beam")
    assert moments(result)[0] == pytest.approx(np.array([0.5, -0.2]) / np.sqrt(0.71), abs=1 * um)
    assert result.power == pytest.approx(field.power, rel=1e-6, abs=0)


@pytest.mark.parametrize("hops", [None, 1, 9])
@pytest.mark.parametrize(
    ("distance", "shift", "carrier"),
    [(4 * mm, (0, 0), (0, 0)), (5 * mm, (0.6 * mm, -0.3 * mm), (0.11, -0.05)), (60 * mm, (0.3 * mm, 0), (0, 0))],
    ids=["parallel", "shifted", "overfilled"],
)
def test_shifted_plane_matches_the_direct_sum(distance, shift, carrier, hops):
    field = lopsided(carrier=carrier, center=(1 * mm, 2 * mm))
    assert misfit_to_sum(field, rbs.propagate(field, distance, shift, hops=hops), distance) < 2e-4


@pytest.mark.parametrize(("method", "tolerance"), [("nufft", 1e-5), ("cubic", 1e-3), ("linear", 2e-2)])
@pytest.mark.parametrize("tilt", [(0, 10 * deg), (-15 * deg, 0), (25 * deg, 35 * deg)])
def test_tilted_plane_matches_the_direct_sum(tilt, method, tolerance):
    field = lopsided(carrier=(0.08, 0.03))
    result = rbs.propagate(field, 2.5 * mm, (0.19 * mm, 0.08 * mm), tilt, method)
    assert misfit_to_sum(field, result, 2.5 * mm, tilt) < tolerance


@pytest.mark.parametrize("method", METHODS)
def test_single_precision_tilt_matches_double(method):
    single, double = (
        rbs.propagate(lopsided(dtype=dtype), 2 * mm, tilt=(0.1, 0.2), method=method, hops=3)
        for dtype in (np.complex64, np.complex128)
    )
    assert single.values.dtype == np.complex64
    assert misfit(single.values, double.values) < 2e-4


def test_hard_aperture_gives_the_fresnel_on_axis_field():
    hole = rbs.Field(np.ones((256, 256)), 5 * um, 1 * um).aperture(0.5 * mm)
    for distance in (0.1, 0.25, 2.0):
        expected = np.exp(1j * K * distance) - np.exp(1j * K * np.hypot(distance, 0.5 * mm))
        assert rbs.propagate(hole, distance).values[128, 128] == pytest.approx(expected, abs=2e-3)


def test_off_centre_lens_steers_to_its_own_axis():
    focus = rbs.propagate(gaussian(200 * um, (256, 256), 6 * um).lens(30 * mm, center=(2 * mm, 0)), 30 * mm, "beam")
    assert moments(focus)[0] == pytest.approx([2 * mm, 0], abs=6 * um)


def test_off_centre_lens_has_the_phase_of_its_formula():
    field = lopsided(center=(0.1 * mm, 0))
    phase = np.exp(-1j * K * ((field.x - 0.3 * mm) ** 2 + (field.y[:, None] + 0.2 * mm) ** 2) / (2 * 8 * mm))
    assert misfit(field.lens(8 * mm, (0.3 * mm, -0.2 * mm)).full_values(), field.values * phase) < 1e-12
