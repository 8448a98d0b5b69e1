"""Tell clear, dark, blocked and grazing paths apart, for many poses at once."""

from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.hardware import beam_radius, hardware_of, optics_length
from fastrbs.batch.judging import judge_poses
from fastrbs.batch.poses import Poses
from fastrbs.batch.tables.trip import POSE_COLUMNS
from fastrbs.cavity.room import Candidate
from fastrbs.geometry.chief_ray import PathGeometry
from fastrbs.geometry.shadows import SHAPE_COLUMNS
from fastrbs.geometry.vectors import Frame, Vector
from fastrbs.kernels.runtime.threads import share, workers_for
from fastrbs.optics.geometry.chief_ray import frame_of, path_geometry
from fastrbs.optics.geometry.darkness import Cause, Darkness
from fastrbs.optics.geometry.silhouettes import shape_rows
from fastrbs.scene.link import Link

_POSES_PER_THREAD = 10_000  # a millisecond's work


class Way(NamedTuple):
    """One candidate path, as the last arguments of ``judge_poses``."""

    path: PathGeometry
    mount: tuple[Vector, Frame]
    shapes: Array
    beam_radius: float
    shortest: float
    absorbers: int

    def judge(self, poses: Poses) -> tuple[Array, Array]:
        """Each pose's verdict, and for those that are clear a row of their invariants."""
        count = len(poses.position)
        verdicts, invariants = np.empty(count, np.int32), np.zeros((count, POSE_COLUMNS))
        arguments = (verdicts, invariants, *map(np.ascontiguousarray, poses), *self)
        workers = workers_for(count, _POSES_PER_THREAD)
        share(lambda _, start, stop: judge_poses(start, stop, *arguments), count, workers)
        return verdicts, invariants


def darknesses(candidate: Candidate) -> dict[int, Darkness]:
    """What each verdict of darkness means on this path."""
    blocked = {Cause.BLOCKED + index: Darkness(Cause.BLOCKED, index) for index in range(len(candidate.obstacles))}
    return {cause.value: Darkness(cause) for cause in Cause if cause != Cause.BLOCKED} | blocked


def way_of(link: Link, candidate: Candidate, absorbers: int = 0) -> Way:
    """The geometry of a candidate path, for this link's optics. Its first ``absorbers`` obstacles are not mirrors."""
    mount, reflector = candidate.mount, candidate.reflector
    shapes = shape_rows(mount, reflector, candidate.obstacles)
    return Way(
        path=path_geometry(link, mount, reflector),
        mount=(mount.position, frame_of(mount.axes)),
        shapes=np.array(shapes, float).reshape(-1, SHAPE_COLUMNS),
        beam_radius=beam_radius(hardware_of(link)) if shapes else 0.0,
        shortest=optics_length(link),
        absorbers=absorbers,
    )
