"""The elements that may stand in front of a cat's eye, on its axis. They are thin and free of aberration."""

from dataclasses import dataclass

from fastrbs import checks


def focal_length(name: str, value: float) -> float:
    """A focal length of either sign, in metres."""
    clean = checks.number(name, value, "m")
    if clean == 0:
        raise ValueError(f"{name} must not be zero; leave the lens out instead")
    return clean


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
    """A thin lens, which also stops the light beyond its ``radius``. A positive ``focal_length`` converges. Metres."""

    focal_length: float
    radius: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "focal_length", focal_length("a Lens's focal_length", self.focal_length))
        object.__setattr__(self, "radius", checks.size("a Lens's radius", self.radius))

    def __str__(self) -> str:
        return f"lens of {self.focal_length * 1e3:g} mm, radius {self.radius * 1e3:g} mm"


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
