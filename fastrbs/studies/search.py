"""What the searches share: a link's budget as a function of its parameters, at the worst of several poses."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fastrbs import checks
from fastrbs.cavity.mode import Mode
from fastrbs.cavity.room import Room
from fastrbs.cavity.solver import announced
from fastrbs.power.budget import PowerBudget
from fastrbs.scene.link import Link
from fastrbs.scene.parts import Pose
from fastrbs.studies.batch import pose_problem
from fastrbs.studies.parameters import budget_for, check_name, check_power_values, is_optical, value_of, with_values


class Search:
    """Evaluates the link as one ``parameter`` varies. Each distinct cavity is solved once."""

    def __init__(
        self, link: Link, parameter: str, poses: Sequence[Pose] | None, room: Room | None, settings: Mapping[str, Any]
    ) -> None:
        self._problem, fixed = pose_problem(link, room, settings)
        self._parameter, self.accuracy = parameter, self._problem.options.accuracy
        for name in (parameter, *fixed):
            check_name(link, name)
        self._fixed = {name: checks.number(name, value) for name, value in fixed.items()}
        for name, value in self._fixed.items():
            check_power_values(link, name, np.array(value))
        self.link = with_values(link, self._fixed)
        self.start = self._fixed.get(parameter, value_of(self.link, parameter))
        self._links = [self.link]
        if poses is not None:
            self._links = [
                replace(self.link, pose=checks.instance("poses", pose, Pose))
                for pose in checks.sequence("poses", poses)
            ]
            if not self._links:
                raise ValueError("poses is empty; give at least one Pose, or leave it out")
        self._worst: dict[float | None, Mode] = {}

    def worst_mode(self, value: float) -> Mode:
        """The mode of the pose with the lowest gamma, which is the worst in power and rate too."""
        key = value if is_optical(self._parameter) else None
        if key not in self._worst:
            found = []
            for link in self._links:
                mode, notices = self._problem.solve(with_values(link, {self._parameter: value}))
                found += announced([mode], notices)
            self._worst[key] = min(found, key=lambda mode: mode.gamma)
        return self._worst[key]

    def budget(self, value: float) -> PowerBudget:
        """The budget at the worst pose."""
        check_power_values(self.link, self._parameter, np.array(value))
        return budget_for(self.link, self.worst_mode(value).gamma, self._fixed | {self._parameter: value})

    def lasing(self, value: float) -> float:
        """From -1 to 0 below threshold and positive above; unlike the output, it has a slope on both sides."""
        pump = (
            value
            if self._parameter == "pump_power"
            else self._fixed.get("pump_power", value_of(self.link, "pump_power"))
        )
        return pump / max(self.budget(value).threshold, 1e-300) - 1

    def margin(self, value: float, targets: Mapping[str, float]) -> float:
        """Positive where the link lases and meets every target."""
        budget = self.budget(value)
        return min([self.lasing(value), *(getattr(budget, name) / target - 1 for name, target in targets.items())])


def clean_targets(charging_power: float, rate: float) -> dict[str, float]:
    """The targets that ask for anything."""
    given = {"charging_power": charging_power, "rate": rate}
    return {name: float(value) for name, value in given.items() if checks.within(name, value, 0, np.inf) > 0}
