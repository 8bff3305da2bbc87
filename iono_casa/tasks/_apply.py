"""The ionoapply task."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from iono_casa.core.errors import IonoError
from iono_casa.core.files import check_output
from iono_casa.interface.spec import InFile, InFiles, OutFile, Result, Value, as_list, task

if TYPE_CHECKING:
    from iono_casa.apply.images.plan import Options
    from iono_casa.apply.targets import Inputs
    from iono_casa.solution.content import SolutionData


@task("infile")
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
) -> Result:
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
        The input's time, as in 2020-01-08T08:00:00, if it states none or a wrong one.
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
        For a table: add the offsets, their uncertainty and a flag as columns, and add the
        uncertainty to the position errors.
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

    Returns
    -------
    dict
        mode and outfile. For an image also shift and uncertainty (medians), and left_rms and
        left_max (what a header leaves), in arcseconds. For many inputs, files has these for each.
    """
    from iono_casa.apply.images.maps import map_paths
    from iono_casa.apply.images.plan import Options
    from iono_casa.apply.targets import find_inputs, name_outputs
    from iono_casa.core.quantities import parse_beam, parse_direction, parse_frequency, parse_time
    from iono_casa.formats.ms.info import is_ms

    options = Options(
        mode=mode,
        overwrite=overwrite,
        force=force,
        scale=scale,
        inverse=inverse,
        kind=pixels,
        frequency_hz=parse_frequency(frequency),
        time_mjd=parse_time(time),
        beam=parse_beam(beam),
    )
    names, outfile = as_list(infile), os.fspath(outfile)
    if undo:
        return _undo(name_outputs(find_inputs(_some(names)), outfile, inplace), overwrite)
    data = _solution(
        names, os.fspath(solution), required=not stack or any((outfile, inplace, maps))
    )
    inputs = find_inputs(_some(names) if not maps else names)
    first = inputs.paths[0] if inputs.paths else None
    results = []
    for path in map_paths(Path(maps).expanduser()).values() if maps else ():
        check_output(path, overwrite, inputs.paths)
    for path in (Path(name).expanduser() for name in (outfile, stack) if name):
        if data is not None and path.is_file():
            check_output(path, overwrite, [Path(data.name), *inputs.paths])
    if first is not None and is_ms(first) and data is not None:
        from iono_casa.apply.ms.correct import apply_to_ms

        _refuse(first, "a measurement set", inverse=inverse, stack=stack, scale=not scale)
        _refuse(first, "a measurement set", frequency=options.frequency_hz, time=options.time_mjd)
        if inputs.is_set:
            raise IonoError(f"{first}: measurement sets are corrected one at a time. Give one.")
        target = name_outputs(
            inputs, outfile, inplace or bool((column or caltable) and not outfile)
        )
        results.append(
            apply_to_ms(
                first,
                data,
                target[first],
                overwrite=overwrite,
                force=force,
                column=column,
                datacolumn=datacolumn,
                caltable=Path(caltable).expanduser() if caltable else None,
                field=field,
                direction=parse_direction(direction),
            )
        )
    elif first is not None:
        _refuse(first, "an image or a list", column=column, caltable=caltable)
        if stack:
            from iono_casa.apply.images.stack import stack_images

            _refuse(first, "a stack", inverse=inverse)
            results.append(stack_images(inputs.paths, data, Path(stack).expanduser(), options))
        if data is not None and (outfile or inplace or not stack):
            targets = name_outputs(inputs, outfile, inplace)
            results.append(_apply(inputs, targets, data, options, columns, addcolumns))
    if maps and data is not None:
        results.append(_maps(data, Path(maps).expanduser(), overwrite, inputs))
    return _joined(results)


def _some(names: list[str]) -> list[str]:
    if not names:
        raise IonoError("ionoapply: give infile, the image, source list or MS to correct.")
    return names


def _refuse(path: Path, what: str, **given: Any) -> None:
    for name, value in given.items():
        if value:
            raise IonoError(f"{path}: {name} does not apply to {what}. Leave it at its default.")


def _solution(names: list[str], name: str, required: bool) -> "SolutionData | None":
    """The solution, which is taken off the end of the inputs if it is there and not named."""
    from iono_casa.formats.images.fits_file import first_header_has
    from iono_casa.solution.file import read_solution

    if not name and names and first_header_has(Path(names[-1]).expanduser(), "IONOFMT"):
        name = names.pop()
    if not name and required:
        raise IonoError("ionoapply: give solution, a file that ionofit or ionopredict wrote.")
    return read_solution(name) if name else None


def _apply(
    inputs: "Inputs",
    targets: dict[Path, Path | None],
    data: "SolutionData",
    options: "Options",
    columns: str,
    addcolumns: bool,
) -> Result:
    from iono_casa.formats.images import looks_like_image

    if inputs.is_set:
        from iono_casa.apply.images.several import apply_to_set

        return apply_to_set(targets, data, options, columns=columns, addcolumns=addcolumns)
    ((source, target),) = targets.items()
    if looks_like_image(source):
        from iono_casa.apply.images.single import apply_to_image

        return apply_to_image(source, data, target, **vars(options))
    from iono_casa.apply.images.several import apply_to_one_list

    return apply_to_one_list(source, data, target, options, columns=columns, addcolumns=addcolumns)


def _undo(targets: dict[Path, Path | None], overwrite: bool) -> Result:
    from iono_casa.apply.images.several import undo_set
    from iono_casa.apply.images.single import undo_header

    if len(targets) > 1:
        return undo_set(targets, overwrite)
    ((source, target),) = targets.items()
    return undo_header(source, target, overwrite=overwrite)


def _maps(data: "SolutionData", prefix: Path, overwrite: bool, inputs: "Inputs") -> Result:
    from iono_casa.apply.images.maps import write_maps
    from iono_casa.formats.images import is_image
    from iono_casa.formats.products import stays_put

    like = next((path for path in inputs.paths if is_image(path) and not stays_put(path)), None)
    names = write_maps(data, prefix, overwrite, like)
    return {"maps": names, "summary": [f"Wrote {', '.join(names.values())}"], "warnings": []}


def _joined(results: list[Result]) -> Result:
    joined = {key: value for result in results for key, value in result.items()}
    for key in ("summary", "warnings"):
        joined[key] = list(dict.fromkeys(line for result in results for line in result[key]))
    return joined
