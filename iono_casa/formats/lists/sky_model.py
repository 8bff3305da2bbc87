"""Read and edit makesourcedb's sky models, which WSClean's and OSKAR's named columns follow."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import islice

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.observation import Observation
from iono_casa.formats.lists.choices import ColumnChoices
from iono_casa.formats.lists.notation import read_angle
from iono_casa.formats.lists.sheet import SAMPLE_ROWS, Column
from iono_casa.formats.lists.text_sheet import TextSheet
from iono_casa.formats.text.cells import Span, name_key, to_number, trimmed
from iono_casa.formats.text.encoding import Text
from iono_casa.formats.text.layout import is_content
from iono_casa.formats.units import plausible_frequency

_FIELDS = r"(.*\bra(?:d|_deg)?\b.*)"
_FORMAT = re.compile(rf'[#\s"]*format\s*=\s*{_FIELDS}|[#\s"]*{_FIELDS}=\s*format\b', re.I)
_UNITS = {"i": "Jy", "majoraxis": "arcsec"}
_ENCLOSED = r"""\[[^\]]*\]|'[^']*'|"[^"]*\""""
# OSKAR splits at commas and at blanks alike, and ignores what follows a # sign.
_MIXED = re.compile(
    rf"(?![ \t]*(?:#|[\r\n]*$))[ \t]*((?:{_ENCLOSED}|[^\s,#])*)(?:[ \t]*,|[ \t]*#.*|)"
)
_OSKAR_NAMES = {
    "I": r"i_.*|stokes_?i.*|int_flux.*|fint.*",
    "MajorAxis": r"maj.*",
    "ReferenceFrequency": r"ref(erence)?_?freq.*",
}
_BARE_UNITS = {"ra": "rad", "dec": "rad"} | dict.fromkeys(("rad", "decd", "radeg", "decdeg"), "deg")
_MOST_RADIANS = {"ra": 2 * np.pi + 1e-3, "dec": np.pi / 2 + 1e-3}


def read_makesourcedb(text: Text, choices: ColumnChoices) -> SkyModelSheet | None:
    """Return the model, or None if the text has no format line."""
    for index, line in enumerate(islice(text.lines, 200)):
        if "=" in line and (parts := _FORMAT.match(line[:20_000])):
            fields = re.sub(r"^\((.*)\)$", r"\1", (parts[1] or parts[2]).strip())
            return SkyModelSheet(text, index, fields.strip())
    return None


class SkyModelSheet(TextSheet):
    """A makesourcedb model. A row with no name or type is a patch, whose centre is optional."""

    kind = "sky model"
    is_model = casa_angles = keeps_notes = True

    def __init__(self, text: Text, header: int, fields: str) -> None:
        bare = re.sub(_ENCLOSED, "", fields)
        mark = max(",;\t", key=bare.count)
        if mark in bare:
            self._cell = re.compile(rf"((?:{_ENCLOSED}|[^{mark}\r\n])*)(?:{mark}|[\r\n]*$)")
        else:
            self._cell = re.compile(rf"((?:{_ENCLOSED}|\S)+)")
        if mark == "," and re.search(r"\w\s+\w", bare):
            self._cell = _MIXED
        defaults = {}
        for start, end in self._split(fields):
            name, _, default = (part.strip() for part in fields[start:end].partition("="))
            if name and not default.lower().startswith("fixed"):  # these are absent from the rows
                defaults[name] = default.strip("'\"")
        columns = [Column(name, _UNITS.get(name_key(name), "")) for name in defaults]
        lines = text.lines
        rows = [
            i
            for i in range(header + 1, len(lines))
            if is_content(lines[i]) and not ("=" in lines[i] and _FORMAT.match(lines[i]))
        ]
        super().__init__(text, columns, rows)
        self._cells: dict[str, list[str]] = {}
        self._choose_separators()
        self._state_bare_units()
        labels = [self.strings(name) for name in (self.find("name"), self.find("type")) if name]
        if labels and self.find("patch"):
            self.is_source = np.array([any(cells) for cells in zip(*labels, strict=True)])
            self.may_be_blank = ~self.is_source
        if column := self.find("ReferenceFrequency"):
            stated = {cell or defaults[column] for cell in self.strings(column, 1000)}
            stated = stated if len(stated) == 1 else {defaults[column]}
            self.observation = Observation(frequency_hz=plausible_frequency(stated.pop()))
        self.notes = [line for line in lines if line.startswith("#")]

    def find(self, *aliases: str) -> str | None:
        patterns = [_OSKAR_NAMES[alias] for alias in aliases if alias in _OSKAR_NAMES]
        others = (n for p in patterns for n in self.columns if re.fullmatch(p, n, re.IGNORECASE))
        return super().find(*aliases) or next(others, None)

    def numbers(self, name: str) -> Floats:
        """Return a column as numbers. Of a list in brackets, the first is read."""
        cells = self.strings(name)
        if not any(cell.startswith("[") for cell in cells):
            return super().numbers(name)
        return np.array([to_number(re.split(r"[\s,]", c.strip("[ ]"))[0]) for c in cells], float)

    def spans(self, row: int) -> Sequence[Span]:
        return self._split(self.text.lines[self.indices[row]])

    def strings(self, name: str, limit: int | None = None) -> list[str]:
        if limit is not None:
            return super().strings(name, limit)
        if name not in self._cells:
            at, lines = list(self.columns).index(name), self.text.lines
            found = (
                next(islice(self._cell.finditer(lines[i]), at, None), None) for i in self.indices
            )
            self._cells[name] = [
                m.string[slice(*trimmed(m.string, *m.span(1)))] if m else "" for m in found
            ]
        return self._cells[name]

    def _choose_separators(self) -> None:
        """Split at blanks and commas alike, if more positions can be read in that way."""
        names = [name for name in self.columns if name_key(name) in _BARE_UNITS]

        def readable() -> int:
            cells = (cell for name in names for cell in self.strings(name, SAMPLE_ROWS))
            return sum(read_angle(cell) is not None for cell in cells)

        stated, count = self._cell, readable()
        self._cell = _MIXED
        if readable() <= count:
            self._cell = stated

    def _state_bare_units(self) -> None:
        """Set the unit of bare numbers: radians under Ra and Dec if they fit, degrees under RaD."""
        units = {}
        for name in self.columns:
            if (key := name_key(name)) in _BARE_UNITS:
                cells = filter(None, map(read_angle, self.strings(name, SAMPLE_ROWS)))
                bare = [abs(cell.value) for cell in cells if cell.fields == 1 and not cell.unit_deg]
                if not bare or max(bare) > _MOST_RADIANS.get(key, 360):
                    return
                units[name] = Column(name, _BARE_UNITS[key])
        self.columns |= units

    def _split(self, line: str) -> list[Span]:
        return [trimmed(line, *cell.span(1)) for cell in self._cell.finditer(line)]
