"""FITS files as bytes: packed streams, the cards of a header, and the walk from one to the next.

astropy repairs and reformats the cards that it writes, and takes long to import. What must keep
every byte, or only wants to know what a file holds, uses this instead.
"""

from __future__ import annotations

import bz2
import gzip
import math
import re
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, cast

import numpy as np

if TYPE_CHECKING:
    from astropy.io.fits import Header

BLOCK, CARD = 2880, 80
STORED_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
DAMAGE = (OSError, EOFError, zlib.error, ValueError, KeyError, TypeError, OverflowError)
"""What the reading of a damaged file may raise."""

_MOST_HEADER_BLOCKS = 20_000  # a bound on the reading of a damaged file
_ALL_ONES = 0xFFFFFFFF


def open_packed(path: Path, mode: str = "rb", level: int = 6) -> IO[bytes]:
    """Open through gzip or bzip2: by the first bytes to read, and by the suffix to write."""
    if mode == "rb":
        with path.open("rb") as stream:
            start = stream.read(3)
        packing = ".gz" if start[:2] == b"\x1f\x8b" else ".bz2" if start == b"BZh" else ""
    else:
        packing = path.suffix.lower()
    opener: Any = {".gz": gzip.open, ".bz2": bz2.open}.get(packing)
    return cast("IO[bytes]", opener(path, mode, level) if opener else path.open(mode))


class Cards:
    """A header as the text of its cards, so that those which are not set stay as they are."""

    def __init__(self, header: bytes) -> None:
        text = header.decode("latin-1")
        images = [text[at : at + CARD] for at in range(0, len(text), CARD)]
        end = next((i for i, card in enumerate(images) if card[:8].rstrip("\0 ") == "END"), None)
        self.images, self.is_whole = images[:end], end is not None

    def __contains__(self, key: str) -> bool:
        return self._find(key) is not None

    def text(self, key: str) -> str:
        """Return a card's value as it is written, without quotes, or "" if there is none."""
        image = "" if (at := self._find(key)) is None else self.images[at]
        return image.partition("=")[2].partition("/")[0].strip(" '")

    def put(self, key: str, value: object) -> None:
        """Set a card in its old place and with its comment, or else add it."""
        from astropy.io.fits import Card

        if (at := self._find(key)) is None:
            self.images.append(Card(key, value).image)
        else:
            comment = re.sub(r"[^ -~]", "?", self.images[at].partition("/")[2].strip())
            self.images[at] = Card(key, value, comment[:47]).image

    def sealed(self, data_sum: int) -> bytes:
        """Return the header's bytes, with any CHECKSUM made right for data of that sum."""
        if "CHECKSUM" in self:
            self.put("CHECKSUM", "0" * 16)
            self.put("CHECKSUM", _checksum_text(_ALL_ONES - checksum(bytes(self), data_sum)))
        return bytes(self)

    def __bytes__(self) -> bytes:
        text = "".join(self.images) + "END".ljust(CARD)
        return (text + " " * (-len(text) % BLOCK)).encode("latin-1")

    def _find(self, key: str) -> int | None:
        keys = (card[:8].partition("=")[0].strip().upper() for card in self.images)
        return next((at for at, found in enumerate(keys) if found == key), None)


@dataclass(frozen=True)
class Unit:
    """A header and where it and its data lie in the unpacked file."""

    cards: Cards
    start: int
    data_start: int
    data_bytes: int

    @cached_property
    def header(self) -> Header:
        """The header as astropy reads it, with cards that break the standard mended."""
        from astropy.io.fits import Header

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            header = Header.fromstring(re.sub(r"[^\0-\x7f]", "?", "".join(self.cards.images)))
            for card in header.cards:
                card.verify("silentfix+ignore")
        return header

    @property
    def end(self) -> int:
        """The byte at which the next header starts."""
        return self.data_start + -(-self.data_bytes // BLOCK) * BLOCK

    @cached_property
    def is_tiled(self) -> bool:
        """True for a tile-compressed image, which is stored as a table."""
        return self.cards.text("ZIMAGE") == "T"

    @property
    def is_image(self) -> bool:
        """True for an array of two or more axes."""
        text = self.cards.text
        plain = text("XTENSION") in ("", "IMAGE") and text("GROUPS") != "T"
        return self.is_tiled or bool(plain and int(text("NAXIS")) >= 2 and self.data_bytes)


def walk(file: IO[bytes]) -> Iterator[Unit]:
    """Yield the units of a FITS file, or none of any other. It may raise one of `DAMAGE`."""
    start = 0
    while True:
        file.seek(start)
        blocks = [file.read(BLOCK)]
        if not blocks[0].startswith(b"XTENSION" if start else b"SIMPLE"):
            return
        while not Cards(blocks[-1]).is_whole:
            if len(blocks[-1]) < BLOCK or len(blocks) > _MOST_HEADER_BLOCKS:
                raise EOFError("a header has no end")
            blocks.append(file.read(BLOCK))
        cards = Cards(b"".join(blocks))
        unit = Unit(cards, start, start + BLOCK * len(blocks), _data_bytes(cards))
        yield unit
        start = unit.end


def _data_bytes(cards: Cards) -> int:
    def size(key: str, default: str = "") -> int:
        if not (text := (cards.text(key) or default).lstrip("+")).isdecimal():
            raise ValueError(f"{key} is no valid size")
        return int(text)

    sides = [size(f"NAXIS{i + 1}") for i in range(size("NAXIS"))]
    if (bits := float(cards.text("BITPIX") or 0)) not in STORED_TYPES:
        raise ValueError("BITPIX is not valid")
    values = math.prod(sides[1:] if cards.text("GROUPS") == "T" else sides) if sides else 0
    return abs(int(bits)) // 8 * size("GCOUNT", "1") * (size("PCOUNT", "0") + values)


def checksum(content: Any, start: int = 0) -> int:
    """Return the 32-bit ones' complement sum of the FITS checksum convention."""
    total = start + int(np.frombuffer(content, ">u4").sum(dtype=np.uint64))
    while total > _ALL_ONES:
        total = (total & _ALL_ONES) + (total >> 32)
    return total


def _checksum_text(value: int) -> str:
    """Return the 16 characters that add `value` to a header in which they replace zeros."""
    shares = []
    for byte in value.to_bytes(4, "big"):
        four = [ord("0") + byte // 4 + byte % 4, *[ord("0") + byte // 4] * 3]
        for at in (0, 2):
            while not bytes(four[at : at + 2]).isalnum():
                four[at], four[at + 1] = four[at] + 1, four[at + 1] - 1
        shares.append(four)
    text = "".join(chr(code) for word in zip(*shares, strict=True) for code in word)
    return text[-1] + text[:-1]  # the value starts one byte before the start of a word
