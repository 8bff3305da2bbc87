"""The gradient of a turbulent screen of electron content."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp.data import IDENTITY, Points
from iono_casa.infield.gp.parameters import Parameters, Prior
from iono_casa.infield.gp.terms.base import StartingScales, Term
from iono_casa.infield.gp.terms.compiled import Compiled

# Six octaves reach 1/32 of the widest scale. More would follow finer detail at more cost for each
# pair of points. `kernels._screen` is unrolled for this number.
SCALES = tuple(f"log_variance_{octave}" for octave in range(6))
# The prior on the log spectrum, set by hand: a tighter one steadies a fit to few sources, and a
# wider one follows an unusual night. It peaks at the second scale and falls by this much an octave.
_FALL = 0.6
# It may move as a whole, tilt (an octave), bend at each scale, and vary from scale to scale.
_LEVEL_WIDTH, _TILT_WIDTH, _BEND_WIDTH, _SCALE_WIDTH = 2.5, 1.0, 1.5, 1.0


class Turbulence(Compiled):
    """The gradient of an anisotropic random screen, whose spectrum is learned.

    The screen's covariance at separation r is a sum of squared exponentials (Rasmussen &
    Williams 2006, eq. 4.9) whose length scales halve. That of its gradient is minus the Hessian
    (their section 9.4):

        screen    c(r) = Σ_j w_j e_j / 4^j,  with e_j = exp(-4^j rᵀAr / 2)
        offsets   k(r) = -∇∇ᵀ c = Σ_j w_j e_j (A - 4^j A r rᵀ A)

    A is the matrix of inverse squared lengths of the widest scale, and w_j = 2 v_j / tr A, so
    that v_j is the variance per axis on scale j. "log_sharpness" is the log of A's eigenvalue
    across the structure, "log_ratio" that of its ratio to the other, and "angle" the direction
    across, in radians. In a series the wind carries the screen (Taylor 1938), and r becomes
    r - drift Δt.
    """

    KERNEL = "screen"

    @classmethod
    def with_prior(cls, expected: float, start: float, ratio: float, angle: float) -> Turbulence:
        """Build a screen from its `expected` variance per axis and that to `start` from.

        `ratio` and `angle` are the starting ratio of A's eigenvalues, and the direction across.
        """
        octave = np.arange(len(SCALES)) - 1.0
        log_shares = -_FALL * np.abs(octave) - 1
        bends = np.maximum(octave[:, None] - np.arange(len(SCALES) - 2), 0)
        covariance = _LEVEL_WIDTH**2 + _TILT_WIDTH**2 * np.outer(octave, octave)
        covariance += _BEND_WIDTH**2 * bends @ bends.T + _SCALE_WIDTH**2 * np.eye(len(SCALES))
        spectrum = Parameters(
            names=SCALES,
            values=np.log(start) + log_shares,
            prior_mean=np.log(expected) + log_shares,
            prior_precision=np.linalg.inv(covariance),
            max_step=np.full(len(SCALES), 2.5),
        )
        return cls.of(
            log_sharpness=Prior(0.0, width=1.0, max_step=0.7),
            log_ratio=Prior(0.0, width=2.5, start=np.log(ratio), max_step=1.5),
            angle=Prior(angle, width=30.0, max_step=0.4),
        ).joined(spectrum)

    @classmethod
    def initial(cls, scales: StartingScales) -> list[Term]:
        screen = cls.with_prior(scales.expected, scales.start, scales.axis_ratio, scales.angle_rad)
        if not scales.usual_speed:
            return [screen]
        wind = Prior(0.0, width=3 * scales.usual_speed, max_step=0.04)
        lifetime = Prior(2.0, width=3.0, start=1.5, max_step=1.5)
        return [screen.evolving(lifetime, drift_x=wind, drift_y=wind)]

    @classmethod
    def example(cls) -> Turbulence:
        return cls.with_prior(100, 100, 4.0, 0.6)

    def as_background(self, expected: float, start: float) -> Turbulence:
        """Return a round screen with these variances, which moves and decays as this one does."""
        fresh = self.with_prior(expected, start, 1.0, self["angle"])
        return replace(fresh.joined(self.without(*fresh.names)), given_lifetime=self.given_lifetime)

    @property
    def expected_variance(self) -> float:
        """The variance per axis at the mean of the prior."""
        return float(replace(self, values=self.prior_mean).spectrum[1].sum())

    @property
    def elongation(self) -> float:
        """The length of the structures divided by their width."""
        return float(np.exp(abs(self["log_ratio"]) / 2))

    @property
    def spectrum(self) -> tuple[Floats, Floats]:
        """The length scales across the structure, and the variance per axis on each."""
        widest = np.exp(-(self["log_sharpness"] + max(-self["log_ratio"], 0)) / 2)
        return widest / 2.0 ** np.arange(len(SCALES)), np.exp([self[name] for name in SCALES])

    def finest_length(self, negligible: float) -> float:
        widths, variances = self.spectrum
        return float(widths[variances > negligible].min(initial=np.inf))

    def coarsened(self, spacing: float) -> Turbulence:
        # A scale under about half the spacing would show as spikes at the grid's nodes.
        fine = np.array(SCALES)[self.spectrum[0] < 0.55 * spacing]
        return self.updated(**dict.fromkeys(fine.tolist(), -40.0))

    def gains(self, points: Points) -> Floats:
        return super().gains(points) * points.chart_scale

    def _rows(self, points: Points) -> Floats:
        rows = super()._rows(points)
        if "drift_x" in self.names:
            rows[:2] -= np.outer(self.velocity, points.time)
        return rows

    def _unpack(self) -> tuple[Floats, Floats]:
        across = np.exp(self["log_sharpness"])
        along = across / np.exp(self["log_ratio"])
        cos, sin = np.cos(self["angle"]), np.sin(self["angle"])
        projector = np.array([cos * cos, cos * sin, sin * sin])
        turned = np.array([-2 * cos * sin, cos * cos - sin * sin, 2 * cos * sin])
        shape = across * projector + along * (IDENTITY - projector)
        weights = self.spectrum[1] * 2 / (across + along)
        jacobian = np.diag(np.concatenate([np.zeros(3), weights]))
        by_sharpness, by_ratio, by_angle = jacobian[:3]
        by_sharpness[:3], by_sharpness[3:] = shape, -weights
        by_ratio[:3], by_ratio[3:] = along * (projector - IDENTITY), weights / (1 + across / along)
        by_angle[:3] = (across - along) * turned
        return np.concatenate([shape, weights]), jacobian
