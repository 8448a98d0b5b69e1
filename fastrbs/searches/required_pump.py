"""The pump that a charging power and a rate need."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from fastrbs.cavity.room import Room
from fastrbs.errors import FastrbsWarning, warn
from fastrbs.power.power_budget import deliver
from fastrbs.power.settings import MATCHED
from fastrbs.scene.link import Cavity
from fastrbs.scene.pose import Pose
from fastrbs.searches.search import UNPUMPED, Search, clean_targets, last_working, surplus

_LARGEST_PUMP = 1e9  # W
_OVERSHOOT = 1.05  # output is nearly linear in the pump, so aiming this much too high nearly always brackets a target
_WASTEFUL = 10  # a load that needs this many times the light of a matched one is worth a warning


def required_pump(
    link: Cavity,
    *,
    charging_power: float = 0.0,
    rate: float = 0.0,
    poses: Sequence[Pose] | None = None,
    room: Room | None = None,
    **settings: Any,
) -> float:
    """The least pump power, in watts, that gives ``charging_power`` (W) and ``rate`` (bit/s/Hz) at all ``poses``.

    With no target it is the threshold. It is infinite if no pump under a gigawatt will do. A warning tells when the
    panel's load is to blame for a huge answer; ``load_resistance="matched"`` then gives a sensible one.

    poses: in place of the link's own. A keyword such as ``z=4`` is applied to each of them.
    room, settings: as in ``sweep``, with one number for each parameter. The default formula assumes that the beam
        fills the gain medium, and so can ask for too little; ``laser="saturated"`` uses the watts of ``lase``.
    """
    search = Search(link, ["pump_power"], poses, room, settings)
    targets = clean_targets(charging_power, rate)
    search.warn_of_inputs(["threshold", *targets])
    pump = search.worst(UNPUMPED).threshold
    if pump >= _LARGEST_PUMP:
        return math.inf
    if not targets:
        search.announce(UNPUMPED)
        return pump
    output = _required_output(search.settings({}), targets)
    _warn_of_a_wasteful_load(search.settings({}), targets, output)
    pump = _pump_for(search, output)
    if math.isfinite(pump):
        search.announce({"pump_power": pump})
    return pump


def _required_output(settings: Mapping[str, Any], targets: Mapping[str, float]) -> float:
    """The least output, in watts, from which the panel and the photodiode meet the targets."""
    from scipy.optimize import brentq

    def margin(output: float) -> float:
        return surplus(deliver(output, settings), targets)

    if margin(_LARGEST_PUMP) < 0:
        return math.inf
    return float(brentq(margin, 0.0, _LARGEST_PUMP, xtol=1e-300, rtol=1e-13, maxiter=500))


def _pump_for(search: Search, output: float) -> float:
    """The least pump that gives this output at every pose."""
    if output >= _LARGEST_PUMP:
        return math.inf
    threshold = search.worst(UNPUMPED).threshold

    def output_at(pump: float) -> float:
        return search.worst({"pump_power": pump}).output_power if pump > threshold else 0.0

    low, high = threshold, min(max(2 * threshold, output), _LARGEST_PUMP)
    while output_at(high) < output:
        if high == _LARGEST_PUMP:
            return math.inf
        growth = _OVERSHOOT * output / max(output_at(high), 1e-100)
        low, high = high, min(threshold + growth * (high - threshold), _LARGEST_PUMP)
    # A steady state's output is smooth only to within its accuracy.
    sharpness = search.problem.laser.roughness / 4 or 1e-13
    return last_working(lambda pump: output_at(pump) - output, high, low, tolerance=sharpness * max(low, output))


def _warn_of_a_wasteful_load(settings: Mapping[str, Any], targets: Mapping[str, float], output: float) -> None:
    matched = _required_output({**settings, "load_resistance": MATCHED}, targets)
    if output > _WASTEFUL * matched:
        need = f"{output:.3g} W of light" if math.isfinite(output) else "more light than any pump gives"
        warn(
            f"the {settings['load_resistance']:g} Ω load is far from the panel's maximum power point, so charging at "
            f'{targets["charging_power"]:g} W takes {need}; with load_resistance="{MATCHED}" it takes {matched:.3g} W',
            FastrbsWarning,
        )
