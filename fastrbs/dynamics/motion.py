"""Obstacles that move in straight lines, as one beam sees them."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fastrbs import checks
from fastrbs.arrays import Array
from fastrbs.dynamics.tuning import TUNING
from fastrbs.errors import LimitError
from fastrbs.geometry import shadows
from fastrbs.geometry.chief_ray import ChiefRay
from fastrbs.geometry.shadows import CAPSULE, COVERING, NON_CLIPPING, RIM_ALLOWANCE, Leg, Shape, Silhouette
from fastrbs.geometry.vectors import in_frame, length_of, plus, vector
from fastrbs.optics.geometry.chief_ray import chief_ray_of
from fastrbs.optics.geometry.silhouettes import shape_rows
from fastrbs.optics.geometry.targets import silhouette_past_exit, stray_radius_at
from fastrbs.scene.link import Link
from fastrbs.scene.scenery import Ball, Obstacle, Reflector, half_axes
from fastrbs.waves.grid import Triple

_FASTEST = 1e3  # m/s; an edge must nearly stand still during one round trip
_NEAREST_END = 0.01  # of the path's length; a nearer edge is given the Fresnel length that it would have there
_UNSEEN_STEP = 0.005  # m, between the places at which an obstacle behind an end or the mirror is looked at
_MOST_LOOKS = 100_000
_FAR_ASIDE = 1e3  # m
OUT_OF_THE_WAY = Ball((_FAR_ASIDE, _FAR_ASIDE, -_FAR_ASIDE), radius=1e-3)  # keeps a moving obstacle's place in a list


def clean_velocities(velocities: Any, obstacles: tuple[Obstacle, ...]) -> dict[int, Triple]:
    """The velocity of each obstacle that moves, in m/s by its index."""
    if velocities is None:
        return {}
    if not isinstance(velocities, Mapping):
        raise TypeError(f"velocities must be a dict from an obstacle's index to (vx, vy, vz), not {velocities!r}")
    clean = {}
    for key, given in velocities.items():
        from_json = isinstance(key, str) and key.isdecimal()  # JSON's keys are texts
        index = checks.count("a key of velocities", int(key) if from_json else key, least=0)
        if index >= len(obstacles):
            raise ValueError(
                f"velocities has the key {index}, but there are {len(obstacles)} obstacles; "
                "they are counted from 0, the link's and then the room's"
            )
        velocity, obstacle = checks.triple(f"velocities[{index}]", given, "m/s"), obstacles[index]
        if math.hypot(*velocity) > _FASTEST:
            raise ValueError(f"velocities[{index}] is over {_FASTEST:g} m/s, which is too fast; give it in m/s")
        if any(velocity):
            if isinstance(obstacle, Reflector) and half_axes(obstacle) is None:
                raise ValueError(f"velocities[{index}] moves an endless panel; give that Reflector a size or a radius")
            clean[index] = velocity
    return clean


class Track:
    """One obstacle that moves with a ``velocity`` in the room, beside one leg of a beam whose radius is ``rim``.

    beyond: the leg's index among ``shadows.legs_beyond``; None for a leg of the beam itself.
    planned: a silhouette that is drawn as clear, at the depth where the obstacle comes nearest to the beam's rim. A
        round trip that is planned with it has a screen there. It is None if no light ever reaches the obstacle.
    clips: whether it ever comes near enough to change the mode.
    seconds_near: for how long its edge is within the beam.
    drift: by how many metres its depth differs from the planned one while it cuts into the beam.
    """

    def __init__(
        self, link: Link, shape: Shape, velocity: Triple, leg: Leg, beyond: int | None, ray: ChiefRay, radius: float
    ) -> None:
        self._shape, self._leg, self._ray, self._wavelength = shape, leg, ray, link.wavelength
        self.beyond, self._beam_radius, self.rim = beyond, radius, RIM_ALLOWANCE * radius
        self.velocity, self.speed = np.array(velocity), math.hypot(*velocity)
        self._own_velocity = vector((self.velocity @ link.mount.axes).tolist())
        self.across = np.array(in_frame(self._own_velocity, leg.frame)[:2])  # its velocity across the beam
        self.planned: Silhouette | None = None
        self.clips, self.seconds_near, self.drift, self.fresnel = False, 0.0, 0.0, self._fresnel_at(ray.length / 2)

    def at(self, time: float) -> Silhouette:
        """The silhouette at this time."""
        moved = self._shape._replace(point=plus(self._shape.point, time, self._own_velocity))
        return (shadows.silhouette_of if self.beyond is None else silhouette_past_exit)(moved, self._leg, self._ray)

    def _fresnel_at(self, depth: float) -> float:
        share = min(max(depth / self._ray.length, _NEAREST_END), 1 - _NEAREST_END) if self.beyond is None else 0.5
        return math.sqrt(self._wavelength * self._ray.length * share * (1 - share))

    def _stray_radius(self, depth: float) -> float:
        return stray_radius_at(depth, self._beam_radius, self._ray.length, self._wavelength)

    def is_lit(self, silhouette: Silhouette) -> bool:
        """Whether stray light is counted on one of its silhouettes."""
        return silhouette.clearance < self._stray_radius(silhouette.depth)

    def free_distance(self, silhouette: Silhouette) -> float:
        """How far it can move from there while the beam stays covered, or while no light reaches it."""
        if math.isinf(silhouette.clearance):
            return max(self._distance_to_the_light(silhouette.shape), _UNSEEN_STEP)
        until_lit = silhouette.clearance - self._stray_radius(silhouette.depth)
        until_uncovered = -silhouette.clearance - self.rim - COVERING * self.fresnel
        return max(until_lit, until_uncovered, 0.0)

    def _distance_to_the_light(self, shape: Shape) -> float:
        """A lower bound, from the sphere round a shape in the leg's frame."""
        size = shape.radius + length_of(shape.axis if shape.kind == CAPSULE else plus(shape.width, 1.0, shape.height))
        x, y, z = shape.point
        depth = min(max(z, self._leg.first), self._leg.last)
        return math.hypot(x, y, z - depth) - size - self._stray_radius(depth)

    def measuring_distance(self, silhouette: Silhouette) -> float:
        """How far it can move from there before the light on it has to be measured again."""
        outside = silhouette.clearance - self.rim if self.is_lit(silhouette) else 0.0
        return max(self.free_distance(silhouette), TUNING.stray_spacing * max(self.fresnel, outside / 2))

    def survey(self, duration: float) -> None:
        """Follow the obstacle through the whole run, and set the attributes."""
        near, time = [], 0.0
        for _ in range(_MOST_LOOKS):
            silhouette = self.at(time)
            distance = max(self.free_distance(silhouette), TUNING.stray_spacing * self._fresnel_at(silhouette.depth))
            seconds = min(distance / self.speed, duration - time)
            if self.is_lit(silhouette):
                near.append(silhouette)
                self.seconds_near += seconds if abs(silhouette.clearance) < self.rim else 0.0
            if time >= duration:
                break
            time = min(time + seconds, duration) if time + seconds > time else duration
        else:
            raise LimitError(
                f"obstacle {self._shape.obstacle} travels {self.speed * duration:.3g} m, too much of it along the "
                "beam or behind its ends; give a shorter duration"
            )
        if near:
            self._plan(near)

    def _plan(self, near: list[Silhouette]) -> None:
        if self.beyond is None:
            nearest = min(near, key=lambda silhouette: abs(silhouette.clearance - self.rim / 2))
            depth = min(max(nearest.depth, 0.0), self._ray.length)
            self.fresnel = self._fresnel_at(depth)
            self.clips = min(silhouette.clearance for silhouette in near) < self.rim + NON_CLIPPING * self.fresnel
        else:  # the light spreads, so it is strongest where the body is nearest to the exit
            across = [silhouette for silhouette in near if silhouette.clearance < self.rim]
            nearest = min(across or near, key=lambda one: abs(one.depth - self._ray.length / 2))
            depth, self.seconds_near = nearest.depth, 0.0
        if self.clips:
            drifts = (abs(one.depth - nearest.depth) for one in near if abs(one.clearance) < self.rim)
            self.drift = max(drifts, default=0.0)
        aside = nearest.shape._replace(point=plus(nearest.shape.point, _FAR_ASIDE, (1.0, 0.0, 0.0)))
        self.planned = nearest._replace(depth=depth, clearance=self.rim, shape=aside)


def tracks_of(link: Link, velocities: Mapping[int, Triple], beam_radius: float, duration: float) -> list[Track]:
    """The tracks on which light lands at some time."""
    if not velocities:
        return []
    path, ray, _ = chief_ray_of(link)
    (own, count), (beyond, beyond_count) = shadows.legs_of(path, ray), shadows.legs_beyond(path, ray)
    if link.reflector is not None and half_axes(link.reflector) is None:  # no light gets past an endless mirror
        beyond_count = 2
    legs = [*((None, leg) for leg in own[:count]), *enumerate(beyond[:beyond_count])]
    tracks = [
        Track(link, shape, velocities[shape.obstacle], leg, index, ray, beam_radius)
        for shape in map(shadows.shape_from, shape_rows(link.mount, None, link.obstacles))
        if shape.obstacle in velocities
        for index, leg in legs
    ]
    for track in tracks:
        track.survey(duration)
    return [track for track in tracks if track.planned is not None]


class MovingMask:
    """A track's mask. ``draw`` makes it every ``spacing`` Fresnel lengths of motion, and it is interpolated between.

    Without the interpolation the loss would change in steps, which would drive the relaxation oscillation.
    """

    def __init__(self, track: Track, draw: Callable[[Silhouette], Array], spacing: float) -> None:
        assert track.planned is not None
        self._track, self._draw, self._interval = track, draw, spacing * track.fresnel / track.speed
        self._index: int | None = None
        self._mask = draw(track.planned).astype(np.float32)
        self._first = self._last = self._change = self._clear = np.ones_like(self._mask)

    def at(self, time: float) -> Array:
        """The mask at this time, which is valid until the next call."""
        index, share = divmod(time / self._interval, 1.0)
        if index != self._index:
            self._first = self._last if index - 1 == self._index else self._drawn(index)
            self._last, self._index = self._drawn(index + 1), int(index)
            self._change = self._last - self._first
        np.multiply(self._change, share, out=self._mask)
        self._mask += self._first
        return self._mask

    def _drawn(self, index: float) -> Array:
        silhouette = self._track.at(index * self._interval)
        return self._draw(silhouette).astype(np.float32) if self._track.is_lit(silhouette) else self._clear
