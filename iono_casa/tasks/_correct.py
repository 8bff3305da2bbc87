"""The task ionocorrect."""

from pathlib import Path
from typing import Literal

from iono_casa.core.errors import IonoError
from iono_casa.core.files import tagged
from iono_casa.core.quantities import is_given
from iono_casa.interface.results.fit import CorrectResult
from iono_casa.interface.spec import InFile, InFiles, Names, OutFile, Value, task
from iono_casa.tasks._apply import ionoapply
from iono_casa.tasks._fit import ionofit


@task(
    "imagename",
    described_by=[ionofit, ionoapply],
    example="image.fits --reference nvss --outfile fixed.fits --mode auto --report fixed.html",
)
def ionocorrect(
    imagename: InFile = "",
    outfile: OutFile = "",
    reference: Names = "auto",
    vis: InFile = "",
    mode: Literal["auto", "header", "warp"] = "auto",
    overwrite: bool = False,
    *,
    sourcelist: InFile = "",
    matches: InFile = "",
    frequency: Value = "",
    beam: Value = "",
    time: Value = "",
    site: Value = "",
    maxoffset: Value = "auto",
    fallback: Literal["auto", "transfer", "theory", "none"] = "auto",
    solution: OutFile = "",
    model: Literal["auto", "none", "shift", "affine", "field"] = "auto",
    prior: Literal["auto", "theory", "none"] = "auto",
    region: InFile = "",
    threshold: float = 5.0,
    columns: str = "",
    refcolumns: str = "",
    referror: Value = "auto",
    check: Names = "auto",
    checkcolumns: str = "",
    maps: OutFile = "",
    regionout: OutFile = "",
    report: OutFile = "",
    ionosphere: Names = "auto",
    relativeto: Literal["auto", "calibrator", "centre", "none"] = "auto",
    f107: float = 0.0,
    calibrators: InFiles = "",
    interpolation: Literal["linear", "mean"] = "linear",
    scale: bool = True,
    inplace: bool = False,
    force: bool = False,
    facets: InFile = "",
) -> CorrectResult:
    """Correct an image: fit its offset field, and put its sources where they belong.

    This is ionofit and then ionoapply. If no correction can be found at all, it is an error.

    Parameters
    ----------
    imagename
        Cleaned FITS or CASA image.
    outfile
        Corrected image, in the input's format. By default the input's name with ".iono".
    frequency
        Observing frequency, as in "74MHz", if the header's is missing or wrong.
    beam
        Restoring beam, as in "90arcsec" or "90arcsec,60arcsec,30deg".
    time
        Middle of the observation in UTC, as in "2020-01-08T08:00:00".
    solution
        Solution file to write. By default the output's name with ".sol.fits".
    """
    from iono_casa.apply.images.plan import Options
    from iono_casa.ladder.arguments import FitArguments, parse_outputs, parse_request
    from iono_casa.ladder.run import run_correction

    if not is_given(imagename):
        raise IonoError(
            "ionocorrect needs imagename. For a source list, use ionofit and ionoapply."
        )
    given = FitArguments(
        imagename=imagename, sourcelist=sourcelist, matches=matches, columns=columns,
        frequency=frequency, beam=beam, time=time, site=site, vis=vis,
        reference=reference, refcolumns=refcolumns, referror=referror,
        check=check, checkcolumns=checkcolumns, maxoffset=maxoffset,
        model=model, prior=prior, region=region, threshold=threshold, facets=facets,
        fallback=fallback, ionosphere=ionosphere, relativeto=relativeto, f107=f107,
        calibrators=calibrators, interpolation=interpolation,
    )  # fmt: skip
    request = parse_request(given)
    source = request.inputs[0].path
    if len(request.inputs) > 1:
        raise IonoError(f"{imagename}: names several images. Use ionobatch for those.")
    if inplace and is_given(outfile):
        raise IonoError(f"{source}: give either outfile or inplace, not both.")
    target = None if inplace else Path(outfile).expanduser() if outfile else tagged(source)
    options = Options(mode=mode, overwrite=overwrite, force=force, scale=scale)
    outputs = parse_outputs(
        target or source, solution, overwrite, maps=maps, regionout=regionout, report=report
    )
    return run_correction(request, outputs, target, options)
