"""Make a mosaic: measure, fit, judge, scale and sum the snapshots."""

from __future__ import annotations

import tempfile
import textwrap
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

from iono_casa import __version__
from iono_casa.apply.images.plan import ImagePlan
from iono_casa.apply.images.summing import Summand, box_of, outline, sum_in_threads
from iono_casa.apply.images.weights import at_pixels
from iono_casa.core.arrays import Floats
from iono_casa.core.compute import single_threaded_blas
from iono_casa.core.errors import IonoError
from iono_casa.core.files import blaming, check_output, locked
from iono_casa.core.observation import Beam
from iono_casa.core.progress import progress
from iono_casa.formats.images import PixelGrid, open_image
from iono_casa.interface.results.mosaic import MosaicResult
from iono_casa.mosaic.judging import judge_and_scale, kept_of, screen
from iono_casa.mosaic.members import Member, list_members
from iono_casa.mosaic.output import grid_around, mosaic_files, template_grid
from iono_casa.mosaic.psf import PsfMap, PsfSums
from iono_casa.mosaic.settings import MosaicSettings
from iono_casa.mosaic.stages import Stages, stages_for
from iono_casa.mosaic.summary import result_of, write_report
from iono_casa.mosaic.work import forget_plans, plan_of, request_for

_LEAST_BEAM_PIXELS = 2.5  # as for a warp


def make_mosaic(settings: MosaicSettings) -> MosaicResult:
    """Do the whole of ionomosaic."""
    warnings: list[str] = []
    members = list_members(settings, warnings)
    _check_outputs(settings, members)
    grid = template_grid(settings.template) if settings.template else None
    for one in members:
        if grid and not one.fault and not _reaches(one, grid):
            one.fault = "it lies outside the template"
    kept_of(members)
    typed = request_for(settings.fit.arguments).inputs[0].given

    def plan(one: Member) -> ImagePlan:
        return plan_of(one.image, one.solution, typed)

    with blaming(settings.outfile):
        settings.beside("work").mkdir(exist_ok=True)
    with ExitStack() as stack:
        stack.enter_context(locked(settings.beside("work")))
        stack.enter_context(single_threaded_blas())
        stack.callback(forget_plans)
        with stages_for(settings, len(members), warnings) as stages:
            stages.measure(kept_of(members))
            doubted = screen(kept_of(members), settings.limits)
            failures = stages.fit(kept_of(members), doubted) if settings.is_fitted else {}
        judge_and_scale(members, failures, settings, plan, warnings)
        kept = kept_of(members)
        grid = grid or grid_around(
            [outline(plan(one)) for one in kept], [one.grid for one in kept], settings.outfile
        )
        psf = _psf_map(members, grid, plan, settings.deblur)
        _sum(kept_of(members), grid, psf, plan, stages)
    if (width := psf.beam.minor_arcsec / grid.pixel_arcsec) < _LEAST_BEAM_PIXELS:
        warnings.append(
            f"{settings.outfile}: the beam is only {width:.1f} pixels wide, so peaks and fluxes "
            "measured on it will scatter. Image the snapshots, or make the template, finer."
        )
    result = result_of(members, grid, psf, settings, warnings)
    if settings.report:
        write_report(result, members, psf, settings)
    return result


def _check_outputs(settings: MosaicSettings, members: Sequence[Member]) -> None:
    inputs = [path for one in members for path in (one.image, one.pb, one.solution) if path]
    inputs += [*settings.fit.files, Path(settings.fluxscale), *filter(None, [settings.template])]
    outputs = [settings.outfile, settings.beside("weight.fits"), settings.beside("psf.fits")]
    for path in [*outputs, *filter(None, [settings.report])]:
        check_output(path, settings.overwrite, inputs)
    if settings.report and settings.report.suffix.lower() not in (".html", ".htm"):
        raise IonoError(f"{settings.report}: the report is a web page. End its name in .html.")


def _reaches(one: Member, grid: PixelGrid) -> bool:
    return box_of(one.grid.footprint().probes, grid) is not None


def _maps(one: Member, plane: int, deblur: bool) -> Floats:
    """Give a plane's gain and weight (2, n, n), with the snapshot's flux scale and its blur.

    Smearing keeps a source's integral and lowers its peak, which the gain raises again. The pixels
    are then in Jy per real point source, which is the beam that the PSF map states.
    """
    gain, weight, _ = np.load(one.file("maps.npy"), "r")[plane]
    factor = np.full(gain.shape, one.factor)
    if deblur:
        blur = at_pixels(
            np.load(one.file("blur.npy"))[0], one.grid.shape, *one.grid.lattice(len(gain))
        )
        factor *= 1 + np.maximum(np.expm1(blur), 0).reshape(gain.shape) * _smear_ratio(one, plane)
    return np.array([gain * factor, weight / factor**2])


def _smear_ratio(one: Member, plane: int) -> float:
    """Scale the blur to a plane. Offsets go as wavelength squared, and the beam as wavelength."""
    return ((one.planes[one.guide].frequency_hz or 1) / (one.planes[plane].frequency_hz or 1)) ** 2


def _psf_map(
    members: Sequence[Member], grid: PixelGrid, plan: Callable[[Member], ImagePlan], deblur: bool
) -> PsfMap:
    """Map the PSF, and give each snapshot its share of the weight."""
    kept = kept_of(members)
    sides = [min(one.grid.shape) * one.grid.pixel_arcsec / grid.pixel_arcsec for one in kept]
    sums = PsfSums(grid, min(float(np.median(sides)), *grid.shape), deblur)
    for one in progress(kept, "Mapping the PSF"):
        has_data = np.load(one.file("maps.npy"), "r")[one.guide, 2] > 0.5
        one.share = sums.add(one, plan(one), _maps(one, one.guide, deblur)[1] * has_data)
        one.fault = "" if one.share else "it has no data inside the mosaic"
    total = sum(one.share for one in kept_of(members))
    for one in kept:
        one.share /= total
    return sums.result()


def _sum(
    kept: Sequence[Member],
    grid: PixelGrid,
    psf: PsfMap,
    plan: Callable[[Member], ImagePlan],
    stages: Stages,
) -> None:
    settings, count = stages.settings, len(kept[0].planes)
    with tempfile.TemporaryDirectory(dir=settings.beside("work").resolve()) as scratch:
        terms: list[Summand] = []
        summed = []
        for one in kept:
            if box := box_of(outline(plan(one)), grid):
                maps = np.array([_maps(one, k, settings.deblur) for k in range(count)], np.float32)
                if settings.deblur:  # the peak that the snapshots lose by missing one another
                    x, y = psf.grid.to_pixel(one.grid.to_xyz(*one.grid.lattice(maps.shape[-1])))
                    at = np.nan_to_num([y, x]).reshape(2, *maps.shape[-2:])
                    lost = ndimage.map_coordinates(psf.misalignment, at, order=1, mode="nearest")
                    maps *= np.array([lost, lost**-2], np.float32)
                terms.append(Summand(partial(plan, one), box, Path(scratch, f"{len(terms)}.npy")))
                summed.append(one)
                with blaming(settings.outfile):
                    np.save(terms[-1].maps, maps)
        with (
            open_image(kept[0].image) as like,
            mosaic_files(
                settings, like, grid, psf, _beams(kept, psf), _history(kept, settings)
            ) as put,
        ):
            if settings.scheduler:
                stages.sum_on_dask(summed, terms, grid, put)
            else:
                sum_in_threads(terms, grid, count, put)


def _beams(kept: Sequence[Member], psf: PsfMap) -> list[Beam]:
    """Give each plane the mosaic's mean beam, scaled as the snapshots' beams are in that plane."""
    ratios = [
        [
            plane.beam.mean_arcsec / guide.mean_arcsec if plane.beam and guide else 1.0
            for plane in one.planes
        ]
        for one in kept
        for guide in [one.beam]
    ]
    mean = psf.beam
    return [
        replace(mean, major_arcsec=mean.major_arcsec * k, minor_arcsec=mean.minor_arcsec * k)
        for k in np.average(np.square(ratios), 0, [one.share for one in kept]).round(6) ** 0.5
    ]


def _history(kept: Sequence[Member], settings: MosaicSettings) -> list[str]:
    from iono_casa.solution.statement import RELATIVE_FRAME

    corrected = sum(bool(one.solution) for one in kept)
    lines = [
        f"iono_casa {__version__} made this mosaic of {len(kept)} snapshots, of which {corrected} "
        f"were corrected for the ionosphere. {RELATIVE_FRAME * settings.fit.is_relative}",
        f"The PSF map is {settings.beside('psf.fits').name}. The snapshots and their factors were:",
        *(f"{one.image.name} {one.factor:.4f}" for one in kept),
    ]
    plain = (line.encode("unicode_escape").decode("ascii") for line in lines)
    return [part for line in plain for part in textwrap.wrap(line, 72)]
