"""Estimate the share of a peak that no field of offsets can restore."""

from __future__ import annotations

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


def curvature_loss(observed: Observed, data: SolutionData) -> float:
    """Give the mean share of a peak that is lost as the screen curves across the array.

    An offset that changes across the sky, with the gradient G, changes across the array too: a
    baseline whose middle is c from the centre looks through the screen as if from a direction c / d
    away, where d is the distance to the screen. Its phase is then off by 2 pi u . G c / d. In a
    Gaussian array the middles spread half as far as the baselines do, so with U = <u u^T>

        variance = (pi wavelength / d)^2 tr(G U G^T U),

    and the peak falls by about 1 - (1 + variance / 2)^-1.
    """
    circle, times_s = observed.canvas.circle, observed.coverage.times_s
    probes = circle.with_radius(0.7 * circle.radius_rad).probes[::4]
    variances = np.array(
        [
            _variance(observed, data, probes, time_mjd, observed.coverage.spread)
            for time_mjd in times_s[:: len(times_s) // _MOST_TIMES + 1] / DAY_S
        ]
    )
    return float(np.mean(1 - 1 / (1 + variances / 2)))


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


def motion_loss(speed_arcsec_s: float, length_s: float, beam_arcsec: float) -> float:
    """Give the share of a peak that is lost as a source moves steadily during an interval.

    Its path, of the speed times the length, widens a Gaussian beam of FWHM `beam_arcsec`.
    """
    variance = (speed_arcsec_s * length_s) ** 2 / 12
    return float(1 - (1 + variance * (FWHM_OVER_SIGMA / beam_arcsec) ** 2) ** -0.5)
