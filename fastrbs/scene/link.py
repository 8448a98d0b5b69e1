"""The cavities that can be solved."""

from collections.abc import Sequence
from dataclasses import dataclass

from fastrbs import checks
from fastrbs.scene.parts import CatsEye, GainMedium, Mirror, Pose
from fastrbs.scene.scenery import Obstacle, Reflector, clean_obstacles, height_above
from fastrbs.units import nm


@dataclass(frozen=True)
class Link:
    """A resonant beam link: two cat's eyes, with the gain medium at the transmitter's pupil.

    wavelength: metres.
    reflector: if given, the beam goes by way of it and not directly.
    obstacles: balls and rods; a ``Reflector`` listed here is an opaque panel.
    """

    transmitter: CatsEye
    receiver: CatsEye
    gain: GainMedium
    pose: Pose
    wavelength: float = 1064 * nm
    reflector: Reflector | None = None
    obstacles: Sequence[Obstacle] = ()

    def __post_init__(self) -> None:
        for name, kind in (("transmitter", CatsEye), ("receiver", CatsEye), ("gain", GainMedium), ("pose", Pose)):
            checks.instance(name, getattr(self, name), kind)
        checks.fields(self, wavelength=checks.wavelength, obstacles=clean_obstacles)
        if self.reflector is not None and not faces(checks.instance("reflector", self.reflector, Reflector), self.pose):
            raise ValueError(
                f"pose ({self.pose.x:g}, {self.pose.y:g}, {self.pose.z:g}) m is on the far side of the reflector; "
                "put the receiver on the transmitter's side of it"
            )

    def __str__(self) -> str:
        rows = [("transmitter", self.transmitter), ("gain medium", self.gain), ("receiver", self.receiver)]
        scenery = [("by way of", self.reflector)] * (self.reflector is not None)
        return _table(
            f"Link at {self.wavelength / nm:g} nm",
            [*rows, ("pose", self.pose), *scenery, *(("obstacle", obstacle) for obstacle in self.obstacles)],
        )


@dataclass(frozen=True)
class Resonator:
    """A classic open resonator: two ``mirrors``, ``length`` metres apart, at a ``wavelength`` in metres.

    For equal mirrors the loss per transit is 1 - gamma.
    """

    mirrors: tuple[Mirror, Mirror]
    length: float
    wavelength: float = 1064 * nm

    def __post_init__(self) -> None:
        checks.fields(self, mirrors=_clean_mirrors, length=checks.positive, wavelength=checks.wavelength)

    def __str__(self) -> str:
        title = f"Resonator, {self.length:g} m long, at {self.wavelength / nm:g} nm"
        return _table(title, [("m1", self.mirrors[0]), ("m2", self.mirrors[1])])


Cavity = Link | Resonator


def faces(reflector: Reflector, pose: Pose) -> bool:
    """Whether the receiver is on the transmitter's side of the reflector."""
    return bool(height_above(reflector, (pose.x, pose.y, pose.z)) > 0)


def _clean_mirrors(name: str, value: object) -> tuple[Mirror, ...]:
    return tuple(checks.instance(name, mirror, Mirror) for mirror in checks.sequence(name, value, 2))


def _table(title: str, rows: Sequence[tuple[str, object]]) -> str:
    return "\n".join([title, *(f"  {name:<12} {value}" for name, value in rows)])
