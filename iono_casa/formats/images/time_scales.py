"""Convert the units and the time scales that FITS and CASA images declare."""

from __future__ import annotations

import re

import erfa

# Seconds by which each scale is ahead of TAI. TDB and TCG stay within 2 s of TT.
_AHEAD_OF_TAI_S = {"TAI": 0.0, "IAT": 0.0, "GPS": -19.0}
_AHEAD_OF_TAI_S |= dict.fromkeys(("TT", "TDT", "ET", "TDB", "TCG", "TCB"), 32.184)
_NOT_A_DATE = ("LOCAL", "LAST", "LMST", "GAST", "GMST", "GMST1")
SCALES = ("UTC", "UT1", *_AHEAD_OF_TAI_S)
_SECONDS = {
    name: seconds
    for names, seconds in (
        ("us", 1e-6),
        ("ms", 1e-3),
        ("s sec secs second seconds", 1.0),
        ("min minute minutes", 60.0),
        ("h hr hour hours", 3600.0),
        ("d day days", 86400.0),
        ("a yr year years", 365.25 * 86400),
        ("cy", 36525.0 * 86400),
    )
    for name in names.split()
}


def seconds_in(unit: str) -> float | None:
    """Give the length of a unit of time in seconds, or None if it is no such unit."""
    return _SECONDS.get(unit.strip().lower())


def to_utc(time_mjd: float, scale: str) -> float | None:
    """Convert a date to UTC, or give None if its scale is sidereal or a free-running clock.

    UT1, GMT and names that no standard has are taken for UTC. Only ERFA's own table of leap
    seconds is used, so nothing is downloaded.
    """
    name = re.split(r"\W", scale.strip().upper())[0]  # TT(TAI) is a realisation of TT
    if name in _NOT_A_DATE:
        return None
    if name not in _AHEAD_OF_TAI_S:
        return time_mjd
    if name == "TCB":
        time_mjd = float(erfa.tcbtdb(erfa.DJM0, time_mjd)[1])
    # The bare function does not warn of years past the end of the table.
    return float(erfa.ufunc.taiutc(erfa.DJM0, time_mjd - _AHEAD_OF_TAI_S[name] / 86400)[1])
