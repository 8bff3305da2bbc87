"""Fetch the TEC map of a day, and keep it. The cache holds the archives' own files, unchanged."""

from __future__ import annotations

import os
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

from iono_casa.core.errors import IonoError
from iono_casa.core.files import cache_folder, replacing
from iono_casa.core.quantities import datetime_of
from iono_casa.downloads.client import DownloadError, Limits, download, is_offline
from iono_casa.formats.ionex import read_ionex

# Chosen by hand: longer limits suit a slow archive, but delay the turn to the next one.
TIMEOUT_S = 30.0
PAUSES_S = (1.0, 4.0)
_ATTEMPT_S = 600.0

_LONG_NAMES_MJD = 59910  # GPS week 2238
_CODE = "https://ftp.aiub.unibe.ch/CODE/%Y/"
_ESA = "ftp://gssc.esa.int/gnss/products/ionex/%Y/%j/"
_UPC = "https://chapman.upc.es/tomion/rapid/%Y/%j_%y%m%d.15min/uqrg%j0.%yi.Z"
_OLD = (_CODE + "CODG%j0.%yI.Z", _ESA + "codg%j0.%yi.Z", _ESA + "igsg%j0.%yi.Z", _UPC)
_NEW = (
    _CODE + "COD0OPSFIN_%Y%j0000_01D_01H_GIM.INX.gz",
    _ESA + "IGS0OPSFIN_%Y%j0000_01D_02H_GIM.INX.gz",
    _UPC,
    _ESA + "COD0OPSRAP_%Y%j0000_01D_01H_GIM.INX.gz",
)


def addresses(day_mjd: int) -> list[str]:
    """Return the addresses of a day's maps, best first, at IONO_CASA_IONEX_URL if that is set."""
    patterns = list(_OLD if day_mjd < _LONG_NAMES_MJD else _NEW)
    if mirror := os.environ.get("IONO_CASA_IONEX_URL"):
        patterns = [f"{mirror.rstrip('/')}/{pattern.rpartition('/')[2]}" for pattern in patterns]
    return [datetime_of(day_mjd).strftime(pattern) for pattern in patterns]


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
    limits = Limits(TIMEOUT_S, TIMEOUT_S, _ATTEMPT_S, PAUSES_S)
    faults, failed_hosts = [], set[str]()
    for address in addresses(day_mjd):
        if (host := urlsplit(address).netloc) in failed_hosts:
            continue
        path = _cache_path(address)
        try:
            return download(address, partial(_store, path, day_mjd), limits)
        except IonoError as error:
            faults.append(f"{address} ({str(error).rpartition(path.name + ': ')[2]})")
            if isinstance(error, DownloadError):
                failed_hosts.add(host)
    raise IonoError(
        f"The TEC map of {date} could not be fetched from {'; '.join(faults)}. {advice}"
    )


def _store(path: Path, day_mjd: int, content: bytes) -> Path:
    """Put a download in the cache, provided that it is a readable map of that day."""
    with replacing(path, overwrite=True) as unfinished:
        unfinished.write_bytes(content)
        if not any(one.time_mjd // 1 == day_mjd for one in read_ionex(unfinished)):
            raise IonoError("is of another day")
    return path
