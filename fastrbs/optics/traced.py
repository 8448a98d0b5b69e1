"""A retroreflector of real lenses, as the round trip needs it: its pupil phase and its vignetting, from traced rays."""

import math

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.phases import EVEN_TERMS, even_polynomial_phase
from fastrbs.kernels.rays import LOST, chief_ray, find_rim, meridional_frame, surface_record, trace_pairs, traced_screen
from fastrbs.kernels.runtime.threads import run
from fastrbs.optics.geometry.rays import BEARINGS, thin_lens
from fastrbs.scene.retroreflector import Retroreflector
from fastrbs.waves.grid import NO_SHEAR, Lattice, Pair, Shear, product

_SCANNED_SINES = np.sin(np.radians(np.arange(0.0, 90, 1.0))).tolist()  # for the edge of the field of view
_HALVINGS = 30
_PARAXIAL = 2e-3  # of the aperture: a height at which W is all defocus, and yet far above rounding
_FARTHEST_RIM = 3.0  # focal lengths from the pupil; a rim whose image is further is near a focus, and cuts sharply
_PAST_THE_RIM = 0.02  # of a clear radius; rays this far outside still count when the grid is sized
_ALONG, _ACROSS = np.sqrt(BEARINGS), np.sqrt(1 - BEARINGS)

# W is even in t and in s, so it is fitted on a quarter of a disc, at Chebyshev's nodes in the squared radius.
_NODE_RADII, _NODE_ANGLES = np.meshgrid(np.cos(np.arange(8) * np.pi / 16), np.linspace(0, np.pi / 2, 7))
_NODES = (_NODE_RADII * np.cos(_NODE_ANGLES)).ravel(), (_NODE_RADII * np.sin(_NODE_ANGLES)).ravel()
_POWERS = np.column_stack([_NODES[0] ** (2 * across) * _NODES[1] ** (2 * up) for across, up in EVEN_TERMS])
_FIT = np.linalg.pinv(_POWERS)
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

    def __init__(self, eye: Retroreflector) -> None:
        self.surfaces, (a, _, c, _) = prescription_of(eye), eye.to_mirror
        self.focal_length, self.pupil_distance = abs(eye.focal_length), 0.0
        # From the pupil the matrix has D = 0, so there and back it is -[[1, 0], [-2AC, 1]]: a flip, and a lens of 2AC.
        self.to_mirror = thin_lens(a * c)
        one_way = math.prod(surface.transmission for surface in eye.surfaces[:-1])
        self.transmissions: Pair = (one_way, one_way**2 * eye.surfaces[-1].transmission)
        self.turns_to_beam = True
        self.aperture_radius = find_rim(self.surfaces, meridional_frame(0.0, 0.0), (0.0, 0.0), 1.0, 0.0)[0]
        self.field_of_view = self.view_within(math.inf)

    def view_within(self, radius: float) -> float:
        def returns(sine: float) -> bool:
            height, _, margin = chief_ray(self.surfaces, meridional_frame(sine, 0.0))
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

    def at(self, carrier: Pair, turned: bool = False) -> "TracedFieldPoint":
        return TracedFieldPoint(self, carrier, turned)


class TracedFieldPoint:
    """The ``FieldPoint`` of a prescription.

    Light returns only where the apertures overlap with their own flipped image. That region is lens-shaped, so one
    disc stands for all the apertures: the one whose rim passes through the region's waist and its two tips.
    """

    def __init__(self, model: TracedModel, carrier: Pair, turned: bool) -> None:
        self._surfaces, self._radius = model.surfaces, model.aperture_radius
        self._frame = frame = meridional_frame(*carrier)
        sine = math.hypot(*carrier)
        cosine = math.sqrt(1 - sine**2)
        x, y = (carrier[0] / sine, carrier[1] / sine) if sine else (1.0, 0.0)  # the tangential direction
        self._foreshortening = 1.0 if turned else cosine
        self._to_beam: Shear = (self._foreshortening * x, self._foreshortening * y, -y, x)
        self.direction, self.carrier = carrier, (0.0, 0.0) if turned else carrier
        self.to_aperture: Shear = (
            product((x, -y, y, x), (x / cosine, y / cosine, -y, x)) if turned and sine else NO_SHEAR
        )

        self._chief = chief = chief_ray(self._surfaces, frame)[:2]
        along = chief[0] / self._foreshortening
        self.chief_offset: Pair = along * x - chief[1] * y, along * y + chief[1] * x
        rims = {side: find_rim(self._surfaces, frame, chief, side, 0.0) for side in (1.0, -1.0)}
        side = min(rims, key=rims.__getitem__)
        tip = max(find_rim(self._surfaces, frame, chief, 0.0, 1.0)[0], 1e-9)
        waist = min(max(rims[side][0] / cosine, 1e-12), tip)
        center = (waist**2 - tip**2) / (2 * waist)
        self.aperture_center: Pair = (side * center * x, side * center * y)
        self.aperture_radius: float = waist - center
        self.aperture_distance = rims[side][1] if abs(rims[side][1]) < _FARTHEST_RIM * model.focal_length else 0.0
        self.powers = self._powers()

    def _trace(self, t: Array, s: Array) -> Array:
        out = np.empty((4, t.size))
        trace_pairs(out, self._surfaces, self._frame, self._chief, t.ravel(), s.ravel())
        return out.reshape(4, *t.shape)

    def _powers(self) -> Pair:
        height = _PARAXIAL * self._radius
        tangential, sagittal = self._trace(np.array([height, 0.0]), np.array([0.0, height]))[0].tolist()
        return -tangential / height**2, -sagittal / height**2

    def ray_errors(self, heights: Array) -> Array:
        along = self._foreshortening * _ALONG
        _, tangential, sagittal, margins = self._trace(along * heights, _ACROSS * heights)
        return np.where(margins > -_PAST_THE_RIM, along * tangential + _ACROSS * sagittal, np.nan)

    def pupil_screen(self, lattice: Lattice, waves: float, dtype: np.dtype, radius: float = math.inf) -> Array:
        a, b, c, d = product(self._to_beam, lattice.shear)
        axes = (a * lattice.pitch, c * lattice.pitch, b * lattice.pitch, d * lattice.pitch)
        screen = np.empty((lattice.size, lattice.size), dtype)
        radius = min(radius, lattice.size * lattice.pixel / 2)
        if (terms := self._fitted(radius, waves)) is not None:
            return run(even_polynomial_phase, screen, tuple(step / radius for step in axes), terms)
        traced_screen(screen, self._surfaces, self._frame, self._chief, axes, waves, radius)
        return screen

    def _fitted(self, radius: float, waves: float) -> tuple[float, ...] | None:
        """W in waves as a polynomial in t² and s², in units of the radius; None if it is not smooth on that disc."""
        paths, _, _, margins = self._trace(radius * _NODES[0], radius * _NODES[1])
        terms = _FIT @ (paths * waves)
        if margins.min() <= LOST or np.abs(_POWERS @ terms - paths * waves).max() > _ALLOWED_MISFIT:
            return None
        return tuple(terms.tolist())
