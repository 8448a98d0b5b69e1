"""One-dimensional summaries of a field."""

from fastrbs.kernels.jit import Array, summing_kernel


@summing_kernel
def sketch(start: int, stop: int, down: Array, across: Array, values: Array, weights: Array) -> None:
    """Two weighted sums of the rows, added into across[k], and two of the columns, stored in down[:, k]."""
    first_weights, second_weights, first_sum, second_sum = weights[0], weights[1], across[0], across[1]
    for row in range(start, stop):
        line, first_weight, second_weight = values[row], first_weights[row], second_weights[row]
        first = second = first_weight - first_weight
        for column in range(line.size):
            first += first_weights[column] * line[column]
            second += second_weights[column] * line[column]
        for column in range(line.size):
            first_sum[column] += first_weight * line[column]
            second_sum[column] += second_weight * line[column]
        down[row, 0], down[row, 1] = first, second
