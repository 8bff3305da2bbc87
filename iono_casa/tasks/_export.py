"""The ionoexport task."""

import os
import re
from numbers import Integral
from pathlib import Path

from iono_casa.core.errors import IonoError
from iono_casa.core.files import existing
from iono_casa.interface.results.export import ExportResult
from iono_casa.interface.spec import InFile, OutFile, Value, task


@task("solution", example="night.sol.fits --vis field.ms --facets 16")
def ionoexport(
    solution: InFile = "",
    vis: InFile = "",
    outfile: OutFile = "",
    facets: Value = "auto",
    overwrite: bool = False,
    *,
    width: Value = "",
    force: bool = False,
) -> ExportResult:
    """Write a solution as an h5parm and a facet file, for WSClean and DP3.

    Each facet gets its mean offset, as a phase for every antenna, integration and frequency of
    one measurement set. The result has the arguments that apply it. It needs h5py.

    Parameters
    ----------
    solution
        The solution file.
    vis
        The measurement set that will be imaged. It is not changed.
    outfile
        The h5parm; by default the solution's name with .h5. The facets go beside it, in a file
        that ends in .facets.reg.
    facets
        A DS9 file of polygons, or a number of facets, which are then cut to suit the offsets.
        auto takes the facets that the solution was fitted with, or else 16.
    overwrite
        Replace outputs that exist.
    width
        The side of the image that will be made, as in 10deg. By default the facets span the
        solution's sources, and WSClean refuses an image so small that one lies outside it.
    force
        Accept a measurement set whose phase centre the solution does not cover, or that it has
        corrected before.
    """
    from iono_casa.core.quantities import parse_angle
    from iono_casa.export.run import MOST_FACETS, ExportRequest, export_solution

    if not solution or not vis:
        raise IonoError("ionoexport needs a solution, and as vis the measurement set to image.")
    source = existing(solution)
    request = ExportRequest(
        solution=source,
        vis=existing(vis),
        outfile=Path(outfile).expanduser() if outfile else source.with_suffix(".h5"),
        facets=_file_or_number(facets, MOST_FACETS),
        overwrite=overwrite,
        force=force,
        width_arcsec=parse_angle(width, "width"),
    )
    return export_solution(request)


def _file_or_number(facets: object, most: int) -> Path | int | None:
    text = str(facets).strip()
    if text.lower() in ("", "auto"):
        return None
    if isinstance(facets, str | Integral) and re.fullmatch(r"[-+]?\d{1,9}", text):
        if 1 <= int(text) <= most:
            return int(text)
    elif isinstance(facets, str | os.PathLike):
        return existing(facets)
    raise IonoError(
        f"ionoexport: facets={facets!r} must be a DS9 file, or a whole number from 1 to {most}."
    )
