"""Convert between astropy's coordinates and bare ICRS unit vectors."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.sphere import to_radec, to_xyz

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord


def xyz_of(coords: SkyCoord) -> Floats:
    """Convert a SkyCoord in any celestial frame to ICRS unit vectors."""
    from astropy.coordinates import BaseCoordinateFrame, SkyCoord

    if not isinstance(coords, SkyCoord | BaseCoordinateFrame):
        raise IonoError(f"Positions must be an astropy SkyCoord, not {type(coords).__name__}.")
    icrs = SkyCoord(coords).icrs.represent_as("unitspherical")
    return to_xyz(icrs.lon.deg, icrs.lat.deg)


def skycoord_of(xyz: Floats, like: SkyCoord | None = None) -> SkyCoord:
    """Convert ICRS unit vectors to a SkyCoord, in ICRS or in the frame of `like`."""
    from astropy.coordinates import SkyCoord

    ra_deg, dec_deg = to_radec(np.asarray(xyz))
    icrs = SkyCoord(ra_deg, dec_deg, unit="deg")
    return icrs if like is None else icrs.transform_to(SkyCoord(like).frame)
