"""Every kernel against NumPy or SciPy, in double precision; those of the gain, in single."""

import numpy as np
import pytest

import fastrbs as rbs
from benchmarks.speed.floor import fft_yardstick, note_gain, on_cores
from benchmarks.speed.kernel_cases import CASES, SERIAL

FFT_PAIRS = 100  # about as long as one turn of a kernel
SIZES = [
    size if size in (128, 1024) else pytest.param(size, marks=pytest.mark.full)
    for size in (2 ** np.arange(7, 13)).tolist()
]


@pytest.fixture(scope="module")
def yardstick():
    return fft_yardstick(FFT_PAIRS)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("name", CASES)
def test_kernel(raced, yardstick, name, size):
    calls = {}
    for contestant, cores in {"one thread": 1, "all threads": rbs.limits.cores}.items():
        case = on_cores(cores, lambda: CASES[name](size))()
        ours = on_cores(cores, case.ours)
        if not calls:
            assert abs(ours() - case.plain()).max() < case.tolerance
            calls["NumPy or SciPy"] = case.plain
        calls[contestant] = ours
        if name in SERIAL:
            break
    shared = name not in SERIAL and size >= 1024  # smaller arrays stay on one thread
    if shared:
        calls["FFTs on one thread"], calls["FFTs on two threads"] = yardstick
    records = raced(f"kernel {name} {size}", calls, rounds=5, seconds=0.02)
    if shared:
        note_gain(records, "one thread", "all threads")
