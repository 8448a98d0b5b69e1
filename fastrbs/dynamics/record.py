"""The powers of a run in a fixed number of time bins, and the times at which the light went out and came back."""

import numpy as np

from fastrbs.arrays import Array
from fastrbs.dynamics.pump import Pump

# The columns of a row of powers. One more follows for each obstacle.
PUMP, OUTPUT, CIRCULATING, EXTRACTED, DECAYED, ABSORBED = range(6)


class Record:
    """Each bin's joules and highest watts, with a column for each power.

    went_out, came_back: the light is out while the output stays under ``dark_below`` watts for over ``shortest_outage``
        seconds, or from the start, or until the end.
    """

    def __init__(self, duration: float, bins: int, obstacles: int, dark_below: float, shortest_outage: float) -> None:
        self.edges = np.linspace(0, duration, bins + 1)
        self.energies, self.peaks = np.zeros((2, bins, ABSORBED + obstacles))
        self.went_out: list[float] = []
        self.came_back: list[float] = []
        self._dark_below, self._shortest_outage = dark_below, shortest_outage
        self._last_lit: float | None = None

    def add(self, times: Array, means: Array, peaks: Array) -> None:
        """Add rows of powers, each of which holds from one of the ``times`` to the next."""
        first = max(int(np.searchsorted(self.edges, times[0], "right")) - 1, 0)
        inner = self.edges[first + 1 : np.searchsorted(self.edges, times[-1])]
        if len(inner):  # cut the rows at the bins' edges
            cuts = np.union1d(times, inner)
            rows = np.searchsorted(times, cuts[:-1], "right") - 1
            starts = np.searchsorted(cuts, [times[0], *inner])
            bins = slice(first, first + len(starts))
            self.energies[bins] += np.add.reduceat(means[rows] * np.diff(cuts)[:, None], starts)
            self.peaks[bins] = np.maximum(self.peaks[bins], np.maximum.reduceat(peaks[rows], starts))
        else:
            self.energies[first] += np.diff(times) @ means
            self.peaks[first] = np.maximum(self.peaks[first], peaks.max(axis=0))
        self._note_outages(times, means[:, OUTPUT] > self._dark_below)

    def _note_outages(self, times: Array, lit: Array) -> None:
        starts, stops = times[:-1][lit], times[1:][lit]
        if not len(starts):
            return
        if self._last_lit is None and starts[0] > 0:
            self.came_back.append(float(starts[0]))
        ends = np.concatenate([[starts[0] if self._last_lit is None else self._last_lit], stops[:-1]])
        outages = starts - ends > self._shortest_outage
        self.went_out += ends[outages].tolist()
        self.came_back += starts[outages].tolist()
        self._last_lit = float(stops[-1])

    def close(self, pump: Pump | None = None) -> None:
        """Note an outage that lasts until the end. A long step knows only the mean ``pump``, so its bins are redone."""
        if pump is not None:
            self.energies[:, PUMP] = np.diff(pump.energy_until(self.edges))
        if self._last_lit is not None and self._last_lit < self.edges[-1]:
            self.went_out.append(self._last_lit)

    @property
    def totals(self) -> Array:
        """The joules of each column."""
        return np.asarray(self.energies.sum(axis=0))
