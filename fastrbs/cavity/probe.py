"""Gamma on a finer round trip, from one trip per mode.

The cavity is reciprocal, so the field that leaves the transmitter is the left eigenvector of the field that arrives.
The two-sided Rayleigh quotient is then wrong only to second order in the error of a mode found on a coarser grid.
"""

from typing import NamedTuple

import numpy as np

from fastrbs.kernels.basis import BasisMaps
from fastrbs.kernels.jit import Array
from fastrbs.kernels.krylov import masked_misfit
from fastrbs.optics.ports import Port
from fastrbs.optics.round_trip import RoundTrip


class Estimate(NamedTuple):
    """Eigenvalues and their states on one round trip. ``doubts`` are the second-order errors left in the values."""

    trip: RoundTrip
    values: Array
    states: Array
    gaps: Array
    doubts: Array


def arriving_fields(states: Array, origin: RoundTrip, port: Port) -> Array:
    """The fields that states of one round trip bring to the transmitter, on another port's grid and less its phase."""
    dtype, x = states.dtype, port.lattice.coordinates
    basis, fields = origin.channel.near_basis(port.lattice), np.empty((len(states), len(x), len(x)), dtype)
    for state, field in zip(states, fields, strict=True):
        BasisMaps(basis, field).expand(state)
    if origin.transmitter.port.phase != port.phase:
        fields *= origin.transmitter.port.phase.plus(port.phase, -1).table(x, x, dtype)
    return fields


def probe(trip: RoundTrip, known: Estimate) -> Estimate:
    """The known modes' eigenvalues on ``trip``, in the same order."""
    transmitter, count = trip.transmitter, len(known.values)
    buffer = transmitter.buffer
    fields = arriving_fields(known.states, known.trip, transmitter.port)
    flat = fields.reshape(count, -1)
    sent = np.empty((count, *trip.shape), buffer.dtype)
    overlaps, lengths = np.empty((count, count), complex), np.empty(count)
    for index in range(count):
        buffer[:] = fields[index]
        transmitter.reflect()
        overlaps[index], lengths[index] = flat @ buffer.reshape(-1), np.vdot(buffer, buffer).real ** 0.5
        transmitter.send(sent[index])
    returned = sent.copy()
    for state in returned:
        trip.cross(state)
    couplings = (sent.reshape(count, -1) @ returned.reshape(count, -1).T).astype(complex)
    if not overlaps.all() and not np.linalg.det(overlaps):
        return Estimate(trip, known.values, known.states, known.gaps, np.full(count, np.inf))

    if count == 1:
        values, norms = couplings[0] / overlaps[0], np.abs(overlaps[0])
    else:
        values, mixes = _matched(*np.linalg.eig(np.linalg.solve(overlaps, couplings)), known.values)
        fields, returned = (np.tensordot(mixes.T.astype(buffer.dtype), part, 1) for part in (fields, returned))
        # The distance of each mixed left vector from the others' span plays the part of the overlap.
        norms = 1 / np.linalg.norm(np.linalg.inv(overlaps @ mixes), axis=1)
        lengths = np.full(count, lengths.max())
    doubts = np.empty(count)
    for index in range(count):
        transmitter.receive(returned[index])
        misfit, length = masked_misfit(buffer, fields[index], transmitter.optics.entrance, values[index])
        condition = length * lengths[index] / norms[index]
        stray = misfit / length
        doubts[index] = condition * stray * min(stray / max(known.gaps[index], 1e-12), 1)
        # A nearly lossless round trip is nearly unitary: gamma then lies between the quotient and 1, whatever the gap.
        doubts[index] = min(doubts[index], abs(1 - abs(values[index])) + abs(condition - 1))
        returned[index] /= max(length * abs(values[index]), 1e-20)
    return Estimate(trip, values, returned, known.gaps, doubts)


def _matched(values: Array, mixes: Array, earlier: Array) -> tuple[Array, Array]:
    """Eigenpairs ordered so that each takes the place of the nearest earlier value."""
    free, order = list(range(len(values))), []
    for value in earlier:
        order.append(free.pop(int(np.abs(values[free] - value).argmin())))
    return values[order], mixes[:, order]
