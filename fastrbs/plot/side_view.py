"""``beam``: the light along the whole path, seen from the side."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from fastrbs import checks
from fastrbs.arrays import Array
from fastrbs.cavity.mode import Mode
from fastrbs.errors import LimitError
from fastrbs.laser.beam import Beam
from fastrbs.optics.channels.screens import draw
from fastrbs.optics.geometry.trains import trains_of
from fastrbs.optics.layout import Layout, lay_out
from fastrbs.optics.retroreflectors import model_of
from fastrbs.plot.axes import PER_METRE, add_scale, given_or_new, image_style, legend_below
from fastrbs.scene.link import Cavity, Link, Resonator, medium_position, path_length
from fastrbs.waves.grid import Lattice, direction

_ROWS = 301  # of the picture, across the beam
_MOST_SECTIONS = 2000  # more than the pixels across a picture
_MARGIN = 1.3  # of the frame, round the widest aperture
_SHARE_IN_A_TRAIN = 0.25  # each end with lenses gets this share of the sections again, since it is short
_MM = PER_METRE["mm"]


class _Aperture(NamedTuple):
    """In metres: its place along the path, the offset of its centre from the beam's axis, and its radius."""

    distance: float
    offset: float
    radius: float


def beam(source: Mode | Beam, across: str = "x", ax: Axes | None = None, *, sections: int = 48, **style: Any) -> Axes:
    """A side view of the light on its way to the receiver, with the apertures, any mirror and the obstacles.

    The path is drawn straight, and heights are measured from the beam's axis. The light is summed along the line of
    sight, as scattered light would show it. An oblique beam does not meet a lens at its centre, so that aperture is
    drawn off the axis. An obstacle is drawn where it crosses the page; a dotted line marks its plane even if it lies
    only before or behind the page.

    source: a result of ``solve``, drawn per watt that circulates; or of ``lase``, in watts along its strongest path.
    across: "x" or "y", the transmitter's axis that runs up the page.
    sections: how many planes along the path are computed, up to 2,000. The time grows in proportion.
    style: passed to ``Axes.pcolormesh``, such as ``cmap`` or ``norm``. The picture's values are in W/mm.
    """
    checks.instance("source", source, Mode, Beam)
    axis, sections = "xy".index(checks.choice("across", across, ("x", "y"))), checks.count("sections", sections, 2)
    if sections > _MOST_SECTIONS:
        raise LimitError(f"sections={sections:,} is over the limit of {_MOST_SECTIONS:,}; give fewer")
    cavity, layout = source.cavity, lay_out(source.cavity)
    if source.reason or not isinstance(layout, Layout):
        raise ValueError(f"source has no light to draw: {source.reason}; plot.scene shows where its path goes")
    apertures = list(_apertures(cavity, layout, axis))
    half_width = _MARGIN * max(abs(aperture.offset) + aperture.radius for aperture in apertures)
    if isinstance(cavity, Resonator) and cavity.gain:  # mirrors of an inch would leave the beam as a thin line
        half_width = min(half_width, _MARGIN * max(cavity.gain.radius, *(end.clear_radius for end in layout.ends)))
    edges, distances = np.linspace(-half_width, half_width, _ROWS + 1), _distances(cavity, sections)
    image = np.transpose([_profile(source, layout, distance, axis, edges) for distance in distances.tolist()]) / _MM

    ax, heights = given_or_new(ax), (edges[1:] + edges[:-1]) / 2
    usual: dict[str, Any] = {"shading": "gouraud"} | image_style(style, "inferno", 0, _ceiling(image))
    unit = "W/mm per watt" if isinstance(source, Mode) else "W/mm"
    add_scale(ax, ax.pcolormesh(distances, heights * _MM, image, **usual), f"light across the beam ({unit})")
    for aperture in apertures:
        _draw_bar(ax, aperture.distance, heights, np.abs(heights - aperture.offset) > aperture.radius, "aperture")
    _draw_the_room(ax, cavity, layout, axis, heights)
    title = "The passive mode from the side" if isinstance(source, Mode) else "The lasing beam from the side"
    ax.set(xlabel="distance along the path (m)", ylabel=f"{across} from the beam's axis (mm)", title=title)
    ax.use_sticky_edges = False
    ax.margins(0.015, 0)
    legend_below(ax)
    return ax


def _lengths(cavity: Cavity) -> tuple[float, float, float]:
    """Of the whole path, of the transmitter's lenses, and of the receiver's."""
    if not isinstance(cavity, Link):
        return path_length(cavity), 0.0, 0.0
    near, far = trains_of(cavity)
    return path_length(cavity), near.length, far.length


def _distances(cavity: Cavity, sections: int) -> Array:
    (length, near, far), more = _lengths(cavity), math.ceil(_SHARE_IN_A_TRAIN * sections)
    trains = [np.linspace(0, near, more), np.linspace(length - far, length, more)]
    return np.unique(np.concatenate([np.linspace(0, length, sections), *trains]))


def _ceiling(image: Array) -> float:
    """The top of the colour scale. A focus is so bright that it would leave all else black."""
    peaks = image.max(axis=0)
    return float(min(peaks.max(), 3 * np.median(peaks))) or 1.0


def _profile(source: Mode | Beam, layout: Layout, distance: float, axis: int, edges: Array) -> Array:
    """The watts per metre of height between these ``edges``, on one plane."""
    if isinstance(source, Mode):
        field = source.field(distance)
        values, x, y = field.intensity * direction(field.carrier)[2], field.x, field.y
    else:
        found = source.irradiance(distance)
        values, x, y = found.values, found["x"].values, found["y"].values
    powers = values.sum(axis=axis, dtype=float) * (x[1] - x[0]) * (y[1] - y[0])
    places = (x, y)[axis]
    places = np.append(places, 2 * places[-1] - places[-2]) - (places[1] - places[0]) / 2 - places[len(places) // 2]
    enclosed = np.append(0, np.cumsum(powers))
    length, _, far = _lengths(source.cavity)
    if distance <= length - far:  # the plane is parallel to the transmitter, and so is foreshortened
        places = places * math.sqrt(1 - layout.beam[axis] ** 2)
    elif layout.own_axes[axis, axis] < 0:  # it is in the receiver's own coordinates, which a mirror reverses
        places, enclosed = -places[::-1], -enclosed[::-1]
    return np.diff(np.interp(edges, places, enclosed)) / np.diff(edges)


def _apertures(cavity: Cavity, layout: Layout, axis: int) -> Iterator[_Aperture]:
    """An oblique beam meets a stop at the height B θ, by the ray matrix from the pupil and the angle θ there."""
    if not isinstance(cavity, Link):
        first, second = cavity.mirrors
        offset, radius = (medium_position(cavity)[axis], cavity.gain.radius) if cavity.gain else (0.0, first.radius)
        yield from (_Aperture(0.0, offset, radius), _Aperture(path_length(cavity), 0.0, second.radius))
        return
    up = np.eye(3)[axis] - layout.beam[axis] * layout.beam
    up /= np.linalg.norm(up)
    (near, far), length = trains_of(cavity), path_length(cavity)
    near_sine, far_sine = up[2], up @ layout.turn[:, 2]
    assert layout.medium is not None
    medium = layout.medium
    yield _Aperture(medium.gap, medium.shift[axis] + medium.axis[axis], cavity.gain.radius)
    for stop in near.stops:
        yield _Aperture(stop.distance, stop.from_pupil.b * near_sine / near.angular_magnification, stop.radius)
    for stop in far.stops:
        yield _Aperture(length - stop.distance, -stop.from_pupil.b * far_sine / far.angular_magnification, stop.radius)
    eye = model_of(cavity.receiver)
    offset = eye.pupil_distance * far_sine / far.angular_magnification
    yield _Aperture(length + eye.pupil_distance, offset, eye.aperture_radius)


def _draw_the_room(ax: Axes, cavity: Cavity, layout: Layout, axis: int, heights: Array) -> None:
    start = _lengths(cavity)[1]
    if layout.bounce:
        ax.axvline(start + layout.bounce, color="tab:cyan", linestyle="--", linewidth=1, label="mirror")
    # Along the transmitter's axes, as the sections are.
    pitch = (heights[1] - heights[0]) / math.sqrt(1 - layout.beam[axis] ** 2)
    lattice = Lattice(_ROWS, pitch, layout.views[0].across)
    for silhouette in (*layout.silhouettes, *layout.non_clipping):
        label = "obstacle" if silhouette.obstacle >= 0 else "mirror"
        ax.axvline(start + silhouette.depth, color="0.6", linestyle=":", linewidth=1)
        passed = np.abs(draw(silhouette, lattice)).take(_ROWS // 2, axis=axis)
        _draw_bar(ax, start + silhouette.depth, heights, passed < 0.5, label)


def _draw_bar(ax: Axes, distance: float, heights: Array, is_opaque: Array, label: str) -> None:
    colour = {"aperture": "tab:blue", "obstacle": "0.6", "mirror": "tab:cyan"}[label]
    shown = np.where(is_opaque, heights * _MM, np.nan)
    ax.plot(np.full(len(heights), distance), shown, color=colour, linewidth=4, solid_capstyle="butt", label=label)
