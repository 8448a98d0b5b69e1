"""The lasers of many poses: each one's pump, output coupler and medium, and a beam's threshold and watts in them."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastrbs.arrays import Array
from fastrbs.batch.beam_solver import BeamSolver
from fastrbs.batch.records import LASER, UNPUMPED
from fastrbs.kernels.crystal import Crystal, peak_gain_per_watt
from fastrbs.kernels.runtime.jit import lean_kernel
from fastrbs.laser.laser import faint_output
from fastrbs.power.power_budget import POWER_DEFAULTS
from fastrbs.scene.link import Link

# The relative errors of the model of the medium, tuned against ``lase`` on the survey's seeds up to 10,060.
MODEL_ERROR = 0.004  # of the output
_USUAL_PUMP = 4.0  # times the threshold; beyond it that error grows with the logarithm, and is 1% at 30 times
_GAMMA_ERROR = 0.4  # of the effect of gamma's stated error, which is on the safe side
_THRESHOLD_ERROR = 0.002  # of a Gaussian pump's threshold
_AVERAGING_SHARE, _FINER_SHARE = 0.7, 0.25  # of the error allowed, for the first march and for a second one
# In about one lasing pose of 70, two modes beat so slowly that a short march is wrong by 1 to 3% and looks steady. This
# is taken from the first march's tolerance, so that it runs long enough to see the beat where that error matters.
_SLOW_BEAT_MARGIN = 0.004
_WEAK_SATURATION = 0.05  # the log gain of a round trip up to which its saturation is taken to be linear in the power
_LONG_MARCH = 2000  # round trips, after which a second march would cost as much as ``lase``
_UNSTEADY = 500  # response times of the gain, after which the light is taken to have no steady state
_LEAST_TRANSMITTED = 0.01  # the light behind a tighter output coupler is followed as exactly as behind this one
_MOST_LOG_GAIN = 60.0  # the highest peak of g₀ at which the tables were compared with ``lase``
_LIT_RADIUS = 0.6  # of the medium's radius: the usual size of the beam, for the first guess of its power
_LEAST_GAMMA = 1e-6  # that single precision resolves


@lean_kernel
def _peak_gains(numbers: Array) -> None:
    """Overwrite the first row of the radii, pump radii, saturation intensities and efficiencies [4, pose]."""
    for pose in range(numbers.shape[1]):
        radius, pump_radius, intensity, efficiency = (
            numbers[0, pose],
            numbers[1, pose],
            numbers[2, pose],
            numbers[3, pose],
        )
        numbers[0, pose] = peak_gain_per_watt(Crystal(radius, 0.0, 1.0, pump_radius, 0.0, intensity, efficiency))


class Lasers(NamedTuple):
    """An array with a value for each pose, in SI units. ``pump_radius`` is infinite for a uniform pump."""

    pump_power: Array
    output_reflectivity: Array
    radius: Array
    pump_radius: Array
    pump_absorption: Array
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
        sizes &= self.pump_absorption >= 0
        valid: Array = sizes & (shares <= 1).all(axis=0) & (shares[0] >= 0) & (shares[1:] > 0).all(axis=0)
        return valid

    @property
    def peak_per_watt(self) -> Array:
        """The small-signal log gain of one pass on the axis, per watt of pump."""
        numbers = np.array([self.radius, self.pump_radius, self.saturation_intensity, self.excitation_efficiency])
        _peak_gains(numbers)
        return numbers[0]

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


def lasers_from(builds: Sequence[Link], build: Array, values: Mapping[str, ArrayLike]) -> Lasers:
    """The lasers of poses with these builds, and with these values by name. The others are the medium's or defaults."""
    media = [{**POWER_DEFAULTS, **vars(link.gain), "pump_radius": link.gain.pump_radius or math.inf} for link in builds]

    def column(name: str) -> Array:
        own = media[0][name] if len(media) == 1 else np.array([medium[name] for medium in media], float)[build]
        return np.broadcast_to(np.asarray(values.get(name, own), float), len(build))

    return Lasers(*map(column, Lasers._fields))


def find_thresholds(solver: BeamSolver, beams: Array, gamma: Array, error: Array, lasers: Lasers) -> Array:
    """Two rows in watts: the threshold, and the least that it may be if ``gamma`` is too low by ``error``."""
    with np.errstate(divide="ignore", invalid="ignore"):
        log_loss = lasers.log_loss
        peak, least = log_loss - np.log(gamma), log_loss - np.log(np.minimum(gamma + error, 1))
        spread = np.nan_to_num(peak - least, nan=0.0, posinf=math.inf)
        rows = np.flatnonzero(np.isfinite(lasers.pump_radius) & np.isfinite(peak + error) & (gamma > _LEAST_GAMMA))
        kept, known = beams["kept"][rows], np.empty(len(rows), UNPUMPED)
        known["gamma"], known["log_loss"] = gamma[rows] / kept, log_loss[rows] - np.log(kept)
        known["pump_radius"], known["pump_absorption"] = lasers.pump_radius[rows], lasers.pump_absorption[rows]
        found = solver.thresholds(beams.take(rows), known)
        # No pump with the same peak lases sooner than a uniform one, so ``least`` is a bound in any case.
        peak[rows], spread[rows] = found["peak"], spread[rows] / found["slope"]
        spread[rows] += _THRESHOLD_ERROR * peak[rows]
        least = np.fmax(least, peak - spread)
    return np.array([peak, least]) * beams["inner_cosine"] / lasers.peak_per_watt


class MountOutput(NamedTuple):
    """The steady state of the beams of one mount, in watts. outputs: [pose, beam]. error: of their sum.

    most_absorbed: a bound on ``absorbed``, which is only an estimate.
    unsteadiness: the part of the error that is left because the light swings however long it is marched.
    """

    outputs: Array
    error: Array
    circulating: Array
    absorbed: Array
    most_absorbed: Array
    round_trips: Array
    unsteadiness: Array


def find_outputs(
    solver: BeamSolver,
    beams: Array,
    gammas: Array,
    threshold: Array,
    lasers: Lasers,
    accuracy: float,
    to_beat: ArrayLike = 0.0,
) -> MountOutput:
    """March beams[pose, beam], which are above their thresholds. The lowest of those is ``threshold``, in watts.

    gammas: [2, pose, beam], each beam's gamma and its error. to_beat: the watts that another mount is known to give.
    """
    unit, transmitted = lasers.saturation_intensity, 1 - lasers.output_reflectivity
    times_threshold = lasers.pump_power / np.maximum(threshold, 1e-6 * lasers.pump_power)
    records = _laser_records(lasers, gammas[0].max(axis=1), times_threshold)
    # The light on a body is a figure of safety, so a beam that can reach one is always marched to the end.
    is_exposed = beams["is_exposed"].any(axis=1)
    records["to_beat"] = np.where(is_exposed, 0.0, to_beat) / np.maximum(unit * transmitted, 1e-30)
    model_error = partial(_model_error, solver, beams, gammas, records, times_threshold)

    tolerance = max(_AVERAGING_SHARE * accuracy - _SLOW_BEAT_MARGIN, _FINER_SHARE * accuracy)
    found = solver.steady_states(beams, records, tolerance)
    again = np.flatnonzero(_worth_a_finer_march(found, model_error(found), records, accuracy))
    first_trips = found["trips"][again]
    found[again] = solver.steady_states(beams.take(again, axis=0), records.take(again), _FINER_SHARE * accuracy)
    found["trips"][again] += first_trips

    outputs = np.nan_to_num(found["on_coupler"][:, : beams.shape[1]])
    error = np.hypot(found["averaging"], model_error(found))
    trusted = np.isfinite(error) & (records["peak"] <= _MOST_LOG_GAIN)
    error = np.where(trusted, error, 0)
    is_unsteady = found["trips"] * found["saturation"] > _UNSTEADY
    # What is lost is a small difference of two powers, so it may be wrong by as much as the output's model error is.
    most_absorbed = np.maximum(found["lost_in_the_room"], found["absorbed"]) + 2 * error * is_exposed
    return MountOutput(
        outputs=outputs * (unit * transmitted)[:, None],
        error=np.where(trusted, error * unit * transmitted, math.inf),
        circulating=found["circulating"] * unit,
        absorbed=found["absorbed"] * unit,
        most_absorbed=most_absorbed * unit,
        round_trips=found["trips"],
        unsteadiness=np.where(trusted & is_unsteady, np.nan_to_num(found["averaging"]) * unit * transmitted, 0),
    )


def _laser_records(lasers: Lasers, gamma: Array, times_threshold: Array) -> Array:
    records = np.empty(len(gamma), LASER)
    records["peak"] = lasers.pump_power * lasers.peak_per_watt
    records["pump_radius"], records["pump_absorption"] = lasers.pump_radius, lasers.pump_absorption
    records["reflectivity"], records["transmission"] = lasers.output_reflectivity, lasers.internal_transmission
    transmitted = np.maximum(1 - lasers.output_reflectivity, _LEAST_TRANSMITTED)
    records["faint"] = lasers.faint / transmitted / lasers.saturation_intensity
    # Light of the intensity I in each direction saturates a low gain by 1 + 2 I, and half of a beam is fainter.
    area = math.pi * np.minimum(_LIT_RADIUS * lasers.radius, lasers.pump_radius) ** 2
    records["guess"] = (times_threshold - 1) * area / 4
    # The gain of a round trip equals its loss at the threshold, and saturation takes the share 1 - 1 / r of it away.
    excess_gain = 2 * (lasers.log_loss - np.log(gamma)) * (1 - 1 / times_threshold)
    records["excess_gain"] = np.minimum(excess_gain, _WEAK_SATURATION)
    return records


def _worth_a_finer_march(found: Array, model_error: Array, lasers: Array, accuracy: float) -> Array:
    """Which poses have too large an error, but would not with a longer march. That is far quicker than ``lase``."""
    on_couplers, error = found["on_coupler"].sum(axis=1), np.hypot(model_error, found["averaging"])
    allowed = accuracy * np.maximum(on_couplers, lasers["faint"])
    too_large = (error > allowed) & (on_couplers + error > lasers["to_beat"])
    would_fit = np.hypot(model_error, _FINER_SHARE * allowed) < allowed
    return np.asarray(too_large & would_fit & (found["trips"] < _LONG_MARCH))


def _model_error(
    solver: BeamSolver, beams: Array, gammas: Array, lasers: Array, times_threshold: Array, found: Array
) -> Array:
    """The errors of the power on the output couplers that no longer march would lessen. They add in squares."""
    outputs, (gamma, gamma_error) = found["on_coupler"][:, : beams.shape[1]], gammas
    # An error of gamma is one of the round trip's gain, which the power makes up for.
    from_gamma = 2 * (outputs * gamma_error / gamma).sum(axis=1) / np.maximum(found["saturation"], 1e-30)
    from_the_grid = MODEL_ERROR * np.maximum(np.log(times_threshold) / math.log(_USUAL_PUMP), 1) * outputs.sum(axis=1)
    terms = [_GAMMA_ERROR * from_gamma, from_the_grid, solver.model_error(found, beams, gamma, lasers)]
    return np.asarray(np.linalg.norm(terms, axis=0))
