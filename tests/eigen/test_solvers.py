"""The solvers on plain matrices."""

import numpy as np
import pytest

from fastrbs.eigen.fox_li import fox_li
from fastrbs.eigen.krylov import arnoldi, basis_size
from fastrbs.eigen.problem import Goal
from tests.support import noise


def operator_with(values):
    vectors = np.eye(len(values)) + 0.2 * noise((len(values),) * 2) / np.sqrt(len(values))
    matrix = vectors * values @ np.linalg.inv(vectors)
    return lambda vector: np.copyto(vector, matrix @ vector)


def spiral(size, decay):
    return 0.9 * np.exp((-decay + 2.4j) * np.arange(size))


def goal(wanted):
    return Goal(wanted, 1e-8, 5000, 1e-9, 0.0, 0.0)


def test_both_find_the_dominant_eigenvalue_with_its_phase():
    operator = operator_with(spiral(50, 0.1) * 1j)
    fast, plain = arnoldi(operator, noise((1, 50)), goal(1)), fox_li(operator, noise(50), goal(1))
    assert (fast.values[0], plain.values[0]) == pytest.approx((0.9j, 0.9j), abs=1e-6)
    assert fast.history[-1][0] < plain.history[-1][0] / 3


def test_block_finds_a_triple_eigenvalue():
    values = spiral(80, 0.1)
    values[1:4] = values[1]
    found = arnoldi(operator_with(values), noise((5, 80)), goal(5))
    assert found.values[:5] == pytest.approx(values[:5], abs=1e-6)
    assert np.linalg.matrix_rank(found.vectors[:5], tol=1e-3) == 5


def test_restarts_keep_converging():
    found = arnoldi(operator_with(spiral(500, 0.001)), noise((1, 500)), goal(1))
    assert found.history[-1][0] > basis_size(1)
    assert found.converged
    assert found.values[0] == pytest.approx(0.9, abs=1e-6)


@pytest.mark.parametrize("values", [[0.5, 0.2j, 0.1], [0.5, 0.2j] + [0] * 30], ids=["small", "low rank"])
def test_an_exhausted_space_is_no_failure(values):
    found = arnoldi(operator_with(np.array(values)), noise((2, len(values))), goal(2))
    assert found.converged
    assert found.values[:2] == pytest.approx([0.5, 0.2j])
