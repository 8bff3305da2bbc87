"""The plain SIN and TAN projections, which nearly every radio image has.

The formulas are those of Calabretta & Greisen (2002, A&A 395, 1077), written for unit vectors.
They agree with wcslib to rounding, and spare a run the import of astropy.wcs, which takes longer
than the warp. Any other grid goes through wcslib.

A native vector has components east, north and toward the reference point. The plane has
coordinates east and north, in radians. Both are NaN where the projection ends.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.sphere import dot


@dataclass(frozen=True)
class Projection:
    """The two directions of a projection, between the plane (..., 2) and vectors (..., 3)."""

    to_native: Callable[[Floats], Floats]
    to_plane: Callable[[Floats], Floats]


def native_axes(longitude_deg: float, latitude_deg: float) -> Floats:
    """Give unit vectors east, north and toward the point at these angles, as rows (3, 3)."""
    angles = np.radians([longitude_deg, latitude_deg])
    (cos_lon, cos_lat), (sin_lon, sin_lat) = np.cos(angles), np.sin(angles)
    return np.array(
        [
            [-sin_lon, cos_lon, 0.0],
            [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
            [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
        ]
    )


def _sin_to_native(plane: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        height = np.sqrt(1 - dot(plane, plane))[..., None]
    return np.where(np.isnan(height), np.nan, np.concatenate([plane, height], axis=-1))


def _sin_to_plane(native: Floats) -> Floats:
    length = np.sqrt(dot(native, native))[..., None]
    return np.asarray(native[..., :2] / np.where(native[..., 2:] >= 0, length, np.nan))


def _tan_to_native(plane: Floats) -> Floats:
    height = 1 / np.sqrt(1 + dot(plane, plane))[..., None]
    return np.concatenate([plane * height, height], axis=-1)


def _tan_to_plane(native: Floats) -> Floats:
    return np.asarray(native[..., :2] / np.where(native[..., 2:] > 0, native[..., 2:], np.nan))


PROJECTIONS = {
    "SIN": Projection(_sin_to_native, _sin_to_plane),
    "TAN": Projection(_tan_to_native, _tan_to_plane),
}
