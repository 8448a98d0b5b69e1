"""The numbers of a link and its power budget, by name."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from fastrbs.kernels.jit import Array
from fastrbs.power.budget import POWER_DEFAULTS, PowerBudget, clean_parameter, evaluate
from fastrbs.scene.link import Link
from fastrbs.scene.scenery import Ball, Reflector, Rod, core, facing

_POSE = {"x": "m", "y": "m", "z": "m", "tilt_x": "rad", "tilt_y": "rad"}
_EYE = ("radius", "focal_length", "mirror_distance")
_SIDES = ("transmitter", "receiver")
_MEDIUM = {
    "saturation_intensity": "W/m^2",
    "excitation_efficiency": "1",
    "overlap_efficiency": "1",
    "internal_transmission": "1",
}
_REFLECTOR = {
    "reflectance": "1",
    **{f"reflector_{name}": "m" for name in ("distance", "x", "y", "z", "width", "height", "radius")},
    **{f"reflector_normal_{axis}": "1" for axis in "xyz"},
}
_BUDGET = dict.fromkeys(POWER_DEFAULTS, "1") | {
    "pump_power": "W",
    "temperature": "K",
    "bandwidth": "Hz",
    **dict.fromkeys(("pv_responsivity", "pd_responsivity"), "A/W"),
    **dict.fromkeys(("saturation_current", "background_current"), "A"),
    **{name: "ohm" for name in POWER_DEFAULTS if name.endswith("_resistance")},
}
_UNITS = {
    **_POSE,
    **{prefix + name: "m" for prefix in ("", "transmitter_", "receiver_") for name in _EYE},
    **dict.fromkeys(("wavelength", "gain_radius", "obstacle_x", "obstacle_y", "obstacle_z", "obstacle_radius"), "m"),
    **_REFLECTOR,
    **_MEDIUM,
    **_BUDGET,
}
_OBSTACLE = re.compile(r"obstacle(\d*)_(x|y|z|radius)")


def units_of(name: str) -> str:
    """A parameter's units."""
    return "m" if _OBSTACLE.fullmatch(name) else _UNITS[name]


def is_optical(name: str) -> bool:
    """Whether a parameter changes the mode."""
    return name not in _MEDIUM and name not in _BUDGET


def check_name(link: Link, name: str) -> None:
    """Refuse a name that is no parameter of this link."""
    if match := _OBSTACLE.fullmatch(str(name)):
        index = int(match[1] or 0)
        if index >= len(link.obstacles) or isinstance(link.obstacles[index], Reflector):
            raise ValueError(
                f"{name} needs a Ball or Rod as the link's obstacles[{index}]; add one to the link, or move it there "
                "from the room"
            )
    elif name not in _UNITS:
        nearest = difflib.get_close_matches(str(name), _UNITS, n=3, cutoff=0.5) or list(_UNITS)
        raise ValueError(f"{name!r} is not a parameter of a link or its power budget; use one of {', '.join(nearest)}")
    elif name in _REFLECTOR and link.reflector is None:
        raise ValueError(f"{name} needs a link with a reflector; give the link one (a room's cannot be varied)")
    elif name in ("reflector_width", "reflector_height") and link.reflector and link.reflector.size is None:
        raise ValueError(f"{name} needs a rectangular reflector; give the reflector a size")


def check_power_values(link: Link, name: str, values: Array) -> None:
    """Refuse values that the power budget cannot take. Bad optical values fail point by point instead."""
    if name in _BUDGET:
        clean_parameter(name, values)
    elif name in _MEDIUM:
        for value in (values.min(), values.max()):
            replace(link.gain, **{name: value})


def value_of(link: Link, name: str) -> float:
    """A parameter's value in the link, or its default."""
    side, _, rest = name.partition("_")
    if name in _POSE or name in _MEDIUM:
        return getattr(link.pose if name in _POSE else link.gain, name)
    if name in _BUDGET:
        return float(POWER_DEFAULTS[name])
    if name in _EYE or name == "wavelength":
        return float(getattr(link.transmitter if name in _EYE else link, name))
    if side in (*_SIDES, "gain"):
        return float(getattr(getattr(link, side), rest))
    if match := _OBSTACLE.fullmatch(name):
        body = link.obstacles[int(match[1] or 0)]
        assert not isinstance(body, Reflector)
        return body.radius if rest == "radius" else float(core(body).mean(axis=0)["xyz".index(rest)])
    assert link.reflector is not None
    return _reflector_numbers(link.reflector)[name]


def _reflector_numbers(mirror: Reflector) -> dict[str, float]:
    distance = float(-facing(mirror) @ mirror.point)
    numbers = (mirror.reflectance, distance, *mirror.point, *(mirror.size or (np.inf,) * 2), mirror.radius or np.inf)
    return dict(zip(_REFLECTOR, (*numbers, *mirror.normal), strict=True))


def with_values(link: Link, values: Mapping[str, float]) -> Link:
    """The link with these optical parameters changed, all at once."""
    changes: dict[str, Any] = {}
    if pose := {name: values[name] for name in _POSE if name in values}:
        changes["pose"] = replace(link.pose, **pose)
    for side in _SIDES:
        if eye := {name: values[key] for name in _EYE for key in (name, f"{side}_{name}") if key in values}:
            changes[side] = replace(getattr(link, side), **eye)
    if "gain_radius" in values:
        changes["gain"] = replace(link.gain, radius=values["gain_radius"])
    if "wavelength" in values:
        changes["wavelength"] = values["wavelength"]
    if link.reflector is not None and not _REFLECTOR.keys().isdisjoint(values):
        changes["reflector"] = _moved_reflector(link.reflector, values)
    for name, value in values.items():
        if match := _OBSTACLE.fullmatch(name):
            obstacles, index = changes.setdefault("obstacles", list(link.obstacles)), int(match[1] or 0)
            obstacles[index] = _moved_body(obstacles[index], match[2], value)
    return replace(link, **changes)


def _moved_reflector(mirror: Reflector, values: Mapping[str, float]) -> Reflector:
    reflectance, _, x, y, z, width, height, _, *normal = (
        values.get(*item) for item in _reflector_numbers(mirror).items()
    )
    size, radius = mirror.size and (width, height), values.get("reflector_radius", mirror.radius)
    mirror = Reflector((x, y, z), (normal[0], normal[1], normal[2]), reflectance, size, radius, mirror.up)
    if "reflector_distance" not in values:
        return mirror
    if values["reflector_distance"] <= 0:
        raise ValueError(f"reflector_distance must be above zero, not {values['reflector_distance']:g}")
    step = _reflector_numbers(mirror)["reflector_distance"] - values["reflector_distance"]
    return replace(mirror, point=tuple(mirror.point + step * facing(mirror)))


def _moved_body(body: Ball | Rod, name: str, value: float) -> Ball | Rod:
    if name == "radius":
        return replace(body, radius=value)
    ends, axis = core(body), "xyz".index(name)
    ends[:, axis] += value - ends[:, axis].mean()
    return Ball(ends[0], body.radius) if isinstance(body, Ball) else Rod(ends[0], ends[1], body.radius)


def budget_for(link: Link, gamma: Array | float, values: Mapping[str, Any]) -> PowerBudget:
    """The power budget with these checked parameters, which may be arrays like gamma."""
    medium = asdict(link.gain) | {name: values[name] for name in _MEDIUM if name in values}
    medium["radius"] = values.get("gain_radius", link.gain.radius)
    return evaluate(
        {"gamma": np.asarray(gamma), **{name: values.get(name, usual) for name, usual in POWER_DEFAULTS.items()}},
        medium,
    )
