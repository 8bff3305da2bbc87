"""Ask one VizieR server for one circle of a survey, and check that the reply is a whole table."""

from __future__ import annotations

import os
import re
import warnings
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from iono_casa.core.circle import Circle
from iono_casa.core.errors import IonoError
from iono_casa.core.sources import Sources
from iono_casa.downloads import client
from iono_casa.downloads.client import DownloadError, Limits
from iono_casa.formats.lists.sheet import Sheet
from iono_casa.formats.lists.votable import choose_table
from iono_casa.formats.lists.votable_outline import DamagedVoTableError, Outline
from iono_casa.formats.text.encoding import Text
from iono_casa.surveys.completeness import require_complete
from iono_casa.surveys.quality import survey_sources
from iono_casa.surveys.records import Survey

# Chosen by hand, and not tried against VizieR. Longer limits outlast a busy server, but delay the
# turn to the next mirror.
_CONNECT_S = 6.0
_REPLY_S = 300.0


class UnusableTableError(DownloadError):
    """The server sends a whole table, but not one from which positions can be read."""


class ReportedError(DownloadError):
    """The reply itself says that the request failed, or that rows are missing."""


@dataclass(frozen=True)
class SurveyReply:
    """The sources that pass a survey's cuts, and the table as it came, if it had any rows."""

    sources: Sources
    warnings: list[str]
    sheet: Sheet | None = None


def ask_for_all(survey: Survey, field: Circle, server: str) -> SurveyReply:
    """Return a survey's sources in a circle, having checked that none were silently left out."""
    reply = ask(survey, field, server)
    require_complete(survey, field, reply.sources, lambda part: ask(survey, part, server).sources)
    return reply


def ask(survey: Survey, field: Circle, server: str, usual_limit_s: float = _REPLY_S) -> SurveyReply:
    """Make one request. IONO_CASA_VIZIER_TIMEOUT overrides the time that it may take."""
    limit_s = _chosen_limit_s() or usual_limit_s
    limits, query = Limits(_CONNECT_S, limit_s, limit_s, ()), _query(survey, field)
    return client.download(f"{server}/viz-bin/votable", partial(_read_reply, survey), limits, query)


def _query(survey: Survey, field: Circle) -> str:
    """Return the body of the request, as astroquery writes it.

    astroquery does not send it, because it takes only a host's name, and a mirror may need its
    scheme, port or path too.
    """
    from astropy.coordinates import Angle, SkyCoord

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from astroquery.vizier import Vizier

    photometry = survey.photometry
    vizier = Vizier(
        columns=["_RAJ2000", "_DEJ2000", *_columns(survey)],
        column_filters={photometry.column: photometry.constraint} if photometry else {},
        catalog=survey.table,
        row_limit=-1,
    )
    centre = SkyCoord(*field.radec_deg, unit="deg", frame="fk5")
    radius = Angle(field.radius_deg, "deg")
    return str(vizier.query_region_async(centre, get_query_payload=True, radius=radius))


def _columns(survey: Survey) -> list[str]:
    """Return the columns to ask for. "*" is VizieR's own choice, and "**" is all of them."""
    if survey.photometry:
        return [survey.photometry.column]
    cuts = [cut.column for cut in survey.cuts]
    if survey.plus_flags or not all(name.isidentifier() for name in cuts):
        return ["**"]
    sizes = [survey.size, f"l_{survey.size}"] if survey.size else []
    return ["*", *survey.fluxes, "e_RAJ2000", "e_DEJ2000", *sizes, *cuts]


def _read_reply(survey: Survey, content: bytes) -> SurveyReply:
    """Return the sources in a reply, or raise DownloadError unless it is a whole table."""
    reply, label = content.decode("utf-8-sig", "replace"), Path(f"{survey.name} from VizieR")
    if not reply.strip():
        raise DownloadError("sent an empty reply")
    if "<VOTABLE" not in reply[:5000]:
        raise DownloadError("sent something that is not a catalogue")
    try:
        outline = Outline(label, reply)
        _require_no_error(outline)
        if not any(table.has_rows for table in outline.tables):
            return SurveyReply(Sources.at([], []), [])
        return _sources(survey, choose_table(Text(label, [reply]), outline))
    except DamagedVoTableError:
        raise DownloadError("sent a reply that was cut off or damaged") from None
    except DownloadError:
        raise
    except IonoError as error:
        raise UnusableTableError(f"sent a table that cannot be used ({error})") from None


def _require_no_error(outline: Outline) -> None:
    """Raise if one of the reply's INFO elements says that rows are missing."""
    for name, value in outline.infos:
        failed = name.lower().startswith("error") or value.upper().startswith(("ERROR", "OVERFLOW"))
        if failed or "truncated" in value.lower():
            raise ReportedError(f"reported an error or left rows out ({value[:200]!r})")


def _sources(survey: Survey, sheet: Sheet) -> SurveyReply:
    positions = "ra=_RAJ2000,dec=_DEJ2000,frame=J2000" if "_RAJ2000" in sheet.columns else ""
    found = survey_sources(survey, sheet, positions)
    sources = found.sources
    if not survey.size:  # a major axis of which it is not known whether the beam is in it
        sources = replace(sources, size_arcsec=np.full(len(sources), np.nan))
    return SurveyReply(sources, found.warnings, sheet)


def _chosen_limit_s() -> float:
    text = os.environ.get("IONO_CASA_VIZIER_TIMEOUT", "")
    return float(text) if re.fullmatch(r"\d*\.?\d+", text) else 0.0
