"""Read OSKAR's fixed format: RA and Dec in degrees, Stokes I, and up to nine more numbers.

OSKAR's named-column format extends makesourcedb's, and is read with that.
"""

from __future__ import annotations

import math
import re
from itertools import islice

from iono_casa.core.errors import IonoError
from iono_casa.formats.lists.choices import ColumnChoices
from iono_casa.formats.lists.naming import how_to_name
from iono_casa.formats.lists.sky_models.base import (
    ModelComponent,
    ModelSheet,
    leading_comments,
    rows_of,
)
from iono_casa.formats.lists.sky_models.coordinates import PlainAngle, Word
from iono_casa.formats.lists.sky_models.headerless import (
    SAMPLE_LINES,
    table_at_top,
    table_has_positions,
)
from iono_casa.formats.text.encoding import Text
from iono_casa.formats.units import plausible_frequency

_CELL = re.compile(r"[^\s,]+")
_WIDTHS = (*range(3, 10), 11, 12)  # 11 is the layout from before the rotation measure was added
_HEADER = re.compile(
    r"RA\W*deg\W+Dec\W*deg\W+I\W*Jy\b.*\bQ\W*Jy\W+U\W*Jy\W+V\W*Jy\W+(ref|freq)", re.IGNORECASE
)
_OWN_NAMES = {"ra": ("1", "col1"), "dec": ("2", "col2"), "flux_jy": ("I", "3", "col3")}


def read_oskar(text: Text, choices: ColumnChoices) -> ModelSheet | None:
    """Return the model, or None for another format or if the user names other columns."""
    if choices.table.lower() == "oskar":
        return _sheet(text)
    sample = list(islice(rows_of(text, _CELL), SAMPLE_LINES))
    rows = [row for row in sample if _is_row(row)]
    if len(rows) <= 0.6 * len(sample) or not _is_row(sample[0]) or _has_decimal_commas(text):
        return None
    comments = " ".join(leading_comments(text)[:100])
    if _HEADER.search(comments):
        sheet = _sheet(text)
        return sheet if sheet.agrees_with(choices) else None
    if choices.ra or table_has_positions(text):
        return None
    if "oskar" in comments.lower() or ".osm" in map(str.lower, text.path.suffixes):
        return _sheet(text)
    table = table_at_top(text)
    if table is not None and "col1" not in table.columns:
        return None
    frequencies = [row[6].number for row in rows if len(row) > 6 and row[6].number]
    if not frequencies or not all(map(plausible_frequency, frequencies)):
        advice = how_to_name(table) if table else "Name them with columns='ra=col1,dec=col2'."
        if table and "col1," not in advice:
            return None  # its first column is no right ascension
        raise IonoError(
            f"{text.path}: has no header, so no columns are named as positions. If it is an OSKAR "
            "sky model (RA and Dec in degrees, then flux), give columns='table=oskar'. If not, "
            f"{advice[0].lower()}{advice[1:]}"
        )
    sheet = _sheet(text)
    sheet.kind = "headerless table (taken as an OSKAR sky model)"
    sheet.warnings = [
        f"{text.path}: has no header, and is read as an OSKAR sky model (RA and Dec in degrees, "
        "then flux), because its seventh column holds frequencies. Confirm that with "
        "columns='table=oskar', or name the columns with columns='ra=NAME,dec=NAME'."
    ]
    return sheet


def _is_row(row: list[Word]) -> bool:
    numbers = [word.number for word in row[:13]]
    if len(numbers) not in _WIDTHS or not all(map(math.isfinite, numbers)):
        return False
    return abs(numbers[0]) <= 360 and abs(numbers[1]) <= 90


def _has_decimal_commas(text: Text) -> bool:
    rows = islice(rows_of(text), SAMPLE_LINES)
    return any(len(row) > 2 and re.fullmatch(r"[-+]?\d+,\d+", row[0].text) for row in rows)


def _sheet(text: Text) -> ModelSheet:
    if _has_decimal_commas(text):
        raise IonoError(
            f"{text.path}: has decimal commas, at which OSKAR would split its numbers. Write "
            "them with points."
        )
    components = [_component(row) for row in rows_of(text, _CELL)]
    return ModelSheet(text, "OSKAR sky model", components, own_names=_OWN_NAMES)


def _component(row: list[Word]) -> ModelComponent:
    if len(row) not in _WIDTHS:
        return ModelComponent(row[0].start)
    return ModelComponent(
        row[0].start,
        [PlainAngle(row[0])],
        [PlainAngle(row[1])],
        flux_jy=row[2].number,
        size_arcsec=row[-3].number if len(row) > 9 else 0.0,
        frequency_hz=row[6].number if len(row) > 6 else math.nan,
    )
