"""What a FITS header says of the band, the beam, the time and the site."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
from astropy.io import fits

from iono_casa.core.errors import IonoError
from iono_casa.core.observation import Beam, Observation, Site
from iono_casa.core.quantities import parse_time
from iono_casa.core.sites import site_named
from iono_casa.formats.images.base import Spectrum, geocentric_site, plausible_beam, plausible_hz
from iono_casa.formats.images.fits_wcs import matrix_cards, number_of, text_of

_LIGHT_M_S = 299792458.0
_TO_SI = {"khz": 1e3, "mhz": 1e6, "ghz": 1e9, "km/s": 1e3, "cm": 1e-2, "mm": 1e-3}
_TO_ARCSEC = {"deg": 3600.0, "arcmin": 60.0, "rad": 648000 / np.pi}
_PRODUCTS = ("RR", "LL", "RL", "LR", "XX", "YY", "XY", "YX")
_STOKES = dict(enumerate("IQUV", 1)) | {-i: name for i, name in enumerate(_PRODUCTS, 1)}
_NUMBER = r"\s*=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?)"
_AIPS_BEAM = re.compile(rf"BMAJ{_NUMBER}\s*BMIN{_NUMBER}(?:\s*BPA{_NUMBER})?", re.IGNORECASE)


def _axis(
    header: fits.Header, kinds: tuple[str, ...]
) -> tuple[int | None, str, list[float], float] | None:
    """Array axis (None past NAXIS), type, values and step of the first axis of these kinds."""
    count = header["NAXIS"]
    for i in range(1, 10):
        kind = text_of(header, f"CTYPE{i}").upper()
        if kind.startswith(kinds) and (start := number_of(header, f"CRVAL{i}")) is not None:
            pc, cd = matrix_cards(header, "PC"), matrix_cards(header, "CD")
            cdelt = number_of(header, f"CDELT{i}")
            step = (1.0 if cdelt is None else cdelt) * pc.get((i, i), 1.0)
            step = step if pc else cd.get((i, i), step)
            size = header[f"NAXIS{i}"] if i <= count else 1
            crpix = number_of(header, f"CRPIX{i}")
            pixels = np.arange(1, size + 1) - (1.0 if crpix is None else crpix)
            unit = _TO_SI.get(text_of(header, f"CUNIT{i}").lower(), 1.0)
            values = ((start + step * pixels) * unit).tolist()
            return count - i if i <= count else None, kind, values, step * unit
    return None


def read_spectrum(header: fits.Header) -> Spectrum:
    """Frequencies from a spectral axis or, failing that, from a card."""
    rest_hz = plausible_hz(number_of(header, "RESTFRQ")) or plausible_hz(
        number_of(header, "RESTFREQ")
    )
    card_hz = plausible_hz(number_of(header, "FREQ")) or rest_hz
    found = _axis(header, ("FREQ", "SPECLNMF", "VRAD", "VOPT", "VELO", "FELO", "WAVE"))
    if found is None:
        return Spectrum(None, [card_hz])
    axis, kind, values, step = found
    width_hz = step if kind.startswith("FREQ") else None
    terms = 0
    if kind == "SPECLNMF":  # Obit: fitted terms at the reference frequency, then the sub-bands
        terms = int(number_of(header, "NTERM") or 0)
        keys = (f"FREQ{plane - terms + 1:04d}" for plane in range(len(values)))
        values = [number_of(header, key) or values[0] for key in keys]
    elif kind.startswith("WAVE"):
        values = [value and _LIGHT_M_S / value for value in values]
    elif not kind.startswith("FREQ"):
        power = -1 if kind.startswith(("VOPT", "FELO")) else 1
        ratios = (max(1 - power * value / _LIGHT_M_S, 1e-30) for value in values)
        values = [(rest_hz or 0.0) * ratio**power for ratio in ratios]
    frequencies = [plausible_hz(value) for value in values]
    if None in frequencies:
        return Spectrum(axis, [card_hz if len(values) == 1 else None] * len(values))
    return Spectrum(axis, frequencies, width_hz, range(1, terms))


def read_stokes(header: fits.Header) -> tuple[int | None, list[str]]:
    """The polarisation axis and its names."""
    found = _axis(header, ("STOKES",))
    if found is None:
        return None, ["I"]
    return found[0], [_STOKES.get(round(value), "I") for value in found[2]]


def read_beams(
    header: fits.Header, table: fits.BinTableHDU | None
) -> Callable[[int, int], Beam | None]:
    """The beam of a channel and polarisation: from a BEAMS table, else from the header."""
    common, beams = _header_beam(header), dict[tuple[int, int], Beam | None]()
    columns = {column.name.upper(): column for column in table.columns} if table else {}
    if table is not None and "BMAJ" in columns and "BMIN" in columns:
        rows = table.data
        major, minor = (
            rows[name] * _TO_ARCSEC.get((columns[name].unit or "").lower(), 1.0)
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
    """The HISTORY cards."""
    return [str(card.value) for card in header.cards if card.keyword == "HISTORY"]


def read_observation(header: fits.Header) -> Observation:
    """The site, the middle of the observation and its length."""
    start = _time(header, "BEG") or _time(header, "OBS")
    end, middle = _time(header, "END"), _time(header, "AVG")
    duration_s = number_of(header, "TELAPSE", "EXPTIME", "EXPOSURE", "XPOSURE")
    if start and end and end > start:
        duration_s = (end - start) * 86400
    if duration_s is not None and not 0 < duration_s < 1e8:
        duration_s = None
    if middle is None and start is not None:
        middle = start + (duration_s or 0.0) / 2 / 86400
    return Observation(time_mjd=middle, duration_s=duration_s, site=_site(header))


def _time(header: fits.Header, which: str) -> float | None:
    """A date with no time of day is no time at all: the ionosphere changes within the hour."""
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
    return time_mjd if time_mjd is not None and 20000 < time_mjd < 100000 else None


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
