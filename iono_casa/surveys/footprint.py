"""Describe the part of the sky that a survey covers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.sphere import to_radec, to_xyz

_GALACTIC_POLE = to_xyz(192.85948, 27.12825)


def from_plane_deg(xyz: Floats) -> Floats:
    """Return each direction's distance from the Galactic plane, which is its latitude unsigned."""
    return np.asarray(np.degrees(np.arcsin(np.minimum(np.abs(xyz @ _GALACTIC_POLE), 1))))


@dataclass(frozen=True)
class Patch:
    """A box on the sky in degrees. It runs east from `west`, across RA 0 if `east` is less."""

    west: float
    east: float
    south: float
    north: float

    def contains(self, ra_deg: Floats, dec_deg: Floats) -> Bools:
        """Mark the positions that lie inside the box."""
        along = (ra_deg - self.west) % 360 <= (self.east - self.west) % 360
        return np.asarray(along & (dec_deg >= self.south) & (dec_deg <= self.north))


@dataclass(frozen=True)
class Footprint:
    """The outline of a survey, which may have holes inside it.

    Attributes
    ----------
    south_deg, north_deg
        The band of declination.
    latitude_deg
        The least and the greatest distance from the Galactic plane.
    patches
        If there are any, only these parts of the band are covered. They follow a ragged edge to
        within a few degrees.
    """

    south_deg: float = -90
    north_deg: float = 90
    latitude_deg: tuple[float, float] = (0, 90)
    patches: tuple[Patch, ...] = ()

    @classmethod
    def of_patches(cls, *patches: Patch) -> Footprint:
        """Return the footprint that is made of these boxes."""
        south, north = min(p.south for p in patches), max(p.north for p in patches)
        return cls(south, north, patches=patches)

    def covers(self, xyz: Floats) -> Bools:
        """Mark the directions that lie inside the outline."""
        south, north = np.sin(np.radians([self.south_deg, self.north_deg]))
        inside = (xyz[..., 2] >= south) & (xyz[..., 2] <= north)
        if self.latitude_deg != (0, 90):
            latitude = from_plane_deg(xyz)
            inside &= (latitude >= self.latitude_deg[0]) & (latitude <= self.latitude_deg[1])
        if self.patches:
            ra, dec = to_radec(xyz)
            inside &= np.any([patch.contains(ra, dec) for patch in self.patches], axis=0)
        return np.asarray(inside)

    def __str__(self) -> str:
        least, greatest = self.latitude_deg
        words = f"Dec {self.south_deg:+g} to {self.north_deg:+g}"
        words += f", |b| > {least:g}" * (least > 0) + f", |b| < {greatest:g}" * (greatest < 90)
        return words + ", in part" * bool(self.patches)
