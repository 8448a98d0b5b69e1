"""How far a link can be pushed."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from fastrbs import checks
from fastrbs.cavity.room import Room
from fastrbs.errors import LimitError
from fastrbs.scene.link import Link
from fastrbs.scene.parts import Pose
from fastrbs.studies.search import Search, clean_targets

_STEPS_PER_VIEW = 24  # a dead zone narrower than one step can be missed
_RATIO = 1.08  # between steps of a size or distance
_MOST_STEPS = 240


def working_limit(
    link: Link,
    parameter: str,
    *,
    charging_power: float = 0.0,
    rate: float = 0.0,
    stop: float = math.inf,
    poses: Sequence[Pose] | None = None,
    room: Room | None = None,
    **settings: Any,
) -> float:
    """The value of ``parameter``, in SI units or radians, at which the link first stops working.

    The search starts from the link's own value, where it must work. Typical parameters are "tilt_x" and "tilt_y",
    the offsets "x" and "y", the distance "z", and "reflector_distance"; any name that ``sweep`` takes will do.

    charging_power (W), rate (bit/s/Hz): what working means; by default, any output. A gamma under ``accuracy`` cannot
        be told from zero, and does not count.
    stop: how far to look, and so which way; ``-math.inf`` looks downwards. It is returned if the link never fails.
    poses: the link must work at all of these, in place of its own.
    room, settings: as in ``sweep``, with one number for each parameter.
    """
    from scipy.optimize import brentq

    search, targets = Search(link, parameter, poses, room, settings), clean_targets(charging_power, rate)
    if stop not in (math.inf, -math.inf):
        stop = checks.number("stop", stop)

    def margin(value: float) -> float:
        return min(search.margin(value, targets), search.worst_mode(value).gamma / search.accuracy - 1)

    def margin_if_possible(value: float) -> float:
        try:
            return margin(value)
        except LimitError:
            raise
        except ValueError:  # no such link exists, as when the receiver has passed through the reflector
            return -1.0

    good = search.start
    if margin(good) <= 0:
        budget = search.budget(good)
        raise ValueError(
            f"the link does not work at its own {parameter}={good:g} ({budget.charging_power:.3g} W, "
            f"{budget.rate:.3g} bit/s/Hz); start from a link that does, or ask for less"
        )
    for value in _march(search.link, parameter, good, stop):
        if margin_if_possible(value) <= 0:
            step = 1e-5 * (value - good)
            root = float(brentq(margin_if_possible, good, value, xtol=abs(step)))
            return root if margin_if_possible(root) >= 0 else root - step
        good = value
    return stop


def _march(link: Link, parameter: str, value: float, stop: float) -> Iterator[float]:
    """Values from one step past ``value`` up to ``stop``."""
    sign = math.copysign(1, stop - value)
    view = min(min(eye.radius / eye.focal_length for eye in (link.transmitter, link.receiver)), 1.0)
    step = None
    if parameter.startswith("tilt"):
        step = view / _STEPS_PER_VIEW
    elif parameter in ("x", "y", "reflector_distance", "reflector_x", "reflector_y", "reflector_z"):
        step = view * link.pose.z / (2 * _STEPS_PER_VIEW)
    elif parameter.endswith("mirror_distance"):
        step = value**2 / link.pose.z / _STEPS_PER_VIEW
    elif parameter.startswith("obstacle") and not parameter.endswith("radius"):
        step = link.gain.radius / 2
    if step is not None and math.isfinite(stop):
        step = max(step, abs(stop - value) / (8 * _MOST_STEPS))
    for _ in range(_MOST_STEPS if math.isinf(stop) else 8 * _MOST_STEPS):
        value += sign * (step or (_RATIO - 1) * (abs(value) or 1e-3))
        if sign * (stop - value) <= 0:
            break
        yield value
    if math.isfinite(stop):
        yield stop
