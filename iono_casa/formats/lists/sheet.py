"""Define what every list format provides: columns of cells, and a way to change some of them."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from iono_casa.core.arrays import Bools, Floats, Ints
from iono_casa.core.errors import IonoError, NoRowsError
from iono_casa.core.observation import Observation
from iono_casa.formats.text.cells import name_key, to_number

MAX_ROWS = 100_000_000
# Rows from which notation and type are judged. Chosen by hand: more are surer, but take longer.
SAMPLE_ROWS = 2000
SKY_COORD = re.compile(r"astropy\.coordinates\.\w+\.SkyCoord")

_GAIA_COLUMNS = (
    "phot_g_mean_mag",
    "phot_g_mean_flux",
    "ref_epoch",
    "parallax",
    "Plx",
    "pmra",
    "BPmag",
)
# Finders and archives that leave units out of some formats, known by a column that only they write.
_IMPLIED_UNITS = {
    "Isl_id": {"ra": "deg", "era": "deg", "edec": "deg", "dcmaj": "deg"},
    "err_peak_flux": {"ra": "deg", "errra": "deg", "errdec": "deg"},
    "ra_deg_cont": {"raerr": "arcsec", "decerr": "arcsec", "freq": "MHz", "fluxpeak": "mJy"},
    "w1mpro_pm": {"pmra": "arcsec/yr", "pmdec": "arcsec/yr"},  # CatWISE
    **dict.fromkeys(
        _GAIA_COLUMNS, dict.fromkeys(("raerror", "decerror", "eraicrs", "edeicrs"), "mas")
    ),
}


@dataclass(frozen=True)
class Column:
    """The description of a column. Unit, UCD and frame are as the file gives them, or "".

    `title` is the file's name for a column that had to be renamed, because another has that name.
    `epoch` is the year at which a coordinate holds, if its description says so.
    """

    name: str
    unit: str = ""
    ucd: str = ""
    frame: str = ""
    title: str = ""
    epoch: float | None = None


@dataclass
class Edit:
    """The changes to make to a list: new cells, new columns, and a line for its history."""

    cells: dict[str, tuple[Ints, Floats | list[str]]] = field(default_factory=dict)
    added: dict[Column, Floats | Ints] = field(default_factory=dict)
    note: str = ""


class Sheet(ABC):
    """One table of a list file. A subclass sets those attributes below that its format knows."""

    kind = "table"
    frame = ""
    """The frame of positions whose columns do not name one."""
    epoch: float | None = None
    """The year at which the positions hold, if the header gives it."""
    mentions_b1950 = False
    """True if a comment speaks of B1950, which may or may not be the frame."""
    row_frames: list[str] | None = None
    is_source: Bools | None = None
    """False for rows that hold a position but no source: patch centres, corners."""
    may_be_blank: Bools | None = None
    """True for rows that need no position, and may have zeros in place of one."""
    observation = Observation()
    is_model = False
    """True if the frequency is that of a spectral model, and not one of measurement."""
    casa_angles = False
    """True if casacore would read a declination with colons as hours."""
    bare_degrees = False
    """True if the format defines a number with no unit as degrees."""
    fixed_width = False
    takes_columns = False
    keeps_notes = False
    notes: Sequence[str] = ()
    table_number = 0
    table_name = ""
    """With `table_number`, what `columns="table=..."` calls this table, in a file of several."""

    def __init__(self, path: Path, columns: Iterable[Column], n_rows: int) -> None:
        check_row_count(path, n_rows)
        self.path = path
        self.columns = {column.name: column for column in columns}
        self.n_rows = n_rows
        self._by_key = {name_key(name): name for name in reversed(self.columns)}

    @abstractmethod
    def strings(self, name: str, limit: int | None = None) -> list[str]:
        """Return a column, or its start, as text."""

    @abstractmethod
    def write(self, target: Path, edit: Edit) -> None:
        """Save a copy that differs by the edit alone."""

    def other_tables(self) -> Iterator[Sheet | IonoError]:
        """Yield the file's other tables that have rows, or for each why it cannot be read."""
        return iter(())

    def write_tables(self, target: Path, edits: Sequence[tuple[Sheet, Edit]]) -> None:
        """Save a copy of the file, with edits to this table or to any of its `other_tables`."""
        ((sheet, edit),) = edits
        sheet.write(target, edit)

    def step(self, name: str) -> float:
        """Return the smallest change that a binary column can hold, or 0 for floating point."""
        return 0.0

    def is_array(self, name: str) -> bool:
        """Say whether a column has several values in a row, of which the first is read."""
        return False

    def is_text(self, name: str) -> bool:
        """Say whether a column is stored as text, and not as binary numbers."""
        return True

    def is_integer(self, name: str) -> bool:
        """Say whether a column holds whole numbers only."""
        return all(re.fullmatch(r"[-+]?\d*", cell) for cell in self.strings(name, SAMPLE_ROWS))

    def can_widen(self, name: str) -> bool:
        """Say whether a column's cells have room for more digits."""
        return not self.fixed_width

    def numbers(self, name: str) -> Floats:
        """Return a column as numbers, with NaN for any cell that is not one."""
        cells = self.strings(name)
        try:
            return np.array(cells, float)
        except ValueError:
            return np.array([to_number(cell) for cell in cells], float)

    def unit(self, name: str) -> str:
        """Return a column's unit, from the file, the end of its name, or the finder's manual."""
        if unit := self.columns[name].unit.strip(" -"):
            return unit
        if ending := re.search(r"_(deg|arcsec|arcmin|mas|[mu]?jy|[kmg]?hz)$", name, re.IGNORECASE):
            return ending[1]
        known = (units for mark, units in _IMPLIED_UNITS.items() if self.find(mark))
        return next(known, {}).get(name_key(name), "")

    def place(self, row: int) -> str:
        """Return where a user finds a row, such as "line 12"."""
        return f"row {row + 1}"

    def places(self, rows: Ints) -> str:
        """Name the first few of these rows, for a message."""
        more = f" and {len(rows) - 10} more" if len(rows) > 10 else ""
        return ", ".join(dict.fromkeys(self.place(int(row)) for row in rows[:10])) + more

    def find(self, *aliases: str) -> str | None:
        """Return the first of these columns that is there, whatever its case and punctuation."""
        found = (one if one in self.columns else self._by_key.get(name_key(one)) for one in aliases)
        return next((name for name in found if name is not None), None)


class NumberSheet(Sheet):
    """A list whose reader has turned every column into numbers, which it keeps in `values`."""

    values: dict[str, Floats]

    def is_text(self, name: str) -> bool:
        return False

    def is_integer(self, name: str) -> bool:
        return False

    def numbers(self, name: str) -> Floats:
        return np.array(self.values[name], float)

    def strings(self, name: str, limit: int | None = None) -> list[str]:
        return [str(value) for value in self.values[name][:limit].tolist()]


def check_row_count(path: Path, n_rows: int) -> None:
    """Refuse a list with no rows, or too many."""
    if n_rows == 0:
        raise NoRowsError(f"{path}: has no rows. Check the step that wrote it.")
    if n_rows > MAX_ROWS:
        raise IonoError(f"{path}: has {n_rows:,} rows, over the limit of {MAX_ROWS:,}. Split it.")


def frame_named(system: object = "", equinox: object = "") -> str:
    """Return a frame's name, such as "icrs", "galactic" or "fk5:1975", or "" if none is given.

    J2000 counts as ICRS, from which it differs by 0.03 arcsec at most. A system that is not
    known is returned as it is, to be refused when positions are converted.
    """
    name = str(system or "").strip().lower().removeprefix("eq_")
    year = re.search(r"(1[89]|20)\d\d(\.\d+)?", f"{equinox or ''} {name}")
    if name.startswith("gal") or name == "icrs":
        return "icrs" if name == "icrs" else "galactic"
    if re.fullmatch(r"ecl(iptic|_fk[45])?|barycentricmeanecliptic", name):
        number = float(year[0]) if year else 1950 if name == "ecl_fk4" else 2000
        return "ecliptic" if number == 2000 else f"ecliptic:{number:g}"
    if not re.fullmatch(r"|fk[45](-no-e)?|[bj]?\d{4}(\.\d*)?", name):
        return name
    if not year:
        return {"": "", "fk5": "icrs"}.get(name, "fk4")
    number = float(year[0])
    julian = name.startswith(("fk5", "j")) or str(equinox).upper().startswith("J")
    if name.startswith(("fk4", "b")) or (number < 1984 and not julian):
        return "fk4" if number == 1950 else f"fk4:{number:g}"
    return "icrs" if number == 2000 else f"fk5:{number:g}"


def is_equatorial(frame: str) -> bool:
    """Say whether a frame is equatorial, so that its longitude may be written in hours."""
    return "galactic" not in frame and "ecliptic" not in frame


def frame_in(comments: Iterable[str]) -> str:
    """Return the frame that comments declare for a whole table, or ""."""
    text = "\n".join(comments)
    if SKY_COORD.search(text):
        return ""
    stated = r"^\W*(?:equinox|coosys|frame|radesys)\b.*?\b([BJ]?(?:19|20)\d\d|icrs|fk[45])\b"
    loose = r"^\W*(?:epoch|coord\w*|positions?)(?:\W+(?:system|are|in))*\W+([BJ]?1950|[BJ]?2000)\b"
    for pattern in (stated, loose + r"(?:\.0*)?\W*$"):
        if names := re.findall(pattern, text, re.IGNORECASE | re.MULTILINE):
            frames = set(map(frame_named, names))
            return frames.pop() if len(frames) == 1 else ""
    return ""


def epoch_in(text: object) -> float | None:
    """Return the year in text such as "at Ep=2016.0" or "epoch: J2015.5", if it has just one."""
    pattern = r"(?:\bep|epoch)[\s=:'\"]+J?((?:19|20)\d\d(?:\.\d+)?)(?![-/\d])"
    years = set(map(float, re.findall(pattern, str(text), re.IGNORECASE)))
    return years.pop() if len(years) == 1 else None


def equinox_in_epoch(epoch: object) -> str:
    """Return EPOCH if it is a standard equinox. In a catalogue it is as often a date."""
    return str(epoch) if re.fullmatch(r"[BJ]?(1900|1950|2000)(\.0*)?", str(epoch).strip()) else ""


def frame_in_column(sheet: Sheet) -> str:
    """Return the frame that a column such as `equinox` gives to every row, or ""."""
    if not (name := sheet.find("equinox", "radesys", "frame", "epoch")):
        return ""
    cells = set(sheet.strings(name, SAMPLE_ROWS)) - {""}
    known = re.compile(r"[bj]?(1950|2000)(\.0*)?|icrs|fk[45]", re.IGNORECASE).fullmatch
    frames = set(map(frame_named, cells)) if all(map(known, cells)) else set()
    if len(frames) > 1:
        raise IonoError(
            f"{sheet.path}: its column {name} mixes B1950 and J2000. Convert the positions to one "
            "frame, or say which they are in with columns='frame=J2000'."
        )
    return frames.pop() if frames else ""
