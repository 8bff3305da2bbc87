"""FITS and CASA images behind one interface."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from iono_casa.core.errors import IonoError
from iono_casa.core.files import existing
from iono_casa.formats.casa_tables.access import table_type
from iono_casa.formats.images.base import Image, Plane
from iono_casa.formats.images.fits_file import holds_image
from iono_casa.formats.images.grid import PixelGrid

__all__ = ["Image", "PixelGrid", "Plane", "is_image", "looks_like_image", "open_image"]


@contextmanager
def open_image(path: Path) -> Iterator[Image]:
    """Open an image for reading. No pixel is read until it is asked for."""
    path = existing(path)
    if not path.is_dir():
        from iono_casa.formats.images.fits_image import open_fits as opener
    elif table_type(path) == "Image":
        from iono_casa.formats.images.casa_image import open_casa as opener
    else:
        raise IonoError(f"{path}: is a folder but not a CASA image. Give a FITS or CASA image.")
    with opener(path) as image:
        yield image


def is_image(path: Path) -> bool:
    """Tell whether a path is a CASA image, or a FITS file with an array of two or more axes."""
    path = Path(path).expanduser()
    return holds_image(path) if path.is_file() else table_type(path) == "Image"


def looks_like_image(path: Path) -> bool:
    """Tell whether to try `open_image`, which explains a stray folder or a damaged FITS file."""
    if path.is_dir():
        return table_type(path) != "Component List"
    return not path.stat().st_size or holds_image(path, if_damaged=True)
