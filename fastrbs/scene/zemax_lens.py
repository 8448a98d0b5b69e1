"""The surfaces of the lens in a Zemax file, in SI units and with the indices at one wavelength."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from fastrbs.errors import FastrbsWarning, warn
from fastrbs.scene.glasses import Glass, NoGlassData, look_up
from fastrbs.scene.zemax_file import Block, Line, read_blocks
from fastrbs.units import mm, nm

_METRES = {"MM": 1e-3, "CM": 1e-2, "IN": 0.0254, "INCH": 0.0254, "M": 1.0, "METER": 1.0}
_AIR = Glass(1.0)
_STEEPEST = 0.99  # of the radius at which a sphere or an ellipsoid ends; rays cannot be traced at the very edge
_FIXED, _PICKED_UP = 1, 2  # the second number of a DIAM line
_MODEL_GLASS, _OFFSET_GLASS = 1, 4  # the first number of a GLAS line
_OTHER_APERTURES = {
    "OBSC": "a circular obscuration",
    "SQAP": "a rectangular aperture",
    "SQOB": "a rectangular obscuration",
    "ELAP": "an elliptical aperture",
    "ELOB": "an elliptical obscuration",
    "SPID": "a spider obscuration",
    "USAP": "a user-defined aperture",
    "USOB": "a user-defined obscuration",
    "UDAD": "a user-defined aperture",
}
_OTHER_TYPES = {
    "COORDBRK": "a coordinate break",
    "NONSEQCO": "a non-sequential component",
    "PARAXIAL": "a paraxial thin lens (a CatsEye has one)",
    "TOROIDAL": "a toroid or a cylinder",
}


@dataclass(frozen=True)
class _Face:
    """One surface of the file, in metres.

    number: its number in the file.
    position: its distance behind the file's surface 1.
    radius: its aperture or fixed semi-diameter, if it has one.
    beam_radius: the size of the file's own beam on it, or zero if that is not stated.
    """

    number: int
    position: float
    curvature: float
    conic: float
    aspheric: tuple[float, ...]
    radius: float | None
    beam_radius: float
    before: Glass
    behind: Glass

    @property
    def in_air(self) -> bool:
        return self.before == self.behind == _AIR

    def turned_round(self) -> "_Face":
        return replace(
            self,
            position=-self.position,
            curvature=-self.curvature,
            aspheric=tuple(-term for term in self.aspheric),
            before=self.behind,
            behind=self.before,
        )


def read_lens(
    path: str | os.PathLike[str],
    wavelength: float,
    *,
    defocus: float,
    reverse: bool,
    indices: Mapping[str | int, float],
    radius: float | None,
    transmission: float,
    longest_focal_length: float,
) -> dict[int, dict[str, Any]]:
    """The arguments of a ``Surface`` for each surface of the lens, from the room inwards, by its number in the file."""
    header, blocks = read_blocks(path)
    for number, block in enumerate(blocks[1:-1], start=1):
        _refuse_other_surfaces(number, block)
    faces = _faces(header, blocks, _media(header, blocks, wavelength, indices))
    faces = _without_dummies(path, faces, blocks)
    if reverse:
        faces = [face.turned_round() for face in reversed(faces)]
    mirror_position = _focus(path, faces, wavelength, longest_focal_length) + defocus
    faces = _in_front_of_mirror(path, faces, mirror_position)
    radii = _clear_radii(path, faces, radius)
    if (configurations := blocks[-1].get("MNUM")) and configurations.number(1, default=1) > 1:
        warn(f"{path} has several configurations; the one that was shown when it was saved is used", FastrbsWarning)

    rows = {}
    for face, following in pairwise([*faces, faces[-1]]):
        thickness = round(following.position - face.position, 15)
        if thickness < 0:
            raise ValueError(
                f"{path}: surface {following.number} lies {-thickness / mm:g} mm in front of surface {face.number}, "
                "and a Retroreflector cannot represent a negative thickness; list the surfaces in their real order"
            )
        coated = (face.before == _AIR) != (face.behind == _AIR)
        rows[face.number] = {
            "radius": radii[face.number],
            "curvature_radius": 1 / face.curvature if face.curvature else math.inf,
            "thickness": thickness,
            "index": face.behind.index,
            "conic": face.conic,
            "aspheric": face.aspheric,
            "transmission": (transmission if coated else 1.0) * math.exp(-face.behind.absorption * thickness),
        }
    return rows


def _refuse_other_surfaces(number: int, block: Block) -> None:
    def refusal(line: Line, what: str) -> ValueError:
        return line.error(
            f"surface {number} {what}, which from_zemax cannot represent. It reads only round, centred, refracting "
            "surfaces of the types STANDARD and EVENASPH, and the mirror is added afterwards"
        )

    if (kind := block.get("TYPE")) and (name := kind.word(1)) not in ("STANDARD", "EVENASPH"):
        raise refusal(kind, f"is {_OTHER_TYPES.get(name, f'of the type {name}')}")
    if (glass := block.get("GLAS")) and glass.word(1) == "MIRROR":
        raise refusal(glass, "is a mirror")
    for keyword, shape in _OTHER_APERTURES.items():
        if aperture := block.get(keyword):
            raise refusal(aperture, f"has {shape}")
    if (aperture := block.get("CLAP")) and aperture.number(1) > 0:
        raise refusal(aperture, "has a ring aperture with a central obscuration")
    if (offset := block.get("OBDC")) and (offset.number(1) or offset.number(2)):
        raise refusal(offset, "has a decentred aperture")
    for shift in block.lines.get("SCBD", []):  # three flags, then two decentres and three tilts
        if any(shift.number(position) for position in range(4, len(shift.words))):
            raise refusal(shift, "is tilted or decentred")
    if (square_term := _aspheric_lines(block).get(1)) and square_term.number(2):
        raise refusal(square_term, "is an asphere with a term in r²")


def _aspheric_lines(block: Block) -> dict[int, Line]:
    """``PARM n`` of an even asphere is the coefficient of r²ⁿ. Other types may keep unused PARM lines."""
    if (kind := block.get("TYPE")) is None or kind.word(1) != "EVENASPH":
        return {}
    for line in block.lines.get("PARM", []):
        if line.number(1) not in range(1, 9) and line.number(2):
            raise line.error("an even asphere has only the terms 1 to 8, so the file is damaged; get a new copy of it")
    return {int(line.number(1)): line for line in block.lines.get("PARM", []) if line.number(2)}


def _media(header: Block, blocks: list[Block], wavelength: float, indices: Mapping[str | int, float]) -> list[Glass]:
    """The medium behind each surface but the image."""
    if glass := blocks[0].get("GLAS"):
        raise glass.error("the object is not in air, as a room is; use a file of the lens alone")
    if glass := blocks[-2].get("GLAS"):
        raise blocks[-1].first.error(
            f"the last surface is still in the glass {glass.word(1)}, so the file is cut short, or its image is "
            "immersed; get a new copy, or list the surfaces yourself"
        )
    lines = {number: line for number, block in enumerate(blocks[:-1]) if (line := block.get("GLAS"))}
    if strangers := [key for key in indices if isinstance(key, int) and key not in lines]:
        raise ValueError(f"indices names surface {strangers[0]}, but the file has glass only behind {list(lines)}")
    catalogues = [word.upper() for line in header.lines.get("GCAT", []) for word in line.words[1:]] or ["SCHOTT"]
    media = [_AIR] * (len(blocks) - 1)
    for number, line in lines.items():
        media[number] = _glass(number, line, catalogues, wavelength, indices)
    return media


def _glass(
    number: int, line: Line, catalogues: list[str], wavelength: float, indices: Mapping[str | int, float]
) -> Glass:
    """The index and the Abbe number on a GLAS line are never used: they are often placeholders, or out of date."""
    name, kind = line.word(1), line.number(2, default=0)
    # All model glasses have the same name, so only the surface's number tells them apart.
    is_model = name == "___BLANK" or kind in (_MODEL_GLASS, _OFFSET_GLASS)
    key = number if is_model or number in indices else name
    if key in indices:
        return Glass(indices[key])
    remedy = f"give its index at {wavelength / nm:g} nm from the maker's data, as indices={{{key!r}: ...}}"
    subject = f"the glass {name} of surface {number}"
    if is_model:
        raise line.error(f"{subject} is a model glass, which has only an index for visible light; {remedy}")
    try:
        return look_up(name, catalogues, wavelength)
    except NoGlassData as reason:
        raise line.error(f"{subject} {reason}; {remedy}") from None
    except ImportError as error:
        raise ImportError(
            f"{line.place}: {subject} needs the glass library; install 'fastrbs[glass]', or {remedy}"
        ) from error


def _faces(header: Block, blocks: list[Block], media: list[Glass]) -> list[_Face]:
    """Every surface between the object and the image."""
    unit = _unit(header)
    pupil = header.get("ENPD")
    faces, position = [], 0.0
    for number, block in enumerate(blocks[1:-1], start=1):
        if number > 1:
            position += blocks[number - 1].required("DISZ").number(1) * unit
        terms = _aspheric_lines(block)
        orders = range(2, max(terms, default=0) + 1)
        conic, semi_diameter = block.get("CONI"), block.get("DIAM")
        beam_radius = (semi_diameter.number(1) if semi_diameter else 0) or (pupil.number(1) / 2 if pupil else 0)
        radius = _stated_radius(header, blocks, number)
        face = _Face(
            number=number,
            position=position,
            curvature=block.required("CURV").number(1) / unit,
            conic=conic.number(1) if conic else 0.0,
            aspheric=tuple(terms[n].number(2) / unit ** (2 * n - 1) if n in terms else 0.0 for n in orders),
            radius=None if radius is None else radius * unit,
            beam_radius=beam_radius * unit,
            before=media[number - 1],
            behind=media[number],
        )
        faces.append(face)
    return faces


def _unit(header: Block) -> float:
    """Metres in one of the file's units. Zemax's own default is the millimetre."""
    if (line := header.get("UNIT")) is None:
        return mm
    if line.word(1) not in _METRES:
        raise line.error("the unit of length must be MM, CM, IN or METER")
    return _METRES[line.word(1)]


def _stated_radius(header: Block, blocks: list[Block], number: int) -> float | None:
    """The smallest of a surface's circular aperture and its fixed semi-diameters, in the file's unit."""
    block = blocks[number]
    radii = [aperture.number(2) for aperture in block.lines.get("CLAP", [])]
    if semi_diameter := block.get("DIAM"):
        sizes_the_beam = "STOP" in block.lines and "FLOA" in header.lines
        if sizes_the_beam or _is_fixed(semi_diameter, blocks):
            radii.append(semi_diameter.number(1))
    elif floating := block.get("FLAP"):  # it follows the semi-diameter, so it says nothing more if there is one
        radii.append(floating.number(2))
    if (mechanical := block.get("MEMA")) and mechanical.number(2, default=0) == _FIXED:
        radii.append(mechanical.number(1))
    return min((radius for radius in radii if radius > 0), default=None)


def _is_fixed(semi_diameter: Line, blocks: list[Block]) -> bool:
    """Whether the designer chose it, or picked it up from one that was chosen. Otherwise it is the beam's size."""
    line: Line | None = semi_diameter
    for _ in blocks:
        if line is None or line.number(2, default=0) != _PICKED_UP or line.number(3) not in range(len(blocks)):
            break
        line = blocks[int(line.number(3))].get("DIAM")
    return line is not None and line.number(2, default=0) == _FIXED


def _without_dummies(path: object, faces: list[_Face], blocks: list[Block]) -> list[_Face]:
    """A surface with air on both sides does nothing, unless it has an aperture. One on the image belongs to that."""
    glass = [face.number for face in faces if not face.in_air]
    if not glass:
        raise blocks[1].first.error("no surface of the file has a glass, so it holds no lens")
    last_gap = blocks[-2].required("DISZ")
    image_position = faces[-1].position if last_gap.word(1) != "INFINITY" and last_gap.number(1) == 0 else math.inf
    kept = []
    for face in faces:
        if not face.in_air:
            kept.append(face)
        elif face.radius is not None and face.position != image_position:
            kept.append(replace(face, curvature=0.0, conic=0.0, aspheric=()))
        elif "STOP" in blocks[face.number].lines and glass[0] < face.number < glass[-1]:
            message = f"{path}: the stop at surface {face.number} has no size of its own, so it is left out"
            warn(f"{message}; fix its semi-diameter in the file if it is a real iris", FastrbsWarning)
    return kept


def _focus(path: object, faces: list[_Face], wavelength: float, longest_focal_length: float) -> float:
    """The position of the paraxial focus, from a ray that enters parallel to the axis at unit height."""
    lens = [face for face in faces if not face.in_air]
    height, angle, position = 1.0, 0.0, lens[0].position  # the angle is multiplied by the index
    for face in lens:
        height += angle * (face.position - position) / face.before.index
        angle -= height * (face.behind.index - face.before.index) * face.curvature
        position = face.position
    if angle == 0:
        raise ValueError(f"{path}: the lens has no power, so it has no focus for the mirror; choose a converging lens")
    focal_length, distance = -1 / angle, -height / angle
    stated = f"a focal length of {focal_length / mm:.5g} mm at {wavelength / nm:g} nm"
    if focal_length < 0 and distance < 0:
        raise ValueError(
            f"{path}: the lens diverges, with {stated}, so it has no focus for the mirror; choose a converging lens"
        )
    if abs(focal_length) > longest_focal_length:
        raise ValueError(f"{path}: the lens has {stated}, and a Retroreflector may have {longest_focal_length:g} m")
    if distance < -nm:
        raise ValueError(
            f"{path}: the lens has {stated}, but its focus lies {-distance / mm:.3g} mm in front of its last surface, "
            "where no mirror can be; choose another lens, or try it the other way round with reverse="
        )
    return position + distance


def _in_front_of_mirror(path: object, faces: list[_Face], mirror_position: float) -> list[_Face]:
    unreached = [face.number for face in faces if face.in_air and face.position > mirror_position]
    if unreached:
        warn(f"{path}: the aperture of {_named(unreached)} is behind the mirror, so it is left out", FastrbsWarning)
    return [face for face in faces if face.number not in unreached]


def _clear_radii(path: object, faces: list[_Face], given: float | None) -> dict[int, float]:
    """Each surface's radius, by its number. A ``given`` radius is that of all glass, and stops keep their own."""
    # An element is a run of surfaces that are joined by glass.
    elements = np.cumsum([face.before == _AIR for face in faces])
    radii, guessed = {}, []
    for face, element in zip(faces, elements, strict=True):
        radius = face.radius if given is None or face.in_air else given
        if radius is None:
            stated = [other.radius or 0.0 for other, its in zip(faces, elements, strict=True) if its == element]
            radius = max(stated) or face.beam_radius
            guessed.append(face.number)
        if radius <= 0:
            raise ValueError(f"{path} gives no size for surface {face.number}; give the lens's clear radius as radius=")
        # Beyond the end of its sphere or ellipsoid, a lens has only a flat rim.
        steepness = (1 + face.conic) * face.curvature**2
        radii[face.number] = min(radius, _STEEPEST / math.sqrt(steepness)) if steepness > 0 else radius
    if guessed:
        sizes = ", ".join(f"{radii[number] / mm:.4g}" for number in guessed)
        warn(
            f"{path} fixes no clear radius for {_named(guessed)}, so it was guessed ({sizes} mm) from the other "
            "surfaces of the same glass, or else from the file's own beam; give the lens's clear radius as radius=",
            FastrbsWarning,
        )
    return radii


def _named(numbers: list[int]) -> str:
    return f"surface{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"
