"""Quiet the sources that disagree with their neighbours: doubles, blends and wrong matches."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from iono_casa.core.arrays import Floats
from iono_casa.core.sphere import dot
from iono_casa.infield.gp.data import IDENTITY, Data, chi_squared
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.posterior import Estimate

# Residuals are a mixture of Gaussians this much wider in variance, expected this often.
_VARIANCE_RATIOS = np.array([1.0, 9.0, 100.0, 3000.0])
_PRIOR_WEIGHTS = np.array([0.94, 0.03, 0.02, 0.01])
_PRIOR_SOURCES = 30


def variance_inflation(chi2: Floats) -> Floats:
    """By how much to multiply each variance. The mixture's weights are learned as well."""
    likelihood = np.exp(-np.minimum(chi2[:, None] / (2 * _VARIANCE_RATIOS), 600)) / _VARIANCE_RATIOS
    weights = _PRIOR_WEIGHTS
    for _ in range(8):
        responsibility = likelihood * weights
        responsibility /= responsibility.sum(axis=1, keepdims=True)
        weights = (responsibility.sum(axis=0) + _PRIOR_SOURCES * _PRIOR_WEIGHTS) / (
            len(chi2) + _PRIOR_SOURCES
        )
    return np.asarray(np.maximum(1 / (responsibility @ (1 / _VARIANCE_RATIOS)), chi2 / 20))


def downweight_outliers(model: Model, data: Data, leave_one_out: Estimate) -> tuple[Data, Floats]:
    """The data with more noise where the other sources predict them badly, and the factors."""
    total = leave_one_out.covariance + model.noise.covariance(data)
    factors = variance_inflation(chi_squared(total, data.offsets - leave_one_out.mean))
    return replace(data, outlier_covariance=(factors[:, None] - 1) * total), factors


def downweight_gross_outliers(data: Data) -> Data:
    """Before any model exists: quiet what lies far from the median of its neighbours."""
    if len(data) < 4:
        return data
    squared = _from_neighbours(data)
    gross = np.where(squared > 40 * (np.median(squared) / np.log(4) + 1e-4), squared, 0)
    return replace(data, outlier_covariance=gross[:, None] * IDENTITY)


def scatter_about_neighbours(data: Data) -> float:
    """A robust variance per axis that needs no model: the noise, and any unresolved structure."""
    return float(np.median(_from_neighbours(data)) / np.log(4)) if len(data) >= 4 else np.inf


def _from_neighbours(data: Data) -> Floats:
    """The squared distance of each offset from the median of those around it."""
    gain = data.points.ionospheric[:, None]
    # Other frequencies and epochs are set far apart, so that like is compared with like.
    coordinates = np.c_[data.points.xy, 1e3 * np.log(gain), 1e3 * data.points.epoch]
    neighbours = cKDTree(coordinates).query(coordinates, min(9, len(data)))[1]
    residual = data.offsets - np.median(data.offsets[neighbours], axis=1)
    return dot(residual, residual)
