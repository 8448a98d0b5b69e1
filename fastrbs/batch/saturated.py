"""The saturated steady state of many poses in a room, as far as geometry and a compiled solver can tell."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.beam_solver import BeamSolver
from fastrbs.batch.plan import PathGammas, PosePlan, PoseResults
from fastrbs.batch.poses import Poses
from fastrbs.batch.pumping import MODEL_ERROR, Lasers, find_outputs, find_thresholds
from fastrbs.batch.records import MOST_BEAMS, OTHER_EDGES, record
from fastrbs.cavity.options import Options
from fastrbs.laser.laser import GAMMA_SHARE
from fastrbs.laser.medium import unshared_share

FINEST_ACCURACY = 1.5 * MODEL_ERROR  # of the output; the tables could answer few poses more exactly

_OUTPUT_PER_GAMMA = 30.0  # watts: the usual change of an output near its threshold, per change of gamma
_GUIDED_ACCURACY = 3e-4  # a Gaussian gain guides the beam, which then needs the larger basis of these tables; tuned
_EDGE_GAIN = 0.1  # the share by which an edge's fringes may raise the output of a clear path
_EXTINGUISHED = 0.1  # of the error allowed: a beam with less output, were its edges not there, does not matter
_SKIP = math.inf  # in place of an output to beat, where a mount is not to be marched

_MOUNT = record(
    "output",
    "error",
    "sheet_error",
    "unsteadiness",
    "circulating",
    "absorbed",
    "most_absorbed",
    "trips",
    ("strongest", int),
)


class SteadyResults(NamedTuple):
    """An entry for each pose, in watts. ``threshold`` is the lowest of the mount that serves.

    passive: for the strongest path; or if none lases, for that of the lowest threshold.
    doubtful: where the error is too large and ``lase`` would do no better, because the light has not ``converged`` or
        because several beams share a thick crystal.
    """

    passive: PoseResults
    output_power: Array
    output_error: Array
    threshold: Array
    circulating_power: Array
    absorbed_power: Array
    absorbed_error: Array
    doubtful: Array
    converged: Array


def gamma_accuracy(accuracy: float, gaussian_pump: bool) -> float:
    """The accuracy of the tables of gamma from which outputs of this accuracy are found."""
    usual = min(Options.accuracy, accuracy / _OUTPUT_PER_GAMMA)
    return min(usual, _GUIDED_ACCURACY) if gaussian_pump else usual


def steady_states(plan: PosePlan, poses: Poses, lasers: Lasers, accuracy: float) -> SteadyResults:
    """What ``lase`` would find: the beams of each mount share its medium, and the mount of the most output serves.

    Each mount's output is known to lie in an interval. A pose is answered if the best mount's interval is narrow
    enough, and no other mount's reaches further above it than the error allowed.
    """
    count, valid = len(poses.position), lasers.valid
    lasers = Lasers(*(np.where(valid, values, 1.0) for values in lasers))
    paths, reason = plan.survey(poses)
    threshold, least = np.full((2, len(paths), count), math.inf)
    for index, path in enumerate(paths):
        plan.add_edges(path, np.arange(len(path.rows)))
        own = lasers.take(path.rows)
        found = find_thresholds(plan.solver, path.beams, path.gamma, path.highest - path.gamma, own)
        threshold[index, path.rows], least[index, path.rows] = found
        least[index, path.unclear] = 0.0

    mounts = [name for name, _ in plan.candidates]
    groups = [np.flatnonzero(np.array(mounts) == name) for name in dict.fromkeys(mounts)]
    found = _all_mounts(partial(_mount, plan.solver, paths, threshold, least, lasers, accuracy), groups, threshold)
    best = found[found["output"].argmax(axis=0), np.arange(count)]
    output, circulating, round_trips, strongest = best["output"], best["circulating"], best["trips"], best["strongest"]
    error = (found["output"] + found["error"]).max(axis=0) - output
    absorbed = best["absorbed"]
    absorbed_error = np.maximum(absorbed, found["most_absorbed"].max(axis=0) - absorbed)

    # With no light, the path of the lowest threshold is named. No path in doubt may have a much lower one.
    gamma, gamma_error, lit = np.zeros((3, len(paths), count))
    for index, path in enumerate(paths):
        gamma[index, path.rows], gamma_error[index, path.rows], lit[index, path.rows] = path.gamma, path.error, 1
    ranked = np.where(lit, np.nan_to_num(threshold, nan=1e300, posinf=1e300), math.inf)
    chosen = np.where(circulating > 0, strongest, ranked.argmin(axis=0)), np.arange(count)
    # A rougher gamma than that of ``lase`` serves too, if the threshold that follows from it is still exact enough.
    exact_threshold = np.isfinite(threshold) & (least >= (1 - accuracy / 2) * threshold)
    rough = gamma_error > max(Options.accuracy, GAMMA_SHARE * accuracy)
    doubtful = (rough & ~exact_threshold) | np.isnan(threshold) | np.isinf(gamma_error)
    rival = (circulating == 0) & (doubtful & (least < threshold[chosen])).any(axis=0)
    allowed = accuracy * np.maximum(output, lasers.faint)
    # Light that swings would keep ``lase`` for many seconds, and then come with a warning too.
    swings = (error > allowed) & (best["unsteadiness"] > error / 2) & plan.solver.holds_all_modes
    answered = valid & ((error <= allowed) | swings) & ~doubtful[chosen] & ~rival
    for path in paths:
        answered[path.unclear] = False

    passive = plan.results(
        gamma[chosen], gamma_error[chosen], round_trips, np.where(lit[chosen], chosen[0], -1), reason, ~answered
    )
    same_mount = np.equal.outer(mounts, mounts)[:, chosen[0]]
    lowest = np.fmin.reduce(np.where(same_mount, threshold, math.inf))
    error += best["sheet_error"]
    return SteadyResults(
        passive,
        output,
        error,
        lowest,
        circulating,
        absorbed,
        absorbed_error,
        answered & (error > allowed),
        ~(answered & swings),
    )


def _all_mounts(solve_mount: Callable[[Array, Array], Array], groups: list[Array], threshold: Array) -> Array:
    """Records [mount, pose]. The mount of the lowest threshold usually serves, so the others need only lose to it."""
    lowest = np.array([np.nan_to_num(threshold[group], nan=math.inf).min(axis=0) for group in groups])
    is_first = lowest.argmin(axis=0) == np.arange(len(groups))[:, None]
    first = np.array(
        [solve_mount(group, np.where(own, 0.0, _SKIP)) for group, own in zip(groups, is_first, strict=True)]
    )
    if len(groups) == 1:
        return first
    to_beat = np.where(is_first, first["output"] - first["error"], 0.0).max(axis=0)
    rest = [solve_mount(group, np.where(own, _SKIP, to_beat)) for group, own in zip(groups, is_first, strict=True)]
    return np.where(is_first, first, np.array(rest))


def _mount(
    solver: BeamSolver,
    paths: list[PathGammas],
    threshold: Array,
    least: Array,
    lasers: Lasers,
    accuracy: float,
    group: Array,
    to_beat: Array,
) -> Array:
    """A record of one mount for each pose. Its paths are those in ``group``. ``to_beat`` is in watts, or _SKIP."""
    found = np.zeros(len(lasers.pump_power), _MOUNT)
    output, error, sheet_error, unsteadiness, circulating, absorbed, most_absorbed, round_trips, strongest = (
        found[name] for name in _MOUNT.names or ()
    )
    lasing = threshold[group] < lasers.pump_power
    error += np.where(lasing, 0, lasers.most_output(least[group])).max(axis=0)  # of beams that may lase after all
    # Such a beam can put no more on a body than is stored above its threshold.
    for place, index in enumerate(group):
        path = paths[index]
        is_unknown = ~lasing[place, path.rows] & path.beams["is_exposed"]
        rows = path.rows[is_unknown]
        stored = lasers.excitation_efficiency[rows] * np.maximum(lasers.pump_power[rows] - least[index, rows], 0)
        most_absorbed[rows] = np.maximum(most_absorbed[rows], stored)
    counts = lasing.sum(axis=0)
    most_beams = MOST_BEAMS if accuracy >= FINEST_ACCURACY else 0
    error[counts > most_beams] = math.inf
    for count in range(1, most_beams + 1):
        rows = np.flatnonzero((counts == count) & (to_beat != _SKIP))
        if not rows.size:
            continue
        indices = group[np.argsort(~lasing[:, rows], axis=0, kind="stable")[:count].T]
        beams, gammas = _gather(paths, indices, rows)
        own, lowest = lasers.take(rows), threshold[indices, rows[:, None]].min(axis=1)
        state = find_outputs(solver, beams, gammas, lowest, own, accuracy, to_beat[rows])
        output[rows], circulating[rows], absorbed[rows] = state.outputs.sum(axis=1), state.circulating, state.absorbed
        round_trips[rows], strongest[rows] = (
            state.round_trips,
            indices[np.arange(len(rows)), state.outputs.argmax(axis=1)],
        )
        error[rows], unsteadiness[rows] = error[rows] + state.error, state.unsteadiness
        most_absorbed[rows] += state.most_absorbed
        sheet_error[rows] = unshared_share(beams["walk"], np.minimum(own.radius, own.pump_radius)) * output[rows]

        # Edges that the solver cannot hold were left out. If such a beam lases, the output may be anything up to this.
        unknown = (state.outputs * (beams["edges"] == OTHER_EDGES)).sum(axis=1)
        unsure = rows[unknown > _EXTINGUISHED * accuracy * output[rows]]
        most_absorbed[rows] += unknown / np.maximum(output[rows], 1e-30) * state.circulating
        error[unsure], output[unsure] = error[unsure] + (1 + _EDGE_GAIN) * output[unsure], 0.0
    return found


def _gather(paths: list[PathGammas], indices: Array, rows: Array) -> tuple[Array, Array]:
    """For the paths indices[pose, beam] of these poses: their records, and their gammas with errors."""
    beams, gammas = np.empty(indices.shape, paths[0].beams.dtype), np.empty((2, *indices.shape))
    for index in np.unique(indices):
        path, (pose, beam) = paths[index], np.nonzero(indices == index)
        places = path.rows.searchsorted(rows[pose])
        beams[pose, beam] = path.beams.take(places)
        held = path.beams["edges"][places] != OTHER_EDGES
        gammas[:, pose, beam] = path.gamma[places], np.where(held, path.error[places], 0.0)
    return beams, gammas
