"""Load the catalogue to which a snapshot is matched: its reference, or its check."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from iono_casa.core.file_kinds import FileKind, file_kind
from iono_casa.core.sphere import ARCSEC
from iono_casa.infield.matching.candidates import (
    default_host_offset,
    default_max_offset,
    host_density,
)
from iono_casa.infield.matching.match import Catalogue
from iono_casa.infield.snapshot import Snapshot
from iono_casa.ladder.request import Request
from iono_casa.surveys.reference import has_positions, load_reference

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
            from iono_casa.ladder.reference_image import reference_from_image

            images[name] = reference_from_image(path, field, request.threshold)
    found = load_reference(names, field, snapshot.observation, columns, role, images)
    warnings += found.warnings
    density, reach = host_density(found.sources), np.inf
    if density and not request.max_offset_arcsec:
        reach = default_host_offset(snapshot.observation, density)
    return Catalogue(found.sources, radius, found.name, found.correlated_error, density, reach)


def _is_image_alone(path: Path, columns: str) -> bool:
    """Tell an image from a catalogue that comes after one, as every table from AIPS does."""
    return file_kind(path) is FileKind.IMAGE and (path.is_dir() or not has_positions(path, columns))
