"""The ionoapply task."""

import os
from pathlib import Path
from typing import Literal

from iono_casa.interface.results.apply import ApplyResult
from iono_casa.interface.spec import InFile, InFiles, OutFile, Value, as_list, task


@task("infile", example="image.fits --solution image.sol.fits --outfile fixed.fits")
def ionoapply(
    infile: InFiles = "",
    solution: InFile = "",
    outfile: OutFile = "",
    mode: Literal["auto", "header", "warp"] = "auto",
    overwrite: bool = False,
    *,
    inplace: bool = False,
    force: bool = False,
    undo: bool = False,
    inverse: bool = False,
    scale: bool = True,
    pixels: Literal["auto", "image", "model", "mask", "map"] = "auto",
    frequency: Value = "",
    time: Value = "",
    beam: Value = "",
    stack: OutFile = "",
    maps: OutFile = "",
    columns: str = "",
    addcolumns: bool = False,
    column: str = "",
    datacolumn: str = "auto",
    caltable: OutFile = "",
    field: str = "",
    direction: Value = "",
    vis: InFile = "",
) -> ApplyResult:
    """Apply a solution to images, a source list or a measurement set.

    Every plane is corrected at its own frequency and every image at its own time. The output
    records the correction, so that it cannot be applied twice by accident.

    Parameters
    ----------
    infile
        An image, a source list or a measurement set. For many images: a list, a glob, or the
        name under which tclean or WSClean wrote its products.
    solution
        The solution file. It may also come last among the inputs.
    outfile
        The corrected file; by default the input's name with .iono in it. For many inputs, a
        folder or the products' new name.
    mode
        For images: header changes the coordinates and no pixel, warp resamples the pixels, and
        auto takes header when what that leaves is insignificant.
    overwrite
        Replace outputs that exist.
    inplace
        Change the input itself.
    force
        Apply a solution again, or outside its field, where a list's sources are otherwise left.
    undo
        Restore the coordinates that header mode changed. Needs no solution.
    inverse
        Move true positions to apparent ones, as a clean mask or a sky model needs.
    scale
        Scale the offsets as 1/frequency^2 to each plane's frequency.
    pixels
        What a warp keeps: image keeps peaks, model sums, mask exact values and map the range of
        values. auto goes by the unit, the name and the values.
    frequency
        The input's frequency, as in 74MHz, if it states none or a wrong one.
    time
        The middle of the input's observation, as in 2020-01-08T08:00:00. For several inputs, one
        each with commas. An input of the fit needs none, since the solution remembers its time.
    beam
        The restoring beam, as in 90arcsec, if the image states none.
    stack
        Write the mean of the corrected images, weighted by their noise, to this file. The
        images themselves are then written only if outfile or inplace is given. With no solution,
        images that are already corrected are stacked.
    maps
        Also write maps of the offsets and their uncertainty, under this prefix.
    columns
        For a source list: which columns hold what, as in ra=RA_1,dec=DEC_1.
    addcolumns
        For a table: add the offsets, their uncertainty, a flag and each source's 95% error ellipse
        as columns, and add the uncertainty to the position errors.
    column
        For an MS: write the corrected visibilities to this column, such as CORRECTED_DATA, and
        make no copy unless outfile is given.
    datacolumn
        For an MS: the column to correct. auto takes CORRECTED_DATA if there is one, as imagers
        do, else DATA.
    caltable
        For an MS: write this table for applycal, and leave the visibilities alone.
    field
        For an MS: names or numbers of the fields to correct, with commas. By default, those
        that the solution covers.
    direction
        For an MS: the direction whose shift is removed. By default, each field's phase centre.
    vis
        For images and lists that were not fitted: their measurement set, which gives the middle
        of a snapshot that is dated by its start.
    """
    from iono_casa.apply.dispatch import ApplyRequest, apply_solution, undo_correction
    from iono_casa.apply.images.plan import Options
    from iono_casa.core.files import existing
    from iono_casa.core.quantities import parse_beam, parse_direction, parse_frequency, parse_times

    options = Options(
        mode=mode,
        overwrite=overwrite,
        force=force,
        scale=scale,
        inverse=inverse,
        kind=pixels,
        frequency_hz=parse_frequency(frequency),
        beam=parse_beam(beam),
    )
    request = ApplyRequest(
        names=as_list(infile),
        solution=os.fspath(solution),
        outfile=os.fspath(outfile),
        inplace=inplace,
        options=options,
        stack=Path(stack).expanduser() if stack else None,
        maps=Path(maps).expanduser() if maps else None,
        columns=columns,
        addcolumns=addcolumns,
        column=column,
        datacolumn=datacolumn,
        caltable=Path(caltable).expanduser() if caltable else None,
        field=field,
        direction=parse_direction(direction),
        times_mjd=parse_times(time),
        vis=existing(vis) if vis else None,
    )
    return undo_correction(request) if undo else apply_solution(request)
