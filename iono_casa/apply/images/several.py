"""Apply one solution to many files: an imager's products, sub-bands or snapshots."""

from __future__ import annotations

import shutil
from collections import Counter
from collections.abc import Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from iono_casa.apply.images.plan import HeaderFit, ImagePlan, Options
from iono_casa.apply.images.single import (
    choose_header,
    holding,
    plan_for,
    step_to_undo,
    undo_header,
    write_corrected,
)
from iono_casa.core.errors import IonoError
from iono_casa.core.files import check_output, replacing
from iono_casa.core.observation import Observation
from iono_casa.core.progress import progress
from iono_casa.formats.casa_tables.access import copy_table
from iono_casa.formats.images import PixelGrid, looks_like_image, open_image
from iono_casa.formats.images.output import writing
from iono_casa.formats.products import interval_number, is_instrumental, product_kind
from iono_casa.interface.results.apply import AppliedFile, ApplyResult, CorrectedImageResult
from iono_casa.solution.content import SolutionData


class ListOptions(NamedTuple):
    """The arguments of ionoapply that concern source lists alone."""

    columns: str
    addcolumns: bool


@dataclass
class _Member:
    """One image of a set, with the header that it is to get or the reason why it is warped."""

    plan: ImagePlan
    header: HeaderFit | None = None
    why: str = ""


def apply_to_set(
    targets: dict[Path, Path | None],
    data: SolutionData,
    each: Mapping[Path, Options],
    for_lists: ListOptions,
) -> ApplyResult:
    """Correct each file into its target, or in place if its target is None.

    `each` has every file's options, which differ only in what is known of its observation. Every
    image is checked before any is written, and no output appears until all are complete.
    """
    options = next(iter(each.values()))
    check_targets(targets, options.overwrite)
    fixed = [path for path in targets if is_instrumental(path)]
    images = [path for path in targets if path not in fixed and looks_like_image(path)]
    lists = [path for path in targets if path not in fixed and path not in images]
    if len(fixed) == len(targets):
        raise IonoError(
            f"{fixed[0]}: by their names these are all PSFs or primary beams, which stay where "
            "they are. If they are images of the sky, give them one at a time."
        )
    rows, results = [], []
    with holding({path: targets[path] for path in images + lists}), ExitStack() as outputs:
        members = _plan(images, data, each)
        warnings = _choose_headers(members, options.mode, has_fixed=bool(fixed))
        for path in lists:
            partial = outputs.enter_context(_replacing(path, targets[path], options.overwrite))
            own = _like_its_image(path, each[path], members)
            warnings += apply_to_one_list(path, data, partial, own, for_lists)["warnings"]
            rows.append(_row(path, targets[path], "list"))
        for member in progress(members, "Images"):
            plan, path = member.plan, member.plan.image.path
            with open_image(path) as plan.image:
                partial = outputs.enter_context(
                    writing(plan.image, targets[path], options.overwrite)
                )
                result = write_corrected(
                    plan, member.header, member.why, partial, targets[path] or path
                )
            results.append(result)
            rows.append(_image_row(result))
            warnings += result["warnings"]
        for path in fixed:
            if targets[path] is not None:
                partial = outputs.enter_context(_replacing(path, targets[path], options.overwrite))
                (copy_table if path.is_dir() else shutil.copyfile)(path, partial)
            rows.append(_row(path, targets[path], "unchanged"))
    return _result(rows, results, warnings)


def check_targets(targets: dict[Path, Path | None], overwrite: bool) -> None:
    """Refuse outputs that would replace an input, a file that is there, or each other."""
    inputs = {path.resolve() for path in targets}
    for place, count in Counter((new or old).resolve() for old, new in targets.items()).items():
        if count > 1:
            raise IonoError(f"{place}: {count} inputs would be written here. Give them apart.")
    for source, target in targets.items():
        if target is not None:
            check_output(target, overwrite, [target if target.resolve() in inputs else source])


def _replacing(source: Path, target: Path | None, overwrite: bool) -> AbstractContextManager[Path]:
    return replacing(target or source.resolve(), overwrite or target is None)


def _plan(paths: list[Path], data: SolutionData, each: Mapping[Path, Options]) -> list[_Member]:
    """Plan each image. The whole-band restored image comes first, as the others follow it."""
    seen: dict[Path, Observation] = {}
    for path in sorted(paths, key=lambda p: (product_kind(p) != "image", "-MFS-" not in p.name)):
        with open_image(path) as image:
            seen[path] = image.observation
    beam = next((known.beam for known in seen.values() if known.beam), None)
    are_snapshots = len({known.time_mjd for known in seen.values()} - {None}) > 1
    bands = {known.frequency_hz for known in seen.values()} - {None}
    if len(bands) > 1 and any(
        each[path].scale and (each[path].frequency_hz or not data.observation.frequency_hz)
        for path, known in seen.items()
        if known.frequency_hz
    ):
        raise IonoError(
            f"{paths[0]}: these images have several frequencies, so each is scaled by its own and "
            "the solution needs one. Give frequency= to the fit and not here, or turn scale off."
        )
    members = []
    for path, known in seen.items():
        with open_image(path) as image:
            own = replace(
                each[path],
                beam=each[path].beam or known.beam or beam,
                in_series=are_snapshots and not image.has_times,
            )
            members.append(_Member(plan_for(image, data, own)))
    return members


def _grid_key(grid: PixelGrid) -> tuple[object, ...]:
    numbers = np.r_[grid.crval_deg % 360, grid.crpix / 1e4, grid.matrix_deg.ravel() * 1e3]
    return grid.shape, grid.ctype, grid.cards.get("EQUINOX"), tuple(numbers.round(7))


def _choose_headers(members: list[_Member], mode: str, has_fixed: bool) -> list[str]:
    """Give images that share a grid one new header, or warp them all. Returns warnings."""
    groups: dict[tuple[object, ...], list[_Member]] = {}
    for member in members:
        groups.setdefault(_grid_key(member.plan.image.grid), []).append(member)
    warnings = []
    for group in groups.values():
        header, why = choose_header(group[0].plan)
        if header and has_fixed and mode == "auto":
            header, why = None, "the products must stay on the grid of the PSF and primary beam"
        fits = [member.plan.judge(header.grid) for member in group] if header else []
        if any(fit.objection for fit in fits) and mode == "auto":
            fits, why = [], "no one header suits every image on this grid"
        elif any(fit.objection for fit in fits):
            fits = [member.plan.header_fit for member in group]
            if not all(fit.grid.matches(fits[0].grid) for fit in fits):
                warnings.append(
                    "Each image got its own header, so they are no longer on one grid. "
                    "mode='warp' keeps them on one."
                )
        for number, member in enumerate(group):
            member.header, member.why = (fits[number] if fits else None), why
    if has_fixed and mode == "header":
        warnings.append(
            "The PSF and primary beam stay on the old grid, and the other products are on a new "
            "one. Use mode='warp' if you will combine them or go on cleaning."
        )
    return warnings


def _like_its_image(path: Path, options: Options, members: list[_Member]) -> Options:
    """Give an imager's source list the frequency and time of its whole-band image."""
    if not members or product_kind(path) != "sources":
        return options
    stem, plans = path.name.rpartition("-sources")[0], [member.plan for member in members]
    plans = [plan for plan in plans if plan.image.path.name.startswith(f"{stem}-")] or plans
    # WSClean 3.1 writes each snapshot's list under one name, so the last one's is left.
    plan = max(plans, key=lambda plan: interval_number(plan.image.path) or 0)
    return replace(
        options, frequency_hz=plan.frequency_hz, time_mjd=options.time_mjd or plan.time_mjd
    )


def apply_to_one_list(
    source: Path, data: SolutionData, target: Path | None, options: Options, for_lists: ListOptions
) -> ApplyResult:
    """Correct a source list with the options that images take.

    The list `source` is corrected by the solution `data` into `target`, or in place if that is
    None.
    """
    from iono_casa.apply.lists.correct import apply_to_list

    own_hz = data.observation.frequency_hz
    return apply_to_list(
        source,
        data,
        target,
        overwrite=options.overwrite,
        force=options.force,
        inverse=options.inverse,
        frequency_hz=options.frequency_hz if options.scale and own_hz else own_hz,
        time_mjd=options.time_mjd,
        recorded=options.recorded,
        columns=for_lists.columns,
        addcolumns=for_lists.addcolumns,
    )


def undo_set(targets: dict[Path, Path | None], overwrite: bool) -> ApplyResult:
    """Undo the header edit of every image of the sky, once it is clear that each can be."""
    check_targets(targets, overwrite)
    images = [path for path in targets if not is_instrumental(path) and looks_like_image(path)]
    with holding({path: targets[path] for path in images}):
        for path in images:
            with open_image(path) as image:
                step_to_undo(image)
        rows = [undo_header(path, targets[path], overwrite=overwrite) for path in images]
    return {
        "mode": "undo",
        "files": [_row(path, targets[path], "undo") for path in images],
        "summary": [line for row in rows for line in row["summary"]],
        "warnings": [
            f"{path}: is no image, and was left as it is. Apply the solution with inverse set."
            for path in targets
            if not is_instrumental(path) and path not in images
        ],
    }


def _row(source: Path, target: Path | None, mode: str) -> AppliedFile:
    return {"infile": str(source), "outfile": str(target or source), "mode": mode}


def _image_row(result: CorrectedImageResult) -> AppliedFile:
    return {
        "infile": result["infile"],
        "outfile": result["outfile"],
        "mode": result["mode"],
        "shift": result["shift"],
        "uncertainty": result["uncertainty"],
        "statement": result["statement"],
        "left_rms": result["left_rms"],
        "left_max": result["left_max"],
    }


def _result(
    rows: list[AppliedFile], images: list[CorrectedImageResult], warnings: list[str]
) -> ApplyResult:
    """Summarise a set, given a row for every file and the full result of each corrected image."""
    summary = [f"{Path(row['infile']).name}: {row['summary'][0]}" for row in images[:1]]
    labels = {
        "header": "Corrected in header mode",
        "warp": "Corrected in warp mode",
        "list": "Corrected as source lists",
        "unchanged": "Left where they are, as PSF, primary beam or weights",
    }
    for mode, label in labels.items():
        if names := [row["outfile"] for row in rows if row["mode"] == mode]:
            more = f" and {len(names) - 4} more" if len(names) > 4 else ""
            summary.append(f"{label}: {', '.join(names[:4])}{more}")
    modes = {row["mode"] for row in images} or {"list"}
    return {
        "mode": modes.pop() if len(modes) == 1 else "mixed",
        "outfile": (images or rows)[0]["outfile"],
        "files": rows,
        "summary": summary,
        "warnings": list(dict.fromkeys(warnings)),
    }
