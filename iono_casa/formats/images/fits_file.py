"""FITS files as bytes: packed streams, and the walk from one header to the next."""

from __future__ import annotations

import bz2
import gzip
import itertools
import math
import shutil
import tempfile
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, cast

from astropy.io import fits

from iono_casa.core.errors import IonoError
from iono_casa.formats.images.fits_wcs import celestial_axes

BLOCK = 2880
STORED_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_MAX_HEADER_BLOCKS = 20000
_MAX_DEFLATE_RATIO = 1040
END = b"END".ljust(80)
_DAMAGE = (OSError, EOFError, zlib.error, ValueError, KeyError, TypeError, fits.VerifyError)


@dataclass(frozen=True)
class Unit:
    """A header and where it and its data lie in the unpacked file."""

    header: fits.Header
    start: int
    data_start: int
    data_bytes: int

    @property
    def end(self) -> int:
        """The byte at which the next header starts."""
        return self.data_start + -(-self.data_bytes // BLOCK) * BLOCK

    @property
    def is_tiled(self) -> bool:
        """True for a tile-compressed image, which is stored as a table."""
        return self.header.get("ZIMAGE") is True

    @property
    def is_image(self) -> bool:
        """True for an array of two or more axes."""
        plain = self.header.get("XTENSION", "IMAGE") == "IMAGE" and not self.header.get("GROUPS")
        return self.is_tiled or bool(plain and self.header["NAXIS"] >= 2 and self.data_bytes)


def _open_stream(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        magic = file.read(3)
    opener = gzip.open if magic[:2] == b"\x1f\x8b" else bz2.open if magic == b"BZh" else open
    return cast("IO[bytes]", opener(path, "rb"))


def _walk(file: IO[bytes]) -> Iterator[Unit]:
    start = 0
    while True:
        file.seek(start)
        blocks = [file.read(BLOCK)]
        if not blocks[0].startswith(b"XTENSION" if start else b"SIMPLE"):
            return
        while not any(blocks[-1][at : at + 80] == END for at in range(0, BLOCK, 80)):
            if len(blocks[-1]) < BLOCK or len(blocks) > _MAX_HEADER_BLOCKS:
                raise EOFError("a header has no end")
            blocks.append(file.read(BLOCK))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            text = b"".join(blocks).decode("ascii", "replace").replace("\ufffd", "?")
            header = fits.Header.fromstring(text)
            for card in header.cards:
                card.verify("silentfix+ignore")
        sides = [header[f"NAXIS{i + 1}"] for i in range(header["NAXIS"])]
        counts = [header.get("PCOUNT", 0), header.get("GCOUNT", 1)]
        if not all(isinstance(number, int) and number >= 0 for number in sides + counts):
            raise ValueError("an axis has no valid size")
        if header["BITPIX"] not in (8, 16, 32, 64, -32, -64):
            raise ValueError("BITPIX is not valid")
        values = math.prod(sides[1:] if header.get("GROUPS") else sides) if sides else 0
        size = abs(int(header["BITPIX"])) // 8 * counts[1] * (counts[0] + values)
        unit = Unit(header, start, start + BLOCK * len(blocks), size)
        yield unit
        start = unit.end


def first_header_has(path: Path, key: str) -> bool:
    """Tell whether a path is a FITS file with that card in its primary header."""
    try:
        with _open_stream(path) as file:
            return any(key in unit.header for unit in itertools.islice(_walk(file), 1))
    except _DAMAGE:
        return False


def holds_image(path: Path, if_damaged: bool = False) -> bool:
    """Tell whether the first unit with any data is an image, or if a later one has sky axes."""
    try:
        with _open_stream(path) as file:
            first = True
            for unit in _walk(file):
                if unit.is_image and (first or celestial_axes(unit.header)):
                    return True
                first = first and not unit.data_bytes
    except (*_DAMAGE, OverflowError):
        return if_damaged
    return False


@contextmanager
def unpacked(path: Path) -> Iterator[tuple[IO[bytes], list[Unit]]]:
    """Open the file, or a temporary copy without its gzip or bzip2 layer, and list its units."""
    with _open_stream(path) as stream:
        if not isinstance(stream, gzip.GzipFile | bz2.BZ2File):
            yield stream, _units(path, stream, path.stat().st_size)
            return
        with tempfile.TemporaryFile() as copy:
            # The first header is judged before any time is spent on unpacking.
            ratio = _MAX_DEFLATE_RATIO if isinstance(stream, gzip.GzipFile) else 10**7
            _units(path, stream, path.stat().st_size * ratio, only_first=True)
            try:
                stream.seek(0)
                shutil.copyfileobj(stream, copy, 1 << 20)
                copy.flush()
            except _DAMAGE as error:
                if getattr(error, "errno", None):
                    raise IonoError(
                        f"{path}: cannot be unpacked in {tempfile.gettempdir()} ({error}). "
                        "Set TMPDIR to a folder with room."
                    ) from error
                raise _damaged(path, error) from error
            yield copy, _units(path, copy, copy.tell())


def _units(path: Path, file: IO[bytes], size: int, only_first: bool = False) -> list[Unit]:
    units = []
    try:
        for unit in _walk(file):
            if unit.data_start + unit.data_bytes > size:
                raise IonoError(
                    f"{path}: is truncated, or its header claims a wrong size: it needs "
                    f"{unit.data_start + unit.data_bytes:,} bytes and the file has "
                    f"{path.stat().st_size:,}. Copy or make the image again."
                )
            units.append(unit)
            if only_first:
                break
    except _DAMAGE as error:
        raise _damaged(path, error) from error
    if not units:
        what = "is not a FITS file or a CASA image" if size else "is empty"
        raise IonoError(f"{path}: {what}. Give an image, and unpack it if it is an archive.")
    return units


def _damaged(path: Path, error: Exception) -> IonoError:
    return IonoError(f"{path}: is truncated or damaged ({error}). Copy or make the image again.")
