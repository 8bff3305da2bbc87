"""Check inputs, and write outputs so that a failure or a kill loses nothing."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from iono_casa.core.errors import IonoError
from iono_casa.core.locks import locked as locked

PARTIAL_PREFIX = ".iono-partial-"


def existing(path: str | os.PathLike[str]) -> Path:
    """The path of an input, which must be there."""
    found = Path(path).expanduser()
    if not found.exists():
        raise IonoError(f"{found}: no such file or folder. Check the name.")
    return found


def check_output(target: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any work is done, an output that would destroy something."""
    if not target.parent.is_dir():
        raise IonoError(f"{target}: the folder {target.parent} does not exist. Create it first.")
    if not target.exists():
        return
    for source in inputs:
        if source.exists() and (target.samefile(source) or _is_inside(source, target)):
            raise IonoError(f"{target}: the output would replace the input. Choose another name.")
    if not overwrite:
        raise IonoError(f"{target}: already exists. Choose another name, or set overwrite.")
    if target.is_dir() and not (target / "table.dat").exists():
        raise IonoError(f"{target}: is a folder and not a CASA table, so it is not replaced.")


def _is_inside(path: Path, folder: Path) -> bool:
    return folder.resolve() in path.resolve().parents


@contextmanager
def replacing(target: Path, overwrite: bool) -> Iterator[Path]:
    """Give a path beside `target` to write a file or table to, and rename it when it is whole.

    The path has the target's own name, inside a hidden folder, so its suffix is kept.
    """
    check_output(target, overwrite)
    try:
        folder = Path(tempfile.mkdtemp(prefix=PARTIAL_PREFIX, dir=target.parent))
        try:
            yield folder / target.name
            check_output(target, overwrite)
            _rename_over(folder / target.name, target)
        finally:
            shutil.rmtree(folder, ignore_errors=True)
    except OSError as error:
        raise IonoError(
            f"{target}: cannot be written ({error.strerror or error}). "
            "Check the free space and the folder's permissions."
        ) from error


def _rename_over(new: Path, target: Path) -> None:
    if not (target.is_dir() or (new.is_dir() and target.exists())):
        new.replace(target)
        return
    # No rename replaces a folder, so the old one steps aside, where a kill leaves it in sight.
    aside = target.with_name(f"{target.name}.replaced-{new.parent.name[-8:]}")
    target.rename(aside)
    try:
        new.rename(target)
    except BaseException:
        aside.rename(target)
        raise
    aside.rename(new.parent / aside.name)


def tagged(path: Path, tag: str = "iono", suffix: str | None = None) -> Path:
    """A default output beside an input: ``a.fits.gz`` gives ``a.iono.fits.gz``."""
    packed = path.suffix if path.suffix.lower() in (".gz", ".fz", ".bz2") else ""
    bare = path.with_suffix("") if packed else path
    ending = bare.suffix + packed if suffix is None else suffix
    return path.with_name(f"{bare.stem}.{tag}{ending}")


def cache_folder(kind: str) -> Path:
    """Where downloads of one kind are kept: under IONO_CASA_CACHE, or the user's cache."""
    from platformdirs import user_cache_path

    chosen = os.environ.get("IONO_CASA_CACHE")
    return (Path(chosen).expanduser() if chosen else user_cache_path("iono_casa")) / kind
