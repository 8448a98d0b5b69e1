"""The optical parts of a cavity. All are frozen values, checked when made, in SI units and radians."""

import math
from dataclasses import dataclass
from functools import partial

from fastrbs import checks


class AtFocus(float):
    """A mirror distance that was not given, and so follows the focal length through ``dataclasses.replace``."""


@dataclass(frozen=True)
class CatsEye:
    """A retroreflector: a thin lens with a plane mirror behind it.

    radius: of the lens, in metres.
    focal_length: metres.
    mirror_distance: from lens to mirror, in metres; the focal length by default.
    lens: "parabolic", the paper's, which has spherical aberration; or "ideal", which has none.
    """

    radius: float
    focal_length: float
    mirror_distance: float = AtFocus()
    lens: str = "parabolic"

    def __post_init__(self) -> None:
        length = partial(checks.size, largest=2.0)
        checks.fields(
            self, radius=checks.size, focal_length=length, lens=partial(checks.choice, options=("parabolic", "ideal"))
        )
        if self.mirror_distance is None or isinstance(self.mirror_distance, AtFocus):
            object.__setattr__(self, "mirror_distance", AtFocus(self.focal_length))
        else:
            checks.fields(self, mirror_distance=length)

    def __str__(self) -> str:
        return (
            f"cat's eye, radius {self.radius * 1e3:g} mm, {self.lens} lens of {self.focal_length * 1e3:g} mm, "
            f"mirror at {self.mirror_distance * 1e3:g} mm"
        )


@dataclass(frozen=True)
class GainMedium:
    """The gain medium, at the transmitter's pupil. Only its radius affects the mode.

    The paper gives none of the defaults: they are assumptions.

    radius: metres.
    saturation_intensity: I_S, in W/m².
    excitation_efficiency: η_excit, the share of the pump power that is stored in the medium.
    overlap_efficiency: η_b, the share of that which the beam can reach.
    internal_transmission: γ_S, the share of the power that survives one pass.
    """

    radius: float
    saturation_intensity: float = 1.26e7
    excitation_efficiency: float = 0.72
    overlap_efficiency: float = 1.0
    internal_transmission: float = 0.99

    def __post_init__(self) -> None:
        checks.fields(
            self,
            radius=checks.size,
            saturation_intensity=checks.positive,
            excitation_efficiency=checks.fraction,
            overlap_efficiency=checks.fraction,
            internal_transmission=checks.fraction,
        )

    def __str__(self) -> str:
        return f"radius {self.radius * 1e3:g} mm, saturation intensity {self.saturation_intensity * 1e-4:g} W/cm²"


@dataclass(frozen=True, kw_only=True)
class Pose:
    """Where the receiver's pupil is, and how it is turned about it.

    x, y, z: metres from the centre of the gain medium; +z is the transmitter's axis.
    tilt_x, tilt_y: radians; the receiver turns by Ry(tilt_y) Rx(tilt_x). At +x it faces the transmitter when
    tilt_y = atan(x / z).
    """

    x: float = 0.0
    y: float = 0.0
    z: float
    tilt_x: float = 0.0
    tilt_y: float = 0.0

    def __post_init__(self) -> None:
        checks.fields(self, x=checks.number, y=checks.number, z=checks.number, tilt_x=checks.angle, tilt_y=checks.angle)
        if self.z <= 0:
            raise ValueError(f"pose z={self.z:g} m puts the receiver behind the transmitter; z must be above zero")

    def __str__(self) -> str:
        return (
            f"({self.x:g}, {self.y:g}, {self.z:g}) m, "
            f"tilted {math.degrees(self.tilt_x):g}° about x and {math.degrees(self.tilt_y):g}° about y"
        )


def _curvature_radius(name: str, value: float) -> float:
    if isinstance(value, float) and math.isinf(value):
        return math.inf
    if checks.number(name, value) == 0:
        raise ValueError(f"{name} must not be zero; a plane mirror has float('inf')")
    return float(value)


@dataclass(frozen=True)
class Mirror:
    """One mirror of a ``Resonator``.

    radius: metres; the half-width of a square.
    curvature_radius: metres; positive is concave, infinite is plane.
    shape: "circle" or "square".
    tilt_x, tilt_y: small turns about the resonator's x and y axes, in radians. Equal tilts keep two mirrors parallel.
    """

    radius: float
    curvature_radius: float = math.inf
    shape: str = "circle"
    tilt_x: float = 0.0
    tilt_y: float = 0.0

    def __post_init__(self) -> None:
        tilt = partial(checks.angle, largest=0.05)
        shape = partial(checks.choice, options=("circle", "square"))
        checks.fields(
            self, radius=checks.size, curvature_radius=_curvature_radius, shape=shape, tilt_x=tilt, tilt_y=tilt
        )

    def __str__(self) -> str:
        figure = "plane" if math.isinf(self.curvature_radius) else f"curvature radius {self.curvature_radius:g} m"
        tilt = f", tilted ({self.tilt_x * 1e3:g}, {self.tilt_y * 1e3:g}) mrad" if self.tilt_x or self.tilt_y else ""
        return f"{self.shape}, radius {self.radius * 1e3:g} mm, {figure}{tilt}"
