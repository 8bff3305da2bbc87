"""The facets of an image that was calibrated direction by direction: polygons on the sky."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.polygon import Polygon

# DDFacet cuts each direction of calibration, S, into several facets for imaging, F.
_DDFACET_NAME = re.compile(r"\[?F\d+_(S\d+)\]?")
# Neighbours may overlap or part by this share of a facet's radius. That allows for rounded corners,
# and for edges that are straight in an image up to 25 degrees wide and so are not great circles.
_SLACK = 0.01


@dataclass(frozen=True, eq=False)
class Facets:
    """Named polygons, each an array (k, 3) of the unit vectors of its corners, in either order."""

    names: tuple[str, ...]
    polygons: tuple[Floats, ...]

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def shapes(self) -> tuple[Polygon, ...]:
        """The geometry of each facet."""
        return tuple(Polygon(corners) for corners in self.polygons)

    @cached_property
    def centres(self) -> Floats:
        """The centroid of each facet, shape (n, 3)."""
        return np.array([shape.centre for shape in self.shapes])

    @cached_property
    def groups(self) -> Ints:
        """A number for each facet, from 0, which facets share if they were calibrated as one."""
        numbers: dict[str | int, int] = {}
        found = (_DDFACET_NAME.fullmatch(name) for name in self.names)
        keys = (match[1] if match else row for row, match in enumerate(found))
        return np.array([numbers.setdefault(key, len(numbers)) for key in keys])

    def index_of(self, xyz: Floats, among: Iterable[int] | None = None) -> Ints:
        """Give the number of the facet in which each direction lies, or -1 if it lies in none.

        A direction in a sliver that rounding leaves between two facets belongs to the nearer.
        `among` saves time, if it is known which facets are near.
        """
        flat = np.reshape(xyz, (-1, 3))
        index, deepest = np.full(len(flat), -1), np.full(len(flat), -np.inf)
        n_near = np.zeros(len(flat), int)
        for number in range(len(self)) if among is None else among:
            shape = self.shapes[number]
            slack_rad = _SLACK * shape.radius_rad
            rows = np.flatnonzero(flat @ shape.centre >= np.cos(shape.radius_rad + slack_rad))
            if not len(rows):
                continue
            depth = shape.depth_rad(flat[rows])
            n_near[rows] += depth > -slack_rad
            better = depth > deepest[rows]
            index[rows[better]], deepest[rows[better]] = number, depth[better]
        index[(deepest < -1e-12) & (n_near < 2)] = -1
        return index.reshape(np.shape(xyz)[:-1])

    def overlap(self) -> tuple[int, int, Floats] | None:
        """Find two facets that overlap by more than rounding, and a direction that is in both."""
        radii = np.array([shape.radius_rad for shape in self.shapes])
        for first, shape in enumerate(self.shapes):
            near = sphere.separation(self.centres, shape.centre) < radii + shape.radius_rad
            near[first] = False
            for second in np.flatnonzero(near).tolist():
                depth = self.shapes[second].depth_rad(shape.probes)
                if depth.max() > _SLACK * max(radii[first], radii[second]):
                    return first, second, shape.probes[np.argmax(depth)]
        return None
