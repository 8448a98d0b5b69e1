"""The batches that a running sweep has finished, in an SQLite file of its own beside the store.

A sweep holds its journal's lock for as long as it lives. So a journal that can be locked was left by a sweep that
died: the next one takes its batches, and deletes it.
"""

import json
import os
import re
import secrets
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from fastrbs.arrays import Array
from fastrbs.sweeps.findings import Answers, blank_records

# In the order of their deletion. A draft is the store's next version, and the rest are SQLite's.
_SUFFIXES = (".draft", ".journal-wal", ".journal-journal", ".journal")
_LONGEST_NAME = 200  # bytes of the store's name that leave room for ours, within the usual 255
_TRIES = 3  # a sweep that opens the store may take a journal for abandoned before it is locked
_NOT_DAMAGE = (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_NOMEM, sqlite3.SQLITE_BUSY, sqlite3.SQLITE_CANTOPEN)
_SETUP = """
    PRAGMA page_size = 1024;  -- a batch is small, and whole pages are written
    PRAGMA journal_mode = WAL;  -- under the exclusive lock it needs no shared memory
    PRAGMA synchronous = NORMAL;  -- safe against a kill without waiting for the disk
    CREATE TABLE batches (edition TEXT, cells BLOB, records BLOB, words BLOB, checksum INTEGER);
"""


def _prefix(store: Path) -> str:
    name = os.fsencode(store.name)
    return f"{store.name if len(name) <= _LONGEST_NAME else zlib.crc32(name)}.fastrbs-"


class Journal:
    """The locked journal of one sweep. Raises ``sqlite3.OperationalError`` if another holds it."""

    def __init__(self, stem: Path) -> None:
        self._stem = stem
        self.draft = Path(f"{stem}.draft")
        self._connection = sqlite3.connect(f"{stem}.journal", timeout=0, isolation_level=None)
        try:
            self._connection.execute("PRAGMA locking_mode = EXCLUSIVE")
            self._connection.executescript("BEGIN EXCLUSIVE; ROLLBACK")
        except BaseException as error:
            if type(error) is not sqlite3.DatabaseError:  # a damaged one has no owner, and no batches
                self.close()
                raise

    def begin(self) -> None:
        """Make a new journal ready for batches."""
        self._connection.executescript(_SETUP)

    def add(self, edition: str, cells: Array, answers: Answers) -> None:
        """Keep the answers for these cells of the store's present ``edition``."""
        parts = (cells.astype("<i8").tobytes(), answers.records.tobytes(), json.dumps(answers.words).encode())
        row = (edition, *parts, zlib.crc32(b"".join(parts)))
        self._connection.execute("INSERT INTO batches VALUES (?, ?, ?, ?, ?)", row)

    def batches(self, edition: str, record: np.dtype) -> Iterator[tuple[Array, Answers]]:
        """The cells and answers that were kept for this edition. What is damaged is solved again."""
        try:
            query = "SELECT cells, records, words, checksum FROM batches WHERE edition = ?"
            for cells, records, words, checksum in self._connection.execute(query, (edition,)):
                if zlib.crc32(cells + records + words) == checksum:
                    numbers = np.frombuffer(cells, "<i8")
                    yield numbers, Answers(_records_from(records, record, len(numbers)), json.loads(words))
        except (sqlite3.DatabaseError, TypeError) as error:
            if getattr(error, "sqlite_errorcode", 0) & 0xFF in _NOT_DAMAGE:  # the caller must not delete this journal
                raise OSError(f"the journal {self._stem}.journal could not be read ({error}); call again") from error

    def close(self) -> None:
        """Leave the journal for the next sweep."""
        self._connection.close()

    def delete(self) -> None:
        """Remove it, and any draft. Windows deletes no file that is open."""
        self.close()
        _remove_files(self._stem)


def _records_from(stored: bytes, record: np.dtype, count: int) -> Array:
    """The records of an earlier version lack the last variables, which then stay unknown."""
    records, octets = blank_records(record, count), np.frombuffer(stored, np.uint8).reshape(count, -1)
    records.view(np.uint8).reshape(count, -1)[:, : octets.shape[1]] = octets
    return records


def _remove_files(stem: Path) -> None:
    for suffix in _SUFFIXES:
        with suppress(OSError):
            os.unlink(f"{stem}{suffix}")


def new_journal(store: Path, tries: int = _TRIES) -> Journal:
    """An empty journal beside the store."""
    stem = store.with_name(_prefix(store) + secrets.token_hex(6))
    try:
        with ExitStack() as undo:  # after an error or Ctrl-C
            undo.callback(_remove_files, stem)
            journal = Journal(stem)
            undo.callback(journal.close)
            journal.begin()
            undo.pop_all()
    except sqlite3.Error as error:
        if tries > 1:
            return new_journal(store, tries - 1)
        raise OSError(
            f"store={str(store)!r} cannot have a journal beside it ({error}); "
            "give a folder that is writable, has room and can lock files"
        ) from error
    return journal


@contextmanager
def abandoned_journals(store: Path) -> Iterator[list[Journal]]:
    """The journals that dead sweeps left beside the store. They are deleted if the block ends well."""
    pattern = re.compile(rf"({re.escape(_prefix(store))}[0-9a-f]{{12}})(?:{'|'.join(map(re.escape, _SUFFIXES))})")
    stems = {match[1] for name in os.listdir(store.parent) if (match := pattern.fullmatch(name))}
    journals = []
    try:
        for stem in sorted(stems):
            with suppress(sqlite3.OperationalError):
                journals.append(Journal(store.with_name(stem)))
        yield journals
        for journal in journals:
            journal.delete()
    finally:
        for journal in journals:
            journal.close()
