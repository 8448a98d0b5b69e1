"""The two ends of a link, with the receiver's window fitted to all that lights it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations

from fastrbs.arrays import Array
from fastrbs.geometry.shadows import Silhouette
from fastrbs.optics.ends.cats_eye import EyeEnd
from fastrbs.optics.ends.train import Plane, TrainEnd, least_reach, planes_of, seen_across
from fastrbs.optics.ends.window import ReturnWindow, Source, may_be_windowed, returning_window
from fastrbs.optics.geometry.rays import RayMatrix, gap
from fastrbs.optics.geometry.trains import Train, trains_of
from fastrbs.optics.medium import placed_in
from fastrbs.optics.ports import End
from fastrbs.optics.retroreflectors import model_of
from fastrbs.scene.link import Link
from fastrbs.waves.grid import Pair

_LIT_SPREAD = 12.0  # Fresnel lengths round the beam; an evenly lit medium sends under 1% of its light further
_LIT_EDGE = 2.0  # Fresnel lengths of an obstacle's edge, beyond the beam, that scatter light
_BUNDLE_BLUR = 4.0  # Fresnel lengths round the rays through two stops, which a soft crop then follows
_WORTH_CUTTING = 0.7  # of a receiver's radius, which halves its points
_STEEP = 500  # points across a grid that would sample the aberration of a whole lens
_NEAREST_SOURCE = 1e-5  # m; a source that is imaged on the pupil itself is taken to be this far from it


class LinkEnds:
    """Both ends, ``length`` metres from port to port. Light comes to them from the room with these ``carriers``.

    own_axes: takes the receiver's own (x, y) to those of its carrier; None if they are the same.

    The other arguments are those of ``lay_out``. ``turned`` says whether the receiver's grid is square to the beam.
    """

    def __init__(
        self,
        link: Link,
        carriers: tuple[Pair, Pair],
        own_axes: Array | None,
        length: float,
        accuracy: float,
        lossless: bool,
    ) -> None:
        self._wavelength, self._length, self._accuracy = link.wavelength, length, accuracy
        self._trains = near_train, far_train = trains_of(link)
        near, far = model_of(link.transmitter, transmitter=True), model_of(link.receiver)
        self.turned = far.turns_to_beam and not far_train.stops
        self.glass = 1.0
        if lossless:
            self.glass = math.sqrt(near.transmissions[1] * far.transmissions[1])
            self.glass *= near_train.transmission * far_train.transmission
            self._trains = Train(near_train.stops), Train(far_train.stops)
        x, y = near_train.at_pupil(carriers[0])
        self.medium = placed_in(link, (-x, -y))
        self._near = EyeEnd(
            near,
            link.wavelength,
            near.at((x, y)),
            self.medium,
            paraxial=bool(near_train.stops),
            transmissions=(1.0, 1.0) if lossless else near.transmissions,
        )
        self._far = EyeEnd(
            far,
            link.wavelength,
            far.at(far_train.at_pupil(carriers[1]), self.turned, own_axes),
            transmissions=(1.0, 1.0) if lossless else far.transmissions,
        )
        self.window: ReturnWindow | None = None
        self._sources: list[Source] = []
        bare = self._is_bare = not (near_train.stops or far_train.stops)
        fills_it = bare and far.pupil_distance and far.aperture_radius <= link.gain.radius
        if fills_it and not _is_steep(self._far):
            return  # the beam fills a thin lens that is no wider than the medium
        self._widen(self._across_the_room(self._medium))
        if self.window and not bare:
            self._widen(self._lit_stops())
        if link.obstacles or link.reflector is not None:
            return  # edges scatter light from outside the rays that join the ends
        if bare and self.window and _is_steep(self._near):
            self._window_the_transmitter(self.window)
        elif near_train.stops and not (far_train.stops or self.window):
            self._keep_to_the_bundle()

    @property
    def window_error(self) -> float:
        """An estimate of what the windows change in gamma."""
        return sum(window.error for window in (self.window, self._near.window) if window)

    def _window_the_transmitter(self, far_window: ReturnWindow) -> None:
        """Light that the transmitter's aberration sends past the receiver's window is lost, so it needs no grid."""
        sources = [Source(vergence=1 / self._length, spread=far_window.support / self._length)]
        window = returning_window(self._near.point, sources, self._near.returning, self._wavelength, self._accuracy)
        self._near = replace(self._near, window=window)

    def _keep_to_the_bundle(self) -> None:
        """Light returns only from the part of the receiver that is in line with any two of the transmitter's stops."""
        pairs = combinations(seen_across(planes_of(self._near, self._trains[0]), self._length), 2)
        radius = least_reach(Plane(RayMatrix(), 0.0), pairs, self._wavelength, _BUNDLE_BLUR)
        if radius < _WORTH_CUTTING * self._far.returning:
            self._far = replace(self._far, bundle_radius=radius)

    @cached_property
    def _pupil(self) -> RayMatrix:
        """From the receiver's port to its pupil."""
        return self._trains[1].matrix.backwards if self._trains[1].stops else gap(-self._far.setback)

    @cached_property
    def _medium(self) -> Plane:
        """The medium as the transmitter's port sees it, widened to be centred on the chief ray."""
        medium = planes_of(self._near, self._trains[0])[-1]
        return medium._replace(radius=self.medium.reach + math.dist(self._near.point.chief_offset, self.medium.shift))

    def _source(self, plane: Plane) -> Source:
        """On a plane, the ray that has the height x and the slope s on the pupil has the height a x + b s."""
        a, b, _, _ = self._pupil.inverse.then(plane.matrix)
        b = math.copysign(max(abs(b), _NEAREST_SOURCE), b)
        return Source(vergence=-a / b, spread=plane.rim / abs(b))

    def _across_the_room(self, plane: Plane) -> list[Source]:
        return [self._source(seen_across([plane], self._length)[0])]

    @cached_property
    def _to_the_pupil(self) -> RayMatrix:
        """From the medium to the receiver's pupil."""
        return self._pupil.inverse.then(seen_across([self._medium], self._length)[0].matrix).inverse

    def _beam_on_the_pupil(self) -> float:
        """A bound on a mode's radius there: 2|g₁| + 1 times the medium's, for the paraxial g₁ of either plane."""
        a, b, _, _ = self._to_the_pupil
        g = max(abs(a - b * (power + self._near.lens_power)) for power in self._near.point.powers)
        return self._medium.radius * (abs(a) + 2 * g)

    def _lit_stops(self) -> list[Source]:
        near, far = self.planned(whole=False)
        sources = [self._source(plane) for plane in far.clipping_planes] if isinstance(far, TrainEnd) else []
        for plane in near.clipping_planes if isinstance(near, TrainEnd) else []:
            sources += self._across_the_room(plane)
        return sources

    def _widen(self, sources: list[Source]) -> None:
        """Make the window anew, for these sources too."""
        if not sources:
            return
        self._sources += sources
        point, sizes = self._far.point, (self._far.returning, self._wavelength, self._accuracy)
        self.window = None
        if may_be_windowed(point, self._sources, *sizes):
            medium, *others = self._sources
            self.window = returning_window(point, [medium._replace(beam=self._beam_on_the_pupil()), *others], *sizes)

    def include(self, silhouettes: Sequence[Silhouette]) -> None:
        """Widen the window for the light that these edges scatter."""
        if self.window is None or not silhouettes:
            return
        sources, beam_radius = [], self.beam_radius(whole=False)
        for silhouette in silhouettes:
            left = self._length - silhouette.depth
            fresnel = math.sqrt(self._wavelength * silhouette.depth * left / self._length)
            lit = max(beam_radius, silhouette.clearance) + _LIT_EDGE * fresnel
            source = self._source(Plane(gap(-left), lit))
            # Its waves are bright only near its shadow, whose line runs from the medium's centre past the edge.
            magnification = abs(self._length / max(silhouette.depth, _NEAREST_SOURCE))
            sources.append(source._replace(reach=magnification * lit) if self._is_bare else source)
        self._widen(sources)

    def beam_radius(self, whole: bool) -> float:
        """The radius in the room of the rays that join the two ends, in metres."""
        near, far = self.planned(whole)
        if self.window and isinstance(far, EyeEnd):
            return max(near.clear_radius, self.window.useful)
        return max(near.clear_radius, far.clear_radius)

    def planned(self, whole: bool) -> tuple[End, End]:
        """The transmitter and the receiver, each behind its train."""
        (near_train, far_train), near, far = self._trains, self._near, self._far
        if self.window:
            far = replace(far, window=self.window)
        if whole:
            near, far = replace(near, lit_radius=math.inf), replace(far, lit_radius=self._lit_radius())
        if not near_train.stops and not far_train.stops:
            return near, far
        near_planes, far_planes = planes_of(near, near_train), planes_of(far, far_train)
        return (
            TrainEnd(near, near_train, far=seen_across(far_planes, self._length)) if near_train.stops else near,
            TrainEnd(far, far_train, far=seen_across(near_planes, self._length)) if far_train.stops else far,
        )

    def _lit_radius(self) -> float:
        """The radius on the receiver's pupil that the light from the medium reaches, whether or not it can return.

        That light arrived at the medium from within the window, and the transmitter changed its slope by at most its
        frequency shift. So it stays within the window's useful radius, two images of the medium, and that deflection.
        """
        if self.window is None:
            return math.inf
        a, b, _, _ = self._to_the_pupil
        deflected = abs(b) * self._wavelength * self._near.frequency_shift
        rays = self.window.useful + 2 * abs(a) * self._medium.radius + deflected
        return max(rays, abs(a) * self._medium.radius + _LIT_SPREAD * math.sqrt(self._wavelength * abs(a * b)))


def _is_steep(eye: EyeEnd) -> bool:
    """A reflection's frequency shift ν needs the pitch 1 / ν."""
    return 2 * eye.returning * eye.frequency_shift > _STEEP
