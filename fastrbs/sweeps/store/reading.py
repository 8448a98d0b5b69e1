"""Read and verify a store of any version, a copy of one that xarray saved, or a sweep's own saved Dataset."""

import errno
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.sweeps.dataset import FORMAT_VERSION, digest
from fastrbs.sweeps.findings import BY_SOLVE, NUMPY_TYPES, VARIABLES, Answers, Vocabulary, answers_of
from fastrbs.sweeps.lasers import LASERS, FormulaLaser
from fastrbs.sweeps.reasons import of_the_solves
from fastrbs.sweeps.study import Axis, xarray_lock

_NETCDF_4 = b"\x89HDF"  # how such a file begins; xarray saves in that format if it can
_ADDED_IN_VERSION = {"mount": 2, "found_by": 2, "doubtful": 2, "absorbed_error": 3}
_TEXT_CHUNK = 2**16  # texts coded at a time

_PRIME, _BASE = 2**31 - 1, 48271  # of the minimal standard random generator
_TEXT_PLACES = 240  # the width of a reason in the format's first version
_CHUNK = 2**13  # values summed at a time


class Refusal(Exception):
    """Why a file cannot serve as a study's store, in words that follow its name."""


class Unreadable(Refusal):
    """The reader has failed, and the file may well be whole. So nothing may be deleted, and nobody advised to."""


class Contents(NamedTuple):
    """What a store holds. The answers are for its own cells, in C order over its own dimensions.

    edition: a random name for this store with these axes, which journals quote; "" if it has none.
    """

    attributes: dict[str, Any]
    parameters: dict[str, Axis]
    answers: Answers
    edition: str


def read_store(path: Path) -> Contents:
    """The contents of a file that is whole."""
    with path.open("rb") as stream, xarray_lock:
        try:
            with _undecoded(stream) as data:
                return _contents(data)
        except Refusal:
            raise
        except Exception as error:  # readers fail in many ways on a broken header
            if _is_of_the_machine(error):
                raise _unreadable(error) from error
            raise Refusal("is damaged, or is not a sweep's store") from error


def _is_of_the_machine(error: Exception) -> bool:
    """Whether an error says nothing about the file. An invalid argument is a seek to a place in a broken header."""
    if isinstance(error, OSError):
        return error.errno != errno.EINVAL
    return isinstance(error, ImportError | MemoryError)


def _unreadable(error: Exception, hint: str = "") -> Unreadable:
    return Unreadable(f"could not be read ({type(error).__name__}: {error}){hint}")


def _undecoded(stream: BinaryIO) -> Any:
    """The file's Dataset. It is never mapped into memory, where another's writing it in place would be fatal."""
    import xarray
    from xarray.backends import ScipyDataStore, list_engines

    is_netcdf_4 = stream.read(len(_NETCDF_4)) == _NETCDF_4
    stream.seek(0)
    if not is_netcdf_4:
        return xarray.Dataset.load_store(ScipyDataStore(stream))  # open_dataset would add to the warnings' filters
    if not {"netcdf4", "h5netcdf"} & set(list_engines()):
        raise Unreadable("is in the netCDF-4 format, which xarray reads only once the package netCDF4 is installed")
    try:
        return xarray.open_dataset(stream.name, decode_cf=False)
    except Exception as error:  # HDF5 gives one and the same error for a lock and for damage
        hint = "; it is a netCDF-4 file, so install the package netCDF4, and close any program that has it open"
        raise _unreadable(error, hint) from error


def _contents(data: Any) -> Contents:
    version = data.attrs.get("fastrbs_format_version")
    if version is None:
        raise Refusal("is not a sweep's store")
    if version not in range(1, FORMAT_VERSION + 1):
        newest = f"this fastrbs reads up to {FORMAT_VERSION}"
        raise Unreadable(f"has format version {version}, and {newest}; upgrade fastrbs")
    attributes = {"laser": FormulaLaser.name, **data.attrs}  # version 1 knew no other
    laser = LASERS[attributes["laser"]]
    parameters = _parameters(data)
    dimensions = list(dict.fromkeys(dimension for dimension, *_ in parameters.values() if dimension))
    names = [name for name in laser.variables if version >= _ADDED_IN_VERSION.get(name, 1)]

    columns, words = {}, {}
    for name in names:
        kind, stored = VARIABLES[name].kind, _flat(data, name, dimensions)
        if kind is str:
            columns[name], words[name] = _coded(stored)
        elif stored.dtype.itemsize != np.dtype(NUMPY_TYPES[kind]).itemsize:
            raise Refusal(f"is damaged: {name} has lost its type")
        else:
            columns[name] = stored
    count = len(columns["gamma"])
    done = _flat(data, "done", dimensions) if "done" in data else np.ones(count, bool)
    if "checksum" in data:
        intact = (checksums(columns, words) == _flat(data, "checksum", dimensions)) & (done == 1)
        if not (intact | (done == 0)).all():
            raise Refusal("is damaged: a stored point fails its checksum")
    if version == 1:  # it solved every point in full, and gave a reason only for trouble
        columns["doubtful"] = (columns["reason"] != 0) & (columns["failed"] == 0)
        words["found_by"] = [BY_SOLVE]

    if laser is FormulaLaser:
        words["reason"] = of_the_solves(words["reason"])

    columns["done"] = (done != 0) & (np.isfinite(columns["gamma"]) | (columns["failed"] != 0))
    found = {name: columns[name] for name in laser.record.names or () if name in columns}
    edition = data["done"].attrs.get("edition", "") if "done" in data else ""
    return Contents(attributes, parameters, answers_of(laser.record, count, found, words), edition)


def _parameters(data: Any) -> dict[str, Axis]:
    parameters = {}
    for axis in json.loads(data.attrs["axes"]):
        variable = data.variables[axis["name"]]
        if variable.dims != (axis["dimension"],) or digest(variable.values) != axis["sha256"]:
            raise Refusal(f"is damaged: its axis {axis['name']} is not the one that was swept")
        parameters[axis["name"]] = Axis(axis["dimension"], np.asarray(variable.values, np.float64))
    for name, value in json.loads(data.attrs["fixed"]).items():
        parameters[name] = Axis(None, np.array(value))
    return parameters


def _flat(data: Any, name: str, dimensions: list[str]) -> Array:
    """A variable's values in C order over ``dimensions``, with each row of characters as one item."""
    variable = data.variables[name]
    order = [variable.dims.index(dimension) for dimension in dimensions]
    values = np.moveaxis(variable.values, order, range(len(order)))
    if values.dtype == "S1":
        values = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")
    if values.size != np.prod([data.sizes[dimension] for dimension in dimensions]):
        raise Refusal(f"is damaged: {name} has lost its shape")
    return values.ravel()


def _coded(texts: Array) -> tuple[Array, list[str]]:
    """Texts or their bytes as codes, and the words that those stand for."""
    import pandas

    vocabulary, codes = Vocabulary(), np.empty(len(texts), np.int32)
    for first in range(0, len(texts), _TEXT_CHUNK):
        numbers, distinct = pandas.factorize(texts[first : first + _TEXT_CHUNK].astype(object))
        # A kill could leave half a character in a version 1 store, at a point that is not marked as done.
        words = [text.decode(errors="replace") if isinstance(text, bytes) else text for text in distinct]
        codes[first : first + _TEXT_CHUNK] = vocabulary.codes(words)[numbers]
    return codes, vocabulary.words


def checksums(columns: Mapping[str, Array], words: Mapping[str, Sequence[str]]) -> Array:
    """For each cell, its number plus a weighted sum of its variables' big-endian bytes, modulo a prime.

    It depends on the values alone, so it survives any faithful copy of the file.

    columns: flat over the cells, with codes into ``words`` for the texts.
    """
    total, place = np.arange(1, len(columns["gamma"]) + 1), 0
    for name, variable in VARIABLES.items():
        if name not in columns:
            continue
        if variable.kind is str:
            texts = np.array([word.encode() for word in words[name]], "S")
            total += _weighted_bytes(texts, texts.dtype, place)[columns[name]]
            place += _TEXT_PLACES
        else:
            stored = np.dtype(NUMPY_TYPES[variable.kind]).newbyteorder(">")
            total += _weighted_bytes(columns[name], stored, place)
            place += stored.itemsize
    return (total % _PRIME).astype(np.int32)


def _weighted_bytes(values: Array, stored: np.dtype, place: int) -> Array:
    weights = np.array([pow(_BASE, place + byte + 1, _PRIME) for byte in range(stored.itemsize)])
    sums = np.empty(len(values), np.int64)
    for first in range(0, len(values), _CHUNK):
        octets = values[first : first + _CHUNK].astype(stored).view(np.uint8).reshape(-1, stored.itemsize)
        sums[first : first + _CHUNK] = octets @ weights
    return sums
