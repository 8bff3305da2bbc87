"""Download a survey from VizieR, trusting no reply until it has proved whole."""

from __future__ import annotations

import os
import re
import threading
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from iono_casa.core.circle import ALL_SKY, Circle
from iono_casa.core.errors import IonoError
from iono_casa.core.progress import progress
from iono_casa.core.sources import Sources
from iono_casa.formats.text.encoding import Text
from iono_casa.surveys.quality import survey_sources
from iono_casa.surveys.records import Survey

DEFAULT_SERVER = "https://vizier.cds.unistra.fr"
ROWS_PER_REQUEST = 200_000
RETRY_WAITS_S = (2.0, 8.0)
_CONNECT_S = 3.0
_REPLY_S = 300.0
_RECHECK_S = 60.0
_COMPLAINT = re.compile(
    r"""<INFO\b(?=[^>]*(?:name=["']Error|value=["'](?:ERROR|OVERFLOW|[^"']*truncated)))[^>]*>""",
    re.IGNORECASE,
)


class EmptyReplyError(IonoError):
    """The server answers with no rows: it is overloaded, or the survey has a hole there."""


def server() -> str:
    """The address in IONO_CASA_VIZIER, which may be a bare host name, or else the CDS."""
    chosen = os.environ.get("IONO_CASA_VIZIER", "").strip().rstrip("/") or DEFAULT_SERVER
    return chosen if "://" in chosen else f"https://{chosen}"


def require_server() -> None:
    """Refuse within seconds if there is no network, even where a name look-up hangs."""
    if os.environ.get("IONO_CASA_OFFLINE", "") not in ("", "0"):
        raise IonoError("IONO_CASA_OFFLINE forbids downloads")
    # A batch of images on a node without a network waits for the answer once in a while only.
    if cause := _why_unreachable(server(), int(time.monotonic() // _RECHECK_S)):
        raise IonoError(f"{server()} cannot be reached ({cause})")


@lru_cache(maxsize=1)
def _why_unreachable(address: str, period: int) -> str:
    import requests

    try:
        _within(_CONNECT_S + 2, lambda: requests.head(address, timeout=(_CONNECT_S, 1)).close())
    except requests.ReadTimeout:
        return ""  # it is there, though busy
    except (OSError, ValueError) as error:
        return type(error).__name__
    return ""


def download(survey: Survey, field: Circle) -> tuple[Sources, list[str]]:
    """The survey's sources in a field, and warnings. The whole sky comes in bands."""
    if field.radius_deg < 180:
        return _with_retries(survey, field, 0.0)
    south, north = np.sin(np.radians(survey.dec_deg))
    rows = survey.per_square_degree * ALL_SKY.square_degrees * (north - south) / 2
    inner = np.arccos(np.linspace(north, south, int(rows / ROWS_PER_REQUEST) + 2)[1:-1])
    bands = list(pairwise([0.0, *np.degrees(inner).round(2).tolist(), 180.0]))
    parts, notes = [], []
    for near, far in progress(bands, survey.name):
        # Bands overlap a little and are cut here, so that no source is lost or doubled at an edge.
        ring = Circle.of_degrees(ALL_SKY.centre, far + 0.01)
        sources, said = _with_retries(survey, ring, max(near - 0.01, 0))
        distance = 90 - sources.dec_deg
        parts.append(sources[(distance >= near) & ((distance < far) | (far == 180))])
        notes += said
    return Sources.join(parts), list(dict.fromkeys(notes))


def _with_retries(survey: Survey, field: Circle, inner_deg: float) -> tuple[Sources, list[str]]:
    waits = list(RETRY_WAITS_S)
    while True:
        try:
            return _read_reply(survey, _ask(survey, field, inner_deg))
        except IonoError as error:
            if not waits:
                raise type(error)(f"{error}, in {len(RETRY_WAITS_S) + 1} attempts") from None
            time.sleep(waits.pop(0))


def _ask(survey: Survey, field: Circle, inner_deg: float) -> str:
    from astropy.coordinates import Angle, SkyCoord

    client, limit_s = _client(survey), _reply_limit_s()
    client.TIMEOUT = (2 * _CONNECT_S, limit_s)
    centre = SkyCoord(*field.radec_deg, unit="deg", frame="fk5")
    radii = {"radius": Angle(field.radius_deg, "deg")}
    radii |= {"inner_radius": Angle(inner_deg, "deg")} if inner_deg else {}
    try:
        reply = _within(limit_s, lambda: client.query_region_async(centre, cache=False, **radii))
    except OSError as error:  # which every error of `requests` is
        late = isinstance(error, TimeoutError) or "timed out" in str(error)
        status = getattr(getattr(error, "response", None), "status_code", None)
        cause = f"answered with HTTP status {status}" if status else "broke off the connection"
        raise IonoError(f"{server()} {f'took over {limit_s:g} s' if late else cause}") from None
    if reply.status_code != 200:
        raise IonoError(f"{server()} answered with HTTP status {reply.status_code}")
    return str(reply.content.decode("utf-8", "replace"))


def _client(survey: Survey) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from astroquery.vizier import Vizier

    # "*" is VizieR's own choice of columns, and "**" all of them, which quality flags need.
    extras = [*survey.fluxes, "e_RAJ2000", "e_DEJ2000"]
    extras += [survey.size, f"l_{survey.size}"] if survey.size else []
    columns = ["**"] if survey.cuts or survey.plus_flags else ["*", *extras]
    client = Vizier(columns=["_RAJ2000", "_DEJ2000", *columns], catalog=survey.table, row_limit=-1)
    # astroquery takes only a host's name, and a mirror may need its scheme, port or path too.
    client._server_to_url = lambda return_type="votable": f"{server()}/viz-bin/{return_type}"
    return client


def _read_reply(survey: Survey, reply: str) -> tuple[Sources, list[str]]:
    from iono_casa.formats.lists.votable import read_votable

    if not reply.strip():
        raise IonoError(f"{server()} sent an empty reply")
    if "<VOTABLE" not in reply[:5000]:
        raise IonoError(f"{server()} sent something that is not a catalogue")
    if not re.search(r"</VOTABLE>\s*(<!--.*?-->\s*)*$", reply[-5000:], re.DOTALL):
        raise IonoError(f"{server()} sent a reply that was cut off")
    if complaint := _COMPLAINT.search(reply):
        words = " ".join(re.findall(r"""value=["']([^"']*)""", complaint[0]))[:200]
        raise IonoError(f"{server()} reported an error or left rows out ({words!r})")
    if "<TR" not in reply and "<STREAM" not in reply:
        raise EmptyReplyError(f"{server()} sent no rows")
    sheet = read_votable(Text(Path(f"{survey.name} from VizieR"), [reply]))
    positions = "ra=_RAJ2000,dec=_DEJ2000,frame=J2000" if "_RAJ2000" in sheet.columns else ""
    found = survey_sources(survey, sheet, positions)
    sources = found.sources
    if not survey.size:  # a major axis of which it is not known whether the beam is in it
        sources = replace(sources, size_arcsec=np.full(len(sources), np.nan))
    return sources, found.warnings


def _reply_limit_s() -> float:
    text = os.environ.get("IONO_CASA_VIZIER_TIMEOUT", "")
    return float(text) if re.fullmatch(r"\d*\.?\d+", text) and float(text) > 0 else _REPLY_S


def _within(limit_s: float, call: Callable[[], Any]) -> Any:
    """A limit on the whole of a call. A socket's own limit is on each read, and none is on DNS."""
    outcome: list[Any] = []

    def run() -> None:
        try:
            outcome.append(call())
        except Exception as error:  # raised again in the waiting thread
            outcome.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(limit_s)
    if not outcome:
        raise TimeoutError
    if isinstance(outcome[0], Exception):
        raise outcome[0]
    return outcome[0]
