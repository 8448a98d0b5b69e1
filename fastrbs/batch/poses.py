"""Many poses of a receiver, as arrays."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastrbs.arrays import Array
from fastrbs.scene.link import Link
from fastrbs.scene.pose import receiver_axes, tilts_of

FACING = ("facing_x", "facing_y", "facing_z")


class Poses(NamedTuple):
    """In the room's coordinates, with a row for each pose. A receiver is round, so its roll does not matter.

    position: of the receiver's pupil, in metres. axis: the unit vector from the pupil to the mirror.
    """

    position: Array
    axis: Array

    def take(self, rows: Array | slice) -> "Poses":
        """Some of the poses."""
        return Poses(self.position[rows], self.axis[rows])


def poses_of(links: Sequence[Link]) -> Poses:
    """The pose of each link."""
    axes = [receiver_axes(link.pose, link.mount)[:, 2] for link in links]
    return Poses(np.array([link.pose.position for link in links], float), np.array(axes))


def poses_from(link: Link, columns: Mapping[str, ArrayLike]) -> Poses:
    """The poses with these checked coordinates, which broadcast to one dimension; the rest are the link's own."""
    count = np.broadcast_shapes((1,), *map(np.shape, columns.values()))[0]
    position, axis = np.empty((count, 3)), np.empty((count, 3))
    for index, (name, own) in enumerate(zip("xyz", link.pose.position, strict=True)):
        position[:, index] = columns.get(name, own)
    with np.errstate(invalid="ignore", divide="ignore"):  # an invalid pose comes out as NaN
        if columns.keys() & FACING:
            facing = link.pose.facing or -receiver_axes(link.pose, link.mount)[:, 2]
            for index, (name, own) in enumerate(zip(FACING, facing, strict=True)):
                axis[:, index] = columns.get(name, own)
            axis /= -np.hypot(np.hypot(axis[:, 0], axis[:, 1]), axis[:, 2])[:, None]
            return Poses(position, axis)
        own_x, own_y = tilts_of(link.pose, link.mount)
        tilt_x, tilt_y = columns.get("tilt_x", own_x), columns.get("tilt_y", own_y)
        cosine_x = np.cos(tilt_x)
        axis[:, 0] = np.sin(tilt_y) * cosine_x
        axis[:, 1] = -np.sin(tilt_x)
        axis[:, 2] = np.cos(tilt_y) * cosine_x
        is_turned = not np.array_equal(link.mount.axes, np.eye(3))
        return Poses(position, np.einsum("ij,pj->pi", link.mount.axes, axis) if is_turned else axis)
