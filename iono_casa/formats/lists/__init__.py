"""Read source lists, reference catalogues and cross-match tables, in any known format.

Each format presents its file as a `sheet.Sheet`: named columns of cells, and a way to write a copy
in which some cells differ. Finding the position columns, their units and their frame is shared.

To add a format:

1. Write one module here with a subclass of `Sheet` and a function that opens it. For text, subclass
   `text_sheet.TextSheet` and define `spans`; writing then needs no code. The function takes
   ``(text, choices)`` and returns None for a text in another format. For a binary format it takes
   ``(path, table)``. `region_file.py` and `fits_table.py` are examples.
2. Name that function in one line of `detect.TEXT_READERS` or `detect.BINARY_READERS`.
3. Add its test in tests/lists. `test_new_format.py` there holds a whole small format to copy.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from iono_casa.core.arrays import Bools
from iono_casa.core.errors import IonoError
from iono_casa.core.files import existing
from iono_casa.core.observation import Observation
from iono_casa.core.sources import Sources
from iono_casa.formats.lists.choices import parse_choices
from iono_casa.formats.lists.detect import open_sheet
from iono_casa.formats.lists.locate import main_position, matched_positions
from iono_casa.formats.lists.peel_offsets import is_peel_file, read_peel
from iono_casa.formats.lists.position import Covers
from iono_casa.formats.lists.proper_motion import ProperMotions, read_proper_motions
from iono_casa.formats.lists.properties import Properties
from iono_casa.formats.lists.sheet import Sheet
from iono_casa.formats.lists.sky_models.base import ModelSheet

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SourceList:
    """The readable rows of a list. The others are named in `warnings`.

    Only a reference has `proper_motions`, which are not yet applied to its sources.
    """

    sources: Sources
    observation: Observation
    warnings: list[str]
    proper_motions: ProperMotions | None = None


@dataclass(frozen=True)
class MatchList:
    """The rows of a cross-match table that have both positions."""

    measured: Sources
    reference: Sources
    observation: Observation
    warnings: list[str]


def read_sources(
    path: Path, columns: str = "", covers: Covers | None = None, *, as_reference: bool = False
) -> SourceList:
    """Read a list in any known format. `columns` overrides what is found, as in "ra=X,dec=Y".

    `covers` gives the field that the list belongs to, which can tell degrees from hours. A list of
    both apparent and true positions gives the apparent ones, unless it is read `as_reference`.
    """
    sheet = open_sheet(existing(path), parse_choices(columns))
    _log.info("Reading %d rows from the %s %s.", sheet.n_rows, sheet.kind, path)
    return sources_in(sheet, columns, covers=covers, as_reference=as_reference)


def sources_in(
    sheet: Sheet,
    columns: str = "",
    keep: Bools | None = None,
    *,
    covers: Covers | None = None,
    as_reference: bool = False,
) -> SourceList:
    """Return the sources of a list that is open already.

    Parameters
    ----------
    sheet
        The list.
    columns
        The user's overrides, as in "ra=X,dec=Y".
    keep
        True for each row that is wanted. By default all are.
    covers
        Tests which directions lie in the list's field, which can tell degrees from hours.
    as_reference
        Of a list with both apparent and true positions, take the true ones. Read proper
        motions too, and take an optical flux for a magnitude.
    """
    choices = parse_choices(columns)
    properties = Properties(main_position(sheet, choices, covers, as_reference), choices)
    sources = properties.sources(as_reference)
    good, warnings = _readable(sheet, np.isfinite(sources.ra_deg))
    good = good if keep is None else good & keep
    warnings += sheet.warnings if isinstance(sheet, ModelSheet) else []
    sources = sources if good.all() else sources[good]
    motions = read_proper_motions(properties.position, choices) if as_reference else None
    warnings += properties.warnings
    return SourceList(sources, properties.observation(), warnings, motions and motions[good])


def read_matches(
    path: Path,
    columns: str = "",
    covers: Covers | None = None,
    *,
    frequency_hz: float | None = None,
) -> MatchList:
    """Read a table of measured positions beside their references, such as fits_warp writes.

    The JSON file of hyperdrive's peel is read too. Only that needs `frequency_hz`.
    """
    choices = parse_choices(columns)
    if is_peel_file(existing(path)):
        apparent, true, warnings = read_peel(path, frequency_hz, choices.table)
        return MatchList(apparent, true, Observation(frequency_hz=frequency_hz), warnings)
    sheet = open_sheet(existing(path), choices)
    first, second = matched_positions(sheet, choices, covers)
    sides = Properties(first, choices, "1"), Properties(second, choices, "2")
    measured, reference = (side.sources() for side in sides)
    good, warnings = _readable(sheet, np.isfinite(measured.ra_deg + reference.ra_deg))
    # A repeated pair would stay in the fit while its twin was held out, and flatter the errors.
    pairs = np.c_[measured.ra_deg, measured.dec_deg, reference.ra_deg, reference.dec_deg]
    good &= np.isin(np.arange(len(good)), np.unique(pairs, axis=0, return_index=True)[1])
    # The sides swapped would double every offset. Bare ra and dec are what finders write.
    told = choices.ra or choices.refra or first.name.is_labelled or second.name.is_labelled
    if not told and first.name.words:
        warnings.append(
            f"{path}: {first.name.label} is taken as measured and {second.name.label} as the "
            "reference. If they are not, give columns='ra=,dec=,refra=,refdec='."
        )
    warnings += sides[0].warnings + sides[1].warnings
    return MatchList(measured[good], reference[good], sides[0].observation(), warnings)


def _readable(sheet: Sheet, finite: Bools) -> tuple[Bools, list[str]]:
    wanted = np.ones(sheet.n_rows, bool) if sheet.is_source is None else sheet.is_source
    bad = np.flatnonzero(wanted & ~finite)
    if not (wanted & finite).any():
        where = f" ({sheet.places(bad)})" if len(bad) else ""
        raise IonoError(
            f"{sheet.path}: has no rows with a readable sky position{where}. Check the file, or "
            "name the columns with columns='ra=NAME,dec=NAME'."
        )
    warning = f"{sheet.path}: no position can be read at {sheet.places(bad)}; left out."
    return wanted & finite, [warning] * bool(len(bad))
