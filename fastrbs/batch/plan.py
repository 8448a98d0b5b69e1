"""The best path and its gamma for many poses, as far as geometry and tables can tell."""

from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.hardware import hardware_of
from fastrbs.batch.paths import darknesses, way_of
from fastrbs.batch.poses import Poses
from fastrbs.batch.tables.lookup import look_up
from fastrbs.batch.tables.spans import planning_cost, segments_for, spans_for
from fastrbs.batch.tables.trip import EDGES, KEPT, NO_EDGE, ONE_EDGE, PATH_LENGTH
from fastrbs.cavity.room import TELLING_RANK, Room, candidates
from fastrbs.geometry.chief_ray import CLEAR, FAR_SIDE, UNCLEAR
from fastrbs.scene.link import Link
from fastrbs.waves.grid import Pair

BATCH = 65_536  # poses at a time, which bounds the work arrays and the wait for Ctrl-C

_EDGE_RIPPLE = 0.03  # the most by which the fringes of an edge raise gamma; 0.008 was the most in the trials
_STEPS_PER_OCTAVE = 8  # of the distances that are tried as the near end of the tables


class PoseResults(NamedTuple):
    """An entry for each pose. Those that are ``unsolved`` still need the full solver.

    candidate: an index into the plan's ``candidates``; -1 where a room has no light.
    reason: an index into its ``reasons``; 0 where there is light.
    """

    gamma: Array
    error: Array
    round_trips: Array
    candidate: Array
    reason: Array
    unsolved: Array


class PathGammas(NamedTuple):
    """One path, for those ``rows`` of the poses at which light may pass. Its gammas include the mirror and the air.

    beams: each one's invariants and edges. highest: an upper bound on its gamma.
    unclear: the rows of the poses that are not valid, which only the full solver can explain.
    """

    rows: Array
    beams: Array
    gamma: Array
    error: Array
    highest: Array
    trips: Array
    unclear: Array


class PosePlan:
    """A link's paths through a room, or its own path, with tables for the ``distances`` from pupil to pupil, if any.

    candidates: each path's (mount, path), as a ``Mode`` names them.
    reasons: "" for light, then all the reasons for darkness, in a ``Mode``'s words.
    """

    def __init__(self, link: Link, room: Room | None, distances: Pair | None, accuracy: float) -> None:
        paths = candidates(room, link)
        self.candidates = tuple((path.mount_name, path.path) for path in paths)
        absorbers = len(link.obstacles) + (len(room.obstacles) if room else 0)
        self._ways = [way_of(link, path, absorbers) for path in paths]
        self.segments = [] if distances is None else segments_for(link, distances, accuracy)
        self._accuracy, self._attenuation, self._in_room = accuracy, link.attenuation, room is not None

        # For each path and each of its verdicts: the index of the reason, and how informative it is; 0 if it is none.
        reasons, self._explanations = {"": 0}, []
        for path in paths:
            meanings = darknesses(path)
            explanations = np.zeros((2, max(meanings) + 1), np.int32)
            for verdict, darkness in meanings.items():
                reason = reasons.setdefault(path.reason(darkness), len(reasons))
                explanations[:, verdict] = reason, 1 + (verdict != FAR_SIDE) + TELLING_RANK.get(darkness.cause, 0)
            self._explanations.append(explanations)
        self.reasons = tuple(reasons)

    def __call__(self, poses: Poses) -> PoseResults:
        """The best path of each pose, as ``Room.solve`` would choose it.

        Every path has an upper bound on its gamma. It is the share that the mirror and the air leave, or once the clear
        path has been looked up, a little more than that path's gamma. An edge is worked out only if its path's bound
        is above the best gamma so far. A path that the tables cannot answer sends the pose to the full solver only if
        its bound is above the best gamma.
        """
        count = len(poses.position)
        gamma, error, round_trips = np.zeros((3, count))
        candidate = np.full(count, -1, np.int16)
        paths, reason = self.survey(poses, only_best=True)

        def offer(index: int, path: PathGammas) -> None:
            better = (path.error <= self._accuracy) & ((path.gamma > gamma[path.rows]) | (candidate[path.rows] < 0))
            rows = path.rows[better]
            gamma[rows], error[rows], round_trips[rows] = path.gamma[better], path.error[better], path.trips[better]
            candidate[rows] = index

        for index, path in enumerate(paths):
            offer(index, path)
        unknown = np.full(count, -1.0)  # the highest bound of the paths that the tables cannot answer
        for index, (path, way) in enumerate(zip(paths, self._ways, strict=True)):
            if self.add_edges(path, np.flatnonzero(path.highest > gamma[path.rows])):
                offer(index, path)
            doubtful = ~(path.error <= self._accuracy)
            unknown[path.rows[doubtful]] = np.maximum(unknown[path.rows[doubtful]], path.highest[doubtful])
            unknown[path.unclear] = np.maximum(unknown[path.unclear], way.path.reflectance)
        unsolved = np.where(candidate >= 0, unknown > gamma, unknown >= 0)
        return self.results(gamma, error, round_trips, candidate, reason, unsolved)

    def survey(self, poses: Poses, only_best: bool = False) -> tuple[list[PathGammas], Array]:
        """Every path, looked up as if it grazed nothing; and the most informative reason for each pose's dark paths.

        With ``only_best``, a path is left out where its mirror and the air leave less than another path's gamma.
        """
        best = np.zeros(len(poses.position))
        paths, (reason, rank) = [], np.zeros((2, len(poses.position)), np.int32)
        for way, explanations in zip(self._ways, self._explanations, strict=True):
            verdicts, beams = way.judge(poses)
            reasons, ranks = explanations[:, np.maximum(verdicts, CLEAR)]
            reason, rank = np.where(ranks > rank, reasons, reason), np.maximum(ranks, rank)
            # With no room to choose from, a link on the far side of its own mirror is refused, not dark.
            unclear = np.flatnonzero((verdicts == UNCLEAR) | ((verdicts == FAR_SIDE) & (not self._in_room)))
            kept = beams[:, KEPT] = way.path.reflectance * np.exp(-self._attenuation * beams[:, PATH_LENGTH])
            rows = np.flatnonzero((verdicts == CLEAR) & (kept >= best))
            beams, kept = (beams, kept) if len(rows) == len(beams) else (beams[rows], kept[rows])
            gamma, error, trips = look_up(self.segments, beams).T
            clipped = beams[:, EDGES] != NO_EDGE
            highest = np.minimum(gamma + error + _EDGE_RIPPLE * clipped, 1) * kept
            error = np.where(clipped | np.isinf(error), np.inf, np.minimum(error, 1) * kept)
            paths.append(PathGammas(rows, beams, gamma * kept, error, highest, trips, unclear))
            if only_best and len(paths) < len(self._ways):
                best[rows] = np.maximum(best[rows], gamma * kept * (error <= self._accuracy))
        return paths, reason

    def add_edges(self, path: PathGammas, places: Array) -> bool:
        """Look those of a path's poses up again that graze an edge which the tables hold. Returns whether any does."""
        places = places[path.beams[places, EDGES] == ONE_EDGE]
        gamma, error, path.trips[places] = look_up(self.segments, path.beams[places], grazing=True).T
        kept = path.beams[places, KEPT]
        path.gamma[places], path.error[places] = (
            gamma * kept,
            np.where(np.isinf(error), np.inf, np.minimum(error, 1) * kept),
        )
        path.highest[places] = np.minimum(path.highest[places], path.gamma[places] + 2 * path.error[places])
        return places.size > 0

    def results(
        self, gamma: Array, error: Array, round_trips: Array, candidate: Array, reason: Array, unsolved: Array
    ) -> PoseResults:
        """The results as a ``Mode`` would give them: a lit pose has no reason, and a lone link always has its path."""
        path = candidate if self._in_room else np.zeros_like(candidate)
        return PoseResults(
            gamma, error, round_trips.astype(np.int32), path, np.where(candidate >= 0, 0, reason), unsolved
        )


def distances_worth_planning(
    link: Link, room: Room | None, poses: Poses, accuracy: float, worth: float = 1.0
) -> Pair | None:
    """The range for which tables save these poses the most work; None if they would save none.

    worth: the cost of answering one path without tables, in solves of a passive cavity.
    """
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
            lengths.append(invariants[verdicts == CLEAR, PATH_LENGTH])
    return lengths
