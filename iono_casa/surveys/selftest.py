"""Ask each survey and TEC archive for one small known piece, and compare it with our records."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.errors import IonoError
from iono_casa.core.progress import progress
from iono_casa.downloads import client, tec_maps
from iono_casa.downloads.client import DownloadError
from iono_casa.formats.lists.sheet import Sheet
from iono_casa.interface.results.catalog import ServiceCheck
from iono_casa.surveys import vizier
from iono_casa.surveys.mirrors import Mirrors, servers
from iono_casa.surveys.records import SURVEYS, Survey

_OK, _MISMATCH, _NO_ANSWER = "ok", "mismatch", "no answer"
_REPLY_S = 30.0  # ample for a few dozen rows
# One day with the old names of the maps and one with the new: 2020-01-08 and 2024-12-14.
_MAP_DAYS_MJD = (58856, 60658)
_RAPID_AGE_DAYS = 3  # a rapid map is out by then, and not yet withdrawn
_UNIX_EPOCH_MJD = 40587
# These limits are loose, since they are to catch a wrong unit or table and not a poor survey.
_DENSITY_FACTOR = 10
_LEAST_TOLERANCE_ARCSEC = 2.0
_LARGEST_MEDIAN_ERROR_ARCSEC = 60.0
_MAGNITUDE_RANGE = 5.0


def run(surveys: list[Survey]) -> list[ServiceCheck]:
    """Check the mirrors and these surveys, or with none every survey and archive. Cache nothing."""
    if client.is_offline():
        raise IonoError("The self-test needs a network, and IONO_CASA_OFFLINE is set. Unset it.")
    causes = client.why_each_unreachable(servers())
    checks = [_mirror(server, cause) for server, cause in causes.items()]
    working = [check["name"] for check in checks if check["status"] == _OK]
    checks += [_survey(survey, working) for survey in progress(surveys or SURVEYS, "Surveys")]
    return checks if surveys else checks + list(_archives())


def count_failures(checks: list[ServiceCheck]) -> int:
    """Count the failed surveys and archives. A mirror may be down, so long as another serves."""
    return sum(check["status"] != _OK and check["kind"] != "mirror" for check in checks)


def table(checks: list[ServiceCheck]) -> list[str]:
    """Lay out the checks as lines of a table, with the verdict below it."""
    width = max(len(check["name"]) for check in checks)
    lines = [f"{'kind':7} {'name':{width}} {'result':9} details"]
    lines += [f"{c['kind']:7} {c['name']:{width}} {c['status']:9} {c['details']}" for c in checks]
    counted = sum(check["kind"] != "mirror" for check in checks)
    lines.append(
        f"{counted - count_failures(checks)} of {counted} surveys and maps are as expected."
    )
    if any(check["status"] == _MISMATCH for check in checks):
        lines.append("A mismatch means that iono_casa is out of date. Please report this table.")
    return lines


def _check(kind: str, name: str, status: str, details: str) -> ServiceCheck:
    return {"kind": kind, "name": name, "status": status, "details": details}


def _landmark(survey: Survey, server: str) -> vizier.SurveyReply:
    return vizier.ask(survey, survey.small_circle(survey.landmark.xyz), server, _REPLY_S)


def _mirror(server: str, why_unreachable: str) -> ServiceCheck:
    """Check that a mirror gives rows of the first survey, which every mirror holds."""
    if why_unreachable:
        return _check("mirror", server, _NO_ANSWER, f"cannot be reached ({why_unreachable})")
    try:
        count = len(_landmark(SURVEYS[0], server).sources)
    except IonoError as error:
        return _check("mirror", server, _NO_ANSWER, str(error))
    return _check(
        "mirror", server, _OK if count else _NO_ANSWER, f"{count} rows of {SURVEYS[0].name}"
    )


def _survey(survey: Survey, working: list[str]) -> ServiceCheck:
    """Check one survey, at the first of the working mirrors that has rows of it."""
    result = partial(_check, "survey", survey.key)
    if not working:
        return result(_NO_ANSWER, "no mirror works")

    def rows_from(server: str) -> vizier.SurveyReply:
        if (reply := _landmark(survey, server)).sheet is None:
            raise vizier.UnusableTableError(f"has no rows of {survey.table} where it should")
        return reply

    try:
        reply = Mirrors(working).ask(rows_from)
    except IonoError as error:
        is_wrong = isinstance(error, vizier.UnusableTableError | vizier.ReportedError)
        return result(_MISMATCH if is_wrong else _NO_ANSWER, str(error))
    faults = [*reply.warnings, *_column_faults(survey, reply.sheet), *_value_faults(survey, reply)]
    if faults:
        return result(_MISMATCH, "; ".join(fault.rstrip(".") for fault in faults))
    source = survey.landmark.source
    found = f', {source} is {_nearest_arcsec(survey, reply):.2f}" off' if source else ""
    return result(_OK, f"{len(reply.sources)} sources{found}")


def _column_faults(survey: Survey, sheet: Sheet | None) -> Iterator[str]:
    """Describe each column that is missing or has the wrong unit. Cuts warn for themselves."""
    if sheet is None:
        return
    brightness = survey.photometry.column if survey.photometry else "".join(survey.fluxes[:1])
    wanted = filter(None, ["_RAJ2000", "_DEJ2000", brightness, survey.size])
    if missing := [name for name in wanted if not sheet.find(name)]:
        yield f"lacks {', '.join(missing)} (it has {', '.join(sheet.columns)})"
    for name, units in (("".join(survey.fluxes[:1]), ("jy", "mjy")), (survey.size, ("arcsec",))):
        if name and (found := sheet.find(name)):
            unit = sheet.unit(found)
            if unit.lower().split("/")[0].split(".")[0] not in units:
                yield f"{name} has the unit {unit!r}"


def _value_faults(survey: Survey, reply: vizier.SurveyReply) -> Iterator[str]:
    """Describe what is implausible in the positions, their errors and the magnitudes."""
    sources, circle = reply.sources, survey.small_circle(survey.landmark.xyz)
    expected = survey.per_square_degree * circle.square_degrees
    if not expected / _DENSITY_FACTOR <= len(sources) <= expected * _DENSITY_FACTOR:
        yield f"has {len(sources)} sources where about {expected:.0f} are expected"
    if not len(sources):
        return
    if outside := int((~circle.nearly_contains(sources.xyz)).sum()):
        yield f"{outside} positions lie outside the circle that was asked for"
    tolerance_arcsec = max((survey.beam_arcsec or 0) / 2, _LEAST_TOLERANCE_ARCSEC)
    if survey.landmark.source and (apart := _nearest_arcsec(survey, reply)) > tolerance_arcsec:
        yield f'the nearest source to {survey.landmark.source} is {apart:.1f}" from it'
    errors = sources.north_error_arcsec[np.isfinite(sources.north_error_arcsec)]
    if len(errors) and np.median(errors) > _LARGEST_MEDIAN_ERROR_ARCSEC:
        yield f'the median position error is {np.median(errors):.0f}"'
    magnitudes = sources.magnitude[np.isfinite(sources.magnitude)]
    if survey.photometry and len(magnitudes):
        faintest, median = survey.photometry.faintest, np.median(magnitudes)
        if not faintest - _MAGNITUDE_RANGE < median <= faintest:
            yield f"the median magnitude is {median:.1f}, for a limit of {faintest:g}"


def _nearest_arcsec(survey: Survey, reply: vizier.SurveyReply) -> float:
    return float(sphere.separation(reply.sources.xyz, survey.landmark.xyz).min() / sphere.ARCSEC)


def _archives() -> Iterator[ServiceCheck]:
    """Fetch and read one map from each address. A host that fails is not asked again."""
    recent_mjd = int(time.time() // 86400) + _UNIX_EPOCH_MJD - _RAPID_AGE_DAYS
    asked = [(day, url) for day in _MAP_DAYS_MJD for url in tec_maps.addresses(day, lasting=True)]
    asked.append((recent_mjd, tec_maps.rapid_address(recent_mjd)))
    failed: dict[str, str] = {}
    with tempfile.TemporaryDirectory() as folder:
        for day_mjd, address in progress(asked, "TEC maps"):
            host, name = urlsplit(address).netloc, address.rpartition("/")[2]
            status, details = _OK, "read"
            if host in failed:
                status, details = _NO_ANSWER, failed[host]
            else:
                try:
                    tec_maps.download_map(address, day_mjd, Path(folder) / name)
                except DownloadError as error:
                    status = _NO_ANSWER
                    details = failed[host] = str(error)
                except IonoError as error:
                    status, details = _MISMATCH, str(error)
            yield _check("TEC map", host, status, f"{name}: {details}")
