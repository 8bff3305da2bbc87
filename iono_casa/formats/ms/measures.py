"""Read the units, time scales and direction frames that a measurement set's columns declare."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import erfa
import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.constants import DAY_S
from iono_casa.core.errors import IonoError
from iono_casa.core.frames import xyz_of
from iono_casa.formats.casa_tables.access import Record
from iono_casa.formats.images.time_scales import to_utc

# casacore's numbers for its frames, in a column that has no list of its own.
_DIRECTION_CODES = {0: "J2000", 1: "JMEAN", 2: "JTRUE", 3: "APP", 4: "B1950", 5: "B1950_VLA"}
_DIRECTION_CODES |= {8: "GALACTIC", 15: "ECLIPTIC", 18: "SUPERGAL", 21: "ICRS"}
_EPOCH_CODES = dict(enumerate("LAST LMST GMST1 GAST UT1 UT2 UTC TAI TDT TCG TDB TCB".split()))  # noqa: SIM905
_ASTROPY_FRAMES = {"B1950": "fk4", "B1950_VLA": "fk4", "GALACTIC": "galactic"}
_ASTROPY_FRAMES |= {"ECLIPTIC": "barycentricmeanecliptic", "SUPERGAL": "supergalactic"}
_FRAMES_OF_DATE = ("JMEAN", "JTRUE", "APP")


def unit_factor(table: Any, column: str, unit: str, ms: Path) -> Any:
    """Return the factor that turns a column's numbers into `unit`, or one for each axis."""
    names = np.atleast_1d(table.getcolkeywords(column).get("QuantumUnits", unit))
    if all(name in (unit, "") for name in names):
        return 1.0
    from astropy import units

    try:
        factors = [float(units.Unit(name or unit).to(unit)) for name in names]
    except ValueError:
        raise IonoError(
            f"{ms}: its column {column} is in {', '.join(names)}, which cannot be turned into "
            f"{unit}. Correct the column's QuantumUnits keyword."
        ) from None
    return factors[0] if len(set(factors)) == 1 else np.array(factors)


@dataclass(frozen=True)
class Clock:
    """The way a TIME column counts: in `scale`, in steps of `unit_s`, from `zero_s` after MJD 0."""

    scale: str
    unit_s: float
    zero_s: float

    @classmethod
    def of(cls, table: Any, ms: Path) -> Clock:
        """Return the clock of the main table of `ms`, or of one of its subtables."""
        measure = table.getcolkeywords("TIME").get("MEASINFO", {})
        scales = set(_references(table, measure, "UTC", _EPOCH_CODES)) or {"UTC"}
        if len(scales) > 1 or "RefOffCol" in measure or to_utc(50000.0, min(scales)) is None:
            raise IonoError(
                f"{ms}: its TIME column ({', '.join(sorted(scales))}) is sidereal or is counted "
                "differently from row to row, so it gives no dates. Write it in UTC."
            )
        zero = measure.get("RefOffMsr", {})
        zero_s = sum(_seconds(zero[part]) for part in ("m0", "m1") if part in zero)
        return cls(min(scales), unit_factor(table, "TIME", "s", ms), zero_s)

    def utc_s(self, stored: Floats) -> Floats:
        """Return the column's numbers as seconds of UTC since MJD 0."""
        seconds = stored * self.unit_s + self.zero_s
        if self.scale == "UTC":
            return seconds
        moments, which = np.unique(seconds, return_inverse=True)
        moments_mjd = [to_utc(float(moment) / DAY_S, self.scale) for moment in moments]
        return np.asarray(np.array(moments_mjd, float)[which] * DAY_S)

    def stored(self, utc_s: float) -> float:
        """Return the number that stands for this moment in the column."""
        guess = (utc_s - self.zero_s) / self.unit_s
        return guess + (utc_s - float(self.utc_s(np.array([guess]))[0])) / self.unit_s


def _seconds(quantity: Record) -> float:
    from astropy import units

    return float(quantity["value"] * units.Unit(quantity["unit"]).to("s"))


def direction_frames(table: Any, column: str) -> list[str]:
    """Return the name of each row's frame."""
    measure = table.getcolkeywords(column).get("MEASINFO", {})
    names = _references(table, measure, "J2000", _DIRECTION_CODES)
    return names if "VarRefCol" in measure else names * int(table.nrows())


def _references(table: Any, measure: Any, default: str, codes: dict[int, str]) -> list[str]:
    if "VarRefCol" not in measure:
        return [str(measure.get("Ref", default)).upper()]
    own = zip(measure.get("TabRefCodes", ()), measure.get("TabRefTypes", ()), strict=False)
    names = dict(own) or codes
    return [str(names.get(code, code)).upper() for code in table.getcol(measure["VarRefCol"])]


def centre_and_axes(
    direction_rad: Floats, frame: str, time_mjd: float | None
) -> tuple[Floats, Floats] | None:
    """Return a direction and its frame's east and north in ICRS, or None if it moves."""
    centre = sphere.to_xyz(*np.degrees(direction_rad))
    # At a pole only the stored longitude says which way u points.
    east = np.array([-np.sin(direction_rad[0]), np.cos(direction_rad[0]), 0.0])
    axes = np.stack([east, np.cross(centre, east)])
    if frame in ("J2000", "ICRS"):  # they differ by 0.03 arcsec, and are taken as one
        return centre, axes
    points = np.vstack([centre, sphere.move(centre, 1e-4 * axes)])
    if frame in _ASTROPY_FRAMES:
        from astropy.coordinates import SkyCoord

        own = {"obstime": "B1979.9"} if frame == "B1950_VLA" else {}
        angles = sphere.to_radec(points)
        points = xyz_of(SkyCoord(*angles, unit="deg", frame=_ASTROPY_FRAMES[frame], **own))
    elif frame in _FRAMES_OF_DATE and time_mjd is not None:
        points = _from_date(points, frame, time_mjd)
    else:
        return None
    return points[0], sphere.unit(sphere.step_between(points[0], points[1:]))


def _from_date(xyz: Floats, frame: str, time_mjd: float) -> Floats:
    """Undo precession, then nutation too for JTRUE, and aberration as well for APP."""
    date = (erfa.DJM0, time_mjd)  # UTC serves for TT: a minute of precession is 0.0001 arcsec
    if frame != "APP":
        return np.asarray(xyz @ (erfa.pmat06 if frame == "JMEAN" else erfa.pnm06a)(*date))
    ra_rad, dec_rad = erfa.c2s(xyz)
    ra_rad, dec_rad, _ = erfa.atic13(ra_rad + erfa.eo06a(*date), dec_rad, *date)
    return np.asarray(erfa.s2c(ra_rad, dec_rad))
