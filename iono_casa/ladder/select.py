"""Find the best solution that the inputs allow."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iono_casa.core.compute import single_threaded_blas
from iono_casa.core.errors import NoRowsError
from iono_casa.core.observation import Observation
from iono_casa.core.progress import progress
from iono_casa.core.sources import Sources
from iono_casa.infield.quality import quality_of
from iono_casa.infield.snapshot import Snapshot
from iono_casa.ladder.check import check_summary, check_warnings, checked
from iono_casa.ladder.fallback import fallback_solution
from iono_casa.ladder.infield import fitted_solution, matched_snapshots
from iono_casa.ladder.measure import measure_input
from iono_casa.ladder.opened import OpenInputs
from iono_casa.ladder.request import Request
from iono_casa.ladder.timing import MeasuredInput, dated, own_fit, remembering, set_apart
from iono_casa.ladder.verdict import with_verdicts
from iono_casa.solution.content import SolutionData
from iono_casa.solution.statement import with_statement
from iono_casa.timing.files import DatedFile


def best_solution(request: Request, opened: OpenInputs) -> SolutionData:
    """Fit the sources in the field or, if none match, fall back on a transfer or on theory.

    The solution's `info` holds everything that the task reports.
    """
    warnings: list[str] = []
    with single_threaded_blas():
        data = solution_of(measured_inputs(request, opened, warnings), request, opened, warnings)
        if data.epochs:
            from iono_casa.solution.smearing import with_peak_loss

            data = with_peak_loss(data)
        return data


def measured_inputs(
    request: Request, opened: OpenInputs, warnings: list[str]
) -> list[MeasuredInput]:
    """Measure every input. An empty list among several is a blank snapshot, and no error."""
    inputs, empty = [], []
    for source in progress(request.inputs, "measuring"):
        try:
            inputs += measure_input(source, request, opened, warnings)
        except NoRowsError as error:
            empty.append((source, error))
    if not inputs:
        raise empty[0][1]
    measured = [snapshot for one in inputs for snapshot in one.snapshots]
    for source, cause in empty:
        failure = f"{source.sourcelist or source.matches}: has no rows"
        if (time_mjd := source.given.time_mjd) is None:
            warnings.append(f"{cause} It is left out.")
            continue
        near = min(measured, key=lambda one: abs((one.observation.time_mjd or 0) - time_mjd))
        known = source.given.filled_from(near.observation)
        blank = Snapshot(str(source.path), near.circle, known, Sources.at([], []), near.reasons[:0])
        file = DatedFile(source.path.absolute(), Observation(), time_mjd, is_list=True)
        inputs.append(MeasuredInput(file, [replace(blank, failure=failure)]))
    return inputs


def solution_of(
    inputs: list[MeasuredInput], request: Request, opened: OpenInputs, warnings: list[str]
) -> SolutionData:
    """Date measured files and solve for them. `warnings` are those of their measurement."""
    with single_threaded_blas():
        inputs = dated(inputs, opened, warnings)
        snapshots = [snapshot for one in inputs for snapshot in one.snapshots]
        matched = iter(_matched(snapshots, request, warnings))
        inputs = [replace(one, snapshots=[next(matched) for _ in one.snapshots]) for one in inputs]

        def solved(but: list[MeasuredInput]) -> SolutionData:
            kept = [snapshot for one in inputs if one not in but for snapshot in one.snapshots]
            return _solved(kept, request, opened, warnings.copy())

        apart = set_apart(inputs, request, warnings)
        data = solved(apart)
        if data.epochs and data.method == "infield" and request.model == "auto":
            kept = [one for one in inputs if one not in apart]
            if failed := set_apart(kept, request, warnings, data):
                data = solved(apart := apart + failed)
        own = {one: own_fit(one, data, request, opened) for one in apart}
        if request.reference != ["none"]:
            fitted = [one for each in inputs if each not in own for one in each.snapshots]
            data = with_verdicts(data, [(data, fitted), *((own[k], k.snapshots) for k in own)])
        return remembering(data, inputs, own)


def solution_from(
    snapshots: list[Snapshot], request: Request, opened: OpenInputs, warnings: list[str]
) -> SolutionData:
    """Solve for snapshots whose times are known, since they were made from visibilities."""
    with single_threaded_blas():
        return _solved(_matched(snapshots, request, warnings), request, opened, warnings)


def _matched(snapshots: list[Snapshot], request: Request, warnings: list[str]) -> list[Snapshot]:
    if request.facet_file and request.facets:
        from iono_casa.ladder.facets import refuse_unsuited

        refuse_unsuited(request.facet_file, request.facets, snapshots)
    return matched_snapshots(snapshots, request, warnings)


def _unfollowed(data: SolutionData, snapshots: list[Snapshot]) -> list[str]:
    """Warn of each snapshot that has no part in a relative frame, as no matching does there."""
    pairs = data.matches[np.isfinite(data.matches["ref_ra"])]
    followed = set(zip(pairs["ra"].tolist(), pairs["dec"].tolist(), strict=True))
    return [
        f"{one.name}: has no sources in common with the other inputs, which stand in for it."
        for one in snapshots
        if not one.failure
        and followed.isdisjoint(zip(one.sources.ra_deg, one.sources.dec_deg, strict=True))
    ]


def _solved(
    snapshots: list[Snapshot], request: Request, opened: OpenInputs, warnings: list[str]
) -> SolutionData:
    """Fit matched snapshots or fall back, and add the figures that every solution has."""
    if request.is_relative or any(snapshot.n_matched for snapshot in snapshots):
        data = fitted_solution(snapshots, request, opened, warnings)
        warnings += _unfollowed(data, snapshots) if request.is_relative else []
    else:
        data = fallback_solution(snapshots, request, opened)
    if request.facet_file:
        from iono_casa.ladder.facets import with_facet_table

        data = with_facet_table(data, request.facet_file)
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
