"""Links, rooms, resonators and whole set-ups as JSON.

A part is an object with its class's name under "type", and one entry for each of its fields. What JSON lacks is
spelled out: named parts are a list of objects with a "name", which keeps their order; an infinite number is
"Infinity"; a number that the user insists on is {"exactly": number}; and a mirror distance or defocus that follows from
the other fields is null. The stores of the first release hold the same form with no version, and their named parts in
an object.

Version 2 adds the type "dict", whose "entries" are parts and settings by name. ``_ADDED`` has what each version adds.
A new field is left out while it has its default. A text gets the lowest version that holds it, so that an earlier
release reads all that it can understand.
"""

import json
import math
import numbers
import os
import secrets
import shutil
import stat
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from fastrbs import checks
from fastrbs.cavity.room import Room
from fastrbs.scene.link import Link, Resonator
from fastrbs.scene.parts import AtFocus, CatsEye, Derived, GainMedium, Mirror
from fastrbs.scene.pose import Mount, Pose
from fastrbs.scene.retroreflector import Retroreflector, Surface
from fastrbs.scene.scenery import Ball, Reflector, Rod
from fastrbs.scene.train import Aperture, Gap, Lens
from fastrbs.sweeps.parameters import parameter
from fastrbs.units import Meant, MeantArray, exactly

VERSION_KEY, VERSION = "fastrbs_json_version", 3
PARTS = (
    Link,
    Room,
    Resonator,
    CatsEye,
    GainMedium,
    Pose,
    Mount,
    Gap,
    Lens,
    Aperture,
    Mirror,
    Reflector,
    Ball,
    Rod,
    Retroreflector,
    Surface,
)
SETTINGS = "dict"  # the "type" of a dict of parts and settings
# The version that added a type, or a field of a type.
_ADDED = {
    **dict.fromkeys((SETTINGS, "Retroreflector", "Surface"), 2),
    **dict.fromkeys(("GainMedium.lifetime", "GainMedium.linewidth", "Reflector.steering"), 2),
    **dict.fromkeys(("GainMedium.length", "GainMedium.index", "GainMedium.pump_absorption", "GainMedium.position"), 3),
    **dict.fromkeys(("Surface.decenter", "Surface.tilt", "CatsEye.transmission", "Lens.transmission"), 3),
    "Resonator.gain": 3,
}
_AS_LISTS = "table.to_dict('list')"  # which ``sweep`` and ``fit`` take as they take the DataFrame
_DEEPEST = 6  # levels of lists and dicts in a setting


def to_json(value: Any, path: str | os.PathLike[str] | None = None) -> str:
    """A ``Link``, ``Room`` or ``Resonator``, one of their parts, or a whole set-up, as JSON in SI units and radians.

    value: a set-up is a dict of parts and settings, such as ``{"link": link, "pump_power": 30}``. Then
        ``lase(**from_json(Path(path)))`` repeats the result. A setting is a number, a text, a truth value or None, or a
        list, array or dict of those. Arrays come back as lists.
    path: a file to write the text to as well. It is replaced whole, or not at all.
    """
    if not isinstance(path, str | os.PathLike | None):
        raise TypeError(f"path must be a file's name, not a {type(path).__name__}; write to_json(value, path)")
    if value is None:
        text = "null"
    elif isinstance(value, (*PARTS, Mapping)):
        content = _plain(value) if isinstance(value, PARTS) else _setting(value, "value", None, depth=0)
        text = json.dumps({VERSION_KEY: _version_of(content), **content}, indent=2, allow_nan=False)
    elif hasattr(value, "columns"):
        raise TypeError(f"value is a table; save it with its own to_csv, or put {_AS_LISTS} into a dict of settings")
    else:
        raise TypeError(
            "value must be a Link, Room or Resonator, one of their parts, or a dict of parts and settings, not a "
            f"{type(value).__name__}; for a Field use its to_xarray, and for a Mode save mode.cavity"
        )
    if path is not None:
        _write(Path(path).resolve(), text + "\n")
    return text


def _write(path: Path, text: str) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"path is in the folder {path.parent}, which does not exist; make it first")
    if path.exists() and not path.is_file():
        raise ValueError(f"path must name a plain file, which {path} is not")
    if path.exists() and not (os.access(path, os.W_OK) and path.stat().st_mode & (stat.S_IWUSR | stat.S_IWGRP)):
        raise PermissionError(f"{path} is read-only; give another path, or make the file writable")
    draft = path.with_name(f".fastrbs-{secrets.token_hex(6)}.draft")
    try:
        with draft.open("x", encoding="utf-8") as stream:
            with suppress(OSError):  # there is no old file, or the drive has no modes
                shutil.copymode(path, draft)
            stream.write(text)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _version_of(item: Any) -> int:
    """The lowest version of the format that holds this."""
    if isinstance(item, dict):
        kind = str(item.get("type"))
        names = [kind, *(f"{kind}.{key}" for key in item)]
        return max(_version_of(list(item.values())), *(_ADDED.get(name, 1) for name in names))
    return max(map(_version_of, item), default=1) if isinstance(item, list) else 1


def _plain(value: Any) -> Any:
    """A part, or the value of one of its fields, in JSON's own types."""
    if isinstance(value, PARTS):
        kind = next(kind for kind in PARTS if isinstance(value, kind))
        entries = {
            field.name: _plain(getattr(value, field.name))
            for field in fields(kind)
            if field.init
            and not (f"{kind.__name__}.{field.name}" in _ADDED and getattr(value, field.name) == field.default)
        }
        return {"type": kind.__name__, **entries}
    if isinstance(value, Mapping):
        return [{"name": name, **_plain(part)} for name, part in value.items()]
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, AtFocus | Derived):
        return None
    if isinstance(value, float) and math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    if isinstance(value, Meant):
        return {"exactly": float(value)}
    return value


def _setting(value: Any, place: str, name: str | None, depth: int) -> Any:
    """An entry of a set-up in JSON's own types. It lies at ``place``, and ``name`` is its key in the nearest dict."""
    if depth > _DEEPEST:
        raise ValueError(f"{place} is nested too deeply to be a setting, or holds itself")
    if value is None or isinstance(value, PARTS):
        return _plain(value)
    if isinstance(value, str):
        return {"text": value} if value in ("Infinity", "-Infinity") else value
    if isinstance(value, Mapping):
        if name == "velocities":  # its keys are the obstacles' indices, which transient also takes as texts
            value = {str(key): item for key, item in value.items()}
        for key in value:
            checks.instance(f"each name in {place}", key, str)
        entries = {key: _setting(item, f"{place}[{key!r}]", key, depth + 1) for key, item in value.items()}
        return {"type": SETTINGS, "entries": entries}
    if checks.is_meant(value) and not isinstance(value, Meant | MeantArray | list | tuple):
        value = exactly(checks.in_unit(place, value, _unit_of(name, place)))
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, list | tuple | range | np.ndarray):
        items = checks.sequence(place, value)
        return [_setting(item, f"{place}[{index}]", name, depth + 1) for index, item in enumerate(items)]
    if hasattr(value, "columns"):
        raise TypeError(f"{place} is a table, which JSON cannot hold; give {_AS_LISTS} in its place")
    return _number(value, place)


def _number(value: Any, place: str) -> Any:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if not isinstance(value, numbers.Real):
        raise TypeError(
            f"{place} must be a part, a number or a text, or a list or dict of those, not a {type(value).__name__}"
        )
    if math.isnan(value):
        raise ValueError(f"{place} is NaN, which JSON cannot hold; give None for a missing number")
    return _plain(value if isinstance(value, Meant) else float(value))


def _unit_of(name: str | None, place: str) -> str:
    try:
        return parameter(str(name)).unit
    except KeyError:
        raise TypeError(f"{place} is a quantity, but not a parameter with a known unit; give it in SI units") from None
