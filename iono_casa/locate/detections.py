"""Measure the targets in one epoch, or say why they were not."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.sources import Sources
from iono_casa.locate.epochs import Epoch
from iono_casa.locate.identify import NONE, Choice
from iono_casa.locate.pixels import pixels_of

DETECTED, UNDETECTED, AMBIGUOUS, OUTSIDE = "detected", "not detected", "ambiguous", "outside"
HIDDEN = "hidden"
"""The flag of a source that makes no peak of its own, on the flank of a brighter one."""
# A list's limit is the flux of the faintest among this many of its nearest sources.
_NEAREST = 20


@dataclass(frozen=True)
class TargetDetections:
    """What one epoch shows of each target.

    Attributes
    ----------
    choice
        The rows of the snapshot's sources that are the targets.
    status
        One of the four words above.
    flags
        The finder's reason to doubt each target's source, or HIDDEN, or "".
    sources
        A source for each target. One that was not detected stands where it would be seen.
    limit
        The flux above which a target that was not detected would have been, or NaN.
    """

    choice: Choice
    status: NDArray[np.str_]
    flags: NDArray[np.str_]
    sources: Sources
    limit: Floats


def detect(epoch: Epoch, choice: Choice, rough: Floats, sigmas: float) -> TargetDetections:
    """Measure the targets that were sought at `rough`, to `sigmas` times an image's noise."""
    snapshot, absent = epoch.snapshot, np.flatnonzero(choice.row == NONE)
    status = np.where(choice.rival == NONE, DETECTED, AMBIGUOUS).astype("U12")
    expected, inside = rough[absent], snapshot.circle.nearly_contains(rough[absent])
    expected[inside] = epoch.errors.mapping.distort(expected[inside])
    status[absent] = np.where(inside, UNDETECTED, OUTSIDE)
    rows, limit = choice.row.copy(), np.full(len(status), np.nan)
    rows[absent] = len(snapshot.sources) + np.arange(len(absent))
    flags = np.append(snapshot.reasons, "")[choice.row]
    again, blends = {}, np.flatnonzero((status == DETECTED) & (flags == "blend"))
    with pixels_of(epoch) if len(blends) or inside.any() else nullcontext() as pixels:
        if pixels:
            again = {n: pixels.deblended(snapshot.sources, choice.row[n])[0] for n in blends}
            for number, place in zip(absent[inside], expected[inside], strict=True):
                if (cutout := pixels.cutout(place)) is None:
                    status[number] = OUTSIDE
                elif hidden := pixels.hidden(snapshot.sources, place, cutout.noise, sigmas):
                    again[number], status[number], flags[number] = hidden, DETECTED, HIDDEN
                else:
                    limit[number] = sigmas * cutout.noise
        elif count := min(_NEAREST, len(snapshot.sources)):
            near = cKDTree(snapshot.sources.xyz).query(expected[inside], range(1, count + 1))[1]
            limit[absent[inside]] = np.fmin.reduce(snapshot.sources.flux_jy[near], axis=1)
    rows[list(again)] = len(snapshot.sources) + len(absent) + np.arange(len(again))
    every = Sources.join(
        [snapshot.sources, Sources.at(*sphere.to_radec(expected)), *again.values()]
    )
    return TargetDetections(choice, status, flags, every[rows], limit)
