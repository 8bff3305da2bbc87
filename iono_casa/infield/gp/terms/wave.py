"""A travelling ionospheric disturbance."""

from __future__ import annotations

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp.data import Points
from iono_casa.infield.gp.parameters import Prior
from iono_casa.infield.gp.terms.compiled import Compiled

# Set by hand. The error of the wave vector cuts the coherence to a 1/L² of this many times the
# resolvable share of the wave's variance.
_WAVEVECTOR_DOUBT = 100.0
# A misalignment is kept if its square exceeds this many times that share, about 2.5 sigma.
_MISALIGNMENT_LIMIT = 6.0


class Wave(Compiled):
    """A plane wave that loses phase coherence with distance.

        k(r, Δt) = v cos(κ·r - ω Δt) p pᵀ / (1 + r² / L²)

    κ is the wave vector, ω the "rate" in radians a step, L the coherence length and p the unit
    vector along the offsets. This is one term of a spectral mixture (Wilson & Adams 2013), with a
    rational quadratic envelope in place of their Gaussian. "log_incoherence" is the log of 1/L²,
    and "misalignment" the angle from κ to p, which is zero for a gradient.
    """

    KERNEL = "wave"

    @classmethod
    def with_prior(cls, variance: float, wavevector: Floats, misalignment: float) -> Wave:
        """Build a wave from a peak of the periodogram.

        The prior is set by hand. It expects coherence over e^2.5, or 12, field radii: a longer
        one carries the wave further across gaps, and a shorter one lets its fronts bend.
        """
        return cls.of(
            log_variance=Prior(np.log(variance), width=3.0),
            log_incoherence=Prior(-5.0, width=4.0, start=-4.0, max_step=2.5),
            wavevector_x=Prior(wavevector[0], width=3.0, max_step=0.5),
            wavevector_y=Prior(wavevector[1], width=3.0, max_step=0.5),
            misalignment=Prior(0.0, width=0.7, start=misalignment, max_step=0.3),
        )

    def travelling(self, rate: float) -> Wave:
        """Return the wave with that ω. Its prior, set by hand, keeps it in step for long."""
        lifetime = Prior(5.5, width=2.0, start=4.5, max_step=1.5)
        return self.evolving(lifetime, rate=Prior(rate, width=0.5, max_step=0.04))

    @classmethod
    def example(cls) -> Wave:
        return cls.with_prior(80, np.array([5.0, -3]), 0.2)

    @property
    def wavevector(self) -> Floats:
        """κ, in radians a field radius."""
        return np.array([self["wavevector_x"], self["wavevector_y"]])

    def with_fit_errors(self, variance: float, radius: float) -> Wave:
        """Allow for the errors of this wave's own parameters, which the fit takes as exact.

        `variance` is the least that the data can resolve, and `radius` is the field's on the
        chart. The coherence length is cut to match the error of the wave vector, and a
        misalignment that is not significant is dropped. Fronts may also bend, since those that
        are straight in the ionosphere are curved on the chart.
        """
        share = variance / np.exp(self["log_variance"])
        incoherence = np.exp(self["log_incoherence"]) + min(_WAVEVECTOR_DOUBT * share, 1)
        # Projections differ by a cubic in the phase, to which the envelope gives a variance 8/L⁶.
        edge_phase = np.hypot(*self.wavevector) * radius**2 / 4
        bending = min((edge_phase / 2) ** 2 / 8, 1) ** (1 / 3)
        is_misaligned = self["misalignment"] ** 2 > _MISALIGNMENT_LIMIT * share
        return self.updated(
            log_incoherence=np.log(max(incoherence, bending)),
            misalignment=self["misalignment"] if is_misaligned else 0.0,
        )

    def finest_length(self, negligible: float) -> float:
        return float(1 / (np.hypot(*self.wavevector) + 2 * np.exp(self["log_incoherence"] / 2)))

    def gains(self, points: Points) -> Floats:
        return super().gains(points) * points.chart_scale

    def _rows(self, points: Points) -> Floats:
        phase = points.xy @ self.wavevector - self.get("rate") * points.time
        return np.array([*points.xy.T, self.gains(points), np.cos(phase), np.sin(phase)])

    def _unpack(self) -> tuple[Floats, Floats]:
        variance, incoherence = np.exp([self["log_variance"], self["log_incoherence"]])
        kx, ky = self.wavevector
        jacobian = np.diag([variance, incoherence, 1, 1, 1])
        jacobian[2:4, 4] = np.array([-ky, kx]) / (kx * kx + ky * ky)  # p turns with κ
        direction = np.arctan2(ky, kx) + self["misalignment"]
        return np.array([variance, incoherence, kx, ky, direction]), jacobian
