"""The two ends of a resonator with a gain medium, each cut down to the part that the light uses.

Laboratory mirrors are an inch wide, and beams are under a millimetre. If the modes that matter clear every aperture,
all three are cut to the same number of Gaussian beam radii. Otherwise the rims' edge waves count too, and each aperture
is cut to the rays that the others pass, with a soft fade beyond them.
"""

import math
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

from fastrbs.optics.ends.medium_and_mirror import MediumAndMirror
from fastrbs.optics.ends.mirror import MirrorEnd
from fastrbs.optics.ends.train import Plane, between, bundle_radius, fresnel_length
from fastrbs.optics.geometry.rays import RayMatrix, gap, mirror_radii, thin_lens
from fastrbs.optics.geometry.resonator import Station, gaps_of, stations_of, thermal_power
from fastrbs.optics.medium import PlacedMedium
from fastrbs.scene.link import Resonator, medium_position
from fastrbs.scene.parts import Mirror
from fastrbs.waves.grid import Quadratic

_SHORTEST_CROSSING = 0.25  # of the length. The room's grid is scaled to its own Fresnel length, and so must not vanish.
# No mode lases whose outermost lobe is beyond so many pump radii, where the pump is down to 0.2% of its peak.
_PUMPED_RADII = 1.75
_TAIL = 1.8  # beam radii beyond a mode's outermost lobe, which leave out under 2e-7 of its power
# In Fresnel lengths beyond the last ray: the middle and the end of a fade, as for a receiver's window of 1.5 zones.
_FADE = (2.1, 3.6)
_LIT_SPREAD = 5.0  # Fresnel lengths beyond the last ray that reaches the output coupler, within which light is counted
_LEAST_BLUR = 0.08  # of the rays' radius; on an image of the medium a fade still needs room to be soft
_IMAGED = 1e-9  # of the length; two planes with a smaller B between them do not fix a ray
_PLANES = 4  # in a round trip: the medium, the first mirror, the medium, the second mirror


class _Spot(NamedTuple):
    """The Gaussian mode on one plane: its radius, and how far its centre is from the resonator's axis, in metres."""

    radius: float
    off_axis: float


class ResonatorEnds:
    """The ``near`` end and the ``far`` one, which is the output coupler, with ``length`` metres of room between them.

    whole: whether the output coupler holds all the light that reaches it, and not only that which can return.
    beam_radii: how far the modes that are wanted reach. By default they are those that the pump can make lase.
    """

    def __init__(self, resonator: Resonator, whole: bool, beam_radii: float | None) -> None:
        assert resonator.gain is not None
        self._resonator, self._stations, self._gaps = resonator, stations_of(resonator), gaps_of(resonator)
        (x, y, _), (distance, room), wavelength = medium_position(resonator), self._gaps, resonator.wavelength
        self.length = max(room, _SHORTEST_CROSSING * resonator.length)
        self._medium = PlacedMedium(
            resonator.gain.radius, thermal_power(resonator), faces=((x, y),), axis=(x, y), gap=self.length - room
        )
        self._mirrors = [
            MirrorEnd(one, wavelength, way, True) for one, way in zip(resonator.mirrors, (1, -1), strict=True)
        ]
        self._port = self._stations.medium.then(gap(-self._medium.gap))
        g1, transit, _, g2 = self._stations.second.matrix
        self._radii = mirror_radii(g1, g2, wavelength * transit)

        cut = self._cut_to_the_modes(beam_radii) if self._radii else None
        self.medium, first, self.far, port_radius = cut or self._cut_to_the_rays(whole)
        band = 1 / math.sqrt(wavelength * self.length) + max(first.frequency_shift, self.far.frequency_shift) / 2
        rim_is_lit, wavefront = self.medium == self._medium, self._wavefront() if self._radii else None
        self.near = MediumAndMirror(self.medium, first, distance, port_radius, rim_is_lit, wavefront, band)

    def _inverse_q(self, station: Station) -> complex:
        assert self._radii is not None
        return station.matrix.carry(1j * self._resonator.wavelength / (math.pi * self._radii[0] ** 2))

    def _spot(self, station: Station) -> _Spot:
        radius = math.sqrt(self._resonator.wavelength / (math.pi * self._inverse_q(station).imag))
        return _Spot(radius, abs(station.place))

    def _wavefront(self) -> Quadratic:
        curvature, wavelength = self._inverse_q(self._port).real, self._resonator.wavelength
        tilt = (self._port.slope - curvature * self._port.place) / wavelength
        return Quadratic(curvature / (2 * wavelength), 0.0, curvature / (2 * wavelength), tilt.real, tilt.imag)

    def _pumped_radii(self) -> float:
        """A pump narrower than the beam's radius w scatters light into modes that reach w / pump_radius radii."""
        assert self._resonator.gain is not None
        pump, beam = self._resonator.gain.pump_radius or math.inf, self._spot(self._stations.medium).radius
        beside_the_beam = abs(self._stations.medium.place - complex(*self._medium.axis))
        return max((_PUMPED_RADII * pump + beside_the_beam) / beam, beam / pump) + _TAIL

    def _cut_to_the_modes(self, beam_radii: float | None) -> tuple[PlacedMedium, MirrorEnd, MirrorEnd, float] | None:
        """The medium, the mirrors and the port's radius; None if an aperture is within the modes' reach."""
        count, spots = beam_radii or self._pumped_radii(), map(self._spot, (*self._stations, self._port))
        on_first, on_medium, on_second, on_port = (spot.off_axis + count * spot.radius for spot in spots)
        first, second = self._mirrors
        if on_medium > self._medium.clearance(0, 0) or on_first > first.clear_radius or on_second > second.clear_radius:
            return None
        medium = self._medium._replace(radius=on_medium, faces=((0.0, 0.0),))
        return medium, first.cut_to(on_first), second.cut_to(on_second), max(on_port, on_medium)

    def _cut_to_the_rays(self, whole: bool) -> tuple[PlacedMedium, MirrorEnd, MirrorEnd, float]:
        """The same, from the apertures that a ray has passed in its last round trip, and the next that it meets."""
        planes, medium = self._planes(), self._medium
        to_first, first, to_second, second = range(_PLANES, 2 * _PLANES)
        near, far = (
            mirror.faded(
                *(self._reach(planes[index], planes[index - _PLANES : index + 2], lengths) for lengths in _FADE)
            )
            for mirror, index in zip(self._mirrors, (first, second), strict=True)
        )
        if whole:
            far = replace(far, lit_radius=self._reach(planes[second], planes[second - _PLANES : second], _LIT_SPREAD))
        on_medium = max(
            self._reach(planes[index], planes[index - _PLANES + 1 : index + 2], _FADE[1])
            for index in (to_first, to_second)
        )
        if on_medium < medium.clearance(0, 0):
            medium = medium._replace(radius=on_medium, faces=((0.0, 0.0),))
        if not medium.gap:
            return medium, near, far, medium.reach
        # The port lies before the medium for the light that leaves, and behind it for the light that arrives.
        leaving, arriving = (
            Plane(planes[index].matrix.then(step), math.inf)
            for index, step in (
                (to_second, gap(-medium.gap)),
                (to_first + _PLANES, thin_lens(-medium.lens_power).then(gap(medium.gap))),
            )
        )
        on_port = max(self._reach(port, planes[first - 1 : second + 2], _FADE[1]) for port in (leaving, arriving))
        return medium, near, far, max(on_port, medium.reach)

    def _planes(self) -> list[Plane]:
        """The apertures in the order in which the light meets them, for two round trips and a little more.

        Each is widened by the distance through which tilted mirrors and a lens off the axis can move a ray.
        """
        resonator, (near, far), medium = self._resonator, self._gaps, self._medium
        turn = sum(math.hypot(mirror.tilt_x, mirror.tilt_y) for mirror in resonator.mirrors)
        spare = 2 * resonator.length * (turn + abs(medium.lens_power) * math.hypot(*medium.axis))
        planes, matrix = [], RayMatrix()
        for mirror, distance in [(resonator.mirrors[0], near), (resonator.mirrors[1], far)] * 3:
            matrix = matrix.then(thin_lens(medium.lens_power))
            planes.append(Plane(matrix, medium.reach + spare))
            matrix = matrix.then(gap(distance))
            planes.append(Plane(matrix, _furthest(mirror) + spare))
            matrix = matrix.then(thin_lens(2 / mirror.curvature_radius)).then(gap(distance))
        return planes

    def _reach(self, plane: Plane, apertures: list[Plane], fresnel_lengths: float) -> float:
        """The least radius on a plane that holds the rays through some two other apertures, and their blur."""
        least = math.inf
        for pair in combinations([aperture for aperture in apertures if aperture is not plane], 2):
            if between(*pair) > _IMAGED * self._resonator.length:
                rays = bundle_radius(plane, *pair)
                blur = max(fresnel_length(plane, *pair, self._resonator.wavelength), _LEAST_BLUR * rays)
                least = min(least, rays + fresnel_lengths * blur)
        return least


def _furthest(mirror: Mirror) -> float:
    return mirror.radius * (math.sqrt(2) if mirror.shape == "square" else 1.0)
