"""Read and edit source lists in VOTables.

astropy reads the metadata, and decodes and encodes binary data. Cells of text are taken as they are
written, from the places that `votable_outline` finds: a corrected position keeps its notation and
its digits, and every other byte of the document stays.
"""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from html import unescape
from itertools import pairwise
from pathlib import Path
from typing import Any, cast

from iono_casa.core.errors import IonoError, NoRowsError
from iono_casa.core.observation import Observation
from iono_casa.formats.lists.cards import time_and_site
from iono_casa.formats.lists.choices import ColumnChoices
from iono_casa.formats.lists.naming import candidates
from iono_casa.formats.lists.sheet import Column, Edit, Sheet, epoch_in, frame_named
from iono_casa.formats.lists.text_sheet import TextSheet, added_cells
from iono_casa.formats.lists.votable_outline import Outline, TableOutline
from iono_casa.formats.text.cells import Span, trimmed
from iono_casa.formats.text.encoding import Text
from iono_casa.formats.units import HERTZ, plausible_frequency

# The one attribute that a correction may have to change.
_INTEGER_TYPE = re.compile(r"""(datatype=["'])(unsignedByte|short|int|long)""")
# What is hidden from astropy, in the copies of a document that it is given.
_DISPLAY_FORMAT = re.compile(r"""\s(precision|width)=["']\w*["']""")
_UNUSED_ATTRIBUTE = re.compile(r"""\s(arraysize|precision|width|nrows|type)\s*=\s*(["']).*?\2""")
_UNUSED_TAG = re.compile(r"(</?(?:\w+:)?)(COOSYS|MIN|MAX)\b")
_ANY_TYPE = re.compile(r"""(\sdatatype\s*=\s*["'])[^"']*""")


class VoSheet(TextSheet):
    """One table of a VOTable, given its number among those that have a DATA element.

    `text.lines` are here pieces of the TABLE element, up to the end of its DATA. Each FIELD and
    each row is one piece, and so is what lies between them. Binary data are first turned to text.
    """

    kind = "VOTable"
    takes_columns = keeps_notes = True

    def __init__(self, text: Text, outline: Outline, number: int) -> None:
        self._file, self._outline, self._newline = text, outline, text.newline
        self.table_number = number
        self._table = table = _with_data(outline)[number - 1]
        assert table.data is not None
        self.table_name = table.name
        self._edited_span = table.span[0], table.data[1]
        field_edges = [edge for span in table.fields for edge in span]
        head = _cut(outline.text, [table.span[0], *field_edges, table.data[0]])
        self._rows_outline, self._rows_table = outline, table
        if table.binary:
            binary = outline.text[slice(*table.data)]
            self._rows_outline = self._recoded("".join(head), binary, "tabledata")
            self._rows_table = self._rows_outline.tables[0]
        start, end = self._rows_table.data or (0, 0)
        data = _cut(self._rows_outline.text, [start, *self._rows_table.row_edges, end])
        self._data_line = len(head)
        rows = range(len(head) + 1, len(head) + len(data), 2)
        self._nulls: dict[str, str] = {}
        columns = self._read_metadata("".join(head))
        super().__init__(replace(text, lines=head + data), columns, rows)
        # A note that names no table counts for all of them.
        notes = (re.fullmatch(r"(?s)(.*?)(?: in table (\d+) )?", c) for c in outline.last_comments)
        self.notes = [note[1] for note in notes if note and note[2] in (None, str(number))]

    def _read_metadata(self, head: str) -> list[Column]:
        """Return the columns, and set the table's frame, null values and observation."""
        with _astropy_reading(self._file.path, "its header is damaged"):
            document = _parse(_lenient(self._alone(head)))
            table = next(document.iter_tables())
        frames = {
            system.get("ID"): frame_named(system.get("system", "fk5"), system.get("equinox"))
            for system in self._outline.coordinate_systems
        }
        self.frame = next(iter(frames.values())) if len(set(frames.values())) == 1 else ""
        epochs = {
            system.get("ID"): epoch_in(f"epoch {system.get('epoch')}")
            for system in self._outline.coordinate_systems
        }
        self.epoch = next(iter(epochs.values())) if len(set(epochs.values())) == 1 else None
        columns: dict[str, Column] = {}
        for field in table.fields:
            name = title = field.name or field.ID or ""
            name += str(len(columns)) * (name in columns or not name)
            frame = frames.get(field.ref or "", "")
            epoch = epoch_in(field.description) or epochs.get(field.ref)
            columns[name] = Column(name, _unit_of(field), field.ucd or "", frame, title, epoch)
            if field.values.null is not None:
                self._nulls[name] = str(field.values.null).strip()
        for param in table.params:
            if (param.ucd or "").startswith("em.freq"):
                unit_hz = HERTZ.get(_unit_of(param).lower(), 1.0)
                self.observation = Observation(plausible_frequency(param.value, unit_hz))
        about = [*document.iter_info(), *_resource_params(document), *table.params]
        cards = [(one.name or "", str(one.value or "")) for one in about]
        self.observation = self.observation.filled_from(time_and_site(cards))
        return list(columns.values())

    def spans(self, row: int) -> Sequence[Span]:
        outline, table = self._rows_outline, self._rows_table
        line, offset = self.text.lines[self.indices[row]], table.row_edges[2 * row]
        count = table.first_cells[row + 1] - table.first_cells[row]
        cells = filter(None, (outline.cell(table, row, column) for column in range(count)))
        return [trimmed(line, start - offset, end - offset) for start, end in cells]

    def strings(self, name: str, limit: int | None = None) -> list[str]:
        outline, column = self._rows_outline, list(self.columns).index(name)
        spans = (outline.cell(self._rows_table, row, column) for row in range(self.n_rows)[:limit])
        found = [unescape(outline.text[at[0] : at[1]]).strip() if at else "" for at in spans]
        null = self._nulls.get(name)
        return ["" if cell == null else cell for cell in found] if null else found

    def place(self, row: int) -> str:
        if self._table.binary:
            return f"row {row + 1}"
        lines_before = self._outline.text.count("\n", 0, self._table.row_edges[2 * row])
        return f"line {lines_before + 1}"

    def allow_fractions(self, lines: list[str], name: str) -> None:
        field = 2 * list(self.columns).index(name) + 1
        lines[field] = _INTEGER_TYPE.sub(r"\1double", lines[field], count=1)

    def add_columns(self, lines: list[str], edit: Edit) -> None:
        prefix = lines[self._data_line][1:].partition("DATA")[0]
        for column, values in edit.added.items():
            unit = f' unit="{column.unit}"' if column.unit else ""
            kind = "float" if values.dtype.kind == "f" else "short"
            field = f'<{prefix}FIELD name="{column.name}" datatype="{kind}"{unit}/>'
            lines[self._data_line - 1] += field + self._newline
        for index, cells in zip(self.indices, added_cells(edit, "NaN"), strict=True):
            end = lines[index].rindex("</")
            new = "".join(f"<{prefix}TD>{cell}</{prefix}TD>" for cell in cells)
            lines[index] = lines[index][:end] + new + lines[index][end:]

    def other_tables(self) -> Iterator[Sheet | IonoError]:
        for number, table in enumerate(_with_data(self._outline), 1):
            if number != self.table_number and table.has_rows:
                try:
                    yield VoSheet(self._file, self._outline, number)
                except IonoError:
                    yield IonoError(f"table {number} cannot be read")

    def write(self, target: Path, edit: Edit) -> None:
        self.write_tables(target, [(self, edit)])

    def write_tables(self, target: Path, edits: Sequence[tuple[Sheet, Edit]]) -> None:
        changes, notes = [], []
        for sheet, edit in cast("Sequence[tuple[VoSheet, Edit]]", edits):
            changes.append((sheet._edited_span, sheet._edited_xml(edit)))
            if edit.note:
                which = f" in table {sheet.table_number}" * (len(_with_data(self._outline)) > 1)
                notes.append(f"<!-- {edit.note}{which} -->{self._newline}")
        self.text.save(target, self._outline.spliced(changes) + notes)

    def _edited_xml(self, edit: Edit) -> str:
        """Return the table up to the end of its DATA, edited and in its own serialisation."""
        lines = self.edited_lines(replace(edit, note=""))
        head, data = "".join(lines[: self._data_line]), "".join(lines[self._data_line :])
        if self._table.binary:
            recoded = self._recoded(head, data, self._table.binary)
            data = recoded.text[slice(*recoded.tables[0].data or (0, 0))]
        return head + data

    def _alone(self, xml: str) -> str:
        """Return the document without its other tables, and `xml` as this one up to DATA's end."""
        start, end = self._table.span
        table = xml + self._outline.text[self._edited_span[1] : end]
        # astropy passes over a table that is in no resource.
        table = table if self._table.in_resource else f"<RESOURCE>{table}</RESOURCE>"
        changes = [(one.span, table * (one.span[0] == start)) for one in self._outline.tables]
        return "".join(self._outline.spliced(changes))

    def _recoded(self, head: str, data: str, serialisation: str) -> Outline:
        """Return a document that holds this table's data in another serialisation."""
        written = io.BytesIO()
        with _astropy_reading(self._file.path, "its binary data are damaged"):
            # astropy would round every number to its field's display precision.
            document = _parse(self._alone(_DISPLAY_FORMAT.sub("", head) + data))
            document.to_xml(written, tabledata_format=serialisation)
        return Outline(self._file.path, written.getvalue().decode())


def read_votable(text: Text, choices: ColumnChoices) -> VoSheet | None:
    """Return a table of the VOTable, or None if the text is in another format."""
    top = "".join(line[:5000] for line in text.lines[:60]).lstrip()
    if not top.startswith("<") or not any("VOTABLE" in line for line in text.lines):
        return None
    return choose_table(text, Outline(text.path, "".join(text.lines)), choices.table)


def choose_table(text: Text, outline: Outline, wanted: str = "") -> VoSheet:
    """Return the table of that name or number, or else the first that has positions."""
    first = None
    for number, table in enumerate(_with_data(outline), 1):
        if wanted in ("", str(number), table.name) and table.has_rows:
            sheet = VoSheet(text, outline, number)
            if candidates(sheet):
                return sheet
            first = first or sheet
    if first is None:
        cause = f"has no table {wanted!r} with rows" if wanted else "has no rows"
        kind = IonoError if wanted else NoRowsError
        raise kind(f"{text.path}: {cause}. Check the step that wrote it.")
    return first


def _with_data(outline: Outline) -> list[TableOutline]:
    return [table for table in outline.tables if table.data is not None]


def _cut(text: str, edges: Sequence[int]) -> list[str]:
    return [text[start:end] for start, end in pairwise(edges)]


def _lenient(xml: str) -> str:
    """Return metadata that astropy accepts even if parts that are not used break the standard.

    With every type declared as text, it also gives each value just as it is written.
    """
    xml = _UNUSED_TAG.sub(r"\1UNUSED", _UNUSED_ATTRIBUTE.sub("", xml))
    return _ANY_TYPE.sub(r"\1unicodeChar", xml)


def _parse(xml: str) -> Any:
    """Return astropy's tree of a document that is decoded already, whatever it declares."""
    from astropy.io import votable

    xml = xml.lstrip()
    body = xml.partition("?>")[2] if xml.startswith("<?xml ") else xml
    declared = '<?xml version="1.0" encoding="utf-8"?>' + body
    source = io.BytesIO(declared.encode(errors="replace"))
    # The standard's own unit formats would take "[deg]" for a logarithm.
    return votable.parse(source, verify="ignore", unit_format="generic")


@contextmanager
def _astropy_reading(path: Path, fault: str) -> Iterator[None]:
    """Silence astropy's warnings about the standard, and turn its errors into one IonoError."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (ValueError, TypeError, KeyError, EOFError, StopIteration, Warning) as error:
        raise IonoError(f"{path}: {fault} ({error}). Copy it again.") from None


def _unit_of(field: Any) -> str:
    return "" if field.unit is None else str(field.unit).replace(" / ", "/")


def _resource_params(parent: Any) -> Iterator[Any]:
    for resource in parent.resources:
        yield from resource.params
        yield from _resource_params(resource)
