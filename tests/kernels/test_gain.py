import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import wrightomega

from fastrbs.kernels import gain as kernels
from fastrbs.kernels.runtime.threads import run
from tests.support import noise

SHAPE = (9, 21)


def spread(low, high, seed):
    return np.exp(np.random.default_rng(seed).uniform(np.log(low), np.log(high), SHAPE)).astype(np.float32)


def test_newton_steps_reach_rigrods_gain_from_below():
    small_signal, first, second = spread(0.01, 500, 1), spread(0.01, 1000, 2), spread(0.01, 1000, 3)
    load = 0.9 * (first + second).astype(float)
    exact = wrightomega(np.log(load) + small_signal + load) / load
    gain = np.ones(SHAPE, np.float32)
    for _ in range(12):
        run(kernels.saturate, gain, small_signal, first, second, 0.9)
        assert (gain <= exact * (1 + 1e-4)).all()
    assert_allclose(gain, exact, rtol=1e-4)


def test_unlit_medium_does_not_overflow():
    gain, dark = np.ones(SHAPE, np.float32), np.zeros(SHAPE, np.float32)
    for _ in range(50):
        run(kernels.saturate, gain, spread(100, 1e6, 1), dark, dark, 1.0)
    assert (gain == kernels.MOST_GAIN).all()


def test_products_and_sums():
    field, gain, weights = noise(SHAPE, np.complex64), spread(1, 100, 1), spread(0.1, 1, 2)
    intensity = run(kernels.square_modulus, np.empty_like(gain), field)
    assert_allclose(intensity, abs(field) ** 2, rtol=1e-6)
    assert_allclose(run(kernels.blend, gain.copy(), intensity, 0.7, 0.2), 0.7 * gain + 0.2 * intensity, rtol=1e-6)
    assert_allclose(run(kernels.amplify, field.copy(), gain, 0.9), field * np.sqrt(0.9 * gain), rtol=1e-6)
    assert kernels.amplified_sum(weights, gain, intensity) == pytest.approx((weights * gain * intensity).sum(), 1e-5)
    assert kernels.depletion(weights, gain, gain) == pytest.approx((weights * (gain - np.log(gain))).sum(), 1e-5)
