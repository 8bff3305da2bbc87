"""Find the offset that each source keeps all night, from its shape or its reference's error."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from iono_casa.core.arrays import Floats
from iono_casa.infield.night.model import NightData
from iono_casa.infield.night.weights import added_variance

# Draws of the fixed offsets, which give their share of the field's variance to about 20%.
_DRAWS = 32


class FixedOffsets:
    """The posterior of the sources' fixed offsets, given a sweep's `evidence`.

    A source whose offset is far beyond `own_variance` has the wrong counterpart or an odd shape.
    Its prior is widened, so that it tells only how the field changes.
    """

    def __init__(self, data: NightData, evidence: Floats, own_variance: float) -> None:
        count = len(data.places)
        extra, usual = np.zeros(count), data.reference_covariance() + own_variance * np.eye(count)
        judged = data.catalogued & (evidence.diagonal()[1 : count + 1] > 0)
        self.inflation = np.ones(count)
        for remaining in reversed(range(4)):
            inverse = np.linalg.inv(usual + np.diag(extra))
            prior = block_diag(inverse, inverse)
            self._precision = prior + evidence[1:, 1:]
            covariance = np.linalg.inv(self._precision)
            self.mean = covariance @ evidence[1:, 0]
            if not remaining or judged.sum() <= 3:
                break
            precision = np.sum((prior @ covariance) * evidence[1:, 1:], axis=1).reshape(2, -1)
            alpha = (prior @ self.mean).reshape(2, -1).T
            extra[judged], self.inflation[judged] = added_variance(
                alpha[judged], np.maximum(precision.mean(axis=0)[judged], 1e-12), extra[judged]
            )

    def with_draws(self) -> Floats:
        """Give the mean as the first column, and random departures from it as the others."""
        normal = np.random.default_rng(0).normal(size=(len(self.mean), _DRAWS))
        factor = np.linalg.cholesky(self._precision)
        return np.asarray(np.c_[self.mean, solve_triangular(factor.T, normal)])
