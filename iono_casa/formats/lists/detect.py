"""Tell a list's format from its content. The package's docstring says how to add a format."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import cast

from iono_casa.core.errors import IonoError
from iono_casa.formats.lists import foreign
from iono_casa.formats.lists.choices import ColumnChoices
from iono_casa.formats.lists.delimited import DelimitedSheet
from iono_casa.formats.lists.sheet import Sheet
from iono_casa.formats.lists.sky_models.base import ModelSheet
from iono_casa.formats.text.encoding import read_bytes, read_text
from iono_casa.formats.text.table import table_in

# Readers are named as "module:function", so that each is imported only when its turn comes.
BINARY_READERS = {
    b"SIMPLE  =": ".fits_table:read_fits",
}
"""Readers ``(path, table) -> Sheet``, by the bytes with which their files start."""

TEXT_READERS = (
    ".votable:read_votable",
    ".sky_model:read_makesourcedb",
    ".sky_models.hyperdrive:read_hyperdrive",
    ".sky_models.ao:read_ao",
    ".sky_models.tigger:read_tigger",
    ".region_file:read_regions",
    ".fixed_width:read_nrao",
    ".fixed_width:read_cds",
    # These two may have no header, and so must come last.
    ".sky_models.sagecal:read_sagecal",
    ".sky_models.oskar:read_oskar",
)
"""Readers ``(text, choices) -> Sheet | None``, tried in turn until one knows the text."""


def _reader(name: str) -> Callable[..., Sheet | None]:
    module, _, function = name.partition(":")
    return cast(
        "Callable[..., Sheet | None]", getattr(import_module(module, __package__), function)
    )


def open_sheet(path: Path, choices: ColumnChoices | None = None) -> Sheet:
    """Open the list in a file, with the reader that its content calls for.

    `choices.table` chooses among the tables of a FITS file or a VOTable, or names the format of a
    sky model that has no header.
    """
    choices = choices or ColumnChoices()
    if (path / "table.dat").exists():
        from iono_casa.formats.lists.component_list import ComponentSheet

        return ComponentSheet(path)
    start = read_bytes(path, foreign.START_BYTES)
    for signature, name in BINARY_READERS.items():
        if start.startswith(signature):
            return cast("Sheet", _reader(name)(path, choices.table))
    foreign.refuse_binary(path, start)
    text = read_text(path)
    attempts = (_reader(name)(text, choices) for name in TEXT_READERS)
    sheet = next((found for found in attempts if found is not None), None)
    if sheet is None:
        foreign.refuse_text(text)
        return DelimitedSheet(table_in(text))
    if isinstance(sheet, ModelSheet) and not sheet.agrees_with(choices):
        raise IonoError(
            f"{path}: its format ({sheet.kind}) fixes its columns and their units, and those that "
            "were given differ. Leave them out of columns."
        )
    return sheet
