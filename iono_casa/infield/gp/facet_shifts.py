"""Split a learned model's prediction into one shift for each facet and a smooth field.

Let K be the covariance of the data without the facets, b the shifts, V their prior covariance and
Z the matrix that gives each source its facet's shift. Then, by generalised least squares,

    cov(b) = (Zᵀ K⁻¹ Z + V⁻¹)⁻¹,   mean(b) = cov(b) Zᵀ K⁻¹ y

and the smooth field is that of the model without facets, conditioned on y - Z b (Rasmussen &
Williams 2006, section 2.7). For many sources K⁻¹ is approximated by a product of conditionals, as
in `gp.likelihood`.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from iono_casa.core.arrays import Floats, Ints
from iono_casa.infield.gp.components.facet_shift import FacetShift
from iono_casa.infield.gp.data import Data, mean_variance
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.posterior import LARGE_TILES, PosteriorMean, predict
from iono_casa.infield.gp.tiles import split, stratified_sample


@dataclass(frozen=True, eq=False)
class SplitPosterior:
    """A posterior in two parts. Shifts are in arcseconds along the chart's axes.

    Attributes
    ----------
    smooth
        The field without the facets.
    fixed, ionospheric
        The shifts (facets, 2) that do not scale with frequency, and those that do.
    sigma_arcsec
        The radial rms error of each facet's whole shift.
    """

    smooth: PosteriorMean
    fixed: Floats
    ionospheric: Floats
    sigma_arcsec: Floats


def without_facets(model: Model) -> Model:
    """Return the smooth part of a model."""
    return Model(model.noise, tuple(c for c in model.components if not isinstance(c, FacetShift)))


def split_posterior(model: Model, data: Data, facet: Ints, count: int) -> SplitPosterior:
    """Condition a model on data whose sources lie in the facets `facet`, of `count` in all."""
    parts = [part for part in model.components if isinstance(part, FacetShift)]
    smooth = without_facets(model)
    gains = np.stack([part.gains(data.points) for part in parts], axis=-1)
    # The unknowns are indexed [facet, part, axis].
    unknowns = np.arange(count * len(parts) * 2).reshape(count, len(parts), 2)
    prior = np.array([part.variance_arcsec2 for part in parts])[:, None] * np.ones(unknowns.shape)
    precision, projected = np.diag(1 / prior.ravel()), np.zeros(unknowns.size)
    for sign, rows in _conditionals(data):
        present = np.unique(np.maximum(facet[rows], 0))
        member = facet[rows, None] == present
        design = np.einsum("ab,if,ip->aifpb", np.eye(2), member, gains[rows])
        columns = np.c_[design.reshape(2 * len(rows), -1), data.offsets[rows].T.ravel()]
        whitened = solve_triangular(smooth.factor(data[rows]), columns, lower=True)
        products, at = sign * whitened.T @ whitened, unknowns[present].ravel()
        precision[np.ix_(at, at)] += products[:-1, :-1]
        projected[at] += products[:-1, -1]
    covariance = np.linalg.inv(precision)
    shifts = (covariance @ projected).reshape(unknowns.shape)
    variance = covariance[unknowns[:, :, None], unknowns[:, None]].sum(axis=(1, 2, 3))
    rest = replace(data, offsets=data.offsets - np.einsum("ip,ipa->ia", gains, shifts[facet]))
    is_fixed = np.array([part.fixed for part in parts])
    return SplitPosterior(
        predict(smooth, rest, LARGE_TILES).mean,
        shifts[:, is_fixed].sum(axis=1),
        shifts[:, ~is_fixed].sum(axis=1),
        np.sqrt(variance),
    )


def _conditionals(data: Data) -> Iterator[tuple[int, Ints]]:
    """Give sets of rows whose log likelihoods, with these signs, add up to that of all.

    Each tile is conditioned on a sparse sample of the field, and on the nearest sources of the
    tiles before it.
    """
    xy, sizes = data.points.xy, LARGE_TILES
    if len(data) <= sizes.whole:
        yield 1, np.arange(len(data))
        return
    far = stratified_sample(xy, mean_variance(data.outlier_covariance), sizes.far)
    yield 1, far
    earlier = far[:0]
    for tile in split(xy, round(len(data) / sizes.core)):
        members = np.setdiff1d(tile.members, far)
        given = np.r_[far, earlier[np.argsort(tile.distance(xy[earlier]))[: sizes.near]]]
        yield 1, np.r_[given, members]
        yield -1, given
        earlier = np.r_[earlier, members]
