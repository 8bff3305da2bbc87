"""Load the catalogue to which a snapshot is matched: its reference, or its check."""

from __future__ import annotations

import logging
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from iono_casa.core.circle import Circle
from iono_casa.core.errors import IonoError
from iono_casa.core.file_kinds import FileKind, file_kind
from iono_casa.core.sources import NO_CORRELATED_ERROR
from iono_casa.core.sphere import ARCSEC
from iono_casa.formats.images import open_image
from iono_casa.infield.finder.find import find_sources
from iono_casa.infield.matching.candidates import (
    default_host_offset,
    default_max_offset,
    host_density,
)
from iono_casa.infield.matching.match import Catalogue
from iono_casa.infield.snapshot import Snapshot
from iono_casa.ladder.planes import sub_bands
from iono_casa.ladder.request import Request
from iono_casa.surveys.reference import ReferenceCatalogue, has_positions, load_reference

_log = logging.getLogger(__name__)

# A source that is resolved or blended here may be a point in the wider beam of the fitted image.
_REAL = ("", "extended", "blend")
# A sparse file shows how sparse it is, and so what a match is worth, only over a wide area.
_LEAST_SEARCH_RAD = float(np.radians(5))


def max_offset_for(snapshot: Snapshot, request: Request) -> float:
    """Give the largest offset to look for, in arcseconds."""
    return request.max_offset_arcsec or default_max_offset(snapshot.observation)


def catalogue_for(
    snapshot: Snapshot,
    names: list[str],
    columns: str,
    request: Request,
    warnings: list[str],
    role: str = "ref",
) -> Catalogue:
    """Load the catalogue sources that a snapshot could match.

    Parameters
    ----------
    snapshot
        The measured sources, whose field is searched.
    names
        Surveys, catalogue files or images.
    columns
        The user's names for the columns of a file, or "".
    request
        The request, for the largest offset, by which the field is widened.
    warnings
        A list to which the catalogue's warnings are added.
    role
        "ref" or "check": how the name of the columns' parameter starts, for messages.
    """
    circle = snapshot.circle
    radius = circle.radius_rad + max_offset_for(snapshot, request) * ARCSEC
    if all(Path(name).expanduser().exists() for name in names):
        radius = max(radius, _LEAST_SEARCH_RAD)
    field, images = circle.with_radius(radius), {}
    for name in names:
        if len(name) < 250 and _is_image_alone(path := Path(name).expanduser(), columns):
            images[name] = _from_image(path, field, request.threshold)
    found = load_reference(names, field, snapshot.observation, columns, role, images)
    warnings += found.warnings
    density, reach = host_density(found.sources), np.inf
    if density and not request.max_offset_arcsec:
        reach = default_host_offset(snapshot.observation, density)
    return Catalogue(found.sources, radius, found.name, found.correlated_error, density, reach)


def _is_image_alone(path: Path, columns: str) -> bool:
    """Tell an image from a catalogue that comes after one, as every table from AIPS does."""
    return file_kind(path) is FileKind.IMAGE and (path.is_dir() or not has_positions(path, columns))


def _from_image(path: Path, field: Circle, sigmas: float) -> ReferenceCatalogue:
    """Give the peaks of an image, such as a deep mosaic, over `sigmas` and within `field`."""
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
