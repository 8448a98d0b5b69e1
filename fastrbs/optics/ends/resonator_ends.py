"""The two ends of a resonator with a gain medium, each cut down to the part that the light uses.

Laboratory mirrors are an inch wide, and beams are under a millimetre. If the modes that matter clear every aperture,
all three are cut to the same number of Gaussian beam radii. Otherwise the rims' edge waves count too, and each aperture
is cut to the rays that the others pass, with a soft fade beyond them.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

from fastrbs.optics.ends.medium_and_mirror import MediumAndMirror
from fastrbs.optics.ends.mirror import MirrorEnd
from fastrbs.optics.ends.train import Plane, least_reach
from fastrbs.optics.geometry.rays import RayMatrix, gap, mirror_radii, thin_lens
from fastrbs.optics.geometry.resonator import Station, gaps_of, stations_of, thermal_power
from fastrbs.optics.medium import PlacedMedium, reach_of_lasing
from fastrbs.scene.link import Resonator, gain_of, medium_position
from fastrbs.scene.parts import Mirror
from fastrbs.waves.grid import Quadratic

_SETBACKS = (0.0, 0.25, 0.5, 0.75, 1.0)  # of the way from the medium to the first mirror, at which the room may begin
_SHORTEST_ROOM = 0.25  # of the way between the mirrors
_COST_OF_A_STEP = 1.3  # in points across a grid: two more pairs of transforms in each round trip
_DIM = 1.2  # beam radii, by which a rim may lie within the modes' reach and still scatter too little light to follow
# In Fresnel lengths beyond the last ray: the middle and the end of a fade, as for a receiver's window of 1.5 zones.
_FADE = (2.1, 3.6)
_LIT_SPREAD = 5.0  # Fresnel lengths beyond the last ray that reaches the output coupler, within which light is counted
_PASSED = 8  # apertures, which make two round trips


class _Spot(NamedTuple):
    """The Gaussian mode on one plane: its radius, and how far its centre is from the resonator's axis, in metres."""

    radius: float
    off_axis: float


class _Cut(NamedTuple):
    """The apertures as they are kept. ``on_port`` gives the light's radius on a port so far behind the medium."""

    medium: PlacedMedium
    first: MirrorEnd
    second: MirrorEnd
    rim_is_lit: bool
    on_port: Callable[[float], float]


class ResonatorEnds:
    """The ``near`` end and the ``far`` one, which is the output coupler, with ``length`` metres of room between them.

    whole: whether the output coupler holds all the light that reaches it, and not only that which can return.
    beam_radii: how far the modes that are wanted reach. By default they are those that the pump can make lase.
    """

    def __init__(self, resonator: Resonator, whole: bool, beam_radii: float | None) -> None:
        gain = gain_of(resonator)
        self._resonator, self._stations, self._gaps = resonator, stations_of(resonator), gaps_of(resonator)
        (x, y, _), (distance, room), wavelength = medium_position(resonator), self._gaps, resonator.wavelength
        self._medium = PlacedMedium(gain.radius, thermal_power(resonator), faces=((x, y),), axis=(x, y))
        first, second = resonator.mirrors
        self._mirrors = MirrorEnd(first, wavelength, 1, True), MirrorEnd(second, wavelength, -1, True)
        g1, transit, _, g2 = self._stations.second.matrix
        self._radii = mirror_radii(g1, g2, wavelength * transit)

        cut = self._cut_to_the_modes(beam_radii) if self._radii else None
        medium, near_mirror, self.far, rim_is_lit, on_port = cut or self._cut_to_the_rays(whole)

        def points(setback: float) -> float:
            """In proportion to those across the medium's grid, which samples every ray from the port to the coupler."""
            radius = max(on_port(setback), medium.reach)
            return radius * (radius + self.far.clear_radius) / (room + setback) * (_COST_OF_A_STEP if setback else 1)

        # A short room needs a fine grid. So the room may begin behind the medium, and a step then leads back to it.
        setbacks = [
            distance * share for share in _SETBACKS if room + distance * share >= _SHORTEST_ROOM * (room + distance)
        ]
        setback = min(setbacks, key=points)
        self.medium, self.length = medium._replace(gap=setback), room + setback
        wavefront = self._wavefront(self._port(setback)) if self._radii else None
        port_radius = max(on_port(setback), medium.reach)
        band = (port_radius + self.far.clear_radius) / (wavelength * self.length)
        self.near = MediumAndMirror(self.medium, near_mirror, distance, port_radius, rim_is_lit, wavefront, band)

    def _port(self, setback: float) -> Station:
        return self._stations.medium.then(gap(-setback))

    def _inverse_q(self, station: Station) -> complex:
        assert self._radii is not None
        return station.matrix.carry(1j * self._resonator.wavelength / (math.pi * self._radii[0] ** 2))

    def _spot(self, station: Station) -> _Spot:
        radius = math.sqrt(self._resonator.wavelength / (math.pi * self._inverse_q(station).imag))
        return _Spot(radius, abs(station.place))

    def _wavefront(self, station: Station) -> Quadratic:
        curvature, wavelength = self._inverse_q(station).real, self._resonator.wavelength
        tilt = (station.slope - curvature * station.place) / wavelength
        return Quadratic(curvature / (2 * wavelength), 0.0, curvature / (2 * wavelength), tilt.real, tilt.imag)

    def _pumped_radii(self) -> float:
        pump, beam = gain_of(self._resonator).pump_radius or math.inf, self._spot(self._stations.medium).radius
        beside_the_beam = abs(self._stations.medium.place - complex(*self._medium.axis))
        return reach_of_lasing(pump, beam, beside_the_beam) / beam

    def _cut_to_the_modes(self, beam_radii: float | None) -> _Cut | None:
        """None if an aperture is so near to the modes that its rim is bright."""
        count, (first, second) = beam_radii or self._pumped_radii(), self._mirrors

        def reach(station: Station, count: float = count) -> float:
            spot = self._spot(station)
            return spot.off_axis + count * spot.radius

        on_first, on_medium, on_second = self._stations
        rims = first.clear_radius, self._medium.clearance(0, 0), second.clear_radius
        if any(reach(station, count - _DIM) > rim for station, rim in zip(self._stations, rims, strict=True)):
            return None
        mirrors = first.cut_to(reach(on_first)), second.cut_to(reach(on_second))
        return _Cut(self._medium_within(reach(on_medium)), *mirrors, False, lambda setback: reach(self._port(setback)))

    def _medium_within(self, radius: float) -> PlacedMedium:
        is_inside = radius < self._medium.clearance(0, 0)
        return self._medium._replace(radius=radius, faces=((0.0, 0.0),)) if is_inside else self._medium

    def _cut_to_the_rays(self, whole: bool) -> _Cut:
        """By the apertures that a ray has passed in its last round trips, and the next one that it meets."""
        planes = self._planes()
        to_first, first, to_second, second = range(_PASSED, _PASSED + 4)

        def reach(index: int, fresnel_lengths: float, ahead: int = 1, step: RayMatrix | None = None) -> float:
            plane = planes[index] if step is None else Plane(planes[index].matrix.then(step), math.inf)
            others = [other for other in planes[index - _PASSED : index + ahead + 1] if other is not plane]
            return least_reach(plane, combinations(others, 2), self._resonator.wavelength, fresnel_lengths)

        near = self._mirrors[0].faded(reach(first, _FADE[0]), reach(first, _FADE[1]))
        far = self._mirrors[1].faded(reach(second, _FADE[0]), reach(second, _FADE[1]))
        if whole:
            far = replace(far, lit_radius=reach(second, _LIT_SPREAD, ahead=0))
        medium = self._medium_within(max(reach(to_first, _FADE[1]), reach(to_second, _FADE[1])))

        def on_port(setback: float) -> float:
            """For the light that leaves, the port lies before the medium; for that which arrives, behind it."""
            if not setback:
                return 0.0
            arriving = thin_lens(-medium.lens_power).then(gap(setback))
            return max(reach(to_second, _FADE[0], 2, gap(-setback)), reach(to_first, _FADE[0], 2, arriving))

        return _Cut(medium, near, far, medium == self._medium, on_port)

    def _planes(self) -> list[Plane]:
        """The apertures in the order in which the light meets them: the medium, the first mirror, the medium and so on.

        Each is widened by the distance through which tilted mirrors and a lens off the axis can move a ray.
        """
        resonator, (near, far), medium = self._resonator, self._gaps, self._medium
        turn = sum(math.hypot(mirror.tilt_x, mirror.tilt_y) for mirror in resonator.mirrors)
        spare = 2 * resonator.length * (turn + abs(medium.lens_power) * math.hypot(*medium.axis))
        planes, matrix = [], RayMatrix()
        for mirror, distance in [(resonator.mirrors[0], near), (resonator.mirrors[1], far)] * 4:
            matrix = matrix.then(thin_lens(medium.lens_power))
            planes.append(Plane(matrix, medium.reach + spare))
            matrix = matrix.then(gap(distance))
            planes.append(Plane(matrix, _furthest(mirror) + spare))
            matrix = matrix.then(thin_lens(2 / mirror.curvature_radius)).then(gap(distance))
        return planes


def _furthest(mirror: Mirror) -> float:
    return mirror.radius * (math.sqrt(2) if mirror.shape == "square" else 1.0)
