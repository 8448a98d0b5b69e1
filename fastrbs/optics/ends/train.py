"""A cat's eye with lenses and stops in front of it, as the end of a cavity. Its port is on the outermost of them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.geometry.shadows import NON_CLIPPING
from fastrbs.kernels.fft import Transform
from fastrbs.kernels.runtime.jit import Step
from fastrbs.optics.ends.cats_eye import EyeEnd
from fastrbs.optics.ends.stops import LitStop, StopEnd, cheaper_step, cheapest
from fastrbs.optics.geometry.rays import RayMatrix, gap, thin_lens
from fastrbs.optics.geometry.trains import Train
from fastrbs.optics.ports import Extent, Optics, Port
from fastrbs.waves.grid import Lattice, Pair, Quadratic, chirp

_STOPS_PER_EYE = 4  # a stop has about this many times fewer tables than an eye
_IMAGED = 1e-9  # m; two planes with a smaller B between them do not fix a ray
_LEAST_BLUR = 0.08  # of the rays' radius; on an image of an aperture a fade still needs room to be soft
_NEAR_FOCUS = 0.1  # a ray matrix's A; tuned for the fewest points on 4,000 random trains
_CLEAR_OF_EDGE_WAVES = 3.0  # Fresnel lengths; a stop that only another's edge waves reach acts to second order


class Plane(NamedTuple):
    """An aperture, with the ray matrix that leads to it from the room side of one end's port."""

    matrix: RayMatrix
    radius: float
    center: Pair = (0.0, 0.0)

    @property
    def clear(self) -> float:
        """The distance from the beam's axis to the nearest point of the rim."""
        return self.radius - math.hypot(*self.center)

    @property
    def rim(self) -> float:
        """The same to the furthest."""
        return self.radius + math.hypot(*self.center)


def planes_of(eye: EyeEnd, train: Train) -> list[Plane]:
    """The stops from the room inwards, and last the aperture at which light enters the eye."""
    to_pupil, planes = train.matrix.backwards, []
    for stop in reversed(train.stops):
        center = (stop.from_pupil.b * eye.point.carrier[0], stop.from_pupil.b * eye.point.carrier[1])
        planes.append(Plane(to_pupil.then(stop.from_pupil.backwards.inverse), stop.radius, center))
    to_entrance = to_pupil.then(gap(eye.setback)) if train.stops else RayMatrix()
    return [*planes, Plane(to_entrance, eye.entrance_radius + eye.displacement)]


def between(first: Plane, second: Plane) -> float:
    """|B| from one plane to another."""
    return abs(first.matrix.a * second.matrix.b - first.matrix.b * second.matrix.a)


def bundle_radius(plane: Plane, inner: Plane, outer: Plane) -> float:
    """The radius, on a plane, of the rays that join two apertures."""
    spread = between(plane, outer) * inner.rim + between(plane, inner) * outer.rim
    return spread / max(between(inner, outer), 1e-30)


def fresnel_length(plane: Plane, inner: Plane, outer: Plane, wavelength: float) -> float:
    """The scale, on a plane, over which a ray between two apertures is blurred."""
    return math.sqrt(wavelength * between(plane, inner) * between(plane, outer) / max(between(inner, outer), 1e-30))


def least_reach(plane: Plane, pairs: Iterable[tuple[Plane, Plane]], wavelength: float, fresnel_lengths: float) -> float:
    """The least radius on a plane that holds the rays through one of these pairs of apertures, and their blur."""
    least = math.inf
    for pair in pairs:
        if between(*pair) > _IMAGED:
            rays = bundle_radius(plane, *pair)
            blur = max(fresnel_length(plane, *pair, wavelength), _LEAST_BLUR * rays)
            least = min(least, rays + fresnel_lengths * blur)
    return least


def _lit_stops(
    planes: list[Plane], far: list[Plane], pupil: Plane, wavelength: float, frequency_shift: float
) -> list[LitStop]:
    """Each stop as the beam meets it. ``far`` holds the other end's apertures; ``frequency_shift`` is the eye's.

    A paraxial ray is fixed by its heights x₁ and x₂ on two planes. On a third it has the height (B₂x₁ + B₁x₂) / B₁₂,
    where B₁ and B₂ are the ABCD elements between that plane and the other two. So the rays that pass apertures of radii
    a₁ and a₂ stay within (|B₂|a₁ + |B₁|a₂) / |B₁₂|. Diffraction blurs that bound by the radius of the first Fresnel
    zone, √(λ|B₁B₂ / B₁₂|). A stop clips if its rim is within a few such lengths of the bundle.
    """
    *stops, eye = planes
    # Light must pass all of the far apertures, so the narrowest bundle holds.
    narrowest = min(far, key=lambda aperture: bundle_radius(stops[0], eye, aperture))
    # What the eye deflects out of that bundle is lost, unless a rim scatters it back.
    beams = [
        bundle_radius(stop, eye, narrowest) + wavelength * frequency_shift * between(stop, pupil) for stop in stops
    ]
    lit = [
        stop.clear < beam + NON_CLIPPING * fresnel_length(stop, eye, narrowest, wavelength)
        for stop, beam in zip(stops, beams, strict=True)
    ]
    lit_stops = []
    for index, stop in enumerate(stops):
        # A lit rim sends out edge waves, which spread further than the beam does.
        outer = [narrowest, *(stops[other] for other in range(index) if lit[other])]
        inner = [eye, *(stops[other] for other in range(index + 1, len(stops)) if lit[other])]
        blur = max(fresnel_length(stop, first, second, wavelength) for first in inner for second in outer)
        to_pupil = stop.matrix.inverse.then(pupil.matrix)
        # The eye images a focus on itself, but no more sharply than its own aperture allows.
        fringe = max(math.sqrt(wavelength * abs(to_pupil.b * to_pupil.d)), wavelength * abs(to_pupil.b) / (2 * eye.rim))
        lit_stop = LitStop(
            radius=stop.radius,
            center=stop.center,
            clipping=lit[index] or stop.clear < beams[index] + _CLEAR_OF_EDGE_WAVES * blur,
            beam=beams[index],
            blur=blur,
            fringe=fringe,
        )
        lit_stops.append(lit_stop)
    return lit_stops


def _chain(
    stops: list[tuple[Plane, LitStop]], entrance: Plane, eye: EyeEnd, curvature: float, band: float, least_scale: float
) -> StopEnd:
    """The first stop, with the others and the eye behind it. The light arrives with this curvature and band."""
    (plane, lit_stop), *rest = stops
    following, inner = rest[0] if rest else (entrance, eye)
    leg = thin_lens(-curvature).then(plane.matrix.inverse).then(following.matrix)
    step = cheaper_step(lit_stop, leg, inner, band, eye.wavelength, least_scale)
    if not rest:
        return step
    return replace(step, inner=_chain(rest, entrance, eye, step.curvature, step.inner_band_for(band), least_scale))


@dataclass(frozen=True)
class TrainEnd:
    """``far`` holds the other end's apertures, which decide where the beam is and so which stops clip it."""

    eye: EyeEnd
    train: Train
    far: tuple[Plane, ...]

    @cached_property
    def _planes(self) -> list[Plane]:
        return planes_of(self.eye, self.train)

    @cached_property
    def _lit_stops(self) -> list[LitStop]:
        pupil = Plane(self.train.matrix.backwards, self.eye.clear_radius)
        return _lit_stops(self._planes, list(self.far), pupil, self.eye.wavelength, self.eye.frequency_shift)

    @property
    def clipping_planes(self) -> list[Plane]:
        """The stops whose rims are lit."""
        return [plane for plane, stop in zip(self._planes, self._lit_stops, strict=False) if stop.clipping]

    @cached_property
    def _front(self) -> StopEnd:
        (*stops, entrance), lit_stops = self._planes, self._lit_stops
        # Non-clipping stops are left out, except the first, which is the port.
        kept = [pair for index, pair in enumerate(zip(stops, lit_stops, strict=True)) if index == 0 or pair[1].clipping]
        room_fresnel = math.sqrt(self.eye.wavelength * between(stops[0], self.far[0]))
        band = 1 / room_fresnel
        front = _chain(kept, entrance, self.eye, curvature=0.0, band=band, least_scale=0.0)
        if all(stop.collins or abs(stop.leg.a) > _NEAR_FOCUS for stop in front.stops):
            return front
        # A Fresnel step to near a focus can be cheap itself, and yet leave a steep curvature to the steps behind.
        by_collins = _chain(kept, entrance, self.eye, curvature=0.0, band=band, least_scale=_NEAR_FOCUS)
        return cheapest([front, by_collins], band)

    @cached_property
    def _to_flat_mirror(self) -> RayMatrix:
        """The eye is a thin mirror at its pupil, and that is a lens on a flat one."""
        return self.train.matrix.backwards.then(thin_lens(-self.eye.wavelength * self.eye.figure.xx))

    @property
    def _images_mirror(self) -> bool:
        """Whether the mirror's image is nearer than that of its centre of curvature. Either can act as the mirror."""
        a, b, c, d = self._to_flat_mirror
        return abs(b * c) <= abs(a * d)

    @property
    def clear_radius(self) -> float:
        return self._front.clear_radius

    @property
    def frequency_shift(self) -> float:
        a, _, c, _ = self.train.matrix.backwards
        return abs(a) * (self.eye.frequency_shift + 2 * abs(c) * self.clear_radius / self.eye.wavelength)

    @property
    def figure(self) -> Quadratic:
        a, _, c, _ = self._to_flat_mirror
        return chirp((1 if self._images_mirror else -1) * a * c / self.eye.wavelength)

    @property
    def setback(self) -> float:
        a, b, c, d = self._to_flat_mirror
        return -b / a if self._images_mirror else -d / c

    @property
    def clearances(self) -> list[tuple[RayMatrix, float]]:
        *stops, entrance = self._planes
        return [*((stop.matrix, stop.clear) for stop in stops), (entrance.matrix, self.eye.clearances[0][1])]

    def least_frequency(self, band: float) -> float:
        return self._front.least_frequency(band)

    def envelope_frequency(self, vergence: float, spread: float, oversampling: float) -> float | None:
        return None

    def margins(self, oversampling: float, band: float, frequency: float) -> tuple[float, float]:
        return self._front.margins(oversampling, band, frequency)

    def coupler_weights(self, lattice: Lattice) -> Array:
        return self.eye.coupler_weights(lattice)

    def points(self, extent: Extent) -> int:
        port, *stops, eye = self._front.grid_points(extent)
        return port + sum(points // _STOPS_PER_EYE for points in stops) + eye

    def plan(self, port: Port, extent: Extent, transform: Transform) -> Optics:
        optics = self._front.plan(port, extent, transform)
        if self.train.transmission == 1:
            return optics
        approach = optics.approach
        assert approach is not None
        coatings: Step = partial(np.multiply, approach.buffer, math.sqrt(self.train.transmission), approach.buffer)
        inward, outward = [*approach.inward, coatings], [coatings, *approach.outward]
        return optics._replace(approach=approach._replace(inward=inward, outward=outward))


def seen_across(planes: list[Plane], length: float) -> tuple[Plane, ...]:
    """One end's apertures, with their ray matrices taken from the other end's port, ``length`` metres away."""
    # They lie behind a ray that enters that port, so its path is retraced.
    return tuple(plane._replace(matrix=plane.matrix.backwards.then(gap(length)).inverse) for plane in planes)
