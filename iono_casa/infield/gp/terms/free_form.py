"""Smooth offsets that need not be a gradient."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp.parameters import Prior
from iono_casa.infield.gp.terms.base import StartingScales, Term
from iono_casa.infield.gp.terms.compiled import Compiled


class FreeForm(Compiled):
    """Offsets whose two axes are independent, so that they may have a curl.

        k(r) = v I / (1 + r² / L²)²

    This is the rational quadratic kernel (Rasmussen & Williams 2006, eq. 4.19) with exponent 2
    and length scale L / 2. "log_sharpness" is the log of 1/L².
    """

    KERNEL = "free form"

    @classmethod
    def with_prior(cls, expected: float, start: float) -> FreeForm:
        """Build one from its `expected` variance per axis and that to `start` from.

        The prior is set by hand. It holds L near the field's radius, so that noise is not fitted.
        """
        return cls.of(
            log_variance=Prior(np.log(expected), width=4.0, start=np.log(start)),
            log_sharpness=Prior(0.0, width=1.5, start=np.log(2)),
        )

    @classmethod
    def initial(cls, scales: StartingScales) -> list[Term]:
        # Set by hand. Offsets are mostly a gradient, so this starts small, and grows if needed.
        standing = cls.with_prior(expected=scales.expected / 100, start=scales.start / 20)
        found: list[Term] = [standing, *[replace(standing, fixed=True)] * scales.joint]
        if scales.usual_speed:
            # The part that changes is kept broad, or it would take the place of waves.
            broad = standing.scaled(1 / 4).joined(cls.of(log_sharpness=Prior(-0.4, width=0.3)))
            found.append(broad.evolving(Prior(np.log(10), width=2.5)))
        return found

    @classmethod
    def example(cls) -> FreeForm:
        return cls.with_prior(9, 4)

    def finest_length(self, negligible: float) -> float:
        variance, sharpness = self._raw[0]
        return float(0.4 / np.sqrt(sharpness)) if variance > negligible else np.inf

    def _unpack(self) -> tuple[Floats, Floats]:
        raw = np.exp([self["log_variance"], self["log_sharpness"]])
        return raw, np.diag(raw)
