"""Compute offsets on a site's sky, finite and smooth enough to be sampled on a grid.

Directions and offsets are vectors (..., 3) on the site's axes: east, north, up. Offsets and phase
slopes are in radians.
"""

from __future__ import annotations

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.observation import Site
from iono_casa.ionosphere.first_order import first_order, opacity
from iono_casa.ionosphere.layers import IonosphereState
from iono_casa.ionosphere.rays import trace

TRACE_ABOVE = 0.05
"""The opacity at which the first-order form is about 3% short."""
MOST_OPACITY = 0.9
"""A ray of higher opacity is nearly turned back, and is treated as if it had this one."""

# Directions under the horizon are evaluated at most this far below it, where the formulas hold.
_DIP_RAD = np.radians(2.0)
# Below this sine of the elevation, accuracy is traded for offsets that stay finite.
_LOW = np.sin(np.radians(8.0))


def elevation_deg(local: Floats) -> Floats:
    """Give the elevation of directions on the site's axes."""
    return np.asarray(np.degrees(np.arcsin(np.clip(local[..., 2], -1, 1))))


def direction(azimuth_rad: Floats | float, elevation_rad: Floats | float) -> Floats:
    """Make unit vectors from an elevation and an azimuth from north through east."""
    return sphere.to_xyz(90 - np.degrees(azimuth_rad), np.degrees(elevation_rad))


def lifted(local: Floats) -> Floats:
    """Raise directions that are below the horizon to just under it, and leave the others."""
    elevation = np.radians(elevation_deg(local))
    eased = direction(
        np.arctan2(local[..., 0], local[..., 1]), _DIP_RAD * np.tanh(elevation / _DIP_RAD)
    )
    return np.where(local[..., 2:] < 0, eased, local)


def refraction(
    snapshot: IonosphereState, site: Site, local: Floats, frequency_hz: Floats | float, traced: bool
) -> Floats:
    """Compute the wedge and spherical offsets (2, n, 3) toward apparent directions `local` (n, 3).

    Rays are `traced`, or else the first-order formula is used.
    """
    seen = lifted(local)
    if traced:
        parts = _traced(snapshot, site, seen, frequency_hz)
    else:
        parts = np.stack(first_order(snapshot, site, seen, frequency_hz))
    # Under the horizon the offsets at the horizon carry on, and fade out toward the nadir.
    pairs = sphere.components(parts, sphere.east_north(seen))
    fade = 1 - np.minimum(local[..., 2:], 0) ** 2
    return np.asarray(sphere.combine(pairs, sphere.east_north(local)) * fade)


def _traced(
    snapshot: IonosphereState, site: Site, local: Floats, frequency_hz: Floats | float
) -> Floats:
    # A ray that is nearly turned back is traced at a frequency that just lets it through.
    excess = opacity(snapshot, site, local, frequency_hz) / MOST_OPACITY
    passing_hz = frequency_hz * np.sqrt(np.maximum(excess, 1))
    wedge, spherical = first_order(snapshot, site, local, passing_hz)
    steps = 12 if excess.max() > 0.5 else 4
    true = trace(snapshot.density, snapshot.levels_km(steps), site, local, passing_hz).true
    extra = np.nan_to_num(-sphere.step_between(local, true) - wedge - spherical)
    # The split is only for show: what first order missed is shared out by size.
    sizes = sphere.norm(np.stack([wedge, spherical]))[..., None] + 1e-30
    return np.asarray(np.stack([wedge, spherical]) + extra * sizes / sizes.sum(axis=0))


def ground_slope(offsets: Floats, local: Floats) -> Floats:
    """Convert offsets (..., 3) to the phase slope (..., 2) that causes them on a level array."""
    level, upward = local[..., :2], offsets[..., 2:]
    rise = local[..., 2:]
    extra = (rise - _eased(rise)) * upward / np.maximum(1 - rise**2, 0.5)
    return np.asarray(offsets[..., :2] + extra * level)


def offsets_of_slope(slope: Floats, local: Floats) -> Floats:
    """Give the offsets (..., 3) that a phase slope (..., 2) across a level array causes.

    Antenna gains hold one such slope, so this is what calibration takes from the whole sky.
    """
    level, rise = local[..., :2], local[..., 2:]
    upward = -sphere.dot(slope, level)[..., None] / _eased(rise)
    extra = (rise - _eased(rise)) * upward / np.maximum(1 - rise**2, 0.5)
    fade = 1 - np.minimum(rise, 0) ** 2
    return np.asarray(np.concatenate([slope - extra * level, upward], axis=-1) * fade)


def _eased(rise: Floats) -> Floats:
    """Keep the sine of the elevation from zero, where a level array has no resolution."""
    return np.where(rise > _LOW, rise, _LOW / 2 + np.maximum(rise, 0) ** 2 / (2 * _LOW))
