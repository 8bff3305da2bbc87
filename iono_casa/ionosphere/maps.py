"""Maps of vertical TEC on a grid, made smooth in place and time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.observation import Site
from iono_casa.core.quantities import format_time
from iono_casa.ionosphere.layers import Forecast, IonosphereState, ParabolicLayer, east_of

_COLUMN_ERROR, _GRADIENT_ERROR = 0.2, 0.35
_THICKNESS_KM = 300.0  # usual for TEC from GNSS, which counts the plasmasphere too
_USUAL_STEP_DAYS = 2 / 24
_WRAP = 8


@dataclass(frozen=True, eq=False)
class TecMap:
    """TECU indexed [latitude, longitude], NaN where missing, on rising axes in degrees.

    `step_days` is the time from one map of its file to the next.
    """

    name: str
    time_mjd: float
    step_days: float
    height_km: float
    lat_deg: Floats
    lon_deg: Floats
    tec: Floats

    @cached_property
    def _turn(self) -> int:
        """Columns in one turn of the Earth; zero for a map of a region."""
        count = round(360 / (self.lon_deg[1] - self.lon_deg[0]))
        return count if len(self.lon_deg) >= count else 0

    @cached_property
    def _splines(self) -> tuple[Any, Any]:
        from scipy.interpolate import RectBivariateSpline
        from scipy.ndimage import distance_transform_edt

        lon_deg, tec = self.lon_deg, self.tec
        if self._turn:
            columns = np.arange(-_WRAP, self._turn + _WRAP)
            lon_deg, tec = lon_deg[0] + columns * 360 / self._turn, tec[:, columns % self._turn]
        missing = np.isnan(tec)
        if missing.any():
            tec = np.nan_to_num(tec[tuple(distance_transform_edt(missing, None, False, True))])
        ky, kx = (min(3, size - 1) for size in tec.shape)
        return (
            RectBivariateSpline(self.lat_deg, lon_deg, tec, kx=ky, ky=kx),
            RectBivariateSpline(self.lat_deg, lon_deg, missing, kx=1, ky=1),
        )

    def _longitude(self, lon_deg: Floats, time_mjd: float) -> Floats:
        # The pattern follows the Sun. A regional map is not turned, or it would leave the site.
        turned_deg = lon_deg + (360 * (time_mjd - self.time_mjd) if self._turn else 0)
        middle_deg = float(self.lon_deg[0] + self.lon_deg[-1]) / 2
        return middle_deg + east_of(turned_deg, middle_deg)

    def at(self, lon_deg: Floats, lat_deg: Floats, time_mjd: float) -> Floats:
        """TECU, with the map carried to that time."""
        return np.asarray(self._splines[0].ev(lat_deg, self._longitude(lon_deg, time_mjd)))

    def knows(self, lon_deg: Floats, lat_deg: Floats, time_mjd: float) -> Bools:
        """False off the map, and beside a missing value."""
        lon_deg = self._longitude(lon_deg, time_mjd)
        slack_deg = self.lat_deg[1] - self.lat_deg[0] if self._turn else 0.0  # the polar caps
        inside = (lat_deg >= self.lat_deg[0] - slack_deg) & (
            lat_deg <= self.lat_deg[-1] + slack_deg
        )
        if not self._turn:
            inside &= (lon_deg >= self.lon_deg[0]) & (lon_deg <= self.lon_deg[-1])
        return np.asarray(inside & (self._splines[1].ev(lat_deg, lon_deg) < 1e-6))


def map_forecast(maps: Sequence[TecMap], site: Site, times_mjd: Sequence[float]) -> Forecast:
    """The maps on each side of each time, turned with the Sun and blended."""
    blends = [_blend(maps, time) for time in times_mjd]
    used = dict.fromkeys(Path(one.name).name for blend in blends for _, one in blend)
    snapshots = [_snapshot(blend, time) for blend, time in zip(blends, times_mjd, strict=True)]
    return Forecast(snapshots, f"the TEC map {', '.join(used)}", _COLUMN_ERROR, _GRADIENT_ERROR)


def _blend(maps: Sequence[TecMap], time_mjd: float) -> list[tuple[float, TecMap]]:
    # Two files both have a map for midnight, and they differ: one file's own pair is preferred.
    files = [
        [one for one in maps if one.name == name] for name in dict.fromkeys(m.name for m in maps)
    ]
    for group in (*files, maps):
        before = [one for one in group if one.time_mjd <= time_mjd]
        after = [one for one in group if one.time_mjd > time_mjd]
        if before and after:
            early = max(before, key=lambda one: one.time_mjd)
            late = min(after, key=lambda one: one.time_mjd)
            gap_days = late.time_mjd - early.time_mjd
            if gap_days <= 1.01 * max(early.step_days, late.step_days, _USUAL_STEP_DAYS):
                share = (time_mjd - early.time_mjd) / gap_days
                return [(1 - share, early), (share, late)]
    nearest = min(maps, key=lambda one: abs(one.time_mjd - time_mjd))
    if abs(nearest.time_mjd - time_mjd) <= 0.501 * min(nearest.step_days, _USUAL_STEP_DAYS):
        return [(1.0, nearest)]
    first, last = min(one.time_mjd for one in maps), max(one.time_mjd for one in maps)
    fault = "with a gap at" if first < time_mjd < last else "and does not cover"
    raise IonoError(
        f"{', '.join(group[0].name for group in files)}: runs from {format_time(first)} to "
        f"{format_time(last)}, {fault} {format_time(time_mjd)}. Give the TEC map of that day too, "
        "or set ionosphere to 'download' or 'iri'."
    )


def _snapshot(blend: list[tuple[float, TecMap]], time_mjd: float) -> IonosphereState:
    blend = [(share, one) for share, one in blend if share > 1e-6]

    def tec(lon_deg: Floats, lat_deg: Floats) -> Floats:
        return np.asarray(sum(share * one.at(lon_deg, lat_deg, time_mjd) for share, one in blend))

    def known(lon_deg: Floats, lat_deg: Floats) -> Bools:
        return np.asarray(np.all([one.knows(lon_deg, lat_deg, time_mjd) for _, one in blend], 0))

    height_km = sum(share * one.height_km for share, one in blend)
    return IonosphereState(tec, (ParabolicLayer.centred(height_km, _THICKNESS_KM),), known)
