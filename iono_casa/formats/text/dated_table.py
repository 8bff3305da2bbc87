"""Read text tables with a time in each row, however the dates are spelled."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.quantities import parse_time
from iono_casa.formats.text.cells import NULLS, name_key, plain, to_number
from iono_casa.formats.text.table import TextTable, read_text_table, table_in

MAX_ROWS = 2_000_000

_WHOLE = ("datetime", "timestamp", "dateobs", "timeutc", "utctime", "time", "utc", "ut", "epoch")
_DAY_COUNTS = {"mjd": 0.0, "timemjd": 0.0, "jd": 2400000.5}
_YEARS_MJD = (15020, 88069)  # 1900 to 2100
_NUMERIC_DATE = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?!\d)")
_BLANK_IN_TIME = re.compile(r"(\d{4}[-/.]\d\d?[-/.]\d\d?) (?=\d\d?:\d\d)")
_HOW = "Write times as 2020-01-08T08:00:00, in UTC."


def read_dated_table(path: Path) -> TextTable:
    """Read a text table in which a date and time may be one column with a blank inside."""
    table = read_text_table(path)
    if len(table) > MAX_ROWS:
        raise IonoError(f"{path}: has over {MAX_ROWS} rows. Cut it down to the dates needed.")
    if table.layout.splitter.delimiter == " " and not table.column(*_WHOLE, *_DAY_COUNTS):
        lines = [_BLANK_IN_TIME.sub(r"\1T", line) for line in table.text.lines]
        return table_in(replace(table.text, lines=lines))
    return table


def read_times(table: TextTable) -> Floats | None:
    """Return Modified Julian Dates, NaN where blank, or None if no column holds times."""
    if name := table.column(*_DAY_COUNTS):
        return _checked(table, name, table.numbers(name) - _DAY_COUNTS[name_key(name)])
    date, clock = table.column("date", "dateutc"), table.column(*_WHOLE, "timeut")
    name = clock or date
    if name is None:
        return None
    cells = [plain(cell) for cell in table.strings(name)]
    if date and clock and not any(re.search(r"\d{4}[-/.]\d|[-/. ]\d{4}\b", cell) for cell in cells):
        days = table.strings(date)
        cells = [
            day and cell and f"{plain(day)} {cell}" for day, cell in zip(days, cells, strict=True)
        ]
    elif all(re.fullmatch(r"[5-8]\d{4}([.,]\d*)?|", cell) for cell in cells):
        return table.numbers(name)  # no spreadsheet's day count is this high before 2036
    given = [cell for cell in cells if cell.lower() not in NULLS]
    if given and not any(re.search(r"\d:\d|\dT\d|\d ?[AP]M|\d{12}", cell, re.I) for cell in given):
        fault = "with no time of day"
        if to_number(given[0]) is not None:
            fault = "which could count from any date (name the column mjd or jd if it is one)"
        raise IonoError(f"{table.path}: {name} is {given[0]!r}, {fault}. {_HOW}")
    day_first = _day_first(table, cells)
    times = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if cell.lower() not in NULLS:
            try:
                times[row] = _one_time(cell, day_first)
            except (ValueError, OverflowError):
                raise IonoError(
                    f"{table.path}, line {table.lines[row]}: {name} is {cell!r}, which is not a "
                    f"whole date and time. {_HOW}"
                ) from None
    return _checked(table, name, times)


def _checked(table: TextTable, name: str, times_mjd: Floats) -> Floats:
    if len(rows := np.flatnonzero((times_mjd < _YEARS_MJD[0]) | (times_mjd > _YEARS_MJD[1]))):
        raise IonoError(
            f"{table.path}, line {table.lines[rows[0]]}: {name} is "
            f"{table.strings(name)[rows[0]]!r}, which is not between the years 1900 and 2100. "
            f"{_HOW}"
        )
    return times_mjd


def _day_first(table: TextTable, cells: list[str]) -> bool:
    """Say whether 01/02/2020 is in February, if any row of the table shows it."""
    dates = {row: found for row, cell in enumerate(cells) if (found := _NUMERIC_DATE.match(cell))}
    day_first = any(int(date[1]) > 12 or date[2] == "." for date in dates.values())
    month_first = any(int(date[3]) > 12 for date in dates.values())
    for row, date in dates.items():
        if len(date[4]) == 2 or (day_first == month_first and int(date[1]) != int(date[3])):
            doubt = "the year" if len(date[4]) == 2 else "the day and which the month"
            raise IonoError(
                f"{table.path}, line {table.lines[row]}: in {cells[row]!r} it is not clear which "
                f"is {doubt}. {_HOW}"
            )
    return day_first


def _one_time(cell: str, day_first: bool) -> float:
    if date := _NUMERIC_DATE.match(cell):
        day, month = (date[1], date[3]) if day_first else (date[3], date[1])
        cell = f"{date[4]}-{month}-{day}{cell[date.end() :]}"
    cell = re.sub(r"(?<=:\d\d),(?=\d)", ".", re.sub(r"^(\d{4})\.(\d\d?)\.", r"\1-\2-", cell))
    try:
        return parse_time(cell) or np.nan
    except IonoError:
        from dateutil import parser

    # dateutil fills in whatever is missing, so only what two defaults agree on was really there.
    cell = re.sub(r"(?:UTC|GMT) ?(?=[-+]\d)", "", cell)  # it reads UTC+2 as POSIX does, backward
    one, other = (
        parser.parse(cell, default=datetime(year, month, month), tzinfos=_zone)
        for year, month in ((2000, 1), (2004, 3))
    )
    if one != other or not re.search(r"\d{4}", cell):
        raise ValueError(cell)
    return parse_time(one) or np.nan


def _zone(name: str | None, offset_s: int | None) -> Any:
    if offset_s is None and name not in (None, "UT"):
        raise ValueError(name)  # an abbreviation such as CST names several zones
    return offset_s or timezone.utc
