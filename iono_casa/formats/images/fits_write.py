"""Write a copy of a FITS file in which one image has changed and every other byte has not."""

from __future__ import annotations

import os
import re
import threading
import warnings
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np
from astropy.io import fits

from iono_casa.core.arrays import Floats
from iono_casa.core.fits_bytes import BLOCK, STORED_TYPES, Cards, Unit
from iono_casa.formats.images.base import ArrayLayout, Edits, Plane, Sink
from iono_casa.formats.images.fits_wcs import implied_cards, number_of, stale_sip_keys
from iono_casa.formats.images.space import reserve

_CHUNK_BYTES = 1 << 20


def write_edited(source: IO[bytes], unit: Unit, path: Path, edits: Edits, note: list[str]) -> None:
    """Copy the file with some cards of one header changed."""
    header = unit.header.copy()
    for key, value in edits.items():
        if value is None:
            header.remove(key, ignore_missing=True, remove_all=True)
        elif value != number_of(header, key):
            _set(header, key, value)
    # The checksum of the data still holds; one that takes in the header does not.
    _finish(header, note, stale=["CHECKSUM", "ZHECKSUM"])
    with path.open("wb") as target:
        _copy(source, target, 0, unit.start)
        target.write(_as_it_came(header, unit))
        _copy(source, target, unit.data_start, None)
        target.write(bytes(-target.tell() % BLOCK))


def header_for_pixels(old: fits.Header, number: int, note: list[str], labels: bool) -> fits.Header:
    """Make the header of an uncompressed image: of floats, or of labels in their integer type."""
    header = old.copy()
    for key, value in implied_cards(old).items():
        _set(header, key, value)
    stale = ["CHECKSUM", "DATASUM", *stale_sip_keys(header)]
    scaled = number_of(header, "BSCALE") not in (None, 1) or bool(number_of(header, "BZERO"))
    if scaled or "BLANK" in header or (header["BITPIX"] > 0 and not labels):
        header["BITPIX"] = min(header["BITPIX"], -32)
        stale += ["BSCALE", "BZERO", "BLANK"]
    if number and "SIMPLE" in header:  # tile-compressed from a primary array
        stale += ["SIMPLE", "EXTEND"]
        header.insert(0, ("XTENSION", "IMAGE"))
        header.set("PCOUNT", 0, after=f"NAXIS{header['NAXIS']}")
        header.set("GCOUNT", 1, after="PCOUNT")
    _finish(header, note, stale)
    return header


@contextmanager
def rewriting(
    source: IO[bytes], unit: Unit, path: Path, header: fits.Header, layout: ArrayLayout
) -> Iterator[Sink]:
    """Copy the file around one image, whose pixels go to the sink."""
    kind = np.dtype(STORED_TYPES[header["BITPIX"]])
    data_start = unit.start + len(_encoded(header))
    data_bytes = int(np.prod(layout.shape)) * kind.itemsize
    extremes: list[float] = []
    lock = threading.Lock()

    def put(plane: Plane, row: int, blocks: Sequence[Floats]) -> None:
        values = blocks[0]
        if "DATAMIN" in header or "DATAMAX" in header:
            extremes.extend(pick.reduce(values, axis=None) for pick in (np.fmin, np.fmax))
        if (first := layout.position(plane, row)) is None:
            with lock:
                whole = np.memmap(target, kind, "r+", data_start, layout.shape)
                part = whole[layout.window(plane, row, row + len(values))]
                part[...] = values.reshape(part.shape)
            return
        left = values.astype(kind).reshape(-1).view(np.uint8).data
        at = data_start + first * kind.itemsize
        while len(left):
            count = os.pwrite(target.fileno(), left, at)
            left, at = left[count:], at + count

    with path.open("w+b") as target:
        _copy(source, target, 0, unit.start)
        end = data_start + data_bytes + -data_bytes % BLOCK
        reserve(target, end)
        yield Sink(put)
        for key, pick in (("DATAMIN", min), ("DATAMAX", max)):
            if key in header and (finite := [value for value in extremes if np.isfinite(value)]):
                _set(header, key, float(pick(finite)))
        target.seek(unit.start)
        target.write(_as_it_came(header, unit))
        target.seek(end)
        _copy(source, target, unit.end, None)


def _set(header: fits.Header, key: str, value: float) -> None:
    """Set a card in its old place, with every digit: astropy would cut it to 20 characters."""
    text = str(int(value)) if key.endswith("_ORDER") else repr(float(value)).upper()
    text = re.sub(r"^(-?\d+)E", r"\1.0E", text)
    comment, keys = "", list(header)
    if key in header:
        place, comment = keys.index(key), header.comments[key]
        header.remove(key, remove_all=True)
    else:
        wanted = ("CTYPE", "CRVAL", "CRPIX", "CDELT", "CUNIT", "PC")
        place = 1 + max(i for i, other in enumerate(keys) if other.startswith(wanted))
    image = f"{key:8}= {text:>20}" + (f" / {comment}" if comment else "")
    header.insert(place, fits.Card.fromstring(image[:80]), useblanks=False)


def _finish(header: fits.Header, note: list[str], stale: list[str]) -> None:
    for key in stale:
        header.remove(key, ignore_missing=True, remove_all=True)
    for line in note:
        header.append(("HISTORY", line), end=True)


def _encoded(header: fits.Header) -> bytes:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # cards that break the standard are kept as they came
        return bytes(header.tostring().encode("ascii", "replace"))


def _as_it_came(header: fits.Header, unit: Unit) -> bytes:
    """Give the header, with the file's own bytes for each card that has not been changed.

    Reading mends cards that break the standard, and replaces letters that are not ASCII.
    """
    stored, as_read = unit.cards.images, Cards(_encoded(unit.header)).images
    originals = defaultdict[str, deque[str]](deque)
    if len(as_read) == len(stored):  # or else the two are out of step
        for mended, original in zip(as_read, stored, strict=True):
            if mended[:8].split() == original[:8].upper().split():
                originals[mended].append(original)
    new = Cards(_encoded(header))
    new.images = [originals[card].popleft() if originals[card] else card for card in new.images]
    return bytes(new)


def _copy(source: IO[bytes], target: IO[bytes], start: int, stop: int | None) -> None:
    while stop is None or start < stop:
        size = _CHUNK_BYTES if stop is None else min(_CHUNK_BYTES, stop - start)
        if not (chunk := os.pread(source.fileno(), size, start)):
            return
        target.write(chunk)
        start += len(chunk)
