"""Open a FITS image, packed or not, and check that it is whole."""

from __future__ import annotations

import bz2
import gzip
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from astropy.io import fits

from iono_casa.core.errors import IonoError
from iono_casa.core.fits_bytes import DAMAGE, Unit, open_packed, walk
from iono_casa.formats.images.fits_wcs import celestial_axes

# The most that gzip can shrink a file, and a bound on what bzip2 can.
_MAX_DEFLATE_RATIO, _MAX_BZIP2_RATIO = 1040, 10**7
_DAMAGE = (*DAMAGE, fits.VerifyError)


def holds_image(path: Path, if_damaged: bool = False) -> bool:
    """Tell whether the first unit with any data is an image, or if a later one has sky axes."""
    try:
        with open_packed(path) as file:
            first = True
            for unit in walk(file):
                if unit.is_image and (first or celestial_axes(unit.header)):
                    return True
                first = first and not unit.data_bytes
    except _DAMAGE:
        return if_damaged
    return False


@contextmanager
def unpacked(path: Path) -> Iterator[tuple[IO[bytes], list[Unit]]]:
    """Open the file, or a temporary copy without its gzip or bzip2 layer, and list its units."""
    with open_packed(path) as stream:
        if not isinstance(stream, gzip.GzipFile | bz2.BZ2File):
            yield stream, _units(path, stream, path.stat().st_size)
            return
        with tempfile.TemporaryFile() as copy:
            # The first header is judged before any time is spent on unpacking.
            ratio = _MAX_DEFLATE_RATIO if isinstance(stream, gzip.GzipFile) else _MAX_BZIP2_RATIO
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
                raise damaged(path, error) from error
            yield copy, _units(path, copy, copy.tell())


def _units(path: Path, file: IO[bytes], size: int, only_first: bool = False) -> list[Unit]:
    units = []
    try:
        for unit in walk(file):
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
        raise damaged(path, error) from error
    if not units:
        what = "is not a FITS file or a CASA image" if size else "is empty"
        raise IonoError(f"{path}: {what}. Give an image, and unpack it if it is an archive.")
    return units


def damaged(path: Path, error: Exception) -> IonoError:
    """Return the error for an image that cannot be read."""
    return IonoError(f"{path}: is truncated or damaged ({error}). Copy or make the image again.")
