"""The planes of the one-step channel, from end to end by way of each screen, and the free paths between them.

The Fresnel kernel's cross term is u · u′ for two points across the beam. It separates if one plane's lattice is the
reciprocal of the other's, so from plane to plane two lattices alternate. A screen on an end's own plane shares that
end's lattice.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.geometry.shadows import Silhouette
from fastrbs.optics.channels.free_paths import Fade, FreePath
from fastrbs.optics.channels.screens import by_plane, draw
from fastrbs.optics.extents import plan_lattice, reciprocal, widening
from fastrbs.optics.layout import Layout
from fastrbs.optics.resolution import GROWTH, Resolution
from fastrbs.waves.edges import soft_edge, transmission
from fastrbs.waves.grid import NO_SHEAR, Lattice, Shear, inverse, product

_FARTHEST_EDGE = 4.0  # Fresnel lengths outside the beam, to which a window widens to take in an edge
_LEAST_BLUR = 1.5  # periods of the highest frequency: what a band-limited free path makes of a point
_FADING = 0.3  # the share of the band over which a screen's steepest light fades; a sharp cut makes a spurious mode
_FADE_ZONES, _FADE_GUARD = 1.0, 3.0  # the fade's softness, and its blur in periods of its own width
_SCREEN_GROWTH = 0.5  # the power of the oversampling by which a screen is sampled beyond what its light needs


class ScreenPlane(NamedTuple):
    """A plane with silhouettes. Only its light within a soft square window can go on to reach an end.

    across: takes the lattice's coordinates to places across the beam.
    middle, blur: the window's edge is half dark at the first, and dark the second further out, in those coordinates.
    """

    silhouettes: list[Silhouette]
    across: Shear
    middle: float
    blur: float

    @property
    def support(self) -> float:
        return self.middle + self.blur

    def lattice(self, before: FreePath, after: FreePath, level: int) -> Lattice:
        """A lattice that integrates the product of the light from both sides, whose band is the sum of theirs."""
        pitch = 1 / ((before.top + after.top) * GROWTH ** (_SCREEN_GROWTH * level))
        return Lattice(2 * math.ceil(self.support / pitch), pitch, self.across)

    def mask(self, lattice: Lattice, zones: float) -> Array:
        """The window's and the silhouettes' transmission."""
        window = transmission(soft_edge(zones), (self.middle - np.abs(lattice.coordinates)) / self.blur)
        return math.prod((draw(silhouette, lattice) for silhouette in self.silhouettes), start=np.outer(window, window))


class Route(NamedTuple):
    """The ends' lattices, and what lies between. ``far_across`` takes the far one's coordinates across the beam."""

    near: Lattice
    far: Lattice
    far_across: Shear
    screens: list[ScreenPlane]
    paths: list[FreePath]


def free_path_lengths(layout: Layout) -> list[float]:
    """From the near end to each plane with silhouettes in turn, and on to the far end, in metres."""
    return [(last - first) * layout.length for first, last in pairwise([0.0, *by_plane(layout), 1.0])]


def plan_route(layout: Layout, resolution: Resolution) -> Route:
    """The sizes of all planes and free paths. This is cheap, because it makes no arrays."""
    near_view, far_view = layout.views
    screens, across, lengths = [], near_view.across, free_path_lengths(layout)
    for share, silhouettes in by_plane(layout).items():
        across = reciprocal(across) if share > 0 else across
        screens.append(_screen(layout, resolution, share, silhouettes, across))
    across = reciprocal(across) if lengths[-1] > 0 else across

    near_extent, far_extent = resolution.extents
    near, _ = plan_lattice(near_extent, NO_SHEAR)
    far_shear = product(inverse(far_view.across), across)
    far, far_widening = plan_lattice(far_extent, far_shear)
    supports = [near_extent.support, *(screen.support for screen in screens), far_extent.support * far_widening]
    paths = [
        FreePath(layout.wavelength * length, pair, fade=None)
        for length, pair in zip(lengths, pairwise(supports), strict=True)
    ]

    if screens:
        # A free path carries every angle if the grid that it meets can hold them. A screen's grid is sized to fit.
        held = [1 / (2 * near.pitch), *[resolution.top] * (len(screens) - 1), 1 / (2 * far.pitch)]
        fade = _screened_fade(resolution.top)
        paths = [one if one.top <= most else one._replace(fade=fade) for one, most in zip(paths, held, strict=True)]
    elif not resolution.full:
        paths = [paths[0]._replace(fade=_clear_fade(layout.fresnel, resolution))]
    return Route(near=near, far=far, far_across=across, screens=screens, paths=paths)


def _screen(
    layout: Layout, resolution: Resolution, share: float, silhouettes: list[Silhouette], across: Shear
) -> ScreenPlane:
    near, far = (extent.support for extent in resolution.extents)
    beam = near + share * (far - near)
    fresnel = max(layout.fresnel * math.sqrt(share * (1 - share)), _LEAST_BLUR / resolution.top)
    farthest = max(silhouette.clearance for silhouette in silhouettes)
    clear = min(max(farthest, beam), beam + _FARTHEST_EDGE * fresnel)
    fresnel_here = widening(across) * fresnel  # in the lattice's coordinates
    middle = widening(across) * clear + resolution.margin * fresnel_here
    return ScreenPlane(silhouettes, across, middle=middle, blur=resolution.blur * fresnel_here)


def _clear_fade(fresnel: float, resolution: Resolution) -> Fade:
    return Fade(
        middle=resolution.band + resolution.margin / fresnel,
        half_width=resolution.blur / fresnel,
        zones=resolution.blur,
        guard=resolution.margin * fresnel,
    )


def _screened_fade(top: float) -> Fade:
    width = _FADING * top
    return Fade(middle=top - width / 2, half_width=width / 2, zones=_FADE_ZONES, guard=_FADE_GUARD / width)
