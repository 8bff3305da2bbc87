"""The base for a new component: a stationary kernel written in plain NumPy."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp.components.base import (
    Component,
)
from iono_casa.infield.gp.data import Points


class Stationary(Component):
    """A component that is defined by its covariance at a separation r = (dx, dy).

        K(a, b) = g(a) g(b) k(a - b)

    The gain g scales the component with frequency, and K is zero between different epochs, unless
    the component is `fixed`. A subclass gives k and its derivatives, and the rest follows here.
    """

    # True if k is that of a gradient on the chart's plane. See `Points.kernel_inputs`.
    IS_GRADIENT: ClassVar[bool] = False

    @abstractmethod
    def kernel(self, dx: Floats, dy: Floats) -> Floats:
        """Return the xx, xy and yy entries of k in square arcseconds, shape (3, *dx.shape)."""

    @abstractmethod
    def kernel_derivatives(self, dx: Floats, dy: Floats) -> Floats:
        """Return the derivative of `kernel` in each of `theta`, shape (len(theta), 3, ...)."""

    def add_covariance(self, a: Points, b: Points, matrix: Floats) -> None:
        dx, dy, gains = self._separations(a, b)
        matrix += _as_matrix(self.kernel(dx, dy) * gains)

    def variance(self, points: Points) -> Floats:
        gain = points.kernel_inputs(self.fixed, self.IS_GRADIENT)[0][2]
        return np.outer(gain**2, self.kernel(np.zeros(1), np.zeros(1)))

    def gradient_terms(
        self, points: Points, inverse: Floats, alpha: Floats
    ) -> tuple[Floats, Floats]:
        dx, dy, gains = self._separations(points, points)
        derivatives = _as_matrix(self.kernel_derivatives(dx, dy) * gains)
        return np.tensordot(derivatives, inverse, 4), np.tensordot(derivatives, alpha, 2)

    def _separations(self, a: Points, b: Points) -> tuple[Floats, Floats, Floats]:
        """Return dx, dy and g(a) g(b) for every pair of points."""
        (left, left_epoch), (right, right_epoch) = (
            points.kernel_inputs(self.fixed, self.IS_GRADIENT) for points in (a, b)
        )
        dx, dy = left[:2, :, None] - right[:2, None]
        return dx, dy, np.outer(left[2], right[2]) * (left_epoch[:, None] == right_epoch)


def _as_matrix(entries: Floats) -> Floats:
    """Rearrange xx, xy and yy from shape (..., 3, n, m) to a matrix of shape (..., 2, n, 2, m)."""
    return entries[..., [[0, 1], [1, 2]], :, :].swapaxes(-3, -2)
