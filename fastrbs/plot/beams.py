"""A path through the room, drawn as far as its light gets."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

from fastrbs.arrays import Array
from fastrbs.geometry.chief_ray import ChiefRay
from fastrbs.geometry.shadows import closest_approach
from fastrbs.geometry.vectors import ZERO, Vector, inner, plus, reflected
from fastrbs.optics.geometry.chief_ray import chief_ray_of
from fastrbs.optics.geometry.darkness import Cause, Darkness
from fastrbs.optics.geometry.trains import trains_of
from fastrbs.optics.layout import lay_out
from fastrbs.plot.projection import Page
from fastrbs.scene.link import Link
from fastrbs.scene.scenery import Obstacle, Reflector, core

_SAMPLES = 2000  # along a blocked beam, to find the surface of the body


class DrawnBeam(NamedTuple):
    """From pupil to pupil, as rows of points in the room. ``blocked_at`` is how many metres the light gets along it."""

    link: Link
    corners: Array
    clear: bool
    blocked_at: float | None = None


def trace_path(link: Link) -> DrawnBeam:
    """A link's own path, from its geometry alone."""
    layout, (_, ray, _) = lay_out(link), chief_ray_of(link)
    if isinstance(layout, Darkness) and layout.cause != Cause.BLOCKED:
        return DrawnBeam(link, _corners(link, ray, ZERO, ray.position), clear=False)
    near, far = trains_of(link)
    corners = _corners(link, ray, ray.start, ray.end)
    corners = np.array([link.mount.position] * bool(near.stops) + [*corners] + [link.pose.position] * bool(far.stops))
    if isinstance(layout, Darkness):
        covering = [(layout.depth, layout.obstacle)]
    else:  # a body not much wider than the beam is solved, but leaves next to no light
        radius = min(end.clear_radius for end in layout.ends)
        covering = [(edge.depth, edge.obstacle) for edge in layout.silhouettes if edge.clearance < -radius]
    if not covering:
        return DrawnBeam(link, corners, clear=True)
    depth, index = covering[0]
    depth += float(np.linalg.norm(ray.start))
    return DrawnBeam(
        link, corners, clear=False, blocked_at=depth if index < 0 else _entry(corners, link.obstacles[index], depth)
    )


def _corners(link: Link, ray: ChiefRay, start: Vector, end: Vector) -> Array:
    """The start, any bounce and the end of an unfolded line, as rows in the room's coordinates."""
    corners = [start, reflected(end, ray.normal, ray.height)]
    if link.reflector is not None:
        span = plus(end, -1.0, start)
        corners.insert(1, plus(start, (ray.height - inner(start, ray.normal)) / inner(span, ray.normal), span))
    return link.mount.position + np.array(corners) @ link.mount.axes.T


def _distances(corners: Array) -> Array:
    return np.append(0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum())


def _points_at(corners: Array, distances: Array) -> Array:
    return np.column_stack([np.interp(distances, _distances(corners), column) for column in corners.T])


def _entry(corners: Array, obstacle: Obstacle, depth: float) -> float:
    """How far along the path it enters an obstacle whose silhouette is at this ``depth``."""
    if isinstance(obstacle, Reflector):
        return depth
    distances, (start, end) = np.linspace(0, depth, _SAMPLES), core(obstacle)
    offsets, _ = closest_approach((start - _points_at(corners, distances)).T, end - start, 0.0, 0.0)
    inside = np.linalg.norm(offsets, axis=0) < obstacle.radius
    return float(distances[inside.argmax()]) if inside.any() else depth


def draw_path(ax: Axes, page: Page, path: DrawnBeam, label: str, style: dict[str, Any]) -> None:
    """A clear path solid, with this ``label``; a dark one dashed; a blocked one dashed, and only up to a cross."""
    corners, label = path.corners, label if path.clear else "no beam"
    if path.blocked_at is not None:
        reached = corners[_distances(corners) < path.blocked_at]
        corners = np.vstack([corners[:1], reached[1:], _points_at(corners, np.array([path.blocked_at]))])
        label = "blocked beam"
    cross: dict[str, Any] = {} if path.blocked_at is None else {"marker": "X", "markevery": [-1], "markersize": 8}
    usual = {"color": "tab:red", "linestyle": "-" if path.clear else "--", "label": label, **cross}
    ax.plot(*page.place(corners).T, **usual | normalize_kwargs(style, Line2D))
