"""What the searches share: a link's results at each of several poses, as a function of its parameters."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

from fastrbs import checks
from fastrbs.cavity.distances import warn_if_out_of_reach
from fastrbs.cavity.room import Room
from fastrbs.cavity.solver import Notice
from fastrbs.errors import warn
from fastrbs.power.power_budget import POWER_DEFAULTS, warn_if_panel_gains
from fastrbs.power.settings import LASER_SETTINGS, MATCHED, check_setting
from fastrbs.scene.link import Cavity, Link, Resonator, path_length
from fastrbs.scene.pose import Pose
from fastrbs.sweeps.lasers import Case, Solution, Values, pose_problem
from fastrbs.sweeps.parameters import POLAR, check_name, clean_values, value_of, with_values
from fastrbs.sweeps.study import warn_of_assumptions
from fastrbs.units import exactly

Margin = Callable[[float], float]  # of a parameter's value; positive where the link works
_RESULTS = ("gamma", "threshold", "output_power", "charging_power", "rate")
# With no pump, gamma and the threshold are found without the cost of a steady state.
UNPUMPED = {"pump_power": 0.0}


class Outcome(NamedTuple):
    """A link's results at one pose, in watts and bit/s/Hz, and the warnings that they call for."""

    pose: Pose | None
    gamma: float
    threshold: float
    output_power: float
    charging_power: float
    rate: float
    notices: list[Notice]

    def excess(self, pump_power: float) -> float:
        """How far a pump is above threshold, as a share of it. Unlike the output, it also varies below threshold."""
        return pump_power / max(self.threshold, 1e-300) - 1


class Search:
    """Evaluates a link as the ``varied`` parameters change. Each distinct cavity, or steady state, is solved once.

    A parameter of the pose among the ``settings`` is applied to each of the ``poses``.
    """

    def __init__(
        self, link: Cavity, varied: Collection[str], poses: Sequence[Pose] | None, room: Room | None, settings: Values
    ) -> None:
        self.problem, fixed = pose_problem(link, room, settings)
        names = [*varied, *fixed]
        for name in names:
            check_name(link, name)
        self.problem.check_together(names)
        self._fixed = {name: _clean_setting(name, value) for name, value in fixed.items()}
        if "load_resistance" in varied and self._fixed.get("load_resistance") == MATCHED:
            raise ValueError(f"load_resistance cannot be both varied and {MATCHED!r}; leave one of the two out")
        self.link = with_values(link, self._fixed)
        self._base, self._poses = link, [None] if poses is None else _clean_poses(link, poses)
        self.links = [with_values(link, self._fixed, pose) for pose in self._poses]
        self._names = names
        self._solutions: dict[Case, Solution | ValueError] = {}

    def start(self, name: str) -> float:
        """A parameter's value before the search moves it."""
        return self._fixed[name] if name in self._fixed else value_of(self.link, name)

    def link_at(self, values: Values, pose: int) -> Cavity:
        """The link with these values, at one of the poses."""
        if values.keys() & POLAR:  # a position alone has lost a fixed azimuth if it is on the axis
            return with_values(self._base, {**self._fixed, **values}, self._poses[pose])
        return with_values(self.links[pose], values)

    def warn_of_inputs(self, results: Collection[str], wavelengths: Any = None) -> None:
        """Warn of poses that are not in metres, and of assumptions that decide the ``results`` and do not hold."""
        wavelengths = self.link.wavelength if wavelengths is None else wavelengths
        warn_of_assumptions(self.problem, self._names, wavelengths, results)
        warn_if_out_of_reach(max(self.links, key=path_length))

    def settings(self, values: Values) -> dict[str, Any]:
        """All the keywords of the power budget."""
        given = {**self._fixed, **values}
        trial = {name: check_setting(name, given[name]) for name in POWER_DEFAULTS if name in given}
        return POWER_DEFAULTS | trial

    def outcome(self, values: Values, pose: int) -> Outcome:
        """The results at one pose. Values that make no link, or one too large to solve, raise ValueError."""
        case = self._case(values, pose)
        self._solve([case])
        solution = self._solutions[case]
        if isinstance(solution, ValueError):
            raise solution
        found, notices = solution
        link = self.link_at(values, pose)
        results = {**found, **self.problem.laser.budget(link, found, self.settings(values))}
        numbers = {name: float(results[name]) for name in _RESULTS}
        return Outcome(pose=link.pose if isinstance(link, Link) else None, notices=notices, **numbers)

    def outcomes(self, values: Values) -> list[Outcome]:
        """The results at every pose."""
        self.solve_ahead([values], range(len(self.links)))
        return [self.outcome(values, pose) for pose in range(len(self.links))]

    def worst(self, values: Values) -> Outcome:
        """The results at the pose with the least output, and so the least charging power and rate.

        Of poses with no output, it is the one that is furthest from lasing.
        """
        return min(self.outcomes(values), key=lambda outcome: (outcome.output_power, -outcome.threshold))

    def solve_ahead(self, trials: Iterable[Values], poses: Iterable[int]) -> None:
        """Solve on all cores what ``outcome`` will need for these trials at these poses."""
        cases = []
        for values, pose in product(trials, poses):
            with suppress(ValueError):  # ``outcome`` raises it again
                cases.append(self._case(values, pose))
        self._solve(cases)

    def announce(self, values: Values, every_trial: bool = False) -> None:
        """Give one warning of each kind for the search's result; or for ``every_trial``, if it rests on them all."""
        worst = self.worst(values)
        if every_trial:
            notices = [notice for found in self._solutions.values() if isinstance(found, tuple) for notice in found[1]]
        else:
            notices = [notice for outcome in self.outcomes(values) for notice in outcome.notices]
        for category, message in {category: message for message, category in notices}.items():
            warn(message, category)
        warn_if_panel_gains(worst.output_power, worst.charging_power, self.settings(values)["splitting_factor"])

    def _case(self, values: Values, pose: int) -> Case:
        """Trials share a case, and so a solve, if they differ only in parameters that the solve does not depend on."""
        settings, depends_on = self.settings(values), self.problem.laser.depends_on
        link = self.link_at({name: value for name, value in values.items() if depends_on(name)}, pose)
        return link, tuple((name, float(settings[name])) for name in LASER_SETTINGS if depends_on(name))

    def _solve(self, cases: Iterable[Case]) -> None:
        new = [case for case in dict.fromkeys(cases) if case not in self._solutions]
        self._solutions.update(zip(new, self.problem.laser.solve_many(self.problem.room, new), strict=True))


def _clean_setting(name: str, value: Any) -> Any:
    """One number in SI units, which keeps the mark if the user has insisted on it; or else "matched"."""
    checked = check_setting(name, value) if name in POWER_DEFAULTS else clean_values(name, value)
    if isinstance(checked, str):
        return checked
    if checked.ndim:
        raise TypeError(f"{name} must be one real number in a search, not {value!r}; sweep takes lists")
    return exactly(checked) if checks.is_meant(value) else float(checked)


def _clean_poses(link: Cavity, poses: Sequence[Pose]) -> Sequence[Pose | None]:
    if isinstance(link, Resonator):
        raise ValueError("poses are for a Link, and a Resonator has none; leave them out")
    clean = [checks.instance("poses", pose, Pose) for pose in checks.sequence("poses", poses)]
    if not clean:
        raise ValueError("poses is empty; give at least one Pose, or leave it out")
    return clean


def clean_targets(charging_power: Any, rate: Any) -> dict[str, float]:
    """The targets that ask for anything, by the name of their result."""
    targets = {
        "charging_power": checks.within("charging_power", charging_power, 0, math.inf, "W"),
        "rate": checks.within("rate", rate, 0, math.inf),
    }
    return {name: target for name, target in targets.items() if target > 0}


def surplus(results: Any, targets: Mapping[str, float]) -> float:
    """By what share the results exceed the target that they meet least; negative if they miss it."""
    return min((float(getattr(results, name)) / target - 1 for name, target in targets.items()), default=math.inf)


def last_working(margin: Margin, good: float, bad: float, tolerance: float) -> float:
    """A value at which the link was found to work, within ``tolerance`` of where it fails."""
    from scipy.optimize import brentq

    working = [good]

    def noted(value: float) -> float:
        if margin(value) >= 0:
            working.append(value)
        return margin(value)

    root = brentq(noted, good, bad, xtol=tolerance)
    return float(min(working, key=lambda value: abs(value - root)))
