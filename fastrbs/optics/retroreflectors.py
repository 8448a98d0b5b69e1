"""What the simulation needs to know of a retroreflector, and the thin-lens cat's eye that provides it.

Seen from its pupil, every retroreflector acts as u(x) → u(-x) exp(ikW(x)), between two passes through its aperture.
To add a kind of retroreflector, write classes with the members of ``RetroreflectorModel`` and ``FieldPoint``, and
return the first from ``model_of``.
"""

import math
from functools import lru_cache
from typing import Protocol

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.phases import pupil_phase
from fastrbs.kernels.runtime.threads import run
from fastrbs.optics.geometry.rays import RayMatrix, thin_lens
from fastrbs.optics.traced import TracedModel
from fastrbs.scene.parts import CatsEye
from fastrbs.scene.retroreflector import AnyRetroreflector, is_centred, transmissions_of
from fastrbs.waves.grid import NO_SHEAR, Lattice, Pair, Shear, chirp

_LEAST_COSINE = 0.1  # a ray that leaves the lens more steeply than this does not come back through it


class FieldPoint(Protocol):
    """A retroreflector at one point of its field of view, which is one direction of the arriving beam.

    Coordinates lie in the plane of the end's grid, and count from the chief ray. Lengths are in metres.

    direction, carrier: the beam's direction cosines in the retroreflector's own axes, and in those of that plane.
    aperture_center, aperture_radius: of the aperture whose diffraction is computed, in a plane square to the axis.
    to_aperture: the 2 × 2 matrix from the grid's coordinates to those of that plane.
    aperture_distance: how far the aperture is behind the pupil.
    chief_offset: where the chief ray crosses the plane, from the centre of the pupil.
    powers: of the equivalent thin lens on a plane mirror, across the beam: tangential and sagittal, per metre.
    twist: the cross term of those powers, which only surfaces that are out of line give.
    first_bearing: a vector along the first of the ``BEARINGS``; zero if all bearings are alike. It is tangential,
        unless surfaces that are out of line turn the axes of the astigmatism.
    """

    direction: Pair
    carrier: Pair
    aperture_center: Pair
    aperture_radius: float
    to_aperture: Shear
    aperture_distance: float
    chief_offset: Pair
    powers: Pair
    twist: float
    first_bearing: Pair

    def ray_errors(self, heights: Array) -> Array:
        """dW/dr, the angle by which a ray fails to retrace its direction, as [bearing, height] on the pupil.

        The rows are for the ``BEARINGS``, and one row stands for all. ``heights`` may have a row for each, too.
        A ray that the apertures stop may have NaN.
        """

    def pupil_screen(self, lattice: Lattice, waves: float, dtype: np.dtype, radius: float = math.inf) -> Array:
        """exp(2πi waves W), for ``waves`` per metre. Points beyond the ``radius`` may have any finite value."""

    def depths(self, lattice: Lattice) -> Array | None:
        """By how many pixels each point lies inside the outline of the rays that reach the mirror.

        The aperture is right where it overlaps its own flipped image. Elsewhere the rims of other surfaces may matter
        instead. The result is None if the aperture is the whole outline.
        """


class RetroreflectorModel(Protocol):
    """A retroreflector as seen from its pupil.

    focal_length: from an angle at the pupil to a height on the mirror, in metres.
    pupil_distance: how far the pupil is in front of the plane on which a receiver takes the light, in metres.
    aperture_radius: of the widest beam that can enter, in metres.
    field_of_view: the sine of the largest angle at which the chief ray returns. With surfaces that are out of line
        that depends on the azimuth, and this is 1.
    to_mirror: the ABCD matrix from the pupil to an equivalent plane mirror, which is half of a reflection.
    transmissions: the shares of the power that its surfaces leave on the way to the mirror, and in a whole reflection.
    turns_to_beam: whether a receiver's grid should be square to the beam, and not to the axis.
    """

    focal_length: float
    pupil_distance: float
    aperture_radius: float
    field_of_view: float
    to_mirror: RayMatrix
    transmissions: Pair
    turns_to_beam: bool

    def view_within(self, radius: float) -> float:
        """The sine of the first angle at which the chief ray is lost, or crosses the pupil beyond this radius."""

    def chief_offset(self, carrier: Pair) -> Pair | None:
        """Where the chief ray of a beam with these direction cosines crosses the pupil; None if it does not return."""

    def at(self, carrier: Pair, turned: bool = False, own_axes: Array | None = None) -> FieldPoint:
        """For a beam with these direction cosines in the field of view, on a grid that may be ``turned`` to it.

        ``own_axes`` takes the retroreflector's own (x, y) to those of the carrier and the grid, if they differ.
        """


class ThinLensModel:
    """A thin lens with a plane mirror behind it. Its pupil is the front focus, and W is the same at all angles."""

    def __init__(self, eye: CatsEye) -> None:
        self._eye = eye
        self.focal_length = self.pupil_distance = eye.focal_length
        self.aperture_radius = eye.radius
        self.field_of_view = min(eye.radius / eye.focal_length, 1.0)
        # A defocus δ makes it a mirror of radius f² / δ at the pupil, which is a lens of f² / δ on a plane mirror.
        self.to_mirror = thin_lens(eye.defocus / eye.focal_length**2)
        self.transmissions, self.turns_to_beam = transmissions_of(eye), False

    def view_within(self, radius: float) -> float:
        return self.field_of_view

    def chief_offset(self, carrier: Pair) -> Pair | None:
        return (0.0, 0.0) if math.hypot(*carrier) < self.field_of_view else None

    def at(self, carrier: Pair, turned: bool = False, own_axes: Array | None = None) -> FieldPoint:
        return _ThinFieldPoint(self._eye, carrier)


class _ThinFieldPoint:
    def __init__(self, eye: CatsEye, carrier: Pair) -> None:
        self._eye, self.direction, self.carrier = eye, carrier, carrier
        self.aperture_center = -eye.focal_length * carrier[0], -eye.focal_length * carrier[1]
        self.aperture_radius, self.aperture_distance = eye.radius, eye.focal_length
        self.to_aperture, self.chief_offset = NO_SHEAR, (0.0, 0.0)
        self.twist, self.first_bearing = 0.0, self.aperture_center
        # Across an oblique beam the screen is foreshortened in the tangential plane.
        power = eye.defocus / eye.focal_length**2
        self.powers = power / (1 - carrier[0] ** 2 - carrier[1] ** 2), power

    def ray_errors(self, heights: Array) -> Array:
        eye = self._eye
        sines = np.atleast_2d(heights) / eye.focal_length
        if eye.lens == "ideal":
            return sines * (-2 * eye.defocus / eye.focal_length)
        cosines = np.sqrt(np.maximum(1 - sines * sines, _LEAST_COSINE**2))
        return sines * (2 - (2 * eye.mirror_distance / eye.focal_length) / cosines)

    def pupil_screen(self, lattice: Lattice, waves: float, dtype: np.dtype, radius: float = math.inf) -> Array:
        focal, mirror, x = self._eye.focal_length, self._eye.mirror_distance, lattice.coordinates
        if self._eye.lens == "ideal":
            return chirp(-waves * self.powers[1]).sheared(lattice.shear).table(x, x, dtype)
        metric = chirp(focal**-2).sheared(lattice.shear)[:3]
        return run(pupil_phase, np.empty((len(x), len(x)), dtype), x, metric, focal * waves, mirror * waves)

    def depths(self, lattice: Lattice) -> None:
        return None


@lru_cache(maxsize=64)
def model_of(retroreflector: AnyRetroreflector, transmitter: bool = False) -> RetroreflectorModel:
    """The model of a link's receiver, or of its ``transmitter``. The two differ only in the sense of their tilts."""
    if transmitter and is_centred(retroreflector):
        return model_of(retroreflector)
    if isinstance(retroreflector, CatsEye):
        return ThinLensModel(retroreflector)
    return TracedModel(retroreflector, transmitter)
