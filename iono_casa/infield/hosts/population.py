"""How many radio sources have a listed host, how far off it lies, and how bright it is.

The likelihood ratio of Sutherland & Saunders (1992) for reference j as the host of source i is

    L_ij = q(m_j) / n(m_j) · Σ_k π_k Normal(r_ij; T_ik) / density_i
    T_ik = field_i + floor + a stated_i + reference_j + (part_k size_i)²

Here r is the residual from the field, whose own variance is field_i, and q / n is how much
commoner a magnitude is among hosts than in the catalogue. If a share f of the sources has a host,

    P(j is the host of i) = f L_ij / (1 - f + f Σ_j L_ij)

f, π, q, the floor and a are learned by expectation-maximisation (Dempster, Laird & Rubin 1977).
The priors are set by hand, and matter only with a few tens of hosts.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.sphere import dot
from iono_casa.infield.hosts.neighbours import Galaxies, Neighbours

# The part_k: a host's rms offset per axis, over its source's size. A mixture of these can take
# any likely shape. A still larger one would take a galaxy's companions for its host.
_PARTS = np.array([0.03, 0.06, 0.12, 0.24, 0.48])
# Two more terms take these parts of the beam, in case the list's sizes say little.
_BEAM_PARTS = np.array([0.25, 0.6])
_PRIOR_PART_SHARES = np.array([0.18, 0.23, 0.28, 0.18, 0.05, 0.05, 0.03])
# Each prior counts as this many hosts.
_PRIOR_HOSTS = 8.0
# The standard deviations of the priors on the logs of the floor and of a.
_PRIOR_WIDTHS = np.array([2.0, 0.7])


def expected_magnitude_odds(shares: Floats) -> Floats:
    """Give the prior on q / n, for classes of magnitude that hold these shares of a catalogue."""
    odds = np.ones(len(shares))
    if (known := shares[:-1].sum()) > 0:
        rank = (np.cumsum(shares[:-1]) - shares[:-1] / 2) / known
        odds[:-1] = np.maximum(rank, 0.02) ** -0.4
        odds[:-1] *= known / (odds[:-1] @ shares[:-1])
    return odds


@dataclass(frozen=True, eq=False)
class Scatter:
    """What sets the distance from each radio source to its host, in square arcseconds.

    `stated` is the variance per axis of each source's position, and `reference` that of each
    reference's. `size_squared` is the square of each source's size, and `beam_squared` that of
    the beam's width.
    """

    stated: Floats
    reference: Floats
    size_squared: Floats
    beam_squared: float

    @property
    def floor(self) -> float:
        """The variance expected of a small, bright source: a fifteenth of the beam, squared."""
        return self.beam_squared / 15**2

    @property
    def host_variances(self) -> Floats:
        """The variance of the host's offset, with a row for each source and a column for each k."""
        of_beam = np.tile(self.beam_squared * _BEAM_PARTS**2, (len(self.stated), 1))
        return np.hstack([np.outer(self.size_squared, _PARTS**2), of_beam])


@dataclass(frozen=True, eq=False)
class Population:
    """The parameters above: f, π, q / n for each class of magnitude, and the floor with a."""

    share: float
    part_shares: Floats
    magnitude_odds: Floats
    noise_weights: Floats

    @classmethod
    def expected(cls, galaxies: Galaxies, scatter: Scatter) -> Population:
        """The prior, in which half the sources have a host, which tends to be bright."""
        odds = expected_magnitude_odds(galaxies.class_shares)
        return cls(0.5, _PRIOR_PART_SHARES, odds, np.array([scatter.floor, 1.0]))


@dataclass(frozen=True, eq=False)
class Association:
    """Which reference is which source's host.

    `probability` and the `variance` T have a row for each pair and a column for each k.
    `odds` is Σ_j L_ij for each source, and `has_host` the probability that it has one.
    """

    probability: Floats
    variance: Floats
    odds: Floats
    has_host: Floats


@dataclass(frozen=True, eq=False)
class HostProblem:
    """The references around each source, given a field and the variance per axis of its error.

    `trust` lowers the share of hosts, from one toward zero, where the field seems to be wrong.
    """

    galaxies: Galaxies
    scatter: Scatter
    near: Neighbours
    field_variance: Floats
    trust: Floats

    def associate(self, population: Population) -> Association:
        """Work out the probability of every pair: the expectation step."""
        near, scatter = self.near, self.scatter
        own = self.field_variance + population.noise_weights @ self._noise_terms()
        by_source = own[:, None] + scatter.host_variances
        variance = by_source[near.source] + scatter.reference[near.reference, None]
        exponent = dot(near.residual, near.residual)[:, None] / (2 * variance)
        ratio = population.part_shares * np.exp(-np.minimum(exponent, 200)) / (2 * np.pi * variance)
        by_magnitude = population.magnitude_odds[self.galaxies.classes[near.reference]]
        ratio *= (by_magnitude / near.density)[:, None]
        # A host beyond the circle, or where the catalogue is blank, would not have been seen.
        unseen = np.exp(-(near.radius_arcsec**2) / (2 * by_source)) @ population.part_shares
        odds = near.by_source(ratio.sum(axis=1)) + np.where(near.count > 0, unseen, 1)
        share = population.share * self.trust
        per_odds = share / (1 - share + share * odds)
        return Association(ratio * per_odds[near.source, None], variance, odds, per_odds * odds)

    def learn(self, population: Population, steps: int) -> Population:
        """Improve the population by that many steps of expectation-maximisation."""
        prior, near = Population.expected(self.galaxies, self.scatter), self.near
        classes, class_shares = self.galaxies.classes[near.reference], self.galaxies.class_shares
        squared, terms = dot(near.residual, near.residual), self._noise_terms()[:, near.source]
        for _ in range(steps):
            found = self.associate(population)
            weight, total = found.probability, found.probability.sum() + _PRIOR_HOSTS
            share = (found.has_host.sum() + 1) / (self.trust.sum() + 2)
            parts = (weight.sum(axis=0) + _PRIOR_HOSTS * prior.part_shares) / total
            counts = np.bincount(classes, weight.sum(axis=1), len(class_shares))
            by_class = counts / np.maximum(class_shares, 1e-12)
            magnitude_odds = (by_class + _PRIOR_HOSTS * prior.magnitude_odds) / total
            # One step of Fisher scoring in the logs of the two weights.
            slopes = terms * population.noise_weights[:, None]
            per_variance = weight / found.variance
            excess = (per_variance * (squared[:, None] / (2 * found.variance) - 1)).sum(axis=1)
            departure = np.log(population.noise_weights / prior.noise_weights)
            information = slopes * (per_variance / found.variance).sum(axis=1) @ slopes.T
            step = np.linalg.solve(
                information + np.diag(_PRIOR_WIDTHS**-2),
                slopes @ excess - departure / _PRIOR_WIDTHS**2,
            )
            noise_weights = population.noise_weights * np.exp(np.clip(step, -1, 1))
            population = Population(min(float(share), 0.97), parts, magnitude_odds, noise_weights)
        return population

    def _noise_terms(self) -> Floats:
        return np.stack([np.ones(len(self.scatter.stated)), self.scatter.stated])
