"""The parabolic layer of Komesaroff and Crane."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from astropy import units as u

from iono_casa.core.errors import IonoError
from iono_casa.ionosphere.layers import PEAK_KM, K
from iono_casa.theory._units import TECU, positive, to_unit


@dataclass(frozen=True, eq=False)
class Layer:
    """A layer of two half parabolas that meet at `height`, and extend `below` and `above` it.

    The defaults are Slee & Lee's night-time layer, at 350 km with 120 km below and 165 km above,
    whose equivalent thickness is 190 km.
    """

    critical_frequency: u.Quantity
    height: u.Quantity = field(default_factory=lambda: PEAK_KM * u.km)
    below: u.Quantity = field(default_factory=lambda: 120 * u.km)
    above: u.Quantity = field(default_factory=lambda: 165 * u.km)

    def __post_init__(self) -> None:
        to_unit(self.critical_frequency, u.MHz, "critical_frequency")
        positive(self.above, u.km, "above")
        if (positive(self.below, u.km, "below") >= to_unit(self.height, u.km, "height")).any():
            raise IonoError("The layer reaches the ground: below must be less than height.")

    @classmethod
    def from_density(
        cls, peak_density: u.Quantity, height: u.Quantity, half_thickness: u.Quantity
    ) -> Layer:
        """Build the symmetric layer of Crane's equation 3."""
        critical_hz = np.sqrt(2 * K * positive(peak_density, u.m**-3, "peak_density"))
        return cls(critical_hz / 1e6 * u.MHz, height, half_thickness, half_thickness)

    @property
    def peak_density(self) -> u.Quantity:
        """Electrons per cubic metre at the peak."""
        return self.critical_frequency.to_value(u.Hz) ** 2 / (2 * K) * u.m**-3

    @property
    def thickness(self) -> u.Quantity:
        """The equivalent thickness: the column over the peak density (Komesaroff, equation 27)."""
        return (2 / 3 * (self.below + self.above)).to(u.km)

    @property
    def tec(self) -> u.Quantity:
        """The vertical electron content."""
        return (self.peak_density * self.thickness).to(TECU)

    def density(self, height: u.Quantity) -> u.Quantity:
        """Return the electrons per cubic metre at these heights."""
        rise_km = to_unit(height, u.km, "height") - self.height.to_value(u.km)
        side_km = np.where(rise_km < 0, self.below.to_value(u.km), self.above.to_value(u.km))
        return np.maximum(1 - (rise_km / side_km) ** 2, 0) * self.peak_density
