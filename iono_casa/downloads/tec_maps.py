"""Fetch the TEC map of a day, and keep it. The cache holds the archives' own files, unchanged."""

from __future__ import annotations

import os
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

from iono_casa.core.errors import IonoError
from iono_casa.core.files import cache_folder, replacing
from iono_casa.core.quantities import datetime_of
from iono_casa.downloads.client import (
    DownloadError,
    Limits,
    NoAnswerError,
    download,
    is_offline,
    why_unreachable,
)
from iono_casa.formats.ionex import read_ionex

# Chosen by hand: longer limits suit a slow archive, but delay the turn to the next one.
TIMEOUT_S = 8.0  # of silence; a slow transfer may take `_ATTEMPT_S`
PAUSES_S = (1.0, 4.0)
_ATTEMPT_S = 600.0

_LONG_NAMES_MJD = 59910  # GPS week 2238
_CODE = "https://www.aiub.unibe.ch/download/CODE/%Y/"
# CODE keeps rapid maps outside the folders of years, and only those of recent days.
_CODE_RAPID = "https://www.aiub.unibe.ch/download/CODE/COD0OPSRAP_%Y%j0000_01D_01H_GIM.INX.gz"
_ESA = "ftp://gssc.esa.int/gnss/products/ionex/%Y/%j/"
_UPC = "https://chapman.upc.es/tomion/rapid/%Y/%j_%y%m%d.15min/uqrg%j0.%yi.Z"
_OLD = (_CODE + "CODG%j0.%yI.Z", _ESA + "codg%j0.%yi.Z", _ESA + "igsg%j0.%yi.Z", _UPC)
_NEW = (
    _CODE + "COD0OPSFIN_%Y%j0000_01D_01H_GIM.INX.gz",
    _ESA + "IGS0OPSFIN_%Y%j0000_01D_02H_GIM.INX.gz",
    _UPC,
    _CODE_RAPID,
    _ESA + "COD0OPSRAP_%Y%j0000_01D_01H_GIM.INX.gz",
)


def addresses(day_mjd: int, lasting: bool = False) -> list[str]:
    """Return the addresses of a day's maps, best first. `lasting` leaves out short-lived ones."""
    patterns = _OLD if day_mjd < _LONG_NAMES_MJD else _NEW
    wanted = (pattern for pattern in patterns if not (lasting and pattern == _CODE_RAPID))
    return list(dict.fromkeys(_address(pattern, day_mjd) for pattern in wanted))


def rapid_address(day_mjd: int) -> str:
    """Return the address of CODE's rapid map of a recent day."""
    return _address(_CODE_RAPID, day_mjd)


def _address(pattern: str, day_mjd: int) -> str:
    """Fill in the date. If IONO_CASA_IONEX_URL is set, it replaces every archive's folder."""
    if mirror := os.environ.get("IONO_CASA_IONEX_URL"):
        pattern = f"{mirror.rstrip('/')}/{pattern.rpartition('/')[2]}"
    return datetime_of(day_mjd).strftime(pattern)


def _cache_path(address: str) -> Path:
    return cache_folder("ionex") / address.rpartition("/")[2]


def cached_map(day_mjd: int) -> Path | None:
    """Return the best map of that day that is in the cache, or None."""
    return next((path for url in addresses(day_mjd) if (path := _cache_path(url)).is_file()), None)


def fetch_map(day_mjd: int) -> Path:
    """Return the map of that day, from the cache or else from the first archive that has it."""
    if (path := cached_map(day_mjd)) is not None:
        return path
    date = datetime_of(day_mjd).date()
    advice = "Give an IONEX file as the ionosphere, or use 'iri'."
    if is_offline():
        raise IonoError(f"No TEC map of {date} is cached, and IONO_CASA_OFFLINE is set. {advice}")
    cache_folder("ionex").mkdir(parents=True, exist_ok=True)
    faults, failed_hosts = [], set[str]()
    for address in addresses(day_mjd):
        if (host := urlsplit(address).netloc) in failed_hosts:
            continue
        try:
            return download_map(address, day_mjd, _cache_path(address))
        except IonoError as error:
            faults.append(f"{address} ({error})")
            if isinstance(error, DownloadError):
                failed_hosts.add(host)
    raise IonoError(
        f"The TEC map of {date} could not be fetched from {'; '.join(faults)}. {advice}"
    )


def download_map(address: str, day_mjd: int, path: Path) -> Path:
    """Fetch one address to `path`. An error's message is a phrase to follow the address."""
    parts = urlsplit(address)
    if cause := why_unreachable(f"{parts.scheme}://{parts.netloc}"):
        raise NoAnswerError(f"cannot be reached ({cause})")
    limits = Limits(TIMEOUT_S, TIMEOUT_S, _ATTEMPT_S, PAUSES_S)
    try:
        return download(address, partial(_store, path, day_mjd), limits)
    except IonoError as error:
        raise type(error)(str(error).rpartition(f"{path.name}: ")[2]) from None


def _store(path: Path, day_mjd: int, content: bytes) -> Path:
    """Write a download to its file, provided that it is a readable map of that day."""
    with replacing(path, overwrite=True) as unfinished:
        unfinished.write_bytes(content)
        if not any(one.time_mjd // 1 == day_mjd for one in read_ionex(unfinished)):
            raise IonoError("is of another day")
    return path
