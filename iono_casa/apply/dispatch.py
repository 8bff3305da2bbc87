"""Apply a solution to whatever the user named, by the method that suits each kind of file."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

from iono_casa.apply.images.maps import map_paths, write_maps
from iono_casa.apply.images.plan import Options
from iono_casa.apply.images.several import ListOptions, apply_to_one_list, apply_to_set, undo_set
from iono_casa.apply.images.single import apply_to_open_image, held_open, undo_header
from iono_casa.apply.per_file import options_for_each
from iono_casa.apply.targets import Inputs, find_inputs, name_outputs
from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.file_kinds import FileKind, file_kind
from iono_casa.core.files import check_output
from iono_casa.formats.images import Image, is_image, looks_like_image, open_image
from iono_casa.formats.ms.info import is_ms
from iono_casa.formats.products import is_instrumental
from iono_casa.interface.results.apply import ApplyResult
from iono_casa.solution.content import SolutionData
from iono_casa.solution.file import read_solution


@dataclass(frozen=True, eq=False)
class ApplyRequest:
    """The parsed arguments of ionoapply, whose docstring describes each of them."""

    names: list[str]
    solution: str
    outfile: str
    inplace: bool
    options: Options
    stack: Path | None
    maps: Path | None
    columns: str
    addcolumns: bool
    column: str
    datacolumn: str
    caltable: Path | None
    field: str
    direction: Floats | None
    times_mjd: list[float | None]
    vis: Path | None


def apply_solution(request: ApplyRequest) -> ApplyResult:
    """Correct the inputs, and write the stack and the maps if they were asked for."""
    names, data = _inputs_and_solution(request)
    inputs = find_inputs(names if request.maps else _at_least_one(names))
    _check_outputs(request, inputs, data)
    results: list[ApplyResult] = []
    each: dict[Path, Options] = {}
    if inputs.paths and is_ms(inputs.paths[0]) and data is not None:
        results.append(_correct_ms(request, inputs, data))
    elif inputs.paths:
        first = inputs.paths[0]
        _refuse(first, "an image or a list", column=request.column, caltable=request.caltable)
        each = options_for_each(
            inputs.paths, request.options, request.times_mjd, request.vis, request.columns, data
        )
        if request.stack:
            from iono_casa.apply.images.stack import stack_images

            _refuse(first, "a stack", inverse=request.options.inverse)
            results.append(stack_images(each, data, request.stack))
        if data is not None and (request.outfile or request.inplace or not request.stack):
            results.append(_correct_files(request, inputs, data, each))
    if request.maps and data is not None and not any("maps" in result for result in results):
        skies = (path for path in inputs.paths if is_image(path) and not is_instrumental(path))
        with open_image(like) if (like := next(skies, None)) else nullcontext() as image:
            first_time = replace(request.options, time_mjd=request.times_mjd[0])
            options = each[like] if like else first_time
            results.append(_write_maps(data, request.maps, options, image))
    return _merged(results)


def undo_correction(request: ApplyRequest) -> ApplyResult:
    """Restore the coordinates that header mode changed, in one image or in many."""
    inputs = find_inputs(_at_least_one(request.names))
    targets = name_outputs(inputs, request.outfile, request.inplace)
    if len(targets) > 1:
        return undo_set(targets, request.options.overwrite)
    ((source, target),) = targets.items()
    return cast(ApplyResult, undo_header(source, target, overwrite=request.options.overwrite))


def _at_least_one(names: list[str]) -> list[str]:
    if not names:
        raise IonoError("ionoapply: give infile, the image, source list or MS to correct.")
    return names


def _refuse(path: Path, what: str, **given: object) -> None:
    """Raise an error if any of these parameters is set, since none applies to `what`."""
    for name, value in given.items():
        if value:
            raise IonoError(f"{path}: {name} does not apply to {what}. Leave it at its default.")


def _inputs_and_solution(request: ApplyRequest) -> tuple[list[str], SolutionData | None]:
    """Read the solution, which may be the last of the inputs. Only a stack can do without one."""
    names, name = list(request.names), request.solution
    if not name and names and file_kind(Path(names[-1]).expanduser()) is FileKind.SOLUTION:
        name = names.pop()
    if not name and (not request.stack or request.outfile or request.inplace or request.maps):
        raise IonoError("ionoapply: give solution, a file that ionofit or ionopredict wrote.")
    return names, read_solution(name) if name else None


def _check_outputs(request: ApplyRequest, inputs: Inputs, data: SolutionData | None) -> None:
    """Before anything is written, refuse outputs that would replace an input or the solution."""
    overwrite = request.options.overwrite
    if request.maps:
        for path in map_paths(request.maps).values():
            check_output(path, overwrite, inputs.paths)
    for output in (Path(request.outfile).expanduser(), request.stack):
        if data is not None and output and output.is_file():
            check_output(output, overwrite, [Path(data.name), *inputs.paths])


def _correct_ms(request: ApplyRequest, inputs: Inputs, data: SolutionData) -> ApplyResult:
    from iono_casa.apply.ms.correct import apply_to_ms

    source, options = inputs.paths[0], request.options
    _refuse(
        source,
        "a measurement set",
        inverse=options.inverse,
        stack=request.stack,
        scale=not options.scale,
        frequency=options.frequency_hz,
        time=any(request.times_mjd),
        vis=request.vis,
    )
    if inputs.is_set:
        raise IonoError(f"{source}: measurement sets are corrected one at a time. Give one.")
    needs_no_copy = bool((request.column or request.caltable) and not request.outfile)
    return apply_to_ms(
        source,
        data,
        name_outputs(inputs, request.outfile, request.inplace or needs_no_copy)[source],
        overwrite=options.overwrite,
        force=options.force,
        column=request.column,
        datacolumn=request.datacolumn,
        caltable=request.caltable,
        field=request.field,
        direction=request.direction,
    )


def _correct_files(
    request: ApplyRequest, inputs: Inputs, data: SolutionData, each: dict[Path, Options]
) -> ApplyResult:
    """Correct one image, one source list, or a set that may hold both."""
    targets = name_outputs(inputs, request.outfile, request.inplace)
    for_lists = ListOptions(request.columns, request.addcolumns)
    if inputs.is_set:
        return apply_to_set(targets, data, each, for_lists)
    ((source, target),) = targets.items()
    if not looks_like_image(source):
        return apply_to_one_list(source, data, target, each[source], for_lists)
    with held_open(source, target, request.options.overwrite) as image:
        # An ImageResult differs only in that keys which are optional here are required there.
        results = [cast(ApplyResult, apply_to_open_image(image, data, target, each[source]))]
        if request.maps:
            results.append(_write_maps(data, request.maps, each[source], image))
    return _merged(results)


def _write_maps(
    data: SolutionData, prefix: Path, options: Options, like: Image | None
) -> ApplyResult:
    names = write_maps(data, prefix, options.overwrite, like, options.time_mjd, options.recorded)
    return {"maps": names, "summary": [f"Wrote {', '.join(names.values())}"], "warnings": []}


def _merged(results: list[ApplyResult]) -> ApplyResult:
    """Join results into one. A later key replaces an earlier one, but all lines are kept."""
    merged: ApplyResult = {"summary": [], "warnings": []}
    for result in results:
        merged.update(result)
    merged["summary"] = list(dict.fromkeys(line for one in results for line in one["summary"]))
    merged["warnings"] = list(dict.fromkeys(line for one in results for line in one["warnings"]))
    return merged
