"""The silhouettes beside one link's beam."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastrbs.geometry import shadows
from fastrbs.geometry.chief_ray import ChiefRay, PathGeometry
from fastrbs.geometry.shadows import THE_REFLECTOR
from fastrbs.geometry.shadows import Silhouette as Silhouette
from fastrbs.optics.geometry.chief_ray import seen_from
from fastrbs.optics.geometry.darkness import Cause, Darkness
from fastrbs.scene.link import Link
from fastrbs.scene.pose import Mount
from fastrbs.scene.scenery import Obstacle, Reflector, core, half_axes, unit


class Shadows(NamedTuple):
    """The silhouettes beside a beam that is not covered, in order of depth.

    clipping: those that may change the mode.
    non_clipping: obstacles that cannot, but on which stray light lands.
    """

    clipping: tuple[Silhouette, ...] = ()
    non_clipping: tuple[Silhouette, ...] = ()


def shape_rows(mount: Mount, reflector: Reflector | None, obstacles: Sequence[Obstacle]) -> list[list[float]]:
    """The beam's own mirror and the obstacles, as the numbers of a ``Shape`` in the transmitter's coordinates."""
    own = [] if reflector is None or half_axes(reflector) is None else [(THE_REFLECTOR, reflector)]
    return [_shape_row(mount, index, obstacle) for index, obstacle in (*own, *enumerate(obstacles))]


def _shape_row(mount: Mount, index: int, obstacle: Obstacle) -> list[float]:
    vectors = np.zeros((3, 3))
    if isinstance(obstacle, Reflector):
        kind, radius, point, vectors[0] = shadows.WALL, 0.0, obstacle.point, unit(obstacle.normal)
        if (axes := half_axes(obstacle)) is not None:
            kind, vectors[1:] = shadows.RECTANGLE if obstacle.radius is None else shadows.DISC, axes
    else:
        point, end = core(obstacle).tolist()
        kind, radius, vectors[0] = shadows.CAPSULE, obstacle.radius, np.subtract(end, point)
    return [kind, index, radius, *seen_from(mount, point), *(vectors @ mount.axes).ravel().tolist()]


def find_shadows(link: Link, path: PathGeometry, ray: ChiefRay, beam_radius: float) -> Shadows | Darkness:
    """The silhouettes beside the beam; or, as a Darkness, the first one that covers it."""
    legs, count = shadows.legs_of(path, ray)
    shapes = map(shadows.shape_from, shape_rows(link.mount, link.reflector, link.obstacles))
    silhouettes = [shadows.silhouette_of(shape, leg, ray) for shape in shapes for leg in legs[:count]]
    stray_radius = shadows.stray_radius(beam_radius, ray.length, link.wavelength)
    clipping, non_clipping = [], []
    for silhouette in sorted(silhouettes, key=lambda silhouette: silhouette.depth):
        covers, clips = shadows.covers_and_clips(silhouette, beam_radius, ray.length, link.wavelength)
        if covers:
            cause = Cause.MISSES_MIRROR if silhouette.obstacle == THE_REFLECTOR else Cause.BLOCKED
            return Darkness(cause, silhouette.obstacle, silhouette.depth)
        # A body among the lenses, or between a pupil and its glass, acts at the port in front of them.
        in_the_room = silhouette._replace(depth=min(max(silhouette.depth, 0.0), ray.length))
        if clips:
            clipping.append(in_the_room)
        elif silhouette.clearance < stray_radius and silhouette.obstacle != THE_REFLECTOR:
            non_clipping.append(in_the_room)
    return Shadows(tuple(clipping), tuple(non_clipping))
