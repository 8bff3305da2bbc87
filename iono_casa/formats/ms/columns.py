"""Rewrite a column of visibilities in blocks, so that a kill leaves the old one or the new."""

from __future__ import annotations

import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.progress import progress
from iono_casa.formats.casa_tables.access import Record, check_room
from iono_casa.formats.casa_tables.recovery import drop_spares, spare_header, sparing_files
from iono_casa.formats.ms.measures import DAY_S, Clock, unit_factor
from iono_casa.formats.ms.subtables import open_subtable

Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]

_CORRECTIONS = "IONO_CASA_CORRECTIONS"
_SCRATCH = "IONO_SCRATCH_"
_REPLACED = "IONO_REPLACED_"
# Managers that can lose one column and keep the others. Dysco accepts the removal, and then reads
# its other columns from the wrong bytes.
_SEPARABLE = ("StandardStMan", "StManAipsIO")
_APPLICATION = "iono_casa"
# Block sizes are chosen by hand: larger ones make fewer calls to casacore, but take more memory.
_ROWS_AT_ONCE = 20_000
_VALUES_AT_ONCE = 1 << 20
_VALUES_IN_TILE = 1 << 14
_UNIX_ZERO_MJD = 40587


@dataclass(frozen=True, eq=False)
class Rows:
    """A block of adjacent rows of the main table, dated in UTC.

    `visibilities` is [row, channel, correlation], and a band is a DATA_DESC_ID.
    """

    fields: Ints
    times_s: Floats
    bands: Ints
    uvw_m: Floats
    visibilities: Complexes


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
    change: Callable[[Rows], None],
    labels: list[str],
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
        Changes the visibilities of a block of rows in place.
    labels
        The corrections that the target will have had, which are stored with it.
    spared_fields
        Fields whose rows keep what the target held, if it was there.

    Returns
    -------
    The replaced columns that have to stay, because they share storage with a column in use.
    """
    _drop_scratch(main)
    scratch = _scratch_name()
    folder, is_replaced = Path(main.name()), target in main.colnames()
    like = main.getcoldesc(target if is_replaced else source)
    like["keywords"] = like.get("keywords", {}) | {_CORRECTIONS: " ".join(labels)}
    spared = list(spared_fields) if is_replaced and target != source else []
    check_room(folder, _column_bytes(main, source))
    try:
        cell = main.getcell(source, 0).shape
        add_tiled_column(main, scratch, main.coldatatype(source), cell, like)
        main.flush()
        spare_header(folder, main.getdminfo(scratch)["SEQNR"])
        for block in progress(range(0, main.nrows(), _ROWS_AT_ONCE), "Correcting"):
            for start, rows in _runs(main, source, block):
                change(rows)
                for row in np.flatnonzero(np.isin(rows.fields, spared)):
                    if main.iscelldefined(target, start + row):
                        rows.visibilities[row] = main.getcell(target, start + row)
                check_room(folder, rows.visibilities.nbytes)  # others write to the disk too
                main.putcol(scratch, rows.visibilities, start, len(rows.bands))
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


def _column_bytes(main: Any, column: str) -> int:
    total = 0
    for first in range(0, main.nrows(), _ROWS_AT_ONCE):
        bands = main.getcol("DATA_DESC_ID", first, _ROWS_AT_ONCE)
        _, rows, counts = np.unique(bands, return_index=True, return_counts=True)
        total += int(counts @ [main.getcell(column, first + int(row)).nbytes for row in rows])
    return total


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


def _runs(main: Any, column: str, first: int) -> Iterator[tuple[int, Rows]]:
    """Yield the rows of one block, in runs of bounded size whose cells have one shape."""
    about = [
        main.getcol(name, first, _ROWS_AT_ONCE)
        for name in ("FIELD_ID", "TIME", "DATA_DESC_ID", "UVW")
    ]
    path = Path(main.name())
    about[1] = Clock.of(main, path).utc_s(about[1])
    about[3] *= unit_factor(main, "UVW", "m", path)
    _, examples, which = np.unique(about[2], return_index=True, return_inverse=True)
    shapes = np.array([main.getcell(column, first + int(row)).shape for row in examples])[which]
    edges = [0, *(np.flatnonzero(np.diff(shapes, axis=0).any(axis=1)) + 1), len(shapes)]
    for begin, end in pairwise(edges):
        step = max(_VALUES_AT_ONCE // int(shapes[begin].prod()), 1)
        for start in range(begin, end, step):
            count = int(min(step, end - start))
            fields, times_s, bands, uvw_m = (part[start : start + count] for part in about)
            values = main.getcol(column, first + start, count)
            yield first + start, Rows(fields, times_s, bands, uvw_m, values)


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
