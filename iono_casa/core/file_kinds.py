"""Tell what kind of thing a path holds, so that an output never replaces one of another kind."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from enum import Enum
from itertools import islice
from pathlib import Path
from typing import IO

from iono_casa.core.fits_bytes import BLOCK, DAMAGE, open_packed, walk


class FileKind(Enum):
    """Formats of one kind may replace each other. Each value names its kind in messages."""

    IMAGE = "an image"
    MEASUREMENT_SET = "a measurement set"
    CALTABLE = "a calibration table"
    COMPONENT_LIST = "a component list"
    TABLE = "a CASA table"
    UVFITS = "a file of visibilities"
    LIST = "a source list or other table"
    SOLUTION = "a solution"
    REPORT = "a report"
    FIGURE = "a figure"
    ARCHIVE = "an archive or HDF5 file"
    FOLDER = "a folder"
    SPECIAL = "a device or pipe"


_TABLES = {
    "Image": FileKind.IMAGE,
    "Measurement Set": FileKind.MEASUREMENT_SET,
    "Calibration": FileKind.CALTABLE,
    "Component List": FileKind.COMPONENT_LIST,
}
_SIGNATURES = {
    FileKind.FIGURE: re.compile(rb"\x89PNG|%PDF|%!PS|\xff\xd8\xff|(<[?!][^>]*>\s*)*<svg"),
    FileKind.ARCHIVE: re.compile(rb"PK\x03\x04|\x89HDF|.{257}ustar", re.DOTALL),
    # A page, or the summary table of a batch.
    FileKind.REPORT: re.compile(rb"\s*<(!doctype )?html|image,status,", re.IGNORECASE),
}
_TEXT_IS_DAMAGE = re.compile(r"\.(fits?|fts|fz|html?|png|pdf|svg|jpe?g)(\.gz|\.bz2)?$", re.I)
# Bounds on the reading of a damaged file. Real lists of HDUs and results are far shorter.
_MOST_HDUS, _MOST_JSON_BYTES = 100, 1 << 24


def table_type(path: str | os.PathLike[str]) -> str | None:
    """Return the type that a CASA table states, such as "Image", or None if it is no table."""
    folder = Path(path)
    if not (folder / "table.dat").is_file():
        return None
    try:
        with (folder / "table.info").open(encoding="ascii", errors="replace") as info:
            return info.readline(200).partition("=")[2].strip()
    except OSError:
        return ""


def file_kind(path: Path, *, is_sound: bool = False) -> FileKind | None:
    """Tell a file's kind by its content. A missing, empty, damaged or unknown file gives None.

    Text under a name such as sky.fits counts as damage, unless the file `is_sound`.
    """
    if path.is_dir():
        return _folder_kind(path)
    if not path.is_file():
        return FileKind.SPECIAL if path.exists() else None
    try:
        with open_packed(path) as stream:
            start = stream.read(BLOCK)
            if start.startswith(b"SIMPLE  ="):
                return _fits_kind(stream)
            if start.startswith(b"{") and _is_result(start + stream.read(_MOST_JSON_BYTES)):
                return FileKind.REPORT
    except DAMAGE:
        return None
    if known := next((kind for kind, mark in _SIGNATURES.items() if mark.match(start)), None):
        return known
    is_text = b"\0" not in start or start.startswith((b"\xff\xfe", b"\xfe\xff"))
    is_damage = not is_sound and _TEXT_IS_DAMAGE.search(path.name)
    return FileKind.LIST if start and is_text and not is_damage else None


def _folder_kind(path: Path) -> FileKind:
    if (name := table_type(path)) is None:
        return FileKind.FOLDER
    # Some writers leave the type out.
    if not name and all((path / part).is_dir() for part in ("ANTENNA", "DATA_DESCRIPTION")):
        return FileKind.MEASUREMENT_SET
    return _TABLES.get(name, FileKind.TABLE)


def _is_result(text: bytes) -> bool:
    """Say whether a JSON file is a task's result, and not a sky model."""
    return b'"summary":' in text and b'"warnings":' in text


def _fits_kind(stream: IO[bytes]) -> FileKind | None:
    """Call a FITS file an image if any HDU is one."""
    kind = None
    with suppress(*DAMAGE):  # what came before the damage still counts
        for unit in islice(walk(stream), _MOST_HDUS):
            if "IONOFMT" in unit.cards:
                return FileKind.SOLUTION
            if unit.cards.text("GROUPS") == "T":
                return FileKind.UVFITS
            if unit.is_image:
                return FileKind.IMAGE
            kind = FileKind.LIST if "TABLE" in unit.cards.text("XTENSION") else kind
    return kind
