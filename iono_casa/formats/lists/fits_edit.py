"""Edit FITS tables in their stored bytes.

astropy writes a table anew from its values. That rescales and reformats columns, repairs cards, and
loses variable-length arrays when a column is added. Here all that is not edited is copied.
"""

from __future__ import annotations

import re
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from astropy.io import fits

from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.errors import IonoError
from iono_casa.core.fits_bytes import BLOCK, Cards, checksum, open_packed
from iono_casa.formats.lists.sheet import Column, Edit

_MOST_COLUMNS = 999


@dataclass(frozen=True)
class StoredColumn:
    """The place and type of a column in a row. A value is `zero` + `scale` * what is stored.

    `form` is the TFORM of a number in an ASCII table, and `null` the stored value that means none.
    """

    offset: int
    dtype: np.dtype[Any]
    scale: float = 1.0
    zero: float = 0.0
    null: int | str | None = None
    form: str = ""

    @property
    def step(self) -> float:
        """Return the smallest change that the column can hold; 0 for floating point."""
        if self.form[:1] == "F":
            return abs(self.scale) / 10.0 ** int(self.form.partition(".")[2] or 0)
        return abs(self.scale) if self.dtype.kind in "iu" or self.form[:1] == "I" else 0.0

    def encoded(self, values: Floats | list[str], blank_filled: bool) -> Any | None:
        """Return the values as they are stored, or None if the column cannot hold them."""
        room = self.dtype.itemsize
        if self.dtype.kind == "S" and not self.form:
            cells = [str(cell) for cell in values]
            # A new sign or digit may not fit: the last decimals give way.
            if not all(re.fullmatch(r"|.*\.\d*", c[:room] * (len(c) > room)) for c in cells):
                return None
            filled = [cell.ljust(room * blank_filled).encode("latin-1") for cell in cells]
            return np.array(filled, self.dtype)
        stored = (np.array(values, float) - self.zero) / self.scale
        if self.dtype.kind in "iu" or self.form[:1] == "I":
            if self.scale == 1 and (stored != stored.round()).any():
                return None
            stored = stored.round()
        if self.form:
            cells = [self._spelt(value) for value in stored.tolist()]
            return np.array(cells, self.dtype) if all(cells) else None
        if self.dtype.kind in "iu":
            limits = np.iinfo(self.dtype)
            if ((stored < limits.min) | (stored > limits.max) | (stored == self.null)).any():
                return None
        return stored.astype(self.dtype)

    def _spelt(self, value: float) -> str:
        letter, room = self.form[0], self.dtype.itemsize
        for decimals in range(int(self.form.partition(".")[2] or 0), -1, -1):
            kind = "E" if letter in "ED" else "f"
            cell = f"{value:{'#' * (letter != 'I')}{room}.{decimals}{kind}}"
            if len(cell) == room:
                return cell.replace("E", letter)
        return ""


@dataclass(frozen=True)
class StoredTable:
    """A table's place in the unpacked file and its dimensions, all in bytes."""

    header_start: int
    data_start: int
    row_size: int
    n_rows: int
    heap_size: int
    is_ascii: bool
    columns: dict[str, StoredColumn]


def stored_table(hdus: Any, index: int) -> StoredTable:
    """Return the layout of a table that astropy has opened."""
    hdu, where = hdus[index], hdus[index].fileinfo()
    header, record = hdu.header, hdu.data.view(np.ndarray).dtype
    is_ascii, columns = isinstance(hdu, fits.TableHDU), {}
    for n, (column, key) in enumerate(zip(hdu.columns, record.names, strict=True), 1):
        dtype, offset = record.fields[key][:2]
        form = str(header[f"TFORM{n}"]).strip().upper() if is_ascii else ""
        columns[column.name] = StoredColumn(
            header[f"TBCOL{n}"] - 1 if is_ascii else offset,
            np.dtype(f"S{column.format.width}") if is_ascii else dtype.base.newbyteorder(">"),
            float(header.get(f"TSCAL{n}") or 1),
            float(header.get(f"TZERO{n}") or 0),
            header.get(f"TNULL{n}"),
            "" if form.startswith("A") else form,
        )
    sizes = header["NAXIS1"], header["NAXIS2"], header.get("PCOUNT", 0)
    return StoredTable(where["hdrLoc"], where["datLoc"], *sizes, is_ascii, columns)


def write_edited(path: Path, target: Path, edits: Sequence[tuple[StoredTable, Edit]]) -> None:
    """Copy a FITS file, with changes to some of its tables."""
    with open_packed(path) as old, open_packed(target, "wb") as new:
        if any(edit.added for _, edit in edits):
            new.write(_primary_header(path, old))
        for table, edit in sorted(edits, key=lambda pair: pair[0].header_start):
            while (left := table.header_start - old.tell()) > 0:
                new.write(_read(path, old, min(left, 2**24)))
            new.writelines(_edited(path, old, table, edit))
        shutil.copyfileobj(old, new)


def _read(path: Path, stream: IO[bytes], count: int) -> bytes:
    if len(content := stream.read(count)) < count:
        raise IonoError(f"{path}: is an incomplete FITS file. Copy it again.")
    return content


def _primary_header(path: Path, stream: IO[bytes]) -> bytes:
    """Return the primary header, with TOPCAT's list of the columns marked as stale."""
    start = _read(path, stream, BLOCK)
    cards = Cards(start)
    if not cards.is_whole or cards.text("VOTMETA") != "T":
        return start
    cards.put("VOTMETA", False)
    return cards.sealed(int(cards.text("DATASUM") or 0))


def _edited(path: Path, stream: IO[bytes], table: StoredTable, edit: Edit) -> list[Any]:
    """Return the header and the data of one table, with the edit made."""
    cards = Cards(_read(path, stream, table.data_start - table.header_start))
    size = table.row_size * table.n_rows
    rows = np.frombuffer(_read(path, stream, size), np.uint8).reshape(table.n_rows, -1).copy()
    heap = _read(path, stream, table.heap_size)
    stream.read(-(size + len(heap)) % BLOCK)
    for name, (chosen, values) in edit.cells.items():
        column = table.columns[name]
        cells = rows[:, column.offset : column.offset + column.dtype.itemsize]
        stored = column.encoded(values, table.is_ascii or bool((cells[:, -1] == ord(" ")).any()))
        if stored is None:
            raise IonoError(
                f"{path}: the column {name} cannot hold the new values. Store it as "
                "floating-point degrees."
            )
        cells[chosen] = stored.view(np.uint8).reshape(-1, column.dtype.itemsize)
    if edit.added:
        if len(table.columns) + len(edit.added) > _MOST_COLUMNS:
            raise IonoError(f"{path}: has no room for more columns. Leave out addcolumns.")
        added = [_declared(cards, table, *pair) for pair in edit.added.items()]
        rows = np.hstack([rows, *added])
        if heap_start := cards.text("THEAP"):  # arrays are found from there
            cards.put("THEAP", int(heap_start) + rows.size - size)
    if edit.note:
        cards.images.append(fits.Card("HISTORY", edit.note).image)
    tail = heap + (b" " if table.is_ascii else b"\0") * (-(rows.size + len(heap)) % BLOCK)
    flat, total = rows.reshape(-1), 0
    if "CHECKSUM" in cards or "DATASUM" in cards:
        cut = flat.size - flat.size % 4
        total = checksum(flat[cut:].tobytes() + tail, checksum(flat[:cut]))
        cards.put("DATASUM", str(total))
    return [cards.sealed(total), flat.data, tail]


def _declared(cards: Cards, table: StoredTable, column: Column, values: Floats | Ints) -> Any:
    """Describe one more column in the header, and give its bytes, row by row."""
    number, start = int(cards.text("TFIELDS")) + 1, int(cards.text("NAXIS1"))
    is_float = values.dtype.kind == "f"
    cards.put(f"TTYPE{number}", column.name)
    if table.is_ascii:
        form, spec = ("E15.7", "15.7E") if is_float else ("I2", "2d")
        stored = np.array([format(value, spec) for value in values.tolist()], "S")
        cards.put(f"TBCOL{number}", start + 1)
        if is_float:
            cards.put(f"TNULL{number}", "NAN")
    else:
        form, stored = ("E", values.astype(">f4")) if is_float else ("I", values.astype(">i2"))
    cards.put(f"TFORM{number}", form)
    if column.unit:
        cards.put(f"TUNIT{number}", column.unit)
    cards.put("TFIELDS", number)
    cards.put("NAXIS1", start + stored.itemsize)
    return stored.view(np.uint8).reshape(table.n_rows, -1)
