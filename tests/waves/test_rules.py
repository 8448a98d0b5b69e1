"""The paper's sampling rules, the edge profile and the prolate functions."""

import numpy as np
import pytest

from fastrbs import sampling
from fastrbs.units import deg, mm, um
from fastrbs.waves.edges import EDGE_PIXELS, band_limited_edge
from fastrbs.waves.grid import Lattice
from fastrbs.waves.prolate import prolates


def test_hop_counts_of_the_paper():
    assert [sampling.hop_count(2 * mm, 0.2 * distance) for distance in (1, 2)] == [34, 67]
    assert sampling.hop_length(2 * mm, np.arctan(0.2)) == pytest.approx(30 * mm)
    assert sampling.hop_length(2 * mm, 0) == np.inf


def test_band_limit_is_the_ray_to_the_windows_edge():
    assert sampling.band_limit(1 * um, 0.03, 0.012) * um == pytest.approx(np.sin(np.arctan(0.006 / 0.03)))


def test_tilt_pitch():
    band, tilt = 5e4, 8 * deg
    frequencies = np.linspace(-band, band, 101)
    shifted = np.cos(tilt) * frequencies - np.sin(tilt) * np.sqrt(um**-2 - frequencies**2)
    assert sampling.tilt_pitch(1 * um, tilt, band) == pytest.approx(1 / (2 * abs(shifted).max()))
    assert sampling.tilt_pitch(1 * um, np.pi / 2) == pytest.approx(0.5 * um)


def test_lens_pitch_and_reflector_distance():
    assert sampling.lens_pitch(1 * um, 5 * mm, 1 * mm) == pytest.approx(2.5 * um)
    assert sampling.max_reflector_distance(2 * mm, 10 * mm, 2) == pytest.approx(0.2)


@pytest.mark.parametrize("shear", [(1.0, 0.0, 0.0, 1.0), (1.1, 0.1, -0.05, 0.95)])
def test_band_limited_disc_has_the_true_moments(shear):
    lattice = Lattice(64, 1.0, shear)
    disc = lattice.clip(np.ones((64, 64), complex), (0.3, -0.2), 17.4, EDGE_PIXELS * lattice.pixel, band_limited_edge())
    area = np.linalg.det(np.reshape(shear, (2, 2)))
    assert disc.sum().real * area == pytest.approx(np.pi * 17.4**2, rel=2e-5)


def test_prolates_diagonalise_the_finite_fourier_transform():
    functions = prolates(11.0, 1e-4)
    nodes, weights = np.polynomial.legendre.leggauss(80)
    sampled = functions.sampled(nodes, 1.0) * np.sqrt(weights)
    kernel = np.exp(-1j * functions.bandwidth * np.outer(nodes, nodes)) * np.sqrt(np.outer(weights, weights))
    projected = sampled @ kernel @ sampled.T * np.sqrt(functions.bandwidth / (2 * np.pi))
    assert projected == pytest.approx(np.diag(functions.gains), abs=1e-12)


@pytest.mark.parametrize(("bandwidth", "slepian"), [(1, 0.57258178), (4, 0.99588549)])
def test_prolates_have_slepians_eigenvalues(bandwidth, slepian):
    assert abs(prolates(bandwidth, 1e-3).gains[0]) ** 2 == pytest.approx(slepian, abs=1e-8)
