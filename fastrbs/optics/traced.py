"""A retroreflector of real lenses, as the round trip needs it: its pupil phase and its vignetting, from traced rays."""

import cmath
import math
from functools import cached_property

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.phases import EVEN_TERMS, TWISTED_TERMS, even_polynomial_phase
from fastrbs.kernels.rays import LOST, chief_ray, find_rim, meridional_frame, surface_record, trace_pairs, traced_screen
from fastrbs.kernels.runtime.threads import run
from fastrbs.optics.geometry.rays import BEARINGS, as_pair, thin_lens
from fastrbs.scene.retroreflector import Retroreflector, is_centred, transmissions_of
from fastrbs.waves.grid import NO_SHEAR, Lattice, Pair, Shear, product

_SCANNED_SINES = np.sin(np.radians(np.arange(0.0, 90, 1.0))).tolist()  # for the edge of the field of view
_HALVINGS = 30
_PARAXIAL = 2e-3  # of the aperture: a height at which W is all defocus, and yet far above rounding
_FARTHEST_RIM = 3.0  # focal lengths from the pupil; a rim whose image is further is near a focus, and cuts sharply
_PAST_THE_RIM = 0.02  # of a clear radius; rays this far outside still count when the grid is sized
_OUTLINE_ANGLES = np.arange(48) * math.pi / 24  # at which the outline of the rays that reach the mirror is traced
_BEARING_VECTORS = np.sqrt(BEARINGS) + 1j * np.sqrt(1 - BEARINGS)

# W is fitted on a quarter of a disc, at Chebyshev's nodes in the squared radius. If all surfaces are centred, it is
# even in t and in s. Otherwise it also has a twisted part, which is odd in both.
_NODE_RADII, _NODE_ANGLES = np.meshgrid(np.cos(np.arange(8) * np.pi / 16), np.linspace(0, np.pi / 2, 7))
_NODES = (_NODE_RADII * np.cos(_NODE_ANGLES)).ravel(), (_NODE_RADII * np.sin(_NODE_ANGLES)).ravel()
_POWERS = np.column_stack([_NODES[0] ** (2 * across) * _NODES[1] ** (2 * up) for across, up in EVEN_TERMS])
_TWISTED = np.column_stack([_NODES[0] ** (2 * i + 1) * _NODES[1] ** (2 * j + 1) for i, j in TWISTED_TERMS])
_FIT, _TWISTED_FIT = np.linalg.pinv(_POWERS), np.linalg.pinv(_TWISTED)
_ALLOWED_MISFIT = 1e-4  # waves, at any node; beyond it every point of the grid is traced


def prescription_of(eye: Retroreflector, transmitter: bool = False) -> Array:
    """The surfaces as the records that ``kernels.rays`` takes, for a receiver or for a ``transmitter``.

    A transmitter's own z points the other way, which reverses the sense of its tilts.
    """
    record = surface_record(max(len(surface.aspheric) for surface in eye.surfaces))
    no_terms, sense = (0.0,) * record["aspheric"].shape[0], -1 if transmitter else 1
    rows, vertex, index = [], -eye.pupil, 1.0
    for surface in eye.surfaces:
        about_x, about_y = sense * surface.tilt[0], sense * surface.tilt[1]
        axis = math.cos(about_x) * math.sin(about_y), -math.sin(about_x), math.cos(about_x) * math.cos(about_y)
        shape = surface.curvature, surface.conic, surface.radius
        terms = len(surface.aspheric) if any(surface.aspheric) else 0
        aspheric = (*surface.aspheric, *no_terms[len(surface.aspheric) :])
        rows.append((*surface.decenter, vertex, *axis, *shape, index, surface.index, terms, aspheric))
        vertex, index = vertex + surface.thickness, surface.index
    return np.array(rows, record)


class TracedModel:
    """The ``RetroreflectorModel`` of a prescription. A receiver takes the light at the pupil, which may be virtual."""

    def __init__(self, eye: Retroreflector, transmitter: bool = False) -> None:
        self.surfaces, (a, _, c, _) = prescription_of(eye, transmitter), eye.to_mirror
        self.centred = is_centred(eye)
        self.focal_length, self.pupil_distance = abs(eye.focal_length), 0.0
        # From the pupil the matrix has D = 0, so there and back it is -[[1, 0], [-2AC, 1]]: a flip, and a lens of 2AC.
        self.to_mirror = thin_lens(a * c)
        self.transmissions = transmissions_of(eye)
        self.turns_to_beam = True
        self._in_line = in_line = self.surfaces.copy()
        in_line[["x", "y", "axis_x", "axis_y", "axis_z"]] = (0.0, 0.0, 0.0, 0.0, 1.0)
        self.aperture_radius = find_rim(in_line, meridional_frame(0.0, 0.0), (0.0, 0.0), 1.0, 0.0)[0]
        self.field_of_view = self.view_within(math.inf) if self.centred else 1.0

    def view_within(self, radius: float) -> float:
        def returns(sine: float) -> bool:
            height, _, margin = chief_ray(self._in_line, meridional_frame(sine, 0.0))
            return margin > 0 and abs(height) < radius * math.sqrt(1 - sine**2)

        inside = 0.0
        for outside in _SCANNED_SINES:
            if not returns(outside):
                break
            inside = outside
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if returns(middle) else (inside, middle)
        return inside

    def chief_offset(self, carrier: Pair) -> Pair | None:
        tangential, sagittal, direction = frame = meridional_frame(*carrier)
        t, s, margin = chief_ray(self.surfaces, frame)
        along = t / direction[2] ** 2
        return (
            (along * tangential[0] + s * sagittal[0], along * tangential[1] + s * sagittal[1]) if margin > 0 else None
        )

    def at(self, carrier: Pair, turned: bool = False, own_axes: Array | None = None) -> "TracedFieldPoint":
        return TracedFieldPoint(self, carrier, turned, own_axes)


class TracedFieldPoint:
    """The ``FieldPoint`` of a prescription.

    Light returns only where the apertures overlap with their own flipped image. That region is lens-shaped, so one
    disc stands for all the apertures: the one whose rim passes through the region's waist and its two tips.
    """

    def __init__(self, model: TracedModel, carrier: Pair, turned: bool, own_axes: Array | None) -> None:
        self._surfaces, self._radius, self._centred = model.surfaces, model.aperture_radius, model.centred
        self._frame = meridional_frame(*carrier)
        if own_axes is not None and not model.centred:
            self._frame = tuple((*(np.array(axis[:2]) @ own_axes).tolist(), axis[2]) for axis in self._frame)
        sine = math.hypot(*carrier)
        cosine = math.sqrt(1 - sine**2)
        x, y = (carrier[0] / sine, carrier[1] / sine) if sine else (1.0, 0.0)  # the tangential direction
        self._foreshortening = 1.0 if turned else cosine
        self._to_beam: Shear = (self._foreshortening * x, self._foreshortening * y, -y, x)
        self.direction, self.carrier = carrier, (0.0, 0.0) if turned else carrier
        self.to_aperture: Shear = (
            product((x, -y, y, x), (x / cosine, y / cosine, -y, x)) if turned and sine else NO_SHEAR
        )

        self._chief = t, s = chief_ray(self._surfaces, self._frame)[:2]
        # Vectors in a plane are x + iy here, so that multiplying by a unit vector turns one.
        tangential = complex(x, y)
        self.chief_offset = as_pair(complex(t / self._foreshortening, s) * tangential)
        towards, waist, tip, distance = self._nearest_rim(cosine)
        center = (waist**2 - tip**2) / (2 * waist)
        self.aperture_center = as_pair(center * towards * tangential)
        self.aperture_radius: float = waist - center
        self.aperture_distance = distance if abs(distance) < _FARTHEST_RIM * model.focal_length else 0.0

        self.powers, self.twist = self._powers()
        # The astigmatism's axes are turned by half the angle whose tangent is 2 twist / (the difference of the powers).
        difference = self.powers[0] - self.powers[1]
        self._turn = cmath.exp(0.5j * math.atan2(math.copysign(2, difference) * self.twist, abs(difference)))
        self.first_bearing = self.aperture_center if model.centred else as_pair(self._turn * tangential)

    def _nearest_rim(self, cosine: float) -> tuple[complex, float, float, float]:
        """The overlap of the apertures, on a plane square to the axis, whose real axis is tangential.

        Returns the unit vector towards its waist, the half-widths of the waist and of the tips, and the distance of
        the waist's rim behind the pupil.
        """

        def rim(towards: complex) -> Pair:
            across = complex(towards.real * cosine, towards.imag)
            height, distance = find_rim(self._surfaces, self._frame, self._chief, *as_pair(across / abs(across)))
            return height / abs(across), distance

        line = 1 + 0j
        if not self._centred:  # opposite rims differ by twice the aperture's offset
            offset = complex(rim(1)[0] - rim(-1)[0], rim(1j)[0] - rim(-1j)[0])
            line = offset / abs(offset) if offset else line
        rims = {towards: rim(towards) for towards in (line, -line)}
        nearest = min(rims, key=rims.__getitem__)
        tip = rim(1j * line)[0] if self._centred else (rim(1j * line)[0] + rim(-1j * line)[0]) / 2
        tip = max(tip, 1e-9)
        return nearest, min(max(rims[nearest][0], 1e-12), tip), tip, rims[nearest][1]

    @cached_property
    def _outline(self) -> list[float]:
        """From the chief ray to the last ray that reaches the mirror, across the beam, at the ``_OUTLINE_ANGLES``."""
        bearings = np.exp(1j * _OUTLINE_ANGLES).tolist()
        return [find_rim(self._surfaces, self._frame, self._chief, *as_pair(bearing))[0] for bearing in bearings]

    def depths(self, lattice: Lattice) -> Array | None:
        to_nearest_rim = self.aperture_radius - math.hypot(*self.aperture_center)
        farthest = lattice.size * lattice._replace(shear=product(self.to_aperture, lattice.shear)).pixel / math.sqrt(2)
        if farthest < to_nearest_rim or (self._centred and not any(self.direction)):
            return None
        a, b, c, d = product(self._to_beam, lattice.shear)
        points = complex(a, c) * lattice.coordinates + complex(b, d) * lattice.coordinates[:, None]
        rims = np.interp(np.angle(points), _OUTLINE_ANGLES, self._outline, period=2 * math.pi)
        return np.asarray((rims - abs(points)) / lattice._replace(shear=(a, b, c, d)).pixel)

    def _trace(self, t: Array, s: Array) -> Array:
        out = np.empty((4, t.size))
        trace_pairs(out, self._surfaces, self._frame, self._chief, t.ravel(), s.ravel())
        return out.reshape(4, *t.shape)

    def _powers(self) -> tuple[Pair, float]:
        """Near the chief ray, W = -(tangential t² + sagittal s² + 2 twist t s)."""
        height = _PARAXIAL * self._radius
        paths = self._trace(height * np.array([1.0, 0, 1, 1]), height * np.array([0.0, 1, 1, -1]))[0]
        tangential, sagittal, rising, falling = (-paths / height**2).tolist()
        return (tangential, sagittal), 0.0 if self._centred else (rising - falling) / 4

    def ray_errors(self, heights: Array) -> Array:
        bearings = _BEARING_VECTORS * self._turn
        along, across = self._foreshortening * bearings.real, bearings.imag
        _, tangential, sagittal, margins = self._trace(along * heights, across * heights)
        return np.where(margins > -_PAST_THE_RIM, along * tangential + across * sagittal, np.nan)

    def pupil_screen(self, lattice: Lattice, waves: float, dtype: np.dtype, radius: float = math.inf) -> Array:
        a, b, c, d = product(self._to_beam, lattice.shear)
        axes = (a * lattice.pitch, c * lattice.pitch, b * lattice.pitch, d * lattice.pitch)
        screen = np.empty((lattice.size, lattice.size), dtype)
        radius = min(radius, lattice.size * lattice.pixel / 2)
        if (terms := self._fitted(radius, waves)) is not None:
            return run(even_polynomial_phase, screen, tuple(step / radius for step in axes), *terms)
        traced_screen(screen, self._surfaces, self._frame, self._chief, axes, waves, radius)
        return screen

    def _fitted(self, radius: float, waves: float) -> tuple[tuple[float, ...], tuple[float, ...] | None] | None:
        """The even and the twisted terms of W in waves, in units of the radius; None if it is not smooth there."""
        paths, _, _, margins = self._trace(radius * _NODES[0], radius * _NODES[1])
        misfit, twisted = 0.0, None
        if not self._centred:
            mirrored, _, _, others = self._trace(radius * _NODES[0], -radius * _NODES[1])
            paths, odd, margins = (paths + mirrored) / 2, waves * (paths - mirrored) / 2, np.minimum(margins, others)
            twisted = tuple((_TWISTED_FIT @ odd).tolist())
            misfit = np.abs(_TWISTED @ twisted - odd).max()
        terms = _FIT @ (paths * waves)
        if margins.min() <= LOST or misfit + np.abs(_POWERS @ terms - paths * waves).max() > _ALLOWED_MISFIT:
            return None
        return tuple(terms.tolist()), twisted
