"""Gamma, thresholds and steady states on the grids, for many beams at once."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.beam_solver import for_poses
from fastrbs.batch.edges import BESIDE_AN_END
from fastrbs.batch.grids.beams import DARK, GRID_BEAM, HALF_SIZES, UNSERVED
from fastrbs.batch.grids.cavity import STAGES, GridCavity, grid_cavity
from fastrbs.batch.grids.check import CheckedCavity, checked_cavity
from fastrbs.batch.grids.describing import describe_poses
from fastrbs.batch.grids.ends import NO_RIM, NODE_COUNT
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
_CURVATURE_ERROR = 2.0  # times an edge's effect on gamma and its sagitta across a Fresnel length, in Fresnel lengths
# A receiver that returns light from beyond so many radii of the medium lets more modes compete, by a factor between
# these two. On the designs up to seed 114, that made the rarest errors of a short march a quarter smaller.
_USUAL_WINDOW, _MORE_MODES = 2.0, (1.0, 3.0)
_POINTS_PER_PUMP_RADIUS = 2.0
_DARKEST = 1e-9  # the gamma of a beam that is open, but returns less light than single precision resolves
_MISSED_ERROR = 0.08  # of the light that misses the receiver, whose outline is an ellipse; as found for a cut-off ball
_POSES_PER_THREAD = 4  # about a millisecond's work
_SHARING_ERROR = 0.02  # of the weaker beams' output, because the beams see each other by interpolation; an estimate


class GridSolver:
    """The ``BeamSolver`` of these builds of a link. ``accuracy`` is the error allowed in gamma."""

    name, holds_all_modes = "grids", True

    def __init__(self, builds: Sequence[Link], accuracy: float) -> None:
        self._hardware, self._accuracy = Packed(hardware_from(builds)), accuracy

    def judge(self, way: Way, poses: Poses) -> tuple[Array, Array]:
        verdicts, beams = np.empty(len(poses.position), np.int32), np.zeros(len(poses.position), GRID_BEAM)
        arguments = [beams, poses.contiguous(), self._hardware, way]
        for_poses(describe_poses, verdicts, arguments, lambda: (np.zeros(NODE_COUNT),), 8 * _POSES_PER_THREAD)
        # A confocal cavity's lowest mode has the area λB / 2. Steeper rays than its own make room for more modes.
        steepness = beams["useful"] / (_USUAL_WINDOW * np.maximum(beams["box"].real, beams["box"].imag) + 1e-30)
        beams["mode_area"] = abs(beams["fresnel_square"]) / 2 / np.clip(steepness, *_MORE_MODES)
        return verdicts, beams

    def gammas(self, beams: Array, grazing: bool = False) -> Array:
        """A beam whose error is too large is solved again on finer levels, and keeps the last for its laser."""
        found, levels = np.zeros(len(beams), GAMMA), beams["level"]
        found["error"][levels != DARK] = math.inf
        served = rows = np.flatnonzero((levels != DARK) & (levels < UNSERVED))
        while rows.size:
            before = found[rows]
            after = self._on_levels(beams, rows, levels[rows], grazing)
            after["trips"] += before["trips"]
            # One finer trip overstates the error of a mode that is nearly orthogonal to its left eigenvector. The
            # change from one level to the next does not, but it hides what the transmitter's rim leaves in doubt.
            is_clear = beams["near_rims"][rows].min(axis=1) >= NO_RIM
            change = abs(after["gamma"] - before["gamma"]) + _TOLERANCE * self._accuracy
            is_compared = is_clear & np.isfinite(before["error"] + after["error"])
            after["error"] = np.where(is_compared, np.minimum(after["error"], change), after["error"])
            found[rows] = after
            may_fall = is_clear | (after["error"] < before["error"] / 2)
            is_rough = (after["error"] > self._accuracy) & (after["gamma"] > 0)
            rows = rows[is_rough & may_fall & (levels[rows] + 1 < UNSERVED)]
            levels[rows] += 1
        gamma = found["gamma"]
        if grazing:
            _cover_at_an_end(found, beams, served, _TOLERANCE * self._accuracy)
        found["error"][served[gamma[served] == 0]] = math.inf  # the receiver would need too many points
        found["error"] += beams["loss_error"] * gamma * (1 - gamma)
        if grazing:
            # The edge is taken to be straight, and its curvature moves it where the light is by about κ λB / 2.
            rows = served[beams["edge_curvature"][served] != 0]
            change = abs(self._on_levels(beams, rows, levels[rows], False)["gamma"] - gamma[rows])
            sagitta = beams["edge_curvature"][rows] * np.sqrt(abs(beams["fresnel_square"][rows])) / 2
            found["error"][rows] += _CURVATURE_ERROR * sagitta * np.minimum(change, gamma[rows])
        return found

    def _on_levels(self, beams: Array, rows: Array, levels: Array, grazing: bool) -> Array:
        found = np.zeros(len(rows), GAMMA)
        for (level,), places in alike(levels[:, None]):

            def work_arrays(level: int = level) -> tuple[Any, ...]:
                return *_with_krylov(checked_cavity(level, grazing)), _TOLERANCE * self._accuracy

            part = found[places]
            for_poses(find_gammas, part, [beams, rows[places]], work_arrays, _POSES_PER_THREAD)
            found[places] = part
        return found

    def thresholds(self, beams: Array, known: Array) -> Array:
        found = np.full(len(beams), math.nan, THRESHOLD)
        for (level, grazing), rows in alike(_needs(beams, known["pump_radius"])):
            if level < UNSERVED:
                part = found[rows]
                work_arrays = lambda level=level, grazing=grazing: _with_krylov(grid_cavity(level, bool(grazing)))  # noqa: E731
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
        from_gain = 2 * states["stray"] / np.maximum(states["saturation"], 1e-30)
        from_sharing = _SHARING_ERROR * (outputs.sum(axis=1) - outputs.max(axis=1))
        captured = (outputs / (beams["kept"] * beams["to_coupler"] + 1e-30)).sum(axis=1)
        missed_share = (1 - captured / (states["circulating"] + 1e-30)) * (beams["edges"] != ONE_EDGE).all(axis=1)
        from_the_rim = _MISSED_ERROR * missed_share * outputs.sum(axis=1)
        return np.asarray(np.linalg.norm([from_gain, from_sharing, from_the_rim], axis=0))


def _cover_at_an_end(found: Array, beams: Array, served: Array, error: float) -> None:
    """Correct the GAMMA records of the beams whose axis is covered by an edge beside an end.

    The end flips the beam, so such an edge meets every ray on its way in or out. But it must reach past the axis all
    across the beam, in spite of its curvature κ, and by more than the Fresnel length of the way in and out.
    """
    to_the_end = 0.5 - abs(beams["edge_depth"] - 0.5)
    is_covered = (to_the_end <= BESIDE_AN_END) & (beams["edge_clearance"] < 0)
    radius = np.maximum(beams["useful"], abs(beams["box"]))
    past_the_axis = -beams["edge_clearance"] - beams["edge_curvature"] * radius**2 / 2
    fresnel = np.sqrt(2 * beams["wavelength"] * np.maximum(to_the_end, 0) * beams["path_length"])
    is_dark = past_the_axis > np.maximum(fresnel, beams["near_fresnel"])
    found["error"][served[(is_covered & ~is_dark)[served]]] = math.inf
    rows = served[(is_covered & is_dark & (found["gamma"] == 0))[served]]
    found["gamma"][rows], found["error"][rows] = _DARKEST, error


def _with_krylov(cavity: GridCavity | CheckedCavity) -> tuple[Packed, Packed]:
    return Packed(cavity), Packed(empty_krylov(cavity.starts.shape[1], STAGES))


def _needs(beams: Array, pump_radius: Array) -> Array:
    """Each beam's level, raised until it resolves the pump, and whether it grazes an edge."""
    reach = np.maximum(abs(beams["along_x"]) * beams["box"].real, abs(beams["along_y"]) * beams["box"].imag)
    for_the_pump = np.searchsorted(HALF_SIZES, _POINTS_PER_PUMP_RADIUS * reach / pump_radius)
    return np.column_stack([np.maximum(beams["level"], for_the_pump), beams["edges"] == ONE_EDGE])
