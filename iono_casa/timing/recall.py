"""Find the time at which to apply a solution to a file: the time at which it was fitted."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from pathlib import Path

import numpy as np

from iono_casa.core.constants import DAY_S
from iono_casa.core.errors import IonoError
from iono_casa.core.quantities import format_time
from iono_casa.formats.products import interval_number, observation_name
from iono_casa.solution.content import SolutionData
from iono_casa.solution.info import FittedInput, SolutionInfo
from iono_casa.timing.exposures import Exposure
from iono_casa.timing.files import SAME_TIME_DAYS, WHOLE_SET, DatedFile, is_same_time


@dataclass(frozen=True)
class Timing:
    """The time at which to correct a file, and the solution to take it from.

    `data` is the whole solution, or the field of its own that a misdated snapshot was given.
    `is_instant` says that the time must not be taken for the start of a whole track.
    """

    data: SolutionData
    time_mjd: float | None
    duration_s: float | None
    is_instant: bool = False
    warning: str = ""


def timing_of(file: DatedFile, data: SolutionData, recorded: Exposure | None = None) -> Timing:
    """Decide when a file was observed, for the solution `data`. Every correction asks here.

    `recorded` is what a measurement set says of the file. The order is: the time that was typed,
    that at which this file or another product of its snapshot was fitted, the measurement set's,
    that of an input with the same date, and the header's.
    """
    header, inputs = file.header, data.info.inputs or _from_format_2(data.info)
    if data.info.lengths_unknown and recorded and recorded.is_snapshot:
        recorded = None  # the fit's own times are starts, with which a middle would disagree
    known = _same_snapshot(file, inputs)
    if not known and not (recorded and recorded.is_snapshot):
        known = [one for one in inputs if _has_date_of(file, one)]
    fitted = known[0] if known and all(_is_one_fit(one, known[0]) for one in known) else None
    if fitted and fitted.own_field:
        return Timing(own_solution(data, fitted), fitted.time_mjd or None, fitted.duration_s, True)
    if file.typed_mjd is not None:
        warning = ""
        if (
            fitted
            and fitted.time_mjd
            and data.epochs
            and abs(fitted.time_mjd - file.typed_mjd) * DAY_S > 1
        ):
            warning = (
                f"was fitted at {format_time(fitted.time_mjd)}, and is corrected for "
                f"{format_time(file.typed_mjd)} because time was given. Check that time."
            )
        return Timing(data, file.typed_mjd, header.duration_s, True, warning)
    if fitted:
        duration_s = header.duration_s if fitted.duration_s is None else fitted.duration_s
        return Timing(data, fitted.time_mjd or None, duration_s, not duration_s)
    if known:
        names = " and ".join(list(dict.fromkeys(Path(one.path).name for one in known))[:2])
        raise IonoError(
            f"{file.path}: could belong with any of {len(known)} inputs of {data.name}, such as "
            f"{names}, whose offsets differ. Give it the name of its snapshot, with an ending such "
            "as -pb or -model, or give time=."
        )
    return _not_fitted(file, data, inputs, recorded)


def _from_format_2(info: SolutionInfo) -> tuple[FittedInput, ...]:
    """Give the inputs of a released solution, which kept only their dates and middles."""
    return tuple(FittedInput("", middle, stated) for stated, middle in info.middles_mjd)


def _same_snapshot(file: DatedFile, inputs: Sequence[FittedInput]) -> list[FittedInput]:
    """Find the inputs that are this file by its content, or are its snapshot by their names."""
    name, date = observation_name(file.path), file.header.time_mjd

    def is_named_alike(one: FittedInput) -> bool:
        return bool(one.path) and observation_name(Path(one.path)) == name

    found = [one for one in inputs if file.fingerprint and one.fingerprint == file.fingerprint]
    if not found:
        # Another night's files have the same names, so a date must agree too.
        # Some of WSClean's products carry that of the first snapshot.
        is_numbered = interval_number(file.path) is not None
        any_will_do = not date or (is_numbered and any(_has_date_of(file, one) for one in inputs))
        dated = (
            one for one in inputs if any_will_do or not one.stated_mjd or _has_date_of(file, one)
        )
        found = [] if file.is_plane else list(filter(is_named_alike, dated))
    found = _best(found, lambda one: is_same_time(one.stated_mjd, date))
    found = _best(found, is_named_alike)
    return _best(found, lambda one: _folders_in_common(file.path, Path(one.path)))


def _folders_in_common(one: Path, other: Path) -> int:
    """Count from the files upward, since a whole tree may have been moved."""
    pairs = zip(reversed(one.parent.parts), reversed(other.parent.parts), strict=False)
    return len(list(takewhile(lambda names: names[0] == names[1], pairs)))


def _best(inputs: list[FittedInput], score: Callable[[FittedInput], int]) -> list[FittedInput]:
    top = max(map(score, inputs), default=0)
    return [one for one in inputs if score(one) == top]


def _has_date_of(file: DatedFile, one: FittedInput) -> bool:
    """Tell whether a file starts with an input, and nothing shows that it is longer or shorter."""
    if not is_same_time(file.header.time_mjd, one.stated_mjd):
        return False
    if file.intervals and one.intervals and file.intervals != one.intervals:
        return False
    return file.is_plane or file.header.duration_s in (None, 0, one.duration_s)


def _is_one_fit(one: FittedInput, other: FittedInput) -> bool:
    return abs(one.time_mjd - other.time_mjd) <= SAME_TIME_DAYS and one.own_field == other.own_field


def _not_fitted(
    file: DatedFile, data: SolutionData, inputs: Sequence[FittedInput], recorded: Exposure | None
) -> Timing:
    """Time a file that took no part in the fit, and warn if its date may be only its start."""
    date, is_cut = file.header.time_mjd, file.intervals not in ("", WHOLE_SET)
    timing = Timing(data, date, file.header.duration_s, is_cut)
    if recorded is not None:
        timing = Timing(data, recorded.time_mjd, recorded.duration_s, recorded.is_snapshot)
    if data.method != "infield" or not data.epochs or timing.time_mjd is None:
        return timing
    times = np.array([time for time, _ in data.epochs])
    cuts = {one.intervals for one in inputs} - {""}
    starts_it = any(is_same_time(date, one.stated_mjd) for one in inputs)
    is_whole_set = file.intervals == WHOLE_SET and starts_it and WHOLE_SET not in cuts
    if is_whole_set or (recorded and (timing.duration_s or 0) > np.ptp(times) * DAY_S):
        warning = (
            "holds the whole track, and is corrected for its middle. The offsets change during "
            "it, so fit this image itself."
        )
        middle = timing.time_mjd if recorded else float(times[[0, -1]].mean())
        return replace(timing, time_mjd=middle, warning=warning)
    if timing.duration_s or data.info.lengths_unknown or date is None:
        return timing
    lags = [one.time_mjd - one.stated_mjd for one in inputs if one.stated_mjd]
    lag = float(np.median(lags or [0.0]))
    is_alike = not (file.intervals and cuts) or file.intervals in cuts
    # Snapshots of n and n + 1 integrations lag by different times, but by under twice the other.
    if abs(lag) > SAME_TIME_DAYS and is_alike and np.ptp(lags) <= abs(lag):
        warning = (
            f"was not fitted, and its date is moved by {lag * DAY_S:.3g} s, as those of the fit's "
            "inputs were. If it is not like them, give vis or time."
        )
        return replace(timing, time_mjd=date + lag, warning=warning)
    is_numbered = is_cut or interval_number(file.path) is not None
    is_moved = np.abs(lags or 0.0).max() > SAME_TIME_DAYS
    if is_moved or (is_numbered and np.abs(times - date).min() > SAME_TIME_DAYS):
        warning = (
            "was not fitted, and is corrected for the date in its header, which may be only its "
            "start. Give vis, or its middle as time."
        )
        return replace(timing, warning=warning)
    return timing


@dataclass(frozen=True, eq=False)
class _OwnSolution(SolutionData):
    """A misdated snapshot's field, which histories know by the solution that holds it."""

    whole_identity: str = ""

    @cached_property
    def identity(self) -> str:
        """The digest of the whole solution."""
        return self.whole_identity


def own_solution(data: SolutionData, fitted: FittedInput) -> SolutionData:
    """Give the solution of an input that was fitted by itself, because its date is wrong."""
    if fitted.own_field not in data.parts:
        raise IonoError(
            f"{data.name}: is damaged, and lacks the field of {fitted.path}. Fit again."
        )
    observation = replace(
        data.observation,
        frequency_hz=fitted.frequency_hz,
        bandwidth_hz=fitted.bandwidth_hz,
        time_mjd=fitted.time_mjd or None,
        duration_s=fitted.duration_s,
    )
    info = SolutionInfo(
        reference=data.info.reference,
        reference_error_arcsec=data.info.reference_error_arcsec,
        relative_frame=data.info.relative_frame,
        uncertainty_arcsec=fitted.uncertainty_arcsec,
    )
    return _OwnSolution(
        method=data.method,
        observation=observation,
        static=data.parts[fitted.own_field],
        fixed=data.parts.get(f"{fitted.own_field} fixed"),
        info=info,
        name=data.name,
        whole_identity=data.identity,
    )
