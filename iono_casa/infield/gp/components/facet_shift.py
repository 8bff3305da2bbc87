"""A shift of its own for each facet of an image."""

from __future__ import annotations

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp.components.base import Component, diagonal_precision
from iono_casa.infield.gp.data import IDENTITY, Points


class FacetShift(Component):
    """An offset that all the sources of a facet share, and no others.

        K(a, b) = g(a) g(b) v I if a and b lie in one facet, and zero otherwise

    This is a random effect (Henderson 1975), and `theta` holds log v. Since v is learned from all
    the facets, the shift of one with few sources shrinks toward the smooth field. The gain g is
    zero for a point in no facet.
    """

    @classmethod
    def with_prior(cls, usual: float, start: float, fixed: bool) -> FacetShift:
        """Start at the variance `start`, with a prior about the variance `usual`.

        The prior's width, 3 in the log, is set by hand. It matters only with two or three facets.
        """
        return cls(np.log([start]), np.log([usual]), diagonal_precision(3.0), fixed)

    @classmethod
    def example(cls) -> FacetShift:
        return cls.with_prior(2.0, 2.0, fixed=True)

    @property
    def variance_arcsec2(self) -> float:
        """The variance per axis of the shifts, v."""
        return float(np.exp(self.theta[0]))

    def gains(self, points: Points) -> Floats:
        """Return g at each point."""
        if points.facet is None:
            return np.zeros(len(points))
        return np.asarray(points.kernel_inputs(self.fixed)[0][2] * (points.facet >= 0))

    def _along_one_axis(self, a: Points, b: Points) -> Floats:
        if a.facet is None or b.facet is None:
            return np.zeros((len(a), len(b)))
        gains = np.outer(self.variance_arcsec2 * self.gains(a), self.gains(b))
        return np.asarray(gains * (a.facet[:, None] == b.facet))

    def add_covariance(self, a: Points, b: Points, matrix: Floats) -> None:
        block = self._along_one_axis(a, b)
        matrix[0, :, 0] += block
        matrix[1, :, 1] += block

    def variance(self, points: Points) -> Floats:
        return np.outer(self.variance_arcsec2 * self.gains(points) ** 2, IDENTITY)

    def gradient_terms(
        self, points: Points, inverse: Floats, alpha: Floats
    ) -> tuple[Floats, Floats]:
        block = self._along_one_axis(points, points)
        trace = np.sum(block * (inverse[0, :, 0] + inverse[1, :, 1]))
        return np.array([trace]), (alpha @ block)[None]
