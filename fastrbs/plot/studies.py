"""Pictures of sweeps."""

from typing import Any

import numpy as np
import xarray
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from fastrbs import checks
from fastrbs.kernels.jit import Array
from fastrbs.plot.axes import add_scale, given_or_new


def curve(
    data: xarray.Dataset,
    variable: str = "charging_power",
    against: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """A variable along a sweep's dimension, with a line for each value of a second dimension if it has one.

    against: the horizontal axis; the longest dimension by default. Another variable gives a trade-off curve.
    style: passed to ``Axes.plot``.
    """
    values = _variable(data, variable, (1, 2), "one or two dimensions")
    data = data.sortby([dimension for dimension in values.dims if dimension in data.coords])
    values = data[variable].squeeze()
    longest = str(max(values.dims, key=values.sizes.__getitem__))
    x = data[checks.choice("against", against or longest, [*map(str, data.variables), longest])].squeeze()
    along = x.dims[0] if x.ndim == 1 else longest
    other = next((dimension for dimension in values.dims if dimension != along), None)
    ax, (_, x_label), (_, y_label) = given_or_new(ax), _shown(x), _shown(values)
    for index in range(values.sizes[other] if other else 1):
        select, named = {other: index} if other else {}, dict[str, Any]()
        if other:
            numbers, label = _shown(data[other])
            name, _, units = label.partition(" (")
            named["label"] = f"{name} = {numbers[index]:.4g} {units[:-1]}".strip()
        across = _shown(x)[0] if x.ndim == 1 else _shown(x.isel(select))[0]
        ax.plot(across, _shown(values.isel(select))[0], **named | style)
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.grid(alpha=0.3)
    if other or "label" in style:
        ax.legend()
    return ax


def coverage(data: xarray.Dataset, variable: str = "charging_power", ax: Axes | None = None, **style: Any) -> Axes:
    """A map of a sweep over two dimensions; z, or else the first, runs across. "path" maps the best path's name.

    style: passed to ``Axes.pcolormesh``.
    """
    values = _variable(data, variable, (2,), "two dimensions")
    across, down = sorted(values.dims, key=lambda dimension: dimension != "z")
    values = values.sortby([across, down]).transpose(down, across)
    (x, x_label), (y, y_label), ax = _shown(values[across]), _shown(values[down]), given_or_new(ax)
    if values.dtype.kind in "OSU":
        names, codes = np.unique(values.values.astype(str), return_inverse=True)
        colours = [
            "0.85" if name in ("none", "") else colormaps["tab10"](index % 10) for index, name in enumerate(names)
        ]
        style.setdefault("cmap", ListedColormap(colours))
        mesh = ax.pcolormesh(x, y, codes.reshape(values.shape), vmin=-0.5, vmax=len(names) - 0.5, **style)
        add_scale(ax, mesh, variable).set_ticks(range(len(names)), labels=names.tolist())
    else:
        add_scale(ax, ax.pcolormesh(x, y, values.values, **style), _shown(values)[1])
    ax.set(xlabel=x_label, ylabel=y_label)
    return ax


def _variable(data: xarray.Dataset, name: str, ranks: tuple[int, ...], wanted: str) -> xarray.DataArray:
    checks.instance("data", data, xarray.Dataset)
    values = data[checks.choice("variable", name, list(map(str, data.data_vars)))].squeeze()
    if values.ndim not in ranks:
        raise ValueError(f"data must vary over {wanted}, not {values.dims}; choose values with data.sel or data.isel")
    return values


def _shown(values: xarray.DataArray) -> tuple[Array, str]:
    """Numbers in the units that a reader expects, and their label."""
    numbers, units = values.values, values.attrs.get("units", "1")
    if units == "rad":
        numbers, units = np.degrees(numbers), "degrees"
    elif units == "m":
        largest = np.nanmax(np.abs(numbers))
        scale, units = (1e9, "nm") if values.name == "wavelength" else (1e3, "mm") if largest < 0.05 else (1, "m")
        numbers = numbers * scale
    name = str(values.name).replace("_", " ")
    return numbers, name if units == "1" else f"{name} ({units})"
