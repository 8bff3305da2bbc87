"""Write the terms that change with time as a Markov chain of a few hundred states.

A term's states z are its leading principal components at some nodes Z (the Nyström method;
Rasmussen & Williams 2006, section 8.1). With W a matrix for which Wᵀ K(Z, Z) W = I:

    offsets(x) = K(x, Z) W z,   z(t + Δt) = A z(t) + noise,   A = Wᵀ K(Z at Δt, Z at 0) W

Every state has unit variance, so the noise has covariance Q = I - A Aᵀ. It is the structure that
the wind brings in, and that which replaces what decays. A gradual term also has the rates of change
of its leading states (Hartikainen & Särkkä 2010). Only a term's covariance is used, so this serves
any term.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, eigh, solve_triangular
from scipy.linalg.lapack import dpstrf
from scipy.spatial import cKDTree

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp.data import Points
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.posterior import Expansion
from iono_casa.infield.gp.terms import Term

# The most states. More follow finer eddies through time, at a cost that grows as their cube.
_MOST_STATES = 400
# The most of those that have a rate of change too. Each takes the place of half a state.
_MOST_RATES = 130
# The nodes have two offsets each. There are at most the first number, and the second to a source.
_NODES, _NODES_A_SOURCE = 400, 8
# A state is left out if its variance at a node is under this share of the noise's.
_NEGLIGIBLE = 4e-4
# A term has no states if it decays by more than e to this power between the closest two times.
_FORGOTTEN = 3.5
# The least share of a state that is renewed in a step, which keeps Q invertible. Rates need more.
_LEAST_RENEWAL, _LEAST_GRADUAL_RENEWAL = 1e-7, 1e-5
# For a term of more states than this, intervals within the ratio share a transition, to save time.
_MANY_STATES, _INTERVAL_RATIO = 100, 1.04


class Link(NamedTuple):
    """The precision that ties the states of two times: Aᵀ Q⁻¹ A, Aᵀ Q⁻¹ and Q⁻¹."""

    early: Floats
    across: Floats
    late: Floats


@dataclass(frozen=True, eq=False)
class _Modes:
    """One `term`'s nodes Z, its W, and each state's variance at a node, which rises."""

    term: Term
    nodes: Points
    whitener: Floats
    variances: Floats

    @classmethod
    def of(cls, term: Term, grid: Points, noise: float) -> _Modes:
        """Find the components over a `grid`, through the few nodes that span them."""
        matrix = term.covariance(grid, grid)
        least = max(_NEGLIGIBLE * noise, 1e-6 * matrix.diagonal().max())
        factor, pivots, rank, _ = dpstrf(matrix, tol=least, lower=True)
        factor, (axis, node) = np.tril(factor[:, :rank]), np.divmod(pivots[:rank] - 1, len(grid))
        values, vectors = eigh(factor.T @ factor, driver="evd", check_finite=False)
        used, node = np.unique(node, return_inverse=True)
        whitener = np.zeros((2, len(used), rank))
        whitener[axis, node] = solve_triangular(factor[:rank].T, vectors, check_finite=False)
        return cls(term, grid[used], whitener.reshape(-1, rank), values / len(matrix))

    @property
    def n_rates(self) -> int:
        return min(len(self.variances), _MOST_RATES) * self.term.gradual

    def over(self, least: float) -> _Modes:
        """Keep the states whose variance is at least `least`."""
        kept = self.variances >= least
        return replace(self, whitener=self.whitener[:, kept], variances=self.variances[kept])

    def link(self, interval: float) -> Link:
        """Give the link between two times that many steps apart."""
        term, rates = self.term, self.n_rates
        moved = term.frozen().covariance(self.nodes.when(interval), self.nodes)
        left, sizes, right = np.linalg.svd(self.whitener.T @ moved @ self.whitener)
        moved = left * np.minimum(sizes, 1) @ right  # rounding must not make the chain grow
        first, lag = len(moved) - rates, min(float(term.exponent(interval)), 30)
        paired = np.kron([[1 + lag, lag], [-lag, 1 - lag]], np.eye(rates)) * np.exp(-lag)
        # A weak mode of a gradual term has no rate, and takes its decay over about τ / 4.
        alone = np.exp(-lag / 4 if term.gradual else -lag) * np.eye(first)
        transition = block_diag(alone, paired) @ block_diag(moved, moved[first:, first:])
        transition *= 1 - (_LEAST_GRADUAL_RENEWAL if term.gradual else _LEAST_RENEWAL)
        late = np.linalg.inv(np.eye(len(transition)) - transition @ transition.T)
        across = transition.T @ late
        return Link(across @ transition, across, (late + late.T) / 2)


class StateSpace:
    """The states of a `model` whose terms all change with time, around some `places`.

    `noise` is the usual variance of a sighting, and `shortest` the least interval in steps.
    """

    def __init__(self, model: Model, places: Points, noise: float, shortest: float) -> None:
        self.model = model
        self._modes: list[_Modes] = []
        self._links: dict[tuple[_Modes, int], Link] = {}
        self._last: tuple[float, Link] | None = None
        if not (lasting := [term for term in model.terms if remembers(term, shortest)]):
            return
        grid, spacing = _nodes_around(places)
        lasting = [term.coarsened(spacing) for term in lasting]
        lasting = [term for term in lasting if term.variance(grid).max() > _NEGLIGIBLE * noise]
        modes = [_Modes.of(term, grid, noise) for term in lasting]
        most = _MOST_STATES - sum(one.n_rates for one in modes) // 2
        variances = np.sort(np.concatenate([[0], *(one.variances for one in modes)]))
        least = max(variances[-most:][0], _NEGLIGIBLE * noise / 4)
        self._modes = [one.over(least) for one in modes if one.variances[-1] >= least]

    @property
    def has_states(self) -> bool:
        """False if every term is forgotten between one time and the next."""
        return bool(self._modes)

    def basis(self, points: Points) -> Floats:
        """Give the offsets that each state causes at the points, shape (2 n, states)."""
        parts = [np.zeros((2 * len(points), 0))]
        for one in self._modes:
            parts += [one.term.covariance(points, one.nodes) @ one.whitener]
            parts += [np.zeros((2 * len(points), one.n_rates))]
        return np.hstack(parts)

    def expansions(self, states: Floats) -> list[Expansion]:
        """Give the field of these states, for points at time zero."""
        found = []
        for one in self._modes:
            own, _, states = np.split(states, len(one.variances) + np.array([0, one.n_rates]))
            found.append(
                Expansion(Model(self.model.noise, (one.term,)), one.nodes, one.whitener @ own)
            )
        return found

    def link(self, interval: float) -> Link:
        """Give the link between two times that many steps apart."""
        if self._last is None or abs(interval - self._last[0]) > 1e-4 * interval:
            links = [Link(*np.zeros((3, 0, 0))), *(self._link(m, interval) for m in self._modes)]
            self._last = interval, Link(*(block_diag(*parts) for parts in zip(*links, strict=True)))
        return self._last[1]

    def _link(self, modes: _Modes, interval: float) -> Link:
        if len(modes.variances) <= _MANY_STATES:
            return modes.link(interval)
        key = modes, round(np.log(interval) / np.log(_INTERVAL_RATIO))
        if key not in self._links:
            self._links[key] = modes.link(_INTERVAL_RATIO ** key[1])
        return self._links[key]

    def forget_links(self) -> None:
        """Free the memory of the links, once the chain is solved."""
        self._links, self._last = {}, None


def remembers(term: Term, interval: float) -> bool:
    """Tell whether a term that changes with time keeps enough over an interval to have states."""
    return not term.is_static and bool(term.exponent(interval) < _FORGOTTEN)


def _nodes_around(places: Points) -> tuple[Points, float]:
    """Spread nodes evenly over the places and a margin around them, and give their spacing."""
    low, high = places.xy.min(axis=0), places.xy.max(axis=0)
    margin = max(0.6 * max(high - low), 0.6 * (len(places) < 30), 0.01) / np.sqrt(len(places))
    low, size = low - margin, high - low + 2 * margin
    count = int(np.clip(_NODES_A_SOURCE * len(places), 100, _NODES))
    # A lattice of the golden ratio, in which no two nodes share a row, so straight ducts show.
    xy = low + size * np.c_[(np.arange(count) + 0.5) / count, np.arange(count) * 0.6180339887 % 1]
    near = cKDTree(places.xy).query(xy)[0] < max(4 * margin, 0.3 * max(size))
    return Points.at(xy[near], places.radius), float(np.sqrt(np.prod(size) / count))
