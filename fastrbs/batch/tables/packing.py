"""The tables of one segment of a span: its own best functions, and the matrices in them, packed for the kernels."""

import math
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.tables.basis import Basis, Functions
from fastrbs.batch.tables.reflections import Reflection
from fastrbs.batch.tables.splines import applied, cubic_fit
from fastrbs.batch.tables.trip import CrossingTable, EndTable, Tables
from fastrbs.kernels.lanes import LANES, aligned

_TAIL_SINGULAR_VALUE = 0.3  # weaker functions hold a mode's edge waves, and not its body
_TAIL_SHARE = 0.4  # tuned so that the estimate covers 95% of the differences from a much larger basis
_SINE_PHASE = math.pi / 3  # of the start's sine part, so that no mode's orientation or handedness hides it


class Ranking(NamedTuple):
    """Functions of one end, by rising m, with their singular values. ``mixes`` is [the span's function, this one]."""

    mixes: Array
    orders: Array
    singular_values: Array
    largest_left_out: float


def rank_functions(basis: Basis, nodes: slice) -> list[Ranking]:
    """For each end, the mixtures of the span's functions that cross best between these nodes."""
    crossings, left_out = basis.crossings[nodes], basis.left_out[nodes].max()
    near, far = basis.functions
    return [
        _singular_functions(near, crossings.swapaxes(1, 2), left_out),
        _singular_functions(far, crossings, left_out),
    ]


def chosen_functions(rankings: list[Ranking], blocks: int, size: int) -> list[list[Ranking]]:
    """For each end and each parity block, the ``size`` strongest functions."""
    return [[_choose(end, end.orders % blocks == block, size) for block in range(blocks)] for end in rankings]


def pack(basis: Basis, ends: list[Reflection], rankings: list[Ranking], blocks: int, size: int) -> Tables:
    """The tables in the ``size`` strongest functions of each parity block."""
    near, far = chosen_functions(rankings, blocks, size)
    fit = cubic_fit(basis.vergences)
    outbound = [
        applied(fit.coefficients, there.mixes.T.conj() @ basis.crossings @ here.mixes.conj())
        for here, there in zip(near, far, strict=True)
    ]
    return Tables(
        near=_end_table(ends[0], near),
        far=_end_table(ends[1], far),
        outbound=crossing_table(fit.knots, np.array(outbound)),
        inbound=crossing_table(fit.knots, np.array(outbound).swapaxes(2, 3)),
        far_orders=np.array([choice.orders for choice in far]),
        starts=np.array([_start(choice) for choice in near], np.complex64),
        whole=np.tile([0, size], (size // LANES, 1)),
    )


def _singular_functions(functions: Functions, crossings: Array, left_out: float) -> Ranking:
    """All the mixtures of each m that cross best, from K as [node, this end's function, the other's]."""
    mixes, singular_values = np.zeros((len(functions.orders),) * 2, np.complex64), np.zeros(len(functions.orders))
    for order in np.unique(functions.orders):
        rows = np.flatnonzero(functions.orders == order)
        arriving = np.hstack(list(crossings[:, rows])).astype(complex)
        powers, vectors = np.linalg.eigh(arriving @ arriving.T.conj() / len(crossings))
        mixes[np.ix_(rows, rows)], singular_values[rows] = vectors[:, ::-1], np.sqrt(np.abs(powers[::-1]))
    return Ranking(mixes, functions.orders, singular_values, largest_left_out=left_out)


def _choose(ranked: Ranking, allowed: Array, size: int) -> Ranking:
    """The ``size`` strongest of the allowed functions, padded with zeros if there are fewer."""
    by_singular_value = np.flatnonzero(allowed)[np.argsort(-ranked.singular_values[allowed], kind="stable")]
    kept, left_out = np.sort(by_singular_value[:size]), by_singular_value[size:]
    padding = (0, size - len(kept))
    return Ranking(
        mixes=np.pad(ranked.mixes[:, kept], ((0, 0), padding)),
        orders=np.pad(ranked.orders[kept], padding),
        singular_values=np.pad(ranked.singular_values[kept], padding),
        largest_left_out=ranked.singular_values[left_out].max(initial=ranked.largest_left_out),
    )


def _start(choice: Ranking) -> Array:
    """Much like noise that has crossed the room twice. Turning by the golden angle, no two functions are in step."""
    cosines = choice.singular_values**2 * np.exp(1j * np.pi * (3 - math.sqrt(5)) * np.arange(len(choice.orders)) ** 2)
    state = np.concatenate([cosines, cosines * (choice.orders > 0) * np.exp(1j * _SINE_PHASE)])
    return state / np.linalg.norm(state)


def _tail_weights(choice: Ranking) -> Array:
    """A weak function's share of gamma, scaled to the singular value of those left out, estimates their share."""
    ratios = np.minimum(choice.largest_left_out / np.maximum(choice.singular_values, 1e-30), 1)
    return (_TAIL_SHARE * ratios) ** 2 * (choice.singular_values < _TAIL_SINGULAR_VALUE)


def _end_table(end: Reflection, choices: list[Ranking]) -> EndTable:
    fit, panels = cubic_fit(end.sine), []
    for choice in choices:
        used = np.flatnonzero(choice.mixes.any(axis=1))
        mixes = choice.mixes[used]
        matrices = mixes.T @ end.matrix[:, :, used[:, None], used] @ mixes
        nodes, parts, size, _ = matrices.shape
        # As [node, panel, column, part, row].
        panels.append(matrices.reshape(nodes, parts, -1, LANES, size).transpose(0, 2, 4, 1, 3).reshape(nodes, -1))
    return EndTable(
        knots=fit.knots,
        coefficients=_aligned_copy([applied(fit.coefficients, values) for values in panels]),
        misfits=_aligned_copy([applied(fit.misfits, values) for values in panels]),
        tails=np.array([_tail_weights(choice) for choice in choices], np.float32),
    )


def crossing_table(knots: Array, coefficients: Array) -> CrossingTable:
    """The packed form of K's spline coefficients, which are given as [block, spline, row, column].

    Free space is symmetric about the beam, so K couples only functions of equal order m. Both ends' functions are
    sorted by m, which makes K block diagonal. In a panel of ``LANES`` rows, the entries that are not zero then lie in
    one short run of columns. Only that run is stored, and ``spans`` says where it begins and ends.
    """
    blocks, splines, _, size = coefficients.shape
    panels = coefficients.reshape(blocks, splines, -1, LANES, size).swapaxes(3, 4)
    used: Array = np.count_nonzero(panels, axis=(1, 4)) > 0
    first, beyond = used.argmax(axis=2), size - used[:, :, ::-1].argmax(axis=2)
    spans = np.stack([first, beyond], axis=2) * used.max(axis=2, keepdims=True)
    inside = (spans[:, :, :1] <= np.arange(size)) & (np.arange(size) < spans[:, :, 1:])
    packed = aligned(blocks, splines, LANES * inside.sum(axis=(1, 2)).max())
    for block in range(blocks):
        entries = panels[block][:, inside[block]].reshape(splines, -1)
        packed[block, :, : entries.shape[1]] = entries
    return CrossingTable(knots, packed, spans)


def _aligned_copy(arrays: list[Array]) -> Array:
    return np.stack(arrays, out=aligned(len(arrays), *arrays[0].shape))
