"""The small matrix products, the smooth functions and the packed tuples, against plain NumPy."""

from typing import NamedTuple

import numba
import numpy as np
import pytest

from fastrbs.kernels.lanes import LANES, load, store
from fastrbs.kernels.matrices import doubled, multiply_complex, multiply_real, phasors, smooth_step
from fastrbs.kernels.references import Packed, generic, implements
from tests.support import noise


@numba.njit
def products(out, left, real, right):
    multiply_real(out[0, :, :12], left, real.T[:, :12])
    multiply_real(out[1, :, :12], real[:8].T.T, right[:, :12])
    multiply_complex(out[2], left, right)


def test_products_of_parts_of_matrices():
    left, right, real = noise((8, 5), np.complex64), noise((5, 16), np.complex64, seed=1), noise((16, 5), seed=2).real
    out, columns = np.zeros((3, 8, 16), np.complex64), doubled(real.T)
    products(out, left, columns.T, right)
    assert out[0, :, :12] == pytest.approx(left @ real.T[:, :12], abs=1e-5)
    assert out[1, :, :12] == pytest.approx(real[:8] @ right[:, :12], abs=1e-5)
    assert out[2] == pytest.approx(left @ right, abs=1e-5)
    assert not out[:2, :, 12:].any()


@numba.njit
def smooth_functions(out, x):
    for at in range(0, x.size, LANES):
        store(out[0], at, phasors(load(x, at)))
        store(out[1], at, smooth_step(load(x, at)))


def test_phasors_and_the_smooth_step():
    x, out = np.linspace(-3, 3, 4096), np.zeros((2, 4096), np.complex64)
    smooth_functions(out, doubled(x))
    assert out[0] == pytest.approx(np.exp(2j * np.pi * x), abs=2e-5)
    bell = np.clip(1 - x**2, 0, None) ** 5
    assert out[1].real == pytest.approx((bell.cumsum() - bell / 2) / bell.sum(), abs=1e-5)


class Row(NamedTuple):
    values: np.ndarray
    factor: float


class Table(NamedTuple):
    count: int
    rows: tuple[Row, Row]


@generic
def worth(part):
    raise NotImplementedError


@implements(worth, Row)
def worth_of_a_row(part):
    return part.factor * part.values[1, 2]


@implements(worth, Table)
def worth_of_a_table(part):
    return part.count * worth(part.rows[1])


def test_a_kernel_reads_packed_tuples_and_chooses_by_their_class():
    values = np.arange(24.0).reshape(4, 6)[::2, ::2]
    tables = [Table(count, (Row(values, 0.0), Row(values, factor))) for count, factor in ((2, 0.5), (3, -1.5))]
    both = numba.njit(lambda packed: (worth(packed), worth(packed[1])))(Packed(*tables))
    assert both == (2 * 0.5 * values[1, 2], 3 * -1.5 * values[1, 2])
