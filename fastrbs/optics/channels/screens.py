"""Silhouettes as masks on a grid, on the planes across the beam where they stand."""

import math

import numpy as np

from fastrbs.arrays import Array
from fastrbs.geometry.shadows import CAPSULE, DISC, THE_REFLECTOR, Silhouette, closest_approach, widest_section
from fastrbs.optics.layout import Layout
from fastrbs.waves.edges import EDGE_PIXELS, strip
from fastrbs.waves.grid import Lattice, steps

_SAME_PLANE = 1e-4  # of the length; screens nearer to each other or to an end than this are merged with it
_MOST_ZOOM, _MOST_DRAWN = 16, 2**19  # times finer, and points in all, on which a thin silhouette is drawn
_FAINTEST_MARK = 1e-9  # of a mask; only the box round what it marks is drawn finer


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
    """The band-limited mask, on a lattice across the beam. A thin shape is drawn finer, and then filtered."""
    size, pitch = lattice.size, lattice.pitch
    mask = _sampled(silhouette, lattice, lattice.coordinates, lattice.coordinates, zoom=1)
    zoom = min(math.ceil(EDGE_PIXELS * lattice.pixel / _finest_feature(silhouette)), _MOST_ZOOM)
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


def passes_at(silhouette: Silhouette, points: Array) -> Array:
    """Whether the sharp mask lets light pass at these places across the beam, given as [x or y, point] in metres."""
    inside = np.all([distance < half_width for distance, half_width in _strips(silhouette, points.T)], axis=0)
    return np.asarray(inside if silhouette.obstacle == THE_REFLECTOR else ~inside)


def _sampled(silhouette: Silhouette, lattice: Lattice, x: Array, y: Array, zoom: int) -> Array:
    along_x, along_y = np.reshape(lattice.shear, (2, 2)).T
    points = x[None, :, None] * along_x + y[:, None, None] * along_y
    inside = math.prod(strip(*pair, lattice.pixel / zoom) for pair in _strips(silhouette, points))
    return np.asarray(inside if silhouette.obstacle == THE_REFLECTOR else 1 - inside)


def _finest_feature(silhouette: Silhouette) -> float:
    """The half-width of the narrowest part, in metres."""
    shape = silhouette.shape
    if shape.kind == CAPSULE:
        return widest_section(shape, silhouette.first, silhouette.last)
    return float(np.linalg.svd([shape.width[:2], shape.height[:2]], compute_uv=False)[1])


def _strips(silhouette: Silhouette, points: Array) -> list[tuple[Array, Array]]:
    """The shape as an overlap of strips: for points[..., 2], the distance from each one's middle and its half-width."""
    shape = silhouette.shape
    if shape.kind == CAPSULE:  # the section of the capsule's sphere that is nearest to the ray through each point
        start = (shape.point[0] - points[..., 0], shape.point[1] - points[..., 1], shape.point[2])
        (x, y, beyond), _ = closest_approach(start, shape.axis, silhouette.first, silhouette.last)
        return [(np.sqrt(x * x + y * y), np.sqrt(np.maximum(shape.radius**2 - beyond**2, 0)))]
    gradients = np.linalg.inv([shape.width[:2], shape.height[:2]])
    local = (points - shape.point[:2]) @ gradients + 1e-150
    if shape.kind == DISC:  # between the tangents of the ellipse nearest to each point's bearing
        radius = np.linalg.norm(local, axis=-1)
        half_width = radius / np.linalg.norm(local @ gradients.T, axis=-1)
        return [(radius * half_width, half_width)]
    half_widths = 1 / np.linalg.norm(gradients, axis=0)
    return [(np.abs(local[..., axis]) * half_widths[axis], half_widths[axis]) for axis in (0, 1)]
