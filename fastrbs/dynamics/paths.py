"""The paths that may lase during a run, each laid out with a screen for every obstacle that will come near it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastrbs.cavity.mode import Mode
from fastrbs.cavity.room import Room
from fastrbs.cavity.solver import Notice
from fastrbs.dynamics.motion import OUT_OF_THE_WAY, Track, tracks_of
from fastrbs.errors import SamplingWarning
from fastrbs.laser.exposure import stops_of
from fastrbs.laser.laser import DEFAULT_ACCURACY, Laser
from fastrbs.laser.medium import THICK_CRYSTAL, unshared_part
from fastrbs.laser.open_paths import OpenPath, open_paths
from fastrbs.laser.power_balance import place_along
from fastrbs.laser.steady_state import below_threshold, find_steady_state
from fastrbs.laser.work import Work
from fastrbs.optics.geometry.targets import Exit, Target
from fastrbs.scene.link import Cavity, Link, optical_length
from fastrbs.scene.scenery import Ball, Obstacle, upright_axes
from fastrbs.waves.grid import Triple

LIGHT_SPEED = 299_792_458.0  # m/s
_MOST_DRIFT = 0.1  # of the distance to the nearer end; the edge's Fresnel length then changes by 5%
_NEARLY_LASING = 1.25  # an edge can lower a threshold a little, so a path is followed up to this many times the pump
_STAND_IN_RADIUS = 1e-3  # m


class Path(NamedTuple):
    """One open path. ``link`` is along it, and ``round_trip_time`` is in seconds.

    stops: what the light from each side meets, with the planned silhouettes of the ``tracks``.
    threshold: in watts, with no moving obstacle in the way.
    """

    name: str
    mount: str
    link: Cavity
    laser: Laser
    tracks: list[Track]
    stops: list[list[Target | Exit]]
    round_trip_time: float
    threshold: float

    def lights_any_of(self, obstacles: int) -> bool:
        """Whether its light lands on one of the first so many obstacles."""
        stops = (stop for side in self.stops for stop in side)
        return any(isinstance(stop, Exit) or 0 <= stop.silhouette.obstacle < obstacles for stop in stops)


def round_trip_time(link: Cavity) -> float:
    """Twice the optical path between the two mirrors, over the speed of light."""
    return 2 * optical_length(link) / LIGHT_SPEED


def all_obstacles(link: Cavity, room: Room | None) -> tuple[Obstacle, ...]:
    """The link's obstacles, and then the room's."""
    return (*link.obstacles, *(room.obstacles if room else ()))


def find_paths(
    link: Cavity, room: Room | None, velocities: Mapping[int, Triple], duration: float, pump: float, reflectivity: float
) -> list[list[Path]] | str:
    """The paths of each mount that has to be followed; or why there is none.

    The first mount gives the most output with no moving obstacle in the way. The others light some obstacle.
    """
    obstacles = all_obstacles(link, room)
    standing = [OUT_OF_THE_WAY if index in velocities else one for index, one in enumerate(obstacles)]
    own = len(link.obstacles)
    clear_link = replace(link, obstacles=standing[:own]) if isinstance(link, Link) else link
    clear_room = room and replace(room, obstacles=standing[own:])
    with Work(DEFAULT_ACCURACY) as work:
        found = open_paths(clear_link, clear_room, reflectivity, work)
    if isinstance(found, Mode):
        return found.reason
    lasing = [path for path in found if path.lases_alone(_NEARLY_LASING * pump if velocities else pump)]
    if not lasing:
        threshold = found[0].threshold.power
        return below_threshold(threshold) if threshold > pump else "the cavity loses too much light to be followed"
    mount = lasing[0].mode.mount
    if any(path.mode.mount != mount for path in lasing):
        mount = find_steady_state(clear_link, clear_room, pump, reflectivity, DEFAULT_ACCURACY)[0].mount
    by_mount: dict[str, list[Path]] = {mount: []}
    for path in lasing:
        by_mount.setdefault(path.mode.mount, []).append(_with_tracks(path, obstacles, velocities, duration))
    serving, *others = by_mount.values()
    return [serving, *(paths for paths in others if any(path.lights_any_of(len(obstacles)) for path in paths))]


def _with_tracks(
    path: OpenPath, obstacles: tuple[Obstacle, ...], velocities: Mapping[int, Triple], duration: float
) -> Path:
    link = path.link
    laser = Laser.along(link, path.reflectivity, DEFAULT_ACCURACY, path.mode.gamma)
    if not isinstance(link, Link):
        whole = laser._replace(layout=laser.whole)
        return Path(path.mode.path, "", link, whole, [], [[], []], round_trip_time(link), path.threshold.power)
    beam_radius = max(end.clear_radius for end in laser.layout.ends)
    tracks = tracks_of(replace(link, obstacles=obstacles), velocities, beam_radius, duration)
    clipping = tuple(track.planned for track in tracks if track.planned and track.clips)
    stray = tuple(track.planned for track in tracks if track.planned and not track.clips and track.beyond is None)
    beyond = [(track.beyond, track.planned) for track in tracks if track.planned and track.beyond is not None]

    layout = laser.whole  # all the light on the output coupler is measured on every trip
    if clipping and layout.window_error:  # a large receiver's window must hold the light that the edges scatter
        stand_ins = [_beside_the_beam(link, one.depth, one.clearance) for one in clipping]
        beside = replace(link, obstacles=[*link.obstacles, *stand_ins])
        layout = layout._replace(ends=Laser.along(beside, path.reflectivity, DEFAULT_ACCURACY).whole.ends)
    silhouettes = tuple(sorted(layout.silhouettes + clipping, key=lambda silhouette: silhouette.depth))
    layout = layout._replace(silhouettes=silhouettes, non_clipping=layout.non_clipping + stray)
    laser = laser._replace(layout=layout, whole=layout)
    stops = stops_of(laser, link, len(obstacles), beyond)
    return Path(
        path.mode.path, path.mode.mount, link, laser, tracks, stops, round_trip_time(link), path.threshold.power
    )


def _beside_the_beam(link: Link, depth: float, clearance: float) -> Ball:
    place = place_along(link, depth)
    x, y, z = place - place_along(link, depth - _STAND_IN_RADIUS)
    sideways = upright_axes((x, y, z), None)[:, 0]
    return Ball(tuple(np.add(place, (clearance + _STAND_IN_RADIUS) * sideways)), _STAND_IN_RADIUS)


def drift_notices(paths: list[Path]) -> list[Notice]:
    """A warning for each obstacle that moves far along the beam while it cuts into it."""
    notices: list[Notice] = []
    for path in paths:
        for track in path.tracks:
            assert track.planned is not None
            depth = track.planned.depth
            if track.drift > _MOST_DRIFT * max(min(depth, path.laser.layout.length - depth), track.rim):
                message = (
                    f"obstacle {track.planned.obstacle} moves {track.drift:.2g} m along the beam while it cuts into "
                    f"it, but its shadow is kept {depth:.3g} m from the transmitter; the errors do not include this"
                )
                notices.append((message, SamplingWarning))
    return notices


def crystal_notices(paths: list[Path], accuracy: float) -> list[Notice]:
    """A warning if the paths of one mount part too far in a thick crystal."""
    share = unshared_part([path.laser for path in paths]) if paths else 0.0
    message = f"the energies are uncertain by {share:.2g} of themselves, which the errors leave out: {THICK_CRYSTAL}"
    return [(message, SamplingWarning)] if share > accuracy else []
