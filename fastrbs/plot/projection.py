"""The page on which a room is drawn, and the outlines of its bodies and mirrors there."""

import re
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon
from numpy.typing import ArrayLike

from fastrbs import checks
from fastrbs.arrays import Array
from fastrbs.plot.axes import PER_METRE
from fastrbs.scene.scenery import Ball, Reflector, Rod, circle, core, rim_of, unit

_SIDES = 64  # of a drawn circle
_MAP_LABEL = re.compile(r"([xyz]) \((m|mm|µm)\)")
_POLAR_LABEL = re.compile(r"(distance|field angle|azimuth) \(")


class Page(NamedTuple):
    """The room's two coordinates that run across and up, and their units."""

    names: str
    units: tuple[str, ...] = ("m", "m")

    @property
    def scale(self) -> Array:
        """The page's units in a metre, across and up."""
        return np.array([PER_METRE[name] for name in self.units])

    def flat(self, vectors: ArrayLike) -> Array:
        """The parts of vectors that lie in the page, in metres."""
        return np.asarray(vectors)[..., ["xyz".index(name) for name in self.names]]

    def place(self, points: ArrayLike) -> Array:
        """Where points of the room are drawn."""
        return self.flat(points) * self.scale


def choose_page(ax: Axes, view: str | None, across: str, mounted: bool) -> Page:
    """The ``view`` if there is one; else that of a map on the Axes; else z runs up if ``mounted``, or across."""
    checks.choice("across", across, ("x", "y"))
    if view is not None:
        return Page("xy" if checks.choice("view", view, ("above", "side")) == "above" else across + "z")
    first, second = _MAP_LABEL.fullmatch(ax.get_xlabel()), _MAP_LABEL.fullmatch(ax.get_ylabel())
    if ax.collections and first and second:
        return Page(first[1] + second[1], (first[2], second[2]))
    if ax.collections and any(map(_POLAR_LABEL.match, (ax.get_xlabel(), ax.get_ylabel()))):
        raise ValueError(
            "ax holds a map over an angle or a distance, on which a room cannot be drawn; "
            "give a map over two of x, y and z, or other Axes"
        )
    return Page(across + "z" if mounted else "z" + across)


def draw_body(ax: Axes, page: Page, body: Ball | Rod) -> None:
    """A ball or a rod, filled."""
    ends, bearings = page.flat(core(body)), circle(_SIDES)
    nearer_end = (bearings @ (ends[1] - ends[0]) > 0).astype(int)
    outline = ends[nearer_end] + body.radius * bearings
    ax.add_patch(Polygon(outline * page.scale, color="0.45", label="obstacle", zorder=1.5))


def draw_plane(ax: Axes, page: Page, plane: Reflector, **style: Any) -> None:
    """The rim of a mirror, panel or lens; or where an endless one cuts the page."""
    rim = rim_of(plane, _SIDES)
    if len(rim):
        ax.add_patch(Polygon(page.place(rim), fill=False, zorder=3, **style))
        return
    normal, center = page.flat(unit(plane.normal)), page.place(plane.point)
    if np.hypot(*normal) > 1e-9:  # otherwise the wall is the page itself
        along = np.array([normal[1], -normal[0]]) * page.scale
        ax.axline(tuple(center), tuple(center + 1e-3 * along), **style)
