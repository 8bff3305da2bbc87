"""Check inputs, and write outputs so that a failure or a kill loses nothing."""

from __future__ import annotations

import ctypes
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from iono_casa.core.errors import IonoError
from iono_casa.core.file_kinds import FileKind, file_kind
from iono_casa.core.locks import LOCK_PREFIX, lock_file, short_digest, turn_at
from iono_casa.core.locks import locked as locked
from iono_casa.core.permissions import permissions_under, restore_permissions

PARTIAL_PREFIX = ".iono-partial-"
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


def existing(path: str | os.PathLike[str]) -> Path:
    """Return the path of an input, or raise if there is no such file or folder."""
    found = Path(path).expanduser()
    if not found.exists():
        raise IonoError(f"{found}: no such file or folder. Check the name.")
    return found


def check_output(
    target: Path, overwrite: bool, inputs: Iterable[Path] = (), *, kind: FileKind | None = None
) -> None:
    """Refuse, before any work is done, an output that would destroy something.

    `kind` is what will be written. Without it, `replacing` compares the kinds after the work.
    """
    if not target.parent.is_dir():
        raise IonoError(f"{target}: the folder {target.parent} does not exist. Create it first.")
    if not target.exists():
        return
    for source in inputs:
        if os.path.exists(source) and (target.samefile(source) or _is_inside(source, target)):  # noqa: PTH110
            raise IonoError(f"{target}: the output would replace the input. Choose another name.")
    if not overwrite:
        raise IonoError(f"{target}: already exists. Choose another name, or set overwrite.")
    if target.is_dir() and not (target / "table.dat").exists():
        raise IonoError(f"{target}: is a folder and not a CASA table, so it is not replaced.")
    if not (target.is_dir() or target.is_file()):
        raise IonoError(f"{target}: is a device or a pipe, so it is not replaced. Name a file.")
    if (target.parent / "table.dat").exists() and _is_part_of_table(target):
        raise IonoError(f"{target}: is a part of the table {target.parent}. Choose another name.")
    if kind is not None:
        check_kind(target, kind)


def check_kind(target: Path, new: FileKind | None) -> None:
    """Refuse to put one kind of thing in place of another. A damaged file is of no kind."""
    old = file_kind(target)
    if old not in (None, new) and (new is not None or target.is_dir()):
        raise IonoError(
            f"{target}: is {old.value}, and overwrite does not put "
            f"{new.value if new else 'a file'} in its place. Choose another name, or remove it."
        )


def _is_part_of_table(path: Path) -> bool:
    return path.name.startswith("table.") or file_kind(path) is FileKind.TABLE


def _is_inside(path: Path, folder: Path) -> bool:
    return folder.resolve() in path.resolve().parents


@contextmanager
def replacing(target: Path, overwrite: bool) -> Iterator[Path]:
    """Give a path beside `target` to write a file or table to, and rename it when it is whole.

    The path has the target's own name, inside a hidden folder, so its suffix is kept. What it
    replaces must be of the same kind, and hands on its permissions. A link is itself replaced, so
    to work in place give the resolved path, and hold `locked`.
    """
    check_output(target, overwrite)
    folder = None
    try:
        with blaming(target), _partial_folder(target) as folder:
            partial = folder / target.name
            yield partial
            with turn_at(target):
                check_output(target, overwrite)
                if target.exists():
                    check_kind(target, file_kind(partial, is_sound=True))
                    if not target.is_symlink():
                        restore_permissions(partial, permissions_under(target))
                _rename_over(partial, target)
    except IonoError as error:
        if folder is not None:  # the user knows nothing of it, or of the scratch files in it
            places = "|".join(re.escape(str(one)) for one in (folder.absolute(), folder))
            inside = rf"(?:{places})/(?:[\w.-]*{re.escape(target.name)})?[\w./-]*"
            error.args = (re.sub(inside, lambda _: str(target), str(error)),)
        raise


@contextmanager
def blaming(target: Path) -> Iterator[None]:
    """Report a failure of the system, such as a full disk, as one to write `target`."""
    try:
        yield
    except OSError as error:
        raise IonoError(
            f"{target}: cannot be written ({error.strerror or error}). "
            "Check the free space and the folder's permissions."
        ) from error


@contextmanager
def _partial_folder(target: Path) -> Iterator[Path]:
    """Make an empty hidden folder beside the target, and remove it on leaving.

    Its name follows from the target's, so the next run clears what a killed one left. If another
    live run has that folder, or there are no locks to tell, the name is a random one.
    """
    folder = target.with_name(PARTIAL_PREFIX + short_digest(target.name))
    with suppress(FileExistsError):
        folder.mkdir(mode=0o700)
    try:
        if _is_own(folder):
            with lock_file(folder / LOCK_PREFIX, wait_s=0) as is_held:
                if is_held:
                    _empty(folder)
                    try:
                        yield folder
                    finally:
                        _empty(folder)
                    return
    finally:
        with suppress(OSError):
            folder.rmdir()
    folder = Path(tempfile.mkdtemp(prefix=PARTIAL_PREFIX, dir=target.parent))
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _is_own(folder: Path) -> bool:
    try:
        return not folder.is_symlink() and folder.stat().st_uid == os.geteuid()
    except OSError:
        return False


def _empty(folder: Path) -> None:
    for item in folder.glob("*"):
        if item.is_dir() and not item.is_symlink():
            shutil.rmtree(item, ignore_errors=True)
        elif item.name != LOCK_PREFIX:
            with suppress(OSError):
                item.unlink()


def _rename_over(new: Path, target: Path) -> None:
    if not (target.is_dir() or (new.is_dir() and target.exists())):
        new.replace(target)
        return
    if _exchange(new, target):
        return
    # No rename replaces a folder, so the old one steps aside, where a kill leaves it in sight.
    aside = target.with_name(f"{target.name}.replaced-{os.urandom(4).hex()}")
    target.rename(aside)
    try:
        new.rename(target)
    except BaseException:
        aside.rename(target)
        raise
    aside.rename(new.parent / aside.name)


def _exchange(one: Path, other: Path) -> bool:
    """Swap two names in one step, as Linux mostly can, and say whether that worked."""
    swap = getattr(ctypes.CDLL(None), "renameat2", None)
    names = (_AT_FDCWD, os.fsencode(one), _AT_FDCWD, os.fsencode(other))
    return swap is not None and swap(*names, _RENAME_EXCHANGE) == 0


def tagged(path: Path, tag: str = "iono", suffix: str | None = None) -> Path:
    """Name a default output beside its input: ``a.fits.gz`` gives ``a.iono.fits.gz``."""
    packed = path.suffix if path.suffix.lower() in (".gz", ".fz", ".bz2") else ""
    bare = path.with_suffix("") if packed else path
    ending = bare.suffix + packed if suffix is None else suffix
    return path.with_name(f"{bare.stem}.{tag}{ending}")


def cache_folder(kind: str) -> Path:
    """Return the folder for one kind of cached file, in IONO_CASA_CACHE or the user's cache."""
    from platformdirs import user_cache_path

    chosen = os.environ.get("IONO_CASA_CACHE")
    return (Path(chosen).expanduser() if chosen else user_cache_path("iono_casa")) / kind
