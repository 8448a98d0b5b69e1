"""Tell clear, dark, blocked and grazing paths apart, for many poses at once."""

from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.hardware import beam_radius, hardware_of, optics_length
from fastrbs.batch.judging import judge_poses
from fastrbs.batch.poses import Poses
from fastrbs.batch.records import BEAM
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
    """One candidate path. The transmitter has the position ``origin`` and these ``axes`` in the room.

    shapes: [shape, number], of which the first ``absorbers`` obstacles are not mirrors.
    beam_radius: the largest of the tables' beams, in metres.
    shortest: the metres that a receiver must be away, to leave room for the lenses.
    """

    path: PathGeometry
    origin: Vector
    axes: Frame
    shapes: Array
    beam_radius: float
    shortest: float
    absorbers: int

    def judge(self, poses: Poses) -> tuple[Array, Array]:
        """Each pose's verdict, and for those that are clear a BEAM record."""
        count = len(poses.position)
        verdicts, beams, poses = np.empty(count, np.int32), np.zeros(count, BEAM), poses.contiguous()
        workers = workers_for(count, _POSES_PER_THREAD)
        share(lambda _, start, stop: judge_poses(start, stop, verdicts, beams, poses, self), count, workers)
        return verdicts, beams


def darknesses(candidate: Candidate) -> dict[int, Darkness]:
    """What each verdict of darkness means on this path."""
    blocked = {Cause.BLOCKED + index: Darkness(Cause.BLOCKED, index) for index in range(len(candidate.obstacles))}
    return {cause.value: Darkness(cause) for cause in Cause if cause != Cause.BLOCKED} | blocked


def way_of(link: Link, candidate: Candidate, absorbers: int = 0, with_radius: bool = True) -> Way:
    """The geometry of a candidate path, for this link's optics. The grids need no radius."""
    mount, reflector = candidate.mount, candidate.reflector
    shapes = shape_rows(mount, reflector, candidate.obstacles)
    return Way(
        path=path_geometry(link, mount, reflector),
        origin=mount.position,
        axes=frame_of(mount.axes),
        shapes=np.array(shapes, float).reshape(-1, SHAPE_COLUMNS),
        beam_radius=beam_radius(hardware_of(link)) if shapes and with_radius else 0.0,
        shortest=optics_length(link),
        absorbers=absorbers,
    )
