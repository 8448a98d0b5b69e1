"""A resonator with a gain medium, traced paraxially from its first mirror to its second."""

import math
from typing import NamedTuple

from fastrbs.optics.geometry.rays import RayMatrix, gap, thin_lens
from fastrbs.scene.link import Resonator, medium_position


class Station(NamedTuple):
    """A plane of the resonator, for the light on its way to the second mirror. Places and slopes are x + iy.

    matrix: from the plane mirror that, behind a thin lens, stands for the first mirror.
    place, slope: of the mode's axis, which is the one ray that is normal to both mirrors; NaN if there is none.
    """

    matrix: RayMatrix
    place: complex
    slope: complex

    def then(self, matrix: RayMatrix, turn: complex = 0j) -> "Station":
        """The plane behind an element, which may also ``turn`` every ray by an angle."""
        place, slope = matrix.a * self.place + matrix.b * self.slope, matrix.c * self.place + matrix.d * self.slope
        return Station(self.matrix.then(matrix), place, slope + turn)


class Stations(NamedTuple):
    """The planes just behind the first mirror, the thermal lens, and the lens that stands for the second mirror."""

    first: Station
    medium: Station
    second: Station


def gaps_of(resonator: Resonator) -> tuple[float, float]:
    """From the medium's centre to each mirror, in metres. For diffraction, a crystal counts as its length / index."""
    if (gain := resonator.gain) is None:
        return 0.0, resonator.length
    z, shortening = medium_position(resonator)[2], gain.length * (1 - 1 / gain.index) / 2
    return max(z - shortening, 0.0), max(resonator.length - z - shortening, 0.0)


def thermal_power(resonator: Resonator) -> float:
    """Of the thermal lens, per metre."""
    return 1 / resonator.gain.thermal_lens if resonator.gain and resonator.gain.thermal_lens else 0.0


def stations_of(resonator: Resonator) -> Stations:
    """The ray matrices and the mode's axis. With no medium, its station is on the first mirror."""
    (first, second), (near, far), power = resonator.mirrors, gaps_of(resonator), thermal_power(resonator)
    lens_center = complex(*medium_position(resonator)[:2]) if resonator.gain else 0j

    def from_place(place: complex) -> Stations:
        start = Station(RayMatrix(), place, 0j)
        one = start.then(thin_lens(1 / first.curvature_radius), complex(first.tilt_y, -first.tilt_x))
        medium = one.then(gap(near)).then(thin_lens(power), power * lens_center)
        two = medium.then(gap(far)).then(thin_lens(1 / second.curvature_radius), complex(-second.tilt_y, second.tilt_x))
        return Stations(one, medium, two)

    # The slope with which the ray ends is linear in the place at which it starts, and must be zero.
    end = from_place(0j).second
    return from_place(-end.slope / end.matrix.c if end.matrix.c else complex(math.nan if end.slope else 0.0))
