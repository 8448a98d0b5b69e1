"""Warnings for poses that pass every check one by one, but as a whole seem to be in degrees or in millimetres."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from fastrbs.arrays import Array
from fastrbs.cavity.distances import is_out_of_reach, warn_if_out_of_reach
from fastrbs.cavity.room import candidates
from fastrbs.checks.slips import round_in_degrees
from fastrbs.errors import FastrbsWarning, warn
from fastrbs.geometry.chief_ray import CLEAR, ray_verdict
from fastrbs.optics.geometry.chief_ray import chief_ray_of
from fastrbs.scene.link import Link
from fastrbs.scene.link_only import require_link
from fastrbs.scene.pose import FAR
from fastrbs.sweeps.parameters import OPTICS, POSE, SURROUNDINGS, with_values, within
from fastrbs.sweeps.study import Study, row_of
from fastrbs.units import deg

_SAMPLE = 48  # points whose geometry is looked at
_FEWEST_ROWS, _FEWEST_IN_VIEW = 5, 3  # fewer are no evidence
_MOSTLY = 0.9  # of the points must be out of reach
_ANGLES = ("tilt_x", "tilt_y", "field_angle")
_FACING_AWAY = 0.02  # a log in radians seldom has more than this share of its rows past a right angle
_TUMBLING = 0.3  # unless it covers a whole turn, which puts about half of them there
_STEADY = 0.05  # rad; a hand moves by about 0.14 rad (docs/rooms.md), and a sensor at rest by under 0.05°


def warn_of_unit_slips(study: Study) -> None:
    """Look at the geometry of a sample of the points, if their numbers give any cause."""
    if not isinstance(study.problem.link, Link):
        return
    angles = [name for name in _ANGLES if name in study.parameters and not study.parameters[name].insisted]
    if any(_is_odd_as_radians(study.parameters[name].values) for name in angles):
        _warn_of_degrees(study, [name for name in angles if study.parameters[name].dimension])
    places = [study.parameters[name] for name in ("x", "y", "z", "distance") if name in study.parameters]
    is_far = any((np.abs(axis.values) >= FAR / 2).any() for axis in places) or is_out_of_reach(study.problem.link)
    if is_far and not any(axis.insisted for axis in places):
        far = [link for link in _links(study, _sample(study)) if is_out_of_reach(link)]
        if len(far) >= _MOSTLY * _SAMPLE:
            warn_if_out_of_reach(far[0])


def _is_odd_as_radians(angles: Array) -> bool:
    """Whether a column looks unlike a receiver's attitude in radians.

    Being out of view is not enough: a hand holds a phone at about 0.5 rad, where most links are rightly dark. But a
    hand is not steady, and it seldom turns the receiver away by more than a right angle.
    """
    known = angles[np.isfinite(angles)]
    if known.size < _FEWEST_ROWS or round_in_degrees(known[known != 0][:_SAMPLE]).any():
        return False
    if np.allclose(np.diff(known[:_SAMPLE], 2), 0, atol=1e-9):  # typed by its ends, which ``checks.angles`` has judged
        return False
    facing_away = np.mean(np.abs(known) > np.pi / 2)
    is_one_turn = np.abs(known).max() <= np.pi or (known.min() >= 0 and known.max() <= 2 * np.pi)
    if is_one_turn and facing_away > _TUMBLING and np.ptp(known) > 1.5 * np.pi:
        return False
    return bool(facing_away > _FACING_AWAY or (known.std() < _STEADY and np.abs(known).max() > _STEADY))


def _warn_of_degrees(study: Study, names: list[str]) -> None:
    as_radians = _sample(study)
    as_degrees = as_radians | {name: as_radians[name] * deg for name in names}
    seen = sum(_is_in_view(study, link) for link in _links(study, as_radians))
    if 2 * seen >= _SAMPLE:
        return
    would_be = sum(_is_in_view(study, link) for link in _links(study, as_degrees))
    if would_be >= max(2 * seen, _FEWEST_IN_VIEW):
        warn(
            f"{' and '.join(names)} may be in degrees: as radians, about {seen / _SAMPLE:.0%} of the points are inside "
            f"the field of view, and as degrees {would_be / _SAMPLE:.0%} would be. They are taken as radians. Multiply "
            "degrees by deg, or if you mean them, wrap the values in exactly(). Both are in fastrbs.units",
            FastrbsWarning,
        )


def _sample(study: Study) -> dict[str, Array]:
    """The parameters that decide the geometry, at cells that are drawn at random but always the same."""
    columns = study.at_cells(np.random.default_rng(0).integers(study.size, size=_SAMPLE))
    return {name: columns[name] for name in within(columns, POSE, SURROUNDINGS, OPTICS)}


def _links(study: Study, columns: Mapping[str, Array]) -> Iterator[Link]:
    insisted = [name for name, axis in study.parameters.items() if axis.insisted]
    for index in range(_SAMPLE):
        with suppress(ValueError):  # the point's own fault, which its solve will report
            yield with_values(require_link(study.problem.link), row_of(columns, insisted, index))


def _is_in_view(study: Study, link: Link) -> bool:
    for candidate in candidates(study.problem.room, link):
        with suppress(ValueError):
            along = candidate.link_along(link)
            if along is not None and ray_verdict(*chief_ray_of(along)[:2]) == CLEAR:
                return True
    return False
