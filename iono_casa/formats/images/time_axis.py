"""Work out the dates of the planes along a time axis (Rots et al. 2015, A&A 574, A36)."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import erfa
import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.constants import DAY_S
from iono_casa.core.errors import IonoError
from iono_casa.core.quantities import parse_time
from iono_casa.formats.images.axes import ImageAxis, NumberOf, world_values
from iono_casa.formats.images.base import TimeSteps
from iono_casa.formats.images.grid import wcslib_cause
from iono_casa.formats.images.time_scales import SCALES, seconds_in, to_utc

_JD_OF_MJD_0 = 2400000.5
# From 1950 to 2132. Unix seconds that are taken for seconds of MJD fall before this range.
_FIRST_MJD, _LAST_MJD = 33282.0, 100000.0
# The zeros of clocks that programs count by without saying so, each with its time scale.
_GPS_CLOCK, _UNIX_CLOCK = (44244.0, "GPS"), (40587.0, "UTC")
# An axis that starts further than this from the start of the observation does not count from it.
_LONGEST_NIGHT_DAYS = 2.0
_NAMES = ("TIME", "MJD", "JD", "JEPOCH", "BEPOCH", "UT", "GMT", *SCALES)


@dataclass(frozen=True)
class TimeKeywords:
    """What an image says of its clock, apart from the axis.

    `number_of` and `text_of` look up FITS keywords. `start_mjd` is the start of the observation,
    if its time of day is known, in the time scale `scale`. `may_have_lost_zero` is for CASA
    images, since casacore drops MJDREF and DATEREF when it imports FITS.
    """

    number_of: NumberOf
    text_of: Callable[[str], str]
    start_mjd: float | None
    scale: str
    may_have_lost_zero: bool = False


def time_steps(path: Path, axes: Sequence[ImageAxis], keywords: TimeKeywords) -> TimeSteps | None:
    """Date the planes of the time axis, or give None if there is no such axis.

    An axis of one plane that cannot be dated is passed over. A longer one is refused.
    """
    for axis in sorted((one for one in axes if one.is_time), key=lambda one: -one.size):
        try:
            times_mjd = _dates(axis, keywords)
        except (ValueError, KeyError, TypeError, MemoryError, IonoError) as error:
            if axis.size == 1:
                continue
            raise IonoError(
                f"{path}: its time axis {axis.name!r} has {axis.size} planes, each of which needs "
                f"its own correction, and their times are unknown: {wcslib_cause(error)}. Repair "
                "the header, or split the image and give time= for each plane."
            ) from error
        if times_mjd:
            return TimeSteps(axis.place, times_mjd)
    return None


def _dates(axis: ImageAxis, keywords: TimeKeywords) -> list[float]:
    """Give the planes' MJDs in UTC, or raise a ValueError that says why they are unknown."""
    name = re.split(r"\W", axis.name.strip().upper())[0]
    if name not in _NAMES:
        raise ValueError("the axis is not named TIME, MJD, JD or a time scale such as UTC")
    values = world_values(axis)
    if not np.isfinite(values).all() or len(np.unique(values)) < axis.size:
        raise ValueError("the axis does not give each plane a value of its own (see CDELT)")
    scale = name if name in (*SCALES, "UT", "GMT") else keywords.scale
    if name in ("JEPOCH", "BEPOCH"):
        times, scale = (erfa.epj2jd if name == "JEPOCH" else erfa.epb2jd)(values)[1], "TDB"
    elif name in ("MJD", "JD"):
        times = values * _days_in(axis.unit or "d") - (_JD_OF_MJD_0 if name == "JD" else 0)
    else:
        header_unit = keywords.text_of("TIMEUNIT") or "s"
        days = values * _days_in(axis.unit or header_unit)
        if offset := keywords.number_of("TIMEOFFS") or keywords.number_of("TIMEZERO"):
            days = days + offset * _days_in(header_unit)
        if (zero := _stated_zero(keywords)) is None:
            if axis.size == 1 and not days[0]:
                return []  # a placeholder, which says less than the header's dates
            zero, scale = _implied_zero(days, scale, keywords)
        times = zero + days
    if not (times.min() > _FIRST_MJD and times.max() < _LAST_MJD):
        raise ValueError(f"the axis starts at MJD {times[0]:.6g}, which is no date of observation")
    dates = [date for time in times if (date := to_utc(float(time), scale))]
    if not dates:
        raise ValueError(f"the time scale {scale} gives no dates")
    return dates


def _days_in(unit: str) -> float:
    if (seconds := seconds_in(unit)) is None:
        raise ValueError(f"{unit!r} is no unit of time")
    return seconds / DAY_S


def _stated_zero(keywords: TimeKeywords) -> float | None:
    """Give the MJD that the header says times count from, in the standard's order of precedence."""
    for key, shift in (("MJDREF", 0.0), ("JDREF", _JD_OF_MJD_0)):
        whole, fraction = (keywords.number_of(key + part) for part in "IF")
        # wcslib writes MJDREF = 0 into every header, so that value states nothing.
        if zero := (whole + (fraction or 0.0) if whole else keywords.number_of(key)):
            return zero - shift
    date = keywords.text_of("DATEREF")
    if not date or date.startswith("1858-11-17"):
        return None
    try:
        return parse_time(date if ":" in date else f"{date}T00:00:00")
    except IonoError:
        raise ValueError(f"DATEREF = {date!r} is no date") from None


def _implied_zero(days: Floats, scale: str, keywords: TimeKeywords) -> tuple[float, str]:
    """Find the MJD and the time scale of the zero of an axis whose header states none."""
    first, start = float(days.min()), keywords.start_mjd
    for zero in (0.0, -_JD_OF_MJD_0):  # the first is the standard's default, and CASA's clock
        if _FIRST_MJD < zero + first < _LAST_MJD:
            return zero, scale
    if start is None:
        raise ValueError(
            "nothing says what the axis counts from (MJDREF, DATEREF, or a DATE-OBS with the time "
            "of day)"
        )
    for clock in (_GPS_CLOCK, _UNIX_CLOCK):
        if abs(clock[0] + first - start) < _LONGEST_NIGHT_DAYS:
            return clock
    if abs(first) > _LONGEST_NIGHT_DAYS:
        raise ValueError(
            f"there is no MJDREF or DATEREF, and the axis starts {first:.4g} days from its zero, "
            "which is too far for that to be DATE-OBS"
        )
    step = float(np.ptp(days)) / (len(days) - 1) if len(days) > 1 else 60 / DAY_S
    if keywords.may_have_lost_zero and abs(first) > step:
        raise ValueError(
            "the axis does not start at the image's date, and CASA drops MJDREF on import, so use "
            "the FITS file or put MJDREF into the image's miscinfo"
        )
    if first > step and abs(first - start % 1) <= step:
        raise ValueError("the axis may count from DATE-OBS or from midnight, and needs DATEREF")
    return start, keywords.scale
