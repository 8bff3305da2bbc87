"""The Sun as a site sees it."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.horizon import horizon_axes
from iono_casa.core.observation import Site

# The F layer is lit once the Sun is 18 degrees under the horizon, and fills for some hours.
_DAWN_DEG = (-18.0, 15.0)


def sun_xyz(time_mjd: ArrayLike) -> Floats:
    """Return the Sun's ICRS direction, to a few arcminutes, from the Earth's mean orbit."""
    days = np.asarray(time_mjd, float) - 51544.5
    anomaly = np.radians(357.529 + 0.98560028 * days)
    longitude = anomaly + np.radians(282.937 + 1.915 * np.sin(anomaly) + 0.02 * np.sin(2 * anomaly))
    obliquity = np.radians(23.439)
    along = np.sin(longitude)
    return np.stack(
        [np.cos(longitude), along * np.cos(obliquity), along * np.sin(obliquity)], axis=-1
    )


def near_sunrise(site: Site, time_mjd: ArrayLike) -> Bools:
    """Tell whether the Sun is rising, between 18 degrees below the horizon and 15 above it."""
    local = sphere.components(sun_xyz(time_mjd), horizon_axes(site, time_mjd))
    elevation_deg = np.degrees(np.arcsin(local[..., 2]))
    low, high = _DAWN_DEG
    return np.asarray((local[..., 0] > 0) & (elevation_deg > low) & (elevation_deg < high))
