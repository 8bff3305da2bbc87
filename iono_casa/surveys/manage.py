"""List, fill and empty the cache of surveys. Each function gives a task's result."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from iono_casa.core.circle import Circle
from iono_casa.core.errors import IonoError
from iono_casa.core.files import check_output, replacing
from iono_casa.core.observation import Observation
from iono_casa.core.sources import Sources
from iono_casa.formats.lists.choices import parse_choices
from iono_casa.formats.lists.detect import open_sheet
from iono_casa.interface.results.catalog import CatalogResult, SurveyDescription
from iono_casa.surveys import cache
from iono_casa.surveys.fetch import (
    download_to_cache,
    offline_advice,
    read_cached,
    refuse_too_many_rows,
)
from iono_casa.surveys.quality import survey_sources
from iono_casa.surveys.records import SURVEYS, Survey, survey_named, survey_names
from iono_casa.surveys.reference import load_reference


def named(names: list[str]) -> list[Survey]:
    """Look up surveys by name, and refuse a name that is unknown."""
    if unknown := [name for name in names if survey_named(name) is None]:
        raise IonoError(f"{unknown[0]}: no survey has that name. Choose from {survey_names()}.")
    return list(dict.fromkeys(filter(None, map(survey_named, names))))


def listing(surveys: list[Survey]) -> CatalogResult:
    """List these surveys, or all of them, with what the cache holds of each."""
    lines = [f"{'survey':14} {'MHz':>7} {'beam':>5} {'error':>5}  {'sky (deg)':28} cached"]
    for survey in surveys or SURVEYS:
        kinds = [entry.kind for entry in cache.entries(survey)]
        held = ["registered copy"] * ("local" in kinds) + ["whole survey"] * ("all" in kinds)
        held += [f"{count} field{'s' * (count > 1)}"] if (count := kinds.count("cone")) else []
        held += (
            [f"{count} tiles to resume from"] if (count := len(cache.tile_files(survey))) else []
        )
        optical = survey.photometry
        band = f"{optical.band} band" if optical else f"{survey.frequency_hz / 1e6:.0f}"
        beam = f'{survey.beam_arcsec:g}"' if survey.beam_arcsec else "-"
        lines.append(
            f"{survey.key:14} {band:>7} {beam:>5} "
            f'{survey.accuracy_arcsec:4g}"  '
            f"{survey.sky:28} {', '.join(held) or '-'}"
        )
    lines.append(f"The cache is in {cache.folder_of()}.")
    lines.append("To fetch a survey, give imagename, direction and radius, or allsky.")
    return _result(surveys, lines)


def register(survey: Survey, path: Path, columns: str, overwrite: bool) -> CatalogResult:
    """Copy a file's sources into the cache, under a survey's name."""
    if not overwrite and any(entry.kind == "local" for entry in cache.entries(survey)):
        raise IonoError(
            f"{survey.name} has a registered copy already. Set overwrite to replace it."
        )
    found = survey_sources(survey, open_sheet(path, parse_choices(columns)), columns)
    found = replace(found, sources=found.sources.distinct())
    warnings, count = list(found.warnings), len(found.sources)
    if (beyond := 1 - survey.covers(found.sources.xyz).mean()) > 0.1:
        warnings.append(
            f"{beyond:.0%} of {path} lies outside {survey.name} ({survey.sky}). Check that it is "
            "that survey, whose frequency, beam and accuracy it is now taken to have."
        )
    kept = cache.store(survey, found.sources, [], None)
    summary = [f"Registered {count} sources of {path} as {survey.key}, in {kept}."]
    return {**_result([survey], summary, warnings), "reference": survey.name, "n_sources": count}


def remove(surveys: list[Survey]) -> CatalogResult:
    """Delete what the cache holds of these surveys."""
    lines = []
    for survey in surveys:
        held = [entry.path for entry in cache.entries(survey)] + cache.tile_files(survey)
        for path in held:
            path.unlink(missing_ok=True)
        lines.append(f"Removed {len(held)} cached file{'s' * (len(held) != 1)} of {survey.name}.")
    return _result(surveys, lines)


def field_of_image(path: Path, given: Observation) -> tuple[Circle, Observation]:
    """Return an image's footprint, widened by a fit's search radius, and its observation."""
    from iono_casa.formats.images import open_image
    from iono_casa.infield.matching.candidates import default_max_offset

    with open_image(path) as image:
        footprint = image.grid.footprint()
        observation = given.filled_from(image.observation)
    radius_deg = footprint.radius_deg + default_max_offset(observation) / 3600
    return Circle.of_degrees(footprint.centre, radius_deg), observation


def fetch(
    surveys: list[Survey],
    field: Circle,
    observation: Observation,
    target: Path | None,
    overwrite: bool,
) -> CatalogResult:
    """Bring a field's reference sources into the cache.

    Parameters
    ----------
    surveys
        The surveys to fetch. If there are none, those that "auto" would use.
    field
        The circle of sky.
    observation
        The frequency and beam for which surveys are chosen.
    target, overwrite
        A FITS or CSV file for the sources, if one is wanted, and whether to replace it.
    """
    if target is not None:
        check_output(target, overwrite)
        if target.suffix.lower() not in (".fits", ".fit", ".csv"):
            raise IonoError(f"{target}: must end in .fits or .csv. Change the name.")
    for survey in surveys:
        # A registered copy may be a small part, so it does not stand for a whole survey.
        if field.radius_deg >= 180 and not read_cached(survey, field, ("all",)):
            refuse_too_many_rows(survey, field)
            try:
                download_to_cache(survey, field)
            except IonoError as error:
                cause = f"{survey.name} cannot be fetched: {error}."
                raise IonoError(f"{cause} {offline_advice([survey], field)}") from None
    names = [survey.key for survey in surveys] or ["auto"]
    found = load_reference(names, field, observation)
    if lost := [warning for warning in found.warnings if "is not kept" in warning and not target]:
        raise IonoError(lost[0])
    where = "the whole sky" if field.radius_deg >= 180 else field
    summary = [f"{found.name} has {len(found.sources)} sources in {where}."]
    summary.append(f"They are cached in {cache.folder_of()}.")
    if target is not None:
        with replacing(target, overwrite) as partial:
            _export(found.sources, partial)
        summary.append(f"Wrote {target}.")
    used = surveys or named(found.name.split("+"))
    return {
        **_result(used, summary, found.warnings),
        "reference": found.name,
        "n_sources": len(found.sources),
        "outfile": str(target or ""),
    }


def _export(sources: Sources, path: Path) -> None:
    if path.suffix.lower() != ".csv":
        cache.write_sources(sources, path, [])
        return
    names = "ra_deg,dec_deg,flux_jy,ra_err_arcsec,dec_err_arcsec,size_arcsec"
    columns = cache.columns_for(sources)
    names += ",magnitude" * ("magnitude" in columns)
    values = np.transpose([getattr(sources, key) for key, _ in columns.values()])
    formats = ["%.7f"] * 2 + ["%.6g"] * (len(columns) - 2)
    np.savetxt(path, values, formats, ",", header=names, comments="")


def self_test(surveys: list[Survey]) -> CatalogResult:
    """Ask the services for known pieces of these surveys, or of all surveys and TEC archives."""
    from iono_casa.surveys import selftest

    checks = selftest.run(surveys)
    failed = selftest.count_failures(checks)
    result = _result(surveys, selftest.table(checks))
    return {**result, "checks": checks, "n_failed": failed}


def _result(
    surveys: list[Survey], summary: list[str], warnings: list[str] | None = None
) -> CatalogResult:
    described: list[SurveyDescription] = [
        {
            "name": survey.key,
            "table": survey.table,
            "frequency": survey.frequency_hz,
            "beam": survey.beam_arcsec,
            "accuracy": survey.accuracy_arcsec,
            "sky": survey.sky,
            "files": [str(entry.path) for entry in cache.entries(survey)],
        }
        for survey in surveys or SURVEYS
    ]
    return {
        "surveys": described,
        "cache": str(cache.folder_of()),
        "summary": summary,
        "warnings": warnings or [],
    }
