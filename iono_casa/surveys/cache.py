"""Keep surveys on disk: registered copies, whole downloads, and circles of sky.

A survey's folder holds FITS tables named local.fits, all.fits and cone_RA_DEC_RADIUS.fits. Each
appears whole by a rename, so readers take no lock. The tiles of an unfinished download wait in the
folder "tiles", and are never taken for a field. A change that an older release would misread needs
a new `_VERSION`.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from iono_casa.core.circle import ALL_SKY, Circle
from iono_casa.core.errors import IonoError
from iono_casa.core.files import cache_folder, replacing
from iono_casa.core.locks import lock_file
from iono_casa.core.sources import Sources
from iono_casa.core.sphere import to_xyz
from iono_casa.surveys.records import Survey

_VERSION = "v1"
_CONE = re.compile(r"cone_(\d+\.\d+)_([-+]\d+\.\d+)_(\d+\.\d+)\.fits")
# Long enough for another job to fetch a whole survey. After it, this job fetches for itself.
_LOCK_WAIT_S = 3600
COLUMNS = {  # column: (field of Sources, unit)
    "ra": ("ra_deg", "deg"),
    "dec": ("dec_deg", "deg"),
    "flux": ("flux_jy", "Jy"),
    "e_ra": ("east_error_arcsec", "arcsec"),
    "e_dec": ("north_error_arcsec", "arcsec"),
    "size_arcsec": ("size_arcsec", "arcsec"),
    "magnitude": ("magnitude", "mag"),
}


@dataclass(frozen=True)
class CachedFile:
    """One file in the cache. `kind` is "local" (a registered copy), "all", "cone" or "tile"."""

    path: Path
    kind: str
    field: Circle = ALL_SKY

    def read(self) -> tuple[Sources, list[str]]:
        """Return the sources, and the warnings that came with them."""
        try:
            status = self.path.stat()
            return _read(self.path, status.st_size, status.st_mtime_ns)
        except (OSError, ValueError, TypeError, KeyError, IndexError) as error:
            raise IonoError(
                f"{self.path}: this cached catalogue is damaged ({error}). Delete it."
            ) from None


@lru_cache(maxsize=8)
def _read(path: Path, size: int, changed_ns: int) -> tuple[Sources, list[str]]:
    from astropy.io import fits

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with fits.open(path) as hdus:
            rows = hdus[1].data
            names = [name for name in COLUMNS if name != "magnitude" or name in rows.names]
            known = {COLUMNS[name][0]: np.array(rows[name], float) for name in names}
            notes = [str(hdus[1].header[key]) for key in hdus[1].header if key.startswith("WARN")]
    return Sources.at(**known), notes


def columns_for(sources: Sources) -> dict[str, tuple[str, str]]:
    """Return the columns in which to write sources. Magnitudes are left out if there are none."""
    has_magnitudes = np.isfinite(sources.magnitude).any()
    return {name: kept for name, kept in COLUMNS.items() if name != "magnitude" or has_magnitudes}


def write_sources(sources: Sources, path: Path, notes: list[str]) -> None:
    """Write sources as a FITS table that the list reader and TOPCAT can read too."""
    from astropy.io import fits

    columns = [
        fits.Column(name, "D" if unit == "deg" else "E", unit, array=getattr(sources, key))
        for name, (key, unit) in columns_for(sources).items()
    ]
    table = fits.BinTableHDU.from_columns(columns, name="SOURCES")
    table.header["RADESYS"] = "ICRS"
    for number, note in enumerate(notes[:99], 1):
        table.header[f"WARN{number}"] = note.encode("unicode_escape").decode()
    table.writeto(path)


def folder_of(survey: Survey | None = None) -> Path:
    """Return the cache's folder for one survey, or for all of them."""
    return cache_folder("surveys") / _VERSION / (survey.key if survey else "")


def entries(survey: Survey) -> list[CachedFile]:
    """List a survey's files: a registered copy, then the whole survey, then circles by size."""
    folder, cones = folder_of(survey), []
    for path in folder.glob("cone_*.fits"):
        if parts := _CONE.fullmatch(path.name):
            field = Circle.of_degrees(to_xyz(float(parts[1]), float(parts[2])), float(parts[3]))
            cones.append(CachedFile(path, "cone", field))
    whole = [CachedFile(folder / f"{kind}.fits", kind) for kind in ("local", "all")]
    cones.sort(key=lambda entry: (entry.field.radius_deg, entry.path))
    return [entry for entry in whole if entry.path.is_file()] + cones


def store(survey: Survey, sources: Sources, notes: list[str], field: Circle | None) -> Path:
    """Keep a download of a field, or with None a registered copy."""
    if field is None:
        name = "local"
    elif field.radius_deg >= 180:
        name = "all"
    else:
        name = "cone_{:.2f}_{:+.2f}_{:.2f}".format(*field.radec_deg, field.radius_deg)
    return keep(sources, folder_of(survey) / f"{name}.fits", notes)


def tile_path(survey: Survey, name: str) -> Path:
    """Return where a tile of an unfinished download is kept."""
    return folder_of(survey) / "tiles" / f"{name}.fits"


def tile_files(survey: Survey) -> list[Path]:
    """List the tiles that unfinished downloads have left."""
    return sorted((folder_of(survey) / "tiles").glob("*.fits"))


def keep(sources: Sources, path: Path, notes: list[str]) -> Path:
    """Write one file of the cache, so that it appears whole or not at all."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise IonoError(
            f"{path.parent}: cannot be made ({error.strerror}). Set IONO_CASA_CACHE to a folder "
            "that can be written."
        ) from None
    with replacing(path, overwrite=True) as partial:
        write_sources(sources, partial, notes)
    return path


@contextmanager
def one_download_at_a_time(survey: Survey) -> Iterator[None]:
    """Let one of many jobs fetch while the rest wait. Without locks each fetches for itself."""
    with suppress(OSError):
        folder_of(survey).mkdir(parents=True, exist_ok=True)
    with lock_file(folder_of(survey) / ".lock", _LOCK_WAIT_S):
        yield
