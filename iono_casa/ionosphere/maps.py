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

# The rms fractional errors assumed of a map's TEC and its gradient. They set the stated
# uncertainty, not the correction.
_COLUMN_ERROR, _GRADIENT_ERROR = 0.2, 0.35
_THICKNESS_KM = 300.0  # usual for TEC from GNSS, which counts the plasmasphere too
_USUAL_STEP_DAYS = 2 / 24
# Columns repeated past each end of a global map, so that the spline has no seam.
_WRAP_COLUMNS = 8


@dataclass(frozen=True, eq=False)
class TecMap:
    """One map of TECU, indexed [latitude, longitude] on rising axes, and NaN where missing.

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
    def _columns_per_turn(self) -> int:
        """The number of columns in 360 degrees, or zero for a regional map."""
        count = round(360 / (self.lon_deg[1] - self.lon_deg[0]))
        return count if len(self.lon_deg) >= count else 0

    @cached_property
    def _splines(self) -> tuple[Any, Any]:
        """Splines of the TEC, with gaps filled from the nearest value, and of the gaps."""
        from scipy.interpolate import RectBivariateSpline
        from scipy.ndimage import distance_transform_edt

        lon_deg, tec = self.lon_deg, self.tec
        if self._columns_per_turn:
            columns = np.arange(-_WRAP_COLUMNS, self._columns_per_turn + _WRAP_COLUMNS)
            lon_deg, tec = (
                lon_deg[0] + columns * 360 / self._columns_per_turn,
                tec[:, columns % self._columns_per_turn],
            )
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
        turned_deg = lon_deg + (360 * (time_mjd - self.time_mjd) if self._columns_per_turn else 0)
        middle_deg = float(self.lon_deg[0] + self.lon_deg[-1]) / 2
        return middle_deg + east_of(turned_deg, middle_deg)

    def at(self, lon_deg: Floats, lat_deg: Floats, time_mjd: float) -> Floats:
        """Return the TECU at these places, with the map rotated with the Sun to that time."""
        return np.asarray(self._splines[0].ev(lat_deg, self._longitude(lon_deg, time_mjd)))

    def knows(self, lon_deg: Floats, lat_deg: Floats, time_mjd: float) -> Bools:
        """Tell whether each place is on the map, and not beside a missing value."""
        lon_deg = self._longitude(lon_deg, time_mjd)
        south, north = self.lat_deg[0], self.lat_deg[-1]
        polar_cap_deg = self.lat_deg[1] - south if self._columns_per_turn else 0.0
        inside = (lat_deg >= south - polar_cap_deg) & (lat_deg <= north + polar_cap_deg)
        if not self._columns_per_turn:
            inside &= (lon_deg >= self.lon_deg[0]) & (lon_deg <= self.lon_deg[-1])
        return np.asarray(inside & (self._splines[1].ev(lat_deg, lon_deg) < 1e-6))


def map_forecast(maps: Sequence[TecMap], site: Site, times_mjd: Sequence[float]) -> Forecast:
    """Interpolate between the maps on each side of each time, rotated with the Sun."""
    blends = [_blend(maps, time) for time in times_mjd]
    used = dict.fromkeys(Path(one.name).name for blend in blends for _, one in blend)
    states = [_state(blend, time) for blend, time in zip(blends, times_mjd, strict=True)]
    return Forecast(states, f"the TEC map {', '.join(used)}", _COLUMN_ERROR, _GRADIENT_ERROR)


def _blend(maps: Sequence[TecMap], time_mjd: float) -> list[tuple[float, TecMap]]:
    """Return the one or two maps that cover a time, each with its weight."""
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


def _state(blend: list[tuple[float, TecMap]], time_mjd: float) -> IonosphereState:
    """Build the ionosphere at one time from weighted maps."""
    blend = [(share, one) for share, one in blend if share > 1e-6]

    def tec(lon_deg: Floats, lat_deg: Floats) -> Floats:
        return np.asarray(sum(share * one.at(lon_deg, lat_deg, time_mjd) for share, one in blend))

    def known(lon_deg: Floats, lat_deg: Floats) -> Bools:
        return np.asarray(np.all([one.knows(lon_deg, lat_deg, time_mjd) for _, one in blend], 0))

    height_km = sum(share * one.height_km for share, one in blend)
    return IonosphereState(tec, (ParabolicLayer.centred(height_km, _THICKNESS_KM),), known)
