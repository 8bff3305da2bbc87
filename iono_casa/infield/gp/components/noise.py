"""The measurement noise, which is independent from source to source."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp.components.base import (
    Parameters,
    diagonal_precision,
)
from iono_casa.infield.gp.data import IDENTITY, Data


@dataclass(frozen=True, eq=False)
class Noise(Parameters):
    """The noise covariance of each source, as a weighted sum of the data's noise terms.

        N_i = Σ_m exp(theta[m]) T_im + (0.01")² I

    The terms T are those of `pairs.measured_noise_terms`, then the reference's stated errors.
    """

    @classmethod
    def with_prior(cls, weights: Floats, widths: Floats) -> Noise:
        """Start at these weights, with prior standard deviations `widths` in their logs."""
        return cls(np.log(weights), np.log(weights), diagonal_precision(*widths))

    def covariance(self, data: Data) -> Floats:
        """Return N_i for each source, shape (n, 3), without what is added for outliers."""
        # No position is good to a hundredth of an arcsecond, and this keeps matrices definite.
        return np.asarray(np.exp(self.theta) @ data.noise_terms + 1e-4 * IDENTITY)

    def gradient_terms(self, data: Data, inverse: Floats, alpha: Floats) -> tuple[Floats, Floats]:
        """Return the terms of `Component.gradient_terms` for the weights."""
        weights, own = np.exp(self.theta), inverse.diagonal(axis1=1, axis2=3)
        xx, xy, yy = data.noise_terms.T * weights[:, None]
        traces = xx @ own[0, 0] + 2 * xy @ own[0, 1] + yy @ own[1, 1]
        return traces, np.stack([xx * alpha[0] + xy * alpha[1], xy * alpha[0] + yy * alpha[1]], 1)
