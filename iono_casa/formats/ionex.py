"""Read two-dimensional TEC maps from IONEX 1.0 and 1.1 files: plain, gzipped or compressed."""

from __future__ import annotations

import gzip
import re
import zlib
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.fits_bytes import open_packed
from iono_casa.core.quantities import parse_time
from iono_casa.ionosphere.maps import TecMap

# Limits far above any published map, so that a wrong file cannot exhaust the memory.
MAX_BYTES = 256 << 20
_MAX_COMPRESSED_BYTES = 16 << 20
_MAX_CELLS = 8_000_000
_COMPRESS = b"\x1f\x9d"
_MISSING = 9999
_FIRST_LINE = re.compile(rb"IONEX\W+VERSION", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?\d+\.?\d*")
_LABEL = re.compile(r"[A-Z#][A-Z0-9/#_ ]*$")


def is_ionex(path: Path) -> bool:
    """Say whether a file starts as IONEX does, or is Unix-compressed, as old TEC maps are."""
    with open_packed(path) as file:
        try:
            start = file.read(400)
        except (OSError, EOFError, zlib.error):
            return True  # so that the reader says what is wrong with it
    return start.startswith(_COMPRESS) or _FIRST_LINE.search(start.replace(b"\0", b"")) is not None


def read_ionex(path: Path) -> list[TecMap]:
    """Return the TEC maps of a file, in order of time."""
    try:
        lines = iter(_unpacked(path).upper().splitlines())
        header = _header(lines)
        maps = list(_maps(lines, header, str(path)))
        if len(maps) < max(header.get("# OF MAPS IN FILE", [1])[0], 1):
            raise ValueError(f"it ends after {len(maps)} maps")
    except KeyError as error:
        raise _damaged(path, f"it has no {error.args[0]} line") from error
    except (ValueError, IndexError, EOFError, OverflowError, zlib.error, gzip.BadGzipFile) as error:
        raise _damaged(path, str(error)) from error
    return sorted(maps, key=lambda one: one.time_mjd)


def _damaged(path: Path, cause: str) -> IonoError:
    return IonoError(f"{path}: cannot be read as an IONEX TEC map ({cause}). Fetch it again.")


def _unpacked(path: Path) -> str:
    with open_packed(path) as file:
        data = file.read(MAX_BYTES + 1)
    if data.startswith(_COMPRESS):
        from unlzw3 import unlzw

        if len(data) > _MAX_COMPRESSED_BYTES:
            raise IonoError(f"{path}: is over 16 MB, too large for a .Z file. Uncompress it first.")
        data = unlzw(data)
    if len(data) > MAX_BYTES:
        raise IonoError(f"{path}: holds over 256 MB, too much for a TEC map. Check the name.")
    wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))
    return data.decode("utf-16" if wide else "utf-8-sig", "replace").replace("\xa0", " ")


def _record(line: str) -> tuple[str, list[float]]:
    """Return a line's label and numbers. Numbers may touch, and labels stray from column 61."""
    label = _LABEL.search(line.rstrip(), 56)
    if label is None:
        return "", []
    return label[0], [float(word) for word in _NUMBER.findall(line[: label.start()])]


def _header(lines: Iterator[str]) -> dict[str, list[float]]:
    header = {}
    for line in lines:
        label, numbers = _record(line)
        header[label] = numbers
        if label == "END OF HEADER":
            if header.get("MAP DIMENSION", [2]) != [2]:
                raise ValueError("it has several heights, and only maps of one shell are read")
            if not 100 <= header["HGT1 / HGT2 / DHGT"][0] <= 2000:
                raise ValueError("its shell is not between 100 and 2000 km up")
            return header
    raise KeyError("END OF HEADER")


def _axis(first: float, last: float, step: float) -> Floats:
    count = round((last - first) / step) + 1 if step else 0
    if not 2 <= count <= 4000:
        raise ValueError(f"its grid runs from {first:g} to {last:g} in steps of {step:g}")
    return np.linspace(first, last, count)


def _maps(lines: Iterator[str], header: dict[str, list[float]], name: str) -> Iterator[TecMap]:
    lat_deg, lon_deg = (
        _axis(*header["LAT1 / LAT2 / DLAT"][:3]),
        _axis(*header["LON1 / LON2 / DLON"][:3]),
    )
    if lat_deg.size * lon_deg.size > _MAX_CELLS:
        raise ValueError("its grid has over 8 million cells")
    rows, columns = np.argsort(lat_deg), np.argsort(lon_deg)
    exponent = header.get("EXPONENT", [-1])[0]
    step_days = (header.get("INTERVAL", [0])[0] or 7200) / 86400
    height_km = header["HGT1 / HGT2 / DHGT"][0]
    tec, time_mjd = None, None
    for line in lines:
        label, numbers = _record(line)
        if label == "EXPONENT":
            exponent = numbers[0]
        elif label == "START OF TEC MAP":
            tec, time_mjd = np.full((lat_deg.size, lon_deg.size), np.nan), None
        elif tec is None:
            continue
        elif label == "EPOCH OF CURRENT MAP":
            year, month, day, hours, minutes, seconds = numbers
            since = timedelta(hours=hours, minutes=minutes, seconds=seconds)  # hour 24 is met with
            time_mjd = parse_time(datetime(int(year), int(month), int(day)) + since)
        elif label.startswith("LAT/LON1"):
            row = np.abs(lat_deg - numbers[0]).argmin()
            tec[row] = _row(lines, lon_deg.size) * 10.0**exponent
        elif label == "END OF TEC MAP":
            if time_mjd is None:
                raise KeyError("EPOCH OF CURRENT MAP")
            grid = lat_deg[rows], lon_deg[columns], tec[np.ix_(rows, columns)]
            yield TecMap(name, time_mjd, step_days, height_km, *grid)
            tec = None


def _row(lines: Iterator[str], count: int) -> Floats:
    words: list[str] = []
    for line in lines:
        found, text = line.split(), line.rstrip()
        if len(text) % 5 == 0 and any(len(word) > 5 for word in found):  # five digits touch
            found = [text[start : start + 5] for start in range(0, len(text), 5)]
        words += found
        if len(words) >= count:
            break
    if len(words) != count:
        raise ValueError(f"a row has {len(words)} values for {count} longitudes")
    values = np.array(words, float)
    return np.where((values == _MISSING) | np.isinf(values), np.nan, values)
