"""Find the best solution that the inputs allow."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iono_casa.core.compute import single_threaded_blas
from iono_casa.core.progress import progress
from iono_casa.infield.quality import quality_of
from iono_casa.ladder.check import check_summary, check_warnings, checked
from iono_casa.ladder.fallback import step_down
from iono_casa.ladder.infield import fitted_solution, with_pairs
from iono_casa.ladder.measure import snapshots_of
from iono_casa.ladder.request import Request
from iono_casa.ladder.timing import centred
from iono_casa.solution.content import SolutionData
from iono_casa.solution.statement import with_statement


def best_solution(request: Request) -> SolutionData:
    """Its `info` holds everything that the task reports."""
    warnings: list[str] = []
    with single_threaded_blas():
        sources = progress(request.inputs, "measuring")
        snapshots = [one for source in sources for one in snapshots_of(source, request, warnings)]
        snapshots, timing = centred(snapshots, request)
        snapshots = with_pairs(snapshots, request, warnings)
        if any(snapshot.n_matched for snapshot in snapshots):
            data = fitted_solution(snapshots, request, warnings)
            info = replace(
                data.info, middles_mjd=timing.middles_mjd, lengths_unknown=timing.lengths_unknown
            )
            data = replace(data, info=info)
        else:
            data = step_down(snapshots, request)
        quality, check = quality_of(data), checked(data, snapshots, request, warnings)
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
