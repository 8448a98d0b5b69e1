"""The cache of compiled kernels on disk. Its troubles cost only time.

Numba keeps an index, which names a data file for each key: a signature, a processor and a digest of the bytecode. It
writes the index and then the data, with no lock and no checksum, and runs whatever machine code it finds. So an
interrupt between the two writes leaves an older kernel under the new index, and two machines that share a folder can
each point to the other's code. Here every data file is sealed with its own key, the stamp of the sources and a digest.
"""

import hashlib
import os
import pickle
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_PACKAGE_PARENT = Path(__file__).parents[3]
# Parsing the files in full would double the time that importing the package takes.
_IMPORT = re.compile(rb"^from (fastrbs[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


# Each file as it was first read, which is how it was imported. A later edit does not change the code that runs.
_sources: dict[Path, bytes] = {}


def _note_import(path: Path) -> None:
    """Note the content of a module whose kernels are being defined. It has changed if the module is being reloaded."""
    source = path.read_bytes()
    if _sources.setdefault(path, source) != source:
        _sources[path] = source
        _file_of.cache_clear()
        _read.cache_clear()
        _stamp.cache_clear()


@cache
def _read(path: Path) -> tuple[bytes, set[Path]]:
    """The digest of a source file, and the files of this package that it imports."""
    source, imported = _sources.setdefault(path, path.read_bytes()), []
    for module, names in _IMPORT.findall(source):
        place = _PACKAGE_PARENT.joinpath(*module.decode().split("."))
        if place.is_dir():  # a name may be a module of its own, and the package's ``__init__`` then does not matter
            imported += [_file_of(place / name.decode()) or _file_of(place) for name in re.findall(rb"\w+", names)]
        else:
            imported.append(_file_of(place))
    return hashlib.sha256(source).digest(), {path for path in imported if path}


@cache
def _file_of(place: Path) -> Path | None:
    """The source of the module or the package at this place; None if there is neither."""
    file = place / "__init__.py" if place.is_dir() else place.with_suffix(".py")
    return file if file.is_file() else None


@cache
def _stamp(path: Path) -> list[bytes]:
    """What changes with the content of a source file, or of any file that it imports directly or indirectly."""
    reached: set[Path] = set()
    waiting = {path}
    while waiting:
        reached |= waiting
        waiting = {imported for file in waiting for imported in _read(file)[1]} - reached
    return sorted(_read(file)[0] for file in reached)


class _SealedFiles(IndexDataCacheFile):
    """Numba's index and data files. Data that are damaged, or were compiled for something else, count as missing."""

    def save(self, key: Any, data: Any) -> None:
        content = self._dump((self._version, self._source_stamp, key, data))
        super().save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        sealed = super().load(key)
        if sealed is None or sealed[0] != hashlib.sha256(sealed[1]).digest():
            return None
        *made_for, data = pickle.loads(sealed[1])
        return data if made_for == [self._version, self._source_stamp, key] else None


class KernelCache(FunctionCache):
    """Numba's cache of one function, with sealed files. Numba itself would raise on a full disk or a damaged file."""

    _cache_file: IndexDataCacheFile

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Numba watches only the kernel's own file, and would miss an edit to code that it calls.
        path = Path(function.__code__.co_filename)
        _note_import(path)
        self._cache_file = _SealedFiles(self._cache_path, self._impl.filename_base, _stamp(path))

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling damaged bytes can raise anything
            self._drop_index()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:
            self._drop_index()  # it may be the cause

    def _drop_index(self) -> None:
        with suppress(OSError):
            os.remove(self._cache_file._index_path)
