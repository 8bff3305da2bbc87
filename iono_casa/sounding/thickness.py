"""Fit the equivalent thickness to offsets and ionosonde data (Komesaroff 1960; Slee & Lee 1974)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.observation import Site
from iono_casa.ionosphere.first_order import pierce, pierce_lonlat, shell_offsets
from iono_casa.ionosphere.layers import PEAK_KM, THICKNESS_KM, ParabolicLayer, east_of, tec_of
from iono_casa.ionosphere.parabolic import spherical_gain, wedge_gain
from iono_casa.ionosphere.sondes import Network, Station
from iono_casa.sounding.regression import regress
from iono_casa.sounding.sample import Sample

# Rays with (foF2 sec k / frequency)^2 above this are left out, as they come too near reflection.
_MOST_OPACITY = 0.5
# The scatter is taken to grow as this power of the path through the layer. Chosen by hand.
_SCATTER_POWER = 1.5
_RANGE_KM = (50.0, 1000.0)


@dataclass(frozen=True, eq=False)
class Thickness:
    """The fitted equivalent thickness.

    Each of the `estimates` is a value and an error in km, or None. `regular_arcsec` holds the
    offsets that the best one predicts, and `used` marks the rows that were fitted.
    """

    estimates: dict[str, tuple[float, float] | None]
    regular_arcsec: Floats
    used: Bools


def fit_thickness(sample: Sample, site: Site, stations: Sequence[Station]) -> Thickness:
    """Regress the offsets, with intercepts, on what each kilometre of thickness would give."""
    times, row = np.unique(sample.table.time_mjd, return_inverse=True)
    network = Network(stations, site, times)
    found = (network.plane(at) for at in range(len(times)))
    planes = np.array([np.full(3, np.nan) if plane is None else plane for plane in found])[row]
    # A thicker layer lies higher, which changes the secants a little: so the fit is made twice.
    thickness_km = THICKNESS_KM
    for _ in range(2):
        wedge, spherical = _per_km(
            sample, site, planes, ParabolicLayer.peaked(PEAK_KM, thickness_km)
        )
        used = np.asarray(np.isfinite(wedge).all(axis=1))
        estimates = _regressions(sample, used, wedge[used], spherical[used])
        if (both := estimates["both"]) is None:
            raise IonoError(
                f"{stations[0].file}: gives gradients for {used.sum()} of the {len(used)} offsets, "
                "which is too few to fit a thickness. That needs several hours of soundings from "
                "three stations that are within 3000 km and not in a line."
            )
        thickness_km = float(np.clip(both[0], *_RANGE_KM))
    return Thickness(estimates, thickness_km * (wedge + spherical), used)


def _per_km(
    sample: Sample, site: Site, planes: Floats, layer: ParabolicLayer
) -> tuple[Floats, Floats]:
    """Return the wedge and spherical offsets in arcsec that 1 km of thickness would cause.

    Each is (n, 2), east and north. `planes` (n, 3) holds foF2^2 in MHz^2 over the site at each
    row's time, and its change with a degree of longitude and of latitude.
    """

    def terms(lon_deg: Floats, lat_deg: Floats) -> Floats:
        east_deg = east_of(lon_deg, site.longitude_deg)
        return np.stack([np.ones_like(east_deg), east_deg, lat_deg - site.latitude_deg], axis=-1)

    def tec(lon_deg: Floats, lat_deg: Floats) -> Floats:
        return np.asarray(
            np.einsum("n...i,ni->n...", terms(lon_deg, lat_deg), planes) * tec_of(1, 1)
        )

    wedge, spherical = shell_offsets(tec, layer.shells(), site, sample.local, sample.frequency_hz)
    squares = sphere.dot(terms(*pierce_lonlat(site, sample.local, PEAK_KM)), planes)
    sigma = squares * (1e6 * pierce(sample.local, PEAK_KM)[1] / sample.table.frequency_hz) ** 2
    sigma = np.where(sigma <= _MOST_OPACITY, sigma, np.nan)[:, None]
    wedge, spherical = sample.on_sky(wedge), sample.on_sky(spherical)
    return wedge * wedge_gain(sigma), spherical * spherical_gain(sigma)


def _regressions(
    sample: Sample, used: Bools, wedge: Floats, spherical: Floats
) -> dict[str, tuple[float, float] | None]:
    """Fit thicknesses in km to the rows that are `used`, given their offsets (m, 2) for each km."""
    weight = pierce(sample.local[used], PEAK_KM)[1][:, None] ** -_SCATTER_POWER
    values, blocks = sample.offsets_arcsec[used] * weight, sample.blocks[used]

    def slope(axes: list[int], *predictors: Floats) -> tuple[float, float] | None:
        intercepts = [np.zeros_like(values) + np.eye(2)[axis] for axis in axes]
        design = np.stack([(part * weight)[:, axes].ravel() for part in (*predictors, *intercepts)])
        fit = regress(design.T, values[:, axes].ravel(), np.repeat(blocks, len(axes)))
        return fit and (float(fit[0][0]), float(fit[1][0]))

    return {
        "hour_angle": slope([0], wedge + spherical),
        "declination": slope([1], wedge + spherical),
        "both": slope([0, 1], wedge + spherical),
        "spherical": slope([0, 1], spherical, wedge),
    }
