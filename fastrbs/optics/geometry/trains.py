"""The lenses and stops in front of a retroreflector, traced paraxially."""

import math
from functools import lru_cache
from typing import NamedTuple

from fastrbs.optics.geometry.rays import RayMatrix, gap, thin_lens
from fastrbs.optics.retroreflectors import model_of
from fastrbs.scene.link import Link
from fastrbs.scene.retroreflector import AnyRetroreflector
from fastrbs.scene.train import Element, Gap, Lens
from fastrbs.waves.grid import Pair

_LEAST_D = 1e-6  # a pupil at a focus has its image at infinity; this puts it a million focal lengths away


class Stop(NamedTuple):
    """The rim of a lens or an aperture, ``distance`` metres from the pupil. ``from_pupil`` includes the lens itself."""

    distance: float
    radius: float
    power: float
    from_pupil: RayMatrix


class Train(NamedTuple):
    """The stops in front of a retroreflector, from its pupil outwards. The room begins at the last of them.

    transmission: the share of the power that their lenses leave of one crossing.
    """

    stops: tuple[Stop, ...]
    transmission: float = 1.0

    @property
    def length(self) -> float:
        """From the pupil to the room, in metres."""
        return self.stops[-1].distance if self.stops else 0.0

    @property
    def matrix(self) -> RayMatrix:
        """From the pupil into the room."""
        return self.stops[-1].from_pupil if self.stops else RayMatrix()

    @property
    def angular_magnification(self) -> float:
        """The direction in the room of a ray through the pupil's centre, over its direction there."""
        return math.copysign(max(abs(self.matrix.d), _LEAST_D), self.matrix.d)

    @property
    def pupil_depth(self) -> float:
        """How far behind the last stop the pupil seems to be, from the room, in metres."""
        return self.matrix.b / self.angular_magnification

    def at_pupil(self, carrier: Pair) -> Pair:
        """The direction cosines at the pupil, of the ray through its centre that has these in the room."""
        return carrier[0] / self.angular_magnification, carrier[1] / self.angular_magnification

    def field_of_view(self, retroreflector: AnyRetroreflector) -> float:
        """The sine, in the room, at which a ray through the pupil's centre meets the rim of the lens or of a stop.

        That rim then has no overlap with its own flipped image, and no light returns.
        """
        by_stop = [stop.radius / abs(stop.from_pupil.b) for stop in self.stops if stop.from_pupil.b]
        at_pupil = min([model_of(retroreflector).field_of_view, *by_stop])
        return at_pupil * abs(self.angular_magnification)


@lru_cache(maxsize=64)
def trace(elements: tuple[Element, ...], shortening: float = 0.0) -> Train:
    """The stops of a list of elements. Gaps beyond the last stop are part of the room.

    shortening: the metres by which a crystal before the first stop shortens the path for rays and for diffraction.
    """
    stops, distance, matrix = [], 0.0, gap(-shortening) if shortening else RayMatrix()
    for element in elements:
        if isinstance(element, Gap):
            distance += element.length
            matrix = matrix.then(gap(element.length))
            continue
        power = 1 / element.focal_length if isinstance(element, Lens) else 0.0
        matrix = matrix.then(thin_lens(power))
        stops.append(Stop(distance, element.radius, power, from_pupil=matrix))
    return Train(tuple(stops), math.prod((lens.transmission for lens in elements if isinstance(lens, Lens)), start=1.0))


def trains_of(link: Link) -> tuple[Train, Train]:
    """The stops in front of the transmitter and of the receiver."""
    shortening = link.gain.length * (1 - 1 / link.gain.index)
    return trace(link.transmitter_optics, shortening), trace(link.receiver_optics)  # type: ignore[arg-type]
