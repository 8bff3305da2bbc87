"""Find where the parts of a VOTable lie in its text, so that one cell can be replaced alone.

astropy cannot say where in a file a cell is, and a document that it writes differs from the one it
read in layout, comments and digits. Expat reports the offset of every tag.
"""

from __future__ import annotations

import re
from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field
from html import unescape
from pathlib import Path
from xml.parsers import expat

from iono_casa.core.errors import IonoError
from iono_casa.formats.text.cells import Span

# Expat sees "_" for each of these. Its offsets in bytes are then offsets in characters, it expands
# no entity, and a stray "&" or control character in a cell does not make the file unreadable.
_MASKED = re.compile(r"[^\t\n\r -%'-~]")
_CDATA_START = "<![CDATA["


class DamagedVoTableError(IonoError):
    """The document is not well-formed XML, as when it has been cut short."""


@dataclass
class TableOutline:
    """The offsets of one TABLE element and its parts, each with its tags."""

    name: str
    span: Span
    in_resource: bool
    fields: list[Span] = field(default_factory=list)
    data: Span | None = None
    binary: str = ""
    """Either "binary" or "binary2" for those serialisations, and otherwise empty."""
    has_stream: bool = False
    row_edges: array[int] = field(default_factory=lambda: array("q"))
    """The start and end of each TR in turn."""
    cell_edges: array[int] = field(default_factory=lambda: array("q"))
    """For each TD in turn, where its start tag and its end tag begin."""
    first_cells: array[int] = field(default_factory=lambda: array("q", [0]))
    """For each row, and for the end of the table, the number of cells before it."""

    @property
    def has_rows(self) -> bool:
        """Say whether the table has rows, as text or in a stream."""
        return bool(self.row_edges) or self.has_stream


class Outline:
    """The text of a VOTable, with the places of its tables.

    `infos` holds the name and value of every INFO, and `coordinate_systems` the attributes of every
    COOSYS, in plain ASCII. astropy silently drops those that stand where it does not expect them,
    which could hide a truncated download or a frame of B1950.
    `last_comments` holds the comments that follow the last DATA.
    """

    def __init__(self, path: Path, text: str) -> None:
        self.path, self.text = path, text
        self.tables: list[TableOutline] = []
        self.infos: list[tuple[str, str]] = []
        self.coordinate_systems: list[dict[str, str]] = []
        self.last_comments: list[str] = []
        self._open: list[tuple[str, int]] = []
        self._has_stray_data = False
        self._cell_tag, self._cell_edges = "", array("q")
        # XML allows no blanks before its declaration, but some writers put them there.
        self._skipped = len(text) - len(text.lstrip())
        self._parser = parser = expat.ParserCreate("us-ascii")
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CommentHandler = self._comment
        parser.EntityDeclHandler = self._refuse_outside_data
        try:
            parser.Parse(_MASKED.sub("_", text[self._skipped :]).encode(), True)
        except expat.ExpatError as error:
            line = error.lineno + text.count("\n", 0, self._skipped)
            raise DamagedVoTableError(
                f"{path}: is a damaged or incomplete VOTable ({expat.ErrorString(error.code)}, "
                f"line {line}). Copy it again."
            ) from None
        finally:
            del self._parser  # its handlers would keep this object, and the text, alive
        if self._has_stray_data:
            raise IonoError(f"{path}: has data outside its tables. Save it again with TOPCAT.")

    def cell(self, table: TableOutline, row: int, column: int) -> Span | None:
        """Return the span of a cell's content, or None if the row is too short to have it."""
        number = table.first_cells[row] + column
        if number >= table.first_cells[row + 1]:
            return None
        text, end = self.text, table.cell_edges[2 * number + 1]
        start = text.index(">", table.cell_edges[2 * number]) + 1
        if (markup := text.find("<", start, end)) < 0:
            return start, end
        if text.startswith(_CDATA_START, markup) and not text[start:markup].strip():
            return markup + len(_CDATA_START), text.index("]]>", markup)
        return start, markup

    def spliced(self, changes: Iterable[tuple[Span, str]]) -> list[str]:
        """Return the text in pieces, with each of these spans replaced. They must not overlap."""
        pieces, done = [], 0
        for (start, end), new in sorted(changes):
            pieces += [self.text[done:start], new]
            done = end
        return [*pieces, self.text[done:]]

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        at = self._parser.CurrentByteIndex + self._skipped
        if tag == self._cell_tag:  # nearly every tag, so this comes first
            self._cell_edges.append(at)
            return
        name, parent = tag.rpartition(":")[2], self._open[-1][0] if self._open else ""
        self._open.append((name, at))
        if name == "TR":
            self._cell_tag = tag.removesuffix("TR") + "TD"
        elif name == "TABLE":
            title = self._unmasked(attributes.get("name", ""), at)
            self.tables.append(TableOutline(title, (at, at), parent == "RESOURCE"))
            self._cell_edges = self.tables[-1].cell_edges
        elif name == "COOSYS":
            self.coordinate_systems.append(attributes)
        elif name == "INFO":
            self.infos.append((attributes.get("name", ""), attributes.get("value", "")))
        elif name == "STREAM" and any(key.endswith("href") for key in attributes):
            self._refuse_outside_data()
        elif name == "DATA" and parent != "TABLE":
            self._has_stray_data = True

    def _end(self, tag: str) -> None:
        at = self._parser.CurrentByteIndex + self._skipped
        if tag == self._cell_tag:
            self._cell_edges.append(at)
            return
        name, start = self._open.pop()
        if not self.tables:
            return
        # Expat stands at the start of an end tag, but after an empty element such as <TR/>.
        has_end_tag = self.text.startswith(f"</{tag}", at)
        table, span = self.tables[-1], (start, self.text.index(">", at) + 1 if has_end_tag else at)
        if name == "TR" and has_end_tag:
            table.row_edges.extend(span)
            table.first_cells.append(len(table.cell_edges) // 2)
        elif name == "FIELD" and self._open[-1][0] == "TABLE":
            table.fields.append(span)
        elif name in ("BINARY", "BINARY2"):
            table.binary = name.lower()
        elif name == "STREAM":
            table.has_stream = True
        elif name == "DATA" and has_end_tag:
            table.data = span
            self.last_comments.clear()
        elif name == "TABLE":
            table.span = span

    def _unmasked(self, value: str, tag_start: int) -> str:
        """Return an attribute's value as it is in the text, given the value that expat saw."""
        tag = self.text[tag_start : self.text.find("<", tag_start + 1)]
        at = _MASKED.sub("_", tag).find(value)
        return unescape(tag[at : at + len(value)]) if "_" in value and at >= 0 else value

    def _comment(self, masked: str) -> None:
        start = self._parser.CurrentByteIndex + self._skipped + len("<!--")
        self.last_comments.append(self.text[start : self.text.index("-->", start)])

    def _refuse_outside_data(self, *declaration: object) -> None:
        raise IonoError(f"{self.path}: refers to data outside itself. Save it as a plain VOTable.")
