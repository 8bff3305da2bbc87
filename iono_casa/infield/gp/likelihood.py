"""The marginal likelihood, and the climb to its peak.

Past a small size the likelihood is Vecchia's (1988) approximation, in blocks: a sparse set over
the whole field, which sees the large scales, then each tile given the sparse points near it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, lapack

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp.data import Data, mean_variance
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.tiles import split, stratified_sample

_SPARSE, _BLOCK, _NEAR, _FAR = 128, 72, 20, 8
_CONVERGED_NATS = 0.4


@dataclass(frozen=True, eq=False)
class LogPosterior:
    """Log posterior of the parameters, its gradient, and an estimate of minus its curvature."""

    value: float
    gradient: Floats
    information: Floats


class MarginalLikelihood:
    """Scores models on one set of data. The parameters need no more than `max_blocks` tiles."""

    def __init__(self, data: Data, max_blocks: int, n_sparse: int = _SPARSE) -> None:
        self._terms = [(1, data)]
        if len(data) <= n_sparse + _BLOCK:
            return
        xy = data.points.xy
        # Chosen without a look at the offsets, so that every model is scored on the same terms.
        sparse = stratified_sample(xy, mean_variance(data.noise_terms[:, 1:].sum(axis=1)), n_sparse)
        rest = np.setdiff1d(np.arange(len(data)), sparse)
        tiles = split(xy[rest], round(len(rest) / _BLOCK))
        self._terms = [(1, data[sparse])]
        for index in np.unique(np.linspace(0, len(tiles) - 1, max_blocks).round().astype(int)):
            members = rest[tiles[index].members]
            near = sparse[np.argsort(np.square(xy[sparse] - xy[members].mean(axis=0)).sum(axis=1))]
            given = np.r_[near[:_NEAR], near[: _NEAR : -(n_sparse - _NEAR) // _FAR]]
            self._terms += [(1, data[np.r_[given, members]]), (-1, data[given])]

    def log_posterior(self, model: Model) -> LogPosterior:
        """With analytic derivatives. The curvature is the average information of Gilmour (1995)."""
        residual = np.concatenate([part.theta - part.prior_mean for part in model.parts])
        information = block_diag(*(part.prior_precision for part in model.parts))
        value, gradient = -0.5 * residual @ information @ residual, -information @ residual
        for sign, data in self._terms:
            term = _exact_log_likelihood(model, data)
            value, gradient = value + sign * term.value, gradient + sign * term.gradient
            information = information + (sign > 0) * term.information
        return LogPosterior(float(value), gradient, information)

    def maximise(self, model: Model, max_steps: int = 25) -> tuple[Model, float]:
        """The best parameters from this start, and their score."""
        limit = np.concatenate([part.max_step for part in model.parts])
        best, damping_scale = self.log_posterior(model), 1.0
        for _ in range(max_steps):
            # A vanishing variance has no curvature left; this damping keeps its step in bounds.
            damping = damping_scale * (np.abs(best.gradient) + 0.1 / limit) / limit
            step = np.linalg.solve(best.information + np.diag(damping), best.gradient)
            step /= max(1, np.max(np.abs(step) / limit) / 1.5) * max(1, damping_scale) ** 0.5
            if best.gradient @ step < _CONVERGED_NATS:
                break
            trial = model.stepped(step)
            try:
                log_posterior = self.log_posterior(trial)
            except np.linalg.LinAlgError:
                log_posterior = best
            if log_posterior.value > best.value:
                model, best, damping_scale = trial, log_posterior, max(damping_scale / 2, 0.25)
            else:
                damping_scale = max(damping_scale, 1) * 4
        return model, best.value


def _exact_log_likelihood(model: Model, data: Data) -> LogPosterior:
    count, offsets = len(data), data.offsets.T.ravel()
    lower = model.factor(data)
    half_log_det = np.log(lower.diagonal()).sum()
    triangle = lapack.dpotri(lower, lower=True, overwrite_c=True)[0]
    inverse = np.add(triangle, triangle.T, order="C")
    inverse.flat[:: 2 * count + 1] /= 2
    alpha = inverse @ offsets
    shaped = inverse.reshape(2, count, 2, count), alpha.reshape(2, count)
    terms = [model.noise.gradient_terms(data, *shaped)]
    terms += [component.gradient_terms(data.points, *shaped) for component in model.components]
    traces = np.concatenate([trace for trace, _ in terms])
    products = np.concatenate([product for _, product in terms]).reshape(len(traces), -1)
    return LogPosterior(
        float(-0.5 * offsets @ alpha - half_log_det),
        0.5 * (products @ alpha - traces),
        0.5 * products @ inverse @ products.T,
    )
