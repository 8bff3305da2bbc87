"""A source's own offset, the same in every input."""

from __future__ import annotations

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp.components.base import (
    Component,
    StartingScales,
    diagonal_precision,
)
from iono_casa.infield.gp.components.catalogue_term import CatalogueTerm


class SourceOffset(CatalogueTerm):
    """An offset that a source shows in every input and shares with no neighbour, as a double
    does.

        k(r) = v I at r = 0, and zero elsewhere

    `theta` holds log v. One that is not `fixed` grows toward low frequencies, as the centroid of
    a double moves toward its steeper component.
    """

    # 1 / length squared. At a hundred-thousandth of the field's radius a source meets only itself.
    _INVERSE_LENGTH2 = 1e10

    @classmethod
    def with_prior(cls, variance: float, fixed: bool = True) -> SourceOffset:
        """Start at this variance, with a prior width, set by hand, of 3 in its log."""
        return cls(np.log([variance]), np.log([variance]), diagonal_precision(3.0), fixed)

    @classmethod
    def initial_joint(cls, scales: StartingScales) -> list[Component]:
        # Without the second, what differs between a double's bands would pass for fine turbulence.
        return [cls.with_prior(scales.noise / 2, fixed) for fixed in (True, False)]

    @classmethod
    def example(cls) -> SourceOffset:
        return cls.with_prior(3.0)

    def _unpack(self) -> tuple[Floats, Floats]:
        variance = np.exp(self.theta[0])
        return np.array([variance, self._INVERSE_LENGTH2]), np.array([[variance, 0.0]])
