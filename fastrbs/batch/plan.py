"""The best path and its gamma for many poses, as far as geometry and a compiled solver can tell."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.choosing import Method
from fastrbs.batch.paths import darknesses, way_of
from fastrbs.batch.poses import Poses
from fastrbs.batch.records import NO_EDGE, ONE_EDGE
from fastrbs.cavity.room import TELLING_RANK, Room, candidates
from fastrbs.geometry.chief_ray import CLEAR, FAR_SIDE, UNCLEAR
from fastrbs.scene.link import Link

_EDGE_RIPPLE = 0.03  # the most by which the fringes of an edge raise gamma; 0.008 was the most in the trials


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

    beams: each one's record. highest: an upper bound on its gamma.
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
    """A link's paths through a room, or its own path, for one or many builds of it that differ in their optics.

    candidates: each path's (mount, path), as a ``Mode`` names them.
    reasons: "" for light, then all the reasons for darkness, in a ``Mode``'s words.
    """

    def __init__(self, builds: Sequence[Link], room: Room | None, method: Method, accuracy: float) -> None:
        link = builds[0]
        paths = candidates(room, link)
        self.candidates = tuple((path.mount_name, path.path) for path in paths)
        absorbers = len(link.obstacles) + (len(room.obstacles) if room else 0)
        self.ways = [way_of(link, path, absorbers, with_radius=not method.grids) for path in paths]
        self.solver = method.solver(builds, accuracy)
        self._has_views = len(builds) == 1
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
        is above the best gamma so far. A path that the solver cannot answer sends the pose to the full solver only if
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
        unknown = np.full(count, -1.0)  # the highest bound of the paths that the solver cannot answer
        for index, (path, way) in enumerate(zip(paths, self.ways, strict=True)):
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
        for way, explanations in zip(self.ways, self._explanations, strict=True):
            verdicts, beams = self.solver.judge(way, poses)
            reasons, ranks = explanations[:, np.maximum(verdicts, CLEAR)]
            reason, rank = np.where(ranks > rank, reasons, reason), np.maximum(ranks, rank)
            # With no room to choose from, a link on the far side of its own mirror is refused, not dark.
            unclear = np.flatnonzero((verdicts == UNCLEAR) | ((verdicts == FAR_SIDE) & (not self._in_room)))
            kept = beams["kept"] = way.path.reflectance * np.exp(-self._attenuation * beams["path_length"])
            rows = np.flatnonzero((verdicts == CLEAR) & (kept >= best))
            beams, kept = (beams, kept) if len(rows) == len(beams) else (beams.take(rows), kept[rows])
            found = self.solver.gammas(beams)
            gamma, error, trips = found["gamma"], found["error"], found["trips"]
            clipped = beams["edges"] != NO_EDGE
            highest = np.minimum(gamma + error + _EDGE_RIPPLE * clipped, 1) * kept
            error = np.where(clipped | np.isinf(error), np.inf, np.minimum(error, 1) * kept)
            paths.append(PathGammas(rows, beams, gamma * kept, error, highest, trips, unclear))
            if only_best and len(paths) < len(self.ways):
                best[rows] = np.maximum(best[rows], gamma * kept * (error <= self._accuracy))
        return paths, reason

    def add_edges(self, path: PathGammas, places: Array) -> bool:
        """Look those of a path's poses up again that graze an edge which the solver holds. Returns whether any does."""
        places = places[path.beams["edges"][places] == ONE_EDGE]
        beams = path.beams.take(places)
        found = self.solver.gammas(beams, grazing=True)
        gamma, error, path.trips[places], path.beams[places] = found["gamma"], found["error"], found["trips"], beams
        kept = path.beams["kept"][places]
        path.gamma[places], path.error[places] = (
            gamma * kept,
            np.where(np.isinf(error), np.inf, np.minimum(error, 1) * kept),
        )
        path.highest[places] = np.minimum(path.highest[places], path.gamma[places] + 2 * path.error[places])
        return places.size > 0

    def results(
        self, gamma: Array, error: Array, round_trips: Array, candidate: Array, reason: Array, unsolved: Array
    ) -> PoseResults:
        """The results as a ``Mode`` would give them: a lit pose has no reason, and a lone link always has its path.

        Only the full solver can say why a pose is dark, if its best path turned out to return no light at all, or if
        there are several builds, whose fields of view are not known.
        """
        unsolved = unsolved | np.where(candidate >= 0, gamma == 0, not self._has_views)
        path = candidate if self._in_room else np.zeros_like(candidate)
        return PoseResults(
            gamma, error, round_trips.astype(np.int32), path, np.where(candidate >= 0, 0, reason), unsolved
        )
