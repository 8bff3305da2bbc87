"""Solve a run of times one after another: a Kalman smoother in information form.

A sighting is y = g H z(t) + E b + e. Here z are the `states`, g is the gain, and b holds each
source's static offsets, which E picks out. e is the noise, with whatever the changing terms have
beyond their states. That is taken to be new at each time, but keeps its covariance in space (Sang
& Huang 2012), so one time, or times that do not inform one another, are solved exactly.

The states' precision is block tridiagonal in time, so the cost is linear in the times. With
H and X = [y, E] whitened by e's covariance, and the `Link` to the next time:

    L Lᵀ = Y + Hᵀ H + early,   u = L⁻¹ (c + Hᵀ X),   M = L⁻¹ across
    forward    Y' = late - Mᵀ M,   c' = Mᵀ u
    backward   z = L⁻ᵀ (u [1, -b]ᵀ + M z'),   Σ = L⁻ᵀ (I + M Σ' Mᵀ) L⁻¹

Carrying E as further right-hand sides (de Jong 1991) gives the likelihood of b with the states
integrated out. Vectors over sources or sightings hold all the x components, then all the y.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.linalg import cho_solve

from iono_casa.core.arrays import Bools, Floats, Ints
from iono_casa.core.linalg import cholesky, invert_triangle, multiply_by_triangle
from iono_casa.infield.gp.data import AS_MATRIX, Data, Points
from iono_casa.infield.gp.states import StateSpace


class Chain:
    """The sightings `data` of the sources at `places`, at a run of `times`.

    `static_gains`, shape (n, parts), is the gain of each sighting on each part of b. `basis` is H
    at the places, and `rest` the covariance there of what the states leave out.
    """

    def __init__(
        self, space: StateSpace, data: Data, places: Points, static_gains: Floats, times: Floats
    ) -> None:
        self.space, self.data, self.places, self.times = space, data, places, times
        self.basis, self._static_gains = space.basis(places), static_gains
        whole = space.model.covariance(places, places).reshape(2 * len(places), -1)
        self.rest = whole - self.basis @ self.basis.T + np.diag(1e-8 * whole.diagonal())
        self._noise = space.model.noise.independent(data) + data.outlier_covariance

    def rows(self, step: int, kept: Bools | None = None) -> Ints:
        """Give the rows at one of the times, of the sources that are `kept`."""
        span = self.data.rows_within(self.times[step], self.times[step])
        rows = np.arange(span.start, span.stop)
        return rows if kept is None else rows[kept[self.data.sources[1][rows]]]

    def entries(self, rows: Ints) -> tuple[Ints, Floats]:
        """Give, for each axis of each row, its entry in a vector over sources, and its gain."""
        source, gain = self.data.sources[1][rows], self.data.points.ionospheric[rows]
        return np.concatenate([source, source + len(self.places)]), np.concatenate([gain, gain])

    def noise_factor(self, rows: Ints) -> Floats:
        """Give the Cholesky factor of the covariance of e, for rows of one time."""
        (entries, gain), own = self.entries(rows), np.arange(len(rows))
        matrix = self.rest.take(entries, 0).take(entries, 1)
        if (gain != 1).any():
            matrix *= np.outer(gain, gain)
        matrix.reshape(2, len(own), 2, len(own))[:, own, :, own] += self._noise[rows][:, AS_MATRIX]
        return cholesky(matrix.T)

    def design(self, rows: Ints) -> Floats:
        """Give [g H, y, E] for rows of one time, in Fortran order."""
        (entries, gain), (size, states) = self.entries(rows), self.basis.shape
        parts = np.tile(self._static_gains[rows], (2, 1))
        matrix = np.zeros((len(entries), states + 1 + size * parts.shape[1]), order="F")
        matrix[:, :states] = self.basis[entries] * gain[:, None]
        matrix[:, states] = self.data.offsets[rows].T.ravel()
        columns = states + 1 + entries[:, None] + size * np.arange(parts.shape[1])
        matrix[np.arange(len(entries))[:, None], columns] = parts
        return matrix

    def rest_weights(self, rows: Ints, factor: Floats, states: Floats, mix: Floats) -> Floats:
        """Give the weights on `rest` that explain what the states and b leave of these rows.

        `factor` is their `noise_factor`. `states` and `mix`, which is [1, -b], have k columns, and
        the result has shape (2 sources, k).
        """
        (entries, gain), weights = self.entries(rows), np.zeros((len(self.rest), mix.shape[1]))
        if len(rows):
            left = self.design(rows) @ np.vstack([-states, mix])
            alpha = cho_solve((factor, True), left, check_finite=False)
            np.add.at(weights, entries, alpha * gain[:, None])
        return weights


class Sweep:
    """The forward pass over a chain, with the sources that are `kept`.

    It finds what the sightings say of b. That is the matrix S for which -2 log p = [1, -b] S
    [1, -b]ᵀ. `evidence` is that of the steps `within`, given those before them.
    """

    def __init__(self, chain: Chain, within: range, kept: Bools | None = None) -> None:
        self.chain = chain
        self._steps: list[tuple[Floats, Floats]] = []
        count, columns = chain.basis.shape[1], chain.design(np.zeros(0, int)).shape[1]
        precision, carried = np.eye(count), np.zeros((count, columns - count))
        evidence = np.zeros((columns - count,) * 2)
        self.evidence = evidence.copy()
        for step, interval in enumerate([*np.diff(chain.times), None]):
            rows = chain.rows(step, kept)
            design = multiply_by_triangle(
                invert_triangle(chain.noise_factor(rows)), chain.design(rows)
            )
            normal = design.T @ design
            precision += normal[:count, :count]
            carried += normal[:count, count:]
            evidence += normal[count:, count:]
            if step + 1 in (within.start, within.stop):
                last = _whitened(precision.copy(), carried.copy(order="F"))[1]
                self.evidence += (evidence - last.T @ last) * (1 if step + 1 == within.stop else -1)
            link = None if interval is None else chain.space.link(interval)
            factor, whitened = _whitened(precision + link.early if link else precision, carried)
            self._steps.append((factor, whitened))
            if link:
                evidence -= whitened.T @ whitened
                across = multiply_by_triangle(factor, np.array(link.across, order="F"))
                precision, carried = link.late - across.T @ across, (whitened.T @ across).T

    def backward(
        self, mix: Floats, covariance: bool = False
    ) -> Iterator[tuple[int, Floats, Floats]]:
        """Yield each step's number, from the last, with its states and, if asked, their covariance.

        The states have a column for each of `mix`, which is [1, -b].
        """
        times, states, spread = self.chain.times, np.zeros((0, 0)), np.zeros((0, 0))
        for step in reversed(range(len(times))):
            (factor, whitened), is_last = self._steps[step], step == len(times) - 1
            sides = whitened @ mix
            if not is_last:
                across = self.chain.space.link(times[step + 1] - times[step]).across
                sides += factor @ (across @ states)
            states = factor.T @ sides
            if covariance:
                own = factor.T @ factor
                if not is_last:
                    gain = own @ across
                    own += gain @ spread @ gain.T
                spread = own
            yield step, states, spread


def _whitened(precision: Floats, sides: Floats) -> tuple[Floats, Floats]:
    """Return L⁻¹ and L⁻¹ `sides`, where `precision` is L Lᵀ. Both arguments are overwritten."""
    factor = invert_triangle(cholesky(np.asfortranarray(precision.T)))
    return factor, multiply_by_triangle(factor, np.asfortranarray(sides))
