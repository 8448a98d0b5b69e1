"""The paths from each mount to one receiver along which light returns, each with its threshold."""

import math
from dataclasses import replace
from typing import NamedTuple

from fastrbs.cavity.mode import Mode
from fastrbs.cavity.options import Options
from fastrbs.cavity.room import Candidate, Room, candidates, no_path
from fastrbs.cavity.solver import Notice, find_modes
from fastrbs.errors import SamplingWarning
from fastrbs.kernels.crystal import peak_gain_per_watt
from fastrbs.laser.threshold import Threshold, threshold_of
from fastrbs.laser.work import Work
from fastrbs.optics.medium import crystal_of
from fastrbs.scene.link import Cavity, Link, gain_of

MOST_NEEDED = 1e6  # the gain of one pass at the threshold; a hundredth of the most that the kernels give
_DOUBTFUL_THRESHOLD = 0.01  # of itself; an error above this is told


class OpenPath(NamedTuple):
    """A way through the room along which light returns. ``mode`` is that of its passive cavity.

    judged: whether the threshold's error is judged here; that of a gamma that met its own accuracy is not.
    """

    candidate: Candidate
    mode: Mode
    reflectivity: float
    threshold: Threshold
    judged: bool

    @property
    def link(self) -> Cavity:
        """The link along this path, or the resonator."""
        return self.mode.cavity

    @property
    def position(self) -> tuple[float, ...]:
        """Of the receiver, by which paths that are otherwise equal are put in order."""
        return self.link.pose.position if isinstance(self.link, Link) else ()

    def lases_alone(self, pump_power: float) -> bool:
        """Whether the pump is above the threshold, at a gain that the kernels can follow."""
        needed = self.threshold.power * peak_gain_per_watt(crystal_of(gain_of(self.link)))
        return pump_power > self.threshold.power and needed <= math.log(MOST_NEEDED)


def open_paths(link: Cavity, room: Room | None, reflectivity: float, work: Work) -> list[OpenPath] | Mode:
    """The paths with light, by rising threshold; or if there is none, the dark mode that says why."""
    paths, dark = [], []
    for candidate in candidates(room, link):
        along = candidate.link_along(link)
        if along is None:
            continue
        (mode,), warned = find_modes(along, Options(), 1)
        if mode._darkness is None:
            named = replace(mode, path=candidate.path, mount=candidate.mount_name)
            judged = bool(warned) or gain_of(link).pump_radius is not None
            paths.append(OpenPath(candidate, named, reflectivity, threshold_of(mode, reflectivity, work), judged))
        elif room is None:
            return mode
        else:
            dark.append((candidate, mode._darkness))
    return sorted(paths, key=lambda path: path.threshold.power) or no_path(link, dark)


def assign_steered_mirrors(paths: dict[int, list[OpenPath]], pump_power: float) -> dict[int, list[OpenPath]]:
    """The paths that each receiver keeps, since a steered mirror can turn to only one of them.

    It serves a receiver that has no other path to lase on, if there is one; and then the one of the lowest threshold.
    """
    kept = dict(paths)
    mirrors = {path.candidate.reflector for own in paths.values() for path in own}
    for mirror in sorted((mirror for mirror in mirrors if mirror is not None and mirror.steering), key=repr):
        claims = []
        for index, own in kept.items():
            has_another = any(path.lases_alone(pump_power) for path in own if path.candidate.reflector != mirror)
            by_mirror = [path for path in own if path.candidate.reflector == mirror and path.lases_alone(pump_power)]
            claims += [(has_another, path.threshold.power, path.position, index) for path in by_mirror]
        if not claims:
            continue
        *_, winner = min(claims)
        for index in {index for *_, index in claims if index != winner}:
            kept[index] = [path for path in kept[index] if path.candidate.reflector != mirror]
    return kept


def threshold_notices(paths: list[OpenPath], pump_power: float) -> list[Notice]:
    """A warning for each threshold that is not well known, and may be the lowest or lie under the pump."""
    notices: list[Notice] = []
    for path in paths:
        power, error = path.threshold
        matters = power - error <= max(pump_power, paths[0].threshold.power)
        if matters and error > _DOUBTFUL_THRESHOLD * power and path.judged:
            message = f"the threshold of {power:.4g} W is uncertain by {error:.2g} W: the first mode is not well found"
            notices.append((path.candidate.labelled(message), SamplingWarning))
    return notices
