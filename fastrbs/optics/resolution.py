"""The ladder of samplings on which a cavity is solved. Each level is finer than the last in every respect."""

import math
from typing import NamedTuple

import numpy as np

from fastrbs.cavity.options import Options
from fastrbs.kernels.fft import ladder_size
from fastrbs.optics.gaussian import Gaussian
from fastrbs.optics.layout import Layout
from fastrbs.optics.ports import End, Extent
from fastrbs.waves.edges import EDGE_PIXELS
from fastrbs.waves.grid import Lattice, Shear, inverse

GROWTH = 1.45  # of the finest frequency, from level to level
_POINTS_PER_REACH = 12.0  # on the coarsest grid
_MODE_BAND = 1.5  # cycles per Fresnel length: a low-order mode with its nearest edge waves
_NARROW_BAND = 0.6  # a confined mode alone; higher modes become lossy, and so do not slow the solver


class Resolution(NamedTuple):
    """How finely one level samples.

    band: the room carries frequencies up to this, in cycles per metre; ``full`` if those join any two useful points.
    margin, blur: beyond the band light fades out, as in ``waves.sliding.Band``.
    top: the highest frequency that the room carries at all.
    """

    level: int
    method: str
    hops: int | None
    accuracy: float
    dtype: np.dtype
    band: float
    full: bool
    margin: float
    blur: float
    top: float
    extents: tuple[Extent, Extent]


def narrow_band(layout: Layout, beam: Gaussian | None, accuracy: float) -> float | None:
    """The band that holds the fundamental mode alone, if the ends may confine it well inside their apertures."""
    least = _NARROW_BAND / layout.fresnel
    if beam is not None:
        return max(least, beam.slant + beam.spread * math.sqrt(math.log(10 / accuracy) / 2))
    span, slope = layout.apart / layout.fresnel, max(end.slope for end in layout.ends) * layout.fresnel
    return least if (span > 4.5 and slope > 3) or (span > 9 and slope > 0.5) else None


def choose_resolution(
    layout: Layout, level: int, method: str, options: Options, samples: int | None, narrow: float | None
) -> Resolution:
    """The sampling of one level. ``samples`` overrides both ends' grids, and ``narrow`` the coarsest level's band."""
    fineness, fresnel = GROWTH**level, layout.fresnel
    joining = layout.apart / fresnel**2
    # In a short cavity a mode uses few of the angles that join the apertures.
    band = _MODE_BAND * fineness / fresnel + max(end.slope for end in layout.ends) * fineness**0.25
    if narrow:
        band = narrow * fineness
    margin, blur = 1.2 + 0.25 * min(level, 7), 1.4 + 0.1 * min(level, 7)
    full = joining < (1.5 * (band + (margin + blur) / fresnel) if method == "direct" and not narrow else band)
    band = joining if full else band
    top = band if full and method == "direct" else band + (margin + blur) / fresnel
    for silhouette in layout.silhouettes:
        # An obstacle's edge is met twice, either side of the nearer cat's eye, and its fringes must be resolved.
        nearest = max(min(silhouette.depth, layout.length - silhouette.depth), 0.004 * layout.length)
        top = max(top, fineness * max(1.5 * band + 2 / fresnel, 1 / math.sqrt(layout.wavelength * nearest)))
    # The far end's lattice is sheared, which coarsens it along one direction.
    cosine = float(layout.beam[2] * (layout.beam @ layout.turn[:, 2]))
    near, far = (
        _extent(end, level, band, top, stretch, samples)
        for end, stretch in zip(layout.ends, (1.0, 1 / cosine), strict=True)
    )
    return Resolution(
        level, method, options.hops, options.accuracy, options.dtype, band, full, margin, blur, top, (near, far)
    )


def _extent(end: End, level: int, band: float, top: float, stretch: float, samples: int | None) -> Extent:
    fineness = GROWTH**level
    radius = max(end.reach, end.margins(1.0, band, 0.0)[0] / 2)
    frequency = max(end.least_frequency(band), _POINTS_PER_REACH / (2 * radius)) * fineness
    frequency = max(frequency, 1.1 * top) * stretch
    half_width, support = end.margins(fineness, band, frequency)
    size = samples or ladder_size(0.93 * max(4 * frequency * half_width, 4 * frequency * support + 2 * EDGE_PIXELS))
    tail = 2 * (EDGE_PIXELS * stretch + 0.5) / size  # of the half-width
    half_width = max(half_width, support / (1 - min(tail, 0.75)))
    return Extent(size, half_width, min(support + tail * half_width, half_width))


def plan_lattice(extent: Extent, shear: Shear) -> tuple[Lattice, float]:
    """The lattice that covers an extent, and the factor by which a disc's radius grows in its coordinates."""
    a, b, c, d = inverse(shear)
    widening = max(math.hypot(a, b), math.hypot(c, d))
    return Lattice(extent.size, 2 * extent.half_width * widening / extent.size, shear), widening
