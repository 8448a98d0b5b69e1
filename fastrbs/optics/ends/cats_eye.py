"""A retroreflector as the end of a cavity, in its factored form.

For a parabolic thin lens, lens · H(2l) · lens = A · P · flip · S · P · A exactly. A is the lens's aperture, P a
Fresnel step of -f back to the pupil, and S holds defocus and spherical aberration. None has the lens's steep chirp.
Other retroreflectors have the same form, and differ only in what their ``RetroreflectorModel`` gives for A, P and S.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.elementwise import multiply, multiply_add, multiply_flipped, multiplying
from fastrbs.kernels.fft import Transform
from fastrbs.kernels.phases import transfer_function
from fastrbs.kernels.runtime.jit import Step
from fastrbs.kernels.runtime.threads import bind, run
from fastrbs.optics.ends.rim import on_the_rim, returning_share
from fastrbs.optics.ends.window import ReturnWindow, misses, rim_distances
from fastrbs.optics.geometry.rays import RayMatrix
from fastrbs.optics.medium import PlacedMedium, approach_by
from fastrbs.optics.ports import End, Extent, Interior, Optics, Port
from fastrbs.optics.retroreflectors import FieldPoint, RetroreflectorModel
from fastrbs.scene.parts import CatsEye
from fastrbs.waves.edges import EDGE_PIXELS, band_limited_edge, effective_cutoff, soft_edge
from fastrbs.waves.grid import NO_SHEAR, Lattice, Pair, Quadratic, Triple, chirp, curved_step, cycles, product

GUARD = 2.5  # Fresnel lengths sqrt(λf) round the useful light, on the coarsest grid
EDGE_FREQUENCY = 0.7  # cycles per Fresnel length that resolve an edge's fringes between lens and pupil
_ZONES = np.array([0.3, 0.45, 0.6, 0.8, 1.0])  # of a radius, at which to look for the steepest ray; x - x³ peaks at 0.6
_MOST_MAGNIFYING = 0.3  # by which a wavefront that is kept out of the samples may change the pitch from pupil to lens
_NEAREST_APERTURE = 0.1  # focal lengths from the pupil; the fringes of a nearer aperture are left to the finer levels
_TOUCHING = 1.5  # Fresnel lengths between two rims that still pass light; tuned on the last 2% of the field of view
_CROP_BLUR = 0.35  # of the guard round the useful light, to either side of a crop's soft edge


def spherical_aberration(eye: CatsEye, wavelength: float) -> float:
    """The phase at the lens's rim, k r⁴ / 4f³, in radians."""
    return math.pi * eye.radius**4 / (2 * wavelength * eye.focal_length**3) if eye.lens == "parabolic" else 0.0


def step_walk_off(length: float, carrier: Pair) -> Pair:
    """Where a thin lens flips light that comes by an exact step of this length: f tan θ - f sin θ along the pupil."""
    excess = length * (1 / math.sqrt(1 - carrier[0] ** 2 - carrier[1] ** 2) - 1)
    return -excess * carrier[0], -excess * carrier[1]


def crop(mask: Array, lattice: Lattice, useful: float, support: float) -> None:
    """Fade out the light that cannot return, between two radii. A hard crop would diffract some of it back."""
    blur = _CROP_BLUR * (support - useful)
    lattice.clip(mask, (0.0, 0.0), support - blur, blur, soft_edge(1.0))


@dataclass(frozen=True)
class EyeEnd(End):
    """A retroreflector at one ``point`` of its field of view.

    With a gain ``medium`` the port is at the pupil, and a step leads from there to the medium if that is elsewhere.
    Without one, the light enters at the model's ``pupil_distance`` behind the pupil. Behind a train the
    step from the medium to the lens is ``paraxial``, as the steps between its stops are: an exact one would displace
    the stops from the beam by f (tan θ - sin θ).

    window: the part of the pupil from which light returns, if that is less than its aperture.
    lit_radius: if given, the end holds all the light that arrives within it, even that which cannot return.
    transmissions: as the model's, or 1 if the caller applies them itself.
    bundle_radius: light from further out cannot pass the stops of the other end.
    """

    model: RetroreflectorModel
    wavelength: float
    point: FieldPoint
    medium: PlacedMedium | None = None
    paraxial: bool = False
    window: ReturnWindow | None = None
    lit_radius: float | None = None
    transmissions: Pair = (1.0, 1.0)
    bundle_radius: float = math.inf

    @cached_property
    def entrance_radius(self) -> float:
        """How far from the grid's centre light is taken in."""
        if self.medium:
            return self.medium.reach
        rim = self.point.aperture_radius + math.hypot(*self.point.aperture_center)
        return min(rim, 2 * self.model.aperture_radius, max(self._faded_radius, self.lit_radius or 0.0))

    @property
    def lens_power(self) -> float:
        """Of the thermal lens, per metre."""
        return self.medium.lens_power if self.medium else 0.0

    @cached_property
    def displacement(self) -> float:
        """How much further the light reaches on the port than on a medium that is elsewhere, in metres."""
        if not self.medium:
            return 0.0
        return math.hypot(*self.medium.shift) + math.sqrt(self.wavelength * abs(self.medium.gap))

    @cached_property
    def _faded_radius(self) -> float:
        """The radius, on the entrance and on the aperture, of the rays that the window passes."""
        if self.window is None:
            return math.inf
        (vergence, spread, *_), distance = self.window.source, self.point.aperture_distance
        return self.window.support * max(abs(1 + distance * vergence), 1) + abs(distance) * spread

    @cached_property
    def walk_off(self) -> float:
        """From the medium's centre to that of the flip. Behind an exact step to a thin lens it is f tan θ - f sin θ."""
        if self.medium is None:
            return 0.0
        by_the_step = math.hypot(*step_walk_off(self._exact_length, self.point.carrier))
        return by_the_step + math.dist(self.point.chief_offset, self.medium.shift)

    @cached_property
    def returning(self) -> float:
        """The radius within which light returns: that of the overlap of the lens with its own flipped image."""
        radius = self.point.aperture_radius
        overlap_square = radius**2 - math.hypot(*self.point.aperture_center) ** 2
        # At the edge of the field of view the two rims nearly touch, and light diffracts through all along them.
        touching_square = 2 * radius * _TOUCHING * math.sqrt(self._fresnel_squared)
        overlap = min(math.sqrt(max(overlap_square, touching_square)), radius)
        return min(overlap + self.walk_off, self.entrance_radius, self._faded_radius, self.bundle_radius)

    @cached_property
    def _followed_radius(self) -> float:
        """Of the light that the grid follows past the entrance."""
        return self.returning if self.lit_radius is None else self.entrance_radius

    @cached_property
    def clear_radius(self) -> float:
        return self._followed_radius + self.displacement

    @property
    def clearances(self) -> list[tuple[RayMatrix, float]]:
        if self.medium and (self.medium.is_moved or len(self.medium.faces) > 1):
            return [(RayMatrix(), min(self._followed_radius, self.medium.clearance(0, 0) - self.walk_off))]
        return [(RayMatrix(), self.clear_radius)]

    @property
    def _enters_freely(self) -> bool:
        """Whether the entrance is an open pupil. Light from beyond the aperture's shadow then diffracts into it."""
        return self.medium is None and not self.model.pupil_distance

    @property
    def _windowed(self) -> bool:
        """Whether the window, and not the aperture, is where the grid's light ends."""
        return self.window is not None and self.lit_radius is None and self._faded_radius <= self.returning

    @cached_property
    def _rim_is_lit(self) -> bool:
        """Whether the aperture's rim is within the light that the grid holds."""
        if self.window:  # the window's error allows for a rim beyond the middle of its fade
            middles = self.window.radii[:, 1] * (self._faded_radius / self.window.support)
            return bool((middles + GUARD / 2 * math.sqrt(self._fresnel_squared) > rim_distances(self.point)).any())
        return self._spare_radius < 0

    def _passes(self, frequency: float) -> bool:
        """Whether the aperture passes all that leaves the medium with frequencies up to this along x and along y."""
        return self._spare_radius > math.sqrt(2) * self._fresnel_squared * frequency

    @cached_property
    def _spare_radius(self) -> float:
        """From the fringes round the light that enters to the nearest point of the aperture's rim."""
        guard = GUARD * math.sqrt(self._fresnel_squared)
        return rim_distances(self.point)[0] - self.entrance_radius - self.walk_off - guard

    @cached_property
    def frequency_shift(self) -> float:
        # Defocus and spherical aberration may cancel at the rim, and then the steepest ray is further in.
        if self.window:
            return _largest(self.point.ray_errors(_ZONES * self.window.radii[:, :1])) / self.wavelength
        errors = self._sampled_errors
        if self.lens_power:
            errors = errors - (2 * self.lens_power) * self._sampled_heights
        return _largest(errors) / self.wavelength

    @property
    def figure(self) -> Quadratic:
        return chirp(-(sum(self.point.powers) + 2 * self.lens_power) / (2 * self.wavelength))

    @property
    def setback(self) -> float:
        return self.model.pupil_distance if self.medium is None else 0.0

    @cached_property
    def _sampled_heights(self) -> Array:
        """Heights on the pupil, out to where the light is too faint to need sampling."""
        window = self.window
        return _ZONES * ((window.radii[:, 1:2] + window.radii[:, 2:]) / 2 if window else self.returning)

    @cached_property
    def _sampled_errors(self) -> Array:
        return self.point.ray_errors(self._sampled_heights)

    @property
    def _fringe_frequency(self) -> float:
        return EDGE_FREQUENCY / math.sqrt(self._fresnel_squared) if self._rim_is_lit else 0.0

    def least_frequency(self, band: float) -> float:
        shift = _largest(self._sampled_errors) / self.wavelength if self._windowed else self.frequency_shift
        return max(self._fringe_frequency, 0.5 * shift + band)

    def envelope_frequency(self, vergence: float, spread: float, oversampling: float) -> float | None:
        """The reflected light is summed against the same wavefront, so the grid samples only the rays' misses."""
        if abs(self.point.aperture_distance * vergence) > _MOST_MAGNIFYING:
            return None
        miss = _largest(misses(self.point, 2 * vergence, self._sampled_heights, self._sampled_errors))
        frequency = max(self._fringe_frequency, (miss / 2 + spread) / self.wavelength)
        # With no edge on the grid the sum converges exponentially, so finer levels need grow less.
        return frequency if self._rim_is_lit else frequency / math.sqrt(oversampling)

    def margins(self, oversampling: float, band: float, frequency: float) -> tuple[float, float]:
        half_width, support = self._margins(oversampling, band, frequency)
        if not (self.medium and self.medium.is_moved):
            return half_width, support
        on_the_port = support + self.displacement + self.wavelength * abs(self.medium.gap) * band
        return max(half_width, on_the_port), on_the_port

    def _margins(self, oversampling: float, band: float, frequency: float) -> tuple[float, float]:
        """The grid holds the useful light, a guard for its fringes, and the distance λfν that frequency ν walks."""
        if self._windowed:  # what wraps around lands where the window is dark
            return self.returning, self.returning
        guard = GUARD * math.sqrt(self._fresnel_squared * oversampling)
        half_width = self._followed_radius + guard + self._fresnel_squared * (band + self.frequency_shift / 2)
        if self.entrance_radius > half_width or self._enters_freely:
            return half_width + self.walk_off, half_width
        if self.medium and self._passes(frequency):
            half_width = max(half_width, self.entrance_radius + self.walk_off)
        elif self.medium:
            # The rim's edge waves come back into focus, so they must not wrap around and pass the lens.
            walk = min(self._fresnel_squared * frequency, self.point.aperture_radius)
            half_width = max(half_width, self.entrance_radius + self.walk_off + walk)
        return half_width, self.entrance_radius

    @cached_property
    def _fresnel_squared(self) -> float:
        """λ times the longest distance between the pupil, the aperture and the medium, for sizing the grid."""
        behind, ahead = self.point.aperture_distance, self.medium.gap if self.medium else 0.0
        longest = max(abs(behind), abs(ahead), abs(behind + ahead))
        return self.wavelength * max(longest, _NEAREST_APERTURE * self.model.focal_length)

    def pupil_screen(self, lattice: Lattice, dtype: np.dtype, share: float = 1.0) -> Array:
        """S with any window, or with ``share`` 0.5 its part for the way to the mirror."""
        window = self.window if share == 1 else None
        screen = self.point.pupil_screen(
            lattice, share / self.wavelength, dtype, window.support if window else math.inf
        )
        if (kept := self.transmissions[share == 1]) < 1:
            screen *= math.sqrt(kept)
        return window.fade(screen, lattice) if window else screen

    def coupler_weights(self, lattice: Lattice) -> Array:
        if (depths := self.point.depths(lattice)) is None:
            lit = self._aperture(np.ones((lattice.size, lattice.size), np.complex64), lattice).real
        else:
            profile = band_limited_edge()
            lit = np.interp(depths, np.linspace(-EDGE_PIXELS, EDGE_PIXELS, len(profile)), profile).astype(np.float32)
        return lit * np.float32(self.transmissions[0])

    def _aperture(self, mask: Array, lattice: Lattice) -> Array:
        """Multiply a mask by A, in place."""
        point = self.point
        if point.to_aperture != NO_SHEAR:
            lattice = lattice._replace(shear=product(point.to_aperture, lattice.shear))
        edge = EDGE_PIXELS * lattice.pixel
        return lattice.clip(mask, point.aperture_center, point.aperture_radius, edge, band_limited_edge())

    def _interior(self, to_lens: int, to_pupil: int) -> Interior:
        point, focal_length = self.point, self.model.focal_length
        return Interior(
            to_lens=to_lens,
            to_pupil=to_pupil,
            wavelength=self.wavelength,
            carrier=point.carrier,
            lens_center=point.aperture_center,
            spot=(focal_length * point.direction[0], focal_length * point.direction[1]),
            focal_length=focal_length,
            half_screen=partial(self.pupil_screen, share=0.5),
        )

    def plan(self, port: Port, extent: Extent, transform: Transform) -> Optics:
        lattice, x, dtype = port.lattice, port.lattice.coordinates, transform.buffer.dtype
        to_medium = self._step_to_medium(lattice, dtype)
        approach = None if to_medium is None else approach_by(to_medium, self, port, transform)
        phase, wavefront = (approach.port if approach else port).phase, Quadratic()
        if self.medium:
            phase = phase.plus(self.medium.lens_phase(self.wavelength))
        if extent.envelope:
            phase, wavefront = Quadratic(x=phase.x, y=phase.y), phase._replace(x=0.0, y=0.0)
        entrance = phase.table(x, x, dtype)
        cut_by_the_grid = self._enters_freely or self.entrance_radius + EDGE_PIXELS * lattice.pixel > extent.support
        if cut_by_the_grid and not self._windowed:
            crop(entrance, lattice, self._followed_radius, extent.support)
        if self.medium:
            leg = self._leg(lattice, dtype)
            if to_medium is not None:  # back to the pupil first
                leg *= to_medium.conj() * np.float32(lattice.size**2)
            return self._plan_behind_medium(self.medium, entrance, phase, leg, lattice, transform)._replace(
                approach=approach
            )
        plan = self._plan_from_lens if self.model.pupil_distance else self._plan_from_pupil
        return plan(entrance, wavefront, lattice, transform)._replace(envelope_of=extent if extent.envelope else None)

    def _step_to_medium(self, lattice: Lattice, dtype: np.dtype) -> Array | None:
        """The exact transfer function from the window on the pupil to that on the medium; None if they are the same."""
        if not (self.medium and self.medium.is_moved):
            return None
        (x, y), (shift_x, shift_y) = self.point.carrier, self.medium.shift
        way = -self.medium.gap / math.sqrt(1 - x * x - y * y)
        return self._exact_step(lattice, (way * x + shift_x, way * y + shift_y, -self.medium.gap), dtype)

    def _exact_step(self, lattice: Lattice, move: Triple, dtype: np.dtype) -> Array:
        """The transfer function for arriving light, to a window that is moved by (x, y, inwards), in metres."""
        cosines = cycles(lattice.size) * (self.wavelength / lattice.pitch)
        waves, table = tuple(part / self.wavelength for part in move), np.empty((lattice.size, lattice.size), dtype)
        return run(transfer_function, table, cosines, cosines, self.point.carrier, waves, 0.0, lattice.size**-2.0)

    def _screen_between(self, wavefront: Quadratic, lattice: Lattice, dtype: np.dtype) -> Array:
        """S, and the wavefront that is left out of the samples on the way in and on the way out."""
        screen, x = self.pupil_screen(lattice, dtype), lattice.coordinates
        return run(multiply, screen, wavefront.plus(wavefront).table(x, x, dtype)) if any(wavefront) else screen

    def _plan_from_lens(self, entrance: Array, wavefront: Quadratic, lattice: Lattice, transform: Transform) -> Optics:
        """A · P · flip · S · P · A."""
        dtype, fresnel_squared = entrance.dtype, -self.wavelength * self.point.aperture_distance
        step_back, on_pupil, wavefront = curved_step(lattice, wavefront, fresnel_squared, dtype)
        enter = multiplying(transform.buffer, self._aperture(entrance, lattice))
        eye = _eye_steps(step_back, self._screen_between(wavefront, on_pupil, dtype), transform)
        return Optics([enter, *eye, enter], entrance, self._interior(1, 4))

    def _plan_from_pupil(self, entrance: Array, wavefront: Quadratic, lattice: Lattice, transform: Transform) -> Optics:
        """The same between a step to the aperture and one back; or flip · S alone, if the aperture clips nothing."""
        buffer, dtype = transform.buffer, entrance.dtype
        enter, screen = multiplying(buffer, entrance), self._screen_between(wavefront, lattice, dtype)
        if not self._rim_is_lit and self.lit_radius is None:
            arrived = np.empty_like(buffer)
            flip: list[Step] = [partial(np.copyto, arrived, buffer), bind(multiply_flipped, buffer, arrived, screen)]
            return Optics([enter, *flip, enter], entrance, self._interior(1, 1))
        step, on_aperture, _ = curved_step(lattice, wavefront, self.wavelength * self.point.aperture_distance, dtype)
        steps = self._through_aperture(step, _eye_steps(step.conj(), screen, transform), on_aperture, transform)
        return Optics([enter, *steps, enter], entrance, self._interior(5, 8))

    def _through_aperture(self, leg: Array, eye: list[Step], lattice: Lattice, transform: Transform) -> list[Step]:
        """From the pupil by the ``leg`` to the aperture, on whose ``lattice`` the eye reflects the light, and back."""
        buffer, forward, inverse = transform.buffer, transform.forward, transform.inverse
        aperture = multiplying(buffer, self._aperture(np.ones(buffer.shape, buffer.dtype), lattice))
        along = multiplying(buffer, leg)
        # The way out is the transpose of the way in: the same table, between transforms in the other order.
        return [forward, along, inverse, aperture, *eye, aperture, inverse, along, forward]

    def _plan_behind_medium(
        self,
        medium: PlacedMedium,
        entrance: Array,
        phase: Quadratic,
        leg: Array,
        lattice: Lattice,
        transform: Transform,
    ) -> Optics:
        buffer, dtype = transform.buffer, entrance.dtype
        medium.clip(entrance, lattice)
        enter, screen = multiplying(buffer, entrance), self.pupil_screen(lattice, dtype)
        step_back = lattice.fresnel_step(-self.wavelength * self.point.aperture_distance, dtype)

        def by_the_aperture() -> list[Step]:
            return [enter, *self._through_aperture(leg, _eye_steps(step_back, screen, transform), lattice, transform)]

        if self._passes(1 / (2 * lattice.pitch)):  # the steps to the aperture and back to the pupil are then one
            both = multiplying(buffer, leg * step_back * np.float32(lattice.size**2))
            forward, inverse = transform.forward, transform.inverse
            steps = [enter, forward, both, inverse, multiplying(buffer, screen), forward, both, forward]
        else:
            steps = by_the_aperture()
        interior = self._interior(5, 8)._replace(steps=by_the_aperture)
        if medium.radius >= self.point.aperture_radius:
            return Optics([*steps, enter], entrance, interior)
        bypass = np.empty_like(buffer)
        branch = bind(multiply_flipped, bypass, buffer, self._lost_edge_waves(lattice, phase, screen, medium))
        return Optics([branch, *steps, bind(multiply_add, buffer, entrance, bypass)], entrance, interior)

    @property
    def _exact_length(self) -> float:
        """Of the step from the medium to a thin lens, unless it is paraxial; in metres."""
        return 0.0 if self.paraxial else self.model.pupil_distance

    def _leg(self, lattice: Lattice, dtype: np.dtype) -> Array:
        """H(f) from the pupil to the lens, and onto a grid that is centred on the chief ray."""
        point, frequencies = self.point, cycles(lattice.size) / lattice.pitch
        if not self._exact_length:
            step = chirp(-self.wavelength * point.aperture_distance / 2)
            shifted = step._replace(x=point.chief_offset[0], y=point.chief_offset[1])
            return shifted.table(frequencies, frequencies, dtype, lattice.size**-2.0)
        length = self._exact_length
        return self._exact_step(lattice, (length * point.carrier[0], length * point.carrier[1], length), dtype)

    def _lost_edge_waves(self, lattice: Lattice, phase: Quadratic, screen: Array, medium: PlacedMedium) -> Array:
        """The table that turns the flipped arriving field into the edge waves that the grid lacks."""
        x = lattice.coordinates
        even = phase._replace(x=0.0, y=0.0)
        table = run(multiply, even.plus(even).table(x, x, screen.dtype), screen)
        cutoff = self.wavelength * effective_cutoff() / lattice.pitch
        distance = self._fresnel_squared / self.wavelength
        shares = returning_share(medium, self.point, distance, self._exact_length, self.wavelength, cutoff)
        return on_the_rim(table, medium, lattice, shares)


def _eye_steps(step_back: Array, screen: Array, transform: Transform) -> list[Step]:
    """P · flip · S · P. Two forward transforms in a row flip the field, at no cost."""
    forward, back = transform.forward, multiplying(transform.buffer, step_back)
    return [forward, back, transform.inverse, multiplying(transform.buffer, screen), forward, back, forward]


def _largest(values: Array) -> float:
    """The largest modulus, leaving out any NaN."""
    return float(np.fmax.reduce(np.abs(values), axis=None, initial=0.0))
