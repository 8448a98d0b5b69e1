"""The bare FFT pairs that other times are measured in."""

import pyfftw


def fft_pair(size, dtype, threads):
    """Forward plus inverse, in place, with measured plans."""
    buffer = pyfftw.empty_aligned((size, size), dtype, n=64)
    forward, inverse = (
        pyfftw.FFTW(buffer, buffer, axes=(0, 1), direction=direction, flags=("FFTW_MEASURE",), threads=threads)
        for direction in ("FFTW_FORWARD", "FFTW_BACKWARD")
    )
    buffer[:] = 0  # unscaled pairs would soon overflow anything else
    return lambda: (forward.execute(), inverse.execute())
