"""Between a square field and its coefficients in a real, separable basis."""

from collections.abc import Callable

import numpy as np

from fastrbs.arrays import Array

_MANY_TERMS = 80  # measured; from here on, halving the products pays for the sums and differences


class BasisMaps:
    """field = basis.T @ state @ basis, and its transpose, for one ``field`` buffer.

    Complex numbers are multiplied as pairs of reals, at half the cost. That works from the left only, hence the
    transposed copies. A state may have more rows and columns than the basis has functions, and the basis may end in
    rows of zeros. Such padding costs no arithmetic.
    """

    _times_basis: Callable[[Array, Array], object]
    _times_transpose: Callable[[Array, Array], object]

    def __init__(self, basis: Array, field: Array) -> None:
        real, size = field.real.dtype, basis.shape[1]
        terms = len(basis)
        while terms > 1 and not np.count_nonzero(basis[terms - 1]):
            terms -= 1
        self._terms = terms
        small = np.empty((terms, terms), field.dtype)
        tall = np.empty((size, terms), field.dtype)
        wide = np.empty((terms, size), field.dtype)
        # Views and methods are looked up once, since on a small grid that costs as much as the products.
        basis = basis[:terms].astype(real)
        self._times_basis, self._times_transpose = basis.dot, basis.T.dot
        if terms >= _MANY_TERMS and (parities := _parities(basis)):
            folded = _FoldedBasis(basis, *parities)
            self._times_basis, self._times_transpose = folded.times, folded.transpose_times
        self._copied = small.T, tall, wide.T
        self._pairs = small.view(real), tall.view(real), wide.view(real), field.view(real)

    def expand(self, state: Array) -> None:
        """Fill the field from a state."""
        small_transposed, tall, wide_transposed = self._copied
        small_pairs, tall_pairs, wide_pairs, field_pairs = self._pairs
        small_transposed[...] = state[: self._terms, : self._terms]
        self._times_transpose(small_pairs, tall_pairs)
        wide_transposed[...] = tall
        self._times_transpose(wide_pairs, field_pairs)

    def project(self, state: Array) -> None:
        """Fill a state from the field."""
        small_transposed, tall, wide_transposed = self._copied
        small_pairs, tall_pairs, wide_pairs, field_pairs = self._pairs
        self._times_basis(field_pairs, wide_pairs)
        tall[...] = wide_transposed
        self._times_basis(tall_pairs, small_pairs)
        if len(state) > self._terms:
            state.fill(0)
        state[: self._terms, : self._terms] = small_transposed


def _parities(basis: Array) -> tuple[slice, slice] | None:
    """The even functions and the odd ones, if they alternate as prolates do, or are cosines and then sines."""
    (terms, size), tolerance = basis.shape, 4 * np.finfo(basis.dtype).eps * np.abs(basis).max()
    if size % 2:
        return None
    paired, mirrored = basis[:, 1:], basis[:, :0:-1]  # about the index size // 2, so the first point has no partner
    for even, odd in (np.s_[::2], np.s_[1::2]), (np.s_[: terms // 2], np.s_[terms // 2 :]):
        misfits = paired[even] - mirrored[even], paired[odd] + mirrored[odd]
        if all(np.abs(misfit).max(initial=0) <= tolerance for misfit in misfits):
            return even, odd
    return None


class _FoldedBasis:
    """Products with even and odd functions, at half the cost: each kind needs only the points up to the centre."""

    def __init__(self, basis: Array, even: slice, odd: slice) -> None:
        terms, size = basis.shape
        self._center, self._even, self._odd = size // 2, even, odd
        self._even_half, self._odd_half = (basis[rows, : self._center + 1].copy() for rows in (even, odd))
        self._parts = {width: np.empty((2, self._center + 1, width), basis.dtype) for width in (2 * terms, 2 * size)}

    def times(self, points: Array, out: Array) -> None:
        """out = basis @ points."""
        center, (sums, differences) = self._center, self._parts[out.shape[1]]
        np.add(points[1:center], points[:center:-1], out=sums[1:center])
        np.subtract(points[1:center], points[:center:-1], out=differences[1:center])
        sums[::center] = differences[::center] = points[::center]  # the first point and the centre have no partner
        np.matmul(self._even_half, sums, out=out[self._even])
        np.matmul(self._odd_half, differences, out=out[self._odd])

    def transpose_times(self, coefficients: Array, out: Array) -> None:
        """out = basis.T @ coefficients."""
        center, (even_part, odd_part) = self._center, self._parts[out.shape[1]]
        np.matmul(self._even_half.T, coefficients[self._even], out=even_part)
        np.matmul(self._odd_half.T, coefficients[self._odd], out=odd_part)
        np.add(even_part, odd_part, out=out[: center + 1])
        np.subtract(even_part[1:center], odd_part[1:center], out=out[:center:-1])
