"""The parameters of a ``Retroreflector``: their names and units, and how one is changed."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

from fastrbs.scene.link import Link
from fastrbs.scene.retroreflector import Retroreflector, Surface

_UNITS = {
    "radius": "m",
    "curvature_radius": "m",
    "curvature": "1/m",  # it passes through a flat surface, and so suits a search
    "thickness": "m",
    "index": "1",
    "conic": "1",
    "transmission": "1",
}
_MISALIGNMENTS = {"decenter": "m", "tilt": "rad"}
_MISALIGNMENT = "(?:decenter|tilt)_[xy]"
SURFACE_NAME = rf"(transmitter|receiver)_surface(\d+)_({'|'.join(_UNITS)}|aspheric\d+|{_MISALIGNMENT})"
ELEMENT_NAME = rf"(transmitter|receiver)_element(\d+)_({_MISALIGNMENT})"


def surface_number(side: str, index: str, key: str) -> tuple[str, tuple[Any, ...]]:
    """The unit and the place in a link, from the groups of a ``SURFACE_NAME``. aspheric0 is the term in r⁴."""
    if key in _UNITS:
        return _UNITS[key], (side, "surfaces", int(index), key)
    if not key.startswith("aspheric"):
        return misalignment(side, "surfaces", index, key)
    term = int(key.removeprefix("aspheric"))
    return f"1/m^{2 * term + 3}", (side, "surfaces", int(index), "aspheric", term)


def misalignment(side: str, parts: str, index: str, key: str) -> tuple[str, tuple[Any, ...]]:
    """The unit and the place of a name such as tilt_x, of one of the "surfaces" or of the "elements"."""
    kind, axis = key.split("_")
    return _MISALIGNMENTS[kind], (side, parts, int(index), kind, "xy".index(axis))


def elements_of(eye: Retroreflector) -> list[range]:
    """The indices of each run of surfaces that are joined by glass. A mirror in air is an element of its own."""
    ends = [index + 1 for index, surface in enumerate(eye.surfaces[:-1]) if surface.index == 1]
    return [range(first, last) for first, last in pairwise([0, *ends, len(eye.surfaces)])]


def check_place(link: Link, name: str, place: tuple[Any, ...]) -> None:
    """Refuse a parameter of an end that this link's kind of end does not have."""
    side, key, *rest = place
    eye = getattr(link, side)
    if not isinstance(eye, Retroreflector):
        if key in ("surfaces", "elements"):
            raise ValueError(f"{name} needs a Retroreflector as the {side}, which is a CatsEye; use {side}_radius")
    elif key in ("radius", "focal_length", "transmission"):
        example = f"{side}_surface0_{'curvature_radius' if key == 'focal_length' else key}"
        raise ValueError(f"{name} is a CatsEye's, and the {side} is a Retroreflector; use a name such as {example}")
    elif key == "surfaces" and rest[0] >= len(eye.surfaces):
        raise ValueError(f"{name} is no number of the {side}, whose surfaces count from 0 to {len(eye.surfaces) - 1}")
    elif key == "elements" and rest[0] >= (count := len(elements_of(eye))):
        raise ValueError(f"{name} is no number of the {side}, whose elements count from 0 to {count - 1}")
    elif key == "surfaces" and rest[1] == "aspheric" and rest[2] >= len(eye.surfaces[rest[0]].aspheric):
        raise ValueError(f"{name} needs a surface with that aspheric term, counting from 0; give it one, even if zero")


def edited_retroreflector(eye: Retroreflector, edits: Mapping[str, Any], side: str) -> Retroreflector:
    """After edits of its ``surfaces``, and then of its ``elements``, by index.

    A ``defocus`` then places the mirror from the new lens's focus.
    """
    changes = edits.get("surfaces", {})
    surfaces = [_edited_surface(surface, changes.get(index, {})) for index, surface in enumerate(eye.surfaces)]
    for index, moves in edits.get("elements", {}).items():
        run = elements_of(eye)[index]
        surfaces[run.start : run.stop] = _moved(surfaces[run.start : run.stop], moves, side)
    *lens, mirror = surfaces
    placing = [key for key in ("defocus", "mirror_distance") if key in edits]
    if placing and "thickness" in changes.get(len(lens) - 1, {}):
        raise ValueError(f"{placing[0]} and surface{len(lens) - 1}_thickness both place the mirror; give one of them")
    if "defocus" in edits:
        return Retroreflector.from_lens(lens, edits["defocus"], mirror=mirror)
    if "mirror_distance" in edits:
        lens[-1] = replace(lens[-1], thickness=edits["mirror_distance"])
    return Retroreflector((*lens, mirror))


def _edited_surface(surface: Surface, edits: Mapping[str, Any]) -> Surface:
    changes = dict(edits)
    if "curvature" in changes:
        if "curvature_radius" in changes:
            raise ValueError("a surface's curvature and curvature_radius say the same thing; give one of them")
        curvature = changes.pop("curvature")
        changes["curvature_radius"] = 1 / curvature if curvature else math.inf
    for name in changes.keys() & {"aspheric", *_MISALIGNMENTS}:
        changes[name] = [edits[name].get(index, old) for index, old in enumerate(getattr(surface, name))]
    return replace(surface, **changes) if changes else surface


def _moved(element: list[Surface], moves: Mapping[str, Mapping[int, float]], side: str) -> list[Surface]:
    """An element's surfaces, turned as one about its first vertex and then shifted, on top of their own errors.

    The vertices keep their places along the axis, which is exact to first order in the tilt.
    """
    (x, y), (about_x, about_y) = ([moves.get(kind, {}).get(axis, 0.0) for axis in (0, 1)] for kind in _MISALIGNMENTS)
    inwards = -1 if side == "transmitter" else 1  # along the end's own z
    moved = []
    for surface in element:
        decenter = surface.decenter[0] + x, surface.decenter[1] + y
        moved.append(replace(surface, decenter=decenter, tilt=(surface.tilt[0] + about_x, surface.tilt[1] + about_y)))
        x += inwards * surface.thickness * math.cos(about_x) * math.sin(about_y)
        y -= inwards * surface.thickness * math.sin(about_x)
    return moved
