"""``stability``: what ray matrices say of a cavity."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np

from fastrbs import checks
from fastrbs.arrays import Array
from fastrbs.geometry.chief_ray import FAR_SIDE, RECEIVER_VIEW, TRANSMITTER_VIEW, ChiefRay, ray_verdict
from fastrbs.geometry.vectors import FORWARD, Vector, cross, inner, length_of
from fastrbs.optics.geometry.chief_ray import chief_ray_of
from fastrbs.optics.geometry.darkness import darkness_of
from fastrbs.optics.geometry.rays import RayMatrix, gap, mirror_radii, thin_lens
from fastrbs.optics.geometry.trains import Train, trains_of
from fastrbs.optics.retroreflectors import RetroreflectorModel, model_of
from fastrbs.scene.link import Cavity, Link, Resonator, path_length

_ON_THE_EDGE = 1e-9  # in g₁g₂; rounding must not make a cavity on the edge seem stable, with an enormous beam
_ON_AXIS = 1e-9  # the sine of a field angle that has no plane of its own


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
        square to it. If the receiver leans in a third plane the two are coupled, and only ``stable`` allows for that.
    radius_at_gain, radius_at_receiver: the Gaussian mode's 1/e² radii in the sagittal plane, in metres: on the gain
        medium and as it arrives at L2 (at a ``Retroreflector``'s pupil), or on a resonator's two mirrors. They are NaN
        unless the cavity is stable.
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
        near, far = (thin_lens(1 / mirror.curvature_radius) for mirror in link.mirrors)
        plane = _in_plane(near.then(gap(link.length)).then(far), link.wavelength)
        return Stability(*plane, tangential=plane, sagittal=plane)

    g1, _, _, g2 = _aligned_transit(link)
    path, ray, _ = chief_ray_of(link)
    if (verdict := ray_verdict(path, ray)) in (FAR_SIDE, TRANSMITTER_VIEW, RECEIVER_VIEW):
        return Stability(g1, g2, math.nan, math.nan, reason=darkness_of(verdict, path, ray).words(()))
    transit, receiver = _oblique_transit(link, ray), model_of(link.receiver)
    planes = []
    for axis in (0, 1):
        plane = _in_plane(RayMatrix(*transit[axis::2, axis::2].ravel().tolist()), link.wavelength)
        planes.append(plane._replace(radius_at_receiver=_on_the_lens(plane, receiver, link.wavelength)))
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


def _on_the_lens(plane: PlaneStability, model: RetroreflectorModel, wavelength: float) -> float:
    """The beam's radius at a thin lens. At the pupil its wavefront has the equivalent mirror's curvature."""
    geometric = plane.radius_at_receiver * (1 - model.to_mirror.c * model.pupil_distance)
    diffraction = wavelength * model.pupil_distance / (math.pi * plane.radius_at_receiver)
    return math.hypot(geometric, diffraction)


def _room(link: Link) -> RayMatrix:
    near, far = trains_of(link)
    return gap(path_length(link) - near.length - far.length)


def _thermal_power(link: Link) -> float:
    return 1 / (link.gain.thermal_lens or math.inf)


def _aligned_transit(link: Link) -> RayMatrix:
    near, far = trains_of(link)
    to_the_room = model_of(link.transmitter).to_mirror.backwards.then(thin_lens(_thermal_power(link))).then(near.matrix)
    return to_the_room.then(_room(link)).then(far.matrix.backwards).then(model_of(link.receiver).to_mirror)


def _oblique_transit(link: Link, ray: ChiefRay) -> Array:
    """The 4 × 4 ray matrix from mirror to mirror, for tangential and sagittal heights, and then for their slopes."""
    near_train, far_train = trains_of(link)
    near_side, far_side = cross(ray.direction, FORWARD), cross(ray.direction, ray.axis)
    near = _to_the_room(model_of(link.transmitter), near_train, length_of(near_side), _thermal_power(link))
    far = _to_the_room(model_of(link.receiver), far_train, length_of(far_side), 0.0)
    turn = np.kron(np.eye(2), _relative_azimuth(near_side, far_side))
    inwards = turn.T @ _both_planes(*(matrix.backwards for matrix in far)) @ turn
    return inwards @ _both_planes(_room(link), _room(link)) @ _both_planes(*near)


def _to_the_room(model: RetroreflectorModel, train: Train, sine: float, lens_power: float) -> list[RayMatrix]:
    """From the equivalent plane mirror to a plane across the beam in the room: tangential, then sagittal.

    Thin lenses act on planes square to the axis, whose tangential heights are those across the beam over cos θ.
    """
    at_pupil = sine / abs(train.angular_magnification)
    (tangential, sagittal), cosine = model.at((at_pupil, 0.0)).powers, math.sqrt(1 - sine**2)
    across_the_beam = RayMatrix(a=cosine, d=1 / cosine)
    return [
        thin_lens(tangential * (1 - at_pupil**2) + lens_power).then(train.matrix).then(across_the_beam),
        thin_lens(sagittal + lens_power).then(train.matrix),
    ]


def _relative_azimuth(near_side: Vector, far_side: Vector) -> Array:
    """The rotation from one tangential plane to the other, given their normals."""
    if min(length_of(near_side), length_of(far_side)) < _ON_AXIS:
        return np.eye(2)
    angle = math.atan2(length_of(cross(near_side, far_side)), inner(near_side, far_side))
    return np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])


def _both_planes(tangential: RayMatrix, sagittal: RayMatrix) -> Array:
    matrix = np.zeros((4, 4))
    matrix[::2, ::2], matrix[1::2, 1::2] = np.reshape(tangential, (2, 2)), np.reshape(sagittal, (2, 2))
    return matrix
