"""The references around each radio source, and how many chance would put there."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.sources import Sources
from iono_casa.core.sphere import ARCSEC, Chart
from iono_casa.infield.matching.candidates import radius_holding_arcsec

# The local density is counted in a circle that usually holds this many references. More are less
# noisy, but blur a group of galaxies. The least radius keeps a large source's host inside it.
_LOCAL_COUNT, _LEAST_RADIUS_ARCSEC = 14, 15.0
# The edges of the classes of magnitude, as shares of the catalogue from its bright end. They are
# closer there, where hosts gather. More classes would each be learned from fewer hosts.
_CLASS_EDGES = (0.01, 0.03, 0.08, 0.16, 0.3, 0.5, 0.75)


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The references within `radius_arcsec` of where each source is expected, a pair to a row.

    `residual` is the source's offset from the reference less the expected one, in arcseconds
    along the chart's axes. `count` has the number of references around each source.
    """

    source: Ints
    reference: Ints
    residual: Floats
    count: Ints
    radius_arcsec: float

    @property
    def density(self) -> Floats:
        """For each pair, the references per square arcsecond around its source.

        The pair's own reference is counted, which makes the reciprocal unbiased for Poisson
        counts, and the odds average one by chance however the galaxies cluster.
        """
        return np.asarray(self.count[self.source] / (np.pi * self.radius_arcsec**2))

    def by_source(self, values: Floats) -> Floats:
        """Sum a value of each pair over each source's pairs."""
        return np.asarray(np.bincount(self.source, values, len(self.count)), float)


def magnitude_classes(sources: Sources) -> tuple[Ints, Floats]:
    """Number each source's class of magnitude, and give the share of the sources in each class.

    The last class is for unknown magnitudes.
    """
    magnitude = sources.magnitude
    if not np.isfinite(magnitude).any():
        magnitude = -sources.flux_jy  # only the order is used
    known, classes = np.isfinite(magnitude), np.full(len(sources), len(_CLASS_EDGES) + 1)
    if known.any():
        edges = np.quantile(magnitude[known], _CLASS_EDGES)
        classes[known] = np.searchsorted(edges, magnitude[known])
    return classes, np.bincount(classes, minlength=len(_CLASS_EDGES) + 2) / len(known)


class Galaxies:
    """A dense catalogue, ready to be searched. `density` is its usual count per square arcsecond.

    `classes` and `class_shares` are those of `magnitude_classes`.
    """

    def __init__(self, sources: Sources, density: float, chart: Chart) -> None:
        self.sources, self.density, self.chart = sources, density, chart
        self.local_arcsec = max(radius_holding_arcsec(_LOCAL_COUNT, density), _LEAST_RADIUS_ARCSEC)
        self._tree = cKDTree(sources.xyz, balanced_tree=False, compact_nodes=False)
        self.classes, self.class_shares = magnitude_classes(sources)

    def around(self, xyz: Floats, offsets: Floats, radius_arcsec: float) -> Neighbours:
        """Find the references near the sources at `xyz`, once their `offsets` are taken out."""
        expected = self.moved_back(xyz, offsets)
        pairs = cKDTree(expected).sparse_distance_matrix(
            self._tree, sphere.chord(radius_arcsec * ARCSEC), output_type="ndarray"
        )
        source, reference = pairs["i"], pairs["j"]
        # Over these few arcminutes a chord is as good as an arc.
        apart = (expected[source] - self.sources.xyz[reference]) / ARCSEC
        residual = sphere.components(apart, self.chart.axes(expected)[source])
        count = np.bincount(source, minlength=len(xyz))
        return Neighbours(source, reference, residual, count, radius_arcsec)

    def moved_back(self, xyz: Floats, offsets: Floats) -> Floats:
        """Take offsets, in arcseconds along the chart's axes, out of apparent directions."""
        return sphere.move(xyz, sphere.combine(-offsets * ARCSEC, self.chart.axes(xyz)))
