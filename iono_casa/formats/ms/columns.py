"""Rewrite a column of visibilities in blocks, so that a kill leaves the old one or the new."""

from __future__ import annotations

import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from iono_casa.core.arrays import Ints
from iono_casa.core.constants import DAY_S
from iono_casa.formats.casa_tables.access import Record, check_room
from iono_casa.formats.casa_tables.recovery import drop_spares, spare_header, sparing_files
from iono_casa.formats.ms.measures import Clock
from iono_casa.formats.ms.rows import RowReader, Rows, groups_of, in_chunks, is_filled
from iono_casa.formats.ms.subtables import open_subtable

Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]

_CORRECTIONS = "IONO_CASA_CORRECTIONS"
_SCRATCH = "IONO_SCRATCH_"
_REPLACED = "IONO_REPLACED_"
# Managers that can lose one column and keep the others. Dysco accepts the removal, and then reads
# its other columns from the wrong bytes.
_SEPARABLE = ("StandardStMan", "StManAipsIO")
_APPLICATION = "iono_casa"
_VALUES_IN_TILE = 1 << 14
_UNIX_ZERO_MJD = 40587


def visibility_columns(main: Any) -> list[str]:
    """Return the names of the columns of complex arrays."""
    return [
        name
        for name in main.colnames()
        if main.coldatatype(name).endswith("complex")
        and not main.isscalarcol(name)
        and not name.startswith((_SCRATCH, _REPLACED))
    ]


def corrections_of(main: Any, column: str) -> list[str]:
    """Return the labels that `rewrite_column` stored with a column."""
    return str(main.getcolkeywords(column).get(_CORRECTIONS, "")).split()


def add_tiled_column(
    table: Any, name: str, kind: str, cell: tuple[int, ...], like: Record | None = None
) -> None:
    """Add an array column in a storage manager of its own.

    Parameters
    ----------
    table, name
        The casacore table, and the name of its new column.
    kind
        casacore's name for the type of the values.
    cell
        The usual shape of a cell, which sets that of the tiles.
    like
        The description of a column whose comment, keywords and any fixed shape are taken.
    """
    from casacore.tables import makearrcoldesc

    # A manager keeps its name when its column is renamed, and no two may share one.
    taken = {manager["NAME"] for manager in table.getdminfo().values()}
    group = next(label for n in range(len(taken) + 1) if (label := f"IonoTiled{n}") not in taken)
    tile = np.array([*cell[::-1], max(_VALUES_IN_TILE // int(np.prod(cell)), 1)], np.int32)
    kept = {key: like[key] for key in ("shape", "comment", "keywords") if like and key in like}
    table.addcols(
        makearrcoldesc(name, None, ndim=2, valuetype=kind, **kept),
        {"TYPE": "TiledShapeStMan", "NAME": group, "SPEC": {"DEFAULTTILESHAPE": tile}},
    )


def rewrite_column(
    main: Any,
    source: str,
    target: str,
    change: Callable[[Rows, Complexes], None],
    labels: Callable[[], list[str]],
    spared_fields: Sequence[int] = (),
) -> list[str]:
    """Fill one column with the changed values of another, or of itself.

    The values go to a scratch column, which takes the target's name only when it is whole. Name
    and labels are both in table.dat, so they change together.

    Parameters
    ----------
    main
        The main table, open for writing.
    source, target
        The columns to read and to write.
    change
        Changes the visibilities [row, channel, correlation] of some rows, in place. It gets
        them in the order of the table.
    labels
        Gives the corrections that the target has had, once all rows are done, to store with it.
    spared_fields
        Fields whose rows keep what the target held. So do rows with no array in the source.

    Returns
    -------
    The replaced columns that have to stay, because they share storage with a column in use.
    """
    _drop_scratch(main)
    scratch = _scratch_name()
    folder, is_replaced = Path(main.name()), target in main.colnames()
    like = main.getcoldesc(target if is_replaced else source)
    spared = list(spared_fields) if is_replaced and target != source else []
    size, cell = _column_size(main, source)
    check_room(folder, size)
    try:
        add_tiled_column(main, scratch, main.coldatatype(source), cell, like)
        main.flush()
        spare_header(folder, main.getdminfo(scratch)["SEQNR"])
        for block in RowReader(main, folder).blocks("Correcting"):
            is_read = is_filled(main, source, block.numbers)
            is_kept = np.isin(block.fields, spared) | ~is_read
            is_kept[is_kept] = is_filled(main, target, block.numbers[is_kept])
            for column, which in ((target, is_kept), (source, is_read & ~is_kept)):
                for rows, values in _runs(main, column, block[which]):
                    if column == source:
                        change(rows, values)
                    check_room(folder, values.nbytes)  # others write to the disk too
                    main.putcol(scratch, values, int(rows.numbers[0]), len(rows))
        main.putcolkeyword(scratch, _CORRECTIONS, " ".join(labels()))
        main.flush()
    except BaseException:
        _drop_scratch(main)
        raise
    aside = _scratch_name(_REPLACED)
    try:
        if target in main.colnames():
            main.renamecol(target, aside)
        main.renamecol(scratch, target)
    finally:
        if target not in main.colnames() and aside in main.colnames():
            main.renamecol(aside, target)
    main.flush()
    return _drop_scratch(main)


def _column_size(main: Any, column: str) -> tuple[int, tuple[int, ...]]:
    """Return the bytes in a column's arrays, and the shape of one of them."""
    total, shape = 0, (1, 1)
    for rows in RowReader(main, Path(main.name())).blocks():
        filled = rows[is_filled(main, column, rows.numbers)]
        for some in groups_of(filled.bands):
            cell = main.getcell(column, int(filled.numbers[some[0]]))
            total, shape = total + cell.nbytes * len(some), shape if total else cell.shape
    return total, shape


def _scratch_name(prefix: str = _SCRATCH) -> str:
    return prefix + uuid.uuid4().hex[:8].upper()


def _drop_scratch(main: Any) -> list[str]:
    """Remove the scratch and replaced columns that can safely go, and name the rest."""
    folder = Path(main.name())
    drop_spares(folder)
    for manager in main.getdminfo().values():
        spare = [name for name in manager["COLUMNS"] if name.startswith((_SCRATCH, _REPLACED))]
        if spare and (len(spare) == len(manager["COLUMNS"]) or manager["TYPE"] in _SEPARABLE):
            with suppress(RuntimeError), sparing_files(folder, manager["SEQNR"]):
                main.removecols(spare)
                main.flush()
    return [name for name in main.colnames() if name.startswith((_SCRATCH, _REPLACED))]


def _runs(main: Any, column: str, rows: Rows) -> Iterator[tuple[Rows, Complexes]]:
    """Yield adjacent rows with their values, in runs of bounded size whose cells have one shape."""
    shapes: Ints = np.zeros((len(rows), 2), int)
    for some in groups_of(rows.bands):
        shapes[some] = main.getcell(column, int(rows.numbers[some[0]])).shape
    is_edge = (np.diff(rows.numbers) > 1) | np.diff(shapes, axis=0).any(axis=1)
    for run in np.split(np.arange(len(rows)), np.flatnonzero(is_edge) + 1) if len(rows) else ():
        for some in in_chunks(run, int(shapes[run[0]].prod())):
            yield rows[some], main.getcol(column, int(rows.numbers[some[0]]), len(some))


def read_history(ms: Path) -> list[str]:
    """Return the messages that `add_history` left in this MS, or in one that it was split from."""
    with open_subtable(ms, "HISTORY") as table:
        if table.nrows() == 0:
            return []
        authors = table.getcol("APPLICATION")
        rows = [row for row, author in enumerate(authors) if author == _APPLICATION]
        return [str(table.getcell("MESSAGE", row)) for row in rows]


def add_history(ms: Path, message: str, origin: str = "ionoapply") -> None:
    """Add a line that CASA's listhistory shows."""
    entry = {
        "OBSERVATION_ID": -1,
        "MESSAGE": message,
        "PRIORITY": "INFO",
        "ORIGIN": origin,
        "APPLICATION": _APPLICATION,
        "CLI_COMMAND": [""],
        "APP_PARAMS": [""],
    }
    with open_subtable(ms, "HISTORY", writable=True) as table:
        now = Clock.of(table, ms).stored(time.time() + _UNIX_ZERO_MJD * DAY_S)
        table.addrows(1)
        for column, value in (entry | {"TIME": now}).items():
            table.putcell(column, table.nrows() - 1, value)
