"""Gamma on a finer round trip, from one trip per mode.

The cavity is reciprocal, so the field that leaves the transmitter is the left eigenvector of the field that arrives.
The two-sided Rayleigh quotient is then wrong only to second order in the error of a mode found on a coarser grid
(Parlett, Math. Comp. 28, 679, 1974; the modes' biorthogonality is in Siegman, Lasers, 1986, section 21.7).
"""

import numpy as np

from fastrbs.arrays import Array
from fastrbs.cavity.finding import Estimate
from fastrbs.kernels.krylov import masked_misfit
from fastrbs.optics.round_trip import RoundTrip, Stage, arriving_fields


def rayleigh_correction(trip: RoundTrip, known: Estimate) -> Estimate:
    """The known modes' eigenvalues on ``trip``, in the same order."""
    transmitter, count = trip.transmitter, len(known.values)
    progress = known.progress._replace(round_trips=known.progress.round_trips + count)
    fields = arriving_fields(known.states, known.trip, transmitter)
    sent, overlaps, left_lengths = _send(trip, fields)
    if not overlaps.all() and not np.linalg.det(overlaps):
        return known._replace(trip=trip, mode_errors=np.full(count, np.inf), progress=progress)
    returned, there_and_back = np.empty_like(sent), trip.steps(Stage.SENT, Stage.ARRIVING)
    for index, state in enumerate(sent):
        trip.run(there_and_back, state)
        returned[index] = trip.state
    couplings = (sent.reshape(count, -1) @ returned.reshape(count, -1).T).astype(complex)

    if count == 1:
        values = couplings[0] / overlaps[0]
        own_overlaps = np.abs(overlaps[0])
    else:
        values, mixes = np.linalg.eig(np.linalg.solve(overlaps, couplings))
        values, mixes = _matched(values, mixes, known.values)
        fields = np.tensordot(mixes.T.astype(fields.dtype), fields, 1)
        returned = np.tensordot(mixes.T.astype(fields.dtype), returned, 1)
        # The distance of each mixed left vector from the others' span plays the part of the overlap.
        own_overlaps = 1 / np.linalg.norm(np.linalg.inv(overlaps @ mixes), axis=1)
        left_lengths = np.full(count, left_lengths.max())

    mode_errors = np.empty(count)
    for index, value in enumerate(values):
        trip.carry(returned[index], Stage.ARRIVING, Stage.AT_MEDIUM)
        misfit, length = masked_misfit(transmitter.buffer, fields[index], transmitter.optics.entrance, value)
        condition = length * left_lengths[index] / own_overlaps[index]
        mode_errors[index] = _mode_error(value, misfit / length, known.gaps[index], condition)
        returned[index] /= max(length * abs(value), 1e-20)
    return Estimate(trip, values=values, states=returned, gaps=known.gaps, mode_errors=mode_errors, progress=progress)


def _send(trip: RoundTrip, fields: Array) -> tuple[Array, Array, Array]:
    """Reflect the fields at the transmitter, which makes them left eigenvectors.

    Returns the states that leave, each left vector's overlap with each field, and its length.
    """
    transmitter, count = trip.transmitter, len(fields)
    buffer = transmitter.buffer
    sent = np.empty((count, *trip.shape), buffer.dtype)
    overlaps, lengths = np.empty((count, count), complex), np.empty(count)
    for index, field in enumerate(fields):
        buffer[:] = field
        trip.carry(None, Stage.AT_MEDIUM, Stage.BACK_AT_MEDIUM)
        overlaps[index] = fields.reshape(count, -1) @ buffer.reshape(-1)
        lengths[index] = np.vdot(buffer, buffer).real ** 0.5
        trip.carry(None, Stage.BACK_AT_MEDIUM, Stage.SENT)
        sent[index] = trip.state
    return sent, overlaps, lengths


def _mode_error(value: complex, residual: float, gap: float, condition: float) -> float:
    """The error of a Rayleigh quotient: the residual times the angle to the true mode, which is residual / gap."""
    angle = min(residual / max(gap, 1e-12), 1)
    # A nearly lossless round trip is nearly unitary: gamma then lies between the quotient and 1, whatever the gap.
    if_unitary = abs(1 - abs(value)) + abs(condition - 1)
    return min(condition * residual * angle, if_unitary)


def _matched(values: Array, mixes: Array, earlier: Array) -> tuple[Array, Array]:
    """Eigenpairs ordered so that each takes the place of the nearest earlier value."""
    free, order = list(range(len(values))), []
    for value in earlier:
        nearest = np.abs(values[free] - value).argmin()
        order.append(free.pop(nearest))
    return values[order], mixes[:, order]
