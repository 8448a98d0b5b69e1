"""Answer many points at once: dark ones by geometry, and lit ones on the grids or from planned tables.

Solves with the same surroundings (mount, mirror, obstacles and air) are one scene, whose poses go to compiled code
together. For the tables, a scene must also have the same optics. What that leaves unanswered is solved in full.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.choosing import GRID_BATCH, GRIDS, NO_METHOD, Method, needs_grids, suits_grids
from fastrbs.batch.poses import Poses, poses_from
from fastrbs.scene.link import Link
from fastrbs.sweeps.findings import BY_SOLVE, Answers, Findings
from fastrbs.sweeps.lasers import Problem
from fastrbs.sweeps.parameters import LASER, OPTICS, POSE, SURROUNDINGS, with_values, within
from fastrbs.sweeps.reasons import with_angles
from fastrbs.sweeps.study import Study, row_of
from fastrbs.sweeps.workers.runner import Job, Timed, run
from fastrbs.waves.grid import Pair

_FEWEST_POSES = 100  # of one optics; fewer dark ones take less time than loading the kernels
_FEWEST_IN_A_SCENE = 8  # without tables; setting a scene up costs about so many dark solves
_BATCH_SCENES = 256  # under a second
_FIRST_BATCH = 8  # times smaller than the others, so that the progress bar soon has something to show
_SAMPLED_SCENES = 9  # that judge the method, and the range of the tables; a pose outside it is solved in full


class _Batch(NamedTuple):
    """Solves, where each of their scenes starts, and the number of each one's optics."""

    solves: Array
    starts: Array
    optics: Array
    method: Method


def look_up(
    study: Study,
    solves: Array,
    record: Callable[[Array, Answers], None],
    leave: Callable[[Array, Array], None],
    executor: Any,
) -> None:
    """Record those of the solves that need no full one. Which they are depends on the study alone.

    leave: is told of each batch that was tried, and of those of its solves that are left to the full solver.
    """
    if study.problem.laser.in_full or not len(solves) or not isinstance(study.problem.link, Link):
        return
    batches = list(_batches(study, solves))

    def task(chosen: Array) -> Callable[[], Timed]:
        return _task(study, batches[chosen[0]])

    def record_settled(chosen: Array, answers: Answers) -> None:
        tried, settled = batches[chosen[0]].solves, answers.records["done"]
        if settled.any():
            record(tried[settled], answers.only(settled))
        leave(tried, tried[~settled])

    # The kernels use all local cores by themselves, and geometry alone is quicker than sending it anywhere.
    is_sent = np.array([executor is not None and batch.method != NO_METHOD for batch in batches], bool)
    for chosen in np.flatnonzero(~is_sent)[:, None]:
        record_settled(chosen, task(chosen)().result)
    if is_sent.any():
        run(Job(np.flatnonzero(is_sent), task, record_settled, batch=1), executor)


def explain_darkness(study: Study, findings: Findings) -> None:
    """Give a reason to the dark points of a store from before there were such reasons."""
    stored = findings.answers.records
    solves = np.flatnonzero((stored["gamma"] == 0) & (stored["reason"] == 0))
    if not len(solves) or not isinstance(study.problem.link, Link):
        return
    scenes = study.groups(within(study.solved, SURROUNDINGS, OPTICS))
    for batch in _cut(solves, scenes, scenes, NO_METHOD, study.problem.laser.batch):
        records, words = _task(study, batch)().result
        explained = Answers(records, {**words, "found_by": [BY_SOLVE] * len(words["found_by"])})
        findings.put(batch.solves[records["done"]], explained.only(records["done"]))


def _batches(study: Study, solves: Array) -> Iterator[_Batch]:
    laser, everything = study.problem.laser, np.arange(study.solve_count)
    if study.solve_count < min(laser.fewest_on_grids, _FEWEST_POSES):
        return
    links = [link for link, _ in _samples(study, everything, 1)] if study.solve_count >= laser.fewest_on_grids else []
    suited, needed = any(map(suits_grids, links)), any(map(needs_grids, links))
    optics = study.groups(within(study.solved, OPTICS))
    wanted = np.zeros(study.solve_count, bool)
    wanted[solves] = True

    order, counts = np.argsort(optics, kind="stable"), np.bincount(optics)
    ends = np.cumsum(counts)
    tabled = [] if needed else np.flatnonzero(counts >= _FEWEST_POSES).tolist()
    scenes = study.groups(within(study.solved, SURROUNDINGS, OPTICS)) if tabled else optics
    for number in tabled:
        group = order[ends[number] - counts[number] : ends[number]]
        if not wanted[group].any():
            continue
        distances = _distances(study, group, scenes)
        if distances is not None or (not suited and len(group) >= _FEWEST_IN_A_SCENE * len(np.unique(scenes[group]))):
            yield from _cut(group[wanted[group]], scenes, optics, Method(distances=distances), laser.batch)
            wanted[group] = False
    if suited:
        surroundings = study.groups(within(study.solved, SURROUNDINGS))
        yield from _cut(order[wanted[order]], surroundings, optics, GRIDS, GRID_BATCH)


def _cut(solves: Array, scenes: Array, optics: Array, method: Method, most: int) -> Iterator[_Batch]:
    """The solves, sorted by scene and cut into batches of at ``most`` so many."""
    solves, size = solves[np.argsort(scenes[solves], kind="stable")], most // _FIRST_BATCH if method.grids else most
    while len(solves):
        starts = np.flatnonzero(np.diff(scenes[solves[:size]], prepend=-1))
        stop = starts[_BATCH_SCENES] if len(starts) > _BATCH_SCENES else size
        yield _Batch(solves[:stop], starts[:_BATCH_SCENES], optics[solves[:stop]], method)
        solves, size = solves[stop:], most


def _evenly(solves: Array, count: int) -> Array:
    return solves[np.linspace(0, len(solves) - 1, min(count, len(solves))).astype(int)]


def _samples(study: Study, solves: Array, poses: int, scenes: Array | None = None) -> list[tuple[Link, Poses]]:
    """The links of a few of these solves, from different ``scenes`` if given, each with so many of their poses."""
    chosen, posed = _evenly(solves, _SAMPLED_SCENES), _evenly(solves, poses)
    chosen = chosen if scenes is None else chosen[np.unique(scenes[chosen], return_index=True)[1]]
    columns, pose = study.at_solves(study.solved, chosen), study.at_solves(within(study.solved, POSE), posed)
    links = (_scene(study.problem, columns, study.meant, index) for index in range(len(chosen)))
    return [(link, _poses(link, pose, len(posed))) for link in links if link]


def _distances(study: Study, group: Array, scenes: Array) -> Pair | None:
    """The range that tables for these solves should span, judged in a few of their scenes."""
    laser, room = study.problem.laser, study.problem.room
    ranges = [laser.table_range(link, room, poses) for link, poses in _samples(study, group, len(group), scenes)]
    spans = [span for span in ranges if span is not None]
    return (min(near for near, _ in spans), max(far for _, far in spans)) if spans else None


def _task(study: Study, batch: _Batch) -> Callable[[], Timed]:
    columns = study.at_solves(study.solved, batch.solves)
    bounds = [*batch.starts.tolist(), len(batch.solves)]
    return partial(look_up_batch, study.problem, columns, study.meant, bounds, batch.optics, batch.method)


def look_up_batch(
    problem: Problem,
    columns: Mapping[str, Array],
    meant: Collection[str],
    bounds: list[int],
    optics: Array,
    method: Method,
) -> Timed:
    """The ``Answers`` for rows of parameters, whose scenes lie between ``bounds``. Unanswered ones stay pending.

    optics: a number for each row, which is the same where the optics are, and does not fall within a scene.

    No tables are sent: a process plans them with its first batch, and keeps them for the next.
    """
    findings = Findings(problem.laser.record, bounds[-1])
    for start, stop in pairwise(bounds):
        is_first = np.diff(optics[start:stop], prepend=-1) != 0
        links = [_scene(problem, columns, meant, first) for first in (start + np.flatnonzero(is_first)).tolist()]
        builds = [link for link in links if link is not None]
        if not builds:
            continue
        rows, build = np.arange(start, stop), np.cumsum(is_first) - 1
        if len(builds) < len(links):
            exists = np.array([link is not None for link in links])
            rows, build = rows[exists[build]], (np.cumsum(exists) - 1)[build[exists[build]]]
        chosen = slice(start, stop) if len(rows) == stop - start else rows
        values = {name: np.broadcast_to(columns[name], bounds[-1])[chosen] for name in within(columns, POSE, LASER)}
        poses = _poses(builds[0], {name: values.pop(name) for name in within(columns, POSE)}, len(rows))
        answers = problem.laser.look_up(builds, problem.room, poses._replace(build=build), method, values)
        findings.put(chosen, with_angles(answers, builds[0], problem.room, poses))
    return Timed(findings.answers, 0.0)


def _scene(problem: Problem, columns: Mapping[str, Array], meant: Collection[str], index: int) -> Link | None:
    """The link with one row's hardware; None if there is no such link, which the full solves will say."""
    assert isinstance(problem.link, Link)
    values = row_of(columns, meant, index)
    without_pose = {name: values[name] for name in within(values, SURROUNDINGS, OPTICS, LASER)}
    # The pose does not matter, but a link must have one that fits: the row's, or else its own.
    for chosen in (values, without_pose):
        try:
            return with_values(problem.link, chosen)
        except ValueError:
            continue
    return None


def _poses(link: Link, columns: Mapping[str, Array], count: int) -> Poses:
    """As many poses as rows, even if no coordinate varies."""
    return poses_from(link, {**columns, "x": np.broadcast_to(columns.get("x", link.pose.x), count)})
