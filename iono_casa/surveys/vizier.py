"""Download a survey from VizieR, and check that each reply is complete."""

from __future__ import annotations

import os
import re
import warnings
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from iono_casa.core.circle import ALL_SKY, Circle
from iono_casa.core.errors import IonoError
from iono_casa.core.progress import progress
from iono_casa.core.sources import Sources
from iono_casa.downloads import client
from iono_casa.downloads.client import DownloadError, Limits, NotOnServerError
from iono_casa.formats.lists.sheet import Sheet
from iono_casa.formats.lists.votable import choose_table
from iono_casa.formats.lists.votable_outline import DamagedVoTableError, Outline
from iono_casa.formats.text.encoding import Text
from iono_casa.surveys.quality import survey_sources
from iono_casa.surveys.records import Survey

DEFAULT_SERVER = "https://vizier.cds.unistra.fr"
# All chosen by hand, and not tried against VizieR. Larger requests are fewer, but more likely to
# time out. Longer limits and waits outlast a busy server, but delay the report of a broken one.
ROWS_PER_REQUEST = 200_000
RETRY_WAITS_S = (2.0, 8.0)
_CONNECT_S = 6.0
_REPLY_S = 300.0


class EmptyReplyError(DownloadError):
    """The server answers with no rows: it is overloaded, or the survey has a hole there."""


def server() -> str:
    """Return the address in IONO_CASA_VIZIER, which may be a bare host name, or else the CDS."""
    chosen = os.environ.get("IONO_CASA_VIZIER", "").strip().rstrip("/") or DEFAULT_SERVER
    return chosen if "://" in chosen else f"https://{chosen}"


def download(survey: Survey, field: Circle) -> tuple[Sources, list[str]]:
    """Return a survey's sources in a field, and warnings. The whole sky is fetched in bands."""
    if field.radius_deg < 180:
        return _cone(survey, field, 0.0)
    south, north = np.sin(np.radians(survey.dec_deg))
    rows = survey.per_square_degree * ALL_SKY.square_degrees * (north - south) / 2
    inner = np.arccos(np.linspace(north, south, int(rows / ROWS_PER_REQUEST) + 2)[1:-1])
    bands = list(pairwise([0.0, *np.degrees(inner).round(2).tolist(), 180.0]))
    parts, notes = [], []
    for near, far in progress(bands, survey.name):
        # Bands overlap a little and are cut here, so that no source is lost or doubled at an edge.
        ring = Circle.of_degrees(ALL_SKY.centre, far + 0.01)
        sources, said = _cone(survey, ring, max(near - 0.01, 0))
        distance = 90 - sources.dec_deg
        parts.append(sources[(distance >= near) & ((distance < far) | (far == 180))])
        notes += said
    return Sources.join(parts), list(dict.fromkeys(notes))


def _cone(survey: Survey, field: Circle, inner_deg: float) -> tuple[Sources, list[str]]:
    """Download the sources of a circle, less those within `inner_deg` of its centre."""
    limit_s = _reply_limit_s()
    limits = Limits(_CONNECT_S, limit_s, limit_s, RETRY_WAITS_S)
    address, query = f"{server()}/viz-bin/votable", _query(survey, field, inner_deg)
    try:
        return client.download(address, partial(_read_reply, survey), limits, post=query)
    except (DownloadError, NotOnServerError) as error:
        raise type(error)(f"{server()} {error}") from None


def _query(survey: Survey, field: Circle, inner_deg: float) -> str:
    """Return the body of the request, as astroquery writes it.

    astroquery does not send it, because it takes only a host's name, and a mirror may need its
    scheme, port or path too.
    """
    from astropy.coordinates import Angle, SkyCoord

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from astroquery.vizier import Vizier

    # "*" is VizieR's own choice of columns, and "**" all of them, which quality flags need.
    extras = [*survey.fluxes, "e_RAJ2000", "e_DEJ2000"]
    extras += [survey.size, f"l_{survey.size}"] if survey.size else []
    columns = ["**"] if survey.cuts or survey.plus_flags else ["*", *extras]
    vizier = Vizier(columns=["_RAJ2000", "_DEJ2000", *columns], catalog=survey.table, row_limit=-1)
    centre = SkyCoord(*field.radec_deg, unit="deg", frame="fk5")
    radii = {"radius": Angle(field.radius_deg, "deg")}
    radii |= {"inner_radius": Angle(inner_deg, "deg")} if inner_deg else {}
    return str(vizier.query_region_async(centre, get_query_payload=True, **radii))


def _read_reply(survey: Survey, content: bytes) -> tuple[Sources, list[str]]:
    """Return the sources in a reply, or raise DownloadError unless it is a whole table."""
    reply, label = content.decode("utf-8-sig", "replace"), Path(f"{survey.name} from VizieR")
    if not reply.strip():
        raise DownloadError("sent an empty reply")
    if "<VOTABLE" not in reply[:5000]:
        raise DownloadError("sent something that is not a catalogue")
    try:
        outline = Outline(label, reply)
        _require_all_rows(outline)
        return _sources(survey, choose_table(Text(label, [reply]), outline))
    except DamagedVoTableError:
        raise DownloadError("sent a reply that was cut off or damaged") from None
    except DownloadError:
        raise
    except IonoError as error:
        raise DownloadError(f"sent a table that cannot be used ({error})") from None


def _require_all_rows(outline: Outline) -> None:
    """Raise if the reply has no rows, or if one of its INFO elements says that some are missing."""
    for name, value in outline.infos:
        failed = name.lower().startswith("error") or value.upper().startswith(("ERROR", "OVERFLOW"))
        if failed or "truncated" in value.lower():
            raise DownloadError(f"reported an error or left rows out ({value[:200]!r})")
    if not any(table.has_rows for table in outline.tables):
        raise EmptyReplyError("sent no rows")


def _sources(survey: Survey, sheet: Sheet) -> tuple[Sources, list[str]]:
    positions = "ra=_RAJ2000,dec=_DEJ2000,frame=J2000" if "_RAJ2000" in sheet.columns else ""
    found = survey_sources(survey, sheet, positions)
    sources = found.sources
    if not survey.size:  # a major axis of which it is not known whether the beam is in it
        sources = replace(sources, size_arcsec=np.full(len(sources), np.nan))
    return sources, found.warnings


def _reply_limit_s() -> float:
    text = os.environ.get("IONO_CASA_VIZIER_TIMEOUT", "")
    return float(text) if re.fullmatch(r"\d*\.?\d+", text) and float(text) > 0 else _REPLY_S
