"""Read Stokes I and its weights from a measurement set, a block of rows at a time."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.progress import progress
from iono_casa.formats.casa_tables.access import open_table
from iono_casa.formats.ms.columns import Complexes
from iono_casa.formats.ms.measures import Clock, unit_factor
from iono_casa.formats.ms.subtables import open_subtable, read_channels, read_windows

# Block sizes are chosen by hand: larger ones make fewer calls to casacore, but take more memory.
_ROWS_AT_ONCE = 20_000
_VALUES_AT_ONCE = 1 << 20
# casacore's numbers for I, then RR and LL, then XX and YY.
_PARALLEL_HANDS = ((1,), (5, 8), (9, 12))
_RANGE = r"(\d{1,9})(?:~(\d{1,9}))?"


@dataclass(frozen=True, eq=False)
class Band:
    """One DATA_DESC_ID: its channels, those that are wanted, and the correlations that hold I."""

    frequencies_hz: Floats
    widths_hz: Floats
    selected: Bools
    hands: list[int]
    is_total_intensity: bool
    """False if one feed of the two must stand for both."""


@dataclass(frozen=True, eq=False)
class StokesRows:
    """Rows of one band, in the table's order. Arrays are [row] or [row, channel].

    A sample that is flagged, not finite, not selected or an autocorrelation has no weight.
    """

    band: int
    times_s: Floats
    uvw_m: Floats
    values: Complexes
    weights: Floats


def read_bands(ms: Path, spw: str = "") -> dict[int, Band]:
    """Describe the bands that `spw` selects and that hold Stokes I, by DATA_DESC_ID."""
    windows, channels = read_windows(ms), read_channels(ms)
    with open_subtable(ms, "DATA_DESCRIPTION") as table:
        setups = [int(table.getcell("POLARIZATION_ID", row)) for row in range(table.nrows())]
    with open_subtable(ms, "POLARIZATION") as table:
        kinds = {row: table.getcell("CORR_TYPE", row).tolist() for row in range(table.nrows())}
    sizes = {windows[band]: len(centres) for band, (centres, _) in channels.items()}
    selected, bands = _selected_channels(ms, spw, sizes), {}
    for band, (centres, widths) in channels.items():
        own = kinds.get(setups[band], [])
        for wanted in _PARALLEL_HANDS:
            hands = [own.index(kind) for kind in wanted if kind in own]
            if hands and selected[windows[band]].any() and band not in bands:
                is_whole = len(hands) == len(wanted)
                bands[band] = Band(centres, abs(widths), selected[windows[band]], hands, is_whole)
    if not bands:
        raise IonoError(
            f"{ms}: has none of the correlations I, RR, LL, XX and YY, so it gives no Stokes I. "
            "Split it again with the parallel hands."
        )
    return bands


def _selected_channels(ms: Path, spw: str, sizes: dict[int, int]) -> dict[int, Bools]:
    """Parse a selection such as "0,2~3:5~20;30~40". `sizes` counts each window's channels."""
    masks = {window: np.full(size, not spw.strip()) for window, size in sizes.items()}
    for word in spw.replace(" ", "").split(",") if spw.strip() else ():
        named, colon, ranges = word.partition(":")
        span = re.fullmatch(_RANGE, "0~999999999" if named == "*" else named)
        parts = [re.fullmatch(_RANGE, part) for part in ranges.split(";")] if colon else []
        if not span or not all(parts):
            raise IonoError(
                f"{ms}: spw={spw!r} is not understood. Give numbers of windows and channels, as in "
                "'0,2~3:5~60'."
            )
        windows = [one for one in sizes if int(span[1]) <= one <= int(span[2] or span[1])]
        if not windows:
            raise IonoError(
                f"{ms}: has no spectral window {named}. Its windows run from "
                f"{min(sizes, default=0)} to {max(sizes, default=0)}."
            )
        for window in windows:
            ends = [(int(part[1]), int(part[2] or part[1])) for part in parts if part]
            for first, last in ends or [(0, sizes[window] - 1)]:
                if not first <= last < sizes[window]:
                    raise IonoError(
                        f"{ms}: window {window} has channels 0 to {sizes[window] - 1}, and not "
                        f"{first} to {last}. Check spw."
                    )
                masks[window][first : last + 1] = True
    return masks


def read_stokes_i(
    ms: Path, column: str, fields: Sequence[int], bands: dict[int, Band]
) -> Iterator[StokesRows]:
    """Yield every row of these fields and bands, flagged or not."""
    with open_table(ms) as main:
        clock, metres = Clock.of(main, ms), unit_factor(main, "UVW", "m", ms)
        for start in progress(range(0, main.nrows(), _ROWS_AT_ONCE), "Reading"):
            own = np.isin(main.getcol("FIELD_ID", start, _ROWS_AT_ONCE), fields)
            numbers = main.getcol("DATA_DESC_ID", start, _ROWS_AT_ONCE)
            for number in sorted(bands.keys() & set(numbers[own].tolist())):
                rows, band = start + np.flatnonzero(own & (numbers == number)), bands[number]
                step = max(_VALUES_AT_ONCE // (4 * len(band.frequencies_hz)), 1)
                for first in range(0, len(rows), step):
                    with main.selectrows(rows[first : first + step]) as some:
                        values, weights = _stokes_i(some, column, band, ms)
                        times_s, uvw_m = clock.utc_s(some.getcol("TIME")), some.getcol("UVW")
                    uvw_m = np.where(np.isfinite(uvw_m).all(axis=1)[:, None], uvw_m * metres, 0)
                    weights[~uvw_m.any(axis=1)] = 0
                    yield StokesRows(number, times_s, uvw_m, values, weights)


def _stokes_i(rows: Any, column: str, band: Band, ms: Path) -> tuple[Complexes, Floats]:
    """Average the parallel hands. As in WSClean, each counts with the smaller of their weights."""
    hands = rows.getcol(column)[..., band.hands]
    if hands.shape[1] != len(band.frequencies_hz):
        raise IonoError(
            f"{ms}: {column} and SPECTRAL_WINDOW disagree on the number of channels. Export or "
            "split the data again."
        )
    if "WEIGHT_SPECTRUM" in rows.colnames() and rows.iscelldefined("WEIGHT_SPECTRUM", 0):
        stated = rows.getcol("WEIGHT_SPECTRUM")[..., band.hands]
    else:
        stated = rows.getcol("WEIGHT")[:, None, band.hands]
    good = np.isfinite(hands) & np.isfinite(stated) & (stated > 0)
    if rows.iscelldefined("FLAG", 0):
        good &= ~rows.getcol("FLAG")[..., band.hands]
    is_live = ~rows.getcol("FLAG_ROW") & (rows.getcol("ANTENNA1") != rows.getcol("ANTENNA2"))
    good = good.all(axis=-1) & is_live[:, None] & band.selected
    values = np.where(good[..., None], hands, 0).mean(axis=-1)
    return values, np.where(good, len(band.hands) * stated.min(axis=-1), 0)
