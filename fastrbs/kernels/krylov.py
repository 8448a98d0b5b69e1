"""The vector work of the eigen-solvers."""

import math

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.runtime.jit import summing_kernel

_CANCELLED = 0.25  # the power left, over that removed, below which rounding spoils one pass ("twice is enough")
_LONG_VECTOR = 4096  # elements; from here on, BLAS's quicker products pay for the calls to NumPy


def orthonormalise(basis: Array, count: int, overlaps: Array) -> float:
    """Make basis[count] a unit vector orthogonal to the rows before it.

    What is taken out is added to overlaps[:count], and the length left to overlaps[count]. Returns the share of its
    length that the vector kept. ``basis`` is complex (vectors, length) and ``overlaps`` complex (vectors,).
    """
    if basis.shape[1] < _LONG_VECTOR:
        return _modified_gram_schmidt(basis, count, overlaps)
    vector, others, removed = basis[count], basis[:count], 0.0
    for _ in range(2):
        # Classical Gram-Schmidt is two products of a matrix and a vector. It loses orthogonality sooner than the
        # modified method, so it is repeated as soon as half of the power cancels.
        parts = (others @ vector.conj()).conj()
        vector -= parts @ others
        overlaps[:count] += parts
        taken = float(np.linalg.norm(parts.astype(complex))) ** 2
        removed += taken
        if np.vdot(vector, vector).real > taken:
            break
    if not _modified_gram_schmidt(basis[count:], 0, overlaps[count:]):  # with no rows before it, this only normalises
        return 0.0
    length = float(overlaps[count].real)
    return length / math.sqrt(length**2 + removed)


@summing_kernel
def _modified_gram_schmidt(basis: Array, count: int, overlaps: Array) -> float:
    """``orthonormalise`` for short vectors, with the same arrays. It is repeated when most of the vector cancels."""
    vector = basis[count]
    zero = vector[0] - vector[0]
    removed = left = 0.0
    for _ in range(2):
        before = removed
        for row in range(count):
            other, overlap = basis[row], zero
            for index in range(vector.size):
                overlap += other[index].conjugate() * vector[index]
            for index in range(vector.size):
                vector[index] -= overlap * other[index]
            overlaps[row] += overlap
            removed += abs(complex(overlap) * 1.0) ** 2
        left = 0.0
        for index in range(vector.size):
            left += (vector[index].real * 1.0) ** 2 + (vector[index].imag * 1.0) ** 2
        if left > _CANCELLED * (removed - before):
            break
    if left == 0:
        return 0.0
    length = math.sqrt(left)
    overlaps[count], scale = length, 1 / length
    for index in range(vector.size):
        vector[index] = complex(vector[index].real * scale, vector[index].imag * scale)
    return math.sqrt(left / (left + removed))


@summing_kernel
def compare_fields(field: Array, previous: Array) -> tuple[float, complex, float]:
    """Normalise ``field``, and compare it with the unit vector it came from.

    Returns the ratio of their l1 norms before normalising, the phase factor between them, and their l2 distance
    once that is removed.

    Both are complex (points,), and have no unit.
    """
    overlap, power, size, previous_size = 0j, 0.0, 0.0, 0.0
    for index in range(field.size):
        new, old = field[index] * 1.0, previous[index] * 1.0
        overlap += old.conjugate() * new
        power += new.real**2 + new.imag**2
        size += math.sqrt(new.real**2 + new.imag**2)
        previous_size += math.sqrt(old.real**2 + old.imag**2)
    if power == 0:
        return 0.0, 1 + 0j, 0.0
    phase, scale, distance = overlap / max(abs(overlap), 1e-300), 1 / math.sqrt(power), 0.0
    for index in range(field.size):
        field[index] *= scale
        difference = field[index] - phase * previous[index]
        distance += difference.real**2 + difference.imag**2
    return size / previous_size, phase, math.sqrt(distance)


@summing_kernel
def masked_misfit(image: Array, field: Array, mask: Array, value: complex) -> tuple[float, float]:
    """The l2 norms of mask * (image - value * field) and of mask * field.

    The three arrays are complex and of one shape. The norms have the unit of the field.
    """
    images, fields, masks = image.reshape(-1), field.reshape(-1), mask.reshape(-1)
    misfit = length = 0.0
    for index in range(masks.size):
        weight, difference = masks[index].real ** 2 + masks[index].imag ** 2, images[index] - value * fields[index]
        misfit += weight * (difference.real**2 + difference.imag**2)
        length += weight * (fields[index].real ** 2 + fields[index].imag ** 2)
    return math.sqrt(misfit), math.sqrt(length)
