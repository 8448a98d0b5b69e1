"""The power of a complex array by row and by column, and by frequency."""

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.fft import row_transform
from fastrbs.kernels.runtime.jit import summing_kernel
from fastrbs.kernels.runtime.threads import share, workers_for


@summing_kernel
def sum_squares(start: int, stop: int, by_row: Array, by_column: Array, values: Array) -> None:
    """The squares of a real array, in double precision: stored in ``by_row``, and added into ``by_column``.

    values: (rows, columns), in any unit. by_row: (rows,), and by_column: (columns,), are in the square of that unit.
    """
    for row in range(start, stop):
        line, total = values[row], 0.0
        for column in range(line.size):
            square = np.float64(line[column]) ** 2
            total += square
            by_column[column] += square
        by_row[row] = total


class ColumnPower:
    """Adds up |values|² down each column, over blocks of rows that several workers bring."""

    def __init__(self, columns: int, workers: int) -> None:
        self._sums = np.zeros((workers, 2 * columns))  # real and imaginary parts apart, which vectorises best

    def add(self, worker: int, block: Array) -> Array:
        """Take in a block, and return the power of each of its rows."""
        by_row = np.empty(len(block))
        sum_squares(0, len(block), by_row, self._sums[worker], block.view(block.real.dtype))
        return by_row

    def total(self) -> Array:
        """The power of each column."""
        sums = self._sums.sum(axis=0)
        return sums[::2] + sums[1::2]


def power_by_place(values: Array) -> tuple[Array, Array]:
    """The power of each column (along x), and of each row (along y)."""
    rows, columns = values.shape
    workers = workers_for(values.size)
    by_column, by_row = ColumnPower(columns, workers), np.empty(rows)

    def add(worker: int, start: int, stop: int) -> None:
        by_row[start:stop] = by_column.add(worker, values[start:stop])

    share(add, rows, workers)
    return by_column.total(), by_row


def power_by_frequency(lines: Array) -> Array:
    """|FFT|² of each row, unscaled and in FFT order, summed over the rows. ``lines`` may be a transposed view."""
    count, length = lines.shape
    transforms = [row_transform(length, count, lines.dtype, measure=False) for _ in range(workers_for(lines.size))]
    power, grain = ColumnPower(length, len(transforms)), len(transforms[0].buffer)

    def add(worker: int, start: int, stop: int) -> None:
        transform = transforms[worker]
        for first in range(start, stop, grain):
            part = lines[first : min(first + grain, stop)]
            transform.buffer[: len(part)] = part
            transform.buffer[len(part) :] = 0
            transform.forward()
            power.add(worker, transform.buffer)

    share(add, count, len(transforms), grain)
    return power.total()
