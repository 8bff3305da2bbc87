"""A travelling ionospheric disturbance."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp import kinds
from iono_casa.infield.gp.components.base import (
    diagonal_precision,
)
from iono_casa.infield.gp.components.compiled import Compiled


class Wave(Compiled):
    """A plane wave that loses phase coherence with distance.

        k(r) = v cos(κ·r) p pᵀ / (1 + r² / L²)

    κ is the wave vector, L the coherence length and p the unit vector along the offsets. This is
    one term of a spectral mixture (Wilson & Adams 2013), with a rational quadratic envelope in
    place of their Gaussian.

    `theta` holds log v, log 1/L², the two components of κ, and the angle from κ to p in radians.
    That misalignment is zero for a gradient.
    """

    KIND = kinds.WAVE

    @classmethod
    def with_prior(cls, variance: float, wavevector: Floats, misalignment: float) -> Wave:
        """Build a wave from a peak of the periodogram.

        The prior is set by hand. It expects coherence over e^2.5, or 12, field radii: a longer
        one carries the wave further across gaps, and a shorter one lets its fronts bend.
        """
        theta = np.r_[np.log(variance), -4.0, wavevector, misalignment]
        return cls(theta, np.r_[theta[0], -5.0, wavevector, 0], diagonal_precision(3, 4, 3, 3, 0.7))

    @classmethod
    def example(cls) -> Wave:
        return cls.with_prior(80, np.array([5.0, -3]), 0.2)

    def with_fit_errors(self, variance: float, radius: float) -> Wave:
        """Allow for the errors of this wave's own parameters, which the fit takes as exact.

        `variance` is the least that the data can resolve, and `radius` is the field's on the
        chart. The coherence length is cut to match the error of the wave vector, and a
        misalignment that is not significant is dropped. Fronts may also bend, since those that
        are straight in the ionosphere are curved on the chart. The factors 100 and 6 are set by
        hand.
        """
        theta, relative_variance = self.theta.copy(), variance / np.exp(self.theta[0])
        theta[1] = np.logaddexp(theta[1], np.log(min(100 * relative_variance, 1)))
        # Projections differ by a cubic in the phase, to which the envelope gives a variance of 8 /
        # L⁶.
        edge_phase = np.hypot(*theta[2:4]) * radius**2 / 4
        theta[1] = max(theta[1], np.log(min((edge_phase / 2) ** 2 / 8, 1)) / 3)
        theta[4] *= theta[4] ** 2 > 6 * relative_variance
        return replace(self, theta=theta)

    @property
    def max_step(self) -> Floats:
        return np.array([2.0, 2.5, 0.5, 0.5, 0.3])

    def finest_length(self, negligible: float) -> float:
        return float(1 / (np.hypot(*self.theta[2:4]) + 2 * np.exp(self.theta[1] / 2)))

    def _unpack(self) -> tuple[Floats, Floats]:
        variance, inverse_length2 = np.exp(self.theta[:2])
        kx, ky, misalignment = self.theta[2:]
        jacobian = np.diag([variance, inverse_length2, 1, 1, 1])
        jacobian[2:4, 4] = np.array([-ky, kx]) / (kx * kx + ky * ky)
        return np.array(
            [variance, inverse_length2, kx, ky, np.arctan2(ky, kx) + misalignment]
        ), jacobian
