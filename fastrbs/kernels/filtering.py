"""Transform, multiply and transform back, in blocks that stay in cache."""

from functools import partial

import numpy as np

from fastrbs.kernels.elementwise import gather_columns, multiply, scatter_columns, shift_window
from fastrbs.kernels.fft import row_transform
from fastrbs.kernels.jit import Array
from fastrbs.kernels.threads import share, workers_for


class SpectralFilter:
    """out = inverse FFT(table * FFT(source)), unscaled, for arrays of one shape.

    A ``period`` (rows, columns) larger than ``shape`` pads with zeros, which are never stored. The table is
    transposed, and has a row only for each of ``columns``: the spectrum's other columns are dropped untransformed.
    """

    def __init__(
        self, shape: tuple[int, int], period: tuple[int, int], columns: Array, dtype: np.dtype, measure: bool
    ) -> None:
        self._columns = columns
        self._pruned = len(columns) < period[1]
        # The spare points keep a power-of-two stride from mapping every row to the same cache set.
        self._work = np.zeros((len(columns), shape[0] + 8), dtype)
        workers = range(workers_for(period[0] * period[1]))
        self._rows = [row_transform(period[1], shape[0], dtype, measure) for _ in workers]
        self._lines = [row_transform(period[0], period[1], dtype, measure) for _ in workers]
        self._height = shape[0]

    def __call__(self, out: Array, source: Array, table: Array) -> None:
        """``out`` may be ``source``."""
        workers, rows, lines = len(self._rows), len(self._rows[0].buffer), len(self._lines[0].buffer)
        share(partial(self._enter, source), self._height, workers, rows)
        share(partial(self._filter, table), len(self._columns), workers, lines)
        share(partial(self._leave, out), self._height, workers, rows)

    def _enter(self, source: Array, worker: int, start: int, stop: int) -> None:
        rows = self._rows[worker]
        block = rows.buffer
        for first in range(start, stop, len(block)):
            shift_window(0, len(block), block, source, first, 0)
            rows.forward()
            scatter_columns(self._work, block, self._columns, first, min(len(block), stop - first))

    def _filter(self, table: Array, worker: int, start: int, stop: int) -> None:
        lines = self._lines[worker]
        block = lines.buffer
        for first in range(start, stop, len(block)):
            count = min(len(block), stop - first)
            part = self._work[first : first + count]
            part[:, self._height :] = 0
            shift_window(0, len(block), block, part, 0, 0)
            lines.forward()
            multiply(0, count, block, table[first:])
            lines.inverse()
            shift_window(0, count, part, block, 0, 0)

    def _leave(self, out: Array, worker: int, start: int, stop: int) -> None:
        rows = self._rows[worker]
        block = rows.buffer
        for first in range(start, stop, len(block)):
            count = min(len(block), stop - first)
            if self._pruned or count < len(block):
                block.fill(0)
            gather_columns(block, self._work, self._columns, first, count)
            rows.inverse()
            shift_window(0, count, out[first:], block, 0, 0)
