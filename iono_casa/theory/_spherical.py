"""Refraction by a spherically stratified ionosphere, as Crane's LWA memo of 2010 gives it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from astropy import units as u

from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.ionosphere.layers import EARTH_RADIUS_KM, K
from iono_casa.theory._layer import Layer
from iono_casa.theory._units import arcmin, positive, refuse_opaque, to_unit, zenith_rad

_EARTH_M = EARTH_RADIUS_KM * 1e3


def _check_penetration(
    density: Floats, radius_ratio: Floats, zenith: Floats, frequency_hz: Floats
) -> None:
    """Refuse a ray that is reflected. `radius_ratio` is the radius over the Earth's."""
    sigma = 2 * K * density / frequency_hz**2 / (1 - (np.sin(zenith) / radius_ratio) ** 2)
    refuse_opaque(sigma, frequency_hz)


def hagfors(
    height: u.Quantity, density: u.Quantity, frequency: u.Quantity, zenith_angle: u.Quantity
) -> u.Quantity:
    """Return the bending toward the zenith by any profile: Hagfors' integral (Crane, eq. 2).

    The density is sampled at rising heights. The integral is of first order in 1/frequency^2,
    and takes the true zenith angle.
    """
    from scipy.integrate import trapezoid

    height_m, electrons = positive(height, u.m, "height"), to_unit(density, u.m**-3, "density")
    if height_m.ndim != 1 or height_m.size < 2 or (np.diff(height_m) <= 0).any():
        raise IonoError("height must be a list of two or more rising heights.")
    if electrons.shape[-1:] != height_m.shape:
        raise IonoError("density must have one value for each height.")
    zenith = zenith_rad(zenith_angle)[..., None]
    frequency_hz = positive(frequency, u.Hz, "frequency")[..., None]
    radius_ratio = 1 + height_m / _EARTH_M
    _check_penetration(electrons, radius_ratio, zenith, frequency_hz)
    integrand = (
        np.sin(zenith) * radius_ratio * electrons * (radius_ratio**2 - np.sin(zenith) ** 2) ** -1.5
    )
    return arcmin(trapezoid(integrand * K / (_EARTH_M * frequency_hz**2), height_m))


def crane(
    layers: Layer | Sequence[Layer],
    frequency: u.Quantity,
    zenith_angle: u.Quantity,
    *,
    asymptotic: bool = False,
) -> u.Quantity:
    """Return the bending toward the zenith by one or more layers: Crane's equation 4.

    The prefactor is that of `hagfors`: the printed one is in other units, and half the size.
    `asymptotic` takes his equations 6 and 7, on either side of each layer's critical angle; 6 is
    36% high at 50 degrees.
    """
    zenith, frequency_hz = zenith_rad(zenith_angle), positive(frequency, u.Hz, "frequency")
    total = np.zeros(())
    for layer in [layers] if isinstance(layers, Layer) else layers:
        relative_height, cos2_zenith = layer.height.to_value(u.m) / _EARTH_M, np.cos(zenith) ** 2
        _check_penetration(
            layer.peak_density.to_value(u.m**-3), 1 + relative_height, zenith, frequency_hz
        )
        shape = (
            np.maximum(cos2_zenith, 2 * relative_height) ** -1.5
            if asymptotic
            else (1 + relative_height) * (cos2_zenith + 2 * relative_height) ** -1.5
        )
        total = total + layer.tec.to_value(u.m**-2) * shape
    return arcmin(np.sin(zenith) * K / (_EARTH_M * frequency_hz**2) * total)


def critical_angle(height: u.Quantity) -> u.Quantity:
    """Return the zenith angle past which the bending shows a layer's height (Crane, eq. 5)."""
    squared = 2 * positive(height, u.m, "height") / _EARTH_M
    return np.degrees(np.arccos(np.sqrt(np.minimum(squared, 1)))) * u.deg
