"""The errors of the readings, and the covariance of the fitted values that follows from them."""

from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.fitting.free import FreeParameters
from fastrbs.fitting.measurements import Measurements
from fastrbs.fitting.model import Evaluation, Model

# Readings with no stated errors are taken to have a common relative error, which is estimated from their scatter.
_USUAL_SHARE = 0.03  # a power meter's; it only weighs such readings against those that have errors
_METER_RANGE = 0.1  # of a quantity's largest reading. A smaller reading, such as zero, has the error of this one.
# The Jacobian's columns are good to about this share, so a combination of them that is smaller may really be zero.
_RESOLVED = 0.01
_NO_PART = 3 * _RESOLVED  # a parameter's part in such a combination that may be due to that noise alone
_UNLIKELY, _FAR_LARGER = 1e-3, 1.5  # a misfit is told if chance gives it this seldom, and it is this many errors
_WIDE_ERROR = 0.25  # of the range, which the 95% interval then fills
_LARGE_ERROR = 0.5  # of a positive value, whose 95% interval then reaches zero
_TIED = 0.9  # a correlation that hands one value's indeterminacy on to another


class Noise(NamedTuple):
    """For each reading: its error in watts, whether that was stated or only assumed, and its weight in the fit."""

    errors: Array
    is_stated: Array
    weights: Array


class Uncertainty(NamedTuple):
    """What a fit leaves open.

    covariance: of the coordinates. Where the data say nothing, the bounds keep it finite.
    errors: the standard errors of the coordinates; infinite where the data set no limit.
    reading_errors: watts, as stated or as estimated.
    misfit: the root mean square of the residuals, in stated errors, if it is too large for chance; otherwise None.
    is_undetermined: for each parameter.
    has_scatter: False if errors had to be estimated, and there were too few readings for that.
    """

    covariance: Array
    errors: Array
    reading_errors: Array
    misfit: float | None
    is_undetermined: Array
    has_scatter: bool


def noise_of(table: Measurements, model: Model, accuracy: float) -> Noise:
    assumed = {
        name: _USUAL_SHARE * np.fmax(np.abs(values), _METER_RANGE * np.nanmax(values))
        for name, values in table.readings.items()
    }
    errors = model.joined(assumed | table.errors)
    is_stated = model.joined({name: np.full(table.rows, name in table.errors) for name in assumed})
    return Noise(errors, is_stated, 1 / np.hypot(errors, accuracy * model.readings))


def uncertainty_of(best: Evaluation, readings: Array, noise: Noise, free: FreeParameters) -> Uncertainty:
    """Linear propagation of errors. A change d of the readings moves the coordinates by G d, with G = (WJ)⁺ W.

    The readings' errors are independent. The model's own are counted twice, as independent and as common to all
    readings, because a grid that is too coarse shifts all of them the same way.
    """
    weighted = best.jacobian * noise.weights[:, None]
    inverse, unseen = pseudo_inverse(weighted)
    gain = inverse * noise.weights
    freedom = 1 - np.einsum("ij,ji->i", weighted, inverse)  # each reading's share of the degrees of freedom
    residuals = np.nan_to_num(readings - best.watts, neginf=0)
    model_errors = np.nan_to_num(best.errors, posinf=0)

    errors, has_scatter = noise.errors.copy(), True
    if (assumed := ~noise.is_stated).any():
        has_scatter = bool(freedom[assumed].sum() >= 0.5)
        if has_scatter:
            errors[assumed] *= np.sqrt(np.sum((residuals / errors)[assumed] ** 2) / freedom[assumed].sum())
    total = np.hypot(errors, model_errors)
    misfit = _misfit((residuals[noise.is_stated] / total[noise.is_stated]), freedom[noise.is_stated].sum())
    total[noise.is_stated] *= misfit or 1  # the Birge ratio

    common = gain @ model_errors
    seen = (gain * total**2) @ gain.T + np.outer(common, common)
    covariance = seen + unseen @ unseen.T
    deviations = np.sqrt(np.diag(covariance))
    is_unlimited = np.sum(unseen**2, axis=1) > _TIED**2 * np.diag(covariance)
    is_vague = (deviations > _WIDE_ERROR) | (free.is_positive & (deviations * free.span > _LARGE_ERROR))
    is_tied = (np.abs(correlation_of(covariance)[:, is_vague]) > _TIED).any(axis=1)
    deviations[is_unlimited | (not has_scatter)] = np.inf
    return Uncertainty(covariance, deviations, errors, misfit, is_unlimited | is_vague | is_tied, has_scatter)


def correlation_of(covariance: Array) -> Array:
    deviations = np.sqrt(np.maximum(np.diag(covariance), np.finfo(float).tiny))
    correlation = np.clip(covariance / deviations / deviations[:, None], -1, 1)
    np.fill_diagonal(correlation, 1)
    return correlation


def pseudo_inverse(weighted: Array) -> tuple[Array, Array]:
    """The inverse [coordinate, reading] in the directions that the readings resolve; and the others, as columns.

    Each of those is scaled to half the range of the coordinate that it changes most.
    """
    lengths = np.linalg.norm(weighted, axis=0)
    lengths[lengths == 0] = 1
    left, singular, right = np.linalg.svd(weighted / lengths, full_matrices=len(weighted) < len(lengths))
    rank = np.count_nonzero(singular > _RESOLVED)
    right[rank:][np.abs(right[rank:]) < _NO_PART] = 0
    directions = right.T / lengths[:, None]
    unseen = directions[:, rank:] / np.abs(directions[:, rank:]).max(axis=0) / 2
    return (directions[:, :rank] / singular[:rank]) @ left[:, :rank].T, unseen


def _misfit(residuals: Array, freedom: float) -> float | None:
    from scipy.special import chdtrc

    if freedom < 0.5:
        return None
    chi_squared = float(residuals @ residuals)
    ratio = np.sqrt(chi_squared / freedom)
    return float(ratio) if ratio > _FAR_LARGER and chdtrc(freedom, chi_squared) < _UNLIKELY else None
