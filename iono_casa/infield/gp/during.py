"""Confine a term to some times, so that windows with models of their own can be solved as one."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp.data import Points
from iono_casa.infield.gp.terms import Linear, Term


@dataclass(frozen=True, eq=False)
class During(Term):
    """An ionospheric `term` at the `times`, and nothing at any other."""

    term: Term = field(default_factory=Linear.example)
    times: tuple[float, ...] = (0.0,)

    @classmethod
    def of_term(cls, term: Term, times: Floats) -> During:
        """Confine a term, whose parameters are then no longer learned."""
        return replace(cls.of(), term=term, times=tuple(times))

    @classmethod
    def example(cls) -> During:
        return cls.of()

    def _masked(self, points: Points) -> Points:
        return replace(points, ionospheric=points.ionospheric * np.isin(points.time, self.times))

    def add_covariance(self, a: Points, b: Points, matrix: Floats) -> None:
        if np.isin(a.epochs[0], self.times).any():
            self.term.add_covariance(self._masked(a), self._masked(b), matrix)

    def expand(self, a: Points, b: Points, weights: Floats) -> Floats:
        if not np.isin(a.epochs[0], self.times).any():
            return np.zeros((2, len(a)))
        own = np.isin(b.time, self.times)
        return self.term.expand(a, b[own], weights[:, own]) if own.any() else np.zeros((2, len(a)))

    def variance(self, points: Points) -> Floats:
        return self.term.variance(self._masked(points))

    def layout(self, points: Points) -> Floats | None:
        return self.term.layout(points)
