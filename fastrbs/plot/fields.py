"""``intensity`` and ``phase``: images of the light on one plane."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from fastrbs import checks
from fastrbs.arrays import Array
from fastrbs.cavity.mode import Mode
from fastrbs.laser.beam import Beam
from fastrbs.plot.axes import PER_METRE, add_scale, given_or_new, image_style
from fastrbs.waves.field import Field
from fastrbs.waves.grid import Pair

_FAINT = 1e-3  # of the peak intensity; fainter light is neither framed nor given a phase
_PLANES = {"gain": "the gain medium", "l1": "L1", "m1": "M1", "l2": "L2", "m2": "M2"}
_MARGIN = 1.15  # of the frame, round the light
_TINY = 2e-4  # m; a frame whose half-width is under this is labelled in micrometres


class _IntensityMap(NamedTuple):
    """An intensity in W/m², on a grid in metres."""

    x: Array
    y: Array
    pitch: Pair
    intensity: Array


def intensity(
    source: Beam | Mode | Field,
    plane: str | float | None = None,
    ax: Axes | None = None,
    *,
    face: str = "both",
    **style: Any,
) -> Axes:
    """The intensity of a Field, or of a result on ``plane`` (by default the gain medium, or a resonator's M1).

    A result of ``lase`` is drawn in watts. A Mode has no power of its own, so it is drawn per watt that circulates.

    plane: a name such as "gain" or "m2", or a distance along the path in metres, such as 1.0. For a result of ``lase``,
        an int is an obstacle's index.
    face: the side of that obstacle: "transmitter", "receiver" or "both".
    style: passed to ``Axes.imshow``, such as ``cmap``, ``norm`` or ``vmax``. The image's values are in W/mm².
    """
    checks.instance("source", source, Beam, Mode, Field)
    if isinstance(source, Beam):
        return _irradiance(source, "gain" if plane is None else plane, face, ax, style)
    if face != "both":
        raise ValueError("face chooses a side of an obstacle, whose irradiance needs a result of lase; leave it out")
    field, where = _field(source, plane)
    label = "intensity (W/mm² per watt)" if isinstance(source, Mode) else "intensity (W/mm²)"
    light = _IntensityMap(field.x, field.y, field.pitch, field.intensity)
    return _show_light(ax, light, f"Intensity{where}", label, style)


def _irradiance(beam: Beam, plane: Any, face: str, ax: Axes | None, style: dict[str, Any]) -> Axes:
    found = beam.irradiance(plane, face=face)
    x, y = found["x"].values, found["y"].values
    light = _IntensityMap(x, y, (x[1] - x[0], y[1] - y[0]), found.values)
    where = _PLANES[plane] if isinstance(plane, str) else found.attrs["long_name"].removeprefix("irradiance on ")
    side = "" if face == "both" else f", from the {face}"
    return _show_light(ax, light, f"Irradiance on {where}{side}", "irradiance (W/mm²)", style)


def phase(source: Mode | Field, plane: str | float | None = None, ax: Axes | None = None, **style: Any) -> Axes:
    """The phase of the envelope, from that of the brightest point, wherever there is light.

    style: passed to ``Axes.imshow``, such as ``cmap``.
    """
    field, where = _field(source, plane)
    bright = field.intensity
    angles = np.angle(field.values * field.values.flat[bright.argmax()].conjugate())
    angles = np.ma.masked_where(bright <= _FAINT * bright.max(), angles)
    light = _IntensityMap(field.x, field.y, field.pitch, bright)
    style = image_style(style, "twilight_shifted", -np.pi, np.pi)
    return _show(ax, light, angles, f"Phase{where}", "phase (rad)", style)


def _field(source: Mode | Field, plane: Any) -> tuple[Field, str]:
    checks.instance("source", source, Mode, Field)
    if isinstance(source, Mode):
        if plane is None:
            plane = "m1" if source.cavity.gain is None else "gain"
        field = source.field(plane)
        if isinstance(plane, str):
            return field, f" on {_PLANES[plane]}"
        return field, f" after {checks.number('plane', plane, 'm'):g} m"
    if plane is not None:
        raise ValueError("plane chooses among a Mode's planes; leave it out for a Field, and give the Axes as ax=")
    return source, ""


def _show_light(ax: Axes | None, light: _IntensityMap, title: str, label: str, style: dict[str, Any]) -> Axes:
    image = light.intensity * 1e-6
    return _show(ax, light, image, title, label, image_style(style, "inferno", 0, image.max() or 1))


def _show(ax: Axes | None, light: _IntensityMap, image: Array, title: str, label: str, style: dict[str, Any]) -> Axes:
    """An image on the light's grid, in a square frame round the part that is lit."""
    ax, axes = given_or_new(ax), (light.x, light.y)
    lit = light.intensity >= _FAINT * light.intensity.max()
    middles = [np.average(x, weights=light.intensity.sum(axis=axis) + 1e-300) for axis, x in enumerate(axes)]
    lit_radius = max(abs(x[lit.any(axis=axis)] - middles[axis]).max() for axis, x in enumerate(axes))
    half = _MARGIN * lit_radius + max(light.pitch)
    unit = "mm" if half > _TINY else "µm"
    scale = PER_METRE[unit]

    edges = np.array([(x[0] - pitch / 2, x[-1] + pitch / 2) for x, pitch in zip(axes, light.pitch, strict=True)])
    frame = np.clip(np.add.outer(middles, [-half, half]), edges[:, :1], edges[:, 1:])
    usual: dict[str, Any] = {"origin": "lower", "extent": tuple(edges.ravel() * scale)}
    shown = ax.imshow(image, **usual | style)
    ax.set(xlim=frame[0] * scale, ylim=frame[1] * scale, xlabel=f"x ({unit})", ylabel=f"y ({unit})", title=title)
    ax.ticklabel_format(useOffset=False)
    ax.locator_params(nbins=5)
    add_scale(ax, shown, label)
    return ax
