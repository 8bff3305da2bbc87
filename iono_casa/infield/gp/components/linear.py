"""The affine part of the field: shift, rotation, scale and shear."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.linalg import add_product
from iono_casa.infield.gp.components.base import (
    Component,
    StartingScales,
)
from iono_casa.infield.gp.data import Points


@dataclass(frozen=True, eq=False)
class Linear(Component):
    """A shift alone, or with a rotation, a change of scale and two shears.

        K(a, b) = B(a) V B(b)ᵀ

    B is the 2 x 6 matrix `Points.basis`. This is linear regression whose coefficients have a
    Gaussian prior of diagonal covariance V (Rasmussen & Williams 2006, section 2.1). `theta` has
    the log variance of each group of coefficients: shift, rotation, and scale with shear.
    """

    _GROUPS: ClassVar[Floats] = np.repeat(np.eye(3), [2, 1, 3], axis=1)

    @classmethod
    def with_prior(cls, variances: Floats, fixed: bool = False) -> Linear:
        """Start at these variances: one for a shift alone, or three for all affine terms.

        The prior's width, 5 in the log, is set by hand to be too wide to matter.
        """
        return cls(np.log(variances), np.log(variances), np.eye(len(variances)) / 5.0**2, fixed)

    @classmethod
    def initial(cls, scales: StartingScales) -> list[Component]:
        # The shares of the scatter given to rotation, and to scale and shear, are set by hand.
        return [cls.with_prior(np.array([scales.shift, scales.scatter / 10, scales.scatter / 2]))]

    @classmethod
    def initial_joint(cls, scales: StartingScales) -> list[Component]:
        return [replace(part, fixed=True) for part in cls.initial(scales)]

    @classmethod
    def example(cls) -> Linear:
        return cls.with_prior(np.array([50.0, 5, 20]))

    @cached_property
    def _variances(self) -> Floats:
        return np.exp(self.theta)[:, None] * self._GROUPS[: len(self.theta)]

    def add_covariance(self, a: Points, b: Points, matrix: Floats) -> None:
        left, right = a.terms(self.fixed) * self._variances.sum(axis=0), b.terms(self.fixed)
        shared = min(left.shape[2], right.shape[2])
        left, right = (
            np.ascontiguousarray(side[:, :, :shared]).reshape(-1, 6 * shared)
            for side in (left, right)
        )
        add_product(right.T, left.T, matrix.reshape(len(left), len(right)).T)

    def variance(self, points: Points) -> Floats:
        x, y = points.basis * points.kernel_inputs(self.fixed)[0][2, :, None]
        return np.asarray(np.stack([x * x, x * y, y * y], axis=1) @ self._variances.sum(axis=0))

    def gradient_terms(
        self, points: Points, inverse: Floats, alpha: Floats
    ) -> tuple[Floats, Floats]:
        terms = points.terms(self.fixed).reshape(alpha.size, -1)
        variances = np.tile(self._variances, terms.shape[1] // 6)
        traces = variances @ (terms * (inverse.reshape(alpha.size, -1) @ terms)).sum(axis=0)
        return traces, (variances * (alpha.ravel() @ terms) @ terms.T).reshape(-1, *alpha.shape)
