"""Find the offsets of a track from its snapshots, and improve them until nothing is gained."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.compute import single_threaded_blas
from iono_casa.core.constants import DAY_S
from iono_casa.core.errors import IonoError, NoCalibratorsError
from iono_casa.core.sources import Sources
from iono_casa.imaging.canvas import NO_COMPONENTS, CleanComponents
from iono_casa.imaging.clean import CleanLimits, Deconvolution
from iono_casa.imaging.gridding import Gridded, Piece
from iono_casa.imaging.intervals import SHORTEST_S, Interval, pieces_of, speed_of, still_for_s
from iono_casa.imaging.losses import slopes_at
from iono_casa.imaging.observed import Observed
from iono_casa.imaging.outside import OutsideSources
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
# A first fit that leaves less of the dirty image's peaks than this is wrong, and not merely noisy.
_LEAST_SHARPNESS = 0.93
# Offsets that change by this much of the distance are no ionosphere's. At 1 they fold the sky.
_STEEPEST = 0.5
# Intervals are halved in the first rounds only, so that later ones can fit them.
_LAST_CUT = 4


def check_reference(observed: Observed, request: Request) -> None:
    """Load the reference now, so that a fault in it does not wait for every snapshot."""
    nothing = Sources.at([], []), np.zeros(0, str)
    empty = Snapshot(observed.name, observed.canvas.circle, observed.observation, *nothing)
    matched_snapshots([empty], request, [])


@dataclass(frozen=True, eq=False)
class TrackFit:
    """The offsets of a track, or None for no correction, and the intervals in which they hold.

    `noises_jy` has the image's noise with the first fit and after each round that was kept.
    """

    data: SolutionData | None
    intervals: list[Interval]
    noises_jy: tuple[float, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def rounds(self) -> int:
        """How often the first fit was improved."""
        return max(len(self.noises_jy) - 1, 0)


def fit_track(
    outside: OutsideSources,
    intervals: list[Interval],
    clean: Deconvolution,
    request: Request,
    may_shorten: bool,
) -> TrackFit:
    """Give the best solution that is found. If `may_shorten`, the intervals follow its motion.

    `clean` is left with a shallow model for that solution, or an empty one.
    """
    observed, warnings = outside.observed, list[str]()
    solver = _Solver(observed, intervals, request, OpenInputs(None, observed.chosen.info.path))
    data = solver.first_solution(clean, warnings)
    if data.method != "infield":
        return TrackFit(data, intervals, warnings=tuple(warnings))
    clean.run(partial(observed.residual, solver.pieces(data)), _LIMITS, exact=False, fresh=False)
    if outside.update(intervals, data, clean.whole_sources()):
        clean.forget()  # it holds that source's sidelobes
        clean.run(partial(observed.residual, solver.pieces(data)), _LIMITS, exact=False)
    measured = solver.measure(data, clean, "Measuring offsets")
    noises_jy = [clean.noise_jy]
    _log.info("With the first fit, the noise is %.3g Jy/beam.", clean.noise_jy)
    while measured.snapshots and (number := len(noises_jy)) <= _MOST_ROUNDS:
        try:
            new = solver.improved(measured, clean, warnings)
            after = solver.measure(new, clean, f"Round {number}, noise {noises_jy[-1]:.3g} Jy")
            if not (ratio := after.rms_jy / measured.rms_jy) < 1 + _HARM:
                raise _UnfitError
        except (NoCalibratorsError, _UnfitError):
            warnings.append(
                f"Round {number} on the residuals did not improve the offsets, and was dropped."
            )
            clean.forget()
            break
        data, measured = new, after
        noises_jy.append(clean.noise_jy)
        _log.info("After round %d, the noise is %.3g Jy/beam.", number, clean.noise_jy)
        if may_shorten and number <= _LAST_CUT and (shorter := solver.shortened(data)):
            solver, measured = shorter, shorter.measure(data, clean, "Measuring offsets")
        elif ratio > 1 - _GAIN:
            break
    return TrackFit(data, solver.intervals, tuple(noises_jy), tuple(warnings))


def folds(data: SolutionData, observed: Observed) -> bool:
    """Say whether offsets change so fast across the image that the warp cannot undo them."""
    circle = observed.canvas.circle
    probes = circle.with_radius(min(1.2 * circle.radius_rad, np.pi / 2)).probes
    lowest_hz = observed.coverage.frequencies_hz[0] if data.observation.frequency_hz else None
    times: list[float | None] = [time for time, _ in data.epochs]
    for time_mjd in times or [None]:
        mapping = data.at(lowest_hz, time_mjd)
        slopes = slopes_at(mapping.blend[0][1], probes, circle.radius_rad / 100)
        if not np.linalg.norm(slopes, 2, (1, 2)).max() * max(mapping.scale, 1) < _STEEPEST:
            return True
    return False


class _UnfitError(Exception):
    """A fit would fold the sky, or blur it."""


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

    def first_solution(self, clean: Deconvolution, warnings: list[str]) -> SolutionData:
        """Fit the snapshots with the fullest model that does no harm.

        If the fit is in-field, `clean` is left with its dirty image.
        """
        observed, own = self.observed, list[str]()
        snapshots = self._first_snapshots(own)
        plain = None
        for data in self._fits(snapshots, own):
            if data.method != "infield":
                return data
            if plain is None:
                dirty = observed.gridded(observed.plain_pieces(), NO_COMPONENTS, "Dirty image")
                plain = _sharpness(dirty.image())
            with suppress(_UnfitError):
                clean.take_residual(self._residual(data, NO_COMPONENTS))
                if _sharpness(clean.residual) > _LEAST_SHARPNESS * plain:
                    return data
            warnings[:] = [
                "The first fit would have folded or blurred the image, so a simpler one took its "
                "place. Check the reference, and look for bad data or a bright, distant source."
            ]
        failure = f"{observed.name}: every fit to its sources would blur the image"
        if self.request.is_relative:
            raise IonoError(f"{failure}. Give a catalogue as the reference.")
        whole = replace(snapshots[0], observation=observed.observation, matching=None)
        return self._solved([replace(whole, failure=failure)], self.request, own)

    def improved(
        self, measured: _Measured, clean: Deconvolution, warnings: list[str]
    ) -> SolutionData:
        """Fit what the residuals showed, and clean on with that solution."""
        for data in self._fits(measured.snapshots, measured.warnings):
            with suppress(_UnfitError):
                clean.take_residual(self._residual(data, clean.components))
                clean.minor_cycle(_LIMITS.nsigma * clean.noise_jy, _LIMITS)
                return data
            warnings.append("A fit to the residuals folded the image, so a simpler one was tried.")
        raise _UnfitError

    def shortened(self, data: SolutionData) -> _Solver | None:
        """Give a solver with intervals half as long if sources move too far in these.

        Residuals place sources in intervals that are too short for a snapshot to show them.
        """
        observed = self.observed
        length_s = float(np.median([one.length_s for one in self.intervals]))
        steps_s = np.diff([one.time_mjd for one in self.intervals]) * DAY_S
        still_s = 0.0  # if each scan is one interval, nothing is known of the motion within it
        if (steps_s < 2 * length_s).any():
            speed = speed_of(data, observed.canvas.circle, observed.coverage.frequency_hz)
            still_s = still_for_s(speed, observed.beam_arcsec)
        intervals = observed.cut(max(length_s / 2, SHORTEST_S))
        if still_s > length_s / 2 or len(intervals) <= len(self.intervals):
            return None
        _log.info("To follow the motion, the track is cut into %d intervals.", len(intervals))
        return replace(self, intervals=intervals, opened=replace(self.opened, nights=[]))

    def _fits(self, snapshots: list[Snapshot], warnings: list[str]) -> Iterator[SolutionData]:
        """Yield fits of ever simpler models."""
        yield self._solved(snapshots, self.request, warnings.copy())
        for model in ("affine", "shift"):
            self.opened.nights.clear()
            yield self._solved(snapshots, replace(self.request, model=model), warnings.copy())
            self.opened.nights.clear()

    def _residual(self, data: SolutionData, model: CleanComponents) -> Floats:
        if folds(data, self.observed):
            raise _UnfitError
        try:
            return self.observed.residual(self.pieces(data), model)
        except IonoError as error:  # a fold between the places that were tried
            if "folds the sky" not in str(error):
                raise
            raise _UnfitError from error

    def _first_snapshots(self, warnings: list[str]) -> list[Snapshot]:
        """Give the intervals' matched snapshots or, if none matches, one of the whole track."""
        observed = self.observed
        snapshots = self._matched(take_snapshots(observed, self.intervals), warnings)
        if not self.request.is_relative and not any(one.n_matched for one in snapshots):
            known = observed.observation
            if len(snapshots) > 1:
                whole = Interval(observed.store, known.time_mjd or 0.0, known.duration_s or 0.0)
                snapshots = take_snapshots(observed, [whole])
            snapshots = [replace(snapshots[0], name=observed.name, observation=known)]
        return snapshots

    def _solved(
        self, snapshots: list[Snapshot], request: Request, warnings: list[str]
    ) -> SolutionData:
        """Fit snapshots, as ionofit would."""
        data = solution_from(snapshots, request, self.opened, warnings)
        return replace(data, observation=self.observed.observation)

    def pieces(self, data: SolutionData) -> list[list[Piece]]:
        """Give each interval's sub-bands, with their offsets."""
        return pieces_of(self.intervals, data, self.observed)

    def measure(self, data: SolutionData, clean: Deconvolution, label: str) -> _Measured:
        """Make one pass over the residuals. It gives no snapshots if no source is matched."""
        observed, warnings = self.observed, list[str]()
        sources = model_sources(clean, len(self.intervals))
        found, circle = sources.found, observed.canvas.circle
        whole = Snapshot(observed.name, circle, observed.observation, found.sources, found.reasons)
        (whole,) = self._matched([whole], warnings)
        is_usable = bool(whole.n_matched or (self.request.is_relative and len(found.sources)))
        residuals = observed.each_gridded(self.pieces(data), clean.components, label)
        snapshots, squares, total = [], 0.0, Gridded.empty(observed.canvas, len(clean.bands))
        for interval, residual in zip(self.intervals, residuals, strict=True):
            squares += float(np.var(residual.image())) * residual.weight
            total.add(residual)
            if is_usable:
                snapshots.append(_snapshot(whole, sources, interval, residual, data))
        clean.take_residual(total.planes())
        return _Measured(snapshots, (squares / total.weight) ** 0.5, warnings)

    def _matched(self, snapshots: list[Snapshot], warnings: list[str]) -> list[Snapshot]:
        with single_threaded_blas():
            return matched_snapshots(snapshots, self.request, warnings)


def _sharpness(dirty: Floats) -> float:
    """Give a norm that follows the highest peaks, and hardly depends on where they are."""
    return float(np.mean(dirty.astype(float) ** 4) ** 0.25)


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
        usable, hosts = np.flatnonzero(whole.reasons == ""), matching.hosts
        hosts = hosts and replace(hosts, rows=usable[hosts.rows])
        matching = replace(matching, rows=usable[matching.rows], refinement=None, hosts=hosts)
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
