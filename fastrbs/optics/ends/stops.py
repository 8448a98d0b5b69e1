"""A stop in front of a cat's eye, with the step from it to whatever lies behind: the next stop, or the eye.

Between two apertures a ray matrix is a Fresnel step of B/A, a change of pitch by A and a curvature C/A. The curvature
is carried on as a number, so no lens's chirp is sampled. Near a focus, where A vanishes, Collins's integral takes the
field to a grid of its own (Collins, J. Opt. Soc. Am. 60, 1970). The way out is the transpose of the way in, which keeps
the cavity reciprocal.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.elementwise import multiply, multiplying
from fastrbs.kernels.fft import Transform, shared_transform
from fastrbs.kernels.runtime.jit import Step
from fastrbs.kernels.runtime.threads import run
from fastrbs.optics.ends.cats_eye import EDGE_FREQUENCY, GUARD, crop
from fastrbs.optics.extents import coarsest_frequency, extent_for, plan_lattice, reciprocal
from fastrbs.optics.geometry.rays import RayMatrix
from fastrbs.optics.ports import Approach, End, Extent, Optics, Port, Reflecting
from fastrbs.waves.edges import EDGE_PIXELS, band_limited_edge
from fastrbs.waves.grid import Lattice, Pair, Quadratic, chirp

_LEAST_GUARD = 0.25  # of the beam's radius; on an image of the gain medium a crop still needs room to be soft
_FINEST_FRINGE = 25.0  # cycles per radius; finer fringes hold too little light to size the coarsest grid by
_IMAGED = 3e-3  # of the radius: with fringes finer than this, the eye images a stop on itself
_TYPICAL_OVERSAMPLING = 1.5  # about level 1, where most solves end
_NO_BASIS = np.empty((0, 0))


class LitStop(NamedTuple):
    """A stop, in the window that follows the beam. Lengths are in metres.

    clipping: whether the beam comes near enough to its rim for that to matter.
    beam: the radius of the bundle of rays that join the two ends.
    blur: the Fresnel length over which diffraction softens that bundle.
    fringe: the width to which the rim's shadow has blurred when it comes back from the eye.
    """

    radius: float
    center: Pair
    clipping: bool
    beam: float
    blur: float
    fringe: float

    @property
    def rim(self) -> float:
        """How far the stop reaches from the window's centre."""
        return self.radius + math.hypot(*self.center)

    @property
    def clear_radius(self) -> float:
        """The radius of the light that matters."""
        return min(self.rim, self.beam + self.blur)

    def support(self, oversampling: float) -> float:
        """The radius of the light that is kept."""
        guard = max(GUARD * self.blur, _LEAST_GUARD * self.beam) * math.sqrt(oversampling)
        return min(self.rim, self.beam + guard)

    def least_frequency(self, band: float) -> float:
        """This and ``margins`` size a stop with nothing behind it, to compare the two kinds of step that lead to it."""
        return band

    def margins(self, oversampling: float, band: float, frequency: float) -> tuple[float, float]:
        return self.support(oversampling), self.support(oversampling)

    def mask(self, lattice: Lattice, support: float, dtype: np.dtype) -> Array:
        """The stop's transmission, faded out where the window ends before its rim."""
        mask, edge = np.ones((lattice.size, lattice.size), dtype), EDGE_PIXELS * lattice.pixel
        if self.clipping:
            lattice.clip(mask, self.center, self.radius, edge, band_limited_edge())
        if self.clipping and self.fringe < _IMAGED * self.radius:
            # A true edge squared is itself, and a band-limited one is not. So each pass takes its root.
            np.sqrt(mask, out=mask)
        if not self.clipping or self.rim + edge > support:
            crop(mask, lattice, min(self.beam, support - edge), support)
        return mask


@dataclass(frozen=True)
class StopEnd:
    """What the room sees of a stop and all that lies behind it.

    leg: from this stop to ``inner``, with the curvature that the light brings along taken in.
    collins: whether ``inner`` has a grid of its own.
    curvature: of the wavefront that reaches ``inner``, per metre. An eye samples it, and a stop takes it into its leg.
    innermost: whether ``inner`` is the retroreflector itself.
    """

    lit_stop: LitStop
    leg: RayMatrix
    collins: bool
    curvature: float
    inner: Reflecting
    wavelength: float
    innermost: bool

    @property
    def clear_radius(self) -> float:
        return self.lit_stop.clear_radius

    @property
    def stops(self) -> list["StopEnd"]:
        """This one, and those behind it."""
        return [self, *self.inner.stops] if isinstance(self.inner, StopEnd) else [self]

    @cached_property
    def _scale(self) -> float:
        return abs(self.leg.a)

    @cached_property
    def _fresnel_squared(self) -> float:
        return self.wavelength * abs(self.leg.b)

    @property
    def _sampled_curvature(self) -> float:
        return self.curvature if self.innermost else 0.0

    def inner_band_for(self, band: float) -> float:
        """The frequencies that reach ``inner``, when those up to ``band`` arrive here."""
        envelope = self.lit_stop.support(1.0) / self._fresnel_squared if self.collins else band / self._scale
        return envelope + abs(self._sampled_curvature) * self.inner.clear_radius / self.wavelength

    def least_frequency(self, band: float) -> float:
        lit_stop, inner_band = self.lit_stop, self.inner_band_for(band)
        if self.collins:  # the steepest ray between the two apertures
            _, inner_support = self.inner.margins(1.0, inner_band, 0.0)
            return max(band, (self._scale * lit_stop.support(1.0) + inner_support) / self._fresnel_squared)
        frequency = max(band, coarsest_frequency(self.inner, inner_band) * self._scale)
        if lit_stop.clipping and lit_stop.fringe >= _IMAGED * lit_stop.radius:
            # The rim is met twice, either side of the eye, and the fringes in between must be resolved.
            frequency = max(frequency, min(EDGE_FREQUENCY / lit_stop.fringe, _FINEST_FRINGE / lit_stop.radius))
        return frequency

    def margins(self, oversampling: float, band: float, frequency: float) -> tuple[float, float]:
        """The window's half-width h and this stop's support s₁.

        A Fresnel step keeps one grid, scaled by |A|, so the window must also hold the inner end's window and support
        s₂, both divided by |A|. The step is periodic in 2h, and moves light of frequency ν sideways by λ|B/A|ν. Light
        that leaves s₁ at the Nyquist frequency thus wraps round to s₁ + λ|B/A|ν - 2h. It misses the inner aperture if
        2h ≥ s₁ + s₂/|A| + λ|B/A|ν. Collins's step is a plain matrix product, which has no wrap-around.
        """
        support = self.lit_stop.support(oversampling)
        if self.collins:
            return support, support
        scale = self._scale
        half_width, inner_support = self.inner.margins(oversampling, self.inner_band_for(band), frequency / scale)
        edge = EDGE_PIXELS / (2 * frequency) if frequency else 0.0
        walk = self._fresnel_squared / scale * frequency
        unwrapped = (support + inner_support / scale + walk) / 2
        return max(support, half_width / scale, inner_support / scale + edge, unwrapped), support

    def inner_extent(self, extent: Extent) -> Extent:
        """The grid of what lies behind."""
        band = self.inner_band_for(extent.band)
        if self.collins:
            return extent_for(self.inner, extent.oversampling, band, band, extent.stretch)
        half_width = extent.half_width * self._scale
        pitch = 2 * half_width / extent.size
        _, support = self.inner.margins(extent.oversampling, band, 1 / (2 * pitch))
        support = min(support + (EDGE_PIXELS * extent.stretch + 0.5) * pitch, half_width)
        return extent._replace(half_width=half_width, support=support, band=band)

    def grid_points(self, extent: Extent) -> list[int]:
        """The points of its own grid, and of each grid behind it."""
        inner = self.inner_extent(extent)
        return [
            extent.size**2,
            *(self.inner.grid_points(inner) if isinstance(self.inner, StopEnd) else [inner.size**2]),
        ]

    def plan(self, port: Port, extent: Extent, transform: Transform) -> Optics:
        lattice, dtype, inner_extent = port.lattice, transform.buffer.dtype, self.inner_extent(extent)
        phase = port.phase
        if self.collins:
            phase = phase.plus(collins_chirp(self.leg, self.wavelength).sheared(lattice.shear))
            inner_lattice, _ = plan_lattice(inner_extent, reciprocal(lattice.shear))
            inner_transform = shared_transform(inner_lattice.size, dtype)
            kernel = collins_kernel(self.leg, self.wavelength, lattice, inner_lattice, dtype)
            inward = _on_both_axes(kernel, transform.buffer, inner_transform.buffer)
            outward = _on_both_axes(np.ascontiguousarray(kernel.T), inner_transform.buffer, transform.buffer)
        else:
            inner_lattice, inner_transform = lattice._replace(pitch=lattice.pitch * self._scale), transform
            inward = outward = fresnel_steps(self.leg, self.wavelength, lattice, transform)
        mask = self.lit_stop.mask(lattice, extent.support, dtype)
        if phase != Quadratic():
            run(multiply, mask, phase.table(lattice.coordinates, lattice.coordinates, dtype))
        enter = multiplying(transform.buffer, mask)

        wavefront = chirp(self._sampled_curvature / (2 * self.wavelength)).sheared(inner_lattice.shear)
        inner_port = Port(inner_lattice, _NO_BASIS, wavefront)
        inner = cast(End, self.inner)  # a bare LitStop is only ever sized, and never planned
        optics = inner.plan(inner_port, inner_extent, inner_transform)
        rest = optics.approach or Approach([], [], inner, inner_port, inner_transform.buffer)
        approach = rest._replace(inward=[enter, *inward, *rest.inward], outward=[*rest.outward, *outward, enter])
        return optics._replace(approach=approach)


def fresnel_steps(leg: RayMatrix, wavelength: float, lattice: Lattice, transform: Transform) -> list[Step]:
    """A step of B/A in the transform's buffer. It is its own transpose. Two forward transforms flip, as A < 0 does."""
    if leg.b == 0 and leg.a > 0:
        return []
    table = lattice.fresnel_step(wavelength * leg.b / leg.a, transform.buffer.dtype)
    back = transform.inverse if leg.a > 0 else transform.forward
    return [transform.forward, multiplying(transform.buffer, table), back]


def collins_chirp(leg: RayMatrix, wavelength: float) -> Quadratic:
    """The phase that Collins's integral puts on the field before its Fourier transform."""
    return chirp(leg.a / (2 * wavelength * leg.b))


def collins_kernel(leg: RayMatrix, wavelength: float, lattice: Lattice, onto: Lattice, dtype: np.dtype) -> Array:
    """That transform along one axis, which is separable if the lattices are reciprocal. It keeps the sum of squares."""
    scale = math.sqrt(lattice.pitch * onto.pitch / (wavelength * abs(leg.b)))
    return Quadratic(xy=-1 / (wavelength * leg.b)).table(lattice.coordinates, onto.coordinates, dtype, scale)


def cheaper_step(
    lit_stop: LitStop, leg: RayMatrix, inner: LitStop | End, band: float, wavelength: float, least_scale: float
) -> StopEnd:
    """The Fresnel step or Collins's, whichever needs fewer points, for light that arrives with this band.

    The Fresnel step may not shrink the grid by ``least_scale`` or further, unless it is the only way.
    """
    step = partial(StopEnd, lit_stop, leg, inner=inner, wavelength=wavelength, innermost=not isinstance(inner, LitStop))
    options = []
    if abs(leg.a) > least_scale or leg.b == 0:
        options.append(step(collins=False, curvature=leg.c / leg.a))
    if leg.b != 0:
        options.append(step(collins=True, curvature=leg.d / leg.b))
    return cheapest(options, band)


def cheapest(options: list[StopEnd], band: float) -> StopEnd:
    """The one whose grids have the fewest points in all, for light that arrives with this band."""
    return min(
        options, key=lambda front: sum(front.grid_points(extent_for(front, _TYPICAL_OVERSAMPLING, band, band, 1.0)))
    )


def _on_both_axes(kernel: Array, source: Array, target: Array) -> list[Step]:
    """target = kernel @ source @ kernel.T, where the two may be one array."""
    half_way = np.empty(kernel.shape, kernel.dtype)
    return [partial(np.dot, kernel, source, half_way), partial(np.dot, half_way, kernel.T, target)]
