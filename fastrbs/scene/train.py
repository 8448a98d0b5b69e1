"""The elements that may stand in front of a cat's eye, on its axis. They are thin and free of aberration."""

from dataclasses import dataclass, field

from fastrbs import checks
from fastrbs.scene.reprs import brief_repr


def focal_length(name: str, value: float) -> float:
    """A focal length of either sign, in metres."""
    clean = checks.number(name, value, "m")
    if clean == 0:
        raise ValueError(f"{name} must not be zero; leave the lens out instead")
    return clean


def transmission_text(transmission: float) -> str:
    """The end of a lens's description."""
    return f", transmission {transmission:g}" if transmission < 1 else ""


@dataclass(frozen=True)
class Gap:
    """Free space of this ``length`` along the axis, in metres."""

    length: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "length", checks.not_negative("a Gap's length", self.length, "m"))

    def __str__(self) -> str:
        return f"gap of {self.length * 1e3:g} mm"


@dataclass(frozen=True)
class Lens:
    """A thin lens, which also stops the light beyond its ``radius``. A positive ``focal_length`` converges. Metres.

    transmission: the share of the power that one crossing keeps.
    """

    focal_length: float
    radius: float
    transmission: float = field(default=1.0, repr=False)

    __repr__ = brief_repr

    def __post_init__(self) -> None:
        object.__setattr__(self, "focal_length", focal_length("a Lens's focal_length", self.focal_length))
        object.__setattr__(self, "radius", checks.size("a Lens's radius", self.radius))
        object.__setattr__(self, "transmission", checks.fraction("a Lens's transmission", self.transmission))

    def __str__(self) -> str:
        size = f"{self.focal_length * 1e3:g} mm, radius {self.radius * 1e3:g} mm"
        return f"lens of {size}{transmission_text(self.transmission)}"


@dataclass(frozen=True)
class Aperture:
    """A round stop of this ``radius``, in metres."""

    radius: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", checks.size("an Aperture's radius", self.radius))

    def __str__(self) -> str:
        return f"aperture, radius {self.radius * 1e3:g} mm"


Element = Gap | Lens | Aperture


def clean_train(name: str, value: object) -> tuple[Element, ...]:
    """A checked tuple of elements."""
    items = checks.sequence(name, value)
    return tuple(checks.instance(f"{name}[{index}]", item, Gap, Lens, Aperture) for index, item in enumerate(items))
