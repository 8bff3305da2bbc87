"""Describe the ionosphere of a solution with a few figures on which a pipeline can cut."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.sphere import ARCSEC
from iono_casa.ionosphere.scatter import erickson_rad
from iono_casa.ionosphere.sun import near_sunrise
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField
from iono_casa.solution.info import Quality

STANDARD_HZ = 200e6
# The correlation is found from all pairs of these points, so its cost grows as their square.
_MOST_POINTS = 500
# Fewer offsets than this look aligned by chance.
_FEWEST_FOR_AXES = 5
_UNKNOWN = Quality(None, None, None, None, None, None, None, None)


def quality_of(data: SolutionData) -> Quality:
    """Work out those figures of `Quality` that the solution allows."""
    known, field = data.observation, data.main_field
    quality = _UNKNOWN
    if known.site is not None and known.time_mjd is not None:
        times = [known.time_mjd, *(time for time, _ in data.epochs)]
        quality = replace(quality, sunrise=bool(np.any(near_sunrise(known.site, times))))
    used = data.calibrators
    if data.method != "infield" or not len(used):
        return quality
    xyz, has_axes = sphere.to_xyz(used["ra"], used["dec"]), len(used) >= _FEWEST_FOR_AXES
    measured = np.c_[used["offset_east"], used["offset_north"]]
    measured = sphere.combine(measured, sphere.east_north(xyz))
    if known.frequency_hz is not None:
        standard = sphere.components(measured, field.chart.axes(xyz))
        standard *= (used["frequency"][:, None] / STANDARD_HZ) ** 2
        median = float(np.median(sphere.norm(standard)))
        quality = replace(quality, offset_200mhz_arcsec=median)
        if has_axes:
            quality = replace(quality, activity=activity(median / 60, _principal(standard)[0]))
    xyz = xyz[:: -(-len(xyz) // _MOST_POINTS)]
    fitted = sphere.components(field.offsets(xyz), field.chart.axes(xyz)) / ARCSEC
    fitted -= fitted.mean(axis=0)
    if known.frequency_hz is not None:
        usual = erickson_rad(known.frequency_hz) / ARCSEC
        quality = replace(quality, disturbed=bool(np.sqrt(np.mean(fitted**2)) > usual))
    if data.info.model not in ("affine", "field") or not has_axes or not fitted.any():
        return quality
    share, direction_deg = _principal(fitted)
    return replace(
        quality,
        anisotropy=float(np.sqrt(share / max(1 - share, 1e-6))),
        direction_deg=direction_deg,
        correlation_scale_deg=_correlation_deg(xyz, fitted) if data.info.model == "field" else None,
        non_gradient=_curl_share(field, xyz),
    )


def activity(median_arcmin: float, leading_share: float) -> float:
    """Compute the MWA's figure of ionospheric activity, in the form of cthulhu 0.2.0.

    `leading_share` is the share of the offsets' variance that lies along their leading axis.
    """
    return 25 * median_arcmin + 64 * leading_share**2 * max(leading_share - 0.6, 0)


def _principal(offsets: Floats) -> tuple[float, float]:
    """Give the leading axis's share of the variance, and its degrees from north through east."""
    variances, axes = np.linalg.eigh(np.cov(offsets.T) + 1e-12 * np.eye(2))
    return float(variances[1] / variances.sum()), float(np.degrees(np.arctan2(*axes[:, 1])) % 180)


def _curl_share(field: OffsetField, xyz: Floats) -> float:
    """Give the curl's share of the mean square curl and divergence at the directions `xyz`."""
    axes, step = field.chart.axes(xyz), field.circle.radius_rad / 500
    (xx, xy), (yx, yy) = (
        sphere.components(
            field.offsets(sphere.move(xyz, step * along))
            - field.offsets(sphere.move(xyz, -step * along)),
            axes,
        ).T
        for along in axes.swapaxes(0, 1)
    )
    curl, divergence = np.sum((xy - yx) ** 2), np.sum((xx + yy) ** 2)
    return float(curl / (curl + divergence + 1e-60))


def _correlation_deg(xyz: Floats, offsets: Floats) -> float | None:
    """Find the separation at which the offsets' correlation has fallen to 1/e."""
    first, second = np.triu_indices(len(xyz), 1)
    apart = np.degrees(sphere.separation(xyz[first], xyz[second]))
    ring = (np.sqrt(apart / (apart.max() + 1e-9)) * min(len(xyz) // 3, 40)).astype(int)
    counts = np.bincount(ring)
    filled = counts >= 5
    squares = np.square(offsets[first] - offsets[second]).sum(axis=1)
    structure = np.r_[0, np.bincount(ring, squares)[filled] / counts[filled]]
    middles = np.r_[0, np.bincount(ring, apart)[filled] / counts[filled]]
    level = (1 - 1 / np.e) * squares.mean()
    past = int(np.argmax(structure > level))
    span = slice(past - 1, past + 1)
    return float(np.interp(level, structure[span], middles[span])) if past else None
