"""Lists in VOTables. Cells are edited in the XML itself, so that all around them stays."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from html import unescape
from itertools import islice
from pathlib import Path
from typing import cast
from xml.etree import ElementTree

from iono_casa.core.errors import IonoError
from iono_casa.core.observation import Observation
from iono_casa.formats.lists.cards import time_and_site
from iono_casa.formats.lists.naming import candidates
from iono_casa.formats.lists.properties import HERTZ
from iono_casa.formats.lists.sheet import Column, Edit, Sheet, frame_named, plausible_frequency
from iono_casa.formats.lists.text_sheet import TextSheet, added_cells
from iono_casa.formats.text.cells import Span, trimmed
from iono_casa.formats.text.encoding import Text


def _element(tag: str) -> re.Pattern[str]:
    return re.compile(rf"(<(?:\w+:)?{tag}(?:\s[^>]*)?(?<!/)>.*?</(?:\w+:)?{tag}\s*>)", re.DOTALL)


_DATA, _ROW = _element("DATA"), _element("TR")
_CELL = re.compile(r"<(?:\w+:)?TD\b[^>]*?(?:/>()|>(?:<!\[CDATA\[(.*?)\]\]>|([^<]*)))", re.DOTALL)


class VoSheet(TextSheet):
    """`text.lines` are here the XML before the table's data, its rows, and what lies between them.

    `parts` are the whole document, cut so that every second part is the DATA of a table.
    """

    kind = "VOTable"
    takes_columns = keeps_notes = True

    def __init__(
        self,
        text: Text,
        parts: list[str],
        at: int,
        table: ElementTree.Element,
        root: ElementTree.Element,
    ) -> None:
        self._document, self._parts, self._root = text, parts, root
        self.table_number, self.table_name = (at + 1) // 2, table.get("name", "")
        self._encoding = _binary_encoding(parts[at])
        if self._encoding:
            parts = _recoded(text.path, parts, at, "tabledata")
        pieces = _ROW.split(parts[at])
        self._at = at
        lines = [parts[at - 1], *pieces]
        frames = {
            system.get("ID"): frame_named(system.get("system", "fk5"), system.get("equinox"))
            for system in root.findall(".//{*}COOSYS")
        }
        columns: dict[str, Column] = {}
        self._nulls: dict[str, str] = {}
        for field in table.findall("{*}FIELD"):
            name = title = field.get("name") or field.get("ID") or ""
            name += str(len(columns)) * (name in columns or not name)
            frame = frames.get(field.get("ref", ""), "")
            columns[name] = Column(name, field.get("unit", ""), field.get("ucd", ""), frame, title)
            if (values := field.find("{*}VALUES[@null]")) is not None:
                self._nulls[name] = values.attrib["null"].strip()
        super().__init__(replace(text, lines=lines), columns.values(), range(2, len(pieces), 2))
        self._newline = text.newline
        self.frame = next(iter(frames.values())) if len(set(frames.values())) == 1 else ""
        # A note that names no table counts for all of them.
        notes = re.findall(r"<!--(.*?)(?: in table (\d+) )?-->", parts[-1])
        self.notes = [note for note, number in notes if number in ("", str(self.table_number))]
        for param in table.findall("{*}PARAM"):
            if param.get("ucd", "").startswith("em.freq"):
                unit_hz = HERTZ.get(param.get("unit", "").lower(), 1.0)
                self.observation = Observation(plausible_frequency(param.get("value"), unit_hz))
        about = [*root.findall(".//{*}INFO"), *root.findall(".//{*}RESOURCE/{*}PARAM")]
        about += table.findall("{*}PARAM")
        cards = [(one.get("name", ""), one.get("value", "")) for one in about]
        self.observation = self.observation.filled_from(time_and_site(cards))

    def spans(self, row: int) -> Sequence[Span]:
        line = self.text.lines[self.indices[row]]
        return [trimmed(line, *cell.span(cell.lastindex or 0)) for cell in _CELL.finditer(line)]

    def strings(self, name: str, limit: int | None = None) -> list[str]:
        at = list(self.columns).index(name)
        rows = (_CELL.finditer(self.text.lines[index]) for index in self.indices[:limit])
        cells = (next(islice(row, at, None), None) for row in rows)
        found = [unescape(cell[cell.lastindex or 0]).strip() if cell else "" for cell in cells]
        null = self._nulls.get(name)
        return ["" if cell == null else cell for cell in found] if null else found

    def place(self, row: int) -> str:
        if self._encoding:
            return f"row {row + 1}"
        pieces = self._parts[: self._at - 1] + self.text.lines[: self.indices[row]]
        before = sum(piece.count("\n") for piece in pieces)
        return f"line {before + 1}"

    def allow_fractions(self, lines: list[str], name: str) -> None:
        fields = list(re.finditer(r"<(?:\w+:)?FIELD\b[^>]*>", lines[0]))[-len(self.columns) :]
        field = fields[list(self.columns).index(name)]
        new = re.sub(r"""(datatype=["'])(unsignedByte|short|int|long)""", r"\1double", field[0])
        lines[0] = lines[0][: field.start()] + new + lines[0][field.end() :]

    def add_columns(self, lines: list[str], edit: Edit) -> None:
        prefix = lines[1][1 : lines[1].index("DATA")]
        for column, values in edit.added.items():
            unit = f' unit="{column.unit}"' if column.unit else ""
            kind = "float" if values.dtype.kind == "f" else "short"
            field = f'<{prefix}FIELD name="{column.name}" datatype="{kind}"{unit}/>'
            lines[0] += field + self._newline
        for index, cells in zip(self.indices, added_cells(edit, "NaN"), strict=True):
            end = lines[index].rindex("</")
            new = "".join(f"<{prefix}TD>{cell}</{prefix}TD>" for cell in cells)
            lines[index] = lines[index][:end] + new + lines[index][end:]

    def other_tables(self) -> Iterator[Sheet | IonoError]:
        for number, table in enumerate(_tables(self._root), 1):
            if number != self.table_number and _has_rows(self._parts[2 * number - 1]):
                try:
                    yield VoSheet(self._document, self._parts, 2 * number - 1, table, self._root)
                except IonoError:
                    yield IonoError(f"table {number} cannot be read")

    def write(self, target: Path, edit: Edit) -> None:
        self.write_tables(target, [(self, edit)])

    def write_tables(self, target: Path, edits: Sequence[tuple[Sheet, Edit]]) -> None:
        parts = list(self._parts)
        for sheet, edit in cast("Sequence[tuple[VoSheet, Edit]]", edits):
            head, *data = sheet.edited_lines(replace(edit, note=""))
            parts[sheet._at - 1 : sheet._at + 1] = head, "".join(data)
            if sheet._encoding:
                parts = _recoded(self.path, parts, sheet._at, sheet._encoding)
            if edit.note:
                which = f" in table {sheet.table_number}" * (len(parts) > 3)
                parts[-1] += f"<!-- {edit.note}{which} -->{self._newline}"
        self.text.save(target, parts)


def read_votable(text: Text, wanted: str = "") -> VoSheet:
    """The table of that name or number, or else the first that has positions."""
    parts = _DATA.split("".join(text.lines))
    if "<!ENTITY" in parts[0] or any(re.search(r"STREAM\b[^>]*\bhref", p) for p in parts[1::2]):
        raise IonoError(f"{text.path}: refers to data outside itself. Save it as a plain VOTable.")
    try:
        root = ElementTree.fromstring("<DATA filled='1'/>".join(parts[::2]).lstrip())
    except ElementTree.ParseError as error:
        raise IonoError(
            f"{text.path}: is a damaged or incomplete VOTable ({str(error).partition(':')[0]}). "
            "Copy it again."
        ) from None
    tables = _tables(root)
    if len(tables) != len(parts) // 2:
        raise IonoError(f"{text.path}: has data outside its tables. Save it again with TOPCAT.")
    first = None
    for number, table in enumerate(tables, 1):
        data = parts[2 * number - 1]
        if wanted in ("", str(number), table.get("name")) and _has_rows(data):
            sheet = VoSheet(text, parts, 2 * number - 1, table, root)
            if candidates(sheet):
                return sheet
            first = first or sheet
    if first is None:
        cause = f"has no table {wanted!r} with rows" if wanted else "has no rows"
        raise IonoError(f"{text.path}: {cause}. Check the step that wrote it.")
    return first


def _tables(root: ElementTree.Element) -> list[ElementTree.Element]:
    return [t for t in root.findall(".//{*}TABLE") if t.find("{*}DATA[@filled]") is not None]


def _has_rows(data: str) -> bool:
    return bool(re.search(r"TR\b|STREAM", data))


def _binary_encoding(data: str) -> str:
    found = re.search(r"<(?:\w+:)?(BINARY2?)\b", data[:500])
    return found[1].lower() if found else ""


def _recoded(path: Path, parts: list[str], at: int, encoding: str) -> list[str]:
    """The document with one DATA element in another serialisation."""
    from astropy.io import votable

    # astropy would round every number to its field's display precision.
    bare = [re.sub(r"""\s(precision|width)=["']\w*["']""", "", part) for part in parts[::2]]
    document = "".join(bare[: at // 2 + 1]) + parts[at] + "".join(bare[at // 2 + 1 :])
    document = re.sub(r"^\s*<\?xml.*?\?>", '<?xml version="1.0" encoding="utf-8"?>', document)
    written = io.BytesIO()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = votable.parse(io.BytesIO(document.encode()), verify="ignore")
            tree.to_xml(written, tabledata_format=encoding)
    except (ValueError, TypeError, EOFError) as error:
        raise IonoError(f"{path}: its binary data are damaged ({error}). Copy it again.") from None
    filled = (data for data in _DATA.finditer(written.getvalue().decode()) if _has_rows(data[0]))
    found = next(filled, None)
    return [*parts[:at], found[0] if found else "<DATA></DATA>", *parts[at + 1 :]]
