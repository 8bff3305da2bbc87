"""Write scalar phases by time, frequency, antenna and direction as an h5parm.

That is the HDF5 layout of LoSoTo, which DP3 and WSClean read. Their readers need text of fixed
length, in attributes too, and LoSoTo needs the CLASS by which PyTables knows a table.
"""

from __future__ import annotations

import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError

SOLUTION_SET, PHASE_TABLE, TEC_TABLE = "sol000", "phase000", "tec000"
# DP3 takes the phase of one unit of TEC to be this over the frequency.
_TEC_RAD_HZ = -8.44797245e9
_AXES = "time,freq,ant,dir"
# A chunk holds about this many pairs of a time and a frequency.
_ROWS_IN_CHUNK = 512
# LoSoTo's widths for names. A longer name widens its column.
_ANTENNA_BYTES, _DIRECTION_BYTES = 16, 128


@dataclass(frozen=True, eq=False)
class H5parmAxes:
    """The antennas with their ITRF positions, the directions with their unit vectors, the band."""

    antennas: Sequence[str]
    positions_m: Floats
    directions: Sequence[str]
    xyz: Floats
    frequencies_hz: Floats


class _PatientFile(io.FileIO):
    """A file that keeps its errors for `check`. HDF5 crashes the process after a failed write."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        whole = rest = memoryview(data).cast("B")
        try:
            while len(rest) and self.error is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0

    def check(self) -> None:
        if self.error is not None:
            raise self.error


def load_h5py(path: Path) -> Any:
    """Import h5py, or say how to install it in order to write `path`."""
    try:
        import h5py
    except ImportError as error:
        raise IonoError(
            f"{path}: an h5parm needs h5py, which cannot be loaded ({error}). Run 'pip install "
            "h5py', or install iono_casa with the extra 'image'."
        ) from error
    return h5py


def write_h5parm(
    path: Path,
    axes: H5parmAxes,
    phases: Iterable[tuple[float, Floats]],
    history: str,
    with_tec: bool = False,
) -> int:
    """Write a few times at once, so that memory does not grow, and return their number.

    Each of `phases` is a time, as the measurement set stores it, and radians [frequency, antenna,
    direction]. The times must rise. `with_tec` adds a table of the TEC that gives those phases.
    """
    with _PatientFile(path, "w+") as raw, load_h5py(path).File(raw, "w") as file:
        solset = _labelled(file.create_group(SOLUTION_SET), h5parm_version="1.0")
        radec_rad = np.radians(np.transpose(sphere.to_radec(axes.xyz)))
        _table(solset, "antenna", axes.antennas, _ANTENNA_BYTES, "position", axes.positions_m)
        _table(solset, "source", axes.directions, _DIRECTION_BYTES, "dir", radec_rad)
        phase_table = _solutions(solset, PHASE_TABLE, "phase", axes, history)
        tables: list[tuple[Any, Floats | float]] = [(phase_table, 1.0)]
        if with_tec:
            tec_per_rad = axes.frequencies_hz[:, None, None] / _TEC_RAD_HZ
            tables.append((_solutions(solset, TEC_TABLE, "tec", axes, history), tec_per_rad))

        times, left = list[float](), iter(phases)
        while some := list(islice(left, phase_table["val"].chunks[0])):
            times += [time for time, _ in some]
            for table, scale in tables:
                table["val"].resize(len(times), axis=0)
                table["val"][-len(some) :] = scale * np.array([radians for _, radians in some])
            raw.check()
        for table, _ in tables:
            table["weight"].resize(len(times), axis=0)
            table["time"] = np.array(times, float)
    raw.check()
    return len(times)


def _solutions(solset: Any, name: str, kind: str, axes: H5parmAxes, history: str) -> Any:
    """Add a solution table that has no times yet."""
    cell = (len(axes.frequencies_hz), len(axes.antennas), len(axes.directions))
    table = _labelled(solset.create_group(name), TITLE=kind)
    table["freq"] = axes.frequencies_hz
    table["ant"], table["dir"] = _encoded(axes.antennas), _encoded(axes.directions)
    # The readers take one antenna and direction at a time, for all times and frequencies.
    chunks = (max(_ROWS_IN_CHUNK // cell[0], 1), cell[0], 1, cell[2])
    growing = {"shape": (0, *cell), "maxshape": (None, *cell), "chunks": chunks}
    _labelled(table.create_dataset("val", dtype="f8", **growing), AXES=_AXES, HISTORY000=history)
    # Weights that are never written take no room, and are read as the fill value.
    _labelled(table.create_dataset("weight", dtype="f4", fillvalue=1, **growing), AXES=_AXES)
    return table


def _encoded(names: Sequence[str]) -> Any:
    """Give names with room for a final zero, without which WSClean loses their last letter."""
    text = np.array([name.encode() for name in names])
    return text.astype(f"S{text.itemsize + 1}")


def _labelled(node: Any, **attributes: str) -> Any:
    node.attrs.update({key: np.bytes_(text.encode()) for key, text in attributes.items()})
    return node


def _table(
    solset: Any, title: str, names: Sequence[str], width: int, column: str, values: Floats
) -> None:
    text = _encoded(names)
    kinds = [("name", f"S{max(width, text.itemsize)}"), (column, "f4", values.shape[1:])]
    rows = np.zeros(len(names), kinds)
    rows["name"], rows[column] = text, values
    dataset = solset.create_dataset(title, data=rows, maxshape=(None,), chunks=(len(rows),))
    _labelled(dataset, CLASS="TABLE", VERSION="2.7", FIELD_0_NAME="name", FIELD_1_NAME=column)
