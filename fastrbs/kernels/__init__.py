"""All Numba code and FFT plans: arrays and numbers in, buffers written."""
