"""Tell plain tables from sky models that have no header."""

from __future__ import annotations

from dataclasses import replace

from iono_casa.core.errors import IonoError
from iono_casa.formats.lists.choices import ColumnChoices
from iono_casa.formats.lists.delimited import DelimitedSheet
from iono_casa.formats.lists.locate import main_position
from iono_casa.formats.lists.naming import candidates
from iono_casa.formats.text.encoding import Text
from iono_casa.formats.text.table import table_in

SAMPLE_LINES = 1000


def table_at_top(text: Text) -> DelimitedSheet | None:
    """Return the start of the file as a plain table, if it is one."""
    try:
        return DelimitedSheet(table_in(replace(text, lines=text.lines[:SAMPLE_LINES])))
    except IonoError:
        return None


def table_has_positions(text: Text) -> bool:
    """Say whether the file, read as a plain table, has columns that are clearly positions."""
    table = table_at_top(text)
    try:
        return table is not None and bool(
            candidates(table) or main_position(table, ColumnChoices())
        )
    except IonoError:
        return False
