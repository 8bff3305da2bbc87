"""The ionosphere at one moment: a map of vertical TEC, spread in height as parabolic layers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.observation import Site

EARTH_RADIUS_KM = 6371.0
K = 40.308
"""e^2 / (8 pi^2 epsilon_0 m_e) in m^3/s^2: the refractive index is 1 - K N / f^2."""
TECU = 1e16
# No layer extends below the foot of the D region.
LOWEST_KM = 60.0

# Slee & Lee 1974: the night-time layer over Culgoora.
PEAK_KM = 350.0
THICKNESS_KM = 190.0
_BOTTOMSIDE_KM = 120.0


@dataclass(frozen=True)
class ParabolicLayer:
    """A layer whose density is two half parabolas that meet at the peak.

    They extend `below_km` and `above_km` from it. `share` is the layer's fraction of the TEC.
    """

    peak_km: float
    below_km: float
    above_km: float
    share: float = 1.0

    @classmethod
    def peaked(cls, peak_km: float, thickness_km: float, share: float = 1.0) -> ParabolicLayer:
        """Build a layer from its peak height and equivalent thickness.

        A thick one extends upward, as real ones do.
        """
        below_km = min(_BOTTOMSIDE_KM, 0.75 * thickness_km, peak_km - LOWEST_KM)
        return cls(peak_km, below_km, 1.5 * thickness_km - below_km, share)

    @classmethod
    def balanced(cls, mean_km: float, thickness_km: float, share: float = 1.0) -> ParabolicLayer:
        """Build the `peaked` layer whose electrons have this mean height."""
        below_km = min(_BOTTOMSIDE_KM, 0.75 * thickness_km)
        peak_km = mean_km - 3 / 8 * (1.5 * thickness_km - 2 * below_km)
        return cls.peaked(max(peak_km, LOWEST_KM + 10), thickness_km, share)

    @classmethod
    def centred(cls, height_km: float, thickness_km: float) -> ParabolicLayer:
        """Build a symmetric layer about this height, thinned if it would reach too low."""
        half_km = min(0.75 * thickness_km, height_km - LOWEST_KM)
        return cls(height_km, half_km, half_km)

    @property
    def thickness_km(self) -> float:
        """The equivalent thickness: TEC over peak density (Komesaroff 1960, eq. 27)."""
        return 2 / 3 * (self.below_km + self.above_km)

    def shape(self, height_km: Floats) -> Floats:
        """Return the fraction of the total TEC per kilometre at these heights."""
        rise_km = height_km - self.peak_km
        depth = rise_km / np.where(rise_km < 0, self.below_km, self.above_km)
        return np.asarray(np.maximum(1 - depth**2, 0) * self.share / self.thickness_km)

    def shells(self, count: int = 3) -> tuple[Floats, Floats]:
        """Return the heights and TEC fractions of thin shells that stand for the layer.

        They are the nodes of a Gauss-Legendre quadrature, `count` on each side of the peak.
        """
        nodes, weights = np.polynomial.legendre.leggauss(count)
        sides_km = np.array([[-self.below_km], [self.above_km]])
        heights_km = self.peak_km + sides_km * (nodes + 1) / 2
        shares = self.shape(heights_km) * np.abs(sides_km) * weights / 2
        return heights_km.ravel(), shares.ravel()


@dataclass(frozen=True)
class IonosphereState:
    """The ionosphere at one moment: a map of vertical TEC and its layers in height.

    `tec` and `known` take longitudes and latitudes in degrees. The first gives TECU, and the
    second tells where that was measured.
    """

    tec: Callable[[Floats, Floats], Floats]
    layers: tuple[ParabolicLayer, ...]
    known: Callable[[Floats, Floats], Bools] | None = None

    def shells(self) -> tuple[Floats, Floats]:
        """Return the heights and TEC fractions of thin shells that stand for all layers."""
        heights_km, shares = zip(*(layer.shells() for layer in self.layers), strict=True)
        return np.concatenate(heights_km), np.concatenate(shares)

    def density(self, lon_deg: Floats, lat_deg: Floats, height_km: Floats) -> Floats:
        """Return the electrons per cubic metre at these places."""
        per_km = sum(layer.shape(np.asarray(height_km)) for layer in self.layers)
        return np.asarray(self.tec(lon_deg, lat_deg) * per_km * TECU / 1e3)

    def levels_km(self, count: int) -> Floats:
        """Return heights at which to step a ray: `count` to a half layer, and each kink."""
        steps = np.linspace(0, 1, count + 1)
        sides = [
            (one.peak_km, side) for one in self.layers for side in (-one.below_km, one.above_km)
        ]
        return np.unique(np.concatenate([peak_km + side * steps for peak_km, side in sides]))


@dataclass(frozen=True)
class Forecast:
    """The state of the ionosphere at each time asked for, and how far to trust it.

    The errors are rms fractions of the predicted spherical and wedge offsets.
    """

    snapshots: list[IonosphereState]
    description: str
    column_error: float
    gradient_error: float
    warnings: list[str] = field(default_factory=list)


class Ionosphere(Protocol):
    """Anything that can describe the sky over a site."""

    def __call__(self, site: Site, times_mjd: Sequence[float]) -> Forecast:
        """Return the forecast, or raise IonoError if a time is not covered."""


def tec_of(critical_mhz: Floats | float, thickness_km: float) -> Floats:
    """Return the vertical TEC in TECU of a layer with this critical frequency and thickness."""
    return np.asarray(np.square(critical_mhz) * 1e12 / (2 * K) * thickness_km * 1e3 / TECU)


def tilted_tec(
    column: float, per_lon: float, per_lat: float, lon0_deg: float, lat0_deg: float
) -> Callable[[Floats, Floats], Floats]:
    """Return a map with `column` TECU at a place, and these TECU a degree east and north of it."""

    def tec(lon_deg: Floats, lat_deg: Floats) -> Floats:
        tilt = per_lon * east_of(lon_deg, lon0_deg) + per_lat * (lat_deg - lat0_deg)
        return np.asarray(np.maximum(column + tilt, 0))

    return tec


def east_of(lon_deg: Floats | float, origin_deg: float) -> Floats:
    """Return the degrees of longitude east of the origin, from -180 to 180."""
    return np.asarray((np.asarray(lon_deg) - origin_deg + 180) % 360 - 180)
