"""The correlated position errors of the reference survey."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp.components.catalogue_term import CatalogueTerm
from iono_casa.infield.gp.data import Points


@dataclass(frozen=True, eq=False)
class SurveyError(CatalogueTerm):
    """The errors that neighbouring reference sources share. They are given, not learned.

    The kernel is that of `FreeForm`, with v = `variance_arcsec2` and L = `length`.
    """

    variance_arcsec2: float = 0.0
    length: float = 1.0

    @classmethod
    def of(cls, sigma_arcsec: float, length: float) -> SurveyError:
        """Build one from the rms per axis and the separation at which the correlation is 1/4."""
        return cls(np.zeros(0), np.zeros(0), np.zeros((0, 0)), True, sigma_arcsec**2, length)

    @classmethod
    def example(cls) -> SurveyError:
        return cls.of(4.0, 0.3)

    def gradient_terms(
        self, points: Points, inverse: Floats, alpha: Floats
    ) -> tuple[Floats, Floats]:
        return np.zeros(0), np.zeros((0, *alpha.shape))

    def _unpack(self) -> tuple[Floats, Floats]:
        return np.array([self.variance_arcsec2, self.length**-2]), np.zeros((0, 2))
