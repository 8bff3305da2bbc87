"""What a FITS header says of the beam, the time and the site."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial

import numpy as np
from astropy.io import fits

from iono_casa.core.constants import DAY_S
from iono_casa.core.errors import IonoError
from iono_casa.core.observation import Beam, Observation, Site
from iono_casa.core.quantities import parse_time
from iono_casa.core.sites import site_named
from iono_casa.formats.images.base import geocentric_site, is_plausible_date, plausible_beam
from iono_casa.formats.images.fits_wcs import number_of, text_of
from iono_casa.formats.images.time_axis import TimeKeywords
from iono_casa.formats.images.time_scales import seconds_in, to_utc
from iono_casa.formats.units import degrees_in

_NUMBER = r"\s*=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?)"
_AIPS_BEAM = re.compile(rf"BMAJ{_NUMBER}\s*BMIN{_NUMBER}(?:\s*BPA{_NUMBER})?", re.IGNORECASE)


def read_beams(
    header: fits.Header, table: fits.BinTableHDU | None
) -> Callable[[int, int], Beam | None]:
    """Make a look-up of beams by channel and polarisation, from a BEAMS table or the header."""
    common, beams = _header_beam(header), dict[tuple[int, int], Beam | None]()
    columns = {column.name.upper(): column for column in table.columns} if table else {}
    if table is not None and "BMAJ" in columns and "BMIN" in columns:
        rows = table.data
        major, minor = (
            rows[name] * (3600 * (degrees_in(columns[name].unit or "") or 1 / 3600))
            for name in ("BMAJ", "BMIN")
        )
        angle = rows["BPA"] if "BPA" in columns else np.zeros(len(rows))
        channel = rows["CHAN"] if "CHAN" in columns else np.arange(len(rows))
        product = rows["POL"] if "POL" in columns else np.zeros(len(rows))
        for i in range(len(rows)):
            beams[int(channel[i]), int(product[i])] = plausible_beam(major[i], minor[i], angle[i])
    return lambda c, p: beams.get((c, p)) or beams.get((c, 0)) or beams.get((0, p)) or common


def _header_beam(header: fits.Header) -> Beam | None:
    stated = [
        (major, number_of(header, keys[1]) or major, number_of(header, keys[2]) or 0.0)
        for keys in (("BMAJ", "BMIN", "BPA"), ("CLEANBMJ", "CLEANBMN", "CLEANBPA"))
        if (major := number_of(header, keys[0]))
    ]
    # Only the CLEAN lines are in degrees: the tasks echo their own BMAJ in arcseconds.
    for line in reversed(read_history(header)):
        if re.search("CLEAN|AIPS", line.upper()) and (parts := _AIPS_BEAM.search(line)):
            stated.append((float(parts[1]), float(parts[2]), float(parts[3] or 0)))
    beams = (plausible_beam(major * 3600, minor * 3600, angle) for major, minor, angle in stated)
    return next(filter(None, beams), None)


def read_history(header: fits.Header) -> list[str]:
    """Return the text of the HISTORY cards."""
    return [str(card.value) for card in header.cards if card.keyword == "HISTORY"]


def read_observation(header: fits.Header) -> Observation:
    """Read the site, the middle of the observation in UTC, and its length."""
    start = _time(header, "BEG") or _time(header, "OBS")
    end, middle = _time(header, "END"), _time(header, "AVG")
    unit_s = seconds_in(text_of(header, "TIMEUNIT")) or 1.0
    lengths = {"TELAPSE": unit_s, "EXPTIME": 1.0, "EXPOSURE": 1.0, "XPOSURE": unit_s}
    stated = (value * unit for key, unit in lengths.items() if (value := number_of(header, key)))
    duration_s = next(stated, None)
    if start and end and end > start:
        duration_s = (end - start) * DAY_S
    if duration_s is not None and not 0 < duration_s < 1e8:
        duration_s = None
    if middle is None and start is not None:
        middle = start + (duration_s or 0.0) / 2 / DAY_S
    time_mjd = middle and to_utc(middle, _scale(header))
    return Observation(time_mjd=time_mjd, duration_s=duration_s, site=_site(header))


def read_time_keywords(header: fits.Header) -> TimeKeywords:
    """Gather what is needed to date the planes of a time axis."""
    start = _time(header, "OBS") or _time(header, "BEG")
    return TimeKeywords(partial(number_of, header), partial(text_of, header), start, _scale(header))


def _scale(header: fits.Header) -> str:
    return text_of(header, "TIMESYS") or text_of(header, "TIMSYS")


def _time(header: fits.Header, which: str) -> float | None:
    """Read a date as an MJD. One with no time of day is of no use, and counts as absent."""
    date = text_of(header, f"DATE-{which}") or text_of(header, f"DATE_{which}")
    if old := re.fullmatch(r"(\d\d)/(\d\d)/(\d\d)", date):
        date = f"19{old[3]}-{old[2]}-{old[1]}"
    if date and ":" not in date and (clock := text_of(header, f"TIME-{which}")):
        date = f"{date}T{clock}"
    try:
        time_mjd = parse_time(date) if ":" in date else None
    except IonoError:
        time_mjd = None
    if time_mjd is None:
        time_mjd = number_of(header, f"MJD-{which}")
        if time_mjd is not None and time_mjd % 1 == 0:
            return None
    return time_mjd if time_mjd is not None and is_plausible_date(time_mjd) else None


def _site(header: fits.Header) -> Site | None:
    name = text_of(header, "TELESCOP")
    position_m = [number_of(header, f"OBSGEO-{axis}") or 0.0 for axis in "XYZ"]
    if site := geocentric_site(position_m, name):
        return site
    longitude, latitude = number_of(header, "OBSGEO-L"), number_of(header, "OBSGEO-B")
    if longitude is not None and latitude and abs(latitude) <= 90:
        height_m = number_of(header, "OBSGEO-H") or 0.0
        return Site((longitude + 180) % 360 - 180, latitude, height_m, name)
    return site_named(name) or site_named(text_of(header, "INSTRUME"))
