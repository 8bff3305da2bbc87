"""From a learned model to its offsets anywhere, and their uncertainty."""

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
    """A model conditioned on the data. Everything is in arcseconds, along the chart's axes.

    `sigmas` is the radial rms at each set of points that was asked for. For each source there is
    what a fit without it leaves, its noise per axis, and the factor on its variance as an outlier.
    `finest_length` is the width, on the unit plane, of the finest detail that the data can show.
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
    """Radial rms of the chosen model's error, if the full model is the truth."""
    bias = chosen - full.mean
    variance = 2 * np.maximum(mean_variance(full.covariance), 0) + dot(bias, bias)
    # The model's own parameters are uncertain too, and the more so the fewer the sources.
    count, parameters = len(learned.data), sum(len(part.theta) for part in learned.full.parts)
    variance += min(parameters / 8, count / 30) * learned.full.variance_of_mean(learned.data)
    return np.asarray(np.sqrt(variance * (1.2 + 8 / (count + 10))))
