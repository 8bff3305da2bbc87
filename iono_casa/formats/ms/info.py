"""Read what a measurement set says of its observation, without loading visibilities.

Imaging, applying and exporting all take a set's integrations and pointings from here.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.constants import DAY_S
from iono_casa.core.errors import IonoError
from iono_casa.core.file_kinds import FileKind, file_kind
from iono_casa.core.files import existing
from iono_casa.core.observation import Observation, Site
from iono_casa.formats.casa_tables.access import open_table
from iono_casa.formats.ms.measures import unit_factor
from iono_casa.formats.ms.rows import RowReader, Rows, groups_of, in_chunks, is_filled, read_cells
from iono_casa.formats.ms.subtables import (
    read_calibration_states,
    read_channels,
    read_fields,
    read_site,
)

# Some correlators date each baseline by itself. Rows are of one integration if their times differ
# by less than this, and by less than this share of the INTERVAL. Real sets differ by milliseconds.
_SAME_TIME_S, _SAME_TIME_SHARE = 0.1, 0.25
# Fields are one pointing if their centres and axes agree to this. J2000 and ICRS differ by 1e-7.
_SAME_POINTING_RAD = 1e-6


@dataclass(frozen=True, eq=False)
class MsField:
    """One field. `number` is its FIELD_ID.

    `xyz` is the phase centre and `axes`, shape (2, 3), the directions of u and v. Both are NaN
    for a field that is not fixed on the sky. `times_mjd` (UTC) and `frequencies_hz` are those of
    the integrations and `bands` (DATA_DESC_IDs) with unflagged cross-correlations, or all of them
    if `is_flagged`.
    """

    number: int
    name: str
    xyz: Floats
    axes: Floats
    is_calibrator: bool
    is_flagged: bool
    times_mjd: Floats
    interval_s: float
    frequencies_hz: Floats
    bandwidth_hz: float
    bands: frozenset[int] = frozenset()

    @property
    def uvw_axes(self) -> Floats:
        """The directions of u, v and w, shape (3, 3). UVW times this is a baseline in ICRS."""
        return np.vstack([self.axes, sphere.unit(np.cross(*self.axes))])

    @property
    def is_shifted(self) -> bool:
        """True if w does not point to the phase centre, as after chgcentre -shiftback."""
        return bool(sphere.separation(self.uvw_axes[2], self.xyz) > _SAME_POINTING_RAD)

    @property
    def phase_origin(self) -> Floats:
        """The vector o for which a source at s adds exp(2 pi i b . (s - o)) on the baseline b.

        It is the phase centre, except that chgcentre -shiftback moves that in u and v alone.
        """
        return np.asarray(self.uvw_axes[2] + self.axes @ self.xyz @ self.axes)


@dataclass(frozen=True, eq=False)
class MsInfo:
    """A summary of an MS and its fields that have rows. `site` is None if it cannot be told.

    `integrations_s` are the rising times (UTC) of all its integrations, flagged or not, and
    `row_counts` the number of rows in each.
    """

    path: Path
    site: Site | None
    fields: tuple[MsField, ...]
    frequencies_hz: Floats
    max_baseline_m: float
    integrations_s: Floats = field(default_factory=lambda: np.zeros(0))
    row_counts: Ints = field(default_factory=lambda: np.zeros(0, int))

    def integration_of(self, times_s: Floats) -> Ints:
        """Return the index in `integrations_s` of each row's time."""
        return np.searchsorted((self.integrations_s[1:] + self.integrations_s[:-1]) / 2, times_s)

    def pointing_of(self, main: MsField) -> list[MsField]:
        """Return a field and the others at its phase centre, as many sets have for each scan."""
        steps = np.abs(self._frames - np.vstack([main.xyz, main.axes])).max(axis=(1, 2))
        same = (self.fields[index] for index in np.flatnonzero(steps < _SAME_POINTING_RAD))
        return [main, *(one for one in same if one is not main)]

    @cached_property
    def _frames(self) -> Floats:
        return np.array([np.vstack([one.xyz, one.axes]) for one in self.fields])

    def pointing_near(self, xyz: Floats | None = None) -> list[MsField]:
        """Return the fields of the pointing nearest a direction, or of the longest on a target."""
        fixed = [item for item in self.fields if np.isfinite(item.xyz).all()]
        if not fixed:
            raise IonoError(
                f"{self.path}: has no field that is fixed on the sky in a known frame. Phase it "
                "to a J2000 direction first, with phaseshift or chgcentre."
            )
        if xyz is not None:
            fixed = self.pointing_of(min(fixed, key=lambda one: sphere.separation(one.xyz, xyz)))

        def rank(one: MsField) -> tuple[bool, bool, int, int]:
            count = sum(
                len(part.times_mjd) for part in self.pointing_of(one) if not part.is_flagged
            )
            return one.is_flagged, one.is_calibrator, -count, one.number

        return self.pointing_of(min(fixed, key=rank))

    def field_near(self, xyz: Floats | None = None) -> MsField:
        """Return the fields of `pointing_near` as one."""
        return merged(self.pointing_near(xyz))

    def observation(self, xyz: Floats | None = None) -> Observation:
        """Return the observation of `field_near`."""
        return self.observation_of(self.field_near(xyz))

    def observation_of(self, chosen: MsField) -> Observation:
        """Return the observation of a field, at the band's mean of 1/frequency^2."""
        first, last = chosen.times_mjd[[0, -1]]
        return Observation(
            frequency_hz=float(np.mean(chosen.frequencies_hz**-2.0) ** -0.5),
            bandwidth_hz=chosen.bandwidth_hz,
            time_mjd=float(first + last) / 2,
            duration_s=float(last - first) * DAY_S + chosen.interval_s,
            site=self.site,
        )


def merged(fields: list[MsField]) -> MsField:
    """Return the first of the fields, with the times and channels of all that are not flagged."""
    if len(fields) == 1:
        return fields[0]
    live = [one for one in fields if not one.is_flagged] or fields
    frequencies_hz = np.unique(np.concatenate([one.frequencies_hz for one in live]))
    channel_hz = max(one.bandwidth_hz - np.ptp(one.frequencies_hz) for one in live)
    return replace(
        fields[0],
        is_flagged=live[0].is_flagged,
        times_mjd=np.unique(np.concatenate([one.times_mjd for one in live])),
        interval_s=max(one.interval_s for one in live),
        frequencies_hz=frequencies_hz,
        bandwidth_hz=float(np.ptp(frequencies_hz) + channel_hz),
        bands=frozenset().union(*(one.bands for one in live)),
    )


def is_ms(path: str | os.PathLike[str]) -> bool:
    """True for a measurement set, whatever its name."""
    return file_kind(Path(path)) is FileKind.MEASUREMENT_SET


def read_ms(path: str | os.PathLike[str], column: str = "") -> MsInfo:
    """Read site, fields, times and frequencies. Rows are read in blocks, and flags as needed.

    If a `column` is named, the rows that have no array in it count as flagged.
    """
    folder = existing(path)
    if not is_ms(folder):
        raise IonoError(
            f"{folder}: is not a measurement set. Give the MS folder, unpacked; convert UVFITS "
            "with importuvfits."
        )
    with open_table(folder) as main:
        if main.nrows() == 0:
            raise IonoError(f"{folder}: has no rows. Check the selection that made it.")
        tolerance_s = _time_tolerance_s(main, folder)
        seen, moments, longest_m = _scan(main, folder, column, tolerance_s)
    integrations_s, row_counts, time_of = _integrations(moments, tolerance_s)

    def times_mjd(ticks: set[int]) -> Floats:
        return np.asarray(np.unique([time_of[tick] for tick in ticks]) / DAY_S)

    middles_mjd = {number: float(times_mjd(rows.ticks).mean()) for number, rows in seen.items()}
    pointings, channels = read_fields(folder, middles_mjd), read_channels(folder)
    calibration_states = read_calibration_states(folder)
    site, array_size_m = read_site(folder)
    fields = []
    for number, rows in sorted(seen.items()):
        if not 0 <= number < len(pointings) or not rows.bands <= channels.keys():
            raise IonoError(
                f"{folder}: has rows whose field or spectral window is missing from its "
                "subtables, or has no valid frequencies. Export or split it again."
            )
        bands = [channels[band] for band in rows.live_bands or rows.bands]
        edges = np.concatenate([[f - abs(w) / 2, f + abs(w) / 2] for f, w in bands], axis=1)
        name, xyz, axes = pointings[number]
        fields.append(
            MsField(
                number=number,
                name=name,
                xyz=xyz,
                axes=axes,
                is_calibrator=rows.states <= calibration_states,
                is_flagged=not rows.live_ticks,
                times_mjd=times_mjd(rows.live_ticks or rows.ticks),
                interval_s=rows.interval_s,
                frequencies_hz=np.unique(np.concatenate([centres for centres, _ in bands])),
                bandwidth_hz=float(np.ptp(edges)),
                bands=frozenset(rows.live_bands or rows.bands),
            )
        )
    frequencies_hz = np.unique(np.concatenate([item.frequencies_hz for item in fields]))
    longest_m = longest_m or array_size_m
    return MsInfo(
        folder, site, tuple(fields), frequencies_hz, longest_m, integrations_s, row_counts
    )


def read_integrations(info: MsInfo) -> Iterator[tuple[float, Rows]]:
    """Yield each integration's time (UTC) and rows, in order. A set is sorted only if need be."""
    with open_table(info.path) as main:
        reader, order = RowReader(main, info.path), None
        ends = np.cumsum(info.row_counts)
        if not all(
            np.array_equal(
                info.integration_of(rows.times_s), np.searchsorted(ends, rows.numbers, "right")
            )
            for rows in reader.blocks()
        ):
            indices = [info.integration_of(rows.times_s) for rows in reader.blocks()]
            order = np.argsort(np.concatenate(indices), kind="stable")
        for time_s, end, count in zip(info.integrations_s, ends, info.row_counts, strict=True):
            places = np.arange(end - count, end)
            yield float(time_s), reader.read(places if order is None else order[places])


@dataclass
class _Seen:
    """What the rows of one field hold. A tick is a rounded time, and live means unflagged."""

    ticks: set[int] = field(default_factory=set)
    live_ticks: set[int] = field(default_factory=set)
    bands: set[int] = field(default_factory=set)
    live_bands: set[int] = field(default_factory=set)
    states: set[int] = field(default_factory=set)
    interval_s: float = 0.0


@dataclass
class _Moment:
    """The earliest and latest times of the rows of one tick, and their number."""

    first_s: float = np.inf
    last_s: float = -np.inf
    rows: int = 0


def _time_tolerance_s(main: Any, path: Path) -> float:
    interval_s = main.getcell("INTERVAL", 0) * unit_factor(main, "INTERVAL", "s", path)
    return float(min(_SAME_TIME_S, _SAME_TIME_SHARE * interval_s if interval_s > 0 else np.inf))


def _scan(
    main: Any, path: Path, column: str, tick_s: float
) -> tuple[dict[int, _Seen], dict[int, _Moment], float]:
    """Return what each field holds, what each tick holds, and the longest baseline in metres."""
    seen, moments, longest_m = dict[int, _Seen](), dict[int, _Moment](), 0.0
    seconds = unit_factor(main, "INTERVAL", "s", path)
    for rows in RowReader(main, path).blocks():
        if not np.isfinite(rows.times_s).all():
            raise IonoError(f"{path}: has rows whose TIME is not a number. Split it without them.")
        states, intervals = (read_cells(main, n, rows.numbers) for n in ("STATE_ID", "INTERVAL"))
        is_live = rows.is_live & is_filled(main, column, rows.numbers) if column else rows.is_live
        longest_m = float(np.max(sphere.norm(rows.uvw_m[is_live]), initial=longest_m))
        ticks = np.rint(rows.times_s / tick_s)
        for some in groups_of(rows.fields, ticks, rows.bands):
            row, times_s = some[0], rows.times_s[some]
            tick, band = int(ticks[row]), int(rows.bands[row])
            moment = moments.setdefault(tick, _Moment())
            moment.first_s = min(moment.first_s, times_s.min())
            moment.last_s = max(moment.last_s, times_s.max())
            moment.rows += len(some)
            own = seen.setdefault(int(rows.fields[row]), _Seen())
            own.ticks.add(tick)
            own.bands.add(band)
            own.states.add(int(states[row]))
            own.interval_s = max(own.interval_s, float(intervals[row] * seconds))
            is_known = tick in own.live_ticks and band in own.live_bands
            if not is_known and _any_unflagged(main, rows.numbers[some[is_live[some]]]):
                own.live_ticks.add(tick)
                own.live_bands.add(band)
    return seen, moments, longest_m


def _integrations(
    moments: dict[int, _Moment], tolerance_s: float
) -> tuple[Floats, Ints, dict[int, float]]:
    """Join close ticks. Return each integration's time and count of rows, and each tick's time."""
    ticks = sorted(moments)
    first_s, last_s, counts = np.array([[*vars(moments[tick]).values()] for tick in ticks]).T
    is_start = np.r_[True, first_s[1:] - last_s[:-1] > tolerance_s]
    starts = np.flatnonzero(is_start)
    times_s = (first_s[starts] + np.maximum.reduceat(last_s, starts)) / 2
    time_of = dict(zip(ticks, times_s[np.cumsum(is_start) - 1].tolist(), strict=True))
    return times_s, np.add.reduceat(counts, starts).astype(int), time_of


def _any_unflagged(main: Any, numbers: Ints) -> bool:
    """Say whether any data are unflagged. FLAG is read, as flaggers often ignore FLAG_ROW."""
    if len(numbers) == 0:
        return False
    probe = int(numbers[len(numbers) // 2])
    if not main.iscelldefined("FLAG", probe) or not (flags := main.getcell("FLAG", probe)).all():
        return True
    return not is_filled(main, "FLAG", numbers).all() or not all(
        read_cells(main, "FLAG", some).all() for some in in_chunks(numbers, flags.size)
    )
