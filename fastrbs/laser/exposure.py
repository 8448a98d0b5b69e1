"""The light that lands on each obstacle. ``lase`` and ``transient`` both measure it here.

A channel carries only the light that can reach the other end. An obstacle takes stray light too, so here all that
leaves an end is carried past the same screens and out through the exits. It goes as a wave, on a window wide enough to
hold it, and the part that is too steep for that window goes as rays.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.geometry.shadows import WALL, Silhouette
from fastrbs.kernels.basis import BasisMaps
from fastrbs.kernels.fft import ladder_size, plane_transform
from fastrbs.laser.laser import SINGLE, Laser
from fastrbs.laser.light import Light
from fastrbs.laser.loaded_trip import power_of
from fastrbs.laser.steep_light import RAYS, SteepRays
from fastrbs.optics.channels.screens import draw, passes_at
from fastrbs.optics.geometry.targets import FAR, NEAR, Exit, Site, Target, Targets
from fastrbs.optics.round_trip import RoundTrip, Stage
from fastrbs.scene.link import Cavity, Link
from fastrbs.waves.grid import Lattice, product

LEAVING = Stage.LEAVING_TRANSMITTER, Stage.LEAVING_RECEIVER  # for each side
USUAL_POINTS = 512  # across the window, at most, unless the channel's own band needs more
_MOST_POINTS_BEYOND = 2  # times the usual points, to which a body far beyond an exit may widen the window


class Exposure(NamedTuple):
    """What one face of a silhouette stops of the light that one end sends, were there no other loss on the way.

    distance: from that end, in metres.
    share: of the power sent.
    pattern: the share of that light at each point of the ``lattice`` across the beam, and then in each of the rays.
    rays: where those land, as [x or y, ray] in metres.
    """

    silhouette: Silhouette
    distance: float
    share: float
    lattice: Lattice
    pattern: Array
    rays: Array = np.zeros((2, 0))

    @property
    def share_in_rays(self) -> float:
        return float(self.pattern.ravel()[self.lattice.size**2 :].sum())

    def spots(self, least: float = 0.0) -> tuple[Array, Array]:
        """The places across the beam, as [x or y, spot] in metres, and their values of the pattern above ``least``."""
        values, lattice = self.pattern.ravel(), self.lattice
        lit = np.flatnonzero(values > least)
        on_lattice, in_rays = np.split(lit, [np.searchsorted(lit, lattice.size**2)])
        rows, columns = np.divmod(on_lattice, lattice.size)
        places = np.reshape(lattice.shear, (2, 2)) @ lattice.coordinates[[columns, rows]]
        return np.hstack([places, self.rays[:, in_rays - lattice.size**2]]), values[lit]


class Face(NamedTuple):
    """One face of a silhouette, and the ``power`` that lands on it from the end on that ``side``.

    reflected: whether the light has bounced off the mirror.
    exit: by which the light has left the cavity; None beside the beam.
    """

    side: int
    exposure: Exposure
    power: float
    site: Site
    reflected: bool
    exit: Exit | None

    @property
    def obstacle(self) -> int:
        return self.exposure.silhouette.obstacle

    @property
    def place(self) -> Array:
        return self.site.place


class LitPlane:
    """The plane of a target or an exit. Its arrays have a value for each point of the lattice, and then for each ray.

    step: the transfer function from the plane before; None if there is no way between them.
    mask: the share that passes the target, or that stays inside the exit's outline.
    arriving: the power at each point, summed over the fields since the last measurement.
    behind: the planes to which an exit leads.
    """

    def __init__(self, stop: Target | Exit, lattice: Lattice, rays: Array, step: Array | None) -> None:
        self.stop, self.lattice, self.rays, self.step = stop, lattice, rays, step
        self.mask = self.draw(stop.silhouette if isinstance(stop, Target) else stop.outline)
        self.medium = self.draw(stop.medium) if isinstance(stop, Exit) and stop.medium else None
        self.arriving = np.zeros_like(self.mask)
        self.behind: list[LitPlane] = []

    def draw(self, silhouette: Silhouette) -> Array:
        """A silhouette's mask on this plane."""
        if silhouette.shape.kind == WALL:
            return np.zeros(self.lattice.size**2 + RAYS, np.float32)
        return np.concatenate([draw(silhouette, self.lattice).ravel(), passes_at(silhouette, self.rays)], dtype="f4")

    def leaving(self, pass_gain: float) -> Array:
        """The factor on the power that leaves by an exit. The medium has amplified what went through it."""
        outside = 1 - self.mask
        return outside if self.medium is None else outside * (1 + (pass_gain - 1) * self.medium)


class StrayLight:
    """The way of all the light that leaves one end of a planned round trip, past the ``stops`` in their order.

    If there are exits among them, only the faces behind those are measured.
    """

    def __init__(
        self, laser: Laser, trip: RoundTrip, side: int, stops: Sequence[Target | Exit], points: int = USUAL_POINTS
    ) -> None:
        self._layout = layout = laser.layout
        self._side, self._terminal = side, (trip.transmitter, trip.receiver)[side]
        port, view, resolution = self._terminal.port, layout.views[side], trip.resolution
        x, shear = port.lattice.coordinates, port.lattice.shear
        self._along_the_line = view.ramp.sheared(shear).plus(port.phase, -1).table(x, x, SINGLE)

        carried = resolution.band + (resolution.margin + resolution.blur) / layout.fresnel
        farthest = max(stop.targets[-1].distance if isinstance(stop, Exit) else stop.distance for stop in stops)
        affordable = _MOST_POINTS_BEYOND * points / (4 * layout.wavelength * carried**2)
        self._longest_way = min(farthest, max(affordable, layout.length))
        size, pitch = _window(port.lattice, layout.wavelength * self._longest_way, carried, points)
        self._lattice = lattice = Lattice(size, pitch, product(view.across, shear))
        self._transform = plane_transform((size, size), SINGLE)
        interpolation = np.sinc((lattice.coordinates - x[:, None]) / pitch) * math.sqrt(port.lattice.pitch / pitch)
        self._onto_window = BasisMaps(interpolation, self._transform.buffer)

        self._rays = SteepRays(port.lattice, min(end.clear_radius for end in layout.ends), band=1 / (2 * pitch))
        self._sent, self._pass_gain = 0.0, 1.0
        self._has_exits = any(isinstance(stop, Exit) for stop in stops)
        self._planes = self._planes_of(stops, start=0.0)

    def _planes_of(self, stops: Sequence[Target | Exit], start: float) -> list[LitPlane]:
        planes, wavelength = [], self._layout.wavelength
        for stop in stops:
            way = min(stop.distance, self._longest_way)
            step = self._lattice.fresnel_step(wavelength * (way - start), SINGLE) if way > start else None
            # Further away the light is in its far field, whose pattern only grows with the distance.
            lattice = self._lattice._replace(pitch=self._lattice.pitch * (stop.distance / way if way else 1))
            rays = self._rays.points_after(wavelength * stop.distance, np.reshape(lattice.shear, (2, 2)))
            planes.append(LitPlane(stop, lattice, rays, step))
            if isinstance(stop, Exit):
                planes[-1].behind = self._planes_of(stop.targets, way)
            start = way
        return planes

    @property
    def target_planes(self) -> list[tuple[Silhouette, LitPlane]]:
        """Each target's silhouette and plane. A caller may replace the mask of one that moves."""
        planes = (one for plane in self._planes for one in (plane, *plane.behind))
        return [(plane.stop.silhouette, plane) for plane in planes if isinstance(plane.stop, Target)]

    def add(self, pass_gain: float) -> None:
        """Send the field that is leaving the end now. ``pass_gain`` is the medium's mean gain in power."""
        leaving = self._terminal.outer * self._along_the_line
        self._sent += power_of(leaving)
        self._rays.add(leaving)
        self._onto_window.expand(leaving)
        self._carry_wave(self._planes, pass_gain)
        self._pass_gain = pass_gain

    def _carry_wave(self, planes: list[LitPlane], pass_gain: float) -> None:
        field = self._transform.buffer

        def on_window(values: Array) -> Array:
            return values[: field.size].reshape(field.shape)

        for plane in planes:
            if plane.step is not None:
                self._transform.forward()
                field *= plane.step
                self._transform.inverse()
            intensity = field.real**2 + field.imag**2
            if isinstance(plane.stop, Target):
                on_window(plane.arriving)[...] += intensity
                field *= on_window(plane.mask)
                continue
            staying, leaving = field.copy(), on_window(plane.leaving(pass_gain))
            field *= leaving
            # A band-limited edge leaves out the steepest light that it scatters. A wide body would still catch that.
            field *= math.sqrt(max(float(np.vdot(intensity, leaving)), 0.0) / (power_of(field) or 1))
            self._carry_wave(plane.behind, pass_gain)
            field[...] = staying

    def take(self) -> list[Face]:
        """The faces lit by the fields that were added since the last call. Their powers are per watt sent."""
        faces = list(self._faces_on(self._planes, self._rays.take(), None))
        self._sent = 0.0
        return [face for face in faces if face.exit or not self._has_exits]

    def _faces_on(self, planes: list[LitPlane], rays: Array, exit: Exit | None) -> Iterator[Face]:
        layout, sent = self._layout, self._sent or 1
        for plane in planes:
            stop = plane.stop
            if isinstance(stop, Exit):
                yield from self._faces_on(plane.behind, rays * plane.leaving(self._pass_gain)[-RAYS:], stop)
                continue
            plane.arriving[-RAYS:], rays = rays, rays * plane.mask[-RAYS:]
            # A band-limited edge sums rightly, but its ripples would show as light beside the body.
            opacity = 1 - plane.mask
            share = max(float(np.vdot(plane.arriving, opacity)), 0.0) / sent
            pattern = plane.arriving * np.clip(opacity, 0, 1)
            pattern /= pattern.sum() or 1
            plane.arriving.fill(0)
            kept = layout.air ** (stop.distance / layout.length) * (layout.reflectance if stop.reflected else 1.0)
            exposure = Exposure(stop.silhouette, stop.distance, share, plane.lattice, pattern, plane.rays)
            yield Face(self._side, exposure, kept * share, stop.site, stop.reflected, exit)


def stops_of(
    laser: Laser, link: Cavity, absorbers: int, moving: Sequence[tuple[int, Silhouette]] = ()
) -> list[list[Target | Exit]]:
    """For each side, what its light meets. The other arguments are those of ``Targets``."""
    if not (isinstance(link, Link) and (laser.exposed or absorbers)):
        return [[], []]
    targets = Targets(link, max(end.clear_radius for end in laser.layout.ends), absorbers, laser.exposed, moving)
    return [targets.from_side(side) for side in (NEAR, FAR)]


def stray_lights(
    laser: Laser, trip: RoundTrip, side: int, stops: Sequence[Target | Exit], points: int = USUAL_POINTS
) -> list[StrayLight]:
    """What measures all the ``stops``. Bodies behind exits need a wider and coarser window, so they get their own."""
    beside = [stop for stop in stops if isinstance(stop, Target)]
    routes = [beside, stops] if len(beside) < len(stops) else [beside]
    return [StrayLight(laser, trip, side, route, points) for route in routes if route]


def lit_faces(light: Light, link: Cavity, absorbers: int) -> list[Face]:
    """The faces that a steady beam lights, with their watts. The link's first ``absorbers`` obstacles are bodies."""
    sides = stops_of(light.laser, link, absorbers)
    if not any(sides):
        return []
    loaded, powers, faces = light.plan(), light.powers, []
    for side, (stops, sent) in enumerate(zip(sides, (powers.sent, powers.sent_back), strict=True)):
        for stray in stray_lights(light.laser, loaded.trip, side, stops):
            for on_medium in light.fields:
                loaded.replay(on_medium, LEAVING[side])
                stray.add(pass_gain=powers.amplified / (powers.entering or 1))
            faces += [face._replace(power=sent * face.power) for face in stray.take()]
    return faces


def _window(source: Lattice, fresnel_squared: float, least_band: float, points: int) -> tuple[int, float]:
    """The size and pitch on which no light comes round, after a way of λz = ``fresnel_squared``."""
    half_width = source.size * source.pitch / 2
    # The points, 4 band (half_width + area band), grow as the square of the band.
    affordable = points / (2 * (half_width + math.sqrt(half_width**2 + fresnel_squared * points)))
    band = min(max(affordable, least_band), 1 / (2 * source.pitch))
    return ladder_size(math.floor(4 * band * (half_width + fresnel_squared * band))), 1 / (2 * band)
