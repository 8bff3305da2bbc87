"""Read SAGECal's sky models: name, ``h m s d m s``, fluxes, spectrum, shape and frequency.

Tigger's default columns start in the same way, so a file that does not say whose it is, is read
here for what the two have in common.
"""

from __future__ import annotations

import math
import re
from itertools import islice

from iono_casa.core.errors import IonoError
from iono_casa.core.sphere import ARCSEC
from iono_casa.formats.lists.choices import ColumnChoices
from iono_casa.formats.lists.sky_models.base import (
    ModelComponent,
    ModelSheet,
    leading_comments,
    line_at,
    rows_of,
)
from iono_casa.formats.lists.sky_models.coordinates import SplitAngle, Word
from iono_casa.formats.lists.sky_models.headerless import SAMPLE_LINES, table_has_positions
from iono_casa.formats.text.encoding import Text
from iono_casa.formats.units import HOUR, plausible_frequency

_HEADER = re.compile(r"name\W+h\W+m\W+s\W+d\W+m\W+s\W+I\b|RA\s*\(hr\W+min\W+sec|sagecal", re.I)
_WIDTHS = (17, 19)  # with one spectral index, and with three
_OWN_NAMES = {"ra": ("h", "2", "col2"), "dec": ("d", "5", "col5"), "flux_jy": ("I", "8", "col8")}


def read_sagecal(text: Text, choices: ColumnChoices) -> ModelSheet | None:
    """Return the model, or None for another format or if the user names other columns."""
    told = choices.table.lower() == "sagecal"
    sample = list(islice(rows_of(text), SAMPLE_LINES))
    if not told and sum(map(_starts_with_position, sample)) <= 0.6 * len(sample):
        return None
    whole = [
        len(row) for row in sample if len(row) in _WIDTHS and plausible_frequency(row[-1].text)
    ]
    certain = told or 19 in whole or any(map(_HEADER.search, leading_comments(text)))
    if not certain and not whole and table_has_positions(text):
        return None
    components = [_component(row, certain) for row in rows_of(text)]
    kind = "SAGECal sky model" if certain else "SAGECal or Tigger sky model"
    sheet = ModelSheet(text, kind, components, ra_unit="hour", own_names=_OWN_NAMES)
    if not told and not sheet.agrees_with(choices):
        return None
    if certain:
        return sheet
    ask = "Say which it is with columns='table=sagecal' or columns='table=tigger'."
    for row in rows_of(text):
        if len(row) > 1 and row[1].text.startswith("-"):
            raise IonoError(
                f"{text.path}, line {line_at(text, row[0].start)}: has negative hours, which "
                f"SAGECal and Tigger read differently, and no header. {ask}"
            )
    sheet.warnings = [
        f"{text.path}: has no header, and is read as 'name h m s d m s flux', with which both "
        f"SAGECal's and Tigger's models start. Their sizes differ, so none is read. {ask}"
    ]
    return sheet


def _starts_with_position(row: list[Word]) -> bool:
    if len(row) < 8:
        return False
    hours, minutes, seconds, degrees, arcmin, arcsec, flux = (abs(w.number) for w in row[1:8])
    return (
        all(value.is_integer() for value in (hours, minutes, degrees, arcmin))
        and (hours <= 24 and degrees <= 90 and math.isfinite(flux))
        and all(value <= 60 for value in (minutes, seconds, arcmin, arcsec))
    )


def _component(row: list[Word], is_sagecal: bool) -> ModelComponent:
    if len(row) < 8:
        return ModelComponent(row[0].start)
    size_arcsec = frequency_hz = math.nan
    if len(row) in _WIDTHS:
        frequency_hz = row[-1].number
        # The name's first letter gives the shape. A Gaussian has its FWHMs in radians, a disk or a
        # ring its radius, and a shapelet mere scale factors.
        if is_sagecal and (shape := row[0].text[0].upper()) != "S":
            widths = {"G": 1, "D": 2, "R": 2}.get(shape, 0)
            size_arcsec = widths * max(row[-4].number, row[-3].number) / ARCSEC
    ra, dec = SplitAngle(row[1:4], HOUR), SplitAngle(row[4:7])
    return ModelComponent(row[0].start, [ra], [dec], row[7].number, size_arcsec, frequency_hz)
