"""The text of a sequential Zemax file, sorted into its header and its surfaces. Nothing here knows any optics.

Each line is a keyword and its values. The lines before the first ``SURF`` describe the system, and each ``SURF`` begins
a surface. The first surface is the object, and the last is the image.
"""

import io
import json
import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

_LARGEST_FILE = 16 << 20  # bytes; a lens with a long merit function has about 1 MB
_CLOSING_KEYWORDS = ("BLNK", "TOL", "MNUM", "MOFF")  # Zemax writes these after the last surface
_QUOTED = 60  # characters of a line that a message shows


class Line(NamedTuple):
    """One line of the file. ``words[0]`` is its keyword, and ``place`` names the file and the line for a message."""

    place: str
    words: list[str]

    def error(self, complaint: str) -> ValueError:
        return ValueError(f"{self.place} ({' '.join(self.words)[:_QUOTED]!r}): {complaint}")

    def word(self, position: int) -> str:
        if position >= len(self.words):
            raise self.error("a value is missing, so the file is cut short or damaged; get a new copy of it")
        return self.words[position].strip('"').upper()

    def number(self, position: int, default: float | None = None) -> float:
        """The finite number at this place in the line. Some locales write it with a decimal comma."""
        if default is not None and position >= len(self.words):
            return default
        word = self.word(position)
        try:
            value = float(word.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(
                f"{self.words[position][:_QUOTED]!r} is not a finite number; correct it, or get a new copy"
            )
        return value


@dataclass
class Block:
    """The lines of the header or of one surface, by keyword."""

    first: Line
    lines: dict[str, list[Line]] = field(default_factory=dict)

    def get(self, keyword: str) -> Line | None:
        return self.lines[keyword][0] if keyword in self.lines else None

    def required(self, keyword: str) -> Line:
        if (line := self.get(keyword)) is None:
            raise self.first.error(f"this surface has no {keyword} line, so the file is damaged; get a new copy of it")
        return line


def read_blocks(path: str | os.PathLike[str]) -> tuple[Block, list[Block]]:
    """The header and the surfaces of a whole, sequential file."""
    lines = _lines_of(path)
    header = Block(lines[0])
    surfaces: list[Block] = []
    for line in lines:
        if line.word(0) == "SURF":
            if line.number(1) != len(surfaces):
                raise line.error(f"surface {len(surfaces)} should come next, so the file is damaged; get a new copy")
            surfaces.append(Block(line))
        (surfaces[-1] if surfaces else header).lines.setdefault(line.word(0), []).append(line)
    if (mode := header.get("MODE")) and mode.word(1) != "SEQ":
        raise mode.error("this is a non-sequential file, which cannot be read; use the lens's sequential file")
    if not surfaces and not (mode or header.get("VERS")):
        raise lines[0].error(
            "this is not a Zemax lens file, for it has no SURF line. Give the text file that ends in .zmx; OpticStudio "
            "can save a .zos file or a .zar archive as one"
        )
    if len(surfaces) < 3 or not _ends_in_an_image(surfaces[-1]):
        raise lines[-1].error("the file ends here, before its image surface, so it is cut short; get a new copy of it")
    return header, surfaces


def _lines_of(path: str | os.PathLike[str]) -> list[Line]:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a .zmx file, not a {type(path).__name__}")
    with Path(path).expanduser().open("rb") as file:
        data = file.read(_LARGEST_FILE + 1)
    if len(data) > _LARGEST_FILE:
        raise ValueError(f"{path} has over {_LARGEST_FILE >> 20} MB, so it is not a lens file; give the .zmx file")
    # Keywords, numbers and the names of glasses are ASCII, so a code page's other letters can be only in comments.
    text = data.decode(json.detect_encoding(data), errors="replace")
    numbered = enumerate(map(str.split, io.StringIO(text, newline=None)), start=1)
    lines = [Line(f"{path}, line {number}", words) for number, words in numbered if words]
    if not lines:
        raise ValueError(f"{path}, line 1: the file is empty; get a new copy of it")
    return lines


def _ends_in_an_image(last: Block) -> bool:
    """The format has no end mark. But an image surface has nothing behind it, where a lens surface has a thickness."""
    if any(keyword in last.lines for keyword in _CLOSING_KEYWORDS):
        return True
    thickness = last.get("DISZ")
    return thickness is not None and thickness.number(1) == 0 and "GLAS" not in last.lines
