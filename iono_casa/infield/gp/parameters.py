"""Named parameters with a Gaussian prior.

Variances and lengths are held as natural logarithms, so that they stay positive. A parameter whose
name starts with `VARIANCE` multiplies a part of the covariance, which `averaging` relies on.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from typing_extensions import Self

from iono_casa.core.arrays import Floats

VARIANCE = "log_variance"


class Prior(NamedTuple):
    """A parameter's prior `mean` and standard deviation, and where the optimiser is to `start`.

    `max_step` limits one step of the optimiser. Longer ones converge sooner but overshoot more
    often. Without a `start`, the parameter starts at its mean.
    """

    mean: float
    width: float
    start: float | None = None
    max_step: float = 2.0


@dataclass(frozen=True, eq=False)
class Parameters:
    """The `values` of some parameters, in the order of `names`, and their joint prior."""

    names: tuple[str, ...]
    values: Floats
    prior_mean: Floats
    prior_precision: Floats
    max_step: Floats

    @classmethod
    def of(cls, **priors: Prior) -> Self:
        """Build parameters whose priors are independent."""
        rows = [
            (p.mean if p.start is None else p.start, *p[:2], p.max_step) for p in priors.values()
        ]
        values, means, widths, steps = np.array(rows, float).reshape(-1, 4).T
        return cls(tuple(priors), values, means, np.diag(widths**-2.0), steps)

    def __getitem__(self, name: str) -> float:
        return float(self.values[self.names.index(name)])

    def get(self, name: str) -> float:
        """Give a parameter's value, or zero if there is none of that name."""
        return self[name] if name in self.names else 0.0

    def updated(self, **values: float) -> Self:
        """Return a copy with these values."""
        changed = self.values.copy()
        changed[[self.names.index(name) for name in values]] = list(values.values())
        return replace(self, values=changed)

    def joined(self, other: Parameters) -> Self:
        """Return a copy that has the other's parameters last, in place of any of the same name."""
        own = self.without(*other.names)
        return replace(
            own,
            names=own.names + other.names,
            values=np.r_[own.values, other.values],
            prior_mean=np.r_[own.prior_mean, other.prior_mean],
            prior_precision=block_diag(own.prior_precision, other.prior_precision),
            max_step=np.r_[own.max_step, other.max_step],
        )

    def without(self, *names: str) -> Self:
        """Return a copy that lacks these parameters."""
        kept = [k for k, name in enumerate(self.names) if name not in names]
        return replace(
            self,
            names=tuple(self.names[k] for k in kept),
            values=self.values[kept],
            prior_mean=self.prior_mean[kept],
            prior_precision=self.prior_precision[np.ix_(kept, kept)],
            max_step=self.max_step[kept],
        )

    def scaled(self, factor: float) -> Self:
        """Multiply every variance, and its prior mean, by `factor`."""
        change = np.log(factor) * np.array([name.startswith(VARIANCE) for name in self.names])
        return replace(self, values=self.values + change, prior_mean=self.prior_mean + change)

    def as_prior(self, narrowing: float) -> Self:
        """Centre the prior on the present values, and divide its widths by `narrowing`."""
        precision = self.prior_precision * narrowing**2
        return replace(self, prior_mean=self.values, prior_precision=precision)

    @property
    def log_prior(self) -> float:
        """The log of the prior's density at the values, less that at its mean."""
        away = self.values - self.prior_mean
        return float(-away @ self.prior_precision @ away / 2)
