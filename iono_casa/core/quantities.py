"""Read the quantities, directions, sites and times that users type. ``""`` gives None."""

from __future__ import annotations

import math
import re
from datetime import datetime, timedelta, timezone
from typing import Any

from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.observation import Beam, Site
from iono_casa.core.sites import site_named, site_names

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SPELLINGS = {"hz": "Hz", "khz": "kHz", "mhz": "MHz", "ghz": "GHz", '"': "arcsec", "'": "arcmin"}
_MJD_ZERO = datetime(1858, 11, 17)
_TIME = re.compile(
    r"(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[T/ ]\s*(\d\d?):(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?"
    r"\s*(?:Z|UTC?|([-+])(\d\d):?(\d\d))?",
    re.IGNORECASE,
)
_FRAMES = {"J2000": "icrs", "ICRS": "icrs", "FK5": "fk5", "B1950": "fk4", "GALACTIC": "galactic"}

FREQUENCY_RANGE_HZ = (1e6, 1e12)


def is_given(value: object) -> bool:
    """Say whether an argument has a value. None, an empty string and an empty list have none."""
    if isinstance(value, str):
        return bool(value.strip())
    return value is not None and not (isinstance(value, list | tuple) and not value)


def parse_quantity(value: Any, unit: str, name: str, example: str) -> float | None:
    """Convert a string such as ``"74MHz"``, or a Quantity, to a number in `unit`."""
    if not is_given(value):
        return None
    from astropy import units

    try:
        quantity = value
        if isinstance(value, str):
            parts = re.fullmatch(rf"\s*({_NUMBER})\s*(.*?)\s*", value)
            if parts is None:
                raise ValueError(value)
            spelling = _SPELLINGS.get(parts[2].lower(), parts[2])
            known = units.Unit(spelling, parse_strict="silent")
            if isinstance(known, units.UnrecognizedUnit) or not known.is_equivalent(unit):
                known = units.Unit(spelling.lower())
            quantity = float(parts[1]) * known
        number = float(quantity.to_value(unit))
        if not math.isfinite(number):
            raise ValueError(value)
    except (ValueError, TypeError, AttributeError):
        raise IonoError(f"{name}={value!r} needs a number and a unit, as in {example!r}.") from None
    return number


def parse_frequency(value: Any, name: str = "frequency") -> float | None:
    """Read a frequency, and return it in Hz."""
    frequency_hz = parse_quantity(value, "Hz", name, "74MHz")
    low, high = FREQUENCY_RANGE_HZ
    if frequency_hz is not None and not low <= frequency_hz <= high:
        raise IonoError(f"{name}={value!r} is not between 1 MHz and 1 THz. Check its unit.")
    return frequency_hz


def parse_angle(value: Any, name: str) -> float | None:
    """Convert a size on the sky to arcseconds. It must be above zero."""
    arcsec = parse_quantity(value, "arcsec", name, "90arcsec")
    if arcsec is not None and arcsec <= 0:
        raise IonoError(f"{name}={value!r} must be greater than zero.")
    return arcsec


def parse_beam(value: Any) -> Beam | None:
    """Read one width, or major, minor and position angle: ``"90arcsec,60arcsec,30deg"``."""
    if not is_given(value):
        return None
    if isinstance(value, str):
        parts = value.split(",")
    else:
        parts = [value] if getattr(value, "isscalar", not hasattr(value, "__len__")) else [*value]
    widths = [width for part in parts[:2] if (width := parse_angle(part, "beam"))]
    if len(parts) > 3 or not widths or widths[-1] > widths[0]:
        raise IonoError(f"beam={value!r} must be a width, or major, minor and position angle.")
    angle_deg = parse_quantity(parts[2], "deg", "beam", "30deg") if len(parts) == 3 else None
    return Beam(widths[0], widths[-1], angle_deg or 0.0)


def parse_time(value: Any, name: str = "time") -> float | None:
    """Convert ISO or CASA text, a datetime or an astropy Time to a modified Julian date in UTC."""
    if not is_given(value):
        return None
    if getattr(value, "isscalar", False) and hasattr(value, "utc"):
        return float(value.utc.mjd)
    if isinstance(value, datetime):
        naive = value.astimezone(timezone.utc).replace(tzinfo=None) if value.tzinfo else value
        return (naive - _MJD_ZERO) / timedelta(days=1)
    parts = _TIME.fullmatch(value.strip()) if isinstance(value, str) else None
    try:
        if parts is None or float(parts[6] or 0) >= 61:
            raise ValueError(value)
        year, month, day, hour, minute = (int(part or 0) for part in parts.groups()[:5])
        moment = datetime(year, month, day, hour, minute) + timedelta(seconds=float(parts[6] or 0))
        if parts[7]:
            moment -= int(f"{parts[7]}1") * timedelta(hours=int(parts[8]), minutes=int(parts[9]))
    except (ValueError, OverflowError):
        raise IonoError(
            f"{name}={value!r} is not a time. Write 2020-01-08T08:00:00 or 2020/01/08/08:00:00."
        ) from None
    return (moment - _MJD_ZERO) / timedelta(days=1)


def parse_times(value: Any) -> list[float | None]:
    """Convert one time or several, as text with commas, a list or an astropy Time."""
    if isinstance(value, str):
        value = value.split(",")
    is_many = getattr(value, "ndim", isinstance(value, list | tuple))
    return [parse_time(item) for item in (value if is_many else [value])] or [None]


def datetime_of(time_mjd: float) -> datetime:
    """Convert a modified Julian date to a naive datetime in UTC."""
    return _MJD_ZERO + timedelta(days=float(time_mjd))


def format_time(time_mjd: float) -> str:
    """Write a time as ISO text, to the nearest second."""
    return datetime_of(time_mjd + 0.5 / 86400).isoformat(timespec="seconds")


def parse_site(value: Any) -> Site | None:
    """Make a site from its name, ``"longitude,latitude[,height]"``, or an EarthLocation."""
    if hasattr(value, "geodetic"):
        place = value.geodetic
        return Site(float(place.lon.deg), float(place.lat.deg), float(place.height.to_value("m")))
    if not is_given(value):
        return None
    example = "-107.62deg,34.08deg,2124m"
    if (named := site_named(str(value))) is not None:
        return named
    parts = str(value).split(",")
    if len(parts) in (2, 3):
        longitude, latitude, height = (
            parse_quantity(part, unit, "site", example)
            for part, unit in zip([*parts, "0m"], ("deg", "deg", "m"), strict=False)
        )
        if longitude is not None and latitude is not None and abs(latitude) <= 90:
            return Site((longitude + 180) % 360 - 180, latitude, height or 0.0)
    raise IonoError(
        f"site={value!r} is not known. Give longitude, latitude and height, as in {example!r}, "
        f"or one of {', '.join(site_names())}."
    )


def parse_direction(value: Any, name: str = "direction") -> Floats | None:
    """Read ``"J2000 10h15m03s +18d47m30s"`` or a SkyCoord as an ICRS unit vector."""
    if not is_given(value):
        return None
    from astropy.coordinates import Angle, SkyCoord

    from iono_casa.core.frames import xyz_of

    if not isinstance(value, str):
        return xyz_of(value)
    words = value.replace(",", " ").split()
    try:
        frame = _FRAMES[words.pop(0).upper()] if len(words) == 3 else "icrs"
        longitude, latitude = words
        # As in CASA, colons in the first angle are hours and dots part degrees from minutes.
        latitude = re.sub(r"^([-+]?\d+)\.(\d+)\.(\d+(?:\.\d*)?)$", r"\1:\2:\3", latitude)
        first = Angle(longitude, "hourangle" if ":" in longitude else None)
        second = Angle(latitude, "deg" if ":" in latitude else None)
        return xyz_of(SkyCoord(first, second, frame=frame))
    except (KeyError, ValueError, TypeError):
        raise IonoError(
            f"{name}={value!r} is not a direction. Write 'J2000 10h15m03s +18d47m30s' or "
            "'J2000 153.8deg 18.8deg'."
        ) from None
