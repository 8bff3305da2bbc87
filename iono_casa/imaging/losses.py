"""Estimate the share of a peak that no field of offsets can restore."""

from __future__ import annotations

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.constants import DAY_S, FWHM_OVER_SIGMA, LIGHT_M_S
from iono_casa.core.horizon import horizon_axes
from iono_casa.imaging.observed import Observed
from iono_casa.ionosphere.layers import PEAK_KM
from iono_casa.solution.content import SolutionData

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
    known, canvas = observed.observation, observed.canvas
    frequency_hz = observed.coverage.frequency_hz
    probes = canvas.circle.with_radius(0.7 * canvas.circle.radius_rad).probes[::4]
    axes, step_rad = canvas.circle.chart.axes(probes), canvas.circle.radius_rad / 100
    spread, losses = observed.coverage.spread, []
    times_s = observed.coverage.times_s
    for time_mjd in times_s[:: len(times_s) // _MOST_TIMES + 1] / DAY_S:
        time_mjd = np.clip(time_mjd, data.epochs[0][0], data.epochs[-1][0]) if data.epochs else None
        mapping = data.at(frequency_hz if data.observation.frequency_hz else None, time_mjd)
        field = mapping.blend[0][1]
        changes = [
            field.offsets(sphere.move(probes, step_rad * axes[:, k])) - field.offsets(probes)
            for k in (0, 1)
        ]
        slopes = np.stack([sphere.components(change, axes) for change in changes], axis=-1)
        slopes *= mapping.scale / step_rad
        distance_m = PEAK_KM * 1e3
        if known.site:
            zenith = horizon_axes(known.site, time_mjd or known.time_mjd or 0.0)[2]
            distance_m /= max(float(zenith @ canvas.centre), _LOWEST_SINE)
        trace = np.einsum("nij,jk,nlk,li->n", slopes, spread, slopes, spread)
        variance = (np.pi * LIGHT_M_S / frequency_hz / distance_m) ** 2 * trace
        losses.append(np.mean(1 - 1 / (1 + variance / 2)))
    return float(np.mean(losses))


def motion_loss(speed_arcsec_s: float, length_s: float, beam_arcsec: float) -> float:
    """Give the share of a peak that is lost as a source moves steadily during an interval.

    Its path, of the speed times the length, widens a Gaussian beam of FWHM `beam_arcsec`.
    """
    variance = (speed_arcsec_s * length_s) ** 2 / 12
    return float(1 - (1 + variance * (FWHM_OVER_SIGMA / beam_arcsec) ** 2) ** -0.5)
