"""Solve a chain of states for a run of epochs: a Kalman smoother in information form.

A sighting is y = scale H z(t) + b + noise, where b is its source's fixed offset. The states'
precision is block tridiagonal in time, and is factored one epoch after another, so the cost is
linear in the epochs. With W the sightings' weights, and the `Link` to the next epoch:

    L Lᵀ = Y + Hᵀ W H + early,   u = L⁻¹ (g + Hᵀ W y),   M = L⁻¹ across
    forward    Y' = late - Mᵀ M,   g' = Mᵀ u
    backward   z = L⁻ᵀ (u + M z'),   Σ = L⁻ᵀ (I + M Σ' Mᵀ) L⁻¹

The offsets b are carried as further right-hand sides (de Jong 1991), which gives their likelihood
with the field integrated out. Vectors over sources hold all the x components, then all the y.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.linalg import cholesky, invert_triangle, multiply_by_triangle
from iono_casa.infield.night.model import NightData
from iono_casa.infield.night.states import StateSpace


@dataclass(frozen=True, eq=False)
class Chain:
    """Sightings, their states, and the run of times that is solved.

    `basis`, shape (2, m, states), is that of the sources. `times` are those of the states, and
    `bounds` the rows of `data` at which each time's sightings start, and the last end.
    """

    space: StateSpace
    data: NightData
    basis: Floats
    times: Floats
    bounds: list[int]

    def rows(self, step: int) -> slice:
        """Give the rows of the sightings at one of the times."""
        return slice(self.bounds[step], self.bounds[step + 1])


class Sweep:
    """The forward pass over a chain, with the sightings weighted by `weights`.

    If `offsets` is None, the pass also finds what the sightings say of the fixed offsets. That is
    the matrix S for which -2 log p = [1, -b] S [1, -b]ᵀ: `evidence` for all the times, and
    `evidence_within` for the run `within`, given the times before it. Otherwise `offsets`, shape
    (2 m, k), holds the fixed offsets in its first column, and changes to them in the others.
    """

    def __init__(
        self, chain: Chain, weights: Floats, offsets: Floats | None = None, within: range = range(0)
    ) -> None:
        self.chain = chain
        basis = chain.basis.reshape(-1, chain.basis.shape[-1])
        # Sources without weight, as those that are held out, need no column.
        used = np.bincount(chain.data.source, weights, len(basis) // 2) > 0
        self._used = np.flatnonzero(np.r_[True, used, used])
        self._steps: list[tuple[Floats, Floats]] = []
        columns = len(self._used) if offsets is None else offsets.shape[1]
        precision, carried = np.eye(basis.shape[1]), np.zeros((basis.shape[1], columns))
        evidence, prefixes = np.zeros((columns, columns)), {0: np.zeros((columns, columns))}
        basis, own = basis[self._used[1:] - 1], np.arange(1, len(self._used))
        intervals = [late - early for early, late in pairwise(chain.times)]
        for step, interval in enumerate([*intervals, None]):
            by_scale, sums, scaled_sums = self._sums(step, weights)
            rooted = basis * np.sqrt(by_scale[2])[:, None]
            precision += rooted.T @ rooted
            if offsets is None:
                carried[:, 0] += scaled_sums @ basis
                carried[:, 1:] += basis.T * by_scale[1]
                evidence[own, own] += by_scale[0]
                evidence[1:, 0] += sums
            else:
                sides = -by_scale[1][:, None] * offsets[self._used[1:] - 1]
                sides[:, 0] += scaled_sums
                carried += basis.T @ sides
            if offsets is None and step + 1 in (within.start, within.stop):
                last = _whitened(precision.copy(), carried.copy())[1]
                prefixes[step + 1] = evidence - last.T @ last
            link = None if interval is None else chain.space.link(interval)
            factor, whitened = _whitened(precision + link.early if link else precision, carried)
            self._steps.append((factor, whitened))
            if offsets is None:
                evidence -= whitened.T @ whitened
            if link:
                across = multiply_by_triangle(factor, np.array(link.across, order="F"))
                precision, carried = link.late - across.T @ across, (whitened.T @ across).T
        if offsets is None:
            self.evidence = self._for_all(evidence)
            self.evidence_within = self._for_all(prefixes[within.stop] - prefixes[within.start])

    def _sums(self, step: int, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Sum one time's sightings by source: w scale^(0, 1, 2), w y, and w scale y."""
        rows, data, kept = self.chain.rows(step), self.chain.data, self._used[1:] - 1
        source, count = data.source[rows], len(data.places)
        powers = weights[rows] * data.scale[rows] ** np.arange(3)[:, None]
        by_scale = np.array([np.tile(np.bincount(source, one, count), 2) for one in powers])
        sums, scaled = (
            np.concatenate(
                [np.bincount(source, one * y, count) for y in data.offsets[rows].T]
            ).astype(float)
            for one in powers[:2]
        )
        return by_scale[:, kept], sums[kept], scaled[kept]

    def _for_all(self, evidence: Floats) -> Floats:
        whole = np.zeros((1 + 2 * len(self.chain.data.places),) * 2)
        whole[np.ix_(self._used, self._used)] = evidence
        return whole

    def backward(
        self, offsets: Floats | None = None, covariance: bool = False
    ) -> Iterator[tuple[int, Floats, Floats]]:
        """Yield each time's number, from the last, with its states and, if asked, their covariance.

        `offsets`, shape (2 m,), is needed if the forward pass had none. The states then have one
        column, and else one for each of that pass.
        """
        times, states, spread = self.chain.times, np.zeros((0, 0)), np.zeros((0, 0), np.float32)
        mix = None if offsets is None else np.r_[1, -offsets][self._used, None]
        for step in reversed(range(len(times))):
            factor, whitened = self._steps[step]
            sides, is_last = whitened if mix is None else whitened @ mix, step == len(times) - 1
            if not is_last:
                across = self.chain.space.link(times[step + 1] - times[step]).across
                sides = sides + factor @ (across @ states)
            states = factor.T @ sides
            if covariance:
                # Only positive terms are added here, so single precision is enough.
                own = factor.T @ factor
                if not is_last:
                    gain = (own @ across).astype(np.float32)
                    gain[abs(gain) < 1e-12] = 0  # denormal numbers are slow
                    own += gain @ spread @ gain.T
                spread = own.astype(np.float32)
                spread[abs(spread) < 1e-16] = 0
            yield step, states, spread


def _whitened(precision: Floats, sides: Floats) -> tuple[Floats, Floats]:
    """Return L⁻¹ and L⁻¹ `sides`, where `precision` is L Lᵀ. Both arguments are overwritten."""
    factor = invert_triangle(cholesky(np.asfortranarray(precision.T)))
    return factor, multiply_by_triangle(factor, np.asfortranarray(sides))


def variance_at(basis: Floats, covariance: Floats) -> Floats:
    """Give the field's variance per axis at points with that basis, shape (2, n, states)."""
    single = basis.astype(np.float32)
    return np.asarray(np.maximum(np.sum((single @ covariance) * single, axis=(0, 2)) / 2, 0), float)
