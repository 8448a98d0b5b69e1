"""Whether many poses are found on the grids, from planned tables, or one at a time by the full solver."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.beam_solver import BeamSolver
from fastrbs.batch.grids.solver import GridSolver
from fastrbs.batch.hardware import hardware_of
from fastrbs.batch.paths import way_of
from fastrbs.batch.poses import Poses
from fastrbs.batch.tables.solver import TableSolver
from fastrbs.batch.tables.spans import planning_cost, segments_for, spans_for
from fastrbs.cavity.room import Room, candidates
from fastrbs.geometry.chief_ray import CLEAR
from fastrbs.optics.geometry.trains import trains_of
from fastrbs.scene.link import Cavity, Link, is_round
from fastrbs.waves.grid import Pair

BATCH = 65_536  # poses at a time, which bounds the work arrays and the wait for Ctrl-C
GRID_BATCH = 2048  # the same on the grids

_CLEAR_OF_THE_MEDIUM = 2.5  # Fresnel lengths √(λf), by which the transmitter's lens must be wider than the medium
_LEAST_RECEIVER = 2.5  # times the medium's radius; the rim of a smaller one is in the beam at most distances
_WIDE_RECEIVER = 4.0  # times the beam that leaves the transmitter; the basis of its tables would be very large
_STEPS_PER_OCTAVE = 8  # of the distances that are tried as the near end of the tables


class Method(NamedTuple):
    """The grids; or tables for the ``distances`` from pupil to pupil; or neither, which still finds the dark poses."""

    grids: bool = False
    distances: Pair | None = None

    def solver(self, builds: Sequence[Link], accuracy: float) -> BeamSolver:
        """For these builds of a link, and this error of gamma. Only the grids take more than one."""
        if self.grids:
            return GridSolver(builds, accuracy)
        return TableSolver(segments_for(builds[0], self.distances, accuracy) if self.distances else [])


GRIDS, NO_METHOD = Method(grids=True), Method()


def suits_grids(link: Cavity) -> bool:
    """Whether the medium is the only aperture that a beam near the axis touches."""
    if not isinstance(link, Link):
        return False
    fresnel = math.sqrt(link.wavelength * abs(link.transmitter.focal_length))
    is_clear = link.transmitter.radius >= link.gain.radius + _CLEAR_OF_THE_MEDIUM * fresnel
    return is_clear and link.receiver.radius >= _LEAST_RECEIVER * link.gain.radius


def needs_grids(link: Cavity) -> bool:
    """Whether the link suits the grids, and the tables either cannot hold it or would be slow to plan."""
    if not (isinstance(link, Link) and suits_grids(link)):
        return False
    beam_radius = link.gain.radius * max(abs(trains_of(link)[0].matrix.a), 1)
    return not is_round(link) or link.receiver.radius >= _WIDE_RECEIVER * beam_radius


def distances_worth_planning(
    link: Link, room: Room | None, poses: Poses, accuracy: float, worth: float = 1.0
) -> Pair | None:
    """The range for which tables save these poses the most work; None if they would save none.

    worth: the cost of answering one path without tables, in solves of a passive cavity.
    """
    if not is_round(link):
        return None
    lengths = np.sort(np.concatenate([np.zeros(0), *_clear_lengths(link, room, poses)]))
    if not lengths.size:
        return None
    # Tables become expensive at short range, so a few near poses are better solved in full.
    steps = np.floor(_STEPS_PER_OCTAVE * np.log2(lengths))
    hardware, best, most_saved = hardware_of(link), None, 0.0
    for first in np.flatnonzero(np.diff(steps, prepend=-np.inf)).tolist():
        if worth * (len(lengths) - first) <= most_saved:
            break
        distances = (float(lengths[first]), float(lengths[-1]))
        spans = spans_for(hardware, distances, accuracy)
        if spans:
            served = len(lengths) - max(first, int(lengths.searchsorted(spans[-1].shortest)))
            if (saved := worth * served - planning_cost(spans)) > most_saved:
                best, most_saved = distances, saved
    return best


def _clear_lengths(link: Link, room: Room | None, poses: Poses) -> list[Array]:
    """From pupil to pupil, for each path of each pose that is clear."""
    lengths = []
    for path in candidates(room, link):
        way = way_of(link, path)
        for start in range(0, len(poses.position), BATCH):
            verdicts, invariants = way.judge(poses.take(slice(start, start + BATCH)))
            lengths.append(invariants["path_length"][verdicts == CLEAR])
    return lengths
