"""Each array kernel against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import map_coordinates

from fastrbs.kernels import elementwise, interpolation, krylov, masks, phases
from fastrbs.kernels.marginals import power_by_frequency, power_by_place
from fastrbs.kernels.polynomials import legendre_rows
from fastrbs.kernels.runtime.threads import run
from fastrbs.waves.edges import RAMP
from fastrbs.waves.grid import rotation
from tests.support import noise

SHAPE = (22, 37)
X, Y = np.linspace(-1, 1, 37), np.linspace(-0.7, 0.8, 22)


@pytest.fixture(params=[np.complex64, np.complex128])
def dtype(request):
    return request.param


def close(values, expected):
    assert_allclose(values, expected, rtol=0, atol=3e-6 if values.dtype == np.complex64 else 1e-11)


def ramp(depth):
    return np.clip((depth + 1) / 2, 0, 1)


@pytest.mark.parametrize("shape", [SHAPE, (801, 700)], ids=["serial", "parallel"])
def test_products(shape, dtype):
    a, b, c = (noise(shape, dtype, seed) / 2 for seed in range(3))
    close(run(elementwise.multiply, a.copy(), b), a * b)
    product = a.copy()
    elementwise.multiplying(product, b)()
    close(product, a * b)
    close(run(elementwise.multiply_add, a.copy(), b, c), a * b + c)
    across, down = b[0].real.copy(), b[:, 0].real.copy()
    close(run(masks.multiply_outer, a.copy(), across, down), a * np.outer(down, across))


def test_flip(dtype):
    a, b = noise((8, 12), dtype), noise((8, 12), dtype, 1)
    close(run(elementwise.multiply_flipped, np.empty_like(a), a, b), np.roll(a[::-1, ::-1], 1, (0, 1)) * b)


@pytest.mark.parametrize(("down", "right"), [(0, 0), (3, -5), (-4, 9), (40, 0), (0, -50), (0, 50)])
def test_window_shift(down, right):
    source = noise(SHAPE)
    expected = np.pad(source, 100)[100 + down :, 100 + right :][:25, :30]
    assert_array_equal(run(elementwise.shift_window, noise((25, 30)), source, down, right), expected)


@pytest.mark.parametrize(("down", "right"), [(0, 0), (11, 18), (22, 37)])
def test_window_roll(down, right):
    source = noise(SHAPE)
    rolled = run(elementwise.roll_window, np.empty_like(source), source, down, right)
    assert_array_equal(rolled, np.roll(source, (-down, -right), (0, 1)))


def test_columns_are_scattered_and_gathered():
    block, columns, work = noise((4, 9)), np.array([0, 2, 8]), np.zeros((3, 10), complex)
    elementwise.scatter_columns(work, block, columns, 5, 3)
    assert_array_equal(work[:, 5:8], block[:3, columns].T)
    back = np.zeros_like(block)
    elementwise.gather_columns(back, work, columns, 5, 3)
    assert_array_equal(back[:3, columns], block[:3, columns])


@pytest.mark.parametrize("xy", [-41.0, 0.0])
def test_quadratic_phase(xy, dtype):
    y = Y[:, None]
    table = np.empty(SHAPE, dtype)
    for rows in ((0, 9), (9, 22), (22, 22)):
        phases.quadratic_phase(*rows, table, X, Y, (300.0, xy, 7.5, 1000.25, -3.0), 0.5)
    close(table, 0.5 * np.exp(2j * np.pi * (300 * X**2 + xy * X * y + 7.5 * y**2 + 1000.25 * X - 3 * y)))


@pytest.mark.parametrize("xy", [0.1, 0.0])
@pytest.mark.parametrize("x", [X, X + 0.1, np.arange(-18, 18) / 18], ids=["odd", "off centre", "even"])
def test_pupil_phase(x, xy, dtype):
    q = 0.9 * x**2 + xy * x * x[:, None] + 0.8 * x[:, None] ** 2
    expected = (q < 1) * np.exp(2j * np.pi * (2 * 51 * (np.sqrt(abs(1 - q)) - 1) + 50 * q))
    table = np.zeros(q.shape, dtype)
    for rows in ((9, len(x)), (0, 9)):
        phases.pupil_phase(*rows, table, x, (0.9, xy, 0.8), 50.0, 51.0)
    close(table, expected)


def test_transfer_function(dtype):
    v, square = Y[:, None], 1 - (X + 0.1) ** 2 - (Y[:, None] - 0.2) ** 2
    turns = 3 * X - 4 * v + 60 * (np.sqrt(abs(square)) - np.sqrt(0.95)) + 0.3
    table = run(phases.transfer_function, np.empty(SHAPE, dtype), X, Y, (0.1, -0.2), (3.0, -4.0, 60.0), 0.3, 2.0)
    close(table, 2 * (square > 0) * np.exp(2j * np.pi * turns))


@pytest.mark.parametrize("radius", [0.5, 6.0, 100.0])
def test_disc(radius, dtype):
    values, (j, i) = noise(SHAPE, dtype), np.indices(SHAPE)
    distance = np.hypot(-15 + 0.9 * i + 0.2 * j, -8 - 0.1 * i + 1.1 * j)
    clipped = run(masks.clip_disc, values.copy(), (0.9, -0.1, 0.2, 1.1), (-15.0, -8.0), radius, 2.0, RAMP)
    close(clipped, values * ramp((radius - distance) / 2))


def test_band_limit(dtype):
    u, v = X / 2, Y[:, None] / 2
    path = 2 / np.sqrt(1 - u**2 - v**2)
    expected = ramp((0.5 - abs(path * u - 0.1)) / 0.2) * ramp((0.4 - abs(path * v + 0.2)) / 0.2)
    close(run(masks.limit_band, np.ones(SHAPE, dtype), u, Y / 2, (0.1, -0.2, 2.0), (0.5, 0.4), 0.2, RAMP), expected)


def test_rim_weights():
    shares, disc = noise(12), ramp((0.6 - np.hypot(X, X[:, None])) / 0.2)
    bearing = np.interp(np.arctan2(X[:, None], X), np.arange(12) * np.pi / 6, shares, period=2 * np.pi)
    close(run(masks.weigh_rim, np.ones((37, 37), complex), X, 0.6, 0.2, RAMP, shares), disc * (1 - disc) * bearing)


def stencil(points, dtype):
    cells, shares = np.empty((*SHAPE, 2), np.int32), np.empty((*SHAPE, 3), np.finfo(dtype).dtype)
    return cells, run(interpolation.fill_stencil, shares, cells, points, 0.5)


def test_linear_gather(dtype):
    source, points = noise(SHAPE, dtype), np.random.default_rng(0).uniform(-0.5, 0.5, (*SHAPE, 3))
    at = [points[..., 1] * SHAPE[0], points[..., 0] * SHAPE[1]]
    expected = map_coordinates(source, at, order=1, mode="grid-wrap") * points[..., 2] / 2
    close(run(interpolation.gather_linear, np.empty_like(source), source, *stencil(points, dtype)), expected)


def test_cubic_gather(dtype):
    source, points = noise(SHAPE, dtype), np.random.default_rng(0).uniform(-0.5, 0.5, (*SHAPE, 3))
    taps, expected = np.arange(-1, 3), 0
    (rows, down), (columns, across) = (np.divmod(points[..., 1 - axis] * SHAPE[axis], 1) for axis in (0, 1))

    def weight(tap, t):
        return np.prod([(t - other) / (tap - other) for other in taps if other != tap], axis=0)

    for j in taps:
        for i in taps:
            sample = source[(rows.astype(int) + j) % SHAPE[0], (columns.astype(int) + i) % SHAPE[1]]
            expected = expected + sample * weight(j, down) * weight(i, across) * points[..., 2] / 2
    close(run(interpolation.gather_cubic, np.empty_like(source), source, *stencil(points, dtype)), expected)


def test_weighted_take_and_put():
    source, rows, columns, table = noise(SHAPE), np.array([0, 21]), np.array([1, 5, 36]), noise((2, 3))
    taken = run(interpolation.take_weighted, np.empty((2, 3), complex), source, rows, columns, table)
    close(taken, source[np.ix_(rows, columns)] * table)
    run(interpolation.put_weighted, taken, source, rows, columns, table)
    close(source[np.ix_(rows, columns)], taken * table)


def test_rotated_frequencies():
    turn, affine = rotation(0.1, -0.2), np.eye(3)
    u, v = np.meshgrid(X / 2, Y / 2)
    waves = np.stack([u, v, np.sqrt(1 - u**2 - v**2)], axis=-1)
    expected = waves @ turn.T
    expected[..., 2] /= waves[..., 2]
    expected *= (abs(expected[..., :2]) <= 0.5).all(axis=-1, keepdims=True)
    close(run(interpolation.rotate_frequencies, np.empty((*SHAPE, 3)), X / 2, Y / 2, affine, turn, affine), expected)


@pytest.mark.parametrize("length", [50, 5000])  # the compiled kernel, and BLAS
def test_orthonormalisation_is_a_qr_factorisation(dtype, length):
    vectors = noise((6, length), dtype) / length**0.5
    vectors[5] = vectors[0] + 1e-3 * vectors[5]
    basis, factor = vectors.copy(), np.zeros((6, 6), complex)
    for count in range(6):
        kept = krylov.orthonormalise(basis, count, factor[count])
        assert kept == pytest.approx(factor[count, count].real / np.linalg.norm(vectors[count]), rel=1e-4)
    close(basis @ basis.conj().T, np.eye(6))
    close(vectors, factor @ basis)


def test_field_comparisons():
    old, new, mask = noise(40) / np.linalg.norm(noise(40)), noise(40, seed=1), noise(40, seed=2)
    expected = np.linalg.norm(mask * (new - 2j * old)), np.linalg.norm(mask * old)
    assert krylov.masked_misfit(new, old, mask, 2j) == pytest.approx(expected)
    phase, unit = np.exp(1j * np.angle(np.vdot(old, new))), new / np.linalg.norm(new)
    expected = abs(new).sum() / abs(old).sum(), phase, np.linalg.norm(unit - phase * old)
    assert krylov.compare_fields(new, old) == pytest.approx(expected)
    close(new, unit)


def test_legendre_polynomials():
    rows = np.empty((9, 37))
    legendre_rows(rows, 1.1 * X, 2.0)
    close(rows, 2 * np.polynomial.legendre.legvander(1.1 * X, 8).T * (abs(1.1 * X) <= 1))


@pytest.mark.parametrize("shape", [SHAPE, (530, 601)], ids=["serial", "shared"])
def test_marginals(dtype, shape):
    values = noise(shape, dtype)
    for axis, power in enumerate(power_by_place(values)):
        assert power == pytest.approx((abs(values.astype(complex)) ** 2).sum(axis=axis), rel=1e-12)
    for lines in (values, values.T):
        assert power_by_frequency(lines) == pytest.approx((abs(np.fft.fft(lines)) ** 2).sum(axis=0), rel=1e-4)
