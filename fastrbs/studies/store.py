"""A sweep's finished points on disk: one classic netCDF file, filled in place.

The file is made whole and atomically before the first solve, so xarray can open it at any time. A point's values and
checksum reach the disk before its ``done`` flag, so a kill at any moment leaves each point either whole or pending.
"""

import os
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import netcdf_file

from fastrbs.errors import StoreError
from fastrbs.kernels.jit import Array
from fastrbs.resources import require_memory
from fastrbs.studies.description import FORMAT_VERSION, describe
from fastrbs.studies.parameters import units_of
from fastrbs.studies.study import REASON_BYTES, VARIABLES, Study

_CHUNK = 2**13  # points verified at a time
_STORED_TYPES = {np.float64: ">f8", np.int32: ">i4", np.bool_: "i1"}


def _checksums(cells: Array, columns: dict[str, Array]) -> Array:
    """For each point, a weighted sum of its number and all its stored bytes, modulo a prime."""
    parts = [np.ascontiguousarray(columns[name]).view(np.uint8).reshape(len(cells), -1) for name in VARIABLES]
    octets = np.concatenate(parts, axis=1)
    weights = np.array([pow(48271, index + 1, 2**31 - 1) for index in range(octets.shape[1])])
    return (octets @ weights + cells + 1) % (2**31 - 1)


class Store:
    """Opens the store of this study, or makes it. Any other file is refused before a byte is written."""

    def __init__(self, path: str | os.PathLike[str], study: Study) -> None:
        self._path, self._study = Path(path).expanduser(), study
        self._types = {name: np.dtype(_STORED_TYPES.get(kind, "S1")) for name, (kind, _, _) in VARIABLES.items()}
        self._types |= {"reason": np.dtype(f"S{REASON_BYTES}"), "path": np.dtype(f"S{study.path_bytes}")}
        self._types |= {"checksum": np.dtype(">i4"), "done": np.dtype("i1")}
        if self._path.is_dir():
            raise StoreError(f"store={str(path)!r} is a folder; give a file name such as 'map.nc'")
        if not self._path.exists():
            self._create()
        self._offsets = self._locate()
        self._views = self._map("r")
        self._verify()
        self._writable = False

    def read(self, results: dict[str, Array]) -> Array:
        """Copy the finished points into flat arrays, and return which they are. Failed points are tried again."""
        done = (self._views["done"] == 1) & (self._views["failed"] == 0)
        for name, (kind, _, _) in VARIABLES.items():
            stored = self._views[name][done]
            results[name][done] = [text.decode() for text in stored.tolist()] if kind is object else stored
        return done

    def write(self, cells: Array, columns: dict[str, Array]) -> None:
        """Keep these points."""
        if not self._writable:
            self._views, self._writable = self._map("r+"), True
        stored = {
            name: np.array([text.encode() for text in values] if values.dtype == object else values, self._types[name])
            for name, values in columns.items()
        }
        self._views["done"][cells] = 0
        for name, values in stored.items():
            self._views[name][cells] = values
        self._views["checksum"][cells] = _checksums(cells, stored)
        self._file.flush()
        self._views["done"][cells] = 1

    def _refuse(self, why: str) -> StoreError:
        return StoreError(f"store={str(self._path)!r} {why}. It is left untouched; give another path, or delete it")

    def _create(self) -> None:
        size = self._study.size * sum(kind.itemsize for kind in self._types.values())
        require_memory(2 * size, f"making a store of {self._study.size:,} points", "sweep fewer values")
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=self._path.parent, prefix=".fastrbs-") as folder:
            draft = Path(folder) / "store.nc"
            with netcdf_file(draft, "w", version=2) as file:
                self._declare(file)
            with draft.open("r+b") as written:
                os.fsync(written.fileno())
            if not self._path.exists():  # another run of the study may have got there first
                draft.replace(self._path)

    def _declare(self, file: Any) -> None:
        study, dimensions = self._study, tuple(self._study.sizes) or ("point",)
        for name, value in describe(study).items():
            setattr(file, name, value)
        for dimension in dimensions:
            file.createDimension(dimension, study.sizes.get(dimension, 1))
        for name, (along, values) in study.parameters.items():
            if along is not None:
                variable = file.createVariable(name, ">f8", (along,))
                variable[:], variable.units = values, units_of(name)
        if listed := [name for name, (along, _) in study.parameters.items() if along == "point"]:
            file.coordinates = " ".join(listed)
        for name, stored in self._types.items():
            kind, pending, units = VARIABLES.get(name, (np.bool_ if name == "done" else np.int32, 0, None))
            if kind is object:
                file.createDimension(f"{name}_bytes", stored.itemsize)
                variable = file.createVariable(name, "c", (*dimensions, f"{name}_bytes"))
                variable._Encoding = "utf-8"
            else:
                variable = file.createVariable(name, stored, dimensions)
            variable[:] = b"\0" if kind is object else pending
            if units is not None:
                variable.units = units
            if kind is np.bool_:
                variable._attributes["dtype"] = "bool"  # xarray's convention

    def _locate(self) -> dict[str, int]:
        """Check that the file is this study's, and find where each variable starts."""
        try:
            with warnings.catch_warnings(), self._path.open("rb") as stream:
                warnings.simplefilter("ignore")
                with netcdf_file(stream, mmap=True) as file:
                    found = {name: getattr(file, name, None) for name in describe(self._study)}
                    sizes = {name: variable.data.nbytes for name, variable in file.variables.items()}
                    heads = {
                        name: variable.data.reshape(-1)[:_CHUNK].tobytes() for name, variable in file.variables.items()
                    }
                    axes = {name: file.variables[name][:].copy() for name in self._study.parameters if name in sizes}
        except PermissionError:
            raise
        except Exception as error:  # the reader fails in many ways on a broken header
            raise self._refuse("is damaged, or is not a sweep's store") from error
        self._match(found)
        offsets, end = {}, self._path.stat().st_size
        content = np.memmap(self._path, np.uint8, "r")
        for name, size in reversed(sizes.items()):  # they lie in order at the file's end, padded to four bytes
            offsets[name] = end = end - size - -size % 4
            if end < 0 or content[end : end + len(heads[name])].tobytes() != heads[name]:
                raise self._refuse("is damaged: its length does not fit its header")
        wrong_size = any(sizes.get(name) != self._study.size * kind.itemsize for name, kind in self._types.items())
        swept = {name: values for name, (along, values) in self._study.parameters.items() if along is not None}
        if wrong_size or not all(np.array_equal(axes.get(name, ()), values) for name, values in swept.items()):
            raise self._refuse("is damaged: a variable or an axis has changed")
        return offsets

    def _match(self, found: dict[str, Any]) -> None:
        version = found.pop("fastrbs_format_version")
        if version is None:
            raise self._refuse("is not a sweep's store")
        if not np.array_equal(version, FORMAT_VERSION):
            raise self._refuse(
                f"has format version {version}, and this fastrbs reads {FORMAT_VERSION}; upgrade fastrbs"
            )
        expected = describe(self._study)
        if differing := [name for name, text in found.items() if text != expected[name].encode()]:
            raise self._refuse(f"was made for another study (it differs in: {', '.join(differing)})")

    def _map(self, mode: Any) -> dict[str, Array]:
        self._file = np.memmap(self._path, np.uint8, mode)
        size = self._study.size
        return {name: np.frombuffer(self._file, kind, size, self._offsets[name]) for name, kind in self._types.items()}

    def _verify(self) -> None:
        marked = np.flatnonzero(self._views["done"])
        for first in range(0, len(marked), _CHUNK):
            cells = marked[first : first + _CHUNK]
            sums = _checksums(cells, {name: self._views[name][cells] for name in VARIABLES})
            if (sums != self._views["checksum"][cells]).any() or (self._views["done"][cells] != 1).any():
                raise self._refuse("is damaged: a stored point fails its checksum")
