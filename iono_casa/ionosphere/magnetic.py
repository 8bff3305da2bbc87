"""The direction of the Earth's magnetic field in the ionosphere, from PyIRI's copy of IGRF."""

from __future__ import annotations

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.horizon import horizon_axes, site_axes
from iono_casa.core.observation import Site
from iono_casa.ionosphere.first_order import pierce
from iono_casa.ionosphere.iri import library
from iono_casa.ionosphere.layers import PEAK_KM

_J2000_MJD = 51544.5


def magnetic_zenith(site: Site, time_mjd: float, direction: Floats) -> Floats | None:
    """Give the point on the sky at which the field lines toward a `direction` meet.

    That is the upward direction of the field where the line of sight crosses the F layer. Both
    are ICRS unit vectors. None is for a direction below the horizon.
    """
    horizon = horizon_axes(site, time_mjd)
    if (local := horizon @ direction)[2] < 0:
        return None
    vertical = pierce(local, PEAK_KM)[0] @ site_axes(site)
    longitude, latitude = map(np.atleast_1d, sphere.to_radec(vertical))
    year, iri = 2000 + (time_mjd - _J2000_MJD) / 365.25, library()
    _, north, east, down, *_ = iri.igrf_library.inclination(
        iri.coeff_dir, year, longitude, latitude, PEAK_KM, only_inc=False
    )
    field = np.r_[east, north, -down] @ np.vstack([sphere.east_north(vertical), vertical])
    field = site_axes(site) @ sphere.unit(field)
    return np.asarray(np.copysign(1, field[2]) * field @ horizon)
