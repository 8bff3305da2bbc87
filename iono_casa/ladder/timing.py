"""Give each input of a fit its time, fit the misdated ones by themselves, and record both."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from iono_casa.core.errors import IonoError
from iono_casa.core.quantities import format_time
from iono_casa.core.sources import Sources
from iono_casa.core.sphere import ARCSEC
from iono_casa.infield.snapshot import Snapshot
from iono_casa.ladder.catalogues import max_offset_for
from iono_casa.ladder.infield import fitted_solution
from iono_casa.ladder.misdated import disputes, paired_with
from iono_casa.ladder.opened import OpenInputs
from iono_casa.ladder.request import Request
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField
from iono_casa.solution.info import FittedInput, SolutionInfo
from iono_casa.timing.exposures import exposures
from iono_casa.timing.files import DatedFile, is_same_time

# Calibrator scans and flagged data may come before a field's first good integration, but an image
# that is dated earlier than this belongs to another night.
_MOST_LEAD_DAYS = 0.5


@dataclass(frozen=True, eq=False)
class MeasuredInput:
    """One time of one input, with a snapshot for each of its sub-bands.

    `table` is the list that gave the sources, if `file` is the image that it was made from.
    """

    file: DatedFile
    snapshots: list[Snapshot]
    table: DatedFile | None = None


def dated(
    inputs: Sequence[MeasuredInput], opened: OpenInputs, warnings: list[str]
) -> list[MeasuredInput]:
    """Date every snapshot by the middle of its exposure, as far as that can be told."""
    found = exposures({one.file: one.snapshots[0].circle.centre for one in inputs}, opened.ms)
    for file, own in found.items():
        stated = None if file.typed_mjd else file.header.time_mjd
        if stated and own.time_mjd and abs(own.time_mjd - stated) > _MOST_LEAD_DAYS:
            warnings.append(
                f"{file.path}: is dated {format_time(stated)}, and is fitted at the time of "
                f"{opened.vis}, {format_time(own.time_mjd)}. The ionosphere changes within "
                "minutes: check that this is its measurement set."
            )

    def moved(snapshot: Snapshot, file: DatedFile) -> Snapshot:
        own = found[file]
        known = replace(snapshot.observation, time_mjd=own.time_mjd, duration_s=own.duration_s)
        return replace(snapshot, observation=known)

    return [replace(one, snapshots=[moved(s, one.file) for s in one.snapshots]) for one in inputs]


def set_apart(
    inputs: Sequence[MeasuredInput],
    request: Request,
    warnings: list[str],
    data: SolutionData | None = None,
) -> list[MeasuredInput]:
    """Give the matched inputs whose dates must be wrong, and name them in warnings.

    They are judged by one another or, once it is fitted, by their solution `data`.
    """
    by_file = {one.file: one for one in inputs}
    found = disputes({file: one.snapshots for file, one in by_file.items()}, request, data)
    for dispute in found:
        kept = by_file[dispute.keeps].snapshots[0]
        names = [by_file[file].snapshots[0].name for file in dispute.apart]
        if request.facet_file:
            raise IonoError(
                f"{names[0]}: disagrees with {kept.name}, so they are not of one time. With "
                "facets, every input needs its right date: mend them, or give time=."
            )
        time_mjd = kept.observation.time_mjd
        warnings.append(
            f"{kept.name}: shares its date ({format_time(time_mjd) if time_mjd else 'none'}) with "
            f"{len(names)} input(s) whose offsets disagree with its own by up to "
            f"{dispute.difference_arcsec:.3g} arcsec, so a date is wrong. It keeps that date. "
            "To fit them all as a series, mend the dates or give time=."
        )
        warnings += [
            f"{name}: is not of the same time as {kept.name}. It was fitted by itself, and is "
            "corrected with a field of its own."
            for name in names
        ]
    return [by_file[file] for dispute in found for file in dispute.apart]


def own_fit(
    one: MeasuredInput, whole: SolutionData, request: Request, opened: OpenInputs
) -> SolutionData:
    """Fit a misdated input by itself, in the frame of the solution of the others."""
    snapshots, pairs = one.snapshots, whole.matches[whole.matches["used"]]
    if request.is_relative:
        places, first = np.unique(pairs[["ref_ra", "ref_dec"]], return_index=True)
        frame = Sources.at(places["ref_ra"], places["ref_dec"], flux_jy=pairs["flux"][first])
        snapshots = [paired_with(s, frame, max_offset_for(s, request)) for s in snapshots]
    if any(snapshot.n_matched for snapshot in snapshots):
        alone = replace(request, reference=["radio"], prior="none")  # any but "self" will do
        return fitted_solution(snapshots, alone, OpenInputs(None, opened.vis), [])
    # With neither calibrators nor a time it is left as it is, and as uncertain as the others were.
    known = replace(snapshots[0].observation, frequency_hz=whole.observation.frequency_hz)
    rms_arcsec = float(np.sqrt(np.mean(pairs["offset_east"] ** 2 + pairs["offset_north"] ** 2)))
    field = OffsetField.shift(snapshots[0].circle, sigma_rad=rms_arcsec * ARCSEC)
    return SolutionData("none", known, field, info=SolutionInfo(uncertainty_arcsec=rms_arcsec))


def remembering(
    data: SolutionData, inputs: Sequence[MeasuredInput], own: Mapping[MeasuredInput, SolutionData]
) -> SolutionData:
    """Record in a solution the time at which it fitted each input, and the `own` fits of some."""
    records, parts = [], dict(data.parts)
    for number, one in enumerate(inputs):
        known = one.snapshots[0].observation
        if known.time_mjd is None and not own:
            continue
        record = FittedInput("", known.time_mjd or 0.0, duration_s=known.duration_s)
        if (fit := own.get(one)) is not None:
            parts[name := f"own {number}"] = fit.main_field
            parts |= {f"{name} fixed": fit.fixed} if fit.fixed else {}
            record = replace(
                record,
                own_field=name,
                frequency_hz=fit.observation.frequency_hz,
                bandwidth_hz=fit.observation.bandwidth_hz,
                uncertainty_arcsec=fit.info.uncertainty_arcsec,
            )
        records += [
            replace(
                record,
                path=str(file.path),
                stated_mjd=file.header.time_mjd,
                fingerprint=file.fingerprint,
                intervals=file.intervals,
            )
            for file in (one.file, one.table)
            if file
        ]
    moved = [one for one in records if not is_same_time(one.stated_mjd, one.time_mjd)]
    middles = {one.stated_mjd: one.time_mjd for one in moved if one.stated_mjd}
    is_series = bool(data.epochs) and data.method == "infield"
    info = replace(
        data.info,
        # A lone input that keeps its own date leaves nothing to remember.
        inputs=tuple(records) if moved or len(inputs) > 1 else (),
        middles_mjd=tuple(middles.items()),
        lengths_unknown=is_series and all(map(_may_be_start, inputs)),
    )
    return replace(data, parts=parts, info=info)


def _may_be_start(one: MeasuredInput) -> bool:
    """Tell whether an image is dated by a header alone, which gives no length."""
    file = one.file
    return not (file.is_list or file.typed_mjd or one.snapshots[0].observation.duration_s)
