"""The table of measured sources that a solution carries."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

MatchTable: TypeAlias = NDArray[np.void]

FOLLOWED = "only followed"
"""The `reason` of a source that has no counterpart, but shows how the field of a series changed."""

COLUMNS = {  # name: (type, unit, meaning)
    "ra": ("f8", "deg", "Measured right ascension, ICRS"),
    "dec": ("f8", "deg", "Measured declination, ICRS"),
    "ref_ra": ("f8", "deg", "Reference right ascension; NaN if unmatched"),
    "ref_dec": ("f8", "deg", "Reference declination; NaN if unmatched"),
    "offset_east": ("f8", "arcsec", "Measured minus reference"),
    "offset_north": ("f8", "arcsec", "Measured minus reference"),
    "residual_east": ("f8", "arcsec", "Offset minus a fit made without this source"),
    "residual_north": ("f8", "arcsec", "Offset minus a fit made without this source"),
    "error": ("f8", "arcsec", "Noise of the offset per axis, with the learned floor"),
    "flux": ("f8", "", "Measured flux, in the unit of the input"),
    "frequency": ("f8", "Hz", "Frequency of the measurement"),
    "time": ("f8", "d", "Modified Julian date of the measurement, UTC"),
    "used": ("?", "", "True if the source is a calibrator"),
    "reason": ("U24", "", "Why it is not"),
}


def match_table(rows: int = 0, **columns: ArrayLike) -> MatchTable:
    """Make a table of that length. Numbers that are not given are NaN."""
    table: Any = np.zeros(rows, [(name, kind) for name, (kind, _, _) in COLUMNS.items()])
    for name, (kind, _, _) in COLUMNS.items():
        if kind == "f8":
            table[name] = np.nan
    for name, values in columns.items():
        table[name] = values
    return np.asarray(table)
