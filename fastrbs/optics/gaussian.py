"""The Gaussian beam of a stable cavity, in closed form.

Where the apertures leave it alone, so they do its higher modes. Loss then cannot single it out, and in a confocal
cavity neither can phase, so the solver has to start from it.
"""

import math
from typing import NamedTuple

import numpy as np

from fastrbs.optics.layout import Layout
from fastrbs.waves.grid import Pair

_CLEAR_RADII = 1.9  # beam radii to the nearest rim; a tighter aperture tells the modes apart by their loss
_CONFOCAL = 1e-6  # in g


class Gaussian(NamedTuple):
    """At the near end: the 1/e amplitude ``radius`` and the ``center``, in metres.

    Its spectrum has the 1/e radius ``spread`` about a frequency of size ``slant``, in cycles per metre.
    """

    radius: float
    center: Pair
    spread: float
    slant: float


def contained_gaussian(layout: Layout) -> Gaussian | None:
    """The paraxial fundamental mode, if there is one and it stays well inside both ends."""
    length = layout.length - sum(end.setback for end in layout.ends)
    area, figures = layout.wavelength * length, [end.figure for end in layout.ends]
    near, far = (1 + area * figure.xx for figure in figures)
    if max(abs(near), abs(far)) < _CONFOCAL:
        near = far = _CONFOCAL
    if not 0 < near * far < 1:
        return None
    stability, ratio = 1 - near * far, math.sqrt(far / near)
    radii = [math.sqrt(area / math.pi * share / math.sqrt(stability)) for share in (ratio, 1 / ratio)]
    # The axis is the one line that is normal to both mirrors.
    first, second = (np.array([figure.x, figure.y]) * area / 2 for figure in figures)
    centers = [(second + far * first) / stability, (first + near * second) / stability]
    for end, radius, center in zip(layout.ends, radii, centers, strict=True):
        if math.hypot(*center) + _CLEAR_RADII * radius > end.reach:
            return None
    spread = math.hypot(1 / (math.pi * radii[0]), figures[0].xx * radii[0])
    return Gaussian(radii[0], (centers[0][0], centers[0][1]), spread, math.dist(*centers) / area)
