"""Describe a circle of sky, such as the field of an image, a fit or a query to a survey."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.sources import Sources

_PROBES = 400


@dataclass(frozen=True, eq=False)
class Circle:
    """The sky within `radius_rad` of `centre`, a unit vector. A radius of pi is the whole sky."""

    centre: Floats
    radius_rad: float

    @classmethod
    def of_degrees(cls, centre: Floats, radius_deg: float) -> Circle:
        """Make a circle from a radius in degrees. One over 180 gives the whole sky."""
        return cls(centre, float(np.radians(min(radius_deg, 180))))

    @classmethod
    def enclosing(cls, xyz: Floats) -> Circle:
        """Make a circle that holds all these directions, and is close to the smallest."""
        total = xyz.sum(axis=0)
        centre = sphere.unit(total) if sphere.norm(total) > 1e-9 else xyz[0]
        for count in range(4, 60):  # Badoiu & Clarkson: lean ever less toward the farthest point
            centre = sphere.unit(centre + (xyz[np.argmin(xyz @ centre)] - centre) / count)
        return cls(centre, float(sphere.separation(xyz, centre).max()))

    def with_radius(self, radius_rad: float) -> Circle:
        """Return a circle of another radius about the same centre, at most the whole sky."""
        return Circle(self.centre, min(radius_rad, np.pi))

    @property
    def radius_deg(self) -> float:
        """Return the radius in degrees, rounded so that 3 does not come back as 3.0000000001."""
        return round(float(np.degrees(self.radius_rad)), 12)

    @property
    def radec_deg(self) -> tuple[float, float]:
        """Return the right ascension and declination of the centre."""
        ra, dec = sphere.to_radec(self.centre)
        return float(ra), float(dec)

    @property
    def square_degrees(self) -> float:
        """Return the area of sky inside the circle."""
        return float(2 * np.pi * (1 - self._cosine) * np.degrees(1) ** 2)

    @cached_property
    def chart(self) -> sphere.Chart:
        """Return the stereographic plane about the centre."""
        return sphere.Chart(self.centre)

    @property
    def _cosine(self) -> float:
        return float(np.cos(min(self.radius_rad, np.pi)))

    @cached_property
    def probes(self) -> Floats:
        """Return directions spread evenly over the circle, for shares and averages of its area."""
        count = np.arange(_PROBES) + 0.5
        distance = np.arccos(1 - (1 - self._cosine) * count / _PROBES)
        steps = sphere.sunflower(count, distance)
        return sphere.move(self.centre, steps @ sphere.east_north(self.centre))

    def contains(self, xyz: Floats) -> Bools:
        """Mark each direction that is inside the circle."""
        return np.asarray(xyz @ self.centre >= self._cosine - 1e-15)

    def nearly_contains(self, xyz: Floats) -> Bools:
        """Mark each direction inside the circle, or as near as an offset may put a source."""
        return self.with_radius(1.05 * self.radius_rad).contains(xyz)

    def overhang_deg(self, inner: Circle) -> float:
        """Return how far the other circle reaches out of this one; at most zero if within."""
        apart_deg = float(np.degrees(sphere.separation(self.centre, inner.centre)))
        return min(apart_deg + inner.radius_deg, 180) - self.radius_deg

    def select(self, sources: Sources) -> Sources:
        """Return the sources inside the circle."""
        # A cut in declination spares most rows the trigonometry.
        rows = np.flatnonzero(np.abs(sources.dec_deg - self.radec_deg[1]) <= self.radius_deg)
        xyz = sphere.to_xyz(sources.ra_deg[rows], sources.dec_deg[rows])
        return sources[rows[self.contains(xyz)]]

    def __str__(self) -> str:
        ra, dec = self.radec_deg
        return f"the field within {self.radius_deg:.3g} deg of RA {ra:.3f}, Dec {dec:+.3f}"


ALL_SKY = Circle(np.array([0.0, 0.0, 1.0]), float(np.pi))
