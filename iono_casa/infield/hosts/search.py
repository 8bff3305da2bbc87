"""Find the shift at which references gather around the radio sources, and its odds against chance.

As in `matching.vote`, the odds are a Bayes factor, here taken at its highest peak:

    B = ∫ p(s) Π_i [1 - f + f Σ_j w_j Normal(d_ij - s; T_i) / density_i] ds

w is the odds of a reference's magnitude. The density is counted around the shifted source, so B
asks only whether those references crowd toward the middle of their circle. Groups of galaxies
and the edges of the catalogue then lend it no support. The constants here are set by hand.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import cKDTree

from iono_casa.core.arrays import Bools, Floats, Ints
from iono_casa.core.sphere import ARCSEC, dot
from iono_casa.infield.gp.data import Points
from iono_casa.infield.gp.tiles import split
from iono_casa.infield.hosts.neighbours import Galaxies, Neighbours
from iono_casa.infield.hosts.population import Population, Scatter
from iono_casa.infield.matching.candidates import radius_holding_arcsec

# These bound time and memory. The sources with the best positions vote.
_MOST_VOTERS, _MOST_PAIRS, _MOST_CELLS = 2000, 1_500_000, 768
# The values of f.
_SHARES = np.array([0.7, 0.35, 0.12])
# A host's offset per axis over its source's size, until it is learned.
_USUAL_PART = 0.12
# Voters in a tile. Fewer follow a more varied field, with less evidence in each tile.
_TILE_VOTERS = (160, 45)
# A tile looks among this many references around each source, about the whole field's shift.
_TILE_REFERENCES = 60
# A tile has found its shift at these log odds. Lower ones start more of the field, less surely.
_TILE_LOG_ODDS = 3.0


@dataclass(frozen=True, eq=False)
class FirstField:
    """The log odds against chance, each source's offset, and the variance per axis of its error."""

    log_odds: float
    offsets: Floats
    variance: Floats


def first_field(
    galaxies: Galaxies, xyz: Floats, points: Points, scatter: Scatter, reach_arcsec: float
) -> FirstField:
    """Vote on one shift for the field and on one for each tile, and return the likeliest.

    Parameters
    ----------
    galaxies
        The references.
    xyz, points, scatter
        The radio sources' directions, their places on the plane, and their errors and sizes.
    reach_arcsec
        The largest shift to look for.
    """
    variance = scatter.stated + _USUAL_PART**2 * scatter.size_squared
    most = min(_MOST_VOTERS, int(_MOST_PAIRS / (np.pi * reach_arcsec**2 * galaxies.density)) + 1)
    best_first = np.argsort(variance, kind="stable")
    weights = Population.expected(galaxies, scatter).magnitude_odds
    # A scatter that spans more than a reference or two shows nothing.
    widths = 2 * scatter.floor**0.5 * 2.0 ** np.arange(8)
    widest = min(radius_holding_arcsec(1.5, galaxies.density), reach_arcsec / 2)
    widths = widths[: max(int(np.sum(widths < widest)), 1)]

    def ballot(count: int, centre: Floats, reach: float) -> _Ballot:
        rows = best_first[:count]
        near = galaxies.around(xyz[rows], centre, reach)
        return _Ballot(galaxies, weights, xyz[rows], points[rows], variance[rows], near, centre)

    whole = ballot(most, np.zeros(2), reach_arcsec)
    trials = [whole.vote(points, 1, width) for width in widths]
    best = max(trials, key=lambda trial: trial.log_odds)
    tile_reach = min(radius_holding_arcsec(_TILE_REFERENCES, galaxies.density), reach_arcsec)
    tiled = ballot(_MOST_VOTERS, best.offsets[0] * (best.log_odds > 0), tile_reach)
    counts = sorted({round(len(tiled.xyz) / voters) for voters in _TILE_VOTERS} - {0, 1})
    trials += [tiled.vote(points, count, width) for count in counts for width in widths]
    best = max(trials, key=lambda trial: trial.log_odds)
    return FirstField(best.log_odds - float(np.log(len(trials))), best.offsets, best.variance)


@dataclass(frozen=True, eq=False)
class _Ballot:
    """The voters, best first, with their own variances and the references `near` a shift `centre`.

    `weights` is w for each class of magnitude.
    """

    galaxies: Galaxies
    weights: Floats
    xyz: Floats
    points: Points
    variance: Floats
    near: Neighbours
    centre: Floats

    def vote(self, everywhere: Points, tiles: int, width: float) -> FirstField:
        """Find each tile's shift, if offsets scatter about it by `width`, for `everywhere`."""
        xy, reach = self.points.xy, self.near.radius_arcsec
        middles = np.array([xy[tile.members].mean(axis=0) for tile in split(xy, tiles)])
        nearest = cKDTree(middles)
        tile_of = nearest.query(xy)[1]
        # Close sources, such as two lobes, would vote twice with one reference.
        close = cKDTree(xy).query_pairs(
            3 * width * ARCSEC / self.points.radius, output_type="ndarray"
        )
        tile_of[close[:, 1]] = -1
        peaks = np.array([self._peak(tile_of == tile, width) for tile in range(len(middles))])
        shifts, log_odds = self._refined(peaks, tile_of, width)
        # A tile may lie outside the catalogue: each has one chance in ten of saying nothing.
        total = np.logaddexp(log_odds + np.log(0.9), np.log(0.1)).sum()
        found = log_odds >= min(_TILE_LOG_ODDS, log_odds.max())
        shifts[~found] = np.median(shifts[found], axis=0)
        own = nearest.query(everywhere.xy)[1]
        variance = np.where(found, width, reach)[own] ** 2
        return FirstField(float(total), self.centre + shifts[own], variance)

    def _peak(self, voting: Bools, width: float) -> Floats:
        """Return the shift from `centre` at which a smoothed histogram of the pairs is highest."""
        near, reach = self.near, self.near.radius_arcsec
        rows = np.flatnonzero(voting[near.source])
        cells = int(min(2 * reach / width + 1, _MOST_CELLS))
        cell = 2 * reach / cells
        variance = max(width, cell) ** 2 + self.variance[near.source[rows]]
        odds = self.weights[self.galaxies.classes[near.reference[rows]]]
        gain = np.log1p(odds / (4 * np.pi * variance * self.galaxies.density))
        x, y = np.clip((near.residual[rows] + reach) // cell, 0, cells - 1).astype(int).T
        histogram = np.bincount(x * cells + y, gain, cells**2).reshape(cells, cells)
        ticks = (np.arange(cells) + 0.5) * cell - reach
        support = 2 * np.pi * gaussian_filter(histogram.astype(float), 1, truncate=3)
        support += self._log_prior(ticks[:, None] ** 2 + ticks**2, width)
        return np.asarray(ticks[list(np.unravel_index(np.argmax(support), support.shape))])

    def _refined(self, shifts: Floats, tile_of: Ints, width: float) -> tuple[Floats, Floats]:
        """Move each tile's shift to the top of its peak, and return it with its log B."""
        voters = np.flatnonzero(tile_of >= 0)
        tile_of, count = tile_of[voters], len(shifts)
        radius = max(self.galaxies.local_arcsec, 4 * width)
        near = self.galaxies.around(self.xyz[voters], self.centre + shifts[tile_of], radius)
        tile, variance = tile_of[near.source], width**2 + self.variance[voters][near.source]
        height = self.weights[self.galaxies.classes[near.reference]]
        height = height / (2 * np.pi * variance * near.density)
        moved = np.zeros((count, 2))
        for step in range(5):  # mean shift
            residual = near.residual - moved[tile]
            ratio = height * np.exp(-np.minimum(dot(residual, residual) / (2 * variance), 200))
            odds = near.by_source(ratio) + (near.count == 0)
            weight = ratio / (1 + odds[near.source]) / variance
            precision = np.bincount(tile, weight, count) + (2 * width) ** -2
            if step < 4:
                pull = np.stack([np.bincount(tile, weight * r, count) for r in residual.T], axis=1)
                moved += pull / precision[:, None]
        by_share = [np.bincount(tile_of, np.log1p(f * (odds - 1)), count) for f in _SHARES]
        log_odds = np.logaddexp.reduce(by_share) - np.log(len(_SHARES))
        shifts = shifts + moved
        area = np.log(2 * np.pi / precision) + self._log_prior(dot(shifts, shifts), width)
        return shifts, log_odds + np.minimum(area, 0)

    def _log_prior(self, squared: Floats, width: float) -> Floats:
        """Return log p(s) from |s|². It is uniform in log |s| out to the reach."""
        reach = self.near.radius_arcsec
        core = max(width, reach / 30)
        return np.asarray(-np.log(np.pi * np.log1p((reach / core) ** 2) * (squared + core**2)))
