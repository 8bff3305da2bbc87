"""The marginal likelihood of the hyperparameters θ, and its maximisation.

With alpha = K⁻¹ y and D_i = ∂K/∂θ_i (Rasmussen & Williams 2006, eqs. 5.8 and 5.9):

    log p(y | θ)   = -yᵀ alpha / 2 - log|K| / 2 + constant
    ∂ log p / ∂θ_i = (alphaᵀ D_i alpha - tr(K⁻¹ D_i)) / 2

Minus the Hessian is estimated by the average information (Gilmour, Thompson & Cullis 1995),
which needs only the vectors D_i alpha that the gradient already has:

    F_ij = (D_i alpha)ᵀ K⁻¹ (D_j alpha) / 2

The exact cost grows as n³. Past 200 sources the likelihood is therefore approximated by a
product of conditionals (Vecchia 1988), taken in blocks as by Stein, Chi & Welty (2004):

    log p(y) ≈ log p(y_S) + Σ_b [log p(y_b, y_C(b)) - log p(y_C(b))]

S is a sparse sample of the whole field, which constrains the large scales. Each block b is a
tile of the other sources, and C(b) is the part of S on which it is conditioned. Both terms of a
block's gradient come from one pass over D_i, if K⁻¹ in the trace is replaced by

    K⁻¹ - (K_C⁻¹ - alpha_C alpha_Cᵀ),  with the bracket padded by zeros
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from iono_casa.core.arrays import Floats
from iono_casa.core.compute import in_threads
from iono_casa.core.linalg import cholesky, invert_from_cholesky
from iono_casa.infield.gp.data import Data, mean_variance
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.tiles import split, stratified_sample

# The sizes of S and of a block, and how many near and far members of S condition a block. Larger
# ones come closer to the exact likelihood, at a cost that grows as their cube. Set by hand.
_N_SPARSE, _BLOCK_SIZE, _N_NEAR, _N_FAR = 128, 72, 20, 8
# Stop when a step promises less than this. A gain of 0.5 is that of moving one parameter by its
# standard error, so a smaller limit buys steps that the data cannot tell apart.
_CONVERGED_NATS = 0.4
# About a third of a block's time is Python's, so further threads would only wait for the GIL.
_MOST_THREADS = 3


@dataclass(frozen=True, eq=False)
class LogPosterior:
    """A log probability of the parameters, its gradient, and the information matrix F."""

    value: float
    gradient: Floats
    information: Floats


class MarginalLikelihood:
    """The marginal likelihood of one set of data, for any model.

    At most `max_blocks` blocks, spread over the field, are used, since a few parameters do not
    need every source. `n_sparse` is the size of the sparse sample.
    """

    def __init__(self, data: Data, max_blocks: int, n_sparse: int = _N_SPARSE) -> None:
        self._terms = [(data, 0)]  # each block, and how many of its first rows condition the rest
        if len(data) <= n_sparse + _BLOCK_SIZE:
            return
        xy = data.points.xy
        # Chosen without a look at the offsets, so that every model is scored on the same terms.
        sparse = stratified_sample(xy, mean_variance(data.noise_terms[:, 1:].sum(axis=1)), n_sparse)
        rest = np.setdiff1d(np.arange(len(data)), sparse)
        tiles = split(xy[rest], round(len(rest) / _BLOCK_SIZE))
        self._terms = [(data[sparse], 0)]
        for index in np.unique(np.linspace(0, len(tiles) - 1, max_blocks).round().astype(int)):
            members = rest[tiles[index].members]
            near = sparse[np.argsort(np.square(xy[sparse] - xy[members].mean(axis=0)).sum(axis=1))]
            conditioning = np.r_[near[:_N_NEAR], near[: _N_NEAR : -(n_sparse - _N_NEAR) // _N_FAR]]
            self._terms.append((data[np.r_[conditioning, members]], len(conditioning)))

    def log_posterior(self, model: Model) -> LogPosterior:
        """Return the log marginal likelihood plus the parameters' log prior."""
        deviation = np.concatenate([part.theta - part.prior_mean for part in model.parts])
        information = block_diag(*(part.prior_precision for part in model.parts))
        value, gradient = -0.5 * deviation @ information @ deviation, -information @ deviation
        terms = in_threads(lambda one: _log_likelihood(model, *one), self._terms, _MOST_THREADS)
        for term in terms:
            value, gradient = value + term.value, gradient + term.gradient
            information = information + term.information
        return LogPosterior(float(value), gradient, information)

    def maximise(self, model: Model, max_steps: int = 25) -> tuple[Model, float]:
        """Return the most probable model from this start, and its log posterior.

        Each step solves (F + damping) step = gradient. As in the Levenberg-Marquardt method, the
        damping falls after a step that gains and rises after one that does not. Its factors are
        set by hand, and trade the number of steps against the risk of a wasted one.
        """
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
                found = self.log_posterior(trial)
            except np.linalg.LinAlgError:
                found = best
            if found.value > best.value:
                model, best, damping_scale = trial, found, max(damping_scale / 2, 0.25)
            else:
                damping_scale = max(damping_scale, 1) * 4
        return model, best.value


def _log_likelihood(model: Model, data: Data, n_given: int) -> LogPosterior:
    """Evaluate the exact log likelihood of the data, given their first `n_given` rows.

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
    terms += [component.gradient_terms(data.points, *shaped) for component in model.components]
    traces = np.concatenate([trace for trace, _ in terms])
    products = np.concatenate([product for _, product in terms]).reshape(len(traces), -1)
    gradient, information = products @ alpha - traces, products @ inverse @ products.T
    return LogPosterior(value, gradient / 2, information / 2)


def _solve(covariance: Floats, offsets: Floats) -> tuple[float, Floats, Floats]:
    """Return the log likelihood, K⁻¹ and alpha, by a Cholesky factorisation that overwrites K."""
    lower = cholesky(covariance.T)
    half_log_det = np.log(lower.diagonal()).sum()
    triangle = invert_from_cholesky(lower)
    inverse = np.add(triangle, triangle.T, order="C")
    inverse.flat[:: len(inverse) + 1] /= 2
    alpha = inverse @ offsets
    return float(-0.5 * offsets @ alpha - half_log_det), inverse, alpha
