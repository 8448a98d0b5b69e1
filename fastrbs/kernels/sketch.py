"""One-dimensional summaries of a field."""

from fastrbs.kernels.jit import Array, summing_kernel


@summing_kernel
def sketch(start: int, stop: int, down: Array, across: Array, values: Array, weights: Array) -> None:
    """Two weighted sums of the rows, added into across[k], and two of the columns, stored in down[:, k].

    The weights are real. ``values`` and ``across`` are complex arrays seen as pairs of reals, which vectorises best.
    """
    first_weights, second_weights, first_sum, second_sum = weights[0], weights[1], across[0], across[1]
    for row in range(start, stop):
        line, first_weight, second_weight = values[row], first_weights[row], second_weights[row]
        first_real = first_imaginary = second_real = second_imaginary = first_weight - first_weight
        for column in range(line.size // 2):
            real, imaginary = line[2 * column], line[2 * column + 1]
            first_real += first_weights[column] * real
            first_imaginary += first_weights[column] * imaginary
            second_real += second_weights[column] * real
            second_imaginary += second_weights[column] * imaginary
        for index in range(line.size):
            first_sum[index] += first_weight * line[index]
            second_sum[index] += second_weight * line[index]
        down[row, 0], down[row, 1] = complex(first_real, first_imaginary), complex(second_real, second_imaginary)
