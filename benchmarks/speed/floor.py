"""The conditions of a contest: the bare FFT pairs that times are measured in, and the cores allowed."""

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


def on_cores(cores, call):
    """The call, held to so many cores."""

    def held():
        before, rbs.limits.cores = rbs.limits.cores, cores
        try:
            return call()
        finally:
            rbs.limits.cores = before

    return held
