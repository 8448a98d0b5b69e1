"""A picture of the room."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.markers import MarkerStyle
from matplotlib.transforms import Affine2D

from fastrbs import checks
from fastrbs.arrays import Array
from fastrbs.cavity.mode import Mode
from fastrbs.cavity.room import Room, candidates, mounts_of, reflectors_of
from fastrbs.laser.beam import Beam
from fastrbs.optics.geometry.steering import standing_reflector
from fastrbs.optics.geometry.trains import trace
from fastrbs.plot.axes import given_or_new, legend, legend_below, plain
from fastrbs.plot.beams import DrawnBeam, draw_path, trace_path
from fastrbs.plot.projection import Page, choose_page, draw_body, draw_plane
from fastrbs.scene.link import Link
from fastrbs.scene.link_only import require_link
from fastrbs.scene.pose import Mount, receiver_axes
from fastrbs.scene.scenery import Reflector, rim_of
from fastrbs.scene.train import Element, Gap, Lens
from fastrbs.waves.grid import Triple

_NAMED_SIDES = 4  # of the polygon that stands for a round mirror, in placing its name
_MOST_STRETCH = 20  # a map that is more times as long as it is wide would shrink to a line at equal scales
_POINTER = 0.06  # the length of the line that shows where an end looks, as a share of the path's


def scene(
    source: Link | Mode | Beam | Room | Sequence[Beam],
    room: Room | None = None,
    across: str = "x",
    ax: Axes | None = None,
    *,
    view: str | None = None,
    **style: Any,
) -> Axes:
    """A link in its room: the mounts, lenses and stops, mirrors, bodies and the folded beam.

    source: a result of ``solve`` or ``lase``, with every path that lases; the list that ``lase_together`` returns; a
        Link, with every path that the geometry leaves open; or a Room alone. A beam that does not form is dashed, and a
        blocked one ends at a cross. A steered mirror is drawn as it is turned.
    room: adds its mounts, mirrors and obstacles.
    view: "above" (x and y), or "side" (``across``, which is "x" or "y", and z upwards). By default it follows a map on
        ``ax``; or else it is "side" for a mounted transmitter, and has z running to the right for any other.
    style: passed to ``Axes.plot`` for the beams.
    """
    if isinstance(checks.instance("source", source, Link, Mode, Beam, Room, list, tuple), Room):
        room, sources = source, []  # type: ignore[assignment]
    else:
        sources = _sources(source)
    links = [_link_of(one) for one in sources]
    room, ax = Room() if room is None else checks.instance("room", room, Room), given_or_new(ax)
    mounts = {mount: name for name, mount in mounts_of(room).items()}
    if not (mounts and any(map(_has_a_choice, sources))):
        mounts = {link.mount: "" for link in links} | mounts
    page = choose_page(ax, view, across, mounted=any(mount != Mount() for mount in mounts))

    spans = [math.dist(link.pose.position, mount.position) for mount in mounts for link in links]
    pointer = _POINTER * max(spans, default=1.0)
    paths = [path for one in sources for path in _paths(one, room)]
    is_choice = any(map(_has_a_choice, sources)) and sum(path.clear for path in paths) > 1
    for path in paths:
        draw_path(ax, page, path, "open path" if is_choice else "beam", style)
    for mount, name in mounts.items():
        _draw_end(ax, page, mount.position, pointer * mount.axes[:, 2], "s", "transmitter")
        _draw_optics(ax, page, mount.position, mount.axes[:, 2], links[0].transmitter_optics if links else ())
        _write_name(ax, page, mount.position, name)
    for link in links:
        looking = -receiver_axes(link.pose, link.mount)[:, 2]
        _draw_end(ax, page, link.pose.position, pointer * looking, "D", "receiver")
        _draw_optics(ax, page, link.pose.position, looking, link.receiver_optics)
    _draw_scenery(ax, page, links, room, [path for path in paths if path.clear or path.blocked_at is not None])
    _finish(ax, page)
    return ax


def _sources(source: Any) -> list[Link | Mode | Beam]:
    if not isinstance(source, list | tuple):
        return [source]
    if not source:
        raise ValueError("source is an empty list; give the Beams that lase_together has returned")
    return [checks.instance(f"source[{index}]", one, Link, Mode, Beam) for index, one in enumerate(source)]


def _link_of(source: Link | Mode | Beam) -> Link:
    link = source if isinstance(source, Link) else source.cavity
    if not isinstance(link, Link):
        raise TypeError("source must be a Link or one of its results; a Resonator has no room to draw")
    return link


def _has_a_choice(source: object) -> bool:
    """Whether the source has yet to choose among a room's paths."""
    return isinstance(source, Link) and source.reflector is None


def _paths(source: Link | Mode | Beam, room: Room) -> list[DrawnBeam]:
    """The source's own path past the room's obstacles; or those of the room that are open or blocked, if any is."""
    link = _link_of(source)
    if isinstance(source, Beam) and (
        lit := [require_link(own.link) for own in source._lights if source.paths[own.name] > 0]
    ):
        return [trace_path(along)._replace(clear=True, blocked_at=None) for along in lit]
    if not _has_a_choice(source):
        unused = [mirror for mirror in reflectors_of(room).values() if mirror != link.reflector]
        path = trace_path(replace(link, obstacles=[*link.obstacles, *room.obstacles, *unused]))
        return [path._replace(clear=path.clear and not _is_dark(source))]
    links = [along for candidate in candidates(room, link) if (along := candidate.link_along(link))]
    paths = [trace_path(along) for along in links]
    direct = [path for path, along in zip(paths, links, strict=True) if along.reflector is None]
    return [path for path in paths if path.clear or path.blocked_at is not None] or direct


def _is_dark(source: Link | Mode | Beam) -> bool:
    if isinstance(source, Beam):
        return source.circulating_power == 0
    return isinstance(source, Mode) and source.gamma == 0


def _draw_end(ax: Axes, page: Page, pupil: Triple, pointer: Array, marker: str, label: str) -> None:
    ax.plot(*page.place(pupil + np.outer([0, 1], pointer)).T, color="black", linewidth=1)
    ax.plot(*page.place(pupil), marker, color="white", markeredgecolor="black", label=label, zorder=4)


def _draw_optics(ax: Axes, page: Page, pupil: Triple, axis: Array, elements: Sequence[Element]) -> None:
    """Each lens and stop at its true size, which shows on zooming in, and as a mark across the axis."""
    x, y = page.flat(axis)
    turn = Affine2D().rotate(math.atan2(y, x))
    parts = [element for element in elements if not isinstance(element, Gap)]
    for part, stop in zip(parts, trace(tuple(elements)).stops, strict=True):
        label, colour, shape = ("lens", "tab:blue", "d") if isinstance(part, Lens) else ("stop", "black", "|")
        center = pupil + stop.distance * axis
        draw_plane(ax, page, Reflector(tuple(center), tuple(axis), radius=part.radius), color=colour, linewidth=2)
        mark = MarkerStyle(shape, transform=Affine2D().scale(0.5, 1) + turn)
        ax.plot(*page.place(center), marker=mark, markersize=12, color=colour, linestyle="", label=label, zorder=3.5)


def _draw_scenery(ax: Axes, page: Page, links: list[Link], room: Room, paths: list[DrawnBeam]) -> None:
    """A mirror stands as it does for the first of the ``paths`` that uses it, and otherwise at rest."""
    standing = {path.link.reflector: standing_reflector(path.link) for path in reversed(paths)}
    mirrors = [*reflectors_of(room).values(), *(link.reflector for link in links if link.reflector)]
    for thing in dict.fromkeys([*mirrors, *room.obstacles, *(body for link in links for body in link.obstacles)]):
        if not isinstance(thing, Reflector):
            draw_body(ax, page, thing)
        elif thing in mirrors:
            draw_plane(ax, page, standing.get(thing) or thing, color="tab:cyan", linewidth=3, label="mirror")
        else:
            draw_plane(ax, page, thing, color="0.45", linewidth=3, label="panel")
    for name, mirror in reflectors_of(room).items():
        # By its topmost corner, since things stand in front of its middle.
        x, y, z = max([*rim_of(mirror, _NAMED_SIDES), np.array(mirror.point)], key=lambda point: page.place(point)[1])
        _write_name(ax, page, (x, y, z), name)


def _write_name(ax: Axes, page: Page, point: Triple, name: str) -> None:
    """To the right of a point, and below any names that are there already."""
    if not name:
        return
    x, y = page.place(point)
    earlier = sum(getattr(text, "xy", None) == (x, y) for text in ax.texts)
    backing = {"facecolor": "white", "alpha": 0.6, "linewidth": 0, "pad": 1}
    style: dict[str, Any] = {"textcoords": "offset points", "fontsize": "small", "bbox": backing}
    ax.annotate(plain(name), (x, y), (6, 4 - 11 * earlier), **style)


def _finish(ax: Axes, page: Page) -> None:
    across, up = (f"{name} ({units})" for name, units in zip(page.names, page.units, strict=True))
    ax.set(xlabel=across, ylabel=up)
    if not ax.collections:
        legend(ax, loc="best", ncols=2)
        ax.margins(0.08, 0.3)
        ax.set_aspect("equal", adjustable="datalim")
        return
    legend_below(ax)  # a map leaves no free corner
    # A map underneath has chosen the frame already, and may have another unit on each axis.
    sides = np.abs([np.diff(ax.get_xlim())[0], np.diff(ax.get_ylim())[0]]) / page.scale
    if sides.max() <= _MOST_STRETCH * sides.min():
        ax.set_aspect(page.scale[0] / page.scale[1], adjustable="box")
