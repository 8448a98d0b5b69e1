"""Plan one span, and cut it into segments that each have the fewest functions that serve them."""

import math
from itertools import pairwise

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.records import BEAM
from fastrbs.batch.tables.basis import Basis, Span, plan_basis
from fastrbs.batch.tables.ends import PlannedSpan, tabulate_ends
from fastrbs.batch.tables.lookup import Segment, gammas_in
from fastrbs.batch.tables.packing import Ranking, pack, rank_functions
from fastrbs.batch.tables.reflections import Reflection, largest_effect
from fastrbs.batch.tables.trip import Tables
from fastrbs.kernels.lanes import LANES
from fastrbs.resources import require_memory
from fastrbs.scene.link import Link

# A function that crosses with the share σ of its amplitude changes gamma by about 2σ times the mode's parts in it at
# the two ends. Those are edge waves, of up to 0.15 / N^¼ each.
_WEAKEST = 5.0  # times the accuracy and the root of the Fresnel number N: the least σ in a span's basis
_ALWAYS_KEPT = 0.1  # a σ that no segment can do without
_SEGMENT_DEPTH = 0.4  # the change in the Fresnel number for which fewer functions repay another set of tables
# Even and odd m are solved apart, at half the cost, if they hardly mix. Gamma changes by about the mixing squared.
_HARMLESS_MIXING, _MOST_MIXING = 0.25, 1.5  # of the accuracy; between the two, the trial poses decide
_ALLOWED_SPLITTING = 0.1  # of the accuracy, on any of them: at a rare resonance the effect is several times larger
_ALLOWED_TRUNCATION = 0.3  # of the accuracy, on any of the trial poses
_TRIAL_POSES = 96  # about a hundredth of all poses may then do worse than any of them
_BYTES_PER_ENTRY = 45 * 2 * 8  # of an end's matrix: the usual nodes, two parts, single precision
_WORKING_COPIES = 4  # of both ends, beside about one for each segment


def plan_span(hardware: Link, span: Span, accuracy: float, most_segments: int) -> list[Segment]:
    """The span's segments, by rising 1 / D."""
    weakest = min(_WEAKEST * accuracy * math.sqrt(max(span.fresnel_number, 1)), _ALWAYS_KEPT)
    basis = plan_basis(span, weakest)
    count = min(math.ceil(span.depth / _SEGMENT_DEPTH), most_segments)
    entries = sum(len(functions.orders) ** 2 for functions in basis.functions)
    require_memory(_BYTES_PER_ENTRY * entries * (count + _WORKING_COPIES), "planning a span", "solve each pose")
    ends = tabulate_ends(hardware, span, basis, accuracy)
    mixing = _parity_mixing(basis, ends) ** 2 / accuracy
    cuts = np.unique(np.linspace(0, len(basis.vergences) - 1, count + 1).round().astype(int)).tolist()
    source = PlannedSpan(hardware, span, basis, ends, accuracy)
    return [
        Segment(
            first=basis.vergences[first],
            last=basis.vergences[last],
            tables=_segment_tables(basis, ends, slice(first, last + 1), mixing, accuracy),
            source=source,
            nodes=slice(first, last + 1),
        )
        for first, last in pairwise(cuts)
    ]


def _parity_mixing(basis: Basis, ends: list[Reflection]) -> float:
    """How much a reflection turns even m into odd."""
    return max(
        largest_effect(end.matrix * (np.add.outer(orders, orders) % 2 == 1), singular_values).max()
        for end, (orders, singular_values, _, _) in zip(ends, basis.functions, strict=True)
    )


def _segment_tables(basis: Basis, ends: list[Reflection], nodes: slice, mixing: float, accuracy: float) -> Tables:
    """Add functions until the trial poses' gammas stop changing, and their error estimates stop falling."""
    rankings, trials = rank_functions(basis, nodes), _trial_poses(basis.vergences[nodes], ends)
    blocks = 2 if mixing < _MOST_MIXING else 1

    def tried(blocks: int, size: int) -> tuple[Tables, Array]:
        tables = pack(basis, ends, rankings, blocks, size)
        return tables, gammas_in(tables, trials, accuracy)

    size, largest = _size_for(rankings, blocks, _ALWAYS_KEPT), _size_for(rankings, blocks, 0.0)
    tables, found = tried(blocks, size)
    while size < largest:
        larger_size = min(size + LANES * (1 + size // (5 * LANES)), largest)
        larger, better = tried(blocks, larger_size)
        change = max(_largest_change(found, better, "gamma"), _largest_change(found, better, "error") / 2)
        if change <= _ALLOWED_TRUNCATION * accuracy:
            break
        size, tables, found = larger_size, larger, better
    if _HARMLESS_MIXING < mixing < _MOST_MIXING:
        mixed, better = tried(1, 2 * size)
        if _largest_change(found, better, "gamma") > _ALLOWED_SPLITTING * accuracy:
            return mixed
    return tables


def _largest_change(before: Array, after: Array, field: str) -> float:
    """In one field, over the poses that converged both times."""
    certain = np.isfinite(before["error"] + after["error"])
    return float(np.abs(after[field] - before[field])[certain].max(initial=0))


def _size_for(rankings: list[Ranking], blocks: int, weakest: float) -> int:
    """The functions in a parity block, in whole vectors, that hold all those which are at least this strong."""
    needed = max(
        np.count_nonzero((ranking.orders % blocks == block) & (ranking.singular_values >= weakest))
        for ranking in rankings
        for block in range(blocks)
    )
    return LANES * max(math.ceil(needed / LANES), 1)


def _trial_poses(vergences: Array, ends: list[Reflection]) -> Array:
    """The BEAM records of seeded poses. Half are at the shortest crossing, which needs the most functions."""
    depths, near, far, azimuths = np.random.default_rng(0).random((4, _TRIAL_POSES))
    beams = np.zeros(_TRIAL_POSES, BEAM)
    beams["vergence"] = np.interp(2 * depths, (0, 1), vergences[[0, -1]])
    beams["near_sine"], beams["far_sine"] = near * ends[0].sine[-1], far * ends[1].sine[-1]
    beams["azimuth_cosine"], beams["azimuth_sine"] = np.cos(math.pi * azimuths), np.sin(math.pi * azimuths)
    return beams
