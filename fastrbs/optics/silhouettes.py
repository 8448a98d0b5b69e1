"""Obstacles and mirror edges as the beam sees them: thin screens on the unfolded path."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastrbs.kernels.jit import Array
from fastrbs.scene.link import Link
from fastrbs.scene.scenery import Obstacle, Reflector, core, facing, half_axes, height_above, mirrored
from fastrbs.waves.edges import strip

# Fresnel lengths from the beam's rim: an edge further out is not felt, and one further across leaves no light.
_UNFELT, _COVERING = 6.0, 2.0


class Capsule(NamedTuple):
    """All points within ``radius`` of a segment; positions are across the beam, from its axis."""

    depth: float
    ends: Array
    radius: float

    @property
    def finest(self) -> float:
        """The smallest feature, in metres."""
        return self.radius

    def clearance(self) -> float:
        """From the beam's axis to the edge; negative if the axis is covered."""
        return float(self._distance(np.zeros(2))) - self.radius

    def transmission(self, points: Array, pixel: float) -> Array:
        """The band-limited mask at points[..., 2]."""
        return 1 - strip(self._distance(points), self.radius, pixel)

    def _distance(self, points: Array) -> Array:
        along, offsets = self.ends[1] - self.ends[0], points - self.ends[0]
        share = np.clip(offsets @ along / max(along @ along, 1e-300), 0, 1)
        return np.linalg.norm(offsets - np.multiply.outer(share, along), axis=-1)


class Panel(NamedTuple):
    """The projection of a rectangle or disc with the given half-``axes`` (rows): a window, or if ``opaque`` a stop."""

    depth: float
    center: Array
    axes: Array
    rounded: bool
    opaque: bool

    @property
    def finest(self) -> float:
        """The smallest feature, in metres."""
        return float(np.linalg.svd(self.axes, compute_uv=False)[1])

    def clearance(self) -> float:
        """From the beam's axis to the edge, or a bound nearer zero; negative if the axis is covered."""
        inside = min(float(half_width - distance) for distance, half_width in self._strips(np.zeros(2)))
        if self.rounded and inside > 0:
            inside = self.finest * (1 - float(np.linalg.norm(self.center @ np.linalg.inv(self.axes))))
        return -inside if self.opaque else inside

    def transmission(self, points: Array, pixel: float) -> Array:
        """The band-limited mask at points[..., 2]."""
        inside = np.prod([strip(distance, half_width, pixel) for distance, half_width in self._strips(points)], axis=0)
        return 1 - inside if self.opaque else inside

    def _strips(self, points: Array) -> list[tuple[Array, Array]]:
        """The strips that the panel lies in, each as the points' distances from its middle and its half-width."""
        gradients = np.linalg.inv(self.axes)
        local = (points - self.center) @ gradients + 1e-150
        if self.rounded:  # between the tangents of the ellipse nearest to each point's bearing
            radius = np.linalg.norm(local, axis=-1)
            half_width = radius / np.linalg.norm(local @ gradients.T, axis=-1)
            return [(radius * half_width, half_width)]
        half_widths = 1 / np.linalg.norm(gradients, axis=0)
        return [(np.abs(local[..., axis]) * half_widths[axis], half_widths[axis]) for axis in (0, 1)]


Silhouette = Capsule | Panel


class Blocked(Exception):
    """No light gets past."""


def beam_frame(span: Array) -> Array:
    """Two unit vectors across the beam and one along it, as columns."""
    along = span / np.linalg.norm(span)
    first = np.array([along[2], 0.0, -along[0]]) / math.hypot(along[0], along[2])
    return np.array([first, np.cross(along, first), along]).T


def _capsule(ends: Array, radius: float, leg: tuple[float, float]) -> Capsule | None:
    """A body whose core's ``ends`` are in the beam's frame, as seen on the stretch ``leg`` of the beam."""
    low, high = sorted(ends.tolist(), key=lambda end: end[2])
    if high[2] < leg[0] or low[2] > leg[1]:  # only a cap reaches past the end of the leg
        nearest, depth = (high, leg[0]) if high[2] < leg[0] else (low, leg[1])
        section = radius**2 - (nearest[2] - depth) ** 2
        if section <= 0:
            return None
        low, high = _cut(low, high, leg[0] - radius / 2, leg[1] + radius / 2) or (nearest, nearest)
        return Capsule(depth, np.array([low[:2], high[:2]]), math.sqrt(section))
    kept = np.array(_cut(low, high, *leg))
    along = kept[1] - kept[0]
    across = along[:2] @ along[:2]
    share = min(max(-(kept[0, :2] @ along[:2]) / across, 0), 1) if across > 1e-24 else 0.5
    return Capsule(float(kept[0, 2] + share * along[2]), kept[:, :2], radius)


def _cut(low: list[float], high: list[float], first: float, last: float) -> tuple[list[float], list[float]] | None:
    """The part of a segment between two depths."""
    if high[2] < first or low[2] > last:
        return None
    if high[2] == low[2]:
        return low, high
    shares = np.clip((np.array([first, last]) - low[2]) / (high[2] - low[2]), 0, 1)
    start, stop = (np.array(low) + np.outer(shares, np.subtract(high, low))).tolist()
    return start, stop


def _panel(mirror: Reflector, view: Array, shift: Array, leg: tuple[float, float], opaque: bool) -> Panel | None:
    """A mirror whose points p lie at p @ view + shift in the beam's frame."""
    center, normal, axes = mirror.point @ view + shift, facing(mirror) @ view, half_axes(mirror)
    if abs(normal[2]) < 1e-9:
        return None
    depth = float(normal @ center / normal[2])
    if axes is None:
        if opaque and leg[0] < depth < leg[1]:
            raise Blocked
        return None
    axes = axes @ view
    if opaque:
        half_depth = np.abs(axes[:, 2]).sum()
        depth = float(np.clip(depth, center[2] - half_depth, center[2] + half_depth))
        if not leg[0] < depth < leg[1]:
            return None
    return Panel(depth, center[:2], axes[:, :2], mirror.radius is not None, opaque)


def _in_front(obstacle: Obstacle, reflector: Reflector) -> bool:
    if not isinstance(obstacle, Reflector):
        return bool(height_above(reflector, core(obstacle)).max() > -obstacle.radius)
    axes = half_axes(obstacle)
    normal = facing(reflector)
    if axes is None and np.linalg.norm(np.cross(facing(obstacle), normal)) > 1e-9:
        return True
    return bool(height_above(reflector, obstacle.point) + (0 if axes is None else np.abs(axes @ normal).sum()) > 1e-9)


def _all_silhouettes(link: Link, span: Array) -> Iterator[Silhouette | None]:
    frame, length, reflector = beam_frame(span), float(np.linalg.norm(span)), link.reflector
    legs, obstacles = [(frame, np.zeros(3), (0.0, length))], link.obstacles
    if reflector is not None:
        normal = facing(reflector)
        bounce = float(normal @ reflector.point / (normal @ frame[:, 2]))
        image = (np.eye(3) - 2 * np.outer(normal, normal)) @ frame, mirrored(reflector, np.zeros(3)) @ frame
        legs = [(frame, np.zeros(3), (0.0, bounce)), (*image, (bounce, length))]
        obstacles = [obstacle for obstacle in obstacles if _in_front(obstacle, reflector)]
        yield _panel(reflector, *legs[0], opaque=False)
    for obstacle in obstacles:
        for view, shift, leg in legs:
            if isinstance(obstacle, Reflector):
                yield _panel(obstacle, view, shift, leg, opaque=True)
            else:
                yield _capsule(core(obstacle) @ view + shift, obstacle.radius, leg)


def find_silhouettes(link: Link, span: Array, beam_radius: float) -> tuple[Silhouette, ...]:
    """The screens that the beam from the origin to ``span`` feels, in order. Raises Blocked if one covers it."""
    felt, length = [], float(np.linalg.norm(span))
    for silhouette in _all_silhouettes(link, span):
        if silhouette is not None:
            depth = min(max(silhouette.depth, 0.0), length)
            fresnel = math.sqrt(link.wavelength * depth * (1 - depth / length))
            clearance = silhouette.clearance()
            if clearance < -1.1 * beam_radius - _COVERING * fresnel:
                raise Blocked
            if clearance < 1.1 * beam_radius + _UNFELT * fresnel:
                felt.append(silhouette._replace(depth=depth))
    return tuple(sorted(felt, key=lambda silhouette: silhouette.depth))
