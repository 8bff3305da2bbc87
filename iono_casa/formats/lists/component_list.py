"""Read and edit CASA component lists."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from iono_casa.core.errors import IonoError
from iono_casa.core.sphere import ARCSEC
from iono_casa.formats.casa_tables.access import copy_table, open_table
from iono_casa.formats.lists.sheet import Column, Edit, NumberSheet, check_row_count, frame_named
from iono_casa.formats.units import JANSKY, degrees_in

_NOTES = "IONO_CASA_HISTORY"
_UNITS = {
    "ra": "rad",
    "dec": "rad",
    "flux": "Jy",
    "MajorAxis": "arcsec",
    "e_ra": "deg",
    "e_dec": "deg",
}


class ComponentSheet(NumberSheet):
    """A CASA component list, in which each component has its own frame."""

    kind = "CASA component list"
    is_model = keeps_notes = True

    def __init__(self, path: Path) -> None:
        with open_table(path) as table:
            if "Reference_Direction" not in table.colnames():
                raise IonoError(f"{path}: is a CASA table but no component list. Check the name.")
            check_row_count(path, table.nrows())
            super().__init__(path, [Column(*pair) for pair in _UNITS.items()], table.nrows())
            self.row_frames = [frame_named(name) for name in table.getcol("Direction_Frame")]
            self.notes = str(table.getkeywords().get(_NOTES, "")).splitlines()
            self._directions = table.getcol("Reference_Direction")
            jansky = [JANSKY.get(unit.lower(), 1.0) for unit in table.getcol("Flux_Unit")]
            shapes = [
                table.getcell("Shape_Parameters", row)[0] / ARCSEC if shape != "Point" else 0.0
                for row, shape in enumerate(table.getcol("Shape"))
            ]
            errors = np.full((self.n_rows, 2), np.nan)
            if "Direction_Error" in table.colnames():
                units = table.getcol("Direction_Error_Units")["array"]
                degrees = np.array([degrees_in(unit) for unit in units], float).reshape(-1, 2)
                errors = table.getcol("Direction_Error") * degrees
            flux = table.getcol("Flux")[:, 0].real * jansky
        # casacore keeps the error in latitude first.
        columns = (*self._directions.T, flux, np.array(shapes), errors[:, 1], errors[:, 0])
        self.values = dict(zip(_UNITS, columns, strict=True))

    def write(self, target: Path, edit: Edit) -> None:
        directions = self._directions.copy()
        for name, (rows, values) in edit.cells.items():
            directions[rows, ("ra", "dec").index(name)] = values
        copy_table(self.path, target)
        with open_table(target, writable=True) as table:
            table.putcol("Reference_Direction", directions)
            if edit.note:
                table.putkeyword(_NOTES, "\n".join([*self.notes, edit.note]))
