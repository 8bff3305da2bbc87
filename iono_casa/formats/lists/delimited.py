"""Read and edit lists in delimited text: CSV, TSV, blank-separated, ECSV and VizieR's exports."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.formats.lists.cards import FREQUENCY_KEYS, cards_in, time_and_site
from iono_casa.formats.lists.sheet import Column, Edit, epoch_in, frame_in
from iono_casa.formats.lists.sky_coord import with_sky_coord_frames
from iono_casa.formats.lists.text_sheet import TextSheet, added_cells
from iono_casa.formats.text.cells import Span
from iono_casa.formats.text.layout import is_content, is_remark
from iono_casa.formats.text.table import TextTable
from iono_casa.formats.units import plausible_frequency

_VIZIER_COLUMN = re.compile(r"Column\s+(\S+)\s.*\[ucd=(.*)\]")
_PYBDSF_FREQUENCY = re.compile(r"Reference frequency.*: *(\S+) Hz", re.IGNORECASE)


class DelimitedSheet(TextSheet):
    """A list in delimited text. It gains no comment, which would break plain CSV readers."""

    kind = "text table"
    takes_columns = True

    def __init__(self, table: TextTable) -> None:
        self._table, self._splitter = table, table.layout.splitter
        comments = table.comments
        described = {
            m[1]: {"ucd": m[2], "text": line}
            for line in comments
            if (m := _VIZIER_COLUMN.match(line))
        }
        self._is_ecsv = "%ECSV" in table.text.lines[0].upper()
        if self._is_ecsv:
            self.kind, described = "ECSV table", _ecsv_columns(table)
        columns = [
            Column(
                name,
                about.get("unit", unit),
                about.get("ucd", ""),
                title=title,
                epoch=epoch_in(about.get("text")),
            )
            for (name, unit), title in zip(table.units.items(), table.layout.titles, strict=False)
            for about in [described.get(name, {})]
        ]
        super().__init__(table.text, with_sky_coord_frames(columns, comments), table.indices)
        self.aligned = self._splitter.delimiter == " " or any("VizieR" in c for c in comments)
        header = table.text.lines[table.layout.header or 0]
        if self._splitter.delimiter == " " and header.startswith("|"):  # cells lie between the bars
            self.kind, self.takes_columns, self.fixed_width = "fixed-width table", False, True
        self.frame, self.epoch = frame_in(comments), epoch_in("\n".join(comments))
        top = "".join(table.text.lines[: max(table.indices[0], table.layout.first_row) + 1])
        self.mentions_b1950 = bool(re.search(r"(?i)\b(B1950|FK4)\b", top)) and "SkyCoord" not in top
        stated: Iterable[str] = (m[1] for line in comments if (m := _PYBDSF_FREQUENCY.search(line)))
        cards = cards_in(comments)
        stated = chain(stated, (value for key, value in cards if key.upper() in FREQUENCY_KEYS))
        frequency_hz = next(filter(None, map(plausible_frequency, stated)), None)
        self.observation = replace(time_and_site(cards), frequency_hz=frequency_hz)

    def spans(self, row: int) -> Sequence[Span]:
        return self._splitter.spans(self.text.lines[self.indices[row]])

    def strings(self, name: str, limit: int | None = None) -> list[str]:
        return self._table.strings(name, limit)

    def numbers(self, name: str) -> Floats:
        return self._table.numbers(name, lenient=True)

    def place(self, row: int) -> str:
        return f"line {self._table.lines[row]}"

    def edited(self, line: str, row: int, places: list[int], new: Sequence[str | None]) -> str:
        delimiter = self._splitter.delimiter
        if self.aligned or '"' in line or "'" in line:
            return super().edited(line, row, places, new)
        cells = line.split(delimiter)  # several times as fast as finding the spans
        for at, cell in zip(places, new, strict=True):
            if cell:
                cells[at] = cells[at].replace(cells[at].strip(), cell, 1)
        return delimiter.join(cells)

    def allow_fractions(self, lines: list[str], name: str) -> None:
        if self._is_ecsv:
            end = self._table.layout.header or 0
            entry = rf"(name: ['\"]?{re.escape(name)}['\"]?[,\s](?:(?!name:).)*?datatype: )u?int\d+"
            top = re.sub(entry, r"\1float64", "\0".join(lines[:end]), count=1, flags=re.DOTALL)
            lines[:end] = top.split("\0")

    def add_columns(self, lines: list[str], edit: Edit) -> None:
        layout, delimiter = self._table.layout, self._splitter.delimiter
        null = "nan" if delimiter == " " or self._is_ecsv else ""
        rows = added_cells(edit, null, self._table.decimal_mark)
        for index, cells in zip(self.indices, rows, strict=True):
            lines[index] = self._extended(lines[index], cells)
        if layout.header is not None:
            lines[layout.header] = self._header(lines[layout.header], [c.name for c in edit.added])
        for index in layout.subheaders:
            rule = not is_content(lines[index].lstrip("#"))
            units = [c.unit or "--" * (delimiter == " ") for c in edit.added]
            lines[index] = self._extended(
                lines[index], ["-" * 9] * len(units) if rule else units, True
            )
        if self._is_ecsv:
            self._declare(lines, edit)
        for block in self._table.numbered_headers:
            for number, column in enumerate(edit.added, len(self.columns) + 1):
                entry = f"# {number:3d} {column.name:22} " + f"[{column.unit}]" * bool(column.unit)
                lines[block.last] += entry.rstrip() + self.text.newline

    def _header(self, line: str, names: list[str]) -> str:
        delimiter, last = self._splitter.delimiter, self._table.names[-1]
        body = line.rstrip()
        if delimiter not in body.lstrip("#% "):  # it is not split as its rows are
            delimiter = "," if delimiter == " " else " "
        elif delimiter != " ":
            return self._extended(line, names)
        elif is_remark(last) and not self._is_ecsv:
            body = body[: body.rfind(last)].rstrip()
        return delimiter.join([body, *names]) + line[len(body) :]

    def _extended(self, line: str, cells: Sequence[str], at_end: bool = False) -> str:
        """Return the line with more cells. Among blanks they go before any free text at its end."""
        delimiter, names = self._splitter.delimiter, self._table.names
        body = line.rstrip("\r\n")
        spans, ending = self._splitter.spans(body), line[len(body) :]
        if delimiter != " ":
            body += delimiter * (len(names) - len(spans))
        cut = len(body)
        if delimiter == " " and not (at_end or self._is_ecsv):
            cut = spans[min(len(names) - is_remark(names[-1]), len(spans)) - 1][1]
            cut += body[cut : cut + 1] in ("'", '"')
        added = "".join(delimiter + (f'"{cell}"' if delimiter in cell else cell) for cell in cells)
        return body[:cut] + added + body[cut:] + ending

    def _declare(self, lines: list[str], edit: Edit) -> None:
        start = next(i for i, line in enumerate(lines) if re.match(r"# datatype:", line, re.I))
        end = next(i for i in range(start + 1, len(lines)) if not re.match(r"# [- ]", lines[i]))
        indent = lines[start + 1].partition("-")[0]
        for column, values in edit.added.items():
            unit = f"unit: {column.unit}, " if column.unit else ""
            kind = "float64" if values.dtype.kind == "f" else "int16"
            entry = f"- {{name: {column.name}, {unit}datatype: {kind}}}"
            lines[end - 1] += indent + entry + self.text.newline


def _ecsv_columns(table: TextTable) -> dict[str, dict[str, str]]:
    import yaml

    top = table.text.lines[1 : table.layout.header]
    try:
        # This loader makes only strings, lists and dicts, whatever tags the header has.
        header: Any = yaml.load("".join(x[2:] for x in top if x[:2] == "# "), yaml.BaseLoader)
        return {
            entry["name"]: {
                "unit": str(entry.get("unit", "")),
                "ucd": _ucd(entry.get("meta")),
                "text": str(entry.get("description")),
            }
            for entry in header["datatype"]
        }
    except (yaml.YAMLError, KeyError, TypeError, AttributeError):
        raise IonoError(
            f"{table.path}: its ECSV header is damaged. Write it again, or remove the header."
        ) from None


def _ucd(meta: Any) -> str:
    entries = meta if isinstance(meta, list) else [meta]
    return next((str(e["ucd"]) for e in entries if isinstance(e, dict) and "ucd" in e), "")
