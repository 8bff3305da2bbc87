"""Decode a user's text file, and write it back with the same encoding, line ends and packing."""

from __future__ import annotations

import codecs
import io
import re
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from iono_casa.core.errors import IonoError, NoRowsError
from iono_casa.core.files import existing
from iono_casa.core.fits_bytes import open_packed

MAX_BYTES = 16 * 2**30

_MARKS = (  # UTF-32 first: its little-endian mark begins like that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


@dataclass(frozen=True)
class Text:
    """The lines of a file, each with its own line end."""

    path: Path
    lines: list[str]
    encoding: str = "utf-8"
    byte_order_mark: bytes = b""

    @property
    def newline(self) -> str:
        """Return the line end to give a new line."""
        found = re.search(r"\r\n?|\n", self.lines[0])
        return found[0] if found else "\n"

    def save(self, target: Path, pieces: Iterable[str]) -> None:
        """Write other text as this was written. The target's suffix says whether to pack it."""
        with open_packed(target, "wb") as stream:
            stream.write(self.byte_order_mark)
            with io.TextIOWrapper(stream, self.encoding, "surrogateescape", newline="") as text:
                text.writelines(pieces)


def read_bytes(path: Path, count: int | None = None) -> bytes:
    """Return the unpacked content, or its first `count` bytes."""
    if not existing(path).is_file():
        raise IonoError(f"{path}: is not an ordinary file. Give the name of a file.")
    too_large = IonoError(
        f"{path}: is over the limit of {MAX_BYTES >> 30} GiB for text. Split it, or use FITS."
    )
    if count is None and path.stat().st_size > MAX_BYTES:
        raise too_large
    try:
        with open_packed(path) as stream:
            if count is not None:
                return stream.read(count)
            blocks, size = [], 0
            while block := stream.read(2**24):
                blocks.append(block)
                if (size := size + len(block)) > MAX_BYTES:
                    raise too_large
            return b"".join(blocks)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise IonoError(f"{path}: cannot be read ({cause}). Check it, or copy it again.") from None


def read_text(path: Path) -> Text:
    """Read UTF-8, UTF-16, UTF-32 or a Western code page, packed or not."""
    start = read_bytes(path, 4096)
    mark, declared = next((pair for pair in _MARKS if start.startswith(pair[0])), (b"", ""))
    declared = declared or _unmarked_utf16(start)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise IonoError(f"{path}: is a spreadsheet or a zip archive. Save the table as CSV.")
    if b"\0" in start.rstrip(b"\0") and declared in ("", "utf-8"):
        raise IonoError(f"{path}: is not a text file. Check the name.")
    content = read_bytes(path)
    # Which code page it is does not matter: numbers are ASCII, and the rest is written back as is.
    for encoding in [declared] if declared else ["utf-8", "cp1252", "latin-1"]:
        stream = io.BytesIO(content)
        stream.seek(len(mark))
        errors = "surrogateescape" if declared == "utf-8" else "strict"
        try:
            lines = io.TextIOWrapper(stream, encoding, errors, newline="").readlines()
        except UnicodeError:
            continue
        if not any(line.strip() for line in lines):
            raise NoRowsError(f"{path}: is empty, so it has no rows. Check the step that wrote it.")
        return Text(path, lines, encoding, mark)
    raise IonoError(f"{path}: starts as {declared} but is damaged or cut short. Save it again.")


def _unmarked_utf16(start: bytes) -> str:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.35 * len(start) and min(even, odd) < 0.02 * len(start):
        return "utf-16-le" if odd > even else "utf-16-be"
    return ""
