"""Present the components of any sky model as a table, and move them within its text."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np

from iono_casa.core.arrays import Ints
from iono_casa.core.observation import Observation
from iono_casa.formats.lists.choices import ColumnChoices
from iono_casa.formats.lists.sheet import Column, Edit, NumberSheet
from iono_casa.formats.lists.sky_models.coordinates import Coordinate, Word
from iono_casa.formats.text.cells import name_key
from iono_casa.formats.text.encoding import Text
from iono_casa.formats.text.layout import is_content
from iono_casa.formats.units import degrees_in, plausible_frequency

_BLANK_SEPARATED = re.compile(r"\S+")


class ModelComponent(NamedTuple):
    """One component of a sky model.

    `start` is its offset in the text. `ra` and `dec` hold every copy, or none if unreadable.
    """

    start: int
    ra: Sequence[Coordinate] = ()
    dec: Sequence[Coordinate] = ()
    flux_jy: float = math.nan
    size_arcsec: float = math.nan
    frequency_hz: float = math.nan
    ra_err_arcsec: float = math.nan
    dec_err_arcsec: float = math.nan


class ModelSheet(NumberSheet):
    """A sky model, with a row for each component. Writing changes only the positions' words.

    Parameters
    ----------
    text
        The file.
    kind
        The format's name, for messages.
    components
        What the format's reader found in the text.
    ra_unit
        The unit of right ascension in the file: deg, hour or rad.
    takes_comments
        True if the format's own programs pass over a line that starts with #.
    own_names
        For a model that is also a plain table, the names by which a user may know each column.
    """

    is_model = True
    warnings: Sequence[str] = ()

    def __init__(
        self,
        text: Text,
        kind: str,
        components: Sequence[ModelComponent],
        *,
        ra_unit: str = "deg",
        takes_comments: bool = True,
        own_names: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        units = {"ra": ra_unit, "dec": "rad" if ra_unit == "rad" else "deg"}
        self.values = {
            axis: np.array([_first_degrees(getattr(c, axis)) for c in components]) / _degrees(unit)
            for axis, unit in units.items()
        }
        for name in ("flux_jy", "size_arcsec", "ra_err_arcsec", "dec_err_arcsec"):
            values = np.array([getattr(component, name) for component in components], float)
            if np.isfinite(values).any():
                self.values[name] = values
        columns = [Column(name, units.get(name, "")) for name in self.values]
        super().__init__(text.path, columns, len(components))
        self.kind, self.keeps_notes = kind, takes_comments
        self._text, self._components, self._own_names = text, components, own_names or {}
        self._chosen: dict[str, str] = {}
        self.notes = [line for line in text.lines if line.lstrip().startswith("#")]
        stated = {c.frequency_hz for c in components if c.frequency_hz > 0}
        if len(stated) == 1:
            self.observation = Observation(frequency_hz=plausible_frequency(stated.pop()))

    def agrees_with(self, choices: ColumnChoices) -> bool:
        """Say whether a user's `columns` agree with the format. If so, they are applied."""
        if choices.unit and degrees_in(choices.unit) != _degrees(self.columns["ra"].unit):
            return False
        given = {"ra": choices.ra, "dec": choices.dec, "flux_jy": choices.flux}
        given |= {"size_arcsec": choices.size}
        given |= {"ra_err_arcsec": choices.raerr, "dec_err_arcsec": choices.decerr}
        for column, name in given.items():
            known = map(name_key, [column, *self._own_names.get(column, ())])
            if name and (column not in self.columns or name_key(name) not in known):
                return False
        self._chosen = {name: column for column, name in given.items() if name}
        return not (choices.refra or choices.errunit)

    def find(self, *aliases: str) -> str | None:
        return super().find(*(self._chosen.get(alias, alias) for alias in aliases))

    def place(self, row: int) -> str:
        return f"line {np.searchsorted(self._line_ends, self._components[row].start, 'right') + 1}"

    def write(self, target: Path, edit: Edit) -> None:
        changes: list[tuple[Word, str]] = []
        for axis in edit.cells.keys() & {"ra", "dec"}:
            rows, values = edit.cells[axis]
            degrees = np.asarray(values, float) * _degrees(self.columns[axis].unit)
            for row, value in zip(rows.tolist(), degrees.tolist(), strict=True):
                for copy in getattr(self._components[row], axis):
                    changes += copy.rewritten(value)
        pieces = list(_replaced("".join(self._text.lines), sorted(changes)))
        if edit.note and self.keeps_notes:
            ended = self._text.lines[-1].endswith(("\n", "\r"))
            pieces.append(f"{self._text.newline * (not ended)}# {edit.note}{self._text.newline}")
        self._text.save(target, pieces)

    @cached_property
    def _line_ends(self) -> Ints:
        return np.cumsum([len(line) for line in self._text.lines])


def rows_of(text: Text, cell: re.Pattern[str] = _BLANK_SEPARATED) -> Iterator[list[Word]]:
    """Yield the words of each line that has any before a # sign."""
    starts = accumulate(map(len, text.lines), initial=0)
    for start, line in zip(starts, text.lines, strict=False):
        # A # inside a word belongs to a name, as in "src#2".
        line = re.split(r"(?<![^\s\d,])#(?!\w+\s+[-+\d])|^\s*#", line)[0] if "#" in line else line
        if is_content(line):
            yield [Word(start + found.start(), found[0]) for found in cell.finditer(line)]


def leading_comments(text: Text) -> list[str]:
    """Return the comment lines above the first row."""
    found = []
    for line in text.lines:
        if is_content(line):
            break
        found.append(line[:2000].strip())
    return [line for line in found if line.startswith("#")]


def line_at(text: Text, start: int) -> int:
    """Return the number of the line that holds a character."""
    return 1 + sum(end <= start for end in accumulate(map(len, text.lines)))


def _replaced(content: str, changes: list[tuple[Word, str]]) -> Iterator[str]:
    done = 0
    for word, new in changes:
        before = content[done : word.start]
        blanks = len(before) - len(before.rstrip(" "))
        # Several blanks before a word line a column up, unless they indent it.
        if blanks > 1 and not before.rstrip(" ").endswith(("\n", "\r")):
            before = before[:-blanks] + " " * max(blanks + len(word.text) - len(new), 1)
        yield before + new
        done = word.start + len(word.text)
    yield content[done:]


def _first_degrees(copies: Sequence[Coordinate]) -> float:
    return copies[0].degrees() if copies else math.nan


def _degrees(unit: str) -> float:
    return degrees_in(unit) or 1.0
