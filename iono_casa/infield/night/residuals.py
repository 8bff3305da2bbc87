"""Judge each sighting against the rest: its weight, and its residual when held out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.sphere import dot
from iono_casa.infield.night.fixed_offsets import FixedOffsets
from iono_casa.infield.night.smoother import Chain, Sweep, variance_at
from iono_casa.infield.night.weights import added_variance

# The sources are held out in this many groups. More overstate the residuals less, and take longer.
_FOLDS = 5
# The weights are found again while they change, since an outlier first makes others look wrong.
_MOST_REWEIGHTINGS = 4
# The model's noise counts as this many sightings, against a source's own scatter.
_PRIOR_SIGHTINGS = 8
# The learned noise and the screen's finest structure are trusted to these shares. Set by hand.
_NOISE_DOUBT, _UNRESOLVED_DOUBT = 0.15, 0.6


@dataclass(frozen=True, eq=False)
class Weighed:
    """Each sighting's weight, noise variance, and the factor by which that grew as an outlier.

    `unresolved_share` is how much the residuals show of the variance that the states leave out.
    """

    weights: Floats
    noise: Floats
    inflation: Floats
    unresolved_share: float


def weigh(chain: Chain) -> Weighed:
    """Weigh the sightings by their residuals from the fit, and fit again while that matters."""
    data, count = chain.data, len(chain.data.places)
    unresolved = chain.space.unresolved(data.places, chain.basis)[data.source] * data.scale**2
    usual = chain.space.model.errors.noise(data)
    extra = np.zeros_like(usual)
    found = Weighed(1 / (usual + unresolved), usual, np.ones(len(data)), 1.0)
    for _ in range(_MOST_REWEIGHTINGS if len(data) > 3 else 0):
        before = found.weights
        residuals, variance = _fitted(chain, before)
        freedom = np.maximum(1 - variance * before, 1e-4)
        extra, inflation = added_variance(residuals * before[:, None], freedom * before, extra)
        squares, freedom = (extra == 0) * dot(residuals, residuals) / 2, (extra == 0) * freedom
        # The spectrum's tail is an extrapolation, which the residuals can check.
        seen, noise, fine = (
            before @ one for one in (squares, freedom * usual, freedom * unresolved)
        )
        doubts = (_NOISE_DOUBT * noise) ** 2 + (_UNRESOLVED_DOUBT * fine) ** 2 + 1e-30
        share = 1 + (seen - noise - fine) * fine * _UNRESOLVED_DOUBT**2 / doubts
        share = float(np.clip(share, 0.2, 3))
        # A source seen often shows its own noise, whatever error is stated for it.
        total = usual + share * unresolved
        scatter = np.bincount(data.source, squares / total, count) + _PRIOR_SIGHTINGS
        ratio = (scatter / (np.bincount(data.source, freedom, count) + _PRIOR_SIGHTINGS))[
            data.source
        ]
        found = Weighed(1 / (ratio * total + extra), ratio * usual, inflation, share)
        if np.max(abs(np.log(found.weights / before))) < np.log(30):
            break
    return found


def _fitted(chain: Chain, weights: Floats) -> tuple[Floats, Floats]:
    """Give each sighting's residual from the fit, and the variance per axis of the field there."""
    data, sweep = chain.data, Sweep(chain, weights)
    offsets = FixedOffsets(data, sweep.evidence, chain.space.model.errors.own_variance).mean
    residuals, variance = data.offsets - offsets.reshape(2, -1).T[data.source], np.zeros(len(data))
    for step, states, covariance in sweep.backward(offsets, covariance=True):
        rows = chain.rows(step)
        source, scale = data.source[rows], data.scale[rows]
        residuals[rows] -= scale[:, None] * (chain.basis @ states[:, 0]).T[source]
        variance[rows] = variance_at(chain.basis, covariance)[source] * scale**2
    return residuals, variance


def held_out_residuals(chain: Chain, weights: Floats) -> Floats:
    """Give each sighting's offset less the field of a fit without its source, at any time.

    A source with no counterpart is placed at its own mean, so one seen only once gets NaN.
    """
    data, count = chain.data, len(chain.data.places)
    folds, residuals = _folds(data.places.xy)[data.source], data.offsets.copy()
    for fold in np.unique(folds):
        sweep = Sweep(chain, weights * (folds != fold))
        offsets = FixedOffsets(data, sweep.evidence, chain.space.model.errors.own_variance).mean
        for step, states, _ in sweep.backward(offsets):
            rows = chain.rows(step)
            field = (chain.basis @ states[:, 0]).T[data.source[rows]]
            residuals[rows] -= (data.scale[rows] * (folds[rows] == fold))[:, None] * field
        del sweep
    # Each sighting is compared with the mean of its source's others.
    others = np.bincount(data.source, weights, count)[data.source] - weights
    sums = np.array([np.bincount(data.source, weights * one, count) for one in residuals.T]).T
    means = sums[data.source] - weights[:, None] * residuals
    means /= np.where(others > 1e-9 * weights, others, np.nan)[:, None]
    return np.where(data.catalogued[data.source, None], residuals, residuals - means)


def _folds(xy: Floats) -> Ints:
    """Deal the sources into groups along strips, so that neighbours fall in different ones."""
    strip = np.argsort(np.argsort(xy[:, 0])) // max(round(len(xy) ** 0.5), 1)
    return np.asarray(np.argsort(np.lexsort((xy[:, 1], strip))) % _FOLDS)
