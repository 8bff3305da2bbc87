"""Split one line of a text table into cells, and read a cell as a number."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TypeAlias

Span: TypeAlias = tuple[int, int]

NULLS = frozenset(
    {"", "-", "--", "---", "...", "?", "na", "n/a", "#n/a", "nan", "null", "none", "indef"}
)
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
"""A number whose one mark could as well group thousands as start the decimals."""

_QUOTED = r'"(?:[^"]|"")*"'
_TRIPLE = r"[-+]?\d{1,3} +\d\d? +\d\d?(?:[.,]\d*)?(?!\S)"
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(?:([ ,.'\u2019])\d{3})(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "})
_PLAIN |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms


@dataclass(frozen=True)
class Splitter:
    """Splits lines into cells at a delimiter.

    A delimiter of " " is any run of blanks; `triples` then keeps ``12 30 45.1`` in one cell.
    """

    delimiter: str
    triples: bool = False

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        if self.delimiter == " ":
            triple = f"{_TRIPLE}|" if self.triples else ""
            return re.compile(rf"({triple}{_QUOTED}(?!\S)|'[^']*'(?!\S)|\S+)")
        mark = re.escape(self.delimiter)
        return re.compile(rf"(?:^|{mark})( *{_QUOTED}(?= *(?:{mark}|\s*$))|[^{mark}]*)")

    def raw(self, line: str) -> list[str]:
        """Return cells that may still have blanks around them. This is fast without quotes."""
        if '"' in line or "'" in line or self.triples:
            return self.split(line)
        return line.split(None if self.delimiter == " " else self.delimiter)

    def split(self, line: str) -> list[str]:
        """Return the cells without their blanks and quotes."""
        return [line[start:end].replace('""', '"') for start, end in self.spans(line)]

    def spans(self, line: str) -> list[Span]:
        """Return where the content of each cell starts and ends."""
        line = line.rstrip("\r\n")
        # A search would pass over the delimiter that follows an empty first cell.
        shift = int(self.delimiter != " " and line.startswith(self.delimiter))
        found = self._pattern.finditer(" " * shift + line)
        return [trimmed(line, max(m.start(1) - shift, 0), m.end(1) - shift) for m in found]


def trimmed(line: str, start: int, end: int) -> Span:
    """Return the span without the blanks and quotes around its content."""
    cell = line[start:end]
    bare = cell.strip()
    start += cell.find(bare)
    if len(bare) > 1 and bare[0] == bare[-1] and bare[0] in "\"'":
        return trimmed(line, start + 1, start + len(bare) - 1)
    return start, start + len(bare)


def plain(cell: str) -> str:
    """Return the cell with typographic minus signs and spaces as ASCII, keeping its length."""
    return cell if cell.isascii() else cell.translate(_PLAIN)


def to_number(cell: str) -> float | None:
    """Return a cell's value: NaN if it is blank or a null word, None if it is not a number."""
    cell = plain(cell).strip()
    if cell.lower() in NULLS:
        return math.nan
    grouped = _THOUSANDS.fullmatch(cell)
    if grouped and not GROUPED.fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    try:
        return float(re.sub(r"[dD](?=[-+]\d)", "e", cell.replace(",", ".").replace("_", "?")))
    except ValueError:
        return None


@lru_cache(maxsize=4096)  # each list is searched for the same hundreds of names
def name_key(name: str) -> str:
    """Return a column's name without case, blanks and punctuation."""
    return re.sub(r"[\W_]+", "", name.lower())
