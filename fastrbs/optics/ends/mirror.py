"""A plain mirror as the end of a cavity."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.elementwise import multiplying
from fastrbs.kernels.fft import Transform
from fastrbs.kernels.masks import multiply_outer
from fastrbs.kernels.runtime.threads import run
from fastrbs.optics.ports import End, Extent, Optics, Port
from fastrbs.scene.parts import Mirror
from fastrbs.units import Meant
from fastrbs.waves.edges import EDGE_PIXELS, band_limited_edge, soft_edge, strip
from fastrbs.waves.grid import Lattice, Pair, Quadratic

_HEADROOM = 1.2  # of the Nyquist frequency over the highest in a mode, which takes half of the frequency shift each way
_FADE_ZONES = 1.5  # as in soft_edge


@dataclass(frozen=True)
class MirrorEnd(End):
    """A thin mirror that faces +z (``facing`` 1) or -z (-1).

    takes_envelope: whether its grid may leave the arriving wavefront out of the samples.
    fade: the radii of the middle and of the end of a soft fade, beyond which no reflected light is followed.
    lit_radius: the grid holds all the light that arrives within this, even that which is beyond the fade.
    """

    mirror: Mirror
    wavelength: float
    facing: int
    takes_envelope: bool = False
    fade: Pair | None = None
    lit_radius: float = 0.0

    def cut_to(self, radius: float) -> "MirrorEnd":
        """The same, no larger than this. The new rim is hard, and so must be dark."""
        return replace(self, mirror=replace(self.mirror, radius=Meant(min(self.mirror.radius, radius))))

    def faded(self, middle: float, end: float) -> "MirrorEnd":
        """The same with this fade, if the mirror is large enough to hold it."""
        return replace(self, fade=(middle, end)) if end < self.mirror.radius else self

    @property
    def _reflecting_radius(self) -> float:
        return self.fade[1] if self.fade else self.mirror.radius

    @property
    def clear_radius(self) -> float:
        return min(max(self._reflecting_radius, self.lit_radius), self.mirror.radius)

    @property
    def frequency_shift(self) -> float:
        tilt = math.hypot(self.mirror.tilt_x, self.mirror.tilt_y)
        return 2 * (self._reflecting_radius / abs(self.mirror.curvature_radius) + tilt) / self.wavelength

    @property
    def figure(self) -> Quadratic:
        mirror = self.mirror
        focusing, turning = -1 / (self.wavelength * mirror.curvature_radius), 2 * self.facing / self.wavelength
        return Quadratic(focusing, 0.0, focusing, turning * mirror.tilt_y, -turning * mirror.tilt_x)

    @property
    def setback(self) -> float:
        return 0.0

    def least_frequency(self, band: float) -> float:
        return _HEADROOM * (self.frequency_shift / 2 + band)

    def envelope_frequency(self, vergence: float, spread: float, oversampling: float) -> float | None:
        """The reflected light is summed against the same wavefront, so only its misfit to the mirror is sampled."""
        if not self.takes_envelope:
            return None
        misfit = abs(vergence - 1 / self.mirror.curvature_radius) * self._reflecting_radius
        return (misfit + math.hypot(self.mirror.tilt_x, self.mirror.tilt_y) + spread) / self.wavelength

    def margins(self, oversampling: float, band: float, frequency: float) -> tuple[float, float]:
        return self.clear_radius, self.clear_radius

    def coupler_weights(self, lattice: Lattice) -> Array:
        return self._aperture(np.ones((lattice.size, lattice.size), np.complex64), lattice).real.copy()

    def plan(self, port: Port, extent: Extent, transform: Transform) -> Optics:
        x = port.lattice.coordinates
        mask = self._aperture(self.figure.plus(port.phase, 2).table(x, x, transform.buffer.dtype), port.lattice)
        if self.fade:
            middle, end = self.fade
            blur = max(end - middle, port.lattice.pitch)
            port.lattice.clip(mask, (0.0, 0.0), middle, blur, soft_edge(_FADE_ZONES))
        entrance = self.coupler_weights(port.lattice) if self.fade else mask
        return Optics([multiplying(transform.buffer, mask)], entrance, envelope_of=extent if extent.envelope else None)

    def _aperture(self, mask: Array, lattice: Lattice) -> Array:
        """Multiply a mask by the mirror's outline, in place."""
        if self.mirror.shape == "square":
            side = strip(abs(lattice.coordinates), self.mirror.radius, lattice.pitch)
            return run(multiply_outer, mask, side, side)
        return lattice.clip(mask, (0.0, 0.0), self.mirror.radius, EDGE_PIXELS * lattice.pitch, band_limited_edge())
