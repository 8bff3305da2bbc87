"""The correlated position errors of the reference survey."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp.data import IDENTITY, Points
from iono_casa.infield.gp.terms.compiled import Compiled


@dataclass(frozen=True, eq=False)
class SurveyError(Compiled):
    """The errors that neighbouring reference sources share. They are given, not learned.

    The kernel is that of `FreeForm`, with v = `variance_arcsec2` and L = `length`. It enters the
    covariance of the data, and not that between the data and the places where the field is
    predicted. So it lowers the weight of the data without being corrected.
    """

    KERNEL = "free form"

    variance_arcsec2: float = 0.0
    length: float = 1.0

    @classmethod
    def given(cls, sigma_arcsec: float, length: float) -> SurveyError:
        """Build one from the rms per axis and the separation at which the correlation is 1/4."""
        return replace(cls.of(), fixed=True, variance_arcsec2=sigma_arcsec**2, length=length)

    @classmethod
    def example(cls) -> SurveyError:
        return cls.given(4.0, 0.3)

    def add_covariance(self, a: Points, b: Points, matrix: Floats) -> None:
        if a.measured and b.measured:
            super().add_covariance(a, b, matrix)

    def variance(self, points: Points) -> Floats:
        return np.outer(self.variance_arcsec2 * points.measured * self.gains(points) ** 2, IDENTITY)

    def expand(self, a: Points, b: Points, weights: Floats) -> Floats:
        return super().expand(a, b, weights) if a.measured and b.measured else np.zeros((2, len(a)))

    def _unpack(self) -> tuple[Floats, Floats]:
        return np.array([self.variance_arcsec2, self.length**-2]), np.zeros((0, 2))
