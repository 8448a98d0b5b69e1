"""Pictures of one mode."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fastrbs import checks
from fastrbs.cavity.mode import Mode
from fastrbs.kernels.jit import Array
from fastrbs.plot.axes import add_scale, given_or_new
from fastrbs.scene.link import Link
from fastrbs.waves.field import Field

_FAINT = 1e-3  # of the peak intensity; fainter light is neither framed nor given a phase
_PLANES = {"gain": "the gain medium", "l1": "L1", "m1": "M1", "l2": "L2", "m2": "M2"}


def intensity(source: Mode | Field, plane: str | None = None, ax: Axes | None = None) -> Axes:
    """The intensity of a Field, or of a mode on ``plane`` (by default the gain medium, or a resonator's M1)."""
    field, where = _field(source, plane)
    image = field.intensity * 1e-6
    style = {"cmap": "inferno", "vmin": 0, "vmax": image.max() or 1}
    return _show(ax, field, image, f"Intensity{where}", "intensity (W/mm²)", **style)


def phase(source: Mode | Field, plane: str | None = None, ax: Axes | None = None) -> Axes:
    """The phase of the envelope, from that of the brightest point, wherever there is light."""
    field, where = _field(source, plane)
    bright = field.intensity
    angles = np.angle(field.values * field.values.flat[bright.argmax()].conjugate())
    angles = np.ma.masked_where(bright <= _FAINT * bright.max(), angles)
    return _show(ax, field, angles, f"Phase{where}", "phase (rad)", cmap="twilight_shifted", vmin=-np.pi, vmax=np.pi)


def convergence(mode: Mode, ax: Axes | None = None) -> Axes:
    """The solver's residual against the round trips made. Call it again on the same Axes to compare solvers."""
    history, ax = checks.instance("mode", mode, Mode).history, given_or_new(ax)
    label = f"γ = {mode.gamma:.4f} in {mode.round_trips} round trips"
    ax.plot(history.round_trips, history.residual, marker="o" if len(history.residual) < 30 else None, label=label)
    ax.set(xlabel="round trips", ylabel="residual (relative change per round trip)", yscale="log", title="Convergence")
    ax.grid(alpha=0.3)
    ax.legend()
    return ax


def _field(source: Mode | Field, plane: str | None) -> tuple[Field, str]:
    checks.instance("source", source, Mode, Field)
    if isinstance(source, Mode):
        plane = plane or ("gain" if isinstance(source.cavity, Link) else "m1")
        return source.field(plane), f" on {_PLANES[plane]}"
    if plane is not None:
        raise ValueError("plane chooses among a Mode's planes; leave it out for a Field, and give the Axes as ax=")
    return source, ""


def _show(ax: Axes | None, field: Field, image: Array, title: str, label: str, **style: Any) -> Axes:
    ax, bright = given_or_new(ax), field.intensity
    lit = bright >= _FAINT * bright.max()
    axes = (field.x, field.y)
    middles = [np.average(x, weights=bright.sum(axis=axis) + 1e-300) for axis, x in enumerate(axes)]
    reach = max(abs(x[lit.any(axis=axis)] - middles[axis]).max() for axis, x in enumerate(axes))
    half = 1.15 * reach + max(field.pitch)
    unit, scale = ("mm", 1e3) if half > 2e-4 else ("µm", 1e6)
    edges = [(x[0] - pitch / 2, x[-1] + pitch / 2) for x, pitch in zip(axes, field.pitch, strict=True)]
    shown = ax.imshow(image, origin="lower", extent=tuple(np.ravel(edges) * scale), **style)
    x, y = (
        np.clip(middle + np.array([-half, half]), *edge) * scale for middle, edge in zip(middles, edges, strict=True)
    )
    ax.set(xlim=x, ylim=y, xlabel=f"x ({unit})", ylabel=f"y ({unit})", title=title)
    ax.ticklabel_format(useOffset=False)
    ax.locator_params(nbins=5)
    add_scale(ax, shown, label)
    return ax
