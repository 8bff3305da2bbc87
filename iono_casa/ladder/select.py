"""Find the best solution that the inputs allow."""

from __future__ import annotations

from dataclasses import asdict, replace

import numpy as np

from iono_casa.core.compute import single_threaded_blas
from iono_casa.core.progress import progress
from iono_casa.infield.quality import quality_of
from iono_casa.ladder.check import checked
from iono_casa.ladder.fallback import step_down
from iono_casa.ladder.infield import fitted_solution, with_pairs
from iono_casa.ladder.measure import snapshots_of
from iono_casa.ladder.request import Request
from iono_casa.ladder.summary import describe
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
            data = replace(data, info=data.info | timing | describe(data, snapshots))
        else:
            data = step_down(snapshots, request)
        quality, check = quality_of(data), checked(data, snapshots, request, warnings)
    info = data.info | {
        "n_sources": len(data.matches),
        "n_matched": int(np.isfinite(data.matches["ref_ra"]).sum()),
        "quality": quality,
        "check": check and asdict(check),
        "summary": [*data.info["summary"], *(check.summary if check else [])],
        "warnings": list(
            dict.fromkeys([*warnings, *data.info["warnings"], *(check.warnings if check else [])])
        ),
    }
    return with_statement(replace(data, info=info))
