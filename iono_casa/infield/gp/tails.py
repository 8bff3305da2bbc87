"""Check the model's errors on held-out sources, and find the law of their tails.

Real structure is patchy, so the field's error is Gaussian only for a given local level w. With an
inverse gamma distribution of w it follows Student's t. A held-out residual r adds the source's own
noise N, which has outliers of its own as in `outliers`. With C the field's stated covariance:

    p(r) = Σ_w Σ_k p(w) π_k Normal(r; w C + s_k N)

The mean of w and the degrees of freedom are averaged over their posterior, on a grid. Where noise
hides the field's error, they keep their priors.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from iono_casa.infield.gp.data import Data, chi_squared, determinant
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.outliers import PRIOR_SOURCES, PRIOR_WEIGHTS, VARIANCE_RATIOS
from iono_casa.infield.gp.posterior import HeldOut

_LEVELS = np.geomspace(0.05, 150, 25)
_SCALES = np.geomspace(0.6, 2.5, 9)
# One over the degrees of freedom. At under 3 of those the variance would hardly be defined.
_HEAVINESS = np.linspace(0.02, 0.3, 8)
# The priors, set by hand: the width of that on the log of the mean level, and the mean and width
# of that on the heaviness. The mean is for many sources; few leave the level itself in doubt.
_SCALE_WIDTH, _USUAL_HEAVINESS, _HEAVINESS_WIDTH = 0.15, 0.06, 0.07
# More sightings than this hardly sharpen the law, and those of one source repeat one another.
_MOST_SIGHTINGS, _MOST_OF_A_SOURCE = 1500, 3


class Tails(NamedTuple):
    """The `scale` by which to multiply the covariance, and the t's degrees of freedom."""

    scale: float
    dof: float


def tails_of(model: Model, data: Data, held_out: HeldOut) -> Tails:
    """Fit the law to the catalogued sources of `data`, from their `held_out` residuals."""
    most = min(_MOST_SIGHTINGS, _MOST_OF_A_SOURCE * data.n_sources)
    rows = np.random.default_rng(0).permutation(np.flatnonzero(data.catalogued))[:most]
    field = held_out.of_field(model, data).covariance[rows, None, None]
    noise = model.noise.covariance(data)[rows, None, None]
    total = field * _LEVELS[:, None] + noise * VARIANCE_RATIOS[:, None, None]
    chi2 = chi_squared(total, held_out.residual[rows, None, None])
    density = np.exp(-np.minimum(chi2 / 2, 300)) / np.sqrt(determinant(total))
    heaviness, scale = (axis.ravel() for axis in np.meshgrid(_HEAVINESS, _SCALES))
    shape = 1 / (2 * heaviness)
    log_p = -shape * np.log(_LEVELS[:, None]) - (shape - 1) * scale / _LEVELS[:, None]
    mixed = (density @ softmax(log_p, axis=0)).transpose(2, 0, 1)  # [law, sighting, k]
    weights = np.tile(PRIOR_WEIGHTS, (len(scale), 1))
    for _ in range(6):
        counts = weights * np.sum(mixed / (mixed @ weights[..., None]), axis=1)
        weights = (counts + PRIOR_SOURCES * PRIOR_WEIGHTS) / (len(rows) + PRIOR_SOURCES)
    log_p = np.log(mixed @ weights[..., None]).sum(axis=(1, 2))
    log_p += np.log(weights) @ PRIOR_WEIGHTS * PRIOR_SOURCES
    usual = _USUAL_HEAVINESS + 2 / (data.n_sources + 8)
    log_p -= (
        (np.log(scale) / _SCALE_WIDTH) ** 2 + ((heaviness - usual) / _HEAVINESS_WIDTH) ** 2
    ) / 2
    posterior = softmax(log_p)
    return Tails(float(np.exp(posterior @ np.log(scale))), float(1 / (posterior @ heaviness)))
