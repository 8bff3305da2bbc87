"""Read a list's magnitudes, and tell an optical or infrared flux from a radio one."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.formats.lists.sheet import Sheet

# Infrared and red bands come first, since the hosts of radio sources stand out best in them.
_BANDS = ("W1", "Ks", "K", "z", "i", "r", "y", "H", "J", "W2", "g")
_MAGNITUDE_FORMS = ("{}mag", "mag{}", "{}mpro", "{}MeanKronMag", "{}MeanPSFMag", "{}Kmag")
_MAGNITUDES = (
    *("mag", "magnitude", "mag_auto", "mag_best"),
    *(form.format(band) for band in _BANDS for form in _MAGNITUDE_FORMS),
    *("k_m", "h_m", "j_m", "k_m_ext", "phot_g_mean_mag", "W1"),
    *(f"dered_{band}" for band in "zir"),
)
_NO_BRIGHTNESS = r"(?!e_|.*(err|sig|unc|rms|flag|lim|image|ivar|frac|ratio|radius|snr|chi|_n$))"
_LIKELY_MAGNITUDE = re.compile(rf"{_NO_BRIGHTNESS}.*mag(?!gi|nif).*", re.IGNORECASE)
_FLUX = re.compile(rf"{_NO_BRIGHTNESS}(.*flux.*|f(w[12]|g|[br]p))", re.IGNORECASE)
# These leave out i, u and v, which beside "flux" are as often Stokes parameters.
_FILTER = r"w[1-4]|ks|[grzyjhk]|[br]p|vis|nir|[fn]uv|irac\d?|ch[12]|f\d{3}[wm]"
IN_A_FILTER = re.compile(
    rf"f?({_FILTER})|(.*_)?({_FILTER})_?(mean_?)?flux.*|.*flux_?({_FILTER})(_.*)?", re.IGNORECASE
)
_APERTURE = r"auto|aper|isocor|iso|best|win|petro|kron|psf|c?model|fiber|sersic|detection"
_IN_AN_APERTURE = re.compile(rf"({_APERTURE})_?flux|flux_({_APERTURE})", re.IGNORECASE)
_OPTICAL_UNIT = re.compile(r"maggi|maggy|mgy|electron|e-|^(ct|counts?|adu|dn)\b", re.IGNORECASE)
_RADIO_NAME = re.compile(
    r"radio|[mg]hz|stokes|(peak|total|int)_flux|^s_?\d|nvss|first|lofar|lotss|vlass|racs|tgss",
    re.IGNORECASE,
)
# A flux that follows the magnitudes this closely is the same light. Chosen by hand: two optical
# bands correlate by 0.8 or more, and a radio flux with its host's magnitude by under 0.3.
_SAME_LIGHT_CORRELATION = 0.6
# The median of a column that is named by its band alone lies in this range, if it is magnitudes.
_USUAL_MAGNITUDES = (5, 30)
# The magnitude of one nanomaggy. Other units shift every magnitude alike, which does no harm.
_ZERO_POINT = 22.5


def magnitudes(sheet: Sheet, chosen: str = "") -> Floats | None:
    """Return magnitudes in the `chosen` column, or the best band that half the rows have."""
    if chosen:
        return _as_magnitudes(sheet, chosen)
    fullest, most = None, 0.0
    for values in _bands(sheet):
        if (share := float(np.isfinite(values).mean())) > most:
            fullest, most = values, share
        if share >= 0.5:
            break
    return fullest


def radio_fluxes(sheet: Sheet, names: list[str], magnitude: Floats | None) -> list[str]:
    """Return those of these columns of brightness that may hold radio fluxes.

    Beside one optical flux stand many more, such as residuals and other apertures. Another column
    then counts only if it is said to be a radio one, or is called plainly "flux".
    """
    radio = [name for name in names if not _is_optical(sheet, name, magnitude)]
    if len(radio) == len(names):
        return radio
    return [n for n in radio if _said_to_be_optical(sheet, n) is False or n.lower() == "flux"]


def _is_optical(sheet: Sheet, name: str, magnitude: Floats | None) -> bool:
    """Say whether a column of brightness holds starlight, by its description or else its values."""
    if (said := _said_to_be_optical(sheet, name)) is not None:
        return said
    if magnitude is None:
        return False
    from scipy.stats import spearmanr

    flux = sheet.numbers(name)
    both = np.isfinite(flux + magnitude)
    if both.sum() < 10 or not np.ptp(flux[both]) * np.ptp(magnitude[both]):
        return False
    return bool(abs(spearmanr(flux[both], magnitude[both])[0]) > _SAME_LIGHT_CORRELATION)


def _said_to_be_optical(sheet: Sheet, name: str) -> bool | None:
    """Return what a column's UCD, unit and name say of its waveband, or None if nothing."""
    ucd, unit = sheet.columns[name].ucd.lower(), sheet.unit(name)
    if "em.radio" in ucd or "beam" in unit.lower():
        return False
    if re.search(r"em\.(opt|ir|uv)", ucd) or _OPTICAL_UNIT.search(unit) or unit == "mag":
        return True
    name = re.sub(r"\W+", "_", name)
    if _RADIO_NAME.search(name):
        return False
    return True if IN_A_FILTER.fullmatch(name) or _IN_AN_APERTURE.search(name) else None


def _bands(sheet: Sheet) -> Iterator[Floats]:
    """Yield each column of optical brightness as magnitudes, the most useful first."""
    names = [sheet.find(name) or "" for name in _MAGNITUDES]
    names += [c.name for c in sheet.columns.values() if c.ucd.lower().startswith("phot.mag")]
    names += filter(_LIKELY_MAGNITUDE.fullmatch, sheet.columns)
    for name in dict.fromkeys(filter(None, names)):
        yield _as_magnitudes(sheet, name)
    # SDSS and many journals name a magnitude by its band alone. One such name may be anything.
    bare = [] if sheet.find("Q") else list(filter(None, map(sheet.find, _BANDS)))
    found = [_as_magnitudes(sheet, name) for name in bare] if len(bare) > 1 else []
    found = [values for values in found if _look_like_magnitudes(values)]
    yield from found if len(found) > 1 else ()
    names = [sheet.find(f"flux_{band}", f"F{band}", f"{band}flux") or "" for band in _BANDS]
    names += [c.name for c in sheet.columns.values() if c.ucd.lower().startswith("phot.flux")]
    names += filter(_FLUX.fullmatch, sheet.columns)
    for name in dict.fromkeys(filter(None, names)):
        if _said_to_be_optical(sheet, name):
            yield from_flux(sheet.numbers(name))


def from_flux(flux: Floats) -> Floats:
    """Convert fluxes to magnitudes, with NaN for a flux that is not positive."""
    return np.asarray(_ZERO_POINT - 2.5 * np.log10(np.where(flux > 0, flux, np.nan)))


def _as_magnitudes(sheet: Sheet, name: str) -> Floats:
    """Read a column, with NaN for the 99, -99, -9.99 or 0 of a source that was not detected.

    Magnitudes with no zero point, as SExtractor writes by default, are negative.
    """
    values = sheet.numbers(name)
    is_filler = np.isin(values.round(3), (0, -9, -9.9, -9.99, -9.999))
    return np.where((values > -30) & (values < 50) & ~is_filler, values, np.nan)


def _look_like_magnitudes(values: Floats) -> bool:
    known = values[np.isfinite(values)]
    low, high = _USUAL_MAGNITUDES
    return bool(2 * len(known) > len(values) and low < np.median(known) < high and any(known % 1))
