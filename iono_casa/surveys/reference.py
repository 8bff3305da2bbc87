"""Load the reference sources of a field from files and surveys, and join them into one list."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.circle import Circle
from iono_casa.core.errors import IonoError, NoCalibratorsError
from iono_casa.core.observation import Observation
from iono_casa.core.sources import NO_CORRELATED_ERROR, CorrelatedError, Sources, largest
from iono_casa.formats.lists import SourceList, read_sources
from iono_casa.formats.lists.position import AmbiguousUnitError
from iono_casa.surveys.choose import SMALLEST_GAP, choose_surveys, rank_surveys
from iono_casa.surveys.fetch import (
    download_to_cache,
    offline_advice,
    read_cached,
    refuse_too_many_rows,
)
from iono_casa.surveys.records import Survey, survey_named, survey_names

_log = logging.getLogger(__name__)
_SPECTRAL_INDEX = -0.8  # typical of radio galaxies; used only to rank fluxes from several surveys
# The least distance within which two references list one source. Chosen by hand: more drops real
# neighbours, and less keeps a source twice.
_SAME_SOURCE_ARCSEC = 20.0
# When a download fails, a cached circle may fall short by this share of the field's radius. Chosen
# by hand: more lets more runs go on, with a wider rim that has no calibrators.
_CACHE_SLACK = 0.25
# Rows of one file that are nearer than this, and than a tenth of the beam, are one source.
# Chosen by hand: it covers rounding and overlapping tiles, and 0.2% of true hosts have so near a
# neighbour at 25,000 a square degree.
_REPEAT_ARCSEC = 0.5
# Chosen by hand: a warning is due if this share of the field has no survey, and a place is in a
# survey's hole if no source lies within this many of their usual spacings.
_NOTABLE_GAP, _HOLE_SPACINGS = 0.1, 2.5
_FEW_SOURCES = 20  # where fewer are expected, there may be none by chance


@dataclass(frozen=True)
class ReferenceCatalogue:
    """The reference sources of a field. A file is taken to have no `correlated_error`."""

    sources: Sources
    name: str
    beam_arcsec: float | None
    correlated_error: CorrelatedError
    warnings: list[str]
    frequency_hz: float | None = None


def load_reference(
    names: list[str],
    field: Circle,
    observation: Observation,
    columns: str = "",
    role: str = "ref",
    ready: Mapping[str, ReferenceCatalogue] | None = None,
) -> ReferenceCatalogue:
    """Return the reference sources within a circle.

    Parameters
    ----------
    names
        Each is "auto", "radio" (which is "auto" without the optical surveys), a survey or a file.
        Of a source in several, the first position is kept.
    field
        The circle of sky.
    observation
        Its frequency and beam decide which surveys "auto" takes. Proper motions are applied up to
        its time.
    columns
        Overrides the columns that are found in a file.
    role
        Messages call the `columns` parameter `role` + "columns".
    ready
        The sources of any names that the caller has loaded itself, as it must for an image.
    """
    parts: list[ReferenceCatalogue] = []
    for name in dict.fromkeys(names or ["auto"]):
        path = Path(name).expanduser()
        if name.lower() == "auto":
            parts += _automatic(field, observation, required=len(names) < 2)
        elif ready and name in ready:
            parts.append(ready[name])
        elif path.is_file() or (path / "table.dat").exists():
            parts.append(_from_file(path, field, observation, columns, role))
        elif name.lower() == "radio":
            parts += _automatic(field, observation, required=len(names) < 2, optical=False)
        elif survey := survey_named(name):
            parts.append(_from_survey(survey, field))
        else:
            raise IonoError(
                f"{name}: no such file, and no survey has that name. Give a catalogue file, auto, "
                f"or one of {survey_names()}."
            )
    if not any(len(part.sources) for part in parts):
        # Many a field has no source of so sparse a survey as ICRF3, which must not stop a fit.
        only = survey_named(names[0]) if len(names) == 1 else None
        if role == "check" and only and 0 < only.rows_in(field) < _FEW_SOURCES:
            return parts[0]
        raise IonoError(
            f"{', '.join(names)}: has no sources in {field}, so does not cover it. Use "
            "reference='auto', or a catalogue of this part of the sky."
        )
    reference = _joined(parts)
    _log.info(
        "The reference %s has %d sources in %s.", reference.name, len(reference.sources), field
    )
    return reference


@lru_cache(maxsize=4)
def _read_once(path: Path, size: int, changed_ns: int, columns: str) -> SourceList:
    return read_sources(path, columns, as_reference=True)


def _read(path: Path, columns: str) -> SourceList:
    status = (path if path.is_file() else path / "table.f0").stat()
    return _read_once(path.absolute(), status.st_size, status.st_mtime_ns, columns)


def has_positions(path: Path, columns: str) -> bool:
    """Say whether the file holds a table of positions."""
    try:
        _read(path, columns)
    except IonoError as error:
        return isinstance(error, AmbiguousUnitError)
    return True


def _renamed(message: str, role: str) -> str:
    """Reword the list reader's advice, because `columns` has no effect on a reference."""
    return message.replace(" columns=", f" {role}columns=")


def _from_file(
    path: Path, field: Circle, observation: Observation, columns: str, role: str
) -> ReferenceCatalogue:
    try:
        try:
            found = _read(path, columns)
        except AmbiguousUnitError:
            found = read_sources(path, columns, field.contains, as_reference=True)
    except IonoError as error:
        raise IonoError(_renamed(str(error), role)) from None
    sources, warnings = field.select(found.sources), list(found.warnings)
    if found.proper_motions:
        rows = field.contains(found.sources.xyz)
        sources, lacking = found.proper_motions[rows].moved(
            found.sources[rows], observation.time_mjd
        )
        if lacking:
            warnings.append(f"{path}: its proper motions are not applied, for want of {lacking}.")
    own_arcsec = observation.beam.mean_arcsec if observation.beam else np.inf
    sources = sources.distinct(min(_REPEAT_ARCSEC, own_arcsec / 10))
    warnings = [_renamed(warning, role) for warning in warnings]
    beam, frequency_hz = found.observation.beam, found.observation.frequency_hz
    beam_arcsec = beam.mean_arcsec if beam else None
    return ReferenceCatalogue(
        sources, path.name, beam_arcsec, NO_CORRELATED_ERROR, warnings, frequency_hz
    )


def _as_reference(
    survey: Survey, field: Circle, sources: Sources, warnings: list[str]
) -> ReferenceCatalogue:
    shared = replace(survey.correlated_error, sigma_arcsec=survey.accuracy_in(field))
    frequency_hz = None if survey.lists_hosts else survey.frequency_hz
    return ReferenceCatalogue(
        sources, survey.name, survey.beam_arcsec, shared, warnings, frequency_hz
    )


def _from_survey(survey: Survey, field: Circle) -> ReferenceCatalogue:
    found = read_cached(survey, field)
    nothing: tuple[Sources, list[str]] = Sources.at([], []), []
    if found is None and not survey.may_reach(field):
        found = nothing
    elif found is None:
        refuse_too_many_rows(survey, field)
    try:
        found = found or download_to_cache(survey, field)
    except IonoError as error:
        found = read_cached(survey, field, slack=_CACHE_SLACK)
        if found is None and not survey.covers(field.probes).any():
            found = nothing
        if found is None:
            raise IonoError(
                f"{survey.name} is not cached for {field}, and {error}. "
                f"{offline_advice([survey], field)}"
            ) from None
    sources, warnings = found
    if len(sources) and (missed := 1 - survey.covers(field.probes).mean()) > _NOTABLE_GAP:
        warnings = [*warnings, f"{survey.name} ({survey.sky}) misses {missed:.0%} of the field."]
    return _as_reference(survey, field, sources, warnings)


def _automatic(
    field: Circle, observation: Observation, required: bool, optical: bool = True
) -> list[ReferenceCatalogue]:
    """Load the best survey that can be had, then the next best wherever that leaves a gap."""
    parts: list[tuple[Survey, ReferenceCatalogue]] = []
    gaps = np.ones(len(field.probes), bool)
    failures: dict[Survey, IonoError] = {}
    order = rank_surveys(field, observation, optical)
    for survey in order:
        if (gaps & survey.covers(field.probes)).mean() < SMALLEST_GAP:
            continue
        found = _if_available(survey, field, failures)
        if found is None or not len(found[0]):
            continue
        sources, warnings = found
        if survey.lists_hosts:  # which are matched in another way, so nothing is joined to them
            parts.append((survey, _as_reference(survey, field, sources, warnings)))
            gaps[:] = False
            break
        gaps &= ~_reaches(survey, sources, field.probes)
        for earlier, part in parts:
            sources = sources[~_reaches(earlier, part.sources, sources.xyz)]
        if len(sources):
            parts.append((survey, _as_reference(survey, field, sources, warnings)))
    references = [part for _, part in parts]
    if not references and required:
        raise _nothing_available(field, choose_surveys(field, observation, optical), failures)
    for survey, cause in list(failures.items())[: bool(references)]:
        if order.index(survey) < order.index(parts[0][0]):
            references[0].warnings.append(
                f"{survey.name} would suit better than {references[0].name}, but it is not cached "
                f"and {cause}."
            )
    if references and gaps.mean() > _NOTABLE_GAP:
        references[0].warnings.append(f"The surveys at hand miss {gaps.mean():.0%} of the field.")
    return references


def _if_available(
    survey: Survey, field: Circle, failures: dict[Survey, IonoError]
) -> tuple[Sources, list[str]] | None:
    """Return a survey's sources from the cache or the server, or None, noting any failure.

    Servers that have failed are left alone, unless the fault may lie with one table. The optical
    tables are much harder to serve, so their failure says nothing of the radio ones.
    """
    if found := read_cached(survey, field):
        return found
    from iono_casa.surveys.completeness import EmptyReplyError
    from iono_casa.surveys.vizier import ReportedError, UnusableTableError

    alike = [error for other, error in failures.items() if other.lists_hosts == survey.lists_hosts]
    of_one_table = EmptyReplyError, ReportedError, UnusableTableError
    if len(alike) < 2 and all(isinstance(error, of_one_table) for error in alike):
        try:
            return download_to_cache(survey, field)
        except IonoError as error:
            failures[survey] = error
    return read_cached(survey, field, slack=_CACHE_SLACK)


def _nothing_available(
    field: Circle, wanted: list[Survey], failures: dict[Survey, IonoError]
) -> IonoError:
    """Return the error for a field with no reference.

    A failed download is a fault to mend, so it does not allow the fallback to theory.
    """
    if not failures:
        return NoCalibratorsError(f"No survey has sources in {field}.")
    return IonoError(
        f"No survey is cached for {field}, and {next(iter(failures.values()))}. "
        f"{offline_advice(wanted, field)}"
    )


def _reaches(survey: Survey, sources: Sources, xyz: Floats) -> Bools:
    """Mark the directions in the footprint, except in holes far wider than the sources' spacing."""
    from scipy.spatial import cKDTree

    tree = cKDTree(sources.xyz, balanced_tree=False)
    # The third neighbour, because the first is often the other lobe of the same galaxy.
    spacing = np.median(tree.query(sources.xyz[:: len(sources) // 200 + 1], k=[4])[0])
    return np.asarray(survey.covers(xyz) & (tree.query(xyz)[0] < _HOLE_SPACINGS * spacing))


def _joined(parts: list[ReferenceCatalogue]) -> ReferenceCatalogue:
    """Join references, scaling fluxes to the first one's frequency so that they rank together."""
    warnings = [warning for part in parts for warning in part.warnings]
    warnings += [
        f"{part.name} has no sources in the field." for part in parts if not len(part.sources)
    ]
    first, *others = parts = [part for part in parts if len(part.sources)]
    beams = [part.beam_arcsec for part in parts if part.beam_arcsec]
    sources = first.sources
    for part in others:
        from scipy.spatial import cKDTree

        same = sphere.chord(max([_SAME_SOURCE_ARCSEC, *(b / 2 for b in beams)]) * sphere.ARCSEC)
        nearest = cKDTree(sources.xyz).query(part.sources.xyz, distance_upper_bound=same)[0]
        new = part.sources[np.isinf(nearest)]
        if first.frequency_hz and part.frequency_hz:
            scale = (first.frequency_hz / part.frequency_hz) ** _SPECTRAL_INDEX
            new = replace(new, flux_jy=new.flux_jy * scale)
        sources = Sources.join([sources, new])
    name, shared = "+".join(part.name for part in parts), largest(p.correlated_error for p in parts)
    return ReferenceCatalogue(
        sources, name, max(beams, default=None), shared, warnings, first.frequency_hz
    )
