"""Where a link can be lit, as far as geometry can tell, so that ``optimize`` steps over no narrow window.

Geometry costs far less than a solve. So it is followed closely, and solves are spent only where it finds light.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.cavity.room import candidates
from fastrbs.optics.geometry.darkness import Darkness
from fastrbs.optics.layout import lay_out
from fastrbs.scene.link import Link, path_length
from fastrbs.scene.link_only import require_link
from fastrbs.searches.search import Search
from fastrbs.searches.sightlines import Sightline, edge_steps, sightline
from fastrbs.sweeps.parameters import POSE, SURROUNDINGS, within
from fastrbs.units import exactly

_POINTS_PER_WINDOW = 7  # a scan with fewer in a window gets so many more
_SHARE_OF_THE_VIEW = 0.25  # by which the beam may turn between two looks at the geometry
_CURVATURE = 2.0  # between two looks, the beam is taken to turn by at most this many times the angle between them
_MOST_HALVINGS = 14  # of a scan's step; a narrower window is no design that could be built
_FEWEST_LIT = 4  # designs of a sample; a path with fewer gets designs that are aimed at it
_NO_PATH = 1e4  # fields of view by which a path that does not exist is taken to miss
_Key = tuple[int, int]  # a pose, and one of the room's paths


class _Look(NamedTuple):
    """The geometry at one value.

    lit: the paths that are in view, and not blocked.
    """

    value: float
    paths: dict[_Key, Sightline]
    lit: frozenset[_Key]


def moves_the_beam(names: Sequence[str]) -> list[str]:
    """Those of the parameters that can open a window and close it again. A larger lens only ever widens one."""
    return [name for name in within(names, POSE, SURROUNDINGS) if name not in ("attenuation", "reflectance")]


def with_windows(search: Search, name: str, scan: Array) -> Array:
    """The scan, with more values in each window that it would cross in a few steps or miss.

    A window is a range in which every pose has a lit path, and in which those paths stay the same.
    """
    if not moves_the_beam([name]):
        return scan

    def look(value: float) -> _Look:
        return _look(search, {name: exactly(value)}, value)

    coarse = [look(value) for value in scan.tolist()]
    looks = [coarse[0], *(seen for pair in pairwise(coarse) for seen in _between(*pair, look, _MOST_HALVINGS))]
    added = []
    for lit, run in groupby(looks, key=lambda seen: seen.lit):
        values = [seen.value for seen in run]
        is_sampled = np.count_nonzero((values[0] <= scan) & (scan <= values[-1])) >= _POINTS_PER_WINDOW
        if len({pose for pose, _ in lit}) == len(search.links) and not is_sampled:
            added += np.linspace(values[0], values[-1], _POINTS_PER_WINDOW).tolist()
    return np.union1d(scan, added)


def _links(search: Search, values: Mapping[str, float]) -> Iterator[tuple[_Key, Link]]:
    """The link along each path, at each pose. Values that make no link have no paths."""
    for pose in range(len(search.links)):
        try:
            link = require_link(search.link_at(values, pose))
            paths = [candidate.link_along(link) for candidate in candidates(search.problem.room, link)]
        except ValueError:
            continue
        yield from (((pose, index), along) for index, along in enumerate(paths) if along and path_length(along) > 0)


def _is_lit(link: Link) -> bool:
    try:
        return not isinstance(lay_out(link), Darkness)
    except ValueError:
        return False


def _look(search: Search, values: Mapping[str, float], value: float) -> _Look:
    links = dict(_links(search, values))
    lit = frozenset(key for key, link in links.items() if _is_lit(link))
    return _Look(value, {key: sightline(link) for key, link in links.items()}, lit)


def _between(first: _Look, last: _Look, look: Callable[[float], _Look], halvings: int) -> Iterator[_Look]:
    """Looks after ``first`` and up to ``last``, so close together that no window lies between two of them."""
    if not halvings or not any(_may_hide_a_window(first, last, key) for key in first.paths.keys() | last.paths.keys()):
        yield last
        return
    halfway = look((first.value + last.value) / 2)
    yield from _between(first, halfway, look, halvings - 1)
    yield from _between(halfway, last, look, halvings - 1)


def _may_hide_a_window(first: _Look, last: _Look, key: _Key) -> bool:
    if key not in first.paths or key not in last.paths:  # the receiver crosses the mirror's plane
        return True
    before, after = first.paths[key], last.paths[key]
    turns = np.linalg.norm(after.directions - before.directions, axis=1)
    # To come into view and leave it again, the beam must turn by at least the sum of its two distances from the view.
    if (_beyond_the_view(before) + _beyond_the_view(after) > _CURVATURE * turns).any():
        return False
    if (turns > _SHARE_OF_THE_VIEW * np.minimum(before.views, after.views)).any():
        return True
    # A gap between two bodies, or a small mirror. Where there is light already, the scan's peaks are refined anyway.
    return key not in first.lit & last.lit and edge_steps(before, after, clipping_only=False) > 1


def _beyond_the_view(path: Sightline) -> Array:
    """For each end and the mirror, how far the beam is outside its range, in radians; negative if it is inside."""
    angles = np.arctan2(np.hypot(*path.directions.T[:2]), path.directions[:, 2])
    return angles - np.arcsin(np.minimum(path.views, 1))


def aimed_points(
    search: Search, values_at: Callable[[Array], Mapping[str, float]], sample: Array, moving: Array, count: int
) -> Array:
    """Up to ``count`` lit points of the unit cube for each path that the ``sample`` of it all but misses.

    The receiver and the beam are first aimed at each other, by least squares on the geometry. Each of the sample's
    points then moves towards that aim, until it is lit.

    values_at: the design at a point of the cube.
    moving: which sides of the cube move the beam.
    """
    poses = range(len(search.links))

    def lit_paths(point: Array) -> set[_Key]:
        return {key for key, link in _links(search, values_at(point)) if _is_lit(link)}

    seen, found = [lit_paths(point) for point in sample], []
    for path in range(len(candidates(search.problem.room, search.link))):
        wanted = {(pose, path) for pose in poses}
        if sum(wanted <= lit for lit in seen) >= _FEWEST_LIT:
            continue
        aim = _aim(search, values_at, sample, moving, path)
        if not wanted <= lit_paths(aim):
            continue
        for point in sample[:count]:
            nearer = (np.where(moving, aim + (point - aim) / 2**step, point) for step in range(_MOST_HALVINGS))
            found.append(next((trial for trial in nearer if wanted <= lit_paths(trial)), aim))
    return np.reshape(found, (-1, sample.shape[1]))


def _aim(
    search: Search, values_at: Callable[[Array], Mapping[str, float]], sample: Array, moving: Array, path: int
) -> Array:
    """The point at which one path is nearest to both ends' axes, over all poses, in shares of the fields of view."""
    from scipy.optimize import least_squares

    def misses(point: Array) -> Array:
        found = np.full((len(search.links), 3, 3), _NO_PATH)
        for (pose, index), link in _links(search, values_at(point)):
            if index == path:
                line = sightline(link)
                found[pose] = (line.directions - (0, 0, 1)) / line.views[:, None]
        return found.ravel()

    aim = min(sample, key=lambda point: float(np.sum(misses(point) ** 2))).copy()

    def moved(shares: Array) -> Array:
        aim[moving] = shares
        return aim

    return moved(least_squares(lambda shares: misses(moved(shares)), aim[moving], bounds=(0, 1), max_nfev=30).x)
