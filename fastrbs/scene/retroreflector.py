"""Retroreflectors made of real lenses, described by their prescription."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fastrbs import checks
from fastrbs.arrays import Array
from fastrbs.scene.optiland_lens import surfaces_of
from fastrbs.scene.parts import CatsEye, off_axis, refractive_index
from fastrbs.scene.reprs import brief_repr
from fastrbs.scene.zemax_lens import read_lens

_LONGEST = 2.0  # m, of a thickness or a focal length; any such length in millimetres is a larger number
_LARGEST_TILT = 0.4  # rad; half a degree or half a milliradian typed as 0.5 does not pass
_WIDEST_SPOT = 0.25  # of the beam's width, on the mirror; a wider spot is not near a focus
_BALL_CAP = 0.99  # of a ball's radius: its clear radius, which lets a chief ray in at up to 82°
_TOUCHING = 1e-9  # m; surfaces that cross by less than this only touch


def _curvature_radius(name: str, value: Any) -> float:
    bare = math.inf if value is None else checks.in_unit(name, value, "m")
    if isinstance(bare, float) and math.isinf(bare):
        return math.inf
    if (clean := checks.number(name, value, "m")) == 0:
        raise ValueError(f"{name} must not be zero; for a flat surface leave it out, or give float('inf')")
    return clean


def _indices(name: str, value: Any) -> dict[str | int, float]:
    """Indices by a glass's name in upper case, or by the number of a surface."""
    if not isinstance(value, Mapping):
        raise TypeError(f"{name} must be a dict such as {{'B270': 1.5124}}, not a {type(value).__name__}")
    indices: dict[str | int, float] = {}
    for key, index in value.items():
        glass = key.strip().upper() if isinstance(key, str) else checks.count(f"a key of {name}", key)
        indices[glass] = refractive_index(f"{name}[{key!r}]", index)
    return indices


def _thickness(name: str, value: Any) -> float:
    return checks.not_negative(name, value, "m") and checks.size(name, value, largest=_LONGEST)


def _coefficients(name: str, value: Any) -> tuple[float, ...]:
    terms = enumerate(checks.sequence(name, value))
    return tuple(checks.number(f"{name}[{index}]", term, f"1/m^{2 * index + 3}") for index, term in terms)


@dataclass(frozen=True)
class Surface:
    """One surface of a ``Retroreflector``, with the space behind it.

    radius: the clear radius, in metres. Light beyond it is lost.
    curvature_radius: metres; positive if the centre of curvature is further from the room, and infinite if flat.
    thickness: the distance along the axis to the next surface, in metres.
    index: the refractive index behind the surface, at the link's wavelength.
    conic: the conic constant: 0 for a sphere, and -1 for a paraboloid.
    aspheric: the coefficients of r⁴, r⁶, ... in the sag, with r and the sag in metres. Multiply a catalogue's
        coefficient of rⁿ for millimetres by 1000ⁿ⁻¹.
    transmission: the share of the power that one crossing keeps. For the mirror it is the share that a reflection
        keeps, apart from the laser's ``output_reflectivity``.
    decenter: (x, y) by which the surface is moved sideways with its clear aperture, in metres.
    tilt: its turns about x and about y, in radians. It turns about its own vertex, by the right-handed Ry·Rx.

    The axes of ``decenter`` and ``tilt`` are the end's own: those of the mount for a transmitter, whose +z points into
    the room, and those of the pose for a receiver, whose +z points away from the room. Other surfaces stay in place.
    """

    radius: float
    curvature_radius: float = math.inf
    thickness: float = 0.0
    index: float = 1.0
    conic: float = 0.0
    aspheric: Sequence[float] = ()
    transmission: float = 1.0
    decenter: tuple[float, float] = field(default=(0.0, 0.0), repr=False)
    tilt: tuple[float, float] = field(default=(0.0, 0.0), repr=False)
    # The wavelength at which a glass's index was looked up. It is no field, so ``replace`` and JSON leave it out.
    _wavelength = 0.0

    __repr__ = brief_repr

    def __post_init__(self) -> None:
        checks.fields(
            self,
            radius=checks.size,
            curvature_radius=_curvature_radius,
            thickness=_thickness,
            index=refractive_index,
            conic=checks.number,
            aspheric=_coefficients,
            transmission=checks.fraction,
            decenter=partial(checks.pair, check=off_axis),
            tilt=partial(checks.pair, check=partial(checks.angle, largest=_LARGEST_TILT)),
        )
        if (1 + self.conic) * (self.radius * self.curvature) ** 2 > 1:
            widest = abs(self.curvature_radius) / math.sqrt(1 + self.conic)
            raise ValueError(
                f"radius={self.radius:g} m is larger than the {'ellipsoid' if self.conic else 'sphere'} of "
                f"curvature_radius={self.curvature_radius:g} m; give a clear radius of at most {widest:g} m"
            )

    @property
    def curvature(self) -> float:
        """1 / ``curvature_radius``, per metre."""
        return 1 / self.curvature_radius

    def sag(self, heights: Array) -> Array:
        """How far the surface lies behind its vertex at these distances from the axis, in metres."""
        squares = np.square(heights)
        root = np.sqrt(np.maximum(1 - (1 + self.conic) * self.curvature**2 * squares, 0))
        aspheric = sum(term * squares ** (index + 2) for index, term in enumerate(self.aspheric))
        return self.curvature * squares / (1 + root) + aspheric

    def __str__(self) -> str:
        shape = f"curvature radius {self.curvature_radius * 1e3:g} mm" if self.curvature else "flat"
        shape += (f", conic {self.conic:g}" if self.conic else "") + (", aspheric" if any(self.aspheric) else "")
        if any(self.decenter):
            shape += f", decentred ({self.decenter[0] * 1e3:g}, {self.decenter[1] * 1e3:g}) mm"
        if any(self.tilt):
            shape += f", tilted ({self.tilt[0] * 1e3:g}, {self.tilt[1] * 1e3:g}) mrad"
        return f"radius {self.radius * 1e3:g} mm, {shape}, then {self.thickness * 1e3:g} mm of index {self.index:g}"


class Paraxial(NamedTuple):
    """An ABCD matrix, for heights and for angles times the refractive index."""

    a: float
    b: float
    c: float
    d: float


def _through(lens: Sequence[Surface], last_thickness: float) -> Paraxial:
    """From the first vertex to a plane ``last_thickness`` behind the last."""
    a, b, c, d, index = 1.0, 0.0, 0.0, 1.0, 1.0
    thicknesses = [*(surface.thickness for surface in lens[:-1]), last_thickness]
    for surface, thickness in zip(lens, thicknesses, strict=True):
        power, index = (surface.index - index) * surface.curvature, surface.index
        c, d = c - power * a, d - power * b
        a, b = a + c * thickness / index, b + d * thickness / index
    return Paraxial(a, b, c, d)


def _back_focal_distance(lens: Sequence[Surface]) -> float:
    """From the last vertex to the paraxial focus, in metres."""
    a, _, c, _ = _through(lens, 0.0)
    if abs(c) * _LONGEST < 1:
        power = f"a focal length of {-1 / c:g} m" if c else "no power, and so no focus for the mirror"
        raise ValueError(
            f"the surfaces in front of the mirror have {power}; give each curvature_radius in metres (25.8 * mm), "
            "and the glass's index on the surface that the light enters it by"
        )
    return -a * lens[-1].index / c


def _surfaces_at(wavelength: float, rows: Iterable[Mapping[str, Any]]) -> list[Surface]:
    """Surfaces that remember the wavelength of their indices."""
    surfaces = [Surface(**row) for row in rows]
    for surface in surfaces:
        if surface.index != 1:
            object.__setattr__(surface, "_wavelength", wavelength)
    return surfaces


def _clean_surfaces(name: str, value: object, fewest: int = 2) -> tuple[Surface, ...]:
    items = checks.sequence(name, value)
    if len(items) < fewest:
        raise ValueError(f"{name} must list at least one lens surface{', and then the mirror' * (fewest > 1)}")
    return tuple(checks.instance(f"{name}[{index}]", item, Surface) for index, item in enumerate(items))


@dataclass(frozen=True)
class Retroreflector:
    """A retroreflector of real lenses, which goes wherever a ``CatsEye`` goes.

    surfaces: from the room inwards. The last is the mirror, whose ``thickness`` and ``index`` have no effect.
    """

    surfaces: Sequence[Surface]

    def __post_init__(self) -> None:
        checks.fields(self, surfaces=_clean_surfaces)
        focus = _back_focal_distance(self.surfaces[:-1])
        if abs(_through(self.surfaces[:-1], self.mirror_distance).a) > _WIDEST_SPOT or not self.to_mirror.c:
            raise ValueError(
                f"the mirror, which is the last of the surfaces, is far from any focus: it is "
                f"{self.mirror_distance:g} m behind surfaces[{len(self.surfaces) - 2}], and the focus is {focus:g} m "
                "behind; correct that thickness, or let Retroreflector.from_lens add a mirror at the focus"
            )
        for index, (first, second) in enumerate(pairwise(self.surfaces)):
            radius = min(first.radius, second.radius)
            most_sag = (abs(first.curvature) + abs(second.curvature)) * radius**2  # a conic has under c r²
            if most_sag < first.thickness and not (first.aspheric or second.aspheric):
                continue
            heights = np.linspace(0, radius, 33)
            gaps = first.thickness + second.sag(heights) - first.sag(heights)
            if gaps.min() < -_TOUCHING:
                crossing = heights[np.argmax(gaps < -_TOUCHING)]
                raise ValueError(
                    f"surfaces[{index}] and surfaces[{index + 1}] cross {crossing:.3g} m from the axis; give a smaller "
                    f"radius, or surfaces[{index}] a thickness of at least {first.thickness - gaps.min():.3g} m"
                )

    @classmethod
    def from_lens(
        cls, surfaces: Sequence[Surface], defocus: float = 0.0, *, mirror: Surface | None = None
    ) -> "Retroreflector":
        """These lens surfaces with a mirror ``defocus`` metres behind their paraxial focus.

        The last surface's thickness is replaced. The ``mirror`` is flat by default, and as wide as the widest surface.
        """
        lens = _clean_surfaces("surfaces", surfaces, fewest=1)
        mirror = Surface(max(surface.radius for surface in lens)) if mirror is None else mirror
        focus, shift = _back_focal_distance(lens), checks.number("defocus", defocus, "m")
        focal_length = abs(1 / _through(lens, 0.0).c)
        if abs(shift) > _WIDEST_SPOT * focal_length * lens[-1].index:
            raise ValueError(
                f"defocus={shift:g} m puts the mirror far from the focus of a lens of {focal_length:g} m; "
                "it is in metres, so write 300 * um or 0.3 * mm"
            )
        if focus + shift < -_TOUCHING:
            cause = "diverges, so it " if _through(lens, 0.0).c > 0 else ""
            raise ValueError(
                f"the lens {cause}has no focus behind it for the mirror, which would be {-focus - shift:g} m in front "
                "of the last surface; check the sign of each curvature_radius, which is positive if it bulges towards "
                "the room"
            )
        placed = replace(lens[-1], thickness=max(focus + shift, 0.0))
        return cls((*lens[:-1], placed, checks.instance("mirror", mirror, Surface)))

    @classmethod
    def ball(cls, radius: float, index: float = 2.0, *, defocus: float | None = None) -> "Retroreflector":
        """A glass ball of this ``radius`` in metres, whose back is the mirror. Its focus is there if the index is 2.

        With a ``defocus``, the mirror is instead a concentric sphere in air, that many metres behind the focus.
        """
        radius, index = checks.size("radius", radius), refractive_index("index", index, least=1.01)
        front, back = Surface(_BALL_CAP * radius, radius, 2 * radius, index), Surface(_BALL_CAP * radius, -radius)
        focal_length = index * radius / (2 * (index - 1))  # from the centre
        if defocus is None:
            if abs(2 / index - 1) > _WIDEST_SPOT:
                remedy = "give defocus=0 for a mirror behind the ball" if index < 2 else "give an index near 2"
                raise ValueError(f"the back of a ball of index={index:g} is far from its focus; {remedy}")
            return cls((front, back))
        to_mirror = focal_length + checks.number("defocus", defocus, "m")
        if to_mirror < radius:
            raise ValueError(f"with index={index:g} and this defocus the mirror is inside the ball; leave defocus out")
        return cls.from_lens((front, back), defocus, mirror=Surface(_BALL_CAP * to_mirror, -to_mirror))

    @classmethod
    def from_zemax(
        cls,
        path: str | os.PathLike[str],
        wavelength: float,
        defocus: float = 0.0,
        *,
        reverse: bool = False,
        indices: Mapping[Any, float] | None = None,
        mirror: Surface | None = None,
        radius: float | None = None,
        transmission: float = 1.0,
    ) -> "Retroreflector":
        """The lens in a sequential Zemax file (.zmx), with a mirror ``defocus`` metres behind its focus.

        The file's first surface faces the room. Its object, its image and its dummy planes are left out. Anything but
        round, centred, refracting conics and even aspheres is refused. Each glass's index and absorption come from the
        extra ``glass``, and the absorption becomes part of the ``transmission`` of the surface in front of it.

        wavelength: metres. The indices are those at this wavelength, and do not follow the link's. Solving a link of
            another wavelength gives a warning, unless the lens has been saved as JSON or its surfaces were replaced.
        reverse: turn the lens round, so that the file's last surface faces the room.
        indices: your own indices at the wavelength, by the name of a glass or by the number of its surface in the
            file, as in ``{"B270": 1.5124}``. Such a glass absorbs nothing, and needs no glass library.
        mirror: as in ``from_lens``.
        radius: the clear radius of all glass surfaces, in metres. By default each has its circular aperture or its
            fixed semi-diameter. If it has neither, its radius is guessed, with a warning.
        transmission: the share of the power that one crossing between air and glass keeps. Coatings are not read.
        """
        wavelength = checks.wavelength("wavelength", wavelength)
        rows = read_lens(
            path,
            wavelength,
            defocus=checks.number("defocus", defocus, "m"),
            reverse=bool(checks.instance("reverse", reverse, bool, np.bool_)),
            indices={} if indices is None else _indices("indices", indices),
            radius=None if radius is None else checks.size("radius", radius),
            transmission=checks.fraction("transmission", transmission),
            longest_focal_length=_LONGEST,
        )
        try:
            return cls.from_lens(_surfaces_at(wavelength, rows.values()), defocus, mirror=mirror)
        except ValueError as error:
            raise type(error)(f"{path}, of which the surfaces {list(rows)} are used: {error}") from None

    @classmethod
    def from_optiland(
        cls,
        optic: Any,
        wavelength: float,
        defocus: float = 0.0,
        *,
        mirror: Surface | None = None,
        radius: float | None = None,
    ) -> "Retroreflector":
        """The lens of an optiland ``Optic``, with its glasses' indices at a ``wavelength`` in metres.

        The object and image surfaces are left out, and a mirror is added as in ``from_lens``. Surfaces that are not
        round, centred, refracting conics or even aspheres are refused, and so is a glass with no data at the
        wavelength. A surface's clear radius is that of its own aperture. A stop without one is as wide as the marginal
        ray, and any other surface as the entrance pupil, with a warning. ``radius`` replaces them all.

        Use ``from_zemax`` for a Zemax file. When optiland 0.6 loads one, it ignores the unit, fixed semi-diameters,
        obscurations and rectangular apertures, and it may take a glass of a similar name. Its ``flip`` keeps the sign
        of an asphere's coefficients. None of that can be seen in the ``Optic``.
        """
        wavelength = checks.wavelength("wavelength", wavelength)
        return cls.from_lens(_surfaces_at(wavelength, surfaces_of(optic, wavelength, radius)), defocus, mirror=mirror)

    @property
    def _wavelength(self) -> float:
        """The wavelength at which its glasses were looked up, or 0 if that is not known."""
        return max(surface._wavelength for surface in self.surfaces)

    @property
    def radius(self) -> float:
        """The clear radius of the first surface, in metres."""
        return self.surfaces[0].radius

    @property
    def mirror_distance(self) -> float:
        """From the last lens surface to the mirror, in metres."""
        return self.surfaces[-2].thickness

    @property
    def focal_length(self) -> float:
        """The paraxial focal length of the surfaces in front of the mirror, on the room's side, in metres."""
        return -1 / _through(self.surfaces[:-1], 0.0).c

    @property
    def defocus(self) -> float:
        """How far the mirror is behind the paraxial focus, in metres."""
        return self.mirror_distance - _back_focal_distance(self.surfaces[:-1])

    @property
    def pupil(self) -> float:
        """The distance of the pupil behind the first vertex, in metres; negative if it is in front.

        Paraxial rays through the pupil return along themselves. It is the image of the mirror's centre of curvature.
        """
        return self.to_mirror.d / self.to_mirror.c

    @property
    def to_mirror(self) -> Paraxial:
        """From the first vertex to the mirror, with half of the mirror's own power."""
        a, b, c, d = _through(self.surfaces[:-1], self.mirror_distance)
        power = -self.surfaces[-2].index * self.surfaces[-1].curvature
        return Paraxial(a, b, c - power * a, d - power * b)

    def __str__(self) -> str:
        return (
            f"retroreflector of {len(self.surfaces)} surfaces, radius {self.radius * 1e3:g} mm, focal length "
            f"{self.focal_length * 1e3:.4g} mm, defocus {round(self.defocus * 1e6, 1) + 0:g} µm"
            f"{'' if is_centred(self) else ', with surfaces out of line'}"
        )


AnyRetroreflector = CatsEye | Retroreflector  # the kinds of part that may be a link's transmitter or receiver


def is_centred(eye: AnyRetroreflector) -> bool:
    """Whether all its surfaces are centred on its axis, and square to it."""
    return isinstance(eye, CatsEye) or not any(any(surface.decenter + surface.tilt) for surface in eye.surfaces)


def transmissions_of(retroreflector: AnyRetroreflector) -> tuple[float, float]:
    """The shares of the power that its surfaces leave on the way to the mirror, and in a whole reflection."""
    if isinstance(retroreflector, CatsEye):
        return retroreflector.transmission, retroreflector.transmission**2
    one_way = math.prod(surface.transmission for surface in retroreflector.surfaces[:-1])
    return one_way, one_way**2 * retroreflector.surfaces[-1].transmission
