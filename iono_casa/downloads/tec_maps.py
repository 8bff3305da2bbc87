"""Fetch the TEC map of a day, and keep it. The cache holds the archives' own files, unchanged."""

from __future__ import annotations

import ftplib
import os
import time
from pathlib import Path
from urllib.parse import urlsplit

from iono_casa.core.errors import IonoError
from iono_casa.core.files import cache_folder, replacing
from iono_casa.core.quantities import datetime_of
from iono_casa.formats.ionex import read_ionex

TIMEOUT_S = 30.0
PAUSES_S = (1.0, 4.0)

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
    """Where to look, best first. IONO_CASA_IONEX_URL names a folder to use instead."""
    patterns = list(_OLD if day_mjd < _LONG_NAMES_MJD else _NEW)
    if mirror := os.environ.get("IONO_CASA_IONEX_URL"):
        patterns = [f"{mirror.rstrip('/')}/{pattern.rpartition('/')[2]}" for pattern in patterns]
    return [datetime_of(day_mjd).strftime(pattern) for pattern in patterns]


def _kept_as(address: str) -> Path:
    return cache_folder("ionex") / address.rpartition("/")[2]


def cached_map(day_mjd: int) -> Path | None:
    """The best map of that day in the cache."""
    return next((path for url in addresses(day_mjd) if (path := _kept_as(url)).is_file()), None)


def fetch_map(day_mjd: int) -> Path:
    """The map of that day, from the cache or else from the first archive that has it."""
    if (path := cached_map(day_mjd)) is not None:
        return path
    date = datetime_of(day_mjd).date()
    advice = "Give an IONEX file as the ionosphere, or use 'iri'."
    if os.environ.get("IONO_CASA_OFFLINE", "") not in ("", "0"):
        raise IonoError(f"No TEC map of {date} is cached, and IONO_CASA_OFFLINE is set. {advice}")
    cache_folder("ionex").mkdir(parents=True, exist_ok=True)
    faults, down = [], set[str]()
    for address in addresses(day_mjd):
        if (host := urlsplit(address).netloc) in down:
            continue
        try:
            with replacing(_kept_as(address), overwrite=True) as partial:
                _download(address, partial)
                if not any(one.time_mjd // 1 == day_mjd for one in read_ionex(partial)):
                    raise _Refused("is of another day")
            return _kept_as(address)
        except (_Refused, IonoError) as error:
            faults.append(f"{address} ({str(error).rpartition(_kept_as(address).name + ': ')[2]})")
            if isinstance(error, _Unreachable):
                down.add(host)
    raise IonoError(
        f"The TEC map of {date} could not be fetched from {'; '.join(faults)}. {advice}"
    )


class _Refused(Exception):
    """This address does not have the map."""


class _Unreachable(_Refused):
    """Nor is the same server worth asking for another."""


def _download(address: str, target: Path) -> None:
    import pooch

    kind = pooch.FTPDownloader if address.startswith("ftp:") else pooch.HTTPDownloader
    for pause_s in (*PAUSES_S, None):
        try:
            kind(timeout=TIMEOUT_S)(address, str(target), None)
            return
        except ftplib.all_errors as error:  # which takes in OSError, and so those of requests
            status = getattr(getattr(error, "response", None), "status_code", 0)
            if isinstance(error, ftplib.error_perm) or status in (401, 403, 404, 410):
                raise _Refused("not there") from error
            if pause_s is None:
                raise _Unreachable(f"HTTP {status}" if status else type(error).__name__) from error
            time.sleep(pause_s)
