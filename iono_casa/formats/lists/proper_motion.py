"""Read the proper motions of a reference catalogue, and move its sources to another date."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.sources import Sources
from iono_casa.formats.lists.choices import ColumnChoices, chosen_column
from iono_casa.formats.lists.placeholders import is_placeholder
from iono_casa.formats.lists.position import Position
from iono_casa.formats.lists.sheet import Sheet
from iono_casa.formats.text.cells import to_number
from iono_casa.formats.units import degrees_in

_NAMES = {
    "ra": ("pmra_cosdec", "pmra", "pmra_icrs", "mu_ra", "pm_alpha", "mu_alpha"),
    "dec": ("pmdec", "pmde", "pmde_icrs", "mu_dec", "pm_delta", "mu_delta"),
}
_ERRORS = ("{}_error", "e_{}", "{}_err", "sig{}")
_EPOCHS = ("ref_epoch", "epoch", "epoch_mean", "mean_epoch", "pm_epoch", "MeanObsMJD")
_PER_YEAR = re.compile(r"(\w+?)\W*(?:yr|year|a)(?:\W*1\W*)?", re.IGNORECASE)
_J2000_MJD, _MJD_AS_JD = 51544.5, 2400000.5
# A motion of fewer standard errors is taken as none. Those of WISE's galaxies are all noise, and
# in ten years would move them by more than their position errors.
_LEAST_SIGMAS = 3.0
# Motions that cannot be applied earn a warning if a tenth are faster, which is 0.1" in ten years.
_NOTABLE_ARCSEC_PER_YEAR = 0.01


@dataclass(frozen=True)
class ProperMotions:
    """The motions of a list's sources.

    Attributes
    ----------
    arcsec_per_year
        Arcs on the sky toward east and north, shape (n, 2). Zero where they are not known.
    epoch_year
        The Julian year at which each position holds, shape (n,), or NaN.
    """

    arcsec_per_year: Floats
    epoch_year: Floats

    def __getitem__(self, rows: Bools) -> ProperMotions:
        return ProperMotions(self.arcsec_per_year[rows], self.epoch_year[rows])

    def moved(self, sources: Sources, time_mjd: float | None) -> tuple[Sources, str]:
        """Return the sources at a date, and what is lacking if notable motions were not applied."""
        years = _year_of(time_mjd or np.nan) - self.epoch_year
        arcs_rad = self.arcsec_per_year * np.nan_to_num(years)[:, None] * sphere.ARCSEC
        xyz = sphere.move(sources.xyz, sphere.combine(arcs_rad, sphere.east_north(sources.xyz)))
        ra_deg, dec_deg = sphere.to_radec(xyz)
        missed = np.isnan(years) & (sphere.norm(self.arcsec_per_year) > _NOTABLE_ARCSEC_PER_YEAR)
        lacking = "the date of the observation. Give time"
        if time_mjd:
            lacking = "the epoch of its positions. Give it, as in columns='epoch=2016.0'"
        is_notable = missed.sum() > 0.1 * len(missed)
        return replace(sources, ra_deg=ra_deg, dec_deg=dec_deg), lacking * bool(is_notable)


def read_proper_motions(position: Position, choices: ColumnChoices) -> ProperMotions | None:
    """Return the motions that go with a position, or None if the list has none."""
    sheet = position.sheet
    names = [
        chosen_column(sheet, chosen) if chosen else _column(sheet, axis)
        for axis, chosen in (("ra", choices.pmra), ("dec", choices.pmdec))
    ]
    if not (names[0] and names[1]):
        return None
    pairs, errors = np.zeros((2, sheet.n_rows, 2))
    for axis, name in enumerate(filter(None, names)):
        values, unit_arcsec = _motions(sheet, name), _arcsec_per_year(position, name)
        pairs[:, axis] = np.where(is_placeholder(values), np.nan, values) * unit_arcsec
        if error := sheet.find(*(form.format(name) for form in _ERRORS)):
            errors[:, axis] = sheet.numbers(error) * unit_arcsec
    is_noise = (np.abs(pairs) < _LEAST_SIGMAS * errors).all(axis=1)
    pairs[is_noise | ~np.isfinite(pairs).all(axis=1)] = 0.0
    epoch_year = np.broadcast_to(_epoch_year(position, choices.epoch), sheet.n_rows)
    return ProperMotions(pairs, epoch_year)


def _column(sheet: Sheet, axis: str) -> str | None:
    ucd = f"pos.pm;pos.eq.{axis}"
    described = (c.name for c in sheet.columns.values() if c.ucd.lower().startswith(ucd))
    return sheet.find(*_NAMES[axis]) or next(described, None)


def _motions(sheet: Sheet, name: str) -> Floats:
    """Read a column, in which a blank means no motion and other text is refused."""
    values = sheet.numbers(name)
    if sheet.is_text(name) and np.isnan(values).any():
        cells = sheet.strings(name)
        for row in np.flatnonzero(np.isnan(values)).tolist():
            if re.search(r"\d", cells[row]):
                raise IonoError(
                    f"{sheet.path}, {sheet.place(row)}: {name} is {cells[row]!r}, which is not a "
                    "number. Correct it, or leave it blank."
                )
    return values


def _arcsec_per_year(position: Position, name: str) -> Floats | float:
    """Return the size of a column's unit. Without one it is mas a year, as most catalogues have."""
    unit = position.sheet.unit(name) or "mas"
    angle = per_year[1] if (per_year := _PER_YEAR.fullmatch(unit)) else unit
    if not (degrees := degrees_in(angle)):
        raise IonoError(
            f"{position.sheet.path}: {name} is in {unit!r}, which is no known unit of proper "
            "motion. Give it in mas/yr."
        )
    if degrees == degrees_in("s"):  # seconds of time, along the equator
        return 15 * np.cos(np.radians(position.icrs[1]))
    return 3600 * degrees


def _epoch_year(position: Position, chosen: str) -> Floats | float:
    """Return the epoch of a position: the user's, its own, that in a column, or the table's."""
    sheet, name = position.sheet, position.name.ra[0]
    if chosen:
        year = to_number(chosen.lstrip("Jj"))
        return _as_year(np.array(year) if year else _numbers(sheet, chosen_column(sheet, chosen)))
    # VizieR puts positions that it has moved to 2000.0 beside those of the catalogue's own epoch.
    is_moved = name == "_RAJ2000" or (name == "RAJ2000" and "RA_ICRS" in sheet.columns)
    if own := sheet.columns[name].epoch or (2000.0 if is_moved else None):
        return own
    if column := sheet.find(*_EPOCHS):
        return _as_year(_numbers(sheet, column))
    return sheet.epoch or np.nan


def _numbers(sheet: Sheet, name: str) -> Floats:
    if np.isnan(values := sheet.numbers(name)).all():
        return np.array([to_number(cell.lstrip("JjBb")) for cell in sheet.strings(name)], float)
    return values


def _year_of(time_mjd: Floats | float) -> Floats:
    return np.asarray(2000 + (time_mjd - _J2000_MJD) / 365.25)


def _as_year(values: Floats) -> Floats:
    """Convert years, Julian dates or modified ones to years, and anything else to NaN."""
    days = np.where(values > _MJD_AS_JD, values - _MJD_AS_JD, values)
    years = np.where(values > 3000, _year_of(days), values)
    return np.where((years > 1850) & (years < 2100), years, np.nan)
