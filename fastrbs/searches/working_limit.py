"""How far a link can be pushed."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from fastrbs import checks
from fastrbs.cavity.room import Room
from fastrbs.errors import LimitError
from fastrbs.scene.link import Cavity
from fastrbs.scene.pose import Pose
from fastrbs.searches.search import UNPUMPED, Margin, Search, clean_targets, last_working, surplus
from fastrbs.searches.stations import stations
from fastrbs.sweeps.parameters import parameter
from fastrbs.units import exactly

_SHARPNESS = 1e-5  # of the last step, to which a limit is placed when nothing rougher decides it

_DIP_WIDTH = 0.01  # of the two steps round a dip, to which its minimum is located


def working_limit(
    link: Cavity,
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
    the offsets "x" and "y", the distance "z", "defocus" and "obstacle_x"; any name that ``sweep`` takes will do. Its
    steps follow the geometry, so it misses no body or mirror's edge that crosses the beam, however thin.

    charging_power (W), rate (bit/s/Hz): what working means; by default, any output. A gamma under ``accuracy`` cannot
        be told from zero, and does not count.
    stop: how far to look, and so which way; ``-math.inf`` looks downwards. It is returned if the link never fails.
    poses: the link must work at all of these, in place of its own. A keyword such as ``z=4`` is applied to each.
    room, settings: as in ``sweep``, with one number for each parameter. The default formula assumes that the beam
        fills the gain medium; ``laser="saturated"`` uses the watts of ``lase``.
    """
    search, targets = Search(link, [parameter], poses, room, settings), clean_targets(charging_power, rate)
    start, stop = _first_value(search, parameter), _clean_stop(stop, parameter)
    search.warn_of_inputs(["threshold", *targets])
    # With no target the threshold decides, and no steady state is needed.
    spare = {} if targets else UNPUMPED

    def margin(value: float) -> float:
        try:
            return _margin(search, {parameter: exactly(value)}, targets)
        except LimitError as error:
            raise LimitError(f"the search reached {parameter}={value:g}; give a nearer stop. There, {error}") from None
        except ValueError:  # no such link exists, as when the receiver has passed through the reflector
            return -1.0

    if _margin(search, {parameter: exactly(start)}, targets) <= 0:
        worst = search.worst({parameter: exactly(start)})
        raise ValueError(
            f"the link does not work at its own {parameter}={start:g} ({worst.charging_power:.3g} W, "
            f"{worst.rate:.3g} bit/s/Hz, by {search.problem.laser.label}); "
            "start from a link that does, or ask for less"
        )
    more_pump = parameter == "pump_power" and stop > start  # which never does harm
    failure = None if more_pump else first_failure(margin, start, stations(search, parameter, start, stop))
    if failure is None:
        search.announce({parameter: exactly(start)} | spare, every_trial=True)
        return stop
    roughness = search.problem.laser.roughness
    sharpness = roughness if roughness and targets else _SHARPNESS
    good, bad = failure
    limit = last_working(margin, good, bad, tolerance=sharpness * abs(bad - good))
    if parameter == "wavelength":
        search.warn_of_inputs(["threshold", *targets], wavelengths=limit)
    search.announce({parameter: exactly(limit)} | spare, every_trial=True)
    return limit


def _first_value(search: Search, parameter: str) -> float:
    start = search.start(parameter)
    if math.isinf(start):
        raise ValueError(f"the link has no {parameter} to start from; give it one, or pass {parameter}= as well")
    return start


def _clean_stop(stop: Any, name: str) -> float:
    bare = checks.in_unit("stop", stop, parameter(name).unit)
    return float(bare) if isinstance(bare, float) and math.isinf(bare) else checks.number("stop", bare)


def _margin(search: Search, values: dict[str, float], targets: Mapping[str, float]) -> float:
    """Positive where the link lases and meets every target, at every pose."""
    pump, passive = search.settings(values)["pump_power"], search.outcomes(values | UNPUMPED)
    lasing = min(outcome.excess(pump) for outcome in passive)
    resolved = min(outcome.gamma for outcome in passive) / search.problem.laser.options.accuracy - 1
    meeting = surplus(search.worst(values), targets) if targets else math.inf
    return float(min(lasing, resolved, meeting))


def first_failure(margin: Margin, start: float, values: Iterable[float]) -> tuple[float, float] | None:
    """A value that works and the next one that does not, or None if all work."""
    before = last = start
    for value in values:
        if margin(value) <= 0:
            return last, value
        # A local minimum may lie between the samples. If the margin is convex there and the steps are even, it lies
        # below the lowest sample by at most the rise to the higher neighbour. The factor 2 allows for uneven steps.
        lower, higher = sorted([margin(before), margin(value)])
        if margin(last) <= lower and margin(last) < 2 * (higher - margin(last)):
            foot = _lowest(margin, before, value)
            if margin(foot) <= 0:
                return before, foot
        before, last = last, value
    return None


def _lowest(margin: Margin, first: float, last: float) -> float:
    from scipy.optimize import minimize_scalar

    span = last - first
    found = minimize_scalar(lambda share: margin(first + share * span), bounds=(0, 1), options={"xatol": _DIP_WIDTH})
    return first + float(found.x) * span
