"""The gradient of a turbulent screen of electron content."""

from __future__ import annotations

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp import kinds
from iono_casa.infield.gp.components.base import (
    Component,
    StartingScales,
    diagonal_precision,
)
from iono_casa.infield.gp.components.compiled import Compiled
from iono_casa.infield.gp.data import IDENTITY


class Turbulence(Compiled):
    """The gradient of an anisotropic random screen, whose spectrum is learned.

    The screen's covariance at separation r is a sum of squared exponentials (Rasmussen &
    Williams 2006, eq. 4.9) whose length scales halve. That of its gradient is minus the Hessian
    (their section 9.4):

        screen    c(r) = Σ_j w_j e_j / 4^j,  with e_j = exp(-4^j rᵀAr / 2)
        offsets   k(r) = -∇∇ᵀ c = Σ_j w_j e_j (A - 4^j A r rᵀ A)

    A is the matrix of inverse squared lengths of the widest scale, and w_j = 2 v_j / tr A, so
    that v_j is the variance per axis on scale j.

    `theta` holds the log of A's eigenvalue across the structure, the log of its ratio to that
    along it, the direction across it in radians, and then each log v_j.
    """

    KIND = kinds.SCREEN

    @classmethod
    def with_prior(cls, expected: float, start: float, ratio: float, angle: float) -> Turbulence:
        """Build a screen from its `expected` variance per axis and that to `start` from.

        `ratio` and `angle` are the starting ratio of A's eigenvalues, and the direction across
        the structure. The prior's numbers are set by hand: a tighter prior steadies a fit to few
        sources, and a wider one follows an unusual night.
        """
        scale = np.arange(kinds.N_SCALES) - 1.0
        # The variance peaks at half the field's radius, and falls by e^0.9 an octave.
        log_spectrum = -0.9 * np.abs(scale) - 1
        slope_changes = np.maximum(scale[:, None] - np.arange(kinds.N_SCALES - 2), 0)
        # The log spectrum may move as a whole (2.5), tilt (1 an octave), bend at each scale (1.5),
        # and vary from scale to scale (1).
        covariance = (
            2.5**2
            + np.outer(scale, scale)
            + 1.5**2 * slope_changes @ slope_changes.T
            + np.eye(len(scale))
        )
        precision = diagonal_precision(1.0, 2.5, 30.0, *np.ones_like(scale))
        precision[3:, 3:] = np.linalg.inv(covariance)
        theta = np.r_[0.0, np.log(ratio), angle, np.log(start) + log_spectrum]
        return cls(theta, np.r_[0.0, 0.0, angle, np.log(expected) + log_spectrum], precision)

    @classmethod
    def initial(cls, scales: StartingScales) -> list[Component]:
        return [cls.with_prior(scales.expected, scales.start, scales.axis_ratio, scales.angle_rad)]

    @classmethod
    def example(cls) -> Turbulence:
        return cls.with_prior(100, 100, 4.0, 0.6)

    @property
    def max_step(self) -> Floats:
        return np.array([0.7, 1.5, 0.4, *[2.5] * kinds.N_SCALES])

    @property
    def elongation(self) -> float:
        """The length of the structures divided by their width."""
        return float(np.exp(abs(self.theta[1]) / 2))

    @property
    def spectrum(self) -> tuple[Floats, Floats]:
        """The length scales across the structure, and the variance per axis on each."""
        widest = np.exp(-(self.theta[0] + max(-self.theta[1], 0)) / 2)
        return widest / 2.0 ** np.arange(kinds.N_SCALES), np.exp(self.theta[3:])

    def finest_length(self, negligible: float) -> float:
        widths, variances = self.spectrum
        return float(widths[variances > negligible].min(initial=np.inf))

    def _unpack(self) -> tuple[Floats, Floats]:
        across, along = np.exp(self.theta[0]), np.exp(self.theta[0] - self.theta[1])
        cos, sin = np.cos(self.theta[2]), np.sin(self.theta[2])
        projector = np.array([cos * cos, cos * sin, sin * sin])
        shape = across * projector + along * (IDENTITY - projector)
        weights = np.exp(self.theta[3:]) * 2 / (across + along)
        jacobian = np.diag(np.r_[0.0, 0.0, 0.0, weights])
        jacobian[0] = np.r_[shape, -weights]
        jacobian[1] = np.r_[-along * (IDENTITY - projector), weights * along / (across + along)]
        jacobian[2, :3] = (across - along) * np.array(
            [-2 * projector[1], projector[0] - projector[2], 2 * projector[1]]
        )
        return np.r_[shape, weights], jacobian
