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
from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.compute import thread_count
from iono_casa.core.constants import DAY_S
from iono_casa.core.errors import IonoError
from iono_casa.core.files import blaming
from iono_casa.core.resources import require_memory
from iono_casa.formats.casa_tables.access import open_table
from iono_casa.formats.ms.corrections import evidence_of_correction
from iono_casa.imaging.canvas import NO_COMPONENTS
from iono_casa.imaging.clean import CleanLimits, Deconvolution
from iono_casa.imaging.gridding import Piece
from iono_casa.imaging.intervals import LONGEST_S, pieces_of, speed_of, still_for_s
from iono_casa.imaging.observed import Observed, read_track
from iono_casa.imaging.outputs import PendingOutputs, history_lines, pending_outputs
from iono_casa.imaging.outside import OutsideSources, listed_outside
from iono_casa.imaging.outvis import write_outvis
from iono_casa.imaging.overlays import mean_beam, primary_beam, read_mask
from iono_casa.imaging.settings import ImagingSettings
from iono_casa.imaging.snapshots import choose_interval
from iono_casa.imaging.solve import TrackFit, check_reference, fit_track, folds
from iono_casa.imaging.spectra import spectral_index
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
# Sources outside the image are fitted at least this often. Each fit follows a steady drift.
_FIRST_PEEL_S = 120.0
# outvis is written once, and may be cleaned deeper than here, so its pieces of the band are finer.
_FINER_FOR_OUTVIS = 3
# Flux left in the residual is miscounted by the clean beam's area, and a faint, extended source
# leaves much. Multiscale cleans such sources on, down to this share of nsigma.
_EXTENDED_SHARE = 0.25
# At this many times the noise, an index over a band of 1.8 to 1 is known to about 0.6.
_ALPHA_SIGMAS = 10.0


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
        if settings.correct and ready is None:
            check_reference(observed, settings.fit)
        listed = listed_outside(settings.outside, observed.canvas, warnings)
        bands = observed.bands_cleaned
        require_memory(_LEAST_BYTES_A_PIXEL * len(bands) * size**2, observed.name, f"imsize={size}")
        mask = read_mask(settings.mask, observed.canvas) if settings.mask else None
        beam = primary_beam(settings.pb, observed.canvas, bands) if settings.pb else None
        if len(bands) > 1:
            outputs.add("alpha")
        psf = observed.gridded(observed.plain_pieces(), None, "Point spread function")
        clean = Deconvolution(observed.canvas, psf, thread_count(), bands)
        del psf
        observed = replace(observed, observation=replace(observed.observation, beam=clean.beam))
        outside = OutsideSources(observed, listed, settings.correct and "auto" in settings.outside)
        fit = _offsets(outside, clean, settings, ready)
        data = fit.data
        applied = data if data is not None and data.method != "none" else None
        pieces = pieces_of(fit.intervals, data, observed) if applied else observed.plain_pieces()
        _clean_track(outside, fit, pieces, clean, settings, mask)

        if data is not None and ready is None:
            fit = replace(fit, data=(data := replace(data, name=str(outputs.names["solution"]))))
            write_solution(data, outputs.paths["solution"])
        _write_images(outputs, observed, clean, settings, data if applied else None, beam)
        is_moved = False
        if data is not None and settings.outvis:
            path, sources = outputs.paths["outvis"], clean.whole_sources()
            fine = pieces_of(fit.intervals, data, observed, _FINER_FOR_OUTVIS)
            removed = outside if settings.subtractoutside and outside.fits else None
            with blaming(settings.outvis):
                is_moved = write_outvis(path, observed, fine, sources, data.identity, removed)
        outcome = ImagingOutcome(outside, fit, max(map(len, pieces)), clean, is_moved)
        return result_of(outcome, settings, outputs.names, [*warnings, *fit.warnings])


def _offsets(
    outside: OutsideSources,
    clean: Deconvolution,
    settings: ImagingSettings,
    ready: SolutionData | None,
) -> TrackFit:
    """Take out the brightest sources outside the image, and find the offsets."""
    observed, length_s = outside.observed, settings.interval_s
    outside.update(observed.cut(length_s or _FIRST_PEEL_S), None, NO_COMPONENTS)
    if not settings.correct:
        return TrackFit(None, observed.cut(np.inf))
    if ready is not None:
        return TrackFit(ready, observed.cut(length_s or _interval_for(ready, observed)))
    intervals = observed.cut(length_s or choose_interval(observed))
    if settings.fit.is_relative and len(intervals) < 2:
        raise IonoError(
            f'{observed.name}: reference="self" aligns intervals to their mean positions, so it '
            "needs two or more, and there is only one. Give a shorter interval, or a catalogue."
        )
    _log.info("Imaging %d intervals.", len(intervals))
    fit = fit_track(outside, intervals, clean, settings.fit, may_shorten=length_s is None)
    if fit.data and fit.data.method != "infield":
        return replace(fit, intervals=observed.cut(length_s or _interval_for(fit.data, observed)))
    return fit


def _clean_track(
    outside: OutsideSources,
    fit: TrackFit,
    pieces: list[list[Piece]],
    clean: Deconvolution,
    settings: ImagingSettings,
    mask: Bools | None,
) -> None:
    """Clean to the user's limits, with the sources outside fitted to what the model leaves."""
    _log.info("Cleaning the whole track.")
    observed = outside.observed
    residual_of = partial(observed.residual, pieces)
    limits = CleanLimits(
        max(settings.nsigma, settings.automask),
        settings.threshold_jy,
        settings.niter,
        multiscale=settings.multiscale,
        mask=mask,
    )

    def refit_outside() -> None:
        length_s = min(float(np.median([one.length_s for one in fit.intervals])), _FIRST_PEEL_S)
        outside.update(
            observed.cut(settings.interval_s or length_s), fit.data, clean.whole_sources()
        )

    if had_model := bool(clean.iterations):
        refit_outside()
    if clean.has_passed(limits):
        clean.forget()
    elif had_model and outside.fits:
        clean.take_residual(residual_of(clean.components))
    clean.run(residual_of, limits)
    if clean.iterations and not had_model:
        refit_outside()
        if outside.fits:
            clean.take_residual(residual_of(clean.components))
            clean.run(residual_of, limits)
    if settings.automask > settings.nsigma:
        clean.deepen(residual_of, limits, clean.islands(settings.automask), settings.nsigma)
    if settings.multiscale:
        sigmas = _EXTENDED_SHARE * settings.nsigma
        clean.deepen(residual_of, limits, clean.extended_emission(), sigmas)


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
    if folds(data, observed):
        raise IonoError(
            f"{data.name}: its offsets change so fast that they fold the image of {observed.name}. "
            "Fit it again with more calibrators or a simpler model, or leave solution out."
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
    beam: Floats | None,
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
    restored = clean.restored()
    images = {
        "outfile": restored,
        "model": clean.model,
        "residual": clean.residual,
        "psf": clean.psf,
    }
    is_seen: Bools | bool = True
    if beam is not None:
        mean = mean_beam(beam, clean.bands)
        is_seen = mean >= settings.pblimit * np.nanmax(mean)
        images["pbcor"] = restored / np.where(is_seen, mean, np.nan)
    if "alpha" in outputs.names:
        planes = clean.restored_planes() / (1 if beam is None else np.where(is_seen, beam, np.nan))
        is_clear = restored > _ALPHA_SIGMAS * clean.noise_jy
        images["alpha"] = spectral_index(planes, clean.bands, is_clear)
    known = replace(observed.observation, frequency_hz=clean.bands.reference_hz)
    for key, pixels in images.items():
        history = made if key == "psf" else made + applied
        outputs.write_image(key, pixels, observed.canvas, known, history)
