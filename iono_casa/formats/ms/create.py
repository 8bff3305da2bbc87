"""Write a new measurement set with everything that CASA and WSClean insist on."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats, Ints
from iono_casa.formats.casa_tables.access import Record, casacore_tables, check_room, open_table
from iono_casa.formats.ms.columns import Complexes, add_tiled_column

_TOPOCENTRIC = 5
_RR_LL = [5, 8]


@dataclass(frozen=True, eq=False)
class Pointing:
    """A field to observe, and the scan intent to give it."""

    name: str
    xyz: Floats
    intent: str = "OBSERVE_TARGET#ON_SOURCE"


@dataclass(frozen=True, eq=False)
class Setup:
    """The array, with ITRF positions, and the channel centres of each spectral window."""

    telescope: str
    positions_m: Floats
    pointings: Sequence[Pointing]
    windows_hz: Sequence[Floats]
    channel_width_hz: float
    interval_s: float


@dataclass(frozen=True, eq=False)
class Integration:
    """Every baseline at one time in one window. `visibilities` is [baseline, channel, 2]."""

    time_s: float
    scan: int
    field: int
    window: int
    antennas: tuple[Ints, Ints]
    uvw_m: Floats
    visibilities: Complexes


def create_ms(path: Path, setup: Setup, integrations: Iterable[Integration]) -> None:
    """Write one integration at a time, so that memory does not grow with the length."""
    check_room(path, trial=True)
    casacore_tables(path).default_ms(str(path.absolute())).close()
    times = []
    with open_table(path, writable=True) as main:
        main.putcolkeyword("UVW", "MEASINFO", {"type": "uvw", "Ref": "J2000"})
        main.removecols("FLAG")
        cell = (len(setup.windows_hz[0]), len(_RR_LL))
        add_tiled_column(main, "DATA", "complex", cell)
        add_tiled_column(main, "FLAG", "boolean", cell)
        for item in integrations:
            times.append(item.time_s)
            append_rows(main, len(item.uvw_m), _main_columns(item, setup.interval_s))
    span_s = (min(times) - setup.interval_s / 2, max(times) + setup.interval_s / 2)
    for name, rows in _subtables(setup, span_s).items():
        with open_table(path / name, writable=True) as table:
            table.addrows(len(rows))
            for number, row in enumerate(rows):
                for column, value in row.items():
                    table.putcell(column, number, value)


def append_rows(table: Any, count: int, columns: Record) -> None:
    """Add rows to a table. A scalar fills its column."""
    start = table.nrows()
    check_room(
        Path(table.name()), sum(getattr(one, "nbytes", 8 * count) for one in columns.values())
    )
    table.addrows(count)
    for name, values in columns.items():
        table.putcol(name, np.full(count, values) if np.isscalar(values) else values, start, count)


def _main_columns(item: Integration, interval_s: float) -> Record:
    ones = np.ones((len(item.uvw_m), len(_RR_LL)), np.float32)
    return {
        "TIME": item.time_s,
        "TIME_CENTROID": item.time_s,
        "INTERVAL": interval_s,
        "EXPOSURE": interval_s,
        "ANTENNA1": item.antennas[0],
        "ANTENNA2": item.antennas[1],
        "FIELD_ID": item.field,
        "STATE_ID": item.field,
        "DATA_DESC_ID": item.window,
        "SCAN_NUMBER": item.scan,
        "PROCESSOR_ID": -1,
        "UVW": item.uvw_m,
        "DATA": item.visibilities,
        "FLAG": np.zeros(item.visibilities.shape, bool),
        "WEIGHT": ones,
        "SIGMA": ones,
    }


def _subtables(setup: Setup, span_s: tuple[float, float]) -> dict[str, list[Record]]:
    antennas = range(len(setup.positions_m))
    correlations = {"NUM_CORR": 2, "CORR_TYPE": np.array(_RR_LL)}
    return {
        "ANTENNA": [_antenna(number, setup.positions_m[number]) for number in antennas],
        "FEED": [_feed(number, span_s) for number in antennas],
        "FIELD": [_field(pointing, span_s[0]) for pointing in setup.pointings],
        "STATE": [{"OBS_MODE": pointing.intent, "SIG": True} for pointing in setup.pointings],
        "SPECTRAL_WINDOW": [_window(hz, setup.channel_width_hz) for hz in setup.windows_hz],
        "DATA_DESCRIPTION": [{"SPECTRAL_WINDOW_ID": n} for n in range(len(setup.windows_hz))],
        "POLARIZATION": [correlations | {"CORR_PRODUCT": np.array([[0, 0], [1, 1]])}],
        "OBSERVATION": [
            {
                "TELESCOPE_NAME": setup.telescope,
                "TIME_RANGE": np.array(span_s),
                "OBSERVER": "ionosim",
                "PROJECT": "simulation",
            }
        ],
    }


def _antenna(number: int, position_m: Floats) -> Record:
    return {
        "NAME": f"A{number:02d}",
        "STATION": f"P{number:02d}",
        "TYPE": "GROUND-BASED",
        "MOUNT": "ALT-AZ",
        "POSITION": position_m,
        "OFFSET": np.zeros(3),
        "DISH_DIAMETER": 25.0,
    }


def _feed(antenna: int, span_s: tuple[float, float]) -> Record:
    return {
        "ANTENNA_ID": antenna,
        "SPECTRAL_WINDOW_ID": -1,
        "BEAM_ID": -1,
        "TIME": sum(span_s) / 2,
        "INTERVAL": span_s[1] - span_s[0],
        "NUM_RECEPTORS": 2,
        "POLARIZATION_TYPE": ["R", "L"],
        "POL_RESPONSE": np.eye(2, dtype=complex),
        "BEAM_OFFSET": np.zeros((2, 2)),
        "RECEPTOR_ANGLE": np.zeros(2),
        "POSITION": np.zeros(3),
    }


def _field(pointing: Pointing, time_s: float) -> Record:
    direction_rad = np.radians([sphere.to_radec(pointing.xyz)])
    directions = dict.fromkeys(("PHASE_DIR", "DELAY_DIR", "REFERENCE_DIR"), direction_rad)
    return {"NAME": pointing.name, "TIME": time_s, "SOURCE_ID": -1, **directions}


def _window(centres_hz: Floats, width_hz: float) -> Record:
    widths_hz = np.full(len(centres_hz), width_hz)
    return {
        "NUM_CHAN": len(centres_hz),
        "CHAN_FREQ": centres_hz,
        "REF_FREQUENCY": float(centres_hz.mean()),
        "TOTAL_BANDWIDTH": float(widths_hz.sum()),
        "MEAS_FREQ_REF": _TOPOCENTRIC,
        "NET_SIDEBAND": 1,
        **dict.fromkeys(("CHAN_WIDTH", "EFFECTIVE_BW", "RESOLUTION"), widths_hz),
    }
