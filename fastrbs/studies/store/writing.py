"""Write a study's Dataset as a classic netCDF file, which has no 64-bit integers, no zones and no Unicode."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fastrbs.errors import LimitError
from fastrbs.kernels.jit import Array
from fastrbs.resources import require_memory
from fastrbs.studies.points.dataset import cell_columns, labelled
from fastrbs.studies.points.findings import TEXTS, Answers
from fastrbs.studies.points.lock import xarray_lock
from fastrbs.studies.points.logs import POINT, Label
from fastrbs.studies.points.study import Study
from fastrbs.studies.store.checksums import checksums

_UTF_8 = {"_Encoding": "utf-8"}  # xarray's convention for bytes that are text
# Every point's reason is as wide as the longest. So in a large store the long ones are cut, but never very short.
_ALL_REASONS_BYTES, _LEAST_REASON_BYTES = 2**27, 100
_LARGEST_VARIABLE = 2**31 - 4  # bytes; SciPy's writer packs a variable's size in 32 bits
_BYTES_PER_POINT = 500  # measured: the variables at their widest, and the writer's copies of them


def require_room(study: Study) -> None:
    """Refuse a store that could not be written."""
    if study.size * _LEAST_REASON_BYTES > _LARGEST_VARIABLE:
        most = _LARGEST_VARIABLE // _LEAST_REASON_BYTES
        raise LimitError(f"a store holds at most {most:,} points, not {study.size:,}; split the sweep among stores")
    needed = study.result_bytes + study.size * _BYTES_PER_POINT
    require_memory(needed, f"a store of {study.size:,} points", "sweep fewer values")


def write_netcdf(path: Path, study: Study, answers: Answers, edition: str) -> None:
    """Write the whole file, and wait until it is on the disk."""
    columns = cell_columns(study, answers.records)
    reason_bytes = max(_ALL_REASONS_BYTES // study.size, _LEAST_REASON_BYTES)
    words = {name: _storable(answers.words[name], reason_bytes if name == "reason" else None) for name in TEXTS}
    columns["checksum"] = checksums(columns, words)
    for name in TEXTS:
        columns[name] = _as_bytes(words[name])[columns[name]]
    with xarray_lock:
        data = labelled(study, columns, _stored_labels(study))
        for name in TEXTS:
            data.variables[name].attrs.update(_UTF_8)
        data.variables["done"].attrs["edition"] = edition
        data.to_netcdf(path, engine="scipy", format="NETCDF3_64BIT")
    with path.open("r+b") as written:  # Windows syncs only what is open for writing
        os.fsync(written.fileno())


def _storable(texts: Sequence[str], most_bytes: int | None = None) -> list[str]:
    """The texts as they will be read back."""
    return [text.encode(errors="replace")[:most_bytes].rstrip(b"\0").decode(errors="ignore") for text in texts]


def _as_bytes(texts: Sequence[str]) -> Array:
    return np.array([text.encode() for text in texts], "S")


def _stored_labels(study: Study) -> dict[str, Any]:
    stored: dict[str, Any] = {}
    for name, label in study.labels.items():
        values, attributes, encoding = _stored_label(label)
        plain = re.sub(r"[^A-Za-z0-9_]", "_", name) or "_"
        while plain != name and (plain in stored or plain in study.labels or plain in study.parameters):
            plain += "_"
        if plain != name:
            attributes["long_name"] = _storable([name])[0]
        stored[plain] = (POINT, values, attributes, encoding)
    return stored


def _stored_label(label: Label) -> tuple[Array, dict[str, Any], dict[str, Any]]:
    """A label's values, attributes and encoding. Times go as floats, which hold 104 days in whole nanoseconds."""
    import pandas

    index = label.values
    if isinstance(index, pandas.CategoricalIndex):
        index = pandas.Index(index.to_numpy())
    if isinstance(index, pandas.DatetimeIndex) and index.tz is not None:
        return _stored_times(index.tz_convert(None), {"time_zone": str(index.tz)})  # in UTC
    if index.dtype.kind in "Mm":
        return _stored_times(index, {})
    attributes = {"units": str(label.units)} if label.units else {}
    if index.dtype.kind in "biuf":
        if index.dtype.kind == "f" or index.hasnans:
            return index.to_numpy(np.float64, na_value=np.nan), attributes, {}
        numbers = np.asarray(index)
        for kind in (bool,) if index.dtype.kind == "b" else (np.int32, np.float64):
            with np.errstate(invalid="ignore"):
                if np.array_equal(numbers.astype(kind).astype(numbers.dtype), numbers):
                    return numbers.astype(kind), attributes, {}
    # Anything else is text, and so are whole numbers that a float would round.
    codes, distinct = pandas.factorize(index)
    texts = _storable([*map(str, distinct), ""])  # a missing one has the code -1
    return _as_bytes(texts)[codes], attributes | _UTF_8, {}


def _stored_times(index: Any, attributes: dict[str, Any]) -> tuple[Array, dict[str, Any], dict[str, Any]]:
    if index.isna().all():  # xarray finds no origin for these
        return np.full(len(index), np.nan), {}, {}
    return index.to_numpy(), attributes, {"dtype": "float64"}
