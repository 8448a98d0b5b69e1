"""The gain medium on its polar grid, against plain NumPy."""

import numba
import numpy as np
import pytest

from fastrbs.batch.medium import empty_medium, saturate, update_mean
from fastrbs.batch.tables.polar import mask_weights, polar_grid, spoke_angles
from fastrbs.batch.tables.spokes import amplify, to_harmonics
from fastrbs.kernels.lanes import aligned
from fastrbs.kernels.references import Packed
from tests.support import noise

RINGS, SPOKES = 8, 4
GRID = polar_grid(1.0, RINGS, SPOKES)
ANGLES = np.outer([1, -1], spoke_angles(SPOKES))  # [side, spoke]


@numba.njit
def one_pass(parts, harmonics, waves, weights, medium, mean):
    amplify(parts, harmonics, waves, weights, medium, mean, 1.0)
    to_harmonics(harmonics, parts, waves)
    update_mean(medium, 0.0, 1.0)


@numba.njit
def saturated(medium, power, transmission):
    for _ in range(40):
        found = saturate(medium, power, transmission)
    return found


def waves_at(angles):
    """[cos or sin, order, side, spoke]"""
    phases = np.multiply.outer(np.arange(2 * SPOKES), angles)
    return np.array([np.cos(phases), np.sin(phases)])


@pytest.mark.parametrize("blocks", [1, 2])
def test_a_pass_is_the_sum_over_the_grid(blocks):
    field, weights = noise((2, 2 * SPOKES, RINGS), np.complex64), noise((SPOKES, RINGS), np.complex64, seed=1)
    factor, medium = np.random.default_rng(0).uniform(1, 2, (2, SPOKES, RINGS)), empty_medium(GRID.points)
    medium.factor[:], medium.layout["coherence"] = factor.ravel() * (1 + 1j), 2 - blocks
    harmonics = np.array([field[:, block::blocks] for block in range(blocks)])
    parts, split = aligned(4, SPOKES, RINGS), np.complex64([weights.real, weights.imag]) * (1 + 1j)
    one_pass(parts, harmonics, GRID.waves, split, Packed(medium), 1.3)

    here, opposite = (np.einsum("pmr,pmas->asr", field, waves_at(ANGLES + turn)) for turn in (0, np.pi))
    reflected = weights * (factor - 1.3) * np.array([opposite, here])  # as it leaves x, and as it leaves -x
    expected = sum(np.einsum("asr,pmas->pmr", reflected[k], waves_at(ANGLES + k * np.pi)) for k in (0, 1)) / 2
    for block in range(blocks):
        assert harmonics[block] == pytest.approx(expected[:, block::blocks], abs=2e-4)
    intensity = abs(np.array([here, opposite])) ** 2
    if blocks == 2:  # even and odd fields differ in frequency
        intensity[:] = intensity.mean(axis=0)
    assert medium.mean.reshape(factor.shape) == pytest.approx(intensity[0] + 1j * intensity[1], rel=1e-5)


@pytest.mark.parametrize("small_signal", [1e-4, 1.0, 9.0])
def test_the_gain_solves_rigrods_relation(small_signal):
    generator, medium, transmission = np.random.default_rng(0), empty_medium(GRID.points), 0.9
    intensity, pump, others = generator.random((3, 2, 2 * SPOKES * RINGS)) + 0.01
    for plane, values in (
        (medium.mean, intensity),
        (medium.small_signal, small_signal * pump),
        (medium.others, others),
    ):
        plane[:] = values[0] + 1j * values[1]
    medium.weights[:], medium.seen[:], medium.layout["obliquity"] = 1 + 1j, 0.8 + 0.8j, 0.5
    _, saturation = saturated(Packed(medium), 4.0, transmission)

    mean, excess = medium.layout[0]["mean_factor"], np.array([medium.excess.real, medium.excess.imag], float)
    load = 2 * np.sqrt(transmission) * (intensity + 0.8 * transmission * ((1 + excess) * intensity)[::-1]) + others
    assert np.log1p(excess) + excess * load == pytest.approx(small_signal * pump, rel=1e-5)
    factor = transmission * np.sqrt((1 + excess).prod(axis=0))
    assert mean == pytest.approx((factor * intensity).sum() / intensity.sum(), rel=1e-5)
    assert 0 < saturation < 2


def test_a_masks_weights_integrate_a_smooth_intensity_over_a_half_plane():
    weights = mask_weights(lambda x, y: (x > 0) * 1.0, 0.0, 1.0, RINGS, SPOKES)
    x = np.outer(np.cos(ANGLES[0]), GRID.radii)
    # The integral of (1 + x)² over the right half of the unit disc.
    assert 2 * (weights.real * (1 + x) ** 2 + weights.imag * (1 - x) ** 2).sum() == pytest.approx(
        5 * np.pi / 8 + 4 / 3, rel=1e-3
    )
