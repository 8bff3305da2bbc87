"""A shift of its own for each facet of an image."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp.data import IDENTITY, Points
from iono_casa.infield.gp.parameters import Prior
from iono_casa.infield.gp.terms.base import Term


class FacetShift(Term):
    """An offset that all the sources of a facet share at all times, and no others.

        k(a, b) = v I if a and b lie in one facet, and zero otherwise

    This is a random effect (Henderson 1975). Since v is learned from all the facets, the shift of
    one with few sources shrinks toward the smooth field. The gain is zero for a point in no facet.
    """

    @classmethod
    def with_prior(cls, usual: float, start: float, fixed: bool) -> FacetShift:
        """Start at the variance `start`, with a prior about the variance `usual`.

        The prior's width is set by hand. It matters only with two or three facets.
        """
        prior = Prior(np.log(usual), width=3.0, start=np.log(start))
        return replace(cls.of(log_variance=prior), fixed=fixed)

    @classmethod
    def example(cls) -> FacetShift:
        return cls.with_prior(2.0, 2.0, fixed=True)

    @property
    def variance_arcsec2(self) -> float:
        """The variance per axis of the shifts, v."""
        return float(np.exp(self["log_variance"]))

    def gains(self, points: Points) -> Floats:
        inside = 0.0 if points.facet is None else points.facet >= 0
        return np.asarray(super().gains(points) * inside)

    def add_covariance(self, a: Points, b: Points, matrix: Floats) -> None:
        if a.facet is not None and b.facet is not None:
            block = np.outer(self.variance_arcsec2 * self.gains(a), self.gains(b))
            block *= a.facet[:, None] == b.facet
            matrix[0, :, 0] += block
            matrix[1, :, 1] += block

    def variance(self, points: Points) -> Floats:
        return np.outer(self.variance_arcsec2 * self.gains(points) ** 2, IDENTITY)
