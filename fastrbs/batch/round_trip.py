"""What the compiled solvers ask of a round trip. ``tables`` and ``grids`` each provide these functions.

A *cavity* is a packed named tuple with one thread's work arrays for one beam. Its light falls into one or two *blocks*
that do not mix, such as the even and the odd fields. It has at least these fields:

- ``trips``: for each block, what ``go_round`` needs.
- ``starts``: [block, state], the unit vectors from which Arnoldi's method begins.

To lase, it also has these:

- ``medium``: a ``Medium``.
- ``states``: [block, stage, field, state], the light that is marched.
- ``noise``: [block, field, state], seeded fields whose powers add up to 1.
"""

from typing import Any

from fastrbs.arrays import Array
from fastrbs.kernels.references import generic

ARRIVING, LEAVING, RECEIVED, RETURNED = range(4)  # the stages of a round trip: at the transmitter, and at the receiver
FIELDS = 2  # independent fields, whose intensities add; one alone can lock nearly degenerate modes together


@generic
def set_block(cavity: Any, beam: Any, block: int) -> None:
    """Make ``trips[block]`` the passive round trip of a BEAM record. The blocks are set in rising order."""
    raise NotImplementedError


@generic
def go_round(trip: Any, out: Array, states: Array) -> None:
    """Carry states[ARRIVING] round the cavity into ``out``, and keep the stages on the way. states: [stage, state].

    The cavity is reciprocal, so the LEAVING stage of a mode is its left eigenvector.
    """
    raise NotImplementedError


@generic
def mode_error(cavity: Any, beam: Any, block: int, mode: Array, gamma: float, overlap: float) -> float:
    """The error in gamma that the round trip itself has, for a unit mode[stage, state].

    overlap: the modulus of the sum of its ARRIVING stage times its LEAVING one.
    """
    raise NotImplementedError


@generic
def set_beam(cavity: Any, beam: Any) -> None:
    """Set all the blocks, and the weights and the layout of the medium."""
    raise NotImplementedError


@generic
def hold_gain(cavity: Any, beam: Any, mean: float, scale: float) -> None:
    """Put ``scale`` times the medium's ``factor`` into the trips. ``mean`` is about that factor where the light is."""
    raise NotImplementedError


@generic
def go_round_with_gain(cavity: Any, beam: Any, reading: Any, kept: float, measured: int) -> None:
    """Carry all the ``states`` round once, and deposit their intensity in the medium.

    The cavity keeps the share ``kept`` of the amplitude, beside its diffraction. The powers are added to the READING
    record. If ``measured`` is the index of a field, those that cost more to find are measured too.
    """
    raise NotImplementedError


@generic
def locate(cavity: Any, point: complex, places: Array, shares: Array) -> None:
    """The four floats of a map that surround a point in the grid's coordinates, and their bilinear shares."""
    raise NotImplementedError
