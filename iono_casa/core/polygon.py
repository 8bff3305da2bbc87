"""A polygon on the sky, whose edges are arcs of great circles."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats

# Probes along the outline, and across the inside. More find narrower overlaps, and take longer.
_OUTLINE_PROBES, _PROBES_A_SIDE = 200, 9


class Polygon:
    """The area within `corners`, unit vectors (k, 3) that lie well inside one hemisphere.

    The work is done on the gnomonic plane about the polygon's middle. There great circles are
    straight, and neither RA 0 nor a pole is special.
    """

    def __init__(self, corners: Floats) -> None:
        self.corners = corners
        self._origin = sphere.unit(corners.sum(axis=0))
        self._axes = sphere.east_north(self._origin)
        self._starts = self._project(corners)
        self._ends = np.roll(self._starts, -1, axis=0)

    def _project(self, xyz: Floats) -> Floats:
        return np.asarray(xyz @ self._axes.T / np.maximum(xyz @ self._origin, 1e-9)[:, None])

    def _deproject(self, xy: Floats) -> Floats:
        return sphere.unit(self._origin + xy @ self._axes)

    @property
    def area_sr(self) -> float:
        """The area on the plane, which for a small polygon is the solid angle."""
        return abs(float(_cross(self._starts, self._ends).sum())) / 2

    @cached_property
    def centre(self) -> Floats:
        """The centroid."""
        weights = _cross(self._starts, self._ends)
        return self._deproject(weights @ (self._starts + self._ends) / (3 * weights.sum()))

    @cached_property
    def radius_rad(self) -> float:
        """The angle from the centroid to the farthest corner."""
        return float(sphere.separation(self.corners, self.centre).max())

    def depth_rad(self, xyz: Floats) -> Floats:
        """Give the distance of directions (n, 3) from the outline: positive inside it.

        It is measured on the plane, which overstates it by 3% at 10 degrees from the middle.
        """
        x, y = np.ascontiguousarray(self._project(xyz).T)
        nearest, inside = np.full(len(x), np.inf), np.zeros(len(x), bool)
        for (x0, y0), (x1, y1) in zip(self._starts.tolist(), self._ends.tolist(), strict=True):
            u, v, du, dv = x - x0, y - y0, x1 - x0, y1 - y0
            along = np.clip((u * du + v * dv) / (du * du + dv * dv or 1.0), 0, 1)
            np.minimum(nearest, (u - along * du) ** 2 + (v - along * dv) ** 2, out=nearest)
            # A ray from a point inside crosses the outline an odd number of times.
            inside ^= ((y0 > y) != (y1 > y)) & ((u * dv < v * du) == (dv > 0))
        return np.asarray(np.where(inside, 1, -1) * np.sqrt(nearest))

    def outline(self, count: int) -> Floats:
        """Give the corners and about `count` more directions between them, as a closed line."""
        ring = np.vstack([self._starts, self._starts[:1]])
        run = np.r_[0, np.cumsum(sphere.norm(self._ends - self._starts))]
        at = np.union1d(run, np.linspace(0, run[-1], count))
        return self._deproject(np.stack([np.interp(at, run, part) for part in ring.T], axis=-1))

    @cached_property
    def probes(self) -> Floats:
        """Directions along the outline and across the inside."""
        ticks = np.linspace(self._starts.min(axis=0), self._starts.max(axis=0), _PROBES_A_SIDE)
        lattice = self._deproject(np.stack(np.meshgrid(*ticks.T), axis=-1).reshape(-1, 2))
        return np.vstack([self.outline(_OUTLINE_PROBES), lattice[self.depth_rad(lattice) > 0]])

    def crosses_itself(self) -> bool:
        """True if two edges cross by more than a thousandth of the polygon's width."""
        edges = self._ends - self._starts
        # Element [i, j] is the distance of corner j from the line of edge i, times its length.
        sides = _cross(edges[:, None], self._starts - self._starts[:, None])
        least = 1e-3 * np.ptp(self._starts, axis=0).max() * sphere.norm(edges)[:, None]
        signs = np.sign(sides) * (np.abs(sides) > least)
        straddles = signs * np.roll(signs, -1, axis=1) < 0
        return bool((straddles & straddles.T).any())


def _cross(a: Floats, b: Floats) -> Floats:
    return np.asarray(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])
