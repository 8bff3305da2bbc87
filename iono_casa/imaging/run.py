"""The whole of a run of ionoimage, from parsed arguments to the result."""

from __future__ import annotations

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from iono_casa import __version__
from iono_casa.apply.history import step_lines
from iono_casa.apply.suitability import mismatch_warnings
from iono_casa.core import sphere
from iono_casa.core.compute import thread_count
from iono_casa.core.constants import DAY_S
from iono_casa.core.errors import IonoError
from iono_casa.core.files import blaming
from iono_casa.core.resources import require_memory
from iono_casa.formats.casa_tables.access import open_table
from iono_casa.formats.ms.corrections import evidence_of_correction
from iono_casa.imaging.clean import CleanLimits, Deconvolution
from iono_casa.imaging.gridding import Piece
from iono_casa.imaging.intervals import LONGEST_S, Interval, pieces_of, speed_of, still_for_s
from iono_casa.imaging.observed import Observed, read_track
from iono_casa.imaging.outputs import PendingOutputs, history_lines, pending_outputs
from iono_casa.imaging.outvis import write_outvis
from iono_casa.imaging.settings import ImagingSettings
from iono_casa.imaging.snapshots import choose_interval
from iono_casa.imaging.solve import check_reference, fit_track
from iono_casa.imaging.summary import ImagingOutcome, result_of
from iono_casa.imaging.workers import open_workers
from iono_casa.interface.results.image import ImageResult
from iono_casa.solution.content import SolutionData
from iono_casa.solution.file import read_solution, write_solution

_log = logging.getLogger(__name__)

# A dirty image of 4096 pixels a side took 57 bytes a pixel, and cleaning takes more.
_LEAST_BYTES_A_PIXEL = 40
# There is a warning if the solution leaves out more of the image than this.
_NOTABLE_OUTSIDE = 0.1


def run_imaging(settings: ImagingSettings) -> ImageResult:
    """Image a measurement set through its ionosphere, and write every output."""
    size = settings.imsize
    require_memory(_LEAST_BYTES_A_PIXEL * size**2, str(settings.vis), f"imsize={size}")
    warnings: list[str] = []
    ready = read_solution(settings.solution) if settings.solution else None
    with pending_outputs(settings) as outputs, open_workers(settings.scheduler) as workers:
        observed = read_track(settings, outputs.scratch, workers, warnings)
        if ready is not None:
            warnings += _suitability(ready, observed)
        psf = observed.gridded(_plain_pieces(observed), None, "Point spread function")
        clean = Deconvolution(observed.canvas, psf, thread_count())
        observed = replace(observed, observation=replace(observed.observation, beam=clean.beam))
        data, intervals, rounds = _offsets(observed, clean, settings, ready)
        pieces = _plain_pieces(observed)
        if is_corrected := data is not None and data.method != "none":
            pieces = pieces_of(intervals, data, observed.coverage, observed.beam_arcsec)
        _log.info("Cleaning the whole track.")
        limits = CleanLimits(
            settings.nsigma, settings.threshold_jy, settings.niter, multiscale=settings.multiscale
        )
        if clean.has_passed(limits):
            clean.forget()
        clean.run(partial(observed.residual, pieces), limits)

        if data is not None and ready is None:
            data = replace(data, name=str(outputs.names["solution"]))
            write_solution(data, outputs.paths["solution"])
        _write_images(outputs, observed, clean, settings, data if is_corrected else None)
        is_moved = False
        if data is not None and settings.outvis:
            path, sources = outputs.paths["outvis"], clean.whole_sources()
            with blaming(settings.outvis):
                is_moved = write_outvis(path, observed, pieces, sources, data.identity)
        sub_bands = max(map(len, pieces))
        outcome = ImagingOutcome(observed, data, intervals, sub_bands, rounds, clean, is_moved)
        return result_of(outcome, settings, outputs.names, warnings)


def _plain_pieces(observed: Observed) -> list[list[Piece]]:
    """Share out data that need no warp, in one interval for each worker."""
    length_s = (observed.observation.duration_s or 0) / observed.workers.count
    return [[Piece(interval.store)] for interval in observed.cut(length_s)]


def _offsets(
    observed: Observed, clean: Deconvolution, settings: ImagingSettings, ready: SolutionData | None
) -> tuple[SolutionData | None, list[Interval], int]:
    """Give the solution, the intervals in which to apply it, and the rounds that improved it."""
    if not settings.correct:
        return None, observed.cut(np.inf), 0
    if ready is not None:
        return ready, observed.cut(settings.interval_s or _interval_for(ready, observed)), 0
    check_reference(observed, settings.fit)
    intervals = observed.cut(settings.interval_s or choose_interval(observed))
    _log.info("Imaging %d intervals.", len(intervals))
    data, rounds = fit_track(observed, intervals, clean, settings.fit)
    if data.method != "infield":
        return data, observed.cut(settings.interval_s or _interval_for(data, observed)), 0
    return data, intervals, rounds


def _interval_for(data: SolutionData, observed: Observed) -> float:
    """Choose the interval over which a solution's offsets hardly change."""
    frequency_hz = observed.coverage.frequency_hz if data.observation.frequency_hz else None
    speed = speed_of(data, observed.canvas.circle, frequency_hz)
    spacings_s = np.diff([time for time, _ in data.epochs]) * DAY_S
    # A solution knows little of what happened between its own times.
    finest_s = float(np.median(spacings_s)) / 2 if len(spacings_s) else 0.0
    return min(max(still_for_s(speed, observed.beam_arcsec), finest_s), LONGEST_S)


def _suitability(data: SolutionData, observed: Observed) -> list[str]:
    """Refuse a solution that cannot serve these data, and give the warnings about one that can."""
    area, circle = data.main_field, observed.canvas.circle
    if not area.covers(circle.centre):
        away_deg = np.degrees(sphere.separation(circle.centre, area.circle.centre))
        raise IonoError(
            f"{observed.name}: its phase centre lies outside {data.name}, {away_deg:.1f} deg from "
            "its centre. Use a solution for this field, or leave solution out."
        )
    if data.facets is not None:
        raise IonoError(
            f"{data.name}: has shifts for the facets of an image, which the visibilities do not "
            "have. Fit it again without facets, or leave solution out."
        )
    chosen = observed.chosen
    with open_table(chosen.info.path) as main:
        evidence = evidence_of_correction(
            main, chosen.info.path, chosen.column, data.identity, chosen.numbers, observed.channels
        )
    if evidence:
        raise IonoError(
            f"{observed.name}: {evidence} is already corrected by {data.name}. "
            "Start from the uncorrected data, or leave solution out."
        )
    found = mismatch_warnings(data, observed.observation, observed.name)
    inscribed = circle.with_radius(circle.radius_rad / 2**0.5).probes
    if (outside := 1 - float(area.covers(inscribed).mean())) > _NOTABLE_OUTSIDE:
        found.append(
            f"{outside:.0%} of the image lies outside {data.name}, where offsets are extrapolated."
        )
    if data.observation.frequency_hz is None:
        found.append(f"{data.name}: has no frequency, so its offsets are used without scaling.")
    return found


def _write_images(
    outputs: PendingOutputs,
    observed: Observed,
    clean: Deconvolution,
    settings: ImagingSettings,
    data: SolutionData | None,
) -> None:
    weighting = settings.weighting + f" {settings.robust:g}" * (settings.weighting == "briggs")
    chosen = observed.chosen
    made = history_lines(
        f"Made by ionoimage {__version__} from {chosen.column} of {settings.vis.resolve().name}, "
        f"field {','.join(map(str, chosen.numbers))}, spw {settings.spw or 'all'}, with "
        f"{weighting} weighting and {clean.iterations} CLEAN iterations."
    )
    # The line by which ionoapply knows not to apply this solution a second time.
    applied = (
        step_lines(data.identity, False, "warp", f"in the major cycle: {data.name}") if data else []
    )
    for key, pixels in (
        ("outfile", clean.restored()),
        ("model", clean.model),
        ("residual", clean.residual),
        ("psf", clean.psf),
    ):
        history = made if key == "psf" else made + applied
        outputs.write_image(key, pixels, observed.canvas, observed.observation, history)
