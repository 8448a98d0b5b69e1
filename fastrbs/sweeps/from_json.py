"""``from_json``: load what ``to_json`` saved. That module describes the format."""

import difflib
import json
import math
import os
from collections import Counter
from collections.abc import Collection
from dataclasses import MISSING, fields
from pathlib import Path
from typing import IO, Any

from fastrbs.errors import UnitError
from fastrbs.sweeps.to_json import PARTS, SETTINGS, VERSION, VERSION_KEY
from fastrbs.units import Meant

_CLASSES = {kind.__name__: kind for kind in PARTS}  # loading builds these, and nothing else
_INFINITIES = {"Infinity": math.inf, "-Infinity": -math.inf}
_DEEPEST = 16  # levels of nesting; a part has five at most, and a set-up adds a few
_NAMED = {("Room", "reflectors"), ("Room", "mounts")}  # the fields whose parts have names
_TOO_DEEP = "is nested far deeper than anything that to_json writes; check that this is the right file"


class _Whole(float):
    """A number that was written with no decimal point. A part takes it as a float, and a setting as an integer."""

    def __init__(self, text: str) -> None:
        self.exact = int(text) if math.isfinite(self) else 0


def from_json(source: str | bytes | os.PathLike[str] | IO[Any]) -> Any:
    """The value that ``to_json`` saved, or that the ``link`` or ``room`` attribute of a sweep describes.

    A set-up comes back as a dict, as in ``lase(**from_json(path))``.

    source: the JSON text, a file's name or ``pathlib.Path``, or an open file. Loading runs no code from it.
    """
    if isinstance(source, str) and _names_a_file(source):
        source = Path(source)
    try:
        return _load(_text_of(source))
    except ValueError as error:
        origin = os.fspath(source) if isinstance(source, os.PathLike) else getattr(source, "name", "the JSON")
        raise ValueError(f"cannot load {origin}: {error}") from None


def _names_a_file(text: str) -> bool:
    """JSON text is never taken for a name, whatever files exist."""
    return not text.lstrip("\ufeff \t\r\n").startswith("{") and text.strip() != "null" and os.path.isfile(text)


def _text_of(source: Any) -> str:
    if isinstance(source, os.PathLike):
        source = Path(source).read_bytes()
    elif hasattr(source, "read"):
        source = source.read()
    if isinstance(source, bytes | bytearray):
        try:
            return source.decode(json.detect_encoding(source))
        except UnicodeDecodeError as error:
            raise ValueError(
                f"byte {error.start} is not {error.encoding} text; if it is JSON, save it as UTF-8"
            ) from None
    if not isinstance(source, str):
        raise TypeError(f"source must be JSON text, a pathlib.Path or an open file, not a {type(source).__name__}")
    return source.removeprefix("\ufeff")  # the byte-order mark that Windows editors add


def _load(text: str) -> Any:
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats, parse_int=_Whole)
    except RecursionError:
        raise ValueError(f"it {_TOO_DEEP}") from None
    except json.JSONDecodeError as error:
        raise ValueError(_syntax_complaint(text, error)) from None
    if document is None:
        return None
    if not isinstance(document, dict) or "type" not in document:
        raise ValueError('it must be one object with a "type", such as "Link"; check that this is the right file')
    _check_version(document.pop(VERSION_KEY, 1.0))
    return _setting(document, "", 0) if document["type"] == SETTINGS else _part(document, place="", depth=0)


def _syntax_complaint(text: str, error: json.JSONDecodeError) -> str:
    if not text.strip():
        return "it is empty; save it again"
    if "{" not in text:
        return f"{text[:60]!r} is neither JSON nor the name of an existing file; check the name, or give a pathlib.Path"
    place = f"line {error.lineno}, column {error.colno}"
    return f"{place} is not valid JSON ({error.msg}); mend it there, or if the text was cut short, save it again"


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for name, count in Counter(name for name, _ in pairs).items():
        if count > 1:
            raise ValueError(f"{name!r} is given {count} times in one place; keep one, or rename the others")
    return dict(pairs)


def _check_version(version: Any) -> None:
    if not isinstance(version, float) or not version.is_integer() or version < 1:
        raise ValueError(f"{VERSION_KEY} must be a whole number such as {VERSION}, not {version!r:.60}")
    if version > VERSION:
        raise ValueError(f"it has version {version:g} of the format, and this fastrbs reads {VERSION}; upgrade fastrbs")


def _value(item: Any, place: str, depth: int) -> Any:
    """The value of one JSON item, which lies at ``place``."""
    if depth > _DEEPEST:
        raise ValueError(f"{place} {_TOO_DEEP}")
    if isinstance(item, str):
        return _INFINITIES.get(item, item)
    if isinstance(item, _Whole):
        return float(item)
    if isinstance(item, list):
        return tuple(_value(entry, f"{place}[{index}]", depth + 1) for index, entry in enumerate(item))
    if not isinstance(item, dict):
        return item
    if list(item) == ["exactly"] and isinstance(item["exactly"], float):
        return Meant(item["exactly"])
    return _part(item, place, depth)


def _named_parts(item: Any, place: str, depth: int) -> Any:
    """A room's reflectors or mounts: a list of parts that have a "name" or that have none, or an object of parts."""
    if isinstance(item, list) and any(isinstance(entry, dict) and "name" in entry for entry in item):
        for index, entry in enumerate(item):
            if not (isinstance(entry, dict) and isinstance(entry.get("name"), str)):
                raise ValueError(f'{place}[{index}] has no "name" that is a text; name all of these parts, or none')
        item = _without_repeats([(entry.pop("name"), entry) for entry in item])
    if isinstance(item, dict) and all(isinstance(entry, dict) for entry in item.values()):
        return {name: _value(entry, f"{place}[{name!r}]", depth + 1) for name, entry in item.items()}
    return _value(item, place, depth)


def _setting(item: Any, place: str, depth: int) -> Any:
    """The value of a set-up, or of one of its entries."""
    if depth > _DEEPEST:
        raise ValueError(f"{place} {_TOO_DEEP}")
    if isinstance(item, _Whole) and math.isfinite(item):
        return item.exact
    if isinstance(item, list):
        return [_setting(entry, f"{place}[{index}]", depth + 1) for index, entry in enumerate(item)]
    if isinstance(item, dict) and list(item) == ["text"]:
        return item["text"]
    if not (isinstance(item, dict) and item.get("type") == SETTINGS):
        return _value(item, place, depth)
    if item.keys() != {"type", "entries"} or not isinstance(item["entries"], dict):
        raise ValueError(f'{place or "it"} is a "{SETTINGS}", so all of its values must be in one object "entries"')
    entries = item["entries"].items()
    return {name: _setting(entry, f"{place}[{name!r}]" if place else name, depth + 1) for name, entry in entries}


def _part(entries: dict[str, Any], place: str, depth: int) -> Any:
    """The part that a JSON object describes, checked by its own class."""
    name = entries.pop("type", None)
    if not isinstance(name, str) or name not in _CLASSES:
        problem = 'no "type"' if name is None else f'the unknown "type" {name!r:.60}'
        raise ValueError(f"{place or 'it'} has {problem}; {_suggestion(str(name), _CLASSES)}")
    place = place or name
    known = {field.name: field for field in fields(_CLASSES[name]) if field.init}
    for key in entries:
        if key not in known:
            raise ValueError(f"{place} has {key!r:.60}, which a {name} does not; {_suggestion(key, known)}")
    for key, field in known.items():
        if key not in entries and field.default is MISSING and field.default_factory is MISSING:
            raise ValueError(f"{place} lacks {key!r}, which a {name} needs; add it")
    arguments = {
        key: (_named_parts if (name, key) in _NAMED else _value)(item, f"{place}.{key}", depth + 1)
        for key, item in entries.items()
    }
    try:
        return _CLASSES[name](**arguments)
    except UnitError as error:
        raise ValueError(
            f'in {place}, {error}. In JSON, give SI units, and insist with {{"exactly": number}}'
        ) from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"in {place}, {error}") from None


def _suggestion(word: str, options: Collection[str]) -> str:
    nearest = difflib.get_close_matches(word[:60], options, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"use one of {', '.join(options)}"
