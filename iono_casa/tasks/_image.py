"""The task ionoimage."""

import inspect
from typing import Literal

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
        residual, PSF and solution are named after it. By default vis, with ".iono.fits".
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
    """
    given = dict(locals())
    from iono_casa.imaging.run import run_imaging
    from iono_casa.imaging.settings import parse_settings

    defaults = {key: one.default for key, one in inspect.signature(ionofit).parameters.items()}
    return run_imaging(parse_settings(given, defaults))
