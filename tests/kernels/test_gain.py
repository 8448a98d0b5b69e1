import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import wrightomega

from fastrbs.kernels import gain as kernels
from tests.support import noise

SHAPE = (9, 21)


def spread(low, high, seed):
    return np.exp(np.random.default_rng(seed).uniform(np.log(low), np.log(high), SHAPE)).astype(np.float32)


@pytest.mark.parametrize("gains", [(0.01, 500), (1e-5, 1e-3)], ids=["high", "low"])
def test_newton_steps_reach_rigrods_gain_from_below(gains):
    small_signal, intensity, weights = spread(*gains, 1), spread(0.01, 1000, 2), spread(0.1, 1, 3)
    load = 0.9 * intensity.astype(float)
    exact = wrightomega(np.log(load) + small_signal + load) / load - 1
    excess = np.zeros(SHAPE, np.float32)
    for _ in range(14):
        extracted = kernels.saturate(excess, small_signal, intensity, weights, 0.9)
        assert (excess <= exact * (1 + 1e-4)).all()
    assert_allclose(excess, exact, rtol=1e-4)
    assert extracted == pytest.approx((weights * (small_signal - np.log1p(exact))).sum(), rel=1e-5)


def test_unlit_medium_does_not_overflow():
    excess, dark = np.zeros(SHAPE, np.float32), np.zeros(SHAPE, np.float32)
    for _ in range(50):
        kernels.saturate(excess, spread(100, 1e6, 1), dark, dark, 1.0)
    assert (excess == kernels.MOST_GAIN).all()


def test_pass_deposits_the_intensity_and_amplifies():
    field, deposit = noise(SHAPE, np.complex64), spread(1, 2, 0)
    gain, scale, weights = spread(1, 10, 1), spread(0.1, 1, 2), spread(0.1, 1, 3)
    intensity, amplified = scale * abs(field) ** 2, field * gain
    deposited = deposit + intensity
    powers = kernels.amplify(field, deposit, gain, scale, weights)
    assert powers == pytest.approx([(weights * intensity).sum(), (weights * intensity * gain**2).sum()], rel=1e-5)
    assert_allclose(field, amplified, rtol=1e-6)
    assert_allclose(deposit, deposited, rtol=1e-6)


@pytest.mark.parametrize("gains", [(0.01, 500), (1e-5, 1e-3)], ids=["high", "low"])
def test_log_gain_and_amplitude_gain(gains):
    excess, total, amplitude = spread(*gains, 1), np.zeros(SHAPE, np.float32), np.empty(SHAPE, np.float32)
    for weight in (0.25, 0.5):
        kernels.add_log_gain(total, excess, weight)
    kernels.set_amplitude_gain(amplitude, excess, 0.9)
    assert_allclose(total, 0.75 * np.log1p(excess.astype(float)), rtol=1e-6)
    assert_allclose(amplitude, 0.9 * np.sqrt(1 + excess.astype(float)), rtol=1e-6)


def test_weighted_power():
    field, weights = noise(SHAPE, np.complex64), spread(0.1, 1, 3)
    assert kernels.weighted_power(field, weights) == pytest.approx((weights * abs(field) ** 2).sum(), rel=1e-5)
