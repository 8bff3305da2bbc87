"""Decide the units of a pair of coordinates, and convert them to ICRS directions and back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats, Ints
from iono_casa.core.errors import IonoError
from iono_casa.formats.lists.axis import CoordinateAxis
from iono_casa.formats.lists.candidate import Candidate
from iono_casa.formats.lists.placeholders import placeholder_positions
from iono_casa.formats.lists.sheet import Edit, Sheet, frame_in_column, is_equatorial
from iono_casa.formats.units import HOUR, RADIAN, degrees_in

Covers: TypeAlias = Callable[[Floats], Bools]
"""Says which directions lie in the field that a list is known to belong to."""


class AmbiguousUnitError(IonoError):
    """The right ascensions fit more than one unit."""


@dataclass(eq=False)
class Position:
    """A pair of coordinates of a list, with their units and frame."""

    sheet: Sheet
    name: Candidate
    ra: CoordinateAxis
    dec: CoordinateAxis
    frame: str
    warnings: tuple[str, ...] = ()

    @cached_property
    def native(self) -> tuple[Floats, Floats]:
        """Return degrees in the list's own frame. Both are NaN if either is no coordinate."""
        ra, dec = self.ra.degrees(), self.dec.degrees()
        good = (np.abs(ra) <= 360.0001) & (np.abs(dec) <= 90)
        good &= ~self._placeholders(ra, dec, good)
        if good.all():
            return ra, dec
        return np.where(good, ra, np.nan), np.where(good, dec, np.nan)

    def _placeholders(self, ra: Floats, dec: Floats, good: Bools) -> Bools:
        if self.sheet.is_source is not None:  # zeros there are corners, or patches with no centre
            good = good & self.sheet.is_source
        return placeholder_positions(self.ra.written[0], self.dec.written[0], ra, dec, good)

    @cached_property
    def icrs(self) -> tuple[Floats, Floats]:
        """Return ICRS right ascension and declination in degrees."""
        return self._convert(*self.native, np.arange(self.sheet.n_rows), to_icrs=True)

    def xyz(self, rows: Ints) -> Floats:
        """Return the ICRS unit vectors of some rows."""
        if "icrs" in vars(self):
            return sphere.to_xyz(self.icrs[0][rows], self.icrs[1][rows])
        ra, dec = (values[rows] for values in self.native)
        return sphere.to_xyz(*self._convert(ra, dec, rows, to_icrs=True))

    def put(self, edit: Edit, rows: Ints, xyz: Floats) -> None:
        """Add to the edit the cells that move these rows to these directions."""
        if not len(rows):
            return
        ra, dec = self._convert(*sphere.to_radec(xyz), rows, to_icrs=False)
        old_ra = self.native[0][rows]
        # Negative right ascensions stay negative, in a list that has them.
        signed = (self.native[0] < 0).any()
        ra = old_ra + (ra - old_ra + 180) % 360 - 180 if signed else ra % 360
        self.ra.put(edit, rows, ra)
        self.dec.put(edit, rows, dec)

    def _convert(self, ra: Floats, dec: Floats, rows: Ints, to_icrs: bool) -> tuple[Floats, Floats]:
        if self.sheet.row_frames is None and self.frame == "icrs":
            return ra, dec
        frames = np.asarray(self.sheet.row_frames or [self.frame])
        frames = frames[rows] if self.sheet.row_frames else frames
        ra, dec = ra.copy(), dec.copy()
        for name in set(frames.tolist()) - {"icrs"}:
            from astropy.coordinates import SkyCoord

            chosen = (frames == name) & np.isfinite(ra)
            if chosen.any():
                own = self._astropy_frame(name)
                coords = SkyCoord(
                    ra[chosen], dec[chosen], unit="deg", frame=own if to_icrs else "icrs"
                )
                moved = coords.transform_to("icrs" if to_icrs else own).spherical
                ra[chosen], dec[chosen] = moved.lon.deg, moved.lat.deg
        return ra, dec

    def _astropy_frame(self, name: str) -> Any:
        from astropy.coordinates import FK4, FK5, BarycentricMeanEcliptic, Galactic, Supergalactic

        system, _, year = name.partition(":")
        if system in ("galactic", "supergalactic"):
            return Galactic() if system == "galactic" else Supergalactic()
        if system == "ecliptic":
            return BarycentricMeanEcliptic(equinox=f"J{year or 2000}")
        if system in ("fk4", "fk5"):
            return FK4(equinox=f"B{year or 1950}") if system == "fk4" else FK5(equinox=f"J{year}")
        raise IonoError(
            f"{self.sheet.path}: its positions are in the frame {name!r}, which is not supported. "
            "Convert them to J2000, B1950, Galactic or ecliptic."
        )


def resolve_position(
    sheet: Sheet, name: Candidate, unit: str = "", frame: str = "", covers: Covers | None = None
) -> Position:
    """Decide the units and the frame of a pair of columns.

    Parameters
    ----------
    sheet, name
        The list, and its columns that hold the position.
    unit, frame
        The user's choices, which override the file. Empty if none was made.
    covers
        Tests which directions lie in the list's field, which can tell degrees from hours.
    """
    ra, dec = CoordinateAxis.pair(sheet, name)
    frame = frame or name.frame or sheet.frame or frame_in_column(sheet)
    position = Position(sheet, name, ra, dec, frame or "icrs")
    if not frame and sheet.mentions_b1950:
        position.warnings = (
            f"{sheet.path}: mentions B1950, but {name.label} names no frame and is taken as J2000. "
            "Say which with columns='frame=B1950' or columns='frame=J2000'.",
        )
    ra_unit, dec_unit = (_stated(sheet, axis) for axis in (ra, dec))
    if unit:
        ra_unit, dec_unit = degrees_in(unit), None
    ra_unit = ra_unit or degrees_in(name.unit) or (RADIAN if dec_unit == RADIAN else None)
    if not is_equatorial(position.frame):
        ra_unit = ra_unit or 1.0
    dec.plain_deg = dec_unit or (RADIAN if ra_unit == RADIAN else 1.0)
    ra.plain_deg = ra_unit or (1.0 if sheet.bare_degrees else _bare_unit(position, covers))
    ra.colon_deg = _colon_unit(position, ra_unit, bool(unit))
    colons = np.abs(dec.unstated(sexagesimal=True))
    if sheet.casa_angles and not unit and (colons > 0).any() and not (colons > 6).any():
        raise IonoError(
            f"{sheet.path}, {sheet.place(int(np.argmax(colons > 0)))}: a declination with colons "
            "is hours to casacore and degrees to other programs. Write it as dd.mm.ss, or give "
            "columns='unit=hour' for right ascensions in hours and declinations in degrees."
        )
    return position


def _stated(sheet: Sheet, axis: CoordinateAxis) -> float | None:
    if len(axis.names) > 1 or (axis.half is not None and axis.is_sexagesimal):
        return None
    unit = sheet.unit(axis.names[0])
    if degrees_in(unit) is None and unit.lower() not in ("", "none", "unknown"):
        if axis.is_sexagesimal:
            return None
        raise IonoError(
            f"{sheet.path}: {axis.names[0]} is in {unit!r}, which is not an angle. Name the right "
            "columns with columns='ra=NAME,dec=NAME', or correct the unit."
        )
    return degrees_in(unit)


def _colon_unit(position: Position, stated_deg: float | None, by_user: bool) -> float:
    """Return the unit of ``a:b:c`` longitudes: hours, unless too large or said to be degrees."""
    values = np.abs(position.ra.unstated(sexagesimal=True))
    values = values[np.isfinite(values)]
    if not is_equatorial(position.frame) or 2 * (values > 24).sum() > len(values):
        return 1.0
    if stated_deg != 1 or not len(values):
        return HOUR
    if by_user or len(position.ra.names) > 1:
        return 1.0
    if (values > 24).any() or ":" in position.sheet.columns[position.ra.names[0]].unit:
        return 1.0
    raise _ambiguous(position, "is said to be in degrees but is written like hours", "hour")


def _bare_unit(position: Position, covers: Covers | None) -> float:
    """Return the unit of bare longitudes: degrees, unless hours or radians fit them as well."""
    ra, dec = position.ra.unstated(sexagesimal=False), position.dec.degrees()
    good = (np.abs(ra) <= 360) & (np.abs(dec) <= 90) if len(ra) else np.zeros(0, bool)
    if good.any():
        good &= ~placeholder_positions(ra, dec, ra, dec, good)
    # A stray value or two must not decide the unit of all the rest.
    if not good.any() or (good & (np.abs(ra) > 24)).sum() > 0.05 * good.sum():
        return 1.0
    good &= np.abs(ra) <= 24
    ra, dec = ra[good], dec[good]
    radians = np.abs(ra).max() <= 2 * np.pi and np.abs(dec).max() <= np.pi / 2
    if covers is not None:
        readings = [(ra, dec), (ra * HOUR, dec), *([(ra * RADIAN, dec * RADIAN)] * bool(radians))]
        inside = [covers(sphere.to_xyz(a[:500], b[:500])).mean() for a, b in readings]
        if inside[0] > 2 * max(inside[1:]):
            return 1.0
    if radians:
        raise _ambiguous(position, "has no unit, and could be degrees, hours or radians", "rad")
    # Hours taken for degrees squeeze a field fifteenfold, so one that looks round is in degrees.
    width = min(np.std(ra), np.std((ra + 12) % 24)) * np.cos(np.radians(np.median(dec)))
    whole_day = np.histogram(ra % 24, 8, (0, 24))[0].all() and np.ptp(ra) > 23
    if len(ra) < 5 or whole_day or not width > 0.4 * np.std(dec):
        raise _ambiguous(position, "has no unit and stays under 24: hours or degrees", "hour")
    return 1.0


def _ambiguous(position: Position, why: str, other: str) -> IonoError:
    return AmbiguousUnitError(
        f"{position.sheet.path}: {position.ra.names[0]} {why}. Say which, with "
        f"columns='unit=deg' or columns='unit={other}'."
    )
