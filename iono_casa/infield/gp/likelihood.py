"""The marginal likelihood of the model's parameters θ, and its maximisation.

With alpha = K⁻¹ y and D_i = ∂K/∂θ_i (Rasmussen & Williams 2006, eqs. 5.8 and 5.9):

    log p(y | θ)   = -yᵀ alpha / 2 - log|K| / 2 + constant
    ∂ log p / ∂θ_i = (alphaᵀ D_i alpha - tr(K⁻¹ D_i)) / 2

Minus the Hessian is estimated by the average information (Gilmour, Thompson & Cullis 1995),
which needs only the vectors D_i alpha that the gradient already has:

    F_ij = (D_i alpha)ᵀ K⁻¹ (D_j alpha) / 2

These are summed over `blocks`. For one that is conditioned on the rows C, both terms of the
gradient come from one pass over D_i, if K⁻¹ in the trace is replaced by

    K⁻¹ - (K_C⁻¹ - alpha_C alpha_Cᵀ),  with the bracket padded by zeros
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from iono_casa.core.arrays import Floats
from iono_casa.core.compute import in_threads
from iono_casa.core.linalg import cholesky, invert_from_cholesky
from iono_casa.infield.gp.blocks import N_SPARSE, blocks_of
from iono_casa.infield.gp.data import Data
from iono_casa.infield.gp.model import Model

# Stop when a step promises less than this. A gain of 0.5 is that of moving one parameter by its
# standard error, so a smaller limit buys steps that the data cannot tell apart.
_CONVERGED_NATS = 0.4
# About a third of a block's time is Python's, so further threads would only wait for the GIL.
_MOST_THREADS = 3


class Scored(NamedTuple):
    """A `model`, its log posterior `log_p`, and the gradient and F of its log likelihood."""

    model: Model
    log_p: float
    gradient: Floats
    information: Floats


def prior_of(model: Model) -> tuple[Floats, Floats]:
    """Return the parameters' distance from the prior's mean, and the prior's precision."""
    away = np.concatenate([part.values - part.prior_mean for part in model.parts])
    return away, block_diag(*(part.prior_precision for part in model.parts))


class MarginalLikelihood:
    """The marginal likelihood of one set of data, for any model.

    About `max_blocks` blocks are used, since a few parameters do not need every sighting.
    `n_sparse` is the size of the sparse sample. The blocks follow the layout of the model `like`.
    `repeats` is how often they use each sighting that they use at all.
    """

    def __init__(
        self, data: Data, max_blocks: int, n_sparse: int = N_SPARSE, like: Model | None = None
    ) -> None:
        xy = like.layout(data.points) if like else data.points.xy
        blocks = blocks_of(data, xy, max_blocks, n_sparse)
        self._blocks = [(data[rows], n_given) for rows, n_given in blocks]
        used = np.concatenate([rows[n_given:] for rows, n_given in blocks])
        self.repeats = len(used) / len(np.unique(used))

    def log_p(self, model: Model, blocks: slice = slice(None)) -> float:
        """Return the log posterior alone, from some `blocks`. It is quicker than `scored`."""
        try:
            values = [_value(model, *block) for block in self._blocks[blocks]]
        except np.linalg.LinAlgError:
            return -np.inf
        return sum(values) + sum(part.log_prior for part in model.parts)

    def scored(self, model: Model) -> Scored:
        """Return the log posterior with the derivatives of the log likelihood."""
        found = in_threads(lambda block: _scored(model, *block), self._blocks, _MOST_THREADS)
        value, gradient, information = (np.sum(each, axis=0) for each in zip(*found, strict=True))
        log_p = float(value) + sum(part.log_prior for part in model.parts)
        return Scored(model, log_p, gradient, information)

    def log_evidence(self, peak: Scored) -> float:
        """Integrate over the parameters by Laplace's method, so as to compare two models."""
        precision = prior_of(peak.model)[1]
        narrowing = np.eye(len(precision)) + np.linalg.solve(
            precision, peak.information / self.repeats
        )
        return float(peak.log_p / self.repeats - np.linalg.slogdet(narrowing)[1] / 2)

    def maximise(self, start: Model | Scored, max_steps: int = 25) -> Scored:
        """Return the most probable model from this start.

        Each step solves (F + prior precision + damping) step = gradient. As in the
        Levenberg-Marquardt method, the damping falls after a step that gains and rises after one
        that does not. Its factors are set by hand, and trade the number of steps against the risk
        of a wasted one.
        """
        best, damping_scale = self.scored(start) if isinstance(start, Model) else start, 1.0
        limit = np.concatenate([part.max_step for part in best.model.parts])
        for _ in range(max_steps):
            away, precision = prior_of(best.model)
            gradient = best.gradient - precision @ away
            # A vanishing variance has no curvature left; this damping keeps its step in bounds.
            damping = damping_scale * (np.abs(gradient) + 0.1 / limit) / limit
            step = np.linalg.solve(best.information + precision + np.diag(damping), gradient)
            step /= max(1, np.max(np.abs(step) / limit) / 1.5) * max(1, damping_scale) ** 0.5
            if gradient @ step < _CONVERGED_NATS:
                break
            try:
                found = self.scored(best.model.stepped(step))
            except np.linalg.LinAlgError:
                found = best
            if found.log_p > best.log_p:
                best, damping_scale = found, max(damping_scale / 2, 0.25)
            else:
                damping_scale = max(damping_scale, 1) * 4
        return best


def _value(model: Model, data: Data, n_given: int) -> float:
    """Evaluate the log likelihood of the data, given their first `n_given` rows."""
    # With each row's x and y together, the factor's last rows are those of the conditional.
    count = len(data)
    covariance = model.data_covariance(data).reshape(2, count, 2, count).transpose(1, 0, 3, 2)
    lower = cholesky(np.ascontiguousarray(covariance).reshape(2 * count, -1).T)
    whitened = solve_triangular(lower, data.offsets.ravel(), lower=True, check_finite=False)
    return float(-np.sum((whitened**2 / 2 + np.log(lower.diagonal()))[2 * n_given :]))


def _scored(model: Model, data: Data, n_given: int) -> tuple[float, Floats, Floats]:
    """Evaluate that log likelihood, its gradient and F.

    F is that of all the rows, which only shortens the optimiser's steps a little.
    """
    count, offsets = len(data), data.offsets.T.ravel()
    covariance = model.data_covariance(data)
    given = (slice(None), slice(n_given)) * 2
    of_given = np.array(covariance.reshape(2, count, 2, count)[given]).reshape(2 * [2 * n_given])
    value, inverse, alpha = _solve(covariance, offsets)
    in_trace = inverse.reshape(2, count, 2, count)
    if n_given:
        less, given_inverse, given_alpha = _solve(of_given, data.offsets[:n_given].T.ravel())
        given_inverse -= np.outer(given_alpha, given_alpha)
        value, in_trace = value - less, in_trace.copy()
        in_trace[given] -= given_inverse.reshape(2, n_given, 2, n_given)
    shaped = in_trace, alpha.reshape(2, count)
    terms = [model.noise.gradient_terms(data, *shaped)]
    terms += [term.gradient_terms(data.points, *shaped) for term in model.terms]
    traces = np.concatenate([trace for trace, _ in terms])
    products = np.concatenate([product for _, product in terms]).reshape(len(traces), -1)
    return value, (products @ alpha - traces) / 2, products @ inverse @ products.T / 2


def _solve(covariance: Floats, offsets: Floats) -> tuple[float, Floats, Floats]:
    """Return the log likelihood, K⁻¹ and alpha, by a Cholesky factorisation that overwrites K."""
    lower = cholesky(covariance.T)
    half_log_det = np.log(lower.diagonal()).sum()
    triangle = invert_from_cholesky(lower)
    inverse = np.add(triangle, triangle.T, order="C")
    inverse.flat[:: len(inverse) + 1] /= 2
    alpha = inverse @ offsets
    return float(-0.5 * offsets @ alpha - half_log_det), inverse, alpha
