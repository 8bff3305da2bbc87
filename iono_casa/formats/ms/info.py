"""Read what a measurement set says of its observation, without loading visibilities."""

from __future__ import annotations

import os
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.errors import IonoError
from iono_casa.core.file_kinds import FileKind, file_kind
from iono_casa.core.files import existing
from iono_casa.core.observation import Observation, Site
from iono_casa.formats.casa_tables.access import open_table
from iono_casa.formats.ms.measures import DAY_S as DAY_S
from iono_casa.formats.ms.measures import Clock, unit_factor
from iono_casa.formats.ms.subtables import (
    read_calibration_states,
    read_channels,
    read_fields,
    read_site,
)

# Block sizes are chosen by hand: larger ones make fewer calls to casacore, but take more memory.
_ROWS_AT_ONCE = 50_000
_FLAGS_AT_ONCE = 1 << 22


@dataclass(frozen=True, eq=False)
class MsField:
    """One pointing. `number` is its FIELD_ID.

    `xyz` is the phase centre and `axes`, shape (2, 3), the directions of u and v. Both are NaN
    for a field that is not fixed on the sky. `times_mjd` (UTC) and `frequencies_hz` are those of
    the integrations and spectral windows with unflagged data, or all of them if `is_flagged`.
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


@dataclass(frozen=True, eq=False)
class MsInfo:
    """A summary of an MS and its fields that have rows. `site` is None if it cannot be told."""

    path: Path
    site: Site | None
    fields: tuple[MsField, ...]
    frequencies_hz: Floats
    max_baseline_m: float

    def field_near(self, xyz: Floats | None = None) -> MsField:
        """Return the field nearest a direction or, without one, the target observed longest."""
        fixed = [item for item in self.fields if np.isfinite(item.xyz).all()]
        if not fixed:
            raise IonoError(
                f"{self.path}: has no field that is fixed on the sky in a known frame. Phase it "
                "to a J2000 direction first, with phaseshift or chgcentre."
            )
        fixed.sort(key=lambda item: (item.is_flagged, item.is_calibrator, -len(item.times_mjd)))
        if xyz is None:
            return fixed[0]
        return min(fixed, key=lambda item: float(sphere.separation(item.xyz, xyz)))

    def observation(self, xyz: Floats | None = None) -> Observation:
        """Return the observation of `field_near`, at the band's mean of 1/frequency^2."""
        chosen = self.field_near(xyz)
        first, last = chosen.times_mjd[[0, -1]]
        return Observation(
            frequency_hz=float(np.mean(chosen.frequencies_hz**-2.0) ** -0.5),
            bandwidth_hz=chosen.bandwidth_hz,
            time_mjd=float(first + last) / 2,
            duration_s=float(last - first) * DAY_S + chosen.interval_s,
            site=self.site,
        )


def is_ms(path: str | os.PathLike[str]) -> bool:
    """True for a measurement set, whatever its name."""
    return file_kind(Path(path)) is FileKind.MEASUREMENT_SET


def read_ms(path: str | os.PathLike[str]) -> MsInfo:
    """Read site, fields, times and frequencies. Rows are read in blocks, and flags as needed."""
    folder = existing(path)
    if not is_ms(folder):
        raise IonoError(
            f"{folder}: is not a measurement set. Give the MS folder, unpacked; convert UVFITS "
            "with importuvfits."
        )
    with open_table(folder) as main:
        if main.nrows() == 0:
            raise IonoError(f"{folder}: has no rows. Check the selection that made it.")
        seen, longest_m = _scan(main, folder)
    middles_mjd = {number: float(np.mean([*rows.times])) / DAY_S for number, rows in seen.items()}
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
                is_flagged=not rows.live_times,
                times_mjd=np.array(sorted(rows.live_times or rows.times)) / DAY_S,
                interval_s=rows.interval_s,
                frequencies_hz=np.unique(np.concatenate([centres for centres, _ in bands])),
                bandwidth_hz=float(np.ptp(edges)),
            )
        )
    frequencies_hz = np.unique(np.concatenate([item.frequencies_hz for item in fields]))
    return MsInfo(folder, site, tuple(fields), frequencies_hz, longest_m or array_size_m)


def groups_of(*columns: Any) -> list[Ints]:
    """Return the indices of the rows that agree in every column, in rising order within a group."""
    order = np.lexsort(columns[::-1])
    changes = np.any([column[order][1:] != column[order][:-1] for column in columns], axis=0)
    return np.split(order, np.flatnonzero(changes) + 1)


@dataclass
class _Seen:
    """What the rows of one field hold. A band is a DATA_DESC_ID, and live means unflagged."""

    times: set[float] = field(default_factory=set)
    live_times: set[float] = field(default_factory=set)
    bands: set[int] = field(default_factory=set)
    live_bands: set[int] = field(default_factory=set)
    states: set[int] = field(default_factory=set)
    interval_s: float = 0.0


def _scan(main: Any, path: Path) -> tuple[dict[int, _Seen], float]:
    seen: dict[int, _Seen] = defaultdict(_Seen)
    longest_m = 0.0
    clock, metres = Clock.of(main, path), unit_factor(main, "UVW", "m", path)
    seconds = unit_factor(main, "INTERVAL", "s", path)
    names = ("FIELD_ID", "TIME", "DATA_DESC_ID", "STATE_ID", "INTERVAL", "FLAG_ROW", "UVW")
    for start in range(0, main.nrows(), _ROWS_AT_ONCE):
        fields, times, bands, states, intervals, flagged, uvw = (
            main.getcol(name, start, _ROWS_AT_ONCE) for name in names
        )
        times, intervals = clock.utc_s(times), intervals * seconds
        lengths_m = sphere.norm(uvw[~flagged]) * metres
        longest_m = float(np.max(lengths_m[np.isfinite(lengths_m)], initial=longest_m))
        for rows in groups_of(fields, times, bands):
            row = rows[0]
            own, time, band = seen[int(fields[row])], float(times[row]), int(bands[row])
            own.times.add(time)
            own.bands.add(band)
            own.states.add(int(states[row]))
            own.interval_s = max(own.interval_s, float(intervals[row]))
            is_known = time in own.live_times and band in own.live_bands
            if not is_known and _any_unflagged(main, start + rows[~flagged[rows]]):
                own.live_times.add(time)
                own.live_bands.add(band)
    return seen, longest_m


def _any_unflagged(main: Any, rows: Ints) -> bool:
    """Say whether any data are unflagged. FLAG is read, as flaggers often ignore FLAG_ROW."""
    if len(rows) == 0:
        return False
    probe = int(rows[len(rows) // 2])
    if not main.iscelldefined("FLAG", probe):
        return True
    flags = main.getcell("FLAG", probe)
    if not flags.all():
        return True
    step = max(_FLAGS_AT_ONCE // max(flags.size, 1), 1)
    for start in range(0, len(rows), step):
        with main.selectrows(rows[start : start + step]) as some:
            if not some.getcol("FLAG").all():
                return True
    return False
