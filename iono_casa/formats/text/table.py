"""Split users' text tables into named columns, however they were saved."""

from __future__ import annotations

import re
from bisect import bisect
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, pairwise, repeat
from pathlib import Path

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError, NoRowsError
from iono_casa.formats.text.cells import GROUPED, name_key, to_number
from iono_casa.formats.text.encoding import Text, read_text
from iono_casa.formats.text.layout import (
    COMMENT_MARKS,
    TableLayout,
    find_layout,
    is_content,
    is_remark,
    rows_of_other_tables,
)
from iono_casa.formats.text.numbered import NumberedHeader, numbered_headers

_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"(?:[^"]|"")*$')
_DECIMAL = re.compile(r"[-+\u2212]?\d*([.,])\d+(?:[eE][-+]?\d+)?")


@dataclass(frozen=True, eq=False)
class TextTable:
    """A table whose cells are split on demand, so that a long one takes little memory.

    `indices` says which of `text.lines` are rows. A table with no header has the names col1,
    col2 and so on. A unit in a header, as in ``RA [deg]``, goes to `units` and not to `names`.
    `strays` are the indices of rows that stand under another table's header, and are not read.
    `numbered_headers` are the comments that name its columns, as in SExtractor's catalogues.
    """

    text: Text
    layout: TableLayout
    indices: list[int]
    strays: frozenset[int] = frozenset()
    numbered_headers: tuple[NumberedHeader, ...] = ()

    @property
    def path(self) -> Path:
        """Return the path of the file."""
        return self.text.path

    @property
    def names(self) -> list[str]:
        """Return the columns, as the file spells them."""
        return self.layout.names

    @property
    def units(self) -> dict[str, str]:
        """Return, by column, the unit in its name or in a row of units, or ""."""
        return dict(zip(self.names, self.layout.units, strict=True))

    @cached_property
    def lines(self) -> list[int]:
        """Return the line number of each row, counted from one."""
        if all(self.text.lines[i].count("\n") < 2 for i in self.indices):
            return [index + 1 for index in self.indices]
        before = np.cumsum([0, *(max(line.count("\n"), 1) for line in self.text.lines)])
        return [int(before[index]) + 1 for index in self.indices]

    @cached_property
    def comments(self) -> list[str]:
        """Return the comment lines and title rows, without their marks."""
        top = self.layout.first_row if self.layout.header is None else self.layout.header
        found = (
            line.strip().lstrip('#%\\/"').strip(' \t,;"')
            for index, line in enumerate(self.text.lines)
            if index < top or line.lstrip().startswith(COMMENT_MARKS)
        )
        return [line for line in found if line]

    @cached_property
    def misfits(self) -> set[int]:
        """Return the rows whose cells cannot be assigned to columns."""
        found = {row for row, index in enumerate(self.indices) if index in self.strays}
        most, usual = len(self.names), self.layout.width
        if set(map(len, self._split())) == {most}:
            return found
        blanks = self.layout.splitter.delimiter == " "
        remark = is_remark(self.names[-1])
        for row, cells in enumerate(self._split()):
            if len(cells) > most:
                surplus = "".join(cells[most:]).strip()
                fits = remark or not surplus or surplus.startswith("#")
            elif blanks:
                fits = len(cells) >= most - remark
            else:  # a short last line with no end is a file that was cut off
                fits = len(cells) >= usual or self.text.lines[self.indices[row]][-1] in "\r\n"
            if not fits:
                found.add(row)
        return found

    def __len__(self) -> int:
        return len(self.indices)

    def column(self, *aliases: str) -> str | None:
        """Return the first of these columns that is there, whatever its case and punctuation."""
        known = {name_key(name): name for name in reversed(self.names)}
        return next((known[key] for key in map(name_key, aliases) if key in known), None)

    def strings(self, name: str, limit: int | None = None) -> list[str]:
        """Return a column, or its start, as text: "" where a row is short or does not fit."""
        at = self.names.index(name)
        found = [cells[at].strip() if at < len(cells) else "" for cells in self._split(limit)]
        for row in self.misfits:
            if row < len(found):
                found[row] = ""
        return found

    def numbers(self, name: str, lenient: bool = False) -> Floats:
        """Return a column as numbers, NaN where blank. Other text is refused unless `lenient`."""
        if not lenient:
            self._refuse_misfits()
        cells = self.strings(name)
        if self.decimal_mark == ".":
            try:
                return np.array(cells, float)
            except ValueError:
                pass
        self.refuse_ambiguous(name, cells)
        values = [to_number(cell) for cell in cells]
        if not lenient and None in values:
            row = values.index(None)
            raise IonoError(
                f"{self.path}, line {self.lines[row]}: {name} is {cells[row]!r}, which is not a "
                "number. Correct it, or leave it blank."
            )
        return np.array(values, float)

    @cached_property
    def decimal_mark(self) -> str:
        """Return the point or the comma, whichever most of the first rows' numbers have."""
        cells = [cell.strip() for row in self._split(200) for cell in row]
        found = [number for cell in cells if (number := _DECIMAL.fullmatch(cell))]
        marks = [m[1] for m in found if not GROUPED.fullmatch(m[0])] or [m[1] for m in found]
        return "," if marks.count(",") > marks.count(".") else "."

    def refuse_ambiguous(self, name: str, cells: list[str]) -> None:
        """Refuse 1,234 among decimal points, and 1.234 among decimal commas."""
        other = "," if self.decimal_mark == "." else "."
        marked = [(row, cell) for row, cell in enumerate(cells) if other in cell]
        if marked and all(GROUPED.fullmatch(cell) for _, cell in marked):
            row, cell = marked[0]
            raise IonoError(
                f"{self.path}, line {self.lines[row]}: {name} is {cell!r}, where {other!r} may "
                f"group thousands or start the decimals. Write it with {self.decimal_mark!r} "
                "before the decimals and no grouping."
            )

    def _split(self, limit: int | None = None) -> Iterator[list[str]]:
        splitter = self.layout.splitter
        lines = map(self.text.lines.__getitem__, self.indices[:limit])
        if self._has_quotes or splitter.triples:
            return map(splitter.raw, lines)
        return map(
            str.split, lines, repeat(None if splitter.delimiter == " " else splitter.delimiter)
        )

    @cached_property
    def _has_quotes(self) -> bool:
        return any('"' in line or "'" in line for line in self.text.lines)

    def _refuse_misfits(self) -> None:
        if self.misfits:
            raise IonoError(
                f"{self.path}, line {self.lines[min(self.misfits)]}: its cells do not fit the "
                f"{len(self.names)} columns ({', '.join(self.names)}). Correct or remove it."
            )


def read_text_table(path: Path) -> TextTable:
    """Read a table split by commas, semicolons, tabs, bars or blanks. It must have rows."""
    return table_in(read_text(Path(path).expanduser()))


def table_in(text: Text) -> TextTable:
    """Return the table in text that has been read already."""
    text = _with_whole_rows(text)
    if numbered := _numbered_table(text):
        return numbered
    layout = find_layout(text.lines)
    if layout is None:
        raise NoRowsError(
            f"{text.path}: has no rows of numbers in two or more columns. Check that the file is "
            "whole, and that it is a table."
        )
    repeats = {text.lines[i] for i in (layout.header, *layout.subheaders) if i is not None}
    repeats |= {f"[EOD]{end}" for end in ("", text.newline)}  # which closes a SkyCat table
    lines = text.lines
    indices = [
        i
        for i in range(layout.first_row, len(lines))
        if lines[i][0].isdigit() or (is_content(lines[i]) and lines[i] not in repeats)
    ]
    strays = frozenset(rows_of_other_tables(lines, layout))
    return TextTable(text, layout, sorted({*indices, *strays}) if strays else indices, strays)


def _numbered_table(text: Text) -> TextTable | None:
    """Return the table if numbered comments name its columns, and no line of names follows."""
    lines = text.lines
    if not (headers := numbered_headers(lines)):
        return None
    first, top = headers[0], headers[0].last + 1
    layout = find_layout(["\n"] * top + lines[top:])
    if layout is None or max(first.entries) > layout.width:
        return None
    if layout.header is not None and is_content(lines[layout.header]):
        return None
    # Numbered notes are prose. SExtractor's names are capitals, and fill the row but for vectors.
    names, units = first.columns(layout.width)
    if len(first.entries) < layout.width and not all(name.isupper() for name in names):
        return None
    if len(set(names)) < len(names) or any(map(_is_row_of_numbers, lines[:top])):
        return None
    layout = TableLayout(layout.splitter, names, units, None, [], top, layout.width, names)
    indices = [i for i in range(top, len(lines)) if is_content(lines[i])]
    is_own = [header.columns(layout.width)[0] == names for header in headers]
    ends = [header.last for header in headers]
    strays = [] if all(is_own) else [i for i in indices if not is_own[bisect(ends, i) - 1]]
    return TextTable(text, layout, indices, frozenset(strays), tuple(compress(headers, is_own)))


def _is_row_of_numbers(line: str) -> bool:
    return is_content(line) and len(_DECIMAL.findall(line)) > 1


def _with_whole_rows(text: Text) -> Text:
    """Join the lines that a spreadsheet broke inside a quoted cell."""
    lines = text.lines
    odd = [i for i, line in enumerate(lines) if '"' in line and line.count('"') % 2]
    joined: list[str] = []
    done = 0
    for start, end in pairwise(odd):
        if start >= done and end - start < 50 and _OPEN_QUOTE.search(lines[start]):
            joined += [*lines[done:start], "".join(lines[start : end + 1])]
            done = end + 1
    return replace(text, lines=joined + lines[done:]) if done else text
