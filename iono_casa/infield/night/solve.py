"""Condition a night's models on the sightings of one tile of the field.

The night is solved in windows of time, each with its own model and a margin of its neighbours'
sightings. The windows share the sources' fixed offsets, so each is visited twice: first to weigh
the sightings and gather what they say of those offsets, and then to find the field.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.progress import progress
from iono_casa.core.sphere import dot
from iono_casa.infield.gp.data import Points
from iono_casa.infield.night.learn import LearnedNight
from iono_casa.infield.night.model import NightData
from iono_casa.infield.night.smoother import Chain, Sweep, variance_at
from iono_casa.infield.night.states import StateSpace
from iono_casa.infield.night.weights import added_variance

# Epochs borrowed from each neighbouring window. More make the joins smoother, and take longer.
_MARGIN = 6
# The sources are held out in this many groups. More overstate the residuals less, and take longer.
_FOLDS = 5
# Draws of the fixed offsets, which give their share of the field's variance to about 20%.
_DRAWS = 32
# The weights are found again while they change, since an outlier first makes others look wrong.
_MOST_REWEIGHTINGS = 4
# The model's noise counts as this many sightings, against a source's own scatter.
_PRIOR_SIGHTINGS = 8


@dataclass(frozen=True, eq=False)
class Window:
    """A run of epochs and its model. `extra_times` lie between epochs, where gaps are long."""

    epochs: range
    learned: LearnedNight
    extra_times: Floats


@dataclass(frozen=True, eq=False)
class SolvedTile:
    """The field over a tile at every time, extra ones too, and the verdict on its sightings.

    Attributes
    ----------
    field, variance
        The offsets (times, nodes, 2), and the variance per axis at the nodes of the uncertainty.
    held_out
        Each sighting's offset less the field of a fit without its source.
    noise, inflation
        Each sighting's variance, and the factor by which it or its source's grew as an outlier.
    """

    field: Floats
    variance: Floats
    held_out: Floats
    noise: Floats
    inflation: Floats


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


def solve_tile(
    data: NightData, windows: list[Window], nodes: Points, sigma_nodes: Points, about_mean: bool
) -> SolvedTile:
    """Find the field at `nodes` and its variance at `sigma_nodes`.

    With `about_mean`, both are those of the field less its mean over the night.
    """
    held_out, noise, inflation = np.zeros((len(data), 2)), np.ones(len(data)), np.ones(len(data))
    evidence = np.zeros((1 + 2 * len(data.places),) * 2)
    weighed = []
    for window in progress(windows, "weighing sightings"):
        chain, within = _chain(data, window)
        weights, own_noise, factors = _weigh(chain)
        evidence += Sweep(chain, weights, within=within).evidence_within
        inner, core = chain.data.rows_in(window.epochs), data.rows_in(window.epochs)
        held_out[core] = _held_out(chain, weights)[inner]
        noise[core], inflation[core] = own_noise[inner], factors[inner]
        weighed.append(weights)
    own_variance = np.median([window.learned.model.errors.own_variance for window in windows])
    fixed = FixedOffsets(data, evidence, float(own_variance))
    columns = fixed.with_draws()
    fields, variances, draws, seen = [], [], [], []
    for window, weights in zip(progress(windows, "fitting the night"), weighed, strict=True):
        if len(windows) > 1:
            chain, within = _chain(data, window)
        at_nodes, at_sigma = chain.space.basis(nodes), chain.space.basis(sigma_nodes)
        unresolved, found = chain.space.unresolved(sigma_nodes, at_sigma), []
        for step, states, covariance in Sweep(chain, weights, columns).backward(covariance=True):
            if step in within:
                own = chain.rows(step)
                found.append((states, variance_at(at_sigma, covariance), own.stop > own.start))
        for states, variance, has_sightings in reversed(found):
            fields.append((at_nodes @ states[:, 0]).T)
            variances.append(variance + unresolved)
            draws.append((at_sigma @ states[:, 1:]).astype(np.float32))
            seen.append(has_sightings)
    field, spread = np.array(fields), np.array(draws)
    if about_mean:
        field -= field[seen].mean(axis=0)
        spread -= spread[seen].mean(axis=0)
    variance = np.array(variances) + np.einsum("tank,tank->tn", spread, spread) / (2 * _DRAWS)
    inflation = np.maximum(inflation, fixed.inflation[data.source])
    return SolvedTile(field, variance, held_out, noise, inflation)


def _chain(data: NightData, window: Window) -> tuple[Chain, range]:
    """Build a window's chain. Also give the run of the chain's times that is its own."""
    first, stop = window.epochs.start, window.epochs.stop
    epochs = range(max(first - _MARGIN, 0), min(stop + _MARGIN, len(data.times)))
    part, model = data[data.rows_in(epochs)], window.learned.model
    times = np.sort(np.r_[data.times[epochs], window.extra_times])
    bounds = [*np.searchsorted(part.times[part.epoch], times).tolist(), len(part)]
    noise = np.median(model.errors.noise(data) / data.scale**2)
    space = StateSpace(model, data.places, float(noise))
    before = first - epochs.start
    within = range(before, before + len(window.epochs) + len(window.extra_times))
    return Chain(space, part, space.basis(data.places), times, bounds), within


def _weigh(chain: Chain) -> tuple[Floats, Floats, Floats]:
    """Find each sighting's weight, noise variance and inflation."""
    data, errors = chain.data, chain.space.model.errors
    unresolved = chain.space.unresolved(data.places, chain.basis)[data.source] * data.scale**2
    usual = errors.noise(data)
    noise, extra, factors = usual, np.zeros(len(data)), np.ones(len(data))
    weights = 1 / (noise + unresolved)
    for _ in range(_MOST_REWEIGHTINGS if len(data) > 3 else 0):
        sweep = Sweep(chain, weights)
        offsets = FixedOffsets(data, sweep.evidence, errors.own_variance).mean
        residuals, variance = data.offsets - offsets.reshape(2, -1).T[data.source], 0 * weights
        for step, states, covariance in sweep.backward(offsets, covariance=True):
            rows = chain.rows(step)
            source, scale = data.source[rows], data.scale[rows]
            residuals[rows] -= scale[:, None] * (chain.basis @ states[:, 0]).T[source]
            variance[rows] = variance_at(chain.basis, covariance)[source] * scale**2
        del sweep
        freedom = np.maximum(1 - variance * weights, 1e-4)
        extra, factors = added_variance(residuals * weights[:, None], freedom * weights, extra)
        # A source seen often shows its own noise, whatever error is stated for it.
        good, count = extra == 0, len(data.places)
        squares = np.bincount(
            data.source, good * dot(residuals, residuals) / 2 / (usual + unresolved), count
        )
        expected = np.bincount(data.source, good * freedom, count)
        ratio = ((squares + _PRIOR_SIGHTINGS) / (expected + _PRIOR_SIGHTINGS))[data.source]
        before, weights = weights, 1 / (ratio * (usual + unresolved) + extra)
        noise = np.maximum(ratio * (usual + unresolved) - unresolved, ratio * usual / 2)
        if np.max(abs(np.log(weights / before))) < np.log(30):
            break
    return weights, noise, factors


def _held_out(chain: Chain, weights: Floats) -> Floats:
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
