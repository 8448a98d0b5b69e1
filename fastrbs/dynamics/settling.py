"""Tell when the light has settled. Modes beat for ever, so it is the means over intervals of time that must agree."""

from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.dynamics.record import DECAYED, EXTRACTED, PUMP
from fastrbs.dynamics.tuning import TUNING
from fastrbs.laser.exposure import Face


class FaceLight(NamedTuple):
    """The watts on one face of an obstacle in each row of a block. The ``face`` says where they land."""

    watts: Array
    face: Face


class StepBlock(NamedTuple):
    """Rows that each hold from one of the ``times`` to the next. All powers are in watts.

    powers, peaks: the mean and the highest, with the columns of a ``Record``.
    sent: by the two ends, as [row, path, side].
    faces: the light on each face, by the index of its path and its own index there.
    """

    times: Array
    powers: Array
    peaks: Array
    sent: Array
    faces: dict[tuple[int, int], FaceLight]


class _Average:
    """The sums over the blocks of one averaging interval, in joules. ``stored`` is the medium's energy at its start."""

    def __init__(self, block: StepBlock, stored: float) -> None:
        self.start, self.stop, self.stored = float(block.times[0]), float(block.times[0]), stored
        self.energies, self.peaks = np.zeros((2, block.powers.shape[1]))
        self.blocks, self._sent = 0, np.zeros(block.sent.shape[1:])
        self._faces = {key: light.face for key, light in block.faces.items()}
        self._patterns = {key: np.zeros_like(face.exposure.pattern) for key, face in self._faces.items()}

    def add(self, block: StepBlock) -> None:
        seconds, self.stop = np.diff(block.times), float(block.times[-1])
        self.blocks += 1
        self.energies += seconds @ block.powers
        self.peaks = np.maximum(self.peaks, block.peaks.max(axis=0))
        self._sent += np.tensordot(seconds, block.sent, 1)
        for key, (watts, face) in block.faces.items():
            self._patterns[key] += float(seconds @ watts) * face.exposure.pattern

    @property
    def means(self) -> Array:
        return np.asarray(self.energies / (self.stop - self.start))

    def as_block(self) -> StepBlock:
        """The means, as a block of one row."""
        seconds, faces = self.stop - self.start, {}
        for key, face in self._faces.items():
            joules = float(self._patterns[key].sum())
            exposure = face.exposure._replace(pattern=self._patterns[key] / (joules or 1))
            faces[key] = FaceLight(np.array([joules / seconds]), face._replace(exposure=exposure))
        times = np.array([self.start, self.stop])
        return StepBlock(times, self.means[None], self.peaks[None], self._sent[None] / seconds, faces)


class Settling:
    """Compares each averaging interval with the one before it."""

    def __init__(self, lifetime: float) -> None:
        self._lifetime = lifetime
        self.forget()

    def forget(self) -> None:
        """Start again, as after a time without light."""
        self._earlier: _Average | None = None
        self._present: _Average | None = None

    def add(self, block: StepBlock, stored: float) -> StepBlock | None:
        """Take a block, after which the medium holds so many joules.

        If that ends an interval over which the light was steady, returns its means as a block of one row.
        """
        present = self._present = self._present or _Average(block, stored)
        present.add(block)
        long_enough = present.stop - present.start >= TUNING.averaging_lifetimes * self._lifetime
        if not long_enough or present.blocks < TUNING.least_averaged_blocks:
            return None
        earlier, self._earlier, self._present = self._earlier, present, None
        if earlier is None or not _agree(earlier, present, stored):
            return None
        self.forget()
        return present.as_block()


def _agree(earlier: _Average, present: _Average, stored: float) -> bool:
    means, floor = present.means, TUNING.least_difference * present.means[PUMP]
    allowed = np.full(len(means), TUNING.absorbed_agreement)
    allowed[: DECAYED + 1] = TUNING.agreement
    same_means = np.all(np.abs(means - earlier.means) <= allowed * np.abs(means) + floor)
    through_medium = present.energies[EXTRACTED] + present.energies[DECAYED]
    same_gain = abs(stored - present.stored) <= TUNING.agreement * through_medium
    return bool(same_means and same_gain)
