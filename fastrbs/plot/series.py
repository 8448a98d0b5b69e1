"""A sweep's variables and coordinates, in the units and words that a reader expects."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas
import xarray
from matplotlib.axis import Axis, XAxis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import EngFormatter, MaxNLocator, ScalarFormatter

from fastrbs import checks
from fastrbs.arrays import Array
from fastrbs.plot.axes import PER_METRE, plain
from fastrbs.sweeps.lasers import LASERS

_TINY, _SMALL = 5e-4, 0.05  # m; lengths that all lie under these are shown in micrometres, and in millimetres
_CLOSE = 0.01  # m; so are, in millimetres, larger ones that all lie within this of each other
_BRIEF = 0.1  # s; the ticks of a shorter time axis are written in ms or µs
_DISTINCT = 1e-3  # of the latest time
_MOST_NAMES = 8  # along an axis
_MODEL = "\nby "  # between a label and the name of the laser model
_CONVERSIONS = {"rad": {"degrees": 180 / np.pi, "mrad": 1e3}, "m": {"cm": 1e2, "mm": 1e3, "µm": 1e6, "nm": 1e9}}
_CONVERTED = 4  # times the swept range; a shifted axis stays under this, and a tenth of a converted one does not
_MOST_RADIANS = 2.1 * np.pi  # an angle of no known range that is past a turn has been converted to degrees
_RESULTS = ("output_power", "charging_power", "circulating_power", "absorbed_power", "threshold", "rate")


class Series(NamedTuple):
    """Values to draw, with what they are and their units, which may be empty.

    model: the laser model that they come from, if they are watts or follow from watts.
    """

    values: Array
    name: str
    units: str = ""
    model: str = ""

    @property
    def label(self) -> str:
        """For an axis or a colour bar."""
        return self.with_model(plain(f"{self.name} ({self.units})" if self.units else self.name))

    def with_model(self, label: str, before: str = "") -> str:
        """A label with a second line that names the laser model, and any that the label ``before`` it named."""
        models = dict.fromkeys(filter(None, [*before.partition(_MODEL)[2].split(" and "), self.model]))
        return label + _MODEL + " and ".join(models) if models else label

    @property
    def is_text(self) -> bool:
        """Whether the values are names."""
        return self.values.dtype.kind in "OSUT"

    @property
    def positions(self) -> Array:
        """The values as matplotlib takes them along an axis."""
        return np.vectorize(plain)(self.values) if self.is_text else self.values

    def label_axis(self, axis: Axis) -> None:
        """Name the axis that these values run along, and keep its dates short."""
        # Curves of both models may share the axis.
        axis.set_label_text(self.with_model(self._replace(model="").label, before=axis.get_label_text()))
        if self.values.dtype.kind == "M":
            locator = AutoDateLocator()
            axis.set_major_locator(locator)
            axis.set_major_formatter(ConciseDateFormatter(locator))
            if isinstance(axis, XAxis):  # the date goes to the right, under the ticks
                axis.label.set(x=0, horizontalalignment="left")
        elif self.is_text:
            axis.set_major_locator(MaxNLocator(_MOST_NAMES, integer=True))
        elif self.units == "s" and isinstance(axis.get_major_formatter(), ScalarFormatter) and self._is_brief:
            axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
            axis.set_major_formatter(EngFormatter(unit="s"))
        if self.units == "s" and isinstance(axis.get_major_formatter(), EngFormatter):  # each tick has the unit
            axis.set_label_text(plain(self.name))

    @property
    def _is_brief(self) -> bool:
        """Whether these times are short, and far enough apart to be told from each other in a few digits."""
        times = self.values[np.isfinite(self.values)]
        largest = np.abs(times).max(initial=0.0)
        return bool(0 < largest < _BRIEF and np.ptp(times) > _DISTINCT * largest)


def series(array: xarray.DataArray) -> Series:
    """Angles in degrees, lengths in a fitting unit, durations in seconds, and dates on their own zone's clock."""
    name = "" if array.name is None else str(array.name).replace("_", " ").strip()
    units = _units_of(array)
    dates = _dates_in(array)
    if dates is not None:
        zone = "" if dates.tz is None else str(dates.tz)
        return Series(dates.tz_localize(None).to_numpy(), "time" if name == "point" else name, zone)
    values = array.values
    if values.dtype.kind == "m":
        return Series(values / np.timedelta64(1, "s"), name, "s")
    if units == "rad":
        return Series(np.degrees(values), name, "degrees")
    if units == "m":
        units = "nm" if array.name == "wavelength" else _length_unit(values[np.isfinite(values)])
        return Series(values * PER_METRE[units], name, units)
    laser = LASERS.get(str(array.attrs.get("laser")))
    return Series(values, name, "" if units == "1" else units, laser.label if laser else "")


def _units_of(array: xarray.DataArray) -> str:
    """The array's attribute "units", unless its values show that the user has converted them since.

    xarray keeps attributes through arithmetic such as ``np.degrees``. A sweep notes the range of each coordinate, and
    every conversion that is in use multiplies that by more than 50.
    """
    units = str(array.attrs.get("units", "1"))
    if units not in _CONVERSIONS or array.dtype.kind not in "iuf":
        return units
    largest = np.abs(array.values[np.isfinite(array.values)]).max(initial=0.0)
    if "actual_range" not in array.attrs:
        return "degrees" if units == "rad" and largest > _MOST_RADIANS else units
    swept = np.abs(array.attrs["actual_range"]).max()
    if not swept or largest <= _CONVERTED * swept:
        return units
    matching = [name for name, factor in _CONVERSIONS[units].items() if np.isclose(largest, factor * swept)]
    return matching[0] if matching else "1"


def _length_unit(lengths: Array) -> str:
    """The unit in which these lengths, and their differences, take few digits."""
    largest = np.abs(lengths).max(initial=0.0)
    if 0 < largest < _TINY:
        return "µm"
    return "mm" if largest < _SMALL or 0 < np.ptp(lengths) < _CLOSE else "m"


def _dates_in(array: xarray.DataArray) -> Any:
    """A pandas index of the array's dates, or None. A log read from a file often has its times as text."""
    if array.ndim == 1 and (array.dtype.kind == "M" or (array.name == "time" and array.dtype.kind in "OUT")):
        with suppress(TypeError, ValueError):
            return pandas.to_datetime(array.to_index(), format="ISO8601")
    return None


def choose(data: xarray.Dataset | xarray.DataArray, variable: str) -> xarray.DataArray:
    """A Dataset's ``variable``, or the DataArray itself, without the dimensions that have one value."""
    if isinstance(checks.instance("data", data, xarray.Dataset, xarray.DataArray), xarray.Dataset):
        return with_laser(data, checks.choice("variable", variable, list(map(str, data.data_vars))))
    assert isinstance(data, xarray.DataArray)
    array = data.squeeze().rename(data.attrs.get("long_name", data.name))
    if array.dtype.kind in "bf" and not ((array < 0) | (array > 1)).any() and array.attrs.get("units") != "m":
        # xarray hands a name and units on to all that is computed from them, but a probability is not in watts.
        model = {"laser": array.attrs["laser"]} if "laser" in array.attrs else {}
        return xarray.DataArray(array.variable.data, array.coords, array.dims, _derived(array.name), model)
    return array


def with_laser(data: xarray.Dataset | xarray.DataArray, name: str) -> xarray.DataArray:
    """A variable or a coordinate, squeezed. The stores of earlier releases name the laser model only for the whole."""
    array = data[name].squeeze()
    if name in (*_RESULTS, "output_error") and "fastrbs_format_version" in data.attrs:
        return array.assign_attrs(laser=data.attrs.get("laser", "formula"))
    return array


def _derived(name: Hashable) -> Hashable:
    return f"from {name}" if name in _RESULTS else name


def distinct_names(members: Series) -> list[str]:
    """The values as text, with enough digits to tell them apart."""
    if members.values.dtype.kind != "f":
        return list(map(str, members.values))
    for digits in range(4, 13):
        names = [f"{value:.{digits}g}" for value in members.values]
        if len(set(names)) == len(set(members.values)):
            break
    return names
