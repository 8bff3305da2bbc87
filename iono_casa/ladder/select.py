"""Find the best solution that the inputs allow."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iono_casa.core.compute import single_threaded_blas
from iono_casa.core.errors import NoRowsError
from iono_casa.core.progress import progress
from iono_casa.core.sources import Sources
from iono_casa.infield.quality import quality_of
from iono_casa.infield.snapshot import Snapshot
from iono_casa.ladder.check import check_summary, check_warnings, checked
from iono_casa.ladder.fallback import fallback_solution
from iono_casa.ladder.infield import fitted_solution, matched_snapshots
from iono_casa.ladder.measure import snapshots_of
from iono_casa.ladder.opened import OpenInputs
from iono_casa.ladder.request import Request
from iono_casa.ladder.timing import centred
from iono_casa.solution.content import SolutionData
from iono_casa.solution.statement import with_statement


def best_solution(request: Request, opened: OpenInputs) -> SolutionData:
    """Fit the sources in the field or, if none match, fall back on a transfer or on theory.

    The solution's `info` holds everything that the task reports.
    """
    warnings: list[str] = []
    with single_threaded_blas():
        data = solution_from(_measured(request, opened, warnings), request, opened, warnings)
        if data.epochs:
            from iono_casa.solution.smearing import with_peak_loss

            data = with_peak_loss(data)
        return data


def _measured(request: Request, opened: OpenInputs, warnings: list[str]) -> list[Snapshot]:
    """Measure every input. An empty list among several is a blank snapshot, and no error."""
    snapshots, empty = [], []
    for source in progress(request.inputs, "measuring"):
        try:
            snapshots += snapshots_of(source, request, opened, warnings)
        except NoRowsError as error:
            empty.append((source, error))
    if not snapshots:
        raise empty[0][1]
    measured = snapshots.copy()
    for source, cause in empty:
        failure = f"{source.sourcelist or source.matches}: has no rows"
        if (time_mjd := source.given.time_mjd) is None:
            warnings.append(f"{cause} It is left out.")
            continue
        near = min(measured, key=lambda one: abs((one.observation.time_mjd or 0) - time_mjd))
        known = source.given.filled_from(near.observation)
        blank = Snapshot(str(source.path), near.circle, known, Sources.at([], []), near.reasons[:0])
        snapshots.append(replace(blank, failure=failure))
    return snapshots


def solution_from(
    snapshots: list[Snapshot], request: Request, opened: OpenInputs, warnings: list[str]
) -> SolutionData:
    """Solve for snapshots that are measured already. `warnings` are those of their measurement."""
    with single_threaded_blas():
        snapshots, timing = centred(snapshots, request, opened)
        if request.facet_file and request.facets:
            from iono_casa.ladder import facets

            facets.refuse_unsuited(request.facet_file, request.facets, snapshots)
        snapshots = matched_snapshots(snapshots, request, warnings)
        if request.is_relative or any(snapshot.n_matched for snapshot in snapshots):
            data = fitted_solution(snapshots, request, opened, warnings)
            info = replace(
                data.info, middles_mjd=timing.middles_mjd, lengths_unknown=timing.lengths_unknown
            )
            data = replace(data, info=info)
        else:
            data = fallback_solution(snapshots, request, opened)
        if request.facet_file:
            data = facets.with_facet_table(data, request.facet_file)
        quality, check = quality_of(data), checked(data, snapshots, request, warnings)
    resolved = {one.wider.warning for one in snapshots if one.wider and one.hosts}
    warnings = [warning for warning in warnings if warning not in resolved]
    info = replace(
        data.info,
        n_sources=len(data.matches),
        n_matched=int(np.isfinite(data.matches["ref_ra"]).sum()),
        quality=quality,
        check=check,
        summary=(*data.info.summary, *check_summary(check)),
        warnings=tuple(dict.fromkeys([*warnings, *data.info.warnings, *check_warnings(check)])),
    )
    return with_statement(replace(data, info=info))
