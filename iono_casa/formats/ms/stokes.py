"""Read Stokes I and its weights from a measurement set, a block of rows at a time."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from iono_casa.core.arrays import Bools, Floats, Ints
from iono_casa.core.errors import IonoError
from iono_casa.formats.casa_tables.access import open_table
from iono_casa.formats.ms.columns import Complexes
from iono_casa.formats.ms.rows import RowReader, Rows, in_chunks, is_filled, read_cells
from iono_casa.formats.ms.selection import Selection
from iono_casa.formats.ms.subtables import read_channels, read_correlations, read_windows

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
    """Rows of one band, in the table's order, with their values and weights [row, channel].

    A sample that is flagged, not finite, not selected or in an unusable row has no weight.
    """

    band: int
    rows: Rows
    values: Complexes
    weights: Floats


def read_bands(ms: Path, spw: str = "") -> dict[int, Band]:
    """Describe the bands that `spw` selects and that hold Stokes I, by DATA_DESC_ID."""
    windows, channels, kinds = read_windows(ms), read_channels(ms), read_correlations(ms)
    sizes = {windows[band]: len(centres) for band, (centres, _) in channels.items()}
    selected, bands = _selected_channels(ms, spw, sizes), {}
    for band, (centres, widths) in channels.items():
        own = kinds[band]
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


def read_stokes_i(chosen: Selection, bands: dict[int, Band]) -> Iterator[StokesRows]:
    """Yield every chosen row of these bands that has visibilities, flagged or not."""
    with open_table(chosen.info.path) as main:
        for block in RowReader(main, chosen.info.path).blocks("Reading"):
            is_own = np.isin(block.fields, chosen.numbers)
            is_own &= is_filled(main, chosen.column, block.numbers)
            for number in sorted(bands.keys() & set(block.bands[is_own].tolist())):
                band, own = bands[number], np.flatnonzero(is_own & (block.bands == number))
                for some in in_chunks(own, 4 * len(band.frequencies_hz)):
                    rows = block[some]
                    yield StokesRows(number, rows, *_stokes_i(main, chosen, rows, band))


def _stokes_i(main: Any, chosen: Selection, rows: Rows, band: Band) -> tuple[Complexes, Floats]:
    """Average the parallel hands. As in WSClean, each counts with the smaller of their weights."""
    hands = read_cells(main, chosen.column, rows.numbers)[..., band.hands]
    if hands.shape[1] != len(band.frequencies_hz):
        raise IonoError(
            f"{chosen.info.path}: {chosen.column} and SPECTRAL_WINDOW disagree on the number of "
            "channels. Export or split the data again."
        )
    stated, flags = np.ones(hands.shape, np.float32), np.zeros(hands.shape, bool)
    for column, values in (("WEIGHT", stated), ("WEIGHT_SPECTRUM", stated), ("FLAG", flags)):
        _fill(values, main, column, rows.numbers, band.hands)
    good = np.isfinite(hands) & np.isfinite(stated) & (stated > 0) & ~flags
    good = good.all(axis=-1) & rows.is_usable[:, None] & band.selected
    values = np.where(good[..., None], hands, 0).mean(axis=-1)
    return values, np.where(good, len(band.hands) * stated.min(axis=-1), 0)


def _fill(values: Any, main: Any, column: str, numbers: Ints, hands: list[int]) -> None:
    """Overwrite `values` [row, channel, hand] with a column, in the rows that have an array."""
    if (filled := is_filled(main, column, numbers)).any():
        cells = read_cells(main, column, numbers[filled])[..., hands]
        values[filled] = cells.reshape(len(cells), -1, len(hands))
