"""Write and read the table DRIFT of a solution file, which has a row for each `Leg`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from astropy.io import fits

from iono_casa.solution.drift import Leg
from iono_casa.solution.field import OffsetField


def leg_columns(legs: Sequence[Leg]) -> list[fits.Column]:
    """Give the table's columns. The legs' own fields go in the table FIELDS."""
    return [
        fits.Column("start", "D", unit="d", array=[leg.start_mjd for leg in legs]),
        fits.Column("end", "D", unit="d", array=[leg.end_mjd for leg in legs]),
        fits.Column("drift", "2D", unit="rad", array=[leg.drift_rad for leg in legs]),
        fits.Column("wander", "D", unit="rad", array=[leg.wander_rad for leg in legs]),
    ]


def decode_legs(
    hdu: fits.BinTableHDU, between: Sequence[tuple[float, OffsetField]]
) -> tuple[Leg, ...]:
    """Read the legs, and give each those of the fields `between` whose times lie within it."""
    if hdu.verify_datasum() == 0:
        raise ValueError("a checksum is wrong")
    columns = [np.array(hdu.data[name], float) for name in ("start", "end", "drift", "wander")]
    if not all(np.isfinite(values).all() for values in columns):
        raise ValueError("its drift is not finite")
    return tuple(
        Leg(start, end, drift.reshape(2), wander, tuple(f for t, f in between if start < t < end))
        for start, end, drift, wander in zip(*columns, strict=True)
    )
