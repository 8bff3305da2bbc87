"""The International Reference Ionosphere, from PyIRI: a climate that needs no files or network."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.observation import Site
from iono_casa.core.quantities import datetime_of, format_time
from iono_casa.core.sphere import Chart
from iono_casa.ionosphere.layers import TECU, Forecast, IonosphereState, ParabolicLayer
from iono_casa.ionosphere.solar_flux import typical_f107

# The rms fractional errors assumed of IRI's TEC and its gradient on any one day. They set the
# stated uncertainty, not the correction.
COLUMN_ERROR, GRADIENT_ERROR = 0.4, 0.8

# PyIRI's TEC is greatest near this flux. At 400 it has fallen back to its value at about 200.
_HIGHEST_F107 = 300
_YEARS_MJD = (15020, 88069)  # 1900 to 2100
_HEIGHTS_KM = np.concatenate([np.arange(80.0, 600, 10), np.arange(600.0, 2001, 50)])
_GRID_RAD = np.radians(np.linspace(-27.5, 27.5, 23))  # a level ray is 800 km up at the edge


@dataclass(frozen=True)
class Climate:
    """IRI at some places, each array with the times first and the places second."""

    tec: Floats
    critical_mhz: Floats
    mean_height_km: Floats
    thickness_km: Floats


@cache
def library() -> Any:
    """Import PyIRI, and undo its change to the process's logging."""
    raising = logging.raiseExceptions
    import PyIRI

    logging.raiseExceptions = raising  # which PyIRI turns off for the whole process
    PyIRI.logger.addHandler(logging.NullHandler())
    return PyIRI


def check_flux(f107: float) -> None:
    """Refuse a flux that the Sun does not have."""
    if f107 and not 50 <= f107 <= 400:
        raise IonoError(f"f107={f107:g} must be from 50 to 400 solar flux units, or 0 if unknown.")


def flux_warnings(f107: float) -> list[str]:
    """Give a warning for a flux so high that the model no longer follows it."""
    warning = (
        f"F10.7 = {f107:g} is over {_HIGHEST_F107}, past which IRI's electron content falls as the "
        "flux rises, so it is likely too low. Give the mean flux of the surrounding months, or "
        "use a TEC map."
    )
    return [warning] * (f107 > _HIGHEST_F107)


def solar_flux(f107: float, time_mjd: float) -> tuple[float, str]:
    """Return the flux to use, and its origin in words. Zero asks for the typical one."""
    check_flux(f107)
    if not f107:
        flux, origin = typical_f107(time_mjd)
        return flux, f"F10.7 = {flux:.0f} assumed: {origin}"
    return f107, f"F10.7 = {f107:g}"


def climate(lon_deg: Floats, lat_deg: Floats, times_mjd: Sequence[float], f107: float) -> Climate:
    """Evaluate IRI at these places and times, with the CCIR coefficients, up to 2000 km."""
    times = np.asarray(times_mjd, float)
    for time in (times.min(), times.max()):
        if not _YEARS_MJD[0] < time < _YEARS_MJD[1]:
            raise IonoError(f"IRI does not reach {format_time(time)}. Check the time.")
    found = np.empty((4, len(times), len(lon_deg)))
    widths_m = np.gradient(_HEIGHTS_KM)[:, None] * 1e3
    for day in np.unique(np.floor(times)):
        today, date = np.floor(times) == day, datetime_of(day)
        when = (date.year, date.month, date.day, (times[today] - day) * 24)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            # Unlike the main library's, this profile has no step where the F1 layer ends.
            peak, *_, density = library().edp_update.IRI_density_1day(
                *when, lon_deg, lat_deg, _HEIGHTS_KM, f107, library().coeff_dir
            )
        slices = np.nan_to_num(density) * widths_m
        column = slices.sum(axis=1)
        mean_km = (slices * _HEIGHTS_KM[:, None]).sum(axis=1) / column
        found[:, today] = column / TECU, peak["fo"], mean_km, column / peak["Nm"] / 1e3
    return Climate(*found)


class SiteGrid:
    """A square of places around a site, wide enough for every ray that can be seen from it."""

    def __init__(self, site: Site) -> None:
        self._chart = Chart(sphere.to_xyz(site.longitude_deg, site.latitude_deg))
        nodes = np.stack(np.meshgrid(_GRID_RAD, _GRID_RAD, indexing="ij"), axis=-1)
        self.lon_deg, self.lat_deg = sphere.to_radec(self._chart.deproject(nodes.reshape(-1, 2)))
        self.middle = len(self.lon_deg) // 2

    def snapshot(self, tec: Floats, layer: ParabolicLayer) -> IonosphereState:
        """Build the ionosphere that has this TEC at the grid's places, in one layer."""
        from scipy.interpolate import RectBivariateSpline

        spline = RectBivariateSpline(_GRID_RAD, _GRID_RAD, tec.reshape(len(_GRID_RAD), -1))

        def smooth(lon_deg: Floats, lat_deg: Floats) -> Floats:
            xy = self._chart.project(sphere.to_xyz(lon_deg, lat_deg))
            return np.asarray(spline.ev(xy[..., 0], xy[..., 1]))

        return IonosphereState(smooth, (layer,))


def iri_forecast(site: Site, times_mjd: Sequence[float], f107: float = 0.0) -> Forecast:
    """Forecast IRI's TEC, in a layer that has IRI's mean height and peak density overhead."""
    flux, origin = solar_flux(f107, float(np.mean(times_mjd)))
    grid = SiteGrid(site)
    model = climate(grid.lon_deg, grid.lat_deg, times_mjd, flux)
    overhead = model.mean_height_km[:, grid.middle], model.thickness_km[:, grid.middle]
    states = [
        grid.snapshot(tec, ParabolicLayer.centred(height_km, thickness_km))
        for tec, height_km, thickness_km in zip(model.tec, *overhead, strict=True)
    ]
    about = f"the IRI climate model ({origin})"
    return Forecast(states, about, COLUMN_ERROR, GRADIENT_ERROR, flux_warnings(flux))
