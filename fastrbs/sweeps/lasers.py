"""The two models of the laser behind one interface, and the problem that a sweep or a search poses to one of them."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fastrbs import checks
from fastrbs.batch.choosing import (
    BATCH,
    GRIDS,
    Method,
    distances_worth_planning,
    needs_grids,
    suits_grids,
)
from fastrbs.batch.plan import PosePlan, PoseResults
from fastrbs.batch.poses import Poses, poses_of
from fastrbs.batch.pumping import lasers_from
from fastrbs.batch.saturated import FINEST_ACCURACY, gamma_accuracy, steady_states
from fastrbs.cavity.options import Options
from fastrbs.cavity.room import Room, best_path, check_link, mounts_of
from fastrbs.cavity.solver import Notice, find_modes
from fastrbs.errors import ConvergenceWarning, FastrbsWarning, SamplingWarning, warn
from fastrbs.laser.beam import beam_of
from fastrbs.laser.laser import DEFAULT_ACCURACY
from fastrbs.laser.medium import THICK_CRYSTAL
from fastrbs.laser.steady_state import clean_accuracy, find_steady_state
from fastrbs.power.power_budget import FORMULA_CAVEAT, POWER_DEFAULTS, deliver, evaluate
from fastrbs.scene.link import Cavity, Link, gain_of
from fastrbs.scene.link_only import require_laser
from fastrbs.sweeps.findings import (
    BY_GEOMETRY,
    TEXTS,
    VARIABLES,
    Answers,
    answers_of,
    record_type,
)
from fastrbs.sweeps.parameters import LASER, OPTICS, POLAR, check_together, mirror_left_behind, parameter
from fastrbs.sweeps.workers.runner import parallel_map
from fastrbs.waves.grid import Pair

Values = Mapping[str, Any]  # numbers or arrays, by the name of a parameter or of a variable
Case = tuple[Cavity, tuple[tuple[str, float], ...]]  # all that one solve depends on: a link, and the laser's settings
Solution = tuple[dict[str, Any], list[Notice]]  # the variables that a solve found, and the warnings that it calls for

_ONLY_SATURATED = ("output_error", "circulating_power", "absorbed_power", "absorbed_error")
_SOLVES_PER_STEADY_STATE = 8.0  # the cost of ``lase`` in passive solves, less a margin for planning the gain's tables
_FEWEST_CASES = 16  # of a search with the same surroundings; fewer never repay tables
_FORMULA_SLOPE = 3  # in a usual link, the formula's output changes by at least this many percent per 0.01 of gamma


class LaserModel(ABC):
    """How sweeps and searches find a link's watts. It is built from the solver's keywords of the call."""

    name: ClassVar[str]  # as users give it, and as stores keep it
    label: ClassVar[str]  # for a plot of its watts
    caveat: ClassVar[str] = ""  # printed under its watts
    variables: ClassVar[list[str]]  # of a sweep's Dataset
    record: ClassVar[np.dtype]  # the variables that a solve finds; ``budget`` gives the others
    ignored: ClassVar[dict[str, str]]  # the parameters that have no effect, and why
    batch: ClassVar[int]  # the poses that are looked up at a time, in about a second
    fewest_on_grids: ClassVar[int]  # solves of a sweep; fewer take less time than loading the kernels does
    format_version: ClassVar[int]  # the first of the store that holds its variables
    bytes_per_point: ClassVar[int]  # measured at the peak of a sweep: the Dataset, the records and their numbering

    options: Options  # for the passive cavity's eigenmode
    accuracy: float  # as the call gives it
    output_accuracy: float  # the relative error of the output power
    roughness = 0.0  # the relative size of the jumps in the output as a parameter changes smoothly
    in_full = False  # whether the user has said how to solve, which rules out planned tables

    @abstractmethod
    def depends_on(self, name: str) -> bool:
        """Whether a parameter changes what is solved, and not only the budget that follows from it."""

    @abstractmethod
    def solve(self, link: Cavity, room: Room | None, values: Values) -> Solution:
        """Solve one point in full. ``values`` holds the laser's settings that differ from the defaults."""

    @abstractmethod
    def budget(self, link: Cavity, found: Values, values: Values) -> Values:
        """The variables that follow from those ``found``, under checked parameters. Arrays broadcast together."""

    def table_range(self, link: Link, room: Room | None, poses: Poses) -> Pair | None:
        """The distances that planned tables for these poses should span, or None if tables do not pay."""
        return distances_worth_planning(link, room, poses, self.options.accuracy)

    def look_up(
        self, builds: Sequence[Link], room: Room | None, poses: Poses, method: Method, values: Values
    ) -> Answers:
        """Answer many poses at once, from geometry and by this method. The others stay pending.

        builds: the links that ``poses.build`` counts, which differ only in their optics and their medium.
        values: the parameters of scope LASER that the solves depend on, with one value for each pose.
        """
        plan = PosePlan(builds, room, method, self.options.accuracy)
        return self._answers(plan, plan(poses), {})

    def _answers(self, plan: PosePlan, found: PoseResults, powers: Values) -> Answers:
        mounts, paths = zip(*plan.candidates, ("", "none"), strict=True)  # the last is for the candidate -1
        candidate = found.candidate % len(paths)
        columns = {
            "done": ~found.unsolved,
            "gamma": found.gamma,
            "error": found.error,
            "converged": True,
            "round_trips": found.round_trips,
            "reason": np.where(found.unsolved, 0, found.reason),
            "path": candidate,
            "mount": candidate,
            "found_by": (found.round_trips > 0) | (found.gamma > 0),
            **powers,
        }
        words = {"reason": plan.reasons, "path": paths, "mount": mounts, "found_by": (BY_GEOMETRY, plan.solver.name)}
        return answers_of(self.record, len(found.gamma), columns, words)

    def solve_many(self, room: Room | None, cases: Sequence[Case]) -> list[Solution | ValueError]:
        """The solution of each of a search's cases, or why it is refused. Long work runs on all cores."""
        solve = partial(self._solve_or_refuse, room)
        return parallel_map(solve, cases) if len(cases) > 1 else list(map(solve, cases))

    def _solve_or_refuse(self, room: Room | None, case: Case) -> Solution | ValueError:
        link, settings = case
        try:
            return self.solve(link, room, dict(settings))
        except ValueError as refusal:
            return refusal.with_traceback(None)  # its frames would keep the solve's arrays alive


class FormulaLaser(LaserModel):
    """The paper's formula, which gives the watts from gamma. ``accuracy`` is the error allowed in gamma."""

    name, label, caveat = "formula", "the paper's formula", FORMULA_CAVEAT
    variables: ClassVar = [name for name in VARIABLES if name not in _ONLY_SATURATED]
    record = record_type(variables, derived=("output_power", "charging_power", "rate", "threshold"))
    ignored: ClassVar = {
        "pump_radius": "the formula knows no Gaussian pump; use laser='saturated'",
        "pump_absorption": "the formula knows no pump's shape; use laser='saturated'",
    }
    batch = BATCH
    fewest_on_grids = 100
    format_version = 2
    bytes_per_point = 270

    def __init__(self, **given: Any) -> None:
        self.options = Options(**given)
        self.accuracy, self.output_accuracy = self.options.accuracy, self.options.accuracy * _FORMULA_SLOPE
        self.in_full = any(given.get(name) is not None for name in ("method", "solver", "tol", "samples", "hops"))

    def depends_on(self, name: str) -> bool:
        return parameter(name).scope <= OPTICS

    def solve(self, link: Cavity, room: Room | None, values: Values) -> Solution:
        if room is None:
            (mode,), notices = find_modes(link, self.options, 1)
        else:
            mode, notices = best_path(room, link, self.options)
        return _passive_results(mode) | {"error": mode.error}, notices

    def budget(self, link: Cavity, found: Values, values: Values) -> Values:
        medium = {place[1]: values[name] for name in values for place in parameter(name).places if place[0] == "gain"}
        return vars(evaluate({**POWER_DEFAULTS, **values, "gamma": found["gamma"]}, vars(gain_of(link)) | medium))


class SaturatedLaser(LaserModel):
    """The steady state with saturated gain, as in ``lase``. ``accuracy`` is the relative error of the output."""

    name, label = "saturated", "saturated gain"
    variables: ClassVar = list(VARIABLES)
    record = record_type(variables, derived=("charging_power", "rate"))
    ignored: ClassVar = {"overlap_efficiency": "laser='saturated' computes the overlap; leave it out"}
    batch = BATCH // 8
    fewest_on_grids = 8
    format_version = 3
    bytes_per_point = 360

    def __init__(self, accuracy: float = DEFAULT_ACCURACY, **others: Any) -> None:
        self.options = Options()
        self.accuracy = self.output_accuracy = self.roughness = clean_accuracy(accuracy)
        for name in others:
            raise ValueError(f"{name} has no meaning with laser='saturated', which takes only accuracy; leave it out")

    def depends_on(self, name: str) -> bool:
        return parameter(name).scope <= LASER and name not in self.ignored

    def solve(self, link: Cavity, room: Room | None, values: Values) -> Solution:
        given = {**POWER_DEFAULTS, **values}
        state, notices = find_steady_state(link, room, given["pump_power"], given["output_reflectivity"], self.accuracy)
        return _passive_results(state) | {
            "error": state.gamma_error,
            "output_power": state.output_power,
            "output_error": state.error,
            "threshold": state.threshold,
            "circulating_power": state.circulating_power,
            "absorbed_power": np.sum(state.absorbed_power),
            "absorbed_error": np.sum(beam_of(state, given).absorbed_power_error) if any(state.absorbed_power) else 0.0,
        }, notices

    def budget(self, link: Cavity, found: Values, values: Values) -> Values:
        return deliver(found["output_power"], {**POWER_DEFAULTS, **values})._asdict()

    def table_range(self, link: Link, room: Room | None, poses: Poses) -> Pair | None:
        if self.accuracy < FINEST_ACCURACY:
            return None
        return distances_worth_planning(link, room, poses, self.options.accuracy, _SOLVES_PER_STEADY_STATE)

    def look_up(
        self, builds: Sequence[Link], room: Room | None, poses: Poses, method: Method, values: Values
    ) -> Answers:
        gaussian_pump = not method.grids and (builds[0].gain.pump_radius is not None or "pump_radius" in values)
        plan = PosePlan(builds, room, method, gamma_accuracy(self.accuracy, gaussian_pump))
        found = steady_states(plan, poses, lasers_from(builds, poses.build, values), self.accuracy)
        powers = {name: getattr(found, name) for name in found._fields[1:]}
        records, words = self._answers(plan, found.passive, powers)
        records["reason"][found.doubtful] = len(words["reason"]) + found.converged[found.doubtful]
        doubt = f"the power is more uncertain than accuracy={self.accuracy:g}"
        doubts = f"{doubt}, because the light does not settle", f"{doubt}: {THICK_CRYSTAL}"
        return Answers(records, {**words, "reason": (*words["reason"], *doubts)})

    def solve_many(self, room: Room | None, cases: Sequence[Case]) -> list[Solution | ValueError]:
        """Cases in the same surroundings are looked up together."""
        scenes: dict[tuple[Any, ...], list[Case]] = {}
        for case in cases:
            if isinstance(link := case[0], Link) and self.accuracy >= FINEST_ACCURACY:
                scenes.setdefault((link.mount, link.reflector, link.obstacles, link.attenuation), []).append(case)
        solutions: dict[Case, Solution | ValueError] = {}
        for alike in scenes.values():
            solutions |= self._look_up_cases(room, alike)
        others = [case for case in cases if case not in solutions]
        solutions.update(zip(others, super().solve_many(room, others), strict=True))
        return [solutions[case] for case in cases]

    def _look_up_cases(self, room: Room | None, cases: list[Case]) -> dict[Case, Solution]:
        links = [link for link, _ in cases if isinstance(link, Link)]
        poses, method = poses_of(links), GRIDS
        if not needs_grids(links[0]):
            is_one_build = (
                len(cases) >= _FEWEST_CASES and len({replace(link, pose=links[0].pose) for link in links}) == 1
            )
            if is_one_build and (distances := self.table_range(links[0], room, poses)):
                method = Method(distances=distances)
            elif not suits_grids(links[0]):
                return {}
        poses = poses._replace(build=np.arange(len(links))) if method.grids else poses
        values = {name: [dict(settings)[name] for _, settings in cases] for name, _ in cases[0][1]}
        records, words = self.look_up(links if method.grids else links[:1], room, poses, method, values)
        rows = [dict(zip(self.record.names or (), row, strict=True)) for row in records.tolist()]
        return {
            case: (
                row | {name: words[name][row[name]] for name in TEXTS},
                [(words["reason"][row["reason"]], SamplingWarning if row["converged"] else ConvergenceWarning)]
                * row["doubtful"],
            )
            for case, row in zip(cases, rows, strict=True)
            if row["done"]
        }


def _passive_results(result: Any) -> dict[str, Any]:
    """What a mode and a steady state have in common."""
    return {name: getattr(result, name) for name in ("gamma", "converged", "round_trips", "path", "mount", "reason")}


LASERS: dict[str, type[LaserModel]] = {FormulaLaser.name: FormulaLaser, SaturatedLaser.name: SaturatedLaser}


class Problem(NamedTuple):
    """The checked part of a sweep's or a search's call that does not vary."""

    link: Cavity
    room: Room | None
    laser: LaserModel

    def check_together(self, names: Collection[str]) -> None:
        """Refuse parameters that contradict each other, and warn of those that will not do what the user expects."""
        check_together(names)
        ignored = dict(self.laser.ignored)
        if self.room and self.room.mounts:
            why = "the room's mounts take the place of the link's; give it none"
            ignored |= dict.fromkeys(("mount_x", "mount_y", "mount_z"), why)
        cautions = [f"{name} has no effect: {why}" for name, why in ignored.items() if name in names]
        for caution in filter(None, [*cautions, mirror_left_behind(self.link, names), self._unused_origin(names)]):
            warn(caution, FastrbsWarning)

    def _unused_origin(self, names: Collection[str]) -> str:
        """A warning if polar coordinates are measured from a place where the room has no transmitter."""
        mounts, polar = mounts_of(self.room) if self.room else {}, [name for name in POLAR if name in names]
        if not (polar and mounts) or not isinstance(self.link, Link) or self.link.mount in mounts.values():
            return ""
        return (
            f"{polar[0]} is measured from the link's own mount, which is not one of the room's mounts; "
            "give the link the mount to measure from, as in replace(link, mount=...)"
        )


def pose_problem(link: Cavity, room: Room | None, settings: Values) -> tuple[Problem, dict[str, Any]]:
    """The checked problem of a call, and its other keywords, which are parameters."""
    require_laser(link, room)
    if room is not None:
        checks.instance("room", room, Room)
        check_link(link)
    parameters = dict(settings)
    model = LASERS[checks.choice("laser", parameters.pop("laser", FormulaLaser.name), LASERS)]
    given = {field.name: parameters.pop(field.name) for field in fields(Options) if field.name in parameters}
    return Problem(link, room, model(**given)), parameters
