"""Gamma, thresholds and steady states on the grids, for many beams at once."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.beam_solver import for_poses
from fastrbs.batch.grids.beams import DARK, GRID_BEAM, HALF_SIZES, UNSERVED
from fastrbs.batch.grids.cavity import STAGES, grid_cavity
from fastrbs.batch.grids.describing import describe_poses
from fastrbs.batch.grids.ends import NODE_COUNT
from fastrbs.batch.grids.hardware import hardware_from
from fastrbs.batch.grids.kernels import find_gammas, find_steady_states, find_thresholds
from fastrbs.batch.march import empty_march
from fastrbs.batch.modes import empty_krylov
from fastrbs.batch.paths import Way
from fastrbs.batch.poses import Poses
from fastrbs.batch.records import GAMMA, ONE_EDGE, STEADY_STATE, THRESHOLD, alike
from fastrbs.kernels.references import Packed
from fastrbs.scene.link import Link

_TOLERANCE = 0.5  # of the accuracy, for a mode's residual
_FADE_CYCLES = 2.2  # to the middle of the receiver's fade, which then returns 1e-3 of the light that it cuts off
_REFINEMENTS = 3  # levels beyond the first that a beam may take
_LEFT_OF_A_CHANGE = 0.5  # of gamma from one level to the next, that the finer one may still be wrong by
_CURVATURE_ERROR = 2.0  # times an edge's effect on gamma and its sagitta across a Fresnel length, in Fresnel lengths
_POINTS_PER_PUMP_RADIUS = 2.0
_POSES_PER_THREAD = 4  # about a millisecond's work
# The relative errors of the output, tuned against ``lase`` on the laboratory designs of the seeds 100 to 114.
_SHARING_ERROR = 0.02  # of the weaker beams' output, because the beams see each other by interpolation


class GridSolver:
    """The ``BeamSolver`` of these builds of a link. ``accuracy`` is the error allowed in gamma."""

    name = "grids"

    def __init__(self, builds: Sequence[Link], accuracy: float) -> None:
        self._hardware, self._accuracy = Packed(hardware_from(builds)), accuracy

    def judge(self, way: Way, poses: Poses) -> tuple[Array, Array]:
        verdicts, beams = np.empty(len(poses.position), np.int32), np.zeros(len(poses.position), GRID_BEAM)
        beams["fade_cycles"] = _FADE_CYCLES
        arguments = [beams, poses.contiguous(), self._hardware, way]
        for_poses(describe_poses, verdicts, arguments, lambda: (np.zeros(NODE_COUNT),), 8 * _POSES_PER_THREAD)
        return verdicts, beams

    def gammas(self, beams: Array, grazing: bool = False) -> Array:
        """Each beam is solved on finer levels until two agree. It keeps the coarser of those for its laser."""
        found, levels = np.zeros(len(beams), GAMMA), beams["level"]
        found["error"][levels != DARK] = math.inf
        rows = np.flatnonzero((levels != DARK) & (levels < UNSERVED - 1))
        clear = self._on_levels(beams, rows, levels[rows], False)["gamma"] if grazing else None
        straight = rows
        coarser = self._on_levels(beams, rows, levels[rows], grazing)
        found["trips"][rows] = coarser["trips"]
        if clear is not None:
            # The edge is taken to be straight, and its curvature moves it where the light is by about κ λB / 2.
            sagitta = beams["edge_curvature"][rows] * np.sqrt(abs(beams["fresnel_square"][rows])) / 2
            curvature_error = _CURVATURE_ERROR * sagitta * np.minimum(abs(clear - coarser["gamma"]), coarser["gamma"])
        for _ in range(_REFINEMENTS):
            finer = self._on_levels(beams, rows, levels[rows] + 1, grazing)
            change = abs(finer["gamma"] - coarser["gamma"])
            found["gamma"][rows], found["error"][rows] = finer["gamma"], finer["error"] + _LEFT_OF_A_CHANGE * change
            found["trips"][rows] += finer["trips"]
            # The coarser level serves the laser if it is as exact as is asked.
            is_rough = ~(change + coarser["error"] <= self._accuracy)
            beams["grid_error"][rows] = np.where(is_rough, 0.0, change)
            levels[rows[is_rough]] += 1
            may_improve = (change > self._accuracy / 2) | (finer["error"] < _LEFT_OF_A_CHANGE * coarser["error"])
            again = (found["error"][rows] > self._accuracy) & may_improve & (levels[rows] < UNSERVED - 1)
            rows, coarser = rows[again], finer[again]
        found["error"] += beams["loss_error"] * found["gamma"] * (1 - found["gamma"])
        if clear is not None:
            found["error"][straight] += curvature_error
        return found

    def _on_levels(self, beams: Array, rows: Array, levels: Array, grazing: bool) -> Array:
        found = np.zeros(len(rows), GAMMA)
        for (level,), places in alike(levels[:, None]):

            def work_arrays(level: int = level) -> tuple[Any, ...]:
                return *_with_krylov(level, grazing), _TOLERANCE * self._accuracy

            part = found[places]
            for_poses(find_gammas, part, [beams, rows[places]], work_arrays, _POSES_PER_THREAD)
            found[places] = part
        return found

    def thresholds(self, beams: Array, known: Array) -> Array:
        found = np.full(len(beams), math.nan, THRESHOLD)
        for (level, grazing), rows in alike(_needs(beams, known["pump_radius"])):
            if level < UNSERVED:
                part = found[rows]
                work_arrays = lambda level=level, grazing=grazing: _with_krylov(level, grazing)  # noqa: E731
                for_poses(find_thresholds, part, [beams, rows, known], work_arrays, _POSES_PER_THREAD)
                found[rows] = part
        return found

    def steady_states(self, beams: Array, lasers: Array, tolerance: float) -> Array:
        found = np.zeros(len(beams), STEADY_STATE)
        found["averaging"] = math.inf
        needs = np.hstack([_needs(beams[:, own], lasers["pump_radius"]) for own in range(beams.shape[1])])
        for all_needs, rows in alike(needs):

            def work_arrays(all_needs: list[int] = all_needs) -> tuple[Any, ...]:
                cavities = tuple(map(grid_cavity, all_needs[::2], map(bool, all_needs[1::2])))
                return Packed(*cavities), Packed(empty_march(cavities)), tolerance

            if max(all_needs) < UNSERVED:
                part = found[rows]
                for_poses(find_steady_states, part, [beams, rows, lasers], work_arrays, _POSES_PER_THREAD)
                found[rows] = part
        return found

    def model_error(self, states: Array, beams: Array, gammas: Array, lasers: Array) -> Array:
        outputs = states["on_coupler"][:, : beams.shape[1]]
        # An error of the amplitude in a round trip is one of its gain, which the power makes up for.
        gain_error = (outputs * beams["grid_error"] / gammas).sum(axis=1) + states["stray"]
        from_gain = 2 * gain_error / np.maximum(states["saturation"], 1e-30)
        from_sharing = _SHARING_ERROR * (outputs.sum(axis=1) - outputs.max(axis=1))
        return np.asarray(np.hypot(from_gain, from_sharing))


def _with_krylov(level: int, grazing: bool) -> tuple[Packed, Packed]:
    cavity = grid_cavity(level, bool(grazing))
    return Packed(cavity), Packed(empty_krylov(cavity.starts.shape[1], STAGES))


def _needs(beams: Array, pump_radius: Array) -> Array:
    """Each beam's level, raised until it resolves the pump, and whether it grazes an edge."""
    reach = np.maximum(abs(beams["along_x"]) * beams["box"].real, abs(beams["along_y"]) * beams["box"].imag)
    for_the_pump = np.searchsorted(HALF_SIZES, _POINTS_PER_PUMP_RADIUS * reach / pump_radius)
    return np.column_stack([np.maximum(beams["level"], for_the_pump), beams["edges"] == ONE_EDGE])
