"""Edit lists in text by replacing single cells, so that every other byte stays."""

from __future__ import annotations

import re
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from iono_casa.core.errors import IonoError
from iono_casa.formats.lists.sheet import Column, Edit, Sheet
from iono_casa.formats.text.cells import Span
from iono_casa.formats.text.encoding import Text


class TextSheet(Sheet):
    """A list in text. `indices` gives, for each row, the one of `text.lines` that holds it."""

    aligned = False
    """True if blanks line the columns up, so that a cell should keep its right edge."""

    def __init__(self, text: Text, columns: Iterable[Column], indices: Sequence[int]) -> None:
        super().__init__(text.path, columns, len(indices))
        self.text, self.indices = text, indices

    @abstractmethod
    def spans(self, row: int) -> Sequence[Span]:
        """Return where in its line each cell of a row lies. A short row has fewer cells."""

    def strings(self, name: str, limit: int | None = None) -> list[str]:
        at = list(self.columns).index(name)
        return [
            self.text.lines[index][slice(*spans[at])] if at < len(spans := self.spans(row)) else ""
            for row, index in enumerate(self.indices[:limit])
        ]

    def place(self, row: int) -> str:
        return f"line {self.indices[row] + 1}"

    def write(self, target: Path, edit: Edit) -> None:
        self.text.save(target, self.edited_lines(edit))

    def edited_lines(self, edit: Edit) -> list[str]:
        """Return all of `text.lines`, with the edit made."""
        lines = list(self.text.lines)
        places = [list(self.columns).index(name) for name in edit.cells]
        columns = np.full((len(places), self.n_rows), None)
        for column, (rows, cells) in zip(columns, edit.cells.values(), strict=True):
            column[rows] = np.array(cells, object)
        # From the end backwards, so that a longer cell does not move those still to be replaced.
        for row, new in zip(
            reversed(range(self.n_rows)), zip(*columns[:, ::-1], strict=True), strict=False
        ):
            if any(new):
                index = self.indices[row]
                lines[index] = self.edited(lines[index], row, places, new)
        for name, (_, cells) in edit.cells.items():
            if any("." in str(cell) for cell in cells[:1]) and self.is_integer(name):
                self.allow_fractions(lines, name)
        if edit.added:
            self.add_columns(lines, edit)
        if edit.note and self.keeps_notes:
            self.add_note(lines, edit.note)
        return lines

    def edited(self, line: str, row: int, places: list[int], new: Sequence[str | None]) -> str:
        """Return a row's line with new cells at these places; None keeps the old one."""
        spans = self.spans(row)
        changes = ((spans[at], cell) for at, cell in zip(places, new, strict=True) if cell)
        for span, cell in sorted(changes, reverse=True):
            line = self._replaced(line, span, cell, row)
        return line

    def allow_fractions(self, lines: list[str], name: str) -> None:
        """Change a column's type from integer, in a format that declares types."""

    def add_columns(self, lines: list[str], edit: Edit) -> None:
        """Append the edit's new columns, in a format that `takes_columns`."""
        raise NotImplementedError

    def add_note(self, lines: list[str], note: str) -> None:
        """Record the correction in a last comment."""
        lines[-1] += "" if lines[-1].endswith(("\n", "\r")) else self.text.newline
        lines.append(f"# {note}{self.text.newline}")

    def _replaced(self, line: str, span: Span, cell: str, row: int) -> str:
        start, end = span
        if self.aligned or self.fixed_width:
            blanks = start - len(line[:start].rstrip(" "))
            spare = max(blanks - 1, 0) if self.aligned else blanks
            start -= min(max(len(cell) - (end - start), 0), spare)
            if self.fixed_width or blanks > 1:
                cell = cell.rjust(end - start)
        if self.fixed_width and len(cell) > end - start and re.fullmatch(r"-?\d+\.\d{5,}", cell):
            cell = f"{float(cell):.{len(cell.partition('.')[2]) - 1}f}"  # a new sign takes a digit
        if self.fixed_width and len(cell) > end - start:
            raise IonoError(
                f"{self.path}, {self.place(row)}: {cell} does not fit its fixed-width column. "
                "Convert the list to FITS or CSV first."
            )
        return line[:start] + cell + line[end:]


def added_cells(edit: Edit, null: str, mark: str = ".") -> Iterable[tuple[str, ...]]:
    """Return the new columns as text, row by row."""

    def spelt(value: float) -> str:
        if isinstance(value, int):
            return str(value)
        return f"{value:.3f}".replace(".", mark) if value == value else null

    return zip(*(map(spelt, values.tolist()) for values in edit.added.values()), strict=True)
