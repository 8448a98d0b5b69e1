"""The ``repr`` of a part with many optional fields."""

from dataclasses import fields
from typing import Any


def brief_repr(part: Any) -> str:
    """A dataclass's usual ``repr``, in which a field with ``repr=False`` is shown unless it has its default."""
    shown = [field.name for field in fields(part) if field.repr or getattr(part, field.name) != field.default]
    return f"{type(part).__qualname__}({', '.join(f'{name}={getattr(part, name)!r}' for name in shown)})"
