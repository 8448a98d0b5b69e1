"""A sweep, a run in time or a fit, as curves."""

from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import xarray
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D

from fastrbs import checks
from fastrbs.arrays import Array
from fastrbs.dynamics.run import Run
from fastrbs.fitting.measurements import ERROR_COLUMNS
from fastrbs.fitting.result import Fit
from fastrbs.plot.axes import add_key, given_or_new, one_colour_each, plain
from fastrbs.plot.readings import draw_readings
from fastrbs.plot.series import Series, choose, distinct_names, series, with_laser
from fastrbs.sweeps.error_bars import ERROR_OF
from fastrbs.sweeps.logs import POINT

_MOST_IN_LEGEND = 6  # more curves than this get a colour bar, which covers none of them
_BAND_OPACITY = 0.25
_MODELS: WeakKeyDictionary[Line2D, str] = WeakKeyDictionary()  # the laser model of each curve that has been drawn


def curve(
    data: xarray.Dataset | xarray.DataArray | Run | Fit,
    variable: str = "charging_power",
    against: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """A variable along a sweep's dimension, with a line for each value of a second dimension if it has one.

    data: a sweep; a ``Run`` from ``transient``; or a DataArray computed from either, which needs no ``variable``.
        If a sweep or a prediction has the variable's error, a band shows one error to either side. Of a ``Fit``, the
        measurements are drawn as points and the model as lines, with the residuals in a panel below.
    against: the horizontal axis; by default a log's time, or else the longest dimension. Another variable gives a
        trade-off curve.
    style: passed to ``Axes.plot``, or for a fit to ``Axes.errorbar``.
    """
    if isinstance(data, Fit):
        if variable == "charging_power" and variable not in data.data:  # the default, so take what was measured
            variable = next(name for name in ERROR_COLUMNS if name in data.data)
        return draw_readings(data.data, variable, against, ax, style)
    data = data.data if isinstance(data, Run) else data
    array = choose(data, variable)
    if not array.size:
        raise ValueError(f"data has no values of {variable!r}; for an absorbed power, give the link an obstacle")
    if array.ndim not in (1, 2):
        raise ValueError(
            f"data must vary over one or two dimensions, not {array.dims}; choose values with data.sel or data.isel"
        )
    names = [*map(str, array.dims), *(str(name) for name, values in array.coords.items() if values.ndim)]
    names += map(str, data.data_vars if isinstance(data, xarray.Dataset) else ())
    longest = str(max(array.dims, key=array.sizes.__getitem__))
    against = checks.choice("against", against or ("time" if "time" in names else longest), dict.fromkeys(names))
    abscissa = with_laser(data, against)
    along = str(abscissa.dims[0]) if abscissa.ndim == 1 else longest
    family = [str(dimension) for dimension in array.dims if dimension != along]

    order = {dimension: _order(array, dimension, against) for dimension in (along, *family)}
    array = array.isel(order).transpose(*family, along)
    abscissa = abscissa.isel(order, missing_dims="ignore").transpose(*family, along, missing_dims="ignore")
    x, y, ax = series(abscissa), series(array), given_or_new(ax)
    earlier = len(ax.lines)
    is_cloud = along == POINT and not family and x.values.dtype.kind == "f" and _zigzags(x.values)
    if is_cloud and style.keys().isdisjoint({"ls", "linestyle"}):
        style = {"linestyle": "none", "marker": "o", "markersize": 4} | style
    if family:
        _draw_family(ax, x, y, series(array[family[0]]), style)
    else:
        ax.plot(x.positions, y.positions, **style)
        if "label" in style:
            ax.legend()
    if not is_cloud and isinstance(data, xarray.Dataset) and (error := ERROR_OF.get(variable)) in data.data_vars:
        errors = data[error].squeeze().isel(order).transpose(*family, along)
        _draw_bands(ax, ax.lines[earlier:], x, y, errors.values)
    _MODELS.update(dict.fromkeys(ax.lines[earlier:], y.model))
    _tell_models_apart(ax)
    x.label_axis(ax.xaxis)
    y.label_axis(ax.yaxis)
    ax.grid(alpha=0.3)
    return ax


def _zigzags(positions: Array) -> bool:
    """Whether most steps reverse the last one's direction, as in random builds (two in three), and not on a walk."""
    directions = np.sign(np.diff(positions))
    return len(directions) > 2 and bool(np.mean(directions[1:] * directions[:-1] < 0) > 0.4)


def _draw_bands(ax: Axes, lines: Sequence[Line2D], x: Series, y: Series, errors: Array) -> None:
    """One error to either side of each line, in its colour. No result is negative."""
    rows = map(np.atleast_2d, (np.broadcast_to(x.positions, y.values.shape), y.values, errors))
    for line, across, values, error in zip(lines, *rows, strict=True):
        values = np.where(np.isfinite(values), values, np.nan)  # a dark point's threshold is infinite
        lowest, highest = np.maximum(values - error, 0), values + error
        ax.fill_between(across, lowest, highest, color=line.get_color(), alpha=_BAND_OPACITY, linewidth=0)


def _tell_models_apart(ax: Axes) -> None:
    """If curves of both laser models share the Axes, name each one's model in the legend."""
    models = {line: model for line in ax.lines if (model := _MODELS.get(line))}
    if len(set(models.values())) < 2:
        return
    for line, model in models.items():
        label = str(line.get_label())
        if not label.endswith(model):
            line.set_label(model if label.startswith("_") else f"{label}, {model}")
    ax.legend()


def _order(array: xarray.DataArray, dimension: str, against: str) -> Any:
    """The indices that put a dimension in rising order: of time, if that is drawn along it, or else its own."""
    timed = against == "time" and "time" in array.coords and array["time"].dims == (dimension,)
    key = series(array["time" if timed else dimension])
    return slice(None) if key.is_text else np.argsort(key.values, kind="stable")


def _draw_family(ax: Axes, x: Series, y: Series, members: Series, style: dict[str, Any]) -> None:
    """One line for each row of ``y``."""
    names = distinct_names(members)
    many = len(names) > _MOST_IN_LEGEND
    keyed = many and style.keys().isdisjoint({"c", "color"})
    colours = colormaps["viridis"].resampled(max(len(names), 256))(np.linspace(0, 0.92, len(names)))
    rows = zip(np.broadcast_to(x.positions, y.values.shape), y.positions, names, colours, strict=True)
    for across, up, name, colour in rows:
        usual: dict[str, Any] = {"label": plain(f"{members.name} = {name} {members.units}".strip())}
        ax.plot(across, up, **usual | ({"color": colour} if keyed else {}) | style)
    if keyed:
        add_key(ax, ScalarMappable(**one_colour_each(colours)), members.label, names)
    elif not many:
        ax.legend()
