"""SciPy's least squares, given a model that is costly and slightly rough."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.fitting.model import Evaluation, Model
from fastrbs.fitting.uncertainty import pseudo_inverse

_SETTLED, _STALLED = 0.02, 1.0  # remaining gains: the minimum is 0.14 standard errors away, or a whole one
_SMALLEST_GAIN, _SMALLEST_MOVE = 1e-4, 2e-4  # SciPy's ftol and xtol; below these, the solver's jumps decide
_ORIGIN = 1.0  # is added to the coordinates, because SciPy's first trust region is as large as their norm


# Other minima are looked for over the whole range, and then more finely near the best. Along the defocus of an
# achromat they were found 0.02 mm apart, which is about 4% of the range that a user might give.
_SCAN_REACHES, _SCANNED = (1.0, 0.1), 33
_MOST_RESTARTS = 2  # from each scan


class Minimum(NamedTuple):
    """Where a descent has ended, and whether it had settled there."""

    chi_squared: float
    coordinates: Array
    converged: bool


class _Settled(Exception):
    """Ends the descent before SciPy's own tests would, which know nothing of the errors."""


def find_minima(
    model: Model, start: Evaluation, weights: Array, rippled: list[int], most_steps: int, on_step: Callable[[], object]
) -> list[Minimum]:
    """The minima of χ² that were found, with the lowest first.

    rippled: the indices of the parameters that change the modes. The output dips wherever modes become degenerate, so
        χ² has several minima along such a parameter. It is scanned, and the descent starts again from the best others.
    """
    minima = [_descend(model, start, weights, most_steps, on_step)]
    for index, reach in product(rippled, _SCAN_REACHES):
        best = minima[0].coordinates
        scan, pitch = np.linspace(max(best[index] - reach, 0), min(best[index] + reach, 1), _SCANNED, retstep=True)
        trials = np.tile(best, (_SCANNED, 1))
        trials[:, index] = scan
        chi_squared = model.chi_squared(trials, weights)
        on_step()
        padded = np.pad(chi_squared, 1, constant_values=np.inf)
        is_dip = (chi_squared < padded[:-2]) & (chi_squared < padded[2:])
        is_new = np.abs(scan - best[index]) > pitch
        for place in sorted(np.flatnonzero(is_dip & is_new), key=chi_squared.__getitem__)[:_MOST_RESTARTS]:
            minima.append(_descend(model, model.evaluate(trials[place], weights), weights, most_steps, on_step))
        minima.sort(key=lambda minimum: minimum.chi_squared)
    return minima


def _descend(
    model: Model, start: Evaluation, weights: Array, most_steps: int, on_step: Callable[[], object]
) -> Minimum:
    """The nearest minimum. Each step is one sweep."""
    from scipy.optimize import least_squares

    if not np.isfinite(start.guide).all():
        return Minimum(np.inf, start.coordinates, False)
    latest = best = start
    is_first = True

    def residuals(shifted: Array) -> Array:
        nonlocal latest, is_first
        if not is_first:  # SciPy begins with the start, which is known
            latest = model.evaluate(shifted - _ORIGIN, weights)
            on_step()
        is_first = False
        return (latest.guide - model.readings) * weights  # after a NaN, SciPy tries a shorter step

    def jacobian(_: Array) -> Array:
        """SciPy asks for it only where it has just accepted a step."""
        nonlocal best
        best = latest
        if _remaining_gain(best, model.readings, weights) <= _SETTLED:
            raise _Settled
        return best.guide_jacobian * weights[:, None]

    try:
        found = least_squares(
            residuals,
            start.coordinates + _ORIGIN,
            jacobian,
            bounds=(_ORIGIN, _ORIGIN + 1),
            ftol=_SMALLEST_GAIN,
            xtol=_SMALLEST_MOVE,
            max_nfev=most_steps + 1,
        )
        converged = bool(found.success) and _remaining_gain(best, model.readings, weights) <= _STALLED
    except _Settled:
        converged = True
    return Minimum(float(np.sum(((best.guide - model.readings) * weights) ** 2)), best.coordinates, converged)


def _remaining_gain(at: Evaluation, readings: Array, weights: Array) -> float:
    """How much a Gauss-Newton step within the bounds would lower χ², in units of χ² per reading.

    A gain of g means a move of √g standard errors. Directions that the readings do not resolve promise nothing.
    """
    from scipy.optimize import lsq_linear

    misfit, slopes = (at.guide - readings) * weights, at.guide_jacobian * weights[:, None]
    inverse, _ = pseudo_inverse(slopes)
    bounds = (-at.coordinates, 1 - at.coordinates)
    resolved_misfit = slopes @ (inverse @ misfit)
    left = 2 * lsq_linear(slopes, -resolved_misfit, bounds, method="bvls").cost
    # The model's own errors may be common to all readings, so they add up, and no fit can be better than that.
    scatter = max(np.mean(misfit**2), np.sum((np.nan_to_num(at.errors, posinf=0) * weights) ** 2))
    return float((resolved_misfit @ resolved_misfit - left) / scatter) if scatter else 0.0
