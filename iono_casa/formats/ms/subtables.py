"""Read the subtables of a measurement set: fields, channels, antennas and scan intents."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import erfa
import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.observation import Site
from iono_casa.core.sites import site_named
from iono_casa.formats.casa_tables.access import open_table, table_type
from iono_casa.formats.ms.measures import centre_and_axes, direction_frames, unit_factor

_EARTH_RADII_M = (6.35e6, 6.39e6)
_WGS84 = 1


def subtable_path(ms: Path, name: str) -> Path:
    """Return a subtable's path. A selection from an MS keeps its subtables in the parent."""
    path = ms / name
    if table_type(path) is None:
        with open_table(ms) as main:
            if name in main.keywordnames():
                path = Path(str(main.getkeyword(name)).removeprefix("Table: "))
    if table_type(path) is None:
        raise IonoError(f"{ms}: its {name} table is missing. Copy the measurement set again.")
    return path


def open_subtable(ms: Path, name: str, writable: bool = False) -> AbstractContextManager[Any]:
    """Open a subtable, as `open_table` does a table."""
    return open_table(subtable_path(ms, name), writable)


def read_fields(
    ms: Path, times_mjd: Mapping[int, float] | None = None
) -> list[tuple[str, Floats, Floats]]:
    """Return name, phase centre and u and v directions by FIELD_ID; NaN if the field moves.

    `times_mjd` says when each field was observed, which a frame of date needs.
    """
    fields = []
    with open_subtable(ms, "FIELD") as table:
        radians = unit_factor(table, "PHASE_DIR", "rad", ms)
        cosines = _shifted_centre(table, ms)
        for row, frame in enumerate(direction_frames(table, "PHASE_DIR")):
            moves = "EPHEMERIS_ID" in table.colnames() and table.getcell("EPHEMERIS_ID", row) >= 0
            fixed = None
            if not moves and table.iscelldefined("PHASE_DIR", row):
                terms_rad = table.getcell("PHASE_DIR", row).reshape(-1, 2) * radians
                # Later terms are those of a polynomial in time.
                if not terms_rad[1 : 1 + table.getcell("NUM_POLY", row)].any():
                    fixed = centre_and_axes(terms_rad[0], frame, (times_mjd or {}).get(row))
            xyz, axes = fixed or (np.full(3, np.nan), np.full((2, 3), np.nan))
            xyz = cosines @ np.vstack([axes, xyz])
            fields.append((str(table.getcell("NAME", row)), xyz, axes))
    return fields


def _shifted_centre(table: Any, ms: Path) -> Floats:
    """Return l, m and n of the phase centre, counted from PHASE_DIR.

    chgcentre -shiftback turns UVW and PHASE_DIR to the zenith, and notes where the phases point.
    """
    keywords = table.getkeywords()
    try:
        east, north = (float(keywords.get(name, 0)) for name in ("WSCLEAN_DL", "WSCLEAN_DM"))
    except (TypeError, ValueError):
        east = north = np.nan
    if not np.hypot(east, north) < 1:
        raise IonoError(
            f"{ms}: WSCLEAN_DL and WSCLEAN_DM in its FIELD table, which chgcentre -shiftback "
            "writes, are not a direction. Start from the set as it was before."
        )
    return np.array([east, north, np.sqrt(1 - east**2 - north**2)])


def read_correlations(ms: Path) -> list[list[int]]:
    """Return casacore's numbers for the correlations of each DATA_DESC_ID."""
    with open_subtable(ms, "DATA_DESCRIPTION") as table:
        setups = [int(table.getcell("POLARIZATION_ID", row)) for row in range(table.nrows())]
    with open_subtable(ms, "POLARIZATION") as table:
        kinds = {row: table.getcell("CORR_TYPE", row).tolist() for row in range(table.nrows())}
    return [kinds.get(setup, []) for setup in setups]


def read_windows(ms: Path) -> list[int]:
    """Return the spectral window of each DATA_DESC_ID."""
    with open_subtable(ms, "DATA_DESCRIPTION") as table:
        return [int(table.getcell("SPECTRAL_WINDOW_ID", row)) for row in range(table.nrows())]


def read_channels(ms: Path) -> dict[int, tuple[Floats, Floats]]:
    """Return centres and widths in Hz by DATA_DESC_ID, where all frequencies are valid."""
    channels = {}
    windows = read_windows(ms)
    with open_subtable(ms, "SPECTRAL_WINDOW") as table:
        centre_hz, width_hz = (unit_factor(table, n, "Hz", ms) for n in ("CHAN_FREQ", "CHAN_WIDTH"))
        for band, window in enumerate(windows):
            if 0 <= window < table.nrows() and table.iscelldefined("CHAN_FREQ", window):
                centres = table.getcell("CHAN_FREQ", window) * centre_hz
                if centres.size and (np.isfinite(centres) & (centres > 0)).all():
                    channels[band] = (centres, table.getcell("CHAN_WIDTH", window) * width_hz)
    return channels


def read_calibration_states(ms: Path) -> set[int]:
    """Return the STATE_IDs whose scan intents name a calibration and no target."""
    with open_subtable(ms, "STATE") as table:
        intents = [str(table.getcell("OBS_MODE", row)).upper() for row in range(table.nrows())]
    return {row for row, text in enumerate(intents) if "CALIB" in text and "TARGET" not in text}


def read_antennas(ms: Path) -> tuple[list[str], Floats]:
    """Return the name and the ITRF position in metres of each row of the ANTENNA table."""
    with open_subtable(ms, "ANTENNA") as table:
        if not table.nrows():
            return [], np.empty((0, 3))
        positions_m = table.getcol("POSITION") * unit_factor(table, "POSITION", "m", ms)
        return [str(name) for name in table.getcol("NAME")], positions_m


def read_site(ms: Path) -> tuple[Site | None, float]:
    """Return the array's centre and its size in metres. The median keeps to a dense core."""
    with open_subtable(ms, "OBSERVATION") as table:
        name = str(table.getcell("TELESCOPE_NAME", 0)).strip() if table.nrows() else ""
    positions = read_antennas(ms)[1]
    radii = sphere.norm(positions)
    positions = positions[(radii > _EARTH_RADII_M[0]) & (radii < _EARTH_RADII_M[1])]
    if len(positions) == 0:
        return site_named(name), 0.0
    places = np.array(erfa.gc2gd(_WGS84, positions))
    longitude, latitude, _ = erfa.gc2gd(_WGS84, np.median(positions, axis=0))
    site = Site(
        float(np.degrees(longitude)), float(np.degrees(latitude)), float(np.median(places[2])), name
    )
    return site, max(float(sphere.norm(positions - one).max()) for one in positions)
