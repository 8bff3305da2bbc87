"""The units of angle, frequency and flux, however a file spells them."""

from __future__ import annotations

import math
import re

from iono_casa.core.quantities import FREQUENCY_RANGE_HZ
from iono_casa.formats.text.cells import name_key, to_number

JANSKY = {"mjy": 1e-3, "ujy": 1e-6, "µjy": 1e-6, "kjy": 1e3}
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
HOUR = 15.0
RADIAN = 180 / math.pi

_DEGREES_IN = {
    **dict.fromkeys(("deg", "degree", "degrees", "degreee", "degs", "d", "dms", "ddmmss"), 1.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "hourangle", "hms", "hhmmss"), HOUR),
    **dict.fromkeys(("rad", "radian", "radians", "r"), RADIAN),
    **dict.fromkeys(("arcmin", "arcm", "amin", "arcminute", "arcminutes"), 1 / 60),
    **dict.fromkeys(("arcsec", "arcs", "asec", "arcsecs", "arcsecond", "arcseconds"), 1 / 3600),
    **dict.fromkeys(("s", "sec", "second", "seconds"), HOUR / 3600),
    "mas": 1 / 3.6e6,
}


def degrees_in(unit: str) -> float | None:
    """Return the degrees in one of a unit, however it is spelt, or None if it is not known."""
    symbol = {"°": 1.0, "'": 1 / 60, '"': 1 / 3600}.get(unit.strip())
    return symbol or _DEGREES_IN.get(name_key(re.sub(r"\.s+", "", unit)))


def plausible_frequency(value: object, unit_hz: float = 1.0) -> float | None:
    """Return a frequency in Hz from a header's value, or None if it is missing or nonsense."""
    frequency_hz = (to_number(str(value)) or 0.0) * unit_hz
    low, high = FREQUENCY_RANGE_HZ
    return frequency_hz if low <= frequency_hz <= high else None
