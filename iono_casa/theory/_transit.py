"""Refraction of a source at transit: Komesaroff 1960, and Slee & Lee's working forms of 1974."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy import units as u

from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.errors import IonoError
from iono_casa.ionosphere.layers import EARTH_RADIUS_KM
from iono_casa.ionosphere.parabolic import spherical_gain, wedge_gain
from iono_casa.theory._layer import Layer
from iono_casa.theory._units import arcmin, positive, refuse_opaque, to_unit, zenith_rad

_SLOPE = u.MHz**2 / u.deg
_NO_GRADIENT = 0 * _SLOPE
_SLEE_LEE_TOP_KM = 600.0


@dataclass(frozen=True, eq=False)
class TransitOffset:
    """The offset of a source at transit, apparent minus true.

    `wedge` and `spherical` are the parts of the change of declination. `right_ascension` is a
    change of coordinate and not an arc. `sigma` is (f_c sec k / f)^2.
    `valid` is False where a limit of the formulas is passed, and `limits` says which.
    """

    wedge: u.Quantity
    spherical: u.Quantity
    right_ascension: u.Quantity
    sigma: Floats
    valid: Bools
    limits: tuple[str, ...]

    @property
    def declination(self) -> u.Quantity:
        """The whole change of declination."""
        return self.wedge + self.spherical

    @property
    def hour_angle(self) -> u.Quantity:
        """The change of hour angle, which is positive to the west."""
        return -self.right_ascension


def wedge_factor(sigma: Any) -> Floats:
    """Return Komesaroff's wedge factor w (equation 26), for sigma from 0 up to 1."""
    values = to_unit(sigma, u.one, "sigma")
    if ((values < 0) | (values >= 1)).any():
        raise IonoError("sigma must be from 0 up to 1: at 1 the ray cannot get through.")
    return wedge_gain(values)


class _Transit:
    """The arguments that both papers take, in Hz, km and radians."""

    def __init__(
        self, layer: Layer, frequency: Any, zenith_angle: Any, latitude: Any, north: Any, east: Any
    ) -> None:
        self.frequency_hz = positive(frequency, u.Hz, "frequency")
        self.zenith, self.latitude = zenith_rad(zenith_angle), to_unit(latitude, u.rad, "latitude")
        self.thickness = layer.thickness.to_value(u.km)
        self.peak = EARTH_RADIUS_KM + layer.height.to_value(u.km)
        self.bottom = self.peak - layer.below.to_value(u.km)
        self.top = self.peak + layer.above.to_value(u.km)  # the papers' r_b + 3d/2
        self.x = (layer.critical_frequency.to_value(u.Hz) / self.frequency_hz) ** 2
        self.k = self.angle_at(self.peak)
        self.sigma = np.asarray(self.x / np.cos(self.k) ** 2)
        refuse_opaque(self.sigma, self.frequency_hz)
        scale = self.thickness / (2 * self.top * self.frequency_hz**2)
        self.north = scale * to_unit(north, u.Hz**2 / u.rad, "north_gradient")
        self.east = scale * to_unit(east, u.Hz**2 / u.rad, "east_gradient")

    def angle_at(self, radius_km: Floats | float) -> Floats:
        """Return the angle between the unbent ray and the vertical at that radius."""
        return np.asarray(np.arcsin(EARTH_RADIUS_KM / radius_km * np.sin(self.zenith)))

    def wedges(
        self, k: Floats, gain: Floats | float, top_km: Floats | float
    ) -> tuple[Floats, Floats]:
        """Return the wedge's change of declination and right ascension (Komesaroff 28 and 34)."""
        exit_latitude = self.latitude + self.zenith - self.angle_at(top_km)
        cosines = np.cos(self.latitude + self.zenith) * np.cos(exit_latitude) * np.cos(k)
        return gain * self.north / np.cos(k) ** 2, gain * self.east / cosines

    def simple_spherical(self, k: Floats) -> Floats:
        """Return the spherical refraction to first order (Komesaroff, equation 31)."""
        return np.asarray(-self.thickness / (2 * self.peak) * self.x * np.tan(k) / np.cos(k) ** 2)

    def full_spherical(self) -> Floats:
        """Return the spherical refraction in full (Komesaroff, equations 29 and 30)."""
        bent = np.arctan((1 + self.sigma * spherical_gain(self.sigma) / 3) * np.tan(self.k))
        if (self.peak * np.abs(np.sin(bent)) >= self.bottom).any():
            raise IonoError(
                "Komesaroff's equation 29 has no value so near the horizon at that frequency. "
                "Use trace_ray."
            )

        def arc(angle: Floats) -> Floats:
            impact_km = self.peak * np.sin(angle)
            return np.asarray(np.arcsin(impact_km / self.bottom) - np.arcsin(impact_km / self.top))

        return arc(self.k) - arc(bent)

    def offset(
        self, parts: tuple[Floats, Floats, Floats], exceeded: dict[str, Any]
    ) -> TransitOffset:
        """Build the result. `exceeded` marks where each limit of the formulas is passed."""
        wedge, right_ascension, spherical, sigma = np.broadcast_arrays(*parts, self.sigma)
        sideways = right_ascension * np.cos(self.latitude + self.zenith)
        exceeded["the wedge is over 2 degrees"] = np.hypot(wedge, sideways) > np.radians(2)
        return TransitOffset(
            arcmin(wedge),
            arcmin(spherical),
            arcmin(right_ascension),
            sigma,
            np.asarray(~np.any(np.broadcast_arrays(*exceeded.values()), axis=0)),
            tuple(limit for limit, where in exceeded.items() if np.any(where)),
        )


def komesaroff(
    layer: Layer,
    frequency: u.Quantity,
    zenith_angle: u.Quantity,
    *,
    latitude: u.Quantity = 0 * u.deg,
    north_gradient: u.Quantity = _NO_GRADIENT,
    east_gradient: u.Quantity = _NO_GRADIENT,
    simplified: bool = False,
) -> TransitOffset:
    """Return the offset of a source at transit by Komesaroff 1960, equations 28, 29 and 34.

    It is good to about 10% for a ray within 45 degrees of the vertical at the peak, sigma up to
    1/2 and a wedge under 2 degrees.

    Parameters
    ----------
    layer, frequency
        The ionosphere's profile, and the observing frequency.
    zenith_angle
        The apparent zenith angle, which is positive north of the zenith.
    latitude
        The latitude of the site.
    north_gradient, east_gradient
        The change of the squared critical frequency with latitude and with east longitude, as in
        MHz^2/deg.
    simplified
        Take equation 31 in place of 29, as his equation 32 does.
    """
    ray = _Transit(layer, frequency, zenith_angle, latitude, north_gradient, east_gradient)
    spherical = ray.simple_spherical(ray.k) if simplified else ray.full_spherical()
    exceeded = {
        "the ray is over 45 degrees from the vertical at the peak": abs(ray.k) > np.pi / 4 + 1e-9,
        "sigma is over 1/2": ray.sigma > 0.5 + 1e-9,
    }
    return ray.offset((*ray.wedges(ray.k, wedge_gain(ray.sigma), ray.top), spherical), exceeded)


def slee_lee(
    layer: Layer,
    frequency: u.Quantity,
    zenith_angle: u.Quantity,
    *,
    latitude: u.Quantity = 0 * u.deg,
    north_gradient: u.Quantity = _NO_GRADIENT,
    east_gradient: u.Quantity = _NO_GRADIENT,
) -> TransitOffset:
    """Return the offset of a source at transit by Slee & Lee 1974, equations 2, 3 and 5.

    The arguments and signs are those of `komesaroff`. They take w = 1, and the zenith angle on
    the ground for that in the layer, which makes the spherical part 29% too large at 50 degrees.
    They hold to 60 degrees, at high frequencies.
    """
    ray = _Transit(layer, frequency, zenith_angle, latitude, north_gradient, east_gradient)
    wedges = ray.wedges(ray.zenith, 1.0, EARTH_RADIUS_KM + _SLEE_LEE_TOP_KM)
    exceeded = {
        "the zenith angle is over 60 degrees": abs(ray.zenith) > np.pi / 3 + 1e-9,
        "sigma is over 0.1": ray.sigma > 0.1,
    }
    return ray.offset((*wedges, ray.simple_spherical(ray.zenith)), exceeded)


def slee_lee_thickness(
    slope: u.Quantity, frequency: u.Quantity, bottom: u.Quantity = 230 * u.km
) -> u.Quantity:
    """Return the equivalent thickness for a regression slope (Slee & Lee, eq. 2 or 5).

    The slope is that of the wedge refraction, less its secants, on the gradient of the squared
    critical frequency, as in arcmin per (MHz^2/deg). `bottom` is where the layer starts.
    """
    ratio = (
        2
        * to_unit(slope, u.rad**2 / u.Hz**2, "slope")
        * positive(frequency, u.Hz, "frequency") ** 2
    )
    if (ratio >= 2 / 3).any():
        raise IonoError("No thickness gives so steep a slope. Check its unit and the frequency.")
    return ratio * (EARTH_RADIUS_KM + to_unit(bottom, u.km, "bottom")) / (1 - 1.5 * ratio) * u.km


def brisbane_gradient(critical_frequency: u.Quantity) -> u.Quantity:
    """Return the northward gradient at night over Brisbane only (Slee & Lee, equation 6)."""
    return (0.033 * to_unit(critical_frequency, u.MHz, "critical_frequency") ** 2 - 0.61) * _SLOPE
