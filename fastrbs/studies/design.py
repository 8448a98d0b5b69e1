"""Design searches."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastrbs import checks
from fastrbs.cavity.room import Room
from fastrbs.kernels.jit import Array
from fastrbs.scene.link import Link
from fastrbs.scene.parts import Pose
from fastrbs.studies.parameters import units_of
from fastrbs.studies.search import Search, clean_targets
from fastrbs.studies.sweeps import sweep
from fastrbs.waves.grid import Pair

if TYPE_CHECKING:
    import xarray

_SCAN, _PEAKS = 33, 3  # points looked at, and peaks among them that are refined
_LARGEST_PUMP = 1e9  # W


@dataclass(frozen=True)
class Optimum:
    """The best ``value`` of a ``parameter``, with the results at the worst ``pose``: watts and bit/s/Hz."""

    parameter: str
    value: float
    pose: Pose
    gamma: float
    output_power: float
    charging_power: float
    rate: float

    def __str__(self) -> str:
        units = units_of(self.parameter)
        return (
            f"{self.parameter} = {self.value:.6g}{'' if units == '1' else ' ' + units}: gamma {self.gamma:.4f}, "
            f"output {self.output_power:.3g} W, charging {self.charging_power:.3g} W, {self.rate:.3g} bit/s/Hz"
        )


def optimize(
    link: Link,
    parameter: str,
    *,
    objective: str = "charging_power",
    poses: Sequence[Pose] | None = None,
    bounds: Pair | None = None,
    room: Room | None = None,
    **settings: Any,
) -> Optimum:
    """The value of ``parameter`` that makes the most of ``objective``.

    parameter: "output_reflectivity", "load_resistance" (the maximum power point) or "mirror_distance"; with
        ``bounds`` (low, high), any name that ``sweep`` takes.
    objective: "charging_power", "output_power", "rate" or "gamma".
    poses: make the most of the worst of these, in place of the link's own pose.
    room, settings: as in ``sweep``, with one number for each parameter.
    """
    from scipy.optimize import minimize_scalar

    checks.choice("objective", objective, ("charging_power", "output_power", "rate", "gamma"))
    search = Search(link, parameter, poses, room, settings)

    def cost(value: float) -> float:
        if objective == "gamma":
            return -search.worst_mode(value).gamma
        return -(getattr(search.budget(value), objective) or min(search.lasing(value), 0))

    def refined(low: float, middle: float, high: float) -> float:
        found = minimize_scalar(lambda t: cost(low + t * (high - low)), bounds=(0, 1), options={"xatol": 1e-4})
        return min(low + float(found.x) * (high - low), middle, key=cost)

    scan = _scan(search.link, parameter, bounds, poses).tolist()
    if scan[0] < search.start < scan[-1]:
        scan = sorted({*scan, search.start})
    brackets = zip([scan[0], *scan[:-1]], scan, [*scan[1:], scan[-1]], strict=True)
    peaks = [bracket for bracket in brackets if cost(bracket[1]) == min(map(cost, bracket))]
    value = min((refined(*peak) for peak in sorted(peaks, key=lambda peak: cost(peak[1]))[:_PEAKS]), key=cost)
    mode, budget = search.worst_mode(value), search.budget(value)
    assert isinstance(mode.cavity, Link)
    if cost(value) >= 0:
        raise ValueError(
            f"no {parameter} from {scan[0]:g} to {scan[-1]:g} gives any {objective} with the receiver at "
            f"{mode.cavity.pose}; raise pump_power, or choose poses inside the field of view"
        )
    return Optimum(
        parameter, value, mode.cavity.pose, mode.gamma, budget.output_power, budget.charging_power, budget.rate
    )


def _scan(link: Link, parameter: str, bounds: Pair | None, poses: Sequence[Pose] | None) -> Array:
    if bounds is not None:
        low, high = checks.pair("bounds", bounds)
        if low >= high:
            raise ValueError(f"bounds must be (low, high) with low under high, not {bounds}")
        return (np.geomspace if 0 < 30 * low < high else np.linspace)(low, high, _SCAN)
    if parameter == "output_reflectivity":
        return 1 - np.geomspace(1 - 1e-6, 1e-4, 2 * _SCAN)
    if parameter == "load_resistance":
        return np.geomspace(1e-3, 1e7, 2 * _SCAN)
    if not parameter.endswith("mirror_distance"):
        raise ValueError(f"bounds are needed for {parameter}; give bounds=(low, high)")
    eye = link.receiver if parameter.startswith("receiver") else link.transmitter
    if parameter == "mirror_distance" and link.receiver.focal_length != eye.focal_length:
        raise ValueError(
            "one mirror_distance cannot suit two focal lengths; "
            "optimize 'transmitter_mirror_distance' or 'receiver_mirror_distance'"
        )
    # Defocus δ curves the equivalent mirror to a radius f² / δ. The scan runs from cancelling the spherical
    # aberration at the rim to a concentric cavity.
    confocal = eye.focal_length**2 / max(pose.z for pose in poses or [link.pose])
    aberration = eye.radius**2 / (4 * eye.focal_length) * (eye.lens == "parabolic")
    defocus = np.union1d(np.linspace(-aberration - confocal / 4, 0, _SCAN // 2), np.linspace(0, 2 * confocal, _SCAN))
    return eye.focal_length + defocus[abs(defocus) < eye.focal_length / 2]


def required_pump(
    link: Link,
    *,
    charging_power: float = 0.0,
    rate: float = 0.0,
    poses: Sequence[Pose] | None = None,
    room: Room | None = None,
    **settings: Any,
) -> float:
    """The least pump power, in watts, that gives ``charging_power`` (W) and ``rate`` (bit/s/Hz) at all ``poses``.

    With no target it is the threshold. It is infinite if no pump under a gigawatt will do.
    """
    from scipy.optimize import brentq

    search, targets = Search(link, "pump_power", poses, room, settings), clean_targets(charging_power, rate)
    if search.margin(_LARGEST_PUMP, targets) <= 0:
        return math.inf
    if not targets:
        return float(search.budget(0.0).threshold)
    return float(brentq(search.margin, 0.0, _LARGEST_PUMP, args=(targets,), rtol=1e-12, maxiter=500))


def trade_off(
    link: Link,
    splitting_factor: ArrayLike | None = None,
    *,
    poses: Sequence[Pose] | None = None,
    room: Room | None = None,
    **settings: Any,
) -> "xarray.Dataset":
    """Charging power and rate against the splitting factor, at the worst of ``poses``, as a ``sweep``.

    By default the factor runs from 0 to 1, densely near 0 where the rate climbs.
    """
    if splitting_factor is None:
        splitting_factor = np.concatenate([[0], np.geomspace(1e-7, 0.1, 60, endpoint=False), np.linspace(0.1, 1, 46)])
    if poses is not None:
        worst = Search(link, "splitting_factor", poses, room, settings).worst_mode(0.0).cavity
        assert isinstance(worst, Link)
        link = replace(link, pose=worst.pose)
    return sweep(link, room=room, splitting_factor=splitting_factor, **settings)
