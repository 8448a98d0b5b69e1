"""Gamma, thresholds and steady states from planned tables, and the check of their watts against ``lase``."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.paths import Way
from fastrbs.batch.poses import Poses
from fastrbs.batch.pumping import find_outputs, find_thresholds, lasers_from
from fastrbs.batch.tables.lasing import steady_states_of, thresholds_of
from fastrbs.batch.tables.lookup import Segment, look_up
from fastrbs.batch.tables.spans import checked_poses
from fastrbs.errors import LimitError
from fastrbs.laser.steady_state import find_steady_state
from fastrbs.scene.link import Link

# The relative errors of the output, tuned against ``lase`` on the survey's seeds up to 10,060.
_FRINGE_ERROR = 0.3  # of the output that passes through the fringes of the transmitter's vignetting
_STRAY_ERROR = 0.08  # of the output that arrives outside the receiver's disc
_LOSS_ERROR = 0.03  # of the output, times (ln gamma)²: a high gain reshapes the beam beyond the passive modes' basis
_HIGH_GAIN = 2.0  # a peak of g₀ below this makes the errors of the fringes and of the loss smaller in proportion
# A span's check against ``lase``: so many poses in the inner part of the views, at this accuracy and times threshold.
_CHECKS, _CHECKED_VIEW, _CHECKED_ACCURACY, _CHECKED_PUMP = 3, 0.7, 0.02, 2.0
_CHECKED_PUMP_RADIUS = 0.5  # of the medium's radius, for the check of Gaussian pumps
_USABLE_ERROR = 0.2  # of the output; a pose with a larger one goes to ``lase``, and says nothing of the others


class TableSolver:
    """The ``BeamSolver`` of these segments. With none, it only tells which poses are dark.

    checked: whether a span's watts must first agree with ``lase``. They may not, if a stop near a focus cuts the beam.
    """

    name, holds_all_modes = "tables", False

    def __init__(self, segments: list[Segment], checked: bool = True) -> None:
        self.segments, self._checked = segments, checked

    def judge(self, way: Way, poses: Poses) -> tuple[Array, Array]:
        return way.judge(poses)

    def gammas(self, beams: Array, grazing: bool = False) -> Array:
        return look_up(self.segments, beams, grazing)

    def thresholds(self, beams: Array, known: Array) -> Array:
        return thresholds_of(self.segments, beams, known)

    def steady_states(self, beams: Array, lasers: Array, tolerance: float) -> Array:
        is_gaussian = np.isfinite(lasers["pump_radius"])
        found = steady_states_of([], beams, lasers, tolerance)
        for gaussian in np.unique(is_gaussian).tolist():
            rows = np.flatnonzero(is_gaussian == gaussian)
            segments = [each for each in self.segments if not self._checked or self._agrees(each, gaussian)]
            found[rows] = steady_states_of(segments, beams.take(rows, axis=0), lasers.take(rows), tolerance)
        return found

    def model_error(self, states: Array, beams: Array, gammas: Array, lasers: Array) -> Array:
        outputs, log_loss = states["on_coupler"][:, : beams.shape[1]], -np.log(gammas / beams["kept"])
        # A very lossy beam may lase outside the basis, so finding no light does not make its error zero.
        lossy = np.maximum((outputs * log_loss**2).sum(axis=1), lasers["faint"] * log_loss.min(axis=1) ** 2)
        gain_strength = np.minimum(lasers["peak"] / _HIGH_GAIN, 1)
        from_gain = gain_strength * np.hypot(_FRINGE_ERROR * states["fringes"], _LOSS_ERROR * lossy)
        return np.asarray(np.hypot(from_gain, _STRAY_ERROR * states["stray"]))

    def _agrees(self, segment: Segment, gaussian: bool) -> bool:
        same_span = [other for other in self.segments if other.source is segment.source]
        return segment.source.extra(("agrees with lase", gaussian), partial(agree_with_lase, same_span, gaussian))


def agree_with_lase(segments: list[Segment], gaussian: bool) -> bool:
    """Whether one span's watts agree on seeded poses. If none can be compared, poses on the axis are tried."""
    hardware, span, solver = segments[0].source.hardware, segments[0].source.span, TableSolver(segments, checked=False)
    gain = replace(hardware.gain, pump_radius=_CHECKED_PUMP_RADIUS * hardware.gain.radius if gaussian else None)
    for view in (_CHECKED_VIEW, 0.0):
        poses = checked_poses(hardware, span, _CHECKS, view)
        excesses = np.array([_excess(solver, replace(link, gain=gain), beams) for link, beams in poses])
        if not np.isnan(excesses).all():
            return not (excesses > 1).any()
    return False


def _excess(solver: TableSolver, link: Link, beams: Array) -> float:
    """The difference from ``lase`` over twice the two errors; NaN if the tables would leave the pose to ``lase``."""
    beams["kept"], passive = 1.0, solver.gammas(beams)
    gamma, error, lasers = passive["gamma"], passive["error"], lasers_from([link], np.zeros(1, int), {})
    threshold = find_thresholds(solver, beams, gamma, error, lasers)[0]
    if not np.isfinite(threshold + error).all():
        return math.nan
    lasers = lasers._replace(pump_power=_CHECKED_PUMP * threshold)
    found = find_outputs(solver, beams[None], np.array([[gamma], [error]]), threshold, lasers, _CHECKED_ACCURACY)
    if not found.error[0] < _USABLE_ERROR * found.outputs.sum():
        return math.nan
    pump_power, reflectivity = float(lasers.pump_power[0]), float(lasers.output_reflectivity[0])
    try:
        state, _ = find_steady_state(link, None, pump_power, reflectivity, _CHECKED_ACCURACY)
    except LimitError:
        return math.inf
    return float(abs(found.outputs.sum() - state.output_power) / (2 * (found.error[0] + state.error)))
