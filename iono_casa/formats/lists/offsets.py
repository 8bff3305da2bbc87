"""Read text tables of measured offsets, with one row for each source at each time."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.quantities import FREQUENCY_RANGE_HZ, parse_frequency
from iono_casa.formats.lists.candidate import Candidate
from iono_casa.formats.lists.delimited import DelimitedSheet
from iono_casa.formats.lists.locate import matched_names, ranked_positions
from iono_casa.formats.lists.naming import candidates
from iono_casa.formats.lists.placeholders import is_placeholder
from iono_casa.formats.lists.position import AmbiguousUnitError, resolve_position
from iono_casa.formats.text.cells import NULLS
from iono_casa.formats.text.dated_table import read_dated_table, read_times
from iono_casa.formats.text.table import TextTable
from iono_casa.formats.units import HERTZ, degrees_in

_ANGLES = ("arcsec", "arcs", "arcmin", "deg", "rad", "mas", "degree", "degrees", '"', "'")
_ARCSEC = {unit: 3600 * (degrees_in(unit) or 0) for unit in _ANGLES}
_EAST = (
    "offset_east",
    "east",
    "east_offset",
    "deast",
    "dra",
    "dra_cosdec",
    "delta_ra",
    "ra_offset",
)
_NORTH = ("offset_north", "north", "north_offset", "dnorth", "ddec", "delta_dec", "dec_offset")
_MOST_ARCSEC = 10 * 3600.0


@dataclass(frozen=True, eq=False)
class OffsetTable:
    """Measured offsets: apparent minus true, east and north, as arcs. NaN is unknown.

    `error_arcsec` is for each axis, and `source` is the name of each row's source, or "".
    """

    time_mjd: Floats
    frequency_hz: Floats
    xyz: Floats
    offsets_arcsec: Floats
    error_arcsec: Floats
    source: np.typing.NDArray[np.str_]
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def join(cls, parts: Sequence[OffsetTable]) -> OffsetTable:
        """Concatenate tables."""
        names = [item.name for item in fields(cls)][:-1]
        columns = {name: np.concatenate([getattr(p, name) for p in parts]) for name in names}
        return cls(**columns, warnings=[note for part in parts for note in part.warnings])

    def __getitem__(self, rows: Bools) -> OffsetTable:
        columns = {item.name: getattr(self, item.name)[rows] for item in fields(self)[:-1]}
        return OffsetTable(**columns, warnings=list(self.warnings))

    def __len__(self) -> int:
        return len(self.time_mjd)


def is_solution(path: Path) -> bool:
    """Say whether a file is FITS, which can hold offsets only as a solution."""
    with path.open("rb") as file:
        return file.read(9) == b"SIMPLE  ="


def read_offsets(path: Path) -> OffsetTable:
    """Read a table, leaving out rows that lack an offset or a value that other rows have."""
    table = read_dated_table(path)
    blank, warnings = np.full(len(table), np.nan), list[str]()
    xyz, offsets = _directions_and_offsets(table, warnings)
    times, error = read_times(table), _quantity(table, ("error", "sigma", "err"), _ARCSEC)
    if error is not None and not error[1]:  # an error with no unit has that of the offsets
        error = error[0] * ((_quantity(table, _EAST, _ARCSEC) or (0, 0))[1] or 1), 1
    label = table.column("source", "name", "calibrator")
    whole = OffsetTable(
        blank if times is None else times,
        _frequencies_hz(table),
        np.stack([blank] * 3, axis=-1) if xyz is None else xyz,
        offsets,
        blank if error is None else np.where(error[0] < 0, np.nan, error[0]),
        np.array(table.strings(label) if label else [""] * len(table)),
        warnings,
    )
    good = np.asarray(np.isfinite(offsets).all(axis=1))
    for values in (whole.time_mjd, whole.frequency_hz, whole.xyz[:, 0]):
        good &= np.isfinite(values) | np.isnan(values).all()
    if not good.any():
        raise IonoError(f"{path}: has no complete row. Check that the file is whole.")
    if len(rows := np.flatnonzero(good & (np.abs(offsets) > _MOST_ARCSEC).any(axis=1))):
        raise IonoError(
            f"{path}, line {table.lines[rows[0]]}: the offset is over 10 degrees. Check its unit."
        )
    if not good.all():
        first = table.lines[int(good.argmin())]
        warnings.append(
            f"{path.name}: {(~good).sum()} incomplete rows, from line {first}, are left out."
        )
    return whole[good]


def _named(
    table: TextTable, aliases: Sequence[str], units: dict[str, float]
) -> tuple[str, float] | None:
    """Return a column, and the size of the unit in its header or name, or 0 if it has none."""
    for suffix in ("", *filter(str.isalpha, units)):
        if name := table.column(*(f"{alias}_{suffix}" for alias in aliases)):
            unit = table.units[name].lower() or suffix
            if unit and unit not in units and not re.fullmatch(r"[hd:ms.]{3,}", unit):
                known = ", ".join(filter(str.isalpha, units))
                raise IonoError(f"{table.path}: {name} is in {unit!r}. Give it in one of {known}.")
            return name, units.get(unit, 0.0)
    return None


def _quantity(
    table: TextTable, aliases: Sequence[str], units: dict[str, float]
) -> tuple[Floats, float] | None:
    if not (found := _named(table, aliases, units)):
        return None
    values = table.numbers(found[0])
    return np.where(is_placeholder(values), np.nan, values) * (found[1] or 1), found[1]


def _directions_and_offsets(table: TextTable, warnings: list[str]) -> tuple[Floats | None, Floats]:
    sheet = DelimitedSheet(table)
    names = candidates(sheet)
    east, north = _quantity(table, _EAST, _ARCSEC), _quantity(table, _NORTH, _ARCSEC)
    if east and north:
        if not (east[1] and north[1]) and not table.column("offset_east"):
            warnings.append(f"{table.path.name}: the offsets have no unit, so arcsec is assumed.")
        offsets = np.stack([east[0], north[0]], axis=-1)
        # One offset of -99 may be real, but not both.
        offsets[np.isin(offsets, (-99, -99.9, -99.99)).all(axis=1)] = np.nan
        xyz = _directions(sheet, ranked_positions(sheet)[0], warnings) if names else None
        return xyz, offsets
    if not (sides := matched_names(sheet, [None, None])):
        raise IonoError(
            f"{table.path}: has no offsets among its columns ({', '.join(table.names[:12])}). Name "
            "them offset_east and offset_north, or give ra, dec, ref_ra and ref_dec."
        )
    seen, true = (_directions(sheet, side, warnings) for side in sides)
    step = sphere.step_between(seen, true)
    return seen, -sphere.components(step, sphere.east_north(seen)) / sphere.ARCSEC


def _directions(sheet: DelimitedSheet, name: Candidate, warnings: list[str]) -> Floats:
    """Read positions as in a source list. With no `columns` here, a doubt is only a warning."""
    try:
        position = resolve_position(sheet, name)
    except AmbiguousUnitError:
        position = resolve_position(sheet, name, "hour")
        if not position.ra.is_sexagesimal:
            position = resolve_position(sheet, name, "deg")
        warnings.append(
            f"{sheet.path.name}: {name.ra[0]} is taken to be in "
            f"{'hours' if position.ra.is_sexagesimal else 'degrees'}. Put its unit in the header, "
            "as in 'ra [deg]' or 'ra [h]'."
        )
    if position.warnings:
        warnings.append(
            f"{sheet.path.name}: mentions B1950, but {name.label} is taken as J2000. If it is not, "
            "name the columns RA1950 and DE1950."
        )
    xyz = position.xyz(np.arange(sheet.n_rows))
    if np.isnan(xyz).all() and any(cell.lower() not in NULLS for cell in sheet.strings(name.ra[0])):
        raise IonoError(
            f"{sheet.path}, {sheet.place(0)}: the position is not in degrees or sexagesimal, here "
            f"or in any other row. Correct {name.label}, or leave these columns out."
        )
    return xyz


def _frequencies_hz(table: TextTable) -> Floats:
    found = _named(table, ("frequency", "freq", "nu", "f"), HERTZ)
    if found is None:
        return np.full(len(table), np.nan)
    name, unit_hz = found
    cells = table.strings(name)
    if any(cell.lower().endswith("hz") for cell in cells):
        where = f"{table.path}: {name}"
        known = {cell: parse_frequency(cell.replace(",", "."), where) for cell in set(cells)}
        return np.array([known[cell] for cell in cells], float)
    values = table.numbers(name)
    # The ionosphere matters from 10 MHz to 10 GHz, so a bare number is in MHz or in Hz.
    values = values * (unit_hz or np.where((values >= 10) & (values <= 1e4), 1e6, 1.0))
    low, high = FREQUENCY_RANGE_HZ
    if len(rows := np.flatnonzero((values < low) | (values > high))):
        raise IonoError(
            f"{table.path}, line {table.lines[rows[0]]}: {name} is {cells[rows[0]]!r}. Give it in "
            "MHz, or put its unit in the header, as in 'frequency [GHz]'."
        )
    return values
