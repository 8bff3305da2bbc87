"""Match snapshots to the reference, and fit them as one field, a band or a time series."""

from __future__ import annotations

import logging
import math
from contextlib import suppress
from dataclasses import replace

from iono_casa.core.errors import IonoError, NoCalibratorsError
from iono_casa.core.progress import progress
from iono_casa.core.sources import NO_CORRELATED_ERROR, largest
from iono_casa.infield.epochs import around, by_pointing, by_time
from iono_casa.infield.fit import FieldFitOptions, fit_epochs, spans_a_band
from iono_casa.infield.gp.learn import FEWEST_SOURCES
from iono_casa.infield.matching.match import Catalogue
from iono_casa.infield.snapshot import Snapshot
from iono_casa.ladder.catalogues import catalogue_for, max_offset_for
from iono_casa.ladder.fallback import predicted
from iono_casa.ladder.opened import OpenInputs
from iono_casa.ladder.request import Request
from iono_casa.ladder.summary import described, figures_of
from iono_casa.solution.content import SolutionData
from iono_casa.solution.info import SolutionInfo
from iono_casa.solution.mapping import SkyMapping

_log = logging.getLogger(__name__)

# A joint fit solves for all its times at once, so more of them would cost too much time and memory.
_MOST_JOINT_EPOCHS = 8
# Snapshots whose frequencies agree to about this share are best served by the same survey.
_SAME_BAND = 0.1


def matched_snapshots(
    snapshots: list[Snapshot], request: Request, warnings: list[str]
) -> list[Snapshot]:
    """Match each snapshot to the reference, or record in it why that failed."""
    if request.is_relative:
        return snapshots
    shared = _shared_catalogues(snapshots, request, warnings)
    return [
        _paired(one, shared.get(one), request, warnings) for one in progress(snapshots, "matching")
    ]


def _shared_catalogues(
    snapshots: list[Snapshot], request: Request, warnings: list[str]
) -> dict[Snapshot, Catalogue]:
    """Load the reference of a series once for each band and pointing."""
    epochs, _ = _by_time(snapshots, [])
    if len(epochs) == 1 or request.reference == ["none"]:
        return {}
    groups: dict[tuple[int, int], list[Snapshot]] = {}
    for number, stretch in enumerate(by_pointing(epochs)):
        for one in stretch:
            band = round(math.log(one.observation.frequency_hz or 1) / _SAME_BAND)
            if not (one.matching or one.failure):
                groups.setdefault((number, band), []).append(one)
    shared: dict[Snapshot, Catalogue] = {}
    for group in groups.values():
        whole = replace(group[0], circle=around([one.circle for one in group]))
        # A cache may hold each snapshot's field and not the circle around them. Each then asks
        # for its own, and meets any real fault again.
        with suppress(IonoError):
            found = catalogue_for(whole, request.reference, request.refcolumns, request, warnings)
            shared |= dict.fromkeys(group, found)
    return shared


def _paired(
    snapshot: Snapshot, catalogue: Catalogue | None, request: Request, warnings: list[str]
) -> Snapshot:
    if snapshot.matching or snapshot.failure:
        return snapshot
    if request.reference == ["none"]:
        return replace(snapshot, failure=f"{snapshot.name}: no reference was asked for")
    try:
        catalogue = catalogue or catalogue_for(
            snapshot, request.reference, request.refcolumns, request, warnings
        )
    except NoCalibratorsError as error:
        return replace(snapshot, failure=f"{snapshot.name}: {str(error).rstrip('.')}")
    snapshot = replace(snapshot, catalogue=catalogue)
    paired = snapshot.matched(max_offset_for(snapshot, request), facets=request.facets)
    if paired.failure and catalogue.host_density and request.reference == ["auto"]:
        # A radio survey needs fewer sources than an optical one, and finds larger offsets.
        with suppress(IonoError):
            again = _paired(snapshot, None, replace(request, reference=["radio"]), warnings)
            if again.matching:
                warnings.append(f"{paired.failure}. A radio survey is used instead.")
                return again
    return paired


def fitted_solution(
    snapshots: list[Snapshot], request: Request, opened: OpenInputs, warnings: list[str]
) -> SolutionData:
    """Fit one solution to the snapshots. One must have matches, unless the frame is relative."""
    epochs, times = _by_time(snapshots, warnings)
    if request.is_relative and len(epochs) < 2:
        raise IonoError(
            f'{snapshots[0].name}: reference="self" aligns snapshots to their own mean positions, '
            "so it needs snapshots of two or more times, and there is only one. Give the whole "
            "series to ionofit, or a catalogue or an image as the reference."
        )
    _log.info("Fitting offsets to %d matched sources.", sum(one.n_matched for one in snapshots))
    first = min(snapshots, key=lambda snapshot: snapshot.observation.frequency_hz or 0)
    known = first.observation
    if known.frequency_hz is None and any(s.observation.frequency_hz for s in snapshots):
        raise IonoError(f"{first.name}: has no frequency, though other inputs do. Give frequency=.")
    shared = request.reference_error or largest(
        snapshot.catalogue.correlated_error for snapshot in snapshots if snapshot.catalogue
    )
    shared = NO_CORRELATED_ERROR if request.is_relative else shared
    options = FieldFitOptions(request.model, known.frequency_hz, shared, facets=request.facets)
    if len(epochs) > 1:
        middle, length_s = (times[0] + times[-1]) / 2, (times[-1] - times[0]) * 86400
        known = replace(known, time_mjd=middle, duration_s=length_s + (known.duration_s or 0))
    joint = spans_a_band(snapshots) and not request.is_relative
    few = len(epochs) <= _MOST_JOINT_EPOCHS and all(any(s.n_matched for s in e) for e in epochs)
    if len(epochs) > 1 and not (joint and few):
        from iono_casa.ladder.night import night_solution

        if joint:
            warnings.append(
                "No instrumental part was separated: that needs at most "
                f"{_MOST_JOINT_EPOCHS} times, each with calibrators."
            )
        return night_solution(epochs, known, options, request, opened.nights)
    prior = _theory_as_prior(first, request, opened, warnings) if len(snapshots) == 1 else None
    fit = fit_epochs(epochs, replace(options, prior=prior), joint)
    figures = figures_of(fit.table, snapshots, fit.storage_error_arcsec)
    data = SolutionData(
        method="infield",
        observation=known,
        static=fit.fields[0] if len(epochs) == 1 else None,
        epochs=tuple(zip(times, fit.fields, strict=True)) if len(epochs) > 1 else (),
        fixed=fit.fixed,
        facets=fit.facets,
        matches=fit.table,
        info=SolutionInfo(model=fit.model, reference_error_arcsec=shared.sigma_arcsec),
    )
    return described(data, replace(figures, prior="theory" if prior else "none"), snapshots)


def _by_time(
    snapshots: list[Snapshot], warnings: list[str]
) -> tuple[list[list[Snapshot]], list[float]]:
    """Group the snapshots into epochs. Sub-bands that lack times are taken as one epoch."""
    undated = [s for s in snapshots if s.observation.time_mjd is None]
    if not undated or len({s.observation.frequency_hz for s in snapshots}) < len(snapshots):
        return by_time(snapshots)
    if len({s.name for s in snapshots}) > 1:
        warnings.append(f"{undated[0].name}: has no time, so all inputs are taken as simultaneous.")
    return [snapshots], []


def _theory_as_prior(
    snapshot: Snapshot, request: Request, opened: OpenInputs, warnings: list[str]
) -> SkyMapping | None:
    """Predict the offsets to which the fit adds, or give None if the request wants none."""
    named, few = request.ionosphere != ["auto"], snapshot.n_matched < FEWEST_SOURCES["field"]
    if request.prior == "none" or (request.prior == "auto" and not (named and few)):
        return None
    theory = predicted(snapshot, request, opened, "theory")
    warnings += theory.info.warnings if few else ()
    return theory.at()
