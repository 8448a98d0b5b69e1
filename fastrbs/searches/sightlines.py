"""The geometry that decides whether one path works, and how many steps apart two such geometries are.

A step is a change so small that the link cannot fail and recover within it. The geometry is that of
``fastrbs.geometry``, which the solver uses too.
"""

import math
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.cavity.stability import stability
from fastrbs.geometry.chief_ray import ChiefRay, PathGeometry
from fastrbs.geometry.shadows import beam_frame, closest_approach, legs_of
from fastrbs.geometry.vectors import FORWARD, in_frame, reflected
from fastrbs.optics.geometry.chief_ray import chief_ray_of, usual_views
from fastrbs.optics.geometry.steering import standing_reflector
from fastrbs.optics.geometry.trains import trains_of
from fastrbs.optics.retroreflectors import model_of
from fastrbs.scene.link import Link, path_length
from fastrbs.scene.scenery import Obstacle, Reflector, core, rim_of

RATIO = 1.08  # between steps of a size or a distance
_STEPS_PER_VIEW = 24  # from the axis to the edge of the field of view, shared between the two ends
_STEPS_PER_G = 12  # from a plane cavity to a confocal one, shared likewise
_STEPS_ALONG = 12  # of an edge that moves along the beam, from one end of it to the other
_NEARLY_IN_VIEW = 1.5  # fields of view; a path further out cannot come into view within a step
_APPROACH = 0.5  # an edge outside the beam may cover this share of its distance from it in a step
_CLIPPING = 3  # an edge this many sqrt(λL) outside the beam has no effect: six Fresnel lengths at mid-path
_FINEST, _COARSEST = 1 / 16, 1 / 2  # the step of an edge inside the beam, in beam radii
_RIM_SIDES = 256  # of the polygon that stands for a round mirror; its error is 0.1 mm in a radius of 1.3 m


class Edges(NamedTuple):
    """Each body, and each side of each mirror, as each leg of the beam sees it. Metres.

    offsets: from the leg to the nearest point of the body's core.
    depths: how far along the leg the body's middle is, from 0 to 1.
    """

    offsets: Array
    radii: Array
    depths: Array


class Sightline(NamedTuple):
    """One path. The first three have a row for each end, and the first two a third row for a steered mirror.

    directions: the beam's, in that end's axes; and the mirror's normal, in its axes at rest.
    views: the sine of the end's field of view, and of the mirror's steering range.
    g: the end's stability parameter.
    """

    directions: Array
    views: Array
    g: Array
    length: float
    beam_radius: float
    fresnel: float
    edges: Edges

    @property
    def nearly_in_view(self) -> bool:
        """Whether the path can carry light now or within a step."""
        sines, cosines = np.hypot(*self.directions.T[:2]), self.directions[:, 2]
        return bool((sines < _NEARLY_IN_VIEW * self.views).all() and (cosines > -self.views).all())

    @property
    def gaps(self) -> Array:
        """How far each edge is from the beam's rim, whether outside the beam or right across it."""
        clearance = np.linalg.norm(self.edges.offsets, axis=1) - self.edges.radii
        return np.abs(clearance) - self.beam_radius


def sightline(link: Link) -> Sightline:
    """The geometry of a link's own path, which must have a length."""
    (path, ray, axes), stable = chief_ray_of(link), stability(link)
    models = model_of(link.transmitter), model_of(link.receiver)
    ends = zip(trains_of(link), models, strict=True)
    length = path_length(link) + models[1].pupil_distance
    normal = in_frame(ray.normal, beam_frame(path.normal)) if path.steering else FORWARD
    return Sightline(
        directions=np.array([ray.direction, reflected(ray.direction, ray.normal) @ axes, normal]),
        views=np.array([*usual_views(link), math.sin(path.steering) or 1.0]),
        g=np.array([stable.g1, stable.g2]),
        length=length,
        beam_radius=max(train.stops[-1].radius if train.stops else model.aperture_radius for train, model in ends),
        fresnel=math.sqrt(link.wavelength * length),
        edges=_edges(link, path, ray),
    )


def steps_between(first: Sightline, second: Sightline, clipping_only: bool) -> float:
    """How many steps apart two geometries of one path are. ``clipping_only`` omits edges that clip neither."""
    turns = np.linalg.norm(second.directions - first.directions, axis=1) / np.minimum(first.views, second.views)
    focusing = np.abs(np.arcsinh(second.g) - np.arcsinh(first.g))
    stretch = abs(math.log(second.length / first.length, RATIO))
    by_edges = edge_steps(first, second, clipping_only)
    return max(_STEPS_PER_VIEW * turns.sum(), _STEPS_PER_G * focusing.sum(), stretch, by_edges)


def edge_steps(first: Sightline, second: Sightline, clipping_only: bool) -> float:
    """Bodies are convex, so one that is seen on the same side at both ends of a step has not crossed the beam."""
    before, after = first.edges, second.edges
    if before.radii.shape != after.radii.shape:  # an endless mirror has been given a rim
        return 0.0
    # No mode is narrower than the focus of its widest aperture, λL / πa.
    focus = first.fresnel**2 / (math.pi * first.beam_radius)
    inside = np.clip(focus, _FINEST * first.beam_radius, _COARSEST * first.beam_radius)
    gaps = np.minimum(first.gaps, second.gaps)
    clipping = gaps < _CLIPPING * first.fresnel
    moved = np.linalg.norm(after.offsets - before.offsets, axis=1) + np.abs(after.radii - before.radii)
    across = moved / np.maximum(_APPROACH * gaps, inside)
    along = _STEPS_ALONG * np.abs(after.depths - before.depths)
    return max(across[clipping | (not clipping_only)].max(initial=0.0), along[clipping].max(initial=0.0))


def _edges(link: Link, path: PathGeometry, ray: ChiefRay) -> Edges:
    things = [*link.obstacles, *filter(None, [standing_reflector(link)])]
    outlines = [_outline(thing) for thing in things]
    segments = np.concatenate([np.zeros((0, 2, 3)), *outlines])
    thickness = [0.0 if isinstance(thing, Reflector) else thing.radius for thing in things]
    radii = np.repeat(thickness, np.array([len(outline) for outline in outlines], int))
    segments = (segments - link.mount.position) @ link.mount.axes
    legs, count = legs_of(path, ray)
    offsets, depths = [], []
    for origin, frame, first, last in legs[:count]:
        starts, ends = ((segments - origin) @ np.transpose(frame)).transpose(1, 2, 0)
        offset, _ = closest_approach(starts, ends - starts, first, last)
        offsets.append(np.transpose(offset) @ frame)
        depths.append(np.interp((starts[2] + ends[2]) / 2, (first, last), (0, 1)))
    return Edges(offsets=np.concatenate(offsets), radii=np.tile(radii, count), depths=np.concatenate(depths))


def _outline(thing: Obstacle) -> Array:
    """Segments, each as its two ends: a body's core, or a mirror's sides."""
    if not isinstance(thing, Reflector):
        return core(thing)[None]
    corners = rim_of(thing, _RIM_SIDES)
    return np.stack([corners, np.roll(corners, 1, axis=0)], axis=1)
