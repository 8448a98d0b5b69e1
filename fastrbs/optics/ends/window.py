"""The part of a receiver's aperture from which light can return. Laboratory lenses are far wider than that.

Light comes from a source, such as the gain medium of radius a at the distance D. It meets the pupil at the height x
with the slope x/D ± a/D, and the reflection adds the ray error θ(x). It can land on the medium again only if
|2x/D + θ(x)| ≤ 2a/D. These are the points at which the round trip's diffraction integral has a stationary phase.
With spherical aberration they include a second ring, further out. The window holds them all, and then fades out so
gently that the fade itself diffracts nothing back. What is lost is the weak edge wave of the aperture's own rim.
"""

import math
from collections.abc import Sequence
from functools import partial
from itertools import combinations_with_replacement, cycle
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.masks import fade_oval
from fastrbs.kernels.runtime.threads import run
from fastrbs.optics.geometry.rays import BEARINGS
from fastrbs.optics.retroreflectors import FieldPoint
from fastrbs.waves.edges import soft_edge
from fastrbs.waves.grid import Lattice, Pair, product

_HEIGHTS = np.linspace(0, 1, 193)[1:]  # shares of the aperture; a window under a tenth of it is then found to 5%
_NEARLY_STATIONARY = 3.0  # Fresnel angles √(λ × vergence), by which a ray outside the window must miss
_RIM_SHARE, _COSTLY_RIM_SHARE = 0.1, 0.5  # of the accuracy, that the rim's edge wave may be worth if it is left out
_LOOSEST_ACCURACY = 0.01  # for which a fade is made; a harder one would save little
_WIDENING = 1.2  # at least, from one try to the next
_LEAST_ERROR = 1e-9  # so that a window's error is never zero
_COSTLY_POINTS = 500  # across a grid that would hold the whole aperture

Radii = tuple[float, float, float]  # a row of a window's


class Source(NamedTuple):
    """An aperture or an edge, whose light meets the pupil at the height x with the slopes vergence × x ± spread.

    beam: the radius on the pupil within which the beam itself may lie, and not only its edge waves; in metres.
    reach: the radius beyond which its light is too faint to count, even where it would return.
    """

    vergence: float
    spread: float
    beam: float = 0.0
    reach: float = math.inf


class ReturnWindow(NamedTuple):
    """A soft oval on the pupil. Astigmatism makes it narrower in one plane.

    radii: in metres, with a row for each of the ``BEARINGS`` or one for all. Rays return within the first column, and
        the fade is half dark at the second and ends at the third.
    tangential: a vector along the first of the bearings.
    zones: how soft the fade is, as in ``soft_edge``.
    error: an estimate of the change in gamma from leaving out the rest of the aperture.
    source: the first of those that it was made for.
    """

    radii: Array
    tangential: Pair
    zones: float
    error: float
    source: Source

    @property
    def useful(self) -> float:
        """The largest radius at which a ray returns."""
        return max(self.radii[:, 0].tolist())

    @property
    def support(self) -> float:
        """The largest radius that is not dark."""
        return max(self.radii[:, 2].tolist())

    def fade(self, table: Array, lattice: Lattice) -> Array:
        """Multiply a table on the pupil by the window, in place."""
        _, middles, supports = self.radii.T.tolist()
        if len(middles) == 1:
            return lattice.clip(table, (0.0, 0.0), middles[0], supports[0] - middles[0], soft_edge(self.zones))
        x, y = (part * lattice.pitch / math.hypot(*self.tangential) for part in self.tangential)
        a, b, c, d = product((x, y, -y, x), lattice.shear)
        return run(fade_oval, table, (a, c, b, d), tuple(middles), tuple(supports), soft_edge(self.zones))


def misses(point: FieldPoint, vergence: float, heights: Array, errors: Array) -> Array:
    """The slope of the round trip's path length over the pupil, as [bearing, height], for the sum of two vergences."""
    foreshortening = 1 - (point.carrier[0] ** 2 + point.carrier[1] ** 2) * BEARINGS
    return (vergence * foreshortening) * heights + errors


def may_be_windowed(
    point: FieldPoint, sources: Sequence[Source], radius: float, wavelength: float, accuracy: float
) -> bool:
    """A quick test that most small apertures fail: whether the rim is far and faint enough to leave out."""
    vergence, spread, *_ = sources[0]
    errors = point.ray_errors(np.array([radius]))
    largest_excess = abs(2 * vergence * radius) + float(np.abs(errors).max()) - 2 * spread
    if largest_excess * radius / (2 * wavelength) < _fade_cycles(_zones(accuracy))[1]:
        return False
    least_error = _edge_wave(radius, largest_excess, math.hypot(*point.aperture_center), sources[0], wavelength)
    return not least_error > _COSTLY_RIM_SHARE * accuracy  # NaN, from a ray that is stopped, passes


def _zones(accuracy: float) -> float:
    return round(math.sqrt(-math.log(min(accuracy, _LOOSEST_ACCURACY)) / math.pi), 1)


def _fade_cycles(zones: float) -> Pair:
    """The cycles of phase from the last stationary point to the middle of the fade, and to its end.

    t Fresnel lengths beyond that point the phase has turned by t²/2 cycles. An error-function fade that is centred
    there returns about exp(-π t²/2) of the light that it cuts off. Ending it z lengths further on returns exp(-π z²).
    The two are equal for t = √2 z.
    """
    return zones**2, (zones * (1 + math.sqrt(2))) ** 2 / 2


def returning_window(
    point: FieldPoint, sources: Sequence[Source], radius: float, wavelength: float, accuracy: float
) -> ReturnWindow | None:
    """The window for light from these sources and back to them; None if the whole ``radius`` matters."""
    pairs = [
        Source(first.vergence + second.vergence, first.spread + second.spread, reach=min(first.reach, second.reach))
        for first, second in combinations_with_replacement(sources, 2)
    ]
    heights = radius * _HEIGHTS
    errors = point.ray_errors(heights)
    slopes = np.array([misses(point, pair.vergence, heights, errors) for pair in pairs])
    # The angle by which the best ray misses, as [bearing, height]. A ring may be narrower than the heights' step.
    excesses = np.abs(slopes) - np.array([pair.spread for pair in pairs])[:, None, None]
    excesses[..., 1:][slopes[..., 1:] * slopes[..., :-1] < 0] = 0
    for pair, own in zip(pairs, excesses, strict=True):
        own[:, heights > pair.reach] = math.inf
    by_bearing = excesses.min(axis=0)
    excess: Array = np.fmin.reduce(by_bearing)
    excess[np.isnan(excess)] = np.fmax.reduce(excess)

    zones, fresnel_angle = _zones(accuracy), math.sqrt(wavelength * abs(pairs[0].vergence))
    fade_after = partial(_fade_after, heights, _fade_cycles(zones), wavelength, _NEARLY_STATIONARY * fresnel_angle)
    astigmatic = len(errors) > 1 and any(point.first_bearing)
    costly = 2 * radius * float(np.fmax.reduce(np.abs(slopes), axis=None)) / wavelength > _COSTLY_POINTS
    least = 0.0
    # If a part of the rim matters, the window is widened to take that part in.
    while (radii := fade_after(excess, least)) is not None and radii[2] < radius:
        rows = [fade_after(row, least) or radii for row in by_bearing] if astigmatic else [radii]
        error, height = _lost_edge_wave(point, sources[0], wavelength, rows, by_bearing, float(heights[0]))
        if error <= (_COSTLY_RIM_SHARE if costly else _RIM_SHARE) * accuracy:
            return ReturnWindow(np.array(rows), point.first_bearing, zones, error=error, source=sources[0])
        least = max(height, _WIDENING * least)
    return None


def _lost_edge_wave(
    point: FieldPoint, source: Source, wavelength: float, rows: Sequence[Radii], excesses: Array, step: float
) -> Pair:
    """The error from the rim beyond the middle of a window's fade, and the height at which that is worst."""
    worst, off_center = (_LEAST_ERROR, 0.0), math.hypot(*point.aperture_center)
    for rim, (_, middle, _), excess in zip(rim_distances(point), cycle(rows), excesses, strict=False):
        height = max(rim, middle)
        missing_by = float(excess[min(int(height / step), len(excess)) - 1])
        if not math.isnan(missing_by):  # otherwise the rim is inside the window, and so is part of the model
            worst = max(worst, (_edge_wave(height, max(missing_by, 1e-12), off_center, source, wavelength), height))
    return worst


def _fade_after(
    heights: Array, fade_cycles: Pair, wavelength: float, near_miss: float, excess: Array, least: float
) -> Radii | None:
    """A window's radii along one line, open to ``least`` or more; None if the line or the aperture ends too soon."""
    returning, step = (excess <= 0) | (heights <= least), float(heights[0])
    while True:
        last = len(heights) - 1 - int(returning[::-1].argmax()) if returning.any() else 0
        cycles = np.maximum(excess[last:], 0).cumsum() * (step / wavelength)
        cycles = cycles[~np.isnan(cycles)]
        if not (cycles.size and cycles[-1] > fade_cycles[1]):
            return None
        middle, support = np.interp(fade_cycles, cycles, heights[last : last + len(cycles)] + step / 2).tolist()
        # Further out, rays may come near to returning again. That ring counts too.
        outside = min(int(support / step), len(heights) - 1)
        returning[outside:] = excess[outside:] < min(0.7 * excess[outside], near_miss)
        if not returning[outside:].any():
            return min(float(heights[last]) + step, middle), middle, support


def rim_distances(point: FieldPoint) -> list[float]:
    """On the grid, from the chief ray to the aperture's rim at the ``BEARINGS``, on its nearer side; in metres."""
    a, b, c, d = point.to_aperture
    stretch, off_center, distances = abs(a * d - b * c), math.hypot(*point.aperture_center), []
    for cosine_square in BEARINGS[:, 0].tolist():
        # The root of (stretch r cos + off_center)² + (r sin)² = radius².
        square, linear = 1 + (stretch**2 - 1) * cosine_square, stretch * math.sqrt(cosine_square) * off_center
        spare = max(point.aperture_radius**2 - off_center**2, 0.0)
        distances.append((math.sqrt(linear**2 + square * spare) - linear) / square)
    return distances


def _edge_wave(rim: float, excess: float, off_center: float, source: Source, wavelength: float) -> float:
    """The share of the amplitude that a rim diffracts back, if the rays that meet it miss by the angle ``excess``.

    An evenly lit medium, which is the worst case, sends the share λ / (π² spread x²) of its power to each metre of
    radius at x: that is the tail of its Airy pattern. Within the beam the share is larger. The end point of an
    integral whose phase has the slope k × excess counts as a length of 1 / (k × excess). Round a rim that is off centre
    the phase varies, and the sum falls as J₀.
    """
    phase_slope = 2 * math.pi * excess / wavelength
    coherence = min(1.0, math.sqrt(2 / (math.pi * phase_slope * off_center))) if off_center else 1.0
    in_the_beam = 2 * rim / source.beam**2 if rim < source.beam else 0.0
    return max(wavelength / (math.pi**2 * source.spread * rim**2), in_the_beam) / phase_slope * coherence


Window = ReturnWindow  # the name under which a released Mode was pickled
