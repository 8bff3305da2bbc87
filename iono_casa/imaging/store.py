"""Keep Stokes I in scratch files, from which any thread or machine can read an interval.

The measurement set is read once. casacore is not safe in threads, and its rows are four times
as large as these.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats, Ints
from iono_casa.core.constants import LIGHT_M_S
from iono_casa.formats.ms.columns import Complexes
from iono_casa.formats.ms.rows import Rows
from iono_casa.formats.ms.selection import Selection
from iono_casa.formats.ms.stokes import Band, read_stokes_i

# The files are mapped this much at a time, since mapped pages count as the process's memory.
_BYTES_AT_ONCE = 1 << 21
# A shorter path is the rounding of a baseline, and a millionth of a wavelength.
_LEAST_PATH_M = 1e-6


@dataclass(frozen=True, eq=False)
class Samples:
    """Visibilities as flat arrays. `uvw`, shape (n, 3), is in wavelengths, east and north.

    `antennas` has the shape (n, 2).
    """

    uvw: Floats
    values: Complexes
    weights: Floats
    frequencies_hz: Floats
    times_s: Floats
    antennas: Ints

    @classmethod
    def join(cls, parts: list[Samples]) -> Samples:
        """Join samples, one after another."""
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: Bools | Ints) -> Samples:
        return Samples(*(getattr(self, f.name)[which] for f in fields(self)))


@dataclass(frozen=True, eq=False)
class BandFile:
    """The rows of one band, in the order of the measurement set.

    `times_s` lists the integrations. The rows of each lie from its `first` up to its `stop`.
    """

    path: Path
    frequencies_hz: Floats
    times_s: Floats
    first: Ints
    stop: Ints

    def rows(self, start: int, stop: int, writable: bool = False) -> Any:
        """Map those rows, as records of time_s, uvw_m, antennas, value and weight."""
        record = _record(len(self.frequencies_hz))
        mode: Any = "r+" if writable else "r"
        return np.memmap(self.path, record, mode, start * record.itemsize, (stop - start,))

    def chunks(self) -> Iterator[tuple[int, int]]:
        """Yield ranges of rows, of bounded size, that hold all the integrations."""
        step = max(_BYTES_AT_ONCE // _record(len(self.frequencies_hz)).itemsize, 1)
        end = int(self.stop.max(initial=0))
        for start in range(int(self.first.min(initial=end)), end, step):
            yield start, min(start + step, end)

    def uvw_of(self, rows: Any) -> Floats:
        """Give the rows' coordinates in wavelengths, shape (rows, channels, 3)."""
        return np.asarray(rows["uvw_m"][:, None] * (self.frequencies_hz / LIGHT_M_S)[:, None])


@dataclass(frozen=True, eq=False)
class Place:
    """Where samples lie in a file: in which range of rows, and at which rows and channels of it."""

    file: BandFile
    start: int
    stop: int
    at: tuple[Ints, Ints]


@dataclass(frozen=True, eq=False)
class VisibilityStore:
    """The stored samples of a range of times and frequencies. Each range leaves out its end.

    They are read in blocks of about `block_samples`.
    """

    files: dict[int, BandFile]
    block_samples: int = 1 << 16
    start_s: float = -np.inf
    stop_s: float = np.inf
    low_hz: float = 0.0
    high_hz: float = np.inf

    def during(self, start_s: float, stop_s: float) -> VisibilityStore:
        """Give the samples of those times."""
        files = {}
        for band, file in self.files.items():
            own = slice(*np.searchsorted(file.times_s, (start_s, stop_s)))
            files[band] = replace(
                file, times_s=file.times_s[own], first=file.first[own], stop=file.stop[own]
            )
        return replace(self, files=files, start_s=start_s, stop_s=stop_s)

    def within(self, low_hz: float, high_hz: float) -> VisibilityStore:
        """Give the samples of those frequencies."""
        return replace(self, low_hz=low_hz, high_hz=high_hz)

    def blocks(self) -> Iterator[Samples]:
        """Yield the samples that have weight, in blocks of bounded size."""
        return (samples for samples, _ in self.placed_blocks(flagged_too=False))

    def placed_blocks(self, flagged_too: bool) -> Iterator[tuple[Samples, list[Place]]]:
        """Yield blocks of samples, each with the places that it came from, in order."""
        parts, places, count = list[Samples](), list[Place](), 0
        for file in self.files.values():
            every_hz = file.frequencies_hz
            wanted = np.flatnonzero((every_hz >= self.low_hz) & (every_hz < self.high_hz))
            for start, stop in file.chunks() if len(wanted) else ():
                rows = np.asarray(file.rows(start, stop))
                now = (rows["time_s"] >= self.start_s) & (rows["time_s"] < self.stop_s)
                keep = now[:, None] & ((rows["weight"][:, wanted] > 0) | flagged_too)
                row, column = np.nonzero(keep)
                at, own_hz = (row, wanted[column]), every_hz[wanted[column]]
                uvw = rows["uvw_m"][row] * (own_hz[:, None] / LIGHT_M_S)
                values, weights = rows["value"][at], rows["weight"][at]
                times_s, antennas = rows["time_s"][row], rows["antennas"][row]
                parts.append(Samples(uvw, values, weights, own_hz, times_s, antennas))
                places.append(Place(file, start, stop, at))
                if (count := count + len(row)) >= self.block_samples:
                    yield Samples.join(parts), places
                    parts, places, count = [], [], 0
        if count:
            yield Samples.join(parts), places

    def put(self, places: list[Place], values: Complexes) -> None:
        """Replace the values of a block. Two machines that write to one file can lose a change."""
        ends = np.cumsum([len(place.at[0]) for place in places])
        for place, part in zip(places, np.split(values, ends[:-1]), strict=True):
            place.file.rows(place.start, place.stop, writable=True)["value"][place.at] = part


def _record(channels: int) -> np.dtype[np.void]:
    per_row = [("time_s", "f8"), ("uvw_m", "f8", 3), ("antennas", "i4", 2)]
    return np.dtype([*per_row, ("value", "c8", (channels,)), ("weight", "f4", (channels,))])


def to_centre(chosen: Selection, rows: Rows, frequencies_hz: Floats) -> tuple[Floats, Any]:
    """Refer rows to the first field's phase centre, with u east and v north in ICRS.

    Returns
    -------
    Their UVW in metres, shape (rows, 3), and the factor for their visibilities: 1, or an array
    [row, channel] if their phases refer to another place, as after chgcentre -shiftback.
    """
    centre = chosen.fields[0].xyz
    axes = np.vstack([sphere.east_north(centre), centre])
    uvw_m, path_m = np.zeros((len(rows), 3)), np.zeros(len(rows))
    for field in chosen.fields:
        own = rows.fields == field.number
        baselines_m = rows.uvw_m[own] @ field.uvw_axes
        uvw_m[own], path_m[own] = baselines_m @ axes.T, baselines_m @ (field.phase_origin - centre)
    if np.abs(path_m).max() < _LEAST_PATH_M:
        return uvw_m, 1
    return uvw_m, np.exp(2j * np.pi / LIGHT_M_S * np.outer(path_m, frequencies_hz))


def write_store(folder: Path, chosen: Selection, bands: dict[int, Band]) -> VisibilityStore:
    """Write Stokes I into a folder, with each row dated by its integration."""
    counts: dict[int, int] = {}
    spans: dict[int, dict[float, tuple[int, int]]] = {}
    for block in read_stokes_i(chosen, bands):
        times_s = chosen.info.integrations_s[chosen.info.integration_of(block.rows.times_s)]
        rows: Any = np.empty(len(times_s), _record(block.values.shape[1]))
        rows["uvw_m"], factor = to_centre(chosen, block.rows, bands[block.band].frequencies_hz)
        rows["time_s"], rows["value"], rows["weight"] = (
            times_s,
            block.values * factor,
            block.weights,
        )
        rows["antennas"] = np.c_[block.rows.first, block.rows.second]
        with (folder / f"band{block.band}").open("ab") as file:
            file.write(rows.tobytes())
        before, own = counts.get(block.band, 0), spans.setdefault(block.band, {})
        counts[block.band] = after = before + len(rows)
        times, firsts = np.unique(times_s, return_index=True)
        from_end = np.unique(times_s[::-1], return_index=True)[1]
        for time, first, last in zip(times.tolist(), firsts, from_end, strict=True):
            own[time] = (own[time][0] if time in own else before + first, after - last)
    files = {}
    for band, own in spans.items():
        times = np.array(sorted(own))
        first, stop = np.array([own[time] for time in times]).T
        path = (folder / f"band{band}").absolute()
        files[band] = BandFile(path, bands[band].frequencies_hz, times, first, stop)
    return VisibilityStore(files)
