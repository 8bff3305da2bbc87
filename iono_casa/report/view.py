"""Select what a report shows of a solution: one offset field and the sources measured with it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.horizon import horizon_axes
from iono_casa.core.sphere import ARCSEC, Chart
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField
from iono_casa.solution.matches import MatchTable

# With fewer calibrators than this, their convex hull would cut off much of the field they sample.
_ENOUGH_FOR_AN_OUTLINE = 30
# A source this many times as far out as 95% of them, as in a sidelobe, is left off the maps. To
# take it in would shrink all the others to under half the area.
_STRAGGLER = 1.5


@dataclass(frozen=True, eq=False)
class SolutionView:
    """A solution at one time, with the quantities that the figures need.

    `epoch` is the index of the time that is shown, or None for the static field. Offsets are
    tangent vectors in arcsec.
    """

    data: SolutionData
    epoch: int | None

    @classmethod
    def of(cls, data: SolutionData, time_mjd: float | None = None) -> SolutionView:
        """View the epoch nearest to a time, or else the static field or the middle epoch."""
        if time_mjd is None:
            return cls(data, None if data.static else len(data.epochs) // 2)
        if not data.epochs:
            raise IonoError(f"{data.name}: does not change with time. Leave out time.")
        data.at(None, time_mjd)  # refuses a time that the solution does not cover
        return cls(data, int(np.argmin([abs(time - time_mjd) for time, _ in data.epochs])))

    @property
    def field(self) -> OffsetField:
        """The ionospheric offsets, at the solution's own frequency."""
        return self.data.main_field if self.epoch is None else self.data.epochs[self.epoch][1]

    @property
    def time_mjd(self) -> float | None:
        """The time at which the field holds, if it is known."""
        if self.epoch is None:
            return self.data.observation.time_mjd
        return self.data.epochs[self.epoch][0]

    @cached_property
    def zenith(self) -> Floats | None:
        """The zenith, or None if site or time is unknown or puts the field below the horizon."""
        site = self.data.observation.site
        if site is None or self.time_mjd is None:
            return None
        zenith = np.asarray(horizon_axes(site, self.time_mjd)[2])
        seen = np.vstack([self.field.circle.centre, self.xyz[self.used]])
        return zenith if (seen @ zenith).min() > -0.02 else None

    @cached_property
    def sources(self) -> MatchTable:
        """Every source that was measured at this time."""
        table = self.data.matches
        if self.epoch is not None and self.data.method == "infield":
            table = table[epoch_numbers(self.data) == self.epoch]
        return np.asarray(table[np.isfinite(table["ra"] + table["dec"])])

    @cached_property
    def xyz(self) -> Floats:
        """The apparent directions of the sources."""
        return sphere.to_xyz(self.sources["ra"], self.sources["dec"])

    @cached_property
    def used(self) -> Bools:
        """A mask of the sources that were used as calibrators."""
        return np.asarray(self.sources["used"] & np.isfinite(self.sources["offset_east"]))

    @cached_property
    def scales(self) -> Floats:
        """The factor that scales each source's ionospheric offset to the solution's frequency."""
        ratio = self.sources["frequency"] / (self.data.observation.frequency_hz or np.nan)
        return np.asarray(np.nan_to_num(ratio**2, nan=1.0))

    @cached_property
    def measured(self) -> Floats:
        """The sources' ionospheric offsets at the solution's frequency. NaN if unmatched."""
        offsets = self._vectors("offset")
        if self.data.facets is not None:
            offsets = offsets - self.data.facets.offsets(self.xyz, 1 / self.scales) / ARCSEC
        if self.data.fixed is not None:
            offsets = offsets - self.data.fixed.offsets(self.xyz) / ARCSEC
        return offsets * self.scales[:, None]

    @cached_property
    def residuals(self) -> Floats:
        """The leave-one-out residual of each source, at the solution's frequency."""
        return self._vectors("residual") * self.scales[:, None]

    @cached_property
    def rotation(self) -> Floats:
        """The rigid rotation of the sky that best fits the field at the calibrators.

        It is a rotation vector in arcsec, and holds the bulk shift and any turn about the centre.
        """
        xyz = self.xyz[self.used]
        turning = np.cross(xyz, self.field.offsets(xyz) / ARCSEC).sum(axis=0)
        return np.asarray(np.linalg.lstsq(len(xyz) * np.eye(3) - xyz.T @ xyz, turning, 1e-12)[0])

    def _vectors(self, name: str) -> Floats:
        return sphere.combine(pairs_of(self.sources, name), sphere.east_north(self.xyz))

    def uncertainty(self, xyz: Floats) -> Floats:
        """Return the radial rms error in arcsec, as `Solution.uncertainty` gives it."""
        time_mjd = None if self.epoch is None else self.time_mjd
        return self.data.at(None, time_mjd).uncertainty(xyz) / ARCSEC

    @cached_property
    def window(self) -> tuple[Floats, float]:
        """The centre and half width of the square that maps show, in the plane of projection."""
        radius = Chart.plane_radius(self.field.circle.radius_rad)
        xy = self.field.chart.project(self.xyz[self.field.covers(self.xyz)])
        all_sky = self.field.circle.radius_rad > np.radians(70)
        if len(xy) < _ENOUGH_FOR_AN_OUTLINE or (
            all_sky and np.ptp(xy, axis=0).max() > 1.5 * radius
        ):
            return np.zeros(2), 1.03 * radius
        away = np.abs(xy - np.median(xy, axis=0)).max(axis=1)
        xy = xy[away <= _STRAGGLER * np.percentile(away, 95)]
        half = float(np.clip(np.ptp(xy, axis=0).max() / 2, radius / 4, radius))
        return (xy.min(axis=0) + xy.max(axis=0)) / 2, 1.06 * half

    @cached_property
    def n_off_the_map(self) -> int:
        """The number of calibrators that lie outside the `window`."""
        middle, half = self.window
        away = np.abs(self.field.chart.project(self.xyz[self.used]) - middle)
        return int((away > half).any(axis=1).sum())

    def grid(self, size: int) -> tuple[Floats, Bools]:
        """Return directions on a square grid [north, east], and a mask of those in the field."""
        middle, half = self.window
        ticks = ((np.arange(size) + 0.5) / size * 2 - 1) * half
        xyz = self.field.chart.deproject(np.stack(np.meshgrid(ticks, ticks), axis=-1) + middle)
        inside = sphere.separation(xyz, self.field.circle.centre) <= self.field.circle.radius_rad
        return xyz, inside if self.zenith is None else inside & (xyz @ self.zenith > 0)

    def among_calibrators(self, xyz: Floats) -> Bools:
        """Mark directions inside the calibrators' convex hull, or all if there are too few."""
        chart, everywhere = self.field.chart, np.ones(xyz.shape[:-1], bool)
        if self.used.sum() < _ENOUGH_FOR_AN_OUTLINE:
            return everywhere
        try:
            sides = ConvexHull(chart.project(self.xyz[self.used])).equations
        except QhullError:
            return everywhere
        outside = (chart.project(xyz) @ sides[:, :2].T + sides[:, 2]).max(axis=-1)
        return np.asarray(outside < 0.04 * self.window[1])


def pairs_of(table: MatchTable, name: str) -> Floats:
    """Return the "offset" or "residual" columns as arcsec east and north, shape (n, 2)."""
    return np.asarray(np.c_[table[f"{name}_east"], table[f"{name}_north"]])


def epoch_numbers(data: SolutionData) -> Floats:
    """Return the index of the epoch that is nearest in time to each measured source."""
    times = np.array([time for time, _ in data.epochs])
    return np.asarray(np.searchsorted((times[1:] + times[:-1]) / 2, data.matches["time"]))
