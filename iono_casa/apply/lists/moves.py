"""Correct one pair of position columns, and add the offsets to a table as columns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats, Ints
from iono_casa.core.ellipse import ellipse_of
from iono_casa.formats.lists.notation import write_like
from iono_casa.formats.lists.position import Position
from iono_casa.formats.lists.properties import Properties
from iono_casa.formats.lists.sheet import Column, Edit
from iono_casa.solution.content import SolutionData
from iono_casa.solution.source_errors import SourceErrors

# Rows are corrected in blocks of this size. Larger blocks have less overhead but need more memory.
_BLOCK_ROWS = 200_000
# A position that moves by less than this keeps its original text.
_UNMOVED_ARCSEC = 1e-4
# The share of the errors that the added ellipse holds, which is also the default of ionolocate.
_CONFIDENCE = 0.95


@dataclass(frozen=True)
class RowMoves:
    """What was done to each row.

    The offsets (east, north) and their radial rms are NaN where nothing was applied.
    """

    offset_arcsec: Floats
    sigma_arcsec: Floats
    outside: Bools
    unreadable: Bools


@dataclass(frozen=True)
class RowMover:
    """Applies a solution to the rows of a table.

    `frequencies_hz` gives each row's frequency, with 0 for the solution's own. With `extrapolate`,
    rows outside the solution's field are moved too.
    """

    data: SolutionData
    frequencies_hz: Floats
    time_mjd: float | None
    inverse: bool
    extrapolate: bool

    def move(self, position: Position, edit: Edit) -> RowMoves:
        """Correct one pair of position columns, and put the new values in `edit`."""
        sheet, (ra, dec) = position.sheet, position.native
        wanted = np.ones(sheet.n_rows, bool)
        if sheet.may_be_blank is not None:
            blank = np.array([not cell for cell in sheet.strings(position.ra.names[0])])
            wanted = ~(sheet.may_be_blank & (blank | ((ra == 0) & (dec == 0))))
        offset, sigma = np.full((sheet.n_rows, 2), np.nan), np.full(sheet.n_rows, np.nan)
        outside, new = np.zeros(sheet.n_rows, bool), np.empty((sheet.n_rows, 3))
        for errors, rows in self._blocks(wanted & np.isfinite(ra)):
            mapping = errors.mapping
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
        return RowMoves(offset, sigma, outside, wanted & np.isnan(ra))

    def ellipses(self, properties: Properties, moves: RowMoves) -> Floats:
        """Give the semi-axes and the angle of each moved row's whole error, shape (3, rows)."""
        sources, beam = properties.sources(), properties.observation().beam
        found = np.full((3, len(sources)), np.nan)
        for errors, rows in self._blocks(np.isfinite(moves.sigma_arcsec)):
            own = errors.corrected(sources[rows], beam.major_arcsec if beam else None)
            found[:, rows] = ellipse_of(own.centroid + own.field, _CONFIDENCE, 1 / own.heaviness)
        return found

    def _blocks(self, chosen: Bools) -> Iterator[tuple[SourceErrors, Ints]]:
        for frequency_hz in np.unique(self.frequencies_hz).tolist():
            errors = SourceErrors(self.data, frequency_hz or None, self.time_mjd)
            rows = np.flatnonzero(chosen & (self.frequencies_hz == frequency_hz))
            for start in range(0, len(rows), _BLOCK_ROWS):
                yield errors, rows[start : start + _BLOCK_ROWS]


def add_columns(properties: Properties, mover: RowMover, moves: RowMoves, edit: Edit) -> list[str]:
    """Add the offsets and ellipses as columns, and the uncertainty to the errors. Give warnings."""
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
    if not mover.inverse:  # true positions were not measured in this observation
        names = ("major", "arcsec"), ("minor", "arcsec"), ("pa", "deg")
        for (name, unit), values in zip(names, mover.ellipses(properties, moves), strict=True):
            edit.added[Column(f"iono_{name}{again}", unit)] = values
    for column in filter(None, properties.error_columns()):
        if sheet.is_array(column.name):
            properties.warnings.append(f"{column.name} holds arrays, so it is not increased.")
            continue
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
    return list(dict.fromkeys(properties.warnings))
