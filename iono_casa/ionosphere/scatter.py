"""The irregular refraction that no map, sounder or model sees, as a random field.

Its size is Erickson's rule, grown with zenith angle as a thin screen's gradients are, which
follows Slee & Lee's tables. Half its variance is in travelling disturbances and half is slow and
wide. docs/accuracy.md sets these scales beside measurements.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats, Ints
from iono_casa.ionosphere.first_order import pierce
from iono_casa.ionosphere.layers import EARTH_RADIUS_KM, PEAK_KM

MEDIAN_OVER_RMS = float(np.sqrt(np.log(2)))
"""For the length of a vector with two equal Gaussian components."""

_PARTS = ((0.5, 150.0, 15 / 1440), (0.5, 600.0, 4 / 24))  # share of variance, km, days


def erickson_rad(frequency_hz: Floats | float) -> Floats:
    """Return Erickson's rms offset per axis at the zenith, (80 MHz / f)^2 arcmin, in radians."""
    return np.asarray(60 * sphere.ARCSEC * (80e6 / np.asarray(frequency_hz)) ** 2)


def correlation_in_time(apart_days: Floats) -> Floats:
    """Return the correlation of the offsets in one direction, between times that far apart."""
    return np.asarray(sum(share * np.exp(-apart_days / life) for share, _, life in _PARTS))


@dataclass(frozen=True)
class Sightlines:
    """Rays at some times: where each meets the layer (t, n, 3), and its radial rms (t, n)."""

    times_mjd: Floats
    points_km: Floats
    rms_rad: Floats

    @classmethod
    def along(cls, times_mjd: Floats, local: Floats, frequency_hz: float) -> Sightlines:
        """Build them from directions (t, n, 3) on the site's axes, mirrored if they are down."""
        vertical, sec_k = pierce(np.concatenate([local[..., :2], abs(local[..., 2:])], -1), PEAK_KM)
        rms_rad = erickson_rad(frequency_hz) * np.hypot(sec_k, sec_k**2)
        return cls(np.asarray(times_mjd), vertical * (EARTH_RADIUS_KM + PEAK_KM), rms_rad)

    def __getitem__(self, rows: Ints) -> Sightlines:
        return Sightlines(self.times_mjd[rows], self.points_km[rows], self.rms_rad[rows])


Average = tuple[Sightlines, Floats]
"""Sightlines with a weight for each time."""


def leftover_rad(target: Average, removed: Average | None = None, blur_km: float = 0.0) -> Floats:
    """Return the radial rms (n,) of the target's mean offset, less what calibration removed.

    `blur_km` is how far from its stated direction the calibration may really have been made.
    """
    variance = _covariance(target, target)
    if removed is not None:
        variance = variance + _covariance(removed, removed)
        variance = variance - 2 * _covariance(target, removed, blur_km)
    return np.asarray(np.sqrt(np.maximum(variance, 0)))


def _covariance(one: Average, other: Average, blur_km: float = 0.0) -> Floats:
    """Return the covariance of two weighted means of offsets, summed over both axes."""
    (a, a_weights), (b, b_weights) = one, other
    apart_km = np.hypot(sphere.norm(a.points_km[:, None] - b.points_km), blur_km)
    apart_days = np.abs(a.times_mjd[:, None] - b.times_mjd)[..., None]
    correlation = sum(
        share * np.exp(-((apart_km / size_km) ** 1.5) - apart_days / life_days)
        for share, size_km, life_days in _PARTS
    )
    sizes = (a_weights[:, None] * a.rms_rad)[:, None] * (b_weights[:, None] * b.rms_rad)
    return np.asarray((sizes * correlation).sum(axis=(0, 1)))
