"""A picture of the room."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon

from fastrbs import checks
from fastrbs.cavity.mode import Mode
from fastrbs.cavity.room import Room, reflectors_of
from fastrbs.kernels.jit import Array
from fastrbs.optics.layout import unfold
from fastrbs.plot.axes import given_or_new
from fastrbs.scene.link import Link
from fastrbs.scene.scenery import Ball, Reflector, Rod, core, facing, half_axes
from fastrbs.waves.grid import rotation


def scene(source: Link | Mode, room: Room | None = None, across: str = "x", ax: Axes | None = None) -> Axes:
    """The link and its folded beam, projected on the plane of z and ``across`` ("x" or "y").

    Given a Mode, a beam that does not form is dashed. ``room`` adds its mirrors and obstacles.
    """
    link = source.cavity if isinstance(source, Mode) else source
    checks.instance("source", link, Link)
    assert isinstance(link, Link)
    view, ax = [2, "xy".index(checks.choice("across", across, ("x", "y")))], given_or_new(ax)
    pose = link.pose
    path = np.array([(0, 0, 0), (pose.x, pose.y, pose.z)])
    things = [*link.obstacles]
    if link.reflector is not None:
        image, normal = unfold(link)[0], facing(link.reflector)
        path = np.insert(path, 1, image * (normal @ link.reflector.point) / (normal @ image), axis=0)
        things.append(link.reflector)
    if room is not None:
        things += [*checks.instance("room", room, Room).obstacles, *reflectors_of(room).values()]

    dark = isinstance(source, Mode) and source.gamma == 0
    ax.plot(*path[:, view].T, color="tab:red", linestyle="--" if dark else "-", label="no beam" if dark else "beam")
    axes = (np.array([0, 0, 1.0]), -rotation(pose.tilt_x, pose.tilt_y)[:, 2])
    for name, point, axis, marker in zip(("transmitter", "receiver"), path[[0, -1]], axes, "sD", strict=True):
        ax.plot(*np.array([point, point + 0.06 * pose.z * axis])[:, view].T, color="black", linewidth=1)
        ax.plot(*point[view], marker, color="white", markeredgecolor="black", label=name, zorder=4)
    for thing in dict.fromkeys(things):
        if isinstance(thing, Reflector):
            _draw_mirror(ax, thing, view)
        else:
            ax.add_patch(Polygon(_outline(thing, view), facecolor="0.45", edgecolor="0.45", label="obstacle", zorder=3))
    handles, labels = ax.get_legend_handles_labels()
    unique = dict(zip(labels, handles, strict=True))
    ax.legend(unique.values(), unique.keys(), loc="best", fontsize="small", ncols=2)
    ax.set(xlabel="z (m)", ylabel=f"{across} (m)")
    if not ax.collections:  # a map underneath has chosen the frame already
        ax.margins(0.06, 0.3)
        ax.set_aspect("equal", adjustable="datalim")
    return ax


def _draw_mirror(ax: Axes, mirror: Reflector, view: list[int]) -> None:
    axes, center, normal = half_axes(mirror), np.array(mirror.point)[view], facing(mirror)[view]
    if axes is None:
        if np.hypot(*normal) > 1e-9:  # otherwise the wall is the page itself
            ax.axline(
                tuple(center),
                tuple(center + 1e-3 * normal[::-1] * (1, -1)),
                color="tab:cyan",
                linewidth=3,
                label="mirror",
            )
        return
    corners = _circle() if mirror.radius else np.array([(1, 1), (1, -1), (-1, -1), (-1, 1)])
    outline = center + corners @ axes[:, view]
    ax.add_patch(Polygon(outline, edgecolor="tab:cyan", fill=False, linewidth=3, label="mirror", zorder=3))


def _circle() -> Array:
    angles = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _outline(body: Ball | Rod, view: list[int]) -> Array:
    ends, circle = core(body)[:, view], _circle()
    return ends[(circle @ (ends[1] - ends[0]) > 0).astype(int)] + body.radius * circle
