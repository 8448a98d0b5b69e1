"""The values of a parameter that a search for its best looks at."""

from typing import Any

import numpy as np

from fastrbs import checks
from fastrbs.kernels.jit import Array
from fastrbs.scene.link import Link, path_length
from fastrbs.scene.numbers import SIDES
from fastrbs.studies.parameters import clean_values
from fastrbs.studies.searches.search import Search
from fastrbs.studies.searches.sightlines import pupil_to_pupil

_POINTS = 33
_WIDE = 30  # bounds further apart than this factor are scanned logarithmically
_PAST_STABLE = 1.25  # a scan of defocus takes g this far either way; the best is often just outside the stable range


def values_to_scan(search: Search, name: str, bounds: Any) -> Array:
    """Rising values from one bound to the other; with no bounds, over all that the parameter can usefully be."""
    if bounds is not None:
        return _between(name, bounds)
    if name == "output_reflectivity":
        return 1 - np.geomspace(1 - 1e-6, 1e-4, 2 * _POINTS)
    if name == "load_resistance":
        return np.geomspace(1e-3, 1e7, 2 * _POINTS)
    if not name.endswith(("defocus", "mirror_distance")):
        raise ValueError(f"bounds are needed for {name}; give them as (low, high)")
    sides = [side for side in SIDES if name.startswith(side)] or SIDES
    farthest = max(search.links, key=path_length)
    defocus = np.unique(np.concatenate([_useful_defocus(farthest, side) for side in sides]))
    if name.endswith("defocus"):
        return defocus
    focal_lengths = {getattr(farthest, side).focal_length for side in sides}
    if len(focal_lengths) > 1:
        raise ValueError(
            "one mirror_distance cannot suit two focal lengths; "
            "optimize 'defocus', 'transmitter_mirror_distance' or 'receiver_mirror_distance'"
        )
    return focal_lengths.pop() + defocus


def _between(name: str, bounds: Any) -> Array:
    label = f"the bounds of {name}"
    low, high = clean_values(name, list(checks.sequence(label, bounds, 2))).tolist()
    if low >= high:
        raise ValueError(f"{label} must be (low, high) with low under high, not {bounds}")
    if 0 < _WIDE * low < high:
        return np.geomspace(low, high, _POINTS)
    return np.linspace(low, high, _POINTS)


def _useful_defocus(link: Link, side: str) -> Array:
    """From a cavity that is just unstable one way to one that is just unstable the other.

    A defocus δ makes the eye a mirror of curvature δ / f² at its pupil, so that g = A - B δ / f².
    """
    eye, matrix = getattr(link, side), pupil_to_pupil(link)
    own_power = 1 / (link.gain.thermal_lens or np.inf) if side == "transmitter" else 0.0
    flat = matrix.a if side == "transmitter" else matrix.d
    g = _PAST_STABLE * max(abs(flat), 1) * np.linspace(-1, 1, _POINTS)
    defocus = ((flat - g) / (matrix.b or 1e-300) - own_power) * eye.focal_length**2
    if eye.lens == "parabolic":  # its spherical aberration acts as a defocus that grows to r² / 4f at the rim
        aberration = eye.radius**2 / (4 * eye.focal_length)
        defocus = np.append(defocus, defocus.min() - np.linspace(0, aberration, _POINTS // 2)[1:])
    return np.clip(defocus, -eye.focal_length / 2, eye.focal_length / 2)
