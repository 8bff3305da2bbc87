"""The catalogue that a snapshot is matched to: its reference, or its check."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from iono_casa.core.sphere import ARCSEC
from iono_casa.infield.matching.candidates import default_max_offset
from iono_casa.infield.matching.match import Catalogue
from iono_casa.infield.snapshot import Snapshot
from iono_casa.ladder.request import Request
from iono_casa.surveys import load_reference

# A sparse file shows how sparse it is, and so what a match is worth, only over a wide area.
_LEAST_SEARCH_RAD = float(np.radians(5))


def reach_for(snapshot: Snapshot, request: Request) -> float:
    """The largest offset to look for, in arcseconds."""
    return request.reach_arcsec or default_max_offset(snapshot.observation)


def catalogue_for(
    snapshot: Snapshot,
    names: list[str],
    columns: str,
    request: Request,
    warnings: list[str],
    role: str = "ref",
) -> Catalogue:
    """The sources of those files or surveys that a snapshot could match.

    `columns` overrides a file's columns, and `role` is how that parameter's name starts, for
    messages. The catalogue's warnings are added to `warnings`.
    """
    circle = snapshot.circle
    radius = circle.radius_rad + reach_for(snapshot, request) * ARCSEC
    if all(Path(name).expanduser().exists() for name in names):
        radius = max(radius, _LEAST_SEARCH_RAD)
    found = load_reference(names, circle.with_radius(radius), snapshot.observation, columns, role)
    warnings += found.warnings
    return Catalogue(found.sources, radius, found.name, found.correlated_error)
