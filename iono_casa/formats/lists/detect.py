"""Tell a list's format from its content.

To add a format in text, write a function like those of `_TEXT_READERS` and list it there.
"""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from iono_casa.core.errors import IonoError
from iono_casa.formats.lists import foreign
from iono_casa.formats.lists.choices import ColumnChoices
from iono_casa.formats.lists.delimited import DelimitedSheet
from iono_casa.formats.lists.fixed_width import read_cds, read_nrao
from iono_casa.formats.lists.sheet import Sheet
from iono_casa.formats.lists.sky_model import read_makesourcedb
from iono_casa.formats.lists.sky_models import ao, hyperdrive, oskar, sagecal, tigger
from iono_casa.formats.lists.sky_models.base import ModelSheet
from iono_casa.formats.text.encoding import Text, read_bytes, read_text
from iono_casa.formats.text.table import table_in


def _read_votable(text: Text, choices: ColumnChoices) -> Sheet | None:
    top = "".join(line[:5000] for line in text.lines[:60]).lstrip()
    if not top.startswith("<") or not any("VOTABLE" in line for line in text.lines):
        return None
    from iono_casa.formats.lists.votable import read_votable

    return read_votable(text, choices.table)


def _read_regions(text: Text, choices: ColumnChoices) -> Sheet | None:
    from iono_casa.formats.lists.region_file import RegionSheet, region_format

    return RegionSheet(text, dialect) if (dialect := region_format(text.lines)) else None


# Each gives None for a text in another format. Formats that may have no header come last.
_TEXT_READERS: tuple[Callable[[Text, ColumnChoices], Sheet | None], ...] = (
    _read_votable,
    read_makesourcedb,
    hyperdrive.read_hyperdrive,
    ao.read_ao,
    tigger.read_tigger,
    _read_regions,
    lambda text, _: read_nrao(text),
    lambda text, _: read_cds(text),
    sagecal.read_sagecal,
    oskar.read_oskar,
)


def open_sheet(path: Path, choices: ColumnChoices | None = None) -> Sheet:
    """The list in a file.

    `choices.table` chooses among the tables of a FITS file or a VOTable, or names the format of a
    sky model that has no header.
    """
    choices = choices or ColumnChoices()
    if (path / "table.dat").exists():
        from iono_casa.formats.lists.component_list import ComponentSheet

        return ComponentSheet(path)
    start = read_bytes(path, foreign.START_BYTES)
    if start.startswith(b"SIMPLE  ="):
        from iono_casa.formats.lists.fits_table import read_fits

        return read_fits(path, choices.table)
    foreign.refuse_binary(path, start)
    text = read_text(path)
    sheet = next((s for read in _TEXT_READERS if (s := read(text, choices)) is not None), None)
    if sheet is None:
        foreign.refuse_text(text)
        return DelimitedSheet(table_in(text))
    if isinstance(sheet, ModelSheet) and not sheet.agrees_with(choices):
        raise IonoError(
            f"{path}: its format ({sheet.kind}) fixes its columns and their units, and those that "
            "were given differ. Leave them out of columns."
        )
    return sheet
