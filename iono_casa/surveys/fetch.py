"""Get one survey in one field: from the cache if it is there, and from VizieR if not."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable
from contextlib import suppress

from iono_casa.core.circle import ALL_SKY, Circle
from iono_casa.core.errors import IonoError
from iono_casa.core.sources import Sources
from iono_casa.core.sphere import to_xyz
from iono_casa.surveys import cache
from iono_casa.surveys.records import Survey

_log = logging.getLogger(__name__)
# A field of this many rows, and of this share of the survey, brings the whole survey. Both are
# chosen by hand: lower ones download more at first, and less for later fields.
_MANY_ROWS, _LARGE_SHARE = 400_000, 0.2
MOST_ROWS = 10_000_000
"""No download is larger than this, which takes about 1.5 GB of memory to join."""


def read_cached(
    survey: Survey,
    field: Circle,
    kinds: Iterable[str] = ("local", "all", "cone"),
    slack: float = 0.0,
) -> tuple[Sources, list[str]] | None:
    """Return the sources and warnings of the first cached file that holds the field, or None.

    The file is of one of `kinds`, and may fall short by the fraction `slack` of the radius.

    A damaged download is passed over. A registered copy with nothing in the field is a cut-out of
    some other field, and is passed over too.
    """
    for entry in cache.entries(survey):
        overhang_deg = entry.field.overhang_deg(field)
        if entry.kind not in kinds or overhang_deg > slack * field.radius_deg:
            continue
        try:
            sources, notes = entry.read()
        except IonoError:
            if entry.kind == "local":
                raise
            continue
        sources = field.select(sources)
        if overhang_deg > 0:
            notes = [
                *notes,
                f"The cached {survey.name} stops {overhang_deg:.2g} deg short of the field's edge.",
            ]
        if len(sources) or entry.kind != "local":
            return sources, list(notes)
    return None


def refuse_too_many_rows(survey: Survey, field: Circle) -> None:
    """Refuse a download that no machine should attempt, such as the whole of an optical survey."""
    if (rows := survey.rows_in(field)) > MOST_ROWS:
        where = "the whole sky" if field.radius_deg >= 180 else field
        raise IonoError(
            f"{survey.name} has about {rows / 1e6:.0f} million rows in {where}, and a download may "
            f"have {MOST_ROWS / 1e6:.0f} million. Use a smaller field, or a radio survey."
        )


def download_to_cache(survey: Survey, field: Circle) -> tuple[Sources, list[str]]:
    """Download the field and keep it. An error's message is a cause, without advice."""
    from iono_casa.surveys.download import discard_tiles, download
    from iono_casa.surveys.mirrors import Mirrors, servers

    wider, mirrors = _widened(survey, field), Mirrors(servers())
    with cache.one_download_at_a_time(survey):
        # Another job may have fetched it while this one waited.
        if found := read_cached(survey, field, ("all", "cone")):
            return found
        _log.info("Fetching %s for %s.", survey.name, wider)
        sources, notes = download(survey, wider, mirrors)
        try:
            kept = cache.store(survey, sources, notes, wider)
        except IonoError as error:
            return field.select(sources), [*notes, f"The download is not kept. {error}"]
        discard_tiles(survey, wider)
        for entry in cache.entries(survey):
            if entry.kind == "cone" and entry.path != kept and wider.overhang_deg(entry.field) <= 0:
                with suppress(OSError):
                    entry.path.unlink()
        # Read back, so that this run gets the very numbers that later ones will.
        return field.select(cache.CachedFile(kept, "cone").read()[0]), notes


def _widened(survey: Survey, field: Circle) -> Circle:
    """Add a margin to a field, so that its next snapshot is covered by the cache."""
    ra, dec = field.radec_deg
    # Half a degree more of an optical survey would double a small field's download.
    factor, margin_deg = (1.03, 0.05) if survey.lists_hosts else (1.1, 0.5)
    radius_deg = factor * field.radius_deg + margin_deg
    wider = Circle.of_degrees(to_xyz(round(ra, 2), round(dec, 2)), round(radius_deg, 2))
    is_most = survey.rows_in(wider) > max(_MANY_ROWS, _LARGE_SHARE * survey.rows_in(ALL_SKY))
    return ALL_SKY if is_most or wider.radius_deg >= 180 else wider


def offline_advice(surveys: list[Survey], field: Circle) -> str:
    """Return advice, with commands, on making these surveys available without a network."""
    ra, dec = field.radec_deg
    radius_deg = math.ceil(100 * field.radius_deg) / 100
    where = f"--direction 'J2000 {ra:.3f}deg {dec:.3f}deg' --radius {radius_deg:g}deg"
    names = " ".join(survey.key for survey in surveys)
    return (
        f"On a machine with a network, run\n"
        f"  iono-casa catalog {names} {where if field.radius_deg < 180 else '--allsky'}\n"
        f"and share or copy its cache ({cache.folder_of().parent.parent} here; IONO_CASA_CACHE "
        "sets it). If you have the catalogue as a file, give that as the reference, or run\n"
        f"  iono-casa catalog {surveys[0].key} --register FILE"
    )
