"""Decide the time of each file from what was typed, its header and its measurement set.

Imagers date a snapshot by its first integration, but its offsets are those of its middle.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.constants import DAY_S
from iono_casa.core.observation import Observation, resolve
from iono_casa.formats.products import interval_number
from iono_casa.timing.files import SAME_TIME_DAYS, WHOLE_SET, DatedFile

if TYPE_CHECKING:
    from iono_casa.formats.ms.info import MsField, MsInfo

# An imager that shares out a track makes snapshots whose lengths differ by one integration, and
# flagging shortens some. A longer gap than this many usual lengths lacks a snapshot.
_UNEVEN = 1.25
# Starts lie a whole number of snapshots into the track, and middles at least a quarter further.
_OFF_START = 0.2


@dataclass(frozen=True)
class Exposure:
    """The middle and the length of a file's observation, with None for what is unknown.

    `is_snapshot` says that both come from the file's own integrations in a measurement set.
    """

    time_mjd: float | None
    duration_s: float | None
    is_snapshot: bool = False


def exposures(centres: Mapping[DatedFile, Floats], ms: MsInfo | None) -> dict[DatedFile, Exposure]:
    """Decide the times of files that are given together.

    Parameters
    ----------
    centres
        Each file, with the middle of its field as a unit vector.
    ms
        The measurement set that they were made from, if it was given.
    """
    fields: dict[int | None, list[DatedFile]] = {}
    for file, centre in centres.items():
        fields.setdefault(ms.field_near(centre).number if ms else None, []).append(file)
    found = {}
    for files in fields.values():
        recorded = ms.observation(centres[files[0]]) if ms else None
        dates = [file.typed_mjd or file.header.time_mjd for file in files]
        is_series = np.ptp([date or 0.0 for date in dates]) > SAME_TIME_DAYS
        for file in files:
            is_part = is_series or file.is_plane or interval_number(file.path) is not None
            typed = Observation(time_mjd=file.typed_mjd)
            known = resolve(typed, file.header, recorded, one_of_several=bool(is_part))
            found[file] = Exposure(known.time_mjd, known.duration_s)
        if ms is not None:
            # A header that states a length is dated by its middle already.
            starts = [file for file in files if not (file.typed_mjd or file.header.duration_s)]
            found |= _snapshots(starts, ms.field_near(centres[files[0]]), ms)
    return found


def _snapshots(files: Sequence[DatedFile], field: MsField, ms: MsInfo) -> dict[DatedFile, Exposure]:
    """Give the exposures of those files whose integrations can be told."""
    step_days = field.interval_s / DAY_S
    held = _by_history(files, field, ms) or _by_neighbours(files, field.times_mjd, step_days)
    return {
        file: Exposure(float(times.mean()), float(np.ptp(times) + step_days) * DAY_S, True)
        for file, times in held.items()
        if len(times)
    }


def _by_history(files: Sequence[DatedFile], field: MsField, ms: MsInfo) -> dict[DatedFile, Floats]:
    """Cut the set as WSClean's command says, or give nothing if any date contradicts that.

    WSClean counts the integrations of every field, flagged ones too, which `ms` leaves out.
    """
    slack_days = max(field.interval_s / DAY_S / 2, SAME_TIME_DAYS)
    steps = np.unique(np.concatenate([one.times_mjd for one in ms.fields]))
    held = {}
    for file in files:
        if file.intervals in ("", WHOLE_SET):
            continue
        first, end, count = file.intervals.replace("/", ":").split(":")
        chosen = steps[int(first) : int(end) if end else None]
        if len(chosen) < int(count):
            return {}
        bounds = np.arange(int(count) + 1) * len(chosen) // int(count)
        number, date = interval_number(file.path), file.header.time_mjd
        # Some products, and all of those of older versions, carry the date of the whole set.
        if (
            number is None
            or number >= int(count)
            or abs((date or steps[0]) - steps[0]) > slack_days
        ):
            apart = np.abs(chosen[bounds[:-1]] - (date or np.inf))
            if apart.min() > slack_days:
                return {}
            number = int(apart.argmin())
        held[file] = np.intersect1d(chosen[bounds[number] : bounds[number + 1]], field.times_mjd)
    if held:  # a list has no history, and goes with the image of its date
        by_date = {file.header.time_mjd: times for file, times in held.items()}
        lists = [file for file in files if not file.intervals and file.header.time_mjd in by_date]
        held |= {file: by_date[file.header.time_mjd] for file in lists}
    return held


def _by_neighbours(
    files: Sequence[DatedFile], times: Floats, step_days: float
) -> dict[DatedFile, Floats]:
    """End each snapshot where the next starts, or after the usual length if the next is missing.

    `times` are the field's integrations, which are `step_days` long.
    """
    dated = [file for file in files if file.header.time_mjd and file.intervals != WHOLE_SET]
    dated.sort(key=lambda file: file.header.time_mjd or 0.0)
    dates = np.array([file.header.time_mjd for file in dated], float)
    is_new = np.diff(dates, prepend=0.0) > SAME_TIME_DAYS
    firsts = np.searchsorted(times, dates[is_new] - step_days / 4)
    if len(firsts) < 2 or firsts[0] == firsts[-1]:
        return {}
    sizes = np.diff(firsts, append=len(times))
    numbers = [interval_number(dated[k].path) for k in np.flatnonzero(is_new)]
    apart = np.diff(np.array(numbers, float))
    if (apart > 0).all():
        # The usual length is taken in time, since flagging takes integrations out of the count.
        ends = dates[is_new] + np.median(np.diff(dates[is_new]) / apart)
        usual = np.searchsorted(times, ends - step_days / 4) - firsts
        is_whole = np.r_[apart == 1, sizes[-1] <= _UNEVEN * usual[-1] + 1]
        sizes = np.where(is_whole, sizes, np.minimum(sizes, usual))
    else:
        sizes = _even_sizes(int(firsts[0]), sizes)
    return {
        file: times[firsts[k] : firsts[k] + sizes[k]]
        for file, k in zip(dated, np.cumsum(is_new) - 1, strict=True)
    }


def _even_sizes(first: int, gaps: Ints) -> Ints:
    """Give the lengths of snapshots whose names have no numbers, or zeros if they are in doubt.

    `first` is the first snapshot's first integration. `gaps` count the integrations from each
    snapshot's start to the next one's, or to the end of the track.
    """
    usual = max(int(np.sort(gaps[:-1])[(len(gaps) - 2) // 2]), 1)
    is_whole = gaps <= _UNEVEN * usual + 1
    lacking = np.r_[first, gaps[~is_whole]] / usual
    if (np.abs(lacking - lacking.round()) > _OFF_START).any() or usual > _UNEVEN * gaps.min() + 1:
        return np.zeros_like(gaps)
    return np.where(is_whole, gaps, usual)
