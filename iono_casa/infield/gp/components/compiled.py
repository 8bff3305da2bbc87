"""The base of the components whose kernels are the compiled loops of `gp.kernels`."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from iono_casa.core.arrays import Floats, Ints
from iono_casa.infield.gp import kinds
from iono_casa.infield.gp.components.base import (
    Component,
)
from iono_casa.infield.gp.data import Points


class Compiled(Component):
    """A stationary component, as `stationary.Stationary` defines it, but with compiled loops.

    `KIND` selects the kernel. The loops take raw parameters, not logarithms, and the chain rule
    turns derivatives in those into derivatives in `theta`.
    """

    KIND: ClassVar[int]

    @abstractmethod
    def _unpack(self) -> tuple[Floats, Floats]:
        """Return the raw parameters, and the Jacobian ∂raw/∂theta indexed [theta, raw]."""

    @cached_property
    def _raw(self) -> tuple[Floats, Floats]:
        return self._unpack()

    def _kernel_inputs(self, points: Points) -> tuple[Floats, Ints]:
        return points.kernel_inputs(self.fixed, gradient=self.KIND != kinds.FREE)

    def add_covariance(self, a: Points, b: Points, matrix: Floats) -> None:
        from iono_casa.infield.gp import kernels

        kernels.add_covariance(
            self.KIND, self._raw[0], self._kernel_inputs(a), self._kernel_inputs(b), matrix
        )

    def variance(self, points: Points) -> Floats:
        origin, matrix = Points.at(np.zeros((1, 2)), points.radius), np.zeros((2, 1, 2, 1))
        self.add_covariance(origin, origin, matrix)
        return np.asarray(
            self._kernel_inputs(points)[0][2, :, None] ** 2 * matrix.ravel()[[0, 1, 3]]
        )

    def gradient_terms(
        self, points: Points, inverse: Floats, alpha: Floats
    ) -> tuple[Floats, Floats]:
        from iono_casa.infield.gp import kernels

        raw, jacobian = self._raw
        traces, products = kernels.gradient_terms(
            self.KIND, raw, self._kernel_inputs(points), inverse, alpha
        )
        return jacobian @ traces, (jacobian @ products.reshape(len(raw), -1)).reshape(
            -1, *alpha.shape
        )
