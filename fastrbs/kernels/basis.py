"""Between a square field and its coefficients in a real, separable basis."""

import numpy as np

from fastrbs.kernels.runtime.jit import Array


class BasisMaps:
    """field = basis.T @ state @ basis, and its transpose, for one ``field`` buffer.

    Complex numbers are multiplied as pairs of reals, at half the cost. That works from the left only, hence the
    transposed copies.
    """

    def __init__(self, basis: Array, field: Array) -> None:
        real, (terms, size) = np.finfo(field.dtype).dtype, basis.shape
        self._basis = basis.astype(real)
        self._small, self._tall, self._wide = (
            np.empty(shape, field.dtype) for shape in ((terms, terms), (size, terms), (terms, size))
        )
        self._pairs = [array.view(real) for array in (self._small, self._tall, self._wide, field)]

    def expand(self, state: Array) -> None:
        """Fill the field from a state."""
        small, tall, wide, field = self._pairs
        self._small[:] = state.T
        np.dot(self._basis.T, small, tall)
        self._wide[:] = self._tall.T
        np.dot(self._basis.T, wide, field)

    def project(self, state: Array) -> None:
        """Fill a state from the field."""
        small, tall, wide, field = self._pairs
        np.dot(self._basis, field, wide)
        self._tall[:] = self._wide.T
        np.dot(self._basis, tall, small)
        state[:] = self._small.T
