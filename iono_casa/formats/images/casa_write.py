"""Write a copy of a CASA image with new coordinates or new pixels."""

from __future__ import annotations

import itertools
import math
import shutil
import threading
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from iono_casa.core.arrays import Bools, Floats
from iono_casa.formats.casa_tables.access import Record, copy_table, open_table
from iono_casa.formats.images.base import ArrayLayout, Edits, Plane, Read, Sink
from iono_casa.formats.images.space import require_room

CASACORE = threading.RLock()
"""Held around calls made from threads, in which casacore's tables are not safe."""

LINEAR_KEYS = ("crval", "crpix", "cdelt", "pc", "longpole", "latpole")
_CACHE_MIB = 64
_MASK_KEYWORDS = ("masks", "Image_defaultmask")
_UNIX_EPOCH_S = 40587 * 86400


@contextmanager
def open_pixels(path: Path, writable: bool = False) -> Iterator[Any]:
    """Open a table of pixels or a mask with a small cache. casacore would cache a whole cube."""
    with open_table(path, writable) as table:
        table.setmaxcachesize(table.colnames()[0], _CACHE_MIB)
        yield table


def flattened(arrays: Record) -> Edits:
    """Put each element of an array under its own key, such as ``pc01``."""
    return {
        name + "".join(map(str, index)): float(value)
        for name, array in arrays.items()
        for index, value in np.ndenumerate(array)
    }


def write_edited(source: Path, path: Path, coordinate: str, edits: Edits, note: list[str]) -> None:
    """Copy the image with elements of its direction coordinate changed."""
    _copy(source, path, note, extra_bytes=0)
    with open_table(path, writable=True) as table:
        direction = table.getkeyword("coords")[coordinate]
        for name in LINEAR_KEYS:
            old = flattened({name: direction[name]})
            new = np.reshape([edits.get(key, old[key]) for key in old], np.shape(direction[name]))
            # Only these fields are written: a round trip of the whole record changes types.
            table.putkeyword(f"coords.{coordinate}.{name}", new if new.ndim else float(new))


def set_date(path: Path, time_mjd: float) -> None:
    """Give an image that date, in UTC."""
    date = {"type": "epoch", "refer": "UTC", "m0": {"value": time_mjd, "unit": "d"}}
    with open_table(path, writable=True) as table:
        table.putkeyword("coords.obsdate", date)


@contextmanager
def rewriting(
    source: Path,
    path: Path,
    layout: ArrayLayout,
    note: list[str],
    default: str,
    layers: dict[str, Read],
) -> Iterator[Sink]:
    """Copy the image, and take new pixels for it.

    `default` names its default mask. `layers` reads the other masks by name, and under ``""``
    the values that the default mask hides. An image with no mask gets one if it has blanks.
    """
    _copy(source, path, note, extra_bytes=0 if default else math.prod(layout.shape) // 2)
    # importfits leaves a mask0 folder that is no mask, and a mask may be there and not in use.
    names = (f"mask{number}" for number in itertools.count())
    in_use = default or next(name for name in names if not (path / name).exists())
    if not default:
        _create_mask(path, in_use, layout)
    has_blanks = False

    def put(plane: Plane, row: int, blocks: Sequence[Floats]) -> None:
        nonlocal has_blanks
        good = ~np.isnan(blocks[0])
        cells: dict[str, Floats | Bools] = dict(zip(layers, blocks[1:], strict=True))
        hidden = cells.pop("", None)
        cells = {name: values > 0 for name, values in cells.items()}
        cells[""] = blocks[0] if hidden is None else np.where(good, blocks[0], hidden)
        cells[in_use] = good
        first, last = layout.corners(plane, row, row + len(good))
        shape = np.subtract(last, first) + 1
        with CASACORE:
            has_blanks |= not good.all()
            for name, values in cells.items():
                table = tables[name]
                table.putcellslice(table.colnames()[0], 0, values.reshape(shape), first, last)

    with ExitStack() as stack:
        tables = {"": stack.enter_context(open_pixels(path, writable=True))}
        for name in {in_use, *layers} - {""}:
            tables[name] = stack.enter_context(open_pixels(path / name, writable=True))
        yield Sink(put, list(layers.values()))
    if not default and has_blanks:
        _use_mask(path, in_use, layout)
    elif not default:
        shutil.rmtree(path / in_use)


def _copy(source: Path, path: Path, note: list[str], extra_bytes: int) -> None:
    """Copy as files, which keeps every subtable, and leave the copy writable."""
    copy_table(source, path)
    require_room(path.parent, extra_bytes)
    if not (path / "logtable").is_dir():
        return
    with open_table(path / "logtable", writable=True) as log:
        first = log.nrows()
        log.addrows(len(note))
        cells = {"TIME": time.time() + _UNIX_EPOCH_S, "PRIORITY": "INFO", "LOCATION": "iono_casa"}
        for column, value in cells.items():
            log.putcol(column, [value] * len(note), first)
        log.putcol("MESSAGE", note, first)


def _create_mask(path: Path, name: str, layout: ArrayLayout) -> None:
    """Create a mask's table of that name in an image, without listing it among the masks.

    casacore makes it, on being asked to mask a pixel. A table made from Python would have a cell of
    fixed shape, of which python-casacore holds three copies: 3 GB for a large cube.
    """
    from casacore.images import image

    # casacore can add a mask under one name only, so whatever has that name steps aside.
    first, aside = path / "mask0", path / "mask0.aside"
    with open_table(path, writable=True) as table:
        kept = {key: table.getkeyword(key) for key in _MASK_KEYWORDS if key in table.keywordnames()}
        for key in kept:
            table.removekeyword(key)
    if first.exists():
        first.rename(aside)
    try:
        image(str(path.absolute())).putmask(np.ones([1] * len(layout.shape), bool))
    except RuntimeError as error:
        traceback.clear_frames(error.__traceback__)  # closes the image while its folder is there
        raise OSError(f"casacore could not add a mask: {error}") from error
    with open_table(path, writable=True) as table:
        for key in _MASK_KEYWORDS:
            table.removekeyword(key)
        first.rename(path / name)
        if aside.exists():
            aside.rename(first)
        table.putkeywords(kept)


def _use_mask(path: Path, name: str, layout: ArrayLayout) -> None:
    """List the table of that name among the image's masks, and make it the default."""
    shape = np.array(layout.shape[::-1], np.int32)
    box = {"isRegion": 1, "name": "LCBox", "comment": "", "oneRel": True, "shape": shape}
    box |= {"blc": np.ones(len(shape), np.float32), "trc": shape.astype(np.float32)}
    region = {"isRegion": 1, "name": "LCPagedMask", "comment": "", "box": box}
    region["mask"] = f"Table: {(path / name).absolute()}"
    with open_table(path, writable=True) as table:
        table.putkeyword(f"masks.{name}", region, makesubrecord=True)
        table.putkeyword("Image_defaultmask", name)
