"""The base of the terms whose kernels are the compiled loops of `gp.kernels`."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from iono_casa.core.arrays import Floats, Ints
from iono_casa.infield.gp.data import Points
from iono_casa.infield.gp.terms.base import Term


class Compiled(Term):
    """A term with compiled loops. By default its kernel depends on the separation r alone.

    `KERNEL` names one of `gp.kernels.KINDS`. The loops take raw parameters, not logarithms, and
    the chain rule turns derivatives in those into derivatives in the term's own.
    """

    KERNEL: ClassVar[str]

    @abstractmethod
    def _unpack(self) -> tuple[Floats, Floats]:
        """Return the raw parameters, and their derivatives indexed [parameter, raw]."""

    @cached_property
    def _raw(self) -> tuple[Floats, Floats]:
        return self._unpack()

    def _rows(self, points: Points) -> Floats:
        """Return the rows that the loops take, shape (k, n): x, y and gain, then any others."""
        return np.array([*points.xy.T, self.gains(points)])

    def _inputs(self, points: Points) -> tuple[Floats, Ints]:
        return self._rows(points), points.epochs[1]

    def add_covariance(self, a: Points, b: Points, matrix: Floats) -> None:
        from iono_casa.infield.gp import kernels

        left = self._inputs(a)
        inputs = left, left if b is a else self._inputs(b), self.decay(a, b)
        kernels.add_covariance(kernels.KINDS[self.KERNEL], self._raw[0], *inputs, matrix)

    def expand(self, a: Points, b: Points, weights: Floats) -> Floats:
        from iono_casa.infield.gp import kernels

        rows, weights = (self._rows(a), self._rows(b)), self._weighted(a, b, weights)
        return kernels.expand(kernels.KINDS[self.KERNEL], self._raw[0], *rows, weights)

    def variance(self, points: Points) -> Floats:
        origin = Points.at(np.zeros((1, 2)), points.radius)
        at_origin = self.covariance(origin, origin).ravel()[[0, 1, 3]]
        return np.outer(self.gains(points) ** 2, at_origin)

    def analytic_terms(
        self, points: Points, inverse: Floats, alpha: Floats
    ) -> tuple[Floats, Floats]:
        from iono_casa.infield.gp import kernels

        (raw, jacobian), kind = self._raw, kernels.KINDS[self.KERNEL]
        if not len(jacobian):
            return super().analytic_terms(points, inverse, alpha)
        inputs = self._inputs(points), self.decay(points, points)
        traces, products = kernels.gradient_terms(kind, raw, *inputs, inverse, alpha)
        return jacobian @ traces, (jacobian @ products.reshape(len(raw), -1)).reshape(
            -1, *alpha.shape
        )
