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
    """In the room's coordinates, with a row for each pose.

    position: of the receiver's pupil, in metres. axis: the unit vector from the pupil to the mirror.
    sideways: the receiver's own x axis, which matters if its surfaces are out of line.
    build: which of a list of links has this pose, where their numbers differ.
    """

    position: Array
    axis: Array
    sideways: Array
    build: Array

    def take(self, rows: Array | slice) -> "Poses":
        """Some of the poses."""
        return Poses(*(values[rows] for values in self))

    def contiguous(self) -> "Poses":
        """As kernels take them."""
        return Poses(*map(np.ascontiguousarray, self))


def poses_of(links: Sequence[Link]) -> Poses:
    """The pose of each link."""
    axes = np.array([receiver_axes(link.pose, link.mount) for link in links])
    positions = np.array([link.pose.position for link in links], float)
    return Poses(positions, axes[:, :, 2], axes[:, :, 0], np.zeros(len(links), int))


def poses_from(link: Link, columns: Mapping[str, ArrayLike]) -> Poses:
    """The poses with these checked coordinates, which broadcast to one dimension; the rest are the link's own."""
    count = np.broadcast_shapes((1,), *map(np.shape, columns.values()))[0]
    position, axis, sideways = np.zeros((3, count, 3))
    for index, (name, own) in enumerate(zip("xyz", link.pose.position, strict=True)):
        position[:, index] = columns.get(name, own)
    with np.errstate(invalid="ignore", divide="ignore"):  # an invalid pose comes out as NaN
        if columns.keys() & FACING:
            facing = link.pose.facing or -receiver_axes(link.pose, link.mount)[:, 2]
            for index, (name, own) in enumerate(zip(FACING, facing, strict=True)):
                axis[:, index] = columns.get(name, own)
            axis /= -np.hypot(np.hypot(axis[:, 0], axis[:, 1]), axis[:, 2])[:, None]
            turn = np.arctan2(axis @ link.mount.axes[:, 0], axis @ link.mount.axes[:, 2])
            sine_y, cosine_y = np.sin(turn), np.cos(turn)
        else:
            own_x, own_y = tilts_of(link.pose, link.mount)
            tilt_x, tilt_y = columns.get("tilt_x", own_x), columns.get("tilt_y", own_y)
            sine_y, cosine_y, cosine_x = np.sin(tilt_y), np.cos(tilt_y), np.cos(tilt_x)
            axis[:, 0], axis[:, 1], axis[:, 2] = sine_y * cosine_x, -np.sin(tilt_x), cosine_y * cosine_x
            axis = _in_the_room(link, axis)
        sideways[:, 0], sideways[:, 2] = cosine_y, -sine_y
        return Poses(position, axis, _in_the_room(link, sideways), np.zeros(count, int))


def _in_the_room(link: Link, vectors: Array) -> Array:
    """From the axes of the link's mount."""
    is_turned = not np.array_equal(link.mount.axes, np.eye(3))
    return np.einsum("ij,pj->pi", link.mount.axes, vectors) if is_turned else vectors
