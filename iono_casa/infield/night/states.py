"""Write a night's model as a Markov chain of a few hundred states, over one part of the field.

The screen's states z are its leading principal components at a grid of nodes Z (the Nyström
method; Rasmussen & Williams 2006, section 8.1). With K(Z, Z) = U Λ Uᵀ and W = U Λ^-½:

    offsets(x) = K(x, Z) W z,   z(t + Δt) = A z(t) + noise,   A = Wᵀ K(Z - v Δt, Z) W exp(-Δt / τ)

Every state has unit variance, so the noise has covariance Q = I - A Aᵀ. It is the structure that
the wind brings in, and that which replaces what decays. The other terms' states are the amplitudes
of their patterns. A gradual screen also has the rates of change of its leading states (Hartikainen
& Särkkä 2010). What the states leave out is counted as noise, and in the uncertainty.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, eigh

from iono_casa.core.arrays import Bools, Floats
from iono_casa.infield.gp.data import Points, mean_variance
from iono_casa.infield.night.components import LowRank, MovingWave
from iono_casa.infield.night.model import NightModel

# The most states of the screen. More follow finer eddies, at a cost that grows as their cube.
_MAX_MODES = 340
# The most of those that have a rate of change too. Each takes the place of half a state.
_MAX_RATES = 130
# The grid has this many nodes, with two offsets at each, and fewer among fewer than 50 sources.
_NODES, _NODES_A_SOURCE = 400, 8
# States are dropped while they hold less than this share of the noise's variance in all.
_NEGLIGIBLE = 0.02
# The least share of its variance that a state renews in a step, which keeps Q invertible.
_LEAST_RENEWAL = 1e-7
# Intervals within this ratio share the screen's transition, which is costly to work out.
_INTERVAL_RATIO = 1.04


@dataclass(frozen=True, eq=False)
class Link:
    """The precision that ties the states of two times: Aᵀ Q⁻¹ A, Aᵀ Q⁻¹ and Q⁻¹."""

    early: Floats
    across: Floats
    late: Floats

    @classmethod
    def of(cls, transition: Floats) -> Link:
        """Build the link from A."""
        late = np.linalg.inv(np.eye(len(transition)) - transition @ transition.T)
        across = transition.T @ late
        return cls(across @ transition, across, (late + late.T) / 2)


class StateSpace:
    """The states of `model` around `places`, whose usual noise variance is `noise`."""

    def __init__(self, model: NightModel, places: Points, noise: float) -> None:
        self.model = model
        self._nodes, spacing = _nodes_around(places)
        # Scales finer than the grid would show as spikes at its nodes.
        theta, widths = model.screen.theta.copy(), model.screen.turbulence.spectrum[0]
        theta[3:-3] -= 40 * (widths < 0.55 * spacing)
        self._screen = replace(model.screen, theta=theta)
        matrix = self._screen.frozen(self._nodes, self._nodes).reshape(2 * len(self._nodes), -1)
        values, vectors = eigh(matrix, driver="evd", check_finite=False)
        needed = (np.cumsum(values) > _NEGLIGIBLE * noise * len(values)) & (
            values > 1e-7 * values[-1]
        )
        count = int(np.clip(np.count_nonzero(needed), 2, _MAX_MODES))
        self._rates = min(count, _MAX_RATES) * model.screen.gradual
        count = min(count, _MAX_MODES - self._rates // 2)
        self._whitener = vectors[:, -count:] / np.sqrt(values[-count:])
        self._terms = [
            (term, _worth_keeping(term, places, noise)) for term in (*model.smooth, *model.waves)
        ]
        self._screen_links: dict[int, Link] = {}
        self._last: tuple[float, Link] | None = None

    def basis(self, points: Points) -> Floats:
        """Give the offsets that each state causes at the points, shape (2, n, states)."""
        cross = self._screen.frozen(points, self._nodes).reshape(2, len(points), -1)
        parts = [term.patterns(points, 0.0)[..., kept] for term, kept in self._terms]
        rates = np.zeros((2, len(points), self._rates))
        return np.concatenate([cross @ self._whitener, rates, *parts], axis=-1)

    def unresolved(self, points: Points, basis: Floats) -> Floats:
        """Give the variance per axis that the states leave out at points with that `basis`."""
        total = mean_variance(self.model.screen.turbulence.variance(points))
        for term, _ in self._terms:
            total = total + np.sum(term.patterns(points, 0.0) ** 2, axis=(0, 2)) / 2
        return np.asarray(np.maximum(total - np.sum(basis**2, axis=(0, 2)) / 2, 0))

    def link(self, interval: float) -> Link:
        """Give the link between two times that many steps apart."""
        last = self._last
        if last is None or abs(interval - last[0]) > 1e-4 * interval:
            links = [self._screen_link(interval)]
            for term, kept in self._terms:
                turn = term.turn(interval, int(kept.sum()))
                links.append(Link.of(turn * _persistence(interval, term.decay_steps)))
            whole = (block_diag(*(getattr(one, name) for one in links)) for name in vars(links[0]))
            last = self._last = interval, Link(*whole)
        return last[1]

    def _screen_link(self, interval: float) -> Link:
        rounded = round(np.log(interval) / np.log(_INTERVAL_RATIO))
        if rounded not in self._screen_links:
            screen, nodes, interval = self._screen, self._nodes, _INTERVAL_RATIO**rounded
            cross = screen.frozen(screen.carried_back(nodes, interval), nodes)
            moved = self._whitener.T @ cross.reshape(len(self._whitener), -1) @ self._whitener
            first = len(moved) - self._rates  # the modes are in rising order of variance
            lag = min(interval * screen.decay_rate, 30)
            paired = np.kron([[1 + lag, lag], [-lag, 1 - lag]], np.eye(self._rates)) * np.exp(-lag)
            # A weak mode of a gradual screen has no rate, and takes its decay over about τ / 4.
            alone = _persistence(interval, screen.decay_steps * (1 + screen.gradual))
            aged = block_diag(alone * np.eye(first), paired)
            # Rounding in the weakest modes must not make the chain grow.
            transition = aged @ block_diag(moved, moved[first:, first:]) * (1 - 1e-5)
            self._screen_links[rounded] = Link.of(transition)
        return self._screen_links[rounded]


def _persistence(interval: float, decay_steps: float) -> float:
    return float(np.exp(-np.clip(interval / decay_steps, _LEAST_RENEWAL, 30)))


def _nodes_around(places: Points) -> tuple[Points, float]:
    """Lay a grid over the places and a margin around them, and give it with its spacing."""
    low, high = places.xy.min(axis=0), places.xy.max(axis=0)
    margin = max(0.6 * max(high - low), 0.6 * (len(places) < 30), 0.01) / np.sqrt(len(places))
    low, high = low - margin, high + margin
    spacing = float(
        np.sqrt(np.prod(high - low) / np.clip(_NODES_A_SOURCE * len(places), 100, _NODES))
    )
    ticks = [
        np.linspace(a, b, max(round((b - a) / spacing), 2)) for a, b in zip(low, high, strict=True)
    ]
    xy = np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, 2)
    reach = np.hypot(*places.xy.T).max() + margin
    return Points.at(xy[np.hypot(*xy.T) <= reach], places.radius), spacing


def _worth_keeping(term: LowRank, places: Points, noise: float) -> Bools:
    """Tell which of a term's patterns are large enough to matter, even over many sightings."""
    power = np.mean(term.patterns(places, 0.0) ** 2, axis=(0, 1))
    if isinstance(term, MovingWave):  # a cosine and its sine turn into each other
        power = np.repeat(power[::2] + power[1::2], 2)
    return np.asarray(power > 0.02 * _NEGLIGIBLE * noise)
