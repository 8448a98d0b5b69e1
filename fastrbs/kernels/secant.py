"""The step of a search for the threshold, for plain Python and for compiled code alike."""

from typing import NamedTuple

from fastrbs.kernels.runtime.jit import python_or_lean


class Secant(NamedTuple):
    """A search for the pump at which the log gain of a round trip rises through 0. The pump may be in any unit.

    pump: the one to try next. slope: of the log gain, per unit of pump; it is positive.
    last_pump, last_log_gain: the trial before; if that pump is NaN, ``slope`` makes the first step.
    low, high: the pumps that are known to be too low and too high.
    """

    pump: float
    slope: float
    last_pump: float
    last_log_gain: float
    low: float
    high: float


@python_or_lean
def secant_step(search: Secant, log_gain: float, largest_step: float) -> Secant:
    """The search once its pump has given this log gain. A step that would leave the bracket bisects it instead."""
    pump = search.pump
    low, high = (pump, search.high) if log_gain < 0 else (search.low, pump)
    rise, run = log_gain - search.last_log_gain, pump - search.last_pump
    # Between close trials, the eigenvalues' errors can make the gain seem to fall. The last slope then stands.
    slope = rise / run if rise * run > 0 else search.slope
    following = pump + min(max(-log_gain / slope, -largest_step), largest_step)
    if not low <= following <= high:
        following = (low + high) / 2
    return Secant(following, slope, pump, log_gain, low, high)
