"""Refraction to first order in 1/f^2, in any direction.

The apparent direction is the true one plus K/f^2 times the gradient of slant TEC as the observer
moves across the ray. Directions and offsets are vectors (..., 3) on the site's axes: east,
north, up.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.horizon import site_axes
from iono_casa.core.observation import Site
from iono_casa.ionosphere.layers import EARTH_RADIUS_KM, TECU, IonosphereState, K

_STEP_RAD = 2e-4  # 1.3 km along a shell


def pierce(local: Floats, height_km: Floats | float, site_km: float = 0.0) -> tuple[Floats, Floats]:
    """Return the vertical at each ray's pierce point in a shell, and sec k there.

    k is the angle between the ray and that vertical. Both vectors are on the site's axes.
    """
    ratio = (EARTH_RADIUS_KM + site_km) / (EARTH_RADIUS_KM + np.asarray(height_km))
    rise = ratio * local[..., 2]
    cos_k = np.sqrt(1 - ratio**2 + rise**2)
    vertical = (cos_k - rise)[..., None] * local
    vertical[..., 2] += ratio
    return vertical, 1 / cos_k


def pierce_lonlat(site: Site, local: Floats, height_km: float) -> tuple[Floats, Floats]:
    """Return the longitude and latitude in degrees of each ray's pierce point in a shell."""
    return sphere.to_radec(pierce(local, height_km, site.height_m / 1e3)[0] @ site_axes(site))


def shell_offsets(
    tec: Callable[[Floats, Floats], Floats],
    shells: tuple[Floats, Floats],
    site: Site,
    local: Floats,
    frequency_hz: Floats | float,
) -> tuple[Floats, Floats]:
    """Return the wedge and spherical offsets, in radians, through a set of thin shells.

    Parameters
    ----------
    tec
        Gives the vertical TEC in TECU at longitudes and latitudes in degrees.
    shells
        The height in km of each shell, and its fraction of the TEC.
    site, local
        The observer, and unit vectors along the rays on its axes.
    frequency_hz
        One frequency, or one for each ray.
    """
    heights_km, shares = shells
    axes, ray = site_axes(site), local[..., None, :]
    vertical, sec_k = pierce(ray, heights_km, site.height_m / 1e3)
    place = vertical @ axes
    along = sphere.east_north(place)
    around = place[..., None, :] + _STEP_RAD * np.concatenate([along, -along], axis=-2)
    samples = tec(*sphere.to_radec(around))
    slope = sphere.combine((samples[..., :2] - samples[..., 2:]) / (2 * _STEP_RAD), along) @ axes.T
    column, sec_k = samples.mean(axis=-1, keepdims=True), sec_k[..., None]
    # A step across the ray slides the pierce point along the shell, and tilts the ray against it.
    wedge = sec_k * (slope - vertical * sec_k * sphere.dot(slope, ray)[..., None])
    spherical = column * sec_k**2 * (vertical * sec_k - ray)
    weights = K * TECU * shares / ((EARTH_RADIUS_KM + heights_km) * 1e3)
    scale = 1 / np.square(frequency_hz)[..., None]
    return weights @ wedge * scale, weights @ spherical * scale


def first_order(
    state: IonosphereState, site: Site, local: Floats, frequency_hz: Floats | float
) -> tuple[Floats, Floats]:
    """Return the wedge and spherical offsets, in radians, of rays through this ionosphere."""
    return shell_offsets(state.tec, state.shells(), site, local, frequency_hz)


def opacity(
    state: IonosphereState, site: Site, local: Floats, frequency_hz: Floats | float
) -> Floats:
    """Return Komesaroff's sigma, (critical frequency x sec k / f)^2. At 1 a ray is reflected.

    The first-order offsets fall short by 0.4 of it for the wedge, and 0.6 for the spherical part.
    """
    sigma = np.zeros(local.shape[:-1])
    for layer in state.layers:
        lon_deg, lat_deg = pierce_lonlat(site, local, layer.peak_km)
        density = state.density(lon_deg, lat_deg, np.asarray(layer.peak_km))
        sec_k = pierce(local, layer.peak_km, site.height_m / 1e3)[1]
        sigma = np.maximum(sigma, 2 * K * density * (sec_k / frequency_hz) ** 2)
    return sigma
