"""Choose the fields and the column of a measurement set that a task works on."""

from __future__ import annotations

import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np

from iono_casa.core.errors import IonoError
from iono_casa.formats.casa_tables.access import open_table
from iono_casa.formats.ms.columns import visibility_columns
from iono_casa.formats.ms.info import MsField, MsInfo, read_ms
from iono_casa.formats.ms.rows import RowReader, is_filled


@dataclass(frozen=True, eq=False)
class Selection:
    """Some fields of a set, and the column that holds their visibilities.

    `is_partial` is true if some of their rows have no array in it. Those count as flagged.
    """

    info: MsInfo
    fields: list[MsField]
    column: str
    is_partial: bool
    warnings: list[str]

    @property
    def numbers(self) -> list[int]:
        """The FIELD_IDs."""
        return [one.number for one in self.fields]


def select(info: MsInfo, fields: list[MsField], datacolumn: str = "auto") -> Selection:
    """Choose the column to read. "auto" is CORRECTED_DATA if these fields have it, else DATA."""
    numbers, warnings = [one.number for one in fields], []
    with open_table(info.path) as main:
        names = visibility_columns(main)
        is_auto = datacolumn.lower() in ("", "auto")
        column = column_named("CORRECTED_DATA" if is_auto else datacolumn, names)
        filled, empty = count_filled(main, info.path, column, numbers)
        if is_auto and not filled:
            if column in names:
                warnings.append(f"{column} is empty in field {fields[0].name!r}, so DATA is used.")
            column = "DATA"
            filled, empty = count_filled(main, info.path, column, numbers)
    if column not in names or not filled:
        raise IonoError(
            f"{info.path}: has no visibilities in a column {column}"
            + f" for field {fields[0].name!r}" * (column in names)
            + ". Set datacolumn to one that it has: "
            + f"{', '.join(name for name in names if name != column) or 'there are none'}."
        )
    if empty:
        warnings.append(
            f"{empty} of the {filled + empty} rows have no visibilities in {column}, and are left "
            "out. Fill them, as applycal does, or use another column."
        )
        info = read_ms(info.path, column)
        by_number = {one.number: one for one in info.fields}
        fields = [by_number[number] for number in numbers]
    return Selection(info, fields, column, bool(empty), warnings)


def count_filled(main: Any, ms: Path, column: str, fields: list[int]) -> tuple[int, int]:
    """Count the rows of these fields that have an array in a column, and those that have none."""
    filled = empty = 0
    for rows in RowReader(main, ms).blocks():
        has_array = is_filled(main, column, rows.numbers[np.isin(rows.fields, fields)])
        filled, empty = filled + int(has_array.sum()), empty + int((~has_array).sum())
    return filled, empty


def column_named(name: str, names: list[str]) -> str:
    """Find a column whatever its letter case, or by CASA's short form, such as "corrected"."""
    spellings = {known.upper(): known for known in names}
    short = {"CORRECTED": "CORRECTED_DATA", "MODEL": "MODEL_DATA"}
    upper = short.get(name.upper(), name.upper())
    return name if name in names else spellings.get(upper, upper)


def named_fields(info: MsInfo, selection: str) -> list[MsField]:
    """Select fields as CASA does, by numbers, ranges such as 0~2, and names with wildcards."""
    found: set[int] = set()
    for word in filter(None, map(str.strip, selection.split(","))):
        if span := re.fullmatch(r"(\d{1,9})(?:~(\d{1,9}))?", word):
            numbers = range(int(span[1]), int(span[2] or span[1]) + 1)
            some = {field.number for field in info.fields if field.number in numbers}
        else:
            some = set()
        some = some or {
            f.number for f in info.fields if f.name == word or fnmatchcase(f.name, word)
        }
        if not some:
            listed = ", ".join(f"{field.number} ({field.name})" for field in info.fields[:20])
            raise IonoError(f"{info.path}: has no field {word!r}. Its fields are {listed}.")
        found |= some
    if not found:
        raise IonoError(f"{info.path}: field={selection!r} names no field. Give names or numbers.")
    return [field for field in info.fields if field.number in found]
