"""Find the offsets of a track from its snapshots, and improve them until nothing is gained."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.compute import single_threaded_blas
from iono_casa.core.errors import NoCalibratorsError
from iono_casa.core.sources import Sources
from iono_casa.imaging.clean import CleanLimits, Deconvolution
from iono_casa.imaging.gridding import Gridded
from iono_casa.imaging.intervals import Interval, pieces_of
from iono_casa.imaging.observed import Observed
from iono_casa.imaging.remeasure import ModelSources, model_sources
from iono_casa.imaging.snapshots import take_snapshots
from iono_casa.infield.snapshot import Snapshot
from iono_casa.ladder.infield import matched_snapshots
from iono_casa.ladder.opened import OpenInputs
from iono_casa.ladder.request import Request
from iono_casa.ladder.select import solution_from
from iono_casa.solution.content import SolutionData

_log = logging.getLogger(__name__)

# The model that measures offsets is shallow, so that it holds few of the artefacts of their errors.
_LIMITS = CleanLimits(nsigma=5.0, major_cycles=4)
_MOST_ROUNDS = 6
# Another round follows if the last one lowered the intervals' rms by this share.
_GAIN = 0.05
# A new fit is kept unless it raises that rms by this share, since it has the better positions.
_HARM = 0.005


def first_solution(observed: Observed, intervals: list[Interval], request: Request) -> SolutionData:
    """Fit the intervals as one night. If none matches, try the whole track, and then fall back."""
    warnings: list[str] = []
    snapshots = _matched(take_snapshots(observed, intervals), request, warnings)
    if not request.is_relative and not any(one.n_matched for one in snapshots):
        known = observed.observation
        if len(intervals) > 1:
            whole = Interval(observed.store, known.time_mjd or 0.0, known.duration_s or 0.0)
            snapshots = take_snapshots(observed, [whole])
        snapshots = [replace(snapshots[0], name=observed.name, observation=known)]
    return _solved(observed, snapshots, request, warnings)


def _matched(snapshots: list[Snapshot], request: Request, warnings: list[str]) -> list[Snapshot]:
    with single_threaded_blas():
        return matched_snapshots(snapshots, request, warnings)


def _solved(
    observed: Observed, snapshots: list[Snapshot], request: Request, warnings: list[str]
) -> SolutionData:
    data = solution_from(snapshots, request, OpenInputs(None, observed.info.path), warnings)
    return replace(data, observation=observed.observation)


@dataclass(frozen=True, eq=False)
class _Measured:
    """What the residuals of one solution show: new snapshots, and the intervals' rms in Jy."""

    snapshots: list[Snapshot]
    rms_jy: float
    warnings: list[str]


def improved_solution(
    observed: Observed,
    intervals: list[Interval],
    data: SolutionData,
    clean: Deconvolution,
    request: Request,
) -> tuple[SolutionData, int]:
    """Measure every source again from the residuals and fit again, for as long as that helps.

    Gives the best solution, and the number of rounds that led to it. `clean` is left with a
    shallow model for that solution, or an empty one.
    """

    def residual_with(data: SolutionData) -> partial[Floats]:
        pieces = pieces_of(intervals, data, observed.coverage, observed.beam_arcsec)
        return partial(observed.residual, pieces)

    clean.run(residual_with(data), _LIMITS, exact=False)
    measured, rounds = _measure(observed, intervals, data, clean, request), 0
    while measured.snapshots and rounds < _MOST_ROUNDS:
        try:
            new = _solved(observed, measured.snapshots, request, measured.warnings)
        except NoCalibratorsError:
            break
        clean.take_residual(residual_with(new)(clean.components))
        clean.minor_cycle(_LIMITS.nsigma * clean.noise_jy, _LIMITS)
        before, measured = measured, _measure(observed, intervals, new, clean, request)
        _log.info("An interval's rms went from %.3g to %.3g Jy.", before.rms_jy, measured.rms_jy)
        if not measured.rms_jy < (1 + _HARM) * before.rms_jy:
            clean.forget()
            break
        data, rounds = new, rounds + 1
        if measured.rms_jy > (1 - _GAIN) * before.rms_jy:
            break
    return data, rounds


def _measure(
    observed: Observed,
    intervals: list[Interval],
    data: SolutionData,
    clean: Deconvolution,
    request: Request,
) -> _Measured:
    """Make one pass over the residuals. It gives no snapshots if no source is matched."""
    sources, warnings = model_sources(clean, len(intervals)), list[str]()
    found = sources.found
    whole = Snapshot(
        observed.name, observed.canvas.circle, observed.observation, found.sources, found.reasons
    )
    (whole,) = _matched([whole], request, warnings)
    is_usable = bool(whole.n_matched or (request.is_relative and len(found.sources)))
    pieces = pieces_of(intervals, data, observed.coverage, observed.beam_arcsec)
    residuals = observed.each_gridded(pieces, clean.components, "Measuring offsets")
    snapshots, squares, weight = [], 0.0, 0.0
    for interval, residual in zip(intervals, residuals, strict=True):
        squares += float(np.var(residual.pixels / residual.weight)) * residual.weight
        weight += residual.weight
        if is_usable:
            snapshots.append(_snapshot(whole, sources, interval, residual, data))
    return _Measured(snapshots, (squares / weight) ** 0.5, warnings)


def _snapshot(
    whole: Snapshot,
    sources: ModelSources,
    interval: Interval,
    residual: Gridded,
    data: SolutionData,
) -> Snapshot:
    """Give the sources where they appeared in an interval, with the counterparts of `whole`.

    A blend or a resolved source is no match for a reference, but it does show the motion.
    """
    xyz, error_arcsec = sources.seen_in(residual)
    apparent = data.at(None, interval.time_mjd).distort(xyz)
    seen = Sources.at(
        *sphere.to_radec(apparent),
        flux_jy=whole.sources.flux_jy,
        east_error_arcsec=error_arcsec,
        north_error_arcsec=error_arcsec,
    )
    matching = whole.matching
    if matching is not None:
        rows = np.flatnonzero(whole.reasons == "")[matching.rows]
        matching = replace(matching, rows=rows, refinement=None)
    return replace(
        whole,
        name=interval.label(whole.name),
        observation=replace(
            whole.observation, time_mjd=interval.time_mjd, duration_s=interval.length_s
        ),
        sources=seen,
        reasons=np.full_like(whole.reasons, ""),
        matching=matching,
        identities=np.arange(len(seen)),
    )
