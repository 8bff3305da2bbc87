"""The covariance of the data: a sum of terms, and the noise."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.linalg import cholesky
from iono_casa.infield.gp.data import Data, Points, mean_variance
from iono_casa.infield.gp.noise import Noise
from iono_casa.infield.gp.parameters import Parameters
from iono_casa.infield.gp.terms.base import Term

T = TypeVar("T", bound=Term)


@dataclass(frozen=True, eq=False)
class Model:
    """A covariance model. Its parameter vector has the noise's first, then each term's."""

    noise: Noise
    terms: tuple[Term, ...]

    @property
    def parts(self) -> tuple[Parameters, ...]:
        """The noise and the terms, in the order of their parameters."""
        return (self.noise, *self.terms)

    @property
    def values(self) -> Floats:
        """The parameter vector."""
        return np.concatenate([part.values for part in self.parts])

    def index_of(self, part: Parameters, *names: str) -> list[int]:
        """Give the places in the parameter vector of one part's parameters."""
        before = sum(len(other.names) for other in self.parts[: self.parts.index(part)])
        return [before + part.names.index(name) for name in names]

    def stepped(self, step: Floats) -> Model:
        """Return the model with `step` added to its parameter vector."""
        first, *rest = np.split(step, np.cumsum([len(part.names) for part in self.parts])[:-1])
        moved = (replace(t, values=t.values + d) for t, d in zip(self.terms, rest, strict=True))
        return Model(replace(self.noise, values=self.noise.values + first), tuple(moved))

    def all_of(self, kind: type[T]) -> list[T]:
        """List the terms of one class."""
        return [term for term in self.terms if isinstance(term, kind)]

    def where(self, wanted: Callable[[Term], bool]) -> Model:
        """Return the model with only the terms that are `wanted`."""
        return Model(self.noise, tuple(filter(wanted, self.terms)))

    def replacing(self, old: Term | None, *new: Term) -> Model:
        """Return the model with the `new` terms in place of the `old` one, or last for None."""
        at = len(self.terms) if old is None else self.terms.index(old)
        return Model(self.noise, (*self.terms[:at], *new, *self.terms[at + 1 :]))

    def forgetful(self) -> Model:
        """Return the model with nothing that changes carried from one time to another."""
        return Model(self.noise, tuple(t if t.is_static else t.forgetful() for t in self.terms))

    def covariance(self, a: Points, b: Points) -> Floats:
        """Return the field's covariance between two sets, shape (2, len(a), 2, len(b))."""
        matrix = np.zeros((2, len(a), 2, len(b)))
        for term in self.terms:
            term.add_covariance(a, b, matrix)
        return matrix

    def variance(self, points: Points) -> Floats:
        """Return the prior covariance of the field at each point, shape (n, 3)."""
        return sum((term.variance(points) for term in self.terms), np.zeros((len(points), 3)))

    def layout(self, points: Points) -> Floats:
        """Give coordinates (n, 2) in which points that are near inform one another."""
        found = (term.layout(points) for term in self.terms)
        return next((xy for xy in found if xy is not None), points.xy)

    def variance_of_mean(self, data: Data) -> float:
        """Return the noise variance per axis of the weighted mean of all the offsets."""
        noise = self.noise.covariance(data) + data.outlier_covariance
        return float(1 / np.sum(1 / mean_variance(noise)))

    def factor(self, data: Data) -> Floats:
        """Return the lower Cholesky factor L of the data's covariance, K = L Lᵀ."""
        return cholesky(self.data_covariance(data).T)

    def data_covariance(self, data: Data) -> Floats:
        """Return K, noise included, as a square matrix with the x offsets before the y offsets."""
        matrix = self.covariance(data.points, data.points)
        self.noise.add_covariance(data, matrix)
        square = matrix.reshape(2 * len(data), -1)
        square.flat[:: len(square) + 1] *= 1 + 1e-9  # above the rounding of the kernels
        return square
