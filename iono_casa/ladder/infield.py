"""Match snapshots to the reference, and fit them as one field, a band or a time series."""

from __future__ import annotations

import logging
import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from iono_casa.core.errors import IonoError, NoCalibratorsError
from iono_casa.core.observation import Observation
from iono_casa.core.progress import progress
from iono_casa.core.sources import largest
from iono_casa.infield.epochs import around, by_pointing, by_time, refuse_apart
from iono_casa.infield.fit import FieldFit, fit_sightings
from iono_casa.infield.gp.learn import FEWEST_SOURCES, MODELS
from iono_casa.infield.matching.match import Catalogue
from iono_casa.infield.problem import FitOptions
from iono_casa.infield.sightings import sightings_of
from iono_casa.infield.snapshot import Snapshot
from iono_casa.infield.table import borrowing
from iono_casa.ladder.catalogues import catalogue_for, max_offset_for
from iono_casa.ladder.fallback import predicted
from iono_casa.ladder.opened import OpenInputs
from iono_casa.ladder.request import Request
from iono_casa.ladder.summary import described, figures_of
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField
from iono_casa.solution.info import SolutionInfo

_log = logging.getLogger(__name__)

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
    for number, pointing in enumerate(by_pointing(epochs)):
        for one in pointing:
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
    if len(epochs) > 1:
        middle, length_s = (times[0] + times[-1]) / 2, (times[-1] - times[0]) * 86400
        known = replace(known, time_mjd=middle, duration_s=length_s + (known.duration_s or 0))
    else:
        refuse_apart(snapshots)
    relative, pointings = request.is_relative, _pointings(epochs, request)
    earlier = opened.nights if len(opened.nights) == len(pointings) else [None] * len(pointings)
    fits, borrowed, prior = [], [], None
    for own, start in zip(pointings, earlier, strict=True):
        seen = sightings_of(own, request.max_offset_arcsec, relative)
        whole = replace(first, circle=seen.circle, observation=known)
        prior = _theory_as_prior(whole, snapshots, request, opened, warnings)
        options = FitOptions(request.model, known.frequency_hz, shared, prior, request.facets)
        fits.append(fit_sightings(seen, options, start))
        borrowed += borrowing(seen)
    # Another fit to the same times, as in imaging, starts from these. It needs no fields.
    opened.nights[:] = [replace(fit, fields=[], intervals=()) for fit in fits]
    data = _joined(fits, known)
    info = replace(
        data.info,
        reference_error_arcsec=None if relative else shared.sigma_arcsec,
        relative_frame=relative,
    )
    figures = replace(
        figures_of(data.matches, snapshots, max(fit.storage_error_arcsec for fit in fits)),
        prior="theory" if prior else "none",
        borrowed=tuple(borrowed) if data.epochs else None,
    )
    if relative and len(fits) > 1:
        warnings.append(
            f"The field moves by more than its radius, so it was fitted in {len(fits)} parts. "
            "Each has a frame of its own. Give a catalogue as the reference to tie them together."
        )
    related = any(run.related for fit in fits for run in fit.windows.runs)
    return described(replace(data, info=info), figures, snapshots, related)


def _pointings(epochs: list[list[Snapshot]], request: Request) -> list[list[list[Snapshot]]]:
    """Split the epochs of a scan by pointing. One too poor to fit alone joins the one before."""
    if len(epochs) == 1:
        return [epochs]
    kept: list[list[Snapshot]] = []
    waiting: list[Snapshot] = []
    for pointing in by_pointing(epochs):
        times = {one.observation.time_mjd for one in pointing if len(one.usable)}
        if len(times) > 1 if request.is_relative else any(one.n_matched for one in pointing):
            kept.append(waiting + pointing)
            waiting = []
        else:
            (kept[-1] if kept else waiting).extend(pointing)
    if request.facet_file and len(kept) > 1:
        raise IonoError(
            f"{request.facet_file}: holds the facets of one field, but the inputs move by more "
            "than its radius. Fit each pointing on its own, or leave out facets."
        )
    return [by_time(pointing)[0] for pointing in kept or [waiting]]


def _joined(fits: list[FieldFit], known: Observation) -> SolutionData:
    """Make one solution of the fits to each pointing. The longest gives motion and ducts."""
    longest = max(fits, key=lambda fit: len(fit.fields))
    epochs = [pair for fit in fits for pair in zip(fit.times_mjd.tolist(), fit.fields, strict=True)]
    fixed = [fit.fixed for fit in fits]
    if any(fixed):  # a pointing that has one band takes no other's instrumental part
        fixed = [fit.fixed or OffsetField.shift(fit.fields[0].circle) for fit in fits]
    return SolutionData(
        method="infield",
        observation=known,
        static=longest.fields[0] if len(epochs) == 1 else None,
        epochs=tuple(sorted(epochs, key=lambda epoch: epoch[0])) if len(epochs) > 1 else (),
        intervals=tuple(interval for fit in fits for interval in fit.intervals),
        fixed=fixed.pop(fits.index(longest)),
        fixed_elsewhere=tuple(part for part in fixed if part),
        facets=longest.facets,
        matches=np.concatenate([fit.table for fit in fits]),
        info=SolutionInfo(
            model=max((fit.model for fit in fits), key=MODELS.index),
            tail_dof=min(fit.tail_dof for fit in fits),
            noise=longest.noise,
            motion=longest.motion,
            field_lines=longest.field_lines,
        ),
    )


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
    whole: Snapshot,
    snapshots: list[Snapshot],
    request: Request,
    opened: OpenInputs,
    warnings: list[str],
) -> SolutionData | None:
    """Predict the offsets to which the fit adds, or give None if the request wants none.

    `whole` has the field, the lowest frequency and the span of time of all the `snapshots`.
    """
    if request.prior == "theory" and request.is_relative:
        raise IonoError(
            f'{whole.name}: prior="theory" predicts whole offsets, and reference="self" measures '
            "only their changes. Give a catalogue as the reference, or leave out the prior."
        )
    named = request.ionosphere != ["auto"] and not request.is_relative
    few = max(snapshot.n_matched for snapshot in snapshots) < FEWEST_SOURCES["field"]
    if request.prior == "none" or (request.prior == "auto" and not (named and few)):
        return None
    theory = predicted(whole, request, opened, "theory")
    warnings += theory.info.warnings if few else ()
    return theory
