"""``optimize``: the design that does best at the worst of several poses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastrbs import checks
from fastrbs.arrays import Array
from fastrbs.cavity.room import Room, candidates
from fastrbs.cavity.stability import stability
from fastrbs.errors import ConvergenceWarning, warn
from fastrbs.optics.geometry.trains import trains_of
from fastrbs.progress import progress_bar
from fastrbs.scene.link import Cavity, Link, path_length
from fastrbs.scene.link_only import require_link
from fastrbs.scene.parts import CatsEye
from fastrbs.scene.pose import Pose
from fastrbs.searches.judge import BudgetSpent, Design, Judge, evolve, most_evaluations, scan_and_refine
from fastrbs.searches.search import Search
from fastrbs.searches.windows import with_windows
from fastrbs.sweeps.lasers import LASERS, FormulaLaser
from fastrbs.sweeps.parameters import SIDES, clean_values, parameter, with_values
from fastrbs.waves.grid import Pair

_OBJECTIVES = ("charging_power", "output_power", "rate", "gamma")

_POINTS, _ONE_PEAK = 33, 21  # in a scan; and in that of a parameter whose results have a single peak
_WIDE = 30  # bounds further apart than this factor are scanned logarithmically
_MOST_MAGNIFICATION = 30  # a train that seems to have more is no telescope, but has the pupil at a focus
_PAST_STABLE = 1.25  # a scan of defocus takes g this far either way; the best is often just outside the stable range


@dataclass(frozen=True)
class Optimum:
    """The best ``value`` of a ``parameter``, with the results at the worst ``pose``: watts and bit/s/Hz.

    For several parameters both are tuples, and ``values`` has them by name. ``laser`` names the model of the watts:
    the "formula" assumes that the beam fills the gain medium, and "saturated" ones are those of ``lase``.

    ``evaluations`` counts the designs that were tried. ``converged`` is False if the search ended before it had
    settled, and then this is only the best design so far.
    """

    parameter: Any
    value: Any
    pose: Pose | None
    gamma: float
    output_power: float
    charging_power: float
    rate: float
    laser: str = field(default=FormulaLaser.name, kw_only=True)
    converged: bool = field(default=True, kw_only=True)
    evaluations: int = field(default=0, kw_only=True, compare=False)

    @property
    def values(self) -> dict[str, float]:
        """The best value of each parameter, by name, as ``sweep`` and the searches take them."""
        if isinstance(self.parameter, str):
            return {self.parameter: self.value}
        return dict(zip(self.parameter, self.value, strict=True))

    def __str__(self) -> str:
        design = ", ".join(
            f"{name} = {value:.6g} {parameter(name).unit}".removesuffix(" 1") for name, value in self.values.items()
        )
        results = (
            f"{design}: gamma {self.gamma:.4f}, output {self.output_power:.3g} W, "
            f"charging {self.charging_power:.3g} W, {self.rate:.3g} bit/s/Hz"
        )
        unsettled = "" if self.converged else f"The best of {self.evaluations} designs; the search had not settled."
        return "\n".join(filter(None, [results, unsettled, LASERS[self.laser].caveat]))


def optimize(
    link: Cavity,
    parameter: str | Mapping[str, Pair | None],
    *,
    objective: str = "charging_power",
    poses: Sequence[Pose] | None = None,
    bounds: Pair | None = None,
    room: Room | None = None,
    seed: int = 0,
    max_evaluations: int | None = None,
    progress: bool = True,
    **settings: Any,
) -> Optimum:
    """The value of one parameter, or of several, that makes the most of ``objective``.

    parameter: any name that ``sweep`` takes, with ``bounds`` (low, high); or a dict from several names to their
        bounds. "output_reflectivity", "load_resistance", "defocus" and "mirror_distance" need none: give None.
    objective: "charging_power", "output_power", "rate" or "gamma".
    poses: make the most of the worst of these, in place of the link's own pose. A keyword such as ``z=4`` is
        applied to each of them.
    seed: of the search over several parameters; the same seed gives the same design.
    max_evaluations: the most designs to try, each at all of the poses. When they are spent, the best design so far is
        returned, with a warning and with ``converged`` False.
    progress: whether long work shows a progress bar. Its total is the most designs that the search may try; most
        searches settle well before that.
    room, settings: as in ``sweep``, with one number for each parameter. The default formula assumes that the beam
        fills the gain medium, which misleads a search on its radius or on defocus; ``laser="saturated"`` uses the true
        watts of ``lase``.

    One parameter is scanned, and its best peaks are refined. Several are searched by differential evolution. Both run
    on all cores. A trial design that is refused counts as a bad one. Where a parameter moves the beam, geometry shows
    the search where the link is lit, however narrow the field of view.
    """
    checks.choice("objective", objective, _OBJECTIVES)
    checks.count("seed", seed, 0)
    if max_evaluations is not None:
        checks.count("max_evaluations", max_evaluations)
    wanted = _bounds_by_name(parameter, bounds)
    search = Search(link, wanted, poses, room, settings)
    scans = {name: values_to_scan(search, name, given) for name, given in wanted.items()}
    insisted = [name for name, given in wanted.items() if checks.is_meant(given)]
    search.warn_of_inputs([objective], scans.get("wavelength"))
    if len(scans) == 1:
        scans = {name: with_windows(search, name, _with_stable_range(search, name, scans[name])) for name in scans}
    budget = most_evaluations(list(scans.values()), paths=len(candidates(room, search.link)))
    budget = min(budget, max_evaluations or budget)
    with progress_bar(budget, "design", progress) as bar:
        judge = Judge(search, list(scans), insisted, objective, bar.update, budget)
        design = _best_design(judge, list(scans.values()), seed)
        bar.total = bar.n  # a search that has settled early is complete

    ranges = " and ".join(f"{name} from {scan[0]:g} to {scan[-1]:g}" for name, scan in scans.items())
    values = judge.values(design)
    try:
        worst = judge.worst(values)
    except ValueError as refusal:
        raise type(refusal)(f"every design with {ranges} is refused: {refusal}") from None
    if getattr(worst, objective) <= 0 and judge.evaluations == max_evaluations:
        raise ValueError(f"none of the first {max_evaluations} designs gives any {objective}; raise max_evaluations")
    if getattr(worst, objective) <= 0:
        if worst.pose is None:
            raise ValueError(f"no {ranges} gives any {objective}; raise pump_power")
        raise ValueError(
            f"no {ranges} gives any {objective} with the receiver at {worst.pose}; "
            "raise pump_power, or choose poses inside the field of view"
        )
    search.announce(values)
    single = isinstance(parameter, str)
    return Optimum(
        parameter=parameter if single else tuple(values),
        value=next(iter(values.values())) if single else tuple(values.values()),
        pose=worst.pose,
        gamma=worst.gamma,
        output_power=worst.output_power,
        charging_power=worst.charging_power,
        rate=worst.rate,
        laser=search.problem.laser.name,
        converged=judge.settled,
        evaluations=judge.evaluations,
    )


def _best_design(judge: Judge, scans: list[Array], seed: int) -> Design:
    try:
        return scan_and_refine(judge, scans[0]) if len(scans) == 1 else evolve(judge, scans, seed)
    except BudgetSpent:
        judge.settled = False
        warn(
            f"the search had not settled after max_evaluations={judge.budget} designs, so the best of those is "
            "returned; allow more, or narrow the bounds",
            ConvergenceWarning,
        )
        return judge.best


def _bounds_by_name(parameter: str | Mapping[str, Pair | None], bounds: Pair | None) -> dict[str, Pair | None]:
    if isinstance(parameter, str):
        return {parameter: bounds}
    if not isinstance(parameter, Mapping) or not parameter:
        raise TypeError(f"parameter must be a name, or a dict from names to (low, high), not {parameter!r}")
    if bounds is not None:
        raise ValueError("bounds is for a single name; with a dict, give each name's bounds in it")
    return dict(parameter)


def values_to_scan(search: Search, name: str, bounds: Any) -> Array:
    """Rising values from one bound to the other; with no bounds, over all that the parameter can usefully be."""
    if bounds is not None:
        return _between(name, bounds)
    if name == "output_reflectivity":
        return 1 - np.geomspace(1 - 1e-6, 1e-4, _ONE_PEAK)
    if name == "load_resistance":
        return np.geomspace(1e-3, 1e7, _ONE_PEAK)
    if not name.endswith(("defocus", "mirror_distance")):
        raise ValueError(f"bounds are needed for {name}; give them as (low, high)")
    sides = [side for side in SIDES if name.startswith(side)] or SIDES
    farthest = require_link(max(search.links, key=path_length))
    defocus = np.unique(np.concatenate([_useful_defocus(farthest, side) for side in sides]))
    if name.endswith("defocus"):
        return defocus
    focal_lengths = {getattr(farthest, side).focal_length for side in sides}
    if len(focal_lengths) > 1:
        raise ValueError(
            "one mirror_distance cannot suit two focal lengths; "
            "optimize 'defocus', 'transmitter_mirror_distance' or 'receiver_mirror_distance'"
        )
    return focal_lengths.pop() + defocus


def _with_stable_range(search: Search, name: str, scan: Array) -> Array:
    """A scan of a mirror's place, with more values where the cavity is stable if it would step over that range."""
    if not name.endswith(("defocus", "mirror_distance")):
        return scan
    try:
        useful = values_to_scan(search, name, None)
    except ValueError:  # the two eyes differ, so that there is no one range
        return scan
    if np.count_nonzero((useful[0] <= scan) & (scan <= useful[-1])) >= _POINTS // 4:
        return scan
    return np.union1d(scan, useful[(scan[0] < useful) & (useful < scan[-1])])


def _between(name: str, bounds: Any) -> Array:
    label = f"the bounds of {name}"
    low, high = clean_values(name, list(checks.sequence(label, bounds, 2))).tolist()
    if np.isinf([low, high]).any():
        raise ValueError(f"{label} must be finite, not {bounds}")
    if low >= high:
        raise ValueError(f"{label} must be (low, high) with low under high, not {bounds}")
    if 0 < _WIDE * low < high:
        return np.geomspace(low, high, _POINTS)
    return np.linspace(low, high, _POINTS)


def _useful_defocus(link: Link, side: str) -> Array:
    """From a cavity that is just unstable one way to one that is just unstable the other."""
    eye = getattr(link, side)
    farthest = eye.focal_length / 2 if isinstance(eye, CatsEye) else min(abs(eye.focal_length) / 5, eye.mirror_distance)

    def g_at(defocus: float) -> float:
        found = stability(with_values(link, {f"{side}_defocus": defocus}))
        return found.g1 if side == "transmitter" else found.g2

    # This end's g is linear in its defocus. A telescope stretches its stable range by the magnification.
    slope = (g_at(farthest) - g_at(0.0)) / farthest
    near, far = (abs(train.angular_magnification) for train in trains_of(link))
    stretch = np.clip(far / near if side == "transmitter" else near / far, 1, _MOST_MAGNIFICATION)
    g = _PAST_STABLE * stretch * np.linspace(-1, 1, _POINTS)
    defocus = (g - g_at(0.0)) / (slope or 1e-100)
    if isinstance(eye, CatsEye) and eye.lens == "parabolic":
        # Its spherical aberration acts as a defocus that grows to r² / 4f at the rim.
        aberration = eye.radius**2 / (4 * eye.focal_length)
        defocus = np.append(defocus, defocus.min() - np.linspace(0, aberration, _POINTS // 2)[1:])
    return np.clip(defocus, -farthest, farthest)
