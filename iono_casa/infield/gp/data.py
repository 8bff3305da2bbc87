"""Points on the field's plane, and the offsets measured at them.

A 2 x 2 covariance is three numbers on the last axis: xx, xy and yy.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from iono_casa.core.arrays import Bools, Floats, Ints
from iono_casa.core.sphere import dot
from iono_casa.solution.field import linear_basis

IDENTITY = np.array([1.0, 0.0, 1.0])


@dataclass(frozen=True, eq=False)
class Points:
    """Places on the unit plane, and how strongly each kind of component acts there.

    Attributes
    ----------
    xy
        Coordinates on the chart divided by `radius`, so that the field is the unit circle.
    radius
        The field's radius on the chart, which is its angular radius in radians if that is small.
    ionospheric
        The gain on ionospheric components: (the fit's frequency / the point's)², or zero.
    instrumental
        The gain on fixed components: one, or zero to predict the ionosphere alone.
    epoch
        The number of each point's epoch. Different epochs have independent ionospheres.
    measured
        True for offsets from a reference catalogue, which carry its errors. False for places at
        which the field itself is wanted.
    facet
        The number of the facet whose shift each point has, or -1. None if there are no facets.
    """

    xy: Floats
    radius: float
    ionospheric: Floats
    instrumental: Floats
    epoch: Ints
    measured: bool = False
    facet: Ints | None = None

    @classmethod
    def at(
        cls,
        xy: Floats,
        radius: float,
        ionospheric: ArrayLike = 1.0,
        instrumental: ArrayLike = 1.0,
        epoch: ArrayLike = 0,
    ) -> Points:
        """Build points that by default share one frequency and epoch. See the class's fields."""
        ones = np.ones(len(xy))
        epochs = np.zeros(len(xy), np.int64) + np.asarray(epoch)
        return cls(
            xy, radius, ones * np.asarray(ionospheric), ones * np.asarray(instrumental), epochs
        )

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, rows: Ints | Bools | slice) -> Points:
        gains = self.ionospheric[rows], self.instrumental[rows]
        facet = None if self.facet is None else self.facet[rows]
        return Points(self.xy[rows], self.radius, *gains, self.epoch[rows], self.measured, facet)

    @cached_property
    def basis(self) -> Floats:
        """The six linear terms, shape (2, n, 6), each of about unit size at the field's edge."""
        terms = linear_basis(self.xy * self.radius) / self.term_sizes(self.radius)
        return np.ascontiguousarray(terms.transpose(1, 0, 2))

    @staticmethod
    def term_sizes(radius: float) -> Floats:
        """Return the divisors that bring the terms of `linear_basis` to about unit size."""
        return np.array([1, 1, radius, radius, radius, radius])

    def kernel_inputs(self, fixed: bool, gradient: bool = False) -> tuple[Floats, Ints]:
        """Return rows of x, y and gain, and the epochs, for one kind of component.

        A `fixed` component takes the instrumental gain and has one epoch. For a `gradient`, the
        gain includes the stereographic scale factor 1 + r²/4, which turns a gradient on the
        chart into one on the sphere.
        """
        if (fixed, gradient) not in self._kernel_inputs:
            gain = self.instrumental if fixed else self.ionospheric
            if gradient:
                gain = gain * (1 + dot(self.xy, self.xy) * self.radius**2 / 4)
            rows = np.ascontiguousarray(np.vstack([self.xy.T, gain]))
            self._kernel_inputs[fixed, gradient] = rows, self.epoch * (not fixed)
        return self._kernel_inputs[fixed, gradient]

    def terms(self, fixed: bool) -> Floats:
        """Return `basis` times its gains, shape (2, n, epochs, 6), zero for other epochs."""
        if fixed not in self._terms:
            rows, epoch = self.kernel_inputs(fixed)
            gains = rows[2, :, None] * (epoch[:, None] == np.arange(epoch.max(initial=0) + 1))
            self._terms[fixed] = self.basis[:, :, None, :] * gains[..., None]
        return self._terms[fixed]

    @cached_property
    def _terms(self) -> dict[bool, Floats]:
        return {}

    @cached_property
    def _kernel_inputs(self) -> dict[tuple[bool, bool], tuple[Floats, Ints]]:
        return {}


@dataclass(frozen=True, eq=False)
class Data:
    """Measured offsets (n, 2) along the chart's axes, and what their noise is made of.

    The noise covariance is a sum of `noise_terms` (n, m, 3), whose weights are learned, and of
    `outlier_covariance` (n, 3), which is zero but for outliers.
    """

    points: Points
    offsets: Floats
    noise_terms: Floats
    outlier_covariance: Floats

    def __len__(self) -> int:
        return len(self.offsets)

    def __getitem__(self, rows: Ints | Bools | slice) -> Data:
        return Data(
            self.points[rows],
            self.offsets[rows],
            self.noise_terms[rows],
            self.outlier_covariance[rows],
        )


def determinant(covariance: Floats) -> Floats:
    """Return the determinant of each 2 x 2 matrix."""
    return np.asarray(covariance[..., 0] * covariance[..., 2] - covariance[..., 1] ** 2)


def inverse(covariance: Floats) -> Floats:
    """Return the inverse of each 2 x 2 matrix."""
    return np.asarray(covariance[..., ::-1] * [1, -1, 1] / determinant(covariance)[..., None])


def matvec(covariance: Floats, vectors: Floats) -> Floats:
    """Multiply each 2 x 2 matrix by its vector."""
    return np.asarray(
        covariance[..., :2] * vectors[..., :1] + covariance[..., 1:] * vectors[..., 1:]
    )


def chi_squared(covariance: Floats, vectors: Floats) -> Floats:
    """Return the squared Mahalanobis length of each vector, vᵀ C⁻¹ v."""
    return dot(vectors, matvec(inverse(covariance), vectors))


def mean_variance(covariance: Floats) -> Floats:
    """Return the variance per axis, which is half the trace of each matrix."""
    return np.asarray(covariance[..., 0] + covariance[..., 2]) / 2
