"""The covariance of the data: a sum of components and the noise."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.linalg import cholesky
from iono_casa.infield.gp.components.base import Component, Parameters
from iono_casa.infield.gp.components.noise import Noise
from iono_casa.infield.gp.data import Data, Points, mean_variance


@dataclass(frozen=True, eq=False)
class Model:
    """A covariance model. Its parameter vector has the noise's first, then each component's."""

    noise: Noise
    components: tuple[Component, ...]

    @property
    def parts(self) -> tuple[Parameters, ...]:
        """The noise and the components, in the order of their parameters."""
        return (self.noise, *self.components)

    def stepped(self, step: Floats) -> Model:
        """Return the model with `step` added to its parameter vector."""
        first, *rest = np.split(step, np.cumsum([len(part.theta) for part in self.parts])[:-1])
        moved = (replace(c, theta=c.theta + d) for c, d in zip(self.components, rest, strict=True))
        return Model(replace(self.noise, theta=self.noise.theta + first), tuple(moved))

    def started_from(self, other: Model) -> Model:
        """Return a model with these priors and the parameters of one of the same parts."""
        pairs = zip(self.parts, other.parts, strict=True)
        return self.stepped(np.concatenate([theirs.theta - mine.theta for mine, theirs in pairs]))

    def covariance(self, a: Points, b: Points) -> Floats:
        """Return the field's covariance between two sets, shape (2, len(a), 2, len(b))."""
        matrix = np.zeros((2, len(a), 2, len(b)))
        for component in self.components:
            component.add_covariance(a, b, matrix)
        return matrix

    def variance(self, points: Points) -> Floats:
        """Return the prior covariance of the field at each point, shape (n, 3)."""
        return sum((c.variance(points) for c in self.components), np.zeros((len(points), 3)))

    def variance_of_mean(self, data: Data) -> float:
        """Return the noise variance per axis of the weighted mean of all the offsets."""
        return float(
            1 / np.sum(1 / mean_variance(self.noise.covariance(data) + data.outlier_covariance))
        )

    def factor(self, data: Data) -> Floats:
        """Return the lower Cholesky factor L of the data's covariance, K = L Lᵀ."""
        return cholesky(self.data_covariance(data).T)

    def data_covariance(self, data: Data) -> Floats:
        """Return K, noise included, as a square matrix with the x offsets before the y offsets."""
        matrix, own = self.covariance(data.points, data.points), np.arange(len(data))
        noise = self.noise.covariance(data) + data.outlier_covariance
        matrix[:, own, :, own] += noise[:, [[0, 1], [1, 2]]]
        square = matrix.reshape(2 * len(data), -1)
        square.flat[:: len(square) + 1] *= 1 + 1e-10  # above the rounding of the kernels
        return square
