"""Guards against values that were probably typed in millimetres, nanometres or degrees. Each can be overruled."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrbs.checks.quantities import is_meant
from fastrbs.checks.values import number, positive, real_array
from fastrbs.errors import UnitError
from fastrbs.units import Meant

_LARGEST_PART = 0.25  # m; any optical radius in millimetres is a larger number
_LONGEST_WAVELENGTH = 0.01  # m; any light's wavelength in micrometres is a larger number
_SHORTEST_WAVELENGTH = 1e-11  # m; hard X-rays. Multiplying by a unit twice gives less.
_FULL_TURN = 2 * math.pi * 1.01  # with room for a logger's rounding
_FEW_TURNS = 5 * math.pi  # two turns on from any angle
_STRAY_SHARE = 0.05  # of a column's rows, that may lie beyond a full turn before the column is taken for degrees


def unless_meant(name: str, given: Any, clean: float, complaint: str) -> float:
    """Refuse a likely slip, unless the user has insisted. The value then keeps the mark."""
    if is_meant(given):
        return Meant(clean)
    raise UnitError(
        f"{name}={clean:g} {complaint}; if you mean it, write exactly({clean:g}). Both are in fastrbs.units"
    )


def size(name: str, value: Any, largest: float = _LARGEST_PART) -> float:
    """The size of a part in metres; beyond ``largest`` it was probably typed in millimetres."""
    clean = positive(name, value, "m")
    if clean <= largest:
        return clean
    complaint = f"is in metres, and over {largest:g} m is likely a unit slip; for millimetres write {clean:g} * mm"
    return unless_meant(name, value, clean, complaint)


def wavelength(name: str, value: Any, shortest: float = _SHORTEST_WAVELENGTH) -> float:
    """A wavelength in metres."""
    clean = positive(name, value, "m")
    if clean > _LONGEST_WAVELENGTH:
        remedy = f"nanometres write {clean:g} * nm" if clean >= 100 else f"micrometres write {clean:g} * um"
        return unless_meant(name, value, clean, f"is in metres, so this is likely a unit slip; for {remedy}")
    if clean < shortest:
        complaint = f"m is under {shortest * 1e9:g} nm, likely a unit slip; for 1064 nm write 1064 * nm"
        return unless_meant(name, value, clean, complaint)
    return clean


def angle(name: str, value: Any, largest: float | None = None) -> float:
    """An angle in radians, of any number of turns.

    With ``largest`` it is brought within half a turn of zero, where it must not exceed that.
    """
    clean = number(name, value, "rad")
    suspect = _round_and_large(clean) or bool(_too_many_turns(clean))
    if largest is not None:
        wrapped = math.remainder(clean, 2 * math.pi)
        suspect = suspect or abs(wrapped) > largest
        clean = clean if suspect and not is_meant(value) else wrapped
    return unless_meant(name, value, clean, _degrees_complaint(clean)) if suspect else clean


def angles(name: str, values: Any, allow_nan: bool = False) -> NDArray[np.float64]:
    """Many angles in radians, judged as a whole: one row may be round or large by chance, but not all of them."""
    clean = real_array(name, values, "rad", allow_nan)
    known = clean[np.isfinite(clean)]
    if is_meant(values) or not known.size:
        return clean
    largest = float(known[np.abs(known).argmax()])
    all_round = _round_and_large(largest) and not (2 * known % 1).any()
    # An axis in even steps was typed by its ends, and nobody ends one in radians on a round number past a right angle.
    typed_end = _round_and_large(largest) or (abs(largest) > math.pi and round(largest, 1) == round(largest, 9))
    round_axis = typed_end and known.size > 2 and np.allclose(np.diff(known), known[1] - known[0], rtol=1e-6)
    # Rows that spread over more than a turn need not each be far out.
    spread_out = (np.abs(known) > _FULL_TURN) & (np.ptp(known) > _FULL_TURN) & ~round_in_degrees(known)
    many_turns = np.mean(spread_out | _too_many_turns(known)) > _STRAY_SHARE
    if all_round or round_axis or many_turns:
        raise UnitError(
            f"{name} reaches {largest:g} radians ({math.degrees(largest):.0f} degrees), so it is likely a unit slip; "
            "multiply degrees by deg, or if you mean them, wrap the values in exactly(). Both are in fastrbs.units"
        )
    return clean


def _round_and_large(radians: float) -> bool:
    """Nobody turns a part past a right angle by a whole or half number of radians."""
    return abs(radians) > math.pi / 2 and 2 * radians % 1 == 0


def _too_many_turns(radians: Any) -> Any:
    """Whether an angle is past a turn and typed as it stands, or else past any that adding a turn or two would give."""
    size = np.abs(radians)
    typed = (size > _FULL_TURN) & (np.round(size, 3) == size)
    return typed | ((size > _FEW_TURNS) & ~round_in_degrees(radians))


def round_in_degrees(radians: Any) -> Any:
    """Whether an angle is a whole number of tenths of a degree, and so was multiplied by ``deg``."""
    tenths = np.degrees(radians) * 10
    return np.abs(tenths - np.rint(tenths)) < 1e-7


def _degrees_complaint(radians: float) -> str:
    return (
        f"is in radians ({math.degrees(radians):.0f} degrees), so this is likely a unit slip; "
        f"for degrees write {radians:g} * deg"
    )
