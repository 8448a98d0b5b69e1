"""A link's path in the transmitter's own coordinates, as the shared geometry in ``fastrbs.geometry`` takes it."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

from fastrbs.arrays import Array
from fastrbs.geometry.chief_ray import ChiefRay, Gate, PathGeometry, trace_chief_ray
from fastrbs.geometry.shadows import ON_THE_PLANE
from fastrbs.geometry.vectors import ZERO, Frame, Vector, in_frame, inner, plus, reflected, vector
from fastrbs.optics.ends.cats_eye import step_walk_off
from fastrbs.optics.geometry.darkness import medium_view
from fastrbs.optics.geometry.trains import Train, trains_of
from fastrbs.optics.medium import placed_in
from fastrbs.optics.retroreflectors import model_of
from fastrbs.scene.link import Link, medium_position
from fastrbs.scene.pose import Mount, tilts_of
from fastrbs.scene.retroreflector import AnyRetroreflector, Retroreflector, Surface, is_centred
from fastrbs.scene.scenery import Reflector, facing
from fastrbs.waves.grid import Pair, rotation

_HALVINGS = 16  # of the angle at which a field of view ends, which is only printed


def frame_of(axes: Array) -> Frame:
    """The columns of a matrix."""
    x, y, z = axes.T.tolist()
    return vector(x), vector(y), vector(z)


def seen_from(mount: Mount, point: Vector) -> Vector:
    """A point of the room in the transmitter's coordinates."""
    return in_frame(plus(point, -1.0, mount.position), frame_of(mount.axes))


def gates_of(link: Link) -> tuple[Gate, Gate]:
    """The transmitter and the receiver, as the room sees them.

    Where an end is not round, its field of view depends on the azimuth, and its gate gives only an upper bound.
    """
    near, far = trains_of(link)
    if not _sends_roundly(link):
        return _gate(near, link.transmitter), _gate(far, link.receiver)
    return _sending_gate(near, link.transmitter, link.gain.radius), _gate(far, link.receiver)


def usual_views(link: Link) -> Pair:
    """The sines of the two fields of view, or their rough sizes where they depend on the azimuth."""
    (near, far), (near_train, far_train) = gates_of(link), trains_of(link)
    sending, receiving = near.largest_sine, far.largest_sine
    if not _sends_roundly(link):
        sending = _sending_gate(near_train, link.transmitter, link.gain.radius).largest_sine
        off_the_medium = math.sin(math.atan2(link.gain.radius, abs(medium_position(link)[2])))
        sending = min(sending, off_the_medium * abs(near_train.angular_magnification))
    if not is_centred(link.receiver):
        in_line = model_of(link.receiver).view_within(math.inf)
        receiving = min(receiving, in_line * abs(far_train.angular_magnification))
    return sending, receiving


def _sends_roundly(link: Link) -> bool:
    return not (link.gain.length or any(medium_position(link))) and is_centred(link.transmitter)


@lru_cache(maxsize=64)
def _sending_gate(train: Train, retroreflector: AnyRetroreflector, gain_radius: float) -> Gate:
    """The medium must overlap its own flipped image. Walk-off, or a real lens's chief ray, moves the flip's centre."""
    gate = _gate(train, retroreflector)
    by_the_chief_ray = model_of(retroreflector).view_within(gain_radius) * abs(train.angular_magnification)
    by_walk_off = medium_view(gate.bare_focal_length, gain_radius) if gate.bare_focal_length else math.inf
    return gate._replace(largest_sine=min(gate.largest_sine, by_the_chief_ray, by_walk_off))


@lru_cache(maxsize=64)
def _gate(train: Train, retroreflector: AnyRetroreflector) -> Gate:
    return open_gate(train, retroreflector)._replace(largest_sine=train.field_of_view(retroreflector))


def open_gate(train: Train, retroreflector: AnyRetroreflector) -> Gate:
    """An end's gate without its field of view, which takes rays to find."""
    distance, surface = first_surface(retroreflector)
    bare = 0.0 if train.stops or isinstance(retroreflector, Retroreflector) else distance
    return Gate(
        float(train.length),
        train.pupil_depth,
        min(abs(train.angular_magnification), 1.0),
        bare,
        distance,
        surface.curvature,
    )


def first_surface(retroreflector: AnyRetroreflector) -> tuple[float, Surface]:
    """How many metres the first glass is behind the pupil, and its shape. A thin lens is flat."""
    if isinstance(retroreflector, Retroreflector):
        return float(-retroreflector.pupil), retroreflector.surfaces[0]
    return float(retroreflector.focal_length), Surface(retroreflector.radius)


def path_geometry(link: Link, mount: Mount, reflector: Reflector | None) -> PathGeometry:
    """The path of a link's optics from this mount, directly or by way of a reflector."""
    normal, height, reflectance, pivot, steering = ZERO, 0.0, 1.0, ZERO, 0.0
    if reflector is not None:
        normal = vector((-facing(reflector, mount.position) @ mount.axes).tolist())
        pivot, steering = seen_from(mount, reflector.point), float(reflector.steering)
        height, reflectance = inner(normal, pivot), float(reflector.reflectance)
    height = height if height >= ON_THE_PLANE else 0.0
    return PathGeometry(*gates_of(link), normal, height, reflectance, float(link.wavelength), pivot, steering)


def chief_ray_of(link: Link) -> tuple[PathGeometry, ChiefRay, Array]:
    """A link's own path, its chief ray, and as columns the axes of the receiver (not of its image)."""
    path, axes = path_geometry(link, link.mount, link.reflector), rotation(*tilts_of(link.pose, link.mount))
    ray = trace_chief_ray(path, seen_from(link.mount, link.pose.position), frame_of(axes)[2])
    if not _sends_roundly(link):
        path = path._replace(near=_narrowed(path.near, ray.direction, partial(_sends, link)))
    if not is_centred(link.receiver):
        path = path._replace(
            far=_narrowed(path.far, in_frame(ray.direction, image_frame(axes, ray)), partial(_receives, link))
        )
    return path, ray, axes


def image_frame(axes: Array, ray: ChiefRay) -> Frame:
    """The receiver's own axes, or their images if the ray is unfolded at a mirror."""
    x, y, z = (reflected(axis, ray.normal) for axis in frame_of(axes))
    return x, y, z


def _sends(link: Link, sines: Pair) -> bool:
    """Whether the chief ray returns, and flips the light about a point within the medium's outline."""
    train = trains_of(link)[0]
    (x, y), model = train.at_pupil(sines), model_of(link.transmitter, transmitter=True)
    if math.hypot(x, y) >= 1 or (chief := model.chief_offset((-x, -y))) is None:
        return False
    medium, walk_off = placed_in(link, (x, y)), step_walk_off(0.0 if train.stops else model.pupil_distance, (-x, -y))
    return medium.clearance(*(chief[axis] + walk_off[axis] - medium.shift[axis] for axis in (0, 1))) > 0


def _receives(link: Link, sines: Pair) -> bool:
    carrier = trains_of(link)[1].at_pupil(sines)
    return math.hypot(*carrier) < 1 and model_of(link.receiver).chief_offset(carrier) is not None


def _narrowed(gate: Gate, direction: Vector, is_open: Callable[[Pair], bool]) -> Gate:
    """The gate; or if it is closed to this direction, the gate with its field of view at that azimuth.

    That is 0 if the end is closed along its own axis too.
    """
    x, y, _ = direction
    if is_open((x, y)):
        return gate
    inside, outside = 0.0, 1.0
    for _ in range(_HALVINGS if is_open((0.0, 0.0)) else 0):
        share = (inside + outside) / 2
        inside, outside = (share, outside) if is_open((share * x, share * y)) else (inside, share)
    return gate._replace(largest_sine=min(gate.largest_sine, inside * math.hypot(x, y)))
