"""Transform, multiply and transform back, in blocks that stay in cache."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.elementwise import gather_columns, multiply, scatter_columns, shift_window
from fastrbs.kernels.fft import row_transform
from fastrbs.kernels.marginals import ColumnPower
from fastrbs.kernels.runtime.threads import share, workers_for

_SPARE_POINTS = 8  # keep a power-of-two stride from mapping every row to the same cache set

# Reads or fills a block of the transposed spectrum, given the place of its first line among the columns kept.
Lines = Callable[[Array, int], None]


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
        self._work = np.zeros((len(columns), shape[0] + _SPARE_POINTS), dtype)
        workers = range(workers_for(period[0] * period[1]))
        self._rows = [row_transform(period[1], shape[0], dtype, measure) for _ in workers]
        self._lines = [row_transform(period[0], period[1], dtype, measure) for _ in workers]
        self._height, self._period = shape[0], period

    def __call__(self, out: Array, source: Array, table: Array) -> None:
        """``out`` may be ``source``."""
        self._begin(source, table, None, None, None)
        self.finish(out)

    def begin(self, source: Array, table: Array, keep: Lines | None = None) -> tuple[Array, Array]:
        """The first part of a call. It returns the source's power by frequency along x and y, summed while in cache.

        Nothing is known of the dropped columns along y, so there their power is put at the highest frequency.
        If ``keep`` is given, it gets the spectrum, which is then neither filtered nor transformed back.
        """
        rows, columns = self._period
        across, down = ColumnPower(columns, len(self._rows)), ColumnPower(rows, len(self._rows))
        self._begin(source, table, across, down, keep)
        along_x, along_y = across.total(), down.total() / rows
        along_y[rows // 2] += np.delete(along_x, self._columns).sum()
        return along_x, along_y

    def finish(self, out: Array) -> None:
        """The rest of a call, and the only part that writes to ``out``."""
        self._share_rows(partial(self._leave, out, 0))

    def synthesise(self, out: Array, fill: Lines) -> None:
        """out = the inverse FFT of the spectrum that ``fill`` gives, with the origin at index n // 2 of ``out``."""
        self._share_lines(partial(self._synthesise, fill))
        self._share_rows(partial(self._leave, out, out.shape[1] // 2))

    def _begin(
        self, source: Array, table: Array, across: ColumnPower | None, down: ColumnPower | None, keep: Lines | None
    ) -> None:
        self._share_rows(partial(self._enter, source, across))
        self._share_lines(partial(self._filter, table, down, keep))

    def _share_rows(self, task: Callable[[int, int, int], None]) -> None:
        share(task, self._height, len(self._rows), grain=len(self._rows[0].buffer))

    def _share_lines(self, task: Callable[[int, int, int], None]) -> None:
        share(task, len(self._columns), len(self._lines), grain=len(self._lines[0].buffer))

    def _enter(self, source: Array, power: ColumnPower | None, worker: int, start: int, stop: int) -> None:
        rows = self._rows[worker]
        block = rows.buffer
        for first in range(start, stop, len(block)):
            count = min(len(block), stop - first)
            shift_window(0, len(block), block, source, first, 0)
            rows.forward()
            if power is not None:
                power.add(worker, block[:count])
            scatter_columns(self._work, block, self._columns, first, count)

    def _filter(
        self, table: Array, power: ColumnPower | None, keep: Lines | None, worker: int, start: int, stop: int
    ) -> None:
        lines = self._lines[worker]
        block = lines.buffer
        for first in range(start, stop, len(block)):
            count = min(len(block), stop - first)
            part = self._work[first : first + count, : self._height]
            shift_window(0, len(block), block, part, 0, 0)
            lines.forward()
            if power is not None:
                power.add(worker, block[:count])
            if keep is None:
                multiply(0, count, block, table[first:])
                lines.inverse()
                _crop(part, block, 0)
            else:
                keep(block[:count], first)

    def _synthesise(self, fill: Lines, worker: int, start: int, stop: int) -> None:
        lines = self._lines[worker]
        block = lines.buffer
        for first in range(start, stop, len(block)):
            count = min(len(block), stop - first)
            fill(block[:count], first)
            block[count:] = 0
            lines.inverse()
            _crop(self._work[first : first + count, : self._height], block, self._height // 2)

    def _leave(self, out: Array, origin: int, worker: int, start: int, stop: int) -> None:
        rows = self._rows[worker]
        block = rows.buffer
        for first in range(start, stop, len(block)):
            count = min(len(block), stop - first)
            if self._pruned or count < len(block):
                block.fill(0)
            gather_columns(block, self._work, self._columns, first, count)
            rows.inverse()
            _crop(out[first : first + count], block, origin)


def _crop(out: Array, block: Array, origin: int) -> None:
    """Fill ``out`` from the first rows of a block. They are periodic, and their first point lands at ``origin``."""
    rows, columns = out.shape
    out[:, origin:] = block[:rows, : columns - origin]
    out[:, :origin] = block[:rows, block.shape[1] - origin :]
