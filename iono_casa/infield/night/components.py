"""The terms of the covariance of the offsets in space and time.

Places are on the unit plane of `gp.data.Points`, and times are in steps: the median interval
between snapshots. Every term is a Markov process that forgets its past in a time τ, and the last of
its parameters is log τ. The priors are set by hand, and are wide.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp.components.base import Parameters, diagonal_precision
from iono_casa.infield.gp.components.turbulence import Turbulence
from iono_casa.infield.gp.data import Points

P = TypeVar("P", bound=Parameters)

# The step of the finite differences. The kernels are good to 1e-10, so this leaves five digits.
_NUDGE = 1e-5
# The centres of the bumps of `Smooth`, which are as wide as they are far apart.
_BUMP_WIDTH = 0.6
_BUMPS = _BUMP_WIDTH * (np.indices((4, 4)).reshape(2, -1).T - 1.5)
# Which of its three variances each pattern of `Smooth` has.
_GROUPS = np.repeat([0, 1, 2], [2, 4, 2 * len(_BUMPS)])
# The powers of x and y in a wave's envelope.
_POWERS = np.array([[0, 1, 0, 2, 1, 0], [0, 0, 1, 0, 1, 2]])


def with_parameter(part: P, index: int, value: float) -> P:
    """Return a copy with one of its parameters set."""
    theta = part.theta.copy()
    theta[index] = value
    return replace(part, theta=theta)


@dataclass(frozen=True, eq=False)
class Evolving(Parameters, ABC):
    """One term of the covariance. Matrices are indexed [axis, point, axis, point].

    Its decay is exp(-|Δt| / τ), as under random kicks. A `gradual` term has no kinks in time, and
    decays as the Matérn function (1 + l) exp(-l), with l = 2.146 |Δt| / τ.
    """

    gradual: bool = False

    @property
    def decay_steps(self) -> float:
        """The time τ in which the correlation falls to 1/e."""
        return float(np.exp(self.theta[-1]))

    @property
    def decay_rate(self) -> float:
        """The exponent of the decay, for each step."""
        return (2.146 if self.gradual else 1) / self.decay_steps

    def decay(self, times: Floats) -> Floats:
        """Return the decay for each pair of these times."""
        return self._by_lag(times, derivative=False)

    def _by_lag(self, times: Floats, derivative: bool) -> Floats:
        """Return the decay or its derivative in log τ. `times` rise, and many are the same."""
        is_new = np.append(True, times[1:] != times[:-1])
        distinct, number = times[is_new], np.cumsum(is_new) - 1
        # Denormal numbers are slow, so the exponent is limited.
        lags = np.minimum(abs(distinct[:, None] - distinct) * self.decay_rate, 60)
        factor = lags ** (1 + self.gradual) if derivative else 1 + self.gradual * lags
        return np.asarray((factor * np.exp(-lags))[:, number][number])

    @abstractmethod
    def covariance(self, points: Points, times: Floats) -> Floats:
        """Return the covariance of the offsets at these points, each at its own time."""

    @abstractmethod
    def gradient_terms(
        self, points: Points, times: Floats, inverse: Floats, alpha: Floats
    ) -> tuple[Floats, Floats]:
        """Return tr(K⁻¹ D) and D alpha for each parameter, as a `gp` component does."""

    def _nudged(self: P, index: int) -> P:
        return with_parameter(self, index, self.theta[index] + _NUDGE)


@dataclass(frozen=True, eq=False)
class DriftingScreen(Evolving):
    """Turbulence that is carried by the wind (Taylor 1938) and slowly replaced.

        k(r, Δt) = k_turbulence(r - v Δt) decay(Δt)

    `theta` holds the parameters of `Turbulence`, then the two components of v, then log τ.
    """

    @classmethod
    def with_prior(cls, variance: float, usual_speed: float) -> DriftingScreen:
        """Build a screen at rest, from its variance per axis and the speed of a usual wind."""
        still = Turbulence.with_prior(variance, variance, 1.0, 0.5)
        precision = diagonal_precision(*np.ones(len(still.theta)), *[3 * usual_speed] * 2, 3.0)
        precision[:-3, :-3] = still.prior_precision
        return cls(np.r_[still.theta, 0, 0, 1.5], np.r_[still.prior_mean, 0, 0, 2.0], precision)

    @cached_property
    def turbulence(self) -> Turbulence:
        """The screen at one moment."""
        return Turbulence(self.theta[:-3], self.prior_mean[:-3], self.prior_precision[:-3, :-3])

    @property
    def velocity(self) -> Floats:
        """The drift, in field radii a step."""
        return self.theta[-3:-1]

    def moving_at(self, velocity: Floats) -> DriftingScreen:
        """Return the same screen with another drift."""
        return replace(self, theta=np.r_[self.theta[:-3], velocity, self.theta[-1]])

    @property
    def max_step(self) -> Floats:
        return np.append(self.turbulence.max_step, [0.04, 0.04, 1.5])

    def frozen(self, a: Points, b: Points) -> Floats:
        """Return the covariance between two sets of points at one moment."""
        matrix = np.zeros((2, len(a), 2, len(b)))
        self.turbulence.add_covariance(a, b, matrix)
        return matrix

    def carried_back(self, points: Points, times: Floats | float) -> Points:
        """Return the places that the screen over these points had at time zero."""
        xy = points.xy - np.multiply.outer(times, self.velocity)
        # The chart's scale factor belongs to the place on the sky, and not to that on the screen.
        gain = points.kernel_inputs(False, gradient=True)[0][2]
        return Points.at(xy, 0.0, gain)

    def _undecayed(self, points: Points, times: Floats) -> Floats:
        moved = self.carried_back(points, times)
        return self.frozen(moved, moved)

    def covariance(self, points: Points, times: Floats) -> Floats:
        matrix = self._undecayed(points, times)
        matrix *= self.decay(times)[:, None]
        return matrix

    def gradient_terms(
        self, points: Points, times: Floats, inverse: Floats, alpha: Floats
    ) -> tuple[Floats, Floats]:
        base, decay = self._undecayed(points, times), self.decay(times)[:, None]
        traces, products = np.empty(len(self.theta)), np.empty((len(self.theta), *alpha.shape))
        for index in range(len(self.theta)):
            if index < len(self.theta) - 1:
                change = self._nudged(index)._undecayed(points, times)
                change -= base
                change *= decay / _NUDGE
            else:
                change = base * self._by_lag(times, derivative=True)[:, None]
            traces[index] = np.vdot(change, inverse)
            products[index] = (change.reshape(alpha.size, -1) @ alpha.ravel()).reshape(alpha.shape)
        return traces, products


@dataclass(frozen=True, eq=False)
class LowRank(Evolving):
    """A sum of a few patterns Φ, each with a random amplitude of unit variance.

    k = Φ(x, t) Φ(x', t')ᵀ exp(-|Δt| / τ)
    """

    @abstractmethod
    def patterns(self, points: Points, times: Floats | float) -> Floats:
        """Return Φ, shape (2, len(points), patterns)."""

    def _changes(self, points: Points, times: Floats, base: Floats) -> Floats:
        """Return the derivative of Φ, which is `base`, in each parameter but the last."""
        nudged = [self._nudged(k).patterns(points, times) for k in range(len(self.theta) - 1)]
        return np.asarray((np.array(nudged) - base) / _NUDGE)

    def turn(self, interval: float, count: int) -> Floats:
        """Return the matrix R for which Φ(x, t + interval) = Φ(x, t) R, for `count` patterns."""
        return np.eye(count)

    def covariance(self, points: Points, times: Floats) -> Floats:
        flat = self.patterns(points, times).reshape(2 * len(points), -1)
        matrix = (flat @ flat.T.copy()).reshape(2, len(points), 2, -1)
        matrix *= self.decay(times)[:, None]
        return np.asarray(matrix)

    def gradient_terms(
        self, points: Points, times: Floats, inverse: Floats, alpha: Floats
    ) -> tuple[Floats, Floats]:
        base, decay = self.patterns(points, times), self.decay(times)
        changes, by_time = self._changes(points, times, base), self._by_lag(times, True)
        own = np.einsum("apf,ap->pf", base, alpha)
        products = np.einsum("kapf,pf->kap", changes, decay @ own)
        products += np.einsum(
            "apf,kpf->kap", base, decay @ np.einsum("kapf,ap->kpf", changes, alpha)
        )
        traces = 2 * np.tensordot(changes, np.tensordot(inverse * decay[:, None], base), 3)
        last_trace = np.vdot(base, np.tensordot(inverse * by_time[:, None], base))
        last_product = np.einsum("apf,pf->ap", base, by_time @ own)
        return np.r_[traces, last_trace], np.concatenate([products, last_product[None]])


@dataclass(frozen=True, eq=False)
class Smooth(LowRank):
    """Offsets that do not drift and need not be a gradient: affine terms and broad bumps.

    `theta` holds the log variances of the shift, of the other affine terms and of the bumps, then
    log τ. One such term stands all night, one changes slowly, and one is new in each snapshot.
    """

    @classmethod
    def with_prior(cls, variances: Floats, decay_steps: float, decay_width: float) -> Smooth:
        """Build one from its three variances, τ, and the width of the prior on log τ."""
        theta = np.log(np.r_[variances, decay_steps])
        return cls(theta, theta - [1, 1, 2, 0], diagonal_precision(4, 4, 4, decay_width))

    def patterns(self, points: Points, times: Floats | float) -> Floats:
        sizes = np.exp(self.theta[:3] / 2)
        squares = np.sum((points.xy[:, None] - _BUMPS) ** 2, axis=-1)
        found = np.zeros((2, len(points), 6 + 2 * len(_BUMPS)))
        found[..., :6] = points.basis * sizes[_GROUPS[:6]]
        # The squares of the bumps sum to π.
        found[0, :, 6::2] = found[1, :, 7::2] = (
            np.exp(-np.minimum(squares / (2 * _BUMP_WIDTH**2), 60)) * sizes[2] / np.sqrt(np.pi)
        )
        return np.asarray(found * points.ionospheric[:, None])

    def _changes(self, points: Points, times: Floats, base: Floats) -> Floats:
        return np.asarray(base * (np.arange(3)[:, None] == _GROUPS)[:, None, None] / 2)


@dataclass(frozen=True, eq=False)
class MovingWave(LowRank):
    """The gradient of a travelling wave, whose complex amplitude varies a little over the field.

        screen = Re[(a₀ + ε Σ a_i x_i + ε² Σ a_ij x_i x_j) exp(i (κ·x - ω t))]

    The envelope lets the fronts bend. `theta` holds the log of the offsets' variance, log ε², the
    two components of κ, ω, and log τ.
    """

    @classmethod
    def with_prior(cls, variance: float, wavevector: Floats, rate: float) -> MovingWave:
        """Build a wave from a peak of the periodogram."""
        theta = np.r_[np.log(variance), -4.0, wavevector, rate, 4.5]
        mean = np.r_[theta[0], -5.0, wavevector, rate, 5.5]
        return cls(theta, mean, diagonal_precision(3, 2, 2, 2, 0.5, 2))

    @property
    def wavevector(self) -> Floats:
        """κ, in radians a field radius."""
        return self.theta[2:4]

    @property
    def rate(self) -> float:
        """ω, in radians a step."""
        return float(self.theta[4])

    @property
    def max_step(self) -> Floats:
        return np.array([1.5, 1.5, 0.4, 0.4, 0.04, 1.5])

    def patterns(self, points: Points, times: Floats | float) -> Floats:
        x, y = (np.vander(along, 3, increasing=True) for along in points.xy.T)
        (i, j), wavevector = _POWERS, self.wavevector
        slopes = np.array([i * x[:, i - 1] * y[:, j], j * x[:, i] * y[:, j - 1]])
        gradients = slopes + 1j * wavevector[:, None, None] * (x[:, i] * y[:, j])
        sizes = np.exp((self.theta[0] + self.theta[1] * (i + j)) / 2)
        carrier = np.exp(1j * (points.xy @ wavevector - self.rate * times))
        carrier *= points.kernel_inputs(False, gradient=True)[0][2] / np.hypot(*wavevector).clip(
            0.2
        )
        found = gradients * sizes * carrier[:, None]
        return np.asarray(np.ascontiguousarray(found).view(float))

    def turn(self, interval: float, count: int) -> Floats:
        cos, sin = np.cos(self.rate * interval), np.sin(self.rate * interval)
        return np.asarray(np.kron(np.eye(count // 2), [[cos, -sin], [sin, cos]]))
