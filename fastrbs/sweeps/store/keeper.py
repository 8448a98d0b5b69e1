"""Keep a running sweep's store up to date.

Each finished batch goes to the journal at once. The file is rewritten now and then, as a draft that then takes its
place, so a reader always finds a whole one. It is never replaced before what it holds has been taken in: several
sweeps of one study may share it, and one that was deleted or given to another study is left alone.
"""

import os
import secrets
import shutil
import sqlite3
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fastrbs import checks
from fastrbs.arrays import Array
from fastrbs.errors import FastrbsWarning, StoreError, warn
from fastrbs.sweeps.dataset import describe
from fastrbs.sweeps.findings import Answers, Findings
from fastrbs.sweeps.store.journal import Journal, abandoned_journals, new_journal
from fastrbs.sweeps.store.matching import same_layout, stored_solves
from fastrbs.sweeps.store.reading import Refusal, Unreadable, read_store
from fastrbs.sweeps.store.writing import require_room, write_netcdf
from fastrbs.sweeps.study import LASER_REVISIONS, Study

_MOST_REWRITES = 10  # during a sweep, which keeps the bytes written in proportion to the points
# The pause after a rewrite. At this mean rate, writing takes a few percent of a sweep's time.
_LEAST_PAUSE_SECONDS, _BYTES_PER_SECOND = 0.2, 2e6
_TRIES = 50  # to replace a file that other sweeps share; each of them changes it only a dozen times

_GIVE_UP = "give another path, or delete it"
_WAITS = (0.05, 0.2, 0.5)  # seconds; Windows replaces no file that a reader or a virus scanner has open


class Stamp(NamedTuple):
    """What tells one state of a file from the next."""

    inode: int
    size: int
    changed: int


class _Taken(NamedTuple):
    """Of a file that was read: the solve of each of its cells, and its edition.

    current: whether it has the study's layout, and all that has been found.
    """

    solves: Array
    edition: str
    current: bool


class Store:
    """As a context manager, fills ``findings`` from the file at ``path``, and keeps what is added to them.

    The file of another study is refused before a byte is written.
    """

    def __init__(self, path: str | os.PathLike[str], study: Study, findings: Findings) -> None:
        self._name = os.fspath(checks.instance("store", path, str, os.PathLike))
        self._path = Path(self._name).expanduser().resolve()
        if self._path.exists() and not self._path.is_file():
            raise StoreError(f"store={self._name!r} is a folder or a device; give a file name such as 'map.nc'")
        require_room(study)
        self._study, self._findings, self._description = study, findings, describe(study)
        self._journal: Journal | None = None
        self._stamp: Stamp | None = None  # of the file, when it was last read or written
        self._edition = ""
        self._unwritten = 0  # solves that the file lacks
        self._rewrite_after = 0.0  # so many of them
        self._next_write = 0.0

    def __enter__(self) -> "Store":
        self._path.parent.mkdir(parents=True, exist_ok=True)
        try:
            self._open()
        except BaseException as error:
            if self._journal is not None:
                self._journal.delete()
            if isinstance(error, Refusal):
                advice = "put that right, and call again" if isinstance(error, Unreadable) else _GIVE_UP
                raise StoreError(f"store={self._name!r} {error}. It is left untouched; {advice}") from error.__cause__
            raise
        return self

    def add(self, solves: Array, answers: Answers) -> None:
        """Keep a batch that has just been put among the findings."""
        assert self._journal is not None
        self._unwritten += len(solves)
        with suppress(sqlite3.Error):  # on a full disk the sweep goes on, and its end tells whether all was kept
            self._journal.add(self._edition, self._study.first_cells(solves), answers)
        if self._unwritten >= self._rewrite_after and time.monotonic() >= self._next_write:
            with suppress(Refusal, OSError, MemoryError):
                self._rewrite(tries=1)

    def __exit__(self, *_: Any) -> None:
        if self._journal is None:
            return
        try:
            if self._unwritten:
                self._rewrite()
        except (Unreadable, OSError, MemoryError) as error:
            remedy = "the same call will complete it from the journal beside it"
            why = f"it {error}" if isinstance(error, Unreadable) else str(error) or "there is too little memory"
            warn(f"store={self._name!r} could not be brought up to date ({why}); {remedy}", FastrbsWarning)
        except Refusal as refusal:
            self._journal.delete()
            warn(f"store={self._name!r} changed under the sweep, which is not kept there: it {refusal}", FastrbsWarning)
        else:
            self._journal.delete()
            if not self._count_unsolved():
                with abandoned_journals(self._path):  # of sweeps that shared the store, and died
                    pass
        finally:
            self._journal.close()

    def _open(self) -> None:
        stored = self._take_in() if self._path.exists() else None
        self._warn_of_older_absorbed_powers()
        outdated = stored is None or not stored.current
        is_read_only = stored is not None and not os.access(self._path, os.W_OK)
        if is_read_only and not self._count_unsolved():  # it serves, in whatever layout
            return
        with abandoned_journals(self._path) as journals:
            if stored is not None:
                outdated |= self._replay(journals, stored)
            unsolved = self._count_unsolved()
            self._rewrite_after = unsolved / _MOST_REWRITES
            if unsolved and not is_read_only:
                self._warn_of_an_older_model(unsolved)
            if not (outdated or unsolved):
                return
            if is_read_only:
                raise PermissionError(f"store={self._name!r} is read-only, and lacks points; give a writable copy")
            self._journal = new_journal(self._path)
            if outdated or not self._edition:
                self._rewrite()

    def _warn_of_older_absorbed_powers(self) -> None:
        """Only the points from before revision 3 have no ``absorbed_error``."""
        problem, records = self._study.problem, self._findings.answers.records
        has_obstacles = problem.link.obstacles or (problem.room and problem.room.obstacles)
        if not has_obstacles or "absorbed_error" not in (records.dtype.names or ()):
            return
        if count := np.count_nonzero(np.isnan(records["absorbed_error"]) & (records["circulating_power"] > 0)):
            warn(
                f"store={self._name!r} holds {count:,} solves from an earlier release, whose absorbed_power can be far "
                "too low, or even 0. They are kept as they are, and their absorbed_error is NaN. Do not judge safety "
                "by them; give a new store to compute them again",
                FastrbsWarning,
            )

    def _warn_of_an_older_model(self, unsolved: int) -> None:
        current = LASER_REVISIONS.get(self._study.problem.laser.name, 1)
        if not (self._findings.answers.records["gamma"] > 0).any():  # dark points are the same in every revision
            self._study.laser_revision = current
        elif self._study.laser_revision < current:
            warn(
                f"store={self._name!r} holds saturated watts from an earlier release, which are kept as they are. The "
                f"{unsolved:,} new solves use the corrected model, whose watts or absorbed power may differ. For one "
                "model throughout, give a new store",
                FastrbsWarning,
            )

    def _replay(self, journals: list[Journal], stored: _Taken) -> bool:
        """Add the journals' batches for this file to the findings. Returns whether the file lacks any."""
        record = self._findings.answers.records.dtype
        batches = (batch for journal in journals for batch in journal.batches(stored.edition, record))
        return sum(self._findings.improve(stored.solves[cells], answers) for cells, answers in batches) > 0

    def _count_unsolved(self) -> int:
        return len(self._study.unsolved(self._findings.answers))

    def _take_in(self) -> _Taken:
        """Add the file's points to the findings."""
        stamp = stamp_of(self._path)
        if stamp is None:
            raise Refusal("was deleted")
        contents = read_store(self._path)
        solves = stored_solves(self._study, self._description, contents)
        self._findings.improve(solves, contents.answers)
        revision = int(contents.attributes.get("laser_revision", 1))
        self._study.laser_revision = min(self._study.laser_revision, revision)
        fits = same_layout(self._description, contents)
        self._stamp, self._edition = stamp, contents.edition if fits else ""
        lacks_some = (contents.answers.standing() < self._findings.answers.standing()[solves]).any()
        return _Taken(solves, contents.edition, current=fits and not lacks_some)

    def _rewrite(self, tries: int = _TRIES) -> None:
        """Replace the file with one that holds all the findings, unless another sweep has just done so."""
        assert self._journal is not None
        draft = self._journal.draft
        try:
            for _ in range(tries):
                if stamp_of(self._path) != self._stamp and self._take_in().current and self._edition:
                    break
                edition = self._edition or secrets.token_hex(8)
                write_netcdf(draft, self._study, self._findings.answers, edition)
                stamp = stamp_of(draft)
                if replace_whole(self._path, draft, expected=self._stamp):
                    self._stamp, self._edition = stamp, edition
                    break
            else:
                raise OSError("other sweeps keep replacing it")
            self._unwritten = 0
        finally:
            draft.unlink(missing_ok=True)
            size = self._stamp.size if self._stamp else 0
            self._next_write = time.monotonic() + max(size / _BYTES_PER_SECOND, _LEAST_PAUSE_SECONDS)


def stamp_of(path: Path) -> Stamp | None:
    """The file's stamp, or None if there is no file."""
    try:
        status = os.stat(path)
    except FileNotFoundError:
        return None
    return Stamp(status.st_ino, status.st_size, status.st_mtime_ns)


def replace_whole(path: Path, draft: Path, expected: Stamp | None) -> bool:
    """Returns whether the file was still the ``expected`` one, or still missing, and so has been replaced."""
    for wait in _WAITS:
        with suppress(PermissionError):
            return _replace(path, draft, expected)
        time.sleep(wait)
    return _replace(path, draft, expected)


def _replace(path: Path, draft: Path, expected: Stamp | None) -> bool:
    with suppress(OSError):
        shutil.copymode(path, draft)
    if expected is None:
        with suppress(OSError):  # a link never overwrites, but not every drive has links
            os.link(draft, path)
            return True
    if stamp_of(path) != expected:
        return False
    os.replace(draft, path)
    _sync_folder(path.parent)
    return True


def _sync_folder(folder: Path) -> None:
    """The new name must be on the disk before the journal goes. Windows can open no folder."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
