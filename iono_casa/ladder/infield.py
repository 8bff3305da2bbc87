"""Match snapshots to the reference, and fit them as one field, a band or a time series."""

from __future__ import annotations

import logging
from collections import Counter
from dataclasses import replace

import numpy as np

from iono_casa.core.errors import IonoError, NoCalibratorsError
from iono_casa.core.progress import progress
from iono_casa.core.sources import largest
from iono_casa.infield.fit import FieldFitOptions, fit_epochs, spans_a_band
from iono_casa.infield.gp.learn import FEWEST_SOURCES
from iono_casa.infield.series import fit_series
from iono_casa.infield.snapshot import Snapshot
from iono_casa.ladder.catalogues import catalogue_for, max_offset_for
from iono_casa.ladder.fallback import predicted
from iono_casa.ladder.opened import OpenInputs
from iono_casa.ladder.request import Request
from iono_casa.ladder.summary import described, median_noise_arcsec, significance_of
from iono_casa.solution.content import SolutionData
from iono_casa.solution.info import InfieldInfo, SolutionInfo
from iono_casa.solution.mapping import SkyMapping

_log = logging.getLogger(__name__)

# A joint fit solves for all its times at once, so more of them would cost too much time and memory.
_MOST_JOINT_EPOCHS = 8
# Sub-bands of one snapshot agree in time to within this, and consecutive snapshots do not.
_SAME_TIME_DAYS = 0.25 / 86400


def matched_snapshots(
    snapshots: list[Snapshot], request: Request, warnings: list[str]
) -> list[Snapshot]:
    """Match each snapshot to the reference, or record in it why that failed."""
    return [_paired(one, request, warnings) for one in progress(snapshots, "matching")]


def _paired(snapshot: Snapshot, request: Request, warnings: list[str]) -> Snapshot:
    if snapshot.matching or snapshot.failure:
        return snapshot
    if request.reference == ["none"]:
        return replace(snapshot, failure=f"{snapshot.name}: no reference was asked for")
    try:
        catalogue = catalogue_for(
            snapshot, request.reference, request.refcolumns, request, warnings
        )
    except NoCalibratorsError as error:
        return replace(snapshot, failure=f"{snapshot.name}: {str(error).rstrip('.')}")
    return replace(snapshot, catalogue=catalogue).matched(max_offset_for(snapshot, request))


def fitted_solution(
    snapshots: list[Snapshot], request: Request, opened: OpenInputs, warnings: list[str]
) -> SolutionData:
    """Fit one solution to the matched snapshots. At least one must have matches."""
    _log.info("Fitting offsets to %d matched sources.", sum(one.n_matched for one in snapshots))
    epochs, times = _by_time(snapshots, warnings)
    first = min(snapshots, key=lambda snapshot: snapshot.observation.frequency_hz or 0)
    known = first.observation
    if known.frequency_hz is None and any(s.observation.frequency_hz for s in snapshots):
        raise IonoError(f"{first.name}: has no frequency, though other inputs do. Give frequency=.")
    shared = request.reference_error or largest(
        snapshot.catalogue.correlated_error for snapshot in snapshots if snapshot.catalogue
    )
    options = FieldFitOptions(request.model, known.frequency_hz, shared)
    prior_name, borrowers = None, None
    joint = spans_a_band(snapshots)
    few = len(epochs) <= _MOST_JOINT_EPOCHS and all(any(s.n_matched for s in e) for e in epochs)
    if len(epochs) == 1 or (joint and few):
        prior = _theory_as_prior(first, request, opened, warnings) if len(snapshots) == 1 else None
        prior_name = "theory" if prior else "none"
        fits = [fit_epochs(epochs, replace(options, prior=prior), joint)]
    else:
        fits, borrowed = fit_series(epochs, np.array(times), options)
        borrowers = tuple(snapshot.name for k in borrowed for snapshot in epochs[k])
        if joint:
            warnings.append(
                "No instrumental part was separated: that needs at most "
                f"{_MOST_JOINT_EPOCHS} times, each with calibrators."
            )
    fields = [field for fit in fits for field in fit.fields]
    if len(epochs) > 1:
        middle, length_s = (times[0] + times[-1]) / 2, (times[-1] - times[0]) * 86400
        known = replace(known, time_mjd=middle, duration_s=length_s + (known.duration_s or 0))
    matches = np.concatenate([fit.table for fit in fits])
    pairs = matches[np.isfinite(matches["ref_ra"])]
    figures = InfieldInfo(
        n_outliers=int(np.sum(~pairs["used"])),
        centroid_noise_arcsec=median_noise_arcsec(pairs["error"]),
        significance=significance_of(snapshots),
        storage_error_arcsec=max(fit.storage_error_arcsec for fit in fits),
        prior=prior_name,
        borrowed=borrowers,
    )
    model = Counter(fit.model for fit in fits).most_common(1)[0][0]
    data = SolutionData(
        method="infield",
        observation=known,
        static=fields[0] if len(epochs) == 1 else None,
        epochs=tuple(zip(times, fields, strict=True)) if len(epochs) > 1 else (),
        fixed=fits[0].fixed,
        matches=matches,
        info=SolutionInfo(model=model, reference_error_arcsec=shared.sigma_arcsec),
    )
    return described(data, figures, snapshots)


def _by_time(
    snapshots: list[Snapshot], warnings: list[str]
) -> tuple[list[list[Snapshot]], list[float]]:
    """Group the snapshots into epochs, and give the epochs with their rising times as MJDs."""
    if undated := [s for s in snapshots if s.observation.time_mjd is None]:
        if len({s.observation.frequency_hz for s in snapshots}) < len(snapshots):
            raise IonoError(
                f"{undated[0].name}: has neither a time nor a frequency of its own to tell it from "
                "the other inputs. Give one for each, with commas, in time= or frequency=."
            )
        if len({s.name for s in snapshots}) > 1:
            warnings.append(
                f"{undated[0].name}: has no time, so all inputs are taken as simultaneous."
            )
        return [snapshots], []
    epochs: list[list[Snapshot]] = []
    times: list[float] = []
    for snapshot in sorted(snapshots, key=lambda s: s.observation.time_mjd or 0):
        time_mjd = snapshot.observation.time_mjd or 0.0
        if not times or time_mjd - times[-1] > _SAME_TIME_DAYS:
            epochs.append([])
            times.append(time_mjd)
        epochs[-1].append(snapshot)
    return epochs, times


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
