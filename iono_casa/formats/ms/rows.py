"""Read when, where and on which baseline each row of a measurement set was observed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from iono_casa.core.arrays import Bools, Floats, Ints
from iono_casa.core.progress import progress
from iono_casa.formats.casa_tables.access import is_plain
from iono_casa.formats.ms.measures import Clock, unit_factor

# Block sizes are chosen by hand: larger ones make fewer calls to casacore, but take more memory.
ROWS_AT_ONCE = 20_000
VALUES_AT_ONCE = 1 << 20


@dataclass(frozen=True, eq=False)
class Rows:
    """Some rows of the main table, with one entry in each array for each row.

    `numbers` are their places in the table, `fields` their FIELD_IDs, `bands` their DATA_DESC_IDs,
    and `first` and `second` their antennas. `times_s` are in UTC, and `stored_times` as the set
    writes them. `uvw_m` is zero where it is not finite. `is_live` marks the cross-correlations
    that FLAG_ROW leaves.
    """

    numbers: Ints
    fields: Ints
    bands: Ints
    first: Ints
    second: Ints
    times_s: Floats
    stored_times: Floats
    uvw_m: Floats
    is_live: Bools

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, which: slice | Ints | Bools) -> Rows:
        return Rows(**{name: values[which] for name, values in vars(self).items()})

    @property
    def is_usable(self) -> Bools:
        """Mark the live rows that have a baseline. Some writers leave zeros for missing data."""
        return np.asarray(self.is_live & self.uvw_m.any(axis=1))


class RowReader:
    """Reads `Rows` from the open main table of the set at `path`, in the units that it declares."""

    def __init__(self, main: Any, path: Path) -> None:
        self._main = main
        self._clock, self._metres = Clock.of(main, path), unit_factor(main, "UVW", "m", path)

    def read(self, numbers: Ints) -> Rows:
        """Read the rows with these numbers."""
        names = ("FIELD_ID", "DATA_DESC_ID", "ANTENNA1", "ANTENNA2", "TIME", "UVW", "FLAG_ROW")
        fields, bands, first, second, stored, uvw, flagged = (
            read_cells(self._main, name, numbers) for name in names
        )
        uvw_m = np.where(np.isfinite(uvw).all(axis=1)[:, None], uvw * self._metres, 0)
        is_live = ~flagged & (first != second)
        times_s = self._clock.utc_s(stored)
        return Rows(numbers, fields, bands, first, second, times_s, stored, uvw_m, is_live)

    def blocks(self, label: str = "") -> Iterator[Rows]:
        """Yield all the rows, in the table's order. A `label` shows a progress bar."""
        count = self._main.nrows()
        starts = range(0, count, ROWS_AT_ONCE)
        for start in progress(starts, label) if label else starts:
            yield self.read(np.arange(start, min(start + ROWS_AT_ONCE, count)))


def read_cells(main: Any, column: str, numbers: Ints) -> Any:
    """Read a column at these rows. Its arrays must all be there, and be of one shape."""
    if (np.diff(numbers) == 1).all():
        return main.getcol(column, int(numbers[0]), len(numbers))
    with main.selectrows(numbers) as some:
        return some.getcol(column)


def is_filled(main: Any, column: str, numbers: Ints) -> Bools:
    """Say which of these rows have an array in a column. To read the others crashes casacore.

    CASA and other calibrators add a column without arrays, and fill only the rows they select.
    """
    if column not in main.colnames():
        return np.zeros(len(numbers), bool)
    if not main.isvarcol(column) or _tiles_every_row(main, column):
        return np.ones(len(numbers), bool)
    # Row by row, since a query would let go of the table's lock.
    return np.array([main.iscelldefined(column, row) for row in numbers.tolist()], bool)


def _tiles_every_row(main: Any, column: str) -> bool:
    """Say whether a tiled column's cubes hold as many rows as the table, which is quick to see."""
    if not is_plain(main):
        return False
    cubes = main.getdminfo(column)["SPEC"].get("HYPERCUBES", {}).values()
    shapes = [cube["CubeShape"] for cube in cubes if len(cube["CubeShape"])]
    return bool(sum(shape[-1] for shape in shapes) == main.nrows())


def in_chunks(indices: Ints, values_each: int) -> Iterator[Ints]:
    """Split the indices of rows that hold so many values each into parts that fit in memory."""
    step = max(VALUES_AT_ONCE // max(values_each, 1), 1)
    return (indices[start : start + step] for start in range(0, len(indices), step))


def groups_of(*columns: Any) -> list[Ints]:
    """Return the indices of the rows that agree in every column, in rising order within a group."""
    order = np.lexsort(columns[::-1])
    changes = np.any([column[order][1:] != column[order][:-1] for column in columns], axis=0)
    return np.split(order, np.flatnonzero(changes) + 1) if len(order) else []
