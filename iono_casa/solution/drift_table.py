"""Write and read the table DRIFT of a solution file, which has a row for each `DriftInterval`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from astropy.io import fits

from iono_casa.solution.drift import WANDER_SHARES, DriftInterval, random_walk
from iono_casa.solution.field import OffsetField


def interval_columns(intervals: Sequence[DriftInterval]) -> list[fits.Column]:
    """Give the table's columns. The intervals' own fields go in the table FIELDS."""
    wander = [one.wander_rad for one in intervals]
    return [
        fits.Column("start", "D", unit="d", array=[one.start_mjd for one in intervals]),
        fits.Column("end", "D", unit="d", array=[one.end_mjd for one in intervals]),
        fits.Column("drift", "2D", unit="rad", array=[one.drift_rad for one in intervals]),
        fits.Column("wander", f"{len(WANDER_SHARES)}D", unit="rad", array=wander),
    ]


def decode_intervals(
    hdu: fits.BinTableHDU, between: Sequence[tuple[float, OffsetField]]
) -> tuple[DriftInterval, ...]:
    """Read the intervals, and give each those of the fields `between` whose times lie within it."""
    if hdu.verify_datasum() == 0:
        raise ValueError("a checksum is wrong")
    columns = [np.array(hdu.data[name], float) for name in ("start", "end", "drift", "wander")]
    if not all(np.isfinite(values).all() for values in columns):
        raise ValueError("its drift is not finite")
    return tuple(
        DriftInterval(
            start,
            end,
            drift.reshape(2),
            # Format 2 has the wander midway alone.
            wander.reshape(WANDER_SHARES.shape) if wander.ndim else random_walk(wander),
            tuple(field for time, field in between if start < time < end),
        )
        for start, end, drift, wander in zip(*columns, strict=True)
    )
