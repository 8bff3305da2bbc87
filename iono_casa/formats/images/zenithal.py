"""The plain SIN and TAN projections, which nearly every radio image has.

The formulas are those of Calabretta & Greisen (2002, A&A 395, 1077), written for unit vectors.
They agree with wcslib to rounding, and spare a run the import of astropy.wcs, which takes longer
than the warp. Any other grid goes through wcslib.

A native vector has components east, north and toward the reference point. The plane has
coordinates east and north, in radians. Both are NaN where the projection ends.
"""

from __future__ import annotations

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.sphere import dot, norm, unit

PROJECTIONS = ("SIN", "TAN")


def to_native(projection: str, plane: Floats) -> Floats:
    """Convert places on the plane (..., 2) to native vectors (..., 3)."""
    if projection == "TAN":
        return unit(np.concatenate([plane, np.ones_like(plane[..., :1])], axis=-1))
    with np.errstate(invalid="ignore"):
        height = np.sqrt(1 - dot(plane, plane))[..., None]
    return np.where(np.isnan(height), np.nan, np.concatenate([plane, height], axis=-1))


def to_plane(projection: str, native: Floats) -> Floats:
    """Convert native vectors (..., 3) to places on the plane (..., 2)."""
    height = native[..., 2:]
    if projection == "TAN":
        return np.asarray(native[..., :2] / np.where(height > 0, height, np.nan))
    return np.asarray(native[..., :2] / np.where(height >= 0, norm(native)[..., None], np.nan))
