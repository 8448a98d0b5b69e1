"""Read and change the numbers of a link by name."""

import math
import re
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from fastrbs.scene.link import Link
from fastrbs.scene.parts import CatsEye
from fastrbs.scene.pose import Mount, Pose, with_facing, with_tilts
from fastrbs.scene.scenery import Ball, Reflector, Rod, core, facing, height_above
from fastrbs.units import Meant
from fastrbs.waves.grid import Triple

Values = Mapping[str, float]


def _xyz(prefix: str) -> tuple[str, str, str]:
    return f"{prefix}x", f"{prefix}y", f"{prefix}z"


SIDES = ("transmitter", "receiver")
POSITION, TILTS, FACING = _xyz(""), ("tilt_x", "tilt_y"), _xyz("facing_")
_EYE = ("radius", "focal_length", "mirror_distance", "defocus")
MOUNT_POSITION, _MOUNT_AIM = _xyz("mount_"), _xyz("mount_aim_")
_REFLECTOR_POINT, _REFLECTOR_NORMAL = _xyz("reflector_"), _xyz("reflector_normal_")
_GAIN = {
    "gain_radius": "m",
    "thermal_lens": "m",
    "pump_radius": "m",
    "saturation_intensity": "W/m^2",
    "excitation_efficiency": "1",
    "overlap_efficiency": "1",
    "internal_transmission": "1",
}
_LIGHT = {"wavelength": "m", "attenuation": "1/m"}
REFLECTOR = {
    **dict.fromkeys(("reflectance", *_REFLECTOR_NORMAL), "1"),
    **dict.fromkeys((*_REFLECTOR_POINT, "reflector_distance", "reflector_radius"), "m"),
    **dict.fromkeys(("reflector_width", "reflector_height"), "m"),
}
UNITS = {
    **dict.fromkeys((*POSITION, *MOUNT_POSITION), "m"),
    **dict.fromkeys(TILTS, "rad"),
    **dict.fromkeys((*FACING, *_MOUNT_AIM), "1"),
    **{prefix + name: "m" for prefix in ("", "transmitter_", "receiver_") for name in _EYE},
    **_GAIN,
    **_LIGHT,
    **REFLECTOR,
}
OF_OBSTACLE = re.compile(r"obstacle(\d*)_(x|y|z|radius)")
OF_OPTICS = re.compile(r"((?:transmitter|receiver)_optics)(\d+)_(length|focal_length|radius)")


def optics_names(link: Link) -> list[str]:
    """The names of all the numbers of a link's gaps, lenses and apertures."""
    return [
        f"{side}_optics{index}_{field.name}"
        for side in SIDES
        for index, element in enumerate(getattr(link, f"{side}_optics"))
        for field in fields(element)
    ]


def read(link: Link, name: str) -> float | None:
    """One number. A name for both cat's eyes reads the transmitter's."""
    if match := OF_OBSTACLE.fullmatch(name):
        body = link.obstacles[int(match[1] or 0)]
        assert not isinstance(body, Reflector)
        return body.radius if match[2] == "radius" else core(body).mean(axis=0)["xyz".index(match[2])]
    if match := OF_OPTICS.fullmatch(name):
        return getattr(getattr(link, match[1])[int(match[2])], match[3])
    if name in REFLECTOR:
        assert link.reflector is not None
        return _reflector_numbers(link.reflector, link.mount)[name]
    if name in (*POSITION, *TILTS):
        return getattr(with_tilts(link.pose, link.mount), name)
    if name in _GAIN:
        return getattr(link.gain, name.removeprefix("gain_"))
    if name in _LIGHT:
        return getattr(link, name)
    vectors = {
        FACING: with_facing(link.pose, link.mount).facing,
        MOUNT_POSITION: link.mount.position,
        _MOUNT_AIM: link.mount.aim,
    }
    for names, vector in vectors.items():
        if vector is not None and name in names:
            return vector[names.index(name)]
    eye = link.receiver if name.startswith("receiver_") else link.transmitter
    return getattr(eye, name.removeprefix("receiver_").removeprefix("transmitter_"))


def _reflector_numbers(mirror: Reflector, mount: Mount) -> dict[str, float]:
    width, height = mirror.size or (math.inf, math.inf)
    return {
        "reflectance": mirror.reflectance,
        "reflector_distance": float(height_above(mirror, mount.position, mount.position)),
        "reflector_width": width,
        "reflector_height": height,
        "reflector_radius": mirror.radius or math.inf,
        **dict(zip(_REFLECTOR_POINT, mirror.point, strict=True)),
        **dict(zip(_REFLECTOR_NORMAL, mirror.normal, strict=True)),
    }


def changed(link: Link, values: Values) -> Link:
    """The link with these numbers changed, all at once, so that no state in between is refused."""
    changes: dict[str, Any] = {name: values[name] for name in _LIGHT if name in values}
    mount = changes["mount"] = _changed_mount(link.mount, values)
    changes["pose"] = _changed_pose(link.pose, mount, values)
    for side in SIDES:
        changes[side] = _changed_eye(getattr(link, side), side, values)
    if gain := {name.removeprefix("gain_"): values[name] for name in _GAIN if name in values}:
        changes["gain"] = replace(link.gain, **gain)
    if link.reflector is not None and not REFLECTOR.keys().isdisjoint(values):
        changes["reflector"] = _changed_reflector(link.reflector, mount, values)
    for name, value in values.items():
        if match := OF_OBSTACLE.fullmatch(name):
            obstacles, index = changes.setdefault("obstacles", list(link.obstacles)), int(match[1] or 0)
            obstacles[index] = _changed_body(obstacles[index], match[2], value)
        elif match := OF_OPTICS.fullmatch(name):
            elements, index = changes.setdefault(match[1], list(getattr(link, match[1]))), int(match[2])
            elements[index] = replace(elements[index], **{match[3]: value})
    return replace(link, **changes)


def _vector(old: Triple, names: tuple[str, str, str], values: Values) -> Triple:
    return values.get(names[0], old[0]), values.get(names[1], old[1]), values.get(names[2], old[2])


def _changed_mount(mount: Mount, values: Values) -> Mount:
    if values.keys().isdisjoint((*MOUNT_POSITION, *_MOUNT_AIM)):
        return mount
    position = _vector(mount.position, MOUNT_POSITION, values)
    return replace(mount, position=position, aim=_vector(mount.aim, _MOUNT_AIM, values))


def _changed_pose(pose: Pose, mount: Mount, values: Values) -> Pose:
    """Whichever way the pose gives its turn, one tilt or one component of ``facing`` can change and the rest stay."""
    changes: dict[str, Any] = {name: values[name] for name in POSITION if name in values}
    if tilts := {name: Meant(values[name]) for name in TILTS if name in values}:
        pose, changes = with_tilts(pose, mount), changes | tilts
    if not values.keys().isdisjoint(FACING):
        pose = with_facing(pose, mount)
        assert pose.facing is not None
        changes["facing"] = _vector(pose.facing, FACING, values)
    return replace(pose, **changes) if changes else pose


def _changed_eye(eye: CatsEye, side: str, values: Values) -> CatsEye:
    changes: dict[str, Any] = {name: values[key] for name in _EYE for key in (name, f"{side}_{name}") if key in values}
    if "defocus" in changes or "mirror_distance" in changes:  # either takes the place of both
        changes = {"defocus": None, "mirror_distance": None} | changes
    return replace(eye, **changes) if changes else eye


def _changed_reflector(mirror: Reflector, mount: Mount, values: Values) -> Reflector:
    size = mirror.size
    if size is not None:
        size = values.get("reflector_width", size[0]), values.get("reflector_height", size[1])
    mirror = replace(
        mirror,
        point=_vector(mirror.point, _REFLECTOR_POINT, values),
        normal=_vector(mirror.normal, _REFLECTOR_NORMAL, values),
        reflectance=values.get("reflectance", mirror.reflectance),
        size=size,
        radius=values.get("reflector_radius", mirror.radius),
    )
    if "reflector_distance" not in values:
        return mirror
    if values["reflector_distance"] <= 0:
        raise ValueError(f"reflector_distance must be above zero, not {values['reflector_distance']:g}")
    step = height_above(mirror, mount.position, mount.position) - values["reflector_distance"]
    return replace(mirror, point=tuple(mirror.point + step * facing(mirror, mount.position)))


def _changed_body(body: Ball | Rod, name: str, value: float) -> Ball | Rod:
    if name == "radius":
        return replace(body, radius=value)
    ends, axis = core(body), "xyz".index(name)
    ends[:, axis] += value - ends[:, axis].mean()
    return Ball(ends[0], body.radius) if isinstance(body, Ball) else Rod(ends[0], ends[1], body.radius)
