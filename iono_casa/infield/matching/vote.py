"""Find the first pairs by a vote on their offsets, over the whole field and in tiles.

Each vote is a Bayes factor: how much likelier the references are if they share a shift s with
the bright measured sources than if they lie at random.

    B = ∫ p(s) Π_i [1 - f + f Σ_j w_ij Normal(d_ij - s; scatter)] ds

Here d_ij is the offset of voter i from reference j, w_ij is its flux odds over the density of
references, and f is the fraction of voters that have a partner. B is averaged over f and the
scatter, and the integral is estimated from its highest peak.

The mean of B under chance is one. By Markov's inequality chance exceeds a value B at most once
in B tries, however many shifts, tiles and scatters were tried. The constants here are set by
hand.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import cKDTree

from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.sphere import ARCSEC, dot, norm
from iono_casa.infield.gp.data import Points
from iono_casa.infield.gp.tiles import split
from iono_casa.infield.matching.candidates import Candidates

# Higher odds accept fewer unrelated lists, and refuse more fields with very few sources.
ACCEPTED_LOG_ODDS = float(np.log(1000))
# A lone pair needs lower odds, since so short a list can give no more, and this share of them.
LONE_LOG_ODDS, _UNRIVALLED = float(np.log(100)), 0.95
# Voters in a tile. More add evidence, but are fainter and slower to count.
_VOTERS = 24
# Voters in the histogram of the whole field, where each costs little.
_HISTOGRAM_VOTERS = 400
# This bounds the time of one vote, by dropping its least likely pairs.
_MOST_PAIRS = 3000
# The values of f: a reference that holds most of the voters, some, or hardly any.
_MATCHED_FRACTIONS = np.array([0.85, 0.4, 0.05])
# A tile has found its shift at these log odds, about 1,000 to 1. Lower ones give more seeds, and
# more wrong ones.
_DETECTION_LOG_ODDS = 7.0


@dataclass(frozen=True, eq=False)
class Vote:
    """The natural logarithm of the odds against chance, and the rows of the pairs that agree."""

    log_odds: float
    seeds: Ints


def vote(
    candidates: Candidates,
    points: Points,
    priority: Floats,
    noise_arcsec: float,
    max_offset_arcsec: float,
) -> Vote:
    """Weigh the evidence that the two lists match, and find the pairs that show it.

    Parameters
    ----------
    candidates
        Every possible pair.
    points, priority
        Where each measured source lies, and a number that is higher for those that vote first.
    noise_arcsec, max_offset_arcsec
        The smallest scatter of offsets to try, and the largest shift.
    """
    # A finer series of scatters would fit the true one better, but each costs a vote.
    scatters = noise_arcsec * 2.2 ** np.arange(12)
    scatters = scatters[: max(int(np.sum(scatters < max_offset_arcsec / 4)), 1)]
    weights: list[Floats] = [1 / candidates.density]
    if candidates.expected_rank is not None:
        weights.insert(0, candidates.flux_odds() / candidates.density)
    search = _ShiftSearch(candidates, points, weights, scatters, max_offset_arcsec)
    found = search.in_tiles(priority)
    if found.log_odds < 2 * ACCEPTED_LOG_ODDS and len(points) > 2 * _VOTERS:
        # In a crowded catalogue no tile can find the shift alone, though all together can.
        # The tiles then have only its surroundings to search.
        log_odds, shift, scatter = search.histogram_peak(
            np.argsort(-priority, kind="stable")[:_HISTOGRAM_VOTERS]
        )
        if log_odds > max(found.log_odds, ACCEPTED_LOG_ODDS):
            near = np.flatnonzero(norm(candidates.offset - shift) < 4 * scatter)
            about = replace(candidates[near], offset=candidates.offset[near] - shift)
            narrow = [weight[near] for weight in weights], scatters[scatters <= scatter]
            seeds = _ShiftSearch(about, points, *narrow, 4 * scatter).in_tiles(priority).seeds
            found = Vote(log_odds, near[seeds])
    return found


def lone_vote(candidates: Candidates, flux: Floats, n_references: int, usual_arcsec: float) -> Vote:
    """Weigh the evidence for one pair alone, where too few sources are in common to agree.

        B = Σ_ij a_i p(d_ij) w_ij

    The shares a_i add up to one, and fall with the rank of each source's `flux`. The density p is
    Student's t with 2 degrees of freedom and the scale `usual_arcsec`, which allows for a storm.
    The rank of a true partner among the `n_references` is taken to be uniform in its logarithm.
    B again has a mean of one by chance. A pair is a seed only if it has no rival.
    """
    share = 1 / (1 + np.searchsorted(np.sort(-flux), -flux))
    squared = dot(candidates.offset, candidates.offset) / usual_arcsec**2
    density = 1 / (2 * np.pi * usual_arcsec**2 * (1 + squared / 2) ** 2)
    # Without fluxes every rank is a half, and says nothing.
    by_rank = 1 / ((candidates.rank + 0.5 / n_references) * np.log1p(2 * n_references))
    by_rank = np.where(candidates.rank == 0.5, 1, by_rank)
    odds = (share / share.sum())[candidates.measured] * density * by_rank / candidates.density
    total = odds.sum() + 1e-300
    return Vote(float(np.log(total)), np.flatnonzero(odds > _UNRIVALLED * total))


def _voters(points: Points, members: Ints, priority: Floats) -> Ints:
    """Choose a tile's voters: the sources of highest priority and, among equals, the most
    central.
    """
    off_centre = norm(points.xy[members] - points.xy[members].mean(axis=0))
    return members[np.lexsort((off_centre, -priority[members]))[:_VOTERS]]


@dataclass(frozen=True, eq=False)
class _ShiftSearch:
    """A search for a common shift, over each choice of the pairs' `weights` and each scatter."""

    candidates: Candidates
    points: Points
    weights: list[Floats]
    scatters: Floats
    max_offset_arcsec: float

    def in_tiles(self, priority: Floats) -> Vote:
        """Vote over the whole field, then in smaller tiles until most find their shift."""
        count = len(self.points)
        # One tile, then about 16 sources to a tile, then about 7. Smaller tiles follow a more
        # varied field, with less evidence in each.
        tile_counts = sorted({1, max(min(count // 16, 16), 1), max(min(count // 7, 100), 1)})
        tile_votes, totals = [], []
        for pieces in tile_counts:
            tiles = split(self.points.xy, pieces)
            votes = [
                self._tile_vote(_voters(self.points, tile.members, priority)) for tile in tiles
            ]
            odds = np.array([tile_vote.log_odds for tile_vote in votes])
            # A tile may lie outside the catalogue: each has one chance in ten of saying nothing.
            totals.append(np.logaddexp(odds + np.log(0.9), np.log(0.1)).sum())
            tile_votes += votes
            if pieces > 1 and np.mean(odds > _DETECTION_LOG_ODDS) >= 0.5:
                break
        threshold = min(
            _DETECTION_LOG_ODDS, 0.7 * max(tile_vote.log_odds for tile_vote in tile_votes)
        )
        seeds = [
            np.zeros(0, int),
            *(tile_vote.seeds for tile_vote in tile_votes if tile_vote.log_odds >= threshold),
        ]
        log_odds = float(np.logaddexp.reduce(totals) - np.log(len(tile_counts)))
        return Vote(log_odds, np.unique(np.concatenate(seeds)))

    def histogram_peak(self, voters: Ints) -> tuple[float, Floats, float]:
        """Return the log odds, shift and scatter of the best peak among many pairs."""
        best = (-np.inf, np.zeros(2), 0.0)
        for weight, scatter in product(self.weights, self.scatters):
            rows, voter, count = self._pairs(voters, weight, scatter, len(weight))
            bins = int(2 * self.max_offset_arcsec / scatter)
            if not len(rows) or not 2 < bins < 600:
                continue
            offset, odds = self.candidates.offset[rows], weight[rows] / (2 * np.pi * scatter**2)
            edges = np.linspace(-self.max_offset_arcsec, self.max_offset_arcsec, bins + 1)
            histogram = np.histogramdd(offset, [edges, edges], weights=np.log1p(odds))[0]
            cell = np.unravel_index(np.argmax(gaussian_filter(histogram, 1)), histogram.shape)
            shift = edges[list(cell)] + scatter / 2
            near = norm(offset - shift) < 4 * scatter
            if not near.any():
                continue
            found = self._best_shift(rows[near], voter[near], count, weight, scatter)
            if found.log_odds > best[0]:
                best = (found.log_odds, shift, float(scatter))
        return (best[0] - float(np.log(2 * len(self.weights) * len(self.scatters))), *best[1:])

    def _pairs(
        self, voters: Ints, weight: Floats, scatter: float, most: int
    ) -> tuple[Ints, Ints, int]:
        """Return up to `most` of the voters' rows, each row's voter, and the voters' number."""
        xy = self.points.xy[voters] * self.points.radius / ARCSEC
        # Sources closer than the scatter would vote twice with one reference.
        voters = voters[~np.tril(norm(xy[:, None] - xy) <= 3 * scatter, -1).any(axis=1)]
        first, last = np.searchsorted(self.candidates.measured, [voters, voters + 1])
        voter = np.repeat(np.arange(len(voters)), last - first)
        rows = np.arange(len(voter)) + (last - np.cumsum(last - first))[voter]
        kept = np.flatnonzero(weight[rows] > 2 * np.pi * scatter**2)  # the rest cannot beat chance
        if len(kept) > most:
            distance = norm(self.candidates.offset[rows[kept]])
            kept = kept[np.lexsort((distance, -weight[rows[kept]]))[:most]]
        return rows[kept], voter[kept], len(voters)

    def _tile_vote(self, voters: Ints) -> Vote:
        """Return one tile's vote, averaged over the scatters and the use of fluxes."""
        votes: list[Vote] = []
        best = -np.inf
        # A trial that is left out counts as zero, which can only lower the odds.
        for weight in self.weights:
            for scatter in self.scatters:
                rows, voter, count = self._pairs(voters, weight, scatter, _MOST_PAIRS)
                if len(rows):
                    votes.append(self._best_shift(rows, voter, count, weight, scatter))
                    best = max(best, votes[-1].log_odds)
                    # The odds are ample and past their peak, so wider scatters are not worth their
                    # time.
                    if best > 2 * _DETECTION_LOG_ODDS and votes[-1].log_odds < best - 2:
                        break
            if best > 2 * _DETECTION_LOG_ODDS:
                break
        if not votes:
            return Vote(-np.inf, voters[:0])
        mean = np.logaddexp.reduce([v.log_odds for v in votes])
        seeds = max(votes, key=lambda v: v.log_odds).seeds
        return Vote(float(mean - np.log(len(self.weights) * len(self.scatters))), seeds)

    def _best_shift(
        self, rows: Ints, voter: Ints, voters: int, weight: Floats, scatter: float
    ) -> Vote:
        """Estimate B at one scatter, from the best of the four densest clusters.

        `rows` are candidate pairs, and `voter` numbers the source of each. `voters` counts all
        who vote, with pairs or without. `weight` is w for every candidate.
        """
        offset, peak = self.candidates.offset[rows], weight[rows] / (2 * np.pi * scatter**2)
        a, b = cKDTree(offset).query_pairs(3 * scatter, output_type="ndarray").T
        apart = offset[a] - offset[b]
        near = np.exp(-dot(apart, apart) / (3 * scatter**2)) * (voter[a] != voter[b])
        support = np.log1p(peak) + self._log_prior(offset, scatter)
        support += np.bincount(a, np.log1p(peak[b] * near), len(rows))
        support += np.bincount(b, np.log1p(peak[a] * near), len(rows))
        shifts = offset[np.argsort(-support)[:4]]
        membership = voter[:, None] == np.arange(voter.max() + 1)
        for step in range(4):  # mean shift: each start moves to the centre of its cluster
            residual = offset - shifts[:, None]
            odds = peak * np.exp(-np.minimum(dot(residual, residual) / (2 * scatter**2), 100))
            voter_odds = odds @ membership
            probability = odds / (1 + voter_odds[:, voter])
            if step < 3:
                shifts = probability @ offset / probability.sum(axis=1, keepdims=True)
        fractions = _MATCHED_FRACTIONS[:, None]
        without_pairs = (voters - membership.shape[1]) * np.log1p(-fractions)
        by_fraction = np.log1p(fractions[..., None] * (voter_odds - 1)).sum(axis=-1) + without_pairs
        width = np.log(2 * np.pi * scatter**2 / np.maximum(probability.sum(axis=1), 1))
        total = np.logaddexp.reduce(by_fraction) - np.log(len(fractions)) + width
        total += self._log_prior(shifts, scatter)
        best = int(np.argmax(total))
        return Vote(float(total[best]), rows[probability[best] > 0.75])

    def _log_prior(self, shift: Floats, scatter: float) -> Floats:
        """Return log p(s), which is uniform in log |s| out to the largest offset."""
        core = max(scatter, self.max_offset_arcsec / 30)
        normalisation = np.pi * np.log1p((self.max_offset_arcsec / core) ** 2)
        return np.asarray(-np.log(normalisation * (dot(shift, shift) + core**2)))
