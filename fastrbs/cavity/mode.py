"""The result of a solve."""

from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

from fastrbs.arrays import Array
from fastrbs.cavity.replay import Solution, field_on
from fastrbs.optics.geometry.darkness import Darkness
from fastrbs.scene.link import Cavity
from fastrbs.waves.field import Field


class History(NamedTuple):
    """The solver's progress: arrays with an entry for each time that it tested for convergence."""

    round_trips: Array
    gamma: Array
    residual: Array


@dataclass(frozen=True, eq=False, repr=False)
class Mode:
    """A self-reproducing field of a cavity. ``solve`` and ``modes`` make these.

    cavity: what was solved.
    gamma: the share of the amplitude that a round trip keeps; diffraction, times what a reflector and the air leave.
    error: a measured estimate of the error in gamma.
    round_trips: how many were computed, on all grids.
    residual: the field's relative change in a round trip when the solver stopped.
    converged: whether that met ``tol``.
    history: how gamma and the residual got there.
    method, samples, hops: the channel, the points across the finest grid, and the hops each way; 0 if unused.
    solver: "krylov" or "fox-li"; "" if there is no light.
    path: "direct", "reflector", or the name of a reflector in a ``Room``; "none" if no path in the room has light.
    mount: the name of the ``Room``'s mount that serves the receiver; "" if it names none, or none has light.
    reason: why there is no light, as "outside the receiver's field of view"; "" if there is.
    eigenvalue: what a round trip multiplies the field by. Its modulus is gamma. Its phase leaves out the plane wave's,
        so only differences count: two modes' resonances lie (phase difference / 2π) c / 2L apart, in hertz.
    """

    cavity: Cavity
    gamma: float
    error: float
    round_trips: int
    residual: float
    converged: bool
    history: History
    method: str
    samples: int
    hops: int
    path: str
    _solution: Solution | None = None
    _: KW_ONLY
    mount: str = ""
    reason: str = ""
    eigenvalue: complex = 0j
    solver: str = ""
    _darkness: Darkness | None = None

    @property
    def loss(self) -> float:
        """The share of the power that a round trip loses: 1 - gamma²."""
        return 1 - self.gamma**2

    def field(self, plane: str | float = "gain") -> Field:
        """The mode on "gain", "l1", "m1", "l2" or "m2"; a ``Resonator`` has no "l1" and "l2".

        Coordinates are metres from the part's axis, along its own x and y. On "gain" it is the light that leaves for
        the room, scaled to 1 W; elsewhere it is that same light as it next arrives, within the aperture. Each plane's
        overall phase is arbitrary. Where gamma is 0 the field is dark.

        A number is a distance along the path in metres: from the transmitter's pupil, from a resonator's gain medium,
        or else from M1. It gives the light on its way to the receiver, on a plane parallel to the transmitter and with
        any reflector unfolded. Among the receiver's optics the plane and the coordinates are the receiver's. The
        reflector's and the air's losses are left out.
        """
        return field_on(self.cavity, self._solution, plane)

    def __repr__(self) -> str:
        if self._solution is None:
            return f"<Mode: gamma 0, loss 100%; {self.reason}>"
        verdict = "converged" if self.converged else "NOT converged"
        mount = f" from {self.mount!r}" if self.mount else ""
        return (
            f"<Mode: gamma {self.gamma:.6g} ± {self.error:.1g}, loss {self.loss * 100:.4g}% per round trip, "
            f"path {self.path!r}{mount}; {verdict} in {self.round_trips} round trips, method {self.method!r}, "
            f"{self.samples}² points>"
        )
