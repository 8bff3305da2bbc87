"""What a report shows of a solution: one field, and the sources that were measured through it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.horizon import horizon_axes
from iono_casa.core.sphere import ARCSEC, Chart
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField
from iono_casa.solution.matches import MatchTable

_ENOUGH_FOR_AN_OUTLINE = 30


@dataclass(frozen=True, eq=False)
class SolutionView:
    """`epoch` is the number of the time that is shown, or None for the static field.

    Offsets are tangent vectors in arcsec.
    """

    data: SolutionData
    epoch: int | None

    @classmethod
    def of(cls, data: SolutionData, time_mjd: float | None = None) -> SolutionView:
        """The epoch nearest to a time. Without one: the static field, or the middle epoch."""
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
        """When the field holds, if that is known."""
        if self.epoch is None:
            return self.data.observation.time_mjd
        return self.data.epochs[self.epoch][0]

    @cached_property
    def zenith(self) -> Floats | None:
        """None if the site or the time is unknown, or if they put the field below the horizon."""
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
        """Where the sources appear."""
        return directions(self.sources)

    @cached_property
    def used(self) -> Bools:
        """Which of the sources are calibrators."""
        return np.asarray(self.sources["used"] & np.isfinite(self.sources["offset_east"]))

    @cached_property
    def scales(self) -> Floats:
        """What brings each source's ionospheric offset to the solution's frequency."""
        ratio = self.sources["frequency"] / (self.data.observation.frequency_hz or np.nan)
        return np.asarray(np.nan_to_num(ratio**2, nan=1.0))

    @cached_property
    def measured(self) -> Floats:
        """The sources' ionospheric offsets at the solution's frequency. NaN if unmatched."""
        offsets = self._vectors("offset")
        if self.data.fixed is not None:
            offsets = offsets - self.data.fixed.offsets(self.xyz) / ARCSEC
        return offsets * self.scales[:, None]

    @cached_property
    def residuals(self) -> Floats:
        """What a fit without each source leaves of its offset, at the solution's frequency."""
        return self._vectors("residual") * self.scales[:, None]

    @cached_property
    def spin(self) -> Floats:
        """The rigid turn of the sky, as a vector in arcsec, nearest to the field's offsets.

        At the calibrators, that is. It holds the bulk shift and any rotation about the centre.
        """
        xyz = self.xyz[self.used]
        turning = np.cross(xyz, self.field.offsets(xyz) / ARCSEC).sum(axis=0)
        return np.asarray(np.linalg.lstsq(len(xyz) * np.eye(3) - xyz.T @ xyz, turning, 1e-12)[0])

    def _vectors(self, name: str) -> Floats:
        return sphere.combine(pairs_of(self.sources, name), sphere.east_north(self.xyz))

    def uncertainty(self, xyz: Floats) -> Floats:
        """Radial rms in arcsec, as `Solution.uncertainty` gives it."""
        time_mjd = None if self.epoch is None else self.time_mjd
        return self.data.at(None, time_mjd).uncertainty(xyz) / ARCSEC

    @cached_property
    def window(self) -> tuple[Floats, float]:
        """Middle and half side of the square of the field's chart that is worth showing."""
        radius = Chart.plane_radius(self.field.circle.radius_rad)
        xy = self.field.chart.project(self.xyz[self.field.covers(self.xyz)])
        all_sky = self.field.circle.radius_rad > np.radians(70)
        if len(xy) < _ENOUGH_FOR_AN_OUTLINE or (
            all_sky and np.ptp(xy, axis=0).max() > 1.5 * radius
        ):
            return np.zeros(2), 1.03 * radius
        half = float(np.clip(np.ptp(xy, axis=0).max() / 2, radius / 4, radius))
        return (xy.min(axis=0) + xy.max(axis=0)) / 2, 1.06 * half

    def grid(self, size: int) -> tuple[Floats, Bools]:
        """Directions [north, east] at the middles of square cells, and which are in the field."""
        middle, half = self.window
        ticks = ((np.arange(size) + 0.5) / size * 2 - 1) * half
        xyz = self.field.chart.deproject(np.stack(np.meshgrid(ticks, ticks), axis=-1) + middle)
        inside = sphere.separation(xyz, self.field.circle.centre) <= self.field.circle.radius_rad
        return xyz, inside if self.zenith is None else inside & (xyz @ self.zenith > 0)

    def among_calibrators(self, xyz: Floats) -> Bools:
        """False outside the calibrators' outline. With too few to have one, true everywhere."""
        from scipy.spatial import ConvexHull, QhullError

        chart, everywhere = self.field.chart, np.ones(xyz.shape[:-1], bool)
        if self.used.sum() < _ENOUGH_FOR_AN_OUTLINE:
            return everywhere
        try:
            sides = ConvexHull(chart.project(self.xyz[self.used])).equations
        except QhullError:
            return everywhere
        outside = (chart.project(xyz) @ sides[:, :2].T + sides[:, 2]).max(axis=-1)
        return np.asarray(outside < 0.04 * self.window[1])


def directions(table: MatchTable) -> Floats:
    """Where the sources of a table appear."""
    return sphere.to_xyz(table["ra"], table["dec"])


def pairs_of(table: MatchTable, name: str) -> Floats:
    """The "offset" or "residual" columns: arcsec east and north, shape (n, 2)."""
    return np.asarray(np.c_[table[f"{name}_east"], table[f"{name}_north"]])


def epoch_numbers(data: SolutionData) -> Floats:
    """For each measured source, the number of the epoch that is nearest in time."""
    times = np.array([time for time, _ in data.epochs])
    return np.asarray(np.searchsorted((times[1:] + times[:-1]) / 2, data.matches["time"]))
