"""Extend the vote's pairs across the field, by fitting and matching in turn.

A pair's odds are the likelihood ratio of Sutherland & Saunders (1992), taken about the predicted
position: the density of its residual, times the odds of its fluxes, over the density of
references. The constants here are set by hand.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.spatial import cKDTree

from iono_casa.core.arrays import Bools, Floats, Ints
from iono_casa.core.sphere import dot
from iono_casa.infield.gp.data import Data, Points, chi_squared, determinant
from iono_casa.infield.gp.learn import initial_model
from iono_casa.infield.gp.likelihood import MarginalLikelihood
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.outliers import downweight_gross_outliers, downweight_outliers
from iono_casa.infield.gp.posterior import SMALL_TILES, predict
from iono_casa.infield.matching.candidates import Candidates
from iono_casa.infield.pairs import expected_noise, with_reference

# Each round extends the matches by about one correlation length, and costs a fit.
_MAX_ROUNDS = 14
# A higher limit admits fewer wrong pairs, but spreads more slowly through a crowded reference.
_ACCEPTED_PROBABILITY = 0.75
# The log odds at which an excess of references around unmatched sources is believed. A lower limit
# warns of more fits that failed, and of more that did not.
_EXCESS_LOG_ODDS = 6.0
# A prediction's error has heavy tails: variances this many times larger, this often. Heavier tails
# recover from a poor prediction, but admit more chance pairs.
_ERROR_MIXTURE = ((1.0, 0.87), (7.0, 0.1), (80.0, 0.03))


@dataclass(frozen=True, eq=False)
class MatchProblem:
    """What iterative matching works on.

    `points` and `noise_terms` describe each measured source, and `reference_covariance` each
    reference. `beam_arcsec` and `expected_arcsec`, the usual rms of structure, set the priors.
    """

    candidates: Candidates
    points: Points
    noise_terms: Floats
    reference_covariance: Floats
    beam_arcsec: float | None
    expected_arcsec: float | None

    def data(self, rows: Ints) -> Data:
        """Return those rows of the candidate pairs as data for the Gaussian process."""
        pairs = self.candidates[rows]
        noise_terms = with_reference(
            self.noise_terms[pairs.measured], self.reference_covariance[pairs.reference]
        )
        return Data.of(self.points[pairs.measured], pairs.offset, noise_terms)


@dataclass(frozen=True, eq=False)
class Refinement:
    """The outcome of iterative matching.

    Attributes
    ----------
    rows
        The candidate pairs that were kept.
    ambiguous
        For each measured source, whether it probably has a counterpart. If it is in no kept pair,
        no one reference stood out.
    lost
        For each measured source, whether its neighbours match no better than chance.
    model, outlier_covariance
        The last model, and the noise added to each kept pair. The final fit starts from them.
    unexplained_arcsec
        The radial rms by which the field misses the unmatched sources' counterparts, or zero.
    """

    rows: Ints
    ambiguous: Bools
    lost: Bools
    model: Model
    outlier_covariance: Floats
    unexplained_arcsec: float


def refine_matches(problem: MatchProblem, seeds: Ints) -> Refinement:
    """From the `seeds`, fit, predict each source from the others, and match until settled."""
    candidates, count = problem.candidates, len(problem.points)
    all_pairs = problem.data(np.arange(len(candidates.measured)))
    neighbours = cKDTree(problem.points.xy).query(problem.points.xy, range(1, min(count, 13) + 1))[
        1
    ]
    rows = _one_to_one(candidates, seeds)
    outlier_covariance, learned_from = np.zeros((len(all_pairs), 3)), 0
    for _ in range(_MAX_ROUNDS):
        data = all_pairs[rows]
        data = (
            replace(data, outlier_covariance=outlier_covariance[rows])
            if learned_from
            else downweight_gross_outliers(data)
        )
        # Priors drawn from far fewer pairs would hold the fit back, so it starts afresh.
        if len(rows) > 1.5 * learned_from:
            noise = expected_noise(data, problem.beam_arcsec)
            model, learned_from = initial_model(data, noise, problem.expected_arcsec), len(rows)
            model = MarginalLikelihood(data, max_blocks=3).maximise(model, max_steps=7).model
        else:
            model = MarginalLikelihood(data, max_blocks=3).maximise(model, max_steps=2).model
        matched = candidates.measured[rows]
        others = np.setdiff1d(candidates.measured, matched)
        posterior = predict(model, data, SMALL_TILES, [problem.points[others]])
        leave_one_out, elsewhere = posterior.held_out.of_field(model, data), posterior.at[0]
        mean, covariance = np.zeros((count, 2)), np.zeros((count, 3))
        mean[matched], covariance[matched] = leave_one_out.mean, leave_one_out.covariance
        mean[others], covariance[others] = elsewhere.mean, elsewhere.covariance

        residual = all_pairs.offsets - mean[candidates.measured]
        total = covariance[candidates.measured] + model.noise.covariance(all_pairs)
        odds = _position_odds(residual, total) * _flux_odds(candidates, rows) / candidates.density
        probability, lost = _match_probabilities(candidates.measured, odds, neighbours[:, 1:])
        likely = np.flatnonzero(probability > _ACCEPTED_PROBABILITY)
        accepted = _one_to_one(candidates, likely[np.argsort(-odds[likely])])
        if len(rows) < 4:  # too few to check each other: the vote has already vouched for them
            accepted = _one_to_one(candidates, np.r_[rows, accepted])
        else:
            data = downweight_outliers(model, data, posterior.held_out)[0]
            outlier_covariance[rows] = data.outlier_covariance
        changed = len(np.setxor1d(rows, accepted))
        if not len(accepted):
            break
        rows = accepted
        # A few pairs near the limit may come and go for ever.
        if changed <= 0.015 * len(rows):
            break
    ambiguous = np.bincount(candidates.measured, probability, count) > 0.5
    unexplained = _unexplained_rms(candidates, rows, residual, count)
    return Refinement(rows, ambiguous, lost, model, outlier_covariance[rows], unexplained)


def _unexplained_rms(candidates: Candidates, rows: Ints, residual: Floats, count: int) -> float:
    """Return the radial rms by which the field misses unmatched sources' partners, or zero.

    Structure too strong to follow leaves matches only where the offsets happen to be alike, and
    the fit to those looks calm. It shows as an excess of references around the other sources,
    which is sought over a grid of widths and of fractions of sources that have a partner.
    """
    unmatched = ~np.isin(candidates.measured, candidates.measured[rows])
    unmatched &= ~np.isin(candidates.reference, candidates.reference[rows])
    if count < 2 * len(rows) or not unmatched.any():
        return 0.0
    squared = dot(residual, residual)[unmatched]
    weight = (_flux_odds(candidates, rows) / candidates.density)[unmatched]
    best, found = _EXCESS_LOG_ODDS, 0.0
    for variance in squared.max() / 16 / 2.0 ** np.arange(14):
        odds = weight * np.exp(-np.minimum(squared / (2 * variance), 600)) / (2 * np.pi * variance)
        source_odds = np.delete(
            np.bincount(candidates.measured[unmatched], odds, count), candidates.measured[rows]
        )
        for fraction in (0.1, 0.3, 0.7):
            log_odds = float(np.log1p(fraction * (source_odds - 1)).sum())
            if log_odds > best and fraction * len(source_odds) > len(rows) / 2:
                best, found = log_odds, float(np.sqrt(2 * variance))
    return found


def _position_odds(residual: Floats, covariance: Floats) -> Floats:
    """Return the probability density of each residual, per square arcsecond."""
    chi2 = chi_squared(covariance, residual)
    density = sum(
        fraction / ratio * np.exp(-np.minimum(chi2 / (2 * ratio), 600))
        for ratio, fraction in _ERROR_MIXTURE
    )
    return np.asarray(density / (2 * np.pi * np.sqrt(determinant(covariance))))


def _flux_odds(candidates: Candidates, rows: Ints) -> Floats:
    """Return each pair's flux odds, under the law of ranks that best fits the present matches."""
    if candidates.expected_rank is None or len(rows) < 8:
        return np.ones(len(candidates.rank))
    known = candidates[rows]
    trials = list(product((0.5, 0.8, 1.2, 2.0, 4.0, 10.0), (0.0, 1.0, 1.6, 2.5)))
    return candidates.flux_odds(*max(trials, key=lambda t: np.log(known.flux_odds(*t)).sum()))


def _match_probabilities(measured: Ints, odds: Floats, neighbours: Ints) -> tuple[Floats, Bools]:
    """Return the probability that each pair is true, and which sources are lost.

        P(pair) = f odds / (1 - f + f Σ odds)

    The sum is over that source's candidates, and f is the fraction of sources that have a
    partner, found by expectation-maximisation. A source is lost if its `neighbours` match only
    as often as chance has it. Its f is then 30 times lower, so that a wrong field cannot confirm
    itself.
    """
    source_odds = np.bincount(measured, odds, len(neighbours))
    matched_fraction = 0.5
    for _ in range(10):
        matched_fraction = float(
            np.clip(
                np.mean(
                    matched_fraction * source_odds / (1 + matched_fraction * (source_odds - 1))
                ),
                0.01,
                0.9,
            )
        )
    lost_fraction = matched_fraction / 30
    log_support = (
        np.log1p(matched_fraction * (source_odds - 1)) - np.log1p(lost_fraction * (source_odds - 1))
    )[neighbours].sum(axis=1)
    on_track = 1 / (1 + np.exp(-np.clip(log_support + 1, -50, 50)))
    fraction = (lost_fraction + (matched_fraction - lost_fraction) * on_track)[measured]
    return fraction * odds / (1 + fraction * (source_odds[measured] - 1)), on_track < 0.1


def _one_to_one(candidates: Candidates, rows: Ints) -> Ints:
    """Keep only the first of any rows that share a measured source or a reference."""
    for side in (candidates.measured, candidates.reference):
        rows = rows[np.sort(np.unique(side[rows], return_index=True)[1])]
    return np.sort(rows)
