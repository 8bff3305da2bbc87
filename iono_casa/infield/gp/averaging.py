"""Average the model's variances over their posterior, in place of taking its peak.

The data often cannot tell fine structure from noise. The peak then gives nearly all of that
scatter to one of them, and a stated error that trusts it may be several times too small. K is
linear in the variances, and so is the mean square error of any prediction. So the model with their
posterior means predicts best on average, and states the error averaged over the posterior.

The log likelihood is nearly quadratic in the variances themselves, though not in their logs. With
x each variance over its value at the peak, and the gradient g and information F of `likelihood`:

    log p(x) = gᵀ (x - 1) - (x - 1)ᵀ F (x - 1) / 2 + log prior(log x)

That is sampled by the Metropolis-Hastings method, with no further look at the data.
"""

from __future__ import annotations

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp.data import Data
from iono_casa.infield.gp.likelihood import Scored, prior_of
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.parameters import VARIANCE

# Chains that run side by side, and moves of each variance. They give a mean to about a tenth.
_CHAINS, _SWEEPS = 256, 14
# A variance that the data hardly bound keeps the log-normal tail of its prior, whose mean is far
# above any usual value. So each is capped at this quantile, and the law of tails covers the rest.
_CAP = 0.85
# An error that is stated too small does more harm than one too large. So it is raised to that of
# this share of the samples: those with the least noise, and so the most structure. Set on the skies
# of `benchmarks/accuracy coverage`, where the mean alone left 1 in 10 of the finest too low.
_CAUTIOUS_SHARE = 0.3


def averaged(peak: Scored, repeats: float, data: Data) -> tuple[Model, Model]:
    """Return the model with its variances at their means, and a cautious one with less noise.

    `repeats` is the likelihood's.
    """
    names = [name for part in peak.model.parts for name in part.names]
    rows = np.flatnonzero([name.startswith(VARIANCE) for name in names])
    (away, precision), block = prior_of(peak.model), np.ix_(rows, rows)
    gradient, information = peak.gradient[rows] / repeats, peak.information[block] / repeats
    away, precision = away[rows], precision[block]

    def log_density(x: Floats) -> Floats:
        """The density in x, with a chain to a row."""
        change, log = x - 1, np.log(x)
        likelihood = (gradient - change @ information / 2) * change
        return np.asarray(np.sum(likelihood - (away + log) @ precision * (away + log) / 2 - log, 1))

    covariance = np.linalg.inv(information + precision)
    rng, x = np.random.default_rng(0), np.ones((_CHAINS, len(rows)))
    density, moves = log_density(x), [_making_up(information, k) for k in range(len(rows))]
    for one in np.tile(np.arange(len(rows)), _SWEEPS):
        # One variance is multiplied by a random factor, and the others make up for it as they must.
        log_factor = rng.normal(0, min(2 * covariance[one, one] ** 0.5, 2), _CHAINS)
        trial = x + np.outer(x[:, one] * np.expm1(log_factor), moves[one])
        trial = np.where((trial > 0).all(axis=1, keepdims=True), trial, x)
        found = log_density(trial)
        taken = np.log(rng.random(_CHAINS)) < found - density + log_factor
        x[taken], density[taken] = trial[taken], found[taken]
    x = np.minimum(x, np.quantile(x, _CAP, axis=0))
    shares = peak.model.noise.usual_variances(data)
    quietest = np.argsort(x[:, : len(shares)] @ shares)[: round(_CAUTIOUS_SHARE * _CHAINS)]
    steps = np.zeros((2, len(names)))
    steps[:, rows] = np.log([x.mean(axis=0), x[quietest].mean(axis=0)])
    return peak.model.stepped(steps[0]), peak.model.stepped(steps[1])


def _making_up(information: Floats, one: int) -> Floats:
    """Give the change in every x that best keeps the likelihood when that of `one` is unity.

    A ridge leaves alone the variances that are too small to matter.
    """
    ridged = information + np.diag(1.0 * (np.arange(len(information)) != one) + 1e-6)
    column = np.linalg.solve(ridged, np.eye(len(information))[one])
    return np.asarray(column / column[one])
