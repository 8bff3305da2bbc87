"""Plan the correction of one table of a source list, and warn of the positions that it leaves."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from iono_casa.apply.lists.moves import RowMover, RowMoves, add_columns
from iono_casa.apply.suitability import mismatch_warnings
from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.observation import Observation, resolve
from iono_casa.formats.lists.choices import ColumnChoices
from iono_casa.formats.lists.locate import main_position, other_positions
from iono_casa.formats.lists.naming import lone_coordinates
from iono_casa.formats.lists.notation import COARSEST_DEG
from iono_casa.formats.lists.position import Position
from iono_casa.formats.lists.properties import Properties, row_frequencies
from iono_casa.formats.lists.sheet import Edit, Sheet
from iono_casa.solution.content import SolutionData
from iono_casa.timing.exposures import Exposure
from iono_casa.timing.files import DatedFile
from iono_casa.timing.recall import timing_of

# The solution is evaluated once for each frequency, so beyond this many they are rounded.
_MOST_FREQUENCIES = 1000


class OutsideFieldError(IonoError):
    """No source of a table lies in the solution's field."""


@dataclass(frozen=True)
class TablePlan:
    """The planned correction of one table.

    `moves` are those of the `main` position, and `updated` names every pair of columns that
    changes.
    """

    main: Position
    edit: Edit
    moves: RowMoves
    updated: list[str]
    frequency_hz: float
    warnings: list[str]


@dataclass(frozen=True)
class TableCorrector:
    """Plans corrections with one solution.

    `typed` holds a time or frequency that the user gave, and `recorded` the list's time by its
    measurement set.
    """

    data: SolutionData
    typed: Observation
    choices: ColumnChoices
    inverse: bool
    force: bool
    addcolumns: bool
    recorded: Exposure | None = None

    def plan(self, sheet: Sheet) -> TablePlan:
        """Work out the edit that corrects a table, without writing anything."""
        # True positions hold at any time and frequency, whenever their catalogue was made.
        header = Observation() if self.inverse else sheet.observation
        file = DatedFile.of_list(sheet.path, header, self.typed.time_mjd)
        timing = timing_of(file, self.data, self.recorded)
        data, edit = timing.data, Edit()
        warnings = [f"{sheet.path}: {timing.warning}"] if timing.warning else []
        main = main_position(sheet, self.choices, data.main_field.covers)
        dated = replace(header, time_mjd=timing.time_mjd, duration_s=timing.duration_s)
        seen = resolve(self.typed, dated)
        by_row = _frequencies(sheet, data, self.typed.frequency_hz, self.inverse, warnings)
        warnings += mismatch_warnings(data, seen, sheet.path, frequencies_hz=by_row)
        mover = RowMover(
            data, by_row, seen.time_mjd if data.epochs else None, self.inverse, self.force
        )
        moves = mover.move(main, edit)
        warnings += _row_warnings(sheet, moves, data, self.force) + _precision_warnings(main, edit)
        warnings += [] if self.addcolumns and sheet.takes_columns else main.warnings
        updated = _move_copies(main, moves, mover, edit, warnings)
        if self.addcolumns:
            warnings += add_columns(Properties(main, self.choices), mover, moves, edit)
        return TablePlan(main, edit, moves, updated, float(np.median(by_row)), warnings)


def _move_copies(
    main: Position, moves: RowMoves, mover: RowMover, edit: Edit, warnings: list[str]
) -> list[str]:
    """Correct the other columns that repeat the `main` position, and return all their names.

    `moves` are the main position's, from `mover`. New values go into `edit`, and a line for each
    position that is left goes into `warnings`.
    """
    sheet, updated, named = main.sheet, [main.name.label], main.name.columns
    for name, copy in other_positions(main):
        named |= name.columns
        if copy is None:
            warnings.append(
                f"{name.label} is another position than {updated[0]}, and is not moved."
            )
            continue
        try:
            own = mover.move(copy, part := Edit())
        except IonoError as error:
            warnings.append(f"{name.label} is not moved. {error}")
            continue
        edit.cells = part.cells | edit.cells
        updated.append(name.label)
        if len(bad := np.flatnonzero(own.unreadable & ~moves.unreadable)):
            warnings.append(f"{name.label} cannot be read at {sheet.places(bad)}; kept as it was.")
        if len(far := np.flatnonzero(own.outside & ~moves.outside)) and not mover.extrapolate:
            warnings.append(f"{name.label} is outside the field at {sheet.places(far)}; not moved.")
        if not copy.ra.is_sexagesimal and not sheet.can_widen(name.ra[0]):
            warnings += _precision_warnings(copy, part)
    if lone := lone_coordinates(sheet, named):
        warnings.append(
            f"{sheet.path}: not moved, though named as a coordinate: {', '.join(lone)}. No column "
            "was found to pair with."
        )
    if arrays := [name for name in edit.cells if sheet.is_array(name)]:
        warnings.append(f"{', '.join(arrays)}: only the first value in each row's array is moved.")
    return updated


def _frequencies(
    sheet: Sheet, data: SolutionData, given_hz: float | None, inverse: bool, warnings: list[str]
) -> Floats:
    """Return the frequency at which to correct each row, with 0 for the solution's own.

    `given_hz` overrides the list's. The list's own counts only if its positions were measured
    there, which is not so for a sky model or for the true positions that `inverse` moves.
    """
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


def _row_warnings(sheet: Sheet, moves: RowMoves, data: SolutionData, force: bool) -> list[str]:
    outside, unreadable = np.flatnonzero(moves.outside), np.flatnonzero(moves.unreadable)
    if not np.isfinite(moves.sigma_arcsec).any():
        if len(outside):
            raise OutsideFieldError(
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


def _precision_warnings(main: Position, edit: Edit) -> list[str]:
    step_deg = max(main.ra.step_deg, main.dec.step_deg)
    if step_deg <= COARSEST_DEG or not edit.cells:
        return []
    cause = f"{main.name.label} is written in steps of {step_deg * 3600:.4g} arcsec"
    if len(main.ra.names) == 1 and main.sheet.can_widen(main.ra.names[0]):
        return [f"{cause}, which would hide the correction, so it has been given more digits."]
    return [f"{cause} and has no room for more digits, so the correction is rounded to that."]
