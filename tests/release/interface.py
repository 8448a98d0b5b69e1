"""The public interface as plain data. The ``interface-*.json`` files hold it for each release."""

import dataclasses
import inspect

import fastrbs as rbs


def _arguments(call):
    """Each argument's name, kind and default."""
    parameters = inspect.signature(call).parameters.values()
    return [
        [item.name, item.kind.name, None if item.default is item.empty else repr(item.default)]
        for item in parameters
        if item.name != "self"
    ]


def _members(kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return sorted({name for name in (*dir(kind), *fields) if not name.startswith("_")})


def describe(thing):
    """The arguments of a function; the bases, members and arguments of a class; the value of a number."""
    if isinstance(thing, float):
        return {"value": thing}
    thing = getattr(thing, "__func__", thing)  # of a class method
    if inspect.isfunction(thing):
        return {"arguments": _arguments(thing)}
    if not inspect.isclass(thing):
        return {}
    if issubclass(thing, Exception):
        return {"bases": [base.__name__ for base in thing.__mro__]}
    return {"arguments": _arguments(thing), "members": _members(thing)}


def look_up(path):
    """The object at a dotted path below the package."""
    thing = rbs
    for name in path.split("."):
        thing = getattr(thing, name)
    return thing
