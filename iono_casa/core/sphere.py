"""Do geometry on the sphere. A direction is an ICRS unit vector, with x, y, z on the last axis."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from iono_casa.core.arrays import Floats

ARCSEC = float(np.pi / 648000)
"""One arcsecond in radians."""


def dot(a: Floats, b: Floats) -> Floats:
    """Return the scalar product of vectors over their last axis."""
    return np.asarray(np.einsum("...i,...i->...", a, b))


def norm(a: Floats) -> Floats:
    """Return the length of each vector, over the last axis."""
    return np.asarray(np.sqrt(dot(a, a)))


def unit(a: Floats) -> Floats:
    """Return the vectors scaled to length one."""
    return a / norm(a)[..., None]


def to_xyz(ra_deg: ArrayLike, dec_deg: ArrayLike) -> Floats:
    """Convert right ascensions and declinations in degrees to unit vectors."""
    ra, dec = np.broadcast_arrays(
        np.radians(np.asarray(ra_deg, float)), np.radians(np.asarray(dec_deg, float))
    )
    cos_dec = np.cos(dec)
    return np.stack([cos_dec * np.cos(ra), cos_dec * np.sin(ra), np.sin(dec)], axis=-1)


def to_radec(xyz: Floats) -> tuple[Floats, Floats]:
    """Convert unit vectors to right ascensions (0 to 360) and declinations, in degrees."""
    x, y, z = xyz[..., 0], xyz[..., 1], xyz[..., 2]
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def separation(a: Floats, b: Floats) -> Floats:
    """Return the angle between directions in radians, accurately at every size."""
    return np.asarray(2 * np.arctan2(norm(a - b), norm(a + b)))


def chord(angle_rad: float) -> float:
    """Return the straight distance between unit vectors that far apart, as a k-d tree has it."""
    return float(2 * np.sin(min(angle_rad, np.pi) / 2))


def east_north(xyz: Floats) -> Floats:
    """Return unit vectors to the east and the north, shape (..., 2, 3). At a pole RA is 0."""
    ra = np.arctan2(xyz[..., 1], xyz[..., 0])
    east = np.stack([-np.sin(ra), np.cos(ra), np.zeros_like(ra)], axis=-1)
    return np.stack([east, np.cross(xyz, east)], axis=-2)


def local_axes(xyz: Floats) -> Floats:
    """Return unit vectors east, north and along one direction, as the rows of (3, 3)."""
    return np.vstack([east_north(xyz), xyz])


def components(vectors: Floats, axes: Floats) -> Floats:
    """Express tangent vectors (..., 3) as two numbers along `axes` (..., 2, 3)."""
    return np.asarray(np.einsum("...ij,...j->...i", axes, vectors))


def combine(pairs: Floats, axes: Floats) -> Floats:
    """Build vectors from their components along some axes: the inverse of `components`."""
    return np.asarray(np.einsum("...ij,...i->...j", axes, pairs))


def move(xyz: Floats, step: Floats) -> Floats:
    """Follow the great circle along a tangent vector whose length is in radians."""
    angle = norm(step)[..., None]
    return np.asarray(xyz * np.cos(angle) + step * np.sinc(angle / np.pi))


def step_between(start: Floats, end: Floats) -> Floats:
    """Return the tangent vector at `start` that `move` needs to reach `end`."""
    difference = end - start
    across = difference - start * dot(start, difference)[..., None]
    return np.asarray(across / np.sinc(separation(start, end) / np.pi)[..., None])


def sunflower(turns: Floats, radii: Floats) -> Floats:
    """Return points (n, 2) spread evenly, at these radii and multiples of the golden angle."""
    angle = turns * np.pi * (3 - np.sqrt(5))
    return np.asarray(radii[:, None] * np.stack([np.cos(angle), np.sin(angle)], axis=-1))


class Chart:
    """The stereographic plane about a centre: x east, y north, radians at the centre.

    It is conformal, so a gradient on the sphere is a gradient on the plane times `stretch`, and
    it has no pole inside a field, as right ascension and declination can.
    """

    def __init__(self, centre: Floats) -> None:
        self.centre = np.asarray(centre, float)
        self._axes = east_north(self.centre)

    def _half_secant(self, xyz: Floats) -> Floats:
        return np.asarray(1 / np.maximum(1 + xyz @ self.centre, 1e-12))

    def stretch(self, xyz: Floats) -> Floats:
        """Return the plane's length per angle on the sky: 1 at the centre, and 2 at 90 degrees."""
        return 2 * self._half_secant(xyz)

    def project(self, xyz: Floats) -> Floats:
        """Convert directions to coordinates on the plane, shape (..., 2)."""
        return np.asarray(xyz @ self._axes.T * self.stretch(xyz)[..., None])

    def deproject(self, xy: Floats) -> Floats:
        """Convert coordinates on the plane to directions."""
        quarter = dot(xy, xy)[..., None] / 4
        return np.asarray((xy @ self._axes + (1 - quarter) * self.centre) / (1 + quarter))

    def axes(self, xyz: Floats) -> Floats:
        """Return unit tangent vectors along the plane's x and y, shape (..., 2, 3)."""
        lean = xyz @ self._axes.T * self._half_secant(xyz)[..., None]
        return np.asarray(self._axes - lean[..., None] * (xyz + self.centre)[..., None, :])

    def steps_arcsec(self, start: Floats, end: Floats) -> Floats:
        """Return the step from each start to its end, in arcseconds along the plane's axes."""
        return components(step_between(start, end), self.axes(start)) / ARCSEC

    @staticmethod
    def plane_radius(angle_rad: float) -> float:
        """Return the distance on the chart of a direction at this angle from the centre."""
        return float(2 * np.tan(min(angle_rad, 2.6) / 2))
