"""Convert between astropy quantities and plain numbers, and check arguments."""

from __future__ import annotations

from typing import Any

import numpy as np
from astropy import units as u

from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError

TECU = u.def_unit("TECU", 1e16 / u.m**2)
"""The unit of total electron content."""


def to_unit(value: Any, unit: Any, name: str) -> Floats:
    """Return a quantity's numbers in that unit, or raise an IonoError that names the argument."""
    try:
        return np.asarray(u.Quantity(value).to_value(unit), float)
    except (TypeError, ValueError):
        wanted = f"a quantity in units such as {unit}" if str(unit) else "a plain number"
        raise IonoError(f"{name}={value!r} must be {wanted}.") from None


def positive(value: Any, unit: Any, name: str) -> Floats:
    """Return a quantity's numbers in that unit, all of which must be above zero."""
    numbers = to_unit(value, unit, name)
    if (numbers <= 0).any():
        raise IonoError(f"{name} must be greater than zero.")
    return numbers


def zenith_rad(zenith_angle: Any) -> Floats:
    """Return a zenith angle of either sign in radians, or refuse one below the horizon."""
    angle = to_unit(zenith_angle, u.rad, "zenith_angle")
    if (np.abs(angle) > np.pi / 2 + 1e-12).any():
        raise IonoError("The source is below the horizon: its zenith angle is over 90 degrees.")
    return angle


def arcmin(angle_rad: Floats | float) -> u.Quantity:
    """Return an angle as a quantity in arcminutes, the unit of the papers."""
    return (angle_rad * u.rad).to(u.arcmin)


def refuse_opaque(sigma: Floats, frequency_hz: Floats) -> None:
    """Refuse if Komesaroff's sigma reaches one anywhere."""
    if (sigma >= 1).any():
        lowest_mhz = np.nanmax(frequency_hz * np.sqrt(np.abs(sigma))) / 1e6
        raise IonoError(
            f"The ray cannot get through: at that zenith angle the layer turns back everything "
            f"below {lowest_mhz:.3g} MHz. Raise the frequency or the elevation."
        )
