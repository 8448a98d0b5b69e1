"""``pitch=``: foci and far fields against closed forms and direct sums, phase included."""

import numpy as np
import pytest
from scipy.special import j1

import fastrbs as rbs
from fastrbs.errors import SamplingWarning
from fastrbs.units import deg, mm, nm, um
from fastrbs.waves.plans.far_zoom import FarZoom
from fastrbs.waves.plans.near_zoom import NearZoom
from tests.support import gaussian, misfit
from tests.waves.direct_sum import lopsided, misfit_to_sum


@pytest.mark.parametrize("pitch", [4 * um, 1 * mm, 0.1, 0.5])
def test_a_waist_of_20_um_after_a_kilometre(pitch):
    waist = rbs.Field(gaussian(20 * um, pitch=4 * um).values, 4 * um, 500 * nm)
    far = rbs.propagate(waist, 1000, pitch=pitch)
    assert far.intensity[64, 64] == pytest.approx(6.3165e-12, rel=1e-4, abs=0)
    assert far.pitch == (pitch, pitch)
    if pitch == 0.5:
        assert far.intensity.sum() * pitch**2 == pytest.approx(waist.power, rel=1e-3, abs=0)
        assert far.widths == pytest.approx([2 * 500 * nm * 1000 / (np.pi * 20 * um)] * 2, rel=1e-3)


@pytest.mark.parametrize("tilt", [(0, 0), (10 * deg, -25 * deg)])
@pytest.mark.parametrize("carrier", [(0, 0), (0.5, -0.2)])
@pytest.mark.parametrize(
    ("distance", "pitch", "way"),
    [(2.5 * mm, (1 * um, 1.3 * um), NearZoom), (4 * mm, 5 * um, NearZoom), (0.3, (0.4 * mm, 0.3 * mm), FarZoom)],
)
def test_any_plane_matches_the_direct_sum(distance, pitch, way, carrier, tilt):
    field = lopsided(carrier=carrier, center=(1 * mm, 2 * mm))
    shift = np.multiply(carrier, distance / np.sqrt(1 - np.dot(carrier, carrier))) + np.array([10, -7]) * um
    step = rbs.Propagator(field, distance, shift, tilt, pitch=pitch)
    assert misfit_to_sum(field, step(field), distance, tilt) < 2e-6
    assert isinstance(step._plan._zoom, way)


@pytest.mark.parametrize(("distance", "pitch"), [(0.4 * mm, 3 * um), (0.2, 0.3 * mm)])
def test_a_tilted_source_gives_the_same_light(distance, pitch):
    field, tilt = lopsided(carrier=(0.1, -0.05)), (12 * deg, -20 * deg)
    tilted = rbs.propagate(field, 0, tilt=tilt)
    direct = rbs.propagate(field, distance, "beam", pitch=pitch)
    assert misfit(rbs.propagate(tilted, distance, "beam", source_tilt=tilt, pitch=pitch).values, direct.values) < 1e-4


@pytest.mark.parametrize(("distance", "pitch"), [(2 * mm, 5 * um), (0.3, 0.4 * mm)])
def test_backwards_is_the_conjugate_of_forwards(distance, pitch):
    field = lopsided(carrier=(0.1, 0))
    conjugate = rbs.Field(field.values.conj(), field.pitch, field.wavelength, carrier=(-0.1, 0))
    back, forth = (rbs.propagate(*case, "beam", pitch=pitch) for case in ((field, -distance), (conjugate, distance)))
    assert misfit(back.values, forth.values.conj()) < 1e-7


def test_the_focus_of_a_round_lens_is_airys_disc():
    lit = rbs.Field(np.ones((256, 256), np.float32), 10 * um, 1 * um).aperture(1 * mm).lens(0.1)
    focus = rbs.propagate(lit, 0.1, pitch=1 * um)
    phase = 2 * np.pi * focus.x[129:] * mm / (0.1 * um)
    airy = (np.pi * mm**2 / (0.1 * um) * 2 * j1(phase) / phase) ** 2
    assert misfit(focus.intensity[128, 129:], airy) < 1e-3
    assert focus.values.dtype == np.complex64


@pytest.mark.parametrize("pitch", [2 * um, 8 * um, 25 * um])
def test_no_distance_resamples(pitch):
    resampled = rbs.propagate(gaussian(80 * um), 0, pitch=pitch)
    assert misfit(resampled.values, gaussian(80 * um, pitch=pitch).values) < 1e-6


@pytest.mark.parametrize(("distance", "pitch"), [(10 * mm, 6 * um), (1.0, 0.7 * mm)])
def test_a_plan_serves_a_later_field_with_steeper_light(distance, pitch):
    step = rbs.Propagator(gaussian(60 * um), distance, pitch=pitch)
    steep = gaussian(60 * um, carrier=(0.03, 0)).with_carrier((0, 0))
    assert misfit_to_sum(steep, step(steep), distance, every=9) < 1e-6


def test_light_appears_once_however_wide_the_window():
    far = rbs.propagate(gaussian(20 * um, pitch=8 * um), 10.0, pitch=50 * mm)  # five of the grid's orders would fit
    assert far.intensity[np.hypot(far.x, far.y[:, None]) > 0.7].max() < 1e-12 * far.intensity.max()
    assert rbs.propagate(gaussian(80 * um), 0.01, shift=(50 * mm, 0), pitch=4 * um).power == 0


@pytest.mark.parametrize(("distance", "pitch"), [(1 * mm, 200 * um), (100.0, 2.0)])
def test_too_coarse_a_pitch_is_announced(distance, pitch):
    with pytest.warns(SamplingWarning, match="result is undersampled along x"):
        rbs.propagate(gaussian(80 * um), distance, pitch=rbs.units.exactly(pitch))


def test_an_undersampled_source_is_announced():
    with pytest.warns(SamplingWarning, match="field is undersampled"):
        rbs.propagate(gaussian(6 * um), 1.0, pitch=1 * mm)
