"""Every kernel against NumPy or SciPy, in double precision."""

import numpy as np
import pytest

import fastrbs as rbs
from benchmarks.kernel_cases import CASES, SERIAL

SIZES = [
    size if size in (128, 1024, 4096) else pytest.param(size, marks=pytest.mark.full) for size in 2 ** np.arange(7, 13)
]


@pytest.mark.parametrize("contestant", ["NumPy or SciPy", "one thread", "all threads"])
@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("name", CASES)
def test_kernel(timed, name, size, contestant):
    if contestant == "all threads" and name in SERIAL:
        pytest.skip("this kernel works on cache-sized pieces, or small vectors, in one thread")
    if contestant == "one thread":
        rbs.limits.cores = 1
    case = CASES[name](int(size))
    if contestant == "NumPy or SciPy":
        assert abs(case.ours() - case.plain()).max() < case.tolerance
    timed(
        f"kernel {name} {size}", contestant, case.plain if contestant == "NumPy or SciPy" else case.ours, seconds=0.25
    )
