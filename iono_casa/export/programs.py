"""Give the arguments with which WSClean and DP3 apply an export, or say why they cannot.

What each program needs of a measurement set was found by trying WSClean 3.1 and DP3 6.6.
"""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from iono_casa.core.arrays import Floats, Ints
from iono_casa.formats.casa_tables.access import open_table
from iono_casa.formats.h5parm import PHASE_TABLE, TEC_TABLE
from iono_casa.formats.ms.info import merged, read_integrations
from iono_casa.formats.ms.rows import groups_of
from iono_casa.formats.ms.selection import Selection, count_filled
from iono_casa.formats.ms.subtables import (
    read_channels,
    read_correlations,
    read_fields,
    read_windows,
)

# DP3 takes a time for the next one on its grid within this: the default of msin.timetolerance.
_DP3_TOLERANCE_S = 0.01


@dataclass
class Layout:
    """How the rows of the chosen fields are stored. Each band is judged by itself.

    `windows_hz` has the channels of each DATA_DESC_ID with rows, flagged or not. The rest say
    whether rows go back in time, whether the integrations list their baselines in different orders
    or hold different ones, whether times differ within one, and whether they are off a grid.
    """

    windows_hz: dict[int, Floats] = field(default_factory=dict)
    goes_back: bool = False
    is_shuffled: bool = False
    is_ragged: bool = False
    is_jittered: bool = False
    is_off_grid: bool = False

    @property
    def is_falling(self) -> bool:
        """True unless the channels of every window rise in frequency."""
        return not all((np.diff(hz) > 0).all() for hz in self.windows_hz.values())


def layout_of(chosen: Selection) -> Layout:
    """Go through the rows once, as the two programs will."""
    layout, interval_s = Layout(), merged(chosen.fields).interval_s
    channels = read_channels(chosen.info.path)
    last_row, pairs_at_start, start_s = dict[int, int](), dict[int, Ints](), dict[int, float]()
    for time_s, everything in read_integrations(chosen.info):
        own = everything[np.isin(everything.fields, chosen.numbers)]
        for some in groups_of(own.bands):
            rows, band = own[some], int(own.bands[some[0]])
            pairs = rows.first.astype(np.int64) << 32 | rows.second
            usual = pairs_at_start.setdefault(band, pairs)
            steps = (time_s - start_s.setdefault(band, time_s)) / (interval_s or np.nan)
            layout.windows_hz[band] = channels[band][0]
            layout.goes_back |= bool(rows.numbers[0] < last_row.get(band, 0))
            layout.is_shuffled |= not np.array_equal(pairs, usual)
            layout.is_ragged |= not np.array_equal(np.sort(pairs), np.unique(usual))
            layout.is_jittered |= bool(np.ptp(rows.stored_times))
            layout.is_off_grid |= not abs(steps - np.rint(steps)) * interval_s < _DP3_TOLERANCE_S
            last_row[band] = int(rows.numbers[-1])
    return layout


@dataclass(frozen=True)
class Command:
    """A program's arguments, which are none if it cannot apply the export, and what to say."""

    arguments: list[str]
    summary: str
    warnings: list[str]

    @classmethod
    def of(
        cls, program: str, lead: str, arguments: list[str], obstacles: list[str], notes: list[str]
    ) -> Command:
        """Offer the arguments after the words `lead`, with `notes`, unless there are obstacles."""
        if not obstacles:
            return cls(arguments, f"{lead}: {shlex.join(arguments)}", notes)
        warnings = [f"{program} cannot apply this export. {text}" for text in obstacles]
        return cls([], f"There are no arguments for {program}: see the warnings.", warnings)


def wsclean_command(chosen: Selection, layout: Layout, h5parm: Path, regionfile: Path) -> Command:
    """Give WSClean's arguments for the h5parm and its facets."""
    ms, obstacles = chosen.info.path, list(_partial_columns(chosen))
    if layout.goes_back:
        obstacles.append(
            f"The rows of {ms} are not in order of time, and it would silently take the phases of "
            f"other times. {_sorting(ms)}"
        )
    if chosen.fields[0].is_shifted:
        obstacles.append(
            f"It refuses {ms}, which chgcentre -shiftback has changed. Run chgcentre to the "
            "target without that option and export again, or use ionoimage."
        )
    arguments = ["-facet-regions", str(regionfile)]
    arguments += ["-apply-facet-solutions", str(h5parm), PHASE_TABLE]
    if len(read_windows(ms)) > 1:
        arguments.append("-reorder")
    if len(chosen.info.fields) > 1 or chosen.numbers != [0]:
        arguments += ["-field", ",".join(map(str, sorted(chosen.numbers)))]
    with open_table(ms) as main:
        if chosen.column == "DATA" and "CORRECTED_DATA" in main.colnames():
            arguments += ["-data-column", chosen.column]
        if not chosen.is_partial and not main.iscelldefined(chosen.column, 0):
            obstacles.append(
                f"It refuses {ms}, whose first row has nothing in {chosen.column}. Split out the "
                "target and export for that."
            )
    return Command.of("WSClean", "Add to your WSClean command", arguments, obstacles, [])


def dp3_command(chosen: Selection, layout: Layout, h5parm: Path, direction: str) -> Command:
    """Give DP3's arguments for one direction of the h5parm."""
    ms, bands = chosen.info.path, sorted(merged(chosen.fields).bands)
    correlations = read_correlations(ms)
    if (count := min(len(correlations[band]) for band in bands)) != 4:
        # Such a set is not from a pipeline of DP3's, so this is worth no warning.
        text = (
            f"DP3 needs four correlations, and {ms} has {count}. For one direction, use ionoapply."
        )
        return Command([], text, [])
    arguments, notes = [f"msin.datacolumn={chosen.column}"] * (chosen.column != "DATA"), []
    if layout.windows_hz.keys() != {0}:
        arguments.append(f"msin.band={bands[0]}")
    if len(bands) > 1:
        notes.append(
            "DP3 reads one spectral window at a time. Run it once for each, with msin.band set to "
            f"{', '.join(map(str, bands))}."
        )
    if layout.goes_back or layout.is_shuffled:
        arguments.append("msin.sort=true")
    table = TEC_TABLE if layout.is_falling else PHASE_TABLE  # it scales TEC to each channel
    arguments += ["steps=[applycal]", f"applycal.parmdb={_parset_text(str(h5parm))}"]
    arguments += [f"applycal.correction={table}", f"applycal.direction={direction}"]
    if layout.is_off_grid:  # or it would look up the times of a regular grid
        arguments.append("applycal.timeslotsperparmupdate=1")
    obstacles = list(_dp3_obstacles(chosen, layout, h5parm))
    lead = "Or correct toward the phase centre with DP3"
    return Command.of("DP3", lead, arguments, obstacles, notes)


def _dp3_obstacles(chosen: Selection, layout: Layout, h5parm: Path) -> Iterator[str]:
    ms, windows = chosen.info.path, read_windows(chosen.info.path)
    if ".h5" not in str(h5parm) or {"'", '"'} <= set(str(h5parm)):
        yield f"It cannot take the name {h5parm}. Give a plain outfile that ends in .h5."
    if len(read_fields(ms)) > 1:
        yield (
            f"It refuses {ms}, which has several rows in its FIELD table. Split out one field and "
            "export for that, or use ionoapply."
        )
    if any(windows[band] != band for band in layout.windows_hz):
        yield (
            f"It would take the wrong frequencies for {ms}, whose data descriptions and windows "
            "are numbered differently. Split out one window and export for that."
        )
    if layout.is_jittered:
        yield (
            f"In {ms}, TIME differs between the baselines of one integration. Give them one time "
            "and export again, or use ionoapply."
        )
    if layout.is_ragged:
        yield (
            f"It needs each baseline once in every integration, which {ms} does not have. Add "
            "flagged rows for those that are missing, or use ionoapply."
        )
    yield from _partial_columns(chosen)


def _partial_columns(chosen: Selection) -> Iterator[str]:
    """Name the columns on which both programs stop, having judged them by their first row."""
    ms = chosen.info.path
    if chosen.is_partial:
        yield f"{chosen.column} is empty in some rows of {ms}. Fill them, or split out the rest."
    with open_table(ms) as main:
        column = "WEIGHT_SPECTRUM"
        if column in main.colnames() and main.iscelldefined(column, 0):
            _, empty = count_filled(main, ms, column, chosen.numbers)
            if empty:
                yield f"{column} is empty in some rows of {ms}. Fill it with CASA's initweights."


def _sorting(ms: Path) -> str:
    query = f"select from {str(ms)!r} orderby TIME giving 'sorted.ms' as plain"
    return f'Sort them, with taql "{query}", and export for sorted.ms.'


def _parset_text(text: str) -> str:
    """Quote a value in which DP3 would otherwise find a comment, a list or an open quote."""
    if shlex.quote(text) == text:
        return text
    return f'"{text}"' if "'" in text else f"'{text}'"
