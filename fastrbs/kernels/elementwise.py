"""Products, flips and window shifts. Those that NumPy does as fast as memory allows are left to NumPy."""

from functools import partial

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.runtime.jit import Step, kernel
from fastrbs.kernels.runtime.threads import bind, is_shared

_TILE = 256  # columns transposed together, whose cache lines stay in the first level from one row to the next


def multiply(start: int, stop: int, out: Array, table: Array) -> None:
    """out *= table, for arrays of one shape. NumPy releases the GIL, as a compiled kernel does."""
    rows = out[start:stop]
    rows *= table[start:stop]


def multiplying(out: Array, table: Array) -> Step:
    """The step out *= table. On a small grid, picking rows would take a good part of the time."""
    return bind(multiply, out, table) if is_shared(out) else partial(np.multiply, out, table, out)


def multiply_add(start: int, stop: int, out: Array, table: Array, addend: Array) -> None:
    """out = out * table + addend, for arrays of one shape."""
    rows = out[start:stop]
    rows *= table[start:stop]
    rows += addend[start:stop]


@kernel
def multiply_flipped(start: int, stop: int, out: Array, source: Array, table: Array) -> None:
    """out(x) = source(-x) * table(x), on an even grid centred at index n // 2.

    All three are complex (rows, columns). The table has no unit.
    """
    rows, columns = out.shape
    for row in range(start, stop):
        line = source[(rows - row) % rows]
        out[row, 0] = line[0] * table[row, 0]
        for column in range(1, columns):
            out[row, column] = line[columns - column] * table[row, column]


def shift_window(start: int, stop: int, out: Array, source: Array, down: int, right: int) -> None:
    """out[j, i] = source[j + down, i + right], and zero where the source has no such point. The shapes may differ."""
    top = min(max(-down, start), stop)
    bottom = max(min(source.shape[0] - down, stop), top)
    first = min(max(-right, 0), out.shape[1])
    last = max(min(source.shape[1] - right, out.shape[1]), first)
    out[top:bottom, first:last] = source[top + down : bottom + down, first + right : last + right]
    out[start:top] = out[bottom:stop] = 0
    out[top:bottom, :first] = out[top:bottom, last:] = 0


@kernel
def roll_window(start: int, stop: int, out: Array, source: Array, down: int, right: int) -> None:
    """out[j, i] = source[j + down, i + right] on a periodic window; both shifts are from 0 to its size.

    Both arrays are complex (rows, columns), in any one unit. The shifts are in samples.
    """
    rows, columns = source.shape
    for row in range(start, stop):
        line = source[(row + down) % rows]
        head, tail, wrapped = out[row], out[row, columns - right :], line[right:]
        for column in range(columns - right):
            head[column] = wrapped[column]
        for column in range(right):
            tail[column] = line[column]


@kernel
def scatter_columns(work: Array, block: Array, columns: Array, first: int, count: int) -> None:
    """work[k, first + j] = block[j, columns[k]] for the block's first ``count`` rows.

    work: complex (kept columns, rows or more). block: complex (count or more, all columns), in the same unit. columns:
    integers (kept columns,).
    """
    for tile in range(0, columns.size, _TILE):
        part, places = work[tile : tile + _TILE, first:], columns[tile : tile + _TILE]
        for row in range(count):
            line = block[row]
            for index in range(places.size):
                part[index, row] = line[np.uintp(places[index])]  # unsigned, to skip the test for a negative index


@kernel
def gather_columns(block: Array, work: Array, columns: Array, first: int, count: int) -> None:
    """The reverse of ``scatter_columns``, with the same arrays. The block's other columns are left alone."""
    for tile in range(0, columns.size, _TILE):
        part, places = work[tile : tile + _TILE, first:], columns[tile : tile + _TILE]
        for row in range(count):
            line = block[row]
            for index in range(places.size):
                line[np.uintp(places[index])] = part[index, row]
