"""A study as JSON: what a store must match to be resumed. Changing this form needs a new store version."""

import hashlib
import json
from dataclasses import fields, is_dataclass
from typing import Any

from fastrbs.scene.parts import AtFocus
from fastrbs.studies.study import Study

FORMAT_VERSION = 1


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return {"type": type(value).__name__} | {
            field.name: _plain(getattr(value, field.name)) for field in fields(value)
        }
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, AtFocus) else value


def describe(study: Study) -> dict[str, Any]:
    """The attributes of a sweep's Dataset and of its store. Lengths are in metres and angles in radians."""
    axes = [
        {"name": name, "dimension": dimension, "sha256": hashlib.sha256(values.astype(">f8").tobytes()).hexdigest()}
        for name, (dimension, values) in study.parameters.items()
        if dimension is not None
    ]
    fixed = {name: float(values) for name, (dimension, values) in study.parameters.items() if dimension is None}
    parts = {**dict(zip(("link", "room", "options"), study.problem, strict=False)), "axes": axes, "fixed": fixed}
    texts = {name: json.dumps(_plain(part), sort_keys=True) for name, part in parts.items()}
    return {"fastrbs_format_version": FORMAT_VERSION, **texts}
