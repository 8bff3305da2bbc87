"""Downweight the sightings, and the whole sources, that disagree with their neighbours.

They are doubles, blends, wrong matches and bad measurements. A leave-one-out residual r, of
expected covariance C, is taken to come from a mixture of Gaussians with covariances s_k C and
weights π_k. With χ² = rᵀ C⁻¹ r, in two dimensions:

    responsibility   z_k ∝ π_k exp(-χ² / (2 s_k)) / s_k
    inflation        f = 1 / Σ_k (z_k / s_k)

The weights are learned by expectation-maximisation (Dempster, Laird & Rubin 1977). The noise then
grows by (f - 1) C, so an outlier keeps a small weight and none is cut outright. A source that is
seen more than once is judged as a whole too. If it is an outlier, it still shows how the field
changes.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from iono_casa.core.arrays import Floats
from iono_casa.core.sphere import dot
from iono_casa.infield.gp.data import (
    IDENTITY,
    Data,
    chi_squared,
    inverse,
    matvec,
    mean_variance,
    means_by,
    sums_by,
)
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.posterior import SMALL_TILES, HeldOut, predict

# The s_k, and the π_k expected, set by hand. More weight in the wide terms rejects wrong matches
# sooner, but also sources that show real fine structure.
VARIANCE_RATIOS = np.array([1.0, 9.0, 100.0, 3000.0])
PRIOR_WEIGHTS = np.array([0.94, 0.03, 0.02, 0.01])
# The expected weights count as this many sources, so that a short list cannot learn wild ones.
PRIOR_SOURCES = 30
# A long series is judged in runs of this many times. Longer runs leave a tile fewer sources.
TIMES_IN_A_RUN = 5
# The model's noise counts as this many sightings, against a source's own scatter.
_PRIOR_SIGHTINGS = 5


def variance_inflation(chi2: Floats) -> Floats:
    """Return the factor f by which to multiply the variance of each residual."""
    likelihood = np.exp(-np.minimum(chi2[:, None] / (2 * VARIANCE_RATIOS), 600)) / VARIANCE_RATIOS
    weights = PRIOR_WEIGHTS
    for _ in range(8):
        responsibility = likelihood * weights
        responsibility /= responsibility.sum(axis=1, keepdims=True)
        weights = responsibility.sum(axis=0) + PRIOR_SOURCES * PRIOR_WEIGHTS
    # Even beyond the widest term, no source is left with a χ² over 20.
    return np.asarray(np.maximum(1 / (responsibility @ (1 / VARIANCE_RATIOS)), chi2 / 20))


def held_out_nearby(model: Model, data: Data) -> HeldOut:
    """Judge each sighting quickly, by its neighbours in space and time."""
    found = [predict(model, data[run], SMALL_TILES).held_out for run in data.runs(TIMES_IN_A_RUN)]
    return HeldOut(*map(np.concatenate, zip(*found, strict=True)))


def downweight_outliers(
    model: Model, data: Data, held_out: HeldOut | None = None, own_scatter: bool = False
) -> tuple[Data, Floats]:
    """Return the data with new noise for the outliers, and each sighting's factor f.

    `held_out` is found here if it is not given. With `own_scatter`, a source that is seen often
    also gets the noise that it shows, whatever error is stated for it.
    """
    if len(data) <= 3:
        return data, np.ones(len(data))
    held_out = held_out or held_out_nearby(model, data)
    with_added = inverse(held_out.precision)
    expected = _positive(with_added - data.outlier_covariance, with_added)
    chi2 = chi_squared(expected, matvec(with_added, held_out.alpha))
    factors = variance_inflation(chi2)
    added = (factors[:, None] - 1) * expected
    if data.n_sources == len(data):
        return replace(data, outlier_covariance=added), factors
    source = data.sources[1]
    if own_scatter:
        in_band = np.unique(source + 1j * data.points.ionospheric, return_inverse=True)[1]
        # One step of Fisher scoring. A residual shows the noise by the share that it has of it.
        noise = model.noise.independent(data)
        share = mean_variance(noise) / mean_variance(expected)
        scores = sums_by(in_band, np.c_[share * (chi2 / factors / 2 - 1), share**2])[in_band]
        added += noise * np.maximum(scores[:, :1] / (scores[:, 1:] + _PRIOR_SIGHTINGS), -0.7)
    shared, of_sources = _judge_sources(data, held_out)
    data = replace(data, outlier_covariance=added, source_covariance=shared)
    return data, np.maximum(factors, of_sources)


def _judge_sources(data: Data, held_out: HeldOut) -> tuple[Floats, Floats]:
    """Give each sighting the covariance to add to its source's offset, and its source's f."""
    (first, source), shared = data.sources, data.source_covariance
    judged = data.catalogued[first] & (np.bincount(source) > 1)
    if judged.sum() <= 3:
        return shared, np.ones(len(data))
    # Sightings that were solved together have the same sum of precisions, which marks their run.
    run = np.unique(source + 1j * held_out.source_precision[:, 0], return_inverse=True)[1]
    with_added = inverse(held_out.source_precision)
    residual = means_by(source, matvec(with_added, sums_by(run, held_out.alpha)[run]))[first]
    expected = means_by(source, _positive(with_added - shared, with_added))[first]
    factors = np.ones(len(first))
    factors[judged] = variance_inflation(chi_squared(expected, residual)[judged])
    added = (factors[:, None] - 1) * expected
    return np.where(judged[source, None], added[source], shared), factors[source]


def _positive(difference: Floats, whole: Floats) -> Floats:
    """Keep a difference of covariances definite, whatever rounding did to it."""
    return difference + 1e-9 * whole


def downweight_gross_outliers(data: Data) -> Data:
    """Add noise to offsets far from their neighbours' median, without a model."""
    if len(data) < 4:
        return data
    residual, source = from_neighbours(data), data.sources[1]
    # The median χ² of two axes is ln 4. A limit of 40, over 6 sigma, is set by hand to spare real
    # structure, which no model yet explains.
    limit = 40 * (np.median(dot(residual, residual)) / np.log(4) + 1e-4)
    is_gross = dot(residual, residual) > limit
    # A source that is mostly far off is so as a whole, and its sightings are judged about that.
    is_off = (means_by(source, is_gross[:, None])[:, 0] > 0.5) & (np.bincount(source)[source] > 1)
    own = means_by(source, residual) * is_off[:, None]
    squared = dot(residual - own, residual - own)
    return replace(
        data,
        outlier_covariance=np.outer(np.where(squared > limit, squared, 0), IDENTITY),
        source_covariance=data.source_covariance + np.outer(dot(own, own), IDENTITY),
    )


def scatter_about_neighbours(data: Data) -> float:
    """Estimate robustly the variance per axis of noise and unresolved structure."""
    if len(data) < 4:
        return np.inf
    residual = from_neighbours(data)
    return float(np.median(dot(residual, residual)) / np.log(4))


def from_neighbours(data: Data, count: int = 9) -> Floats:
    """Return each offset less the median of the `count` nearest, shape (n, 2)."""
    points = data.points
    # Other frequencies and times are set far apart, so that like is compared with like.
    coordinates = np.c_[points.xy, 1e3 * np.log(points.ionospheric), 1e3 * points.epochs[1]]
    neighbours = cKDTree(coordinates).query(coordinates, range(1, min(count, len(data)) + 1))[1]
    return np.asarray(data.offsets - np.median(data.offsets[neighbours], axis=1))
