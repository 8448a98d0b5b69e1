"""Answer many poses at once: dark ones by geometry, and lit ones from planned tables where those pay.

Solves with the same optics share tables. Among them, those with the same surroundings too (mount, mirror, obstacles
and air) are one scene, whose poses go to compiled code together. What that leaves unanswered is solved in full.
"""

import itertools
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.poses import Poses, poses_from
from fastrbs.scene.link import Link
from fastrbs.sweeps.findings import BY_SOLVE, Answers, Findings
from fastrbs.sweeps.lasers import Problem
from fastrbs.sweeps.parameters import LASER, OPTICS, POSE, SURROUNDINGS, with_values, within
from fastrbs.sweeps.reasons import with_angles
from fastrbs.sweeps.study import Study, row_of
from fastrbs.sweeps.workers.runner import Timed, Work, run
from fastrbs.waves.grid import Pair

_FEWEST_POSES = 100  # of one optics; fewer dark ones take less time than loading the kernels
_FEWEST_IN_A_SCENE = 8  # without tables; setting a scene up costs about so many dark solves
_BATCH_SCENES = 256  # under a second
_SAMPLED_SCENES = 9  # that judge the range of the tables; a pose outside it is solved in full


class _Batch(NamedTuple):
    """Solves with the same optics, where each of their scenes starts, and the tables' range, if there are tables."""

    solves: Array
    starts: Array
    distances: Pair | None


def look_up(study: Study, solves: Array, record: Callable[[Array, Answers], None], executor: Any) -> None:
    """Record those of the solves that need no full one. Which they are depends on the study alone."""
    if study.problem.laser.in_full or study.solve_count < _FEWEST_POSES or not len(solves):
        return
    batches = list(_batches(study, solves))

    def task(chosen: Array) -> Callable[[], Timed]:
        return _task(study, batches[chosen[0]])

    def record_settled(chosen: Array, answers: Answers) -> None:
        settled = answers.records["done"]
        if settled.any():
            record(batches[chosen[0]].solves[settled], answers.only(settled))

    # The kernels use all local cores by themselves, and geometry alone is quicker than sending it anywhere.
    is_sent = np.array([executor is not None and batch.distances is not None for batch in batches], bool)
    for chosen in np.flatnonzero(~is_sent)[:, None]:
        record_settled(chosen, task(chosen)().result)
    if is_sent.any():
        run(Work(np.flatnonzero(is_sent), task, record_settled, batch=1), executor)


def explain_darkness(study: Study, findings: Findings) -> None:
    """Give a reason to the dark points of a store from before there were such reasons."""
    stored = findings.answers.records
    solves = np.flatnonzero((stored["gamma"] == 0) & (stored["reason"] == 0))
    if not len(solves):
        return
    for batch in _cut(solves, _scenes(study), None, study.problem.laser.batch):
        records, words = _task(study, batch)().result
        explained = Answers(records, {**words, "found_by": [BY_SOLVE] * len(words["found_by"])})
        findings.put(batch.solves[records["done"]], explained.only(records["done"]))


def _scenes(study: Study) -> Array:
    """The number of each solve's scene."""
    return study.groups(within(study.solved, SURROUNDINGS, OPTICS))


def _batches(study: Study, solves: Array) -> Iterator[_Batch]:
    scenes, optics = _scenes(study), study.groups(within(study.solved, OPTICS))
    wanted = np.zeros(study.solve_count, bool)
    wanted[solves] = True
    order, counts = np.argsort(optics, kind="stable"), np.bincount(optics)
    ends = np.cumsum(counts)
    for number in np.flatnonzero(counts >= _FEWEST_POSES):
        group = order[ends[number] - counts[number] : ends[number]]
        if not wanted[group].any():
            continue
        distances = _distances(study, group, scenes)
        if distances is not None or len(group) >= _FEWEST_IN_A_SCENE * len(np.unique(scenes[group])):
            yield from _cut(group[wanted[group]], scenes, distances, study.problem.laser.batch)


def _cut(solves: Array, scenes: Array, distances: Pair | None, most: int) -> Iterator[_Batch]:
    """The solves, sorted by scene and cut into batches of at ``most`` so many."""
    solves = solves[np.argsort(scenes[solves], kind="stable")]
    while len(solves):
        starts = np.flatnonzero(np.diff(scenes[solves[:most]], prepend=-1))
        stop = starts[_BATCH_SCENES] if len(starts) > _BATCH_SCENES else most
        yield _Batch(solves[:stop], starts[:_BATCH_SCENES], distances)
        solves = solves[stop:]


def _distances(study: Study, group: Array, scenes: Array) -> Pair | None:
    """The range that tables for these solves should span, judged in a few of their scenes."""
    problem = study.problem
    pose = study.at_solves(within(study.solved, POSE), group)
    samples = group[np.linspace(0, len(group) - 1, _SAMPLED_SCENES).astype(int)]
    samples = samples[np.unique(scenes[samples], return_index=True)[1]]
    columns, ranges = study.at_solves(study.solved, samples), []
    for index in range(len(samples)):
        if link := _scene(problem, columns, study.meant, index):
            ranges.append(problem.laser.table_range(link, problem.room, _poses(link, pose, len(group))))
    spans = [span for span in ranges if span is not None]
    return (min(near for near, _ in spans), max(far for _, far in spans)) if spans else None


def _task(study: Study, batch: _Batch) -> Callable[[], Timed]:
    columns = study.at_solves(study.solved, batch.solves)
    bounds = [*batch.starts.tolist(), len(batch.solves)]
    return partial(look_up_batch, study.problem, columns, study.meant, bounds, batch.distances)


def look_up_batch(
    problem: Problem, columns: Mapping[str, Array], meant: Collection[str], bounds: list[int], distances: Pair | None
) -> Timed:
    """The ``Answers`` for rows of parameters, whose scenes lie between ``bounds``. Unanswered ones stay pending.

    No tables are sent: a process plans them with its first batch, and keeps them for the next.
    """
    findings = Findings(problem.laser.record, bounds[-1])
    for start, stop in itertools.pairwise(bounds):
        link = _scene(problem, columns, meant, start)
        if link is None:
            continue
        rows = {name: np.broadcast_to(columns[name], bounds[-1])[start:stop] for name in within(columns, POSE, LASER)}
        poses = _poses(link, {name: rows.pop(name) for name in within(columns, POSE)}, stop - start)
        answers = problem.laser.look_up(link, problem.room, poses, distances, rows)
        findings.put(slice(start, stop), with_angles(answers, link, problem.room, poses))
    return Timed(findings.answers, 0.0)


def _scene(problem: Problem, columns: Mapping[str, Array], meant: Collection[str], index: int) -> Link | None:
    """The link with one row's hardware; None if there is no such link, which the full solves will say."""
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
