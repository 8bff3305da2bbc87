"""The task ionoimage."""

import inspect
from pathlib import Path
from typing import Literal

from iono_casa.core.errors import IonoError
from iono_casa.core.files import existing, tagged
from iono_casa.interface.results.image import ImageResult
from iono_casa.interface.spec import InFile, InFiles, Names, OutFile, Value, task
from iono_casa.tasks._fit import ionofit


@task(
    "vis",
    described_by=[ionofit],
    example="field.ms --outfile sharp.fits --imsize 2048 --cell 15arcsec --reference nvss",
)
def ionoimage(
    vis: InFile = "",
    outfile: OutFile = "",
    imsize: int = 0,
    cell: Value = "",
    weighting: Literal["natural", "uniform", "briggs"] = "natural",
    reference: Names = "auto",
    solution: InFile = "",
    outvis: OutFile = "",
    scheduler: str = "",
    overwrite: bool = False,
    *,
    robust: float = 0.5,
    field: str = "",
    spw: str = "",
    datacolumn: str = "auto",
    interval: Value = "auto",
    niter: int = 1000000,
    nsigma: float = 3.0,
    threshold: Value = "",
    multiscale: bool = False,
    correct: bool = True,
    maxoffset: Value = "auto",
    fallback: Literal["auto", "transfer", "theory", "none"] = "auto",
    refcolumns: str = "",
    referror: Value = "auto",
    check: Names = "auto",
    checkcolumns: str = "",
    ionosphere: Names = "auto",
    relativeto: Literal["auto", "calibrator", "centre", "none"] = "auto",
    f107: float = 0.0,
    calibrators: InFiles = "",
    outside: Names = "auto",
    subtractoutside: bool = False,
    mask: InFile = "",
    automask: float = 0.0,
    pb: Value = "",
    pblimit: float = 0.2,
) -> ImageResult:
    """Make a sharp, cleaned Stokes I image in the true frame, through a moving ionosphere.

    Short intervals are imaged and fitted as one night. The track is then cleaned with the offsets
    inside the major cycle, and they are measured again from the residuals until nothing is gained.
    It needs the extra "image".

    Parameters
    ----------
    vis
        Calibrated measurement set. It is not changed.
    outfile
        Restored image to write: FITS if the name ends in ".fits", and else a CASA image. The model,
        residual, PSF, solution and, over a wide band, spectral index are named after it. By default
        vis, with ".iono.fits".
    imsize
        Pixels on a side.
    cell
        Size of a pixel, as in "15arcsec". A quarter of the beam is best.
    weighting
        How the visibilities are weighted.
    solution
        A ready solution, to use in place of a new fit.
    outvis
        Write a copy of vis in which the modelled sources stand at their true places.
    scheduler
        Address of a Dask scheduler, as in "tcp://head:8786", or its scheduler file. Its workers
        must see the folder of outfile. By default, intervals run in threads on this machine.
    robust
        Briggs's robustness, from -2 (nearly uniform) to 2 (nearly natural).
    field
        Name or number of the field. By default, the target that was observed longest.
    spw
        Spectral windows and channels, as in "0,2~3:5~60". By default, all.
    datacolumn
        Column to image. "auto" is CORRECTED_DATA if the field has it, and else DATA.
    interval
        Time over which the ionosphere is taken to stand still, as in "60s". "auto" chooses it from
        the data, or from a ready solution.
    niter
        Most CLEAN iterations. 0 gives the dirty image.
    nsigma
        Clean down to this many times the noise.
    threshold
        Clean no deeper than this, as in "5mJy".
    multiscale
        Use multiscale CLEAN, for extended sources.
    correct
        Take the offsets out. Without it the image is a plain one, to compare with.
    outside
        Bright sources outside the image, to subtract where they appear: source lists, or directions
        as in "J2000 19h59m28s +40d44m02s". "auto" looks for them, and "none" leaves them in.
    subtractoutside
        Take the sources outside the image out of outvis too.
    mask
        Clean only here: an image that is not zero there, or a DS9 or CRTF region file.
    automask
        Clean down to this many times the noise, as in 5, and on to nsigma only around what was
        found by then. 0 makes no such mask.
    pb
        Primary beam by which to divide a copy of the image, and whose slope is taken out of the
        spectral index: an image, or the FWHM of a Gaussian, as in "2.3deg@350MHz".
    pblimit
        Blank those images where the primary beam is below this share of its peak.
    """
    from iono_casa.core.quantities import is_given, parse_angle, parse_quantity
    from iono_casa.imaging import settings
    from iono_casa.imaging.overlays import parse_primary_beam
    from iono_casa.imaging.run import run_imaging
    from iono_casa.ladder.arguments import parse_request

    settings.require_extra()
    if not is_given(vis):
        raise IonoError("ionoimage: give vis, the calibrated measurement set.")
    source = existing(vis)
    fit = {key: one.default for key, one in inspect.signature(ionofit).parameters.items()}
    fit.update(sourcelist=[source], vis=source, maxoffset=maxoffset, fallback=fallback)
    fit.update(reference=reference, refcolumns=refcolumns, referror=referror)
    fit.update(check=check, checkcolumns=checkcolumns, calibrators=calibrators)
    fit.update(ionosphere=ionosphere, relativeto=relativeto, f107=f107)
    default_outfile = tagged(source.resolve(), "iono", ".fits")
    return run_imaging(
        settings.ImagingSettings(
            vis=source,
            outfile=Path(outfile).expanduser() if is_given(outfile) else default_outfile,
            outvis=Path(outvis).expanduser() if is_given(outvis) else None,
            solution=existing(solution) if is_given(solution) else None,
            imsize=int(imsize),
            cell_arcsec=parse_angle(cell, "cell") or 0.0,
            weighting=weighting,
            robust=float(robust),
            field=field,
            spw=spw,
            datacolumn=datacolumn.strip(),
            interval_s=settings.parse_interval(interval),
            niter=int(niter),
            nsigma=float(nsigma),
            threshold_jy=parse_quantity(threshold, "Jy", "threshold", "5mJy") or 0.0,
            multiscale=multiscale,
            correct=correct,
            scheduler=scheduler.strip(),
            overwrite=overwrite,
            fit=parse_request(fit),
            outside=settings.parse_outside(outside),
            subtractoutside=subtractoutside,
            mask=existing(mask) if is_given(mask) else None,
            automask=float(automask),
            pb=parse_primary_beam(pb),
            pblimit=float(pblimit),
        )
    )
