"""Add the exposures of the beams that can light one spot of a body, whichever end, path or mount they come from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.optics.geometry.targets import Site

# A surface that faces half-way between two beams takes each at the cosine of half their angle. Up to 120° their sum
# can therefore exceed the stronger one alone.
_WIDEST_COSINE = -0.5
_HELD_SHARE = 0.99  # of a beam's light on a body, that lies within its radius
_MOST_STEPS = 2**14


class Spot(NamedTuple):
    """The highest exposure or irradiance that one beam gives a body. Its light lies within ``radius`` m of its axis."""

    value: float
    site: Site
    radius: float


def radius_holding(places: Array, values: Array, step: float, share: float = _HELD_SHARE) -> float:
    """The radius about the beam's axis that holds this share of the values at ``places``, to the next ``step``."""
    circles = np.minimum(np.hypot(*places) / step, _MOST_STEPS).astype(int)
    enclosed = np.cumsum(np.bincount(circles, values, minlength=1))
    return float(np.searchsorted(enclosed, share * enclosed[-1]) + 1) * step


def highest_sum(spots: Sequence[Spot], diameter: float) -> float:
    """The highest total of spots that can share a disc of this diameter. Adding their peaks errs on the high side."""
    spots, highest = sorted(spots, key=lambda spot: -spot.value), 0.0
    for first in spots:
        group = [first]
        for other in spots:
            same_face = all(other.site.direction @ one.site.direction > _WIDEST_COSINE for one in group)
            if other is not first and same_face and _can_meet(first, other, diameter):
                group.append(other)
        highest = max(highest, sum(spot.value for spot in group))
    return highest


def _can_meet(one: Spot, other: Spot, diameter: float) -> bool:
    from scipy.optimize import lsq_linear

    reach, apart = diameter + one.radius + other.radius, one.site.place - other.site.place
    if np.linalg.norm(apart) < reach:
        return True
    nearest = lsq_linear(np.vstack([one.site.spans, other.site.spans]).T, apart, bounds=(-1, 1), method="bvls")
    return bool(np.linalg.norm(nearest.fun) < reach)
