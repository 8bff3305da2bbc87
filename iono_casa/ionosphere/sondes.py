"""The ionosphere from the critical frequencies that ionosondes measure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.horizon import apart_rad
from iono_casa.core.observation import Site
from iono_casa.core.quantities import format_time
from iono_casa.ionosphere import iri
from iono_casa.ionosphere.layers import (
    EARTH_RADIUS_KM,
    Forecast,
    IonosphereState,
    ParabolicLayer,
    east_of,
    tec_of,
    tilted_tec,
)

# The rms fractional errors assumed of TEC and its gradient from soundings, which do not see the
# topside. They set the stated uncertainty, not the correction.
_COLUMN_ERROR, _GRADIENT_ERROR = 0.35, 0.5
# The limits below are set by hand. Wider ones refuse less, but trust older or more distant
# soundings. This is the longest gap to interpolate across; next is how long a lone value holds.
_LONGEST_GAP_DAYS = 2.01 / 24
_VALID_DAYS = 0.501 / 24
# A station counts almost fully within the first distance, and gives no gradient past the second.
_NEAR_KM, _FAR_KM = 1000.0, 3000.0
# Stations closer than this to one line give no gradient across it.
_LEAST_SPREAD_DEG = 0.5


@dataclass(frozen=True, eq=False)
class Station:
    """One ionosonde's foF2 at rising times. With no `place` it is taken to be at the telescope."""

    name: str
    file: str
    place: Site | None
    times_mjd: Floats
    critical_mhz: Floats

    def squared_at(self, times_mjd: Floats) -> Floats:
        """Interpolate foF2 squared, in MHz^2. It is NaN over half an hour into a long gap."""
        padded = np.concatenate([[-np.inf], self.times_mjd, [np.inf]])
        late = np.searchsorted(padded, times_mjd)
        since, until = times_mjd - padded[late - 1], padded[late] - times_mjd
        nearest = np.clip(np.where(since < until, late - 2, late - 1), 0, len(self.times_mjd) - 1)
        held = np.where(np.minimum(since, until) <= _VALID_DAYS, self.critical_mhz[nearest], np.nan)
        between = np.interp(times_mjd, self.times_mjd, self.critical_mhz**2)
        return np.where(since + until <= _LONGEST_GAP_DAYS, between, held**2)


class Network:
    """Stations as seen from a site, at some times. `squares` is indexed [time, station]."""

    def __init__(self, stations: Sequence[Station], site: Site, times_mjd: Floats) -> None:
        places = [station.place or site for station in stations]
        self.site = site
        self.lon_deg = np.array([place.longitude_deg for place in places])
        self.lat_deg = np.array([place.latitude_deg for place in places])
        self.distance_km = np.array([apart_rad(one, site) for one in places]) * EARTH_RADIUS_KM
        self.squares = np.stack([station.squared_at(times_mjd) for station in stations], axis=-1)

    def plane(self, row: int) -> Floats | None:
        """Fit foF2 squared over the site, and its change per degree of longitude and latitude.

        None unless three stations within 3000 km, and not in a line, have a value at that time.
        """
        used = np.isfinite(self.squares[row]) & (self.distance_km <= _FAR_KM)
        east_deg = east_of(self.lon_deg[used], self.site.longitude_deg)
        steps = np.stack([east_deg, self.lat_deg[used] - self.site.latitude_deg], axis=-1)
        if used.sum() < 3:
            return None
        long_deg, short_deg = np.linalg.svd(steps - steps.mean(axis=0))[1] / np.sqrt(used.sum())
        if short_deg < max(_LEAST_SPREAD_DEG, long_deg / 10):
            return None
        weights = 1 / np.hypot(1, self.distance_km[used] / _NEAR_KM)
        design = np.column_stack([np.ones(len(steps)), steps]) * weights[:, None]
        plane = np.linalg.lstsq(design, self.squares[row, used] * weights, rcond=None)[0]
        return plane if plane[0] > 0 else None


def sonde_forecast(
    stations: Sequence[Station],
    layer: ParabolicLayer,
    site: Site,
    times_mjd: Sequence[float],
    f107: float,
) -> Forecast:
    """Forecast from a plane fitted to the `stations`' foF2 squared, over the `site`.

    `layer` gives the profile that turns foF2 into TEC. With too few stations for a plane at any
    of `times_mjd`, IRI's pattern at the solar flux `f107` is scaled to meet them.
    """
    network = Network(stations, site, np.asarray(times_mjd))
    for time, squares in zip(times_mjd, network.squares, strict=True):
        if np.isnan(squares).all():
            raise _not_covered(stations, time)
    names = ", ".join(station.name for station in stations)
    about = f"foF2 at {names}, with an equivalent thickness of {layer.thickness_km:.0f} km"
    warnings = [
        f"{station.name} has no position, so it is taken to stand at the telescope. Add longitude "
        "and latitude columns if it does not."
        for station in stations
        if station.place is None
    ]
    silent = [
        s.name for s, row in zip(stations, network.squares.T, strict=True) if np.isnan(row).any()
    ]
    if silent:
        warnings.append(f"{', '.join(silent)}: left out where there is no sounding near the time.")
    nearest_km = np.where(np.isnan(network.squares), np.inf, network.distance_km).min(axis=1).max()
    if nearest_km > _NEAR_KM:
        warnings.append(
            f"The nearest ionosonde is {nearest_km:.0f} km from the site, so it says little about "
            "the sky there. Use a TEC map."
        )
    planes = [p for row in range(len(times_mjd)) if (p := network.plane(row)) is not None]
    if len(planes) == len(times_mjd):
        states = [_tilted(plane, site, layer) for plane in planes]
        error_factor = max(1.0, nearest_km / _NEAR_KM)
        return Forecast(
            states, about, _COLUMN_ERROR * error_factor, _GRADIENT_ERROR * error_factor, warnings
        )
    flux, origin = iri.solar_flux(f107, float(np.mean(times_mjd)))
    warnings.append(
        "Gradients need three ionosondes that are not in a line, so they are taken from IRI "
        f"({origin}), scaled to the measured foF2."
    )
    warnings += iri.flux_warnings(flux)
    states = _scaled_climate(network, layer, times_mjd, flux)
    return Forecast(states, about, iri.COLUMN_ERROR, iri.GRADIENT_ERROR, warnings)


def _tilted(plane: Floats, site: Site, layer: ParabolicLayer) -> IonosphereState:
    """Build the ionosphere whose foF2 squared is that plane."""
    column, per_lon, per_lat = plane * tec_of(1.0, layer.thickness_km)
    tec = tilted_tec(column, per_lon, per_lat, site.longitude_deg, site.latitude_deg)
    return IonosphereState(tec, (layer,))


def _scaled_climate(
    network: Network, layer: ParabolicLayer, times_mjd: Sequence[float], f107: float
) -> list[IonosphereState]:
    """Scale IRI's foF2 squared, at each time, by its mean ratio to that of the stations."""
    grid, count = iri.SiteGrid(network.site), len(network.lon_deg)
    lon_deg, lat_deg = np.r_[network.lon_deg, grid.lon_deg], np.r_[network.lat_deg, grid.lat_deg]
    model_mhz = iri.climate(lon_deg, lat_deg, times_mjd, f107).critical_mhz
    excess = np.log(network.squares / model_mhz[:, :count] ** 2)
    # A day's departure from the climate is shared over a couple of thousand kilometres.
    beyond = np.maximum(network.distance_km - _NEAR_KM, 0) / (_FAR_KM - _NEAR_KM)
    weights = np.exp(-(beyond**2)) * np.isfinite(excess)
    scales = np.exp(np.nansum(weights * excess, axis=1) / np.maximum(weights.sum(axis=1), 1))
    tec = tec_of(model_mhz[:, count:], layer.thickness_km) * scales[:, None]
    return [grid.snapshot(row, layer) for row in tec]


def _not_covered(stations: Sequence[Station], time_mjd: float) -> IonoError:
    """Build the error for a time at which no station has a sounding."""
    times = np.sort(np.concatenate([station.times_mjd for station in stations]))
    late = int(np.searchsorted(times, time_mjd))
    if 0 < late < len(times):
        fault = f"has a gap from {format_time(times[late - 1])} to {format_time(times[late])}"
    else:
        fault = f"runs from {format_time(times[0])} to {format_time(times[-1])}"
    return IonoError(
        f"{', '.join(dict.fromkeys(station.file for station in stations))}: {fault}, and does not "
        f"cover {format_time(time_mjd)}. Give soundings of that time, a TEC map, or 'iri'."
    )
