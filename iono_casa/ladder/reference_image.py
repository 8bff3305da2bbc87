"""Find the sources of an image that serves as a reference, such as a deep mosaic."""

from __future__ import annotations

import logging
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from iono_casa.core.circle import Circle
from iono_casa.core.errors import IonoError
from iono_casa.core.sources import NO_CORRELATED_ERROR
from iono_casa.formats.images import open_image
from iono_casa.infield.finder.find import find_sources
from iono_casa.ladder.planes import sub_bands
from iono_casa.surveys.reference import ReferenceCatalogue

_log = logging.getLogger(__name__)

# A source that is resolved or blended here may be a point in the wider beam of the fitted image.
_REAL = ("", "extended", "blend")


def reference_from_image(path: Path, field: Circle, sigmas: float) -> ReferenceCatalogue:
    """Give the image's peaks of over `sigmas` times the noise that lie within `field`."""
    files = sorted(path.glob("table.f*")) if path.is_dir() else [path]
    version = tuple((status.st_size, status.st_mtime_ns) for status in map(Path.stat, files))
    # A CASA image keeps its coordinates here, and a header correction changes nothing else.
    header = (path / "table.dat").read_bytes() if path.is_dir() else b""
    found = _searched(path.absolute(), sigmas, (version, header))
    return replace(found, sources=field.select(found.sources), warnings=[])


@lru_cache(maxsize=2)
def _searched(path: Path, sigmas: float, version: object) -> ReferenceCatalogue:
    """Search an image once for each `version` of it, however many snapshots ask."""
    _log.info("Finding reference sources in %s.", path)
    with open_image(path) as image:
        band = sub_bands(image)[-1]  # the highest frequency, which the ionosphere moves least
        found = find_sources(band.picture, band.beam or image.observation.beam, sigmas)
        frequency_hz = band.frequency_hz
    sources = found.sources[np.isin(found.reasons, _REAL)]
    if found.beam is None or not len(sources):
        lacks = "no restoring beam, and too few sources to show one"
        if found.beam:
            lacks = f"no source above {sigmas:g} times its noise"
        raise IonoError(f"{path}: has {lacks}. Give a restored image or a catalogue in its place.")
    return ReferenceCatalogue(
        sources, path.name, found.beam.mean_arcsec, NO_CORRELATED_ERROR, [], frequency_hz
    )
