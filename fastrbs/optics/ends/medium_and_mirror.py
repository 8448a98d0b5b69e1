"""A resonator's gain medium, with the first mirror behind it, as one end of the cavity."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.fft import Transform
from fastrbs.optics.ends.mirror import MirrorEnd
from fastrbs.optics.ends.stops import LitStop, StopEnd, cheaper_step
from fastrbs.optics.geometry.rays import RayMatrix, gap, thin_lens
from fastrbs.optics.medium import PlacedMedium, approach_by
from fastrbs.optics.ports import End, Extent, Optics, Port
from fastrbs.waves.grid import Lattice, Quadratic


@dataclass(frozen=True)
class MediumAndMirror(End):
    """The mirror is ``distance`` metres behind the medium. The medium is a stop, and the step is that of a train.

    port_radius: of the light on the port, which is the medium's ``gap`` behind the medium.
    rim_is_lit: whether the medium's outline is its true rim, and not a cut where there is no light.
    wavefront: the phase of the Gaussian mode as it leaves the port; None if the cavity is not stable.
    band: about the highest frequency that arrives, in cycles per metre, by which the kind of step is chosen.
    """

    medium: PlacedMedium
    mirror: MirrorEnd
    distance: float
    port_radius: float
    rim_is_lit: bool
    wavefront: Quadratic | None
    band: float

    @property
    def wavelength(self) -> float:
        return self.mirror.wavelength

    @property
    def to_mirror(self) -> RayMatrix:
        """From the room's side of the medium to the mirror."""
        return thin_lens(self.medium.lens_power).then(gap(self.distance))

    @cached_property
    def _stop(self) -> StopEnd:
        """A curved mirror is a lens on a plane one. In the step, that lens's chirp need not be sampled."""
        medium, mirror = self.medium, self.mirror.mirror
        leg = self.to_mirror.then(thin_lens(1 / mirror.curvature_radius))
        plane = replace(self.mirror, mirror=replace(mirror, curvature_radius=math.inf))
        blurred = math.sqrt(self.wavelength * abs(leg.b * leg.d))
        resolved = self.wavelength * abs(leg.b) / (2 * plane.clear_radius)
        fringe = max(blurred, resolved) if self.rim_is_lit else math.inf
        stop = LitStop(medium.radius, medium.faces[0], clipping=True, beam=medium.reach, blur=0.0, fringe=fringe)
        return cheaper_step(stop, leg, plane, self.band, self.wavelength, least_scale=0.0)

    @property
    def clear_radius(self) -> float:
        return self.port_radius

    @property
    def frequency_shift(self) -> float:
        return self.mirror.frequency_shift + 2 * abs(self.medium.lens_power) * self.medium.reach / self.wavelength

    @property
    def figure(self) -> Quadratic:
        """That of the mirror which fits the mode's wavefront, and so leaves the mode as it is."""
        return Quadratic() if self.wavefront is None else self.wavefront.plus(self.wavefront)

    @property
    def setback(self) -> float:
        return 0.0

    @property
    def clearances(self) -> list[tuple[RayMatrix, float]]:
        to_medium = gap(-self.medium.gap)
        if self.wavefront is None:
            return [(to_medium, 0.0)]
        return [(to_medium, self.medium.clearance(0, 0)), (to_medium.then(self.to_mirror), self.mirror.clear_radius)]

    def least_frequency(self, band: float) -> float:
        return self._stop.least_frequency(band)

    def margins(self, oversampling: float, band: float, frequency: float) -> tuple[float, float]:
        # Only a lit rim makes light that is steeper than the room's.
        half_width, support = self._stop.margins(oversampling, band, frequency if self.rim_is_lit else band)
        support = max(support, self.port_radius)
        # As for a train's Fresnel step: what walks out of the window must not wrap round into the medium.
        unwrapped = (support + self.medium.reach + self.wavelength * self.medium.gap * band) / 2
        return max(half_width, support, unwrapped), support

    def points(self, extent: Extent) -> int:
        return sum(self._stop.grid_points(extent))

    def coupler_weights(self, lattice: Lattice) -> Array:
        raise NotImplementedError("the first mirror is no output coupler")

    def plan(self, port: Port, extent: Extent, transform: Transform) -> Optics:
        lattice, dtype, approach = port.lattice, transform.buffer.dtype, None
        if self.medium.gap:
            step = lattice.fresnel_step(-self.wavelength * self.medium.gap, dtype)
            approach = approach_by(step, self, port, transform)
            port = approach.port
        off_center = self.medium.lens_phase(self.wavelength)._replace(xx=0.0, yy=0.0)  # the rest is in the step
        inner = self._stop.plan(port._replace(phase=port.phase.plus(off_center)), extent, transform)
        assert inner.approach is not None
        outline = self.medium.clip(np.ones_like(transform.buffer), lattice)
        return Optics([*inner.approach.inward, *inner.steps, *inner.approach.outward], outline, approach=approach)
