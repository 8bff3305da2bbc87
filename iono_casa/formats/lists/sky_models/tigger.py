"""Read Tigger's text models: blank-separated columns that a ``#format:`` line names."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from iono_casa.core.errors import IonoError
from iono_casa.formats.lists.choices import ColumnChoices
from iono_casa.formats.lists.sky_models.base import ModelComponent, ModelSheet, line_at, rows_of
from iono_casa.formats.lists.sky_models.coordinates import Coordinate, PlainAngle, SplitAngle, Word
from iono_casa.formats.text.encoding import Text
from iono_casa.formats.units import HOUR, RADIAN

DEFAULT_COLUMNS = (
    *("name", "ra_h", "ra_m", "ra_s", "dec_d", "dec_m", "dec_s", "i", "q", "u", "v", "spi", "rm"),
    *("emaj_s", "emin_s", "pa_d", "freq0"),
)
_FORMAT = re.compile(r"\s*#+\s*format\s*:(.*\b(?:ra_(?:rad|d|h)|dec_(?:rad|d))\b.*)", re.IGNORECASE)
_DEGREES = {"rad": RADIAN, "d": 1.0, "h": HOUR, "m": 1 / 60, "s": 1 / 3600}
_LEADS = {"ra": ("ra_rad", "ra_d", "ra_h"), "dec": ("dec_rad", "dec_d")}  # Tigger takes the first
_COPIES_AGREE_DEG = 0.02  # wide enough for a copy that was rounded to whole arcminutes


def read_tigger(text: Text, choices: ColumnChoices) -> ModelSheet | None:
    """Return the model, or None if it has no format line and the user did not name Tigger."""
    lines = (_FORMAT.match(line[:5000]) for line in text.lines if "#" in line[:20])
    formats = {tuple(found[1].lower().split()) for found in lines if found}
    if len(formats) > 1:
        raise IonoError(
            f"{text.path}: is a Tigger model with different '#format:' lines, of which Tigger "
            "reads only the first. Split it into one file for each."
        )
    if not formats and choices.table.lower() != "tigger":
        return None
    names = formats.pop() if formats else DEFAULT_COLUMNS
    leads = {axis: [name for name in _LEADS[axis] if name in names] for axis in _LEADS}
    for axis, found in leads.items():
        if not found or (f"{axis}_s" in names and f"{axis}_m" not in names):
            raise IonoError(
                f"{text.path}: is a Tigger model, but its '#format:' line lacks "
                f"{f'{axis}_m' if found else ' or '.join(_LEADS[axis])}. Correct that line."
            )
    components = [tigger_component(names, row) for row in rows_of(text)]
    for component in components:
        for first, *others in filter(None, (component.ra, component.dec)):
            apart = (abs((c.degrees() - first.degrees() + 180) % 360 - 180) for c in others)
            if math.isfinite(first.degrees()) and not all(a < _COPIES_AGREE_DEG for a in apart):
                raise IonoError(
                    f"{text.path}, line {line_at(text, component.start)}: this Tigger model gives "
                    "two different positions. Rename the wrong columns in its '#format:' line."
                )
    own = {"ra": leads["ra"][0], "dec": leads["dec"][0], "flux_jy": "i"}
    return ModelSheet(
        text,
        "Tigger sky model",
        components,
        ra_unit={"ra_rad": "rad", "ra_d": "deg", "ra_h": "hour"}[own["ra"]],
        own_names={k: (v, str(names.index(v) + 1)) for k, v in own.items() if v in names},
    )


def tigger_component(names: Sequence[str], row: list[Word]) -> ModelComponent:
    """Read one row, whose columns have these names. It may stop short after the position."""
    cells = dict(zip(names, row, strict=False))
    if any(re.fullmatch(r"(ra|dec)_(rad|[dhms]|sign)", name) for name in names[len(row) :]):
        return ModelComponent(row[0].start)

    def arcsec(stem: str, units: Sequence[str]) -> float:
        found = ((cells.get(f"{stem}_{unit}"), _DEGREES[unit]) for unit in units)
        return next((cell.number * size * 3600 for cell, size in found if cell), math.nan)

    return ModelComponent(
        row[0].start,
        _copies("ra", cells),
        _copies("dec", cells),
        flux_jy=cells["i"].number if "i" in cells else math.nan,
        size_arcsec=arcsec("emaj", list(_DEGREES)),
        frequency_hz=cells["freq0"].number if "freq0" in cells else math.nan,
        ra_err_arcsec=arcsec("ra_err", ("rad", "d")),
        dec_err_arcsec=arcsec("dec_err", ("rad", "d")),
    )


def _copies(axis: str, cells: dict[str, Word]) -> list[Coordinate]:
    """Return each copy of a coordinate. Minutes, seconds and sign belong to the last of them."""
    *whole, lead = (name for name in _LEADS[axis] if name in cells)
    copies: list[Coordinate] = [PlainAngle(cells[name], _unit_deg(name)) for name in whole]
    rest = [cells[name] for name in (f"{axis}_m", f"{axis}_s") if name in cells]
    sign = cells.get("dec_sign") if axis == "dec" else None
    if not rest and not sign:
        return [*copies, PlainAngle(cells[lead], _unit_deg(lead))]
    return [*copies, SplitAngle([cells[lead], *rest], _unit_deg(lead), sign, axis == "ra")]


def _unit_deg(name: str) -> float:
    return _DEGREES[name.partition("_")[2]]
