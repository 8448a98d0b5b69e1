"""``points``, in any of its forms, as columns of parameters and the labels of their rows."""

import difflib
import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from fastrbs import checks
from fastrbs.checks.quantities import LABELS
from fastrbs.resources import length_of, require_count
from fastrbs.scene.link import Cavity, Link
from fastrbs.scene.pose import Pose, with_facing
from fastrbs.sweeps.findings import VARIABLES
from fastrbs.sweeps.parameters import PARAMETERS, POLAR, check_name

if TYPE_CHECKING:
    import pandas
    import xarray

Points: TypeAlias = "Sequence[Pose | Mapping[str, Any]] | Mapping[str, Any] | pandas.DataFrame | xarray.Dataset"

POINT = "point"  # the dimension of a log
_NUMBERS = ("floating", "integer", "mixed-integer-float", "empty")  # pandas's words for what a column holds
# A label of such a name gets the prefix "log_".
_RESERVED = (*VARIABLES, "charging_error", "rate_error", "threshold_error", "done", "checksum")
_UNIT_AT_THE_END = rf"[\s_/,.-]+(in[\s_])?({'|'.join([*LABELS, 'm', 'rad', 'w'])})$"  # as in "z_mm" and "z / m"
_SEPARATORS = ";\t|"  # of columns, other than the comma that pandas expects
_MISSPELT = 0.8  # a label's name that is this like a parameter's was meant as one; one wrong letter in five


class Label(NamedTuple):
    """A coordinate that the solver does not read, of any type; and its units, if it states them."""

    values: "pandas.Index"
    units: str | None = None


class LogColumns(NamedTuple):
    """Columns by the names of parameters, not yet checked, and labels by theirs.

    units: of the columns that state one, in an attribute or in their heading.
    are_poses: whether the rows were Poses, whose numbers have been checked one by one.
    """

    columns: dict[str, Any]
    labels: dict[str, Label]
    units: dict[str, str]
    are_poses: bool


def read_log(link: Cavity, points: Any, also: Collection[str] = ()) -> LogColumns:
    """A list of poses or dicts, a dict of columns, a DataFrame or a Dataset, taken apart.

    also: the names of other columns that are allowed, besides parameters.
    """
    import pandas
    import xarray

    index: dict[Hashable, Any] = {}
    are_poses = False
    if isinstance(points, pandas.DataFrame):
        table, index = _from_frame(points)
    elif isinstance(points, xarray.Dataset):
        table, index = _from_dataset(points)
    elif hasattr(points, "keys"):
        table = {name: points[name] for name in points.keys()}  # noqa: SIM118 (an astropy Table iterates over rows)
    else:
        require_count("points", length_of(points), "sweep fewer values")
        rows = checks.sequence("points", points)
        table, are_poses = _from_rows(link, rows), all(isinstance(row, Pose) for row in rows)

    log = LogColumns({}, {}, {}, are_poses)
    is_placed = any(_name_and_unit(name)[0] in ("x", "y", "z") for name in (*table, *index))
    for name, values in index.items():
        if name in table:
            continue
        if name in _RESERVED:
            log.labels[f"log_{name}"] = _label(values)
        elif _names_a_parameter(link, name, is_placed):
            _add_column(link, log, name, values)
        else:
            log.labels[str(name)] = _label(values)
    for name, values in table.items():
        if str(name).strip() == "time" and "time" not in table.keys() - {name}:
            log.labels["time"] = _label(values)
        else:
            _add_column(link, log, name, values, also)
    return log


def _name_and_unit(heading: Any) -> tuple[str, str | None]:
    """The two parts of a heading such as "z (mm)" or "z [mm]", without the spaces that files put round them."""
    text = str(heading).strip().removeprefix("\ufeff")
    match = re.fullmatch(r"(\w+)\s*[(\[]\s*(.+?)\s*[)\]]", text)
    return (match[1], match[2]) if match else (text, None)


def _names_a_parameter(link: Cavity, heading: Any, is_placed: bool) -> bool:
    """Whether the name of an index was meant as a parameter's, even if it is misspelt or has a unit added.

    is_placed: whether the log has x, y or z. Then a distance or an azimuth means something else, such as a heading.
    """
    name = _name_and_unit(heading)[0].lower()
    known = [known for known in PARAMETERS if not (is_placed and known in POLAR)]
    stems = {name, re.sub(_UNIT_AT_THE_END, "", name)}
    if any(_is_parameter(link, stem) and not (is_placed and stem in POLAR) for stem in stems):
        return True
    return any(difflib.get_close_matches(stem, known, cutoff=_MISSPELT) for stem in stems)


def _add_column(link: Cavity, log: LogColumns, heading: Any, values: Any, also: Collection[str] = ()) -> None:
    name, unit = _name_and_unit(heading)
    if name not in also:
        nearest = difflib.get_close_matches(re.split(r"[(\[]", name.lower())[0].strip(), also, n=1, cutoff=_MISSPELT)
        if nearest and not _is_parameter(link, name) and not set(name) & set(_SEPARATORS):
            raise ValueError(f"the column {heading!r} is unknown; did you mean {nearest[0]!r}?")
        _check_column_name(link, name, also)
    if name in log.columns:
        raise ValueError(f"points has the column {name!r} twice, the second time as {heading!r}; drop one")
    require_count("points", length_of(values), "sweep fewer values")
    log.columns[name] = _plain_numbers(values)
    if (unit := stated_units(values) or unit) and not checks.is_meant(values):
        log.units[name] = unit


def stated_units(values: Any) -> str | None:
    """The units that an xarray variable names in its attributes."""
    return str(values.attrs["units"]) if hasattr(values, "dims") and "units" in values.attrs else None


def _from_frame(frame: "pandas.DataFrame") -> tuple[dict[Hashable, Any], dict[Hashable, Any]]:
    """The columns; and the index, both as "point" and under its own names."""
    if frame.columns.has_duplicates:
        raise ValueError(f"points has the column {frame.columns[frame.columns.duplicated()][0]!r} twice; drop one")
    index: dict[Hashable, Any] = {POINT: frame.index} if frame.index.nlevels == 1 else {}
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if name is not None:
            index[name] = values
        elif values.dtype.kind in "Mm":
            index.setdefault("time", values)
        elif frame.index.nlevels > 1:
            index[f"level_{level}"] = values
    return dict(frame.items()), index


def _from_dataset(data: "xarray.Dataset") -> tuple[dict[Hashable, Any], dict[Hashable, Any]]:
    """The variables, and the coordinates. Single numbers hold for every row."""
    if len(data.sizes) != 1:
        raise ValueError(
            f"points must be a Dataset with one dimension, not {tuple(data.sizes)}; join them with its method stack"
        )
    (dimension,) = data.sizes
    coordinates, variables = (
        {name: values if values.ndim else values.variable.set_dims(data.sizes) for name, values in part.items()}
        for part in (data.coords, data.data_vars)
    )
    if dimension in data.indexes and data.indexes[dimension].nlevels > 1:
        del coordinates[dimension]  # its levels are coordinates already
    elif dimension in coordinates:
        coordinates.setdefault(POINT, coordinates[dimension])
    return variables, coordinates


def _from_rows(link: Cavity, rows: Sequence[Any]) -> dict[Hashable, Any]:
    if any(isinstance(row, Pose) and row.facing is not None for row in rows):
        if not isinstance(link, Link):
            raise ValueError("points has Poses, but a Resonator has no pose; give dicts such as {'length': 0.1}")
        rows = [with_facing(row, link.mount) if isinstance(row, Pose) else row for row in rows]
    rows = [_numbers_of(row) if isinstance(row, Pose) else row for row in rows]
    if not rows or not all(isinstance(row, Mapping) and row.keys() == rows[0].keys() for row in rows):
        raise ValueError("points must be Poses, or dicts with the same names such as [{'x': 0.1}, {'x': 0.2}]")
    return {name: [row[name] for row in rows] for name in rows[0]}


def _numbers_of(pose: Pose) -> dict[str, float]:
    if pose.facing is None:
        return {name: getattr(pose, name) for name in ("x", "y", "z", "tilt_x", "tilt_y")}
    return dict(zip(("x", "y", "z", "facing_x", "facing_y", "facing_z"), (*pose.position, *pose.facing), strict=True))


def _is_parameter(link: Cavity, name: Any) -> bool:
    try:
        check_name(link, name)
    except ValueError:
        return False
    return True


def _check_column_name(link: Cavity, name: Any, readings: Collection[str]) -> None:
    if difflib.get_close_matches(str(name).lower(), ["time"], cutoff=0.6):
        raise ValueError(f"{name!r} is not a parameter of a link or its power budget; rename the column to 'time'")
    if separator := next((mark for mark in _SEPARATORS if mark in str(name)), None):
        raise ValueError(f"{name!r} seems to be several columns in one; read the file with sep={separator!r}")
    if str(name).startswith("Unnamed: "):
        raise ValueError(
            f"the column {name!r} has no name. If it is a saved index, read the file with index_col=0; if the file has "
            "a title above its header, with skiprows=; and if the column is empty, drop it"
        )
    if str(name).lower() in ("qw", "qx", "qy", "qz", "roll", "pitch", "yaw"):
        raise ValueError(
            f"{name!r} is not a parameter of a link; turn the attitude into the columns facing_x, facing_y and "
            "facing_z with scipy's Rotation, as docs/rooms.md shows"
        )
    try:
        check_name(link, name)
    except ValueError as error:
        remedy = f"{str(error).removesuffix('?')}; or drop that column from points"
        if readings:
            remedy = (
                f"the column {name!r} of measured is unknown. If it holds readings, rename it to one of "
                f"{', '.join(own for own in readings if not own.endswith('_error'))}; if it is only a note, drop it. "
                f"As a setting, {str(error).removesuffix('?')}"
            )
        raise ValueError(f"{remedy}. If it is a title in a file, use skiprows=") from None


def _plain_numbers(column: Any) -> Any:
    """A list or a pandas column with NaN for its None and NA. Anything else stays as it is."""
    import pandas

    if isinstance(column, list) and any(item is None for item in column):
        return [np.nan if item is None else item for item in column]
    is_pandas = isinstance(column, pandas.Series | pandas.Index) and not checks.is_meant(column)
    if is_pandas and pandas.api.types.infer_dtype(column) in _NUMBERS:
        return column.to_numpy(np.float64, na_value=np.nan)
    return column


def _label(values: Any) -> Label:
    import pandas

    units = stated_units(values)
    if checks.is_meant(values):  # a quantity, which only a time can be
        values, units = checks.real_array("points['time']", values, "s", allow_nan=True), "s"
    if hasattr(values, "dims") and values.ndim == 1:  # of xarray, which gives the zone only this way
        values = values.to_index()
    if not isinstance(values, pandas.Index | pandas.Series) and np.ndim(values) != 1:
        raise ValueError("points must have one time for each row")
    return Label(pandas.Index(values, tupleize_cols=False, copy=True).rename(None), units)
