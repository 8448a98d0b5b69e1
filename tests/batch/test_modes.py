"""The kernels that work on tables, against plain NumPy and SciPy."""

import numba
import numpy as np
import pytest
from scipy.interpolate import BSpline, make_interp_spline

from fastrbs.batch.records import BEAM
from fastrbs.batch.tables.lookup import gammas_in
from fastrbs.batch.tables.radial import fold_halves, join_halves, polar_functions
from fastrbs.batch.tables.splines import cubic_fit, interpolation, middles
from fastrbs.batch.tables.trip import CrossingTable, EndTable, Tables
from fastrbs.kernels.algebra import multiply_in_turn, multiply_together
from fastrbs.kernels.lanes import LANES
from tests.support import noise

SIZE, BLOCKS, SPLINES = 2 * LANES, 2, 6
KNOTS = np.pad([0, 0.3, 0.45, 1], 3, mode="edge")
ORDERS = np.arange(SIZE) // 4 * 2 + np.arange(BLOCKS)[:, None]


def panels(matrices):
    """[..., part, row, column] in the kernels' order."""
    *outer, parts, size, _ = matrices.shape
    split = matrices.reshape(*outer, parts, -1, LANES, size)
    return np.ascontiguousarray(np.einsum("...apri->...piar", split).reshape(*outer, -1), np.complex64)


def random_cavity(fading):
    """Symmetric ends and a crossing whose singular values fall by ``fading``, as [block, spline, part, ...]."""
    near, far, crossing = (noise((BLOCKS, SPLINES, 2, SIZE, SIZE), seed=seed) / (3 * SIZE**0.5) for seed in range(3))
    singular_values = fading ** np.random.default_rng(0).permutation(SIZE)
    crossing = (
        crossing[:, :, :1] * (ORDERS[:, None, None, :, None] == ORDERS[:, None, None, None]) * 4 * singular_values
    )
    return near + near.swapaxes(-1, -2), far + far.swapaxes(-1, -2), crossing


def tables_of(near, far, crossing, misfit=0.0):
    whole, tails = np.tile([0, SIZE], (SIZE // LANES, 1)), np.zeros((BLOCKS, SIZE), np.float32)
    starts = noise((BLOCKS, 2 * SIZE), np.complex64)
    return Tables(
        *(EndTable(KNOTS, panels(end), panels(misfit * end), tails) for end in (near, far)),
        *(CrossingTable(KNOTS, panels(way), np.array([whole] * BLOCKS)) for way in (crossing, crossing.swapaxes(3, 4))),
        far_orders=ORDERS,
        starts=starts / np.linalg.norm(starts, axis=1, keepdims=True),
        whole=whole,
    )


def dense_gamma(near, far, crossing, pose):
    moduli = []
    for block in range(BLOCKS):
        way, here, there = (
            BSpline(KNOTS, table[block], 3)(x) for table, x in zip((crossing, near, far), pose, strict=False)
        )
        here, there = (np.block([[end[0], 0 * end[0]], [0 * end[0], end[1]]]) for end in (here, there))
        turn = complex(*pose[3:]) ** ORDERS[block]
        outbound = np.block([[np.diag(turn.real), np.diag(turn.imag)], [-np.diag(turn.imag), np.diag(turn.real)]])
        outbound = outbound @ np.kron(np.eye(2), way[0])
        moduli.append(abs(np.linalg.eigvals(outbound.T @ there @ outbound @ here)).max())
    return max(moduli)


def solved(tables, count):
    *numbers, azimuth = np.random.default_rng(1).random((4, count))
    poses, beams = np.column_stack([*numbers, np.cos(7 * azimuth), np.sin(7 * azimuth)]), np.zeros(count, BEAM)
    for name, column in zip(BEAM.names, poses.T, strict=False):
        beams[name] = column
    return poses, gammas_in(tables, beams, accuracy=2e-5)


@pytest.mark.parametrize("fading", [0.5, 0.95])
def test_gamma_is_the_largest_eigenvalue_of_the_round_trip(fading):
    cavity = random_cavity(fading)
    poses, found = solved(tables_of(*cavity), 60)
    expected = np.array([dense_gamma(*cavity, pose) for pose in poses])
    assert 0.01 < expected.max() < 1
    assert abs(found["gamma"] - expected).max() < 1e-5
    assert found["error"].max() < 1e-4


def test_the_error_is_the_first_order_effect_of_the_misfits():
    near, far, crossing = random_cavity(0.7)
    near, far = (np.repeat(end[:, :1], SPLINES, axis=1) for end in (near, far))
    _, found = solved(tables_of(near, far, crossing, misfit=0.01), 10)
    assert found["error"] == pytest.approx(0.01 * 2**0.5 * found["gamma"], abs=2e-5)


def test_an_end_that_returns_nothing_gives_zero_at_once():
    near, far, crossing = random_cavity(0.7)
    _, found = solved(tables_of(0 * near, far, crossing), 3)
    assert found.tolist() == [(0, 0, BLOCKS)] * 3


def test_splines_are_scipys_and_their_misfit_is_on_the_safe_side():
    nodes, x = np.sin(np.linspace(0, 1.5, 15)), np.linspace(0, 0.99, 200)
    values, fit = np.cos(9 * nodes), cubic_fit(nodes)
    assert interpolation(nodes, x) @ values == pytest.approx(make_interp_spline(nodes, values, 5)(x), abs=1e-12)
    error = abs(BSpline(fit.knots, fit.coefficients @ values, 3)(x) - np.cos(9 * x)).max()
    assert error < abs(fit.misfits @ values).max() < 30 * error
    assert len(fit.misfits) == len(middles(nodes))


def test_polar_functions_and_their_folding():
    x, y, orders = np.linspace(-0.7, 0.5, 7), np.linspace(0, 0.6, 4), np.array([0, 2, 3])
    halves = np.empty((2, 3, 4, 7), np.float32)
    polar_functions(halves, x, y, np.outer(np.linspace(0, 1, 11), [1.0, 2, 3]) + 1, 0.1, orders)
    points = x + 1j * y[:, None]
    expected = (np.multiply.outer([1, 2, 3], abs(points)) + 1) * np.exp(
        1j * np.multiply.outer(orders, np.angle(points))
    )
    assert halves[0] + 1j * halves[1] == pytest.approx(expected, abs=1e-6)

    joined, other = noise((10, 10), np.complex64), noise((10, 10), np.complex64, seed=1)
    even, odd = np.empty((2, 2, 4, 7), np.float32)
    join_halves(joined, halves[0, 1], halves[1, 1])
    fold_halves(even, odd, other)
    assert joined[5:9, 2:9] == pytest.approx(halves[0, 1] + halves[1, 1], abs=1e-6)
    folded = (halves[0, 1] * even + halves[1, 1] * odd).sum(axis=(1, 2))
    assert (joined * other).sum() == pytest.approx(complex(*folded), abs=1e-4)


@pytest.mark.parametrize("multiply", [multiply_together, multiply_in_turn])
def test_a_pair_of_states_is_multiplied_as_each_is_alone(multiply):
    matrix, states = noise((2, SIZE, SIZE)), noise((2, 3, 2 * SIZE), np.complex64, seed=1)
    out, whole = np.zeros_like(states), np.tile([0, SIZE], (SIZE // LANES, 1))
    numba.njit(lambda *arguments: multiply(*arguments))(out[:, 2], panels(matrix), states[:, 1], whole, LANES)
    expected = np.einsum("pij,fpj->fpi", matrix, states[:, 1].reshape(2, 2, SIZE))
    assert out[:, 2] == pytest.approx(expected.reshape(2, -1), abs=1e-4)
    assert not out[:, :2].any()
