"""Write antenna gains per time and channel as a "B Jones" table, which CASA's applycal takes."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from iono_casa.formats.casa_tables.access import casacore_tables, check_room, copy_table, open_table
from iono_casa.formats.ms.columns import Complexes
from iono_casa.formats.ms.create import append_rows
from iono_casa.formats.ms.measures import Clock
from iono_casa.formats.ms.rows import Rows
from iono_casa.formats.ms.subtables import read_windows, subtable_path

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


def write_caltable(path: Path, ms: Path, gains: Iterable[tuple[Rows, Complexes]]) -> None:
    """Write gains [antenna, channel], which serve both polarisations.

    Each goes with the rows of one field, integration and spectral window.
    """
    _create(path, ms)
    windows = read_windows(ms)
    with open_table(path, writable=True) as table, open_table(ms) as main:
        for rows, values in gains:
            both = np.repeat(values[..., None], 2, axis=-1).astype(np.complex64)
            copied = ("TIME", "FIELD_ID", "SCAN_NUMBER", "OBSERVATION_ID")
            columns = {name: main.getcell(name, int(rows.numbers[0])) for name in copied} | {
                "SPECTRAL_WINDOW_ID": windows[rows.bands[0]],
                "INTERVAL": 0.0,
                "ANTENNA1": np.arange(len(both)),
                "ANTENNA2": -1,
                "CPARAM": both,
                "PARAMERR": np.zeros(both.shape, np.float32),
                "FLAG": np.zeros(both.shape, bool),
                "SNR": np.ones(both.shape, np.float32),
            }
            append_rows(table, len(both), columns)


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
