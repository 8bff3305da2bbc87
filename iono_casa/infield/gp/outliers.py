"""Downweight the sources that disagree with their neighbours: doubles, blends and wrong matches.

A source's leave-one-out residual r, of expected covariance C, is taken to come from a mixture of
Gaussians with covariances s_k C and weights π_k. With χ² = rᵀ C⁻¹ r, in two dimensions:

    responsibility   z_k ∝ π_k exp(-χ² / (2 s_k)) / s_k
    inflation        f = 1 / Σ_k (z_k / s_k)

The weights are learned by expectation-maximisation (Dempster, Laird & Rubin 1977). The source's
noise then grows by (f - 1) C, so an outlier keeps a small weight and none is cut outright.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from iono_casa.core.arrays import Floats
from iono_casa.core.sphere import dot
from iono_casa.infield.gp.data import IDENTITY, Data, chi_squared
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.posterior import Estimate

# The s_k, and the π_k expected, set by hand. More weight in the wide terms rejects wrong matches
# sooner, but also sources that show real fine structure.
_VARIANCE_RATIOS = np.array([1.0, 9.0, 100.0, 3000.0])
_PRIOR_WEIGHTS = np.array([0.94, 0.03, 0.02, 0.01])
# The expected weights count as this many sources, so that a short list cannot learn wild ones.
_PRIOR_SOURCES = 30


def variance_inflation(chi2: Floats) -> Floats:
    """Return the factor f by which to multiply the variance of each residual."""
    likelihood = np.exp(-np.minimum(chi2[:, None] / (2 * _VARIANCE_RATIOS), 600)) / _VARIANCE_RATIOS
    weights = _PRIOR_WEIGHTS
    for _ in range(8):
        responsibility = likelihood * weights
        responsibility /= responsibility.sum(axis=1, keepdims=True)
        weights = (responsibility.sum(axis=0) + _PRIOR_SOURCES * _PRIOR_WEIGHTS) / (
            len(chi2) + _PRIOR_SOURCES
        )
    # Even beyond the widest term, no source is left with a χ² over 20.
    return np.asarray(np.maximum(1 / (responsibility @ (1 / _VARIANCE_RATIOS)), chi2 / 20))


def downweight_outliers(model: Model, data: Data, leave_one_out: Estimate) -> tuple[Data, Floats]:
    """Return the data with noise added to the outliers, and each source's factor f."""
    total = leave_one_out.covariance + model.noise.covariance(data)
    factors = variance_inflation(chi_squared(total, data.offsets - leave_one_out.mean))
    return replace(data, outlier_covariance=(factors[:, None] - 1) * total), factors


def downweight_gross_outliers(data: Data) -> Data:
    """Add noise to offsets far from their neighbours' median, without a model."""
    if len(data) < 4:
        return data
    squared = _from_neighbours(data)
    # The median χ² of two axes is ln 4. A limit of 40, over 6 sigma, is set by hand to spare real
    # structure, which no model yet explains.
    gross = np.where(squared > 40 * (np.median(squared) / np.log(4) + 1e-4), squared, 0)
    return replace(data, outlier_covariance=gross[:, None] * IDENTITY)


def scatter_about_neighbours(data: Data) -> float:
    """Estimate robustly the variance per axis of noise and unresolved structure."""
    return float(np.median(_from_neighbours(data)) / np.log(4)) if len(data) >= 4 else np.inf


def _from_neighbours(data: Data) -> Floats:
    """Return the squared distance of each offset from the median of the nine nearest."""
    gain = data.points.ionospheric[:, None]
    # Other frequencies and epochs are set far apart, so that like is compared with like.
    coordinates = np.c_[data.points.xy, 1e3 * np.log(gain), 1e3 * data.points.epoch]
    neighbours = cKDTree(coordinates).query(coordinates, min(9, len(data)))[1]
    residual = data.offsets - np.median(data.offsets[neighbours], axis=1)
    return dot(residual, residual)
