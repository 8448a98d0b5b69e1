"""A cavity reduced to what the round trip needs: two ends, and the straight, unfolded path between them."""

import math
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.geometry.chief_ray import CLEAR, ray_verdict
from fastrbs.geometry.shadows import beam_frame
from fastrbs.geometry.vectors import FORWARD, Vector
from fastrbs.optics.ends.link_ends import LinkEnds
from fastrbs.optics.ends.mirror import MirrorEnd
from fastrbs.optics.ends.resonator_ends import ResonatorEnds
from fastrbs.optics.geometry.chief_ray import chief_ray_of, image_frame
from fastrbs.optics.geometry.darkness import Darkness, darkness_of
from fastrbs.optics.geometry.silhouettes import Shadows, Silhouette, find_shadows
from fastrbs.optics.medium import PlacedMedium
from fastrbs.optics.ports import End
from fastrbs.scene.link import Cavity, Link, Resonator
from fastrbs.scene.pose import tilts_towards
from fastrbs.waves.grid import NO_SHEAR, Quadratic, Shear, rotation

DEFAULT_ACCURACY = 1e-3


class View(NamedTuple):
    """One end's plane, seen along the line between the windows' centres. By default it is square to that line.

    across: the 2 × 2 matrix from a point of the plane to its place across that line.
    ramp: the phase of the departing carrier, whose direction is not quite the line's.
    """

    across: Shear = NO_SHEAR
    ramp: Quadratic = Quadratic()


class Layout(NamedTuple):
    """In the transmitter's coordinates. The near end's window is centred on ``start``, the far one ``span`` further.

    beam: the carrier's direction d.
    turn: the far end's axes, as columns.
    own_axes: takes the receiver's own (x, y) to those of ``turn``; a reflector swaps its handedness.
    reflectance, air: the shares of the amplitude that the reflector and the air leave of a round trip.
    bounce: the depth of the reflector along the span; 0 if there is none.
    silhouettes, non_clipping: the clipping and the non-clipping silhouettes of ``Shadows``.
    glass: the share that the retroreflectors' surfaces leave, if the ends themselves were made ``lossless``.
    window_error: an estimate of what the part of the receiver that its grid leaves out would change in gamma.
    whole: whether the ends hold all the light that enters them, and not only that which can return.
    medium: the gain medium in the near end, if there is one.
    paraxial: whether the model itself is, so that the one-step channel drops nothing.
    """

    wavelength: float
    ends: tuple[End, End]
    span: Array
    length: float
    beam: Array = np.array(FORWARD)
    turn: Array = np.eye(3)
    own_axes: Array = np.eye(2)
    start: Array = np.zeros(3)
    views: tuple[View, View] = (View(), View())
    reflectance: float = 1.0
    air: float = 1.0
    bounce: float = 0.0
    silhouettes: tuple[Silhouette, ...] = ()
    non_clipping: tuple[Silhouette, ...] = ()
    whole: bool = False
    glass: float = 1.0
    window_error: float = 0.0
    medium: PlacedMedium | None = None
    paraxial: bool = False

    @property
    def fresnel(self) -> float:
        """sqrt(λD), in metres."""
        return math.sqrt(self.wavelength * self.length)

    @property
    def apart(self) -> float:
        """The greatest distance across the beam between useful points of the two ends."""
        return self.ends[0].clear_radius + self.ends[1].clear_radius


def lay_out(
    cavity: Cavity,
    whole: bool = False,
    accuracy: float = DEFAULT_ACCURACY,
    lossless: bool = False,
    beam_radii: float | None = None,
) -> Layout | Darkness:
    """The layout, or why no light can make a round trip.

    whole: keep the light that cannot return, too.
    accuracy: in gamma, for which the receiver's window is made.
    lossless: leave the losses of the retroreflectors' surfaces out of the ends, and give them as ``glass``.
    beam_radii: how far the wanted modes of a resonator with gain reach; by default they are those that can lase.
    """
    if isinstance(cavity, Resonator):
        return _lay_out_resonator(cavity, whole, beam_radii)
    return _lay_out_link(cavity, whole, accuracy, lossless)


def _lay_out_resonator(resonator: Resonator, whole: bool, beam_radii: float | None) -> Layout:
    if resonator.gain is not None:
        ends = ResonatorEnds(resonator, whole, beam_radii)
        span = ends.length * np.array(FORWARD)
        return Layout(
            resonator.wavelength,
            (ends.near, ends.far),
            span,
            ends.length,
            whole=whole,
            medium=ends.medium,
            paraxial=True,
        )
    near = MirrorEnd(resonator.mirrors[0], resonator.wavelength, facing=1)
    far = MirrorEnd(resonator.mirrors[1], resonator.wavelength, facing=-1)
    return Layout(resonator.wavelength, (near, far), span=resonator.length * np.array(FORWARD), length=resonator.length)


def _lay_out_link(link: Link, whole: bool, accuracy: float, lossless: bool) -> Layout | Darkness:
    path, ray, axes = chief_ray_of(link)
    if (verdict := ray_verdict(path, ray)) != CLEAR:
        return darkness_of(verdict, path, ray)
    turn, own_axes = axes, np.eye(2)
    if link.reflector is not None:
        # The image's own axes are left-handed, so the grid takes a right-handed frame about the same axis.
        turn = rotation(*tilts_towards(np.array(ray.axis)))
        own_axes = (np.array(image_frame(axes, ray)) @ turn).T[:2, :2]
    beam = np.array(ray.direction)
    (sent_x, sent_y, _), (seen_x, seen_y, _) = ray.direction, (beam @ turn).tolist()
    carriers, mirrored = ((-sent_x, -sent_y), (seen_x, seen_y)), None if link.reflector is None else own_axes
    ends = LinkEnds(link, carriers, mirrored, ray.length, accuracy, lossless)
    if ends.turned:
        turn = turn @ _turn_towards(beam @ turn)

    shadows: Shadows | Darkness = Shadows()
    if link.obstacles or link.reflector is not None:
        shadows = find_shadows(link, path, ray, ends.beam_radius(whole))
    if isinstance(shadows, Darkness):
        return shadows
    ends.include(shadows.clipping)
    return Layout(
        wavelength=link.wavelength,
        ends=ends.planned(whole),
        span=np.array(ray.span),
        length=ray.length,
        beam=beam,
        turn=turn,
        own_axes=own_axes,
        start=np.array(ray.start),
        views=_views(ray.span, beam, turn, link.wavelength),
        reflectance=path.reflectance,
        air=math.exp(-link.attenuation * math.hypot(*ray.position)),
        bounce=ray.bounce,
        silhouettes=shadows.clipping,
        non_clipping=shadows.non_clipping,
        whole=whole,
        glass=ends.glass,
        window_error=ends.window_error,
        medium=ends.medium,
    )


def _turn_towards(direction: Array) -> Array:
    """The smallest rotation that takes +z to a unit vector."""
    x, y, z = direction.tolist()
    share = 1 / (1 + z)
    return np.array([[1 - x * x * share, -x * y * share, x], [-x * y * share, 1 - y * y * share, y], [-x, -y, z]])


def _views(span: Vector, beam: Array, turn: Array, wavelength: float) -> tuple[View, View]:
    """The near end's view and the far end's."""
    first, second, along = beam_frame(span)
    vectors = np.array([first, second, (beam - along) / wavelength])
    return _view(vectors, way=1), _view(vectors @ turn, way=-1)


def _view(vectors: Array, way: int) -> View:
    """The rows, in an end's own axes, are the two directions across the line and the carrier's frequency offset."""
    (a, b, _), (c, d, _), (ramp_x, ramp_y, _) = vectors.tolist()
    return View(across=(a, b, c, d), ramp=Quadratic(x=way * ramp_x, y=way * ramp_y))
