"""What the solves of a sweep have found: one record each, with texts kept as codes."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from fastrbs.arrays import Array


class Variable(NamedTuple):
    """One of the Dataset's variables. A float is NaN until it is found, and anything else is zero or empty."""

    kind: type
    units: str | None = None


# The order is part of the store's format: add to the end.
VARIABLES = {
    "gamma": Variable(float, "1"),
    "error": Variable(float, "1"),
    "converged": Variable(bool),
    "round_trips": Variable(int, "1"),
    "output_power": Variable(float, "W"),
    "charging_power": Variable(float, "W"),
    "rate": Variable(float, "bit/s/Hz"),
    "threshold": Variable(float, "W"),
    "failed": Variable(bool),
    "reason": Variable(str),
    "path": Variable(str),
    "mount": Variable(str),
    "found_by": Variable(str),
    "doubtful": Variable(bool),
    "output_error": Variable(float, "W"),
    "circulating_power": Variable(float, "W"),
    "absorbed_power": Variable(float, "W"),
    "absorbed_error": Variable(float, "W"),
}
TEXTS = tuple(name for name, variable in VARIABLES.items() if variable.kind is str)
NUMPY_TYPES = {float: "<f8", int: "<i4", bool: "?", str: "<i4"}
BY_SOLVE, BY_GEOMETRY = "solve", "geometry"  # values of found_by, beside the names of the compiled solvers


class Standing(IntEnum):
    """How far a solve has got. A later standing replaces an earlier one."""

    PENDING = 0
    FAILED = 1
    LOOKED_UP = 2
    SOLVED = 3


def record_type(variables: Iterable[str], derived: Collection[str]) -> np.dtype:
    """What a solve finds: all variables but those that are ``derived`` from it by the power budget of each cell."""
    found = [(name, NUMPY_TYPES[VARIABLES[name].kind]) for name in variables if name not in derived]
    return np.dtype([("done", "?"), *found])


def blank_records(record: np.dtype, count: int) -> Array:
    """Records of solves that are pending."""
    records = np.zeros(count, record)
    for name in records.dtype.names or ():
        if records[name].dtype.kind == "f":
            records[name] = np.nan
    return records


def _as_bytes(records: Array) -> Array:
    """The same records with no fields. NumPy copies these whole, which is 20 times faster than field by field."""
    return records.view(f"V{records.itemsize}")


class Vocabulary:
    """Gives each distinct text a code. The empty text has 0."""

    def __init__(self) -> None:
        self.words = [""]
        self._codes = {"": 0}

    def codes(self, texts: Iterable[str]) -> Array:
        """The code of each text."""
        found = []
        for text in texts:
            if text not in self._codes:
                self.words.append(text)
                self._codes[text] = len(self.words) - 1
            found.append(self._codes[text])
        return np.array(found, np.int32)


class Answers(NamedTuple):
    """Records, and for each text variable the words that its codes stand for."""

    records: Array
    words: Mapping[str, Sequence[str]]

    def only(self, chosen: Array) -> "Answers":
        """Some of the records."""
        return Answers(_as_bytes(self.records)[chosen].view(self.records.dtype), self.words)

    def standing(self) -> Array:
        """The ``Standing`` of each record."""
        in_full = np.array([word == BY_SOLVE for word in self.words["found_by"]])[self.records["found_by"]]
        standing = np.where(in_full, np.int8(Standing.SOLVED), np.int8(Standing.LOOKED_UP))
        standing[self.records["failed"]] = Standing.FAILED
        standing[~self.records["done"]] = Standing.PENDING
        return standing


def answers_of(record: np.dtype, count: int, columns: Mapping[str, Any], words: Mapping[str, Sequence[str]]) -> Answers:
    """Finished records with these values. A text with one word needs no column, and one with no words is empty."""
    records = blank_records(record, count)
    for name, values in {"done": True, **columns}.items():
        records[name] = values
    return Answers(records, {name: words.get(name, [""]) for name in TEXTS})


class Findings:
    """Gathers answers under one set of words."""

    def __init__(self, record: np.dtype, count: int) -> None:
        self._vocabularies = {name: Vocabulary() for name in TEXTS}
        words = {name: vocabulary.words for name, vocabulary in self._vocabularies.items()}
        self.answers = Answers(blank_records(record, count), words)

    def put(self, solves: Array | slice, answers: Answers) -> None:
        """Take these answers, in place of any before."""
        records = _as_bytes(answers.records).copy().view(answers.records.dtype)
        for name, vocabulary in self._vocabularies.items():
            records[name] = vocabulary.codes(answers.words[name])[records[name]]
        _as_bytes(self.answers.records)[solves] = _as_bytes(records.astype(self.answers.records.dtype, copy=False))

    def put_one(self, solve: int, found: Mapping[str, Any]) -> None:
        """Take the values of one solve, with its texts as words."""
        for name, value in found.items():
            is_text = name in self._vocabularies
            self.answers.records[name][solve] = self._vocabularies[name].codes([value or ""])[0] if is_text else value

    def improve(self, solves: Array, answers: Answers) -> bool:
        """Take those answers that have got further than the present ones. Returns whether any had."""
        better = answers.standing() > self.answers.only(solves).standing()
        self.put(solves[better], answers.only(better))
        return bool(better.any())
