"""What every component of the covariance provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp.data import Points


@dataclass(frozen=True)
class StartingScales:
    """Rough sizes of the offsets, from which components take their priors and starting values.

    Variances are per axis, in square arcseconds.

    Attributes
    ----------
    noise
        The median variance of one measurement.
    shift
        The squared median offset per axis, plus `noise`.
    scatter
        The variance of the offsets about their median.
    expected
        The variance of ionospheric structure on a usual night, which sets the priors.
    start
        The variance of structure from which to optimise.
    axis_ratio, angle_rad
        The ratio of the scatter's principal variances, and the direction of the larger.
    """

    noise: float
    shift: float
    scatter: float
    expected: float
    start: float
    axis_ratio: float
    angle_rad: float


@dataclass(frozen=True, eq=False)
class Parameters:
    """Hyperparameters `theta`, and the mean and inverse covariance of their Gaussian prior.

    Variances and lengths are held as natural logarithms, so that they stay positive.
    """

    theta: Floats
    prior_mean: Floats
    prior_precision: Floats

    @property
    def max_step(self) -> Floats:
        """How far each parameter may move in one step of the optimiser.

        Longer steps converge sooner but overshoot more often. The values are set by hand.
        """
        return np.full(len(self.theta), 2.0)


def diagonal_precision(*widths: float) -> Floats:
    """Return the inverse covariance of independent priors of these standard deviations."""
    return np.diag(1 / np.square(widths))


@dataclass(frozen=True, eq=False)
class Component(Parameters, ABC):
    """One term of the covariance of the offsets, with its hyperparameters.

    A component is ionospheric unless it is `fixed`. A fixed one belongs to the instrument, and
    neither scales with frequency nor changes between epochs.
    """

    fixed: bool = False

    @classmethod
    def initial(cls, scales: StartingScales) -> list[Component]:
        """Return the instances with which every fit starts. By default there are none."""
        return []

    @classmethod
    def initial_joint(cls, scales: StartingScales) -> list[Component]:
        """Return the further instances with which a fit of several frequencies starts."""
        return []

    @classmethod
    @abstractmethod
    def example(cls) -> Component:
        """Return an instance with ordinary parameters, on which the tests check the algebra."""

    @abstractmethod
    def add_covariance(self, a: Points, b: Points, matrix: Floats) -> None:
        """Add the covariance of two sets of points to a matrix (2, len(a), 2, len(b))."""

    @abstractmethod
    def variance(self, points: Points) -> Floats:
        """Return the prior covariance of the offset at each point, shape (n, 3)."""

    @abstractmethod
    def gradient_terms(
        self, points: Points, inverse: Floats, alpha: Floats
    ) -> tuple[Floats, Floats]:
        """Return tr(K⁻¹ D) and D alpha, where D = ∂K/∂θ, for each parameter θ.

        The gradient in `gp.likelihood` is made of these. `inverse` is K⁻¹, shape (2, n, 2, n),
        and `alpha` is K⁻¹ y, shape (2, n). The results have shapes (len(theta),) and
        (len(theta), 2, n).
        """

    def finest_length(self, negligible: float) -> float:
        """Return the width of the finest detail whose variance exceeds `negligible`.

        The width is on the unit plane, and sets the spacing of the grid that stores the field.
        """
        return np.inf
