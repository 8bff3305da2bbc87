"""Let a casacore table survive a kill at the moments when its files disagree."""

from __future__ import annotations

import fcntl
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

SPARES = ".iono-spares"


@contextmanager
def sparing_files(table: Path, manager_number: int) -> Iterator[None]:
    """Hold second names for the files of a storage manager while it is removed.

    casacore deletes the files, which for visibilities takes seconds, before it takes the manager
    out of table.dat. A table that is killed in between cannot be opened.
    """
    spares = table / SPARES
    with suppress(OSError):  # not every file system has hard links
        spares.mkdir(exist_ok=True)
        for path in table.iterdir():
            if re.fullmatch(rf"table\.f{manager_number}(\D.*)?", path.name):
                os.link(path, spares / path.name)
    try:
        yield
    except BaseException:
        _restore_spares(table)
        raise
    drop_spares(table)


def spare_header(table: Path, manager_number: int) -> None:
    """Copy a new storage manager's header, which casacore empties before each rewrite."""
    (table / SPARES).mkdir(exist_ok=True)
    name = f"table.f{manager_number}"
    shutil.copyfile(table / name, table / SPARES / name)


def drop_spares(table: Path) -> None:
    """Delete the spare files. The table must open, and its write lock must be held."""
    shutil.rmtree(table / SPARES, ignore_errors=True)


def recover(table: Path, error: str) -> bool:
    """Undo what a kill left, given casacore's error on opening. True if it is worth another try.

    No data are changed, and nothing is done while another program holds the table's lock.
    """
    try:
        with (table / "table.lock").open("r+b") as lock:
            fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB, 1)
            if is_stale := "cannot sync table" in error and bool(lock.read(1)):
                # table.dat was written and table.lock, which repeats its count of columns, was not.
                lock.truncate(0)
            return _restore_spares(table) or is_stale
    except OSError:
        return False


def _restore_spares(table: Path) -> bool:
    missing = [
        path for path in (table / SPARES).glob("*") if _size(table / path.name) < _size(path)
    ]
    for path in missing:
        path.rename(table / path.name)
    return bool(missing)


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else -1
