"""The table of parameters: every number of a link and of its power budget that sweeps and searches can vary.

A parameter's row gives its unit, what a change of it invalidates, and its place in a ``Link``. The place serves as both
getter and setter. A number that is a field of some part needs only a row. A number that is derived from fields, such as
a reflector's distance, also needs a case in ``_read`` and in ``_edited``.
"""

import difflib
import math
import re
import textwrap
from collections.abc import Callable, Collection, Mapping
from dataclasses import fields, replace
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fastrbs import checks
from fastrbs.arrays import Array
from fastrbs.power.power_budget import POWER_DEFAULTS
from fastrbs.power.settings import LASER_SETTINGS, POWER_UNITS
from fastrbs.scene.link import AnyCavity, Cavity, Link, Resonator, medium_position
from fastrbs.scene.parts import AtFocus, CatsEye, Derived, Mirror
from fastrbs.scene.pose import Mount, Pose, polar_of, position_from, with_facing, with_tilts
from fastrbs.scene.retroreflector import Retroreflector
from fastrbs.scene.scenery import Ball, Reflector, Rod, core, facing, height_above
from fastrbs.sweeps.prescriptions import (
    ELEMENT_NAME,
    SURFACE_NAME,
    check_place,
    edited_retroreflector,
    misalignment,
    surface_number,
)
from fastrbs.units import Meant

# The field names and indices that lead from a link to a number: ("mount", "aim", 0) is link.mount.aim[0].
Place = tuple[Any, ...]


class Scope(IntEnum):
    """What a change of a parameter invalidates. The first three change the passive cavity's eigenmode."""

    POSE = 0  # the receiver's place and attitude; many poses are looked up in one call
    SURROUNDINGS = 1  # the mount, the reflector, the obstacles and the air; the planned tables still hold
    OPTICS = 2  # the planned tables too
    LASER = 3  # the output power, but not the eigenmode
    PANEL = 4  # only what the panel and the photodiode make of the output


POSE, SURROUNDINGS, OPTICS, LASER, PANEL = Scope


class Parameter(NamedTuple):
    """A row of the table. A name for both ends has two ``places``, and a keyword of the power budget has none.

    may_be_infinite: whether infinity is a value of it, which means that the part is left out.
    """

    unit: str
    scope: Scope
    places: tuple[Place, ...] = ()
    may_be_infinite: bool = False


def _row(unit: str, scope: Scope, *place: Any) -> Parameter:
    return Parameter(unit, scope, (place,))


def _vector(prefix: str, unit: str, scope: Scope, *place: Any) -> dict[str, Parameter]:
    return {prefix + axis: _row(unit, scope, *place, index) for index, axis in enumerate("xyz")}


SIDES = ("transmitter", "receiver")
POLAR = ("distance", "field_angle", "azimuth")  # in place of x, y and z: the pose as the link's mount sees it
_TILTS = ("tilt_x", "tilt_y")
_OF_AN_END = {"radius": "m", "focal_length": "m", "mirror_distance": "m", "defocus": "m", "transmission": "1"}
_OF_A_MIRROR = {"radius": "m", "curvature_radius": "m", "curvature": "1/m", "tilt_x": "rad", "tilt_y": "rad"}
_ONLY_OF_A_RESONATOR = ("length", "mirrors")  # fields
_OF_A_RESONATOR = (*_ONLY_OF_A_RESONATOR, "wavelength", "gain")

PARAMETERS = {
    **{axis: _row("m", POSE, "pose", axis) for axis in "xyz"},
    **{name: _row("m" if name == "distance" else "rad", POSE, "pose", name) for name in (*POLAR, *_TILTS)},
    **_vector("facing_", "1", POSE, "pose", "facing"),
    **_vector("mount_", "m", SURROUNDINGS, "mount", "position"),
    **_vector("mount_aim_", "1", SURROUNDINGS, "mount", "aim"),
    **_vector("reflector_", "m", SURROUNDINGS, "reflector", "point"),
    **_vector("reflector_normal_", "1", SURROUNDINGS, "reflector", "normal"),
    "reflectance": _row("1", SURROUNDINGS, "reflector", "reflectance"),
    "reflector_distance": _row("m", SURROUNDINGS, "reflector", "distance"),
    "reflector_radius": _row("m", SURROUNDINGS, "reflector", "radius"),
    "reflector_steering": _row("rad", SURROUNDINGS, "reflector", "steering"),
    "reflector_width": _row("m", SURROUNDINGS, "reflector", "size", 0),
    "reflector_height": _row("m", SURROUNDINGS, "reflector", "size", 1),
    "attenuation": _row("1/m", SURROUNDINGS, "attenuation"),
    **{name: Parameter(unit, OPTICS, tuple((side, name) for side in SIDES)) for name, unit in _OF_AN_END.items()},
    **{f"{side}_{name}": _row(unit, OPTICS, side, name) for side in SIDES for name, unit in _OF_AN_END.items()},
    "wavelength": _row("m", OPTICS, "wavelength"),
    "gain_radius": _row("m", OPTICS, "gain", "radius"),
    "gain_length": _row("m", OPTICS, "gain", "length"),
    "gain_index": _row("1", OPTICS, "gain", "index"),
    **_vector("gain_", "m", OPTICS, "gain", "position"),
    "length": _row("m", OPTICS, "length"),
    "thermal_lens": Parameter("m", OPTICS, (("gain", "thermal_lens"),), may_be_infinite=True),
    "pump_radius": Parameter("m", LASER, (("gain", "pump_radius"),), may_be_infinite=True),
    "pump_absorption": _row("1/m", LASER, "gain", "pump_absorption"),
    "saturation_intensity": _row("W/m^2", LASER, "gain", "saturation_intensity"),
    "excitation_efficiency": _row("1", LASER, "gain", "excitation_efficiency"),
    "overlap_efficiency": _row("1", LASER, "gain", "overlap_efficiency"),
    "internal_transmission": _row("1", LASER, "gain", "internal_transmission"),
    **{name: Parameter(unit, LASER if name in LASER_SETTINGS else PANEL) for name, unit in POWER_UNITS.items()},
}


def _surface_row(*groups: str) -> Parameter:
    unit, place = surface_number(*groups)
    return Parameter(unit, OPTICS, (place,), may_be_infinite=place[-1] == "curvature_radius")


def _element_row(side: str, index: str, key: str) -> Parameter:
    unit, place = misalignment(side, "elements", index, key)
    return _row(unit, OPTICS, *place)


def _mirror_row(index: str, key: str) -> Parameter:
    return Parameter(_OF_A_MIRROR[key], OPTICS, (("mirrors", int(index), key),), key == "curvature_radius")


# The rows of the names that hold an index, as functions of the groups that their pattern matches.
_INDEXED: dict[str, Callable[..., Parameter]] = {
    r"obstacle(\d*)_(x|y|z|radius)": lambda index, key: _row("m", SURROUNDINGS, "obstacles", int(index or 0), key),
    r"((?:transmitter|receiver)_optics)(\d+)_(length|focal_length|radius|transmission)": (
        lambda train, index, key: _row("1" if key == "transmission" else "m", OPTICS, train, int(index), key)
    ),
    SURFACE_NAME: _surface_row,
    ELEMENT_NAME: _element_row,
    rf"mirror(\d+)_({'|'.join(_OF_A_MIRROR)})": _mirror_row,
}


_HEADINGS = {
    POSE: "The receiver's pose",
    SURROUNDINGS: "The link's mount, its reflector and the air",
    OPTICS: "The optics",
    LASER: "The laser",
    PANEL: "The panel and the photodiode",
}


def list_of_names() -> str:
    """All the names with their units, as paragraphs for a docstring."""
    paragraphs = []
    for scope, heading in _HEADINGS.items():
        rows = {name: row for name, row in PARAMETERS.items() if row.scope == scope}
        names = [name if row.unit == "1" else f"{name}\0({row.unit})" for name, row in rows.items()]
        paragraphs.append(f"{heading}: {', '.join(names)}.")
    paragraphs += [
        "The link's obstacles, in metres: obstacle_x, obstacle_y, obstacle_z and obstacle_radius for the first, and "
        "obstacle1_x and so on for later ones.",
        "Lenses, gaps and apertures, by their place in the list, in metres: transmitter_optics0_length, "
        "receiver_optics2_focal_length, receiver_optics2_radius and so on. A lens also has a _transmission.",
        "The surfaces of a Retroreflector, counted from 0: receiver_surface0_curvature_radius, and likewise _curvature "
        "(its inverse), _radius, _thickness, _index, _conic, _transmission, _aspheric0, _decenter_x, _decenter_y, "
        "_tilt_x and _tilt_y. The mirror stays behind the last surface where it was, unless a defocus is given too.",
        "Its elements, which are the runs of surfaces that glass joins: receiver_element0_decenter_x, _decenter_y, "
        "_tilt_x and _tilt_y. These move the element as one, about its first vertex, and add to its surfaces' own.",
        "A Resonator has its length, the numbers of its gain medium and its laser, and those of its two mirrors: "
        "mirror0_radius, mirror1_curvature_radius, and likewise _curvature, _tilt_x and _tilt_y.",
    ]
    filled = (textwrap.fill(text, 100) for text in paragraphs)
    return "\n\n".join(filled).replace("\0", " ")  # the stand-in has kept each unit on the line of its name


@lru_cache(maxsize=1024)
def parameter(name: str) -> Parameter:
    """The row of a parameter. Raises ``KeyError`` for an unknown name."""
    for pattern, row in _INDEXED.items():
        if match := re.fullmatch(pattern, name):
            return row(*match.groups())
    return PARAMETERS[name]


def within(names: Collection[str], *scopes: Scope) -> list[str]:
    """Those of the names that have one of these scopes."""
    return [name for name in names if parameter(name).scope in scopes]


def value_of(link: Cavity, name: str) -> float:
    """A parameter's value in the link, or its default. A length that has no effect, being left out, is infinite."""
    if name in POWER_DEFAULTS:
        return float(POWER_DEFAULTS[name])
    match place := parameter(name).places[0]:
        case (_, "elements", *_):
            return 0.0
        case ("gain", "position", axis):
            return medium_position(link)[axis]
    value: Any = link
    for key in place:
        value = _read(value, key, _mount_of(link))
    return math.inf if value is None else float(value)


def _mount_of(link: Cavity) -> Mount:
    return link.mount if isinstance(link, Link) else Mount()


def _read(part: Any, key: Any, mount: Mount) -> Any:
    match part, key:
        case tuple(), _:
            return part[key]
        case Pose(), _ if key in POLAR:
            return polar_of(part, mount)[key]
        case Pose(), _:
            return getattr(with_facing(part, mount) if key == "facing" else with_tilts(part, mount), key)
        case Mirror(), "curvature":
            return 1 / part.curvature_radius
        case Reflector(), "distance":
            return height_above(part, mount.position, mount.position)
        case Ball() | Rod(), "x" | "y" | "z":
            return core(part).mean(axis=0)["xyz".index(key)]
    return getattr(part, key)


def with_values(link: AnyCavity, values: Mapping[str, float], pose: Pose | None = None) -> AnyCavity:
    """The link with these parameters changed. Keywords of the power budget are ignored. Check angles beforehand.

    Each part is changed once, with all of its new numbers, so that no state in between is refused.

    pose: takes the place of the link's own, before the changes.
    """
    edits = _edits_of(values)
    if link.gain is not None and (moves := edits.get("gain", {}).get("position")):
        # A resonator's default place follows the crystal's length.
        resting = medium_position(link)
        if link.gain.position is None and isinstance(link, Resonator):
            resting = (0.0, 0.0, edits["gain"].get("length", link.gain.length) / 2)
        edits["gain"]["position"] = tuple(moves.get(axis, own) for axis, own in enumerate(resting))
    if not isinstance(link, Link):
        return _edited(link, edits, Mount())
    for side in SIDES:
        if side in edits and isinstance(eye := getattr(link, side), Retroreflector):
            edits[side] = edited_retroreflector(eye, edits[side], side)
    # Tilts, polar coordinates and the reflector's distance are measured from the new mount.
    mount = edits["mount"] = _edited(link.mount, edits.get("mount", link.mount), link.mount)
    if pose is not None:
        edits["pose"] = _edited(pose, edits.get("pose", pose), mount)
    return _edited(link, edits, mount)


def mount_with(link: Link, values: Mapping[str, float]) -> Mount:
    """The link's mount with these parameters changed."""
    return _edited(link.mount, _edits_of(values).get("mount", link.mount), link.mount)


def _edits_of(values: Mapping[str, float]) -> dict[Any, Any]:
    """The values as a tree of dicts, whose keys are the steps of their places."""
    edits: dict[Any, Any] = {}
    # The name for one end comes last, and so overrides the name for both.
    for name in sorted(values, key=lambda name: -len(parameter(name).places)):
        for *path, last in parameter(name).places:
            branch = edits
            for key in path:
                branch = branch.setdefault(key, {})
            branch[last] = values[name]
    return edits


def _edited(part: Any, edits: Any, mount: Mount) -> Any:
    """A part after its ``edits``: either a new value, or a dict of the edits of its fields or items."""
    if not isinstance(edits, dict):
        return edits
    match part:
        case tuple():
            return tuple(_edited(item, edits.get(index, item), mount) for index, item in enumerate(part))
        case Pose() if edits.keys() & POLAR:
            others = {key: edit for key, edit in edits.items() if key not in POLAR}
            return _edited(part, others | _place_from(part, edits, mount), mount)
        case Pose() if "facing" in edits:
            part = with_facing(part, mount)
        case Pose() if tilts := {name: Meant(edits[name]) for name in _TILTS if name in edits}:
            part, edits = with_tilts(part, mount), edits | tilts
        case CatsEye() if "defocus" in edits or "mirror_distance" in edits:  # either takes the place of both
            edits = {"defocus": None, "mirror_distance": None} | edits
        case Mirror() if "curvature" in edits:
            curvature = edits.pop("curvature")
            edits["curvature_radius"] = 1 / curvature if curvature else math.inf
        case Reflector() if "distance" in edits:
            distance = edits.pop("distance")
            return _at_distance(_edited(part, edits, mount), distance, mount)
        case Ball() | Rod():
            return _edited_body(part, edits)
    return replace(part, **{key: _edited(getattr(part, key), edit, mount) for key, edit in edits.items()})


def _place_from(pose: Pose, edits: Mapping[str, float], mount: Mount) -> dict[str, float]:
    """x, y and z, from those polar coordinates that are among the edits and the pose's own for the others."""
    polar = {name: edits.get(name, own) for name, own in polar_of(pose, mount).items()}
    if polar["distance"] <= 0:
        raise ValueError(f"distance must be above zero, not {polar['distance']:g}")
    mark = Meant if isinstance(polar["distance"], Meant) else float
    return dict(zip("xyz", map(mark, position_from(mount, **polar)), strict=True))


def _at_distance(mirror: Reflector, distance: float, mount: Mount) -> Reflector:
    if distance <= 0:
        raise ValueError(f"reflector_distance must be above zero, not {distance:g}")
    step = height_above(mirror, mount.position, mount.position) - distance
    return replace(mirror, point=tuple(mirror.point + step * facing(mirror, mount.position)))


def _edited_body(body: Ball | Rod, edits: Mapping[str, float]) -> Ball | Rod:
    ends, radius = core(body), edits.get("radius", body.radius)
    for axis, key in enumerate("xyz"):
        if key in edits:
            ends[:, axis] += edits[key] - ends[:, axis].mean()
    return Ball(ends[0], radius) if isinstance(body, Ball) else Rod(ends[0], ends[1], radius)


def clean_values(name: str, given: Any, allow_nan: bool = False) -> Array:
    """A user's number or array for a parameter, in SI units. Angles are judged as a whole column."""
    if parameter(name).unit == "rad":
        return checks.angles(name, given, allow_nan)
    may_be_infinite = parameter(name).may_be_infinite
    values = checks.real_array(name, given, parameter(name).unit, allow_nan or may_be_infinite)
    if may_be_infinite and not allow_nan and np.isnan(values).any():
        raise ValueError(f"{name} must be a number, or infinite for none; remove its NaN or masked values")
    return values


def check_name(link: Cavity, name: Any) -> None:
    """Refuse a name that is no parameter of this link."""
    try:
        places = parameter(str(name)).places
    except KeyError:
        known = _usual_names(link)
        nearest = difflib.get_close_matches(str(name).strip().lower(), known, n=3, cutoff=0.5)
        remedy = f"did you mean {' or '.join(nearest)}?" if nearest else "help(fastrbs.sweep) lists them"
        remedy = "for saturated watts, write laser='saturated'" if name == "saturated" else remedy
        if re.match(r"(transmitter|receiver)_mirror_(tilt|decenter)", str(name)):
            remedy = "the mirror of a Retroreflector is its last element, with a name like transmitter_element1_tilt_x"
        raise ValueError(f"{name!r} is not a parameter of a link or its power budget; {remedy}") from None
    if isinstance(link, Resonator):
        if places and (places[0][0] not in _OF_A_RESONATOR or (name.startswith("mirror") and places[0][1] > 1)):
            raise ValueError(
                f"{name} is no number of a Resonator; it has length, wavelength, the numbers of its gain medium, and "
                "names such as mirror0_tilt_x and mirror1_curvature_radius for its first and second mirror"
            )
        return
    for place in places:
        if place[0] in _ONLY_OF_A_RESONATOR:
            raise ValueError(f"{name} is a Resonator's; for a Link use distance, gain_length or a name of its surfaces")
        if place[0] in SIDES:
            check_place(link, name, place)
    match places:
        case [("reflector", *_)] if link.reflector is None:
            raise ValueError(f"{name} needs a link with a reflector; give the link one (a room's cannot be varied)")
        case [("reflector", "size", _)] if link.reflector and link.reflector.size is None:
            raise ValueError(f"{name} needs a rectangular reflector; give the reflector a size")
        case [("obstacles", index, _)] if index >= len(link.obstacles) or isinstance(link.obstacles[index], Reflector):
            raise ValueError(
                f"{name} needs a Ball or Rod as the link's obstacles[{index}]; add one to the link, or move it there "
                "from the room"
            )
        case [(train, index, key)] if train.endswith("_optics") and f"{train}{index}_{key}" not in _train_names(link):
            remedy = f"use one of {', '.join(_train_names(link))}" if _train_names(link) else "give the link some"
            raise ValueError(f"{name} is no number of the link's optics, which count from 0; {remedy}")


def _usual_names(link: Cavity) -> list[str]:
    """Names of this cavity's parameters, to suggest in place of a misspelt one."""
    if isinstance(link, Resonator):
        own = [name for name, row in PARAMETERS.items() if not row.places or row.places[0][0] in _OF_A_RESONATOR]
        return [*own, *(f"mirror{index}_{key}" for index in (0, 1) for key in _OF_A_MIRROR)]
    own = [name for name in PARAMETERS if name != "length"]
    return [*own, "obstacle_x", "obstacle_y", "obstacle_z", "obstacle_radius", *_train_names(link)]


def _train_names(link: Link) -> list[str]:
    """The names of all the numbers of a link's gaps, lenses and apertures."""
    return [
        f"{side}_optics{index}_{field.name}"
        for side in SIDES
        for index, element in enumerate(getattr(link, f"{side}_optics"))
        for field in fields(element)
    ]


def check_together(names: Collection[str]) -> None:
    """Refuse parameters that say the same thing in two ways."""
    given = {place[:2] for name in names for place in parameter(name).places}
    if ("pose", "facing") in given and any(("pose", tilt) in given for tilt in _TILTS):
        raise ValueError("facing_x, facing_y and facing_z turn the receiver as the tilts do; give one kind only")
    if set(names) & set(POLAR) and set(names) & set("xyz"):
        raise ValueError("distance, field_angle and azimuth place the receiver as x, y and z do; give one kind only")
    for index in (0, 1):
        if {f"mirror{index}_curvature", f"mirror{index}_curvature_radius"} <= set(names):
            raise ValueError("a mirror's curvature and curvature_radius say the same thing; give one of them")
    for side in SIDES:
        if {(side, "defocus"), (side, "mirror_distance")} <= given:
            raise ValueError(f"defocus and mirror_distance both place the {side}'s mirror; give one of them")


def mirror_left_behind(link: Cavity, names: Collection[str]) -> str | None:
    """A warning's text, if these parameters change a focal length and leave its mirror where it was placed."""
    for side in SIDES if isinstance(link, Link) else ():
        changed = {name.removeprefix(f"{side}_") for name in names}
        distance = getattr(link, side).mirror_distance
        placed = not isinstance(distance, AtFocus | Derived)
        if placed and "focal_length" in changed and not changed & {"mirror_distance", "defocus"}:
            return (
                f"focal_length changes, but the {side}'s mirror stays at mirror_distance={distance:g} m; "
                "to make it follow the focus, give the CatsEye defocus= instead"
            )
    return None
