import math
import pickle

import numpy as np
import pytest

from fastrbs.dynamics.dose import Dose, worst_ratios
from fastrbs.dynamics.record import ABSORBED, OUTPUT, Record
from fastrbs.laser.exposure import Exposure
from fastrbs.optics.geometry.targets import Site
from fastrbs.power.exposure_limits import exposure_limit
from fastrbs.units import mm, nm
from fastrbs.waves.grid import Lattice

SKIN, DISC = exposure_limit("skin", 1064 * nm), math.pi * (1.75 * mm) ** 2
LATTICE = Lattice(16, 0.1 * mm)
_LINE = np.exp(-((LATTICE.coordinates / (0.2 * mm)) ** 2))
SPOT = Exposure(None, 1.0, 1.0, LATTICE, np.outer(_LINE, _LINE) / _LINE.sum() ** 2)
SITE = Site(direction=np.array([0, 0, 1.0]), place=np.zeros(3), spans=np.array([[0, 0, 8 * mm]]))


def dose_of(times, watts, speed=0.0, site=SITE):
    dose = Dose(0, site, np.array([speed, 0, 0]), np.array([speed, 0]), cell=0.35 * mm)
    for first in range(0, len(watts), 32):
        dose.add(times[first : first + 33], watts[first : first + 32], SPOT)
    dose.close()
    return dose


def test_bins_keep_the_energy_and_the_peak():
    generator = np.random.default_rng(0)
    times = np.concatenate([[0], np.sort(generator.random(199) ** 4), [1]])
    powers, record = generator.random((200, ABSORBED)), Record(1.0, 50, 0, 2.0, 0.1)
    for first in range(0, 200, 8):
        record.add(times[first : first + 9], powers[first : first + 8], powers[first : first + 8])
    so_far = np.concatenate([[0], np.cumsum(powers[:, OUTPUT] * np.diff(times))])
    assert record.energies[:, OUTPUT] == pytest.approx(np.diff(np.interp(record.edges, times, so_far)), rel=1e-9)
    assert record.peaks.max(axis=0) == pytest.approx(powers.max(axis=0))


def test_only_long_gaps_are_outages():
    powers, record = np.zeros((7, ABSORBED)), Record(1.0, 10, 0, 1.0, 0.1)
    powers[1::2, OUTPUT] = 5
    record.add(np.array([0, 0.05, 0.2, 0.25, 0.4, 0.7, 0.95, 1]), powers, powers)
    record.close()
    assert (record.went_out, record.came_back) == ([0.4, 0.95], [0.05, 0.7])


def test_a_standing_body_takes_the_whole_exposure():
    dose = dose_of(np.linspace(0, 1, 1001), np.ones(1000))
    assert dose.worst_ratio(SKIN) == pytest.approx(1 / DISC / 5.5e4, rel=0.01)


def test_a_moving_body_is_exposed_while_the_spot_crosses_the_aperture():
    dose, seconds = dose_of(np.linspace(0, 0.01, 6401), np.ones(6400), speed=1.0), 3.5e-3
    assert dose.worst_ratio(SKIN) == pytest.approx(seconds / DISC / (5.5e4 * seconds**0.25), rel=0.1)


def test_one_spike_counts_in_a_long_run_whose_memory_is_bounded():
    sizes = []
    for steps in (20_000, 200_000):
        times, watts = np.linspace(0, steps * 1e-6, steps + 1), np.random.default_rng(0).random(steps) * 1e-3
        watts[12_345] = 100
        dose = dose_of(times, watts)
        assert dose.worst_ratio(SKIN) == pytest.approx(100e-6 / DISC / (5.5e4 * 1e-6**0.25), rel=0.04)
        sizes.append(len(pickle.dumps(dose)))
    assert sizes[1] < 1.1 * sizes[0]


@pytest.mark.parametrize("distance", [0.02, 0.5])
def test_the_exposure_of_a_sliding_spot_does_not_depend_on_how_far_it_slides(distance):
    """At 1 m/s each place is within the aperture for 3.5 ms. The light is added in blocks that span 3 mm."""
    steps, seconds = round(distance / 1e-4), 3.5e-3
    dose = dose_of(np.linspace(0, distance, steps + 1), np.ones(steps), speed=1.0)
    assert dose.worst_ratio(SKIN) == pytest.approx(seconds / DISC / (5.5e4 * seconds**0.25), rel=0.1)


def test_a_spike_counts_where_it_lands_during_a_long_slide():
    times, watts = np.linspace(0, 0.3, 300_001), np.full(300_000, 0.05)
    watts[123_456] = 100
    eye = exposure_limit("eye", 1064 * nm)
    expected = (100e-6 + 49e-6 * 0.05) / (4 * DISC) / 0.05
    assert dose_of(times, watts, speed=1.0).worst_ratio(eye) == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(
    ("place", "direction", "speed", "times"),
    [
        ((1 * mm, 0, 0), (0.6, 0, 0.8), 0, 2),
        ((0, 0, 0), (0, 0, -1), 0, 1),
        ((0, 0.03, 0), (0, 0, 1), 0, 1),
        ((0.03, 0, 0), (0, 0, 1), 0.5, 2),
    ],
    ids=["one spot", "opposite faces", "apart", "one after the other"],
)
def test_doses_are_added_where_they_can_overlap(place, direction, speed, times):
    other = Site(np.array(direction), np.array(place), 8 * mm * np.array([direction]))
    doses = [dose_of(np.linspace(0, 0.1, 33), np.ones(32), speed, site) for site in (SITE, other)]
    assert worst_ratios(doses, 2, SKIN) == pytest.approx([times * doses[0].worst_ratio(SKIN), 0])
