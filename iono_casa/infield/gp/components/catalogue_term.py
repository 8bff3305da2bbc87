"""The base of the components that are errors of the catalogues, and are not corrected."""

from __future__ import annotations

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp import kinds
from iono_casa.infield.gp.components.compiled import Compiled
from iono_casa.infield.gp.data import IDENTITY, Points


class CatalogueTerm(Compiled):
    """An error that several measured offsets share, and that is no part of the field.

    It enters the covariance of the data, and not that between the data and the places where the
    field is predicted. So it lowers the weight of the data without being corrected.
    """

    KIND = kinds.FREE

    def add_covariance(self, a: Points, b: Points, matrix: Floats) -> None:
        if a.measured and b.measured:
            super().add_covariance(a, b, matrix)

    def variance(self, points: Points) -> Floats:
        gain = self._kernel_inputs(points)[0][2]
        return np.outer(self._raw[0][0] * points.measured * gain**2, IDENTITY)
