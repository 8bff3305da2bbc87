"""Recognise placeholder numbers, such as -999, that stand for a missing value."""

from __future__ import annotations

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats

_NINES = [10.0**digits - 10.0**-decimals for digits in range(3, 10) for decimals in range(5)]
_SHORT_NINES = (-99.0, -99.9, -99.99, -99.999, -9.0, -9.9, -9.99, -9.999)
# A source of a real field has a neighbour within this distance, even in a short list.
_ALONE_RAD = np.radians(10)


def is_placeholder(values: Floats) -> Bools:
    """Mark the placeholders 999, -9999.9, -32768, 1e20 and the like, with either sign."""
    size = np.abs(values)
    return np.isin(size, [*_NINES, 32767, 32768]) | (size >= 2**31 - 1)


def placeholder_positions(
    first: Floats, second: Floats, ra_deg: Floats, dec_deg: Floats, good: Bools
) -> Bools:
    """Mark the rows that hold a placeholder which is also a place on the sky, such as (0, 0).

    A real source there has neighbours, and is repeated only in a list that repeats its others.

    Parameters
    ----------
    first, second
        The two coordinates as they are written.
    ra_deg, dec_deg
        The position that they would mean.
    good
        True for the rows to consider.
    """
    found = np.zeros(len(good), bool)
    rows = np.flatnonzero(good & (first <= 0))
    one, other = first[rows], second[rows]
    short = np.isclose(one[:, None], _SHORT_NINES, rtol=1e-7, atol=0)
    rows = rows[
        short[:, :4].any(axis=1) | ((one == other) & (short.any(axis=1) | np.isin(one, (0, -1))))
    ]
    if not len(rows):
        return found
    others = good.copy()
    others[rows] = False
    if not others.any():
        found[rows] = len(rows) > 1 or first[rows[0]] < -90
        return found
    rest = sphere.to_xyz(ra_deg[others], dec_deg[others])
    repeats = np.unique(rest[:2000], axis=0, return_counts=True)[1].max()
    for value in np.unique(first[rows]):
        same = rows[first[rows] == value]
        place = sphere.to_xyz(ra_deg[same[0]], dec_deg[same[0]])
        alone = (rest @ place).max() < np.cos(_ALONE_RAD)
        found[same] = alone or (second[same] == value).sum() > repeats
    return found
