"""Open casacore tables safely, whether or not CASA runs in this process."""

from __future__ import annotations

import ctypes
import errno
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from iono_casa.core.errors import IonoError
from iono_casa.core.file_kinds import table_type as table_type
from iono_casa.formats.casa_tables.recovery import SPARES, recover

Record: TypeAlias = dict[str, Any]
"""A casacore record, such as a row or a description, whose keys and types vary by table."""

# Room for the descriptions of an MS and its subtables, and for what casacore has yet to flush.
_SPARE_BYTES = 1 << 20


def casacore_tables(path: Path) -> Any:
    """Return the `casacore.tables` module, to open or create the table at `path` with."""
    if os.path.expandvars(path.absolute()) != str(path.absolute()):
        raise IonoError(f"{path}: casacore would take the $ for a variable. Use another name.")
    try:
        from casacore import tables
    except ImportError as error:
        raise IonoError(
            f"{path}: CASA images and measurement sets need python-casacore, which cannot be "
            f"loaded ({error}). Run 'pip install python-casacore', or export images to FITS."
        ) from error
    return tables


def refuse_if_open_in_casa(path: Path) -> None:
    """Refuse a table that casatools holds open in this process, or one with such a subtable.

    CASA and python-casacore each carry their own casacore. File locks belong to a process, so
    neither sees the other's, and whichever writes last silently undoes the other.
    """
    casatools = sys.modules.get("casatools")
    if casatools is None:
        return
    wanted = path.resolve()
    for name in casatools.table().showcache(False):
        held = Path(name).resolve()
        if wanted == held or wanted in held.parents:
            raise IonoError(
                f"{path}: is open in CASA, so changes to it could be missed or lost. Close the "
                "tool that holds it (ia.close(), ms.close(), tb.close(), msmd.close()) and "
                "try again."
            )


@contextmanager
def open_table(path: Path, writable: bool = False) -> Iterator[Any]:
    """Open a python-casacore table, and close it on leaving. Its errors become IonoError.

    A table that another process has locked is refused, where casacore would wait for ever.
    """
    tables = casacore_tables(path)
    if table_type(path) is None:
        raise IonoError(f"{path}: is not a CASA table: it has no table.dat. Check the name.")
    refuse_if_open_in_casa(path)
    if writable and not os.access(path / "table.dat", os.W_OK):
        raise IonoError(f"{path}: is read-only. Change its permissions, or write to a new file.")
    if writable:
        check_room(path, trial=True)
    try:
        table = _open_locked(tables, path, writable)
        try:
            rows = table.nrows()
            yield table
            if writable and table.nrows() != rows:
                # Unless a keyword changes, the new count is kept only in table.lock, which people
                # delete and archives leave out.
                table.putkeyword("IONO_TOUCH", 0)
                table.removekeyword("IONO_TOUCH")
        finally:
            _close(table)
    except RuntimeError as error:
        cause = " ".join(str(error).split())[:300]
        verb = "changed" if writable else "read"
        raise IonoError(
            f"{path}: cannot be {verb} as a CASA table ({cause}). Check that it is whole, and "
            "that the disk is not full."
        ) from error


def check_room(place: Path, size: int = 0, trial: bool = False) -> None:
    """Raise OSError unless `size` more bytes fit in the table at `place`, with some to spare.

    casacore aborts the process when the disk fills as it writes a table's description, so it is
    stopped short of that. A `trial` also writes the spare bytes, which is how a quota shows.
    """
    folder = place if place.is_dir() else place.parent
    total, _, free = shutil.disk_usage(folder)
    if total and free < size + _SPARE_BYTES:  # some network file systems report only zeros
        wanted = f"{(size + _SPARE_BYTES) / 1e6:.1f} MB is needed and {free / 1e6:.1f} MB is free"
        raise OSError(errno.ENOSPC, f"No space left on device: {wanted}", str(place))
    if trial:
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(bytes(_SPARE_BYTES))


def _open_locked(tables: Any, path: Path, writable: bool) -> Any:
    while True:
        try:
            table = tables.table(
                str(path.absolute()), readonly=not writable, ack=False, lockoptions="usernoread"
            )
            try:
                _lock(table, path, writable)
            except BaseException:
                _close(table)
                raise
            return table
        except RuntimeError as error:
            if not recover(path, str(error)):
                raise


def is_plain(table: Any) -> bool:
    """Say whether a table holds its own rows, unlike a selection or a multi-MS."""
    return [Path(name).resolve() for name in table.partnames()] == [Path(table.name()).resolve()]


def copy_table(source: Path, target: Path, with_rows: bool = True) -> None:
    """Make a writable copy that shares nothing with its source.

    casacore's own copy is the last resort: it hands the names to a shell, and keeps links.
    """
    casacore_tables(target)
    with open_table(source) as table:
        subtables = [Path(name) for name in table.getsubtables()]
        are_inside = all((source / one.name).resolve() == one.resolve() for one in subtables)
        if with_rows and are_inside and is_plain(table):
            _copy_folder(source, target)
            return
        if subtables and any("'" in str(one.resolve()) for one in (target, *subtables)):
            raise IonoError(f"{source}: casacore cannot copy it with a ' in a path. Rename it.")
        check_room(target, _bytes_in_rows(table) if with_rows else 0, trial=True)
        place = str(target.absolute())
        managers = _lossless_managers(table)
        table.copy(
            place, deep=True, valuecopy=True, dminfo=managers, copynorows=not with_rows
        ).close()


def _bytes_in_rows(table: Any) -> int:
    """Estimate the bytes in a table's rows from the first one, leaving out text."""
    defined = [name for name in table.colnames() if table.nrows() and table.iscelldefined(name, 0)]
    cells = [table.getcell(name, 0) for name in defined]
    return int(table.nrows() * sum(getattr(cell, "nbytes", 8) for cell in cells))


def _lossless_managers(table: Any) -> Record:
    """Return the storage managers, with plain ones for Dysco, which would compress again."""
    managers = list(table.getdminfo().values())
    compressed = [
        name for one in managers if one["TYPE"] == "DyscoStMan" for name in one["COLUMNS"]
    ]
    if not compressed:
        return {}  # casacore then chooses as it does for any copy
    managers = [one for one in managers if one["TYPE"] != "DyscoStMan"] + [
        {"TYPE": "TiledColumnStMan", "NAME": f"IonoPlain{name}", "SPEC": {}, "COLUMNS": [name]}
        for name in compressed
    ]
    return {f"*{number}": one for number, one in enumerate(managers, 1)}


def _copy_folder(source: Path, target: Path) -> None:
    target.mkdir()
    for item in source.iterdir():
        if item.name != SPARES:
            (_copy_folder if item.is_dir() else shutil.copyfile)(item, target / item.name)


def _close(table: Any) -> None:
    try:
        table.close()
    except RuntimeError:
        # On a full disk its destructor would fail to write again, and that aborts the process.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(table))
        raise


def _lock(table: Any, path: Path, writable: bool) -> None:
    # Attempts are a second apart, which gives an idle holder the time to let go.
    table.lock(write=writable, nattempts=3)
    if not table.haslock(write=writable):
        raise IonoError(
            f"{path}: is locked by another program. Let it finish, or close the table there."
        )
