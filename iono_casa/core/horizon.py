"""Work out where a direction stands in an observer's sky.

ERFA is called directly, so no Earth-orientation table is ever fetched. Taking UT1 for UTC and
leaving out aberration misplaces the zenith by under 40 arcsec, which no refraction can feel.
"""

from __future__ import annotations

import erfa
import numpy as np
from numpy.typing import ArrayLike

from iono_casa.core.arrays import Floats
from iono_casa.core.observation import Site
from iono_casa.core.sphere import local_axes, separation, to_xyz


def site_axes(site: Site) -> Floats:
    """Return the site's east, north and up as rows, in the frame that turns with the Earth."""
    return local_axes(to_xyz(site.longitude_deg, site.latitude_deg))


def apart_rad(one: Site, other: Site) -> float:
    """Return the angle between two sites, at the Earth's centre."""
    return float(separation(site_axes(one)[2], site_axes(other)[2]))


def horizon_axes(site: Site, time_mjd: ArrayLike) -> Floats:
    """Return ICRS unit vectors of east, north and the zenith, as rows of a (..., 3, 3) array."""
    mjd = np.asarray(time_mjd, float)
    to_earth = erfa.c2t00b(erfa.DJM0, mjd, erfa.DJM0, mjd, 0.0, 0.0)
    return np.asarray(site_axes(site) @ to_earth)
