"""Which tables a range of distances needs, what they cost, and their check against the full solver."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from fastrbs.arrays import Array
from fastrbs.batch.hardware import clear_radii_of, gates_of, hardware_of, has_wide_receiver, optics_length, posed
from fastrbs.batch.paths import way_of
from fastrbs.batch.poses import poses_from
from fastrbs.batch.tables.basis import Span
from fastrbs.batch.tables.ends import widest_sines
from fastrbs.batch.tables.lookup import Segment, look_up
from fastrbs.batch.tables.sizing import plan_span
from fastrbs.cavity.options import Options
from fastrbs.cavity.room import candidates
from fastrbs.cavity.solver import find_modes
from fastrbs.errors import LimitError
from fastrbs.kernels.runtime.blas import serial_blas
from fastrbs.kernels.runtime.locks import ScratchLock
from fastrbs.resources import limits
from fastrbs.scene.link import Link, is_round
from fastrbs.waves.grid import Pair

_FINEST_ACCURACY = 5e-5  # that tables in single precision can meet
_MOST_FRESNEL_NUMBER = 5.0  # the basis grows as its square, and a pose's cost as its fourth power
_MOST_SPANS = 12  # beyond them, towards the near end, very unequal apertures are solved in full
_MOST_SEGMENTS = 8  # in all spans together, unless there are more spans
_SLACK = 0.01  # of a distance, by which a slanting crossing may differ from a straight one
_DEPTH_PER_FRESNEL_NUMBER = 0.6  # a span of this depth, plus one, needs about twice the functions of its near end alone
_STRETCH = 1.4  # times that depth
_SOLVES_PER_FUNCTION = 4.0  # the measured cost of planning, for each function of one end's basis
_EXTRA_COPIES = 3  # of a span's matrices: those themselves, and the splines and misfits for grazing beams
_CHECKS = 6  # poses for each span
_ALLOWED_EXCESS = 1.0  # of the accuracy, by which a checked pose may be off beyond the errors that are stated
_VOUCHED = 2.0  # times the accuracy; a pose with a larger error goes to the full solver, and says nothing of the rest
_SECOND_TRY_WIDENING = 1.15  # of the discs, where light returns from beyond an end's clear radius

_planning = ScratchLock()


def spans_for(hardware: Link, distances: Pair, accuracy: float) -> list[Span]:
    """The spans that serve these distances from pupil to pupil, from far to near, as far as a small basis can.

    With the radii a and b, a crossing of length D has the Fresnel number N = ab / λD. One basis for several distances
    must also hold the chirp between them, whose size is the span's depth, max(a, b)² / λ · (1 / D - 1 / longest). Each
    span is extended towards the near end until its depth is 1 + 0.6 N. Solved for D, that is
    D = (max(a, b)² - 0.6 ab) / (λ + max(a, b)² / longest).
    """
    if accuracy < _FINEST_ACCURACY:
        return []
    near, far = gates_of(hardware)
    optics = near.length + far.length
    nearest = max((1 - _SLACK) * distances[0] - optics, optics_length(hardware) - optics + _SLACK * distances[0])
    longest = (1 + _SLACK) * distances[1] - optics + 2 * far.bare_focal_length
    spans: list[Span] = []
    while longest > nearest and len(spans) < _MOST_SPANS:
        radii = clear_radii_of(hardware, longest)
        fresnel_squared, widest_fresnel_squared = (
            radii[0] * radii[1] / hardware.wavelength,
            max(radii) ** 2 / hardware.wavelength,
        )
        shortest = max(nearest, fresnel_squared / _MOST_FRESNEL_NUMBER)
        # The crossing at which the span's depth reaches its limit. A span is stretched to avoid a very short last one.
        deepest = (widest_fresnel_squared - _DEPTH_PER_FRESNEL_NUMBER * fresnel_squared) / (
            1 + widest_fresnel_squared / longest
        )
        if 1 / shortest - 1 / longest > _STRETCH * (1 / deepest - 1 / longest):
            shortest = deepest
        span = Span(shortest, longest, clear_radii_of(hardware, shortest), hardware.wavelength)
        if shortest > (1 - _SLACK) * longest or span.fresnel_number > _STRETCH * _MOST_FRESNEL_NUMBER:
            break
        if has_wide_receiver(hardware, shortest):
            break
        spans.append(span)
        longest = shortest
    return spans


def planning_cost(spans: list[Span]) -> float:
    """In full solves. A basis has about (2N + 4)² radial functions for a Fresnel number N, and more for its depth."""
    return _SOLVES_PER_FUNCTION * math.fsum((2 * span.fresnel_number + span.depth / 2 + 4) ** 2 for span in spans)


def segments_for(link: Link, distances: Pair, accuracy: float) -> list[Segment]:
    """All the tables that can be had. The last few are kept, for links that differ only in their surroundings."""
    if not is_round(link):
        return []
    with _planning:
        return _planned_segments(hardware_of(link), distances, accuracy, limits.memory)


@lru_cache(maxsize=2)
def _planned_segments(hardware: Link, distances: Pair, accuracy: float, memory: int) -> list[Segment]:
    spans, segments = spans_for(hardware, distances, accuracy), list[Segment]()
    with serial_blas():
        for span in spans:
            try:
                more = _checked_span(hardware, span, accuracy, most_segments=max(_MOST_SEGMENTS // len(spans), 1))
            except LimitError:
                break
            ends = [end for segment in segments + more for end in (segment.tables.near, segment.tables.far)]
            matrices = [end.matrix for source in {each.source for each in segments + more} for end in source.ends]
            held = sum(end.coefficients.nbytes + end.misfits.nbytes for end in ends)
            if held + _EXTRA_COPIES * sum(matrix.nbytes for matrix in matrices) > memory / 2:
                break
            segments += more
    return segments


def _checked_span(hardware: Link, span: Span, accuracy: float, most_segments: int) -> list[Segment]:
    """The span's tables, if need be on wider discs; or none, if they still fail their check."""
    for widening in (1.0, _SECOND_TRY_WIDENING):
        widened = span._replace(radii=(widening * span.radii[0], widening * span.radii[1]))
        segments = plan_span(hardware, widened, accuracy, most_segments)
        differences, errors = _compare(hardware, span, segments, accuracy)
        if (differences - errors).max(initial=0) <= _ALLOWED_EXCESS * accuracy and differences.size:
            return [replace(segment, floor=math.sqrt(np.mean(differences**2))) for segment in segments]
    return []


def checked_poses(hardware: Link, span: Span, count: int, view: float = 1.0) -> Iterator[tuple[Link, Array]]:
    """Seeded links within a span and that share of the views, each with an array of its one BEAM record."""
    near_sine, far_sine = (view * widest_sines(hardware, side)[0] for side in (0, 1))
    generator, way = np.random.default_rng(0), way_of(hardware, candidates(None, hardware)[0])
    # A Latin hypercube, so that a few poses cover each of the four pose invariants.
    shares = (np.array([generator.permutation(count) for _ in range(4)]).T + 0.5) / count
    for depth, near, far, azimuth in shares.tolist():
        length = 1 / (depth / span.shortest + (1 - depth) / span.longest) - gates_of(hardware)[1].bare_focal_length
        link = posed(hardware, length, (near * near_sine, far * far_sine), math.pi * azimuth)
        yield link, way.judge(poses_from(link, {}))[1]


def _compare(hardware: Link, span: Span, segments: list[Segment], accuracy: float) -> tuple[Array, Array]:
    """How far the tables are from a finer full solve on seeded poses, and the errors that the two state."""
    differences, errors = [], []
    for link, invariants in checked_poses(hardware, span, _CHECKS):
        (found,) = look_up(segments, invariants)
        if found["error"] <= _VOUCHED * accuracy:
            (mode,), _ = find_modes(link, Options(method="direct", accuracy=accuracy / 10), 1)
            differences.append(abs(found["gamma"] - mode.gamma))
            errors.append(found["error"] + mode.error)
    return np.array(differences), np.array(errors)
