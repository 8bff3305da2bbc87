"""Grow the matches outward from the vote's seeds, as far as the field can be predicted."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.spatial import cKDTree

from iono_casa.core.arrays import Bools, Floats, Ints
from iono_casa.core.sphere import dot
from iono_casa.infield.gp.data import Data, Points, chi_squared, determinant
from iono_casa.infield.gp.evidence import Evidence
from iono_casa.infield.gp.learn import first_guess
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.outliers import reweighted, screened
from iono_casa.infield.gp.posterior import QUICK, predict
from iono_casa.infield.matching.candidates import Candidates
from iono_casa.infield.pairs import expected_noise, with_reference

_MAX_ROUNDS = 14
_SURE = 0.75
_CROWD_LOG_ODDS = 6.0
# A prediction's error has wide wings: variances this many times larger, this often.
_WINGS = ((1.0, 0.87), (7.0, 0.1), (80.0, 0.03))


@dataclass(frozen=True, eq=False)
class Problem:
    """The measured sources' points and noise shapes, and the references' covariances."""

    candidates: Candidates
    points: Points
    shapes: Floats
    reference_covariance: Floats
    beam_arcsec: float | None
    expected_arcsec: float | None

    def data(self, rows: Ints) -> Data:
        """Those candidate pairs, as data."""
        pairs = self.candidates[rows]
        shapes = with_reference(
            self.shapes[pairs.measured], self.reference_covariance[pairs.reference]
        )
        return Data(self.points[pairs.measured], pairs.offset, shapes, np.zeros((len(rows), 3)))


@dataclass(frozen=True, eq=False)
class Grown:
    """Rows of the pairs that were kept. For each measured source: whether it has more than one
    likely partner, and whether matching has lost its way around it. `extra` is the noise that
    quiets each pair if it is an outlier. For the last field see `_unexplained`."""

    rows: Ints
    ambiguous: Bools
    lost: Bools
    model: Model
    extra: Floats
    unexplained_arcsec: float


def grow(problem: Problem, seeds: Ints) -> Grown:
    """Fit, predict every source without itself, and match again, until nothing changes."""
    candidates, count = problem.candidates, len(problem.points)
    every = problem.data(np.arange(len(candidates.measured)))
    neighbours = cKDTree(problem.points.xy).query(problem.points.xy, range(1, min(count, 13) + 1))[
        1
    ]
    rows = _one_to_one(candidates, seeds)
    extra, learned_from = np.zeros((len(every), 3)), 0
    for _ in range(_MAX_ROUNDS):
        data = every[rows]
        data = replace(data, extra=extra[rows]) if learned_from else screened(data)
        if len(rows) > 1.5 * learned_from:
            noise = expected_noise(data, problem.beam_arcsec)
            model, learned_from = first_guess(data, noise, problem.expected_arcsec), len(rows)
            model = Evidence(data, max_blocks=3).climb(model, max_steps=7)[0]
        else:
            model = Evidence(data, max_blocks=3).climb(model, max_steps=2)[0]
        matched = candidates.measured[rows]
        others = np.setdiff1d(candidates.measured, matched)
        posterior = predict(model, data, QUICK, [problem.points[others]])
        left_out, elsewhere = posterior.left_out, posterior.at[0]
        mean, covariance = np.zeros((count, 2)), np.zeros((count, 3))
        mean[matched], covariance[matched] = left_out.mean, left_out.covariance
        mean[others], covariance[others] = elsewhere.mean, elsewhere.covariance

        miss = every.offsets - mean[candidates.measured]
        total = covariance[candidates.measured] + model.noise.covariance(every)
        odds = _position_odds(miss, total) * _flux_odds(candidates, rows) / candidates.density
        belief, lost = _beliefs(candidates.measured, odds, neighbours[:, 1:])
        likely = np.flatnonzero(belief > _SURE)
        sure = _one_to_one(candidates, likely[np.argsort(-odds[likely])])
        if len(rows) < 4:  # too few to check each other: the vote has already vouched for them
            sure = _one_to_one(candidates, np.r_[rows, sure])
        else:
            extra[rows] = reweighted(model, data, left_out)[0].extra
        changed = len(np.setxor1d(rows, sure))
        if not len(sure):
            break
        rows = sure
        if changed <= 0.015 * len(rows):
            break
    ambiguous = np.bincount(candidates.measured, belief, count) > 0.5
    unexplained = _unexplained(candidates, rows, miss, count)
    return Grown(rows, ambiguous, lost, model, extra[rows], unexplained)


def _unexplained(candidates: Candidates, rows: Ints, miss: Floats, count: int) -> float:
    """The radial rms by which the field misses the unmatched sources' partners, or else zero.

    Structure too strong to follow leaves matches only where the offsets happen to be alike, and
    the fit to those looks quiet. It shows as a crowd of references around the other sources.
    """
    free = ~np.isin(candidates.measured, candidates.measured[rows])
    free &= ~np.isin(candidates.reference, candidates.reference[rows])
    if count < 2 * len(rows) or not free.any():
        return 0.0
    squared = dot(miss, miss)[free]
    weight = (_flux_odds(candidates, rows) / candidates.density)[free]
    best, found = _CROWD_LOG_ODDS, 0.0
    for variance in squared.max() / 16 / 2.0 ** np.arange(14):
        odds = weight * np.exp(-np.minimum(squared / (2 * variance), 600)) / (2 * np.pi * variance)
        each = np.delete(
            np.bincount(candidates.measured[free], odds, count), candidates.measured[rows]
        )
        for share in (0.1, 0.3, 0.7):
            log_odds = float(np.log1p(share * (each - 1)).sum())
            if log_odds > best and share * len(each) > len(rows) / 2:
                best, found = log_odds, float(np.sqrt(2 * variance))
    return found


def _position_odds(miss: Floats, covariance: Floats) -> Floats:
    chi2 = chi_squared(covariance, miss)
    shape = sum(
        share / width * np.exp(-np.minimum(chi2 / (2 * width), 600)) for width, share in _WINGS
    )
    return np.asarray(shape / (2 * np.pi * np.sqrt(determinant(covariance))))


def _flux_odds(candidates: Candidates, rows: Ints) -> Floats:
    """With the spread of ranks that the present matches show, which may be that of chance."""
    if candidates.expected_rank is None or len(rows) < 8:
        return np.ones(len(candidates.rank))
    known = candidates[rows]
    trials = list(product((0.5, 0.8, 1.2, 2.0, 4.0, 10.0), (0.0, 1.0, 1.6, 2.5)))
    return candidates.flux_odds(*max(trials, key=lambda t: np.log(known.flux_odds(*t)).sum()))


def _beliefs(measured: Ints, odds: Floats, neighbours: Ints) -> tuple[Floats, Bools]:
    """The probability that each pair is true, and the sources whose neighbours match nothing.

    Where the field is wrongly predicted, pairs agree only as often as chance has it. The share
    of sources with a partner is then taken as low, so that a wrong field cannot feed itself.
    """
    each = np.bincount(measured, odds, len(neighbours))
    present = 0.5
    for _ in range(10):
        present = float(np.clip(np.mean(present * each / (1 + present * (each - 1))), 0.01, 0.9))
    absent = present / 30
    support = (np.log1p(present * (each - 1)) - np.log1p(absent * (each - 1)))[neighbours].sum(
        axis=1
    )
    locked = 1 / (1 + np.exp(-np.clip(support + 1, -50, 50)))
    share = (absent + (present - absent) * locked)[measured]
    return share * odds / (1 + share * (each[measured] - 1)), locked < 0.1


def _one_to_one(candidates: Candidates, rows: Ints) -> Ints:
    """Of the rows that share a source, the first."""
    for side in (candidates.measured, candidates.reference):
        rows = rows[np.sort(np.unique(side[rows], return_index=True)[1])]
    return np.sort(rows)
