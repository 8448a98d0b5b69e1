"""A steered mirror, as it stands while it serves a link."""

from dataclasses import replace

from fastrbs.geometry.shadows import RECTANGLE, THE_REFLECTOR, Shape, turned
from fastrbs.geometry.vectors import vector
from fastrbs.optics.geometry.chief_ray import chief_ray_of, frame_of
from fastrbs.scene.link import Link
from fastrbs.scene.scenery import Reflector, upright_axes


def standing_reflector(link: Link) -> Reflector | None:
    """The link's reflector as a fixed mirror: turned towards the receiver, or at rest if it cannot turn so far."""
    mirror = link.reflector
    if mirror is None or not mirror.steering:
        return mirror
    _, ray, _ = chief_ray_of(link)
    if ray.turn > mirror.steering:
        return replace(mirror, steering=0.0)
    width, height, normal = frame_of(upright_axes(mirror.normal, mirror.up))
    at_rest = Shape(RECTANGLE, THE_REFLECTOR, 0.0, mirror.point, normal, width, height)
    shape = turned(at_rest, vector((-link.mount.axes @ ray.normal).tolist()))
    return replace(mirror, normal=shape.axis, up=shape.height, steering=0.0)
