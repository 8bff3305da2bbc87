"""Hold everything that a solution contains. The library works on this; users see `Solution`."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.errors import IonoError
from iono_casa.core.observation import Observation
from iono_casa.core.quantities import format_time
from iono_casa.core.sphere import ARCSEC
from iono_casa.solution.field import OffsetField
from iono_casa.solution.info import SolutionInfo
from iono_casa.solution.mapping import SkyMapping
from iono_casa.solution.matches import MatchTable, match_table
from iono_casa.solution.records import Json

if TYPE_CHECKING:
    from iono_casa.solution.drift import DriftInterval
    from iono_casa.solution.facets import FacetOffsets

_SECOND = 1 / 86400


@dataclass(frozen=True, eq=False)
class SolutionData:
    """Offset fields at `observation.frequency_hz`, and how they were found.

    `static` serves when no time is asked for: the only field, or the mean over a track. `epochs`
    pairs rising modified Julian dates with fields. `fixed` is an instrumental part that does not
    scale with frequency. `parts` are named pieces of `static`, kept only to be shown. `info`
    holds the figures and warnings. `name` is for messages. `extra` holds any sections of a file's
    INFO that this version does not know, so that they are written again.
    `facets` holds the shifts of an image's facets, which add to the fields. `intervals` say how the
    pattern drifts from one epoch to the next. Where there is none, the two fields are blended.
    `fixed_elsewhere` holds the instrumental parts of a scan's other pointings.
    """

    method: str
    observation: Observation
    static: OffsetField | None = None
    epochs: tuple[tuple[float, OffsetField], ...] = ()
    fixed: OffsetField | None = None
    parts: dict[str, OffsetField] = field(default_factory=dict)
    matches: MatchTable = field(default_factory=match_table)
    info: SolutionInfo = field(default_factory=SolutionInfo)
    name: str = "the solution"
    extra: dict[str, Json] = field(default_factory=dict)
    facets: FacetOffsets | None = None
    intervals: tuple[DriftInterval, ...] = ()
    fixed_elsewhere: tuple[OffsetField, ...] = ()

    @property
    def main_field(self) -> OffsetField:
        """The field that stands for the whole: the static one, or that of the middle epoch."""
        return self.static or self.epochs[len(self.epochs) // 2][1]

    @property
    def is_one_band(self) -> bool:
        """True for measured offsets of which it is not known how much scales with frequency."""
        return self.method == "infield" and self.fixed is None

    @cached_property
    def calibrators(self) -> MatchTable:
        """The matches that were used, with their facets' shifts taken out of their offsets."""
        rows = self.matches[self.matches["used"]]
        if self.facets is not None:
            xyz = sphere.to_xyz(rows["ra"], rows["dec"])
            ratio = (self.observation.frequency_hz or np.nan) / rows["frequency"]
            steps = self.facets.offsets(xyz, np.nan_to_num(ratio**2, nan=1.0))
            east, north = sphere.components(steps, sphere.east_north(xyz)).T / ARCSEC
            rows["offset_east"] -= east
            rows["offset_north"] -= north
        return np.asarray(rows)

    @cached_property
    def identity(self) -> str:
        """A digest of the offsets, by which an output's history knows this solution again."""
        digest, fields = hashlib.sha256(), [part for _, part in self.epochs]
        for part in (self.static, self.fixed, *fields, *self.fixed_elsewhere):
            if part is not None:
                finer = [detail.values for detail in part.details]
                for values in (part.circle.centre, part.linear, part.remainder, *finer):
                    digest.update(np.asarray(values, "<f4").tobytes())
        if (shifts := self.facets) is not None:
            for values in (shifts.fixed_rad, shifts.ionospheric_rad, *shifts.facets.polygons):
                digest.update(np.asarray(values, "<f4").tobytes())
        for interval in self.intervals:
            digest.update(np.asarray(interval.drift_rad, "<f4").tobytes())
        return digest.hexdigest()[:16]

    def refuse_relative(self, use: str) -> None:
        """Refuse a solution in a relative frame for a `use` that needs the whole offsets."""
        if self.info.relative_frame:
            raise IonoError(
                f'{self.name}: was fitted with reference="self", so its offsets lack their mean '
                f"and cannot {use}. Fit it again with a catalogue as the reference."
            )

    def at(self, frequency_hz: float | None = None, time_mjd: float | None = None) -> SkyMapping:
        """Give the mapping at a frequency (None: its own) and a time (None: the static field)."""
        own_hz = self.observation.frequency_hz
        if frequency_hz is not None and own_hz is None:
            raise IonoError(
                f"{self.name}: was fitted without a frequency, so it cannot be scaled to "
                f"{frequency_hz / 1e6:g} MHz. Fit it again with frequency=."
            )
        scale = 1.0 if frequency_hz is None or own_hz is None else (own_hz / frequency_hz) ** 2
        # Format 1 does not record the reference's error, and keeps it in `fixed` alone.
        per_axis = self.info.reference_error_arcsec
        shared = None if per_axis is None else 2**0.5 * per_axis * ARCSEC
        blend = self._blend(time_mjd)
        return SkyMapping(
            blend,
            scale,
            self._fixed_under(max(blend, key=lambda pair: pair[0])[1]),
            one_band=self.is_one_band,
            shared_rad=shared,
            facets=self.facets,
        )

    def _fixed_under(self, own: OffsetField) -> OffsetField | None:
        """Give the instrumental part that was fitted together with a field."""
        if self.fixed is None:
            return None
        parts = (self.fixed, *self.fixed_elsewhere)
        return max(parts, key=lambda part: float(part.circle.centre @ own.circle.centre))

    def _blend(self, time_mjd: float | None) -> tuple[tuple[float, OffsetField], ...]:
        """Give the one or two fields that hold at a time, each with its weight."""
        if self.static is not None and (time_mjd is None or not self.epochs):
            return ((1.0, self.static),)
        times = np.array([time for time, _ in self.epochs])
        span = f"{format_time(times[0])} to {format_time(times[-1])}"
        if time_mjd is None:
            raise IonoError(f"{self.name}: changes with time ({span}). Give a time.")
        # An end of the series holds for one more step, which takes in its own snapshot.
        margin = max(np.median(np.diff(times)) if len(times) > 1 else 0.0, 60 * _SECOND)
        if not times[0] - margin <= time_mjd <= times[-1] + margin:
            raise IonoError(
                f"{self.name}: covers {span}, not {format_time(time_mjd)}. "
                "Use a solution for that time."
            )
        nearest = int(np.argmin(np.abs(times - time_mjd)))
        if abs(times[nearest] - time_mjd) < 1e-3 * _SECOND or not times[0] < time_mjd < times[-1]:
            return ((1.0, self.epochs[nearest][1]),)
        late = int(np.searchsorted(times, time_mjd))
        for one in self.intervals:
            if (one.start_mjd, one.end_mjd) == (self.epochs[late - 1][0], self.epochs[late][0]):
                ends = self.epochs[late - 1][1], self.epochs[late][1]
                return ((1.0, one.field_at(time_mjd, *ends)),)
        share = float((time_mjd - times[late - 1]) / (times[late] - times[late - 1]))
        return ((1 - share, self.epochs[late - 1][1]), (share, self.epochs[late][1]))
