"""The numbers in the reasons of a sweep's dark and powerless points.

They are rounded, so that many points share one text and a sweep can keep its texts as codes.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.poses import Poses
from fastrbs.cavity.room import Room, candidates
from fastrbs.geometry.angles import off_axis_angles
from fastrbs.kernels.runtime.threads import run
from fastrbs.laser.steady_state import NO_THRESHOLD
from fastrbs.optics.geometry.chief_ray import frame_of, path_geometry
from fastrbs.optics.geometry.darkness import TOO_OBLIQUE, Darkness, angle_steps, angle_words, largest_angle
from fastrbs.scene.link import Link
from fastrbs.sweeps.findings import Answers

_BELOW = "below the threshold of "
_TOO_LITTLE = "too little light returns"  # how NO_THRESHOLD begins, also in older stores
_NO_OUTPUT = "no light leaves the cavity, because output_reflectivity is 1"
_LEAST_THRESHOLD, _LARGEST_THRESHOLD = 1e-30, 1e30  # W; they bound the table of rounded thresholds


def with_angles(answers: Answers, link: Link, room: Room | None, poses: Poses) -> Answers:
    """The answers for these poses, with the angle and its limit in each reason that is about an angle."""
    codes, words = np.array(answers.records["reason"]), list(answers.words["reason"])
    counts = np.bincount(codes, minlength=len(words))
    for candidate in candidates(room, link):
        for cause in TOO_OBLIQUE:
            text = candidate.reason(Darkness(cause))
            if text not in words or not counts[words.index(text)]:
                continue
            rows = np.flatnonzero(codes == words.index(text))
            path = path_geometry(link, candidate.mount, candidate.reflector)
            mount = candidate.mount.position, frame_of(candidate.mount.axes)
            arrays = poses.contiguous()[:2]
            angles = run(off_axis_angles, np.empty(len(rows)), rows, *arrays, path, mount, cause.value)
            limit = largest_angle(path, cause)
            distinct, places = _distinct(angle_steps(angles, limit))
            codes[rows] = len(words) + places
            words += [text + angle_words(steps, limit) for steps in distinct]
    answers.records["reason"] = codes
    return Answers(answers.records, {**answers.words, "reason": words})


def explain_no_power(columns: Mapping[str, Array], cells: Array, settings: Mapping[str, Any], words: list[str]) -> None:
    """Give a reason to those of these cells that have none, and no output. New texts are added to ``words``.

    settings: of the power budget, in each of the cells.
    """
    silent = (columns["output_power"][cells] == 0) & (columns["reason"][cells] == 0)
    if not silent.any():
        return
    thresholds = columns["threshold"][cells]
    endless = np.isinf(thresholds)
    closed = (settings["output_reflectivity"] == 1) & (settings["pump_power"] > thresholds)
    for chosen, text in ((silent & endless, NO_THRESHOLD), (silent & closed, _NO_OUTPUT)):
        if chosen.any():
            columns["reason"][cells[chosen]] = len(words)
            words.append(text)
    below = silent & ~endless & (settings["pump_power"] <= thresholds)
    if below.any():
        # Three significant digits, as one whole number: a thousand times the decade, plus the digits.
        watts = thresholds[below].clip(_LEAST_THRESHOLD, _LARGEST_THRESHOLD)
        decades = np.floor(np.log10(watts)).astype(int)
        distinct, places = _distinct(1000 * decades + np.rint(100 * watts / 10.0**decades).astype(int) - 1)
        columns["reason"][cells[below]] = len(words) + places
        words += map(_below_threshold, distinct)


@cache
def _below_threshold(number: int) -> str:
    decade, digits = divmod(number, 1000)
    return f"{_BELOW}{(digits + 1) / 100 * 10.0**decade:g} W"


def of_the_solves(words: Sequence[str]) -> list[str]:
    """A store's reasons without those of ``explain_no_power``, which differ among the cells that share a solve."""
    return ["" if word.startswith((_BELOW, _TOO_LITTLE, _NO_OUTPUT)) else word for word in words]


def _distinct(numbers: Array) -> tuple[list[int], Array]:
    """The different values among whole numbers of a small range, and each one's place among them, with no sort."""
    least = numbers.min()
    present = np.bincount(numbers - least) > 0
    return (least + np.flatnonzero(present)).tolist(), (np.cumsum(present) - 1)[numbers - least]
