"""The optical parts of a cavity. All are frozen values, checked when made, in SI units and radians."""

import math
from collections.abc import Callable
from dataclasses import InitVar, dataclass, field, fields
from functools import partial
from typing import Any

from fastrbs import checks
from fastrbs.checks.keywords import with_remedies
from fastrbs.scene import train
from fastrbs.scene.reprs import brief_repr
from fastrbs.units import Meant

_LONGEST_EYE = 2.0  # m; any focal length in millimetres is a larger number
_LARGEST_MIRROR = 0.45  # m; a gravitational-wave detector's mirror passes, and half a millimetre typed as 0.5 does not
_LARGEST_MIRROR_TILT = 0.05  # rad; a mirror's tilt is paraxial
_LONGEST_LIFETIME = 0.05  # s; erbium's 10 ms passes, and 0.23 typed for milliseconds does not
_LONGEST_CRYSTAL = 0.45  # m; a gas tube passes, and half a millimetre typed as 0.5 does not
_LARGEST_INDEX = 10.0  # germanium has 4
_FARTHEST_OFF_AXIS = 0.045  # m; a twentieth of a millimetre typed as 0.05 does not pass
_NARROWEST_LINE = 1e6  # Hz; any width typed in gigahertz or as a wavelength is a smaller number


class AtFocus(float):
    """A mirror distance that was not given, and so follows the focal length through ``dataclasses.replace``."""


class Derived(float):
    """A mirror distance that follows from the defocus, or a defocus that follows from the mirror distance."""


@dataclass(frozen=True)
class CatsEye:
    """A retroreflector: a thin lens with a plane mirror behind it.

    radius: of the lens, in metres.
    focal_length: metres.
    mirror_distance: from lens to mirror, in metres; the focal length by default.
    lens: "parabolic", the paper's, which has spherical aberration; or "ideal", which has none.
    defocus: in place of mirror_distance, how far the mirror is behind the focus, in metres. It stays as it is when the
        focal length is changed.
    transmission: the share of the power that one crossing of the lens keeps.
    """

    radius: float
    focal_length: float
    mirror_distance: float = AtFocus()
    lens: str = "parabolic"
    defocus: float = field(default=None, compare=False)  # type: ignore[assignment]
    transmission: float = 1.0
    # Not a field. ``dataclasses.replace`` reads it off the old eye, which tells what the user has changed.
    _placement: InitVar[tuple[float, float] | None] = field(default=None, kw_only=True)

    def __post_init__(self, _placement: tuple[float, float] | None) -> None:
        length = partial(checks.size, largest=_LONGEST_EYE)
        lens = partial(checks.choice, options=("parabolic", "ideal"))
        checks.fields(self, radius=checks.size, focal_length=length, lens=lens, transmission=checks.fraction)
        distance, defocus = _given_of(self.mirror_distance, self.defocus, self.focal_length, _placement)
        if isinstance(distance, float) and isinstance(defocus, float) and defocus == distance - self.focal_length:
            defocus = None  # to the last bit, so both were read off one eye, as ``dataclasses.asdict`` does
        if distance is not None and defocus is not None:
            raise ValueError(
                "a CatsEye's defocus and mirror_distance both place its mirror; give one, and None for the other"
            )
        if distance is not None:
            distance = length("mirror_distance", distance)
            defocus = Derived(distance - self.focal_length)
        elif defocus is not None:
            defocus = _clean_defocus(defocus, self.focal_length)
            distance = Derived(self.focal_length + defocus)
        else:
            distance, defocus = AtFocus(self.focal_length), Derived(0.0)
        object.__setattr__(self, "mirror_distance", distance)
        object.__setattr__(self, "defocus", defocus)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The first release's pickles have no defocus, so it is derived on loading."""
        vars(self).update({"defocus": Derived(state["mirror_distance"] - state["focal_length"])} | state)

    def __repr__(self) -> str:
        """With only one of the two ways to place the mirror, so that it can be pasted back."""
        placed_by = "defocus" if isinstance(self.mirror_distance, Derived) else "mirror_distance"
        names = ("radius", "focal_length", placed_by, "lens", *["transmission"] * (self.transmission < 1))
        return f"CatsEye({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    def __str__(self) -> str:
        return (
            f"cat's eye, radius {self.radius * 1e3:g} mm, {self.lens} lens of {self.focal_length * 1e3:g} mm, "
            f"mirror at {self.mirror_distance * 1e3:g} mm{train.transmission_text(self.transmission)}"
        )


CatsEye._placement = property(lambda eye: (eye.mirror_distance, eye.defocus))  # type: ignore[attr-defined]


def _given_of(distance: Any, defocus: Any, focal_length: float, old: tuple[float, float] | None) -> tuple[Any, Any]:
    """The mirror distance and the defocus, each None unless the user gave it.

    ``dataclasses.replace`` passes both, the derived one too. A derived one that comes alone was read off another eye.

    old: the mirror distance and the defocus of the eye that ``replace`` copies.
    """
    if old is not None:
        if defocus is old[1] and distance is not old[0] and distance is not None:
            return _unmarked(distance), None
        if distance is old[0] and defocus is not old[1] and defocus is not None:
            return None, _unmarked(defocus)
    elif defocus is None and isinstance(distance, AtFocus) and distance not in (0, focal_length):
        return float(distance), None
    if isinstance(defocus, Derived) and not (defocus and isinstance(distance, AtFocus)):
        defocus = None
    if isinstance(distance, AtFocus) or (isinstance(distance, Derived) and defocus is not None):
        distance = None
    return distance, defocus


def _unmarked(value: Any) -> Any:
    """A number that another eye has derived, as one that is given."""
    return float(value) if isinstance(value, AtFocus | Derived) else value


def _clean_defocus(given: Any, focal_length: float) -> float:
    defocus = checks.number("defocus", given, "m")
    if abs(defocus) >= focal_length:
        complaint = (
            f"is in metres, and over a focal length is likely a unit slip; for micrometres write {defocus:g} * um"
        )
        defocus = checks.unless_meant("defocus", given, defocus, complaint)
    if defocus <= -focal_length:
        raise ValueError(
            f"defocus={defocus:g} m puts the mirror in front of the lens; give more than {-focal_length:g}"
        )
    return defocus


def refractive_index(name: str, value: Any, least: float = 1.0) -> float:
    """A checked refractive index."""
    if isinstance(value, str):
        raise TypeError(
            f"{name} must be a refractive index, not the name {value!r}; look it up in the maker's data for your "
            "wavelength (for N-BK7 at 1064 nm it is 1.5066)"
        )
    return checks.within(name, value, least, _LARGEST_INDEX)


def off_axis(name: str, value: Any) -> float:
    """A checked sideways shift of either sign, in metres."""
    clean = checks.number(name, value, "m")
    if abs(clean) <= _FARTHEST_OFF_AXIS:
        return clean
    complaint = f"is in metres, so this is likely a unit slip; for millimetres write {clean:g} * mm"
    return checks.unless_meant(name, value, clean, complaint)


@dataclass(frozen=True)
class GainMedium:
    """The gain medium: a thin sheet at the transmitter's pupil, or a crystal of some ``length`` at any ``position``.

    Only its size, its place, its index and its lens affect gamma. The paper gives none of the defaults: they are
    assumptions, for a wavelength of 1064 nm.

    radius: metres.
    saturation_intensity: I_S, in W/m².
    excitation_efficiency: η_excit, the share of the pump power that is stored in the medium.
    overlap_efficiency: η_b, the share of that which the beam can reach. Only the paper's formula uses it.
    internal_transmission: γ_S, the share of the power that survives one pass.
    pump_radius: the 1/e² radius of a Gaussian pump, in metres; by default the pump is uniform. Whatever the pump's
        width, ``pump_power`` is the power that is absorbed within the medium. The paper's formula ignores the width.
    thermal_lens: the focal length of a thin lens on the medium, of either sign, in metres; by default there is none.
    lifetime: of the upper laser level, in seconds. It does not affect a steady state.
    linewidth: the full width of the gain line, in hertz. It does not affect a steady state.
    length: of a cylinder along the axis, in metres. Its faces are flat, and reflect nothing.
    index: its refractive index, which has no effect without a length. A length with an index of 1 gives a warning
        when the cavity is solved.
    pump_absorption: per metre. The pump enters by the back face, and its density falls as
        exp(-pump_absorption × depth). By default it does not fall.
    position: (x, y, z) of its centre, in metres. In a ``Link`` this is in the transmitter's coordinates, and is the
        place where the centre appears from the retroreflector, length / (2 index) in front of the back face. The
        default is the pupil. In a ``Resonator`` it is the true place, measured from the first mirror, and by default
        the back face is on that mirror. The pump and the thermal lens move with it.
    """

    radius: float
    saturation_intensity: float = 1.26e7
    excitation_efficiency: float = 0.72
    overlap_efficiency: float = 1.0
    internal_transmission: float = 0.99
    pump_radius: float | None = None
    thermal_lens: float | None = None
    lifetime: float = 100e-6
    linewidth: float = 250e9
    length: float = field(default=0.0, repr=False)
    index: float = field(default=1.0, repr=False)
    pump_absorption: float = field(default=0.0, repr=False)
    position: tuple[float, float, float] | None = field(default=None, repr=False)

    __repr__ = brief_repr

    def __post_init__(self) -> None:
        checks.fields(
            self,
            radius=checks.size,
            saturation_intensity=_saturation_intensity,
            excitation_efficiency=checks.fraction,
            overlap_efficiency=checks.fraction,
            internal_transmission=checks.fraction,
            pump_radius=_or_none(checks.size),
            thermal_lens=_or_none(train.focal_length),
            lifetime=_lifetime,
            linewidth=_linewidth,
            length=_crystal_length,
            index=refractive_index,
            pump_absorption=partial(checks.not_negative, unit="1/m"),
            position=_position,
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release gets the defaults of the fields that were added since."""
        vars(self).update({field.name: field.default for field in fields(self)} | state)

    def __str__(self) -> str:
        text = f"radius {self.radius * 1e3:g} mm, saturation intensity {self.saturation_intensity * 1e-4:g} W/cm²"
        if self.length:
            text += f", {self.length * 1e3:g} mm long with index {self.index:g}"
        if self.position is not None:
            text += f", at ({', '.join(f'{value * 1e3:g}' for value in self.position)}) mm"
        if self.pump_absorption:
            text += f", pump absorption {self.pump_absorption * 1e-3:g} per mm"
        if self.pump_radius is not None:
            text += f", Gaussian pump of radius {self.pump_radius * 1e3:g} mm"
        if self.thermal_lens is not None:
            text += f", thermal lens of {self.thermal_lens:g} m"
        return text


def _crystal_length(name: str, value: Any) -> float:
    return checks.not_negative(name, value, "m") and checks.size(name, value, largest=_LONGEST_CRYSTAL)


def _position(name: str, value: Any) -> tuple[float, float, float] | None:
    if value is None:
        return None
    x, y, z = checks.sequence(name, value, 3)
    return off_axis(name, x), off_axis(name, y), checks.number(name, z, "m")


def _saturation_intensity(name: str, value: Any) -> float:
    """The default keeps the user's insistence, which spares it the warning at other wavelengths."""
    clean = checks.positive(name, value, "W/m^2")
    return Meant(clean) if clean == GainMedium.saturation_intensity and checks.is_meant(value) else clean


def _lifetime(name: str, value: Any) -> float:
    clean = checks.positive(name, value, "s")
    if clean <= _LONGEST_LIFETIME:
        return clean
    complaint = f"is in seconds, so this is likely a unit slip; for microseconds write {clean:g}e-6"
    return checks.unless_meant(name, value, clean, complaint)


def _linewidth(name: str, value: Any) -> float:
    clean = checks.positive(name, value, "Hz")
    if clean >= _NARROWEST_LINE:
        return clean
    complaint = "is in hertz, so this is likely a unit slip; write 250 GHz as 250e9, and a width Δλ as c Δλ / λ²"
    return checks.unless_meant(name, value, clean, complaint)


def _is_infinite(name: str, value: Any) -> bool:
    bare = checks.in_unit(name, value, "m")
    return isinstance(bare, float) and math.isinf(bare)


def _or_none(check: Callable[[str, Any], float]) -> Callable[[str, Any], float | None]:
    """The check, for a length that has no effect when it is None or infinite."""
    return lambda name, value: None if value is None or _is_infinite(name, value) else check(name, value)


def _curvature_radius(name: str, value: float) -> float:
    if _is_infinite(name, value):
        return math.inf
    clean = checks.number(name, value, "m")
    if clean == 0:
        raise ValueError(f"{name} must not be zero; a plane mirror has float('inf')")
    return clean


@dataclass(frozen=True)
class Mirror:
    """One mirror of a ``Resonator``.

    radius: metres; the half-width of a square.
    curvature_radius: metres; positive is concave, infinite is plane.
    shape: "circle" or "square".
    tilt_x, tilt_y: small turns about the resonator's x and y axes, in radians. Equal tilts keep two mirrors parallel.

    It reflects all the light. The second mirror's reflectivity is the ``output_reflectivity`` of ``lase``.
    """

    radius: float
    curvature_radius: float = math.inf
    shape: str = "circle"
    tilt_x: float = 0.0
    tilt_y: float = 0.0

    def __post_init__(self) -> None:
        tilt = partial(checks.angle, largest=_LARGEST_MIRROR_TILT)
        checks.fields(
            self,
            radius=partial(checks.size, largest=_LARGEST_MIRROR),
            curvature_radius=_curvature_radius,
            shape=partial(checks.choice, options=("circle", "square")),
            tilt_x=tilt,
            tilt_y=tilt,
        )

    def __str__(self) -> str:
        figure = "plane" if math.isinf(self.curvature_radius) else f"curvature radius {self.curvature_radius:g} m"
        tilt = f", tilted ({self.tilt_x * 1e3:g}, {self.tilt_y * 1e3:g}) mrad" if self.tilt_x or self.tilt_y else ""
        return f"{self.shape}, radius {self.radius * 1e3:g} mm, {figure}{tilt}"


_COUPLER_REMEDY = (
    "give the second mirror's reflectivity as lase(..., output_reflectivity=0.9), and count the first mirror's loss "
    "in the GainMedium's internal_transmission"
)
_coupler_refused = with_remedies(
    dict.fromkeys(("reflectivity", "reflectance", "output_reflectivity", "transmission"), _COUPLER_REMEDY)
)
Mirror.__init__ = _coupler_refused(Mirror.__init__)  # type: ignore[method-assign]
