"""What every term of the covariance provides: its laws in time and frequency, and its gradient."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from typing_extensions import Self

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp.data import Points
from iono_casa.infield.gp.parameters import Parameters, Prior

TIME_PARAMETERS = ("drift_x", "drift_y", "rate", "log_lifetime")
# A lifetime, in steps, after which no snapshot tells anything of another.
_AN_INSTANT = 1e-6
# The step of the finite differences. The kernels are good to 1e-10, so this leaves five digits.
_NUDGE = 1e-5
# Places whose covariance is made at once. More take more memory.
_CHUNK = 128
# The l at which the Matérn function (1 + l) exp(-l) has fallen to 1/e.
_MATERN_FALL = 2.146


@dataclass(frozen=True)
class StartingScales:
    """Rough sizes of the offsets, from which terms take their priors and starting values.

    Variances are per axis, in square arcseconds.

    Attributes
    ----------
    noise
        The median variance of one measurement.
    shift
        The squared median offset per axis, plus `noise`.
    scatter
        The variance of the offsets about the median of their time.
    changing
        The variance of that median from time to time.
    expected
        The variance of ionospheric structure on a usual night, which sets the priors.
    start
        The variance of structure from which to optimise.
    axis_ratio, angle_rad
        The ratio of the scatter's principal variances, and the direction of the larger.
    usual_speed
        The speed of a usual wind in field radii a step, or None if there is only one time.
    joint
        True if the frequencies are far enough apart to show a part that does not scale.
    """

    noise: float
    shift: float
    scatter: float
    changing: float
    expected: float
    start: float
    axis_ratio: float
    angle_rad: float
    usual_speed: float | None
    joint: bool


@dataclass(frozen=True, eq=False)
class Term(Parameters, ABC):
    """One term of the covariance of the offsets, with its parameters.

        K(a, b) = g(a) g(b) k(a, b) d(t_a - t_b)

    A subclass gives the kernel k. The gain g scales as 1/frequency², unless the term is `fixed`
    and so belongs to the instrument. The decay is d = exp(-|Δt| / τ), as under random kicks. A
    `gradual` term has no kinks in time, and decays as the Matérn function of order 3/2. τ is the
    parameter "log_lifetime" if there is one, and else `given_lifetime`. Only ionospheric terms
    change with time.
    """

    fixed: bool = False
    gradual: bool = False
    given_lifetime: float = np.inf

    @classmethod
    def initial(cls, scales: StartingScales) -> list[Term]:
        """Return the instances with which every fit starts. By default there are none."""
        return []

    @classmethod
    @abstractmethod
    def example(cls) -> Term:
        """Return an instance with ordinary parameters, on which the tests check the algebra."""

    @abstractmethod
    def add_covariance(self, a: Points, b: Points, matrix: Floats) -> None:
        """Add the covariance of two sets of points to a matrix (2, len(a), 2, len(b))."""

    @abstractmethod
    def variance(self, points: Points) -> Floats:
        """Return the prior covariance of the offset at each point, shape (n, 3)."""

    def covariance(self, a: Points, b: Points) -> Floats:
        """Return the covariance of two sets of points as a matrix (2 len(a), 2 len(b))."""
        matrix = np.zeros((2, len(a), 2, len(b)))
        self.add_covariance(a, b, matrix)
        return matrix.reshape(2 * len(a), 2 * len(b))

    def expand(self, a: Points, b: Points, weights: Floats) -> Floats:
        """Return the covariance of `a`, all of one time, with `b`, times `weights` (2, len(b))."""
        parts = [
            self.covariance(a[k : k + _CHUNK], b) @ weights.ravel()
            for k in range(0, len(a), _CHUNK)
        ]
        return np.hstack([np.zeros((2, 0)), *(part.reshape(2, -1) for part in parts)])

    def _weighted(self, a: Points, b: Points, weights: Floats) -> Floats:
        """Multiply the weights of `expand` by g(b) and the decay."""
        return np.asarray(weights * self.gains(b) * self.decay(a, b)[0, b.epochs[1]])

    def gradient_terms(
        self, points: Points, inverse: Floats, alpha: Floats
    ) -> tuple[Floats, Floats]:
        """Return tr(K⁻¹ D) and D alpha, where D is the derivative of K in each parameter.

        `inverse` is K⁻¹, shape (2, n, 2, n), and `alpha` is K⁻¹ y, shape (2, n). The results have
        shapes (parameters,) and (parameters, 2, n). Parameters past those of `analytic_terms` are
        taken by finite differences.
        """
        traces, products = self.analytic_terms(points, inverse, alpha)
        if not (rest := self.names[len(traces) :]):
            return traces, products
        terms = [self, *(self.updated(**{name: self[name] + _NUDGE}) for name in rest)]
        found = np.empty((len(terms), 1 + alpha.size))
        for row, term in zip(found, terms, strict=True):
            matrix = term.covariance(points, points)
            row[0], row[1:] = np.vdot(matrix, inverse), matrix @ alpha.ravel()
        slopes = (found[1:] - found[0]) / _NUDGE
        more = slopes[:, 1:].reshape(-1, *alpha.shape)
        return np.concatenate([traces, slopes[:, 0]]), np.concatenate([products, more])

    def analytic_terms(
        self, points: Points, inverse: Floats, alpha: Floats
    ) -> tuple[Floats, Floats]:
        """Return `gradient_terms` for as many of the first parameters as have a closed form."""
        return np.zeros(0), np.zeros((0, *alpha.shape))

    def gains(self, points: Points) -> Floats:
        """Return g at each point."""
        return points.instrumental if self.fixed else points.ionospheric

    @cached_property
    def lifetime(self) -> float:
        """The time τ, in steps, in which the correlation falls to 1/e."""
        learned = "log_lifetime" in self.names
        return float(np.exp(min(self["log_lifetime"], 30))) if learned else self.given_lifetime

    @property
    def is_static(self) -> bool:
        """True if the term is the same at every time."""
        return self.lifetime == np.inf

    def exponent(self, lag: Floats | float) -> Floats:
        """Give the exponent of the decay over a `lag` in steps. Denormal numbers are avoided."""
        rate = (_MATERN_FALL if self.gradual else 1) / max(self.lifetime, _AN_INSTANT)
        return np.asarray(np.minimum(np.abs(lag) * rate, 60))

    def decay(self, a: Points, b: Points) -> Floats:
        """Return d between each of the distinct times of `a` and each of those of `b`."""
        if self.is_static:
            return np.ones((len(a.epochs[0]), len(b.epochs[0])))
        exponent = self.exponent(a.epochs[0][:, None] - b.epochs[0])
        return np.asarray((1 + self.gradual * exponent) * np.exp(-exponent))

    def evolving(self, log_lifetime: Prior, **motion: Prior) -> Self:
        """Return the term with a lifetime to learn, and the parameters of its motion."""
        return self.joined(Parameters.of(**motion, log_lifetime=log_lifetime))

    def frozen(self) -> Self:
        """Return the term as it would be if it moved but never decayed."""
        return replace(self.without("log_lifetime"), given_lifetime=np.inf)

    def forgetful(self) -> Self:
        """Return the term as it would be if it were new in every snapshot."""
        return replace(self.without(*TIME_PARAMETERS), given_lifetime=_AN_INSTANT)

    @property
    def velocity(self) -> Floats:
        """The motion of the pattern at the field's centre, in field radii a step."""
        return np.array([self.get("drift_x"), self.get("drift_y")])

    def finest_length(self, negligible: float) -> float:
        """Return the width of the finest detail whose variance exceeds `negligible`.

        The width is on the unit plane, and sets the spacing of the grid that stores the field.
        """
        return np.inf

    def coarsened(self, spacing: float) -> Self:
        """Return the part of the term that a grid of this `spacing` can follow."""
        return self

    def layout(self, points: Points) -> Floats | None:
        """Give the coordinates for `Model.layout`, or None if those of the plane will do."""
        return None
