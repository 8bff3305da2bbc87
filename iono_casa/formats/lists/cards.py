"""Read the time and site of a list from FITS cards, wherever its format keeps them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress

from iono_casa.core.observation import Observation

FREQUENCY_KEYS = ("FREQ0", "REF_FREQ", "FREQ", "RESTFRQ", "RESTFREQ")
_KEYS = re.compile(
    r"(DATE|TIME|MJD)[-_](OBS|BEG|AVG|END)|TIME?SYS|TIMEUNIT|TELESCOP|INSTRUME|OBSGEO[-_][XYZLBH]|TELAPSE"
    r"|EXPTIME|EXPOSURE|XPOSURE"
)
_IN_COMMENT = re.compile(r"""[-\s{]*([\w-]+) *[=:] *['"]*(.*?)['"]* *(?: /.*|\})?""")


def cards_in(comments: Iterable[str]) -> list[tuple[str, str]]:
    """Return the keys and values of comments such as ``DATE-OBS = '2020-01-08T08:00:00'``."""
    found = (_IN_COMMENT.fullmatch(line.strip()) for line in comments if len(line) < 200)
    return [(card[1], card[2]) for card in found if card]


def time_and_site(cards: Iterable[tuple[str, object]]) -> Observation:
    """Read cards as those of an image's header. Of two with one key, the later counts."""
    spelt = ((key.upper().replace("TELESCOPE", "TELESCOP"), value) for key, value in cards)
    known = {key.replace("_", "-"): value for key, value in spelt if _KEYS.fullmatch(key)}
    if not known:
        return Observation()
    from astropy.io import fits

    from iono_casa.formats.images.fits_header import read_observation

    header = fits.Header()
    for key, value in known.items():
        with suppress(ValueError):  # text that no card can hold is no date
            header[key] = str(value)
            header[key] = float(str(value))
    return read_observation(header)
