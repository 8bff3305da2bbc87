"""Follow a measurement set through time, and give each antenna's phase in each facet."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from iono_casa.apply.ms.shift import antenna_vectors
from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.constants import DAY_S
from iono_casa.core.errors import IonoError
from iono_casa.core.progress import progress
from iono_casa.export.shifts import FacetShifts
from iono_casa.formats.ms.info import MsField, MsInfo, read_integrations
from iono_casa.formats.ms.subtables import read_antennas


class AntennaPhases:
    """The phases for one measurement set, as `write_h5parm` takes them.

    `names` and `positions_m` are those of its antennas, with each name once. After the last time,
    `closure_rad` is the most by which the antennas' phases missed that of a baseline, and
    `has_baselines` is false if no unflagged row had a UVW.
    """

    def __init__(
        self, info: MsInfo, fields: Sequence[MsField], shifts: FacetShifts, frequencies_hz: Floats
    ) -> None:
        self._info, self._shifts, self._frequencies_hz = info, shifts, frequencies_hz
        self._axes = {field.number: field.uvw_axes for field in fields}
        names, positions_m = read_antennas(info.path)
        self.names = list(dict.fromkeys(names))
        self.positions_m = positions_m[[names.index(name) for name in self.names]]
        self._slots = np.array([self.names.index(name) for name in names], int)
        self.closure_rad, self.has_baselines = 0.0, False

    def __iter__(self) -> Iterator[tuple[float, Floats]]:
        """Give each integration's stored time and its phases."""
        for time_s, everything in progress(read_integrations(self._info), "Exporting"):
            own = everything[np.isin(everything.fields, list(self._axes))]
            if not len(own):
                continue
            # An antenna may be missing from one spectral window, so all are solved together.
            rows = own[own.is_usable]
            self.has_baselines |= len(rows) > 0
            self._check(np.union1d(rows.first, rows.second))
            first, second = self._slots[rows.first], self._slots[rows.second]
            baselines_m = rows.uvw_m.copy()
            for number in np.unique(rows.fields):
                some = rows.fields == number
                baselines_m[some] = rows.uvw_m[some] @ self._axes[number]
            antennas_m = antenna_vectors(first, second, baselines_m, len(self.names))
            time, time_mjd = float(np.median(own.stored_times)), time_s / DAY_S
            miss_m = antennas_m[first] - antennas_m[second] - baselines_m
            misses = self._shifts.phases(miss_m, time_mjd, self._frequencies_hz[:1])
            self.closure_rad = float(np.max(np.abs(misses), initial=self.closure_rad))
            yield time, self._shifts.phases(antennas_m, time_mjd, self._frequencies_hz)

    def _check(self, antennas: Ints) -> None:
        """Refuse antennas, observing at one time, that an h5parm could not tell apart."""
        if len(antennas) and not 0 <= antennas[0] <= antennas[-1] < len(self._slots):
            raise IonoError(
                f"{self._info.path}: has rows whose antenna is missing from its ANTENNA table. "
                "Export or split it again."
            )
        for slot, count in Counter(self._slots[antennas].tolist()).most_common(1):
            if count > 1:
                raise IonoError(
                    f"{self._info.path}: {count} antennas are named {self.names[slot]!r}, and an "
                    "h5parm knows antennas by name. Give each its own in the ANTENNA table."
                )
