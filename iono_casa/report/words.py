"""Format numbers and names for a report."""

from __future__ import annotations

import math

from astropy.coordinates import Angle

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.quantities import format_time

UNKNOWN = "\N{EN DASH}"

METHOD_NAMES = {
    "infield": "In-field fit",
    "transfer": "Transfer from calibrators",
    "theory": "Theory",
    "none": "No correction",
}


def number(value: object, unit: str = "") -> str:
    """Format a number to three figures without an exponent, or anything else as a dash."""
    if not isinstance(value, int | float) or not math.isfinite(value):
        return UNKNOWN
    places = 2 - math.floor(math.log10(abs(value))) if value else 0
    text = f"{value:,.{min(max(places, 0), 4) * isinstance(value, float)}f}"
    return text + unit


def arcsec(value: object) -> str:
    """Format an angle in arcsec, to a tenth if it is from 1 to 100."""
    if not isinstance(value, int | float) or not math.isfinite(value):
        return UNKNOWN
    places = 0 if abs(value) >= 99.95 else 1 if abs(value) >= 0.995 else 2
    return f"{value:.{places}f}\N{DOUBLE PRIME}"


def megahertz(frequency_hz: float | None) -> str:
    """Format a frequency in MHz, or an unknown one as a dash."""
    return f"{frequency_hz / 1e6:.5g} MHz" if frequency_hz and frequency_hz > 0 else UNKNOWN


def moment(time_mjd: float | None) -> str:
    """Format a time in UTC, or an unknown one as a dash."""
    if time_mjd is None or not math.isfinite(time_mjd):
        return UNKNOWN
    return format_time(time_mjd).replace("T", " ")


def counted(count: int, noun: str) -> str:
    """Format a count with its noun, as in "1 source" and "1,200 sources"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def position(xyz: Floats) -> str:
    """Format a direction as ionopredict and CASA take it."""
    ra, dec = (Angle(angle, "deg") for angle in sphere.to_radec(xyz))
    ra = Angle(round(ra.deg * 240) % 86400 / 240, "deg")
    return (
        f"{ra.to_string('hourangle', precision=0, pad=True)} "
        f"{dec.to_string(precision=0, pad=True, alwayssign=True)}"
    )


def position_angle(vector: Floats, xyz: Floats) -> float:
    """Return the position angle of a tangent vector, in degrees from north through east."""
    east, north = sphere.components(vector, sphere.east_north(xyz))
    return math.degrees(math.atan2(east, north)) % 360
