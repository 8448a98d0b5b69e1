"""SciPy's least squares, given a model that is costly and slightly rough."""

from collections.abc import Callable

import numpy as np

from fastrbs.arrays import Array
from fastrbs.fitting.model import Evaluation, Model
from fastrbs.fitting.uncertainty import pseudo_inverse

_SETTLED, _STALLED = 0.02, 1.0  # remaining gains: the minimum is 0.14 standard errors away, or a whole one
_SMALLEST_GAIN, _SMALLEST_MOVE = 1e-4, 2e-4  # SciPy's ftol and xtol; below these, the solver's jumps decide
_ORIGIN = 1.0  # is added to the coordinates, because SciPy's first trust region is as large as their norm


class _Settled(Exception):
    """Ends the descent before SciPy's own tests would, which know nothing of the errors."""


def descend(
    model: Model, start: Evaluation, weights: Array, most_steps: int, on_step: Callable[[], object]
) -> tuple[Array, bool]:
    """The coordinates of the least χ², and whether the descent has settled there. Each step is one sweep."""
    from scipy.optimize import least_squares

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
    except _Settled:
        return best.coordinates, True
    return best.coordinates, bool(found.success) and _remaining_gain(best, model.readings, weights) <= _STALLED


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
    # Readings that are better than the model cannot be met more closely than its own errors.
    scatter = max(np.mean(misfit**2), np.mean((np.nan_to_num(at.errors, posinf=0) * weights) ** 2))
    return float((resolved_misfit @ resolved_misfit - left) / scatter) if scatter else 0.0
