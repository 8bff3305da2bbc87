"""Read one coordinate of a list as it is written, and write new values in the same notation."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from iono_casa.core.arrays import Bools, Floats, Ints
from iono_casa.core.errors import IonoError
from iono_casa.formats.lists.candidate import Candidate
from iono_casa.formats.lists.notation import (
    SIGNS,
    Style,
    Written,
    halves_of,
    read_angle,
    step_deg,
    write_angle,
)
from iono_casa.formats.lists.sheet import SAMPLE_ROWS, Edit, Sheet
from iono_casa.formats.text.cells import plain


@dataclass(eq=False)
class CoordinateAxis:
    """One coordinate of a list's positions: its longitudes or its latitudes.

    `plain_deg` and `colon_deg` are the degrees in one unit of bare numbers and of ``a:b:c``.

    Several `names` are the fields of one angle. `sign` is a column that holds its sign, and `half`
    is 0 or 1 for the first or the second angle of a cell that has two.
    """

    sheet: Sheet
    names: tuple[str, ...]
    plain_deg: float = 1.0
    colon_deg: float = 1.0
    sign: str = ""
    half: int | None = None

    @classmethod
    def pair(cls, sheet: Sheet, name: Candidate) -> tuple[CoordinateAxis, CoordinateAxis]:
        """Return the two coordinates of a position."""
        first, second = (0, 1) if name.ra == name.dec else (None, None)
        return cls(sheet, name.ra, half=first), cls(sheet, name.dec, sign=name.sign, half=second)

    @property
    def is_text(self) -> bool:
        """Say whether the coordinate is stored as text, and not as binary numbers."""
        return len(self.names) > 1 or self.sheet.is_text(self.names[0])

    @cached_property
    def sample(self) -> list[Written]:
        """Return the readable cells among the first, if they are text."""
        cells = self._cells(SAMPLE_ROWS) if self.is_text else []
        return [written for cell in cells if (written := read_angle(cell))]

    @property
    def is_sexagesimal(self) -> bool:
        """Say whether most cells have minutes."""
        return 2 * sum(cell.fields > 1 for cell in self.sample) > len(self.sample)

    @cached_property
    def written(self) -> tuple[Floats, Floats | None, Bools | None]:
        """Return each row's value, the unit that it names or 0, and whether it has minutes.

        The last two are None if every cell is a bare number.
        """
        if not self.is_text:
            return self.sheet.numbers(self.names[0]), None, None
        bare = all(cell.fields == 1 and not cell.unit_deg for cell in self.sample)
        bare &= len(self.names) == 1 and self.half is None
        count = self.sheet.n_rows
        values = self.sheet.numbers(self.names[0]) if bare else np.full(count, np.nan)
        if not np.isnan(values).any():
            return values, None, None
        cells, units, minutes = self._cells(), np.zeros(count), np.zeros(count, bool)
        for row in np.flatnonzero(np.isnan(values)).tolist():
            if cell := read_angle(cells[row]):
                values[row], units[row], minutes[row] = cell.value, cell.unit_deg, cell.fields > 1
        return values, units, minutes

    def unstated(self, sexagesimal: bool) -> Floats:
        """Return the sexagesimal or the decimal values that name no unit, and NaN for the rest."""
        values, units, minutes = self.written
        if units is None or minutes is None:
            return values[:0] if sexagesimal else values
        return np.where((units == 0) & (minutes == sexagesimal), values, np.nan)

    def degrees(self) -> Floats:
        """Return every row in degrees, with NaN where it cannot be read."""
        values, units, minutes = self.written
        if self.sign:
            values = np.where(self._signs < 0, -np.abs(values), values * self._signs)
        if units is None or minutes is None:
            return values if self.plain_deg == 1 else values * self.plain_deg
        return values * np.where(units, units, np.where(minutes, self.colon_deg, self.plain_deg))

    @property
    def step_deg(self) -> float:
        """Return the value of the finest cell's last digit, or 0 for binary floating point."""
        if not self.sheet.is_text(self.names[-1]):
            unit_deg = self.colon_deg if len(self.names) > 1 else self.plain_deg
            return self.sheet.step(self.names[-1]) * step_deg(0, len(self.names), unit_deg)
        steps = (step_deg(c.decimals - c.power, c.fields, self._unit(c)) for c in self.sample)
        return min(steps, default=0.0)

    def put(self, edit: Edit, rows: Ints, degrees: Floats) -> None:
        """Add to the edit the cells that give these rows these values."""
        if self.sign:
            self._put_signs(edit, rows, degrees < 0)
            if not np.signbit(self.written[0][self._signs < 0]).any():
                degrees = np.abs(degrees)
        if not self.is_text:
            edit.cells[self.names[0]] = rows, degrees / self.plain_deg
            return
        kinds = {(cell.fields, cell.unit_deg) for cell in self.sample}
        styles = {k: Style.of(c for c in self.sample if (c.fields, c.unit_deg) == k) for k in kinds}
        widen = len(self.names) == 1 and self.sheet.can_widen(self.names[0])
        old, new = self._cells(), []
        usual, spell = self._shortcut(styles.get((1, 0.0)))
        for row, value in zip(rows.tolist(), degrees.tolist(), strict=True):
            if usual(old[row]) and 0.001 < abs(value) < 359.99:
                new.append(spell(value))
            elif cell := read_angle(old[row]):
                style = styles.get((cell.fields, cell.unit_deg)) or Style.of([cell])
                unit_deg = self._unit(cell)
                new.append(write_angle(cell, value / unit_deg, style, unit_deg, widen))
            else:
                new.append(old[row])
        if self.half is not None:
            self._put_halves(edit, rows, new)
        elif len(self.names) == 1:
            edit.cells[self.names[0]] = rows, new
        else:
            self._put_fields(edit, rows, new)

    def _put_halves(self, edit: Edit, rows: Ints, new: list[str]) -> None:
        name = self.names[0]
        whole = self.sheet.strings(name)
        cells = list(edit.cells[name][1]) if self.half else [whole[row] for row in rows.tolist()]
        for at, cell in enumerate(map(str, cells)):
            start, end = (halves_of(cell) or ((0, 0), (0, 0)))[self.half or 0]
            joined = self.half and cell[start] in "+-" and new[at][0] not in "+-"
            cells[at] = cell[:start] + "+" * bool(joined) + new[at] + cell[end:]
        edit.cells[name] = rows, list(map(str, cells))

    def _put_fields(self, edit: Edit, rows: Ints, new: list[str]) -> None:
        """Write split angles, with a minus on the field or fields where the list puts it."""
        old = [self.sheet.strings(name) for name in self.names]
        later = [cells for cells in zip(*old, strict=True) if "-" in "".join(cells[1:])]
        later = [cells for cells in later if read_angle(_joined(cells))]
        on_all = any("".join(cells).count("-") > 1 for cells in later)
        split = [cell.lstrip("-").split(":") for cell in new]
        for cell, fields, row in zip(new, split, rows.tolist(), strict=True):
            if cell[0] != "-":
                continue
            first = (
                next(at for at, field in enumerate(fields) if field.strip("0.,")) if later else 0
            )
            for at in range(len(fields)) if on_all else [first]:
                fields[at] = f"-{fields[at]}"
            if not later and not self.sign and not int(fields[0]) and self._loses_minus_zero:
                raise IonoError(
                    f"{self.sheet.path}, {self.sheet.place(row)}: the integer column "
                    f"{self.names[0]} cannot hold the sign of -0. Store the position in degrees."
                )
        for name, column in zip(self.names, zip(*split, strict=True), strict=True):
            edit.cells[name] = rows, list(column)

    @property
    def _loses_minus_zero(self) -> bool:
        return not self.sheet.is_text(self.names[0]) and self.sheet.step(self.names[0]) > 0

    @cached_property
    def _sign_cells(self) -> list[str]:
        return [re.sub(r"\.0*$", "", plain(cell)) for cell in self.sheet.strings(self.sign)]

    @cached_property
    def _signs(self) -> Floats:
        return np.array([SIGNS.get(cell.lower(), np.nan) for cell in self._sign_cells])

    def _put_signs(self, edit: Edit, rows: Ints, south: Bools) -> None:
        """Give rows that cross the equator the other sign, spelt as the column spells it."""
        crossing = south != (self._signs[rows] < 0)
        if not crossing.any():
            return
        seen = sorted(set(self._sign_cells) - {""})
        spelt = {-1.0: "-", 1.0: "+"}
        for minus, plus in (("-1", "1"), ("s", "n"), ("S", "N")):
            if {minus, plus, f"+{plus}"} & set(seen):
                spelt = {-1.0: minus, 1.0: plus}
        spelt |= {SIGNS[cell.lower()]: cell for cell in seen if cell.lower() in SIGNS}
        cells = [spelt[-1.0 if is_south else 1.0] for is_south in south[crossing]]
        edit.cells[self.sign] = rows[crossing], cells

    def _shortcut(self, style: Style | None) -> tuple[Callable[[str], Any], Callable[..., str]]:
        """Return a test for the commonest kind of cell, bare degrees, and a fast writer for it."""
        if not style or (style.mark, style.lead_digits, self.plain_deg) != (".", 1, 1):
            return (lambda _: False), str
        usual = re.compile(rf"[-+]?\d+\.\d{{{max(style.decimals, 4)}}}").fullmatch
        return usual, f"{{:{'+' * style.plus}.{max(style.decimals, 4)}f}}".format

    def _unit(self, cell: Written) -> float:
        return cell.unit_deg or (self.colon_deg if cell.fields > 1 else self.plain_deg)

    def _cells(self, limit: int | None = None) -> list[str]:
        columns = [self.sheet.strings(name, limit) for name in self.names]
        if self.half is not None:
            halves = ((cell, halves_of(cell)) for cell in columns[0])
            return [cell[slice(*spans[self.half])] if spans else "" for cell, spans in halves]
        return columns[0] if len(columns) == 1 else list(map(_joined, zip(*columns, strict=True)))


def _joined(fields: tuple[str, ...]) -> str:
    """Join fields such as ``0``, ``-15.0`` and ``2.5`` into ``-0:15:2.5``."""
    text = plain(":".join(fields))
    text = re.sub(r"[.,]0*:", ":", re.sub(r":\+?(?=[.,]\d)", ":0", text.replace(":+", ":")))
    return "-" + text.replace("-", "").lstrip("+") if "-" in text else text
