"""A cavity reduced to what the round trip needs: two ends, and the straight, unfolded path between them."""

import math
from typing import NamedTuple

import numpy as np

from fastrbs.kernels.jit import Array
from fastrbs.optics.ends.cats_eye import EyeEnd
from fastrbs.optics.ends.mirror import MirrorEnd
from fastrbs.optics.ports import End
from fastrbs.optics.silhouettes import Blocked, Silhouette, find_silhouettes
from fastrbs.scene.link import Cavity, Link, Resonator
from fastrbs.scene.scenery import facing, mirrored
from fastrbs.waves.grid import rotation


class Layout(NamedTuple):
    """The near end's window is centred on the origin, and the far end's on ``span``.

    beam: the carrier's direction d.
    turn: the far end's axes, as columns.
    own_axes: takes the receiver's own (x, y) to those of ``turn``; a reflector swaps its handedness.
    """

    wavelength: float
    ends: tuple[End, End]
    span: Array
    length: float
    beam: Array
    turn: Array
    own_axes: Array
    reflectance: float = 1.0
    silhouettes: tuple[Silhouette, ...] = ()

    @property
    def fresnel(self) -> float:
        """sqrt(λD), in metres."""
        return math.sqrt(self.wavelength * self.length)

    @property
    def apart(self) -> float:
        """The greatest distance across the beam between useful points of the two ends."""
        return self.ends[0].reach + self.ends[1].reach


def unfold(link: Link) -> tuple[Array, Array]:
    """The position and axes (columns) of the receiver, or of its image in the reflector."""
    pose = link.pose
    position, axes = np.array([pose.x, pose.y, pose.z]), rotation(pose.tilt_x, pose.tilt_y)
    if link.reflector is None:
        return position, axes
    normal = facing(link.reflector)
    return mirrored(link.reflector, position), axes - 2 * np.outer(normal, normal @ axes)


def lay_out(cavity: Cavity) -> Layout | None:
    """The layout, or None if no light can make a round trip."""
    if isinstance(cavity, Resonator):
        near, far = (MirrorEnd(cavity.mirrors[side], cavity.wavelength, 1 - 2 * side) for side in (0, 1))
        axis = np.array([0.0, 0.0, 1.0])
        return Layout(cavity.wavelength, (near, far), axis * cavity.length, cavity.length, axis, np.eye(3), np.eye(2))
    try:
        return _lay_out_link(cavity)
    except Blocked:
        return None


def _lay_out_link(link: Link) -> Layout:
    position, axes = unfold(link)
    turn, own_axes, reflectance = axes, np.eye(2), 1.0
    if link.reflector is not None:
        # A cat's eye is round, so any right-handed frame with the image's axis serves.
        x, y, z = axes[:, 2].tolist()
        turn = rotation(math.atan2(-y, math.hypot(x, z)), math.atan2(x, z))
        own_axes, reflectance = (turn.T @ axes)[:2, :2], link.reflector.reflectance
    beam = position / math.hypot(*position.tolist())
    sent, seen = beam.tolist(), (beam @ turn).tolist()
    for eye, (x, y, z) in ((link.transmitter, sent), (link.receiver, seen)):
        if z <= 0 or math.hypot(x, y) >= eye.radius / eye.focal_length or reflectance == 0:
            raise Blocked
    ends = (
        EyeEnd(link.transmitter, link.wavelength, (-sent[0], -sent[1]), link.gain.radius),
        EyeEnd(link.receiver, link.wavelength, (seen[0], seen[1]), None),
    )
    span = position + link.receiver.focal_length * (turn @ (seen[0], seen[1], 1.0))
    silhouettes: tuple[Silhouette, ...] = ()
    if link.obstacles or link.reflector is not None:
        silhouettes = find_silhouettes(link, span, max(end.reach for end in ends))
    length = math.hypot(*span.tolist())
    return Layout(link.wavelength, ends, span, length, beam, turn, own_axes, reflectance, silhouettes)
