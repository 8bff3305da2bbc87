"""Read and edit fixed-width text: CDS tables, and NRAO's VLSS and NVSS listings."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from iono_casa.core.errors import IonoError
from iono_casa.core.observation import Observation
from iono_casa.formats.lists.choices import ColumnChoices
from iono_casa.formats.lists.sheet import Column, epoch_in, frame_named
from iono_casa.formats.lists.text_sheet import TextSheet
from iono_casa.formats.text.cells import Span, trimmed
from iono_casa.formats.text.encoding import Text, read_text

_DESCRIPTION = re.compile(r"byte-by-byte description of file:?(.*)", re.IGNORECASE)
_FIELD = re.compile(r" {0,6}(\d+)(?: *- *(\d+))? +[AIFE]\d[\d.]* +(\S+) +(\S+) *(.*)", re.I)
_RULE = ("------", "======")

_NRAO_HEADER = re.compile(r"\W*RA\((\d{4})\) +Dec\(\d{4}\) +Dist", re.IGNORECASE)
_NRAO_ROW = re.compile(
    r" ?(\d\d [ \d]\d [ \d]\d\.\d+) +([-+]?\d\d [ \d]\d [ \d]\d\.\d+)"
    r" +\S+ +([-\d.]+) *(<?) *([\d.]*)"
)
_NRAO_OTHER = re.compile(r"\s*($|#)|\s+\S|.*(page number|found)", re.IGNORECASE)


class CdsSheet(TextSheet):
    """A journal's machine-readable table, or a catalogue file with its ReadMe."""

    kind = "CDS table"
    fixed_width = True

    def __init__(self, text: Text, description: list[str], first_row: int) -> None:
        columns: dict[str, Column] = {}
        self._spans: list[Span] = []
        for line in description:
            if field := _FIELD.match(line):
                name = field[4] if field[4] not in columns else f"{field[4]}{len(columns)}"
                year = re.search(r"\b([BJ]?(?:19[05]0|2000)|ICRS)\b", field[5])
                unit = field[3].strip("-")
                frame = frame_named(year[1]) if year else ""
                columns[name] = Column(
                    name, unit, frame=frame, title=field[4], epoch=epoch_in(field[5])
                )
                self._spans.append((int(field[1]) - 1, int(field[2] or field[1])))
            elif columns and line.startswith(_RULE):
                break
        if not columns:
            raise IonoError(
                f"{text.path}: its byte-by-byte description is damaged. Fetch it again."
            )
        rows = [i for i in range(first_row, len(text.lines)) if text.lines[i].strip()]
        super().__init__(text, columns.values(), rows)

    def spans(self, row: int) -> Sequence[Span]:
        line = self.text.lines[self.indices[row]].rstrip("\r\n")
        return [(min(start, len(line)), min(end, len(line))) for start, end in self._spans]

    def strings(self, name: str, limit: int | None = None) -> list[str]:
        field = slice(*self._spans[list(self.columns).index(name)])
        return [self.text.lines[index][field].strip() for index in self.indices[:limit]]


def read_cds(text: Text, choices: ColumnChoices) -> CdsSheet | None:
    """Return the table if the text or a ReadMe beside it describes its bytes, or else None."""
    lines = text.lines
    own = next((i for i, line in enumerate(islice(lines, 500)) if _DESCRIPTION.match(line)), None)
    if own is not None:
        last = max((i for i, line in enumerate(lines) if line.startswith(_RULE)), default=own)
        return CdsSheet(text, lines[own:last], last + 1)
    readme = text.path.with_name("ReadMe")
    if readme.is_file() and readme.stat().st_size:
        described = read_text(readme).lines
        for index, line in enumerate(described):
            if (files := _DESCRIPTION.match(line)) and _is_named(text.path, files[1]):
                return CdsSheet(text, described[index:], 0)
    return None


def _is_named(path: Path, patterns: str) -> bool:
    """Say whether a ReadMe names this file, or the original of a copy such as table1.iono.dat."""
    name = Path(path.name.removesuffix(".gz").replace(".iono.", "."))
    return any(name.match(pattern) for pattern in patterns.replace(",", " ").split())


class NraoSheet(TextSheet):
    """An NRAO listing. Each source takes two lines, the second with its errors."""

    kind = "NRAO catalogue listing"
    fixed_width = True

    def __init__(self, text: Text, header: int, equinox: str) -> None:
        lines = text.lines
        top = "".join(lines[: header + 2]).lower()
        flux_unit = "mJy" if "mjy" in "".join(lines[header + 1 : header + 2]).lower() else "Jy"
        major = "FitAxis" if "displaying fitted" in top else "MajAxis"
        units = {"RA": "h:m:s", "Dec": "d:m:s", "Flux": flux_unit, f"l_{major}": ""}
        units |= {major: "arcsec", "e_RA": "s", "e_Dec": "arcsec"}
        rows = [
            i
            for i in range(header + 1, len(lines))
            if _NRAO_ROW.match(lines[i])
            or not (_NRAO_OTHER.match(lines[i]) or _NRAO_HEADER.match(lines[i]))
        ]
        super().__init__(text, [Column(*pair) for pair in units.items()], rows)
        self.frame = frame_named(equinox)
        self.observation = Observation(frequency_hz=73.8e6 if "vlss" in top else None)

    def spans(self, row: int) -> Sequence[Span]:
        line = self.text.lines[self.indices[row]]
        found = _NRAO_ROW.match(line)
        return [trimmed(line, *found.span(group)) for group in range(1, 6)] if found else []

    def strings(self, name: str, limit: int | None = None) -> list[str]:
        at, lines = list(self.columns).index(name), self.text.lines
        if at < 5:
            rows = (_NRAO_ROW.match(lines[index]) for index in self.indices[:limit])
            return [found[at + 1] if found else "" for found in rows]
        below = ("".join(lines[index + 1 : index + 2]) for index in self.indices[:limit])
        errors = (line.split(None, 2) if line.startswith("   ") else [] for line in below)
        return [cells[at - 5] if len(cells) > 1 else "" for cells in errors]


def read_nrao(text: Text, choices: ColumnChoices) -> NraoSheet | None:
    """Return the listing, or None if the text is in another format."""
    for index, line in enumerate(islice(text.lines, 100)):
        if header := _NRAO_HEADER.match(line):
            return NraoSheet(text, index, header[1])
    return None
