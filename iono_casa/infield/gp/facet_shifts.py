"""Find one shift for each facet, from all the tiles of the field at once.

Let K be the covariance of the data without the facets, b the shifts, V their prior covariance and
Z the matrix that gives each source its facet's shift. Then, by generalised least squares,

    cov(b) = (Zᵀ K⁻¹ Z + V⁻¹)⁻¹,   mean(b) = cov(b) Zᵀ K⁻¹ y

and the smooth field is that of the model without facets, conditioned on y - Z b (Rasmussen &
Williams 2006, section 2.7). For many sources K⁻¹ is approximated by a product of conditionals, as
in `gp.blocks`.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from iono_casa.core.arrays import Floats, Ints
from iono_casa.infield.gp.data import Data, mean_variance
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.posterior import LARGE_TILES
from iono_casa.infield.gp.terms import FacetShift
from iono_casa.infield.gp.tiles import split, stratified_sample

# A series is sampled at this many times. With more, a tile would hold too few sources to span
# several facets.
_MOST_TIMES = 8


class Shifts(NamedTuple):
    """The facets' shifts (facets, 2), in arcseconds along the chart's axes.

    `fixed` does not scale with frequency, and `ionospheric` does. `sigma_arcsec` is the radial rms
    error of their sum.
    """

    fixed: Floats
    ionospheric: Floats
    sigma_arcsec: Floats


def without_facets(model: Model) -> Model:
    """Return the smooth part of a model."""
    return model.where(lambda term: not isinstance(term, FacetShift))


def shifts_of(model: Model, data: Data, count: int) -> tuple[Shifts, Data]:
    """Find the shifts of `count` facets, and give the data with those taken out."""
    parts, smooth, facet = model.all_of(FacetShift), without_facets(model), data.points.facet
    assert facet is not None  # a model has shifts only if the points have facets
    gains = np.stack([part.gains(data.points) for part in parts], axis=-1)
    # The unknowns are indexed [facet, part, axis].
    unknowns = np.arange(count * len(parts) * 2).reshape(count, len(parts), 2)
    prior = np.array([part.variance_arcsec2 for part in parts])[:, None] * np.ones(unknowns.shape)
    precision, projected = np.diag(1 / prior.ravel()), np.zeros(unknowns.size)
    sample = np.flatnonzero(data.points.epochs[1] % -(-len(data.times) // _MOST_TIMES) == 0)
    for sign, within in _conditionals(data[sample]):
        rows = sample[within]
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
    fixed, ionospheric = (shifts[:, chosen].sum(axis=1) for chosen in (is_fixed, ~is_fixed))
    return Shifts(fixed, ionospheric, np.sqrt(variance)), rest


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
