"""How much of the machine a call may take."""

import os
from dataclasses import dataclass, field
from typing import Any

from fastrbs import checks
from fastrbs.errors import LimitError


def _available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(slots=True)
class Limits:
    """The settable limits of this process; assign to the attributes of ``fastrbs.limits``.

    memory: bytes that one solve, propagation or sweep result may need.
    hops: hops of one sliding window.
    points: points of one sweep.
    cores: threads of a large propagation, and processes of a sweep.
    """

    memory: int = 4 * 2**30
    hops: int = 10_000
    points: int = 5_000_000
    cores: int = field(default_factory=_available_cores)

    def __setattr__(self, name: str, value: Any) -> None:
        whole = int(value) if isinstance(value, float) and value.is_integer() else value
        object.__setattr__(self, name, checks.count(f"limits.{name}", whole))


limits = Limits()


def _size(amount: float) -> str:
    return f"{amount / 2**30:,.1f} GiB" if amount >= 2**30 else f"{amount / 2**20:.3g} MiB"


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse work that needs more bytes than the limit."""
    if needed > limits.memory:
        raise LimitError(
            f"{what} needs {_size(needed)}, over the limit of {_size(limits.memory)}; "
            f"{remedy}, or raise fastrbs.limits.memory"
        )


def require_count(name: str, needed: int, remedy: str) -> None:
    """Refuse more hops or points than the limit of that name."""
    allowed = getattr(limits, name)
    if needed > allowed:
        raise LimitError(
            f"{needed:,} {name} are needed, over the limit of {allowed:,}; {remedy}, or raise fastrbs.limits.{name}"
        )
