"""Refraction in any direction: to first order, and by tracing rays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy import units as u

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.observation import Site
from iono_casa.core.quantities import parse_site
from iono_casa.ionosphere import layers, rays
from iono_casa.ionosphere.first_order import opacity, shell_offsets, site_axes
from iono_casa.theory._layer import Layer
from iono_casa.theory._units import TECU, bare, positive, refuse_opaque

_FLAT = 0 * TECU / u.deg


@dataclass(frozen=True, eq=False)
class Offset:
    """Apparent minus true, as arcs on the sky.

    `east` and `north` lie along rising right ascension and declination of date. `azimuth` and
    `elevation` are the same offset on the horizon's axes.
    """

    east: u.Quantity
    north: u.Quantity
    azimuth: u.Quantity
    elevation: u.Quantity


def horizontal(
    hour_angle: u.Quantity, declination: u.Quantity, site: Any
) -> tuple[u.Quantity, u.Quantity]:
    """Azimuth, from north through east, and elevation."""
    place = _site(site)
    longitude_deg = place.longitude_deg - bare(hour_angle, u.deg, "hour_angle")
    local = (
        sphere.to_xyz(longitude_deg, bare(declination, u.deg, "declination")) @ site_axes(place).T
    )
    from_east_deg, elevation_deg = sphere.to_radec(local)
    return (90 - from_east_deg) % 360 * u.deg, elevation_deg * u.deg


def first_order(
    tec: u.Quantity | Callable[[u.Quantity, u.Quantity], u.Quantity] | Layer,
    frequency: u.Quantity,
    azimuth: u.Quantity,
    elevation: u.Quantity,
    *,
    site: Any,
    north_gradient: u.Quantity = _FLAT,
    east_gradient: u.Quantity = _FLAT,
    height: u.Quantity = 350 * u.km,
) -> Offset:
    """K/f^2 times the gradient of slant TEC, as the observer moves across the ray.

    `tec` is the vertical content of a thin shell at `height`: one value over the site, or a
    function of longitude and latitude. A `Layer` brings its own content and profile. The
    gradients, per degree of latitude and east longitude, are added to it. `site` is a name, text or
    an EarthLocation. The result falls short by about half of Komesaroff's sigma.
    """
    place = _site(site)
    local, frequency_hz = _rays(azimuth, elevation, frequency)
    per_lat = _single(north_gradient, TECU / u.deg, "north_gradient")
    per_lon = _single(east_gradient, TECU / u.deg, "east_gradient")

    def column(lon_deg: Floats, lat_deg: Floats) -> Floats:
        east_deg = layers.east_of(lon_deg, place.longitude_deg)
        if callable(tec):  # longitudes run on through the site's, with no jump at 180 degrees
            own = bare(tec((place.longitude_deg + east_deg) * u.deg, lat_deg * u.deg), TECU, "tec")
        else:
            own = np.asarray(_single(tec.tec if isinstance(tec, Layer) else tec, TECU, "tec"))
        return np.asarray(own + per_lon * east_deg + per_lat * (lat_deg - place.latitude_deg))

    if isinstance(tec, Layer):
        sizes_km = (_single(size, u.km, "a layer") for size in (tec.height, tec.below, tec.above))
        snapshot = layers.IonosphereState(column, (layers.ParabolicLayer(*sizes_km),))
        refuse_opaque(opacity(snapshot, place, local, frequency_hz), frequency_hz)
        shells = snapshot.shells()
    else:
        shells = _above_site(np.array([_single(height, u.km, "height")]), place), np.ones(1)
    wedge, spherical = shell_offsets(column, shells, place, local, frequency_hz)
    return _offset(wedge + spherical, local, place)


def trace_ray(
    density: Callable[[u.Quantity, u.Quantity, u.Quantity], u.Quantity] | Layer,
    frequency: u.Quantity,
    azimuth: u.Quantity,
    elevation: u.Quantity,
    *,
    site: Any,
    heights: u.Quantity | None = None,
) -> Offset:
    """The offset that an interferometer measures toward an apparent direction, by ray tracing.

    `density` is a function of longitude, latitude and height, or a `Layer`. The ray takes one step
    between each two `heights`, and there is a vacuum outside them. The default is every 5 km from
    60 to 2000 km. The magnetic field is left out.
    """
    place = _site(site)
    local, frequency_hz = _rays(azimuth, elevation, frequency)
    if heights is not None:
        levels_km = bare(heights, u.km, "heights")
    elif isinstance(density, Layer):
        edges = density.height - density.below, density.height, density.height + density.above
        edges_km = [_single(edge, u.km, "a layer") for edge in edges]
        levels_km = np.interp(np.linspace(0, 2, 49), [0, 1, 2], edges_km)
    else:
        levels_km = np.arange(60.0, 2001.0, 5.0)
    if levels_km.ndim != 1 or levels_km.size < 2 or (np.diff(levels_km) <= 0).any():
        raise IonoError("heights must be a list of two or more rising heights.")

    def electrons(lon_deg: Floats, lat_deg: Floats, height_km: Floats) -> Floats:
        if isinstance(density, Layer):
            return bare(density.density(height_km * u.km), u.m**-3, "density")
        lon_deg = place.longitude_deg + layers.east_of(lon_deg, place.longitude_deg)
        return bare(density(lon_deg * u.deg, lat_deg * u.deg, height_km * u.km), u.m**-3, "density")

    true = rays.trace(electrons, _above_site(levels_km, place), place, local, frequency_hz).true
    if lost := int((np.isnan(true[..., 0]) & np.isfinite(local[..., 0] + frequency_hz)).sum()):
        raise IonoError(
            f"{lost} of {true[..., 0].size} rays cannot get through: the ionosphere turns them "
            "back. Raise the frequency or the elevation."
        )
    return _offset(-sphere.step_between(local, true), local, place)


def _site(site: Any) -> Site:
    if (place := parse_site(site)) is None:
        raise IonoError(
            "site must be an observatory's name, 'longitude,latitude' or an EarthLocation."
        )
    return place


def _above_site(heights_km: Floats, site: Site) -> Floats:
    if heights_km[0] < site.height_m / 1e3:
        raise IonoError("The ionosphere's heights must be above the site's.")
    return heights_km


def _single(value: Any, unit: Any, name: str) -> float:
    if (numbers := bare(value, unit, name)).size != 1:
        raise IonoError(
            f"{name} must be a single value here. Directions and frequencies may be arrays."
        )
    return float(numbers.item())


def _rays(azimuth: Any, elevation: Any, frequency: Any) -> tuple[Floats, Floats]:
    azimuth_deg, elevation_deg, frequency_hz = np.broadcast_arrays(
        bare(azimuth, u.deg, "azimuth"),
        bare(elevation, u.deg, "elevation"),
        positive(frequency, u.Hz, "frequency"),
    )
    if ((elevation_deg < 0) | (elevation_deg > 90)).any():
        raise IonoError(
            "elevation must be from 0 to 90 degrees: a source below the horizon is not seen."
        )
    return sphere.to_xyz(90 - azimuth_deg, elevation_deg), frequency_hz


def _offset(vectors: Floats, local: Floats, site: Site) -> Offset:
    axes, arcsec = site_axes(site), vectors / sphere.ARCSEC
    east, north = np.moveaxis(
        sphere.components(arcsec @ axes, sphere.east_north(local @ axes)), -1, 0
    )
    leftward, upward = np.moveaxis(sphere.components(arcsec, sphere.east_north(local)), -1, 0)
    return Offset(*(part * u.arcsec for part in (east, north, -leftward, upward)))
