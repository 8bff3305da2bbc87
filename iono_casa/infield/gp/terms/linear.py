"""The affine part of the field: shift, rotation, scale and shear."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.linalg import add_product
from iono_casa.infield.gp.data import Points, products
from iono_casa.infield.gp.parameters import Prior
from iono_casa.infield.gp.terms.base import StartingScales, Term

# The variance of each group of coefficients, and which of the six it holds.
_GROUPS = {
    "log_variance_shift": [1, 1, 0, 0, 0, 0],
    "log_variance_rotation": [0, 0, 1, 0, 0, 0],
    "log_variance_strain": [0, 0, 0, 1, 1, 1],
}


class Linear(Term):
    """A shift alone, or with a rotation, a change of scale and two shears.

        k(a, b) = B(a) V B(b)ᵀ

    B is the 2 x 6 matrix `Points.basis`. This is linear regression whose coefficients have a
    Gaussian prior of diagonal covariance V (Rasmussen & Williams 2006, section 2.1).
    """

    @classmethod
    def with_prior(cls, shift: float, scatter: float) -> Linear:
        """Start with the variance per axis of the `shift`, and that of the `scatter` about it.

        The shares of the scatter are set by hand, as is a prior too wide to matter.
        """
        variances = shift, scatter / 10, scatter / 2
        priors = (Prior(np.log(variance), width=5.0) for variance in variances)
        return cls.of(**dict(zip(_GROUPS, priors, strict=True)))

    @classmethod
    def initial(cls, scales: StartingScales) -> list[Term]:
        standing = cls.with_prior(scales.shift, scales.scatter)
        found: list[Term] = [standing, *[replace(standing, fixed=True)] * scales.joint]
        if scales.usual_speed:
            # One part changes over some 30 snapshots. Another, from calibration, is new in each.
            slow = cls.with_prior(scales.changing / 2 + scales.scatter / 10, scales.scatter / 5)
            found += [slow.evolving(Prior(np.log(30), width=2.0)), slow.scaled(1 / 30).forgetful()]
        return found

    @classmethod
    def example(cls) -> Linear:
        return cls.with_prior(50.0, 40.0)

    def shift_alone(self) -> Linear:
        """Return the term without rotation, scale and shear."""
        return self.without("log_variance_rotation", "log_variance_strain")

    @cached_property
    def _variances(self) -> Floats:
        """The diagonal of V that each group gives, shape (groups, 6)."""
        names = [name for name in self.names if name in _GROUPS]
        return np.array([np.exp(self[name]) * np.array(_GROUPS[name]) for name in names])

    def _patterns(self, points: Points) -> Floats:
        return points.basis * self.gains(points)[:, None]

    def _decays(self, a: Points, b: Points) -> Floats | None:
        """Give d for each pair of points, or None if it is one for all."""
        table = self.decay(a, b)
        return None if (table == 1).all() else table[:, b.epochs[1]][a.epochs[1]]

    def add_covariance(self, a: Points, b: Points, matrix: Floats) -> None:
        left = (self._patterns(a) * self._variances.sum(axis=0)).reshape(-1, 6)
        right = self._patterns(b).reshape(-1, 6)
        if (decays := self._decays(a, b)) is None:
            add_product(right.T, left.T, matrix.reshape(len(left), len(right)).T)
        else:
            whole = (left @ right.T).reshape(matrix.shape)
            whole *= decays[:, None]
            matrix += whole

    def expand(self, a: Points, b: Points, weights: Floats) -> Floats:
        coefficients = np.tensordot(self._weighted(a, b, weights), b.basis, 2)
        return np.asarray(a.basis @ (coefficients * self._variances.sum(axis=0)) * self.gains(a))

    def variance(self, points: Points) -> Floats:
        patterns = self._patterns(points)
        return products(patterns * self._variances.sum(axis=0), patterns)

    def analytic_terms(
        self, points: Points, inverse: Floats, alpha: Floats
    ) -> tuple[Floats, Floats]:
        patterns = self._patterns(points)
        own, flat = np.einsum("anf,an->nf", patterns, alpha), patterns.reshape(-1, 6)
        if (decays := self._decays(points, points)) is None:
            summed = own.sum(axis=0)
        else:
            summed, inverse = decays @ own, inverse * decays[:, None]
        traces = self._variances @ (flat * (inverse.reshape(len(flat), -1) @ flat)).sum(axis=0)
        return traces, np.moveaxis((patterns * summed) @ self._variances.T, -1, 0)
