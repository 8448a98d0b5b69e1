"""A receiver that is described from another mount keeps its turn about its own axis."""

from dataclasses import replace

import numpy as np

from fastrbs.arrays import Array
from fastrbs.scene.link import Link
from fastrbs.scene.pose import Mount, receiver_axes, tilts_towards, with_facing
from fastrbs.scene.retroreflector import Retroreflector, Surface, is_centred
from fastrbs.waves.grid import rotation


def from_mount(link: Link, mount: Mount) -> Link:
    """The same receiver in the same place, with the transmitter on this mount.

    A pose has no roll: its x axis follows from the mount. So surfaces that are out of line are given in the new axes.
    """
    if mount == link.mount:
        return link
    pose, receiver = with_facing(link.pose, link.mount), link.receiver
    if isinstance(receiver, Retroreflector) and not is_centred(receiver):
        roll = receiver_axes(pose, mount).T @ receiver_axes(link.pose, link.mount)
        receiver = replace(receiver, surfaces=[_rolled(surface, roll) for surface in receiver.surfaces])
    return replace(link, pose=pose, mount=mount, receiver=receiver)


def _rolled(surface: Surface, roll: Array) -> Surface:
    x, y, _ = (roll @ np.array([*surface.decenter, 0.0])).tolist()
    normal = roll @ rotation(*surface.tilt)[:, 2]
    return replace(surface, decenter=(x, y), tilt=tilts_towards(normal))
