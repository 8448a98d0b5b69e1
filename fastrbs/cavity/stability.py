"""``stability``: what ray matrices say of a cavity."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np

from fastrbs import checks
from fastrbs.arrays import Array
from fastrbs.geometry.chief_ray import FAR_SIDE, RECEIVER_VIEW, TRANSMITTER_VIEW, ChiefRay, ray_verdict
from fastrbs.kernels.rays import meridional_frame
from fastrbs.optics.geometry.chief_ray import chief_ray_of, image_frame
from fastrbs.optics.geometry.darkness import darkness_of
from fastrbs.optics.geometry.rays import RayMatrix, gap, mirror_radii, thin_lens
from fastrbs.optics.geometry.resonator import stations_of
from fastrbs.optics.geometry.trains import Train, trains_of
from fastrbs.optics.retroreflectors import RetroreflectorModel, model_of
from fastrbs.scene.link import Cavity, Link, Resonator, medium_position, path_length

_ON_THE_EDGE = 1e-9  # in g₁g₂; rounding must not make a cavity on the edge seem stable, with an enormous beam


class PlaneStability(NamedTuple):
    """The cavity in one plane through the beam. The fields are those of ``Stability``."""

    g1: float
    g2: float
    radius_at_gain: float
    radius_at_receiver: float

    @property
    def g1g2(self) -> float:
        """Between 0 and 1 if the cavity is stable in this plane."""
        return self.g1 * self.g2

    @property
    def stable(self) -> bool:
        """Whether the cavity confines a Gaussian beam in this plane."""
        return not math.isnan(self.radius_at_gain)


_NO_BEAM = PlaneStability(math.nan, math.nan, math.nan, math.nan)


@dataclass(frozen=True)
class Stability:
    """The answer for rays close to the beam's axis, with no apertures and no spherical aberration.

    g1, g2: the equivalent two-mirror resonator's parameters, at the transmitter and at the receiver, if both ends
        faced each other.
    tangential, sagittal: the same four numbers at the link's own field angles, with their ``g1g2`` and ``stable``.
        The tangential plane holds the beam and the transmitter's axis, or else the receiver's; the sagittal plane is
        square to it. If the receiver leans in a third plane, or surfaces are out of line, the two are coupled, and
        only ``stable`` allows for that.
    radius_at_gain, radius_at_receiver: the Gaussian mode's 1/e² radii in the sagittal plane, in metres: on the gain
        medium and as it arrives at L2 (at a ``Retroreflector``'s pupil), or on a resonator's medium or first
        mirror, and on its second. They are NaN unless the cavity is stable.
    reason: why there is no beam, as "outside the receiver's field of view"; "" if there is.
    """

    g1: float
    g2: float
    radius_at_gain: float
    radius_at_receiver: float
    _: KW_ONLY
    tangential: PlaneStability = _NO_BEAM
    sagittal: PlaneStability = _NO_BEAM
    reason: str = ""

    @property
    def g1g2(self) -> float:
        """Between 0 and 1 if the aligned cavity is stable. Two cat's eyes in focus have 1, as plane mirrors do."""
        return self.g1 * self.g2

    @property
    def stable(self) -> bool:
        """Whether the cavity, at its pose, confines a Gaussian beam in both planes without its apertures' help."""
        return not math.isnan(self.radius_at_gain)

    def __str__(self) -> str:
        if self.reason:
            return f"no beam: {self.reason}"
        products = [f"{product:.4g}" for product in (self.tangential.g1g2, self.sagittal.g1g2)]
        head = f"g1 g2 = {self.g1g2:.4g}"
        if set(products) - {f"{self.g1g2:.4g}", "nan"}:
            head = f"g1 g2 = {products[0]} in the tangential and {products[1]} in the sagittal plane"
        if not self.stable:
            on_the_edge = not {round(plane.g1g2, 9) for plane in (self.tangential, self.sagittal)} - {0, 1}
            verdict = "on the edge of stability" if on_the_edge else "unstable"
            return f"{head}: {verdict}, so the apertures shape the mode"
        return (
            f"{head}: stable, with a beam radius of {self.radius_at_gain * 1e3:.3g} mm at the gain "
            f"medium and {self.radius_at_receiver * 1e3:.3g} mm at the receiver"
        )


def stability(link: Cavity) -> Stability:
    """g₁g₂ and the Gaussian beam's radii of a ``Link`` or a ``Resonator``, in the tangential and the sagittal plane.

    A pose outside either field of view is not stable. Obstacles are ignored.
    """
    checks.instance("link", link, Link, Resonator)
    if isinstance(link, Resonator):
        _, medium, second = stations_of(link)
        plane = _in_plane(second.matrix, link.wavelength)
        plane = plane._replace(radius_at_gain=_radius_behind(medium.matrix, plane.radius_at_gain, link.wavelength))
        return Stability(*plane, tangential=plane, sagittal=plane)

    g1, _, _, g2 = _aligned_transit(link)
    path, ray, axes = chief_ray_of(link)
    if (verdict := ray_verdict(path, ray)) in (FAR_SIDE, TRANSMITTER_VIEW, RECEIVER_VIEW):
        return Stability(g1, g2, math.nan, math.nan, reason=darkness_of(verdict, path, ray).words(()))
    (to_medium, transit), receiver = _oblique_transit(link, ray, axes), model_of(link.receiver)
    planes = []
    for axis in (0, 1):
        plane = _in_plane(_of_one_plane(transit, axis), link.wavelength)
        on_medium = _radius_behind(_of_one_plane(to_medium, axis), plane.radius_at_gain, link.wavelength)
        to_lens = receiver.to_mirror.then(gap(-receiver.pupil_distance))
        on_lens = _radius_behind(to_lens, plane.radius_at_receiver, link.wavelength)
        planes.append(plane._replace(radius_at_gain=on_medium, radius_at_receiver=on_lens))
    # With coupled planes, the eigenvalues of DᵀA take the place of g₁g₂ = AD.
    products = np.linalg.eigvals(transit[2:, 2:].T @ transit[:2, :2]).tolist()
    stable = all(abs(value.imag) < _ON_THE_EDGE and value.real < 1 - _ON_THE_EDGE for value in products)
    stable = stable and all(value.real > -_ON_THE_EDGE for value in products) and planes[0].stable
    radii = planes[1][2:] if stable else (math.nan, math.nan)
    return Stability(g1, g2, *radii, tangential=planes[0], sagittal=planes[1])


def _in_plane(one_way: RayMatrix, wavelength: float) -> PlaneStability:
    on_the_edge = abs(one_way.a * one_way.d - 1) < _ON_THE_EDGE
    radii = None if on_the_edge else mirror_radii(one_way.a, one_way.d, wavelength * one_way.b)
    return PlaneStability(one_way.a, one_way.d, *(radii or (math.nan, math.nan)))


def _radius_behind(matrix: RayMatrix, waist: float, wavelength: float) -> float:
    """The radius of a beam that has this ``waist`` on a plane mirror, once it has passed a ray matrix."""
    return math.hypot(matrix.a * waist, matrix.b * wavelength / (math.pi * waist))


def _room(link: Link) -> RayMatrix:
    near, far = trains_of(link)
    return gap(path_length(link) - near.length - far.length)


def _thermal_lens(link: Link) -> RayMatrix:
    return thin_lens(1 / (link.gain.thermal_lens or math.inf))


def _aligned_transit(link: Link) -> RayMatrix:
    (near, far), z = trains_of(link), medium_position(link)[2]
    past_the_medium = model_of(link.transmitter).to_mirror.backwards.then(gap(z)).then(_thermal_lens(link))
    to_the_room = past_the_medium.then(gap(-z)).then(near.matrix)
    return to_the_room.then(_room(link)).then(far.matrix.backwards).then(model_of(link.receiver).to_mirror)


def _oblique_transit(link: Link, ray: ChiefRay, axes: Array) -> tuple[Array, Array]:
    """The 4 × 4 ray matrices from the transmitter's mirror to the gain medium and to the receiver's mirror.

    They are for tangential and sagittal heights, and then for their slopes.
    """
    (near_train, far_train), direction, z = trains_of(link), np.array(ray.direction), medium_position(link)[2]
    # Each end's own axes in the room, with z pointing into that end.
    near_axes, far_axes = np.diag([1.0, 1.0, -1.0]), np.array(image_frame(axes, ray))
    near = _End.of(model_of(link.transmitter, transmitter=True), near_train, near_axes, -direction)
    far = _End.of(model_of(link.receiver), far_train, far_axes, direction)

    # Between planes square to the axis, an oblique beam travels z / cos θ, and its tangential heights are stretched.
    step, back = (_both_planes(gap(way / near.cosine**3), gap(way / near.cosine)) for way in (z, -z))
    to_medium = step @ near.to_pupil
    outwards = near.to_room @ back @ _both_planes(_thermal_lens(link), _thermal_lens(link)) @ to_medium
    inwards = _backwards(far.to_room @ far.to_pupil)

    common = far.across if near.cosine == 1 else near.across  # on its axis, an end has no plane of its own
    near_turn, far_turn = (np.kron(np.eye(2), end.across @ common.T) for end in (near, far))
    transit = far_turn.T @ inwards @ far_turn @ _both_planes(_room(link), _room(link)) @ near_turn.T @ outwards
    return near_turn.T @ to_medium @ near_turn, transit @ near_turn


class _End(NamedTuple):
    """One end in its own tangential and sagittal planes, whose unit vectors in the room are the rows of ``across``.

    to_pupil, to_room: from the equivalent plane mirror to the pupil's plane, and on to a plane across the beam.
    cosine: of the beam's angle at the pupil.
    """

    to_pupil: Array
    to_room: Array
    across: Array
    cosine: float

    @classmethod
    def of(cls, model: RetroreflectorModel, train: Train, axes: Array, arriving: Array) -> "_End":
        """Thin lenses act on planes square to the axis, whose tangential heights are those of the beam over cos θ."""
        x, y, cosine = (axes @ arriving).tolist()
        carrier = train.at_pupil((x, y))
        point, inner_cosine = model.at(carrier), math.sqrt(1 - math.hypot(*carrier) ** 2)
        (tangential, sagittal), twist = point.powers, point.twist * inner_cosine
        to_pupil = _both_planes(thin_lens(tangential * inner_cosine**2), thin_lens(sagittal))
        to_pupil[2, 1] = to_pupil[3, 0] = -twist
        to_room = _both_planes(train.matrix.then(RayMatrix(a=cosine, d=1 / cosine)), train.matrix)
        return cls(to_pupil, to_room, np.array(meridional_frame(x, y)[:2]) @ axes, inner_cosine)


def _both_planes(tangential: RayMatrix, sagittal: RayMatrix) -> Array:
    matrix = np.zeros((4, 4))
    matrix[::2, ::2], matrix[1::2, 1::2] = np.reshape(tangential, (2, 2)), np.reshape(sagittal, (2, 2))
    return matrix


def _of_one_plane(matrix: Array, axis: int) -> RayMatrix:
    return RayMatrix(*matrix[axis::2, axis::2].ravel().tolist())


def _backwards(matrix: Array) -> Array:
    """The same elements, met in the opposite order."""
    return np.block([[matrix[2:, 2:].T, matrix[:2, 2:].T], [matrix[2:, :2].T, matrix[:2, :2].T]])
