"""ionocorrect."""

from pathlib import Path
from typing import Literal

from iono_casa.core.errors import IonoError, NoCalibratorsError
from iono_casa.core.files import tagged
from iono_casa.core.quantities import is_given
from iono_casa.interface.spec import InFile, InFiles, Names, OutFile, Result, Value, task
from iono_casa.tasks._apply import ionoapply
from iono_casa.tasks._fit import ionofit


@task("imagename", described_by=[ionofit, ionoapply])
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
) -> Result:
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

    Returns
    -------
    dict
        What ionofit returns, with outfile, mode, and left_rms and left_max: the arcsec of the
        solution that a header could not hold.
    """
    given = dict(locals())
    from iono_casa.apply.images.single import apply_to_image
    from iono_casa.ladder.fallback import ADVICE
    from iono_casa.ladder.select import best_solution
    from iono_casa.tasks._fitting import Outputs, parse_request

    if not is_given(imagename):
        raise IonoError(
            "ionocorrect needs imagename. For a source list, use ionofit and ionoapply."
        )
    request = parse_request(given)
    source, typed = request.inputs[0].path, request.inputs[0].given
    if len(request.inputs) > 1:
        raise IonoError(f"{imagename}: names several images. Use ionobatch for those.")
    if inplace and is_given(outfile):
        raise IonoError(f"{source}: give either outfile or inplace, not both.")
    target = None if inplace else Path(outfile).expanduser() if outfile else tagged(source)
    outputs = Outputs.checked(given, request, target)

    data = outputs.named(best_solution(request))
    if data.method == "none":
        raise NoCalibratorsError(f"{data.info.reason}. Give what is missing, or vis. {ADVICE}")
    applied = apply_to_image(
        source,
        data,
        target,
        mode=mode,
        overwrite=overwrite,
        force=force,
        scale=scale,
        frequency_hz=typed.frequency_hz,
        # A prediction for a whole track has a mean, which a time would pass over.
        time_mjd=None if data.epochs else typed.time_mjd,
        beam=typed.beam,
    )
    fitted = outputs.write(data, request)
    moved = [line for line in applied["summary"] if line not in fitted["summary"]]
    lines = [*fitted["summary"][:-1], *moved, fitted["summary"][-1]]
    return {
        **applied,
        **fitted,
        "summary": lines,
        "warnings": list(dict.fromkeys(fitted["warnings"] + applied["warnings"])),
    }
