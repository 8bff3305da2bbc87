"""Estimate the share of a peak that no field of offsets can restore."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.constants import DAY_S, FWHM_OVER_SIGMA, LIGHT_M_S
from iono_casa.core.horizon import horizon_axes
from iono_casa.imaging.observed import Observed
from iono_casa.ionosphere.layers import PEAK_KM
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField

_MOST_TIMES = 20
# The Earth's curvature keeps the screen within about its height over this, however low the field.
_LOWEST_SINE = 0.3
# The rms of the log of the true variance over the predicted one, before the peaks are looked at:
# a screen 250 or 500 km up changes it by a factor of two.
_PRIOR_LOG = 0.5
# No peak is known better than this share in one interval, for the other errors of its model.
_LEAST_PEAK_ERROR = 0.01


@dataclass(eq=False)
class PeakChanges:
    """How the peaks of the sources at `xyz` differ from their model in each interval.

    Each of `intervals` has its time, its mean of (u, v) (u, v)^T, the changes as shares of the
    peaks, and their errors.
    """

    xyz: Floats
    intervals: list[tuple[float, Floats, Floats, Floats]] = field(default_factory=list)

    def add(self, time_mjd: float, spread: Floats, changes: Floats, errors: Floats) -> None:
        """Record an interval."""
        self.intervals.append((time_mjd, spread, changes, errors))


def curvature_loss(observed: Observed, data: SolutionData, peaks: PeakChanges | None) -> float:
    """Give the mean share of a peak that is lost as the screen curves across the array.

    An offset that changes across the sky, with the gradient G, changes across the array too: a
    baseline whose middle is c from the centre looks through the screen as if from a direction c / d
    away, where d is the distance to the screen. Its phase is then off by 2 pi u . G c / d. In a
    Gaussian array the middles spread half as far as the baselines do, so with U = <u u^T>

        variance = (pi wavelength / d)^2 tr(G U G^T U),

    and the peak falls by about 1 - (1 + variance / 2)^-1. Neither d nor the array's shape is known
    well, so the variance is scaled to fit the way in which the `peaks` rise and fall with it.
    """
    circle, times_s = observed.canvas.circle, observed.coverage.times_s
    probes = circle.with_radius(0.7 * circle.radius_rad).probes[::4]
    variances = np.array(
        [
            _variance(observed, data, probes, time_mjd, observed.coverage.spread)
            for time_mjd in times_s[:: len(times_s) // _MOST_TIMES + 1] / DAY_S
        ]
    )
    scale = _fitted_scale(observed, data, peaks) if peaks and len(peaks.xyz) else 1.0
    return float(np.mean(1 - 1 / (1 + scale * variances / 2)))


def slopes_at(offsets: OffsetField, xyz: Floats, step_rad: float) -> Floats:
    """Give the offsets' gradient at these directions, shape (n, offset's axis, step's axis)."""
    axes, here = offsets.chart.axes(xyz), offsets.offsets(xyz)
    changes = [offsets.offsets(sphere.move(xyz, step_rad * axes[:, k])) - here for k in (0, 1)]
    return np.stack([sphere.components(change, axes) for change in changes], axis=-1) / step_rad


def _variance(
    observed: Observed, data: SolutionData, xyz: Floats, time_mjd: float, spread: Floats
) -> Floats:
    """Give the variance of the phases toward each direction, for a screen at the usual height."""
    known, canvas, frequency_hz = (
        observed.observation,
        observed.canvas,
        observed.coverage.frequency_hz,
    )
    within = (
        float(np.clip(time_mjd, data.epochs[0][0], data.epochs[-1][0])) if data.epochs else None
    )
    mapping = data.at(frequency_hz if data.observation.frequency_hz else None, within)
    step_rad = canvas.circle.radius_rad / 100
    slopes = mapping.scale * sum(w * slopes_at(one, xyz, step_rad) for w, one in mapping.blend)
    distance_m = PEAK_KM * 1e3
    if known.site:
        distance_m /= max(
            float(horizon_axes(known.site, time_mjd)[2] @ canvas.centre), _LOWEST_SINE
        )
    trace = np.einsum("nij,jk,nlk,li->n", slopes, spread, slopes, spread)
    return np.asarray((np.pi * LIGHT_M_S / frequency_hz / distance_m) ** 2 * trace)


def _fitted_scale(observed: Observed, data: SolutionData, peaks: PeakChanges) -> float:
    """Fit the factor on the variance to the peaks' changes about their means.

    The means say nothing, since a resolved source's model has taken them in.
    """
    some = peaks.intervals[:: len(peaks.intervals) // (5 * _MOST_TIMES) + 1]
    variances = np.array([_variance(observed, data, peaks.xyz, one[0], one[1]) for one in some])
    changes = np.array([one[2] for one in some])
    weights = 1 / (np.array([one[3] for one in some]) ** 2 + _LEAST_PEAK_ERROR**2)
    logs, costs = np.linspace(-3, 3, 61) * _PRIOR_LOG, []
    for log in logs:
        kept = 1 / (1 + np.exp(log) * variances / 2)
        misses = changes - kept / kept.mean(axis=0)
        misses -= np.average(misses, axis=0, weights=weights)
        costs.append(np.sum(weights * misses**2))
    # Where the peaks scatter more than their errors say, they count for less.
    excess = max(min(costs) / changes.size, 1)
    return float(np.exp(logs[np.argmin(np.array(costs) / excess + (logs / _PRIOR_LOG) ** 2)]))


def motion_loss(speed_arcsec_s: float, length_s: float, beam_arcsec: float) -> float:
    """Give the share of a peak that is lost as a source moves steadily during an interval.

    Its path, of the speed times the length, widens a Gaussian beam of FWHM `beam_arcsec`.
    """
    variance = (speed_arcsec_s * length_s) ** 2 / 12
    return float(1 - (1 + variance * (FWHM_OVER_SIGMA / beam_arcsec) ** 2) ** -0.5)
