"""The task ionofit."""

from typing import Literal

from iono_casa.interface.results.fit import FitResult
from iono_casa.interface.spec import InFile, InFiles, Names, OutFile, Value, task
from iono_casa.tasks._predict import ionopredict


@task(
    "imagename",
    described_by=[ionopredict],
    example="image.fits --reference nvss --solution image.sol.fits",
)
def ionofit(
    imagename: InFiles = "",
    sourcelist: InFiles = "",
    matches: InFiles = "",
    reference: Names = "auto",
    vis: InFile = "",
    frequency: Value = "",
    beam: Value = "",
    time: Value = "",
    site: Value = "",
    maxoffset: Value = "auto",
    fallback: Literal["auto", "transfer", "theory", "none"] = "auto",
    solution: OutFile = "",
    overwrite: bool = False,
    *,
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
    facets: InFile = "",
) -> FitResult:
    """Measure the offset field of an image or a source list, and write it as a solution.

    Sources are matched to a reference catalogue and the field is fitted to them. If they do not
    match, the offsets come from calibrators or from theory, and the result says so. Inputs at
    several frequencies are fitted jointly, and inputs at several times are fitted as one night.

    Parameters
    ----------
    imagename
        Cleaned FITS or CASA image, or several.
    sourcelist
        Measured sources, in place of those that would be found in the image.
    matches
        Table of measured positions beside their references, such as fits_warp writes.
    reference
        Survey names, catalogue files or images, such as a deep mosaic. "auto" chooses a survey for
        the field, "radio" chooses among the radio surveys only, and "none" goes straight to the
        fallback. "self" aligns a series to its own mean positions, in a relative frame.
    vis
        Measurement set, for the time, site and frequency that the image lacks.
    frequency
        Observing frequency, as in "74MHz". For several inputs, one each with commas.
    beam
        Restoring beam, as in "90arcsec" or "90arcsec,60arcsec,30deg". For several inputs, one each
        with semicolons.
    time
        Middle of the observation in UTC, as in "2020-01-08T08:00:00". For several inputs, one each
        with commas.
    maxoffset
        Largest offset to look for, as in "20arcmin". "auto" follows the frequency and the beam.
    fallback
        What to use if no sources match. "auto" is "transfer" if calibrators are given and else
        "theory". "none" makes it an error.
    solution
        Solution file to write. By default the name of the image or list, with ".sol.fits".
    overwrite
        Replace outputs that exist.
    model
        The form of the offsets. "auto" takes the simplest that the evidence allows.
    prior
        "theory" fits what the sources add to a prediction. "auto" does so if an ionosphere is named
        and there are under 12 calibrators.
    region
        DS9 or CRTF file of areas whose sources to use, or to leave out.
    threshold
        Faintest peak to find in an image, in units of the local noise.
    columns
        Columns of sourcelist or matches, if they are not recognised, as in "ra=X,dec=Y,flux=S".
    refcolumns
        Columns of a reference file, if they are not recognised, as in "ra=X,dec=Y,flux=S".
    referror
        The position error per axis that neighbouring reference sources share, as in "2arcsec", or
        the name of the survey that a file was taken from. "auto" is a survey's own figure, and
        none for a file.
    check
        A second survey or file, which is never fitted. Offsets from it are given before and after,
        with a warning if they grow. With reference="auto", "auto" takes another cached survey.
    checkcolumns
        Columns of a check file, if they are not recognised, as in "ra=X,dec=Y,flux=S".
    maps
        Write the offsets and their uncertainty as FITS images whose names start with this.
    regionout
        Write the calibrators and their offsets as regions: DS9 for ".reg", CRTF for ".crtf".
    report
        Write an HTML report to this file.
    facets
        DS9 file of the polygons in which the image was calibrated, from WSClean, DDFacet or
        rapthor. Each gets a shift of its own, on top of the smooth field.
    """
    from iono_casa.ladder.arguments import FitArguments, parse_outputs, parse_request
    from iono_casa.ladder.run import run_fit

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
    first = request.inputs[0].path
    outputs = parse_outputs(
        first, solution, overwrite, maps=maps, regionout=regionout, report=report
    )
    return run_fit(request, outputs)
