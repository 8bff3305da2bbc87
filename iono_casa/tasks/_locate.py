"""The task ionolocate."""

import os
from pathlib import Path
from typing import Literal

from iono_casa.core.errors import IonoError
from iono_casa.interface.results.locate import LocateResult
from iono_casa.interface.spec import InFile, InFiles, Names, OutFile, Value, task
from iono_casa.tasks._fit import ionofit


@task(
    "imagename",
    described_by=[ionofit],
    example='night*.fits --target "J2000 19h39m39s +21d35m00s" --counterparts unwise',
)
def ionolocate(
    imagename: InFiles = "",
    sourcelist: InFiles = "",
    target: Value = "",
    reference: Names = "auto",
    solution: InFile = "",
    counterparts: Names = "",
    confidence: float = 0.95,
    outfile: OutFile = "",
    report: OutFile = "",
    overwrite: bool = False,
    *,
    frequency: Value = "",
    beam: Value = "",
    time: Value = "",
    site: Value = "",
    referror: Value = "auto",
    radius: Value = "",
    inbeam: Value = "",
    share: float = 0.0,
    regionout: OutFile = "",
    vis: InFile = "",
    maxoffset: Value = "auto",
    threshold: float = 5.0,
    columns: str = "",
    refcolumns: str = "",
    countercolumns: str = "",
    region: InFile = "",
    facets: InFile = "",
    fallback: Literal["auto", "transfer", "theory", "none"] = "auto",
    calibrators: InFiles = "",
    ionosphere: Names = "auto",
    relativeto: Literal["auto", "calibrator", "centre", "none"] = "auto",
) -> LocateResult:
    """Give a source's position with an error ellipse, and rank its possible counterparts.

    Each night is fitted without the target. The target is measured and corrected in every image or
    list, and those positions are combined. Only the files that are asked for are written.

    Parameters
    ----------
    imagename
        Cleaned FITS or CASA images, uncorrected, of any times and frequencies.
    sourcelist
        Lists of measured sources, in place of images.
    target
        Rough position, as in "J2000 19h39m39s +21d35m00s", or a source list of rough positions.
        With a solution and no target, every source is one.
    solution
        Solution file to use, in place of a fit.
    counterparts
        Catalogue file, or an optical or infrared survey such as "unwise", whose sources to rank.
    confidence
        The share of the errors that an ellipse is to hold.
    outfile
        Write a table with a row for each target: ".fits", ".vot", ".ecsv" or ".csv".
    report
        Write a report with finding charts: ".html", ".pdf" or ".png".
    radius
        How far the rough position may be from the true one, as in "2arcmin". By default one beam.
    inbeam
        True position of a source in the field, to be the only calibrator. If a named reference
        has a source within a beam of it, that one's position and errors are taken.
    share
        Prior share of targets that have a counterpart in the catalogue. 0 takes 0.7, which ten or
        more targets revise.
    regionout
        Write the ellipses and the candidates as a DS9 file, ".reg".
    countercolumns
        Columns of a file of counterparts, if they are not recognised, as in "ra=X,dec=Y".
    """
    from iono_casa.core.ellipse import squared_radius
    from iono_casa.core.files import existing
    from iono_casa.core.paths import as_list
    from iono_casa.core.quantities import is_given, parse_angle, parse_direction
    from iono_casa.ladder.arguments import FitArguments, parse_request
    from iono_casa.locate.counterparts import Counterparts
    from iono_casa.locate.outputs import Outputs
    from iono_casa.locate.run import LocateRequest, run_locate
    from iono_casa.surveys.records import survey_named

    if not (is_given(imagename) or is_given(sourcelist)):
        raise IonoError("Nothing to locate in. Give imagename or sourcelist.")
    given = FitArguments(
        imagename=imagename, sourcelist=sourcelist, matches="", columns=columns,
        frequency=frequency, beam=beam, time=time, site=site, vis=vis,
        reference=reference, refcolumns=refcolumns, referror=referror,
        check="none", checkcolumns="", maxoffset=maxoffset,
        model="auto", prior="auto", region=region, threshold=threshold, facets=facets,
        fallback=fallback, ionosphere=ionosphere, relativeto=relativeto, f107=0.0,
        calibrators=calibrators, interpolation="linear",
    )  # fmt: skip
    request = parse_request(given)
    squared_radius(confidence, None)  # refuses a bad one before any work
    if not 0 <= share <= 1:
        raise IonoError(f"share={share:g} must lie between 0 and 1, as 0.7 does.")
    if not (is_given(target) or is_given(solution)):
        raise IonoError("Give target, a rough position. Or give solution, to locate every source.")
    if request.is_relative:
        raise IonoError('reference="self" gives no true positions. Give a survey or a catalogue.')
    if is_given(solution) and (is_given(inbeam) or request.facets or request.region):
        raise IonoError(f"{solution}: is fitted already. Leave out inbeam, facets and region.")
    # A direction has two or three words, and a file's name seldom does.
    is_file = isinstance(target, str | os.PathLike) and (
        os.path.lexists(os.path.expanduser(target))  # noqa: PTH111
        or len(str(target).replace(",", " ").split()) == 1
    )
    ranked = Counterparts(as_list(counterparts), countercolumns, share or None)
    for name in ranked.names:
        if not survey_named(name):
            existing(name)
    search = LocateRequest(
        request=request,
        target=existing(target) if is_file else parse_direction(target, "target"),
        radius_arcsec=parse_angle(radius, "radius"),
        solution=existing(solution) if is_given(solution) else None,
        inbeam=parse_direction(inbeam, "inbeam"),
        counterparts=ranked if ranked.names else None,
        confidence=confidence,
    )
    table, regions, page = (
        Path(name).expanduser() if is_given(name) else None for name in (outfile, regionout, report)
    )
    return run_locate(search, Outputs(table, regions, page, overwrite))
