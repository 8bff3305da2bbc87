"""Predict the field from the data, tile by tile, at a cost linear in the number of sources.

With K* the covariance between the data and the places asked for, and K** that of those places
(Rasmussen & Williams 2006, eqs. 2.23 and 2.24):

    mean = K*ᵀ alpha,  with alpha = K⁻¹ y
    covariance = K** - K*ᵀ K⁻¹ K*

For many sources this is approximated. Each tile is solved exactly with its own sources, their
neighbours and a sparse sample of the whole field. The tiles' means, and their covariances, are
then averaged with the weights of `Tile.weight`, so that the field has no seams.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.compute import in_threads
from iono_casa.core.linalg import invert_triangle, multiply_by_triangle
from iono_casa.infield.gp.components.catalogue_term import CatalogueTerm
from iono_casa.infield.gp.data import Data, Points, inverse, matvec, mean_variance
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.tiles import Tile, split, stratified_sample

# Places predicted at once. More call the kernels less often, but take more memory.
_CHUNK = 128


@dataclass(frozen=True)
class TileSizes:
    """How many sources are solved together.

    Up to `whole` are solved exactly. Past that, a tile has about `core` of its own, the `near`
    nearest outside it, and `far` from the whole field.
    """

    whole: int
    core: int
    near: int
    far: int


# Larger tiles come closer to the exact solution, at a cost that grows as their cube. The small ones
# serve matching and outlier weights, which repeat, and the large ones the final field. Both are set
# by hand. tests/infield/test_gp.py bounds the error of the large ones.
SMALL_TILES = TileSizes(whole=250, core=90, near=70, far=30)
LARGE_TILES = TileSizes(whole=700, core=260, near=170, far=110)


@dataclass(frozen=True, eq=False)
class Estimate:
    """The field (n, 2) at some points, and the covariance (n, 3) of its error."""

    mean: Floats
    covariance: Floats


@dataclass(frozen=True, eq=False)
class PosteriorMean:
    """The fitted field anywhere. Each tile keeps its points and their weights, K^-1 y."""

    model: Model
    tiles: list[tuple[Tile, Points, Floats]]

    def at(self, points: Points) -> Floats:
        """Return the offsets (n, 2) at these points, blended across the tiles' edges."""
        jobs, total = [], np.zeros((len(points), 3))
        for tile, training, alpha in self.tiles:
            weight = tile.weight(points.xy)
            inside = np.flatnonzero(weight > 0)
            for rows in np.array_split(inside, len(inside) // (8 * _CHUNK) + 1):
                jobs.append((rows, weight[rows, None], training, alpha))

        def evaluate(job: tuple[Ints, Floats, Points, Floats]) -> Floats:
            rows, weight, training, alpha = job
            values = np.ones((len(rows), 3))
            for start in range(0, len(rows), _CHUNK):
                cross = self.model.covariance(points[rows[start : start + _CHUNK]], training)
                mean = cross.reshape(-1, len(alpha)) @ alpha
                values[start : start + _CHUNK, 1:] = mean.reshape(2, -1).T
            return values * weight

        for job, values in zip(jobs, in_threads(evaluate, jobs), strict=True):
            total[job[0]] += values
        return total[:, 1:] / total[:, :1]


@dataclass(frozen=True, eq=False)
class Posterior:
    """The model conditioned on the data.

    `leave_one_out` predicts each datum from all the others, and `leave_one_out_catalogue` is the
    part of its mean that is due to catalogue terms, not the field. `at` has an estimate for each
    set of points asked for, and `mean` gives the field anywhere.
    """

    leave_one_out: Estimate
    leave_one_out_catalogue: Floats
    at: list[Estimate]
    mean: PosteriorMean


def predict(
    model: Model, data: Data, sizes: TileSizes, targets: Sequence[Points] = ()
) -> Posterior:
    """Condition the model on the data. A covariance is costly, so it is found only at `targets`."""
    xy = data.points.xy
    tiles = split(xy, 1 if len(data) <= sizes.whole else round(len(data) / sizes.core))
    noise = model.noise.covariance(data) + data.outlier_covariance
    far = stratified_sample(xy, mean_variance(noise), sizes.far if len(tiles) > 1 else 1)
    terms = np.zeros((len(data), 2))

    def solve(tile: Tile) -> tuple[list[tuple[Ints, Floats]], tuple[Tile, Points, Floats]]:
        around = np.argsort(tile.distance(xy), kind="stable")[: len(tile.members) + sizes.near]
        training = data[np.r_[tile.members, np.setdiff1d(np.r_[around, far], tile.members)]]
        local = _ExactPosterior(model, training)
        leave_one_out = local.leave_one_out(noise[tile.members])
        terms[tile.members] = local.leave_one_out_catalogue(leave_one_out[:, 1:3])
        pieces = [(tile.members, leave_one_out)]
        for points in targets:
            weight = tile.weight(points.xy)
            inside = np.flatnonzero(weight > 0)
            pieces.append((inside, local.at(points[inside]) * weight[inside, None]))
        return pieces, (tile, training.points, local.alpha)

    conditioned = in_threads(solve, tiles)
    totals = [np.zeros((len(points), 6)) for points in (data.points, *targets)]
    for pieces, _ in conditioned:
        for total, (rows, values) in zip(totals, pieces, strict=True):
            total[rows] += values
    leave_one_out, *rest = (Estimate(t[:, 1:3] / t[:, :1], t[:, 3:] / t[:, :1]) for t in totals)
    return Posterior(
        leave_one_out, terms, rest, PosteriorMean(model, [weights for _, weights in conditioned])
    )


class _ExactPosterior:
    """The exact posterior of one tile.

    Each prediction is a row of six numbers, ready to be weighted and summed over tiles: a weight
    of one, the mean and the covariance.
    """

    def __init__(self, model: Model, data: Data) -> None:
        self._model, self._data = model, data
        self._inverse_factor = invert_triangle(model.factor(data))
        self.alpha = self._inverse_factor.T @ (self._inverse_factor @ data.offsets.T.ravel())

    def leave_one_out(self, noise: Floats) -> Floats:
        """Predict each of the first `len(noise)` sources from all the others.

        This is Rasmussen & Williams (2006) eq. 5.12, with [K⁻¹]_ii the 2 x 2 block of source i.
        Its `noise` is subtracted, to leave the error of the field:

            mean_i = y_i - [K⁻¹]_ii⁻¹ alpha_i,   covariance_i = [K⁻¹]_ii⁻¹ - noise_i
        """
        count = len(noise)
        total = inverse(
            _products(self._inverse_factor.T.reshape(2, len(self._data), -1)[:, :count])
        )
        residual = matvec(total, self.alpha.reshape(2, -1).T[:count])
        mean = self._data.offsets[:count] - residual
        return np.column_stack([np.ones(count), mean, total - noise])

    def leave_one_out_catalogue(self, leave_one_out: Floats) -> Floats:
        """Return the catalogue terms' part of those leave-one-out means.

        With C the covariance of those terms, it is [C alpha]_i - [C K⁻¹]_ii (y_i - mean_i).
        """
        parts = tuple(c for c in self._model.components if isinstance(c, CatalogueTerm))
        count, points = len(leave_one_out), self._data.points
        if not parts:
            return np.zeros((count, 2))
        cross = Model(self._model.noise, parts).covariance(points[:count], points)
        cross = cross.reshape(2 * count, -1)
        whitened = multiply_by_triangle(self._inverse_factor, cross.copy().T)
        whitened = whitened.T.reshape(2, count, -1)
        own = self._inverse_factor.T.reshape(2, len(points), -1)[:, :count]
        residual = self._data.offsets[:count] - leave_one_out
        own_contribution = np.einsum("aik,bik,ib->ia", whitened, own, residual)
        return np.asarray((cross @ self.alpha).reshape(2, -1).T - own_contribution)

    def at(self, points: Points) -> Floats:
        """Predict the field at other points, by the equations at the top of this module."""
        answers = np.ones((len(points), 6))
        answers[:, 3:] = self._model.variance(points)
        for start in range(0, len(points), _CHUNK):
            rows = slice(start, start + _CHUNK)
            cross = self._model.covariance(points[rows], self._data.points)
            cross = cross.reshape(-1, len(self.alpha))
            answers[rows, 1:3] = (cross @ self.alpha).reshape(2, -1).T
            whitened = multiply_by_triangle(self._inverse_factor, cross.T)
            answers[rows, 3:] -= _products(whitened.T.reshape(2, -1, len(self.alpha)))
        return answers


def _products(vectors: Floats) -> Floats:
    """Return the dot products xx, xy and yy of vectors indexed [axis, point, element]."""
    x, y = vectors
    return np.stack([np.einsum("ij,ij->i", a, b) for a, b in ((x, x), (x, y), (y, y))], axis=-1)
