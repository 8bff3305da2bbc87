"""Write antenna gains per time and channel as a "B Jones" table, which CASA's applycal takes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from iono_casa.core.arrays import Floats, Ints
from iono_casa.formats.casa_tables.access import casacore_tables, check_room, copy_table, open_table
from iono_casa.formats.ms.columns import Complexes
from iono_casa.formats.ms.create import append_rows
from iono_casa.formats.ms.info import groups_of
from iono_casa.formats.ms.measures import Clock, unit_factor
from iono_casa.formats.ms.subtables import open_subtable, read_windows, subtable_path

_KIND = "B Jones"
_SUBTABLES = ("OBSERVATION", "ANTENNA", "FIELD", "SPECTRAL_WINDOW", "HISTORY")
_IDS = ("FIELD_ID", "SPECTRAL_WINDOW_ID", "ANTENNA1", "ANTENNA2", "SCAN_NUMBER", "OBSERVATION_ID")
_ARRAYS = {
    "CPARAM": "complex",
    "PARAMERR": "float",
    "FLAG": "boolean",
    "SNR": "float",
    "WEIGHT": "float",
}
# Block sizes are chosen by hand: larger ones make fewer calls to casacore, but take more memory.
_ROWS_AT_ONCE = 50_000


@dataclass(frozen=True, eq=False)
class Baselines:
    """The unflagged rows of one field, time and spectral window. `band` is one of its bands.

    `time_s` is in UTC, and `stored_time` is the same moment as the MS writes it.
    """

    time_s: float
    stored_time: float
    ids: dict[str, int]
    band: int
    first: Ints
    second: Ints
    uvw_m: Floats

    @property
    def field(self) -> int:
        """Return the FIELD_ID of these rows."""
        return self.ids["FIELD_ID"]


def antenna_count(ms: Path) -> int:
    """Return the number of rows in the ANTENNA table."""
    with open_subtable(ms, "ANTENNA") as table:
        return int(table.nrows())


def read_baselines(ms: Path) -> Iterator[Baselines]:
    """Yield every integration in order of time. Only an MS that is out of order is sorted."""
    windows = np.array(read_windows(ms))
    with open_table(ms) as main:
        clock, metres = Clock.of(main, ms), unit_factor(main, "UVW", "m", ms)
        for part in main.iter("TIME", sort=not _is_in_time_order(main)):
            with part:
                fields, bands, first, second, uvw_m, flagged = map(
                    part.getcol,
                    ("FIELD_ID", "DATA_DESC_ID", "ANTENNA1", "ANTENNA2", "UVW", "FLAG_ROW"),
                )
                for rows in groups_of(fields, windows[bands]):
                    row = int(rows[0])
                    names = ("FIELD_ID", "SCAN_NUMBER", "OBSERVATION_ID")
                    ids = {name: int(part.getcell(name, row)) for name in names}
                    ids["SPECTRAL_WINDOW_ID"] = int(windows[bands[row]])
                    # Flagged rows often carry zeros for UVW.
                    good = rows[~flagged[rows] & np.isfinite(uvw_m[rows]).all(axis=1)]
                    good = good[uvw_m[good].any(axis=1)]
                    stored = float(part.getcell("TIME", row))
                    time_s = float(clock.utc_s(np.array([stored]))[0])
                    vectors = (first[good], second[good], uvw_m[good] * metres)
                    yield Baselines(time_s, stored, ids, int(bands[row]), *vectors)


def _is_in_time_order(main: Any) -> bool:
    return all(
        (np.diff(main.getcol("TIME", start, _ROWS_AT_ONCE + 1)) >= 0).all()
        for start in range(0, main.nrows(), _ROWS_AT_ONCE)
    )


def write_caltable(path: Path, ms: Path, gains: Iterable[tuple[Baselines, Complexes]]) -> None:
    """Write gains, each [antenna, channel], which serve both polarisations."""
    _create(path, ms)
    with open_table(path, writable=True) as table:
        for item, values in gains:
            both = np.repeat(values[..., None], 2, axis=-1).astype(np.complex64)
            columns = {
                "TIME": item.stored_time,
                "INTERVAL": 0.0,
                "ANTENNA1": np.arange(len(both)),
                "ANTENNA2": -1,
                "CPARAM": both,
                "PARAMERR": np.zeros(both.shape, np.float32),
                "FLAG": np.zeros(both.shape, bool),
                "SNR": np.ones(both.shape, np.float32),
            }
            append_rows(table, len(both), columns | item.ids)


def _create(path: Path, ms: Path) -> None:
    tables = casacore_tables(path)
    check_room(path, trial=True)
    seconds = {"QuantumUnits": ["s"]}
    with open_table(ms) as main:
        # applycal compares the stored numbers, so they are the MS's own, in its own scale.
        epoch = seconds | main.getcolkeywords("TIME")
        zero = {key: one for key, one in epoch.get("MEASINFO", {}).items() if key == "RefOffMsr"}
        epoch["MEASINFO"] = {"type": "epoch", "Ref": Clock.of(main, ms).scale, **zero}
    columns = [
        tables.makescacoldesc("TIME", 0.0, keywords=epoch),
        tables.makescacoldesc("INTERVAL", 0.0, keywords=seconds),
        *(tables.makescacoldesc(name, 0) for name in _IDS),
        *(tables.makearrcoldesc(name, None, valuetype=kind) for name, kind in _ARRAYS.items()),
    ]
    tables.table(str(path.absolute()), tables.maketabdesc(columns), ack=False).close()
    with open_table(path, writable=True) as table:
        table.putinfo({"type": "Calibration", "subType": _KIND, "readme": ""})
        table.putkeywords(
            {"ParType": "Complex", "MSName": ms.name, "VisCal": _KIND, "PolBasis": "unknown"}
        )
        for name in _SUBTABLES:
            copy_table(subtable_path(ms, name), path / name, with_rows=name != "HISTORY")
            with open_table(path / name) as copy:
                table.putkeyword(name, copy)
