"""The lasers of many poses: each one's pump, output coupler and medium, and a beam's threshold and watts in them."""

import math
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastrbs.arrays import Array
from fastrbs.batch import march, thresholds
from fastrbs.batch.tables.lasing import steady_states_of, thresholds_of
from fastrbs.batch.tables.lookup import Segment, look_up
from fastrbs.batch.tables.spans import checked_poses
from fastrbs.batch.tables.trip import KEPT
from fastrbs.errors import LimitError
from fastrbs.laser.laser import faint_output
from fastrbs.laser.steady_state import find_steady_state
from fastrbs.power.power_budget import POWER_DEFAULTS
from fastrbs.scene.parts import GainMedium

# The relative errors of the model of the medium, tuned against ``lase`` on the survey's seeds up to 10,060.
MODEL_ERROR = 0.004  # of the output
_USUAL_PUMP = 4.0  # times the threshold; beyond it that error grows with the logarithm, and is 1% at 30 times
_FRINGE_ERROR = 0.3  # of the output that passes through the fringes of the transmitter's vignetting
_GAMMA_ERROR = 0.4  # of the effect of gamma's stated error, which is on the safe side
_STRAY_ERROR = 0.08  # of the output that arrives outside the receiver's disc
_LOSS_ERROR = 0.03  # of the output, times (ln gamma)²: a high gain reshapes the beam beyond the passive modes' basis
_HIGH_GAIN = 2.0  # a peak of g₀ below this makes the errors of the fringes and of the loss smaller in proportion
_THRESHOLD_ERROR = 0.002  # of a Gaussian pump's threshold
_AVERAGING_SHARE, _FINER_SHARE = 0.7, 0.25  # of the error allowed, for the first march and for a second one
# In about one lasing pose of 70, two modes beat so slowly that a short march is wrong by 1 to 3% and looks steady. This
# is taken from the first march's tolerance, so that it runs long enough to see the beat where that error matters.
_SLOW_BEAT_MARGIN = 0.004
_WEAK_SATURATION = 0.05  # the log gain of a round trip up to which its saturation is taken to be linear in the power
_LONG_MARCH = 2000  # round trips, after which a second march would cost as much as ``lase``
_LEAST_TRANSMITTED = 0.01  # the light behind a tighter output coupler is followed as exactly as behind this one
_MOST_LOG_GAIN = 60.0  # the highest peak of g₀ at which the tables were compared with ``lase``
_LIT_RADIUS = 0.6  # of the medium's radius: the usual size of the beam, for the first guess of its power
# A span's check against ``lase``: so many poses in the inner part of the views, at this accuracy and times threshold.
_CHECKS, _CHECKED_VIEW, _CHECKED_ACCURACY, _CHECKED_PUMP = 3, 0.7, 0.02, 2.0
_LEAST_CHECKED_GAMMA = 0.1  # a lossier cavity would need a very high gain
_LEAST_GAMMA = 1e-6  # that single precision resolves


class Lasers(NamedTuple):
    """An array with a value for each pose, in SI units. ``pump_radius`` is infinite for a uniform pump."""

    pump_power: Array
    output_reflectivity: Array
    radius: Array
    pump_radius: Array
    saturation_intensity: Array
    excitation_efficiency: Array
    internal_transmission: Array

    def take(self, rows: Array) -> "Lasers":
        """Those of some of the poses."""
        return Lasers(*(values[rows] for values in self))

    @property
    def valid(self) -> Array:
        """Whether each pose's numbers make a laser. The full solver says what is wrong with the others."""
        shares = np.array([self.output_reflectivity, self.excitation_efficiency, self.internal_transmission])
        sizes = (self.pump_power >= 0) & (self.pump_radius > 0) & (self.saturation_intensity > 0)
        valid: Array = sizes & (shares <= 1).all(axis=0) & (shares[0] >= 0) & (shares[1:] > 0).all(axis=0)
        return valid

    @property
    def narrowness(self) -> Array:
        """The pump's density goes as exp(-narrowness |x|²)."""
        return 2 / self.pump_radius**2

    @property
    def peak_per_watt(self) -> Array:
        """The small-signal log gain of one pass on the axis, per watt of pump."""
        spread = np.maximum(self.narrowness * self.radius**2, 1e-30)
        area = math.pi * self.radius**2 * -np.expm1(-spread) / spread
        return self.excitation_efficiency / (self.saturation_intensity * area)

    @property
    def log_loss(self) -> Array:
        """The log of the factor by which the output coupler and the medium weaken the amplitude in a round trip."""
        return -np.log(np.sqrt(self.output_reflectivity) * self.internal_transmission)

    @property
    def faint(self) -> Array:
        """The output below which an error is judged against this value itself, in watts."""
        return faint_output(self.excitation_efficiency * self.pump_power)

    def most_output(self, threshold: Array) -> Array:
        """An upper bound on the output of a beam with this threshold, in watts.

        No more can come out than is stored above the threshold. With a uniform pump, the threshold also gives the
        loss of a round trip, and the output coupler gets no more than its own share of that.
        """
        loss = np.where(np.isinf(self.pump_radius), -np.expm1(-2 * threshold * self.peak_per_watt), 0.0)
        transmitted = 1 - self.output_reflectivity
        share = transmitted / np.maximum(loss, np.maximum(transmitted, 1e-30))
        most: Array = share * self.excitation_efficiency * np.maximum(self.pump_power - threshold, 0)
        return most


def lasers_from(gain: GainMedium, values: Mapping[str, ArrayLike], count: int) -> Lasers:
    """The lasers of so many poses, with these values by name. The others are the medium's own, or the defaults."""
    given = {**POWER_DEFAULTS, **vars(gain), "pump_radius": gain.pump_radius or math.inf, **values}
    return Lasers(*(np.broadcast_to(np.asarray(given[name], float), count) for name in Lasers._fields))


def find_thresholds(segments: list[Segment], beams: Array, gamma: Array, error: Array, lasers: Lasers) -> Array:
    """Two rows in watts: the threshold, and the least that it may be if ``gamma`` is too low by ``error``."""
    with np.errstate(divide="ignore", invalid="ignore"):
        log_loss = lasers.log_loss
        peak, least = log_loss - np.log(gamma), log_loss - np.log(np.minimum(gamma + error, 1))
        spread = np.nan_to_num(peak - least, nan=0.0, posinf=math.inf)
        rows = np.flatnonzero(np.isfinite(lasers.pump_radius) & np.isfinite(peak + error) & (gamma > _LEAST_GAMMA))
        kept = beams[rows, KEPT]
        known = np.column_stack([gamma[rows] / kept, log_loss[rows] - np.log(kept), lasers.narrowness[rows]])
        found = thresholds_of(segments, beams[rows], known)
        # No pump with the same peak lases sooner than a uniform one, so ``least`` is a bound in any case.
        peak[rows], spread[rows] = found[:, thresholds.THRESHOLD], spread[rows] / found[:, thresholds.SLOPE]
        spread[rows] += _THRESHOLD_ERROR * peak[rows]
        least = np.fmax(least, peak - spread)
    return np.array([peak, least]) / lasers.peak_per_watt


class MountOutput(NamedTuple):
    """The steady state of the beams of one mount, in watts. outputs: [pose, beam]. error: of their sum."""

    outputs: Array
    error: Array
    circulating: Array
    absorbed: Array
    round_trips: Array


def find_outputs(
    segments: list[Segment], beams: Array, gammas: Array, threshold: Array, lasers: Lasers, accuracy: float
) -> MountOutput:
    """March beams[pose, beam], which are above their thresholds. The lowest of those is ``threshold``, in watts.

    gammas: [2, pose, beam], each beam's gamma and its error.
    """
    unit, transmitted = lasers.saturation_intensity, 1 - lasers.output_reflectivity
    peak = lasers.pump_power * lasers.peak_per_watt
    area = math.pi * np.minimum(_LIT_RADIUS * lasers.radius, lasers.pump_radius) ** 2
    columns = np.empty((len(beams), march.LASER_COLUMNS))
    columns[:, march.PEAK], columns[:, march.NARROWNESS] = peak, lasers.narrowness
    columns[:, march.REFLECTIVITY] = lasers.output_reflectivity
    columns[:, march.TRANSMISSION] = lasers.internal_transmission
    columns[:, march.FAINT] = lasers.faint / np.maximum(transmitted, _LEAST_TRANSMITTED) / unit
    times_threshold = lasers.pump_power / np.maximum(threshold, 1e-6 * lasers.pump_power)
    # Light of the intensity I in each direction saturates a low gain by 1 + 2 I, and half of a beam is fainter.
    columns[:, march.GUESS] = (times_threshold - 1) * area / 4
    # The gain of a round trip equals its loss at the threshold, and saturation takes the share 1 - 1 / r of it away.
    excess_gain = 2 * (lasers.log_loss - np.log(gammas[0].max(axis=1))) * (1 - 1 / times_threshold)
    columns[:, march.EXCESS_GAIN] = np.minimum(excess_gain, _WEAK_SATURATION)
    tolerance = max(_AVERAGING_SHARE * accuracy - _SLOW_BEAT_MARGIN, _FINER_SHARE * accuracy)
    found = steady_states_of(segments, beams, columns, tolerance)
    model_error = partial(_model_error, beams=beams, gammas=gammas, lasers=columns, times_threshold=times_threshold)
    again = _worth_a_finer_march(found, model_error(found), columns[:, march.FAINT], accuracy)
    first_trips = found[again, march.AGE]
    found[again] = steady_states_of(segments, beams[again], columns[again], _FINER_SHARE * accuracy)
    found[again, march.AGE] += first_trips

    outputs = found[:, march.ON_COUPLER :][:, : beams.shape[1]]
    error = np.hypot(found[:, march.AVERAGING], model_error(found))
    trusted = np.isfinite(error) & (peak <= _MOST_LOG_GAIN)
    return MountOutput(
        outputs=np.nan_to_num(outputs) * (unit * transmitted)[:, None],
        error=np.where(trusted, np.where(trusted, error, 0) * unit * transmitted, math.inf),
        circulating=found[:, march.CIRCULATING] * unit,
        absorbed=found[:, march.ABSORBED] * unit,
        round_trips=found[:, march.AGE],
    )


def _worth_a_finer_march(found: Array, model_error: Array, faint: Array, accuracy: float) -> Array:
    """Which poses have too large an error, but would not with a longer march. That is far quicker than ``lase``."""
    allowed = accuracy * np.maximum(found[:, march.ON_COUPLER :].sum(axis=1), faint)
    too_large = np.hypot(model_error, found[:, march.AVERAGING]) > allowed
    would_fit = np.hypot(model_error, _FINER_SHARE * allowed) < allowed
    return np.asarray(too_large & would_fit & (found[:, march.AGE] < _LONG_MARCH))


def _model_error(found: Array, beams: Array, gammas: Array, lasers: Array, times_threshold: Array) -> Array:
    """The errors of the power on the output couplers that no longer march would lessen. They add in squares."""
    outputs, (gamma, gamma_error) = found[:, march.ON_COUPLER :][:, : beams.shape[1]], gammas
    # An error of gamma is one of the round trip's gain, which the power makes up for.
    from_gamma = 2 * (outputs * gamma_error / gamma).sum(axis=1) / np.maximum(found[:, march.STIFFNESS], 1e-30)
    log_loss = -np.log(gamma / beams[:, :, KEPT])
    # A very lossy beam may lase outside the basis, so finding no light does not make its error zero.
    lossy = np.maximum((outputs * log_loss**2).sum(axis=1), lasers[:, march.FAINT] * log_loss.min(axis=1) ** 2)
    gain_strength = np.minimum(lasers[:, march.PEAK] / _HIGH_GAIN, 1)
    terms = [
        _GAMMA_ERROR * from_gamma,
        _FRINGE_ERROR * gain_strength * found[:, march.FRINGES],
        MODEL_ERROR * np.maximum(np.log(times_threshold) / math.log(_USUAL_PUMP), 1) * outputs.sum(axis=1),
        _STRAY_ERROR * found[:, march.STRAY],
        _LOSS_ERROR * gain_strength * lossy,
    ]
    return np.asarray(np.linalg.norm(terms, axis=0))


def checked_segments(segments: list[Segment]) -> list[Segment]:
    """Those whose span's outputs agree with ``lase``. They may not, if a stop near a focus cuts into the beam."""

    def agrees(segment: Segment) -> bool:
        same_span = [other for other in segments if other.source is segment.source]
        return segment.source.extra("agrees with lase", partial(_agree_with_lase, same_span))

    return list(filter(agrees, segments))


def _agree_with_lase(segments: list[Segment]) -> bool:
    hardware, span = segments[0].source.hardware, segments[0].source.span
    for link, beams in checked_poses(hardware, span, _CHECKS, _CHECKED_VIEW):
        beams[:, KEPT], (gamma, error, _) = 1.0, look_up(segments, beams).T
        if gamma[0] < _LEAST_CHECKED_GAMMA:
            continue
        lasers = lasers_from(link.gain, {}, 1)
        threshold = find_thresholds(segments, beams, gamma, error, lasers)[0]
        lasers = lasers._replace(pump_power=_CHECKED_PUMP * threshold)
        found = find_outputs(segments, beams[None], np.array([[gamma], [error]]), threshold, lasers, _CHECKED_ACCURACY)
        pump_power, reflectivity = float(lasers.pump_power[0]), float(lasers.output_reflectivity[0])
        try:
            state, _ = find_steady_state(link, None, pump_power, reflectivity, _CHECKED_ACCURACY)
        except LimitError:
            return False
        if abs(found.outputs.sum() - state.output_power) > 2 * (found.error[0] + state.error):
            return False
    return True
