"""The cavities that can be solved."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import ClassVar, TypeVar

import numpy as np

from fastrbs import checks
from fastrbs.geometry.shadows import ON_THE_PLANE
from fastrbs.geometry.vectors import ZERO, Vector, inner, reflected, vector
from fastrbs.scene.parts import CatsEye, GainMedium, Mirror
from fastrbs.scene.pose import Mount, Pose
from fastrbs.scene.reprs import brief_repr
from fastrbs.scene.retroreflector import AnyRetroreflector, Retroreflector, is_centred
from fastrbs.scene.scenery import Obstacle, Reflector, clean_obstacles, height_above, point_text, unit
from fastrbs.scene.train import Element, Gap, clean_train
from fastrbs.units import nm

_SHORTEST_LINK_WAVELENGTH = 10 * nm  # no lens passes less, and 1.064 * nm is a common mistake
_TOUCHING = 1e-12  # m; parts that overlap by less than this only touch


@dataclass(frozen=True)
class Link:
    """A resonant beam link: two retroreflectors, with the gain medium in front of the transmitter's.

    wavelength: metres.
    reflector: if given, the beam goes by way of it and not directly.
    obstacles: balls and rods; a ``Reflector`` listed here is an opaque panel.
    transmitter_optics, receiver_optics: gaps, lenses and apertures, from that eye's pupil towards the room.
    mount: the transmitter's place and aim. The pose, reflector and obstacles are in the same coordinates.
    attenuation: the air's loss of power, per metre: a path of length L keeps exp(-attenuation L).
    """

    transmitter: AnyRetroreflector
    receiver: AnyRetroreflector
    gain: GainMedium
    pose: Pose
    wavelength: float = 1064 * nm
    reflector: Reflector | None = None
    obstacles: Sequence[Obstacle] = ()
    _: KW_ONLY
    transmitter_optics: Sequence[Element] = ()
    receiver_optics: Sequence[Element] = ()
    mount: Mount = Mount()  # noqa: RUF009 (it is frozen)
    attenuation: float = 0.0

    def __post_init__(self) -> None:
        for name in ("transmitter", "receiver"):
            checks.instance(name, getattr(self, name), CatsEye, Retroreflector)
        for name, kind in {"gain": GainMedium, "pose": Pose, "mount": Mount}.items():
            checks.instance(name, getattr(self, name), kind)
        checks.fields(
            self,
            wavelength=partial(checks.wavelength, shortest=_SHORTEST_LINK_WAVELENGTH),
            obstacles=clean_obstacles,
            transmitter_optics=clean_train,
            receiver_optics=clean_train,
            attenuation=partial(checks.not_negative, unit="1/m"),
        )
        if self.reflector is not None:
            _check_reflector(checks.instance("reflector", self.reflector, Reflector), self.mount, self.pose)
        if self.transmitter_optics or self.receiver_optics:
            _check_room_for_optics(self)
        _check_pupils(self)
        if self.gain.length or self.gain.position is not None:
            _check_room_for_medium(self)

    def __str__(self) -> str:
        rows: list[tuple[str, object]] = [("transmitter", self.transmitter), ("gain medium", self.gain)]
        rows += [("  then", element) for element in self.transmitter_optics]
        if self.mount != Mount():
            rows.append(("mounted", self.mount))
        rows.append(("receiver", self.receiver))
        rows += [("  then", element) for element in self.receiver_optics]
        rows.append(("pose", self.pose))
        if self.reflector is not None:
            rows.append(("by way of", self.reflector))
        rows += [("obstacle", obstacle) for obstacle in self.obstacles]
        if self.attenuation:
            rows.append(("air", f"loses {self.attenuation:g} of the power per metre"))
        return _table(f"Link at {self.wavelength / nm:g} nm", rows)


def path_length(link: "Cavity") -> float:
    """Metres from pupil to pupil, by way of any reflector; or from a resonator's gain medium to its second mirror."""
    if isinstance(link, Resonator):
        return link.length - (medium_position(link)[2] if link.gain else 0.0)
    position = link.pose.position
    if link.reflector is not None and link.reflector.steering:
        return math.dist(link.mount.position, link.reflector.point) + math.dist(link.reflector.point, position)
    if link.reflector is not None:
        normal = vector(unit(link.reflector.normal).tolist())
        position = reflected(position, normal, inner(link.reflector.point, normal))
    return math.dist(position, link.mount.position)


def faces(reflector: Reflector, mount: Mount, pose: Pose) -> bool:
    """Whether the transmitter and the receiver are both in front of the reflector. A steered one turns to face them."""
    if reflector.steering:
        return math.dist(reflector.point, mount.position) >= ON_THE_PLANE
    transmitter, receiver = height_above(reflector, (mount.position, pose.position), mount.position)
    return bool(transmitter >= ON_THE_PLANE and receiver > 0)


def _check_reflector(reflector: Reflector, mount: Mount, pose: Pose) -> None:
    if faces(reflector, mount, pose):
        return
    if height_above(reflector, mount.position, mount.position) < ON_THE_PLANE:
        raise ValueError("the reflector's plane passes through the transmitter; move its point or turn its normal")
    raise ValueError(
        f"pose {point_text(pose.position)} m is on the far side of the reflector; "
        "put the receiver on the transmitter's side of it"
    )


def _check_pupils(link: Link) -> None:
    """Neither the gain medium nor a stop can lie within a retroreflector's own surfaces."""
    if isinstance(link.transmitter, Retroreflector) and link.gain.position is None and link.transmitter.pupil >= 0:
        if link.transmitter.surfaces[0].index == 1:
            raise ValueError(
                f"the transmitter's first surface is a stop, {link.transmitter.pupil:.3g} m in front of its pupil, but "
                "the gain medium sits at the pupil, which must be in front of all surfaces; leave the stop out with "
                "Retroreflector(eye.surfaces[1:]), or use this design as the receiver"
            )
        raise ValueError(
            f"the transmitter's pupil is {link.transmitter.pupil:.3g} m behind its first surface, but the gain medium "
            "sits at the pupil, which must be in front; use a flatter mirror, use this design as the receiver, or give "
            "the GainMedium a position in front of the glass"
        )
    if isinstance(link.receiver, Retroreflector):
        distance = 0.0
        for index, element in enumerate(link.receiver_optics):
            if isinstance(element, Gap):
                distance += element.length
            elif distance < link.receiver.pupil:
                raise ValueError(
                    f"receiver_optics[{index}], a {element}, is inside the receiver: gaps count from its pupil, which "
                    f"is {link.receiver.pupil:.3g} m behind its first surface; begin with a Gap of at least that length"
                )


def _check_room_for_medium(link: Link) -> None:
    eye, gain = link.transmitter, link.gain
    x, y, z = medium_position(link)
    if isinstance(eye, CatsEye):
        behind = "the transmitter's lens", -eye.focal_length
    else:  # the foremost point of the glass that lies behind the medium
        heights = np.clip(math.hypot(x, y) + gain.radius * np.linspace(-1, 1, 9), 0, eye.radius)
        behind = "the transmitter's first surface", eye.pupil - float(eye.surfaces[0].sag(heights).min())
    ahead, distance = ("the receiver", path_length(link)), 0.0
    for index, element in enumerate(link.transmitter_optics):
        if not isinstance(element, Gap):
            ahead = f"transmitter_optics[{index}]", distance
            break
        distance += element.length
    _check_between(gain, z, gain.length / (2 * gain.index), behind, ahead)


def _check_between(
    gain: GainMedium, z: float, to_back: float, behind: tuple[str, float], ahead: tuple[str, float]
) -> None:
    """Refuse a medium at ``z``, with its back face ``to_back`` behind that, unless it lies between two named planes."""
    lowest, highest = behind[1] + to_back, ahead[1] + to_back - gain.length
    if lowest - _TOUCHING <= z <= highest + _TOUCHING:
        return
    remedy = f"give its position a z from {lowest * 1e3:.4g} mm to {highest * 1e3:.4g} mm"
    raise ValueError(
        f"the gain medium, with length={gain.length * 1e3:g} mm and its position at z = {z * 1e3:g} mm, does not fit "
        f"between {behind[0]} at z = {behind[1] * 1e3:.4g} mm and {ahead[0]} at z = {ahead[1] * 1e3:.4g} mm, where "
        f"there is room for {(ahead[1] - behind[1]) * 1e3:.4g} mm; {remedy if lowest <= highest else 'shorten it'}"
    )


def _check_room_for_optics(link: Link) -> None:
    length, taken = path_length(link), 0.0
    for name in ("transmitter_optics", "receiver_optics"):
        for index, element in enumerate(getattr(link, name)):
            taken += element.length if isinstance(element, Gap) else 0.0
            if taken >= length:
                raise ValueError(
                    f"{name}[{index}], a {element}, reaches past the other end: the optics take {taken:g} m of the "
                    f"{length:g} m from pupil to pupil; shorten the gaps, or move the receiver away"
                )


@dataclass(frozen=True)
class Resonator:
    """A classic open resonator: two ``mirrors``, ``length`` metres apart, at a ``wavelength`` in metres.

    For equal mirrors the loss per transit is 1 - gamma.

    gain: with a gain medium between its mirrors it is a laser, whose second mirror is the output coupler.
    """

    mirrors: tuple[Mirror, Mirror]
    length: float
    wavelength: float = 1064 * nm
    gain: GainMedium | None = field(default=None, repr=False)
    # Nothing else stands between its mirrors.
    obstacles: ClassVar[tuple[Obstacle, ...]] = ()
    reflector: ClassVar[None] = None
    attenuation: ClassVar[float] = 0.0

    __repr__ = brief_repr

    def __post_init__(self) -> None:
        length = partial(checks.positive, unit="m")
        checks.fields(self, mirrors=_clean_mirrors, length=length, wavelength=checks.wavelength)
        if self.gain is not None:
            gain, z = checks.instance("gain", self.gain, GainMedium), medium_position(self)[2]
            _check_between(gain, z, gain.length / 2, ("the first mirror", 0.0), ("the second mirror", self.length))

    def __str__(self) -> str:
        title = f"Resonator, {self.length:g} m long, at {self.wavelength / nm:g} nm"
        medium = [] if self.gain is None else [("gain medium", self.gain)]
        return _table(title, [("m1", self.mirrors[0]), *medium, ("m2", self.mirrors[1])])


Cavity = Link | Resonator
AnyCavity = TypeVar("AnyCavity", bound=Cavity)


def gain_of(cavity: Cavity) -> GainMedium:
    """The gain medium of a cavity that is known to have one."""
    assert cavity.gain is not None
    return cavity.gain


def medium_position(cavity: Cavity) -> Vector:
    """The gain medium's ``position`` in metres, or its default in this kind of cavity."""
    gain = gain_of(cavity)
    return gain.position or (ZERO if isinstance(cavity, Link) else (0.0, 0.0, gain.length / 2))


def optical_length(cavity: Cavity) -> float:
    """The optical path from mirror to mirror, in metres, which sets the time of a round trip."""
    in_crystal = cavity.gain.length * (cavity.gain.index - 1) if cavity.gain else 0.0
    if isinstance(cavity, Resonator):
        return cavity.length + in_crystal
    return path_length(cavity) + in_crystal + _pupil_to_mirror(cavity.transmitter) + _pupil_to_mirror(cavity.receiver)


def _pupil_to_mirror(eye: AnyRetroreflector) -> float:
    if isinstance(eye, Retroreflector):
        return sum(surface.thickness * surface.index for surface in eye.surfaces[:-1]) - eye.pupil
    return eye.focal_length + eye.mirror_distance


def is_round(cavity: Cavity) -> bool:
    """Whether this is a link whose parts are all centred on their axes, and whose medium is a sheet at the pupil."""
    if not isinstance(cavity, Link) or cavity.gain.length or any(medium_position(cavity)):
        return False
    return is_centred(cavity.transmitter) and is_centred(cavity.receiver)


def _clean_mirrors(name: str, value: object) -> tuple[Mirror, ...]:
    return tuple(checks.instance(name, mirror, Mirror) for mirror in checks.sequence(name, value, 2))


def _table(title: str, rows: Sequence[tuple[str, object]]) -> str:
    return "\n".join([title, *(f"  {name:<12} {value}" for name, value in rows)])
