"""Predict the field by a direct solve, tile by tile, at a cost linear in the number of sources.

With K* the covariance between the data and the places asked for, and K** that of those places
(Rasmussen & Williams 2006, eqs. 2.23 and 2.24):

    mean = K*ᵀ alpha,  with alpha = K⁻¹ y
    covariance = K** - K*ᵀ K⁻¹ K*

For many sources this is approximated. Each tile is solved exactly with its own sources, their
neighbours and a sparse sample of the whole field. The tiles' means, and their covariances, are
then averaged with the weights of `Tiling`, so that the field has no seams.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.compute import in_threads
from iono_casa.core.linalg import invert_triangle, multiply_by_triangle
from iono_casa.infield.gp.data import Data, Points, mean_variance, products
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.terms import SurveyError
from iono_casa.infield.gp.tiles import TileSizes, Tiling

# Places whose covariance is found at once, and whose mean one thread finds at once. More call the
# kernels less often, but take more memory.
_CHUNK, _JOB = 256, 4096
# Larger tiles come closer to the exact solution, at a cost that grows as their cube. The small ones
# serve matching and outlier weights, which repeat, and the large ones the final field. Both are set
# by hand. tests/infield/test_gp.py bounds the error of the large ones.
SMALL_TILES = TileSizes(whole=250, core=90, near=70, far=30)
LARGE_TILES = TileSizes(whole=700, core=260, near=170, far=110)


class Estimate(NamedTuple):
    """The field (..., 2) at some points, and the covariance (..., 3) of its error."""

    mean: Floats
    covariance: Floats


class Expansion(NamedTuple):
    """A field that is the covariance of a `model` with some `points`, times `weights`."""

    model: Model
    points: Points
    weights: Floats


@dataclass(frozen=True, eq=False)
class PosteriorMean:
    """The fitted field anywhere: in each tile, a sum of expansions. `model` gives the layout."""

    model: Model
    tiling: Tiling
    expansions: list[list[Expansion]]

    def at(self, points: Points) -> Floats:
        """Return the offsets (n, 2) at points of one time, blended across the tiles' edges."""
        shares = zip(self.tiling.weights(self.model.layout(points)), self.expansions, strict=True)
        jobs = [
            (rows[start : start + _JOB], weight[start : start + _JOB], expansions)
            for (rows, weight), expansions in shares
            for start in range(0, len(rows), _JOB)
        ]

        def evaluate(job: tuple[Ints, Floats, list[Expansion]]) -> Floats:
            rows, weight, expansions = job
            some, values = points[rows], np.zeros((2, len(rows)))
            for model, training, weights in expansions:
                for term in model.terms:
                    values += term.expand(some, training, weights.reshape(2, -1))
            return np.asarray((values * weight).T)

        total = np.zeros((len(points), 2))
        for job, values in zip(jobs, in_threads(evaluate, jobs), strict=True):
            total[job[0]] += values
        return total


class HeldOut(NamedTuple):
    """What the other data say of each sighting. Vectors are (n, 2) and covariances (n, 3).

    Attributes
    ----------
    residual, covariance
        Its offset less the prediction of a fit that lacks its source at all times and bands, and
        the covariance of that, noise included.
    from_field
        That residual without the part of the prediction that is the reference's error.
    alpha, precision
        Its entries of K⁻¹ y, and its diagonal block of K⁻¹.
    source_precision
        The sum of the blocks of K⁻¹ over all the pairs of its source's sightings.
    """

    residual: Floats
    covariance: Floats
    from_field: Floats
    alpha: Floats
    precision: Floats
    source_precision: Floats

    @classmethod
    def blank(cls, count: int) -> HeldOut:
        """Make one of zeros."""
        return cls(*(np.zeros((count, width)) for width in (2, 3, 2, 2, 3, 3)))

    def of_field(self, model: Model, data: Data) -> Estimate:
        """Give the prediction of each offset, and the covariance of its error without the noise."""
        noise = model.noise.with_outliers(data)
        return Estimate(data.offsets - self.residual, self.covariance - noise)


class Posterior(NamedTuple):
    """The model conditioned on the data. `at` has an estimate for each set of points asked for."""

    held_out: HeldOut
    at: list[Estimate]
    mean: PosteriorMean


def tiling_of(model: Model, data: Data, sizes: TileSizes, repeats: float) -> Tiling:
    """Tile the sources of the data, in the order of `data.sources`."""
    first = data[data.sources[0]]
    noise = mean_variance(model.noise.with_outliers(first))
    return Tiling(model.layout(first.points), noise, sizes, repeats)


def predict(
    model: Model, data: Data, sizes: TileSizes, targets: Sequence[Points] = ()
) -> Posterior:
    """Condition the model on the data. A covariance is costly, so it is found only at `targets`."""
    # A tile grows with the root of the times at which a source is seen, to keep enough sources.
    times = len(np.unique(data.source + 1j * data.points.time)) / data.n_sources
    times = times if sizes is LARGE_TILES else 1
    tiling = tiling_of(model, data, sizes, len(data) / data.n_sources / times**0.5)
    shares = [tiling.weights(model.layout(points)) for points in targets]
    held_out, source = HeldOut.blank(len(data)), data.sources[1]

    def solve(number: int) -> tuple[Expansion, list[Floats]]:
        rows = np.flatnonzero(np.isin(source, tiling.solved[number]))
        local = _ExactPosterior(model, data[rows])
        own = np.flatnonzero(np.isin(source[rows], tiling.tiles[number].members))
        own = own[np.argsort(source[rows[own]], kind="stable")]
        sightings = np.bincount(source)[source[rows[own]]]
        for size in np.unique(sightings):
            groups = own[sightings == size].reshape(-1, size)
            for whole, part in zip(held_out, local.held_out(groups), strict=True):
                whole[rows[groups]] = part
        found = [local.at(at[share[number][0]]) for at, share in zip(targets, shares, strict=True)]
        return Expansion(model, data.points[rows], local.alpha), found

    solved = in_threads(solve, range(len(tiling.tiles)))
    totals = [np.zeros((len(points), 5)) for points in targets]
    for number, (_, found) in enumerate(solved):
        for total, share, values in zip(totals, shares, found, strict=True):
            total[share[number][0]] += values * share[number][1][:, None]
    mean = PosteriorMean(model, tiling, [[expansion] for expansion, _ in solved])
    return Posterior(held_out, [Estimate(total[:, :2], total[:, 2:]) for total in totals], mean)


class _ExactPosterior:
    """The exact posterior of one tile."""

    def __init__(self, model: Model, data: Data) -> None:
        self._model, self._data = model, data
        self._inverse_factor = invert_triangle(model.factor(data))
        self.alpha = self._inverse_factor.T @ (self._inverse_factor @ data.offsets.T.ravel())

    def held_out(self, groups: Ints) -> HeldOut:
        """Judge sources whose rows are `groups`, shape (sources, sightings), each by the others.

        This is Rasmussen & Williams (2006) eq. 5.12, with P the block of K⁻¹ for one source:

            residual = P⁻¹ alpha,   covariance = P⁻¹

        With C the covariance of the reference's error, its part of the prediction is
        C alpha - [C K⁻¹] residual.
        """
        count, (sources, size) = len(self._data), groups.shape
        columns = (groups[..., None] + np.array([0, count])).reshape(sources, -1)
        own, alpha = self._inverse_factor.T[columns], self.alpha[columns]
        precision = own @ own.swapaxes(1, 2) if size > 1 else np.einsum("sak,sbk->sab", own, own)
        covariance = np.linalg.inv(precision)
        from_field = residual = np.einsum("sab,sb->sa", covariance, alpha)
        for term in self._model.all_of(SurveyError):
            points = self._data.points
            cross = term.covariance(points[groups.ravel()], points).reshape(2, sources, size, -1)
            others = self.alpha - np.einsum("sak,sa->sk", own, residual) @ self._inverse_factor
            from_field = residual + np.einsum("asik,sk->sia", cross, others).reshape(sources, -1)
        precision, covariance = (m.reshape(-1, size, 2, size, 2) for m in (precision, covariance))
        entries = (..., [0, 0, 1], [0, 1, 1])
        return HeldOut(
            residual=residual.reshape(sources, size, 2),
            covariance=np.einsum("siaib->siab", covariance)[entries],
            from_field=from_field.reshape(sources, size, 2),
            alpha=alpha.reshape(sources, size, 2),
            precision=np.einsum("siaib->siab", precision)[entries],
            source_precision=precision.sum(axis=(1, 3))[:, None][entries],
        )

    def at(self, points: Points) -> Floats:
        """Predict the field at other points. Each row has the mean and then the covariance."""
        answers = np.c_[np.zeros((len(points), 2)), self._model.variance(points)]
        for start in range(0, len(points), _CHUNK):
            rows = slice(start, start + _CHUNK)
            cross = self._model.covariance(points[rows], self._data.points)
            cross = cross.reshape(-1, len(self.alpha))
            answers[rows, :2] = (cross @ self.alpha).reshape(2, -1).T
            whitened = multiply_by_triangle(self._inverse_factor, cross.T)
            whitened = whitened.T.reshape(2, -1, len(self.alpha))
            answers[rows, 2:] -= products(whitened, whitened)
        return np.asarray(answers)
