"""Date snapshots by the middle of their exposure.

Imagers date a snapshot by its first integration, but its offsets are those of its middle.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from iono_casa.infield.snapshot import Snapshot
from iono_casa.ladder.opened import OpenInputs
from iono_casa.ladder.request import Request

# Calibrator scans and flagged data may come before a field's first good integration, but an image
# that is dated earlier than this belongs to another night, and should be warned of.
_MOST_LEAD_DAYS = 0.5


@dataclass(frozen=True)
class Timing:
    """What was learnt of the snapshots' times. The fields are those of `SolutionInfo`."""

    middles_mjd: tuple[tuple[float, float], ...] = ()
    lengths_unknown: bool = False


def centred(
    snapshots: list[Snapshot], request: Request, opened: OpenInputs
) -> tuple[list[Snapshot], Timing]:
    """Date each snapshot by the middle of its exposure, if a measurement set shows that."""
    known = [snapshot.observation for snapshot in snapshots]
    if len(request.inputs) == 1:
        return snapshots, _whole_track(request, opened, known[0].time_mjd)
    starts = sorted({one.time_mjd for one in known if one.time_mjd is not None})
    stated = any(source.given.time_mjd or not source.image for source in request.inputs)
    if len(starts) < 2 or stated or any(one.duration_s or not one.time_mjd for one in known):
        return snapshots, Timing()
    if opened.ms is None:
        return snapshots, Timing(lengths_unknown=True)
    field = opened.ms.field_near(snapshots[0].circle.centre)
    firsts = [int(np.abs(field.times_mjd - start).argmin()) for start in starts]
    pieces = np.split(field.times_mjd, firsts[1:])
    sizes = [len(piece) for piece in pieces]
    # Only if they share out the whole track evenly does each end where the next starts.
    if firsts[0] or not min(sizes) or max(sizes) > 1.25 * min(sizes) + 1:
        return snapshots, Timing(lengths_unknown=True)
    middles = {start: float(piece.mean()) for start, piece in zip(starts, pieces, strict=True)}
    moved = [
        replace(snapshot, observation=replace(one, time_mjd=middles[one.time_mjd or 0.0]))
        for snapshot, one in zip(snapshots, known, strict=True)
    ]
    return moved, Timing(tuple(middles.items()))


def _whole_track(request: Request, opened: OpenInputs, middle_mjd: float | None) -> Timing:
    """Pair a lone image's stated time with the middle that its measurement set gave."""
    image = opened.first_image
    if request.vis is None or image is None or request.inputs[0].given.time_mjd or not middle_mjd:
        return Timing()
    stated_mjd = image.observation.time_mjd
    if stated_mjd is None or not 0 < middle_mjd - stated_mjd < _MOST_LEAD_DAYS:
        return Timing()
    return Timing(((stated_mjd, middle_mjd),))
