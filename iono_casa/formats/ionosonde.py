"""Read tables of foF2: GIRO's exports, and plain ones with time, foF2 and perhaps a place."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.observation import Site
from iono_casa.formats.text.dated_table import read_dated_table, read_times
from iono_casa.formats.text.table import TextTable
from iono_casa.ionosphere.sondes import Station

# GIRO writes "GEO ( 40.0 N   254.7 E ), URSI-Code BC840", and once wrote "GEO 40.0N 254.7E".
_LOCATION = re.compile(
    r"Location:\W*?(?:GEO\W*?)?([-+]?\d+[.,]?\d*)[\s°]*([NS])\W+?([-+]?\d+[.,]?\d*)[\s°]*([EW])"
    r"(?:.*URSI-Code\s*(\w+))?",
    re.IGNORECASE,
)
_ANY_LOCATION = re.compile(r"Location:\W*(?:GEO|\d)", re.IGNORECASE)
_MOST_MHZ = 30.0
_NO_VALUE = (99.9, 999.0, 999.9, 9999.0)
# Of GIRO's autoscaling score, 0 to 100. Chosen by hand: a higher cut leaves fewer but surer values.
_LEAST_CONFIDENCE = 25


def read_stations(paths: Sequence[Path]) -> list[Station]:
    """Return every station in the files. One that is in several files is joined."""
    pieces: dict[object, list[Station]] = defaultdict(list)
    for path in paths:
        for piece in _stations_in(path):
            place = piece.place
            key = place and (round(place.longitude_deg % 360, 1), round(place.latitude_deg, 1))
            pieces[key].append(piece)
    return [_joined(parts) for parts in pieces.values()]


def _joined(parts: list[Station]) -> Station:
    times, group = np.unique(np.concatenate([p.times_mjd for p in parts]), return_inverse=True)
    total_mhz = np.bincount(group, np.concatenate([p.critical_mhz for p in parts]))
    files = ", ".join(dict.fromkeys(part.file for part in parts))
    return Station(parts[0].name, files, parts[0].place, times, total_mhz / np.bincount(group))


def _stations_in(path: Path) -> Iterator[Station]:
    table = read_dated_table(path)
    column = table.column("fof2", "fof2_mhz", "f0f2", "critical_frequency", "fc")
    if column is None or (times := read_times(table)) is None:
        raise IonoError(
            f"{path}: is not a TEC map, and has no {'time' if column else 'foF2'} column among "
            f"{', '.join(table.names[:12])}. An ionosonde table needs columns named time and foF2."
        )
    critical_mhz = _critical_mhz(table, column)
    good = np.isfinite(times + critical_mhz)
    if score := table.column("cs"):
        confidence = table.numbers(score)
        good &= ~((confidence >= 0) & (confidence < _LEAST_CONFIDENCE))  # -1 stands for unknown
    if not good.any():
        raise IonoError(f"{path}: has no row with both a time and a usable foF2. Check the export.")
    label = table.column("station", "ursi_code", "ursi", "code", "name")
    lon_deg, lat_deg, name = _places(table)
    names = np.array(table.strings(label) if label else [name] * len(table))
    if np.isnan(lon_deg + lat_deg).all():
        if len(set(names[good])) > 1:
            raise IonoError(f"{path}: has several stations. Add longitude and latitude columns.")
        yield Station(str(names[good][0]), str(path), None, times[good], critical_mhz[good])
        return
    if len(rows := np.flatnonzero(good & ~((abs(lon_deg) <= 360) & (abs(lat_deg) <= 90)))):
        raise IonoError(
            f"{path}, line {table.lines[rows[0]]}: the station's longitude or latitude is missing "
            "or out of range. Give both in degrees, with longitude positive to the east."
        )
    for lon, lat in np.unique(np.stack([lon_deg, lat_deg], axis=-1)[good], axis=0):
        own = good & (lon_deg == lon) & (lat_deg == lat)
        yield Station(str(names[own][0]), str(path), Site(lon, lat), times[own], critical_mhz[own])


def _critical_mhz(table: TextTable, column: str) -> Floats:
    unit = table.units[column].lower() or "mhz"
    if unit not in ("mhz", "khz", "hz"):
        raise IonoError(f"{table.path}: {column} is in {table.units[column]!r}. Give it in MHz.")
    values = table.numbers(column)
    values = np.where((values <= 0) | np.isin(values, _NO_VALUE), np.nan, values)
    values = values * {"mhz": 1.0, "khz": 1e-3, "hz": 1e-6}[unit]
    if len(rows := np.flatnonzero(values > _MOST_MHZ)):
        raise IonoError(
            f"{table.path}, line {table.lines[rows[0]]}: {column} is {values[rows[0]]:g} MHz, "
            f"above the {_MOST_MHZ:g} MHz that any ionosphere reaches. Check its unit."
        )
    return values


def _places(table: TextTable) -> tuple[Floats, Floats, str]:
    """Return each row's longitude and latitude, and a name for a station that has none."""
    lon = table.column("longitude", "lon", "long", "longitude_deg", "lon_deg", "glon")
    lat = table.column("latitude", "lat", "latitude_deg", "lat_deg", "glat")
    blank = np.full(len(table), np.nan)
    if lon or lat:
        lon_deg, lat_deg = (table.numbers(name) if name else blank for name in (lon, lat))
        if not (lon and lat):
            raise IonoError(f"{table.path}: has {lon or lat} alone. Give longitude and latitude.")
        return lon_deg, lat_deg, table.path.name
    for line in table.comments:
        if _ANY_LOCATION.search(line) and not _LOCATION.search(line):
            raise IonoError(
                f"{table.path}: the station's place cannot be read from {line.strip()[:80]!r}. "
                "Write it as 'Location: GEO ( 40.0 N 254.7 E )'."
            )
    stated = {found.groups() for line in table.comments if (found := _LOCATION.search(line))}
    if len(stated) > 1:
        raise IonoError(f"{table.path}: joins the exports of several stations. Give one file each.")
    if not stated:
        return blank, blank, table.path.name
    north, pole, east, side, code = stated.pop()
    lon_deg = np.full(len(table), float(east.replace(",", ".")) * (-1 if side in "Ww" else 1))
    lat_deg = np.full(len(table), float(north.replace(",", ".")) * (-1 if pole in "Ss" else 1))
    return lon_deg, lat_deg, code or table.path.name
