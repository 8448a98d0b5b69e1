"""The crystal's outline and gain against plain sums along its rays."""

import math

import numpy as np
import pytest

import fastrbs as rbs
from fastrbs.kernels.crystal import clearance, crossing_of, gain_map, gain_per_watt
from fastrbs.optics.medium import crystal_of
from fastrbs.units import mm


def ray_through(gain, sines, x, y, depths):
    """Rows of (x, y) at these depths, by Snell's law, and the cosine inside."""
    outer, inner = math.asin(math.hypot(*sines)), math.asin(math.hypot(*sines) / gain.index)
    towards = np.array(sines) / (math.hypot(*sines) or 1)
    along = depths * math.tan(inner) - gain.length / (2 * gain.index) * math.tan(outer)
    return (x, y) + along[:, None] * towards, math.cos(inner)


@pytest.mark.parametrize("sines", [(0.0, 0.0), (1e-5, 0.0), (0.004, -0.003), (0.5, 0.0), (-0.5, 0.6)])
@pytest.mark.parametrize(("pump_radius", "absorption"), [(0.8 * mm, 0), (0.8 * mm, 0.6 / mm), (0.1 * mm, 8 / mm)])
def test_gain_is_the_pump_summed_along_the_ray(sines, pump_radius, absorption):
    gain = rbs.GainMedium(2 * mm, pump_radius=pump_radius, length=5 * mm, index=2.16, pump_absorption=absorption)
    nodes, weights = np.polynomial.legendre.leggauss(200)
    depths, along = gain.length * (nodes + 1) / 2, weights * np.exp(-absorption * gain.length * nodes / 2)
    area = math.pi * pump_radius**2 / 2 * (1 - math.exp(-2 * (gain.radius / pump_radius) ** 2))
    x, y = np.linspace(-2.4, 2.4, 13) * mm, np.linspace(-1, 1, 5) * mm
    expected, found, crystal = np.empty((5, 13)), np.empty((5, 13)), crystal_of(gain)
    for row, column in np.ndindex(expected.shape):
        points, cosine = ray_through(gain, sines, x[column], y[row], depths)
        density = np.exp(-2 * (points**2).sum(axis=1) / pump_radius**2) @ along / along.sum() / area
        expected[row, column] = gain.excitation_efficiency * density / (gain.saturation_intensity * cosine)
    gain_map(found, tuple(crystal), sines, x, y)
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-12)
    assert gain_per_watt(crystal, crossing_of(crystal, *sines), x[6], y[2]) == pytest.approx(found[2, 6])


def test_a_ray_must_clear_both_faces():
    gain, sines = rbs.GainMedium(2 * mm, length=5 * mm, index=2.16), (0.3, -0.4)
    crossing = crossing_of(crystal_of(gain), *sines)
    for x, y in np.random.default_rng(0).normal(size=(20, 2)) * mm:
        points, cosine = ray_through(gain, sines, x, y, np.array([0, gain.length]))
        assert clearance(crystal_of(gain), crossing, x, y) == pytest.approx(gain.radius - np.hypot(*points.T).max())
    assert crossing.saturation_factor == pytest.approx(math.sqrt(0.75) / cosine)


def test_a_sheet_has_the_same_gain_at_all_angles_whatever_its_index():
    sheet = crystal_of(rbs.GainMedium(1 * mm, index=2.0))
    assert gain_per_watt(sheet, crossing_of(sheet, 0.6, 0.0), 0.0, 0.0) == pytest.approx(0.72 / (12.6 * math.pi))
