"""Where the two ends are in the room, and which way they look."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fastrbs import checks
from fastrbs.arrays import Array
from fastrbs.checks.keywords import with_remedies
from fastrbs.scene.scenery import check_up, point_text, unit, upright_axes
from fastrbs.units import Meant
from fastrbs.waves.grid import Pair, Triple, rotation

FAR = 80.0  # m; hardly any room is so long, and a link of a metre is a larger number in centimetres


def _metres(name: str, value: Any) -> float:
    """A coordinate. A far one keeps the user's insistence, which spares it the warning about millimetres."""
    clean = checks.number(name, value, "m")
    return Meant(clean) if abs(clean) >= FAR / 2 and checks.is_meant(value) else clean


@dataclass(frozen=True)
class Mount:
    """Where the transmitter is in the room, and where it looks.

    position: of its pupil, where the gain medium is by default, in metres.
    aim: the direction of the transmitter's axis, of any length.
    up: the direction of its y axis; by default +y, or +z if it aims along y.
    """

    position: Triple = (0.0, 0.0, 0.0)
    aim: Triple = (0.0, 0.0, 1.0)
    up: Triple | None = None

    def __post_init__(self) -> None:
        checks.fields(self, position=partial(checks.triple, unit="m"), aim=checks.direction)
        if self.up is not None:
            checks.fields(self, up=checks.direction)
            check_up(self.up, self.aim, "aim")

    @property
    def axes(self) -> Array:
        """The transmitter's x, y and z axes in the room, as columns."""
        return upright_axes(self.aim, self.up)

    def __str__(self) -> str:
        return f"at {point_text(self.position)} m, aimed along {point_text(self.aim)}"


@dataclass(frozen=True, kw_only=True)
class Pose:
    """Where the receiver's pupil is, and how it is turned about it.

    x, y, z: metres, in the room.
    tilt_x, tilt_y: radians; the receiver turns by Ry(tilt_y) Rx(tilt_x) from the axes of the link's mount. Untilted,
        it is square to the transmitter. With the default mount, a receiver at +x faces it when tilt_y = atan(x / z).
    facing: in place of the tilts, the direction in the room in which the receiver looks, of any length.
    """

    x: float = 0.0
    y: float = 0.0
    z: float
    tilt_x: float = 0.0
    tilt_y: float = 0.0
    facing: Triple | None = None

    def __post_init__(self) -> None:
        checks.fields(self, x=_metres, y=_metres, z=_metres, tilt_x=checks.angle, tilt_y=checks.angle)
        if self.facing is not None:
            checks.fields(self, facing=checks.direction)
            if self.tilt_x or self.tilt_y:
                raise ValueError("facing and tilt_x or tilt_y both turn the receiver; give either facing or the tilts")

    @property
    def position(self) -> Triple:
        """(x, y, z), in metres."""
        return self.x, self.y, self.z

    def __str__(self) -> str:
        turn = f"tilted {math.degrees(self.tilt_x):g}° about x and {math.degrees(self.tilt_y):g}° about y"
        return f"{point_text(self.position)} m, {turn if self.facing is None else f'facing {point_text(self.facing)}'}"


_POLAR_REMEDY = "give x, y and z, as in Pose(z=3.0); sweeps and searches take distance, field_angle and azimuth"
_polar_refused = with_remedies(dict.fromkeys(("distance", "field_angle", "azimuth"), _POLAR_REMEDY))
Pose.__init__ = _polar_refused(Pose.__init__)  # type: ignore[method-assign]


def polar_of(pose: Pose, mount: Mount) -> dict[str, float]:
    """The receiver's place as a mount sees it, in metres and radians.

    The field angle is measured from the mount's aim, and the azimuth from its x axis towards its y axis.
    """
    x, y, z = (np.subtract(pose.position, mount.position) @ mount.axes).tolist()
    distance, across = math.hypot(x, y, z), math.hypot(x, y)
    azimuth = math.atan2(y, x) if across > 1e-12 * distance else 0.0  # on the axis, only rounding would decide it
    return {"distance": distance, "field_angle": math.atan2(across, z), "azimuth": azimuth}


def position_from(mount: Mount, distance: Any, field_angle: Any, azimuth: Any) -> Array:
    """The place in the room with these coordinates of ``polar_of``. Arrays broadcast; (x, y, z) comes last."""
    with np.errstate(invalid="ignore"):  # an infinite coordinate comes out as NaN
        across, along = distance * np.sin(field_angle), distance * np.cos(field_angle)
        seen = np.stack(np.broadcast_arrays(across * np.cos(azimuth), across * np.sin(azimuth), along), axis=-1)
        return mount.position + np.einsum("ij,...j->...i", mount.axes, seen)


def tilts_towards(axis: Array) -> Pair:
    """The tilts that turn +z to this direction."""
    x, y, z = axis.tolist()
    return math.atan2(-y, math.hypot(x, z)), math.atan2(x, z)


def tilts_of(pose: Pose, mount: Mount) -> Pair:
    """The receiver's (tilt_x, tilt_y) from a mount's axes, however the pose gives its turn."""
    if pose.facing is None:
        return pose.tilt_x, pose.tilt_y
    # The receiver's axis runs from its pupil to its mirror, away from where it looks.
    return tilts_towards(-unit(pose.facing) @ mount.axes)


def receiver_axes(pose: Pose, mount: Mount) -> Array:
    """The receiver's x, y and z axes in the room, as columns. It looks along -z."""
    return mount.axes @ rotation(*tilts_of(pose, mount))


def with_tilts(pose: Pose, mount: Mount) -> Pose:
    """The same pose, with its turn given by tilts."""
    if pose.facing is None:
        return pose
    tilt_x, tilt_y = tilts_of(pose, mount)
    return replace(pose, tilt_x=Meant(tilt_x), tilt_y=Meant(tilt_y), facing=None)


def with_facing(pose: Pose, mount: Mount) -> Pose:
    """The same pose, with its turn given by ``facing``, which holds for any mount."""
    if pose.facing is not None:
        return pose
    x, y, z = (-receiver_axes(pose, mount)[:, 2]).tolist()
    return replace(pose, tilt_x=0.0, tilt_y=0.0, facing=(x, y, z))
