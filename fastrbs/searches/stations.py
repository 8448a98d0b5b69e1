"""Where to solve a link as one parameter moves, so that no failure is stepped over and few solves are wasted.

Geometry costs far less than a solve. So it is followed closely, and a solve is asked for whenever it has changed by
a step in a way that can affect the beam.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from fastrbs.cavity.room import candidates
from fastrbs.scene.link import Link, path_length
from fastrbs.searches.search import Search
from fastrbs.searches.sightlines import RATIO, Sightline, sightline, steps_between
from fastrbs.sweeps.parameters import parameter as row_of
from fastrbs.units import exactly

# The geometry alone tells how far these may move in a step. Any other parameter also moves by at most RATIO.
_GEOMETRIC = ("x", "y", "z", "distance", "defocus", "lens")
_ERRORS = ("gain_x", "gain_y", "gain_z", "_decenter_", "_tilt_")
_ERROR_SCALE = 0.1  # m or rad, for an error that starts at zero; its first steps are then 77 µm or 77 µrad
_NEAR_ZERO = 0.01  # of a parameter's first value; below that its steps stop shrinking, so that they can pass zero
_SHORTEST, _FARTHEST = 1e-9, 1e8  # moves, relative to a parameter's first value, or to 1 if that is 0


class _Snapshot(NamedTuple):
    """The geometry at one value.

    level: the value itself, in steps.
    paths: by pose and candidate; None if the value makes no link.
    """

    value: float
    level: float
    paths: dict[tuple[int, int], Sightline] | None


def stations(search: Search, parameter: str, start: float, stop: float) -> Iterator[float]:
    """Values from just past ``start`` up to ``stop``. An infinite stop is not reached."""
    # The geometry that is followed is that of a link's beam, which errors of the parts hardly move.
    is_error = any(word in parameter for word in _ERRORS) or not isinstance(search.link, Link)
    scale = abs(start) or (_ERROR_SCALE if is_error else 1.0)
    geometric = parameter.rpartition("_")[2] in _GEOMETRIC and not is_error

    def snapshot(value: float) -> _Snapshot:
        level = 0.0 if geometric else math.asinh(value / (_NEAR_ZERO * scale)) / math.log(RATIO)
        return _Snapshot(value, level, _paths(search, {parameter: exactly(value)}))

    solved = here = snapshot(start)
    for landmark in _landmarks(start, stop, scale, periodic=row_of(parameter).unit == "rad"):
        for ahead in _halved(here, snapshot(landmark), snapshot, _SHORTEST * scale):
            if here is not solved and _steps(solved, ahead, clipping_only=True) > 1:
                yield here.value
                solved = here
            here = ahead
    if math.isfinite(stop) or _steps(solved, here, clipping_only=True) > 0:
        yield here.value


def _landmarks(start: float, stop: float, scale: float, periodic: bool) -> Iterator[float]:
    """Values ever twice as far from the start, so that the scene moves in nearly straight lines between them."""
    farthest = 2 * math.pi if periodic else _FARTHEST * scale if math.isinf(stop) else math.inf
    extent, distance = min(abs(stop - start), farthest), _SHORTEST * scale
    while distance < extent:
        yield start + math.copysign(distance, stop - start)
        distance *= 2
    yield stop if extent < farthest else start + math.copysign(extent, stop - start)


def _halved(
    first: _Snapshot, last: _Snapshot, snapshot: Callable[[float], _Snapshot], shortest: float
) -> Iterator[_Snapshot]:
    """Snapshots after ``first`` and up to ``last``, at most a step apart unless the geometry jumps."""
    middle = (first.value + last.value) / 2
    if abs(last.value - first.value) <= max(shortest, _SHORTEST * abs(middle)) or _steps(first, last, False) <= 1:
        yield last
        return
    halfway = snapshot(middle)
    yield from _halved(first, halfway, snapshot, shortest)
    yield from _halved(halfway, last, snapshot, shortest)


def _paths(search: Search, values: dict[str, float]) -> dict[tuple[int, int], Sightline] | None:
    paths = {}
    try:
        for pose in range(len(search.links)):
            link = search.link_at(values, pose)
            for index, candidate in enumerate(candidates(search.problem.room, link)):
                along = candidate.link_along(link)
                if isinstance(along, Link) and path_length(along) > 0:
                    paths[pose, index] = sightline(along)
    except ValueError:
        return None
    return paths


def _steps(first: _Snapshot, second: _Snapshot, clipping_only: bool) -> float:
    """How many steps apart two snapshots are, on the path in view that has changed most."""
    if first.paths is None or second.paths is None:
        return 0.0 if first.paths is second.paths else math.inf
    steps = [abs(second.level - first.level)]
    for key in first.paths.keys() | second.paths.keys():
        before, after = first.paths.get(key), second.paths.get(key)
        if any(path is not None and path.nearly_in_view for path in (before, after)):
            steps.append(math.inf if before is None or after is None else steps_between(before, after, clipping_only))
    return max(steps)
