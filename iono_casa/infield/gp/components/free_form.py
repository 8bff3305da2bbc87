"""Smooth offsets that need not be a gradient."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp import kinds
from iono_casa.infield.gp.components.base import (
    Component,
    StartingScales,
    diagonal_precision,
)
from iono_casa.infield.gp.components.compiled import Compiled


class FreeForm(Compiled):
    """Offsets whose two axes are independent, so that they may have a curl.

        k(r) = v I / (1 + r² / L²)²

    This is the rational quadratic kernel (Rasmussen & Williams 2006, eq. 4.19) with exponent 2
    and length scale L / 2. `theta` holds log v and log 1/L².
    """

    KIND = kinds.FREE

    @classmethod
    def with_prior(cls, expected: float, start: float, fixed: bool = False) -> FreeForm:
        """Build one from its `expected` variance per axis and that to `start` from.

        The prior is set by hand. It holds L near the field's radius, so that noise is not
        fitted.
        """
        theta, mean = np.log([start, 2.0]), np.log([expected, 1.0])
        return cls(theta, mean, diagonal_precision(4.0, 1.5), fixed)

    @classmethod
    def initial(cls, scales: StartingScales) -> list[Component]:
        # Set by hand. Offsets are mostly a gradient, so this starts small, and grows if needed.
        return [cls.with_prior(scales.expected / 100, scales.start / 20)]

    @classmethod
    def initial_joint(cls, scales: StartingScales) -> list[Component]:
        return [replace(part, fixed=True) for part in cls.initial(scales)]

    @classmethod
    def example(cls) -> FreeForm:
        return cls.with_prior(9, 4)

    def finest_length(self, negligible: float) -> float:
        variance, inverse_length2 = np.exp(self.theta)
        return float(0.4 / np.sqrt(inverse_length2)) if variance > negligible else np.inf

    def _unpack(self) -> tuple[Floats, Floats]:
        return np.exp(self.theta), np.diag(np.exp(self.theta))
