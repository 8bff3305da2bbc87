"""A ray tracer through any three-dimensional electron density, without a magnetic field.

It shares no code or constant with the first-order form, which it is there to check. An array
that is small beside the ionosphere measures the normal of the wavefront on the ground, and that
is the ray's direction there. So a ray is sent up along the apparent direction, and leaves along
the true one.

With p the ray's direction times the refractive index n, Hamilton's equations are dx = p dt and
dp = grad(n^2)/2 dt. They are stepped in radius, for the direction of x and the moment L = x * p.
Only sideways gradients change L, and |p| = n gives the rest, so the large bends on entering and
leaving the layer cancel exactly and a kink in the profile does no harm.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.observation import Site

Density = Callable[[Floats, Floats, Floats], Floats]
"""Electrons per cubic metre at a longitude and latitude in degrees and a height in km."""

_GROUND_KM = 6371.0
_CHARGE, _MASS, _PERMITTIVITY = 1.602176634e-19, 9.1093837e-31, 8.8541878e-12
_PLASMA = _CHARGE**2 / (_MASS * _PERMITTIVITY) / (2 * np.pi) ** 2  # Hz^2 per electron per m^3
# The step of the density's central differences, about 330 m. A longer one blurs fine structure, and
# a shorter one loses digits.
_DIFFERENCE_STEP_RAD = 5e-5
_NEXT, _LAST = np.array([1, 2, 0]), np.array([2, 0, 1])


class Rays(NamedTuple):
    """The outcome of tracing rays, with NaN for one that is turned back.

    `true` is on the site's axes. `path_km` is the phase path from the plane through the Earth's
    centre that faces the source: its differences between antennas are what a correlator sees.
    """

    true: Floats
    path_km: Floats


def trace(
    density: Density, levels_km: Floats, site: Site, apparent: Floats, frequency_hz: Floats | float
) -> Rays:
    """Follow rays that arrive along `apparent` (east, north, up) out through the ionosphere.

    The `density` is taken as zero outside `levels_km`, with one Runge-Kutta step between each
    two of those heights. `frequency_hz` is one value, or one for each ray.
    """
    lon, lat = np.radians([site.longitude_deg, site.latitude_deg])
    up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    east = np.array([-np.sin(lon), np.cos(lon), 0.0])
    frame = np.stack([east, _cross(up, east), up])
    radii = _GROUND_KM + np.asarray(levels_km, float)
    start, heading = (_GROUND_KM + site.height_m / 1e3) * up, apparent @ frame
    ahead = heading @ start
    run = np.sqrt(ahead**2 + radii[0] ** 2 - start @ start) - ahead
    entry = (start + run[..., None] * heading) / radii[0]
    state = np.concatenate([entry, _cross(start, heading), run[..., None]], axis=-1)
    strength = _PLASMA / np.square(frequency_hz)

    def derivatives(radius: float, state: Floats) -> Floats:
        return _derivatives(density, strength, radius, state)

    for low, high in pairwise(radii):
        step = high - low
        first = derivatives(low, state)
        second = derivatives(low + step / 2, state + step / 2 * first)
        third = derivatives(low + step / 2, state + step / 2 * second)
        fourth = derivatives(high, state + step * third)
        state = state + step / 6 * (first + 2 * second + 2 * third + fourth)
    outward = state[..., :3] / _length(state[..., :3])
    sideways = _cross(state[..., 3:6], outward) / radii[-1]
    rising = _root(1 - _length(sideways) ** 2)
    leaving = sideways + rising * outward
    return Rays(leaving @ frame.T, state[..., 6] - radii[-1] * rising[..., 0])


def _derivatives(density: Density, strength: Floats, radius: float, state: Floats) -> Floats:
    """Return the derivative in radius of the state: the direction of x, L and the phase path.

    `strength` times the electron density is 1 - n^2.
    """
    # A ray that has been turned back stays NaN, but the density is never asked about NaN.
    outward = np.nan_to_num(state[..., :3], nan=1.0)
    outward /= _length(outward)
    one = _cross(outward, np.eye(3)[np.abs(outward).argmin(axis=-1)])
    one /= _length(one)
    other = _cross(outward, one)
    around = outward + _DIFFERENCE_STEP_RAD * np.array([one, -one, other, -other])
    x, y, z = around[..., 0], around[..., 1], around[..., 2]
    lon_deg, lat_deg = np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
    electrons = density(lon_deg, lat_deg, np.full(x.shape, radius - _GROUND_KM))
    index2 = (1 - strength * np.broadcast_to(electrons, x.shape))[..., None]
    torque = ((index2[0] - index2[1]) * other - (index2[2] - index2[3]) * one) / (
        4 * _DIFFERENCE_STEP_RAD
    )
    here = index2.mean(axis=0)
    sideways = _cross(state[..., 3:6], outward) / radius
    rising = _root(here - _length(sideways) ** 2)
    return np.asarray(np.concatenate([sideways / radius, torque, here], axis=-1) / rising)


def _cross(a: Floats, b: Floats) -> Floats:
    """Return cross products, several times as fast as numpy does on short arrays."""
    return a[..., _NEXT] * b[..., _LAST] - a[..., _LAST] * b[..., _NEXT]


def _length(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("...i,...i", vectors, vectors))[..., None])


def _root(squares: Floats) -> Floats:
    """Return square roots, with NaN where the ray is turned back."""
    return np.asarray(np.sqrt(np.where(squares > 0, squares, np.nan)))
