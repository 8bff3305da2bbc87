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
from iono_casa.core.horizon import site_axes
from iono_casa.core.observation import Site
from iono_casa.core.quantities import parse_site
from iono_casa.ionosphere import layers, rays
from iono_casa.ionosphere.first_order import opacity, shell_offsets
from iono_casa.theory._layer import Layer
from iono_casa.theory._units import TECU, positive, refuse_opaque, to_unit

_NO_GRADIENT = 0 * TECU / u.deg


@dataclass(frozen=True, eq=False)
class Offset:
    """An offset, apparent minus true, as arcs on the sky.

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
    """Return the azimuth, from north through east, and the elevation of a direction."""
    place = _site(site)
    longitude_deg = place.longitude_deg - to_unit(hour_angle, u.deg, "hour_angle")
    local = (
        sphere.to_xyz(longitude_deg, to_unit(declination, u.deg, "declination"))
        @ site_axes(place).T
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
    north_gradient: u.Quantity = _NO_GRADIENT,
    east_gradient: u.Quantity = _NO_GRADIENT,
    height: u.Quantity = layers.PEAK_KM * u.km,
) -> Offset:
    """Return the offset to first order: K/f^2 times the gradient of slant TEC across the ray.

    The result falls short by about half of Komesaroff's sigma.

    Parameters
    ----------
    tec
        The vertical content of a thin shell: one value over the site, or a function of longitude
        and latitude. A `Layer` brings its own content and profile.
    frequency, azimuth, elevation
        The rays. These may be arrays.
    site
        An observatory's name, text or an EarthLocation.
    north_gradient, east_gradient
        TEC per degree of latitude and of east longitude, added to `tec`.
    height
        The height of the thin shell.
    """
    place = _site(site)
    local, frequency_hz = _rays(azimuth, elevation, frequency)
    per_lat = _single(north_gradient, TECU / u.deg, "north_gradient")
    per_lon = _single(east_gradient, TECU / u.deg, "east_gradient")

    def column(lon_deg: Floats, lat_deg: Floats) -> Floats:
        east_deg = layers.east_of(lon_deg, place.longitude_deg)
        if callable(tec):  # longitudes run on through the site's, with no jump at 180 degrees
            own = to_unit(
                tec((place.longitude_deg + east_deg) * u.deg, lat_deg * u.deg), TECU, "tec"
            )
        else:
            own = np.asarray(_single(tec.tec if isinstance(tec, Layer) else tec, TECU, "tec"))
        return np.asarray(own + per_lon * east_deg + per_lat * (lat_deg - place.latitude_deg))

    if isinstance(tec, Layer):
        sizes_km = (_single(size, u.km, "a layer") for size in (tec.height, tec.below, tec.above))
        state = layers.IonosphereState(column, (layers.ParabolicLayer(*sizes_km),))
        refuse_opaque(opacity(state, place, local, frequency_hz), frequency_hz)
        shells = state.shells()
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
    """Return the offset that an interferometer measures, by tracing rays with no magnetic field.

    Parameters
    ----------
    density
        The electron density as a function of longitude, latitude and height, or a `Layer`.
    frequency, azimuth, elevation
        The rays, by their apparent directions. These may be arrays.
    site
        An observatory's name, text or an EarthLocation.
    heights
        A ray takes one step between each two of these, and there is a vacuum outside them. The
        default is every 5 km from 60 to 2000 km, or 48 steps through a `Layer`.
    """
    place = _site(site)
    local, frequency_hz = _rays(azimuth, elevation, frequency)
    if heights is not None:
        levels_km = to_unit(heights, u.km, "heights")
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
            return to_unit(density.density(height_km * u.km), u.m**-3, "density")
        lon_deg = place.longitude_deg + layers.east_of(lon_deg, place.longitude_deg)
        return to_unit(
            density(lon_deg * u.deg, lat_deg * u.deg, height_km * u.km), u.m**-3, "density"
        )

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
    if (numbers := to_unit(value, unit, name)).size != 1:
        raise IonoError(
            f"{name} must be a single value here. Directions and frequencies may be arrays."
        )
    return float(numbers.item())


def _rays(azimuth: Any, elevation: Any, frequency: Any) -> tuple[Floats, Floats]:
    """Return unit vectors on the site's axes and frequencies in Hz, broadcast together."""
    azimuth_deg, elevation_deg, frequency_hz = np.broadcast_arrays(
        to_unit(azimuth, u.deg, "azimuth"),
        to_unit(elevation, u.deg, "elevation"),
        positive(frequency, u.Hz, "frequency"),
    )
    if ((elevation_deg < 0) | (elevation_deg > 90)).any():
        raise IonoError(
            "elevation must be from 0 to 90 degrees: a source below the horizon is not seen."
        )
    return sphere.to_xyz(90 - azimuth_deg, elevation_deg), frequency_hz


def _offset(vectors: Floats, local: Floats, site: Site) -> Offset:
    """Resolve offset vectors, in radians on the site's axes, into an `Offset`."""
    axes, arcsec = site_axes(site), vectors / sphere.ARCSEC
    east, north = np.moveaxis(
        sphere.components(arcsec @ axes, sphere.east_north(local @ axes)), -1, 0
    )
    leftward, upward = np.moveaxis(sphere.components(arcsec, sphere.east_north(local)), -1, 0)
    return Offset(*(part * u.arcsec for part in (east, north, -leftward, upward)))
