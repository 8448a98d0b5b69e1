"""What a channel and an end of the cavity know of each other."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Protocol

from fastrbs.arrays import Array
from fastrbs.geometry.shadows import Silhouette
from fastrbs.kernels.fft import Transform
from fastrbs.kernels.runtime.jit import Step
from fastrbs.optics.geometry.rays import RayMatrix
from fastrbs.waves.grid import Lattice, Pair, Quadratic


class Extent(NamedTuple):
    """An end's grid: ``size`` points across twice ``half_width``. No light enters beyond ``support`` (m).

    The rest is what it was sized for, by which a train sizes the grids behind it; see ``extents.extent_for``.
    If ``envelope`` is set, the grid is too coarse for the arriving wavefront, which the end keeps out of the samples.
    """

    size: int
    half_width: float
    support: float
    oversampling: float = 1.0
    band: float = 0.0
    stretch: float = 1.0
    envelope: bool = False


class Port(NamedTuple):
    """How a channel's state, a small matrix, gives the field that arrives at one end.

    The envelope on the ``lattice`` is exp(2πi phase) * (basis.T @ state @ basis), times the pitch. By reciprocity
    the transposed map takes a departing field to a state.
    """

    lattice: Lattice
    basis: Array
    phase: Quadratic


class ScreenTable(NamedTuple):
    """The ``table`` by which a channel multiplies the light on the plane of some silhouettes. It may be changed."""

    silhouettes: list[Silhouette]
    lattice: Lattice
    table: Array


class Channel(ABC):
    """The way across the room, as a list of steps for each direction. They change a state in place."""

    ports: tuple[Port, Port]
    hops: int
    screens: list[ScreenTable]
    _outbound: list[Callable[[Array], object]]
    _inbound: list[Callable[[Array], object]]

    @abstractmethod
    def near_basis(self, lattice: Lattice) -> Array:
        """The near port's basis on any other lattice."""

    def outbound(self, state: Array) -> None:
        for step in self._outbound:
            step(state)

    def inbound(self, state: Array) -> None:
        for step in self._inbound:
            step(state)


class Approach(NamedTuple):
    """The steps through a train, from the port's buffer to the ``buffer`` of the ``end`` behind it, and back."""

    inward: list[Step]
    outward: list[Step]
    end: "End"
    port: Port
    buffer: Array


class Interior(NamedTuple):
    """What is needed to show the field inside a retroreflector.

    to_lens, to_pupil: the number of steps after which the field is on the lens, and on the pupil.
    carrier, lens_center: the arriving beam's direction cosines, and the lens's centre in the beam's window.
    spot: where the beam meets the mirror, from its centre.
    half_screen: gives the pupil phase of the way to the mirror, for a lattice and a dtype.
    steps: gives the steps that are counted, if those of the round trip take a short cut.
    """

    to_lens: int
    to_pupil: int
    wavelength: float
    carrier: Pair
    lens_center: Pair
    spot: Pair
    focal_length: float
    half_screen: Callable[..., Array]
    steps: Callable[[], list[Step]] | None = None


class Optics(NamedTuple):
    """A planned end. ``steps`` reflect the field in the buffer; they begin and end with the ``entrance`` mask.

    A plain mirror has no ``interior``. If there is an ``approach``, the other fields describe the end behind it.
    If the steps work on an envelope, ``envelope_of`` is its grid; fields must then be shown on a finer one.
    """

    steps: list[Step]
    entrance: Array
    interior: Interior | None = None
    approach: Approach | None = None
    envelope_of: Extent | None = None


class Reflecting(Protocol):
    """Whatever sends light back, on a grid that it helps to size."""

    @property
    def clear_radius(self) -> float:
        """The radius within which arriving light can return, in metres."""

    def least_frequency(self, band: float) -> float:
        """The Nyquist frequency of the coarsest useful grid, when the room brings frequencies up to ``band``."""

    def margins(self, oversampling: float, band: float, frequency: float) -> tuple[float, float]:
        """The half-width that the window needs, and the radius beyond which no light need enter.

        ``frequency`` is the Nyquist frequency of the grid, which is ``oversampling`` times finer than the coarsest.
        """


class End(Reflecting, Protocol):
    """One end of the cavity, as the room sees it. The defaults are those of an end with one aperture and one grid."""

    @property
    def frequency_shift(self) -> float:
        """The largest spatial-frequency shift of a reflection within the clear radius, in cycles per metre."""

    @property
    def figure(self) -> Quadratic:
        """The paraxial phase that reflection adds, as if at a thin mirror."""

    @property
    def setback(self) -> float:
        """How far into the room that mirror lies from the plane where light enters, in metres."""

    @property
    def clearances(self) -> list[tuple[RayMatrix, float]]:
        """For each aperture: the ray matrix from the port to it, and its clear radius round the beam's axis."""
        return [(RayMatrix(), self.clear_radius)]

    def envelope_frequency(self, vergence: float, spread: float, oversampling: float) -> float | None:
        """As ``least_frequency``, for rays with the slopes vergence × x ± spread whose wavefront is not sampled.

        None if the end cannot keep a wavefront out of its samples.
        """
        return None

    def plan(self, port: Port, extent: Extent, transform: Transform) -> Optics:
        """Tables and steps that work on the transform's buffer."""

    def coupler_weights(self, lattice: Lattice) -> Array:
        """Real weights that sum, on the lattice behind any train, the intensity that reaches the output coupler."""

    def points(self, extent: Extent) -> int:
        """The points of its grids, for estimating the memory."""
        return extent.size**2
