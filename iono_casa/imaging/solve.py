"""Find the offsets of a track from its snapshots, and improve them until nothing is gained."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.compute import single_threaded_blas
from iono_casa.core.errors import NoCalibratorsError
from iono_casa.core.sources import Sources
from iono_casa.imaging.clean import CleanLimits, Deconvolution
from iono_casa.imaging.gridding import Gridded, Piece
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

# A deeper model measures offsets in fewer rounds, but takes in the artefacts of their errors.
_LIMITS = CleanLimits(nsigma=3.5, major_cycles=4)
_MOST_ROUNDS = 6
# Another round follows if the last one lowered the intervals' rms by this share.
_GAIN = 0.05
# A new fit is kept unless it raises that rms by this share, since it has the better positions.
_HARM = 0.005


def check_reference(observed: Observed, request: Request) -> None:
    """Load the reference now, so that a fault in it does not wait for every snapshot."""
    nothing = Sources.at([], []), np.zeros(0, str)
    empty = Snapshot(observed.name, observed.canvas.circle, observed.observation, *nothing)
    matched_snapshots([empty], request, [])


def fit_track(
    observed: Observed, intervals: list[Interval], clean: Deconvolution, request: Request
) -> tuple[SolutionData, int]:
    """Give the best solution, and the number of rounds on the residuals that led to it.

    `clean` is left with a shallow model for that solution, or an empty one.
    """
    solver = _Solver(observed, intervals, request, OpenInputs(None, observed.chosen.info.path))
    data = solver.first_solution()
    if data.method != "infield":
        return data, 0
    clean.run(partial(observed.residual, solver.pieces(data)), _LIMITS, exact=False)
    measured, rounds = solver.measure(data, clean), 0
    while measured.snapshots and rounds < _MOST_ROUNDS:
        try:
            new = solver.solved(measured.snapshots, measured.warnings)
        except NoCalibratorsError:
            break
        clean.take_residual(observed.residual(solver.pieces(new), clean.components))
        clean.minor_cycle(_LIMITS.nsigma * clean.noise_jy, _LIMITS)
        before_jy, measured = measured.rms_jy, solver.measure(new, clean)
        _log.info("An interval's rms went from %.3g to %.3g Jy.", before_jy, measured.rms_jy)
        if not measured.rms_jy < (1 + _HARM) * before_jy:
            clean.forget()
            break
        data, rounds = new, rounds + 1
        if measured.rms_jy > (1 - _GAIN) * before_jy:
            break
    return data, rounds


@dataclass(frozen=True, eq=False)
class _Measured:
    """What the residuals of one solution show: new snapshots, and the intervals' rms in Jy."""

    snapshots: list[Snapshot]
    rms_jy: float
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class _Solver:
    """The steps of `fit_track`, and what they share."""

    observed: Observed
    intervals: list[Interval]
    request: Request
    opened: OpenInputs

    def first_solution(self) -> SolutionData:
        """Fit the intervals' snapshots. If none matches, try the whole track, then fall back."""
        observed, warnings = self.observed, list[str]()
        snapshots = self._matched(take_snapshots(observed, self.intervals), warnings)
        if not self.request.is_relative and not any(one.n_matched for one in snapshots):
            known = observed.observation
            if len(snapshots) > 1:
                whole = Interval(observed.store, known.time_mjd or 0.0, known.duration_s or 0.0)
                snapshots = take_snapshots(observed, [whole])
            snapshots = [replace(snapshots[0], name=observed.name, observation=known)]
        return self.solved(snapshots, warnings)

    def solved(self, snapshots: list[Snapshot], warnings: list[str]) -> SolutionData:
        """Fit snapshots, as ionofit would."""
        data = solution_from(snapshots, self.request, self.opened, warnings)
        return replace(data, observation=self.observed.observation)

    def pieces(self, data: SolutionData) -> list[list[Piece]]:
        """Give each interval's sub-bands, with their offsets."""
        return pieces_of(self.intervals, data, self.observed.coverage, self.observed.beam_arcsec)

    def measure(self, data: SolutionData, clean: Deconvolution) -> _Measured:
        """Make one pass over the residuals. It gives no snapshots if no source is matched."""
        observed, warnings = self.observed, list[str]()
        sources = model_sources(clean, len(self.intervals))
        found, circle = sources.found, observed.canvas.circle
        whole = Snapshot(observed.name, circle, observed.observation, found.sources, found.reasons)
        (whole,) = self._matched([whole], warnings)
        is_usable = bool(whole.n_matched or (self.request.is_relative and len(found.sources)))
        residuals = observed.each_gridded(self.pieces(data), clean.components, "Measuring offsets")
        snapshots, squares, total = [], 0.0, Gridded.empty(observed.canvas)
        for interval, residual in zip(self.intervals, residuals, strict=True):
            squares += float(np.var(residual.image())) * residual.weight
            total.add(residual)
            if is_usable:
                snapshots.append(_snapshot(whole, sources, interval, residual, data))
        clean.take_residual(total.image())
        return _Measured(snapshots, (squares / total.weight) ** 0.5, warnings)

    def _matched(self, snapshots: list[Snapshot], warnings: list[str]) -> list[Snapshot]:
        with single_threaded_blas():
            return matched_snapshots(snapshots, self.request, warnings)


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
