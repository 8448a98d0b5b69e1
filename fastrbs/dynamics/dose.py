"""The light on one face of an obstacle over a whole run, and its worst ratio to an exposure limit.

Two things are kept. The energy absorbed so far is a broken line in time, with its corners where it bends most, so a
spike keeps its length. Where that energy lands on the body is kept more coarsely in time, as a list of snapshots. The
radiant exposure in any window is then its energy times the concentration of the snapshots that it touches.

Snapshots are merged only while the body has not moved, so the memory grows with the way that a lit body travels, and
not with the duration.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.laser.exposure import Exposure
from fastrbs.laser.overlap import Spot, highest_sum, radius_holding
from fastrbs.optics.geometry.targets import Site
from fastrbs.power.exposure_limits import SHORTEST_EXPOSURE, ExposureLimit

_MOST_CORNERS = 4096  # of the broken line
_MOST_AT_ONE_PLACE = 48  # snapshots
_SNAPSHOT_SHARE = 1 / 32  # of the energy so far; a snapshot with more is closed, so a spike gets snapshots of its own
_FAINT = 2e-4  # of the brightest point of a snapshot's pattern; a fainter one is left out
_COLUMN = 2**32  # the cell at (x, y) has the number x × _COLUMN + y
_CENTRES = 512  # of the aperture, which are tried where the light is
_WINDOW_RATIO = 1.04  # from each length of window to the next


class Snapshot(NamedTuple):
    """The ``joules`` in the square ``cells`` of the body between two times. The cells are numbered.

    energy, peak: the joules in all, and the highest watts.
    """

    start: float
    stop: float
    energy: float
    peak: float
    cells: Array
    joules: Array


def _summed(cells: Array, joules: Array) -> tuple[Array, Array]:
    distinct, index = np.unique(cells, return_inverse=True)
    return distinct, np.bincount(index, joules, len(distinct)).astype(np.float32)


def _merged(one: Snapshot, other: Snapshot) -> Snapshot:
    pattern = _summed(np.concatenate([one.cells, other.cells]), np.concatenate([one.joules, other.joules]))
    return Snapshot(one.start, other.stop, one.energy + other.energy, max(one.peak, other.peak), *pattern)


def _centroid(snapshot: Snapshot) -> int:
    x, shifted_y = np.divmod(snapshot.cells + _COLUMN // 2, _COLUMN)
    x, y = np.rint(np.average([x, shifted_y - _COLUMN // 2], axis=1, weights=snapshot.joules)).astype(np.int64)
    return int(x * _COLUMN + y)


class Dose:
    """One face of one obstacle, which a beam meets at a ``site``. The body is divided into cells ``cell`` metres wide.

    velocity, across: the body's, in the room and in the two directions across the beam, in m/s.
    """

    def __init__(self, obstacle: int, site: Site, velocity: Array, across: Array, cell: float) -> None:
        self.obstacle, self._site, self._velocity, self._across, self._cell = obstacle, site, velocity, across, cell
        self._cells_per_second = math.hypot(*across) / cell
        self._times, self._energies = [np.zeros(1)], [np.zeros(1)]
        self._total, self._corners, self._radius = 0.0, 1, 0.0
        self._frames: list[Snapshot] = []
        self._open: Exposure | None = None  # the snapshot that is being filled; its pattern is in joules
        self._opened = self._last_lit = self._open_energy = self._open_moment = self._open_peak = 0.0

    def add(self, times: Array, watts: Array, exposure: Exposure) -> None:
        """Add the watts absorbed from each of the ``times`` to the next, which land in one pattern across the beam."""
        so_far = np.concatenate([[0.0], np.cumsum(watts * np.diff(times))])
        if so_far[-1] <= 0:
            return
        self._times.append(times)
        self._energies.append(self._total + so_far)
        self._total, self._corners = float(self._energies[-1][-1]), self._corners + len(times)
        if self._corners > 2 * _MOST_CORNERS:
            self._simplify()

        cuts = np.linspace(times[0], times[-1], int(self._cells_per_second * (times[-1] - times[0])) + 2)
        for (start, stop), energy in zip(pairwise(cuts), np.diff(np.interp(cuts, times, so_far)), strict=True):
            moved = self._cells_per_second * (stop - self._opened) > 1
            if moved or self._open_energy > _SNAPSHOT_SHARE * self._total:
                self._close_snapshot()
            if self._open is None:
                self._open, self._opened = exposure._replace(pattern=np.zeros_like(exposure.pattern)), start
            self._open.pattern[...] += float(energy) * exposure.pattern
            self._open_energy += energy
            self._open_moment += energy * (start + stop) / 2
            self._open_peak, self._last_lit = max(self._open_peak, watts.max()), stop

    def close(self) -> None:
        """Finish, after the last ``add``."""
        self._close_snapshot()
        self._simplify()

    def _simplify(self) -> None:
        """Drop the corners that are nearest to the line between their neighbours, never two neighbours at once."""
        times, first = np.unique(np.concatenate(self._times), return_index=True)
        energies = np.concatenate(self._energies)[first]
        while len(times) > _MOST_CORNERS:
            odd = np.arange(1, len(times) - 1, 2)
            bends = np.abs(energies[odd] - np.interp(times[odd], times[::2], energies[::2]))
            dropped = odd[np.argsort(bends)[: len(odd) // 2]]
            times, energies = np.delete(times, dropped), np.delete(energies, dropped)
        self._times, self._energies, self._corners = [times], [energies], len(times)

    def _close_snapshot(self) -> None:
        if self._open is not None and (energy := self._open_energy) > 0:
            places, joules = self._open.spots(_FAINT * self._open.pattern.max())
            self._radius = max(self._radius, radius_holding(places, joules, self._cell))
            on_body = (places.T - self._across * self._open_moment / energy) / self._cell
            pattern = _summed(np.rint(on_body).astype(np.int64) @ (_COLUMN, 1), joules)
            self._frames.append(Snapshot(self._opened, self._last_lit, energy, self._open_peak, *pattern))
            self._merge_faintest_pair()
        self._open, self._open_energy, self._open_moment, self._open_peak = None, 0.0, 0.0, 0.0

    def _merge_faintest_pair(self) -> None:
        """Merge two neighbours if there are too many snapshots of the body at its present place."""
        recent = self._frames[-_MOST_AT_ONE_PLACE - 1 :]
        if len(recent) > _MOST_AT_ONE_PLACE and self._cells_per_second * (recent[-1].stop - recent[0].start) < 1:
            index = int(np.argmin([one.energy + other.energy for one, other in pairwise(recent)]))
            recent[index : index + 2] = [_merged(*recent[index : index + 2])]
            self._frames[-_MOST_AT_ONE_PLACE - 1 :] = recent

    def _caught(self, radius: float) -> Array:
        """The joules within discs of this radius in cells, as [disc, snapshot]. They are put where the light is."""
        from scipy.sparse import csr_array

        cells, rows = np.unique(np.concatenate([one.cells for one in self._frames]), return_inverse=True)
        columns = np.repeat(np.arange(len(self._frames)), [len(one.cells) for one in self._frames])
        values = np.concatenate([one.joules for one in self._frames], dtype=float)
        joules = csr_array((values, (rows, columns)), (len(cells), len(self._frames)))

        so_far = np.cumsum(joules.sum(axis=1))
        centres = list(cells[np.searchsorted(so_far, (np.arange(_CENTRES) + 0.5) / _CENTRES * so_far[-1])])
        for key in (lambda one: one.energy, lambda one: one.peak):  # a spike may hold little of the run's energy
            for one in sorted(self._frames, key=key)[-_MOST_AT_ONE_PLACE:]:
                if one.joules.any():
                    centres += [one.cells[np.argmax(one.joules)], _centroid(one)]

        steps = np.arange(-math.ceil(radius), math.ceil(radius) + 1)
        distances = np.hypot(steps, steps[:, None]).ravel()
        covered = np.unique(centres)[:, None] + (steps * _COLUMN + steps[:, None]).ravel()
        found = np.minimum(np.searchsorted(cells, covered), len(cells) - 1)
        weights = np.clip(radius + 0.5 - distances, 0, 1) * (cells[found] == covered)
        starts = np.arange(len(covered) + 1) * len(distances)
        discs = csr_array((weights.ravel(), found.ravel(), starts), (len(covered), len(cells)))
        return np.asarray((discs @ joules).toarray())

    def _concentrations(self, diameter: float, counts: Array) -> Array:
        """The highest mean over a disc, in J/m² per joule, as [count of snapshots, first of them]."""
        caught = np.cumsum(np.pad(self._caught(diameter / 2 / self._cell), ((0, 0), (1, 0))), axis=1)
        energies = np.cumsum([0.0, *(one.energy for one in self._frames)])
        table = np.zeros((len(counts), len(self._frames)))
        for row, count in zip(table, counts, strict=True):
            highest = (caught[:, count:] - caught[:, :-count]).max(axis=0)
            row[: len(highest)] = highest / np.maximum(energies[count:] - energies[:-count], 1e-300)
        return table / (math.pi * (diameter / 2) ** 2)

    def worst_ratio(self, limit: ExposureLimit) -> float:
        """The highest ratio of the radiant exposure to the limit, over all places and all windows of time.

        Where the limiting aperture grows with the window, the smallest one is used, which errs on the high side.
        """
        if not any(one.joules.any() for one in self._frames):
            return 0.0
        (times,), (energies,) = self._times, self._energies
        starts, counts = np.array([one.start for one in self._frames]), _ladder(1, len(self._frames))
        counts = np.unique(np.round(counts).astype(int))
        concentrations = self._concentrations(limit.least_aperture, counts)
        longest, corners = max(times[-1] - starts[0], SHORTEST_EXPOSURE), np.union1d(times, starts)
        borders = [piece.longest for piece in limit.pieces if piece.longest < longest]
        worst = 0.0
        for window in (*_ladder(SHORTEST_EXPOSURE, longest), *borders):
            opens = np.concatenate([corners, corners - window])  # the worst window opens or closes at a corner
            absorbed = np.interp(opens + window, times, energies) - np.interp(opens, times, energies)
            first = np.maximum(np.searchsorted(starts, opens, "right") - 1, 0)
            touched = np.maximum(np.searchsorted(starts, opens + window) - first, 1)
            concentration = concentrations[np.searchsorted(counts, touched, "right") - 1, first]
            worst = max(worst, float(np.max(absorbed * concentration) / limit.radiant_exposure(window)))
        return worst

    def spot(self, limit: ExposureLimit) -> Spot:
        """The worst ratio, and all the places at which the beam has met the body, as that stood at time 0."""
        start, stop = (self._frames[0].start, self._frames[-1].stop) if self._frames else (0.0, 0.0)
        direction, place, spans = self._site
        swept = np.vstack([spans, self._velocity * (stop - start) / 2])
        site = Site(direction, place - self._velocity * (start + stop) / 2, swept)
        return Spot(self.worst_ratio(limit), site, self._radius)


def _ladder(first: float, last: float) -> Array:
    return np.geomspace(first, last, math.ceil(math.log(last / first, _WINDOW_RATIO)) + 1)


def worst_ratios(doses: Sequence[Dose], obstacles: int, limit: ExposureLimit) -> Array:
    """Each obstacle's worst ratio. Those of beams that light one spot of it, at any times, are added."""
    spots = [[dose.spot(limit) for dose in doses if dose.obstacle == index] for index in range(obstacles)]
    return np.array([highest_sum(own, limit.least_aperture) for own in spots])
