"""Follow a measurement set through time, and give each antenna's phase in each facet."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np

from iono_casa.apply.ms.shift import antenna_vectors
from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.errors import IonoError
from iono_casa.core.progress import progress
from iono_casa.export.shifts import FacetShifts
from iono_casa.formats.ms.caltable import read_baselines
from iono_casa.formats.ms.info import DAY_S, MsField
from iono_casa.formats.ms.subtables import read_antennas


class AntennaPhases:
    """The phases for one measurement set, as `write_h5parm` takes them.

    `names` and `positions_m` are those of its antennas, with each name once. After the last time,
    `closure_rad` is the most by which the antennas' phases missed that of a baseline.
    """

    def __init__(
        self, ms: Path, fields: Sequence[MsField], shifts: FacetShifts, frequencies_hz: Floats
    ) -> None:
        self._ms, self._shifts, self._frequencies_hz = ms, shifts, frequencies_hz
        self._axes = {field.number: np.vstack([field.axes, field.xyz]) for field in fields}
        names, positions_m = read_antennas(ms)
        self.names = list(dict.fromkeys(names))
        self.positions_m = positions_m[[names.index(name) for name in self.names]]
        self._slots = np.array([self.names.index(name) for name in names], int)
        self.closure_rad = 0.0

    def __iter__(self) -> Iterator[tuple[float, Floats]]:
        """Give each integration's stored time and its phases."""
        wanted = (rows for rows in read_baselines(self._ms) if rows.field in self._axes)
        for time, group in progress(groupby(wanted, lambda rows: rows.stored_time), "Exporting"):
            # An antenna may be missing from one spectral window, so all are solved together.
            parts = list(group)
            pairs = np.hstack([(rows.first, rows.second) for rows in parts])
            self._check(np.unique(pairs))
            first, second = self._slots[pairs]
            baselines_m = np.vstack([rows.uvw_m @ self._axes[rows.field] for rows in parts])
            antennas_m = antenna_vectors(first, second, baselines_m, len(self.names))
            time_mjd = parts[0].time_s / DAY_S
            miss_m = antennas_m[first] - antennas_m[second] - baselines_m
            misses = self._shifts.phases(miss_m, time_mjd, self._frequencies_hz[:1])
            self.closure_rad = float(np.max(np.abs(misses), initial=self.closure_rad))
            yield time, self._shifts.phases(antennas_m, time_mjd, self._frequencies_hz)

    def _check(self, antennas: Ints) -> None:
        """Refuse antennas, observing at one time, that an h5parm could not tell apart."""
        if len(antennas) and not 0 <= antennas[0] <= antennas[-1] < len(self._slots):
            raise IonoError(
                f"{self._ms}: has rows whose antenna is missing from its ANTENNA table. Export or "
                "split it again."
            )
        for slot, count in Counter(self._slots[antennas].tolist()).most_common(1):
            if count > 1:
                raise IonoError(
                    f"{self._ms}: {count} antennas are named {self.names[slot]!r}, and an h5parm "
                    "knows antennas by name. Give each its own in the ANTENNA table."
                )
