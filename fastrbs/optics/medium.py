"""The gain medium as one beam meets it: a sheet with an outline, in a window of its own."""

import math
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.crystal import Crystal, crossing_of
from fastrbs.kernels.elementwise import multiplying
from fastrbs.kernels.fft import Transform
from fastrbs.kernels.runtime.jit import Step
from fastrbs.optics.geometry.rays import as_pair
from fastrbs.optics.ports import Approach, End, Port
from fastrbs.scene.link import Link, medium_position
from fastrbs.scene.parts import GainMedium
from fastrbs.waves.edges import EDGE_PIXELS, band_limited_edge, transmission
from fastrbs.waves.grid import Lattice, Pair, Quadratic

_CENTER = (0.0, 0.0)
# No mode lases whose outermost lobe is beyond so many pump radii, where the pump is down to 0.2% of its peak.
_PUMPED_RADII = 1.75
_TAIL = 1.8  # beam radii beyond a mode's outermost lobe, which leave out under 2e-7 of its power


def crystal_of(gain: GainMedium) -> Crystal:
    """The numbers that ``kernels.crystal`` takes."""
    pump = gain.pump_radius or math.inf, gain.pump_absorption
    numbers = gain.radius, gain.length, gain.index, *pump, gain.saturation_intensity, gain.excitation_efficiency
    return Crystal(*map(float, numbers))


def reach_of_lasing(pump_radius: float, beam_radius: float, apart: float) -> float:
    """How far from their axis the modes of a stable cavity reach, that a Gaussian pump so far ``apart`` can make lase.

    A pump narrower than the beam's radius w scatters light into modes that reach w² / pump_radius. All are in metres.
    """
    return max(_PUMPED_RADII * pump_radius + apart, beam_radius**2 / pump_radius) + _TAIL * beam_radius


class PlacedMedium(NamedTuple):
    """Places are on the medium's plane, in metres from the centre of the window.

    radius, faces: light passes where the discs of this radius about these places overlap. There is one disc, unless
        the beam crosses a crystal obliquely.
    axis: the place of the crystal's axis, on which the pump and the thermal lens are centred.
    sines: the direction cosines of the beam, from the back face to the front face.
    gap, shift: the plane is so far in front of the end's port or pupil, and the window so far beside the beam's axis.
    lens_power: of the thermal lens, per metre.
    """

    radius: float
    lens_power: float
    faces: tuple[Pair, ...] = (_CENTER,)
    axis: Pair = _CENTER
    sines: Pair = _CENTER
    gap: float = 0.0
    shift: Pair = _CENTER

    @property
    def is_moved(self) -> bool:
        """Whether its window differs from the one on the pupil."""
        return bool(self.gap or any(self.shift))

    @property
    def reach(self) -> float:
        """The distance of the outline's furthest point. Two discs lie opposite each other, and that is then a tip."""
        off_center = math.hypot(*self.faces[0])
        return self.radius + off_center if len(self.faces) == 1 else math.sqrt(self.radius**2 - off_center**2)

    def clearance(self, x: float, y: float) -> float:
        """How far a point is inside the outline; negative if it is outside."""
        return self.radius - max(math.dist((x, y), face) for face in self.faces)

    def nearest_rim(self, lattice: Lattice) -> tuple[Array, Array]:
        """At each point [y, x]: the ``clearance``, and the bearing of the nearest rim's normal, in radians."""
        points = lattice.coordinates + 1j * lattice.coordinates[:, None]
        first, last = points - complex(*self.faces[0]), points - complex(*self.faces[-1])
        from_face = np.where(np.abs(first) > np.abs(last), first, last)
        return self.radius - np.abs(from_face), np.angle(from_face)

    def clip(self, table: Array, lattice: Lattice) -> Array:
        """Multiply a table by the outline, in place.

        Two discs get one band-limited edge between them. The product of two would be too dark where they nearly agree.
        """
        blur = EDGE_PIXELS * lattice.pixel
        if len(self.faces) == 1:
            return lattice.clip(table, self.faces[0], self.radius, blur, band_limited_edge())
        table *= transmission(band_limited_edge(), self.nearest_rim(lattice)[0] / blur).astype(table.real.dtype)
        return table

    def lens_phase(self, wavelength: float) -> Quadratic:
        """The phase of one pass through the thermal lens."""
        rate = self.lens_power / (2 * wavelength)
        return Quadratic(-rate, 0.0, -rate, 2 * rate * self.axis[0], 2 * rate * self.axis[1])


def placed_in(link: Link, sines: Pair) -> PlacedMedium:
    """A link's medium, for the beam that leaves the pupil with these direction cosines.

    The window is centred on the outline, which keeps the grid as small as that of a sheet at the pupil.
    """
    gain, power = link.gain, 1 / (link.gain.thermal_lens or math.inf)
    if not gain.length and gain.position is None:
        return PlacedMedium(gain.radius, power, sines=sines)
    (x, y, z), crossing = medium_position(link), crossing_of(crystal_of(gain), *sines)
    back, front = complex(*crossing.back), complex(*crossing.front)
    axis, half_apart = (back + front) / 2, (front - back) / 2
    beam = z * complex(*sines) / math.sqrt(1 - sines[0] ** 2 - sines[1] ** 2)
    faces = (as_pair(half_apart), as_pair(-half_apart)) if half_apart else (_CENTER,)
    return PlacedMedium(
        gain.radius, power, faces, as_pair(axis), sines, gap=z, shift=as_pair(complex(x, y) - axis - beam)
    )


def approach_by(step: Array, end: End, port: Port, transform: Transform) -> Approach:
    """From a port to the medium's window by the transfer function ``step``, and back by its transpose."""
    x, buffer = port.lattice.coordinates, transform.buffer
    along = multiplying(buffer, step)
    phase: list[Step] = [multiplying(buffer, port.phase.table(x, x, buffer.dtype))] if any(port.phase) else []
    inward, outward = [transform.forward, along, transform.inverse], [transform.inverse, along, transform.forward]
    return Approach(phase + inward, outward + phase, end, port._replace(phase=Quadratic()), buffer)
