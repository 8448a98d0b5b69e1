"""Silhouettes as masks on a grid, and how each end sees the planes across the beam on which they stand."""

import math
from typing import NamedTuple

import numpy as np

from fastrbs.kernels.runtime.jit import Array
from fastrbs.optics.geometry.silhouettes import Silhouette, beam_frame
from fastrbs.optics.layout import Layout
from fastrbs.waves.edges import EDGE_PIXELS
from fastrbs.waves.grid import Lattice, Quadratic, Shear, steps

_SAME_PLANE = 1e-4  # of the length; screens nearer to each other or to an end than this are merged with it
_MOST_ZOOM, _MOST_DRAWN = 16, 2**19  # times finer, and points in all, on which a thin silhouette is drawn
_FAINTEST_MARK = 1e-9  # of a mask; only the box round what it marks is drawn finer


class View(NamedTuple):
    """One end's plane, seen along the line between the windows' centres.

    across: the 2 × 2 matrix from a point of the plane to its place across that line.
    ramp: the phase of the departing carrier, whose direction is not quite the line's.
    """

    across: Shear
    ramp: Quadratic


def views(layout: Layout) -> tuple[View, View]:
    """The near end's view and the far end's."""
    first, second, along = beam_frame(layout.span).T
    lag = (layout.beam - along) / layout.wavelength
    vectors = np.array([first, second, lag])
    return _view(vectors, way=1), _view(vectors @ layout.turn, way=-1)


def _view(vectors: Array, way: int) -> View:
    """From the two directions across the line and the carrier's lag, as rows in an end's own axes."""
    (a, b, _), (c, d, _), (lag_x, lag_y, _) = vectors.tolist()
    return View(across=(a, b, c, d), ramp=Quadratic(x=way * lag_x, y=way * lag_y))


def by_plane(layout: Layout) -> dict[float, list[Silhouette]]:
    """The silhouettes on each plane, by its share of the way across, in order."""
    planes: dict[float, list[Silhouette]] = {}
    for silhouette in layout.silhouettes:
        share = silhouette.depth / layout.length
        share = next((stop for stop in (0.0, 1.0, *planes) if abs(stop - share) < _SAME_PLANE), share)
        planes.setdefault(share, []).append(silhouette)
    return planes


def sinc_basis(size: int, pitch: float, x: Array, x_pitch: float) -> Array:
    """Each point of a periodic line as its interpolating function at the positions x, normalised on their grid."""
    angles = np.pi * (x / pitch - steps(size)[:, None]) + 1e-9
    return np.sin(angles) / np.tan(angles / size) * (math.sqrt(x_pitch / pitch) / size)


def draw(silhouette: Silhouette, lattice: Lattice) -> Array:
    """The band-limited mask, on a lattice across the beam. One finer than an edge is drawn finer, then filtered."""
    size, pitch = lattice.size, lattice.pitch
    mask = _sampled(silhouette, lattice, lattice.coordinates, lattice.coordinates, zoom=1)
    zoom = min(math.ceil(EDGE_PIXELS * lattice.pixel / silhouette.finest), _MOST_ZOOM)
    background = round(mask[0, 0])
    marked = np.abs(mask - background) > _FAINTEST_MARK
    if zoom == 1 or not marked.any():
        return mask
    rows, columns = (np.flatnonzero(marked.any(axis=axis)) - size // 2 for axis in (1, 0))
    points = (rows[-1] + 1 - rows[0]) * (columns[-1] + 1 - columns[0])
    zoom = min(zoom, max(math.isqrt(_MOST_DRAWN // points), 1))
    y, x = (np.arange(zoom * part[0], zoom * (part[-1] + 1)) * (pitch / zoom) for part in (rows, columns))
    down, across = (sinc_basis(size, pitch, fine, pitch / zoom) / math.sqrt(zoom) for fine in (y, x))
    return background + down @ (_sampled(silhouette, lattice, x, y, zoom) - background) @ across.T


def _sampled(silhouette: Silhouette, lattice: Lattice, x: Array, y: Array, zoom: int) -> Array:
    along_x, along_y = np.reshape(lattice.shear, (2, 2)).T
    return silhouette.transmission(x[None, :, None] * along_x + y[:, None, None] * along_y, lattice.pixel / zoom)
