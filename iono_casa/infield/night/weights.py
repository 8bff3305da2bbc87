"""Downweight the sightings, and the whole sources, that disagree with the rest."""

from __future__ import annotations

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.sphere import dot
from iono_casa.infield.gp.outliers import variance_inflation

# A smaller factor is what ordinary residuals get from the mixture, and would bias the variances.
_LEAST_INFLATION = 2.0


def added_variance(alpha: Floats, precision: Floats, added: Floats) -> tuple[Floats, Floats]:
    """Give the variance to add to each measurement, and the factor by which that inflates it.

    `alpha`, shape (n, 2), is K⁻¹ y and `precision` the diagonal of K⁻¹, where K already holds the
    variance `added`. The leave-one-out residual is alpha / precision (Rasmussen & Williams 2006,
    eq. 5.12), and `gp.outliers` has the mixture that judges it.
    """
    residual = alpha / precision[:, None]
    expected = np.maximum(1 / precision - added, 1e-9 / precision)
    factors = variance_inflation(dot(residual, residual) / expected)
    return np.where(factors > _LEAST_INFLATION, factors - 1, 0) * expected, factors
