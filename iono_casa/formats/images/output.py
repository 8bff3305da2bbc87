"""Give a written image the packing or format that its name asks for, and put it in place."""

from __future__ import annotations

import math
import re
import shutil
import tempfile
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from astropy.io import fits

from iono_casa.core.errors import IonoError
from iono_casa.core.files import replacing
from iono_casa.core.fits_bytes import open_packed
from iono_casa.formats.casa_tables.access import casacore_tables, refuse_if_open_in_casa
from iono_casa.formats.images import Image, open_image
from iono_casa.formats.images.casa_write import set_date
from iono_casa.formats.images.space import require_room
from iono_casa.formats.products import FITS_NAME

_PLAIN_PATH = re.compile(r"[\w./-]+", re.ASCII)
_SAME_DAYS = 0.01 / 86400


@contextmanager
def writing(image: Image, target: Path | None, overwrite: bool) -> Iterator[Path]:
    """Give a path for a plain copy of the image in its own format. None replaces the image itself.

    To replace it, hold `core.files.locked` from before the image is opened.
    """
    place = image.path.resolve() if target is None else target
    if place.is_dir():
        refuse_if_open_in_casa(place)
    with replacing(place, overwrite or target is None) as partial:
        plain = partial.with_name("copy" if partial.name != "copy" else "plain")
        yield plain
        wanted = _format_of(place, image) if target else image.format
        if wanted != image.format:
            plain = _converted(plain, wanted, image)
        if wanted == "FITS":
            _pack(plain, partial)
        else:
            plain.rename(partial)


def _renamed(text: str, scratch: Path, place: Path) -> str:
    """Make a message name the user's file, in place of the copy that was to become it."""
    return text.replace(str(scratch.absolute()), str(place)).replace(str(scratch), str(place))


def _format_of(target: Path, image: Image) -> str:
    if target.suffix.lower() == image.path.suffix.lower():
        return image.format
    if FITS_NAME.fullmatch(target.name):
        return "FITS"
    return "CASA" if target.suffix.lower() in (".image", ".im") else image.format


def _converted(plain: Path, wanted: str, source: Image) -> Path:
    """Convert with casacore, and check that it kept the sky and the planes where they were."""
    casacore_tables(source.path)
    from casacore.images import image

    require_room(plain.parent, 5 * math.prod(source.layout.shape))
    with _plainly_named(plain.parent) as folder:
        old, new, cause = folder / plain.name, folder / "converted", ""
        try:
            # python-casacore closes an image only when the last reference to it goes.
            if wanted == "FITS":
                image(str(old)).tofits(str(new), velocity=False)
            else:
                image(str(old)).saveas(str(new), copymask=True)
            with open_image(old) as before, open_image(new) as after:
                cause = _difference(before, after)
            time_mjd = None if before.has_times else before.observation.time_mjd
            if wanted == "CASA" and time_mjd and time_mjd != after.observation.time_mjd:
                set_date(new, time_mjd)  # casacore takes DATE-OBS alone, and always for UTC
        except (RuntimeError, IonoError) as error:
            traceback.clear_frames(error.__traceback__)
            cause = _renamed(_renamed(str(error), old, source.path), new, Path("casacore's copy"))
    if cause:
        raise IonoError(
            f"{source.path}: cannot be turned into a {wanted} image ({' '.join(cause.split())}). "
            "Give outfile the suffix of the input."
        )
    return plain.with_name(new.name)


def _difference(before: Image, after: Image) -> str:
    """Say what a conversion has changed, or return "" if nothing."""
    if not before.grid.matches(after.grid, 0.01):
        return f"casacore reads its {before.grid.ctype[0][5:]} coordinates differently"
    old, new = ([p.frequency_hz or 0.0 for p in one.planes] for one in (before, after))
    if len(set(old)) > 1 and not (len(old) == len(new) and np.allclose(old, new, rtol=1e-4)):
        return "casacore does not keep the frequencies of its planes"
    old, new = ([p.time_mjd or 0.0 for p in one.planes] for one in (before, after))
    if before.has_times and not (len(old) == len(new) and np.allclose(old, new, 0, _SAME_DAYS)):
        return "casacore does not keep the times of its planes"
    return ""


@contextmanager
def _plainly_named(folder: Path) -> Iterator[Path]:
    """Give the folder, by a link if casacore or CFITSIO would take its path for syntax."""
    if _PLAIN_PATH.fullmatch(str(folder.absolute())):
        yield folder.absolute()
        return
    usual = tempfile.gettempdir()
    with tempfile.TemporaryDirectory(dir=usual if _PLAIN_PATH.fullmatch(usual) else "/tmp") as top:
        link = Path(top) / "link"
        link.symlink_to(folder.absolute())
        yield link


def _pack(plain: Path, packed: Path) -> None:
    suffix = packed.suffix.lower()
    if suffix in (".gz", ".bz2"):
        # Noise hardly compresses, so a higher level would only cost time.
        with plain.open("rb") as source, open_packed(packed, "wb", level=1) as target:
            shutil.copyfileobj(source, target, 1 << 20)
    elif suffix != ".fz" or not _tile(plain, packed):
        plain.rename(packed)


def _tile(plain: Path, packed: Path) -> bool:
    """Compress the first image without loss. False if it is compressed already."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with fits.open(plain) as hdus:
            if any(isinstance(hdu, fits.CompImageHDU) for hdu in hdus):
                return False
            number = next(n for n, hdu in enumerate(hdus) if hdu.is_image and len(hdu.shape) > 1)
            old = hdus[number]
            new = fits.CompImageHDU(
                old.data, old.header, compression_type="GZIP_2", quantize_level=0
            )
            before = hdus[:number] if number else [fits.PrimaryHDU()]
            fits.HDUList([*before, new, *hdus[number + 1 :]]).writeto(packed, "silentfix+ignore")
    return True
