"""A fit's measurements as points, with the model and the residuals."""

from typing import Any

import numpy as np
import xarray
from matplotlib.axes import Axes

from fastrbs import checks
from fastrbs.fitting.measurements import ERROR_COLUMNS
from fastrbs.plot.axes import given_or_new, plain
from fastrbs.plot.series import distinct_names, series
from fastrbs.sweeps.parameters import parameter
from fastrbs.sweeps.study import distinct_rows

_MOST_CURVES = 8  # more settings than this are scattered points, and no curves


def draw_readings(
    data: xarray.Dataset, variable: str, against: str | None, ax: Axes | None, style: dict[str, Any]
) -> Axes:
    """One curve for each setting of the other parameters. The residuals go in a panel below, in standard errors."""
    checks.choice("variable", variable, [name for name in ERROR_COLUMNS if name in data])
    data = data.isel(point=np.isfinite(data[variable].values))
    counts = {str(name): len(np.unique(data[name])) for name in data.coords if _is_parameter(str(name))}
    if variable == "threshold":
        counts.pop("pump_power", None)
    usual = max(counts, key=counts.__getitem__, default="point")
    against = checks.choice("against", against or usual, dict.fromkeys(["point", *map(str, data.coords)]))
    others = [series(data[name]) for name, count in counts.items() if count > 1 and name != against]
    curves = distinct_rows((other.values for other in others), data.sizes["point"])
    is_scattered = curves.max() >= _MOST_CURVES

    x, y, ax = series(data[against]), series(data[variable]), given_or_new(ax)
    errors, model, residuals = (data[f"{variable}_{part}"].values for part in ("error", "model", "residual"))
    below = _panel_below(ax)
    for curve in [0] if is_scattered else range(curves.max() + 1):
        rows = np.flatnonzero(is_scattered | (curves == curve))
        rows = rows[np.argsort(x.values[rows], kind="stable")]
        settings = [f"{other.name} = {distinct_names(other)[rows[0]]} {other.units}".strip() for other in others]
        label = "measured" if is_scattered or not others else plain(", ".join(settings))
        usual_style: dict[str, Any] = {"fmt": "o", "markersize": 4, "label": label}
        colour = ax.errorbar(x.positions[rows], y.values[rows], errors[rows], **usual_style | style)[0].get_color()
        # The model is known only at the rows. A line from a dark row to a lit one would show a false threshold.
        lit = np.where(model[rows] > 0, model[rows], np.nan)
        ax.plot(x.positions[rows], model[rows], "x", color=colour)
        if not is_scattered:
            ax.plot(x.positions[rows], lit, "-", color=colour)
        with np.errstate(invalid="ignore", divide="ignore"):  # readings that fit exactly have no scatter
            below.plot(x.positions[rows], residuals[rows] / errors[rows], "o", markersize=4, color=colour)
    below.axhline(0, color="grey", linewidth=0.8)
    below.set_ylabel("residual\n/ error")
    ax.tick_params(labelbottom=False)
    x.label_axis(below.xaxis)
    y.label_axis(ax.yaxis)
    ax.legend(fontsize="small")
    for panel in (ax, below):
        panel.grid(alpha=0.3)
    return ax


def _panel_below(ax: Axes) -> Axes:
    """Axes that take the lowest quarter of the place of ``ax``; or that hang under it, if it was placed by hand."""
    if (place := ax.get_subplotspec()) is None:
        return ax.inset_axes((0, -0.33, 1, 0.28), sharex=ax)
    grid = place.subgridspec(2, 1, height_ratios=(3, 1), hspace=0.05)
    ax.set_subplotspec(grid[0])
    return ax.figure.add_subplot(grid[1], sharex=ax)


def _is_parameter(name: str) -> bool:
    """The other coordinates are the table's labels."""
    try:
        parameter(name)
    except KeyError:
        return False
    return True
