"""Everything on which the light from one end can land, in the order in which the light meets it.

Most targets stand beside the beam. Light that misses the mirror, or passes the rim of the other end, leaves the cavity
there and goes straight on, so the bodies on those lines are targets too.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.geometry import shadows
from fastrbs.geometry.chief_ray import ChiefRay
from fastrbs.geometry.shadows import CAPSULE, DISC, THE_REFLECTOR, Leg, Shape, Silhouette
from fastrbs.geometry.vectors import FORWARD, ZERO, Vector, in_frame, plus, times
from fastrbs.optics.geometry.chief_ray import chief_ray_of, first_surface
from fastrbs.optics.geometry.silhouettes import shape_rows
from fastrbs.optics.geometry.trains import trains_of
from fastrbs.scene.link import Link

NEAR, FAR = 0, 1  # the side from which light comes: the transmitter's, or the receiver's


class Site(NamedTuple):
    """Where a beam meets a body, in the room's coordinates and in metres.

    direction: the unit vector along which the light travels.
    place: where the beam's axis crosses the plane of the body's silhouette.
    spans: vectors, as rows. The light may land at ``place`` plus each of them times any number from -1 to 1. The first
        is half of the body's length along the beam.
    """

    direction: Array
    place: Array
    spans: Array


class Target(NamedTuple):
    """A silhouette that is ``distance`` metres from the sending end. ``reflected`` says that it is after the bounce."""

    silhouette: Silhouette
    distance: float
    reflected: bool
    site: Site


class Exit(NamedTuple):
    """The light that is outside an ``outline`` at this ``distance`` leaves the cavity, and goes on to its ``targets``.

    at_mirror: whether the outline is the mirror's, and not the other end's.
    medium: the outline of the gain medium, if the light has to pass its plane first.
    """

    outline: Silhouette
    distance: float
    targets: list[Target]
    at_mirror: bool
    medium: Silhouette | None = None


def silhouette_past_exit(shape: Shape, leg: Leg, ray: ChiefRay) -> Silhouette:
    """An obstacle on one of ``shadows.legs_beyond``. A body across that line is lit on its surface, not its centre."""
    silhouette = shadows.silhouette_beyond(shape, leg, ray)
    if shape.kind != CAPSULE or silhouette.clearance >= 0:
        return silhouette
    off_axis = shape.radius + silhouette.clearance
    half_chord = math.sqrt(max(shape.radius**2 - off_axis**2, 0.0))
    return silhouette._replace(depth=silhouette.depth - math.copysign(half_chord, leg.first + leg.last))


def stray_radius_at(depth: float, beam_radius: float, length: float, wavelength: float) -> float:
    """``shadows.stray_radius`` at any depth. Beyond the ends it grows with the way that the light has come."""
    return shadows.stray_radius(beam_radius, length, wavelength) * max(depth / length, 1 - depth / length, 1.0)


def bodies_among_lenses(link: Link, beam_radius: float, absorbers: int) -> list[int]:
    """The obstacles that are near the beam behind a lens of a train, where it is not as wide as in the room."""
    near, far = (any(stop.power for stop in train.stops) for train in trains_of(link))
    if not (absorbers and (near or far)):
        return []
    path, ray, _ = chief_ray_of(link)
    legs, count = shadows.legs_of(path, ray)
    shapes = map(shadows.shape_from, shape_rows(link.mount, None, link.obstacles[:absorbers]))
    silhouettes = [shadows.silhouette_of(shape, leg, ray) for shape in shapes for leg in legs[:count]]
    lit = [one for one in silhouettes if one.clearance < shadows.stray_radius(beam_radius, ray.length, link.wavelength)]
    return sorted({one.obstacle for one in lit if (near and one.depth < 0) or (far and one.depth > ray.length)})


class Targets:
    """The targets of a link's beam, whose radius is ``beam_radius``. Its first ``absorbers`` obstacles are not mirrors.

    beside: the silhouettes beside the beam, from its layout.
    moving: the silhouettes of moving obstacles beyond the exits, each with its index among ``shadows.legs_beyond``.
    """

    def __init__(
        self,
        link: Link,
        beam_radius: float,
        absorbers: int,
        beside: Sequence[Silhouette],
        moving: Sequence[tuple[int, Silhouette]] = (),
    ) -> None:
        self._link, self._beam_radius, self._absorbers = link, beam_radius, absorbers
        self._beside, self._moving = beside, moving
        path, self._ray, _ = chief_ray_of(link)
        self._legs, self._leg_count = shadows.legs_of(path, self._ray)
        self._beyond, _ = shadows.legs_beyond(path, self._ray)
        self._shapes = [shadows.shape_from(row) for row in shape_rows(link.mount, link.reflector, link.obstacles)]

    def from_side(self, side: int) -> list[Target | Exit]:
        """The targets and the exits in their order. An exit with no obstacle behind it is left out."""
        targets = [self._beside_the_beam(silhouette, side) for silhouette in self._beside]
        # On the plane of the bounce, the mirror's outline is the last thing that the light meets before it.
        targets.sort(key=lambda one: (one.reflected, one.silhouette.obstacle == THE_REFLECTOR, one.distance))
        before = [one for one in targets if not one.reflected and one.silhouette.obstacle != THE_REFLECTOR]
        return [*before, *self._past_the_mirror(side), *targets[len(before) :], *self._past_the_end(side)]

    def _distance(self, depth: float, side: int) -> float:
        return depth if side == NEAR else self._ray.length - depth

    def _beside_the_beam(self, silhouette: Silhouette, side: int) -> Target:
        leg = int(self._leg_count == 2 and silhouette.first == self._ray.bounce)
        if silhouette.obstacle == THE_REFLECTOR:
            leg = side
        reflected = self._leg_count == 2 and leg != side
        return self._target(silhouette, self._legs[leg], side, reflected)

    def _target(self, silhouette: Silhouette, leg: Leg, side: int, reflected: bool, least: float = 0.0) -> Target:
        mount, shape = self._link.mount, silhouette.shape
        place = mount.position + mount.axes @ plus(leg.origin, silhouette.depth, leg.frame[2])
        direction = mount.axes @ times(leg.frame[2], 1.0 if side == NEAR else -1.0)
        half_length = abs(shape.width[2]) + abs(shape.height[2])
        if shape.kind == CAPSULE:
            half_length = shape.radius + abs(shape.axis[2])
        site = Site(direction, place, spans=half_length * direction[None])
        return Target(silhouette, max(self._distance(silhouette.depth, side), least), reflected, site)

    def _past_the_mirror(self, side: int) -> list[Exit]:
        if not self._shapes or self._shapes[0].obstacle != THE_REFLECTOR:  # there is none, or it is endless
            return []
        distance = self._distance(self._ray.bounce, side)
        targets = self._on_leg_beyond(2 + side, distance, reflected=False)
        outline = shadows.silhouette_of(self._shapes[0], self._legs[0], self._ray)
        return [Exit(outline, distance, targets, at_mirror=True)] if targets else []

    def _past_the_end(self, side: int) -> list[Exit]:
        link, ray = self._link, self._ray
        targets = self._on_leg_beyond(side, ray.length, reflected=self._leg_count == 2)
        if not targets:
            return []
        near_train, far_train = trains_of(link)
        if side == NEAR:
            eye, train, pupil, inward = link.receiver, far_train, ray.position, ray.axis
        else:
            eye, train, pupil, inward = link.transmitter, near_train, ZERO, times(FORWARD, -1.0)
        if train.stops:
            outline = self._disc(plus(pupil, -train.length, inward), inward, train.stops[-1].radius)
            return [Exit(outline, ray.length, targets, at_mirror=False)]
        to_vertex, surface = first_surface(eye)
        to_rim = to_vertex + float(surface.sag(np.array(surface.radius)))
        outline = self._disc(plus(pupil, to_rim, inward), inward, surface.radius)
        medium = self._disc(pupil, inward, link.gain.radius) if side == FAR else None
        return [Exit(outline, ray.length, targets, at_mirror=False, medium=medium)]

    def _disc(self, center: Vector, normal: Vector, radius: float) -> Silhouette:
        """A disc in the unfolded room. Like a mirror's outline, its mask is 1 inside."""
        origin, frame, first, last = self._legs[0]
        width, height, _ = (in_frame(times(axis, radius), frame) for axis in shadows.beam_frame(normal))
        center = in_frame(plus(center, -1.0, origin), frame)
        shape = Shape(DISC, THE_REFLECTOR, 0.0, center, in_frame(normal, frame), width, height)
        return Silhouette(center[2], radius, THE_REFLECTOR, shape, first, last)

    def _on_leg_beyond(self, index: int, least_distance: float, reflected: bool) -> list[Target]:
        """The targets on one of ``shadows.legs_beyond``, up to the last that absorbs."""
        leg, ray = self._beyond[index], self._ray
        silhouettes = [one for own, one in self._moving if own == index]
        for shape in self._shapes:
            one = silhouette_past_exit(shape, leg, ray)
            if one.clearance < stray_radius_at(one.depth, self._beam_radius, ray.length, self._link.wavelength):
                silhouettes.append(one)
        targets = [self._target(one, leg, index % 2, reflected, least_distance) for one in silhouettes]
        targets.sort(key=lambda target: target.distance)
        while targets and targets[-1].silhouette.obstacle >= self._absorbers:
            targets.pop()
        return targets
