"""Move the positions of a source list, and write it back in its own format."""

from __future__ import annotations

import re
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from iono_casa.apply import history
from iono_casa.apply.lists.history import check_history, signs_of_correction
from iono_casa.apply.lists.table import OutsideFieldError, TableCorrector, TablePlan
from iono_casa.core import sphere
from iono_casa.core.errors import IonoError
from iono_casa.core.files import check_output, existing, replacing
from iono_casa.core.locks import locked
from iono_casa.core.observation import Observation
from iono_casa.formats.lists.choices import ColumnChoices, parse_choices
from iono_casa.formats.lists.detect import open_sheet
from iono_casa.formats.lists.locate import has_positions
from iono_casa.formats.lists.naming import candidates, lone_coordinates
from iono_casa.formats.lists.sheet import Sheet
from iono_casa.formats.lists.stamp import stamp, stamped_notes
from iono_casa.interface.results.apply import ApplyResult
from iono_casa.solution.content import SolutionData
from iono_casa.timing.exposures import Exposure

_FORMAT_SUFFIXES = (".fits", ".csv", ".ecsv", ".vot", ".reg", ".crtf")
_NOT_MEASURED = re.compile(
    r"(?<![a-z])(ref(erences?|cat)?|true|truth|pointings?|fields?|beams?|tiles?|observations?)"
    r"(?![a-z])",
    re.IGNORECASE,
)


def apply_to_list(
    source: Path,
    data: SolutionData,
    target: Path | None,
    *,
    overwrite: bool = False,
    force: bool = False,
    inverse: bool = False,
    addcolumns: bool = False,
    columns: str = "",
    frequency_hz: float | None = None,
    time_mjd: float | None = None,
    recorded: Exposure | None = None,
) -> ApplyResult:
    """Correct the positions in a source list.

    Parameters
    ----------
    source, target
        The list to read, and the file to write. With no target, the list is changed in place.
    data
        The solution.
    overwrite
        Replace a target that exists.
    force
        Also move rows outside the solution's field, and apply a solution a second time.
    inverse
        Move true positions to apparent ones.
    addcolumns
        Add the offsets, their uncertainty and a flag as columns.
    columns
        Which columns hold what, as in ``ra=RA_1,dec=DEC_1``.
    frequency_hz, time_mjd
        The frequency and time of the positions, which override the list's own.
    recorded
        The list's time by its measurement set.
    """
    if target is not None:
        check_output(target, overwrite, [source])
    choices, typed = parse_choices(columns), Observation(frequency_hz, time_mjd=time_mjd)
    with locked(existing(source)) if target is None else nullcontext():
        sheet = open_sheet(existing(source), choices)
        outer_notes = [] if sheet.keeps_notes else stamped_notes(source)
        corrector = TableCorrector(data, typed, choices, inverse, force, addcolumns, recorded)
        plans, warnings = _plans(sheet, corrector, outer_notes)
        note = history.step_lines(data.identity, inverse, "list", "")[0]
        note += ", in a relative frame" * data.info.relative_frame
        for plan in plans:
            plan.edit.note = note if plan.edit.cells or plan.edit.added else ""
        outfile = source.resolve() if target is None else target
        with replacing(outfile, overwrite or target is None) as partial:
            sheet.write_tables(partial, [(plan.main.sheet, plan.edit) for plan in plans])
            if plans[0].edit.note and not sheet.keeps_notes:
                stamp(partial, [*outer_notes, note], source)
    if target is not None and target.suffix.lower() != source.suffix.lower():
        warnings += _name_warnings(sheet, target)
    result = _figures(plans, target or source)
    at_hz = plans[0].frequency_hz or data.observation.frequency_hz
    updated = (
        ", ".join(plan.updated) + f" of {_called(plan.main.sheet)}" * (len(plans) > 1)
        for plan in plans
    )
    truly = "are on average, in a relative frame" if data.info.relative_frame else "truly are"
    summary = [
        f"Moved {result['n_moved']} of {result['n_rows']} positions in this {sheet.kind} "
        f"to where they {'appear' if inverse else truly}, "
        f"by a median of {result['offset']:.2f} arcsec"
        + (f" at {at_hz / 1e6:.4g} MHz." if at_hz else "."),
        f"Wrote {result['outfile']}, with new values in {'; '.join(updated)}.",
    ]
    return {**result, "summary": summary, "warnings": warnings}


def _plans(
    first: Sheet, corrector: TableCorrector, outer_notes: list[str]
) -> tuple[list[TablePlan], list[str]]:
    """Plan each table that can be corrected, and warn of any other that has positions."""
    others = list(first.other_tables())
    warnings = [f"{first.path}: {one}; left alone." for one in others if isinstance(one, IonoError)]
    sheets = [first, *(one for one in others if isinstance(one, Sheet))]
    choices, data = corrector.choices, corrector.data
    if not choices.table:  # the file's list is its first table that is named as nothing else
        first = next((one for one in sheets if _is_the_list(one, choices)), first)
    plans, errors = [], []
    for sheet in sorted(sheets, key=lambda one: one is not first):
        if sheet is not first and not (has_positions(sheet) or _has_chosen(sheet, choices)):
            if lone := lone_coordinates(sheet, set()):
                warnings.append(f"{', '.join(lone)} of {_called(sheet)} is not moved.")
            continue
        cause = "" if sheet is first else _reason_to_leave(sheet, first, choices)
        if not cause:
            notes = list(sheet.notes) if sheet.keeps_notes else outer_notes
            found = check_history(sheet, notes, data, corrector.inverse, corrector.force)
            try:
                plans.append(plan := corrector.plan(sheet))
            except IonoError as error:
                if sheet is first and not isinstance(error, OutsideFieldError):
                    raise
                errors.append(error)
                cause = str(error).removeprefix(f"{sheet.path}: ")
            else:
                if not history.steps_in(notes):
                    found += signs_of_correction(plan.main, data, corrector.inverse)
                where = "" if sheet is sheets[0] else f"In {_called(sheet)}: "
                warnings += [where + text for text in found + plan.warnings if text not in warnings]
        if cause:
            warnings.append(f"{sheet.path}: {_called(sheet)} is left alone: {cause}")
    if not plans:
        raise errors[0]
    return plans, warnings


def _has_chosen(sheet: Sheet, choices: ColumnChoices) -> bool:
    return bool(choices.ra and sheet.find(choices.ra) and sheet.find(choices.dec))


def _is_the_list(sheet: Sheet, choices: ColumnChoices) -> bool:
    if choices.ra:
        return _has_chosen(sheet, choices)
    return not _NOT_MEASURED.search(sheet.table_name) and has_positions(sheet)


def _reason_to_leave(sheet: Sheet, first: Sheet, choices: ColumnChoices) -> str:
    """Say why a further table is not corrected with the first, or return "" if it is."""
    how = f"Move it with columns='table={sheet.table_number}'."
    if choices.table:
        return f"another table was chosen. {how}"
    if _NOT_MEASURED.search(sheet.table_name):
        return f"by its name it holds no measured sources. {how}"
    if all(name.is_reference for name in candidates(sheet)) and not choices.ra:
        return f"its columns are named as a reference. {how}"
    if (choices.ra or choices.unit or choices.frame) and sheet.columns != first.columns:
        return f"what was given as columns may not hold for it. {how}"
    return ""


def _called(sheet: Sheet) -> str:
    return f"table {sheet.table_number}" + f" ({sheet.table_name})" * bool(sheet.table_name)


def _figures(plans: list[TablePlan], outfile: Path) -> ApplyResult:
    """Count the rows of all the tables. The summary and warnings are left for the caller."""
    moves = [plan.moves for plan in plans]
    sizes = [sphere.norm(one.offset_arcsec[np.isfinite(one.sigma_arcsec)]) for one in moves]
    rows = (np.isfinite(one.sigma_arcsec) | one.outside | one.unreadable for one in moves)
    return {
        "n_rows": sum(int(counted.sum()) for counted in rows),
        "n_moved": sum(map(len, sizes)),
        "n_outside": sum(int(one.outside.sum()) for one in moves),
        "n_unreadable": sum(int(one.unreadable.sum()) for one in moves),
        "offset": float(np.median(np.concatenate(sizes))),
        "mode": "list",
        "outfile": str(outfile),
        "summary": [],
        "warnings": [],
    }


def _name_warnings(sheet: Sheet, target: Path) -> list[str]:
    if target.suffix.lower() not in _FORMAT_SUFFIXES:
        return []
    return [f"{target}: is a {sheet.kind}, as the input is. Its name does not change the format."]
