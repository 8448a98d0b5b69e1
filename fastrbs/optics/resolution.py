"""The levels of sampling on which a cavity is solved. Each is finer than the last in every respect.

Frequencies are in cycles per metre. The constants are in the room's Fresnel length sqrt(λD), or in cycles per that
length. Those marked as tuned are the cheapest with which the accuracy survey passes on its seeds under 1000.
"""

import math
from typing import NamedTuple

import numpy as np

from fastrbs.optics.extents import extent_for
from fastrbs.optics.gaussian import Gaussian
from fastrbs.optics.layout import Layout
from fastrbs.optics.ports import End, Extent

GROWTH = 1.45  # of the finest frequency from level to level, which about doubles the points

_MODE_BAND = 1.5  # a low-order mode with its nearest edge waves; tuned
_SHIFT_GROWTH = 0.25  # the ends' share of the band is known beforehand, so it grows as this power of the oversampling
_MARGIN, _MARGIN_STEP = 1.2, 0.25  # from the band's edge to the middle of its fade: on level 0, and more per level
_BLUR, _BLUR_STEP = 1.4, 0.1  # half the width of that fade, which leaks exp(-π blur²)
_LAST_WIDENING = 7  # from this level on the fade leaks less than single precision holds
_FULL_BAND_RATIO = 1.5  # prolates hold all angles in fewer terms than plane waves need for a band this much narrower
_NEXT_SMALLER = 0.9  # of a grid's points across; an envelope that needs more cannot get a smaller size

_CONFINED_BAND = 0.6  # a confined mode alone; higher modes become lossy, and so do not slow the solver
_CONFINED_LEAK = 0.1  # of the accuracy: the share of a Gaussian's power that its band may leave out
# Pairs of the least width and the least frequency shift with which the ends keep a mode away from their rims; tuned.
_CONFINING = ((4.5, 3.0), (9.0, 0.5))

_SCREEN_BAND, _SCREEN_MARGIN = 1.5, 2.0  # what an edge scatters: times the band, plus so many cycles; tuned
_NEAREST_SCREEN = 0.004  # of the length; the fringes of a nearer edge are left to the finer levels


class Demand(NamedTuple):
    """What a round trip is asked for: its channel, the error allowed in gamma, any fixed hops, and the precision."""

    method: str
    accuracy: float
    hops: int | None
    dtype: np.dtype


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

    @property
    def samples(self) -> int:
        """Points across the larger of the ends' grids."""
        return max(extent.size for extent in self.extents)


def confined_band(layout: Layout, beam: Gaussian | None, accuracy: float) -> float | None:
    """The band that holds the fundamental mode alone, if the ends may confine it well inside their apertures."""
    least = _CONFINED_BAND / layout.fresnel
    if beam is not None:
        # A Gaussian has exp(-2 n²) of its power beyond n radii.
        radii = math.sqrt(-math.log(_CONFINED_LEAK * accuracy) / 2)
        return max(least, beam.slant + radii * beam.spread)
    if layout.window_error:  # the receiver's clear radius then says nothing of the mode's size
        width = 2 * min(end.clear_radius for end in layout.ends) / layout.fresnel
    else:
        width = layout.apart / layout.fresnel
    frequency_shift = _largest_frequency_shift(layout) * layout.fresnel
    confining = any(width > least_width and frequency_shift > least_shift for least_width, least_shift in _CONFINING)
    return least if confining else None


def choose_resolution(
    layout: Layout,
    level: int,
    demand: Demand,
    samples: int | None = None,
    confined: float | None = None,
    least_band: float = 0.0,
) -> Resolution:
    """The sampling of one level.

    ``samples`` overrides both ends' grids, and ``confined`` the coarsest level's band. The room carries at least
    ``least_band``, or every frequency that joins the ends.

    A ray at the angle θ has the spatial frequency θ / λ (Goodman, Introduction to Fourier Optics, chapter 3). The
    steepest ray between apertures of radii a₁ and a₂ has θ = (a₁ + a₂) / D, so no band above (a₁ + a₂) / λD is needed.
    A mode usually needs less. Its own structure has the scale √(λD), which takes a few cycles per Fresnel length, and
    each reflection adds at most the end's frequency shift. The band is the smaller of the two estimates. The ends'
    grids must then sample the highest frequency that the room carries, which includes the fade beyond the band.
    """
    oversampling, fresnel = GROWTH**level, layout.fresnel
    margin = _MARGIN + _MARGIN_STEP * min(level, _LAST_WIDENING)
    blur = _BLUR + _BLUR_STEP * min(level, _LAST_WIDENING)
    fade = (margin + blur) / fresnel

    # In a short cavity a mode uses few of the angles that join the apertures.
    joining = layout.apart / fresnel**2
    needed = _MODE_BAND * oversampling / fresnel + _largest_frequency_shift(layout) * oversampling**_SHIFT_GROWTH
    if confined:
        needed = confined * oversampling
    needed = max(needed, least_band)
    one_step = demand.method == "direct" and not layout.silhouettes
    full = joining < (_FULL_BAND_RATIO * (needed + fade) if one_step and not confined else needed)
    if one_step and layout.paraxial:  # only with the full band can a curved mirror's own chirp stay out of its samples
        full = joining < _FULL_BAND_RATIO * (needed + fade) + layout.ends[1].frequency_shift / 2
    band = joining if full else needed
    top = band if full and one_step else band + fade
    top = max(top, oversampling * _screen_frequency(layout, band))

    # The far end's lattice is sheared, which coarsens it along one direction.
    obliquity = float(layout.beam[2] * (layout.beam @ layout.turn[:, 2]))
    near = extent_for(layout.ends[0], oversampling, band, top, 1.0, samples)
    far = extent_for(layout.ends[1], oversampling, band, top, 1 / obliquity, samples)
    if full and one_step and not samples:
        # The prolates then hold only the envelope, and the port's phase is the wavefront from the near end's centre.
        spread = layout.ends[0].clear_radius / layout.length
        far = envelope_extent(layout.ends[1], far, 1 / layout.length, spread)
    return Resolution(
        level=level, band=band, full=full, margin=margin, blur=blur, top=top, extents=(near, far), **demand._asdict()
    )


def envelope_extent(end: End, plain: Extent, vergence: float, spread: float) -> Extent:
    """An end's grid for rays with the slopes vergence × x ± spread: that of their envelope, or else the plain one."""
    frequency = end.envelope_frequency(vergence, spread, plain.oversampling)
    if frequency is None or frequency * plain.oversampling * 4 * plain.half_width > _NEXT_SMALLER * plain.size:
        return plain
    top = frequency * min(plain.oversampling, 1)
    envelope = extent_for(end, plain.oversampling, frequency, top, plain.stretch, envelope=True)
    return envelope if envelope.size < plain.size else plain


def _largest_frequency_shift(layout: Layout) -> float:
    return max(end.frequency_shift for end in layout.ends)


def _screen_frequency(layout: Layout, band: float) -> float:
    """An obstacle's edge is met twice, either side of the nearer cat's eye, and its fringes must be resolved."""
    if not layout.silhouettes:
        return 0.0
    to_an_end = min(min(screen.depth, layout.length - screen.depth) for screen in layout.silhouettes)
    fringe = math.sqrt(layout.wavelength * max(to_an_end, _NEAREST_SCREEN * layout.length))
    return max(_SCREEN_BAND * band + _SCREEN_MARGIN / layout.fresnel, 1 / fringe)
