"""Combine the positions of targets over epochs and bands.

The error of epoch i has three parts. That of the centroid, N, is its own. That of the ionosphere,
I, is correlated within a night. That of the reference and the calibrators, S, is the same in all.
The mean has weights W that are the inverses of N + I, so its covariance is

    Σ_i A_i N_i A_iᵀ + Σ_ij r_ij A_i √I_i √I_j A_jᵀ + (Σ_i A_i √S_i)²,  A_i = (Σ W)⁻¹ W_i

The errors follow Student's t, because their level is uncertain. So an epoch that lies far from the
others gets less weight (Lange, Little & Taylor 1989), and the scatter of the epochs revises the
level, as it does in Student's own test.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.ellipse import squared_distance, variance_per_axis
from iono_casa.core.sphere import ARCSEC

# The weights settle in about five steps.
_STEPS = 8
# Epochs whose correlations with all others add up to less than this count as independent.
_UNRELATED = 0.2


@dataclass(frozen=True)
class Positions:
    """The positions of n targets in m epochs, with covariances (n, m, 2, 2) in square arcseconds.

    Attributes
    ----------
    found
        Whether each target has a position in each epoch, shape (n, m). Other values are ignored.
    xyz
        The corrected directions, shape (n, m, 3).
    centroid, ionosphere, reference
        N, I and S.
    heaviness
        One over the degrees of freedom of each position's error, shape (n, m).
    """

    found: Bools
    xyz: Floats
    centroid: Floats
    ionosphere: Floats
    reference: Floats
    heaviness: Floats

    @property
    def covariance(self) -> Floats:
        """The sum of the three parts."""
        return self.centroid + self.ionosphere + self.reference


@dataclass(frozen=True)
class Combined(Positions):
    """One position for each target, in arrays that lack the axis of epochs.

    `chi_squared` is the scatter of the epochs about it, and `chance` the probability that a source
    which does not move scatters as much.
    """

    chi_squared: Floats
    chance: Floats


def combine(seen: Positions, correlation: Floats) -> Combined:
    """Average each target's epochs. `correlation` (m, m) is r, that of the ionosphere's errors."""
    found = np.asarray(seen.found.any(axis=1))
    used = seen.found | (~found[:, None] & (np.arange(len(correlation)) == 0))
    origin = seen.xyz[np.arange(len(used)), used.argmax(axis=1)]
    axes = sphere.east_north(origin)
    steps = sphere.components(seen.xyz - origin[:, None], axes[:, None]) / ARCSEC
    # Thirty snapshots of one night know less of the ionosphere than thirty nights do.
    crowd = np.maximum(used @ correlation, 1)
    own = seen.centroid + seen.ionosphere
    nominal = np.linalg.inv(seen.centroid + crowd[..., None, None] * seen.ionosphere)
    nominal *= used[..., None, None]
    gains = _gains(nominal)
    mean = np.einsum("nmab,nmb->na", gains, steps)
    chi_squared = np.sum(used * squared_distance(steps - mean[:, None], own), axis=1)
    count, shares = 2.0 * (used.sum(axis=1) - 1), variance_per_axis(gains)
    dof = 1 / np.sum(shares * seen.heaviness, axis=1)
    # Correlated errors agree better than their sizes suggest, which shows nothing of the level.
    least = 1.0 * (np.max(used * crowd, axis=1) > 1 + _UNRELATED)

    def revised(scatter: Floats) -> Floats:
        """The factor on the variances, given the epochs' chi-squared."""
        return np.asarray(np.maximum((dof - 2 + scatter) / (dof - 2 + count), least))

    # The search starts from the median, so that one precise but wrong epoch cannot hold it.
    mean = np.nanmedian(np.where(used[..., None], steps, np.nan), axis=1)
    level: Floats = np.ones(len(used))
    for _ in range(_STEPS):
        squared = used * squared_distance(steps - mean[:, None], own)
        trust = 1 / (1 + seen.heaviness * (squared / level[:, None] - 2))
        mean = np.einsum("nmab,nmb->na", _gains(nominal * trust[..., None, None]), steps)
        level = revised((1 + 2 / dof) * np.sum(trust * squared, axis=1))
    # An epoch that lost its weight spoils the mean less, so it counts for less in the level. The
    # power was set on simulated log-normal weather.
    level = revised(np.sum(np.minimum(trust, 1) ** (2 * seen.heaviness) * squared, axis=1))

    def coherent(covariance: Floats, related: Floats) -> Floats:
        roots = gains @ _root(covariance)
        return np.asarray(np.einsum("nmab,ml,nlcb->nac", roots, related, roots, optimize=True))

    centroid = level[:, None, None] * coherent(seen.centroid, np.eye(len(correlation)))
    ionosphere = level[:, None, None] * coherent(seen.ionosphere, correlation)
    reference = coherent(seen.reference, np.ones_like(correlation))
    shared = variance_per_axis(reference) / variance_per_axis(centroid + ionosphere + reference)
    learned = 2 * np.maximum(np.sum(used / crowd, axis=1) - 1, 0)
    ratio = chi_squared / np.maximum(count, 1) * dof / (dof - 2)
    return Combined(
        found=found,
        xyz=sphere.move(origin, sphere.combine(mean * ARCSEC, axes)),
        centroid=centroid,
        ionosphere=ionosphere,
        reference=reference,
        heaviness=shared / dof + (1 - shared) / (dof + learned),
        chi_squared=chi_squared,
        chance=np.where(count > 0, fdtrc(np.maximum(count, 1), dof, ratio), 1.0),
    )


def _gains(weights: Floats) -> Floats:
    """Turn weights (n, m, 2, 2) into the matrices A, which add up to the identity."""
    return np.asarray(np.linalg.solve(weights.sum(axis=1, keepdims=True), weights))


def _root(covariance: Floats) -> Floats:
    """Give the symmetric square root of each matrix (..., 2, 2), which may be zero."""
    root = np.sqrt(np.maximum(np.linalg.det(covariance), 0))[..., None, None]
    norm = np.sqrt(2 * (variance_per_axis(covariance)[..., None, None] + root))
    return np.asarray((covariance + root * np.eye(2)) / np.maximum(norm, 1e-30))
