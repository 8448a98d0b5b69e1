"""A stop in front of a cat's eye, with the step from it to whatever lies behind: the next stop, or the eye.

Between two apertures a ray matrix is a Fresnel step of B/A, a change of pitch by A and a curvature C/A. The curvature
is carried on as a number, so no lens's chirp is sampled. Near a focus, where A vanishes, Collins's integral takes the
field to a grid of its own. The way out is the transpose of the way in, which keeps the cavity reciprocal.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from fastrbs.kernels.elementwise import multiply
from fastrbs.kernels.fft import Transform, shared_transform
from fastrbs.kernels.jit import Array, Step
from fastrbs.kernels.threads import bind, run
from fastrbs.optics.ends.cats_eye import EDGE_FREQUENCY, GUARD, crop
from fastrbs.optics.extents import POINTS_PER_REACH, coarsest_frequency, extent_for, plan_lattice
from fastrbs.optics.ports import Approach, Extent, Optics, Port, Reflecting
from fastrbs.optics.rays import RayMatrix
from fastrbs.waves.edges import EDGE_PIXELS, band_limited_edge
from fastrbs.waves.grid import Lattice, Pair, Quadratic, chirp, inverse

_LEAST_GUARD = 0.25  # of the beam's radius; on an image of the gain medium a crop still needs room to be soft
_FINEST_FRINGE = 25.0  # cycles per radius; finer fringes hold too little light to size the coarsest grid by
_IMAGED = 3e-3  # of the radius: with fringes finer than this, the eye images a stop on itself
_NO_BASIS = np.empty((0, 0))


class Opening(NamedTuple):
    """A stop, in the window that follows the beam. Lengths are in metres.

    felt: whether the beam comes near enough to its rim for that to matter.
    beam: the radius of the bundle of rays that join the two ends.
    blur: the Fresnel length over which diffraction softens that bundle.
    fringe: the Fresnel length from the stop to the pupil, as seen at the stop.
    """

    radius: float
    center: Pair
    felt: bool
    beam: float
    blur: float
    fringe: float

    @property
    def rim(self) -> float:
        """How far the stop reaches from the window's centre."""
        return self.radius + math.hypot(*self.center)

    @property
    def reach(self) -> float:
        """The radius of the light that matters."""
        return min(self.rim, self.beam + self.blur)

    def support(self, fineness: float) -> float:
        """The radius of the light that is kept."""
        guard = max(GUARD * self.blur, _LEAST_GUARD * self.beam) * math.sqrt(fineness)
        return min(self.rim, self.beam + guard)

    def mask(self, lattice: Lattice, support: float, dtype: np.dtype) -> Array:
        """The stop's transmission, faded out where the window ends before its rim."""
        mask, edge = np.ones((lattice.size, lattice.size), dtype), EDGE_PIXELS * lattice.pixel
        if self.felt:
            lattice.clip(mask, self.center, self.radius, edge, band_limited_edge())
        if self.felt and self.fringe < _IMAGED * self.radius:
            # A true edge squared is itself, and a band-limited one is not. So each pass takes its root.
            np.sqrt(mask, out=mask)
        if not self.felt or self.rim + edge > support:
            crop(mask, lattice, min(self.beam, support - edge), support)
        return mask


def suits_collins(outer: Opening, leg: RayMatrix, inner_reach: float, wavelength: float) -> bool:
    """Whether Collins's integral needs fewer points across than a Fresnel step on one grid would."""
    if leg.a == 0 or leg.b == 0:
        return leg.a == 0
    near, far = outer.support(1.0), inner_reach / abs(leg.a)
    area = wavelength * abs(leg.b / leg.a)
    frequency = POINTS_PER_REACH / (2 * min(near, far))
    fresnel_cycles = frequency * max(near, far, (near + far + area * frequency) / 2)
    collins_cycles = max(near, far) * (near + far) / area
    return collins_cycles < fresnel_cycles


@dataclass(frozen=True)
class StopEnd:
    """What the room sees of a stop and all that lies behind it.

    leg: from this stop to ``inner``, with the curvature that the light brings along taken in.
    collins: whether ``inner`` has a grid of its own.
    curvature: of the wavefront that reaches ``inner``, per metre, if that has to sample it.
    """

    opening: Opening
    leg: RayMatrix
    collins: bool
    curvature: float
    inner: Reflecting
    wavelength: float

    @property
    def reach(self) -> float:
        return self.opening.reach

    @cached_property
    def _scale(self) -> float:
        return abs(self.leg.a)

    @cached_property
    def _area(self) -> float:
        return self.wavelength * abs(self.leg.b)

    def _inner_band(self, band: float) -> float:
        envelope = self.opening.support(1.0) / self._area if self.collins else band / self._scale
        return envelope + abs(self.curvature) * self.inner.reach / self.wavelength

    def least_frequency(self, band: float) -> float:
        opening, inner_band = self.opening, self._inner_band(band)
        if self.collins:  # the steepest ray between the two apertures
            _, inner_support = self.inner.margins(1.0, inner_band, 0.0)
            return max(band, (self._scale * opening.support(1.0) + inner_support) / self._area)
        frequency = max(band, coarsest_frequency(self.inner, inner_band) * self._scale)
        if opening.felt and opening.fringe >= _IMAGED * opening.radius:
            # The rim is met twice, either side of the eye, and the fringes in between must be resolved.
            frequency = max(frequency, min(EDGE_FREQUENCY / opening.fringe, _FINEST_FRINGE / opening.radius))
        return frequency

    def margins(self, fineness: float, band: float, frequency: float) -> tuple[float, float]:
        support = self.opening.support(fineness)
        if self.collins:
            return support, support
        scale = self._scale
        half_width, inner_support = self.inner.margins(fineness, self._inner_band(band), frequency / scale)
        edge = EDGE_PIXELS / (2 * frequency) if frequency else 0.0
        # No edge wave of one aperture may get round the window and through the other.
        walk = self._area / scale * frequency
        unwrapped = (support + inner_support / scale + walk) / 2
        return max(support, half_width / scale, inner_support / scale + edge, unwrapped), support

    def inner_extent(self, extent: Extent) -> Extent:
        """The grid of what lies behind."""
        band = self._inner_band(extent.band)
        if self.collins:
            return extent_for(self.inner, extent.fineness, band, band, extent.stretch)
        half_width = extent.half_width * self._scale
        pitch = 2 * half_width / extent.size
        _, support = self.inner.margins(extent.fineness, band, 1 / (2 * pitch))
        support = min(support + (EDGE_PIXELS * extent.stretch + 0.5) * pitch, half_width)
        return extent._replace(half_width=half_width, support=support, band=band)

    def plan(self, port: Port, extent: Extent, transform: Transform) -> Optics:
        lattice, dtype, inner_extent = port.lattice, transform.buffer.dtype, self.inner_extent(extent)
        phase = port.phase
        if self.collins:
            phase = phase.plus(chirp(self.leg.a / (2 * self.wavelength * self.leg.b)).sheared(lattice.shear))
            inner_lattice, inner_transform, inward, outward = self._collins_step(lattice, inner_extent, transform)
        else:
            inner_lattice, inner_transform = lattice._replace(pitch=lattice.pitch * self._scale), transform
            inward = outward = self._fresnel_step(lattice, transform)
        mask = self.opening.mask(lattice, extent.support, dtype)
        if phase != Quadratic():
            run(multiply, mask, phase.table(lattice.coordinates, lattice.coordinates, dtype))
        enter = bind(multiply, transform.buffer, mask)

        wavefront = chirp(self.curvature / (2 * self.wavelength)).sheared(inner_lattice.shear)
        inner_port = Port(inner_lattice, _NO_BASIS, wavefront)
        optics = self.inner.plan(inner_port, inner_extent, inner_transform)
        rest = optics.approach or Approach([], [], self.inner, inner_port, inner_transform.buffer)
        approach = rest._replace(inward=[enter, *inward, *rest.inward], outward=[*rest.outward, *outward, enter])
        return optics._replace(approach=approach)

    def _fresnel_step(self, lattice: Lattice, transform: Transform) -> list[Step]:
        """It is its own transpose. Two forward transforms flip the field, as a negative A does."""
        if self.leg.b == 0 and self.leg.a > 0:
            return []
        table = lattice.fresnel_step(self.wavelength * self.leg.b / self.leg.a, transform.buffer.dtype)
        back = transform.inverse if self.leg.a > 0 else transform.forward
        return [transform.forward, bind(multiply, transform.buffer, table), back]

    def _collins_step(
        self, lattice: Lattice, inner_extent: Extent, transform: Transform
    ) -> tuple[Lattice, Transform, list[Step], list[Step]]:
        """With its chirps left out the integral is a Fourier transform, separable onto the reciprocal lattice."""
        a, b, c, d = inverse(lattice.shear)
        inner_lattice, _ = plan_lattice(inner_extent, (a, c, b, d))
        outer = transform.buffer
        inner_transform = shared_transform(inner_lattice.size, outer.dtype)
        turns = np.outer(inner_lattice.coordinates, lattice.coordinates) / (self.wavelength * self.leg.b)
        kernel = np.exp(-2j * np.pi * turns) * math.sqrt(lattice.pitch * inner_lattice.pitch / self._area)
        kernel = kernel.astype(outer.dtype)
        inward = _on_both_axes(kernel, outer, inner_transform.buffer)
        outward = _on_both_axes(np.ascontiguousarray(kernel.T), inner_transform.buffer, outer)
        return inner_lattice, inner_transform, inward, outward


def _on_both_axes(kernel: Array, source: Array, target: Array) -> list[Step]:
    """target = kernel @ source @ kernel.T, where the two may be one array."""
    half_way = np.empty(kernel.shape, kernel.dtype)
    return [partial(np.dot, kernel, source, half_way), partial(np.dot, half_way, kernel.T, target)]
