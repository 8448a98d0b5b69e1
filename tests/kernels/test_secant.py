import math

import numba
import pytest

from fastrbs.kernels.secant import Secant, secant_step


def root_of_a_kinked_gain(slope):
    """A second mode takes over at a pump of 4, and reaches its threshold at 5."""
    search = Secant(1.0, slope, math.nan, math.nan, 0.0, math.inf)
    for _ in range(25):
        log_gain = max(0.01 * search.pump - 1.04, search.pump - 5)
        search = secant_step(search, log_gain, 20.0)
    return search.pump


@pytest.mark.parametrize(
    "search", [root_of_a_kinked_gain, numba.njit(root_of_a_kinked_gain)], ids=["plain", "compiled"]
)
@pytest.mark.parametrize("slope", [1e-3, 1.0])
def test_secant_finds_the_root_from_any_first_slope(search, slope):
    assert search(slope) == pytest.approx(5, rel=1e-9)
