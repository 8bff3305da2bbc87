"""What a series keeps at all times: the static terms, and each source's own offset.

At the sources these add up to the vector b of `chain`. If the sightings have several frequencies,
b has two parts, of which the second scales. With b = L u, where L Lᵀ is b's prior covariance, and
the evidence S split into its first column s and the rest:

    cov(u) = (I + Lᵀ S L)⁻¹,   mean(u) = cov(u) Lᵀ s,   field(x) = K(x, sources) L⁻ᵀ u
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, cho_solve, solve_triangular

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp.data import AS_MATRIX, Data, Points, products
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.posterior import Expansion

# Draws of u, which give its share of the field's variance to about 10%, or exactly if u is shorter.
_DRAWS = 96


class StaticPart:
    """The prior of b for the sources of some `data`. `gains` is that of `Chain`."""

    def __init__(self, model: Model, data: Data) -> None:
        self._model = model.where(lambda term: term.is_static)
        sources, scale = data[data.sources[0]], data.points.ionospheric
        one_band = np.ptp(scale) == 0
        self.gains = np.c_[np.ones(len(data)), scale][:, : 1 if one_band else 2]
        laws = [(float(scale[0]), 1.0)] if one_band else [(0.0, 1.0), (1.0, 0.0)]
        self._places = [sources.points.with_gains(*law) for law in laws]
        blocks, own = [], np.arange(len(sources))
        for places in self._places:
            matrix = self._model.covariance(places, places)
            shared = model.noise.shared(replace(sources, points=places))
            matrix[:, own, :, own] += shared[:, AS_MATRIX]
            matrix = matrix.reshape(2 * len(sources), -1)
            blocks.append(np.linalg.cholesky(matrix + np.diag(1e-8 * matrix.diagonal() + 1e-8)))
        self._factor = block_diag(*blocks)

    def posterior(self, evidence: Floats) -> tuple[Floats, Floats]:
        """Give the mean of u, and the Cholesky factor of its precision."""
        precision = self._factor.T @ evidence[1:, 1:] @ self._factor
        factor = np.linalg.cholesky(precision + np.diag(1 + 1e-10 * abs(precision.diagonal())))
        return cho_solve((factor, True), self._factor.T @ evidence[1:, 0]), factor

    def with_draws(self, mean: Floats, factor: Floats) -> Floats:
        """Give u's mean as a first column, and departures whose squares sum to its covariance."""
        size = len(mean)
        normal = np.random.default_rng(0).normal(size=(size, min(size, _DRAWS)))
        draws = np.linalg.qr(normal)[0] * np.sqrt(size / normal.shape[1])
        return np.asarray(np.c_[mean, solve_triangular(factor.T, draws)])

    def mix(self, columns: Floats) -> Floats:
        """Give [1, -b] for the first column of u, and [0, -b] for any others."""
        return np.vstack([np.eye(1, columns.shape[1]), -self._factor @ columns])

    def basis(self, points: Points) -> Floats:
        """Give the offsets that each entry of u causes at the points, shape (2 n, len(u))."""
        cross = [self._model.covariance(points, places) for places in self._places]
        whole = np.hstack([one.reshape(2 * len(points), 2 * one.shape[-1]) for one in cross])
        return np.asarray(solve_triangular(self._factor, whole.T, lower=True).T)

    def beyond(self, points: Points, basis: Floats) -> Floats:
        """Give the covariance (n, 3) at points with that `basis` that is left when b is known."""
        by_axis = basis.reshape(2, len(points), basis.shape[1])
        return self._model.variance(points) - products(by_axis, by_axis)

    def expansions(self, mean: Floats) -> list[Expansion]:
        """Give the static field for this u."""
        weights = np.split(solve_triangular(self._factor.T, mean), len(self._places))
        return [Expansion(self._model, *pair) for pair in zip(self._places, weights, strict=True)]
