"""Move the positions of a source list, and write it back in its own format."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from iono_casa.apply import history
from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats, Ints
from iono_casa.core.errors import IonoError
from iono_casa.core.files import check_output, existing, replacing
from iono_casa.formats.lists.choices import parse_choices
from iono_casa.formats.lists.detect import open_sheet
from iono_casa.formats.lists.locate import main_position, other_positions
from iono_casa.formats.lists.notation import COARSEST_DEG, write_like
from iono_casa.formats.lists.position import Position
from iono_casa.formats.lists.properties import Properties, row_frequencies
from iono_casa.formats.lists.sheet import Column, Edit, Sheet
from iono_casa.formats.lists.stamp import stamp, stamped_notes
from iono_casa.solution.content import SolutionData
from iono_casa.solution.mapping import SkyMapping

_BLOCK_ROWS = 200_000
_UNMOVED_ARCSEC = 1e-4
_MOST_FREQUENCIES = 1000
_FORMAT_SUFFIXES = (".fits", ".csv", ".ecsv", ".vot", ".reg", ".crtf")


@dataclass(frozen=True)
class _Moves:
    """By row. Offsets (east, north) and their radial rms are NaN where nothing was applied."""

    offset_arcsec: Floats
    sigma_arcsec: Floats
    outside: Bools
    unreadable: Bools


@dataclass(frozen=True)
class _Mover:
    """`frequencies_hz` gives each row's, with 0 for the solution's own."""

    data: SolutionData
    frequencies_hz: Floats
    time_mjd: float | None
    inverse: bool
    extrapolate: bool

    def move(self, position: Position, edit: Edit) -> _Moves:
        """Put one copy of the positions in the edit."""
        sheet, (ra, dec) = position.sheet, position.native
        wanted = np.ones(sheet.n_rows, bool)
        if sheet.may_be_blank is not None:
            blank = np.array([not cell for cell in sheet.strings(position.ra.names[0])])
            wanted = ~(sheet.may_be_blank & (blank | ((ra == 0) & (dec == 0))))
        offset, sigma = np.full((sheet.n_rows, 2), np.nan), np.full(sheet.n_rows, np.nan)
        outside, new = np.zeros(sheet.n_rows, bool), np.empty((sheet.n_rows, 3))
        for mapping, rows in self._blocks(wanted & np.isfinite(ra)):
            outside[rows] = ~mapping.covers(position.xyz(rows))
            rows = rows[~outside[rows] | self.extrapolate]
            old = position.xyz(rows)
            new[rows] = mapping.distort(old) if self.inverse else mapping.correct(old)
            apparent, true = (new[rows], old) if self.inverse else (old, new[rows])
            step = -sphere.step_between(apparent, true)
            offset[rows] = sphere.components(step, sphere.east_north(apparent)) / sphere.ARCSEC
            sigma[rows] = mapping.uncertainty(apparent) / sphere.ARCSEC
        moved = np.flatnonzero(sphere.norm(offset) > _UNMOVED_ARCSEC)
        position.put(edit, moved, new[moved])
        return _Moves(offset, sigma, outside, wanted & np.isnan(ra))

    def _blocks(self, chosen: Bools) -> Iterator[tuple[SkyMapping, Ints]]:
        for frequency_hz in np.unique(self.frequencies_hz).tolist():
            mapping = self.data.at(frequency_hz or None, self.time_mjd)
            rows = np.flatnonzero(chosen & (self.frequencies_hz == frequency_hz))
            for start in range(0, len(rows), _BLOCK_ROWS):
                yield mapping, rows[start : start + _BLOCK_ROWS]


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
) -> dict[str, Any]:
    """Write the corrected list, or with no target replace it.

    Rows outside the solution's field keep their positions. `force` extrapolates to them, and
    applies a solution that the list has had already.
    """
    if target is not None:
        check_output(target, overwrite, [source])
    choices = parse_choices(columns)
    sheet = open_sheet(existing(source), choices)
    notes = list(sheet.notes) if sheet.keeps_notes else stamped_notes(source)
    warnings = _check_history(sheet, notes, data, inverse, force)
    main = main_position(sheet, choices, data.main_field.covers)
    if time_mjd is None and data.epochs and not inverse:
        time_mjd = sheet.observation.time_mjd
    frequencies_hz = _frequencies(sheet, data, frequency_hz, inverse, warnings)
    mover, edit = _Mover(data, frequencies_hz, time_mjd, inverse, force), Edit()
    moves = mover.move(main, edit)
    warnings += _row_warnings(sheet, moves, data, force) + _precision_warnings(main, edit)
    warnings += [] if addcolumns and sheet.takes_columns else main.warnings
    if target is not None and target.suffix.lower() != source.suffix.lower():
        warnings += _name_warnings(sheet, target)
    updated = [main.name.label]
    for name, copy in other_positions(main):
        if copy is None:
            warnings.append(
                f"{name.label} is another position than {updated[0]}, and is not moved."
            )
            continue
        updated.append(name.label)
        if len(bad := np.flatnonzero(mover.move(copy, edit).unreadable & ~moves.unreadable)):
            warnings.append(f"{name.label} cannot be read at {sheet.places(bad)}; kept as it was.")
    if addcolumns:
        warnings += _add_columns(Properties(main, choices), moves, edit)
    if edit.cells or edit.added:
        edit.note = history.step_lines(data.identity, inverse, "list", "")[0]
    outfile = source.resolve() if target is None else target
    with replacing(outfile, overwrite or target is None) as partial:
        sheet.write(partial, edit)
        if edit.note and not sheet.keeps_notes:
            stamp(partial, [*notes, edit.note])
    result = _figures(moves) | {"mode": "list", "outfile": str(target or source)}
    at_hz = float(np.median(frequencies_hz)) or data.observation.frequency_hz
    summary = [
        f"Moved {result['n_moved']} of {result['n_rows']} positions in this {sheet.kind} "
        f"to where they {'appear' if inverse else 'truly are'}, "
        f"by a median of {result['offset']:.2f} arcsec"
        + (f" at {at_hz / 1e6:.4g} MHz." if at_hz else "."),
        f"Wrote {result['outfile']}, with new values in {', '.join(updated)}.",
    ]
    return result | {"summary": summary, "warnings": warnings}


def _figures(moves: _Moves) -> dict[str, Any]:
    applied = np.isfinite(moves.sigma_arcsec)
    return {
        "n_rows": int((applied | moves.outside | moves.unreadable).sum()),
        "n_moved": int(applied.sum()),
        "n_outside": int(moves.outside.sum()),
        "n_unreadable": int(moves.unreadable.sum()),
        "offset": float(np.median(sphere.norm(moves.offset_arcsec[applied]))),
    }


def _check_history(
    sheet: Sheet, notes: list[str], data: SolutionData, inverse: bool, force: bool
) -> list[str]:
    sign = -1 if inverse else 1
    if history.times_applied(notes, data.identity) * sign > 0:
        cause = f"{sheet.path}: {data.name} has been applied to it already"
        if not force:
            raise IonoError(f"{cause}. Use the original list, or set force to apply it twice.")
        return [f"{cause}, and is now applied again."]
    others = {step.identity for step in history.steps_in(notes)} - {data.identity}
    if any(history.times_applied(notes, other) * sign > 0 for other in others):
        return [f"{sheet.path}: another solution has been applied to it already."]
    return []


def _frequencies(
    sheet: Sheet, data: SolutionData, given_hz: float | None, inverse: bool, warnings: list[str]
) -> Floats:
    """A list's own frequency counts only if its positions were measured there."""
    own_hz, stated_hz = data.observation.frequency_hz, sheet.observation.frequency_hz
    if given_hz is not None or inverse or own_hz is None:
        return np.array([given_hz or 0.0])
    if sheet.is_model:
        if stated_hz and abs(stated_hz / own_hz - 1) > 0.02:
            warnings.append(
                f"The model refers to {stated_hz / 1e6:.4g} MHz, but is corrected at the "
                f"solution's {own_hz / 1e6:.4g} MHz. If it was measured at another frequency, "
                "give that as frequency."
            )
        return np.zeros(1)
    by_row = row_frequencies(sheet)
    if by_row is None:
        return np.array([stated_hz or 0.0])
    by_row = np.nan_to_num(by_row, nan=stated_hz or 0.0)
    if len(np.unique(by_row)) > _MOST_FREQUENCIES:  # steps of 0.1%, or 0.2% in the offset
        by_row = np.where(by_row, np.exp(np.log(np.maximum(by_row, 1)).round(3)), 0.0)
    return by_row


def _row_warnings(sheet: Sheet, moves: _Moves, data: SolutionData, force: bool) -> list[str]:
    outside, unreadable = np.flatnonzero(moves.outside), np.flatnonzero(moves.unreadable)
    if not np.isfinite(moves.sigma_arcsec).any():
        if len(outside):
            raise IonoError(
                f"{sheet.path}: every source lies outside the field of {data.name}. Use the "
                "solution for this field, or set force to extrapolate."
            )
        raise IonoError(
            f"{sheet.path}: has no rows with a readable sky position. Regions must be in sky "
            "coordinates; in a table, name the columns with columns='ra=NAME,dec=NAME'."
        )
    warnings = []
    if len(outside):
        action = "moved by extrapolation" if force else "not moved (force extrapolates to them)"
        warnings.append(
            f"{len(outside)} positions lie outside the solution's field and are {action}: "
            f"{sheet.places(outside)}."
        )
    if len(unreadable):
        warnings.append(
            f"{sheet.path}: no sky position can be read at {sheet.places(unreadable)}; kept as is."
        )
    return warnings


def _name_warnings(sheet: Sheet, target: Path) -> list[str]:
    if target.suffix.lower() not in _FORMAT_SUFFIXES:
        return []
    return [f"{target}: is a {sheet.kind}, as the input is. Its name does not change the format."]


def _precision_warnings(main: Position, edit: Edit) -> list[str]:
    step_deg = max(main.ra.step_deg, main.dec.step_deg)
    if step_deg <= COARSEST_DEG or not edit.cells:
        return []
    cause = f"{main.name.label} is written in steps of {step_deg * 3600:.4g} arcsec"
    if len(main.ra.names) == 1 and main.sheet.can_widen(main.ra.names[0]):
        return [f"{cause}, which would hide the correction, so it has been given more digits."]
    return [f"{cause} and has no room for more digits, so the correction is rounded to that."]


def _add_columns(properties: Properties, moves: _Moves, edit: Edit) -> list[str]:
    """The offsets as columns, and their uncertainty added in quadrature to the position errors."""
    sheet = properties.sheet
    if not sheet.takes_columns:
        return [f"A {sheet.kind} has no room for more columns, so none is added."]
    number = next(n for n in range(1, 10**6) if not sheet.find(f"iono_flag{n if n > 1 else ''}"))
    again = str(number) if number > 1 else ""
    edit.added = {
        Column(f"iono_east{again}", "arcsec"): moves.offset_arcsec[:, 0],
        Column(f"iono_north{again}", "arcsec"): moves.offset_arcsec[:, 1],
        Column(f"iono_error{again}", "arcsec"): moves.sigma_arcsec,
        Column(f"iono_flag{again}"): (moves.outside + 2 * moves.unreadable).astype(np.int16),
    }
    for column in filter(None, properties.error_columns()):
        total = np.hypot(column.read(sheet), moves.sigma_arcsec / np.sqrt(2)) / column.arcsec
        rows = np.flatnonzero(np.isfinite(total) & (moves.sigma_arcsec > 0))
        if sheet.is_integer(column.name):
            total = np.ceil(total)
        if sheet.is_text(column.name):
            old = sheet.strings(column.name)
            whole = sheet.is_integer(column.name)
            cells = [f"{total[r]:.0f}" if whole else write_like(old[r], total[r]) for r in rows]
            edit.cells[column.name] = rows, cells
        else:
            edit.cells[column.name] = rows, total[rows]
    return properties.warnings
