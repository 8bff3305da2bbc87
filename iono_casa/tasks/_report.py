"""The ionoreport task."""

from pathlib import Path
from typing import Literal

from iono_casa.core.errors import IonoError
from iono_casa.core.quantities import parse_time
from iono_casa.interface.results.report import ReportResult
from iono_casa.interface.spec import InFiles, OutFile, Value, as_list, task


@task("solution", example="image.sol.fits --outfile image.html")
def ionoreport(
    solution: InFiles = "",
    outfile: OutFile = "",
    *,
    figures: OutFile = "",
    format: Literal["png", "pdf"] = "png",
    time: Value = "",
    overwrite: bool = False,
) -> ReportResult:
    """Show a solution, or a whole batch, on one HTML page that needs no other file.

    A solution's page opens with the verdict, and goes on to the offsets, residuals, uncertainty,
    TEC screen, structure function and rejected sources. A batch's page has a time line, and its
    worst images first.

    Parameters
    ----------
    solution
        A solution file. For the index of a batch: ionobatch's folder or summary table, or several
        solutions.
    outfile
        Page to write. By default the solution's name with ".report.html", or a batch's
        index.html. A name that ends in .pdf or .png gets the figures alone, in one file.
    figures
        Also write each figure as a file of its own, in this folder. It is made if need be.
    format
        File type of those figures.
    time
        For a solution that changes with time, the moment that the maps show. By default the mean
        over the observation, or else its middle.
    overwrite
        Replace files that exist.
    """
    from iono_casa.report.build import build_report

    names, time_mjd = as_list(solution), parse_time(time)
    if not names:
        raise IonoError("ionoreport needs a solution, or the folder of a batch.")
    return build_report(
        names,
        Path(outfile).expanduser() if outfile else None,
        figures=Path(figures).expanduser() if figures else None,
        suffix=f".{format}",
        time_mjd=time_mjd,
        overwrite=overwrite,
    )
