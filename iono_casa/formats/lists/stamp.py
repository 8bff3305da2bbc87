"""Keep notes on a file whose format has no place for them.

They are kept twice. An extended attribute goes with the file to other users, but most copies lose
it. A record in the user's cache is filed under a digest of the content, and so knows any copy.
"""

from __future__ import annotations

import hashlib
import os
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from iono_casa.core.files import cache_folder
from iono_casa.core.fits_bytes import open_packed

_ATTRIBUTE = "user.iono_casa.history"


def stamp(path: Path, notes: Sequence[str], original: Path) -> None:
    """Attach notes to a file that was made from `original`. They hold until its content changes."""
    with suppress(OSError, AttributeError):
        os.setxattr(path, _ATTRIBUTE, "\n".join([_checksum(path), *notes]).encode())
    with suppress(OSError):
        record = _record(path)
        if record != _record(original):  # as it is if the correction was lost in rounding
            record.parent.mkdir(parents=True, exist_ok=True)
            partial = record.with_suffix(f".{os.getpid()}")
            partial.write_text("\n".join(notes), encoding="utf-8")
            partial.replace(record)


def stamped_notes(path: Path) -> list[str]:
    """Return the notes attached to a file, if its content has not changed since."""
    with suppress(OSError, AttributeError, ValueError):
        checksum, *notes = os.getxattr(path, _ATTRIBUTE).decode().splitlines()
        if checksum == _checksum(path):
            return notes
    try:
        return _record(path).read_text(encoding="utf-8").splitlines()
    except (OSError, ValueError):
        return []


def _record(path: Path) -> Path:
    """Return a file's record. Its digest ignores packing, line ends and blanks."""
    digest = hashlib.sha256()
    with open_packed(path) as stream:
        while block := stream.read(2**22):
            digest.update(block.translate(None, b" \t\r\n\0\xef\xbb\xbf\xfe\xff"))
    return cache_folder("corrected-lists") / digest.hexdigest()[:32]


def _checksum(path: Path) -> str:
    total = 0
    with path.open("rb") as stream:
        while block := stream.read(2**22):
            total = zlib.crc32(block, total)
    return f"crc32 {total:08x}"
