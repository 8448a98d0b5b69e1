"""The conditions of a contest: the bare FFT pairs that times and gains are measured in, and the cores allowed."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyfftw

import fastrbs as rbs


def fft_pair(size, dtype, threads):
    """Forward plus inverse, in place, with measured plans."""
    buffer = pyfftw.empty_aligned((size, size), dtype, n=64)
    forward, inverse = (
        pyfftw.FFTW(buffer, buffer, axes=(0, 1), direction=direction, flags=("FFTW_MEASURE",), threads=threads)
        for direction in ("FFTW_FORWARD", "FFTW_BACKWARD")
    )
    buffer[:] = 0  # unscaled pairs would soon overflow anything else
    return lambda: (forward.execute(), inverse.execute())


def fft_yardstick(pairs=200):
    """Two calls that do the same FFTs: on one thread, and shared between two independent ones.

    The arrays fit in cache and the threads never meet, so the ratio of their times is all that the second core can give
    just then. Time them in the same rounds as the work whose gain they judge. The default takes about 30 ms.
    """
    first, second = (fft_pair(128, np.complex128, threads=1) for _ in range(2))
    helper = ThreadPoolExecutor(1)

    def work(pair, turns):
        for _ in turns:
            pair()

    def together():
        turns = iter(range(pairs))  # each thread takes the next turn when it is free
        other = helper.submit(work, second, turns)
        work(first, turns)
        other.result()

    return lambda: work(first, range(pairs)), together


def note_gain(records, serial, parallel):
    """Note on the ``parallel`` record its gain over the ``serial`` one, and the yardstick's in the same rounds."""
    gain = records[serial].seconds / records[parallel].seconds
    fft_gain = records["FFTs on one thread"].seconds / records["FFTs on two threads"].seconds
    records[parallel].notes.update(
        gain=round(gain, 2), FFT_gain=round(fft_gain, 2), share_of_FFT_gain=round(gain / fft_gain, 2)
    )


def on_cores(cores, call):
    """The call, held to so many cores."""

    def held():
        before, rbs.limits.cores = rbs.limits.cores, cores
        try:
            return call()
        finally:
            rbs.limits.cores = before

    return held
