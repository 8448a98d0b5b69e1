"""The surfaces of a lens that was built or loaded with optiland. Only the object is read, so nothing is imported."""

import math
from typing import Any

import numpy as np

from fastrbs import checks
from fastrbs.errors import FastrbsWarning, warn
from fastrbs.units import mm, nm, um

_ROUND_SHAPES = ("Plane", "StandardGeometry", "EvenAsphere")
_ALIGNED = 1e-9  # millimetres or radians
_PLACEHOLDER = (1.5, 40.0)  # the index and the Abbe number that a Zemax file has for a glass of a catalogue
_OWN_INDICES = (
    "read a Zemax file with Retroreflector.from_zemax, or give the surface an IdealMaterial of the right index"
)


def surfaces_of(optic: Any, wavelength: float, radius: float | None) -> list[dict[str, Any]]:
    """The arguments of a ``Surface`` for each one between the object and the image, in SI units."""
    if not any(kind.__name__ == "Optic" for kind in type(optic).__mro__):
        raise TypeError(
            f"optic must be an optiland Optic, not a {type(optic).__name__}; read a Zemax file with "
            "Retroreflector.from_zemax, which keeps more of it than optiland.fileio.load_zemax_file does"
        )
    surfaces = list(optic.surfaces.surfaces)
    if len(surfaces) < 3:
        raise ValueError("optic has no surface between its object and its image; add the lens's surfaces")
    for number, surface in enumerate(surfaces[1:-1], start=1):
        if complaint := _unsupported(surface):
            raise ValueError(
                f"the optic's surface {number} {complaint}, which from_optiland cannot represent; only round, "
                "centred, refracting conics and even aspheres can be used, and the mirror is added afterwards"
            )
        _check_glass(number, surface.material_post, wavelength)
    if abs(_index(surfaces[0], wavelength) - 1) > 1e-3:
        raise ValueError("the optic's object is not in air, as a room is; give its first surface the material 'air'")
    numbers = range(1, len(surfaces) - 1)
    radii = _clear_radii(optic, surfaces) if radius is None else dict.fromkeys(numbers, checks.size("radius", radius))
    return [_arguments(surfaces[number], surfaces[number + 1], radii[number], wavelength) for number in numbers]


def _number(value: Any) -> float:
    """optiland keeps its numbers as floats, NumPy arrays or PyTorch tensors."""
    return float(value.item() if hasattr(value, "item") else value)


def _index(surface: Any, wavelength: float) -> float:
    return _number(surface.material_post.n(wavelength / um))


def _check_glass(number: int, material: Any, wavelength: float) -> None:
    """optiland gives an index for any glass at any wavelength, also where it has no data."""
    glass = f"the glass {getattr(material, 'name', type(material).__name__)} of the optic's surface {number}"
    is_model = type(material).__name__.startswith("AbbeMaterial")
    if is_model:
        index, abbe = _number(material.index), _number(material.abbe)
        if (index, abbe) == _PLACEHOLDER or not (index >= 1 and abbe > 0):
            raise ValueError(
                f"{glass} is a placeholder (index {index:g}, Abbe number {abbe:g}), which optiland makes for a glass "
                f"that it does not know; {_OWN_INDICES}"
            )
    shortest, longest = material.spectral_range("n") or (0.0, math.inf)
    if not shortest <= round(wavelength / um, 9) <= longest:
        raise ValueError(
            f"{glass} has data only from {shortest * um / nm:.0f} to {longest * um / nm:.0f} nm, not at "
            f"{wavelength / nm:g} nm; {_OWN_INDICES}"
        )
    if is_model:
        warn(f"the index of {glass} is only estimated from its Abbe number; {_OWN_INDICES}", FastrbsWarning)


def _placement(surface: Any) -> tuple[list[float], list[float]]:
    """The vertex in millimetres, and the direction of the axis, with all parent frames applied."""
    vertex, rotation = surface.geometry.cs.get_effective_transform()
    return [_number(value) for value in vertex], [_number(row[2]) for row in rotation]


def _unsupported(surface: Any) -> str | None:
    """What, if anything, makes a surface one that cannot be represented."""
    geometry, model, aperture = surface.geometry, surface.interaction_model, surface.aperture
    kind = f" ({surface.surface_type!r})" if surface.surface_type else ""
    if type(geometry).__name__ not in _ROUND_SHAPES:
        return f"is a {type(geometry).__name__}{kind}"
    if type(model).__name__ != "RefractiveReflectiveModel":
        return f"has a {type(model).__name__}{kind}"
    if model.is_reflective:
        return "is a mirror"
    vertex, axis = _placement(surface)
    if max(map(abs, (*vertex[:2], *axis[:2]))) > _ALIGNED or axis[2] < 0:
        return "is tilted or decentred"
    if any(map(_number, getattr(geometry, "coefficients", [])[:1])):
        return "is an EvenAsphere with a term in r²"
    if aperture is not None and (type(aperture).__name__ != "RadialAperture" or _number(aperture.r_min)):
        return f"has a {type(aperture).__name__}{' with a central obscuration' * hasattr(aperture, 'r_min')}"
    return None


def _clear_radii(optic: Any, surfaces: list[Any]) -> dict[int, float]:
    """Each surface's own aperture, by its number. Without one, it is as wide as the beam, or as its sphere allows."""
    radii, guessed = {}, []
    for number, surface in enumerate(surfaces[1:-1], start=1):
        if surface.aperture is not None and math.isfinite(_number(surface.aperture.r_max)):
            radii[number] = _number(surface.aperture.r_max) * mm
            continue
        if optic.aperture is None:
            raise ValueError("the optic has no aperture, so its clear radius is unknown; give radius=")
        if surface.is_stop:  # by definition, the marginal ray grazes its edge
            heights, _ = optic.paraxial.marginal_ray()
            radius = abs(_number(heights[number]))
        else:
            radius = abs(_number(optic.paraxial.EPD())) / 2
        oblateness = 1 + _number(getattr(surface.geometry, "k", 0.0))
        widest = abs(_number(surface.geometry.radius)) / math.sqrt(oblateness) if oblateness > 0 else math.inf
        radii[number] = min(radius, 0.99 * widest) * mm
        guessed.append(f"{radii[number] / mm:.4g} mm for surface {number}")
    if guessed:
        warn(
            "the optic has surfaces with no aperture, so their clear radii were guessed from its beam: "
            f"{', '.join(guessed)}. Give radius=, or read a Zemax file with Retroreflector.from_zemax",
            FastrbsWarning,
        )
    return radii


def _arguments(surface: Any, following: Any, radius: float, wavelength: float) -> dict[str, Any]:
    geometry = surface.geometry
    terms = [_number(term) for term in getattr(geometry, "coefficients", [])][1:]  # the first is that of r²
    (*_, front), _ = _placement(surface)
    (*_, back), _ = _placement(following)
    return {
        "radius": radius,
        "curvature_radius": _number(geometry.radius) * mm,
        "thickness": (back - front) * mm,
        "index": _index(surface, wavelength),
        "conic": _number(getattr(geometry, "k", 0.0)),
        "aspheric": [term / mm ** (2 * order + 3) for order, term in enumerate(np.trim_zeros(terms, "b"))],
        "transmission": _number(getattr(surface.interaction_model.coating, "transmittance", 1.0)),
    }
