"""Condition a learned model on the data, to give its offsets anywhere and their uncertainty."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.sphere import dot
from iono_casa.infield.gp.data import Points, mean_variance
from iono_casa.infield.gp.learn import Learned
from iono_casa.infield.gp.outliers import downweight_outliers
from iono_casa.infield.gp.posterior import (
    LARGE_TILES,
    SMALL_TILES,
    Estimate,
    PosteriorMean,
    predict,
)


@dataclass(frozen=True, eq=False)
class Conditioned:
    """A model conditioned on the data. Offsets are in arcseconds, along the chart's axes.

    Attributes
    ----------
    mean
        The field, which can be evaluated anywhere.
    sigmas
        The radial rms error at each set of points that was asked for.
    residuals
        Each source's offset less the field of a fit without it.
    noise_arcsec
        Each source's noise per axis.
    variance_inflation
        The factor by which each source's variance grew as an outlier.
    finest_length
        The width, on the unit plane, of the finest detail that the data can show.
    """

    mean: PosteriorMean
    sigmas: list[Floats]
    residuals: Floats
    noise_arcsec: Floats
    variance_inflation: Floats
    finest_length: float


def solve(learned: Learned, targets: Sequence[Points]) -> Conditioned:
    """Condition the chosen model on the data, and find its uncertainty at each of `targets`."""
    data, model = learned.data, learned.chosen
    noise = mean_variance(model.noise.covariance(data))
    if model is learned.full:
        chosen = predict(model, data, LARGE_TILES, targets)
        full, means = chosen.at, [estimate.mean for estimate in chosen.at]
    else:
        chosen = predict(model, data, LARGE_TILES)
        full = predict(learned.full, data, SMALL_TILES, targets).at
        means = [chosen.mean.at(points) for points in targets]
    # Detail with under a thirtieth of the noise's variance is not worth a finer grid.
    negligible = float(np.median(noise)) / 30
    return Conditioned(
        mean=chosen.mean,
        sigmas=[_sigma(one, mean, learned) for one, mean in zip(full, means, strict=True)],
        residuals=data.offsets - chosen.leave_one_out.mean + chosen.leave_one_out_catalogue,
        noise_arcsec=np.sqrt(noise),
        variance_inflation=downweight_outliers(model, data, chosen.leave_one_out)[1],
        finest_length=min((p.finest_length(negligible) for p in model.components), default=np.inf),
    )


def _sigma(full: Estimate, chosen: Floats, learned: Learned) -> Floats:
    """Return the radial rms error of the chosen model, if the full model is the truth.

        sigma² = tr(full covariance) + |chosen mean - full mean|²

    Two allowances follow, set by hand. Larger ones cover the truth more often, but overstate the
    usual error. benchmarks/accuracy compares stated errors with true ones.
    """
    bias = chosen - full.mean
    variance = 2 * np.maximum(mean_variance(full.covariance), 0) + dot(bias, bias)
    # The model's own parameters are uncertain too, and the more so the fewer the sources.
    count, parameters = len(learned.data), sum(len(part.theta) for part in learned.full.parts)
    variance += min(parameters / 8, count / 30) * learned.full.variance_of_mean(learned.data)
    # Fitted hyperparameters understate the error, most of all with few sources.
    return np.asarray(np.sqrt(variance * (1.2 + 8 / (count + 10))))
