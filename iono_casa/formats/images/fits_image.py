"""Read a FITS image a few rows at a time."""

from __future__ import annotations

import math
import os
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from string import ascii_uppercase
from typing import IO, Any

import numpy as np
from astropy.io import fits

from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.fits_bytes import STORED_TYPES, Unit
from iono_casa.formats.images import fits_axes, fits_header, fits_wcs, fits_write
from iono_casa.formats.images.axes import check_axes, spectrum_of
from iono_casa.formats.images.base import (
    ArrayLayout,
    Edits,
    Image,
    Plane,
    Sink,
    check_size,
    checked_grid,
    list_planes,
)
from iono_casa.formats.images.fits_file import unpacked
from iono_casa.formats.images.fits_wcs import number_of, text_of
from iono_casa.formats.images.grid import PixelGrid
from iono_casa.formats.images.time_axis import time_steps


@contextmanager
def open_fits(path: Path) -> Iterator[Image]:
    """Open the first image with celestial axes in a FITS file."""
    with ExitStack() as stack:
        try:
            file, units = stack.enter_context(unpacked(path))
        except OSError as error:
            raise IonoError(f"{path}: cannot be read ({error.strerror}).") from error
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # astropy's remarks on cards that are read regardless
            image = FitsImage(path, file, units, stack)
        yield image


class FitsImage(Image):
    """Pixels are read by position and never mapped, so memory does not grow with the file."""

    format = "FITS"

    def __init__(self, path: Path, file: IO[bytes], units: list[Unit], stack: ExitStack) -> None:
        self.path, self.file, self.units = path, file, units
        self._stack, self._lock = stack, threading.Lock()
        self._hdus: Any = None
        self.number, self.header, self.axes = self._choose()
        count = self.header["NAXIS"]
        shape = tuple(self.header[f"NAXIS{i}"] for i in range(count, 0, -1))
        self.layout = ArrayLayout(shape, count - self.axes[0], count - self.axes[1])
        check_size(path, self.layout)
        self._check_tiles()
        self.grid = checked_grid(path, fits_wcs.read_grid(path, self.header, self.axes))
        # An image in an extension often leaves the observation's cards to the primary header.
        cards = self.header.copy()
        if self.number and not units[0].is_image:
            cards.extend(units[0].header, unique=True)
        self.unit = text_of(cards, "BUNIT")
        self.history = fits_header.read_history(self.header)
        others = fits_axes.read_axes(path, cards, self.axes, self._table)
        check_axes(path, others)
        with self._decoding():
            beam_of = fits_header.read_beams(cards, self._table("BEAMS"))
        self.planes, self.observation = list_planes(
            self.layout,
            spectrum_of(path, others, lambda key: number_of(cards, key)),
            fits_axes.stokes_of(others),
            beam_of,
            fits_header.read_observation(cards),
            time_steps(path, others, fits_header.read_time_keywords(cards)),
        )
        self.remarks = self._remarks()

    def _choose(self) -> tuple[int, fits.Header, tuple[int, int]]:
        images = [(number, unit) for number, unit in enumerate(self.units) if unit.is_image]
        for number, unit in images:
            with self._decoding():
                header = self._hdu(number).header if unit.is_tiled else unit.header
            if axes := fits_wcs.celestial_axes(header):
                return number, header, axes
        if not images:
            raise IonoError(f"{self.path}: is a FITS file with no image in it. Give an image.")
        names = [text_of(header, f"CTYPE{i}") or "unnamed" for i in (1, 2)]
        raise IonoError(
            f"{self.path}: has no celestial axes (CTYPE of RA and DEC, or GLON and GLAT, with a "
            f"projection): its first two are {' and '.join(names)}. Give an image of the sky in "
            "those coordinates."
        )

    def _check_tiles(self) -> None:
        if not (unit := self.units[self.number]).is_tiled:
            return
        tiles = 1
        for i, side in enumerate(reversed(self.layout.shape), 1):
            tiles *= math.ceil(
                side / (number_of(unit.header, f"ZTILE{i}") or (1 if i > 1 else side))
            )
        if tiles != unit.header["NAXIS2"]:
            raise IonoError(
                f"{self.path}: its header claims a wrong size: {tiles:,} tiles, where the file has "
                f"{unit.header['NAXIS2']:,}. Copy or make the image again."
            )

    def _hdu(self, number: int) -> Any:
        if self._hdus is None:
            again = self._stack.enter_context(os.fdopen(os.dup(self.file.fileno()), "rb"))
            again.seek(0)
            self._hdus = fits.open(again, memmap=False, do_not_scale_image_data=True)
            self._stack.callback(self._hdus.close)
        return self._hdus[number]

    @contextmanager
    def _decoding(self) -> Iterator[None]:
        try:
            yield
        except IonoError:
            raise
        except Exception as error:  # astropy's decompressors raise types that it does not export
            raise IonoError(
                f"{self.path}: is damaged ({error}). Copy or make the image again."
            ) from error

    def _table(self, name: str, version: int | None = None) -> fits.BinTableHDU | None:
        for number, unit in enumerate(self.units):
            is_named = text_of(unit.header, "EXTNAME").upper() == name.upper()
            is_version = version in (None, number_of(unit.header, "EXTVER") or 1)
            if is_named and is_version and number and not unit.is_image:
                with self._decoding():
                    return self._hdu(number).copy()
        return None

    def _remarks(self) -> list[str]:
        others = [
            text_of(unit.header, "EXTNAME") or str(number)
            for number, unit in enumerate(self.units)
            if number != self.number and unit.is_image and fits_wcs.celestial_axes(unit.header)
        ]
        remarks = [f"the other sky images in it (HDU {', '.join(others)}) are"] if others else []
        if any(f"CTYPE{self.axes[0]}{letter}" in self.header for letter in ascii_uppercase):
            remarks.append("its alternate coordinate systems are")
        remarks = [f"{remark} unchanged." for remark in remarks]
        if fits_wcs.implied_cards(self.header):
            remarks.append(
                "is WSClean's image of the pole, and was read with the LONPOLE = 180 that WSClean "
                "means and does not write. The output has that card."
            )
        return [f"{self.path}: {remark}" for remark in remarks]

    def edits_for(self, grid: PixelGrid) -> Edits:
        edits = fits_wcs.grid_cards(self.path, self.header, self.axes, self.grid, grid)
        return edits | dict.fromkeys(fits_wcs.stale_sip_keys(self.header))

    def values_of(self, keys: Iterable[str]) -> Edits:
        return {key: number_of(self.header, key) for key in keys}

    def write_edited(self, path: Path, edits: Edits, history: list[str]) -> None:
        fits_write.write_edited(self.file, self.units[self.number], path, edits, history)

    def rewriting(
        self, path: Path, history: list[str], labels: bool
    ) -> AbstractContextManager[Sink]:
        header = fits_write.header_for_pixels(self.header, self.number, history, labels)
        return fits_write.rewriting(self.file, self.units[self.number], path, header, self.layout)

    def _read(self, plane: Plane, start: int, stop: int) -> Floats:
        stored = self._read_stored(plane, start, stop).reshape(stop - start, self.shape[1])
        scale, zero = number_of(self.header, "BSCALE") or 1.0, number_of(self.header, "BZERO")
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = stored if scale == 1 and not zero else stored * float(scale) + (zero or 0.0)
            values = scaled.astype(np.float32, order="C")
        if stored.dtype.kind in "iu":
            blank = number_of(self.header, "BLANK")
            if blank is None:
                blank = number_of(self.units[self.number].header, "ZBLANK")
            if blank is not None:
                values[stored == blank] = np.nan
        return values

    def _read_stored(self, plane: Plane, start: int, stop: int) -> np.ndarray[Any, Any]:
        unit, window = self.units[self.number], self.layout.window(plane, start, stop)
        if unit.is_tiled:
            with self._lock, self._decoding(), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return np.asarray(self._hdu(self.number).section[window])
        kind = np.dtype(STORED_TYPES[self.header["BITPIX"]])
        first = self.layout.position(plane, start)
        if first is None:
            with self._lock:
                whole = np.memmap(self.file, kind, "r", unit.data_start, self.layout.shape)
                return np.array(whole[window])
        stored = np.empty((stop - start) * self.shape[1], kind)
        left, at = stored.view(np.uint8).data, unit.data_start + first * kind.itemsize
        while len(left):
            if not (count := os.preadv(self.file.fileno(), [left], at)):
                raise IonoError(f"{self.path}: was truncated while it was read. Try again.")
            left, at = left[count:], at + count
        return stored
