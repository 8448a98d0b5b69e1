import math
from dataclasses import replace

import pytest

import fastrbs as rbs
from fastrbs.power.exposure_limits import exposure_limit
from fastrbs.units import mm, nm
from tests.reference.cases import edge_rod, paper_link


@pytest.mark.parametrize(
    ("tissue", "nanometres", "seconds", "joules", "millimetres"),
    [
        ("skin", 1064, 1e-8, 1e3, 3.5),
        ("skin", 1064, 1e-4, 5.5e3, 3.5),
        ("skin", 1064, 1, 5.5e4, 3.5),
        ("skin", 1064, 100, 1e6, 3.5),
        ("skin", 532, 1, 1.1e4, 3.5),
        ("skin", 1550, 1e-3, 1e4, 3.5),
        ("eye", 1064, 1e-6, 0.05, 7),
        ("eye", 1064, 1, 90, 7),
        ("eye", 1300, 1, 720, 7),
        ("eye", 850, 1, 35.9, 7),
        ("eye", 633, 0.25, 6.36, 7),
        ("eye", 1550, 0.1, 1e4, 1),
        ("eye", 1550, 1, 1e4, 1.5),
        ("eye", 1500, 1e-4, 1e3, 1),
        ("eye", 2000, 1, 5.6e3, 1.5),
    ],
)
def test_limits_are_those_of_the_tables(tissue, nanometres, seconds, joules, millimetres):
    limit = exposure_limit(tissue, nanometres * nm)
    assert limit.radiant_exposure(seconds) == pytest.approx(joules, rel=2e-3)
    assert limit.aperture(seconds) == pytest.approx(millimetres * mm)


@pytest.mark.parametrize("nanometres", [355, 1400, 10_600])
def test_other_wavelengths_are_refused(nanometres):
    with pytest.raises(ValueError, match="wavelength"):
        exposure_limit("skin", nanometres * nm)


def test_a_steady_beam_against_the_limit():
    beam = rbs.lase(replace(paper_link(), obstacles=[edge_rod(1 * mm)]))
    assert beam.exposure_ratio("skin", 1.0) == pytest.approx(beam.peak_irradiance(3.5 * mm) / 5.5e4)
    # The pupil's disc takes in most of the light on the brighter of the two faces.
    watts_in_the_pupil = beam.exposure_ratio("eye", 1.0)[0] * 90 * math.pi * (3.5 * mm) ** 2
    assert 0.4 < watts_in_the_pupil / beam.absorbed_power[0] < 1
    with pytest.raises(ValueError, match="duration=20"):
        beam.exposure_ratio("eye", 20)
    with pytest.raises(ValueError, match="tissue"):
        beam.exposure_ratio("hand", 1)
