"""Obstacles that move in straight lines, as one beam sees them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastrbs import checks
from fastrbs.arrays import Array
from fastrbs.errors import LimitError
from fastrbs.geometry import shadows
from fastrbs.geometry.chief_ray import ChiefRay
from fastrbs.geometry.shadows import COVERING, NON_CLIPPING, RIM_ALLOWANCE, Leg, Shape, Silhouette
from fastrbs.geometry.vectors import Vector, in_frame, plus, vector
from fastrbs.optics.channels.screens import draw
from fastrbs.optics.geometry.chief_ray import chief_ray_of
from fastrbs.optics.geometry.silhouettes import shape_rows
from fastrbs.scene.link import Link
from fastrbs.scene.scenery import Ball, Obstacle, Reflector, half_axes
from fastrbs.waves.grid import Lattice, Triple

_FASTEST = 1e3  # m/s; an edge must nearly stand still during one round trip
_NEAREST_END = 0.01  # of the path's length; a nearer edge is given the Fresnel length that it would have there
_SURVEY_STEP = 0.25  # Fresnel lengths between the places at which an obstacle near the beam is looked at
_UNSEEN_STEP = 0.005  # m; the same for an obstacle that is behind an end or the mirror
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
    """One moving obstacle beside one leg of a beam, whose radius is ``rim``.

    planned: a silhouette that is drawn as clear, at the depth where the obstacle comes nearest to the beam's rim. A
        round trip that is planned with it has a screen there. It is None if no light ever reaches the obstacle.
    clips: whether it ever comes near enough to change the mode.
    seconds_near: for how long its edge is within the beam.
    drift: by how many metres its depth differs from the planned one while it cuts into the beam.
    """

    def __init__(self, shape: Shape, velocity: Vector, leg: Leg, ray: ChiefRay, rim: float, wavelength: float) -> None:
        self._shape, self._velocity, self._leg, self._ray, self._wavelength = shape, velocity, leg, ray, wavelength
        self.rim, self.speed = rim, math.hypot(*velocity)
        self.across = np.array(in_frame(velocity, leg.frame)[:2])  # its velocity across the beam
        self._stray_radius = shadows.stray_radius(rim / RIM_ALLOWANCE, ray.length, wavelength)
        self.planned: Silhouette | None = None
        self.clips, self.seconds_near, self.drift, self.fresnel = False, 0.0, 0.0, self._fresnel_at(ray.length / 2)

    def at(self, time: float) -> Silhouette:
        """The silhouette at this time."""
        moved = self._shape._replace(point=plus(self._shape.point, time, self._velocity))
        return shadows.silhouette_of(moved, self._leg, self._ray)

    def _fresnel_at(self, depth: float) -> float:
        share = min(max(depth / self._ray.length, _NEAREST_END), 1 - _NEAREST_END)
        return math.sqrt(self._wavelength * self._ray.length * share * (1 - share))

    def free_distance(self, clearance: float) -> float:
        """How far it can move from this clearance while the beam stays covered, or while no light reaches it."""
        if math.isinf(clearance):
            return _UNSEEN_STEP
        return max(clearance - self._stray_radius, -clearance - self.rim - COVERING * self.fresnel, 0.0)

    def survey(self, duration: float) -> None:
        """Follow the obstacle through the whole run, and set the attributes."""
        near, time = [], 0.0
        for _ in range(_MOST_LOOKS):
            silhouette = self.at(time)
            free = self.free_distance(silhouette.clearance)
            seconds = min(max(free, _SURVEY_STEP * self._fresnel_at(silhouette.depth)) / self.speed, duration - time)
            if silhouette.clearance < self._stray_radius:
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
        if not near:
            return
        nearest = min(near, key=lambda silhouette: abs(silhouette.clearance - self.rim / 2))
        depth = min(max(nearest.depth, 0.0), self._ray.length)
        self.fresnel = self._fresnel_at(depth)
        self.clips = min(silhouette.clearance for silhouette in near) < self.rim + NON_CLIPPING * self.fresnel
        self.drift = max((abs(one.depth - nearest.depth) for one in near if abs(one.clearance) < self.rim), default=0.0)
        aside = Shape(shadows.CAPSULE, nearest.obstacle, 1.0, (_FAR_ASIDE, 0.0, depth), *[(0.0, 0.0, 0.0)] * 3)
        self.planned = nearest._replace(depth=depth, clearance=self.rim, shape=aside)


def tracks_of(link: Link, velocities: Mapping[int, Triple], beam_radius: float, duration: float) -> list[Track]:
    """The tracks on which light lands at some time."""
    path, ray, _ = chief_ray_of(link)
    legs, count = shadows.legs_of(path, ray)
    tracks = []
    for shape in map(shadows.shape_from, shape_rows(link.mount, None, link.obstacles)):
        if shape.obstacle in velocities:
            velocity = vector((np.array(velocities[shape.obstacle]) @ link.mount.axes).tolist())
            tracks += [
                Track(shape, velocity, leg, ray, RIM_ALLOWANCE * beam_radius, link.wavelength) for leg in legs[:count]
            ]
    for track in tracks:
        track.survey(duration)
    return [track for track in tracks if track.planned is not None]


class MovingMask:
    """A track's mask on a lattice. It is drawn each time that it has moved by ``spacing``, and interpolated between.

    Without the interpolation the loss would change in steps, which would drive the relaxation oscillation.
    """

    def __init__(self, track: Track, lattice: Lattice, spacing: float) -> None:
        self._track, self._lattice, self._interval = track, lattice, spacing / track.speed
        self._index: int | None = None
        self._first = self._last = self._change = self._mask = np.ones((lattice.size, lattice.size), np.float32)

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
        if silhouette.clearance > self._lattice.size * self._lattice.pixel:
            return np.ones_like(self._mask)
        return draw(silhouette, self._lattice).astype(np.float32)
