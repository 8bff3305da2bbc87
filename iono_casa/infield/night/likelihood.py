"""The likelihood of a night's model, on a bounded sample of small blocks of sightings.

Each block is a few sources at a few times, and has the exact Gaussian likelihood

    log p = -(yᵀ K⁻¹ y + log |K|) / 2

Their sum is a composite likelihood (Varin, Reid & Firth 2011). It is maximised by scoring with the
average information (Gilmour, Thompson & Cullis 1995), for which, with D_i = ∂K/∂θ_i:

    gradient_i = (alphaᵀ D_i alpha - tr(K⁻¹ D_i)) / 2
    information_ij = (D_i alpha)ᵀ K⁻¹ D_j alpha / 2
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, cho_solve

from iono_casa.core.arrays import Floats
from iono_casa.core.compute import in_threads
from iono_casa.core.linalg import cholesky, invert_from_cholesky
from iono_casa.infield.gp.data import Points
from iono_casa.infield.night.components import Evolving
from iono_casa.infield.night.model import NightData, NightModel
from iono_casa.infield.night.weights import added_variance

# The sightings in a block. Its cost grows as the square of this, and later as the cube.
_BLOCK_SIZE = 100
# The kinds of block, taken in turn: how many epochs, from a run of how many, and whether the
# sources are neighbours. Neighbours show the drift and the fine scales; the others, the waves.
_KINDS = ((6, 6, True), (6, 24, False), (3, 3, True), (7, 24, True), (4, 6, False), (8, 80, False))
# A step that gains fewer nats than this ends the search.
_CONVERGED = 1.0


@dataclass(frozen=True, eq=False)
class Block:
    """Some sightings, and the variance added to those, and to the sources, that are outliers."""

    data: NightData
    sighting_extra: Floats
    source_extra: Floats

    @cached_property
    def points(self) -> Points:
        """Each sighting's place and gain."""
        places = self.data.places
        return Points.at(places.xy[self.data.source], places.radius, self.data.scale)

    @cached_property
    def times(self) -> Floats:
        """Each sighting's time since the first."""
        return np.asarray(self.data.times[self.data.epoch] - self.data.times[self.data.epoch[0]])

    @cached_property
    def _same_source(self) -> Floats:
        return np.asarray(self.data.source[:, None] == self.data.source, float)

    @cached_property
    def _reference(self) -> Floats:
        matrix = self.data.reference_covariance() + np.diag(self.source_extra)
        return np.asarray(matrix[np.ix_(self.data.source, self.data.source)])

    @cached_property
    def _last(self) -> dict[Evolving, Floats]:
        """The covariance of each term of the last model, since trials often change only one."""
        return {}

    def _solve(self, model: NightModel) -> tuple[float, Floats, Floats]:
        """Return log p, the Cholesky factor of K, and alpha = K⁻¹ y."""
        for term in set(self._last) - set(model.terms):
            del self._last[term]
        matrix = np.zeros((2, len(self.data)) * 2)
        for term in model.terms:
            if term not in self._last:
                self._last[term] = term.covariance(self.points, self.times)
            matrix += self._last[term]
        errors = self._reference + model.errors.own_variance * self._same_source
        errors += np.diag(model.errors.noise(self.data) + self.sighting_extra)
        matrix[0, :, 0] += errors
        matrix[1, :, 1] += errors
        square, offsets = matrix.reshape(2 * len(errors), -1), self.data.offsets.T.ravel()
        square.flat[:: len(square) + 1] *= 1 + 1e-9  # above the rounding of the kernels
        factor = cholesky(square.T)
        alpha = cho_solve((factor, True), offsets, check_finite=False)
        return -offsets @ alpha / 2 - np.log(factor.diagonal()).sum(), factor, alpha.reshape(2, -1)

    def _inverse(self, factor: Floats) -> Floats:
        lower = invert_from_cholesky(factor)
        inverse = np.ascontiguousarray(lower + lower.T - np.diag(lower.diagonal()))
        return inverse.reshape(2, len(self.data), 2, -1)

    def log_p(self, model: NightModel) -> float:
        """Return the log likelihood, less a constant."""
        return float(self._solve(model)[0])

    def score(self, model: NightModel) -> tuple[Floats, Floats]:
        """Return the gradient of the log likelihood, and the average information."""
        _, factor, alpha = self._solve(model)
        inverse, weights = self._inverse(factor), np.exp(model.errors.theta)
        both_axes = inverse[0, :, 0] + inverse[1, :, 1]
        noises = np.array([np.ones(len(self.data)), self.data.stated_variance]) * weights[:2, None]
        own = weights[2] * self._same_source
        found = [
            (noises @ both_axes.diagonal(), noises[:, None] * alpha),
            (np.array([np.vdot(own, both_axes)]), (alpha @ own)[None]),
            *(term.gradient_terms(self.points, self.times, inverse, alpha) for term in model.terms),
        ]
        traces = np.concatenate([trace for trace, _ in found])
        products = np.concatenate([product for _, product in found]).reshape(len(traces), -1)
        information = products @ inverse.reshape(alpha.size, -1) @ products.T / 2
        return (products @ alpha.ravel() - traces) / 2, information

    def reweighted(self, model: NightModel) -> Block:
        """Return the block with its outliers found anew, from their leave-one-out residuals."""
        _, factor, alpha = self._solve(model)
        inverse = self._inverse(factor)
        precision = (inverse[0, :, 0] + inverse[1, :, 1]) / 2
        member = (self.data.source[:, None] == np.arange(len(self.data.places))).astype(float)
        of_sources = np.sum(member * (precision @ member), axis=0)
        return replace(
            self,
            sighting_extra=added_variance(alpha.T, precision.diagonal(), self.sighting_extra)[0],
            source_extra=added_variance((alpha @ member).T, of_sources, self.source_extra)[0],
        )


def sample_blocks(data: NightData, count: int) -> list[Block]:
    """Choose up to `count` blocks of these sightings, the same ones every time."""
    rng, blocks, epochs = np.random.default_rng(0), [], np.unique(data.epoch)
    # Fewer sightings are used no more than about twice, or the prior would lose its say.
    for number in range(min(count, max(2 * len(data) // _BLOCK_SIZE, 1))):
        wanted, run, neighbours = _KINDS[number % len(_KINDS)]
        wanted = max(wanted, _BLOCK_SIZE * len(epochs) // len(data))
        run = min(max(run, wanted), len(epochs))
        # The golden ratio spreads the runs evenly over the time.
        first = int((number * 0.618 + 0.5) % 1 * (len(epochs) - run + 1))
        chosen = rng.permutation(epochs[first : first + run])[:wanted]
        rows = np.flatnonzero(np.isin(data.epoch, chosen))
        xy = data.places.xy
        distance = np.hypot(*(xy - xy[data.source[rng.choice(rows)]]).T)
        rank = distance if neighbours else rng.random(len(xy))
        rows = np.sort(rows[np.argsort(rank[data.source[rows]], kind="stable")[:_BLOCK_SIZE]])
        part = data[rows].of_sources(np.unique(data.source[rows]))
        blocks.append(Block(part, np.zeros(len(part)), np.zeros(len(part.places))))
    return blocks


def log_likelihood(blocks: list[Block], model: NightModel) -> float:
    """Return the composite log likelihood, or minus infinity for a model that is singular."""
    try:
        return sum(in_threads(lambda block: block.log_p(model), blocks))
    except np.linalg.LinAlgError:
        return -np.inf


def _prior(model: NightModel) -> tuple[Floats, Floats]:
    """Return the parameters' distance from the prior's mean, and the prior's precision."""
    away = np.concatenate([part.theta - part.prior_mean for part in model.parts])
    return away, block_diag(*(part.prior_precision for part in model.parts))


def _log_posterior(blocks: list[Block], model: NightModel) -> float:
    away, precision = _prior(model)
    return float(log_likelihood(blocks, model) - away @ precision @ away / 2)


def maximise(blocks: list[Block], model: NightModel, max_steps: int) -> tuple[NightModel, Floats]:
    """Improve the model. Return it with the data's information on its parameters."""
    value = _log_posterior(blocks, model)
    for _ in range(max_steps):
        scores = in_threads(lambda block, now=model: block.score(now), blocks)  # type: ignore[misc]
        away, precision = _prior(model)
        gradient = np.sum([one for one, _ in scores], axis=0) - precision @ away
        information = np.sum([one for _, one in scores], axis=0)
        limits = np.concatenate([part.max_step for part in model.parts])
        step, gain = _limited_step(gradient, information + precision, limits), 0.0
        for share in (1.0, 0.4, 0.1):
            trial = model.stepped(share * step)
            if (reached := _log_posterior(blocks, trial)) > value:
                model, value, gain = trial, reached, reached - value
                break
        if gain < _CONVERGED:
            break
    return model, information


def _limited_step(gradient: Floats, curvature: Floats, limits: Floats) -> Floats:
    """Return Newton's step, with damping added to each parameter that would pass its limit."""
    damping = 0.3 / limits**2
    for _ in range(12):
        step = np.linalg.solve(curvature + np.diag(damping), gradient)
        if (abs(step) <= limits).all():
            break
        damping *= np.where(abs(step) > limits, 3, 1)
    return np.asarray(np.clip(step, -limits, limits))
