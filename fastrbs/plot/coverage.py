"""A sweep as a map."""

from functools import partial
from typing import Any

import numpy as np
import xarray
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap

from fastrbs import checks
from fastrbs.arrays import Array
from fastrbs.plot.axes import add_key, add_scale, given_or_new, one_colour_each, plain
from fastrbs.plot.series import choose, series

_NOTHING = ("none", "")  # the names that are drawn grey
_HUES = [colour for colour in colormaps["tab10"](range(10)) if np.ptp(colour[:3]) > 0]  # all but its grey
_SHORT_LIST = 20  # colours; matplotlib's maps for categories have no more
_INK, _SMALLEST_DOT, _LARGEST_DOT = 30_000, 1, 60  # square points: of all the dots of a map, and of one


def coverage(
    data: xarray.Dataset | xarray.DataArray,
    variable: str = "charging_power",
    ax: Axes | None = None,
    *,
    against: tuple[str, str] | None = None,
    label: str | None = None,
    **style: Any,
) -> Axes:
    """A map of a sweep over two dimensions, or of scattered points as dots.

    data: a sweep, or a DataArray computed from one, such as an outage probability, which needs no ``variable``.
    variable: "path" and "mount" map the winner's name, wherever it gives any power.
    against: the coordinates that run across and up. By default z, or else the first, runs across; scattered points
        are placed by the two of x, y and z that vary most.
    label: for the colour bar. For watts, and what follows from them, a second line names the laser model.
    style: passed to ``Axes.pcolormesh``, or to ``Axes.scatter``. A map of names has no use for vmin, vmax or norm.
    """
    array = choose(data, variable)
    if isinstance(data, xarray.Dataset) and variable in ("path", "mount") and "output_power" in data:
        array = array.where(data["output_power"].squeeze() > 0, "none")
    across, up = _map_axes(array, against)
    if array.ndim == 2:
        array = array.sortby([across, up]).transpose(*array[up].dims, *array[across].dims)
    x, y, shown, ax = series(array[across]), series(array[up]), series(array), given_or_new(ax)
    draw = partial(_draw_cells if array.ndim == 2 else _draw_dots, ax, x.positions, y.positions)
    label = shown.label if label is None else shown.with_model(plain(label))
    if shown.is_text:
        names, codes = np.unique(shown.values.astype(str), return_inverse=True)
        style = {name: value for name, value in style.items() if name not in ("vmin", "vmax", "norm")}
        colours = _colours(names, style.pop("cmap", None))
        image = draw(codes.reshape(array.shape), one_colour_each(colours) | style)
        add_key(ax, image, label, names.tolist())
    else:
        add_scale(ax, draw(shown.values, _range_if_flat(shown.values, style) | style), label)
    x.label_axis(ax.xaxis)
    y.label_axis(ax.yaxis)
    return ax


def _map_axes(array: xarray.DataArray, against: tuple[str, str] | None) -> tuple[str, str]:
    """The names of the coordinates that run across and up."""
    coordinates = [str(name) for name, values in array.coords.items() if values.ndim == 1]
    if against is not None and array.ndim in (1, 2):
        known = dict.fromkeys([*coordinates, *map(str, array.dims)])
        across, up = (checks.choice("against", name, known) for name in checks.sequence("against", against, 2))
        if {*array[across].dims, *array[up].dims} != set(array.dims):
            raise ValueError(f"against needs one coordinate along each of {array.dims}, not {against}")
        return across, up
    names = list(map(str, array.dims)) if array.ndim == 2 else []
    if array.ndim == 1:
        numeric = [name for name in coordinates if array[name].dtype.kind in "iuf" and name not in array.dims]
        spreads = {name: float(array[name].max() - array[name].min()) for name in numeric if name != "time"}
        varying = [name for name, spread in spreads.items() if spread > 0]
        places = sorted((name for name in "xyz" if name in spreads), key=lambda name: -spreads[name])
        if len(places) >= 2 and places[0] in varying:  # a walk along one axis is still drawn on the floor
            chosen = places[:2]
        else:
            chosen = sorted(varying, key=lambda name: name not in places)[:2]
        names = sorted(chosen, key=lambda name: name != "x")
    if len(names) != 2:
        raise ValueError(
            f"data must vary over two dimensions, or be points with two coordinates that vary, not {array.dims}; "
            "choose values with data.sel or data.isel"
        )
    across, up = sorted(names, key=lambda name: name != "z")
    return across, up


def _draw_cells(ax: Axes, x: Array, y: Array, values: Array, style: dict[str, Any]) -> Any:
    return ax.pcolormesh(x, y, values, **style)


def _draw_dots(ax: Axes, x: Array, y: Array, values: Array, style: dict[str, Any]) -> Any:
    usual = {"s": np.clip(_INK / len(values), _SMALLEST_DOT, _LARGEST_DOT), "linewidths": 0}
    return ax.scatter(x, y, c=values, **usual | style)


def _colours(names: Array, cmap: Colormap | str | None) -> list[Any]:
    """A different colour for each name: the first ones of a short list of colours, or else evenly spread ones."""
    count = sum(name not in _NOTHING for name in names)
    if cmap is None:
        cmap = ListedColormap(_HUES) if count <= len(_HUES) else "turbo"
    palette = colormaps.get_cmap(cmap)
    hues = iter(palette(np.arange(count) if count <= palette.N <= _SHORT_LIST else np.linspace(0, 1, count)))
    return ["0.85" if name in _NOTHING else next(hues) for name in names]


def _range_if_flat(values: Array, style: dict[str, Any]) -> dict[str, float]:
    """A scale from zero for a map of one value, which matplotlib would put in the middle of an invented range."""
    finite = values[np.isfinite(values)].astype(float)
    level = finite.max(initial=0.0)
    if "norm" in style or (finite != level).any():
        return {}
    low = style.get("vmin") or 0.0
    return {"vmin": 0.0, "vmax": level if level > low else low + 1}
